"""Tables of samples, open for reading as cells, as numbers or as lists of names."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Container, Iterator, Set
from contextlib import contextmanager
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from skmtest._core.wording import counted
from skmtest._types import Floats, Integers
from skmtest.io._table.cells import (
    PositionColumn,
    as_strings,
    filled_lines,
    filled_width,
    first_on,
    has_decimal_commas,
    is_number,
)
from skmtest.io._table.file import TableFile, TableKind, open_table
from skmtest.io._table.rows import Batch
from skmtest.io._table.shape import (
    DESCRIPTION,
    count_wordy,
    find_header,
    has_numbers,
    margin_of,
    possible_separators,
    refuse_binary,
    split_line,
)

Cells = NDArray[np.object_]

# Room for a sample's row of three million features, each written in full.
_MAX_LINE_BYTES = 64 * 2**20
WRITE_NUMBER = "Write a plain, finite number, without marks between the thousands, or NA"


class Grid:
    """An open table of samples.

    Attributes
    ----------
    head
        The first line of the table, which is its header if it has one, and some rows.
    decimal_comma
        Whether those rows show that commas mark decimals.
    n_labels
        How many of the first columns hold no values, where the file says so.
    n_wordy
        How many of the first rows have words where the others have numbers. They may describe the
        columns, or be covariates in words, depending on which way round the table is.
    """

    def __init__(self, table: TableFile) -> None:
        self._table, header = table, table.header
        cells = pa.array(chain(header.names, *header.sample), pa.string())
        self.head: Cells = as_strings(cells).reshape(-1, len(header.names))
        self.decimal_comma = has_decimal_commas(cells[len(header.names) :], header.separator)
        self.unit, self.n_labels = table.lines.unit, header.n_labels
        self.n_wordy = 0 if has_numbers(header.names) else count_wordy(self.head[1:].tolist())

    @property
    def notes(self) -> list[str]:
        """For a summary, the lines that were passed over. The rows must have been read."""
        header = self._table.header
        before = header.described
        n_later, first_later = self._table.odd_lines.get("comment", (0, 0))
        if not (count := len(before) + n_later):
            return []
        where = first_on(self.unit, before[0] if before else first_later)
        return [f"Left out: {counted(count, self.unit)} of description {where}"]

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
        refuse_binary(lines)
        marks = [
            mark for mark in possible_separators(table.lines.unit) if any(mark in x for x in lines)
        ]
        splits = []
        for mark in dict.fromkeys(["\t", *marks]):
            rows = [[cell.strip() for cell in split_line(text, mark)] for text in lines]
            # A sheet's table need not start in its first column.
            margin = 0 if table.lines.unit == "line" else min(map(margin_of, rows), default=0)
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
        find_header,
        partial(_rate_sheet, samples),
        contents="tables",
        choose_sheet="as `sheet`, or save it on its own",
        max_line_bytes=_MAX_LINE_BYTES,
        description=DESCRIPTION,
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
        rating = max(rating, 2 + has_numbers(cells) if len(cells) > 1 else len(cells))
    return rating
