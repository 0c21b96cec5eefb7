"""The cluster-aware estimators, reached through `multipletests`."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel, multipletests
from skmtest.datasets import make_moving_average

ESTIMATORS = {
    "cluster_fwer": ClusterAwareFWER,
    "cluster_holm": partial(ClusterAwareFWER, step_down=True),
    "cluster_bh": ClusterAwareBH,
}
N_TESTS = 4000
GROUPS = np.repeat(["1", "2"], N_TESTS // 2)
WEIGHTS = [1] * 10

every_method = pytest.mark.parametrize("method", ESTIMATORS)


@pytest.fixture(scope="module")
def scan():
    """Dependent p-values with one region of effects, which lies across the edge of a group."""
    pvalues = make_moving_average(N_TESTS, WEIGHTS, stats.t(3), random_state=0).pvalues.copy()
    pvalues[1990:2010] = np.geomspace(1e-8, 1e-4, 20)
    pvalues.flags.writeable = False
    return pvalues


@pytest.fixture(scope="module")
def model():
    return MATailModel.from_params(WEIGHTS, stats.t(3))


@every_method
def test_the_four_values(method, scan):
    reject, adjusted, *levels = multipletests(scan, 0.1, method.upper())
    estimator = ESTIMATORS[method](0.1).fit(scan)
    assert_array_equal(adjusted, estimator.adjust(scan), strict=True)
    assert_array_equal(reject, estimator.transform(scan), strict=True)
    assert tuple(levels) == multipletests(scan, 0.1)[2:]
    assert reject[1990:2000].all()


@every_method
def test_groups_and_model_reach_the_estimator(method, scan, model):
    adjusted = multipletests(scan, method=method, groups=GROUPS, model=model)[1]
    expected = ESTIMATORS[method](groups=GROUPS, model=model).fit(scan).adjust(scan)
    assert_array_equal(adjusted, expected)
    with pytest.raises(ValueError, match="groups must hold one label"):
        multipletests(scan, method=method, groups=GROUPS[1:], model=model)


def test_dependence_gives_a_gain_over_holm(scan, model):
    reject = multipletests(scan, method="cluster_fwer", model=model)[0]
    holm = multipletests(scan, method="holm")[0]
    assert reject[holm].all()
    assert reject.sum() > holm.sum()


@pytest.mark.parametrize(
    ("method", "peer", "rtol"),
    [
        ("cluster_fwer", "bonferroni", 0.02),
        ("cluster_holm", "holm", 0.02),
        ("cluster_bh", "fdr_bh", 0),
    ],
)
@pytest.mark.parametrize("policy", ["count", "omit"])
def test_without_dependence_nan_costs_what_it_does_in_the_classical_methods(
    method, peer, rtol, policy
):
    family = np.random.default_rng(0).random(N_TESTS)
    family[::100] = np.geomspace(1e-9, 1e-5, 40)
    family[1::2] = np.nan
    _, adjusted, *levels = multipletests(
        family, method=method, model="independent", nan_policy=policy
    )
    _, expected, *expected_levels = multipletests(family, method=peer, nan_policy=policy)
    assert_allclose(adjusted[::100], expected[::100], rtol=rtol + 1e-12)
    assert levels == expected_levels


@every_method
def test_nan_keeps_its_place(method, scan, model):
    family = np.where(np.arange(N_TESTS) % 7 == 0, np.nan, scan)
    options = {"method": method, "groups": GROUPS, "model": model}
    omitted = multipletests(family, nan_policy="omit", **options)[1]
    estimator = ESTIMATORS[method](groups=GROUPS, model=model).fit(family)
    assert_array_equal(omitted, estimator.adjust(family))

    reject, counted, _, _ = multipletests(family, **options)
    assert_array_equal(np.isnan(counted), np.isnan(family))
    assert not reject[::7].any()
    assert (counted > omitted)[omitted < 0.9].all()
    assert np.isnan(multipletests([np.nan] * 3, method=method)[1]).all()


@every_method
def test_axis_and_returnsorted(method, scan, model):
    options = {"method": method, "groups": GROUPS, "model": model}
    families = [scan, np.roll(scan, 500) ** 1.1]
    expected = [multipletests(family, **options)[1] for family in families]
    assert_array_equal(multipletests(np.transpose(families), axis=0, **options)[1].T, expected)
    by_rank = multipletests(scan, returnsorted=True, **options)[1]
    assert_array_equal(by_rank, expected[0][scan.argsort()])


@every_method
@pytest.mark.filterwarnings("ignore::skmtest.exceptions.FewTestsWarning")
def test_a_single_test_is_not_corrected(method):
    assert_allclose(multipletests([0.03], method=method)[1], [0.03])


@every_method
def test_what_has_lost_its_neighbours_is_refused(method, scan):
    with pytest.raises(ValueError, match=r"is_sorted=True.*natural order"):
        multipletests(np.sort(scan), method=method, is_sorted=True)
    with pytest.raises(ValueError, match="cannot use n_tests"):
        multipletests(scan, method=method, n_tests=2 * N_TESTS)


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")
@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    n_effects=st.integers(0, 300),
    missing=st.sampled_from([0, 0.3]),
    policy=st.sampled_from(["count", "omit"]),
)
def test_cluster_holm_rejects_all_that_holm_and_cluster_fwer_do(seed, n_effects, missing, policy):
    rng = np.random.default_rng(seed)
    p = rng.random(100).repeat(3) * np.where(np.arange(300) < n_effects, 1e-3, 1)
    p[rng.random(300) < missing] = np.nan
    present = ~np.isnan(p)
    ours, holm, single = (
        multipletests(p, method=method, nan_policy=policy)[1]
        for method in ("cluster_holm", "holm", "cluster_fwer")
    )
    assert_array_equal(np.isnan(ours), ~present)
    assert (ours <= np.minimum(holm, single) * (1 + 1e-12))[present].all()
    assert (np.diff(ours[present][p[present].argsort()]) >= 0).all()


def test_cluster_holm_holds_its_rate_where_only_the_effects_cluster(rate_is):
    """The fit sees the copies among the faint effects, while the null tests are independent."""
    rng, is_true, errors = np.random.default_rng(0), np.arange(400) % 100 < 70, 0
    for _ in range(150):
        effects = (rng.normal(size=40) + rng.uniform(0, 8, 40)).repeat(10)
        p = 2 * stats.norm.sf(np.abs(np.where(is_true, effects, rng.normal(size=400))))
        errors += multipletests(p, 0.2, "cluster_holm")[0][~is_true].any()
    assert rate_is(errors, 150, 0.15, 0.2)
