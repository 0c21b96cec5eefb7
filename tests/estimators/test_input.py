"""Input that is wrong, awkward, or only looks dependent."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel
from skmtest.datasets import make_moving_average
from skmtest.exceptions import (
    DiscreteInputWarning,
    FewTestsWarning,
    ModelCheckWarning,
    SkmtestWarning,
    SortedInputWarning,
    TruncatedInputWarning,
)

N = 5000
Z, NOISE = np.random.default_rng(0).standard_normal((2, N))
P = 2 * special.ndtr(-np.abs(Z))
MIDDLE = np.abs(np.arange(N) - N / 2) < N / 8
PART = np.arange(N) // 1000
BOTH = pytest.mark.parametrize("kind", [ClusterAwareFWER, ClusterAwareBH])


@pytest.fixture(scope="module")
def dependent():
    return make_moving_average(2000, [1] * 20, stats.norm(), random_state=0).pvalues


@pytest.mark.parametrize(
    ("x", "warning"),
    [
        (np.sort(P), SortedInputWarning),
        (np.sort(Z), SortedInputWarning),
        (P[np.argsort(Z)], SortedInputWarning),
        (P[np.argsort(Z + 0.5 * NOISE)], SortedInputWarning),
        (P[np.lexsort((Z, PART))], SortedInputWarning),
        (P[np.lexsort((Z + 0.2 * NOISE, PART))], SortedInputWarning),
        (P[P < 0.3], TruncatedInputWarning),
        (P.round(2), DiscreteInputWarning),
        (np.where(NOISE < 1.3, 1, P), DiscreteInputWarning),
        (np.where(MIDDLE, 0, P), DiscreteInputWarning),
        (np.where(MIDDLE, 1, P), DiscreteInputWarning),
        (np.where(MIDDLE, 0.5, P), DiscreteInputWarning),
        (stats.binom.sf(stats.binom.ppf(P, 8, 0.2) - 1, 8, 0.2), None),
        (P, None),
    ],
)
def test_independent_tests_give_no_gain(x, warning):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fwer = ClusterAwareFWER().fit(x)
    assert 1 - 1e-9 <= fwer.threshold_ * x.size / 0.05 < 1.2
    assert [w.category for w in caught] == ([warning] if warning else [])
    assert all(w.filename == __file__ and str(w.message) in fwer.summary(True) for w in caught)


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SortedInputWarning")
def test_tests_without_an_order_get_benjamini_hochberg():
    p = np.where(NOISE > 2, P / 1000, P)
    for x, model in [(p, None), (np.sort(p), None), (np.sort(p), "independent")]:
        adjusted = ClusterAwareBH(model=model).fit(x).adjust(x)
        np.testing.assert_allclose(adjusted, stats.false_discovery_control(x))


@BOTH
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([], {}, "empty"),
        ([0.1, np.inf], {}, "infinite.*position 1"),
        (["0.1", "0.2"], {}, "text"),
        ([True, False], {}, "bool"),
        (np.r_[P, -9], {}, "-9 at position 5000.*NaN"),
        ([0.01, -9, -9, 0.5], {}, "-9 at position 1"),
        (-np.log10(P), {}, "neglog10"),
        ([0.1, 1.5], {"null": "pvalue"}, "1.5 at position 1"),
        ([3, -1], {"null": "neglog10"}, "never negative"),
        (P[:, None], {}, "ravel"),
        (P, {"alpha": 5}, "alpha"),
        (P, {"alpha": np.nan}, "alpha"),
        (P, {"null": "normal"}, "null must be"),
        (P, {"model": "ar1"}, "model must be"),
        (P, {"alternative": "up"}, "alternative"),
        (P, {"groups": [1, 2]}, "one label for each of the 5000"),
        ([0.1, 0.2, 0.3], {"groups": ["a", "b", "a"]}, "'a' comes back at position 2"),
        ([0.1, 0.2], {"groups": ["a", None]}, "missing label"),
    ],
)
def test_bad_input_is_named(kind, x, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**options).fit(x)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (ClusterAwareFWER(k=0), "k must"),
        (ClusterAwareFWER(k=10**9), "100,000"),
        (ClusterAwareBH(unit="region"), "unit"),
        (ClusterAwareBH(fdp=1), "fdp"),
    ],
)
def test_bad_options_are_named(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(P)


@BOTH
@pytest.mark.parametrize(
    ("p", "expected"),
    [([0.001, 0.5, 0.2], [True, False, False]), ([0.04], [True]), ([np.nan] * 2, [False] * 2)],
)
def test_tiny_families(kind, p, expected):
    with pytest.warns(FewTestsWarning):
        assert kind().fit_transform(p).tolist() == expected


def test_a_null_law_is_not_guessed_from_a_few_statistics():
    with pytest.warns(FewTestsWarning, match="nothing is rejected"):
        assert not ClusterAwareFWER().fit_transform([-1.2, 3, 8, 50]).any()
        assert not ClusterAwareFWER(null="fitted").fit_transform([np.nan] * 2).any()


@BOTH
@pytest.mark.parametrize(
    ("rest", "extremes", "null"),
    [
        (Z, [40, 50], stats.norm()),
        (Z, [40, 50], "fitted"),
        (Z, [40, 50], stats.gennorm(2, scale=2**0.5)),
        (-np.log10(P), [400, 500], "neglog10"),
    ],
)
def test_extremes_beyond_doubles_keep_their_order(kind, rest, extremes, null):
    x = np.r_[extremes, rest]
    estimator = kind(null=null).fit(x)
    adjusted = estimator.adjust(x)
    assert 0 < adjusted[1] < adjusted[0] < 0.05
    assert estimator.clusters(x)["peak"][0] == 1


def test_a_discrete_null_counts_the_observed_value():
    with pytest.warns(FewTestsWarning):
        fwer = ClusterAwareFWER(null=stats.binom(5, 0.5), alternative="greater").fit([5])
    assert fwer.adjust([5])[0] == pytest.approx(1 / 32)


def test_two_sided_chi_squared_is_questioned():
    with pytest.warns(SkmtestWarning, match="alternative='greater'"):
        ClusterAwareFWER(null=stats.chi2(1)).fit(Z**2)


def test_containers_and_reruns_give_the_same_bits(dependent):
    p = dependent.copy()
    p[7] = np.nan
    p.flags.writeable = False
    expected = ClusterAwareFWER().fit(p).adjust(p)
    masked = np.ma.masked_array(np.nan_to_num(p, nan=-9), np.isnan(p))
    for x in (p.tolist(), pd.Series(p, index=-np.arange(p.size), dtype="Float64"), masked):
        np.testing.assert_array_equal(ClusterAwareFWER().fit(x).adjust(x), expected)


def test_nan_is_no_test(dependent):
    holed = np.insert(dependent, np.arange(0, 2000, 4), np.nan)
    plain, with_holes = (ClusterAwareFWER().fit(x) for x in (dependent, holed))
    assert with_holes.threshold_ == pytest.approx(plain.threshold_, rel=1e-3)
    assert plain.threshold_ > 2 * 0.05 / 2000
    assert "500 NaN left out" in with_holes.summary()


def test_groups_of_any_size_end_clusters(dependent):
    p = dependent.copy()
    p[:6] = 1e-12
    groups = ["solo"] + ["chr2"] * 3 + ["chrX"] * 1996
    fwer = ClusterAwareFWER(groups=groups).fit(p)
    assert fwer.clusters(p)[["start", "stop"]][:3].to_numpy().tolist() == [[0, 1], [1, 4], [4, 6]]
    assert fwer.threshold_ > 2 * 0.05 / 2000


def test_rows_are_families_of_their_own(dependent):
    fwer = ClusterAwareFWER().fit(dependent)
    rows = np.array([dependent, np.where(np.arange(2000) < 1000, dependent, np.nan)])
    np.testing.assert_array_equal(fwer.adjust(rows), [fwer.adjust(row) for row in rows])
    with pytest.raises(ValueError, match="fitted on 2000"):
        fwer.transform(dependent[:10])


def test_a_frozen_model_is_used_as_it_is(dependent):
    model = MATailModel().fit(dependent)
    with pytest.warns(ModelCheckWarning, match="used as it was given"):
        assert ClusterAwareFWER(model=FrozenEstimator(model)).fit(P).effective_n_tests_ < N / 2
    assert ClusterAwareFWER(model=model).fit(P).effective_n_tests_ == pytest.approx(N, 1e-3)


def test_pandas_output_keeps_a_series_index():
    series = pd.Series(P, index=[f"rs{i}" for i in range(N)])
    mask = ClusterAwareFWER().set_output(transform="pandas").fit_transform(series)
    assert mask.index.equals(series.index)
    assert mask.dtype == bool
