"""Columns of text to p-values, positions and labels, a batch at a time."""

from __future__ import annotations

import array
import math
import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import special

from skmtest._core.pvalues import SMALLEST_P, pack
from skmtest._types import Floats, Integers

MISSING = frozenset(
    {"", ".", "-", "na", "n/a", "n.a.", "#na", "#n/a", "<na>", "nan", "-nan", "null", "none"}
)
# Tools round the logarithm of p = 1 to either side of zero.
_LOG_ROUNDING = 1e-6

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_ANY_NUMBER = re.compile(r"[<>]?[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|inf)", re.IGNORECASE)
_MISSING_SET = pa.array(sorted(MISSING))
_SCALE_NAMES = {
    "neglog10": "-log10 p",
    "log10": "log10 p",
    "ln": "ln p",
    "negln": "-ln p",
    "z": "Z",
}


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, in any of the usual spellings."""
    return _ANY_NUMBER.fullmatch(cell.strip()) is not None


def as_number(cell: str) -> float:
    """The value of one cell, or NaN if it is no number."""
    text = cell.strip().replace("−", "-").lower()
    return (
        float(text.lstrip("<>").replace(",", ".").replace("d", "e")) if is_number(text) else np.nan
    )


class Column:
    """Collects one column, and names the place of a fault in it."""

    def __init__(self, name: str, unit: str) -> None:
        self.name = name
        self.unit = unit

    def _place(self, cells: pa.StringArray, lines: Integers, flags: NDArray[np.bool_]) -> str:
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


class PvalueColumn(NumberColumn):
    """P-values on the scale "p", on one in `_SCALE_NAMES`, or on "either10" (either sign).

    With `takes_bounds`, "<2e-16" counts as 2e-16, for a column whose logarithms are there too.
    """

    def __init__(self, name: str, unit: str, scale: str, *, takes_bounds: bool = False) -> None:
        super().__init__(name, unit)
        self.scale = scale
        self.has_decimal_comma = False
        self._takes_bounds = takes_bounds
        self._first = ""

    def add(
        self, cells: pa.StringArray, lines: Integers, errors: Floats | None = None
    ) -> NDArray[np.bool_]:
        """Read a batch, and return which of its rows have a value. `errors` turn effects to Z."""
        text, values = self._read(cells, lines)
        if self.scale == "p":
            packed = self._pack_plain(values, text, cells, lines)
        elif self.scale == "z":
            # A fit that failed leaves a standard error of 0, or a negative code.
            z = values if errors is None else values / np.where(errors > 0, errors, np.nan)
            packed = pack(np.minimum(special.log_ndtr(-np.abs(z)) + math.log(2), 0) / math.log(10))
        else:
            packed = self._pack_logs(values, cells, lines)
        self._append(packed)
        return ~np.isnan(packed)

    def numbers(self, cells: pa.StringArray, lines: Integers) -> Floats:
        """A batch as it is written, without keeping it."""
        return self._read(cells, lines)[1]

    def finish(self) -> Floats:
        """The packed p-values: p itself or, below `SMALLEST_P`, log10 p. They sort as p does."""
        return self._release()

    def _read(self, cells: pa.StringArray, lines: Integers) -> tuple[pa.Array, Floats]:
        try:
            return cells, _floats(cells)
        except pa.ArrowInvalid:
            text = _tidy(cells)
        if self._takes_bounds:
            text = pc.ascii_ltrim(text, "< ")
        try:
            return text, _floats(text)
        except pa.ArrowInvalid:
            self.has_decimal_comma |= bool(pc.any(pc.match_substring(text, ",")).as_py())
        # Fortran writes the exponent with a D.
        text = pc.replace_substring(pc.replace_substring(text, ",", "."), "d", "e")
        try:
            return text, _floats(text)
        except pa.ArrowInvalid:
            wrong = ~_matches(text, f"{_NUMBER}|[+-]?inf(inity)?")
        raise ValueError(
            f"{self._place(cells, lines, wrong)}, which is not a number. Write the value in "
            "full, or NA if the test has none; if this is the wrong column, pass --p-column."
        )

    def _pack_plain(
        self, values: Floats, text: pa.StringArray, cells: pa.StringArray, lines: Integers
    ) -> Floats:
        wrong = (values < 0) | (values > 1)
        advice = _advice(values, wrong) if wrong.any() else "Write NA for a missing one."
        tiny = np.flatnonzero((values >= 0) & (values < SMALLEST_P))
        for place, number in zip(tiny, text.take(tiny).to_pylist(), strict=True):
            digits, _, exponent = number.lower().partition("e")
            whole, _, fraction = digits.lstrip("+-").partition(".")
            significant = (whole + fraction).lstrip("0")
            values[place] = -np.inf
            if significant:
                power = float(exponent or 0) + len(significant) - len(fraction)
                values[place] = math.log10(float(f"0.{significant}")) + power
                wrong[place] = number.startswith("-")
        if wrong.any():
            raise ValueError(
                f"{self._place(cells, lines, wrong)}, but a p-value lies between 0 and 1. "
                f"{advice} If this is the wrong column, pass --p-column."
            )
        return values

    def _pack_logs(self, values: Floats, cells: pa.StringArray, lines: Integers) -> Floats:
        signed = np.abs(values) > _LOG_ROUNDING
        if self.scale == "either10" and signed.any():
            self.scale = "neglog10" if values[np.argmax(signed)] > 0 else "log10"
            self._first = f" ({self._place(cells, lines, signed)})"
        wrong = signed & ((values > 0) != self.scale.startswith("neg"))
        if wrong.any():
            raise ValueError(
                f"{self._place(cells, lines, wrong)}, which has the wrong sign for "
                f"{_SCALE_NAMES[self.scale]}{self._first}. Write NA for a "
                "missing value, or correct --p-scale."
            )
        return pack(-np.abs(values) / (math.log(10) if self.scale.endswith("ln") else 1))

    def describe(self) -> str:
        """The column's name and, unless it is plain, its scale."""
        scale = "" if self.scale == "p" else f" ({_SCALE_NAMES.get(self.scale, '-log10 p')})"
        return f"{self.name!r}{scale}"


class PositionColumn(NumberColumn):
    """Positions, which may have separators between thousands, or decimals."""

    def __init__(self, name: str, unit: str) -> None:
        super().__init__(name, unit)
        self._deferred: list[tuple[int, pa.StringArray, Integers]] = []

    def add(self, cells: pa.StringArray, lines: Integers, wanted: NDArray[np.bool_]) -> None:
        """Read the wanted rows of a batch; the others may hold anything."""
        if not wanted.all():
            cells = pc.if_else(wanted, cells, None)
        try:
            digits = pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))
            if pc.all(digits, min_count=0).as_py():
                self._append(_floats(cells))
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
        text = _tidy(cells)
        marks = f"[{thousands} '’_]"
        grouped = rf"^-?[1-9]\d{{0,2}}({marks}\d{{3}})+([{decimal}]\d*)?$"
        is_grouped = pc.match_substring_regex(text, grouped)
        if pc.any(is_grouped).as_py():
            text = pc.if_else(is_grouped, pc.replace_substring_regex(text, marks, ""), text)
        wrong = ~_matches(text, _NUMBER.replace(r"\.", f"[{decimal}]"))
        if not wrong.any():
            values = _floats(pc.replace_substring(text, decimal, "."))
            wrong = np.isinf(values)
        if wrong.any():
            raise ValueError(
                f"{self._place(cells, lines, wrong)}, which is not a position. Write NA where it "
                "is unknown, name another column with --pos-column, or pass --pos-column none."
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


def _advice(values: Floats, wrong: NDArray[np.bool_]) -> str:
    """Suggest only a scale on which these values could be read."""
    has_negative, has_positive = np.any(values < 0), np.any(values > 0)
    if not has_negative:
        return "For a column of -log10 p pass --p-scale neglog10; write NA for a missing value."
    if not has_positive:
        return "For logarithms of p pass --p-scale ln if they are natural, or --p-scale log10."
    if np.unique(values[wrong]).size == 1:
        return "Write NA for a missing one."
    return "For a column of Z-scores pass --p-scale z."


def _floats(text: pa.StringArray) -> Floats:
    return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _tidy(cells: pa.StringArray) -> pa.StringArray:
    """Trimmed and in lower case, with null for a missing value."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    text = pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    return pc.if_else(pc.is_in(text, _MISSING_SET), None, text)


def _matches(text: pa.StringArray, pattern: str) -> NDArray[np.bool_]:
    """Whether each cell is missing or matches the pattern in full."""
    found = pc.match_substring_regex(text, f"^({pattern})$")
    return found.fill_null(True).to_numpy(zero_copy_only=False)
