"""A header and the rows under it. Arrow reads regular blocks; the others are read row by row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray
from pyarrow import csv

from skmtest._types import Floats, Integers
from skmtest.io._table.cells import (
    EMPTY_ROW,
    MISSING,
    NO_BREAK_SPACE,
    SPACES,
    STARTS_WITH_HASH,
    as_number,
    as_text,
    filled_width,
    has_text,
    is_number,
    joined,
    read_numbers,
    split_cells,
    split_plainly,
    to_floats,
)

# A cell of more lines than this is a quotation mark that was never closed.
MAX_CELL_LINES = 200

# What head and tail write above each of several files, and Markdown around a table.
_TITLE = "^(==> .* <==|```[a-z]*)$"
# A line that starts with so many of the header's words is compared with it in full.
_LEADING_WORDS = 3
_HASH_VALUE = re.compile(r"#(NA|N/A|[A-Z/0]+[!?])")
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}


@dataclass(frozen=True)
class Header:
    """A table's header, which takes `lines[start:stop]`.

    In a table of results, `p_places` could hold p-values. Rows end in `spare` empty cells that have
    no name. A table without a header has `start == stop`, and its first row as `text`. `sample`
    holds the first rows, each with a cell for every name. If the table `starts_with_name`, a row
    may begin with "#12".

    In a table of samples, the first `n_labels` columns and the `n_skipped` lines under the header
    are known to hold no values. `described` numbers those lines and the ones above the header,
    from 1.
    """

    names: list[str]
    separator: str
    text: str
    start: int
    stop: int
    p_places: list[int] = field(default_factory=list)
    spare: int = 0
    has_row_names: bool = False
    starts_with_name: bool = True
    sample: list[list[str]] = field(default_factory=list)
    n_labels: int = 0
    n_skipped: int = 0
    described: list[int] = field(default_factory=list)

    @property
    def is_written(self) -> bool:
        """Whether the names come from the file."""
        return self.stop > self.start

    @property
    def width(self) -> int:
        """The number of cells in a row."""
        return len(self.names) + self.spare

    def with_sample(self, rows: list[list[str]]) -> Header:
        """The same with these rows as its sample."""
        n_names = len(self.names)
        rows = [row for row in rows if list(map(str.strip, row)) != self.names]
        return replace(self, sample=[(row + [""] * n_names)[:n_names] for row in rows])

    def is_row(self, cells: list[str] | None, shift: int = 0) -> bool:
        """Whether the cells fit under the names and have any p-value due, or a word for none."""
        if cells is None or len(cells) - shift < filled_width(self.names):
            return False
        if filled_width(cells) - shift > len(self.names):
            return False
        return not self.p_places or any(
            # A VCF has several values in a cell.
            any(map(is_number, cell.split(":"))) or cell.strip().lower() in MISSING - {""}
            for cell in (cells[place + shift] for place in self.p_places)
        )

    def cells(self, place: int) -> list[str]:
        """A column's cells in the sample."""
        return [row[place] for row in self.sample]

    def numbers(self, place: int) -> Floats:
        """A column's values in the sample, with NaN for anything but a number."""
        return np.array([as_number(cell) for cell in self.cells(place)], dtype=float)

    def filled(self, place: int) -> NDArray[np.bool_]:
        """Which of a column's cells in the sample are not missing."""
        return np.array([cell.strip().lower() not in MISSING for cell in self.cells(place)], bool)

    def is_numeric(self, place: int) -> bool:
        """Whether a column has numbers in the sample, in most of its filled cells."""
        return 2 * np.count_nonzero(~np.isnan(self.numbers(place))) > self.filled(place).sum()


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, and the line on which each starts.

    `content` is an array for each column, which in Parquet may hold numbers, or one array of all
    cells, row after row. The second form costs nothing for each column, however many there are.
    """

    content: list[pa.Array] | pa.StringArray
    lines: Integers

    @cached_property
    def columns(self) -> list[pa.StringArray]:
        """Each column, as text."""
        if isinstance(self.content, list):
            return list(map(as_text, self.content))
        return [self.cells([place]) for place in range(len(self.content) // self.lines.size)]

    def cells(self, places: ArrayLike) -> pa.StringArray:
        """The text of the given columns, row after row."""
        wanted, rows = np.asarray(places, np.intp), np.arange(self.lines.size)[:, None]
        if isinstance(self.content, list):
            stacked = pa.concat_arrays([as_text(self.content[place]) for place in wanted])
            return stacked.take((rows + rows.size * np.arange(wanted.size)).ravel())
        width = len(self.content) // rows.size
        if 2 * wanted.size > width and (np.diff(wanted) > 0).all():  # twice as fast as `take`
            return self.content.filter(np.tile(np.isin(np.arange(width), wanted), rows.size))
        return self.content.take((rows * width + wanted).ravel())

    def numbers(
        self, places: ArrayLike, decimal_comma: bool
    ) -> tuple[Floats, Iterable[tuple[int, int]]]:
        """The given columns as a matrix, and the row and column of each cell that is no number."""
        wanted = np.asarray(places, np.intp)
        if isinstance(self.content, list):
            stored = [self.content[place] for place in wanted]
            if all(pa.types.is_floating(column.type) for column in stored):
                values = np.column_stack(list(map(to_floats, stored)))
                if not np.isinf(values).any():
                    return values, ()
        values, others = read_numbers(self.cells(wanted), decimal_comma)
        faults = ((other // wanted.size, int(wanted[other % wanted.size])) for other in others)
        return values.reshape(self.lines.size, -1), faults


class RowReader:
    """One pass over the rows under a header. `by_rows` asks for the second form of `Batch`.

    Lines that match `description` are comments.

    Attributes
    ----------
    odd_lines : dict
        For "comment", "header" (a repeat of it) and "hash" (a row that starts like a comment),
        how many lines there were and the first of them.
    """

    def __init__(
        self, header: Header, unit: str, description: str, *, by_rows: bool = False
    ) -> None:
        self._header = header
        self._comment = "|".join(filter(None, [_TITLE, description]))
        self._by_rows = by_rows
        self._unit = unit
        self._named = filled_width(header.names)
        self._is_aligned = "  " in header.text or "\t" in header.text
        # Joined files repeat the header, each perhaps aligned or quoted in its own way.
        self._words = _words(header.text if header.stop == header.start + 1 else "")
        lead = "".join(f"[^[:alnum:]]*{word}" for word in self._words[:_LEADING_WORDS])
        self._odd = "|".join(
            filter(None, [EMPTY_ROW, STARTS_WITH_HASH, self._comment, lead and f"^{lead}"])
        )
        self.odd_lines: dict[str, tuple[int, int]] = {}

    def batches(self, blocks: Iterable[pa.StringArray]) -> Iterator[Batch]:
        """Yield every row once, in order."""
        seen = 0
        held = pa.array([], pa.string())
        for block in blocks:
            seen += len(block)
            lines = block[
                max(len(block) - (seen - self._header.stop - self._header.n_skipped), 0) :
            ]
            lines = pa.concat_arrays([held, lines]) if len(held) else lines
            numbers = np.arange(seen - len(lines) + 1, seen + 1)
            batch, used = self._read_regular(lines, numbers), len(lines)
            if batch is None:
                batch, used = self._read_irregular(lines.to_pylist(), numbers, is_last=False)
            held = lines[used:]
            if batch.lines.size:
                yield batch
        numbers = np.arange(seen - len(held) + 1, seen + 1)
        batch, _ = self._read_irregular(held.to_pylist(), numbers, is_last=True)
        if batch.lines.size:
            yield batch

    def _read_regular(self, lines: pa.StringArray, numbers: Integers) -> Batch | None:
        suspect = pc.match_substring_regex(lines, self._odd)
        places = np.flatnonzero(suspect.to_numpy(zero_copy_only=False))
        kinds = [self._kind(line) for line in lines.take(places).to_pylist()]
        kept = np.ones(len(lines), dtype=bool)
        kept[places] = [kind in ("row", "hash") for kind in kinds]
        if places.size:
            lines = lines.filter(kept)
        if not len(lines):
            return None
        cells = self._split_by_rows(lines) if self._by_rows else None
        content = self._split_by_columns(lines) if cells is None else cells
        if content is None:
            return None
        batch = Batch(content, numbers[kept])
        spare = range(len(self._header.names), self._header.width)
        if spare and has_text(batch.cells(spare)):
            return None
        for kind, place in zip(kinds, places, strict=True):
            self._note(kind, numbers[place])
        return batch

    def _split_by_rows(self, lines: pa.StringArray) -> pa.StringArray | None:
        """All cells, unless a row has another width, or a quotation mark matters."""
        separator = self._header.separator
        text = joined(lines)
        if b'"' in text:
            inside = f'[^"\\s{NO_BREAK_SPACE}]+' if separator == SPACES else f'[^"{separator}]*'
            cell = f'("{inside}"|{inside})'
            if pc.match_substring_regex(lines, f"^{cell}([{separator}]{cell})*$").false_count:
                return None
            lines = pa.array(text.replace(b'"', b"").split(b"\n")[:-1], pa.string())
        rows = (
            _split_at_spaces(lines) if separator == SPACES else pc.split_pattern(lines, separator)
        )
        return rows.values if np.all(np.diff(rows.offsets) == self._header.width) else None

    def _split_by_columns(self, lines: pa.StringArray) -> list[pa.StringArray] | None:
        """Each column, unless Arrow would read a row otherwise than `split_cells` does."""
        separator = self._header.separator
        names = [str(place) for place in range(self._header.width)]
        text = joined(lines)
        if b'"' in text:
            cell = f'("([^"]|"")*"|[^"{separator}][^{separator}]*)'
            cell += "" if separator == SPACES else "?"
            if not pc.all(
                pc.match_substring_regex(lines, f"^{cell}([{separator}]{cell})*$")
            ).as_py():
                return None
            if (b"\t" if separator == SPACES else b' "') in text and self._pads_quotes(lines):
                return None
        elif separator == SPACES:
            text = joined(pc.binary_join(_split_at_spaces(lines), SPACES))
        try:
            table = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                csv.ParseOptions(delimiter=separator, newlines_in_values=True),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != len(lines):
            return None
        return [column.combine_chunks() for column in table.columns]

    def _pads_quotes(self, lines: pa.StringArray) -> bool:
        """Whether white space that Arrow would take as text may stand before a quoted cell."""
        separator = self._header.separator
        return separator == SPACES or bool(
            pc.any(pc.match_substring_regex(lines, f'(^|[{separator}]) +"')).as_py()
        )

    def _read_irregular(
        self, lines: list[str], numbers: Integers, *, is_last: bool
    ) -> tuple[Batch, int]:
        """Also return how many lines were used: a quoted cell may run on into the next block."""
        rows, starts = [], []
        index = 0
        while index < len(lines):
            kind, stop = self._kind(lines[index]), index + 1
            if kind in ("row", "hash"):
                cells = split_cells(lines[index], self._header.separator)
                if cells is None:
                    if not is_last and len(lines) - index <= MAX_CELL_LINES:
                        break
                    cells, stop = self._close_quote(lines, index, numbers[index])
                rows.append(self._fit(cells, lines[index], numbers[index]))
                starts.append(index)
            self._note(kind, numbers[index])
            index = stop
        content = pa.array([cell for row in rows for cell in row], pa.string())
        return Batch(content, numbers[starts]), index

    def _close_quote(self, lines: list[str], start: int, number: int) -> tuple[list[str], int]:
        """Read a row whose first line ends inside quotes, without swallowing other rows."""
        separator = self._header.separator

        def is_whole(line: str) -> bool:
            cells = split_plainly(line, separator)
            return len(cells) == self._header.width and self._header.is_row(cells)

        if all(map(is_whole, lines[start : start + 2])):
            return split_plainly(lines[start], separator), start + 1
        for stop in range(start + 2, min(start + MAX_CELL_LINES, len(lines)) + 1):
            if '"' in lines[stop - 1]:
                cells = split_cells("\n".join(lines[start:stop]), separator)
                if cells is not None:
                    if is_whole(lines[start]) and is_whole(lines[stop - 1]):
                        break
                    return cells, stop
            if is_whole(lines[stop - 1]):
                break
        raise ValueError(
            f"{self._unit} {number} opens a quotation mark that its row does not close. Close "
            "or remove it; if the file was cut short, copy it again."
        )

    def _fit(self, cells: list[str], line: str, number: int) -> list[str]:
        header = self._header
        n_names = len(header.names)
        if header.separator == SPACES and len(cells) < n_names and not self._is_aligned:
            # Between single spaces, an empty cell shows as one space more.
            exact = line.split(SPACES)
            cells = exact if len(exact) == n_names and '"' not in line else cells
        if len(cells) == n_names:
            return cells
        if len(cells) >= self._named and filled_width(cells) <= n_names:
            return (cells + [""] * n_names)[:n_names]
        mark = _SEPARATOR_NAMES[header.separator]
        remedy = (
            f"Put quotes around cells that hold {mark}"
            + (", decimal commas included." if header.separator == "," else ".")
            if len(cells) > n_names
            else "Write NA in empty cells, and start a note with #. If the file was cut short, "
            "copy it again."
        )
        raise ValueError(
            f"{self._unit} {number} has {len(cells):,} cell{'s' * (len(cells) != 1)} between "
            f"{mark}, but the header on {self._unit} {header.start + 1} is for {n_names:,}: "
            f"{line[:60]!r}. {remedy}"
        )

    def _kind(self, line: str) -> str:
        if re.match(EMPTY_ROW, line):
            return "empty"
        if self._repeats_header(line):
            return "header"
        if re.match(self._comment, line):
            return "comment"
        if not re.match(STARTS_WITH_HASH, line):
            return "row"
        cells = split_cells(line, self._header.separator)
        if cells and _HASH_VALUE.fullmatch(cells[0].strip()):
            return "hash"
        # "#12" may name a test, but no chromosome, position or p-value starts so.
        is_name = bool(
            cells and self._header.starts_with_name and re.match(r"\s*#[^\s#]", cells[0])
        )
        return "hash" if is_name and self._header.is_row(cells) else "comment"

    def _repeats_header(self, line: str) -> bool:
        if self._header.p_places:
            return bool(self._words) and _words(line) == self._words
        # This header may prove to be a sample, whose row differs from another by a sign or accent.
        return line.split() == self._header.text.split()

    def _note(self, kind: str, number: int) -> None:
        if kind not in ("row", "empty"):
            count, first = self.odd_lines.get(kind, (0, int(number)))
            self.odd_lines[kind] = count + 1, first


def _words(line: str) -> list[str]:
    return re.findall("[A-Za-z0-9]+", line)


def _split_at_spaces(lines: pa.StringArray) -> pa.ListArray:
    lines = pc.replace_substring(lines, NO_BREAK_SPACE, SPACES)
    return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
