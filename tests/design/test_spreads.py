"""Classes with unequal spreads."""

import numpy as np
import pytest
from scipy import stats

from skmtest import scan
from skmtest._design.spreads import spreads_differ
from skmtest.exceptions import InvalidPValueWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def classes(rng, sizes, spread, n_columns=10_000):
    y = np.repeat(list("abc")[: len(sizes)], sizes)
    return rng.normal(size=(y.size, n_columns)) * np.where(y == "a", spread, 1)[:, None], y


@pytest.mark.parametrize("sizes", [(15, 65), (8, 8), (12, 30, 30)])
@pytest.mark.parametrize("extra", ["", "covariates", "holes"])
@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")
def test_a_class_that_varies_more_gives_no_false_hits(rng, sizes, extra):
    X, y = classes(rng, sizes, 3)
    X[rng.random(X.shape) < 0.01 * (extra == "holes")] = np.nan
    covariates = rng.normal(size=y.size) if extra == "covariates" else None
    result = scan(X, y, covariates=covariates, method="bonferroni")
    assert "Welch" in result.summary()
    assert 0.001 < np.mean(result.tests["pvalue"] < 0.01) < 0.013


def test_the_test_is_welchs_on_the_small_classes_freedom(rng):
    X, y = classes(rng, (10, 40), 2.5, 200)
    tests = scan(X, y).tests
    pooled, welch = (stats.ttest_ind(X[10:], X[:10], equal_var=same) for same in (True, False))
    expected = np.maximum(pooled.pvalue, 2 * stats.t.sf(np.abs(welch.statistic), 9))
    is_plain = pooled.pvalue > 0.25
    np.testing.assert_allclose(tests["pvalue"][is_plain], expected[is_plain])
    least = np.minimum(np.abs(pooled.statistic), np.abs(welch.statistic))
    np.testing.assert_allclose(np.abs(tests["effect"] / tests["standard_error"]), least)
    np.testing.assert_allclose(scan(X, y, null="normal").tests["pvalue"], pooled.pvalue)


def test_a_large_difference_in_a_few_columns_is_noticed(rng):
    X, y = classes(rng, (15, 65), 1, 1000)
    X[:15, :10] *= 4
    X[:15, 10:] *= 0.98
    assert "Welch" in scan(X, y).summary()


@pytest.mark.parametrize("sizes", [(8, 32), (4,) * 10])
def test_equal_spreads_are_seldom_taken_for_unequal(rng, rate_is, sizes):
    codes, studies = np.repeat(np.arange(len(sizes)), sizes), rng.standard_t(5, (500, 40, 20))
    studies[:, :4, :5] = 0  # as missing values are
    alarms = sum(spreads_differ(residuals, codes, 1e-3) for residuals in studies)
    assert rate_is(alarms, 500, 0.01, 0.05)


def test_skewed_columns_with_unequal_spreads_get_a_warning(rng):
    y = np.arange(80) < 15
    X = (rng.exponential(size=(80, 300)) - 1) * np.where(y, 2.5, 1)[:, None]
    with pytest.warns(InvalidPValueWarning, match="differ in spread, and the columns are skewed"):
        scan(X, y)
