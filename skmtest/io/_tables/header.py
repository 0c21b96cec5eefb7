"""Finding the header among titles and comments, and with it the separator."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from skmtest.io._tables.names import is_coordinate, listing, may_hold_pvalues
from skmtest.io._tables.numbers import MISSING, is_number
from skmtest.io._tables.split import (
    EMPTY_ROW,
    SEPARATORS,
    SPACES,
    STARTS_WITH_HASH,
    filled_width,
    split_cells,
)

# Above a spreadsheet's 16,384, and hundreds of times what a table of results has.
MAX_COLUMNS = 20_000
# Far more than any title or log takes. Empty lines and "##" lines do not count.
HEADER_SEARCH_LINES = 1000
# Enough rows to tell a column that is always filled from one with a note here and there.
_SAMPLE_ROWS = 50
# A name wrapped in a spreadsheet takes two or three lines.
_MAX_HEADER_LINES = 20


@dataclass(frozen=True)
class Header:
    """A table's header, which takes `lines[start:stop]`.

    `p_places` could hold p-values. Rows end in `spare` empty cells that have no name.
    """

    names: list[str]
    separator: str
    text: str
    start: int
    stop: int
    p_places: list[int]
    spare: int = 0
    has_row_names: bool = False

    @property
    def width(self) -> int:
        """The number of cells in a row."""
        return len(self.names) + self.spare

    def is_row(self, cells: list[str] | None, shift: int = 0) -> bool:
        """Whether the cells fit under the names and have a p-value, or a word for none."""
        if cells is None or len(cells) - shift < filled_width(self.names):
            return False
        return filled_width(cells) - shift <= len(self.names) and any(
            is_number(cell) or cell.strip().lower() in MISSING - {""}
            for cell in (cells[place + shift] for place in self.p_places)
        )


def find_header(lines: Sequence[str], p_column: str | None, unit: str) -> Header:
    """Return the line that names a p column and has rows under it that fit."""
    separators = SEPARATORS if unit == "line" else ("\t",)
    candidates: list[Header] = []
    for index in islice(_filled(lines, 0), HEADER_SEARCH_LINES):
        readings = {mark: _cells(lines, index, mark) for mark in separators}
        for shift in (0, 1):
            fitting = [
                header
                for header in candidates
                if index >= header.stop and header.is_row(readings[header.separator][0], shift)
            ]
            if fitting:
                # Of one line's readings, the first in SEPARATORS stays.
                by_line = {header.start: header for header in reversed(fitting)}
                best = max(by_line.values(), key=lambda header: (_merit(header), header.start))
                return _fit_to_rows(best, lines, unit)
        if any(header.text == lines[index] for header in candidates):
            continue
        for separator, (cells, stop) in readings.items():
            if cells and separator == SPACES and cells[0] == "#":
                cells = cells[1:]
            if cells and len(cells) > MAX_COLUMNS and separator != SPACES:
                raise _too_wide(unit, index, len(cells))
            if cells and (places := may_hold_pvalues(cells, p_column)):
                names = [cell.strip() for cell in cells]
                candidates.append(Header(names, separator, lines[index], index, stop, places))
    # With no row that fits, reading on from a likely header will name the line at fault.
    likely = [header for header in candidates if _is_likely(header, lines)]
    if likely:
        return _fit_to_rows(max(likely, key=_merit), lines, unit)
    raise _no_header(lines, separators, p_column, unit)


def _filled(lines: Sequence[str], start: int) -> Iterator[int]:
    for index in range(start, len(lines)):
        if not lines[index].startswith("##") and not re.match(EMPTY_ROW, lines[index]):
            yield index


def _cells(lines: Sequence[str], start: int, separator: str) -> tuple[list[str] | None, int]:
    """The cells of the row that begins at `start`, and the line after its last."""
    for stop in range(start + 1, min(start + _MAX_HEADER_LINES, len(lines)) + 1):
        if (cells := split_cells("\n".join(lines[start:stop]), separator)) is not None:
            return cells, stop
    return None, start + 1


def _sample(lines: Sequence[str], start: int, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    for index in _filled(lines, start):
        if len(rows) == _SAMPLE_ROWS:
            break
        if index >= start and not re.match(STARTS_WITH_HASH, lines[index]):
            cells, start = _cells(lines, index, separator)
            rows.append(cells or [])
    return rows


def _merit(header: Header) -> tuple[int, bool, bool]:
    return (
        min(sum(map(is_coordinate, header.names)), 2),
        not re.match(STARTS_WITH_HASH, header.text),
        not any(map(is_number, header.names)),
    )


def _is_likely(header: Header, lines: Sequence[str]) -> bool:
    """Whether this is more than a title or a row that happens to have a "p" in it."""
    if _merit(header)[0]:
        return True
    if any(map(is_number, header.names)):
        return False
    rows = _sample(lines, header.stop, header.separator)
    if header.separator == SPACES:
        return all(len(row) == header.width for row in rows[:1])
    return header.width > 1 or not any(re.search("[\t;,|]", "|".join(row)) for row in rows[:1])


def _fit_to_rows(header: Header, lines: Sequence[str], unit: str) -> Header:
    """Allow for R's row names, which have no name above them, and for trailing separators."""
    if header.width > MAX_COLUMNS:
        raise _too_wide(unit, header.start, header.width)
    rows = _sample(lines, header.stop, header.separator)
    named = filled_width(header.names)
    if not rows:
        return header
    extra = min(map(len, rows)) - header.width
    if extra > 0 and max(map(filled_width, rows)) <= named:
        return replace(header, spare=extra)
    firsts = {row[0].strip() for row in rows if row}
    if len(firsts) < len(rows) or any(is_number(cell) and not cell.isdecimal() for cell in firsts):
        return header
    # The first cells could be row names.
    if extra == 1:
        shifted = replace(
            header,
            names=["", *header.names],
            p_places=[place + 1 for place in header.p_places],
            has_row_names=True,
        )
        # A decimal comma in a comma-separated row also makes one cell too many.
        if header.separator != "," or any("." in cell for row in rows for cell in row[1:]):
            return shifted
    if header.names[0] and all(filled_width(row) == named + 1 <= header.width for row in rows):
        raise ValueError(
            f"the header on {unit} {header.start + 1} has no name for the last column, so its "
            "names may stand one column too far left, as when a spreadsheet opens R's output. "
            "Give every column its name."
        )
    return header


def _too_wide(unit: str, index: int, width: int) -> ValueError:
    return ValueError(
        f"{unit} {index + 1} has {width:,} columns, over the limit of {MAX_COLUMNS:,}. Pass a "
        "table with one test in each row."
    )


def _no_header(
    lines: Sequence[str], separators: Sequence[str], p_column: str | None, unit: str
) -> ValueError:
    indices = list(islice(_filled(lines, 0), _SAMPLE_ROWS))
    if not indices:
        return ValueError("the table is empty. Check the step that wrote it.")
    if sum(lines[index].count("\0") for index in indices) > len(indices):
        return ValueError("this is not a text table or an .xlsx workbook. Save it as one.")
    # The header is then the first line that splits as the last one does.
    separator = next(
        (mark for mark in separators if len(_cells(lines, indices[-1], mark)[0] or []) > 1), "\t"
    )
    rows = [(index, _cells(lines, index, separator)[0] or []) for index in indices]
    width = filled_width(rows[-1][1])
    least = max(width - 1, min(width, 2))
    index, names = next((row for row in rows if filled_width(row[1]) >= least), rows[0])
    if len(names) > MAX_COLUMNS:
        return _too_wide(unit, index, len(names))
    if any(map(is_number, names)):
        return ValueError(
            f"there is no header: {unit} {index + 1} holds {listing(names)}. Add a first {unit} "
            "that names the columns, with p for the p-values."
        )
    missing = "of raw p-values" if p_column is None else repr(p_column)
    return ValueError(
        f"there is no column {missing} among {listing(names)} ({unit} {index + 1}). Name one of "
        "them with --p-column."
    )
