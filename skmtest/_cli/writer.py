"""Columns of text to tab-separated rows, and those to a workbook."""

from __future__ import annotations

import csv
import io
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest.exceptions import SkmtestWarning
from skmtest.io._tables.names import NAME, is_among
from skmtest.io._tables.numbers import MISSING
from skmtest.io._tables.rows import joined

# R, pandas and the tools whose tables we read all take this for a missing value.
NA = "NA"
# R's read.table takes an apostrophe for a quotation mark too.
_NEEDS_QUOTES = "[\"'\t\n\r]"
# What a spreadsheet runs: a cell that starts with = or @, or with a sign that begins no number.
# Signs alone, as for strands and METAL's directions, are left as text.
_FORMULA = r" *(=[^\t]|@[^\t]|[-+][^\t]*[^-+?.,0-9eE\t ]|[-+][0-9.,]+[-+])"
_SIGNED_WORD = r"(?i)^ *[-+](inf|infinity|nan|[0-9.]+d[-+]?[0-9]+) *$"
# Excel's limits.
_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 1_048_576, 16_384, 32_767
# A number that a spreadsheet gives back as it was: no leading zero, and at most 15 whole digits.
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TRUTHS = {"True": True, "False": False}


class TableWriter:
    """Writes a header, and then rows in batches."""

    def __init__(self, stream: IO[bytes], names: Sequence[str]) -> None:
        self._stream, self._names = stream, names
        self._seeks_formulas = not isinstance(stream, _SheetRows)
        self.write([pa.array([name], pa.string()) for name in names])

    def write(self, columns: Sequence[pa.StringArray]) -> None:
        """Write the rows that the columns make."""
        if not len(columns[0]):
            return
        lines = pc.binary_join_element_wise(*columns, "\t")
        if self._seeks_formulas:
            self._warn_of_formulas(columns, pc.match_substring_regex(lines, f"(^|\t){_FORMULA}"))
        text = joined(lines)
        n_breaks = np.count_nonzero(np.frombuffer(text, np.uint8) <= ord("\r"))
        if b'"' in text or b"'" in text or n_breaks != len(columns) * len(lines):
            text = joined(pc.binary_join_element_wise(*map(_quoted, columns), "\t"))
        # Unbuffered standard output may take only a part.
        rest = memoryview(text)
        while rest:
            rest = rest[self._stream.write(rest) :]

    def _warn_of_formulas(self, columns: Sequence[pa.StringArray], suspect: pa.Array) -> None:
        for name, column in zip(self._names, columns, strict=True):
            cells = column.filter(suspect)
            runs = pc.and_not(
                pc.match_substring_regex(cells, f"^{_FORMULA}"),
                pc.match_substring_regex(cells, _SIGNED_WORD),
            )
            if pc.any(runs).as_py():
                self._seeks_formulas = False
                example = cells.filter(runs)[0].as_py()[:60]
                warnings.warn(
                    f"A spreadsheet would run {example!r}, in the column "
                    f"{name!r}, as a formula. To open the table in one, write it to a file whose "
                    "name ends in .xlsx, which keeps text as text.",
                    SkmtestWarning,
                    stacklevel=2,
                )
                return


def write_frame(stream: IO[bytes], frame: pd.DataFrame) -> None:
    """Write a DataFrame without its index, each number in the fewest digits that give it back."""
    columns = [
        pa.array([NA if pd.isna(cell) else str(cell) for cell in column], pa.string())
        for _, column in frame.items()
    ]
    TableWriter(stream, list(map(str, frame.columns))).write(columns)


@contextmanager
def as_workbook(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Take what a `TableWriter` writes, and at the end save it to `stream` as one sheet."""
    with tempfile.TemporaryFile(buffering=0) as raw, _SheetRows(raw) as rows:
        yield rows
        _save_sheet(io.TextIOWrapper(rows, "utf-8", newline=""), stream)


class _SheetRows(io.BufferedRandom):
    """Tab-separated rows on their way to a workbook."""


def _save_sheet(text: IO[str], stream: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    is_typed = _typed_columns(text)
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Results")
    sheet.freeze_panes = "A2"

    def cell(value: str, typed: bool) -> Any:
        if not value or (typed and value == NA):
            return None
        if typed and (content := _content(value)) is not None:
            return content
        written = WriteOnlyCell(sheet, value)
        # Without this, "=1+1" would be a formula and "#N/A" an error.
        written.data_type = "s"
        return written

    for index, row in enumerate(_rows(text)):
        sheet.append([cell(one, bool(index) and is_typed[at]) for at, one in enumerate(row)])
    book.save(stream)


def _typed_columns(text: IO[str]) -> list[bool]:
    """Which columns hold only numbers or truth values. Refuses a table that no sheet can hold."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    is_typed: list[bool] = []
    for number, row in enumerate(_rows(text), start=1):
        if number > _MAX_ROWS or len(row) > _MAX_COLUMNS:
            raise ValueError(
                f"a workbook holds at most {_MAX_ROWS:,} rows and {_MAX_COLUMNS:,} columns, and "
                "this table has more. End the output's name in .tsv or .tsv.gz."
            )
        if max(map(len, row)) > _MAX_CHARACTERS or ILLEGAL_CHARACTERS_RE.search("".join(row)):
            raise ValueError(
                f"row {number} of the output has a control character or a cell of over "
                f"{_MAX_CHARACTERS:,} characters, which no workbook can hold. End the output's "
                "name in .tsv."
            )
        if number == 1:
            is_typed = [not is_among(name, f"{NAME} peak") for name in row]
        else:
            is_typed = [was and _is_typed(cell) for was, cell in zip(is_typed, row, strict=True)]
    return is_typed


def _rows(text: IO[str]) -> Iterator[list[str]]:
    text.seek(0)
    limit = csv.field_size_limit(2**31 - 1)
    try:
        yield from csv.reader(text, delimiter="\t")
    finally:
        csv.field_size_limit(limit)


def _is_typed(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell in _TRUTHS or cell.lower() in MISSING


def _content(cell: str) -> float | bool | None:
    """The value of a typed cell, or None if no float holds it, as with 1e-400."""
    if not _NUMBER.fullmatch(cell):
        return _TRUTHS.get(cell)
    value = float(cell)
    is_zero = not re.search("^[^eE]*[1-9]", cell)
    return value if is_zero or sys.float_info.min <= abs(value) < math.inf else None


def _quoted(cells: pa.StringArray) -> pa.StringArray:
    doubled = pc.replace_substring(cells, '"', '""')
    enclosed = pc.binary_join_element_wise('"', doubled, '"', "")
    return pc.if_else(pc.match_substring_regex(cells, _NEEDS_QUOTES), enclosed, cells)
