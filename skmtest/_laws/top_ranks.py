"""P(N(i) >= i for i = 1 to k) in the limit, where N(i) has the mean i * beta: (2.7) and (3.11)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from skmtest._types import Floats

Counts = NDArray[np.int_]

# Entries of the table of states, which may double with each rank: some seconds of work.
_MAX_ENTRIES = 500_000


def all_ranks_pass(k: int, beta: float, reaches: list[Floats]) -> float:
    """The exact chance, for clusters whose members exceed as `LimitLaw.reaches` says."""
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
    return np.r_[stats.poisson.pmf(np.arange(cap), mean), special.gammainc(cap, mean)]
