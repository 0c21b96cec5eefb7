"""One line to its cells, for finding the header and for the rows that Arrow cannot take."""

from __future__ import annotations

import re
from functools import cache

# Stands for any run of spaces and tabs.
SPACES = " "
NO_BREAK_SPACE = "\u00a0"
# In order of preference: semicolons before commas, which may be decimal marks.
SEPARATORS = ("\t", ";", ",", "|", SPACES)

# Written so that Python's `re` and Arrow's RE2 read them alike. \x1a ends files from DOS.
EMPTY_ROW = '^[\\s\u00a0\x1a,;|"]*$'
STARTS_WITH_HASH = r'^\s*"?#'

_QUOTED = r'"((?:[^"]++|"")*+)'
_UNCLOSED = re.compile(rf" *{_QUOTED}\Z")


def split_cells(text: str, separator: str) -> list[str] | None:
    """Return the cells without their quotes, or None if the text ends inside a quoted cell.

    A quotation mark that does not enclose a whole cell is part of its text.
    """
    if '"' not in text:
        return split_plainly(text, separator)
    if separator == SPACES:
        text = text.strip(" \t")
    quoted, plain = _patterns(separator)
    cells: list[str] = []
    place = 0
    while True:
        if match := quoted.match(text, place):
            cells.append(match[1].replace('""', '"'))
        elif _UNCLOSED.match(text, place):
            return None
        else:
            match = plain.match(text, place)
            assert match is not None
            cells.append(match[1])
        if not match[2]:
            return cells
        place = match.end()


def split_plainly(text: str, separator: str) -> list[str]:
    """Return the cells, taking quotation marks as text."""
    if separator != SPACES:
        return text.split(separator)
    # Text copied from a web page is aligned with no-break spaces.
    return re.split("[ \t]+", text.replace(NO_BREAK_SPACE, " ").strip(" \t"))


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that holds something."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


@cache
def _patterns(separator: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    if separator == SPACES:
        return re.compile(rf'{_QUOTED}"([ \t]+|\Z)'), re.compile(r"([^ \t]*)([ \t]+|\Z)")
    end = rf"([{separator}]|\Z)"
    return re.compile(rf' *{_QUOTED}" *{end}'), re.compile(f"([^{separator}]*){end}")
