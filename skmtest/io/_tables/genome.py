"""Genome order, which depends on the tests alone and never on the order of the rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skmtest.io._tables.numbers import MISSING, Floats, Integers

# PLINK and most assemblies put what they cannot place on chromosome 0.
_UNKNOWN = MISSING | {"0", "-9", "-1", "un", "unk", "unknown", "unplaced", "?"}
# In the order of PLINK's codes 23 to 26, so that a study sorts alike in either spelling.
_LETTERED = ("X", "Y", "XY", "MT")
# Yeast, worms and sticklebacks number their chromosomes so; none has forty.
_ROMAN = re.compile(r"(?:group|lg)?[ _]?(?=.)(X{0,3})(IX|IV|V?I{0,3})", re.IGNORECASE)
_ROMAN_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
# What tools write for an unknown position.
_POSITION_CODES = (-1, -9, -99, -999)


def sort_chromosomes(labels: Sequence[str]) -> tuple[list[str], Integers]:
    """Return the distinct chromosomes in order, and each label's place in them or -1."""
    plain = [_plain(label) for label in labels]
    known = {name for name in plain if name is not None}
    # X is ten only among other numerals.
    is_roman = any(_ROMAN.fullmatch(name) for name in known - {"X"})
    names = sorted(known, key=lambda name: (_rank(_arabic(name) if is_roman else name), name))
    places = {name: place for place, name in enumerate(names)}
    codes = [-1 if name is None else places[name] for name in plain]
    return names, np.array(codes, dtype=np.min_scalar_type(-len(names) - 1))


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


def natural_key(name: str) -> list[tuple[int, str]]:
    """A key that sorts s9 before s10."""
    parts = re.split("([0-9]+)", name)
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)]


def _rank(name: str) -> tuple[int, list[tuple[int, str]]]:
    return 0 if name[0].isdecimal() else 1 + (*_LETTERED, name).index(name), natural_key(name)


def _arabic(name: str) -> str:
    numeral = _ROMAN.fullmatch(name)
    return str(10 * len(numeral[1]) + _ROMAN_UNITS.index(numeral[2].upper())) if numeral else name
