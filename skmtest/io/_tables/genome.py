"""Genome order, which depends on the tests alone and never on the order of the rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skmtest.io._tables.numbers import MISSING, Floats, Integers

_UNKNOWN = MISSING | {"-9", "-1", "un", "unk", "unknown", "unplaced", "?"}
# In the order of PLINK's codes 23 to 26, so that a study sorts alike in either spelling.
_LETTERED = ("X", "Y", "XY", "MT")
# What tools write for an unknown position.
_POSITION_CODES = (-1, -9, -99, -999)


def sort_chromosomes(labels: Sequence[str]) -> tuple[list[str], Integers]:
    """Return the distinct chromosomes in order, and each label's place in them or -1."""
    plain = [_plain(label) for label in labels]
    names = sorted({name for name in plain if name is not None}, key=_natural)
    places = {name: place for place, name in enumerate(names)}
    codes = [-1 if name is None else places[name] for name in plain]
    return names, np.array(codes, dtype=np.min_scalar_type(-len(names) - 1))


def blank_unknown(positions: Floats, chrom: Integers, *, base_pairs: bool) -> None:
    """Put NaN in place of the codes for an unknown position."""
    negative = positions < 0
    values = np.unique(positions[negative])
    if base_pairs or (values.size == 1 and values[0] in _POSITION_CODES):
        positions[negative] = np.nan
    # PLINK writes 0 for unknown. A single 0 on a chromosome is the start of a count.
    zeros = np.flatnonzero(positions == 0)
    _, group, counts = np.unique(chrom[zeros], return_inverse=True, return_counts=True)
    positions[zeros[counts[group] > 1]] = np.nan


def genome_order(
    packed: Floats, chrom: Integers, positions: Floats | None
) -> tuple[NDArray[np.intp], int]:
    """Return the order of the tests, with the placed ones first, and how many those are.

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
    return order, packed.size - int(np.count_nonzero(unplaced))


def _plain(label: str) -> str | None:
    """One spelling for chr1, Chr01, 1 and 1.0, and one for M, MT and chrM."""
    name = re.sub(r"^(chromosome|chrom|chr)[ _]?(?=.)", "", label, flags=re.IGNORECASE)
    if number := re.fullmatch(r"(-?)0*([0-9]+)([.,]0*)?", name):
        name = number[1] + number[2]
    if name.lower() in _UNKNOWN:
        return None
    if name.upper() in ("M", *_LETTERED, "W", "Z"):
        return "MT" if name.upper() == "M" else name.upper()
    return name


def _natural(name: str) -> tuple[int, list[tuple[int, str]]]:
    rank = 0 if name[0].isdecimal() else 1 + (*_LETTERED, name).index(name)
    parts = re.split("([0-9]+)", name)
    return rank, [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)]
