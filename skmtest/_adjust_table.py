"""A table of results: its map, its panel and its families, for `adjust` and for the command."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skmtest._core.features import as_labels, with_places
from skmtest._core.findings import Clusters, Findings
from skmtest._core.layout import Layout, validate_max_gap
from skmtest._core.lazy import LazyMatrix
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.runtime import progress_reports, warn
from skmtest._core.screening import looks_sorted, looks_truncated, zeros_caution
from skmtest._core.tests import END, SPELT, Tests
from skmtest._core.wording import option, some_families, without_numbers
from skmtest._correct import Dependence
from skmtest._dependence.clumps import with_peaks
from skmtest._dependence.model import NoGain
from skmtest._procedures.procedure import Classical, Procedure
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import SkmtestWarning, SortedInputWarning, TruncatedInputWarning
from skmtest.io._genotypes.matching import match_variants
from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._genotypes.panel import PanelMatrix
from skmtest.io._results.read import ResultTable, TableTests, read_ends

# Among thousands of smaller families, some look sorted or cut by chance; they are judged together.
_LEAST_TESTS_ALONE = 100

_NO_ORDER = NoGain(
    "No gain is taken, because that needs all the tests in their natural order; see the warning."
)


@dataclass(frozen=True, eq=False)
class FamilyResults:
    """The findings of each family, and their views as one table, in which `starts` part them."""

    results: list[Findings]
    starts: Places

    @cached_property
    def adjusted(self) -> Floats:
        """Packed adjusted p-values."""
        parts = [result.packed_adjusted for result in self.results]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @cached_property
    def clusters(self) -> Clusters:
        """The rejections of all families."""
        return Clusters.joined([result.clusters for result in self.results], self.starts)

    @cached_property
    def peaks(self) -> pd.DataFrame:
        """The clumps of all families, given a panel."""
        pairs = zip(self.starts, (result.peaks for result in self.results), strict=False)
        return pd.concat(
            [one.assign(peak=one["peak"] + at) for at, one in pairs if one is not None]
        )


def adjust_result_table(
    table: ResultTable, procedure: Procedure, max_gap: Any, panel: Any, options: Mapping[str, Any]
) -> Findings:
    """Correct what `read_results` returned. `options` are those of `Dependence.fit`."""
    if "family" in table.tests:
        raise ValueError(
            "The table was read with `by`, and adjust takes one family. Use skmtest adjust --by, "
            "or pass the p-values, chromosomes and positions of each family in turn."
        )
    validate_max_gap(max_gap)
    # The reader has told of an order that is in doubt.
    scan, matrix, notes = replace(table._current_tests(), order_doubt=None), None, []
    if panel is not None:
        if not isinstance(panel, Genotypes):
            raise ValueError(
                "The panel of a table must come from read_genotypes, so that its variants can be "
                f"looked up; got {type(panel).__name__}."
            )
        scan, matrix, matched = with_panel(scan, panel)
        notes.append(matched)
    gap = None if max_gap == "auto" else max_gap
    (found,) = correct_families(scan, procedure, gap, matrix, **options).results
    rows = table.tests.iloc[scan.rows]
    names = rows["name"].astype(object).rename(None)
    names = names.where(names.notna(), "row " + (rows.index + 1).astype(str))
    labels = with_places(pd.DataFrame(index=pd.Index(names)), scan.chrom_labels, scan.positions)
    if "chrom" in labels:
        labels[SPELT] = labels["chrom"].map(lambda name: scan.spelling.get(name, name))
    if scan.end is not None and scan.positions is not None:
        cells = table.cells.iloc[rows.index, scan.kept.index(scan.end)]
        labels[END] = as_labels(read_ends(cells.tolist(), scan.positions))
    return replace(
        found,
        tests=replace(found.tests, labels=labels, notes=(*found.tests.notes, *notes, *scan.notes)),
    )


def with_panel(scan: TableTests, genotypes: Genotypes) -> tuple[TableTests, PanelMatrix, str]:
    """Return the scan, a column for each of its tests, and a line on how many were found.

    A table without positions takes those of the panel, and is sorted by them.
    """
    variants = {} if scan.variants is None else dict(scan.variants.items())
    sizes = np.diff(scan.family_starts)
    found = match_variants(
        genotypes,
        chrom=scan.chrom_labels,
        position=scan.positions,
        family=np.repeat(np.arange(sizes.size), sizes) if scan.family_names else None,
        **variants,
    )
    columns = found.columns
    if scan.positions is None or not scan.n_placed:
        of_row = np.empty(scan.n_rows, dtype=columns.dtype)
        of_row[scan.rows] = columns
        chrom = np.asarray(found.chrom, dtype=object)
        if (own := scan.chrom_labels) is not None:
            chrom = np.where(found.matched, chrom, np.asarray(own, dtype=object))
        scan = scan.relocated(chrom, found.position)
        columns = of_row[scan.rows]
    return replace(scan, variants=None), PanelMatrix(genotypes, columns), found.summary()


def correct_families(
    scan: TableTests,
    procedure: Procedure,
    max_gap: float | None,
    panel: LazyMatrix | None,
    n_jobs: int = 1,
    **options: Any,
) -> FamilyResults:
    """Apply the procedure to each family. `panel` has a column for each test of the scan."""
    largest = int(np.diff(scan.family_starts).max())
    n_tests = procedure.n_tests if isinstance(procedure, Classical) else None
    if (n_tests or largest) < largest:
        holder = "a family" if scan.family_names else "the table"
        raise ValueError(
            f"{option('n_tests')} is {n_tests:,}, but {holder} has {largest:,} tests. Give the "
            "size of the whole family."
        )
    whole = _read_map(scan, max_gap)
    told = _FamilyWarnings(scan)
    is_ordered = _has_neighbours(scan, n_tests, told)
    if scan.order_doubt and is_ordered.any():
        warn(scan.order_doubt, SkmtestWarning)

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
        own = None if panel is None else panel.columns_between(start, stop)
        how = {"panel": own, **options} if is_ordered[index] else {"model": _NO_ORDER}
        return delayed(_correct_family)(tests, procedure, own, **how)

    n_families, results = is_ordered.size, []
    with progress_reports("Adjusting", unit=" families", hidden=n_families == 1) as advance:
        workers = Parallel(min(n_jobs, n_families), return_as="generator")
        for index, (result, caught) in enumerate(workers(map(task, range(n_families)))):
            results.append(result)
            for warning in caught:
                told.add(warning, [index])
            advance(index + 1, n_families)
    told.show()
    return FamilyResults(results, np.asarray(scan.family_starts, dtype=np.intp))


def _correct_family(
    tests: Tests, procedure: Procedure, genotypes: LazyMatrix | None, **options: Any
) -> tuple[Findings, list[Warning]]:
    """This may run in another process, so warnings are handed back.

    Faults of the input are left out, since they are reported for every method.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", SortedInputWarning)
        warnings.simplefilter("ignore", TruncatedInputWarning)
        fitted = Dependence.fit(tests.pvalues[None], procedure, layout=tests.layout, **options)
        result = fitted.correct(tests, procedure)
    result = result if genotypes is None else with_peaks(result, genotypes)
    reported = zeros_caution(tests.pvalues).text if caught else ""
    return result, [one.category(text) for one in caught if (text := str(one.message)) != reported]


def _read_map(scan: TableTests, max_gap: float | None) -> Layout:
    """One map for the whole table, so that all families share their rule for loci."""
    if scan.positions is None and max_gap is not None:
        raise ValueError(
            f"{option('max_gap')} is a distance between positions, and the table has none. Name "
            f"their column with {option('pos_column')}, or drop {option('max_gap')}."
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
            warn(f"{where}{warning}", type(warning))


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
            text = (
                f"The table looks cut to its top rows: the largest of {pvalues.size:,} p-values is "
                f"{pvalues.max():.3g}. No gain is taken from dependence, and if tests are missing, "
                "the adjusted values are too small. Pass the whole table, or give the family's "
                f"size with {option('n_tests')} and {option('method', 'holm')} or fdr_bh."
            )
            told.add(TruncatedInputWarning(text), families)
            whole[families] = False
        if scan.positions is None and looks_sorted(packed, starts):
            text = (
                "The table looks sorted by significance, whole or in parts, and has no positions, "
                "so no gain is taken from dependence, and each rejected test is a cluster of its "
                "own. If the tests have a natural order, restore it or name its column with "
                f"{option('pos_column')}."
            )
            told.add(SortedInputWarning(text), families)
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
