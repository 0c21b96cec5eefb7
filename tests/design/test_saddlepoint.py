"""Permutation tails, against counting and against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from skmtest._design.saddlepoint import Atoms, bernoulli_pvalues, permutation_pvalues
from skmtest._design.shapes import looks_normal


def unit(values):
    centred = values - values.mean()
    return centred / np.linalg.norm(centred)


def saddlepoint(x, y, correlations):
    rows = np.zeros(len(correlations), dtype=int)
    statistics = np.asarray(correlations, dtype=float) * np.sqrt(len(x) - 1)
    return permutation_pvalues(Atoms.of(x[None], 6)[rows], Atoms.of(y[None], 24)[rows], statistics)


def doubled_mid_p(null, observed, weights=None):
    beyond = (null - observed) * np.sign(observed)
    return 2 * np.average((beyond > 1e-6) + (np.abs(beyond) <= 1e-6) / 2, weights=weights)


def carriers(n_samples, count):
    return (np.arange(n_samples) < count).astype(float)


def test_against_every_choice_of_carriers():
    y, x = np.random.default_rng(0).lognormal(0, 0.7, 24), carriers(24, 5)
    sums = unit(y)[list(itertools.combinations(range(24), 5))].sum(axis=1)
    null = np.sort(sums * (unit(x)[0] - unit(x)[-1]))
    observed = null[[30, 100, 1000, -1000, -100, -10]]
    exact = [doubled_mid_p(null, value) for value in observed]
    np.testing.assert_allclose(saddlepoint(x, y, observed), exact, rtol=0.3)


@pytest.mark.parametrize("count", [1, 2, 5, 20])
def test_against_the_hypergeometric_law(count):
    x, y = carriers(500, count), carriers(500, 50)
    hits = np.arange(count + 1)
    null = (hits - count / 10) / (x.std() * y.std() * 500)
    chances = stats.hypergeom.pmf(hits, 500, 50, count)
    exact = np.array([doubled_mid_p(null, value, chances) for value in null])
    small = (exact < 0.11) & (null > 0)
    np.testing.assert_allclose(saddlepoint(x, y, null[small]), exact[small], rtol=0.15)


def test_a_singleton_on_the_largest_value_has_its_rank():
    y = np.r_[50, np.random.default_rng(0).normal(size=299)]
    x = carriers(300, 1)
    assert saddlepoint(x, y, [unit(x) @ unit(y)])[0] == pytest.approx(1 / 300, rel=0.2)


@pytest.mark.parametrize("column", ["calls", "dosages", "outliers"])
@pytest.mark.parametrize("trait", ["skewed", "cases"])
def test_against_brute_force(column, trait):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.1, 150).astype(float)
    x = {
        "calls": calls,
        "dosages": calls + rng.normal(0, 0.1, 150),
        "outliers": rng.standard_t(3, 150),
    }[column]
    y = rng.lognormal(0, 1, 150) if trait == "skewed" else carriers(150, 30)
    null = np.sort(rng.permuted(np.tile(unit(y), (60_000, 1)), axis=1) @ unit(x))
    observed = null[[100, 1000, -1000, -100]]
    counted = [doubled_mid_p(null, value) for value in observed]
    np.testing.assert_allclose(saddlepoint(x, y, observed), counted, rtol=0.3)


def test_an_outlying_trait_meets_the_columns_own_extremes():
    rng = np.random.default_rng(0)
    x, y = np.r_[6, 5.2, 5, 4.8, rng.normal(size=296)], np.r_[200, rng.normal(size=299)]
    assert saddlepoint(x, y, [unit(x) @ unit(y)])[0] > 0.5 / 300


def test_unequal_risks_against_every_set_of_cases():
    rng = np.random.default_rng(0)
    risks, x = rng.uniform(0.05, 0.5, 22), rng.exponential(size=22)
    risks *= 5 / risks.sum()
    variances = risks * (1 - risks)
    weights = x - np.average(x, weights=variances)
    weights /= np.sqrt(weights**2 @ variances)
    sets = np.array(list(itertools.combinations(range(22), 5)))
    null, odds = weights[sets].sum(axis=1) - weights @ risks, (risks / (1 - risks))[sets].prod(1)
    observed = np.sort(null)[[100, 500, -500, -50]]
    exact = [doubled_mid_p(null, value, odds) for value in observed]
    found = bernoulli_pvalues(np.tile(weights, (4, 1)), risks, observed)
    np.testing.assert_allclose(found, exact, rtol=0.3)


SAMPLES = arrays(float, 30, elements=st.sampled_from([0, 1, 2, 0.5, -3, 7.25, 1000]))


@settings(max_examples=25)
@given(SAMPLES.filter(np.ptp), SAMPLES.filter(np.ptp))
def test_no_pvalue_is_below_the_chance_of_one_order(x, y):
    correlation = unit(x) @ unit(y)
    p = saddlepoint(x, y, [correlation])[0]
    assert 1e-33 < p <= 1  # there are 30! orders
    assert saddlepoint(3 * x + 5, 2 * y, [correlation])[0] == pytest.approx(p, rel=0.05)


@given(SAMPLES.filter(np.ptp), st.integers(0, 25))
def test_atoms_keep_the_count_and_the_mean(values, n_missing):
    holed = np.r_[values, np.full(n_missing, np.nan)]
    atoms = Atoms.of(holed[None], 6)
    assert atoms.counts.sum() == 30
    assert (atoms.counts * atoms.values).sum() == pytest.approx(0, abs=1e-9)
    assert 0.8 < atoms.kept[0] < 1 + 1e-9


@pytest.mark.parametrize("n_samples", [20, 75, 600])
def test_the_normality_test_is_scipys(n_samples):
    residuals = np.random.default_rng(0).standard_t(12, (n_samples, 2000))
    expected = stats.normaltest(residuals).pvalue > 0.05
    np.testing.assert_array_equal(looks_normal(residuals), expected)
