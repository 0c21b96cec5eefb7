"""Columns of text to rows: separated by tabs or commas, or as an .xlsx sheet."""

from __future__ import annotations

import csv
import io
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest.exceptions import SkmtestWarning
from skmtest.io._results.names import names_things
from skmtest.io._table.cells import MISSING, joined

# R's read.table takes an apostrophe for a quotation mark too.
_NEEDS_QUOTES = "\"'\t\n\r"
# What a spreadsheet runs: a cell that starts with = or @, or with a sign that begins no number.
# Signs alone, as for strands and METAL's directions, are left as text.
_FORMULA = r" *(=[^\t]|@[^\t]|[-+][^\t]*[^-+?.,0-9eE\t ]|[-+][0-9.,]+[-+])"
_SIGNED_WORD = r"(?i)^ *[-+](inf|infinity|nan|[0-9.]+d[-+]?[0-9]+) *$"

# R, pandas and the tools whose tables we read all take this for a missing value.
NA = "NA"
# Excel's limits.
MAX_SHEET_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 1_048_576, 16_384, 32_767
# A number that a spreadsheet gives back as it was: no leading zero, and at most 15 whole digits.
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
# No program writes a number with several digits before an unsigned exponent. Clones (2310009E13)
# and the wells of plates (12E4) are named so.
_CLONE = re.compile(r"[0-9]{2,}[eE][0-9]+")
# The form of a diagnosis code or a numbered item, such as 250.10.
_CODE = re.compile(r"(?P<whole>[1-9][0-9]*)(\.(?P<decimals>[0-9]+))?")
_TRUTHS = {"True": True, "False": False}


class CommaRows(io.RawIOBase):
    """A stream on which a `TableWriter` separates the cells by commas."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def write(self, data: Any) -> int:
        return self._stream.write(data)

    def isatty(self) -> bool:
        return self._stream.isatty()


class TableWriter:
    """Writes a header, and then rows in batches. A workbook keeps `text_columns` as text.

    With `only_text`, the other columns hold numbers, and need no search for formulas.
    """

    def __init__(
        self,
        stream: IO[bytes],
        names: Sequence[str],
        text_columns: Collection[str] = (),
        only_text: bool = False,
    ) -> None:
        self._stream, self._names = stream, names
        self._texts = [at for at, name in enumerate(names) if name in text_columns and only_text]
        self._separator = "," if isinstance(stream, CommaRows) else "\t"
        self._seeks_formulas = not isinstance(stream, SheetRows)
        if isinstance(stream, SheetRows):
            stream.text_columns = text_columns
        self.write([pa.array([name], pa.string()) for name in names])

    def write(self, columns: Sequence[pa.StringArray]) -> None:
        """Write the rows that the columns make."""
        if not len(columns[0]):
            return
        lines = pc.binary_join_element_wise(*columns, "\t")
        if self._seeks_formulas:
            texts = [columns[at] for at in self._texts]
            words = pc.binary_join_element_wise(*texts, "\t") if texts else lines
            self._warn_of_formulas(columns, pc.match_substring_regex(words, f"(^|\t){_FORMULA}"))
        text = joined(lines)
        n_breaks = np.count_nonzero(np.frombuffer(text, np.uint8) <= ord("\r"))
        is_plain = b'"' not in text and b"'" not in text and n_breaks == len(columns) * len(lines)
        if not is_plain or self._separator != "\t":
            quoted = (_quoted(cells, self._separator) for cells in columns)
            text = joined(pc.binary_join_element_wise(*quoted, self._separator))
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


def _quoted(cells: pa.StringArray, separator: str) -> pa.StringArray:
    doubled = pc.replace_substring(cells, '"', '""')
    enclosed = pc.binary_join_element_wise('"', doubled, '"', "")
    needs_quotes = pc.match_substring_regex(cells, f"[{_NEEDS_QUOTES}{separator}]")
    return pc.if_else(needs_quotes, enclosed, cells)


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
        if number > MAX_SHEET_ROWS or len(row) > _MAX_COLUMNS:
            raise ValueError(
                f"a workbook holds at most {MAX_SHEET_ROWS:,} rows and {_MAX_COLUMNS:,} columns, "
                "and this table has more. End the output's name in .tsv or .tsv.gz."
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
