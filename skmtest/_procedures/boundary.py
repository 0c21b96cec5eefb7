"""P-values that lie exactly at a method's threshold.

p <= alpha / n and n p <= alpha can differ by rounding. The first is how the methods are defined,
and how statsmodels decides. So where an adjusted value is within rounding of alpha, the critical
values decide, and the adjusted value is moved to that side of alpha.

Each rule takes ascending p-values, the family's size and alpha, and returns how many it rejects.
The order of its operations is statsmodels', since another would round otherwise.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skmtest._procedures.classical import rank_shares, support_line, two_stage
from skmtest._types import Flags, Floats, Places

Rule = Callable[[Floats, int, float], int]

# Šidák's threshold by its textbook formula is off by up to this share, at half a billion tests.
_ROUNDING = 1e-6
# Past this many terms the harmonic sum is not worth its memory, and ln n + gamma + 1/2n serves.
_MOST_HARMONIC_TERMS = 10**7
# Below this, two p-values can be so close that statsmodels' density overflows.
_SMALLEST_FOR_DENSITY = 1e-290


def settle(
    rule: Rule | None,
    pvalues: Floats,
    adjusted: Floats,
    sizes: int | Places,
    alpha: float,
) -> Flags:
    """Return `adjusted <= alpha`, once `rule` has settled the doubtful values in place."""
    if rule is None or not 0 < alpha < 1:
        return adjusted <= alpha
    lowest, highest = alpha * (1 - _ROUNDING), alpha * (1 + _ROUNDING)
    reject = adjusted <= highest
    if not np.count_nonzero(adjusted[reject] > lowest):
        return reject
    doubtful = reject & (adjusted > lowest)
    each_size = np.broadcast_to(sizes, adjusted.shape[:-1])
    for row in map(tuple, np.argwhere(doubtful.any(axis=-1))):
        p, values, near = pvalues[row], adjusted[row], doubtful[row]
        ordered = np.sort(p[~np.isnan(p)])
        count = rule(ordered, int(each_size[row]), alpha)
        values[near] = np.where(
            p[near] <= (ordered[count - 1] if count else -1),
            np.minimum(values[near], alpha),
            np.maximum(values[near], np.nextafter(alpha, 1)),
        )
    return adjusted <= alpha


def bonferroni(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Each p against alpha / n."""
    return _step_up(ordered <= alpha / n_tests)


def sidak(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Each p against 1 - (1 - alpha)^(1/n)."""
    return _step_up(ordered <= _either_sidak_level(alpha, float(n_tests)))


def holm(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Down through alpha / (n - i + 1)."""
    return _step_down(ordered <= alpha / (n_tests - np.arange(ordered.size)))


def holm_sidak(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Down through 1 - (1 - alpha)^(1/(n - i + 1))."""
    left = float(n_tests) - np.arange(ordered.size, dtype=float)
    return _step_down(ordered <= _either_sidak_level(alpha, left))


def hochberg(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Up through alpha / (n - i + 1)."""
    return _step_up(ordered <= alpha / (n_tests - np.arange(ordered.size)))


def benjamini_hochberg(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Up through (i / n) alpha."""
    return _step_up(ordered <= rank_shares(ordered, n_tests) * alpha)


def benjamini_yekutieli(ordered: Floats, n_tests: int, alpha: float) -> int:
    """Up through (i / n) alpha / (1 + 1/2 + ... + 1/n)."""
    if n_tests <= _MOST_HARMONIC_TERMS:
        harmonic = np.sum(1.0 / np.arange(1, n_tests + 1))
    else:
        harmonic = np.log(n_tests) + np.euler_gamma + 0.5 / n_tests
    return _step_up(ordered <= rank_shares(ordered, n_tests) / harmonic * alpha)


def last_stage(
    ordered: Floats, n_tests: int, alpha: float, *, max_refits: int | None, inflate: bool
) -> int:
    """Benjamini-Hochberg at the level of a two-stage method's last stage."""
    level = two_stage(_padded(ordered, n_tests), alpha, max_refits, inflate=inflate)[1][-1]
    return benjamini_hochberg(ordered, n_tests, level)


def local_fdr(ordered: Floats, n_tests: int, alpha: float) -> int:
    """This method has no critical values, so statsmodels decides; a lone test is its own p."""
    from statsmodels.stats.multitest import local_fdr_correction  # slow to load

    family = _padded(ordered, n_tests)
    if n_tests == 1 or ordered[0] < _SMALLEST_FOR_DENSITY:
        return _step_up(support_line(family, n_tests) <= alpha)
    return _step_up(local_fdr_correction(family, is_sorted=True).lfdr[: ordered.size] <= alpha)


def _padded(ordered: Floats, n_tests: int) -> Floats:
    return np.concatenate([ordered, np.ones(n_tests - ordered.size)])


def _either_sidak_level(alpha: float, n_tests: Floats | float) -> Floats:
    """The larger of the textbook formula, which statsmodels uses, and its precise form.

    The margin allows for the last digits, in which NumPy's functions and Python's can differ.
    """
    precise = -np.expm1(np.log1p(-alpha) / n_tests) * (1 + 2 * np.finfo(float).eps)
    textbook = 1 - np.power(1.0 - alpha, 1.0 / n_tests)
    return np.maximum(np.where(n_tests == 1, alpha, precise), textbook)


def _step_down(passes: Flags) -> int:
    return passes.size if passes.all() else int(passes.argmin())


def _step_up(passes: Flags) -> int:
    return passes.size - int(passes[::-1].argmax()) if passes.any() else 0
