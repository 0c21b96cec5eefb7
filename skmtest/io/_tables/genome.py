"""Genome order, which depends on the tests alone and never on the order of the rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skmtest._types import Floats, Integers

# What tools write for an unknown position.
_POSITION_CODES = (-1, -9, -99, -999)


def blank_unknown(positions: Floats, chrom: Integers, *, base_pairs: bool) -> None:
    """Put NaN in place of the codes for an unknown position, in one family."""
    negative = positions < 0
    values = np.unique(positions[negative])
    if base_pairs or (values.size == 1 and values[0] in _POSITION_CODES):
        positions[negative] = np.nan
    # PLINK writes 0 for unknown. A single 0 on a chromosome is the start of a count.
    zeros = np.flatnonzero(positions == 0)
    _, group, counts = np.unique(chrom[zeros], return_inverse=True, return_counts=True)
    positions[zeros[counts[group] > 1]] = np.nan


def genome_order(packed: Floats, chrom: Integers, positions: Floats | None) -> NDArray[np.intp]:
    """Return the order of one family's tests, with the placed ones first.

    Tests at one position, and the unplaced ones of a chromosome, are shuffled. Left in order of
    their p-values they would look dependent, and in the file's order the result would hang on it.
    """
    within = np.arange(packed.size, dtype=float) if positions is None else positions
    unplaced = (chrom < 0) | np.isnan(within)
    if unplaced.any():
        within = np.where(unplaced, 0.0, within)
    block = chrom.astype(np.int32)
    block[unplaced] += int(chrom.max()) + 2
    block = block.astype(np.min_scalar_type(block.max()))  # small integers sort in linear time

    rises = block[1:] > block[:-1]
    rises |= (block[1:] == block[:-1]) & (within[1:] >= within[:-1])
    if rises.all():
        order = np.arange(packed.size)
    else:
        order = np.argsort(within)
        order = order[np.argsort(block[order], stable=True)]
        block, within = block[order], within[order]

    follows = np.r_[False, (block[1:] == block[:-1]) & (within[1:] == within[:-1])]
    tied = np.flatnonzero(follows | np.r_[follows[1:], False])
    tie = np.cumsum(~follows[tied])
    by_p = order[tied][np.lexsort((packed[order[tied]], tie))]
    order[tied] = by_p[np.lexsort((np.random.default_rng(0).random(tied.size), tie))]
    return order
