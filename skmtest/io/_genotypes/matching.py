"""Which variant of a reference panel each test is."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.runtime import warn
from skmtest._types import Flags, Floats, Items, Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io._chromosomes import code_chromosomes, find_chromosomes
from skmtest.io._genotypes.matrix import Genotypes, rising_distinct

# A column of a table of tests, or None where the table lacks it.
Column: TypeAlias = pd.Series | pd.Categorical | Items | None
Keys = NDArray[np.int64]

# A place is its chromosome's code times this, plus its position. No chromosome is so long.
_CHROMOSOME_SPAN = 2**40
# More variants than this at one place, or under one name, show a placeholder and not a site.
_MOST_CANDIDATES = 64
# Of the matches that the sparser side allows, fewer than this share is almost nothing, and
# fewer than the next is suspect. Two unrelated, sparse sets of 1000 Genomes variants shared 4%.
_LEAST_SHARE, _SUSPECT_SHARE = 0.02, 0.1
# The same for a table without positions, of which the panel may cover only a small part.
_LEAST_SHARE_OF_NAMES = 0.001
# Positions moved by this much match only by chance. A prime misses any grid of round numbers.
_CHANCE_SHIFT = 10_007
_BASES = re.compile("[ACGT]+")
_OTHER_STRAND = str.maketrans("ACGT", "TGCA")


@dataclass(frozen=True, eq=False)
class Matches:
    """For each test, its column of the panel or -1, and where the panel puts that column."""

    columns: Places
    chrom: pd.Categorical
    position: Floats
    by_name: bool  # whether names took the place of positions

    @property
    def matched(self) -> Flags:
        return self.columns >= 0

    @property
    def share(self) -> float:
        return float(self.matched.mean())

    def summary(self) -> str:
        """One line that gives the share matched."""
        found, total = int(self.matched.sum()), self.columns.size
        # Rounded down, so that 100% means all.
        percent = 1000 * found // total / 10
        return (
            f"Panel: {found:,} of {total:,} tests matched ({percent:g}%), by "
            f"{'name' if self.by_name else 'position'}"
            + ("; the others count in full" if found < total else "")
        )


def match_variants(
    panel: Genotypes,
    *,
    chrom: Column = None,
    position: Column = None,
    name: Column = None,
    allele1: Column = None,
    allele2: Column = None,
    family: Column = None,
) -> Matches:
    """Find the tests in a panel. Each argument is None, or has a value for each test.

    Positions decide, and names serve the tests without one. Names decide where they match over
    twice as many tests, as between two genome builds. No column serves two tests of a family.
    """
    if position is None and name is None:
        raise ValueError(
            "The tests have neither positions nor names, so they cannot be found in the panel. "
            "Add the chromosome and position of each variant, or its name."
        )
    n_tests = next(len(column) for column in (position, name) if column is not None)
    positions = _floats(position, n_tests)
    codes, has_chrom = _panel_chromosomes(chrom, positions, panel)
    is_placed = has_chrom & np.isfinite(positions)
    places = _places(codes, positions)
    known = np.where(panel.groups < len(panel.chromosomes), panel.groups, -1)
    panel_places = _places(known, panel.positions)
    pairing = _Pairing(panel, n_tests, name, allele1, allele2, family)

    columns = pairing.choose(*_equal_keys(places, panel_places))
    possible, by_chance = _room(places, panel_places)
    by_name = False
    if name is not None and (not is_placed.all() or 2 * _distinct(columns) <= possible):
        tests, candidates = _equal_keys(pairing.names, pairing.panel_names)
        fits = ~has_chrom[tests] | (known[candidates] < 0) | (codes[tests] == known[candidates])
        tests, candidates = tests[fits], candidates[fits]
        named = pairing.choose(tests, candidates)
        by_name = not is_placed.any() or _distinct(named[is_placed]) > 2 * _distinct(columns)
        lacks = ~is_placed[tests]
        columns = named if by_name else pairing.choose(tests[lacks], candidates[lacks], columns)

    if is_placed.any():
        least = min(_LEAST_SHARE * possible + 2 * by_chance, possible / 2)
    else:
        least = _LEAST_SHARE_OF_NAMES * min(_distinct(pairing.names), panel.shape[1])
    if _distinct(columns) < max(least, 1):
        raise ValueError(_mismatch(panel, columns, places, panel_places, is_placed, name))
    if (n_found := _distinct(columns)) < _SUSPECT_SHARE * possible:
        warn(
            f"The panel has only {n_found:,} of the tests' variants, where {possible:,} could "
            "match, so it gives little gain. Check that both are in one genome build, or use a "
            "denser panel.",
            SkmtestWarning,
        )
    found = columns >= 0
    panel_chrom = pd.Categorical.from_codes(np.where(found, known[columns], -1), panel.chromosomes)
    return Matches(columns, panel_chrom, np.where(found, panel.positions[columns], np.nan), by_name)


class _Pairing:
    """Chooses among the pairs of a test and a column that share a place or a name."""

    def __init__(
        self,
        panel: Genotypes,
        n_tests: int,
        name: Column,
        allele1: Column,
        allele2: Column,
        family: Column,
    ) -> None:
        self._n_tests, self._n_columns = n_tests, panel.shape[1]
        self._family = np.zeros(n_tests, int) if family is None else pd.factorize(_cells(family))[0]
        variants = panel.variants
        (self.names, self.panel_names), _ = _shared_codes(n_tests, name, variants["name"])
        codes, alleles = _shared_codes(
            n_tests, allele1, allele2, variants["counted_allele"], variants["other_allele"]
        )
        # Codes such as 0, I and D, or 1 and 2, say nothing that could be compared.
        bases = [text if _BASES.fullmatch(text) else None for text in map(str.upper, alleles)]
        flipped = [text and text.translate(_OTHER_STRAND)[::-1] for text in bases]
        numbers = pd.factorize(np.array([*bases, None, *flipped, None], object))[0].reshape(2, -1)
        self._alleles = numbers[:, np.array(codes[:2])]  # strand, allele, test
        self._panel_alleles = numbers[0, np.array(codes[2:])]
        lengths = np.array([*map(len, alleles), 0])
        self._is_indel = lengths[codes[2]] != lengths[codes[3]]

    def choose(self, tests: Places, candidates: Places, start: Places | None = None) -> Places:
        """Give tests their columns, from the best evidence down. A doubtful test gets none."""
        ours, theirs = self._alleles[:, :, tests], self._panel_alleles[:, candidates]
        is_complete = (ours[0] >= 0).all(axis=0) & (theirs >= 0).all(axis=0)
        same, flipped = (_agree(strand, theirs) | _agree(strand[::-1], theirs) for strand in ours)
        same_name = (self.names[tests] == self.panel_names[candidates]) & (self.names[tests] >= 0)
        # With both alleles equal, several candidates are copies of one variant, and any will do;
        # but an insertion and a deletion can have the same two alleles.
        is_certain = is_complete & ~self._is_indel[candidates]
        steps = [
            (is_complete & same & same_name, True),
            (is_certain & same, True),
            (is_certain & flipped, True),
            (is_complete & same, False),
            ((same | flipped) & same_name, False),
            (same, False),
            (same | flipped, False),
        ]
        columns = np.full(self._n_tests, -1) if start is None else start.copy()
        slots = self._family[tests] * self._n_columns + candidates
        slot_codes, distinct_slots = pd.factorize(slots)
        taken = np.isin(distinct_slots, (self._family * self._n_columns + columns)[columns >= 0])
        for fits, are_copies in steps:
            keep: Any = "first" if are_copies else False
            while True:
                free = np.flatnonzero(fits & (columns[tests] < 0) & ~taken[slot_codes])
                rivals = [pd.Index(side[free]).duplicated(keep) for side in (tests, slot_codes)]
                chosen = free[~(rivals[0] | rivals[1])]
                if not chosen.size:
                    break
                columns[tests[chosen]] = candidates[chosen]
                taken[slot_codes[chosen]] = True
        return columns


def _agree(ours: Places, theirs: Places) -> Flags:
    """Whether two pairs of alleles are equal wherever both are known."""
    return ((ours == theirs) | (ours < 0) | (theirs < 0)).all(axis=0)


def _cells(values: Column) -> pd.Series:
    return pd.Series(values, copy=False).reset_index(drop=True)


def _floats(values: Column, size: int) -> Floats:
    if values is None:
        return np.full(size, np.nan)
    return _cells(values).to_numpy(dtype=float, na_value=np.nan)


def _shared_codes(n_tests: int, *columns: Column) -> tuple[list[Keys], pd.Index]:
    """Number the texts of several columns alike, with -1 for a missing one or a column of None."""
    cells = [
        _cells(pd.array([None], "string[pyarrow]").repeat(n_tests) if column is None else column)
        for column in columns
    ]
    codes, texts = pd.factorize(pd.concat([part.astype("string[pyarrow]") for part in cells]))
    return np.split(codes, np.cumsum([len(part) for part in cells[:-1]])), texts


def _panel_chromosomes(chrom: Column, positions: Floats, panel: Genotypes) -> tuple[Keys, Flags]:
    """Each test's chromosome as the panel's code or -1, and whether the test has one."""
    n_tests = positions.size
    labels, codes = code_chromosomes(
        np.full(n_tests, np.nan) if chrom is None else chrom, positions
    )
    if not labels and len(panel.chromosomes) == 1:
        return np.zeros(n_tests, np.int64), np.ones(n_tests, bool)
    return np.append(find_chromosomes(labels, panel.chromosomes), -1)[codes], codes >= 0


def _places(chrom: Items, positions: Floats) -> Keys:
    is_known = (chrom >= 0) & (positions > 0) & (positions < _CHROMOSOME_SPAN)
    whole = np.where(is_known, positions, 0).astype(np.int64)
    return np.where(
        is_known & (whole == positions), chrom.astype(np.int64) * _CHROMOSOME_SPAN + whole, -1
    )


def _equal_keys(ours: Keys, theirs: Keys) -> tuple[Places, Places]:
    """Every pair of a test and a column with the same key. A negative key is unknown."""
    order = np.argsort(theirs, stable=True)
    rising = theirs[order]
    first = np.searchsorted(rising, ours)
    counts = np.searchsorted(rising, ours, "right") - first
    counts[(ours < 0) | (counts > _MOST_CANDIDATES)] = 0
    tests = np.repeat(np.arange(ours.size), counts)
    within = np.arange(tests.size) - (np.cumsum(counts) - counts)[tests]
    return tests, order[first[tests] + within]


def _distinct(keys: Keys) -> int:
    return rising_distinct(keys).size


def _room(places: Keys, panel_places: Keys) -> tuple[int, int]:
    """How many places could match where both sides have variants, and how many do by chance."""
    ours, theirs = rising_distinct(places), rising_distinct(panel_places)
    possible = 0
    for code in pd.unique(ours // _CHROMOSOME_SPAN):
        ends = np.array([code, code + 1]) * _CHROMOSOME_SPAN
        sides = [side[slice(*np.searchsorted(side, ends))] for side in (ours, theirs)]
        if sides[1].size:
            low, high = max(side[0] for side in sides), min(side[-1] for side in sides)
            possible += min(int(((side >= low) & (side <= high)).sum()) for side in sides)
    return possible, int(np.isin(ours + _CHANCE_SHIFT, theirs, assume_unique=True).sum())


def _mismatch(
    panel: Genotypes,
    columns: Places,
    places: Keys,
    panel_places: Keys,
    is_placed: Flags,
    name: Column,
) -> str:
    found = int(np.count_nonzero(columns >= 0))
    start = (
        f"{f'Only {found:,}' if found else 'None'} of the {columns.size:,} tests are in the panel"
    )
    if not is_placed.any():
        names = [] if name is None else _cells(name).dropna()[:1]
        ours = "".join(f" (the table has {text!r})" for text in names)
        return (
            f"{start}, by name: the panel has names like {panel.variants['name'][0]!r}{ours}. Add "
            "each test's chromosome and position, in the panel's genome build."
        )
    if (places < 0).all():
        shown = ", ".join(panel.chromosomes[:5]) + ", ..." * (len(panel.chromosomes) > 5)
        return (
            f"{start}, whose chromosomes ({shown or 'none known'}) are not theirs. Use a panel "
            "that covers the tests, in their genome build and with their names for chromosomes."
        )
    n_placed_alike = int(np.isin(places[places >= 0], panel_places).sum())
    if n_placed_alike > 2 * found:
        start += f", and {n_placed_alike - found:,} more are at its positions with other alleles"
    return (
        f"{start}. The two are probably in different genome builds, such as GRCh37 and GRCh38. "
        "Use a panel in the table's build, lift one of them over, or give both the same names for "
        "the variants."
    )
