"""One pass over a table's rows, which keeps the chosen columns and describes what it read."""

from __future__ import annotations

import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest._core.wording import counted, listing, option
from skmtest._types import Floats, Integers
from skmtest.io._chromosomes import natural_key, sort_chromosomes, spell_as_given, split_sites
from skmtest.io._results.columns import ColumnRoles, VariantColumns
from skmtest.io._results.names import is_among
from skmtest.io._results.pvalue_source import PvalueSource
from skmtest.io._results.pvalues import PvalueColumn, merge_twins
from skmtest.io._results.repeats import RepeatWatch, keep_tests
from skmtest.io._table.cells import LabelColumn, PositionColumn, first_on, has_text
from skmtest.io._table.file import Progress, SheetLines, TableFile
from skmtest.io._table.rows import Batch

# With fewer names than this that hold a place, the file's order says more than they do.
_PLACED_SHARE = 0.5
_FOOTERS = "total totals grandtotal sum mean average"
# Enough values to recognise a column by.
_VALUES_SHOWN = 4


class Collector:
    """Reads every row, and then gives each column for the rows that are tests.

    Attributes
    ----------
    rows
        The rows that are tests, in the file's order.
    positions
        Each test's position as it is written, if the table has any.
    notes, doubts
        Lines for the summary, and guesses that the user should check.
    """

    def __init__(
        self, table: TableFile, columns: ColumnRoles, test: str | None, *, variants: bool
    ) -> None:
        names, unit = table.header.names, table.lines.unit
        self._table, self._columns, self._test = table, columns, test
        reads_test = columns.test_is_coded or test is not None
        self.p = [
            PvalueColumn(names[source.place], unit, source.scale, takes_bounds=len(columns.p) > 1)
            for source in columns.p
        ]
        chrom = columns.pos if columns.chrom is None and columns.pos_pattern else columns.chrom
        roles = {"chrom": chrom, "test": columns.test if reads_test else None, "by": columns.by}
        self._labels = {
            role: (place, LabelColumn(names[place], unit))
            for role, place in roles.items()
            if place is not None
        }
        self._pos = (
            None
            if columns.pos is None
            else PositionColumn(names[columns.pos], unit, _position_remedy())
        )
        self._variants = VariantColumns(columns) if variants else None
        self._watch = RepeatWatch(columns)
        self._blank = {place for place, name in enumerate(names) if not name}
        self._first_without_p = 0
        self._last_row = (0, "")
        self.n_rows = 0
        self.rows: Integers = np.empty(0, np.int32)
        self.positions: Floats | None = None
        self.notes: list[str] = []
        self.doubts = list(columns.doubts)

    @property
    def kept(self) -> list[int]:
        """The columns that have a name or hold something."""
        return [place for place in range(len(self._table.header.names)) if place not in self._blank]

    def read(self, progress: Progress | None) -> Floats:
        """Make the pass, settle which rows are tests, and return their packed p-values."""
        table, unit = self._table, self._table.lines.unit
        for batch in table.batches(progress):
            self._add(batch)
        if not self.n_rows:
            raise ValueError(
                f"there are no rows under the header on {unit} {table.header.start + 1}. Check the "
                "step that wrote the table."
            )
        packed = merge_twins(self.p)
        is_test = ~np.isnan(packed)
        left_out = []
        if n_without_p := self.n_rows - np.count_nonzero(is_test):
            where = first_on(unit, self._first_without_p)
            left_out.append(f"{counted(n_without_p, 'row')} with no p-value {where}")
        if "test" in self._labels and is_test.any():
            column, has_covariates = self._labels["test"][1], self._columns.test_has_covariates
            left_out += keep_tests(column, is_test, self._test, has_covariates, self.doubts)
        if not is_test.any():
            raise ValueError(
                f"no test has a p-value in {self.p[0].name!r}. Name another column with "
                f"{option('p_column')}, or check the step that wrote the table."
            )
        self.rows = np.flatnonzero(is_test).astype(np.int32 if self.n_rows < 2**31 else np.int64)
        self._finish_positions()
        self.notes = [
            *describe_columns(table, self._columns, self.p, self.positions is not None),
            f"Rows: {self.n_rows:,}, with {counted(self.rows.size, 'test')}",
            *(f"Left out: {what}" for what in left_out),
            *describe_lines(table),
        ]
        self.doubts += [*encoding_doubts(table), *self._check_repeats(is_test)]
        line, first_cell = self._last_row
        if is_test[-1] and is_among(first_cell, _FOOTERS):
            self.doubts.append(
                f"The last {unit}, {line}, starts with {first_cell!r} and was counted as a test. "
                "If it sums up the others, remove it."
            )
        return packed[self.rows]

    def chromosomes(self) -> tuple[list[str], list[str], Integers]:
        """The chromosomes in order, the same as the table spells them, and each test's place."""
        if "chrom" not in self._labels:
            return [], [], np.zeros(self.rows.size, dtype=np.int8)
        column = self._labels["chrom"][1]
        codes = column.finish()[self.rows]
        chromosomes, places = sort_chromosomes(column.labels, codes, self.positions)
        return chromosomes, spell_as_given(chromosomes, column.labels), places[codes]

    def families(self) -> tuple[list[str], Integers | None]:
        """The families in order, and each test's place among them."""
        if "by" not in self._labels:
            return [], None
        column = self._labels["by"][1]
        labels, codes = column.labels, column.finish()[self.rows]
        used = sorted(np.unique(codes), key=lambda code: natural_key(labels[code]))
        if not labels[used[0]]:
            raise ValueError(
                f"{self._table.lines.unit} {column.first_lines[used[0]]} has nothing in "
                f"{column.name!r}, so its family is unknown. Fill it in, or name another column "
                f"with {option('by')}."
            )
        places = np.zeros(len(labels), codes.dtype)
        places[used] = range(len(used))
        return [labels[code] for code in used], places[codes]

    def variants(self, rows: Integers) -> pd.DataFrame | None:
        """The names and alleles of the given rows, if they were asked for."""
        return None if self._variants is None else self._variants.finish(rows)

    def _add(self, batch: Batch) -> None:
        cells, lines = batch.columns, batch.lines
        sources = zip(self.p, self._columns.p, strict=True)
        has_p = np.any([self._add_p(column, source, batch) for column, source in sources], axis=0)
        labels = {role: cells[place] for role, (place, _) in self._labels.items()}
        if self._pos is not None and self._columns.pos is not None:
            positions = cells[self._columns.pos]
            if self._columns.pos_pattern:
                chrom, positions = split_sites(positions, self._columns.pos_pattern)
                if self._columns.chrom is None:
                    labels["chrom"] = chrom
            self._pos.add(positions, lines, has_p)
        for role, (_, column) in self._labels.items():
            column.add(labels[role], lines)
        if self._variants is not None:
            self._variants.add(batch)
        self._watch.add(batch)
        self._blank = {place for place in self._blank if not has_text(cells[place])}
        if not self._first_without_p and not has_p.all():
            self._first_without_p = int(lines[np.argmin(has_p)])
        self._last_row = int(lines[-1]), cells[0][-1].as_py()
        self.n_rows += lines.size

    def _add_p(self, column: PvalueColumn, source: PvalueSource, batch: Batch) -> NDArray[np.bool_]:
        cells, errors = batch.columns[source.place], None
        if source.fields is not None:
            cells = _vcf_field(batch.columns[source.fields], cells, "LP")
        if source.errors is not None:
            reader = PvalueColumn(self._table.header.names[source.errors], column.unit, "z")
            errors = reader.numbers(batch.columns[source.errors], batch.lines)
        return column.add(cells, batch.lines, errors)

    def _finish_positions(self) -> None:
        if self._pos is None:
            return
        positions = self._pos.finish(any(column.has_decimal_comma for column in self.p))[self.rows]
        if not self._columns.pos_pattern or np.mean(~np.isnan(positions)) >= _PLACED_SHARE:
            self.positions = positions
        elif self._columns.chrom is None:
            del self._labels["chrom"]

    def _check_repeats(self, is_test: NDArray[np.bool_]) -> list[str]:
        names = self._table.header.names
        repeats = self._watch.finish(names, is_test)
        if repeats is None:
            return []
        if repeats.place is None:
            return [
                "Many markers are listed more than once with different p-values, and all are "
                "adjusted as one family. If the table joins several studies or traits, adjust "
                f"each alone, or add a column that names them and pass it to {option('by')}."
            ]
        name, values = names[repeats.place], listing(repeats.values[:_VALUES_SHOWN])
        if repeats.place != self._columns.test:
            return [
                f"The table repeats its markers under several values of {name!r}, such as "
                f"{values}, and all are adjusted as one family. To make each value a family of "
                f"its own, pass {option('by')} {shlex.quote(name)}."
            ]
        if self._test is None:
            raise ValueError(
                f"each marker has several rows, with {values} in {name!r}, and some may be "
                f"covariates. Choose the tests with {option('test')}, or take every row with "
                f"{option('test', 'all')}."
            )
        return []


def _vcf_field(fields: pa.StringArray, cells: pa.StringArray, wanted: str) -> pa.StringArray:
    """One value of each VCF cell, whose row names its values in `fields`; null if it has none."""
    found = pa.nulls(len(cells), pa.string())
    for layout in fields.unique().to_pylist():
        if wanted in (keys := layout.split(":")):
            pattern = f"^(?:[^:]*:){{{keys.index(wanted)}}}(?P<value>[^:]*)"
            (values,) = pc.extract_regex(cells, pattern).flatten()
            found = pc.if_else(pc.equal(fields, layout), values, found)
    return found


def describe_columns(
    table: TableFile, columns: ColumnRoles, p: list[PvalueColumn], has_positions: bool
) -> list[str]:
    """The layout, the columns that were read, and other p-values that were not."""
    names = table.header.names
    chrom, pos = ("none" if at is None else repr(names[at]) for at in (columns.chrom, columns.pos))
    if columns.pos_pattern:
        pos = f"from {pos}" if has_positions else "none"
        chrom = pos if columns.chrom is None else chrom
    pvalue = " with ".join(column.describe() for column in p)
    if (errors := columns.p[0].errors) is not None:
        pvalue = f"from {p[0].name!r} over {names[errors]!r}"
    notes = [f"Layout: {columns.layout.tool}"] if columns.layout.tool else []
    notes.append(f"Columns: p-value {pvalue}, chromosome {chrom}, position {pos}")
    if columns.other_p:
        notes.append(f"Not used: {listing([names[place] for place in columns.other_p])}")
    if isinstance(table.lines, SheetLines):
        notes.insert(0, f"Sheet: {table.lines.sheet!r}")
    return notes


def describe_lines(table: TableFile) -> list[str]:
    """The lines that are not rows, and the rows that might not have been."""
    unit = table.lines.unit
    skipped = []
    if table.header.start:
        skipped.append(f"{counted(table.header.start, unit)} above the header")
    for kind, noun in (("comment", "comment"), ("header", "repeated header")):
        if kind in table.odd_lines:
            count, first = table.odd_lines[kind]
            skipped.append(f"{counted(count, noun)} {first_on(unit, first)}")
    notes = [f"Skipped: {', '.join(skipped)}"] if skipped else []
    if "hash" in table.odd_lines:
        count, first = table.odd_lines["hash"]
        notes.append(
            f"Kept: {counted(count, 'row')} with a first cell like '#1' {first_on(unit, first)}"
        )
    if not table.header.is_written:
        notes.append("Header: none, so the columns are numbered")
    if table.header.has_row_names:
        notes.append("Row names: the first column, for which the header has no name")
    return notes


def encoding_doubts(table: TableFile) -> list[str]:
    """A warning if the code page had to be guessed."""
    if not table.lines.first_legacy_line:
        return []
    return [
        f"Line {table.lines.first_legacy_line} is not UTF-8, and was read as Windows-1252. If its "
        f"letters come out wrong, name the code page with {option('encoding')}."
    ]


def _position_remedy() -> str:
    return (
        f"Write NA where it is unknown, name another column with {option('pos_column')}, or pass "
        f"{option('pos_column', 'none')}."
    )
