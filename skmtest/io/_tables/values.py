"""Checks on a whole column of p-values, which hold whatever the method."""

from __future__ import annotations

import numpy as np

from skmtest._core.pvalues import SMALLEST_P, unpack_neglog10, unpack_pvalues
from skmtest._core.screening import count_rounded_zeros, zeros_caution
from skmtest._types import Floats
from skmtest.io._tables.names import listing
from skmtest.io._tables.numbers import PvalueColumn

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
                "plausible as p-values, and they disagree. Choose one with --p-column."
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
            "they are plain p-values, pass --p-scale p."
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
        "adjusted for multiple testing. If so, name the raw p-values with --p-column. A discrete "
        "test, such as Fisher's, looks the same and needs no change."
    ]


def _deepest(neglog10: Floats) -> float:
    return float(np.max(neglog10, where=np.isfinite(neglog10), initial=0))


def _step(values: Floats) -> float:
    """The unit of the last decimal to which all the values are written."""
    for decimals in range(_MAX_DECIMALS):
        if np.array_equal(values.round(decimals), values):
            break
    return 10.0**-decimals
