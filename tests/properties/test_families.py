"""Everything that takes p-values or statistics, on ordinary families of any size and kind."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel, find_clusters, multitest, plot

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

NOISES = {
    "correlated": lambda n, rng: signal.lfilter([0.6], [1, -0.8], rng.normal(size=n)),
    "independent": lambda n, rng: rng.normal(size=n),
    "smooth": lambda n, rng: signal.lfilter([0.14], [1, -0.99], rng.normal(size=n)),
    "alternating": lambda n, rng: signal.lfilter([0.6], [1, 0.8], rng.normal(size=n)),
    "heavy": lambda n, rng: signal.lfilter([0.3] * 4, [1], rng.standard_t(3, n)),
    "duplicates": lambda n, rng: rng.normal(size=n)[np.arange(n) // 3],
    "constant": lambda n, rng: np.ones(n),
}
FORMS = {
    "plain": lambda x, rng: x,
    "holes": lambda x, rng: np.where(rng.random(x.size) < 0.2, np.nan, x),
    "every other": lambda x, rng: np.where(np.arange(x.size) % 2, np.nan, x),
    "rounded": lambda x, rng: x.round(2),
    "sorted": lambda x, rng: np.sort(x),
    "float32": lambda x, rng: x.astype(np.float32),
    "named": lambda x, rng: pd.Series(x).add_prefix("rs"),
}
RULES = [
    (ClusterAwareFWER, {}),
    (ClusterAwareFWER, {"k": 12}),
    (ClusterAwareBH, {}),
    (ClusterAwareBH, {"unit": "test"}),
    (ClusterAwareBH, {"unit": "cluster", "fdp": 0.2}),
    (ClusterAwareBH, {"fdp": 0.2}),
]
METHODS = ["b", "s", "h", "hs", "sh", "ho", "fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky", "fdr_gbs"]
ROUNDING = 1 + 1e-9


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def families(draw, as_pvalues=True):
    n_tests = draw(one_of(600, 130, 99, 5, 1))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    z = NOISES[draw(one_of(*NOISES))](n_tests, rng)
    z += draw(one_of(4, 50)) * (rng.random(n_tests) < draw(one_of(0.02, 0, 0.3, 0.95)))
    return FORMS[draw(one_of(*FORMS))](2 * stats.norm.sf(np.abs(z)) if as_pvalues else z, rng)


def layouts(n_tests):
    places = np.arange(n_tests)
    positions = np.cumsum(np.random.default_rng(0).geometric(1e-3, n_tests))
    return one_of(
        {},
        {"groups": places // 7},
        {"groups": places // 200, "positions": positions},
        {"positions": positions, "max_gap": 2000},
        {"positions": np.where(places % 9 == 8, np.nan, positions), "max_gap": 0},
    )


@settings(max_examples=35)
@given(families(), one_of(*RULES), st.data())
def test_corrections(small_limits, family, rule, data):
    (kind, options), layout = rule, data.draw(layouts(len(family)))
    with small_limits("methods"):
        correction = kind(0.1, **options, **layout).fit(family)
        whole = np.asarray(correction.adjust(family))
    with small_limits("methods", "blocks"):
        adjusted, rejected = correction.adjust(family), correction.transform(family)
        clusters = correction.clusters(family)
        assert correction.summary(verbose=True)

    p, adjusted = np.asarray(family, dtype=float), np.asarray(adjusted)
    assert_array_equal(np.isnan(adjusted), np.isnan(p))
    assert_array_equal(rejected, adjusted <= 0.1)
    assert_allclose(adjusted, whole)
    assert clusters["size"].sum() == np.sum(adjusted <= 0.1)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p, adjusted = p[order], adjusted[order]
    assert (np.diff(np.r_[0, adjusted, 1]) >= 0).all()
    assert "k" in options or (adjusted >= p).all()
    if kind is ClusterAwareFWER:
        assert (adjusted <= ROUNDING * p * p.size / correction.k).all()
    elif options == {"unit": "test"}:
        assert_allclose(adjusted, stats.false_discovery_control(p))


@settings(max_examples=20)
@given(
    families(as_pvalues=False),
    one_of("auto", 0, 3),
    one_of("auto", "light", "stretched", "pareto"),
    one_of("fitted", stats.norm()),
    one_of("two-sided", "greater", "less"),
)
def test_models_of_statistics(small_limits, family, order, tail, null, alternative):
    with small_limits("methods", "blocks"):
        model = MATailModel(order, tail=tail, null=null, alternative=alternative).fit(family)
        drawn, score = model.sample(50, 2, random_state=0), model.score(family)
    assert drawn.shape == (2, 50)
    assert np.isfinite(drawn).all()
    assert np.isfinite(score)
    assert order == "auto" or model.theta_.size == order + 1
    assert model.cluster_law().mean() <= model.theta_.size * ROUNDING
    assert 0 < model.cluster_law(1e-4).extremal_index <= ROUNDING


@settings(max_examples=100)
@given(families(), one_of(*METHODS, "lfdr"), one_of("count", "omit"))
def test_multipletests(small_limits, family, method, nan_policy):
    whole = multitest.multipletests(family, 0.1, method, nan_policy=nan_policy)
    with small_limits("methods", "blocks"):
        rejected, adjusted, *_ = multitest.multipletests(family, 0.1, method, nan_policy=nan_policy)
    assert_array_equal(rejected, whole[0])
    assert_allclose(adjusted, whole[1], rtol=1e-9)
    p, adjusted = np.asarray(family, dtype=float), np.asarray(adjusted)
    assert_array_equal(np.isnan(adjusted), np.isnan(p))
    if method in METHODS[:7]:
        assert not (adjusted * ROUNDING < p).any()
        assert not (adjusted > ROUNDING * p * p.size).any()


def test_the_harmonic_sum_of_a_large_family_keeps_its_critical_value(small_limits):
    critical = 0.05 / 300 / np.sum(1 / np.arange(1, 301))
    with small_limits("methods"):
        for factor in (1 - 5e-7, 1 + 5e-7):
            rejected, _ = multitest.fdrcorrection([factor * critical], method="n", n_tests=300)
            assert rejected[0] == (factor < 1)


@settings(max_examples=5)
@given(families())
def test_each_function_agrees_with_its_method(small_limits, family):
    with small_limits("methods", "blocks"):
        for method, adjusted in {
            "fdr_bh": multitest.fdrcorrection(family)[1],
            "fdr_by": multitest.fdrcorrection(family, method="negcorr")[1],
            "fdr_tsbky": multitest.fdrcorrection_twostage(family)[1],
            "lfdr": multitest.local_fdr_correction(family).lfdr,
        }.items():
            assert_allclose(multitest.multipletests(family, method=method)[1], adjusted)
        for method, kind in {
            "cluster_fwer": ClusterAwareFWER,
            "cluster_bh": ClusterAwareBH,
        }.items():
            adjusted = multitest.multipletests(family, method=method, nan_policy="omit")[1]
            assert_allclose(adjusted, kind(null="pvalue").fit(family).adjust(family))


@settings(max_examples=15)
@given(families(), st.data())
def test_plots_show_the_least_pvalue(small_limits, family, data):
    p, layout = np.asarray(family, dtype=float), data.draw(layouts(len(family)))
    rejected = p <= 1e-3
    manhattan, qq = Figure().subplots(2)
    with small_limits("methods", "blocks"):
        assert find_clusters(family, rejected, **layout)["size"].sum() == rejected.sum()
        plot.manhattan(family, rejected=rejected, ax=manhattan, **layout)
        plot.qq(family, ax=qq)
    height = -np.log10(p[p > 0].min(initial=1))
    for axes in (manhattan, qq):
        heights = np.concatenate([line.get_ydata() for line in axes.lines])
        assert axes.get_ylim()[1] >= height
        assert np.nanmax(heights) >= 0.99 * height
