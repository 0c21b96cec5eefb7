"""Each limit against a plain simulation of the process that it describes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skmtest import ClusterSizeLaw
from skmtest.theory import count_tail, gaussian_neighbour_law, limit_law, top_ranks_probability

THETA = np.array([1, 0.8, 0.6, 0.4])
WEIGHTS = st.lists(st.sampled_from([-1, -0.5, 0.2, 0.7, 1]), min_size=1, max_size=6)


def assert_share(flags, chance, bias=0.0):
    """`bias` allows for the distance of a finite level from the limit."""
    assert abs(flags.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / flags.size) + bias


def averaged(noise, theta):
    return np.lib.stride_tricks.sliding_window_view(noise, len(theta), axis=-1) @ np.array(theta)


def pareto(rng, shape, tail_index, upper_share=1.0):
    size = rng.pareto(tail_index, shape)
    return size if upper_share == 1 else np.where(rng.random(shape) < upper_share, size, -size)


def ranked_pvalues(statistics, alternative):
    """P-values from the ranks among all simulated values; 1 for those far from extreme."""
    flat, pvalues = statistics.ravel(), np.ones(statistics.size)
    sides = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
    for side in sides:
        top = np.argpartition(-side * flat, flat.size // 100)[: flat.size // 100]
        top = top[np.argsort(-side * flat[top])]
        pvalues[top] = len(sides) * np.arange(1, top.size + 1) / flat.size
    return pvalues.reshape(statistics.shape)


def cluster_sizes(exceeds, gap):
    places = np.flatnonzero(exceeds)
    return np.bincount(np.r_[0, np.cumsum(np.diff(places) > gap)])


def test_check_values():
    law = limit_law(THETA, "pareto", 2)
    assert_allclose(law.pmf([1, 2, 3, 4]), [0.36, 0.28, 0.20, 0.16])
    assert_allclose(law.mean(), 2.16)
    assert_allclose(count_tail([0, 1, 2], -np.log(0.95)), [1, 0.05, 0.0013], atol=5e-5)
    assert_allclose(top_ranks_probability(3, 0.5, law), 0.206, atol=1e-3)


@pytest.mark.parametrize(
    ("theta", "upper_share", "alternative"),
    [
        (THETA, 1, "greater"),
        ([1, 0.5, 1], 0.5, "greater"),
        ([1, -0.6, -0.6, 0.3], 0.3, "greater"),
        ([1, -0.6, -0.6, 0.3], 0.3, "less"),
        ([1, -0.6, -0.6, 0.3], 0.2, "two-sided"),
        ([-1, -1], 1, "greater"),
        ([1, 1, 1], 1, "two-sided"),
    ],
)
def test_pareto_cluster_sizes(theta, upper_share, alternative):
    noise = pareto(np.random.default_rng(0), 2_000_000, 0.8, upper_share)
    sizes = cluster_sizes(ranked_pvalues(averaged(noise, theta), alternative) <= 0.002, len(theta))
    law = limit_law(theta, "pareto", 0.8, upper_share, alternative)
    for size in range(1, 5):
        # Where the tested tail is light, single exceedances give way to pairs only slowly.
        light = upper_share == 1 and (alternative != "greater" or max(theta) < 0)
        assert_share(sizes == size, law.pmf(size), bias=0.06 if light else 0.015)


@pytest.mark.parametrize(
    ("theta", "tail", "size"),
    [([1, 1, 1], "light", 1), ([1, 0.01], "stretched", 1), ([1, 0.01, 1, 1], "stretched", 3)],
)
def test_lighter_tails_approach_one_size(theta, tail, size):
    rng = np.random.default_rng(0)
    noise = rng.uniform(size=3_000_000) if tail == "light" else rng.weibull(0.3, 3_000_000)
    pvalues = ranked_pvalues(averaged(noise, theta), "greater")
    near, far = ((cluster_sizes(pvalues <= p, 4) == size).mean() for p in (1e-2, 1e-4))
    assert near < far > 0.9
    assert limit_law(theta, tail).pmf(size) == 1


def test_stretched_ties_of_either_sign():
    assert limit_law([0.1 + 0.2, 0.3], "stretched").mean() == 2
    assert limit_law([0.5, -1, -1], "stretched").mean() == 2
    assert limit_law([0.5, -1, -1], "stretched", upper_share=1).mean() == 1
    assert_allclose(limit_law([1, -1, -1], "stretched").probabilities, [0.5, 0.5])
    assert limit_law([1, -1, -1], "stretched", alternative="two-sided").pmf(3) == 1


@pytest.mark.parametrize(
    ("theta", "upper_share", "alternative"),
    [
        ([1], 1, "greater"),
        ([1, 1], 1, "greater"),
        (THETA**2.5, 1, "greater"),
        ([1, -0.7, 0.3, -0.7], 0.3, "greater"),
        ([1, -0.7, 0.3], 0.3, "two-sided"),
    ],
)
def test_counts_and_top_ranks(theta, upper_share, alternative):
    n_tests, beta = 400, 0.5
    noise = pareto(np.random.default_rng(1), (6000, n_tests + len(theta) - 1), 0.8, upper_share)
    scaled = ranked_pvalues(averaged(noise, theta), alternative) * n_tests / beta
    law = None if len(theta) == 1 else limit_law(theta, "pareto", 0.8, upper_share, alternative)
    counts = np.array([(scaled <= rank).sum(axis=1) for rank in range(1, 6)])
    for k in (1, 2, 3, 5):
        assert_share(counts[0] >= k, count_tail(k, beta, law))
        passed = (counts[:k] >= np.arange(1, k + 1)[:, None]).all(axis=0)
        assert_share(passed, top_ranks_probability(k, beta, law))


def test_the_count_is_stable_at_ten_thousand_clusters():
    k = np.array([28_000, 30_000, 31_000, 36_000])
    tail = count_tail(k, 30_000, limit_law([1, 1, 1], "pareto", 2))
    assert_allclose(tail, stats.poisson.sf(np.ceil(k / 3) - 1, 10_000), rtol=1e-6)
    law = limit_law(THETA, "pareto", 2)
    counts = np.random.default_rng(0).poisson(10_000 * law.probabilities, (20_000, 4)) @ [
        1,
        2,
        3,
        4,
    ]
    k = np.array([21_200, 21_600, 22_200])
    for count, chance in zip(k, count_tail(k, 21_600, law), strict=True):
        assert_share(counts >= count, chance)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(WEIGHTS, st.floats(0.5, 6), st.floats(0.01, 3), st.sampled_from(["greater", "two-sided"]))
def test_invariants(theta, tail_index, beta, alternative):
    law = limit_law(theta, "pareto", tail_index, alternative=alternative)
    again = limit_law(1e200 * np.array(theta[::-1]), "pareto", tail_index, alternative=alternative)
    assert_allclose(again.probabilities, law.probabilities, atol=1e-12)
    tail = count_tail(np.arange(1, 200), beta, law)
    assert_allclose(tail.sum(), beta, rtol=1e-6)
    top = np.array([top_ranks_probability(k, beta, law) for k in range(1, 6)])
    assert_allclose(top[0], tail[0])
    assert (np.diff(top) < 1e-12).all()
    assert (top > tail[:5] - 1e-12).all()


def test_any_law_serves_for_top_ranks():
    law = pickle.loads(pickle.dumps(limit_law(THETA, "pareto", 2)))
    plain = ClusterSizeLaw([0.36, 0.28, 0.2, 0.16])
    assert_allclose(top_ranks_probability(6, 0.5, plain), top_ranks_probability(6, 0.5, law))


@pytest.mark.parametrize(("power", "d"), [(1, 0.4), (1, 1.5), (2, 0.7)])
def test_gaussian_neighbours(power, d):
    rng, threshold, lags = np.random.default_rng(0), 30, np.arange(-3, 4)
    correlation = np.exp(-((d / threshold) ** 2) * np.abs(lags[:, None] - lags) ** power)
    free = rng.multivariate_normal(np.zeros(7), correlation, 20_000, method="eigh")
    centre = stats.truncnorm(threshold, np.inf).rvs(len(free), random_state=rng)
    series = free + np.outer(centre - free[:, 3], correlation[3])
    neighbours = (series > threshold).sum(axis=1) - 1
    for count, chance in enumerate(gaussian_neighbour_law(np.arange(1, 7) ** power, d, 3)):
        assert_share(neighbours == count, chance, bias=0.002)


@pytest.mark.parametrize(("d", "near", "exact"), [(0, 1e-4, [0, 0, 1]), (np.inf, 50, [1, 0, 0])])
def test_gaussian_extremes(d, near, exact):
    assert gaussian_neighbour_law([1, 2], d, 1).tolist() == exact
    assert_allclose(gaussian_neighbour_law([1, 2], near, 1), exact, atol=1e-3)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (limit_law, ([0], "light"), "theta"),
        (limit_law, ([1], "heavy"), "tail must"),
        (limit_law, ([1], "pareto"), "tail_index"),
        (limit_law, ([1], "pareto", 2, 1.5), "upper_share"),
        (limit_law, ([1], "pareto", 2, 0.5, "up"), "alternative"),
        (count_tail, (1.5, 1), "whole number"),
        (count_tail, (1, np.nan), "beta"),
        (count_tail, (1, 1, [0.5, 0.5]), "ClusterSizeLaw"),
        (top_ranks_probability, (0, 1), "whole number"),
        (gaussian_neighbour_law, ([1, 2], 1, 2), "each lag"),
        (gaussian_neighbour_law, ([1, 8], 1, 1), "semi-definite"),
        (gaussian_neighbour_law, ([1, 2], -1, 1), "d must"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)


def test_too_many_ranks_are_refused_rather_than_approximated(monkeypatch):
    monkeypatch.setattr("skmtest._laws.counts._MAX_ENTRIES", 1000)
    with pytest.raises(ValueError, match="too large"):
        top_ranks_probability(20, 0.5, limit_law(THETA, "pareto", 2))
