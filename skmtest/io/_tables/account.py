"""What the summary says of a table: the columns that were read and the lines that were not."""

from __future__ import annotations

from typing import Any

from skmtest.io._tables.file import TableFile
from skmtest.io._tables.names import Columns, listing
from skmtest.io._tables.numbers import PvalueColumn
from skmtest.io._tables.workbook import SheetLines


def describe_columns(table: TableFile, columns: Columns, p: list[PvalueColumn]) -> list[str]:
    names = table.header.names
    chrom, pos = ("none" if at is None else repr(names[at]) for at in (columns.chrom, columns.pos))
    pvalue = " with ".join(column.describe() for column in p)
    notes = [f"Columns: p-value {pvalue}, chromosome {chrom}, position {pos}"]
    if columns.other_p:
        notes.append(f"Not used: {listing([names[place] for place in columns.other_p])}")
    if isinstance(table.lines, SheetLines):
        notes.insert(0, f"Sheet: {table.lines.sheet!r}")
    return notes


def describe_lines(table: TableFile) -> list[str]:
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
    if table.header.has_row_names:
        notes.append("Row names: the first column, for which the header has no name")
    return notes


def reading_doubts(table: TableFile, columns: Columns) -> list[str]:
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


def counted(number: Any, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def first_on(unit: str, first: int) -> str:
    return f"(first on {unit} {first})"
