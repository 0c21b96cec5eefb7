"""What the summary says of a table: the columns that were read and the lines that were not."""

from __future__ import annotations

from typing import Any

from skmtest.io._tables.columns import Columns
from skmtest.io._tables.file import TableFile
from skmtest.io._tables.names import listing
from skmtest.io._tables.numbers import PvalueColumn
from skmtest.io._tables.workbook import SheetLines


def describe_columns(
    table: TableFile, columns: Columns, p: list[PvalueColumn], has_positions: bool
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
        f"Line {table.lines.first_legacy_line} is not UTF-8, and was read as Windows-1252. "
        "If its letters come out wrong, name the code page with --encoding."
    ]


def counted(number: Any, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def first_on(unit: str, first: int) -> str:
    """Where a kind of line first occurs."""
    return f"(first on {unit} {first})"
