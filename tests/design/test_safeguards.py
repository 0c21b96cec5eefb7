"""Traits and columns whose p-values are wrong without one of the null model's safeguards."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.feature_selection import f_regression

from skmtest import SelectClusterFwe, scan
from skmtest._design.adjustment import fit_adjustment
from skmtest._design.residuals import Residuals
from skmtest.exceptions import InvalidPValueWarning
from skmtest.qtl import map_cis

N = 240


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fit(X, y, covariates=None, score_func=f_regression, **options):
    return SelectClusterFwe(score_func, window=0, **options).fit(X, y, covariates=covariates)


def carriers(rng, n_markers, count=16):
    """Skewed columns, whose carriers are too many for any one of them to be an outlier."""
    return rng.permuted(np.tile(np.arange(N)[:, None] < count, n_markers), axis=0).astype(float)


def skewed(rng):
    return rng.permutation(stats.lognorm.ppf(np.arange(0.5, N) / N, 1.2))


def test_skewed_columns_without_an_outlier_get_exact_tails(rng, rate_is):
    X, y = carriers(rng, 16_000), skewed(rng)
    assert rate_is(np.sum(fit(X, y).pvalues_ <= 0.001), 16_000, 0.0005, 0.001)
    assert np.sum(fit(X, y, null="normal").pvalues_ <= 0.001) > 50


def test_regions_of_skewed_columns_without_an_outlier_get_exact_tails(rng):
    X, Y = carriers(rng, 200), np.column_stack([skewed(rng) for _ in range(10)])
    auto, exact, plain = (
        map_cis(X, Y, [(0, 200)] * 10, null=null)["pvalue"]
        for null in ("auto", "permutation", "normal")
    )
    np.testing.assert_allclose(auto, exact)
    assert np.median(auto / plain) > 2


def test_a_small_class_among_three_warns_of_skewed_columns_without_an_outlier(rng):
    with pytest.warns(InvalidPValueWarning, match="3 classes"):
        SelectClusterFwe(window=0).fit(carriers(rng, 500), np.digitize(np.arange(N), [10, 120]))


def test_an_outlier_with_extreme_covariates_makes_no_singleton_certain(rng):
    covariates, y = rng.normal(size=(N, 2)), rng.normal(size=N)
    covariates[0, 0], y[0] = 15, 200
    # The carrier is the outlier in one permutation of N.
    assert 0.2 / N < fit(np.eye(N)[:, :20], y, covariates).pvalues_[0] < 2 / N


def test_a_columns_missing_samples_are_not_permuted(rng):
    X, y = carriers(rng, 1, 4), rng.normal(size=N)
    y += 2 * X[:, 0]
    absent = np.flatnonzero(X == 0)[:3]
    X[absent], y[absent] = np.nan, 40
    kept = ~np.isnan(X[:, 0])
    holed, complete = (
        fit(X[rows], y[rows], null="permutation").pvalues_[0] for rows in (slice(None), kept)
    )
    assert holed == pytest.approx(complete, rel=0.2)
    assert complete < 1e-3


def test_logistic_scores_keep_their_variance_under_many_covariates(rng):
    means = []
    for _ in range(8):
        covariates = rng.normal(size=(N, 20))
        cases = rng.random(N) < special.expit(covariates[:, 0])
        means.append(fit(rng.normal(size=(N, 1000)), cases, covariates).scores_.mean())
    assert np.mean(means) == pytest.approx(1, abs=0.04)


def test_evening_out_does_not_magnify_a_nearly_constant_batch(rng):
    batch = np.arange(N) < 20
    y = (rng.normal(size=N) * np.where(batch, 1e-3, 1))[:, None]
    adjustment = fit_adjustment(y, None, covariates=batch[:, None])
    residuals = Residuals.of(y, adjustment, "auto")
    evened, (acted,) = residuals.tested, residuals.evened
    assert acted
    assert 2e-3 < evened[batch].std() / evened[~batch].std() < 1e-2


def test_a_peak_that_the_rough_formula_ranks_lower_is_found(rng, monkeypatch):
    X, Y = (
        rng.binomial(2, rng.uniform(0.05, 0.3, 300), (100, 300)),
        rng.lognormal(0, 0.7, (100, 30)),
    )
    found = []
    for n_candidates in (30, 1):
        monkeypatch.setattr("skmtest._design.peaks._FIRST_CANDIDATES", n_candidates)
        found.append(map_cis(X, Y, [(0, 300)] * 30, null="permutation")["pvalue"])
    np.testing.assert_allclose(found[1], found[0], rtol=0.5)


@pytest.mark.parametrize("skew", [0.15, 1.0])
def test_a_huge_family_skips_only_exact_tails_that_change_little(skew, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, np.geomspace(0.01, 0.5, 6000), (300, 6000)).astype(float)
    y = rng.lognormal(0, skew, 300)
    every = scan(X, y, method="holm").tests["pvalue"]
    monkeypatch.setattr("skmtest._design.safeguards._MANY_TAILS", 10)
    some = scan(X, y, method="holm").tests["pvalue"]
    assert (some != every).sum() > 20
    np.testing.assert_allclose(some, every, rtol=0.2)
    assert (some == every)[every < 5e-4].all()
