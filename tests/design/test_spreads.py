"""Unequal spreads and skew: each safeguard where it is needed, and where it is not."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from skmtest import scan
from skmtest.exceptions import InvalidPValueWarning, SkmtestWarning

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def classes(rng, sizes, spread, n_columns=10_000):
    y = np.repeat(list("abc")[: len(sizes)], sizes)
    return rng.normal(size=(y.size, n_columns)) * np.where(y == "a", spread, 1)[:, None], y


def pvalues(*data, **options):
    return scan(*data, method="bonferroni", **options).tests["pvalue"].to_numpy()


def t_test(X, y):
    return stats.ttest_ind(X[y == "b"], X[y == "a"]).pvalue


@pytest.mark.parametrize("sizes", [(15, 65), (8, 8), (12, 30, 30), (20, 5)])
@pytest.mark.parametrize("extra", ["", "covariates", "holes"])
def test_a_class_that_varies_more_is_weighted_at_no_cost(rng, sizes, extra):
    X, y = classes(rng, sizes, 3)
    X[rng.random(X.shape) < 0.05 * (extra == "holes")] = np.nan
    covariates = rng.normal(size=y.size) if extra == "covariates" else None
    result = scan(X, y, covariates=covariates, method="bonferroni")
    ratio = float(result.summary().split("class 'a' is taken to have ")[1].split()[0])
    assert ratio == pytest.approx(3, rel=0.05)
    assert 0.007 < np.mean(result.tests["pvalue"] < 0.01) < 0.013


def test_weights_give_the_weighted_test_and_leave_the_effects(rng):
    X, y = classes(rng, (10, 40), 2.5, 4000)
    age = rng.normal(size=50)
    tests, plain = (scan(X, y, covariates=age, null=null).tests for null in ("auto", "normal"))
    design = sm.add_constant(np.column_stack([age, y == "b"]))
    fits = [sm.WLS(x, design, np.where(y == "a", 2.5**-2, 1)).fit() for x in X.T[:20]]
    np.testing.assert_allclose(tests["pvalue"][:20], [fit.pvalues[2] for fit in fits], rtol=0.1)
    np.testing.assert_allclose(tests["standard_error"][:20], [fit.bse[2] for fit in fits], 0.03)
    np.testing.assert_allclose(tests["effect"], plain["effect"])


@pytest.mark.parametrize("size", [3, 5, 12])
def test_equal_classes_of_equal_spread_keep_the_t_test(rng, size):
    X, y = classes(rng, (size, size), 1, 3000)
    X[y == "a", :1000] += 20  # two humps in a third of the columns
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(pvalues(X, y), t_test(X, y))


def test_equal_spreads_are_seldom_taken_for_unequal(rng, rate_is):
    """Whole samples differ here, as real ones do, and that is no difference of their classes."""
    y, alarms = np.repeat(["a", "b"], 6), 0
    for _ in range(200):
        X = rng.normal(size=(12, 300)) * rng.lognormal(0, 0.15, (12, 1))
        alarms += "weighted" in scan(X, y, method="bonferroni").summary()
    assert rate_is(alarms, 200, 0.005, 0.06)


def test_a_ratio_that_few_independent_columns_show_gets_a_margin(rng, rate_is):
    y, errors = np.repeat(["a", "b"], [4, 26]), np.zeros(2)
    for _ in range(400):
        X = rng.normal(size=(30, 3)) * np.where(y == "a", 2, 1)[:, None]
        errors += [np.sum(p <= 0.005) for p in (pvalues(X, y, alpha=0.015), t_test(X, y))]
    assert rate_is(errors[0], 1200, 0.002, 0.008) and errors[1] > 50


def test_columns_with_spreads_of_their_own_get_welchs_test_in_large_classes(rng):
    X, y = classes(rng, (30, 120), 1, 3000)
    X[y == "a", ::10] *= 4
    welch = stats.ttest_ind(X[30:], X[:30], equal_var=False).statistic
    found = pvalues(X, y)
    assert np.sum(t_test(X, y) < 0.05 / 3000) > 2 and found.min() > 0.05 / 3000
    np.testing.assert_allclose(found[::10], 2 * stats.t.sf(np.abs(welch[::10]), 29), rtol=1e-6)


@pytest.mark.parametrize("sizes", [(5, 20), (5, 12, 12)])
def test_in_small_classes_they_get_fewer_degrees_of_freedom_and_a_warning(rng, sizes):
    X, y = classes(rng, sizes, 1, 30_000)
    X[y == "a", ::10] *= 4
    with pytest.warns(InvalidPValueWarning, match="vary far more in one class"):
        found = pvalues(X, y)
    assert np.sum(found < 1e-4) <= 7 and np.sum(pvalues(X, y, null="normal") < 1e-4) >= 10


@pytest.mark.parametrize("subjects", [None, np.arange(16) % 4])
def test_few_samples_with_heavy_tails_are_not_taken_for_uneven_spreads(rng, subjects):
    y = np.repeat(list("abcd"), 4)
    studies = (rng.standard_t(8, (16, 3000)) for _ in range(20))
    summaries = (scan(X, y, subjects=subjects, method="holm").summary() for X in studies)
    assert sum("fewer degrees" in summary or "only once" in summary for summary in summaries) <= 2


def test_true_effects_with_another_spread_cost_nothing(rng):
    X, y = classes(rng, (5, 20), 1, 3000)
    X[y == "a", ::10] = 3 * X[y == "a", ::10] + 6
    assert np.sum(pvalues(X, y) < 1e-5) > 0.8 * np.sum(t_test(X, y) < 1e-5) > 150


def test_skewed_columns_in_a_class_too_small_to_permute_lose_degrees_of_freedom(rng, rate_is):
    X, y = rng.lognormal(size=(25, 100_000)), np.repeat(["a", "b"], [5, 20])
    assert rate_is(np.sum(pvalues(X, y, alpha=0.9) < 1e-4), 100_000, 0.4e-4, 1.5e-4)
    assert np.sum(t_test(X, y) < 1e-4) > 40


def test_a_small_class_is_not_permuted_where_that_would_leave_no_hit(rng):
    X, y = rng.standard_t(6, (25, 3000)), np.repeat(["a", "b"], [5, 20])
    X[:5, :50] += 10
    assert scan(X, y).tests["reject"][:50].all()


def test_two_humps_from_true_effects_do_not_call_for_permutation(rng):
    X, y = classes(rng, (12, 36), 1, 2000)
    X[:12, :1000] += 8
    assert "permutation" not in scan(X, y).summary()
    assert "permutation" in scan(np.exp(classes(rng, (12, 36), 1, 2000)[0]), y).summary()


def test_equal_classes_warn_of_ties_that_mislead_the_t_test(rng):
    X = (rng.random((10, 4000)) < 0.5) + 0.05 * rng.normal(size=(10, 4000)) + 5
    with pytest.warns(InvalidPValueWarning, match="t-test gives about .* times too many"):
        scan(X, np.arange(10) // 5)


def test_skewed_columns_with_unequal_spreads_get_a_warning(rng):
    y = np.arange(80) < 15
    X = (rng.exponential(size=(80, 300)) - 1) * np.where(y, 2.5, 1)[:, None]
    with pytest.warns(InvalidPValueWarning, match="differ in spread, and the columns are skewed"):
        scan(X, y)


def test_a_safeguard_that_costs_most_hits_says_so(rng):
    X, y = classes(rng, (5, 20), 4, 3000)
    with pytest.warns(SkmtestWarning, match=r"least squares would give \d+ hits.*differ in spread"):
        scan(X, y)


def test_a_class_that_is_constant_in_some_columns_does_not_set_the_weights(rng):
    X, y = classes(rng, (4, 20), 1, 2000)
    X[:4, ::2] = 0
    assert "differ in spread" not in scan(X, y).summary().replace("may differ in", "")


def test_a_column_without_error_leaks_no_warning_from_welchs_test(rng):
    X, y = classes(rng, (30, 120), 1, 500)
    X[y == "a", ::10] *= 4
    X[:, 1] = y == "b"
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = scan(X, y)
    assert "Welch" in result.summary() and result.tests["reject"][1]
