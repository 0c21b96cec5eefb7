"""Corrected t-tests on shared folds, and their family-wise adjustment by random rotation.

Nadeau and Bengio take a difference's mean over J splits to have the variance
(1 / J + n_test / n_train) sigma^2. Scaled by the root of that factor, the mean joins the J - 1
contrasts between splits as J independent normal coordinates, all centred under the null
hypothesis. The t-statistic is then a function of the cosine between that vector and the first
axis, and any other direction is as likely. Turning all comparisons by one random direction keeps
their dependence without estimating it, however few the splits and many the comparisons.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from skmtest._types import Floats

# This many directions put an adjusted p-value of 0.05 within 0.003.
_DIRECTIONS = 20_000
# Among thousands of candidates the pairs are so many that fewer directions must do.
_LEAST_DIRECTIONS, _MOST_COSINES = 2000, 10**9
# Differences below this share of the scores are rounding.
_ROUNDING = 1e-12


def corrected_tests(
    scores: Floats, reference: int, test_ratio: float, step: float
) -> tuple[Floats, ...]:
    """Each row's mean difference from row `reference`, its standard error, t and p-value.

    Scores that move in steps can differ by one amount on every split, by chance. Their spread is
    taken to be at least what one split's differing by one `step` would give.
    """
    n_splits = scores.shape[1]
    differences = scores - scores[reference]
    noise = _ROUNDING * np.maximum(np.abs(scores), np.abs(scores[reference])).max(axis=1)
    mean, spread = differences.mean(axis=1), differences.std(axis=1, ddof=1)
    mean[np.abs(mean) <= noise] = 0
    spread = np.where(spread > noise, spread, 0)
    spread[mean != 0] = np.maximum(spread[mean != 0], step / np.sqrt(n_splits))
    error = spread * np.sqrt(1 / n_splits + test_ratio)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(mean == 0, 0, mean / error)
    pvalue = 2 * special.stdtr(n_splits - 1, -np.abs(statistic))
    return mean, error, statistic, pvalue


def adjust_to_baseline(
    scores: Floats, reference: int, test_ratio: float, pvalues: Floats, rng: np.random.Generator
) -> Floats:
    """Step-down maximum-t adjusted p-values for the comparisons with a baseline fixed before."""
    vectors = _unit(_coordinates(scores - scores[reference], test_ratio))
    directions = _unit(rng.standard_normal((_DIRECTIONS, scores.shape[1])))
    needed = _cosines(pvalues, scores.shape[1])
    order = np.argsort(-pvalues, kind="stable")
    order = order[vectors[order].any(axis=1)]
    largest, adjusted = np.zeros(_DIRECTIONS), np.ones(pvalues.size)
    for remaining, row in enumerate(order, start=1):
        np.maximum(largest, np.abs(directions @ vectors[row]), out=largest)
        adjusted[row] = _bounded(
            np.sum(largest >= needed[row]), _DIRECTIONS, pvalues[row], remaining
        )
    adjusted[order[::-1]] = np.maximum.accumulate(adjusted[order[::-1]])
    return adjusted


def adjust_to_best(
    scores: Floats, test_ratio: float, pvalues: Floats, rng: np.random.Generator
) -> Floats:
    """Maximum-t adjusted p-values over all pairs, since any candidate might have come first."""
    distinct = np.unique(scores, axis=0)
    n_pairs = max(len(distinct) * (len(distinct) - 1) // 2, 1)
    n_directions = int(np.clip(_MOST_COSINES // n_pairs, _LEAST_DIRECTIONS, _DIRECTIONS))
    directions = _unit(rng.standard_normal((n_directions, scores.shape[1])))
    largest = np.zeros(n_directions)
    for row in range(1, len(distinct)):
        vectors = _unit(_coordinates(distinct[:row] - distinct[row], test_ratio))
        for first in range(0, row, 32):  # small blocks stay in cache
            cosines = np.abs(vectors[first : first + 32] @ directions.T)
            np.maximum(largest, cosines.max(axis=0), out=largest)
    below = np.sort(largest).searchsorted(_cosines(pvalues, scores.shape[1]))
    return _bounded(n_directions - below, n_directions, pvalues, n_pairs)


def _coordinates(differences: Floats, test_ratio: float) -> Floats:
    """Shrink each row's component along (1, ..., 1) to the scale of its other components."""
    mean = differences.mean(axis=1, keepdims=True)
    return differences - mean + mean / np.sqrt(1 + differences.shape[1] * test_ratio)


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _cosines(pvalues: Floats, n_splits: int) -> Floats:
    """The absolute cosine that a random direction passes with the chance `pvalues`."""
    return np.sqrt(1 - special.betaincinv((n_splits - 1) / 2, 0.5, pvalues))


def _bounded(hits: Any, n_directions: int, pvalues: Floats, n_tests: int) -> Floats:
    """A simulated chance, kept between the p-value itself and Bonferroni's bound."""
    return np.clip((hits + 1) / (n_directions + 1), pvalues, np.minimum(n_tests * pvalues, 1))
