"""Shared variances, weights for subjects, and sequencing counts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse, stats
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import chi2
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from skmtest import SelectClusterFwe, scan
from skmtest.exceptions import InvalidPValueWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def genes(rng, n_samples, n_genes=20_000):
    """Variances from the prior with 6 degrees of freedom and a scale of 1."""
    return rng.normal(size=(n_samples, n_genes)) * np.sqrt(6 / rng.chisquare(6, n_genes))


def reads(rng, depths, log2_changes=0.0, n_genes=4000):
    means = np.outer(depths, rng.lognormal(4, 2, n_genes)) * 2.0**log2_changes
    return rng.poisson(means * rng.gamma(30, 1 / 30, means.shape))


def pvalues(*data, **options):
    return scan(*data, method="bonferroni", **options).tests["pvalue"].to_numpy()


def test_the_test_is_that_under_the_true_prior(rng):
    X, y = genes(rng, 6), np.arange(6) // 3
    tests = scan(X, y, moderate=True).tests
    squares = 3 * (X[:3].var(axis=0) + X[3:].var(axis=0))
    errors = np.sqrt((squares + 6) / (4 + 6) * 2 / 3)
    effects = X[3:].mean(axis=0) - X[:3].mean(axis=0)
    np.testing.assert_allclose(tests["effect"], effects)
    np.testing.assert_allclose(tests["standard_error"], errors, rtol=0.03)
    expected = 2 * stats.t.sf(np.abs(effects / errors), 10)
    np.testing.assert_allclose(np.log(tests["pvalue"]), np.log(expected), rtol=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"y": np.arange(8) // 4},
        {"y": np.arange(8) // 6},
        {"y": np.arange(8) // 4, "subjects": np.arange(8) % 4},
        {"y": np.arange(8.0), "covariates": np.arange(8) % 2},
        {"y": list("aabbccdd")},
        {"y": list("abcdabcd")[:6] + list("ab"), "contrast": ("a", "b")},
        {},
    ],
)
def test_moderated_pvalues_come_at_their_rate_in_every_design_with_holes(rng, options):
    X = genes(rng, 8)
    X[rng.random(X.shape) < 0.02] = np.nan
    with warnings.catch_warnings(action="ignore"):
        found = pvalues(X, moderate=True, **options)
    assert 0.007 < np.mean(found < 0.01) < 0.013


def test_moderation_finds_more_and_a_small_study_is_told_so(rng):
    X, y = genes(rng, 6, 5000), np.arange(6) // 3
    X[3:, :100] += 10
    with pytest.warns(InvalidPValueWarning, match="With 4 degrees of freedom"):
        plain, moderated = scan(X, y), scan(X, y, moderate=True)
    with warnings.catch_warnings(action="error"):
        scan(genes(rng, 8, 5000), np.arange(8) // 4, moderate=True)
    assert moderated.tests["reject"].sum() > 75 > 4 * plain.tests["reject"].sum()
    assert "moderate=True" in plain.summary()
    assert "moderate=True" not in moderated.summary()
    assert "moderate=True" not in scan(genes(rng, 40, 200), np.arange(40) % 2).summary()


def test_columns_that_are_nearly_copies_lend_no_degrees_of_freedom(rng):
    X = rng.normal(size=(8, 1)) + 0.05 * rng.normal(size=(8, 500))
    y = np.arange(8) // 4
    np.testing.assert_allclose(pvalues(X, y, moderate=True), pvalues(X, y))


def test_moderation_holds_its_rate_on_smooth_curves(rng, rate_is):
    y, errors = np.arange(6) // 3, 0
    for _ in range(300):
        X = signal.lfilter([1], [1, -0.99], rng.normal(size=(6, 500)))[:, 300:]
        errors += np.mean(pvalues(X, y, moderate=True, null="normal") < 0.05)
    assert rate_is(errors, 300, 0.03, 0.06)


def test_noisy_subjects_of_one_sample_get_less_weight_whatever_their_signs(rng):
    X = rng.normal(size=(12, 3000)) * np.where(np.arange(12) < 3, 4, 1)[:, None]
    assert 0.006 < np.mean(pvalues(X, moderate=True) < 0.01) < 0.014
    flipped = X * rng.choice([-1, 1], (12, 1))
    one, other = (scan(part, moderate=True).summary() for part in (X, flipped))
    (line,) = (line for line in one.splitlines() if "weighted" in line)
    assert line in other
    X[:, :100] += 2
    assert np.sum(pvalues(X, moderate=True) < 1e-5) > 80 > 4 * np.sum(pvalues(X) < 1e-5)


def test_a_few_columns_give_the_subjects_no_weights(rng):
    X = rng.normal(size=(10, 1))
    assert pvalues(X, moderate=True) == pytest.approx(pvalues(X))


@pytest.mark.parametrize("design", ["classes", "pairs", "conditions", "slope", "repeats"])
def test_counts_of_unequal_depth_give_valid_pvalues_and_log2_fold_changes(rng, design):
    row = np.arange(12)
    x, options = {
        "classes": (row // 6, {}),
        "pairs": (row // 6, {"subjects": row % 6}),
        "conditions": (row // 8, {"y": row // 4, "subjects": row % 4, "contrast": (2, 0)}),
        "slope": (row / 6, {}),
        "repeats": (row // 6, {"subjects": row // 2}),
    }[design]
    is_true = np.arange(4000) < 200
    X = reads(rng, 1 + 2 * x, 2 * np.outer(x, is_true)).astype(float)
    X[rng.random(X.shape) < 0.005] = np.nan
    tests = scan(X, **{"y": x} | options, counts=True).tests
    assert tests["effect"][is_true].median() == pytest.approx(2, abs=0.1)
    assert tests["reject"][is_true].mean() > 0.4
    assert 0.03 < np.mean(tests["pvalue"][~is_true].dropna() < 0.05) < 0.075


def test_each_count_is_weighted_by_its_size(rng):
    """Half of each class is shallow, and its low counts say little."""
    X, y = reads(rng, np.tile([0.1, 5], 6), n_genes=10_000), np.arange(12) // 6
    tests = scan(X, y, counts=True).tests.dropna(subset="effect")
    logs = np.log2((X + 0.5) / X.sum(axis=1, keepdims=True))[:, tests.index]
    assert tests["effect"].std() < 0.8 * (logs[6:].mean(axis=0) - logs[:6].mean(axis=0)).std()


def test_the_summary_counts_the_dropped_genes_and_gives_the_depths(rng):
    X = np.tile(rng.integers(100, 1000, 500), (6, 1)) * np.array([1, 1, 1, 2, 2, 2])[:, None]
    X = rng.poisson(X)
    X[:, :20] = rng.poisson(1, (6, 20))
    X[:3, 20] = 0  # on in one class alone
    result = scan(X, np.arange(6) // 3, counts=True)
    assert result.tests["pvalue"].isna().tolist() == [True] * 20 + [False] * 480
    low, high = result.summary().split("depths run from ")[1].split(" reads")[0].split(" to ")
    assert "20 of 500 genes" in result.summary()
    assert int(low.replace(",", "")) == pytest.approx(X[0].sum(), rel=0.02)
    assert int(high.replace(",", "")) == pytest.approx(X[5].sum(), rel=0.02)


def test_fractions_frames_and_sparse_counts_are_taken_and_can_be_pooled(rng):
    y = np.arange(8) // 4
    X = reads(rng, rng.uniform(1, 3, 8), np.outer(y, np.arange(600) // 16 == 5) * 0.6, 600) * 0.999
    expected = pvalues(X, y, counts=True)
    for form in (pd.DataFrame, sparse.csr_array):
        np.testing.assert_allclose(pvalues(form(X), y, counts=True), expected)
    regions = scan(X, y, counts=True, pool=True).regions
    assert len(regions) and (regions["start"] < 96).all() and (regions["stop"] > 80).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda X: X * (np.arange(6) != 2)[:, None], "Sample 2 .* no reads"), (np.tanh, "raw counts")],
)
def test_what_is_no_counts_is_refused(rng, change, message):
    with pytest.raises(ValueError, match=message):
        scan(change(reads(rng, np.ones(6))), np.arange(6) // 3, counts=True)


def test_only_raw_counts_of_unequal_depth_get_a_warning(rng):
    y = np.arange(20) // 10
    with pytest.warns(InvalidPValueWarning, match="counts=True"):
        scan(reads(rng, 1 + y), y)
    answers = np.clip(rng.normal(3, 1, (20, 1)) + rng.normal(size=(20, 100)), 1, 5).round()
    for X in (np.log2(1 + reads(rng, 1 + y)), rng.poisson(100, (20, 500)), answers):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scan(X, y)
        assert not [one for one in caught if "counts=True" in str(one.message)]


def test_a_selector_learns_from_its_training_fold_alone(rng):
    y = np.arange(16) % 2
    X = reads(rng, rng.uniform(1, 3, 16), 3 * np.outer(y, np.arange(800) < 10), 800)
    steps = make_pipeline(SelectClusterFwe(counts=True), DummyClassifier())
    folds = cross_validate(steps, X, y, cv=2, return_estimator=True, return_indices=True)
    for fitted, train in zip(folds["estimator"], folds["indices"]["train"], strict=True):
        np.testing.assert_allclose(fitted[0].pvalues_, pvalues(X[train], y[train], counts=True))
        assert fitted[0].get_support()[:10].sum() >= 5
        np.testing.assert_array_equal(fitted[0].transform(X), X[:, fitted[0].get_support()])
    with pytest.raises(ValueError, match="moderate cannot be used with chi2"):
        SelectClusterFwe(chi2, moderate=True).fit(rng.poisson(3, X.shape), y)
