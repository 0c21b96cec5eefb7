import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.feature_selection import SelectFwe, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import KFold

from skmtest import (
    ClusterAwareBH,
    ClusterAwareFWER,
    LocalCorrelationModel,
    MATailModel,
    SelectClusterFdr,
    SelectClusterFwe,
    multipletests,
)
from skmtest.datasets import SimulatedTests, make_moving_average
from skmtest.model_selection import compare_methods
from skmtest.model_selection._compare_methods import share_interval

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 40)).repeat(5, axis=1)
Y = X[:, 0] + RNG.normal(size=120)
X.flags.writeable = Y.flags.writeable = False
SCANS = make_moving_average(200, [1, 1], stats.norm(), n_families=20, random_state=0)


def wide(results):
    return results.pivot(index="method", columns="metric", values="estimate")


def assert_rate(rate, n_families, chance):
    assert stats.binomtest(round(rate * n_families), n_families, chance).pvalue > 1e-3


def test_the_metrics_on_a_worked_case():
    pvalues = np.ones((2, 12))
    pvalues[0, [0, 1, 5, 6, 11]] = 0
    pvalues[:, 3] = np.nan
    truth = np.tile(np.isin(np.arange(12), [1, 2, 3]), (2, 1))
    scans = SimulatedTests(pvalues, pvalues, truth)
    rates = wide(compare_methods(["holm"], scans, k=5, gap=2)).loc["holm"]
    expected = {"fwer": 1, "k_fwer": 0, "fdr": 4 / 5, "cluster_fdr": 2 / 3, "power": 1 / 2}
    assert_allclose(rates[list(expected)], np.array(list(expected.values())) / 2)
    split = wide(compare_methods(["holm"], scans, k=4, gap=2, groups=[0] * 6 + [1] * 6))
    assert_allclose(split.loc["holm", ["k_fwer", "cluster_fdr"]], [1 / 2, 3 / 8])


def test_every_kind_of_method_sees_the_same_families():
    def spoiler(pvalues):
        pvalues[:] = 0
        return pvalues > 0

    estimator = ClusterAwareFWER(0.5, model="independent")
    methods = {
        "spoiler": spoiler,
        "name": "bonferroni",
        "mask": lambda p: p <= 0.5 / p.size,
        "tuple": lambda p: multipletests(p, 0.5, "bonferroni"),
        "estimator": estimator,
        "frozen": FrozenEstimator(clone(estimator).fit(SCANS.pvalues[0])),
        "log": ClusterAwareFWER(0.5, model="independent", null="neglog10"),
        "statistics": ClusterAwareFWER(0.5, model="independent", null=stats.norm(0, 2**0.5)),
    }
    fwer = wide(compare_methods(methods, SCANS, alpha=0.5, gap=1))["fwer"]
    assert 0 < fwer["name"] < 1
    assert_allclose(fwer.drop("spoiler"), (SCANS.pvalues.min(axis=1) <= 0.5 / 200).mean())
    assert not hasattr(estimator, "threshold_")


def test_the_default_gap_is_the_reach_of_the_dependence():
    scans = make_moving_average(5000, [1] * 20, stats.norm(), n_families=2, random_state=0)
    assert 8 <= compare_methods("holm", scans).attrs["gap"] <= 60
    assert compare_methods("holm", X, Y, n_families=2).attrs["gap"] >= 4


def test_families_from_a_model():
    model = MATailModel.from_params([1] * 10, stats.norm(), alternative="greater")
    effects = np.zeros(500)
    effects[[100, 300]] = 10**0.5 * stats.norm.isf(0.2 / 500), -50
    methods = {"ours": model, "bonferroni": "bonferroni"}
    rates = wide(compare_methods(methods, model, effects=effects, alpha=0.2, gap=9, n_families=200))
    assert_rate(rates.loc["ours", "fwer"], 200, 0.2)
    assert_rate(rates.loc["bonferroni", "power"], 200, 0.5)


@pytest.mark.parametrize("given", ["pvalues", "statistics"])
def test_a_fitted_model_gives_valid_pvalues(given):
    scan = make_moving_average(5000, [1, 1, 1], stats.t(4), random_state=0)
    model = MATailModel().fit(getattr(scan, given))
    seen = []
    compare_methods([lambda p: seen.append(p) or p < 0], model, n_families=20, gap=3)
    assert np.shape(seen) == (20, 5000)
    for level in (0.01, 0.5):
        assert_rate((np.array(seen)[:, ::20] <= level).mean(), 5000, level)


@pytest.mark.parametrize("y", [Y, np.where(Y > 0, "case", "control")], ids=["numbers", "classes"])
def test_permuting_removes_real_effects_and_planting_adds_known_ones(y):
    effects = np.zeros(200)
    effects[52] = -stats.t.isf(0.2 / 200 / 2, 118)
    results = compare_methods("bonferroni", X, y, effects=effects, alpha=0.2, gap=4, n_families=300)
    rates = wide(results).loc["bonferroni"]
    assert_rate(rates["fwer"], 300, 0.2 / 5)
    assert_rate(rates["power"], 300, 0.5)


def test_selectors_and_correlation_models():
    methods = [
        "bonferroni",
        SelectFwe(f_regression, alpha=0.3),
        SelectClusterFwe(f_regression, alpha=0.3, window=5),
        SelectClusterFdr(f_regression, alpha=0.3, window=5),
        LocalCorrelationModel(5),
        ClusterAwareBH(0.3, model=LocalCorrelationModel(5).fit(X)),
    ]
    fwer = wide(compare_methods(methods, X, Y, alpha=0.3, gap=5, n_families=20))["fwer"]
    assert fwer["bonferroni"] == fwer["SelectFwe"] < fwer["SelectClusterFwe"]
    assert fwer["SelectClusterFwe"] == fwer["LocalCorrelationModel"]
    assert fwer["SelectClusterFdr"] == fwer["ClusterAwareBH"] > 0


def test_the_matrix_may_come_in_any_form():
    counts = (X > 1).astype(np.int8)
    options = {"effects": np.arange(200) % 50 // 49 * 3.5, "gap": 4, "n_families": 15}
    expected = compare_methods("fdr_bh", counts.astype(float), Y, **options)
    assert 0 < wide(expected).loc["fdr_bh", "power"] < 1
    for form in (counts, sparse.csr_matrix(counts), pd.DataFrame(counts).add_prefix("snp")):
        pd.testing.assert_frame_equal(compare_methods("fdr_bh", form, Y, **options), expected)


def test_real_effects_replicate_and_noise_does_not():
    methods = {"holm": "holm", "noise": lambda p: np.arange(p.size) >= 5, "none": lambda p: p < 0}
    results = compare_methods(methods, X, Y, cv=KFold(3))
    rates = wide(results)
    assert rates.loc["holm"].tolist() == [5, 1]
    assert rates.loc["noise", "replication"] < 0.08
    assert results[results["method"] == "none"]["n"].tolist() == [0, 3]


def test_an_effect_in_the_other_direction_is_no_replication():
    y = np.where(np.arange(120) < 60, Y, -Y)
    assert wide(compare_methods("holm", X, y, cv=KFold(2))).loc["holm"].tolist() == [5, 0]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.booleans(), min_size=1, max_size=60))
def test_intervals_of_events_are_clopper_and_pearsons(events):
    exact = stats.binomtest(sum(events), len(events)).proportion_ci()
    assert_allclose(share_interval(np.array(events, dtype=float)), exact, atol=1e-9)


def test_intervals_cover_a_mean_that_rare_large_shares_decide():
    rng = np.random.default_rng(0)
    shares = np.where(rng.random((400, 50)) < 0.03, 1, rng.uniform(0, 0.02, (400, 50)))
    low, high = np.transpose([share_interval(row) for row in shares])
    assert ((low <= 0.0397) & (high >= 0.0397)).mean() >= 0.95
    assert np.median(high - low) < 0.15


def test_the_progress_bar_shows_when_asked(capsys):
    compare_methods("holm", SCANS, gap=1, progress=False)
    assert capsys.readouterr().err == ""
    compare_methods("holm", SCANS, gap=1, progress=True)
    assert "20/20" in capsys.readouterr().err


def test_groups_reach_the_methods_that_take_them():
    seen = []

    class Spy(ClusterAwareFWER):
        def transform(self, X):
            seen.append(self.groups)
            return X < 0

    groups = np.arange(200) // 100
    compare_methods([Spy(model="independent"), "holm"], SCANS, gap=1, groups=groups)
    assert_array_equal(seen[0], groups)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "empty"),
        ({"methods": ["bonferoni"]}, "bonferoni"),
        ({"methods": [3]}, "must be a multipletests"),
        ({"methods": [ClusterAwareBH]}, "instance"),
        ({"methods": [SelectClusterFwe()]}, "matrix"),
        ({"methods": [lambda p: p]}, "True or False"),
        ({"effects": np.ones(200)}, "effects has no meaning"),
        ({"cv": 3}, "cv has no meaning"),
        ({"groups": [1, 2]}, "groups"),
        ({"gap": 0}, "gap"),
        ({"data": abs(X)}, "no y"),
        ({"data": Y}, "no y"),
        ({"data": X, "y": Y[1:]}, "inconsistent"),
        ({"data": X, "y": Y, "effects": [1]}, "effects"),
        ({"data": X, "y": Y, "gap": None, "cv": [(range(90), range(60, 120))]}, "hold out"),
        ({"data": MATailModel(), "n_tests": 10}, "not fitted"),
        ({"data": MATailModel.from_params([1], stats.norm())}, "pass n_tests"),
        ({"data": SimulatedTests(Y, Y, Y)}, "boolean"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        compare_methods(**{"methods": ["holm"], "data": SCANS, "gap": 1, **options})
