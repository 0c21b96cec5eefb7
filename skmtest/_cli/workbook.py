"""The rows of a table as an .xlsx sheet, with numbers as numbers and names as text."""

from __future__ import annotations

import csv
import io
import math
import re
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO, Any

from skmtest.io._tables.names import names_things
from skmtest.io._tables.numbers import MISSING

# R, pandas and the tools whose tables we read all take this for a missing value.
NA = "NA"
# Excel's limits.
_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 1_048_576, 16_384, 32_767
# A number that a spreadsheet gives back as it was: no leading zero, and at most 15 whole digits.
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
# No program writes a number with several digits before an unsigned exponent. Clones (2310009E13)
# and the wells of plates (12E4) are named so.
_CLONE = re.compile(r"[0-9]{2,}[eE][0-9]+")
# The form of a diagnosis code or a numbered item, such as 250.10.
_CODE = re.compile(r"(?P<whole>[1-9][0-9]*)(\.(?P<decimals>[0-9]+))?")
_TRUTHS = {"True": True, "False": False}


class SheetRows(io.BufferedRandom):
    """Tab-separated rows on their way to a workbook. `text_columns` are known to hold names."""

    text_columns: Collection[str] = ()


@contextmanager
def as_workbook(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Take what a `TableWriter` writes, and at the end save it to `stream` as one sheet."""
    with tempfile.TemporaryFile(buffering=0) as raw, SheetRows(raw) as rows:
        yield rows
        _save_sheet(io.TextIOWrapper(rows, "utf-8", newline=""), stream, rows.text_columns)


class _ColumnType:
    """Judges from its cells whether a column holds only numbers or truth values."""

    def __init__(self, holds_names: bool) -> None:
        self._is_text = holds_names
        self._all_like_codes, self._has_final_zero = True, False
        self._n_decimals: set[int] = set()
        self._n_digits: set[int] = set()

    def add(self, cell: str) -> None:
        if self._is_text or cell in _TRUTHS or cell.lower() in MISSING:
            return
        if not _NUMBER.fullmatch(cell) or _CLONE.fullmatch(cell):
            self._is_text = True
        elif self._all_like_codes and (code := _CODE.fullmatch(cell)):
            decimals = code["decimals"] or ""
            self._has_final_zero |= len(decimals) > 1 and decimals.endswith("0")
            self._n_decimals.add(len(decimals))
            self._n_digits.add(len(code["whole"]) + len(decimals))
        else:
            self._all_like_codes = False

    @property
    def is_typed(self) -> bool:
        # A program pads all its numbers to one width. Any other final zero is part of a name.
        is_padded = len(self._n_decimals) == 1 or len(self._n_digits) == 1
        are_codes = self._all_like_codes and self._has_final_zero and not is_padded
        return not (self._is_text or are_codes)


def _save_sheet(text: IO[str], stream: IO[bytes], text_columns: Collection[str]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    is_typed = _typed_columns(text, text_columns)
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


def _typed_columns(text: IO[str], text_columns: Collection[str]) -> list[bool]:
    """Which columns hold only numbers or truth values. Refuses a table that no sheet can hold."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    columns: list[_ColumnType] = []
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
            columns = [_ColumnType(name in text_columns or names_things(name)) for name in row]
        else:
            for column, cell in zip(columns, row, strict=True):
                column.add(cell)
    return [column.is_typed for column in columns]


def _rows(text: IO[str]) -> Iterator[list[str]]:
    text.seek(0)
    limit = csv.field_size_limit(2**31 - 1)
    try:
        yield from csv.reader(text, delimiter="\t")
    finally:
        csv.field_size_limit(limit)


def _content(cell: str) -> float | bool | None:
    """The value of a typed cell, or None if no float holds it, as with 1e-400."""
    if not _NUMBER.fullmatch(cell):
        return _TRUTHS.get(cell)
    value = float(cell)
    is_zero = not re.search("^[^eE]*[1-9]", cell)
    return value if is_zero or sys.float_info.min <= abs(value) < math.inf else None
