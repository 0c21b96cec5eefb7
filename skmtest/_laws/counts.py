"""The compound Poisson law of the number of exceedances, at one level and at the top k ranks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy  # its slow parts load on first use
from numpy.typing import ArrayLike, NDArray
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

Counts = NDArray[np.int_]

# Entries of the table of states, which may double with each rank: some seconds of work.
_MAX_ENTRIES = 500_000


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
    """The tail of the shifted gamma law with the count's first three cumulants.

    They are n p E[M^j] for j = 0, 1 and 2, at the level p.
    """
    mean = n_tests * levels
    second, third = (table.moment(power, levels) for power in (1, 2))
    scale = third / (2 * second)
    shape = mean * second / scale**2
    return special.gammaincc(shape, np.maximum(shape + (counts - 0.5 - mean) / scale, 0))


def all_ranks_pass(k: int, beta: float, reaches: list[Floats]) -> float:
    """P(N(i) >= i for i = 1 to k) in the limit, where N(i) has the mean i * beta.

    These are (2.7) and (3.11), exact for clusters whose members exceed as `LimitLaw.reaches` says.
    """
    if all(np.isclose(reach[0], reach[-1], rtol=1e-12, atol=0) for reach in reaches):
        return _with_independent_steps(k, beta, reaches)

    # A state lists what the levels still to be judged lack. A cluster adds at least as much to a
    # later level as to an earlier one, so only the running maximum matters.
    lacking, chances = np.arange(1, k + 1)[None], np.ones(1)
    for rank in range(1, k + 1):
        for reach in reaches:
            for mean, added in _arrivals(rank, k, reach):
                lacking, chances = _add_clusters(lacking, chances, beta * mean, added)
        passed = lacking[:, 0] == 0
        lacking, chances = lacking[passed, 1:], chances[passed]
    return float(min(chances.sum(), 1))


def _with_independent_steps(k: int, beta: float, reaches: list[Floats]) -> float:
    """(2.7), and (3.11) as printed: all members of a cluster exceed at one level."""

    def capped_sum(one: Floats, other: NDArray[np.number]) -> Floats:
        total = np.convolve(one, other)
        return np.r_[total[:k], total[k:].sum()]

    step = np.ones(1)
    for reach in reaches:
        counts = np.minimum(np.arange(k + 1) * reach.size, k)
        step = capped_sum(step, np.bincount(counts, _capped_poisson(beta * reach[0], k)))
    step, chances = np.trim_zeros(step, "b"), np.ones(1)
    for rank in range(1, k + 1):
        chances = capped_sum(np.pad(chances, (0, k + 1 - chances.size)), np.r_[step, 0])
        chances[:rank] = 0
    return float(min(chances.sum(), 1))


def _arrivals(rank: int, k: int, reach: Floats) -> Iterator[tuple[float, Counts]]:
    """The clusters that first show at level `rank`, split by what they add to levels rank to k."""
    limits = np.arange(rank, k + 1)[:, None] * (reach[:k] / reach[0])
    cuts = np.unique(np.r_[rank - 1, limits.clip(rank - 1, rank).ravel()])
    for middle, width in zip((cuts[:-1] + cuts[1:]) / 2, np.diff(cuts), strict=True):
        yield width * reach[0], (limits > middle).sum(axis=1)


def _add_clusters(
    lacking: Counts, chances: Floats, mean: float, added: Counts
) -> tuple[Counts, Floats]:
    """Add a Poisson number of like clusters to every state, and merge equal states."""
    enough = int(np.ceil(lacking / added).max(initial=0))
    if enough == 0:
        return lacking, chances
    numbers = np.arange(enough + 1)[:, None, None]
    states = np.maximum.accumulate(np.maximum(lacking - numbers * added, 0), axis=2)
    states = states.reshape(-1, added.size)
    # Neighbouring entries differ by 0 or 1, so the first entry and a bit each name a state.
    keys = np.column_stack([states[:, 0], np.packbits(np.diff(states) > 0, axis=1)])
    order = np.lexsort(keys.T)
    first = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    if first.size * added.size > _MAX_ENTRIES:
        raise ValueError(
            "k is too large for an exact answer with unequal weights. The result for a smaller k "
            "is an upper bound."
        )
    joint = np.outer(_capped_poisson(mean, enough), chances).ravel()
    return states[order[first]], np.add.reduceat(joint[order], first)


def _capped_poisson(mean: float, cap: int) -> Floats:
    """The law of min(Q, cap) for a Poisson Q."""
    return np.r_[scipy.stats.poisson.pmf(np.arange(cap), mean), special.gammainc(cap, mean)]
