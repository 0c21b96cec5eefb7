from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")


@cache
def given_model():
    return MATailModel.from_params([1, 1, 0.8, 0.5], stats.t(3))


@st.composite
def families(draw):
    """A few awkward p-values, alone or planted in a family long enough to be fitted."""
    value = st.floats(0, 1) | st.floats(0, 1e-3) | st.just(np.nan)
    planted = draw(st.lists(value, min_size=1, max_size=30))
    rest = np.random.default_rng(draw(st.integers(0, 9))).random(draw(st.sampled_from([0, 0, 300])))
    return np.r_[planted, rest]


models = st.sampled_from([lambda: None, given_model, lambda: "independent"]).map(lambda f: f())
alphas = st.floats(1e-4, 0.9)
settings_ = st.one_of(
    st.tuples(st.just(ClusterAwareFWER), st.fixed_dictionaries({"k": st.integers(1, 8)})),
    st.tuples(
        st.just(ClusterAwareBH),
        st.fixed_dictionaries(
            {
                "unit": st.sampled_from(["both", "test", "cluster"]),
                "fdp": st.sampled_from([None, 0, 0.2]),
            }
        ),
    ),
)


@settings(max_examples=80)
@given(families(), settings_, models, alphas)
def test_adjusted_pvalues(p, setting, model, alpha):
    kind, options = setting
    before = p.copy()
    estimator = kind(alpha, model=model, **options).fit(p)
    adjusted, tested = estimator.adjust(p), ~np.isnan(p)
    np.testing.assert_array_equal(p, before)
    np.testing.assert_array_equal(np.isnan(adjusted), ~tested)
    np.testing.assert_array_equal(estimator.transform(p), adjusted <= alpha)
    assert (np.diff(adjusted[tested][np.argsort(p[tested])]) >= 0).all()
    assert (adjusted[tested] <= 1).all()
    assert options.get("k", 1) > 1 or (adjusted[tested] >= p[tested]).all()
    assert estimator.clusters(p)["size"].sum() == np.sum(adjusted <= alpha)


@settings(max_examples=30)
@given(families(), settings_, models, alphas, alphas)
def test_rejections_grow_with_alpha(p, setting, model, first, second):
    kind, options = setting
    few, many = (kind(a, model=model, **options).fit_transform(p) for a in sorted([first, second]))
    assert (few <= many).all()


@settings(max_examples=30)
@given(families(), models, alphas, st.integers(1, 10))
def test_rejections_grow_from_bonferronis_with_k(p, model, alpha, k):
    fits = [ClusterAwareFWER(alpha, k=count, model=model).fit(p) for count in (1, k, k + 1)]
    masks = [p * np.sum(~np.isnan(p)) <= alpha, *(fit.transform(p) for fit in fits)]
    assert (np.diff(np.array(masks, dtype=int), axis=0) >= 0).all()
    np.testing.assert_array_equal(masks[-1], p <= fits[-1].threshold_)
