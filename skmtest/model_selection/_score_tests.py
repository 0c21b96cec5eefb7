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
import pandas as pd
from scipy import special

from skmtest._core.options import generator
from skmtest._core.runtime import warn
from skmtest._types import Floats, Places
from skmtest.exceptions import SkmtestWarning

# This many directions put an adjusted p-value of 0.05 within 0.003.
_DIRECTIONS = 20_000
# Among thousands of candidates the pairs are so many that fewer directions must do.
_LEAST_DIRECTIONS, _MOST_COSINES = 2000, 10**9
# Differences below this share of the scores are rounding.
_ROUNDING = 1e-12


def compare_scores(
    names: list[Any],
    scores: Floats,
    baseline: int | None,
    ratio: float,
    step: float,
    alpha: float,
    seed: Any,
) -> pd.DataFrame:
    """The table of `compare_estimators`, from a row of scores for each candidate."""
    usable = np.isfinite(scores).min(axis=1)
    if scores.shape[1] < 2 or usable.sum() < 2:
        raise ValueError(
            "A comparison needs two or more splits, and two or more candidates with a finite score "
            f"on each; got {scores.shape[1]} and {usable.sum()}."
        )
    if baseline is not None and not usable[baseline]:
        raise ValueError(f"The baseline {names[baseline]!r} has no finite score on some split.")
    if not usable.all():
        warn(
            f"{np.sum(~usable)} candidate(s) lack a finite score on some split and are not tested, "
            f"first {names[usable.argmin()]!r}.",
            SkmtestWarning,
        )
    scores, rng = scores[usable], generator(seed)
    means = scores.mean(axis=1)
    reference = int(means.argmax() if baseline is None else usable[:baseline].sum())
    difference, error, statistic, pvalue = _corrected_tests(scores, reference, ratio, step)
    if (steady := np.flatnonzero(usable)[np.isinf(statistic)]).size:
        warn(
            f"{steady.size} candidate(s) differ from the reference by the same amount on every "
            f"split, first {names[steady[0]]!r}, and so get a p-value of 0. With few splits and a "
            "score that takes few values, that can be chance: use more splits or, for accuracy, "
            "pass the search or the estimators together with X and y.",
            SkmtestWarning,
        )
    if baseline is None:
        adjusted = _adjust_to_best(scores, ratio, pvalue, rng)
    else:
        adjusted = _adjust_to_baseline(scores, reference, ratio, pvalue, rng)
    columns = {
        "mean_score": means,
        "difference": difference,
        "std_error": error,
        "statistic": statistic,
        "pvalue": pvalue,
        "pvalue_adjusted": adjusted,
    }
    places = np.flatnonzero(usable)
    table = pd.DataFrame(columns, index=places).reindex(range(len(names)))
    table.insert(0, "estimator", names)
    return table.assign(
        reject=table["pvalue_adjusted"] <= alpha, is_reference=table.index == places[reference]
    )


def _corrected_tests(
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


def _adjust_to_baseline(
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


def _adjust_to_best(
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


def _bounded(hits: Places, n_directions: int, pvalues: Floats, n_tests: int) -> Floats:
    """A simulated chance, kept between the p-value itself and Bonferroni's bound."""
    return np.clip((hits + 1) / (n_directions + 1), pvalues, np.minimum(n_tests * pvalues, 1))
