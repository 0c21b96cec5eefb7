"""The families of a table, each corrected on its own, with one warning for all that share it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from joblib import Parallel, delayed

from skmtest._cli.flags import AdjustFlags
from skmtest._core.layout import Layout
from skmtest._core.lazy import LazyMatrix
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.result import Result
from skmtest._core.runtime import progress_reports
from skmtest._core.screening import looks_sorted, looks_truncated
from skmtest._core.summary import some_families, without_numbers
from skmtest._core.tests import Tests
from skmtest._correct import correct_given
from skmtest._dependence.model import NoGain
from skmtest._procedures.procedure import Procedure
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import (
    DiscreteInputWarning,
    SkmtestWarning,
    SortedInputWarning,
    TruncatedInputWarning,
)
from skmtest.io._results.read import TableTests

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
_NO_ORDER = NoGain(
    "No gain is taken, because that needs all the tests in their natural order; see the warning."
)


@dataclass(frozen=True, eq=False)
class FamilyResults:
    """The result of each family, and their views as one table, in which `starts` part them."""

    results: list[Result]
    starts: Places

    @cached_property
    def adjusted(self) -> Floats:
        """Packed adjusted p-values."""
        parts = [result._packed_adjusted for result in self.results]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @cached_property
    def hits(self) -> Places:
        """The places of the rejected tests."""
        pairs = zip(self.results, self.starts, strict=False)
        return np.concatenate([start + result._hits for result, start in pairs])

    @cached_property
    def cluster_of_hit(self) -> Places:
        """Each hit's cluster, numbered from 0 through all families."""
        parts = [result._cluster_of_hit for result in self.results]
        firsts = np.cumsum([0, *(part.max(initial=-1) + 1 for part in parts)])
        return np.concatenate([first + part for first, part in zip(firsts, parts, strict=False)])


def correct_families(
    scan: TableTests, procedure: Procedure, flags: AdjustFlags, panel: LazyMatrix | None
) -> FamilyResults:
    """Apply the procedure to each family. `panel` has a column for each test of the scan."""
    largest = int(np.diff(scan.family_starts).max())
    if (flags.n_tests or largest) < largest:
        raise ValueError(
            f"--n-tests is {flags.n_tests:,}, but {'a family' if flags.by else 'the table'} "
            f"has {largest:,} tests. Give the size of the whole family."
        )
    whole = _read_map(scan, flags.max_gap)
    told = _FamilyWarnings(scan)
    is_ordered = _has_neighbours(scan, flags.n_tests, told)
    if scan.order_doubt and is_ordered.any():
        warnings.warn(scan.order_doubt, SkmtestWarning, stacklevel=2)

    def task(index: int) -> object:
        start, stop = scan.family_starts[index : index + 2]
        family, layout = scan.family(index), whole
        if whole.positions is None:
            layout = Layout(_chromosome_starts(family))
        else:
            layout = Layout.read(
                stop - start, family.chrom, whole.positions[start:stop], whole.max_gap
            )
        tests = Tests(family.packed, replace(layout, in_base_pairs=whole.in_base_pairs))
        if not is_ordered[index]:
            return delayed(_correct_family)(tests, procedure, _NO_ORDER, None)
        own_panel = None if panel is None else panel.columns_between(start, stop)
        return delayed(_correct_family)(tests, procedure, None, own_panel)

    n_families, results = is_ordered.size, []
    with progress_reports("Adjusting", unit=" families", hidden=n_families == 1) as advance:
        workers = Parallel(min(flags.jobs, n_families), return_as="generator")
        for index, (result, caught) in enumerate(workers(map(task, range(n_families)))):
            results.append(result)
            for warning in caught:
                told.add(warning, [index])
            advance(index + 1, n_families)
    told.show()
    return FamilyResults(results, np.asarray(scan.family_starts, dtype=np.intp))


def _correct_family(
    tests: Tests, procedure: Procedure, model: NoGain | None, panel: LazyMatrix | None
) -> tuple[Result, list[Warning]]:
    """This may run in another process, so warnings are handed back."""
    with _method_warnings() as caught:
        result = correct_given(tests, procedure, model=model, panel=panel)
    return result, caught


def _read_map(scan: TableTests, max_gap: float | None) -> Layout:
    """One map for the whole table, so that all families share their rule for loci."""
    if scan.positions is None and max_gap is not None:
        raise ValueError(
            "--max-gap is a distance between positions, and the table has none. Name their "
            "column with --pos-column, or drop --max-gap."
        )
    positions, starts = scan.positions, _chromosome_starts(scan)
    if (scan.chrom < 0).any():
        known = np.arange(scan.chrom.size) if positions is None else positions
        positions = np.where(scan.chrom < 0, np.nan, known)
    if positions is None:
        return Layout(starts)
    return Layout.of_map(starts, positions, "auto" if max_gap is None else max_gap)


@dataclass
class _FamilyWarnings:
    """Collects the warnings of each family, to show those that differ only in numbers as one."""

    scan: TableTests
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
def _method_warnings() -> Iterator[list[Warning]]:
    """Collect what a method warns of, but for faults of the input, which all methods report."""
    kept: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", SortedInputWarning)
        warnings.simplefilter("ignore", TruncatedInputWarning)
        warnings.filterwarnings("ignore", ".*exactly 0", DiscreteInputWarning)
        yield kept
    kept += [record.category(str(record.message)) for record in caught]


def _has_neighbours(scan: TableTests, n_tests: int | None, told: _FamilyWarnings) -> Flags:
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


def _chromosome_starts(scan: TableTests) -> Places:
    """The first test of each run of one chromosome in one family."""
    changes = np.flatnonzero(scan.chrom[1:] != scan.chrom[:-1]) + 1
    return np.union1d(scan.family_starts[:-1], changes)


def _gather(scan: TableTests, families: list[int]) -> tuple[Floats, Places]:
    """The packed p-values of some families, and where each of their chromosomes begins."""
    if len(families) == 1:
        family = scan.family(families[0])
        return family.packed, _chromosome_starts(family)
    sizes = np.diff(scan.family_starts)
    places = np.flatnonzero(np.repeat(np.isin(np.arange(sizes.size), families), sizes))
    return scan.packed[places], np.flatnonzero(np.isin(places, _chromosome_starts(scan)))
