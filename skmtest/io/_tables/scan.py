"""One pass over a table: its tests in genome order, and an account of the other rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest.io._tables.file import Progress, TableFile
from skmtest.io._tables.genome import blank_unknown, genome_order, sort_chromosomes
from skmtest.io._tables.names import Columns, choose_columns, choose_test, is_base_pairs, listing
from skmtest.io._tables.numbers import (
    Floats,
    Integers,
    LabelColumn,
    PositionColumn,
    PvalueColumn,
    unpack_pvalues,
)
from skmtest.io._tables.rows import has_text
from skmtest.io._tables.workbook import SheetLines

P_SCALES = ("p", "neglog10", "log10", "ln")
# Two columns are one test if they agree as well as p to two decimals and its logarithm to one.
_SAME_TEST: dict[str, Any] = {"rtol": 0.15, "atol": 0.006}


@dataclass(frozen=True, eq=False)
class Scan:
    """The tests of a table. The arrays are in genome order, with `n_placed` placed tests first.

    Attributes
    ----------
    rows
        The row of each test, counted from 0 under the header.
    packed
        The p-values, as `PvalueColumn.finish` gives them.
    chrom
        Places in `chromosomes`, or -1 where unknown; all 0 if there is no such column.
    kept
        The columns that have a name or hold something.
    notes, doubts
        Lines for the summary, and guesses that the user should check.
    """

    rows: Integers
    packed: Floats
    chrom: Integers
    chromosomes: list[str]
    positions: Floats | None
    n_placed: int
    n_rows: int
    columns: Columns
    kept: list[int]
    notes: list[str]
    doubts: list[str]


def scan_table(
    table: TableFile,
    *,
    p_column: str | None = None,
    chrom_column: str | None = None,
    pos_column: str | None = None,
    p_scale: str | None = None,
    test: str | None = None,
    progress: Progress | None = None,
) -> Scan:
    """Choose the columns, read them, and put the rows that are tests in genome order."""
    if p_scale not in (None, *P_SCALES):
        raise ValueError(f"--p-scale must be one of {listing(P_SCALES)}; got {p_scale!r}.")
    names, unit = table.header.names, table.lines.unit
    columns = choose_columns(
        names, p_column=p_column, chrom_column=chrom_column, pos_column=pos_column, p_scale=p_scale
    )
    if test is not None and columns.test is None:
        raise ValueError("--test chooses rows by a TEST column, and there is none. Leave it out.")
    p = {place: PvalueColumn(names[place], unit, scale) for place, scale in columns.p}
    labels = {
        place: LabelColumn(names[place], unit)
        for place in (columns.chrom, columns.test)
        if place is not None
    }
    pos = None if columns.pos is None else PositionColumn(names[columns.pos], unit)
    blank = {place for place, name in enumerate(names) if not name}
    n_rows = first_without_p = 0
    for batch in table.batches(progress):
        has_p = np.any([p[place].add(batch.columns[place], batch.lines) for place in p], axis=0)
        for place, column in labels.items():
            column.add(batch.columns[place], batch.lines)
        if pos is not None and columns.pos is not None:
            pos.add(batch.columns[columns.pos], batch.lines, has_p)
        blank = {place for place in blank if not has_text(batch.columns[place])}
        if not first_without_p and not has_p.all():
            first_without_p = int(batch.lines[np.argmin(has_p)])
        n_rows += batch.lines.size
    if not n_rows:
        raise ValueError(
            f"there are no rows under the header on {unit} {table.header.start + 1}. Check the "
            "step that wrote the table."
        )

    packed = _merge(list(p.values()))
    is_test = ~np.isnan(packed)
    left_out = []
    if n_without_p := n_rows - np.count_nonzero(is_test):
        left_out.append(
            f"{_count(n_without_p, 'row')} with no p-value {_at(unit, first_without_p)}"
        )
    if columns.test is not None and is_test.any():
        left_out += _drop_covariates(labels[columns.test], is_test, test, unit)
    if not is_test.any():
        raise ValueError(
            f"no test has a p-value in {names[columns.p[0][0]]!r}. Name another column with "
            "--p-column, or check the step that wrote the table."
        )

    rows: Integers = np.flatnonzero(is_test)
    rows = rows.astype(np.int32) if n_rows < 2**31 else rows
    packed = packed[rows]
    chromosomes: list[str] = []
    chrom: Integers = np.zeros(rows.size, dtype=np.int8)
    if columns.chrom is not None:
        chromosomes, places = sort_chromosomes(labels[columns.chrom].labels)
        chrom = places[labels[columns.chrom].finish()[rows]]
    positions = None
    if pos is not None:
        positions = pos.finish(any(column.has_decimal_comma for column in p.values()))[rows]
        blank_unknown(positions, chrom, base_pairs=is_base_pairs(pos.name))
    order, n_placed = genome_order(packed, chrom, positions)
    for values in (rows, packed, chrom, positions):
        if values is not None:
            values[:] = values[order]

    notes = [
        *_describe_columns(table, columns, list(p.values())),
        f"Rows: {n_rows:,}, with {_count(rows.size, 'test')}",
        *(f"Left out: {what}" for what in left_out),
        *_describe_lines(table),
    ]
    if n_placed < rows.size:
        notes.append(f"Unplaced: {_count(rows.size - n_placed, 'test')} at no known position")
    kept = [place for place in range(len(names)) if place not in blank]
    doubts = _doubts(table, columns)
    return Scan(
        rows, packed, chrom, chromosomes, positions, n_placed, n_rows, columns, kept, notes, doubts
    )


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
        f"{_count(counts[others].sum(), 'row')} whose {column.name} is not "
        f"{listing(sorted(chosen))}: {listing([labels[code] for code in others])} "
        f"{_at(unit, column.first_lines[others[0]])}"
    ]


def _describe_columns(table: TableFile, columns: Columns, p: list[PvalueColumn]) -> list[str]:
    names = table.header.names
    chrom, pos = ("none" if at is None else repr(names[at]) for at in (columns.chrom, columns.pos))
    pvalue = " with ".join(column.describe() for column in p)
    notes = [f"Columns: p-value {pvalue}, chromosome {chrom}, position {pos}"]
    if columns.other_p:
        notes.append(f"Not used: {listing([names[place] for place in columns.other_p])}")
    if isinstance(table.lines, SheetLines):
        notes.insert(0, f"Sheet: {table.lines.sheet!r}")
    return notes


def _describe_lines(table: TableFile) -> list[str]:
    unit = table.lines.unit
    skipped = []
    if table.header.start:
        skipped.append(f"{_count(table.header.start, unit)} above the header")
    for kind, noun in (("comment", "comment"), ("header", "repeated header")):
        if kind in table.odd_lines:
            count, first = table.odd_lines[kind]
            skipped.append(f"{_count(count, noun)} {_at(unit, first)}")
    notes = [f"Skipped: {', '.join(skipped)}"] if skipped else []
    if "hash" in table.odd_lines:
        count, first = table.odd_lines["hash"]
        notes.append(f"Kept: {_count(count, 'row')} with a first cell like '#1' {_at(unit, first)}")
    if table.header.has_row_names:
        notes.append("Row names: the first column, for which the header has no name")
    return notes


def _doubts(table: TableFile, columns: Columns) -> list[str]:
    doubts = []
    if table.lines.first_legacy_line:
        doubts.append(
            f"Line {table.lines.first_legacy_line} is not UTF-8, and was read as Windows-1252. "
            "If its letters come out wrong, name the code page with --encoding."
        )
    if columns.p_is_guess:
        doubts.append(
            f"The column {table.header.names[columns.p[0][0]]!r} was taken for the p-values, "
            "though no known tool names them so. Confirm it with --p-column."
        )
    return doubts


def _count(number: Any, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def _at(unit: str, first: int) -> str:
    return f"(first on {unit} {first})"
