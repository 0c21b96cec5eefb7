"""Adjusted p-values of the single-step, step-down and step-up methods.

Each function takes p-values without NaN along the last axis, and the size n of the family of which
they are the smallest. All but the two single-step methods need them in ascending order; i is the
rank. Every result is a new array, capped at 1.
"""

from __future__ import annotations

import numpy as np
import scipy  # loads scipy.optimize on first use, which most methods never need

from skmtest._types import Floats, Places

# Past this many terms, the expansion of the harmonic sum to 1/n^2 is exact in float64.
HARMONIC_TERMS = 10_000

# A power of two scales exactly; this one keeps slopes between subnormal p-values from underflow.
UNDERFLOW_GUARD = 2.0**200


def bonferroni(pvalues: Floats, n_tests: int) -> Floats:
    """Return n p."""
    return _cap(pvalues * float(n_tests))


def sidak(pvalues: Floats, n_tests: int) -> Floats:
    """Return 1 - (1 - p)^n."""
    return pvalues.copy() if n_tests == 1 else chance_of_any(pvalues, float(n_tests))


def holm(ordered: Floats, n_tests: int) -> Floats:
    """Step down through (n - i + 1) p."""
    return _step_down(ordered * _tests_left(ordered, n_tests))


def holm_sidak(ordered: Floats, n_tests: int) -> Floats:
    """Step down through 1 - (1 - p)^(n - i + 1)."""
    bounds = chance_of_any(ordered, _tests_left(ordered, n_tests))
    if ordered.shape[-1] == n_tests:
        # The last exponent is 1, and the trip through logarithms could lift p = alpha above alpha.
        bounds[..., -1] = ordered[..., -1]
    return np.maximum.accumulate(bounds, axis=-1, out=bounds)


def hochberg(ordered: Floats, n_tests: int) -> Floats:
    """Step up through (n - i + 1) p."""
    return _step_up(ordered * _tests_left(ordered, n_tests))


def benjamini_hochberg(ordered: Floats, n_tests: int) -> Floats:
    """Step up through p / (i / n)."""
    shares = rank_shares(ordered, n_tests)
    return _step_up(ordered / shares)


def benjamini_yekutieli(ordered: Floats, n_tests: int) -> Floats:
    """Step up through (1 + 1/2 + ... + 1/n) p / (i / n)."""
    shares = rank_shares(ordered, n_tests)
    shares /= _harmonic_sum(n_tests)
    return _step_up(ordered / shares)


def gavrilov_benjamini_sarkar(ordered: Floats, n_tests: int) -> Floats:
    """Step down through (n - i + 1) p / (i (1 - p)).

    This is the level at which p meets its critical value i alpha / (n + 1 - i (1 - alpha)).
    """
    bounds = _tests_left(ordered, n_tests) / _ranks(ordered) * ordered
    with np.errstate(divide="ignore"):
        bounds /= 1.0 - ordered
    return _step_down(bounds)


def chance_of_any(pvalues: Floats, n_tries: Floats | float) -> Floats:
    """Return 1 - (1 - p)^n_tries, to full precision however small p is."""
    result = np.negative(pvalues)
    with np.errstate(divide="ignore"):
        np.log1p(result, out=result)
    result *= n_tries
    np.expm1(result, out=result)
    return np.negative(result, out=result)


def rank_shares(ordered: Floats, n_tests: int) -> Floats:
    """Return i / n."""
    shares = _ranks(ordered)
    shares /= float(n_tests)
    return shares


def _ranks(ordered: Floats) -> Floats:
    return np.arange(1.0, ordered.shape[-1] + 1.0)


def _tests_left(ordered: Floats, n_tests: int) -> Floats:
    return np.arange(float(n_tests), float(n_tests - ordered.shape[-1]), -1.0)


def _harmonic_sum(n_terms: int) -> float:
    if n_terms <= HARMONIC_TERMS:
        return float((1.0 / np.arange(1.0, n_terms + 1.0)).sum())
    return float(np.log(n_terms) + np.euler_gamma + 1 / (2 * n_terms) - 1 / (12 * n_terms**2))


def _step_down(bounds: Floats) -> Floats:
    return _cap(np.maximum.accumulate(bounds, axis=-1, out=bounds))


def _step_up(bounds: Floats) -> Floats:
    backwards = bounds[..., ::-1]
    np.minimum.accumulate(backwards, axis=-1, out=backwards)
    return _cap(bounds)


def _cap(values: Floats) -> Floats:
    return np.minimum(values, 1.0, out=values)


def hommel(ordered: Floats, n_tests: int) -> Floats:
    """Return the adjusted p-values of closed testing with Simes' test, for an ascending vector.

    Let s_x be Simes' p-value of the family without its x smallest members:
    s_x = (n - x) min over j > x of p_j / (j - x). The adjusted value of p is the maximum over x of
    min((n - x) p, s_x). The first term falls with x and the second rises, so the maximum is where
    they cross. Members of the family beyond `ordered` count as p-values of 1.
    """
    scaled = ordered * UNDERFLOW_GUARD
    dropped = np.arange(ordered.size)
    touched = _tangent_ranks(scaled, dropped)
    heights, spans = scaled[touched - 1], touched - dropped
    sizes = float(n_tests) - dropped

    crossing = np.maximum.accumulate(heights / spans).searchsorted(scaled)
    simes = np.zeros(ordered.size + 1)  # s_x is at x + 1
    np.maximum.accumulate(sizes * heights / spans, out=simes[1:])
    adjusted = np.maximum(sizes[crossing] * scaled, simes[crossing])
    adjusted /= UNDERFLOW_GUARD
    # No Simes p-value exceeds the family's largest member, though (n p) / n can by rounding.
    return np.minimum(adjusted, ordered[-1] if ordered.size == n_tests else 1.0, out=adjusted)


def _tangent_ranks(ordered: Floats, origins: Places) -> Places:
    """Return, for each x of `origins`, the rank j > x that minimises p_j / (j - x).

    There a line from (x, 0) touches the lower hull of the points (j, p_j). It moves on from one
    corner to the next when x passes the place where the edge between them, extended, meets zero.
    """
    corners = convex_minorant(ordered)[1][1:]
    heights = ordered[corners - 1]
    feet = corners[:-1] - heights[:-1] / np.diff(heights) * np.diff(corners)
    return corners[np.maximum.accumulate(feet).searchsorted(origins, side="right")]


def two_stage(
    ordered: Floats, alpha: float, max_refits: int | None, *, inflate: bool
) -> tuple[Floats, list[float]]:
    """Return the adjusted values of an ascending vector, and the level of each stage.

    The first stage is BH at a = alpha, or with `inflate` at a = alpha / (1 + alpha), which is
    Definition 6 of Benjamini, Krieger and Yekutieli (2006). Each later stage is BH at a n / m0,
    where m0 is the number of tests that the stage before did not reject; that level may exceed 1.
    Stages end after `max_refits` later ones (None for no limit), when one adds no rejection, or
    when none is left to add. The adjusted values are BH's times alpha over the last level.
    """
    n_tests = ordered.size
    inflation = 1.0 + alpha if inflate else 1.0
    levels = [alpha / inflation]
    if n_tests == 0:
        return np.empty(0), levels

    shares = rank_shares(ordered, n_tests)
    n_nulls = n_tests
    while max_refits is None or len(levels) <= max_refits:
        n_left = n_tests - _n_rejected(ordered, shares, levels[-1])
        if n_left in (0, n_nulls):
            break
        n_nulls = n_left
        levels.append(levels[0] * n_tests / n_nulls)

    adjusted = benjamini_hochberg(ordered, n_tests)
    adjusted *= n_nulls / n_tests
    adjusted *= inflation
    return np.minimum(adjusted, 1.0, out=adjusted), levels


def _n_rejected(ordered: Floats, shares: Floats, level: float) -> int:
    """Return the largest rank i with p_i <= level i / n, or 0."""
    reach = ordered.searchsorted(level, side="right")
    passed = (ordered[:reach] <= shares[:reach] * level).nonzero()[0]
    return int(passed[-1]) + 1 if passed.size else 0


def convex_minorant(ordered: Floats) -> tuple[Floats, Places]:
    """Return the greatest convex minorant of the points (i, p_i), with p_0 = 0.

    The results are its slope on the left of each rank from 1 on, and the ranks of its corners from
    0 on. The slopes are the isotonic regression of the gaps between p-values: linear time.
    """
    gaps = ordered.copy()
    gaps[1:] -= ordered[:-1]
    fit = scipy.optimize.isotonic_regression(gaps)
    return fit.x, fit.blocks


def support_line(ordered: Floats, n_tests: int) -> Floats:
    """Return 1 / f(p), capped at 1, where f is Grenander's estimate of the p-values' density."""
    slopes, _ = convex_minorant(ordered * UNDERFLOW_GUARD)
    return np.minimum(slopes * (n_tests / UNDERFLOW_GUARD), 1.0)


def grenander_rates(ordered: Floats, null_proportion: float) -> tuple[Floats, Floats]:
    """Return the tail FDR pi_0 p / F(p) and the local FDR pi_0 / f(p), capped at 1.

    F is the least concave majorant of the empirical distribution function, and f its slope on the
    left. F is the minorant with its axes exchanged; taken that way round, a tie or a p of 0 is a
    gap of zero instead of an infinite density.
    """
    if ordered.size == 0:
        return np.empty(0), np.empty(0)
    scaled = ordered * UNDERFLOW_GUARD
    slopes, corners = convex_minorant(scaled)
    # The origin is no corner of F where some p-values are 0: there F starts with a jump.
    corners = corners[1:] if ordered[0] == 0 else corners
    counts = np.interp(scaled, np.where(corners > 0, scaled[corners - 1], 0.0), corners)
    factor = null_proportion * ordered.size / UNDERFLOW_GUARD
    return np.minimum(factor * (scaled / counts), 1.0), np.minimum(factor * slopes, 1.0)
