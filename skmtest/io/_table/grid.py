"""A table of names and numbers as rows of cells, however it was saved."""

from __future__ import annotations

import os
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd

from skmtest._types import Floats
from skmtest.io._table.cells import (
    EMPTY_ROW,
    MISSING,
    SEPARATORS,
    SPACES,
    filled_width,
    split_cells,
    split_plainly,
)
from skmtest.io._table.text import Replay, TextLines

Row = tuple[int, list[str]]  # a line's number, and its cells

# The separator and the width are told from this many lines.
_HEAD_LINES = 30
_EMPTY = re.compile(EMPTY_ROW)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_THOUSANDS_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


@contextmanager
def open_grid(path: Any, encoding: str | None) -> Iterator[Iterator[Row]]:
    """Give the rows from the header on, all of one width. Any error is given the file's name."""
    with _open(path) as stream:
        yield _rectangular(_stored_rows(stream, least_width=2) or _text_rows(stream, encoding))


@contextmanager
def open_splits(path: Any, encoding: str | None) -> Iterator[list[list[list[str]]]]:
    """Give the rows of a list, of any widths, once for each separator that splits it differently.

    A list may have one column, so that its text alone does not show the separator.
    """
    with _open(path) as stream:
        if stored := _stored_rows(stream, least_width=1):
            splits = [[cells for _, cells in stored]]
        else:
            lines = [text for _, text in _text_lines(stream, encoding)]
            used = [mark for mark in SEPARATORS if any(mark in text for text in lines)]
            splits = [[_cells(text, mark) for text in lines] for mark in ("\t", *used)]
        splits = [[row[: filled_width(row)] for row in rows if any(row)] for rows in splits]
        yield [rows for at, rows in enumerate(splits) if rows not in splits[:at]]


def read_numbers(cells: Sequence[str]) -> tuple[Floats, list[int]]:
    """Return the cells as numbers, NaN where missing, and the places of those that are neither."""
    if "_" not in "".join(cells):  # Python reads 1_2 as twelve
        try:
            values = np.array(cells, dtype=float)
            if not np.isinf(values).any():
                return values, []
        except ValueError:
            pass
    commas = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    # 1,234 alone could be either of two numbers, and beside 0.5 it is no decimal.
    is_decimal = not all(map(_THOUSANDS.fullmatch, commas))
    is_decimal &= not any("." in cell for cell in cells if cell.lower() not in MISSING)
    values, others = np.full(len(cells), np.nan), []
    for place, cell in enumerate(cells):
        if cell.lower() not in MISSING:
            text = cell.replace("\u2212", "-")
            values[place] = _number(text.replace(",", ".") if is_decimal else text)
            if np.isnan(values[place]):
                others.append(place)
    return values, others


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        return np.nan
    return value if np.isfinite(value) and "_" not in text else np.nan


@contextmanager
def _open(path: Any) -> Iterator[IO[bytes]]:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must name a file; got {type(path).__name__}.")
    with open(os.path.expanduser(path), "rb") as file:
        stream: Any = file if file.seekable() else Replay(file)
        try:
            yield stream
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None
        finally:
            stream.close()


def _stored_rows(stream: IO[bytes], least_width: int) -> Iterator[Row] | None:
    """The rows of a workbook or a Parquet file, or None for text."""
    mark = stream.read(4)
    stream.seek(0)
    if mark == b"PK\x03\x04":
        return _sheet_rows(stream, least_width)
    return _parquet_rows(stream) if mark == b"PAR1" else None


def _text_lines(stream: IO[bytes], encoding: str | None) -> Iterator[tuple[int, str]]:
    texts = chain.from_iterable(block.to_pylist() for block in TextLines(stream, encoding))
    for number, text in enumerate(texts, 1):
        if "\x00" in text and number <= _HEAD_LINES:
            raise ValueError("this is not text. Pass a text table, an .xlsx workbook or Parquet.")
        if not _EMPTY.match(text) and not text.startswith("##"):
            yield number, text


def _text_rows(stream: IO[bytes], encoding: str | None) -> Iterator[Row]:
    lines = _text_lines(stream, encoding)
    head = list(islice(lines, _HEAD_LINES))
    separator = _separator([text for _, text in head])
    # Where commas mark decimals, 1.250 is above a thousand, and would be read as just above one.
    has_commas = separator == ";" and any(re.search(r"\d,\d", text) for _, text in head)
    for number, text in chain(head, lines):
        cells = _cells(text, separator)
        if has_commas and (doubt := next(filter(_THOUSANDS_POINT.fullmatch, cells), None)):
            raise ValueError(
                f"line {number} has {doubt!r} in a table with decimal commas. Save the numbers "
                "without marks between the thousands."
            )
        yield number, cells


def _cells(text: str, separator: str) -> list[str]:
    return [cell.strip() for cell in _split(unicodedata.normalize("NFC", text), separator)]


def _split(text: str, separator: str) -> list[str]:
    if separator == SPACES and '"' not in text:
        return text.split()
    return split_cells(text, separator) or split_plainly(text, separator)


def _separator(lines: list[str]) -> str:
    """The separator that gives most lines one width; of two such, the one that is preferred."""

    def fit(separator: str) -> tuple[int, int]:
        widths = [len(_split(text, separator)) for text in lines]
        usual = _usual(widths)
        # R leaves out the header's first cell.
        return (widths.count(usual) + (widths[0] == usual - 1 > 1) if usual > 1 else 0), usual

    if not lines:
        return SPACES
    fits = {separator: fit(separator) for separator in SEPARATORS}
    best = max(fits, key=lambda separator: fits[separator][0])
    # PLINK takes tabs and spaces alike, so its files may mix them.
    is_mixed = best == "\t" and fits[SPACES][0] == len(lines) and fits[SPACES][1] > fits[best][1]
    return SPACES if is_mixed and len(_split(lines[0], SPACES)) == fits[SPACES][1] else best


def _usual(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))


def _sheet_rows(stream: IO[bytes], least_width: int) -> Iterator[Row]:
    try:
        book = pd.read_excel(
            stream, None, header=None, dtype=str, na_filter=False, engine="openpyxl"
        )
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError("this is a zip archive, but no .xlsx workbook. Unpack it.") from None
    sheets = {name: sheet for name, sheet in book.items() if sheet.shape[1] >= least_width}
    if len(sheets) > 1:
        raise ValueError(
            f"the sheets {', '.join(map(repr, sheets))} all hold tables. Save one on its own."
        )
    for sheet in sheets.values():
        filled = sheet.loc[:, (sheet != "").any()]
        for number, cells in enumerate(filled.itertuples(index=False, name=None), 1):
            if any(cells):
                yield number, [unicodedata.normalize("NFC", cell.strip()) for cell in cells]


def _parquet_rows(stream: IO[bytes]) -> Iterator[Row]:
    table = pd.read_parquet(stream)
    titles = [str(name) for name in table.columns]
    # Any index but pandas' own count of the rows may hold names, be they numbers.
    if table.index.name is not None or not table.index.equals(pd.RangeIndex(len(table))):
        titles = [*(str(name or "") for name in table.index.names), *titles]
        table = table.reset_index(allow_duplicates=True)
    yield 1, titles
    for number, cells in enumerate(table.itertuples(index=False, name=None), 2):
        yield number, [str(cell) for cell in cells]


def _rectangular(rows: Iterator[Row]) -> Iterator[Row]:
    """Pass over any title, complete a header from R, and refuse a row of another width."""
    head = list(islice(rows, _HEAD_LINES))
    width = _usual([len(cells) for _, cells in head]) if head else 0
    filled = max((filled_width(cells[:width]) for _, cells in head), default=0)
    while len(head) > 1 and _is_title(head[0][1], width, filled):
        del head[0]
    if len(head) < 2 or filled < 2:
        raise ValueError("there is no table here. It needs names in a header, and rows of values.")
    number, header = head[0]
    if len(header) == width - 1:
        is_trailing = filled < width  # the rows end in a separator, and the header does not
        head[0] = number, [*header, ""] if is_trailing else ["", *header]
    width = max(filled, filled_width(head[0][1]))
    for number, cells in chain(head, rows):
        if len(cells) < width or filled_width(cells) > width:
            raise ValueError(
                f"line {number} has {len(cells)} cells where {width} are expected. If the file is "
                "not cut short, write NA for each missing value."
            )
        yield number, cells[:width]


def _is_title(cells: list[str], width: int, filled: int) -> bool:
    if cells[0].startswith("#") and len(cells) != width:
        return len(cells) < width or filled_width(cells) != filled
    return filled_width(cells) < filled - 1 and (len(cells) != width or filled_width(cells) == 1)
