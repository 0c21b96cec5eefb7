"""Warnings about a table's families: the same for every method, and once for all families."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from skmtest._core.screening import looks_sorted, looks_truncated
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import DiscreteInputWarning, SortedInputWarning, TruncatedInputWarning
from skmtest.io._tables.numbers import unpack_pvalues
from skmtest.io._tables.scan import Scan

# Among thousands of smaller families, some look sorted or cut by chance; they are judged together.
_LEAST_TESTS_ALONE = 100

_CUT = (
    "The table looks cut to its top rows: the largest of {:,} p-values is {:.3g}. No gain is taken "
    "from dependence, and if tests are missing, the adjusted values are too small. Pass the whole "
    "table, or give the family's size with --n-tests and --method holm or fdr_bh."
)
_SORTED = (
    "The table looks sorted by significance, whole or in parts, and has no positions, so no gain "
    "is taken from dependence, and each rejected test is a cluster of its own. If the tests have a "
    "natural order, restore it or name its column with --pos-column."
)


@dataclass
class FamilyWarnings:
    """Collects the warnings of each family, to show those that differ only in numbers as one."""

    scan: Scan
    _kinds: dict[str, tuple[Warning, list[int]]] = field(default_factory=dict)

    def add(self, warning: Warning, families: list[int]) -> None:
        """Note a warning that concerns these families."""
        self._kinds.setdefault(without_numbers(str(warning)), (warning, []))[1].extend(families)

    def show(self) -> None:
        """Warn, in the words for the first family concerned."""
        names = self.scan.family_names
        for warning, families in self._kinds.values():
            where = ""
            if names:
                count, first = len(set(families)), repr(names[families[0]])
                some = f"{some_families(count, len(names))}, such as {first}"
                where = f"In {some if count > 1 else f'the family {first}'}: "
            warnings.warn(f"{where}{warning}", type(warning), stacklevel=2)


@contextmanager
def method_warnings() -> Iterator[list[Warning]]:
    """Collect what a method warns of, but for faults of the input, which all methods report."""
    kept: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", SortedInputWarning)
        warnings.simplefilter("ignore", TruncatedInputWarning)
        warnings.filterwarnings("ignore", ".*exactly 0", DiscreteInputWarning)
        yield kept
    kept += [record.category(str(record.message)) for record in caught]


def some_families(count: int, total: int) -> str:
    """Such as "3 of 20 families"."""
    return f"{'all' if count == total else f'{count:,} of'} {total:,} families"


def without_numbers(text: str) -> str:
    """What a sentence has in common with the same sentence on another family."""
    return re.sub(r"\d[\d.,e+-]*", "", text)


def has_neighbours(scan: Scan, n_tests: int | None, told: FamilyWarnings) -> Flags:
    """For each family, whether tests that follow each other here did so in the study."""
    sizes = np.diff(scan.family_starts)
    is_small = sizes < _LEAST_TESTS_ALONE
    whole = sizes >= (n_tests or 0)
    batches = [[int(family)] for family in np.flatnonzero(~is_small)]
    if is_small.any():
        batches.append(np.flatnonzero(is_small).tolist())
    for families in batches:
        packed, starts = _gather(scan, families)
        if n_tests is None and looks_truncated(pvalues := unpack_pvalues(packed)):
            told.add(TruncatedInputWarning(_CUT.format(pvalues.size, pvalues.max())), families)
            whole[families] = False
        if scan.positions is None and looks_sorted(packed, starts):
            told.add(SortedInputWarning(_SORTED), families)
            whole[families] = False
    return whole


def chromosome_starts(scan: Scan) -> Places:
    """The first test of each run of one chromosome in one family."""
    changes = np.flatnonzero(scan.chrom[1:] != scan.chrom[:-1]) + 1
    return np.union1d(scan.family_starts[:-1], changes)


def _gather(scan: Scan, families: list[int]) -> tuple[Floats, Places]:
    """The packed p-values of some families, and where each of their chromosomes begins."""
    if len(families) == 1:
        family = scan.family(families[0])
        return family.packed, chromosome_starts(family)
    sizes = np.diff(scan.family_starts)
    places = np.flatnonzero(np.repeat(np.isin(np.arange(sizes.size), families), sizes))
    return scan.packed[places], np.flatnonzero(np.isin(places, chromosome_starts(scan)))
