"""Tables of samples, whose columns have no known names: the header is found by their shape."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterator, Sequence, Set
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from skmtest._types import Floats, Integers
from skmtest.io._table.cells import (
    SEPARATORS,
    SPACES,
    PositionColumn,
    as_strings,
    filled_lines,
    filled_width,
    has_decimal_commas,
    is_number,
    row_at,
    split_cells,
    split_plainly,
)
from skmtest.io._table.file import HEADER_SEARCH_LINES, TableFile, TableKind, open_table
from skmtest.io._table.rows import Batch, Header

Cells = NDArray[np.object_]

# The shape is told from this many lines, and from twice as many that lie past any title.
_SHAPE_LINES = 30
# A line's last cells, so many of them, show whether it holds numbers.
_SHAPE_CELLS = 100
# Room for a sample's row of three million features, each written in full.
_MAX_LINE_BYTES = 64 * 2**20
# Titles that start a header and never a row.
_FIRST_TITLE = re.compile(r"#? ?(fid|i?id|sample[ ._]?(id|name)?|chr|chrom)", re.IGNORECASE)
WRITE_NUMBER = "Write a plain, finite number, without marks between the thousands, or NA"


class Grid:
    """An open table of samples.

    Attributes
    ----------
    head
        The first line of the table, which is its header if it has one, and some rows.
    decimal_comma
        Whether those rows show that commas mark decimals.
    """

    def __init__(self, table: TableFile) -> None:
        self._table, header = table, table.header
        cells = pa.array(chain(header.names, *header.sample), pa.string())
        self.head: Cells = as_strings(cells).reshape(-1, len(header.names))
        self.decimal_comma = has_decimal_commas(cells[len(header.names) :], header.separator)
        self.unit = table.lines.unit

    def batches(self) -> Iterator[Batch]:
        """Yield the rows under the first line."""
        return self._table.batches(by_rows=True)

    def cells(self, places: ArrayLike | None = None) -> Cells:
        """The table, less any empty column. With `places`, others have only their first line."""
        wanted = np.arange(self.head.shape[1]) if places is None else np.asarray(places)
        blocks = [self.text(batch, wanted) for batch in self.batches()]
        cells = np.empty((1 + sum(map(len, blocks)), self.head.shape[1]), dtype=object)
        cells.fill("")
        cells[0], cells[1:, wanted] = self.head[0], np.concatenate(blocks)
        empty = [place for place in np.flatnonzero(cells[0] == "") if not any(cells[:, place])]
        return np.delete(cells, empty, axis=1) if empty else cells

    def text(self, batch: Batch, places: ArrayLike) -> Cells:
        """Some columns of a batch, as text."""
        return as_strings(batch.cells(places)).reshape(batch.lines.size, -1)

    def numbers(
        self, batch: Batch, places: ArrayLike, noun: str, names: Cells, skip: Container[int] = ()
    ) -> Floats:
        """Some columns of a batch, as numbers. Each row is a `noun`, with one of the `names`.

        The rows in `skip` may hold anything.
        """
        values, faults = batch.numbers(places, self.decimal_comma)
        for row, place in (fault for fault in faults if fault[0] not in skip):
            raise ValueError(
                f"{self.unit} {batch.lines[row]}: the {noun} {names[row]!r} has "
                f"{self.text(batch, [place])[row, 0]!r} under {self.head[0, place]!r}. "
                f"{WRITE_NUMBER}."
            )
        return values

    def positions(self, title: str, cells: pa.StringArray, lines: Integers, remedy: str) -> Floats:
        """The cells of a whole column, as positions."""
        column = PositionColumn(title, self.unit, remedy)
        column.add(cells, lines, np.ones(len(cells), bool))
        return column.finish(self.decimal_comma)


@contextmanager
def open_grid(
    path: str | os.PathLike[str],
    sheet: str | None,
    encoding: str | None,
    samples: Set[str] = frozenset(),
) -> Iterator[Grid]:
    """Open a table. Of several sheets, take the one that names some of the `samples`."""
    with _open(path, sheet, encoding, samples) as table:
        yield Grid(table)


@contextmanager
def open_splits(
    path: str | os.PathLike[str], encoding: str | None, samples: Set[str]
) -> Iterator[list[list[list[str]]]]:
    """Give the rows of a list, of any widths, once for each separator that splits it differently.

    A list may have one column, so that its text alone does not show the separator.
    """
    with _open(path, None, encoding, samples) as table:
        lines = [text for block in table.lines for text in block.to_pylist()]
        lines = [unicodedata.normalize("NFC", lines[index]) for index in filled_lines(lines, 0)]
        _refuse_binary(lines)
        marks = [mark for mark in _separators(table.lines.unit) if any(mark in x for x in lines)]
        splits = []
        for mark in dict.fromkeys(["\t", *marks]):
            rows = [[cell.strip() for cell in _split(text, mark)] for text in lines]
            # A sheet's table need not start in its first column.
            margin = 0 if table.lines.unit == "line" else min(map(_margin, rows), default=0)
            if (
                rows := [row[margin : filled_width(row)] for row in rows if any(row)]
            ) not in splits:
                splits.append(rows)
        yield splits


@contextmanager
def _open(
    path: str | os.PathLike[str], sheet: str | None, encoding: str | None, samples: Set[str]
) -> Iterator[TableFile]:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must name a file; got {type(path).__name__}.")
    kind = TableKind(
        _find_header,
        partial(_rate_sheet, samples),
        contents="tables",
        choose_sheet="as `sheet`, or save it on its own",
        max_line_bytes=_MAX_LINE_BYTES,
    )
    with naming(path), open_table(path, kind, sheet=sheet, encoding=encoding) as table:
        yield table


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Start any error with the file's name."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _rate_sheet(samples: Set[str], rows: Iterator[list[str]]) -> int:
    """From 0 to 4: it is empty, or has text, columns, columns with numbers, or samples' names."""
    rating = 0
    for row in rows:
        cells = [cell.strip() for cell in row if cell.strip()]
        # Numbers may match by chance.
        if any(cell in samples and not is_number(cell) for cell in cells):
            return 4
        rating = max(rating, 2 + _has_numbers(cells) if len(cells) > 1 else len(cells))
    return rating


def _find_header(lines: Sequence[str], unit: str) -> Header:
    """Return the first line of the table, past any title, with room for R's row names."""
    indices = list(islice(filled_lines(lines, 0), HEADER_SEARCH_LINES + 2 * _SHAPE_LINES))
    texts = [lines[index] for index in indices]
    _refuse_binary(texts)
    texts = [text for text in texts if not text.startswith("# ")] or texts
    texts = texts[:_SHAPE_LINES] + texts[_SHAPE_LINES:][-2 * _SHAPE_LINES :]
    separator = _separator(texts, _separators(unit))
    shape = [_split(text, separator) for text in texts]
    width = _usual([len(cells) for cells in shape])
    shape = [cells for cells in shape if len(cells) == width]
    filled = max(map(filled_width, shape), default=0)
    margin = min(map(_margin, shape), default=0)

    rows = _rows(lines, indices, separator)
    start, stop, names = _first_line(rows, width, filled, margin)
    below = _rows(lines, [index for index in indices if index >= stop], separator)
    sample = [cells for *_, cells in islice(below, 2 * _SHAPE_LINES) if not _is_comment(cells)]
    # R leaves out the title of its row names, and quotes the others. Rows that end in a separator
    # also have a cell more.
    has_row_names = len(names) == width - 1 and (
        filled == width or (lines[start].startswith('"') and not _FIRST_TITLE.fullmatch(names[0]))
    )
    names = [""] * has_row_names + names
    n_names = max(filled, filled_width(names))
    header = Header(
        (names + [""] * n_names)[:n_names],
        separator,
        lines[start] if names else "",
        start,
        stop,
        spare=max(width - n_names, 0),
        has_row_names=has_row_names,
    ).with_sample([cells for cells in sample if len(cells) >= width - 1] or sample)
    if not header.sample or filled - margin < 2:
        raise ValueError("there is no table here. It needs names in a header, and rows of values.")
    return header


def _rows(
    lines: Sequence[str], indices: list[int], separator: str
) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's first line, the line after its last, and its cells."""
    stop = 0
    for index in indices:
        if index >= stop:
            cells, stop = row_at(lines, index, separator)
            cells = list(map(str.strip, cells or split_plainly(lines[index], separator)))
            if separator == SPACES and cells[0] == "#":  # NumPy writes this before a header
                is_header = _FIRST_TITLE.fullmatch("".join(cells[1:2]))
                cells = cells[1:] if is_header else [" ".join(cells)]
            yield index, stop, cells


def _first_line(
    rows: Iterator[tuple[int, int, list[str]]], width: int, filled: int, margin: int
) -> tuple[int, int, list[str]]:
    """The header or, in a table without one, the first row.

    Most rows have `width` cells, of which those from `margin` up to `filled` are in use. A line is
    passed over if it is far too short for a row, or if an evident header follows.
    """

    def is_title(cells: list[str]) -> bool:
        used = filled_width(cells) - margin
        if cells[0].startswith("#") and len(cells) != width:
            return len(cells) < width or filled_width(cells) != filled
        return used < filled - margin - 1 and (len(cells) != width or used == 1)

    def is_full(cells: list[str]) -> bool:
        return len(cells) >= width and filled <= filled_width(cells) <= width

    top = []
    for row in rows:
        if not is_title(row[2]):
            top.append(row)
        if _has_numbers(row[2]) and len(top) > 2 and is_full(top[-1][2]) and is_full(top[-2][2]):
            break
    for row in top:
        if _FIRST_TITLE.fullmatch("".join(row[2][margin : margin + 1])) and is_full(row[2]):
            return row
        if is_full(row[2]) and _has_numbers(row[2]):
            break
    top = [row for row in top if not _is_comment(row[2])]
    for at, (*_, cells) in enumerate(top[:-1]):
        is_from_r = len(cells) == width - 1 > 1
        if is_full(cells) or is_from_r:
            is_names = not _has_numbers(cells) and _has_numbers(top[-1][2])
            return top[at if is_names else 0]
    return top[0] if top else (0, 0, [])


def _separator(lines: list[str], separators: Sequence[str]) -> str:
    """The separator that gives most lines one width; of two such, the one that is preferred."""
    if len(separators) == 1 or not lines:
        return separators[0]
    widths = {mark: [len(_split(text, mark)) for text in lines] for mark in separators}
    usual = {mark: _usual(widths[mark]) for mark in separators}

    def n_fitting(mark: str) -> int:
        # R leaves out the header's first cell.
        is_from_r = widths[mark][0] == usual[mark] - 1 > 1
        return widths[mark].count(usual[mark]) + is_from_r if usual[mark] > 1 else 0

    best = max(separators, key=n_fitting)
    # PLINK takes tabs and spaces alike, so its files may mix them.
    is_mixed = best == "\t" and usual[best] < min(widths[SPACES]) == max(widths[SPACES])
    return SPACES if is_mixed else best


def _separators(unit: str) -> Sequence[str]:
    return SEPARATORS if unit == "line" else ("\t",)


def _split(text: str, separator: str) -> list[str]:
    if separator == SPACES and '"' not in text:
        return text.split()
    return split_cells(text, separator) or split_plainly(text, separator)


def _usual(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _margin(cells: list[str]) -> int:
    """The number of empty cells that a row starts with."""
    return next((place for place, cell in enumerate(cells) if cell.strip()), len(cells))


def _has_numbers(cells: list[str]) -> bool:
    return any(map(is_number, cells[-_SHAPE_CELLS:]))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0] == "#" and len(cells) == 1)


def _refuse_binary(lines: list[str]) -> None:
    if any("\0" in text for text in lines[:_SHAPE_LINES]):
        raise ValueError("this is not text. Pass a text table, an .xlsx workbook or Parquet.")
