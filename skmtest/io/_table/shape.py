"""The header of a table of samples, whose columns have no known names, is found by its shape.

Tools describe a table in lines above its header or under it, which are passed over.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from skmtest.io._table.cells import (
    EMPTY_ROW,
    SEPARATORS,
    SPACES,
    STARTS_WITH_HASH,
    filled_lines,
    filled_width,
    is_number,
    is_word,
    row_at,
    split_cells,
    split_plainly,
)
from skmtest.io._table.file import HEADER_SEARCH_LINES
from skmtest.io._table.rows import Header

# A row's first line, the line after its last, and its cells.
_Row = tuple[int, int, list[str]]

# Lines that are never a header or a row, wherever they stand: those of GEO and of Perseus.
DESCRIPTION = r'^[\s,;]*"?#?![A-Za-z{]'
# The shape is told from this many lines, and from twice as many that lie past any title.
_SHAPE_LINES = 30
# A line's last cells, so many of them, show whether it holds numbers.
_SHAPE_CELLS = 100
# Titles that start a header and never a row.
_FIRST_TITLE = re.compile(
    r"#? ?(fid|i?id|(sample|patient|subject)[ ._]?(id|name)|sample|chr|chrom)", re.IGNORECASE
)
# Such as [Data]. In Illumina's files the table is the last section.
_SECTION = re.compile(r'[\s,;]*"?\[[\w ]+\]"?[\s,;]*')
# A GCT file starts with its version. The next line counts the rows and the samples and then, from
# version 1.3, the columns that describe the rows and the rows that describe the samples.
_GCT_VERSION = re.compile(r'[\s,;]*"?#1[.,][23]"?[\s,;]*')


def find_header(lines: Sequence[str], unit: str) -> Header:
    """Return the first line of the table, past any title, with room for R's row names."""
    indices = list(islice(filled_lines(lines, 0), HEADER_SEARCH_LINES + 2 * _SHAPE_LINES))
    refuse_binary([lines[index] for index in indices])
    indices, n_labels, n_describing = _past_preamble(lines, indices)
    texts = [lines[index] for index in indices]
    texts = [text for text in texts if not text.startswith("# ")] or texts
    texts = texts[:_SHAPE_LINES] + texts[_SHAPE_LINES:][-2 * _SHAPE_LINES :]
    separator = _separator(texts, possible_separators(unit))
    shape = [split_line(text, separator) for text in texts]
    width = _usual([len(cells) for cells in shape])
    shape = [cells for cells in shape if len(cells) == width]
    filled = max(map(filled_width, shape), default=0)
    margin = min(map(margin_of, shape), default=0)

    indices = _past_marked_lines(lines, indices, separator, margin)
    start, stop, names = _first_line(_rows(lines, indices, separator), width, filled, margin)
    below = _rows(lines, [index for index in indices if index >= stop], separator)
    rows = list(islice(below, n_describing, n_describing + 2 * _SHAPE_LINES))
    sample = [cells for *_, cells in rows if not _is_comment(cells)]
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
    first = rows[0][0] if n_describing else stop
    described = [*range(start), *range(stop, first)]
    return replace(
        header,
        n_skipped=first - stop,
        n_labels=n_labels and margin + n_labels,
        described=[index + 1 for index in described if not re.match(EMPTY_ROW, lines[index])],
    )


def _past_preamble(lines: Sequence[str], indices: list[int]) -> tuple[list[int], int, int]:
    """The lines of the table, and how many of its columns and rows are said to hold no values."""
    sections = [at for at, index in enumerate(indices[:-2]) if _SECTION.fullmatch(lines[index])]
    if sections:
        return indices[sections[-1] + 1 :], 0, 0
    for at, index in enumerate(indices[:-2][:_SHAPE_LINES]):
        if _GCT_VERSION.fullmatch(lines[index]):
            counts = [int(count) for count in re.findall(r"(?<![\d.])\d+", lines[indices[at + 1]])]
            n_columns, n_rows = counts[2:] if len(counts) == 4 else (1, 0)
            return indices[at + 2 :], 1 + n_columns, n_rows
    return indices, 0, 0


def _past_marked_lines(
    lines: Sequence[str], indices: list[int], separator: str, margin: int
) -> list[int]:
    """Leave out lines that start with "#" and are as wide as the table, if its header follows.

    Otherwise one of them is the header, as #FID and #chr are.
    """
    rows = list(islice(_rows(lines, indices, separator), 2 * _SHAPE_LINES))
    width = _usual([len(cells) for *_, cells in rows[-_SHAPE_LINES:]])
    wide = [row for row in rows if len(row[2]) == width and filled_width(row[2]) > margin + 1]
    marked = (bool(re.match(STARTS_WITH_HASH, row[2][margin])) for row in wide)
    n_marked = next((at for at, is_marked in enumerate(marked) if not is_marked), 0)
    if not n_marked or (n_marked == 1 and _FIRST_TITLE.fullmatch(wide[0][2][margin])):
        return indices
    (start, _, first), below = wide[n_marked], [cells for *_, cells in wide[n_marked + 1 :]]
    is_header = _FIRST_TITLE.fullmatch(first[margin]) or any(
        is_word(first[at]) for at in _numeric_columns(below)
    )
    return indices[indices.index(start) :] if is_header and not has_numbers(first) else indices


def count_wordy(rows: list[list[str]]) -> int:
    """How many of the first rows have words where the others have numbers, as units and labels do.

    Unless the row starts with "#", one word is more likely a slip, which is named when it is read.
    """
    count = next((at for at, cells in enumerate(rows) if has_numbers(cells[1:])), 0)
    numeric = _numeric_columns(rows[count:]) if count else []
    for at, cells in enumerate(rows[:count]):
        words = [cells[place] for place in numeric if place < len(cells) and is_word(cells[place])]
        if len(words) + cells[0].startswith("#") < 2 or all(
            re.search(r"^\W*\d[\d\W]*$", word) for word in words
        ):
            return at
    return count


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Those of the last columns that have more numbers than words."""
    width = min(map(len, rows), default=0)
    return [
        at
        for at in range(max(width - _SHAPE_CELLS, 0), width)
        if sum(is_number(row[at]) - is_word(row[at]) for row in rows) > 0
    ]


def _rows(lines: Sequence[str], indices: list[int], separator: str) -> Iterator[_Row]:
    stop = 0
    for index in indices:
        if index >= stop:
            cells, stop = row_at(lines, index, separator)
            cells = list(map(str.strip, cells or split_plainly(lines[index], separator)))
            if separator == SPACES and cells[0] == "#":  # NumPy writes this before a header
                is_header = _FIRST_TITLE.fullmatch("".join(cells[1:2]))
                cells = cells[1:] if is_header else [" ".join(cells)]
            yield index, stop, cells


def _first_line(rows: Iterator[_Row], width: int, filled: int, margin: int) -> _Row:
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
        if has_numbers(row[2]) and len(top) > 2 and is_full(top[-1][2]) and is_full(top[-2][2]):
            break
    for row in top:
        if _FIRST_TITLE.fullmatch("".join(row[2][margin : margin + 1])) and is_full(row[2]):
            return row
        if is_full(row[2]) and has_numbers(row[2]):
            break
    top = [row for row in top if not _is_comment(row[2])]
    for at, (*_, cells) in enumerate(top[:-1]):
        is_from_r = len(cells) == width - 1 > 1
        if is_full(cells) or is_from_r:
            is_names = not has_numbers(cells) and has_numbers(top[-1][2])
            return top[at if is_names else 0]
    return top[0] if top else (0, 0, [])


def _separator(lines: list[str], separators: Sequence[str]) -> str:
    """The separator that gives most lines one width; of two such, the one that is preferred."""
    if len(separators) == 1 or not lines:
        return separators[0]
    widths = {mark: [len(split_line(text, mark)) for text in lines] for mark in separators}
    usual = {mark: _usual(widths[mark]) for mark in separators}

    def n_fitting(mark: str) -> int:
        # R leaves out the header's first cell.
        is_from_r = widths[mark][0] == usual[mark] - 1 > 1
        return widths[mark].count(usual[mark]) + is_from_r if usual[mark] > 1 else 0

    best = max(separators, key=n_fitting)
    # PLINK takes tabs and spaces alike, so its files may mix them.
    is_mixed = best == "\t" and usual[best] < min(widths[SPACES]) == max(widths[SPACES])
    return SPACES if is_mixed else best


def possible_separators(unit: str) -> Sequence[str]:
    """Any in text, and tabs in the rows of a sheet."""
    return SEPARATORS if unit == "line" else ("\t",)


def split_line(text: str, separator: str) -> list[str]:
    """The cells of one line, whatever its quotation marks."""
    if separator == SPACES and '"' not in text:
        return text.split()
    return split_cells(text, separator) or split_plainly(text, separator)


def _usual(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def margin_of(cells: list[str]) -> int:
    """The number of empty cells that a row starts with."""
    return next((place for place, cell in enumerate(cells) if cell.strip()), len(cells))


def has_numbers(cells: list[str]) -> bool:
    """Whether any of the last cells is a number."""
    return any(map(is_number, cells[-_SHAPE_CELLS:]))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0] == "#" and len(cells) == 1)


def refuse_binary(lines: list[str]) -> None:
    """Refuse lines that are no text."""
    if any("\0" in text for text in lines[:_SHAPE_LINES]):
        raise ValueError("this is not text. Pass a text table, an .xlsx workbook or Parquet.")
