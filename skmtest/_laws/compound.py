"""The compound Poisson law of the number of exceedances."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skmtest._laws.table import LawTable
from skmtest._types import Floats

# The recursion is rescaled when a term passes this, far from overflow.
_LARGE = 1e100
# Below this, 1 - cdf has lost too many digits, and the tail is summed instead.
_SMALL_TAIL = 1e-5
# The recursion costs k steps; past this k, a three-moment approximation is as good.
_EXACT_COUNTS = 512
# That approximation needs the count to be a sum of at least this many clusters.
_MANY_CLUSTERS = 20

# 100 levels a decade: a chord between two of them is within 3% of any tail in use.
FINE_LEVELS = np.r_[0, np.logspace(-20, 0, 2001)]


def compound_tail(
    mean_clusters: ArrayLike, probabilities: ArrayLike, k_max: int, *, faint: bool = True
) -> Floats:
    """P(N >= k) for k = 1 to `k_max`, equation (3.10), by Panjer's recursion.

    N sums a Poisson number of cluster sizes. Row i of the result has the mean
    `mean_clusters[i]` and the chances `probabilities[i]` of the sizes 1, 2, .... Without
    `faint`, tails are right to 1e-13 only, at a third of the cost.
    """
    means = np.atleast_1d(np.asarray(mean_clusters, dtype=float))
    chances = np.atleast_2d(np.asarray(probabilities, dtype=float))
    if chances.shape[1] > k_max:  # a cluster of k_max or more settles the matter alone
        chances = np.column_stack([chances[:, : k_max - 1], chances[:, k_max - 1 :].sum(axis=1)])
    largest = chances.shape[1]
    kernel = (means[:, None] * chances * np.arange(1, largest + 1)).T[::-1]

    mass = _panjer(kernel, means, k_max)
    tail = 1 - np.cumsum(mass, axis=0)
    small = tail[-1] < _SMALL_TAIL
    if faint and small.any():
        # Such a count lies well above the mean, where terms fall by a normal law or faster.
        further = 6 * largest + int(8 * np.sqrt(k_max * largest))
        mass = _panjer(kernel[:, small], means[small], k_max + further)
        tail[:, small] = np.cumsum(mass[::-1], axis=0)[::-1][1 : k_max + 1]
    return tail.T.clip(0, 1)


def _panjer(kernel: Floats, means: Floats, n_terms: int) -> Floats:
    """P(N = n) for n below `n_terms`, from n P(N = n) = sum_j mean j p_j P(N = n - j)."""
    mass = np.zeros((n_terms, means.size))
    mass[0] = 1
    log_scale = -means
    for n in range(1, n_terms):
        reach = min(n, len(kernel))
        mass[n] = np.einsum("ij,ij->j", kernel[-reach:], mass[n - reach : n]) / n
        large = mass[n] > _LARGE
        if large.any():
            mass[: n + 1, large] /= _LARGE
            log_scale = log_scale + large * np.log(_LARGE)
    with np.errstate(divide="ignore"):
        return np.exp(np.log(mass) + log_scale)


def exceedance_tail(table: LawTable, n_tests: int, levels: Floats, counts: ArrayLike) -> Floats:
    """P(at least `counts` of `n_tests` null p-values are at most `levels`), pair by pair."""
    wanted = np.broadcast_to(counts, levels.shape)
    k_max = int(min(wanted.max(), _EXACT_COUNTS))
    # A mean far above the count makes the tail 1 for every purpose.
    highest = min(100 * k_max / n_tests, levels.max())
    grid = FINE_LEVELS[: np.searchsorted(FINE_LEVELS, highest) + 2]
    grid = np.r_[
        grid[:-1][(grid[:-1] * n_tests > 1e-3) | (np.arange(grid.size - 1) % 20 == 0)], grid[-1]
    ]
    rates = table.shares_at(grid) / table.sizes
    index = rates.sum(axis=1)
    exact = compound_tail(
        n_tests * grid * index, rates / index[:, None], k_max, faint=np.ndim(counts) == 0
    )

    above = np.searchsorted(grid, levels).clip(1, grid.size - 1)
    part = (levels - grid[above - 1]) / (grid[above] - grid[above - 1])
    column = np.minimum(wanted, k_max) - 1
    tail = (1 - part) * exact[above - 1, column] + part * exact[above, column]
    tail[part > 1] = 1

    many = wanted > max(_EXACT_COUNTS, _MANY_CLUSTERS * (table.shares @ table.sizes).max())
    many &= levels > 0
    tail[many] = np.minimum(tail[many], _gamma_tail(table, n_tests, levels[many], wanted[many]))
    return tail


def _gamma_tail(table: LawTable, n_tests: int, levels: Floats, counts: Floats) -> Floats:
    """The tail of the shifted gamma law with the count's first three cumulants."""
    mean = n_tests * levels
    second, third = (table.moment(power, levels) for power in (1, 2))
    scale = third / (2 * second)
    shape = mean * second / scale**2
    return special.gammaincc(shape, np.maximum(shape + (counts - 0.5 - mean) / scale, 0))
