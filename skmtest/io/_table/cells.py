"""Cells: how a line is split into them, and how they are read as numbers, positions and labels."""

from __future__ import annotations

import array
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest._core.values import NO_VALUE
from skmtest._types import Floats, Integers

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

MISSING = frozenset(
    {"", ".", "-", "na", "n/a", "n.a.", "#na", "#n/a", "<na>", "nan", "-nan", "null", "none"}
)

NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_ANY_NUMBER = re.compile(r"[<>]?[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|inf)", re.IGNORECASE)
_DECIMAL_COMMA = r"[+-]?\d*,\d+([eE][+-]?\d+)?"
# Such as 1,234 or 1.234, whose mark may part the decimals or the thousands.
_DOUBTFUL = r"[+-]?[1-9]\d{0,2}[,.]\d{3}"
_MISSING_SET = pa.array(sorted(MISSING))
# A name wrapped in a spreadsheet takes two or three lines.
_MAX_HEADER_LINES = 20


def split_cells(text: str, separator: str) -> list[str] | None:
    """Return the cells without their quotes, or None if the text ends inside a quoted cell.

    A quotation mark that does not enclose a whole cell is part of its text.
    """
    if '"' not in text:
        return split_plainly(text, separator)
    if separator == SPACES:
        text = text.strip(" \t")
    # As a rule, quotation marks stand around whole cells that would be the same without them.
    cells = split_plainly(text, separator)
    n_quoted = sum(len(cell) > 1 and cell[0] == '"' == cell[-1] for cell in cells if '"' in cell)
    if 2 * n_quoted == text.count('"') and NO_BREAK_SPACE not in text:
        return [cell.strip('"') for cell in cells]
    quoted, plain = _patterns(separator)
    cells, place = [], 0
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


def filled_lines(lines: Sequence[str], start: int) -> Iterator[int]:
    """The places of the lines from `start` on, but for empty ones and those of "##"."""
    for index in range(start, len(lines)):
        if not lines[index].startswith("##") and not re.match(EMPTY_ROW, lines[index]):
            yield index


def row_at(lines: Sequence[str], start: int, separator: str) -> tuple[list[str] | None, int]:
    """The cells of the row that begins at `start`, and the line after its last."""
    for stop in range(start + 1, min(start + _MAX_HEADER_LINES, len(lines)) + 1):
        if (cells := split_cells("\n".join(lines[start:stop]), separator)) is not None:
            return cells, stop
    return None, start + 1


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


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, in any of the usual spellings."""
    return _ANY_NUMBER.fullmatch(cell.strip()) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return not is_number(cell) and not is_missing_label(cell)


def is_missing_label(cell: str) -> bool:
    """Whether a cell marks a missing value, also as clinical tables do."""
    text = cell.strip().lower()
    return text in MISSING or NO_VALUE.fullmatch(text) is not None


def as_number(cell: str) -> float:
    """The value of one cell, or NaN if it is no number."""
    text = cell.strip().replace("−", "-").lower()
    return (
        float(text.lstrip("<>").replace(",", ".").replace("d", "e")) if is_number(text) else np.nan
    )


def read_numbers(
    cells: pa.StringArray | Sequence[str] | NDArray[np.object_], decimal_comma: bool = False
) -> tuple[Floats, list[int]]:
    """Return the cells as finite numbers, NaN where missing, and the places of any others.

    Commas mark decimals if the table is known to have a `decimal_comma`, or if these cells show it.
    """
    text = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
    if not decimal_comma:
        # The usual spellings need no tidying, which takes three times as long as the reading.
        is_missing = pc.or_(pc.equal(text, "NA"), pc.equal(text, ""))
        with suppress(pa.ArrowInvalid):
            values = to_floats(
                pc.if_else(is_missing, None, text) if is_missing.true_count else text
            )
            if not np.isinf(values).any():
                return values, []
    text = tidy(text)
    has_points = _holds(text, ".")
    is_doubtful = np.zeros(len(text), bool)
    if decimal_comma and has_points:  # 1.250 is then above a thousand, or a slip
        is_doubtful = matches(text, _DOUBTFUL) & ~matches(text, _DECIMAL_COMMA)
    if _holds(text, ",") and (decimal_comma or (not has_points and _shows_decimal_comma(text))):
        text = pc.replace_substring(text, ",", ".")
    try:
        values = to_floats(text)
    except pa.ArrowInvalid:
        # Fortran writes the exponent with a D.
        text = pc.replace_substring_regex(text, r"(\.\d+)d([+-])", r"\1e\2")
        values = to_floats(pc.if_else(matches(text, NUMBER), text, None))
    values[np.isinf(values) | is_doubtful] = np.nan
    is_filled = text.is_valid().to_numpy(zero_copy_only=False)
    return values, np.flatnonzero(np.isnan(values) & is_filled).tolist()


def has_decimal_commas(cells: pa.StringArray, separator: str) -> bool:
    """Whether a table's first cells show that its commas mark decimals.

    Only semicolons outweigh a decimal point, since "1,2" may also be a list.
    """
    text = tidy(cells)
    if not _holds(text, ",") or not _shows_decimal_comma(text):
        return False
    return separator == ";" or not pc.match_substring_regex(text, r"^[+-]?\d*\.\d").true_count


def _shows_decimal_comma(text: pa.StringArray) -> bool:
    return bool(np.any(matches(text, _DECIMAL_COMMA) & ~matches(text, _DOUBTFUL)))


def _holds(text: pa.StringArray, mark: str) -> bool:
    return bool(pc.match_substring(text, mark).true_count)


def as_text(column: pa.Array) -> pa.StringArray:
    """A column of any type as it would be written, with an empty cell for a missing value."""
    if pa.types.is_boolean(column.type):
        column = pc.if_else(column, "True", "False")
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, records and raw bytes
        text = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()])
    return text.cast(pa.string()).fill_null("") if text.null_count else text


def as_strings(cells: pa.StringArray) -> NDArray[np.object_]:
    """The cells without white space around them, and with one spelling of accents."""
    strings = pc.utf8_trim_whitespace(cells).to_numpy(zero_copy_only=False, writable=True)
    accented = np.flatnonzero(~pc.string_is_ascii(cells).to_numpy(zero_copy_only=False))
    strings[accented] = [unicodedata.normalize("NFC", cell) for cell in strings[accented]]
    return strings


class Column:
    """Collects one column, and names the place of a fault in it."""

    def __init__(self, name: str, unit: str) -> None:
        self.name = name
        self.unit = unit

    def _fault(self, cells: pa.StringArray, lines: Integers, flags: NDArray[np.bool_]) -> str:
        first = int(np.argmax(flags))
        return f"{self.unit} {lines[first]} has {cells[first].as_py()[:60]!r} in {self.name!r}"


class NumberColumn(Column):
    """Grows one buffer: a list of batches would leave as much again behind in the heap."""

    def __init__(self, name: str, unit: str) -> None:
        super().__init__(name, unit)
        self._buffer = array.array("d")

    def _append(self, values: Floats) -> None:
        self._buffer.frombytes(values.tobytes())

    def _release(self) -> Floats:
        buffer, self._buffer = self._buffer, array.array("d")
        return np.frombuffer(buffer)


class PositionColumn(NumberColumn):
    """Positions, which may have separators between thousands, or decimals."""

    def __init__(self, name: str, unit: str, remedy: str) -> None:
        super().__init__(name, unit)
        self._remedy = remedy
        self._deferred: list[tuple[int, pa.StringArray, Integers]] = []

    def add(self, cells: pa.StringArray, lines: Integers, wanted: NDArray[np.bool_]) -> None:
        """Read the wanted rows of a batch; the others may hold anything."""
        if not wanted.all():
            cells = pc.if_else(wanted, cells, None)
        try:
            digits = pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))
            if pc.all(digits, min_count=0).as_py():
                self._append(to_floats(cells))
                return
        except pa.ArrowInvalid:
            pass
        # What "1.234" means depends on the rest of the table.
        self._deferred.append((len(self._buffer), cells, lines))
        self._append(np.zeros(len(cells)))

    def finish(self, decimal_comma: bool) -> Floats:
        """Read the column with the table's decimal mark or, if that fails, with the other."""
        values = self._release()
        deferred, self._deferred = self._deferred, []
        faults = []
        for marks in (",.", ".,") if decimal_comma else (".,", ",."):
            try:
                for start, cells, lines in deferred:
                    values[start : start + len(cells)] = self._read(cells, lines, *marks)
            except ValueError as fault:
                faults.append(fault)
            else:
                return values
        raise faults[0]

    def _read(self, cells: pa.StringArray, lines: Integers, decimal: str, thousands: str) -> Floats:
        text = tidy(cells)
        marks = f"[{thousands} '’_]"
        grouped = rf"^-?[1-9]\d{{0,2}}({marks}\d{{3}})+([{decimal}]\d*)?$"
        is_grouped = pc.match_substring_regex(text, grouped)
        if pc.any(is_grouped).as_py():
            text = pc.if_else(is_grouped, pc.replace_substring_regex(text, marks, ""), text)
        wrong = ~matches(text, NUMBER.replace(r"\.", f"[{decimal}]"))
        if not wrong.any():
            values = to_floats(pc.replace_substring(text, decimal, "."))
            wrong = np.isinf(values)
        if wrong.any():
            raise ValueError(
                f"{self._fault(cells, lines, wrong)}, which is not a position. {self._remedy}"
            )
        return values


class LabelColumn(Column):
    """Labels, as codes into `labels`, with the first line on which each is seen."""

    def __init__(self, name: str, unit: str) -> None:
        super().__init__(name, unit)
        self._codes: dict[str, int] = {}
        self._parts: list[Integers] = []
        self.first_lines: list[int] = []

    @property
    def labels(self) -> list[str]:
        """The label of each code."""
        return list(self._codes)

    def add(self, cells: pa.StringArray, lines: Integers) -> None:
        """Read a batch."""
        encoded = cells.dictionary_encode()
        indices = encoded.indices.to_numpy()
        # Arrow numbers the labels as it meets them, so each new one raises the running maximum.
        firsts = np.searchsorted(np.maximum.accumulate(indices), range(len(encoded.dictionary)))
        codes = []
        for cell, first in zip(encoded.dictionary.to_pylist(), firsts, strict=True):
            label = unicodedata.normalize("NFKC", cell).strip()
            codes.append(self._codes.setdefault(label, len(self._codes)))
            if len(self._codes) > len(self.first_lines):
                self.first_lines.append(int(lines[first]))
        self._parts.append(np.array(codes, np.min_scalar_type(len(self._codes)))[indices])

    def finish(self) -> Integers:
        """The code of each row."""
        parts, self._parts = self._parts, []
        return np.concatenate(parts)


def to_floats(text: pa.StringArray) -> Floats:
    """Numbers in Arrow's spelling, with NaN for null."""
    return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def tidy(cells: pa.StringArray) -> pa.StringArray:
    """Trimmed and in lower case, with null for a missing value."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    text = pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    return pc.if_else(pc.is_in(text, _MISSING_SET), None, text)


def matches(text: pa.StringArray, pattern: str) -> NDArray[np.bool_]:
    """Whether each cell is missing or matches the pattern in full."""
    found = pc.match_substring_regex(text, f"^({pattern})$")
    return found.fill_null(True).to_numpy(zero_copy_only=False)


def has_text(column: pa.StringArray) -> bool:
    """Whether any cell holds more than white space."""
    return bool(pc.any(pc.not_equal(pc.ascii_trim_whitespace(column), "")).as_py())


def joined(lines: pa.StringArray) -> bytes:
    """The lines as one text, each with its line end."""
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
    return bytes(whole[0].as_buffer()) + b"\n"


def first_on(unit: str, first: int) -> str:
    """Where a kind of line first occurs."""
    return f"(first on {unit} {first})"
