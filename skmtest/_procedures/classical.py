"""Adjusted p-values of the single-step, step-down and step-up methods.

Each function takes p-values without NaN along the last axis, and the size n of the family of which
they are the smallest. All but the two single-step methods need them in ascending order; i is the
rank. Every result is a new array, capped at 1.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Past this many terms, the expansion of the harmonic sum to 1/n^2 is exact in float64.
HARMONIC_TERMS = 10_000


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
