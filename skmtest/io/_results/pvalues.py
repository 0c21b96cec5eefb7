"""A column of p-values on any scale, and the checks on it that hold whatever the method."""

from __future__ import annotations

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import special

from skmtest._core.pvalues import SMALLEST_P, pack, unpack_neglog10, unpack_pvalues
from skmtest._core.screening import count_rounded_zeros, zeros_caution
from skmtest._core.wording import listing, option
from skmtest._types import Floats, Integers
from skmtest.io._table.cells import NUMBER, NumberColumn, matches, tidy, to_floats

# Tools round the logarithm of p = 1 to either side of zero.
_LOG_ROUNDING = 1e-6
_SCALE_NAMES = {
    "neglog10": "-log10 p",
    "log10": "log10 p",
    "ln": "ln p",
    "negln": "-ln p",
    "z": "Z",
}

# Two columns are one test if -log10 p agrees as it does once either is rounded: the logarithm to
# one decimal or three digits, and p to one digit.
_LOG_GAP, _LOG_SHARE = 0.2, 0.005
# A p-value with more decimals than this is not written in a fixed number of them.
_MAX_DECIMALS = 12
# Fewer values than this show neither their distribution nor their ties.
_FEWEST_TO_JUDGE = 100
# So many values show the ties as well as all of them do.
_MOST_TO_JUDGE = 200_000
# Copies of neighbouring markers leave over half of the values distinct; step-up methods, a few.
_DISTINCT_SHARE = 0.25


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
            return cells, to_floats(cells)
        except pa.ArrowInvalid:
            text = tidy(cells)
        if self._takes_bounds:
            text = pc.ascii_ltrim(text, "< ")
        try:
            return text, to_floats(text)
        except pa.ArrowInvalid:
            self.has_decimal_comma |= bool(pc.any(pc.match_substring(text, ",")).as_py())
        # Fortran writes the exponent with a D.
        text = pc.replace_substring(pc.replace_substring(text, ",", "."), "d", "e")
        try:
            return text, to_floats(text)
        except pa.ArrowInvalid:
            wrong = ~matches(text, f"{NUMBER}|[+-]?inf(inity)?")
        raise ValueError(
            f"{self._fault(cells, lines, wrong)}, which is not a number. Write the value in full, "
            f"or NA if the test has none; if this is the wrong column, pass {option('p_column')}."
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
                f"{self._fault(cells, lines, wrong)}, but a p-value lies between 0 and 1. "
                f"{advice} If this is the wrong column, pass {option('p_column')}."
            )
        return values

    def _pack_logs(self, values: Floats, cells: pa.StringArray, lines: Integers) -> Floats:
        signed = np.abs(values) > _LOG_ROUNDING
        if self.scale == "either10" and signed.any():
            self.scale = "neglog10" if values[np.argmax(signed)] > 0 else "log10"
            self._first = f" ({self._fault(cells, lines, signed)})"
        wrong = signed & ((values > 0) != self.scale.startswith("neg"))
        if wrong.any():
            raise ValueError(
                f"{self._fault(cells, lines, wrong)}, which has the wrong sign for "
                f"{_SCALE_NAMES[self.scale]}{self._first}. Write NA for a missing value, or "
                f"correct {option('p_scale')}."
            )
        return pack(-np.abs(values) / (math.log(10) if self.scale.endswith("ln") else 1))

    def describe(self) -> str:
        """The column's name and, unless it is plain, its scale."""
        scale = "" if self.scale == "p" else f" ({_SCALE_NAMES.get(self.scale, '-log10 p')})"
        return f"{self.name!r}{scale}"


def _advice(values: Floats, wrong: NDArray[np.bool_]) -> str:
    """Suggest only a scale on which these values could be read."""
    has_negative, has_positive = np.any(values < 0), np.any(values > 0)
    if not has_negative:
        return (
            f"For a column of -log10 p pass {option('p_scale', 'neglog10')}; write NA for a "
            "missing value."
        )
    if not has_positive:
        return (
            f"For logarithms of p pass {option('p_scale', 'ln')} if they are natural, or "
            f"{option('p_scale', 'log10')}."
        )
    if np.unique(values[wrong]).size == 1:
        return "Write NA for a missing one."
    return f"For a column of Z-scores pass {option('p_scale', 'z')}."


def merge_twins(columns: list[PvalueColumn]) -> Floats:
    """Take p from its own column, and from its logarithm where p is missing, floored or rounded."""
    if len(columns) == 1:
        return columns[0].finish()
    plain, logs = (column.finish() for column in columns)
    from_plain, from_logs = unpack_neglog10(plain), unpack_neglog10(logs)
    differ = ~np.isclose(from_plain, from_logs, _LOG_SHARE, _LOG_GAP) & ~np.isnan(plain + logs)
    # A column is cut off where it stops at its most extreme value and the other goes on.
    plain_is_cut = (from_plain >= _deepest(from_plain)) & (from_logs > from_plain)
    plain_is_cut |= np.isinf(from_plain)
    logs_are_cut = (from_logs >= _deepest(from_logs)) & (from_plain > from_logs)
    logs_are_cut |= np.isinf(from_logs)
    unexplained = differ & ~plain_is_cut & ~logs_are_cut
    if unexplained.any():
        gap = np.abs(unpack_pvalues(plain[unexplained]) - unpack_pvalues(logs[unexplained]))
        if gap.max() > _step(plain[plain > 0][:_MOST_TO_JUDGE]):
            raise ValueError(
                f"the columns {listing([column.name for column in columns])} are equally "
                f"plausible as p-values, and they disagree. Choose one with {option('p_column')}."
            )
    use_logs = np.isnan(plain) | unexplained | (differ & plain_is_cut & np.isfinite(from_logs))
    return np.where(use_logs, logs, plain)


def zero_doubts(packed: Floats) -> list[str]:
    """The estimators' warning on p-values that are written as 0, which 1e-400 is not."""
    zeros = np.isneginf(packed)
    if not zeros.any():
        return []
    pvalues = np.where(zeros, 0, np.maximum(packed, SMALLEST_P))
    return [zeros_caution(pvalues).text] if count_rounded_zeros(pvalues) else []


def shape_doubts(packed: Floats, column: PvalueColumn) -> list[str]:
    """Whether the values, in their natural order, belie the column's name."""
    if packed.size < _FEWEST_TO_JUDGE:
        return []
    if column.scale in ("neglog10", "either10") and packed.min() >= 0.1:
        return [
            f"No value in {column.name!r} is above 1, though a tenth of -log10 p should be. If "
            f"they are plain p-values, pass {option('p_scale', 'p')}."
        ]
    if column.scale != "p":
        return []
    values = unpack_pvalues(packed[:_MOST_TO_JUDGE])
    upper = np.sort(values[np.r_[True, values[1:] != values[:-1]]])
    upper = upper[upper.size // 2 :]
    room = min(upper.size, 0.5 / _step(values[values > 0.1]))
    if room < _FEWEST_TO_JUDGE / 4 or np.unique(upper).size > _DISTINCT_SHARE * room:
        return []
    return [
        f"Most values in {column.name!r} are shared by many tests, as those are that were already "
        f"adjusted for multiple testing. If so, name the raw p-values with {option('p_column')}. "
        "A discrete test, such as Fisher's, looks the same and needs no change."
    ]


def _deepest(neglog10: Floats) -> float:
    return float(np.max(neglog10, where=np.isfinite(neglog10), initial=0))


def _step(values: Floats) -> float:
    """The unit of the last decimal to which all the values are written."""
    for decimals in range(_MAX_DECIMALS):
        if np.array_equal(values.round(decimals), values):
            break
    return 10.0**-decimals
