"""One pass over a table's rows, which keeps the chosen columns as numbers."""

from __future__ import annotations

import shlex
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest.io._tables.account import (
    counted,
    describe_columns,
    describe_lines,
    first_on,
    reading_doubts,
)
from skmtest.io._tables.file import Progress, TableFile
from skmtest.io._tables.genome import natural_key, sort_chromosomes
from skmtest.io._tables.names import Columns, choose_test, listing
from skmtest.io._tables.numbers import (
    Floats,
    Integers,
    LabelColumn,
    PositionColumn,
    PvalueColumn,
    unpack_pvalues,
)
from skmtest.io._tables.repeats import RepeatWatch
from skmtest.io._tables.rows import Batch, has_text
from skmtest.io._tables.variants import VariantColumns

# Two columns are one test if they agree as well as p to two decimals and its logarithm to one.
_SAME_TEST: dict[str, Any] = {"rtol": 0.15, "atol": 0.006}
# Enough values to recognise a column by.
_VALUES_SHOWN = 4


class Collector:
    """Reads every row, and then gives each column for the rows that are tests.

    Attributes
    ----------
    rows
        The rows that are tests, in the file's order.
    notes, doubts
        Lines for the summary, and guesses that the user should check.
    """

    def __init__(self, table: TableFile, columns: Columns, *, variants: bool) -> None:
        names, unit = table.header.names, table.lines.unit
        self._table, self._columns = table, columns
        self._p = {place: PvalueColumn(names[place], unit, scale) for place, scale in columns.p}
        self._labels = {
            role: (place, LabelColumn(names[place], unit))
            for role, place in (
                ("chrom", columns.chrom),
                ("test", columns.test),
                ("by", columns.by),
            )
            if place is not None
        }
        self._pos = None if columns.pos is None else PositionColumn(names[columns.pos], unit)
        self._variants = VariantColumns(columns) if variants else None
        self._watch = RepeatWatch(columns)
        self._blank = {place for place, name in enumerate(names) if not name}
        self._first_without_p = 0
        self.n_rows = 0
        self.rows: Integers = np.empty(0, np.int32)
        self.notes: list[str] = []
        self.doubts: list[str] = []

    @property
    def kept(self) -> list[int]:
        """The columns that have a name or hold something."""
        return [place for place in range(len(self._table.header.names)) if place not in self._blank]

    def read(self, test: str | None, progress: Progress | None) -> Floats:
        """Make the pass, settle which rows are tests, and return their packed p-values."""
        table, unit = self._table, self._table.lines.unit
        for batch in table.batches(progress):
            self._add(batch)
        if not self.n_rows:
            raise ValueError(
                f"there are no rows under the header on {unit} {table.header.start + 1}. Check the "
                "step that wrote the table."
            )
        p = list(self._p.values())
        packed = _merge(p)
        is_test = ~np.isnan(packed)
        left_out = []
        if n_without_p := self.n_rows - np.count_nonzero(is_test):
            where = first_on(unit, self._first_without_p)
            left_out.append(f"{counted(n_without_p, 'row')} with no p-value {where}")
        if "test" in self._labels and is_test.any():
            left_out += _drop_covariates(self._labels["test"][1], is_test, test, unit)
        if not is_test.any():
            raise ValueError(
                f"no test has a p-value in {p[0].name!r}. Name another column with --p-column, "
                "or check the step that wrote the table."
            )
        self.rows = np.flatnonzero(is_test).astype(np.int32 if self.n_rows < 2**31 else np.int64)
        self.notes = [
            *describe_columns(table, self._columns, p),
            f"Rows: {self.n_rows:,}, with {counted(self.rows.size, 'test')}",
            *(f"Left out: {what}" for what in left_out),
            *describe_lines(table),
        ]
        self.doubts = [*reading_doubts(table, self._columns), *self._check_repeats(is_test, test)]
        return packed[self.rows]

    def chromosomes(self) -> tuple[list[str], Integers]:
        """The chromosomes in order, and each test's place among them."""
        if "chrom" not in self._labels:
            return [], np.zeros(self.rows.size, dtype=np.int8)
        column = self._labels["chrom"][1]
        chromosomes, places = sort_chromosomes(column.labels)
        return chromosomes, places[column.finish()[self.rows]]

    def positions(self) -> Floats | None:
        """Each test's position as it is written, if the table has any."""
        if self._pos is None:
            return None
        return self._pos.finish(any(p.has_decimal_comma for p in self._p.values()))[self.rows]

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
                "with --by."
            )
        places = np.zeros(len(labels), codes.dtype)
        places[used] = range(len(used))
        return [labels[code] for code in used], places[codes]

    def variants(self, rows: Integers) -> pd.DataFrame | None:
        """The names and alleles of the given rows, if they were asked for."""
        return None if self._variants is None else self._variants.finish(rows)

    def _add(self, batch: Batch) -> None:
        cells, lines = batch.columns, batch.lines
        has_p = np.any([p.add(cells[place], lines) for place, p in self._p.items()], axis=0)
        for place, column in self._labels.values():
            column.add(cells[place], lines)
        if self._pos is not None and self._columns.pos is not None:
            self._pos.add(cells[self._columns.pos], lines, has_p)
        if self._variants is not None:
            self._variants.add(batch)
        self._watch.add(batch)
        self._blank = {place for place in self._blank if not has_text(cells[place])}
        if not self._first_without_p and not has_p.all():
            self._first_without_p = int(lines[np.argmin(has_p)])
        self.n_rows += lines.size

    def _check_repeats(self, is_test: NDArray[np.bool_], test: str | None) -> list[str]:
        names = self._table.header.names
        repeats = self._watch.finish(names, is_test)
        if repeats is None:
            return []
        if repeats.place is None:
            return [
                "Many markers are listed more than once with different p-values, and all are "
                "adjusted as one family. If the table joins several studies or traits, adjust "
                "each alone, or add a column that names them and pass it to --by."
            ]
        name, values = names[repeats.place], listing(repeats.values[:_VALUES_SHOWN])
        if repeats.place != self._columns.test:
            return [
                f"The table repeats its markers under several values of {name!r}, such as "
                f"{values}, and all are adjusted as one family. To make each value a family of "
                f"its own, pass --by {shlex.quote(name)}."
            ]
        if test is None:
            raise ValueError(
                f"each marker has several rows, with {values} in {name!r}, and some may be "
                "covariates. Choose the tests with --test, or take every row with --test all."
            )
        return []


def _merge(columns: list[PvalueColumn]) -> Floats:
    """Take p from its own column, and from its logarithm where it is missing or too small."""
    if len(columns) == 1:
        return columns[0].finish()
    plain, logs = (column.finish() for column in columns)
    both = ~np.isnan(plain) & ~np.isnan(logs)
    if not np.allclose(unpack_pvalues(plain[both]), unpack_pvalues(logs[both]), **_SAME_TEST):
        raise ValueError(
            f"the columns {listing([column.name for column in columns])} are equally plausible "
            "as p-values, and they disagree. Choose one with --p-column."
        )
    return np.where((plain > 0) | np.isnan(logs), plain, logs)


def _drop_covariates(
    column: LabelColumn, is_test: NDArray[np.bool_], test: str | None, unit: str
) -> list[str]:
    codes, labels = column.finish(), column.labels
    counts = np.bincount(codes[is_test], minlength=len(labels))
    chosen = set(choose_test(labels, test))
    others = [code for code, label in enumerate(labels) if counts[code] and label not in chosen]
    if not others:
        return []
    if test is None and "" in labels and labels.index("") in others:
        raise ValueError(
            f"{unit} {column.first_lines[labels.index('')]} has nothing in {column.name!r}, so "
            "it may be a test or a covariate. Fill it in, or choose the rows with --test."
        )
    is_test &= ~np.isin(codes, others)
    return [
        f"{counted(counts[others].sum(), 'row')} whose {column.name} is not "
        f"{listing(sorted(chosen))}: {listing([labels[code] for code in others])} "
        f"{first_on(unit, column.first_lines[others[0]])}"
    ]
