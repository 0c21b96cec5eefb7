"""Columns of text to rows, separated by tabs or commas."""

from __future__ import annotations

import io
import warnings
from collections.abc import Collection, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._cli.workbook import NA, SheetRows
from skmtest.exceptions import SkmtestWarning
from skmtest.io._tables.rows import joined

# R's read.table takes an apostrophe for a quotation mark too.
_NEEDS_QUOTES = "\"'\t\n\r"
# What a spreadsheet runs: a cell that starts with = or @, or with a sign that begins no number.
# Signs alone, as for strands and METAL's directions, are left as text.
_FORMULA = r" *(=[^\t]|@[^\t]|[-+][^\t]*[^-+?.,0-9eE\t ]|[-+][0-9.,]+[-+])"
_SIGNED_WORD = r"(?i)^ *[-+](inf|infinity|nan|[0-9.]+d[-+]?[0-9]+) *$"


class CommaRows(io.RawIOBase):
    """A stream on which a `TableWriter` separates the cells by commas."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def write(self, data: Any) -> int:
        return self._stream.write(data)

    def isatty(self) -> bool:
        return self._stream.isatty()


class TableWriter:
    """Writes a header, and then rows in batches. A workbook keeps `text_columns` as text."""

    def __init__(
        self, stream: IO[bytes], names: Sequence[str], text_columns: Collection[str] = ()
    ) -> None:
        self._stream, self._names = stream, names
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
            self._warn_of_formulas(columns, pc.match_substring_regex(lines, f"(^|\t){_FORMULA}"))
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
