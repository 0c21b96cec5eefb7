"""The header of a table of results: the line that names p-values and has fitting rows under it."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from skmtest._core.wording import listing, option
from skmtest.io._chromosomes import is_site
from skmtest.io._results.names import (
    CHROM,
    ERROR,
    NAME,
    POS,
    Z,
    find,
    find_named,
    is_adjusted,
    is_among,
    is_coordinate,
    may_hold_pvalues,
    pvalue_name,
    recognise,
    scale_of,
    statistic_places,
)
from skmtest.io._table.cells import (
    SEPARATORS,
    SPACES,
    STARTS_WITH_HASH,
    as_number,
    filled_lines,
    filled_width,
    is_number,
    row_at,
)
from skmtest.io._table.file import HEADER_SEARCH_LINES, TableKind
from skmtest.io._table.rows import Header

# Above a spreadsheet's 16,384, and hundreds of times what a table of results has.
MAX_COLUMNS = 20_000
# Enough rows to tell a column that is always filled from one with a note here and there.
_SAMPLE_ROWS = 50
# Names of columns that hold measurements, never words or row numbers.
_MEASURES = f"{ERROR} {Z} beta estimate slope logor logfc log2foldchange basemean maf af"


def results_kind(p_column: str | None) -> TableKind:
    """How to find the sheet and the header of results."""
    return TableKind(
        lambda lines, unit: _find_header(lines, p_column, unit),
        lambda rows: _has_tests(rows, p_column),
        contents="p-values",
        choose_sheet=f"with {option('sheet')}",
    )


def named_place(header: Header, wanted: str, flag: str) -> int:
    """The place of the column that the user gave to a flag."""
    place = only_place(header, find_named(header.names, wanted), repr(wanted), flag)
    if place is None:
        raise ValueError(
            f"{flag} {wanted!r} is not a column. The columns are {listing(header.names)}."
        )
    return place


def only_place(header: Header, places: Sequence[int], what: str, flag: str) -> int | None:
    """The one place in `places`, if any. A choice among several is the user's."""
    if len(places) > 1:
        tied = [header.names[place] for place in places]
        numbers = ", ".join(str(place + 1) for place in places)
        how = "" if len(set(tied)) == len(tied) else f", by its number ({numbers})"
        raise ValueError(
            f"the columns {listing(tied)} are equally plausible as {what}. "
            f"Choose one with {flag}{how}."
        )
    return places[0] if places else None


def _has_tests(rows: Iterator[list[str]], p_column: str | None) -> bool:
    """Whether a number stands somewhere below a name that p-values go by."""
    named: set[int] = set()
    for cells in rows:
        if any(cells[place][:1].isdigit() for place in named if place < len(cells)):
            return True
        named.update(may_hold_pvalues(cells, p_column))
    return False


def _find_header(lines: Sequence[str], p_column: str | None, unit: str) -> Header:
    """Return the line that names a p column and has rows under it that fit."""
    separators = SEPARATORS if unit == "line" else ("\t",)
    header = _unnamed(lines, separators, p_column) or _search(lines, separators, p_column, unit)
    _refuse_rows_above(header, lines, unit)
    is_name = 0 not in header.p_places and not is_coordinate(header.names[0])
    header = replace(header, starts_with_name=is_name)
    return header.with_sample(_sample(lines, header.stop, header.separator))


def _search(
    lines: Sequence[str], separators: Sequence[str], p_column: str | None, unit: str
) -> Header:
    candidates: list[Header] = []
    for index in islice(filled_lines(lines, 0), HEADER_SEARCH_LINES):
        readings = {mark: row_at(lines, index, mark) for mark in separators}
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
            if cells and (places := _value_places(cells, p_column)):
                names = [cell.strip() for cell in cells]
                candidates.append(Header(names, separator, lines[index], index, stop, places))
    # With no row that fits, reading on from a likely header will name the line at fault.
    likely = [header for header in candidates if _is_likely(header, lines)]
    if likely:
        return _fit_to_rows(max(likely, key=_merit), lines, unit)
    raise _no_header(lines, separators, p_column, unit)


def _value_places(names: list[str], p_column: str | None) -> list[int]:
    """The columns that p-values could come from, were `names` the header."""
    places = may_hold_pvalues(names, p_column)
    if places or p_column is not None or any(map(is_number, names)):
        return places
    return find(names, recognise(names).p) or statistic_places(names)


def _unnamed(
    lines: Sequence[str], separators: Sequence[str], p_column: str | None
) -> Header | None:
    """Numbers for names, if the p column is given by its number and is numeric from the top."""
    if p_column is None or not p_column.isdecimal() or not (place := int(p_column)):
        return None
    filled = list(islice(filled_lines(lines, 0), HEADER_SEARCH_LINES))
    start = next((index for index in filled if not re.match(STARTS_WITH_HASH, lines[index])), None)
    for separator in separators if start is not None else ():
        assert start is not None
        rows = _sample(lines, start, separator)
        width = len(rows[0])
        if not place <= width <= MAX_COLUMNS or (width == 1 and separator != separators[-1]):
            continue
        names = [f"column{number}" for number in range(1, width + 1)]
        header = Header(names, separator, lines[start], start, start, [place - 1])
        comments = [row_at(lines, index, separator)[0] or [] for index in filled if index < start]
        is_named = any(len(cells) - (cells[:1] == ["#"]) == width for cells in comments[-1:])
        if rows[0] == list(map(str, range(width))):  # as pandas names unnamed columns
            return replace(header, stop=start + 1)
        if not is_named and all(len(row) == width and header.is_row(row) for row in rows[:2]):
            return header
    return None


def _refuse_rows_above(header: Header, lines: Sequence[str], unit: str) -> None:
    """Sorting a file's lines, or joining files out of order, leaves tests above the header."""
    below = _sample(lines, header.stop, header.separator)[:1]
    above = [
        row
        for row in _sample(lines[: header.start], 0, header.separator)
        if header.is_row(row) and all(row) and any(map(is_number, row))
        # A row has its numbers where the others do, but for a chromosome such as X.
        if all(
            sum(is_number(a) != is_number(b) for a, b in zip(row, first, strict=False)) <= 1
            for first in below
        )
    ]
    # Above a table of two columns, one such line may be a setting and its value.
    if len(above) > (header.width <= 2):
        raise ValueError(
            f"there are rows of results above the header on {unit} {header.start + 1}. Move the "
            "header to the top, or start each line that is no result with #."
        )


def _sample(lines: Sequence[str], start: int, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    for index in filled_lines(lines, start):
        if len(rows) == _SAMPLE_ROWS:
            break
        if index >= start and not re.match(STARTS_WITH_HASH, lines[index]):
            cells, start = row_at(lines, index, separator)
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
    extra = statistics.mode(map(len, rows)) - header.width
    ends_empty = max(map(filled_width, rows)) <= named
    firsts = {row[0].strip() for row in rows if row}
    may_be_names = len(firsts) == len(rows) and not any(
        is_number(cell) and not cell.isdecimal() for cell in firsts
    )
    shifted = replace(
        header,
        names=["", *header.names],
        p_places=[place + 1 for place in header.p_places],
        has_row_names=True,
    )
    if not ends_empty:
        # A decimal comma in a comma-separated row also makes one cell too many.
        has_points = any("." in cell for row in rows for cell in row[1:])
        if may_be_names and extra == 1 and (header.separator != "," or has_points):
            return shifted
        is_beyond = all(filled_width(row) == named + 1 <= header.width for row in rows)
        if may_be_names and header.names[0] and is_beyond:
            raise _shifted_names(header, unit, "has no name for the last column")
        return header

    if header.names[0] and header.width > 1 and (extra == 1 or _hides_last_cell(header, lines)):
        # Either the rows end in a separator, or they have names and the last column is empty.
        usual, other = (_misfits(one.with_sample(rows)) for one in (header, shifted))
        is_possible = may_be_names and extra == 1
        if is_possible and usual > other:
            return shifted
        if usual > other or (is_possible and usual == other):
            raise _shifted_names(header, unit, "may lack a name for the first column")
    return replace(header, spare=max(extra, 0))


def _shifted_names(header: Header, unit: str, fault: str) -> ValueError:
    return ValueError(
        f"the header on {unit} {header.start + 1} {fault}, so its names may stand one column too "
        "far left, as they do above R's row names. Give every column its name, and every row as "
        "many cells."
    )


def _hides_last_cell(header: Header, lines: Sequence[str]) -> bool:
    """Between spaces, an empty last cell shows only as a space that the header does not end in."""
    row = lines[next(filled_lines(lines, header.stop))]
    return header.separator == SPACES and row.endswith(SPACES) and not header.text.endswith(SPACES)


def _misfits(header: Header) -> int:
    """The number of columns whose first values are not what their names promise."""
    count = 0
    for place, name in enumerate(header.names):
        values, is_numeric = header.numbers(place), header.is_numeric(place)
        is_p = place in header.p_places or pvalue_name(name) is not None
        if is_p or is_among(name, _MEASURES):
            are_row_numbers = values.size > 2 and np.all(np.diff(values) == 1)
            is_blank = not any(map(str.strip, header.cells(place)))
            count += bool(
                is_blank or are_row_numbers or (header.filled(place).any() and not is_numeric)
            )
            count += bool(is_p and scale_of(name) == "p" and np.any((values < 0) | (values > 1)))
        elif is_among(name, POS):
            count += not is_numeric and not any(map(is_site, header.cells(place)))
        elif is_among(name, f"{CHROM} {NAME}"):
            count += bool(np.any(values[np.isfinite(values)] % 1) or not header.filled(place).any())
    return count


def _too_wide(unit: str, index: int, width: int) -> ValueError:
    return ValueError(
        f"{unit} {index + 1} has {width:,} columns, over the limit of {MAX_COLUMNS:,}. Pass a "
        "table with one test in each row."
    )


def _no_header(
    lines: Sequence[str], separators: Sequence[str], p_column: str | None, unit: str
) -> ValueError:
    indices = list(islice(filled_lines(lines, 0), _SAMPLE_ROWS))
    if not indices:
        return ValueError("the table is empty. Check the step that wrote it.")
    if sum(lines[index].count("\0") for index in indices) > len(indices):
        return ValueError("this is not a text table or an .xlsx workbook. Save it as one.")
    # The header is then the first line that splits as the last one does.
    separator = next(
        (mark for mark in separators if len(row_at(lines, indices[-1], mark)[0] or []) > 1), "\t"
    )
    rows = [(index, row_at(lines, index, separator)[0] or []) for index in indices]
    width = filled_width(rows[-1][1])
    least = max(width - 1, min(width, 2))
    index, names = next((row for row in rows if filled_width(row[1]) >= least), rows[0])
    if len(names) > MAX_COLUMNS:
        return _too_wide(unit, index, len(names))
    if any(map(is_number, names)):
        numbers = [
            str(place + 1)
            for place in range(len(names))
            if all(
                0 <= as_number(cells[place]) <= 1 for _, cells in rows[-1:] if place < len(cells)
            )
        ]
        hint = f" (values between 0 and 1 stand in {', '.join(numbers)})" if numbers else ""
        return ValueError(
            f"there is no header: {unit} {index + 1} holds {listing(names)}. Give the number of "
            f"the column of p-values with {option('p_column')}{hint}."
        )
    missing = "of raw p-values" if p_column is None else repr(p_column)
    adjusted = [name for name in names if p_column is None and is_adjusted(name)]
    aside = f" The values in {listing(adjusted)} are adjusted already." if adjusted else ""
    return ValueError(
        f"there is no column {missing} among {listing(names)} ({unit} {index + 1}).{aside} Name "
        f"the p-values with {option('p_column')}, or Z-scores with that and "
        f"{option('p_scale', 'z')}."
    )
