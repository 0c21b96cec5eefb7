"""What the input is under the null hypothesis, and its conversion to p-values."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._input.distributions import as_classic
from skmtest._input.family import describe_first
from skmtest._laws.table import Floats

# Doubles end near 1e-308. P-values below 10 ** -_DEEP are packed, in order, into the decades left.
_DEEP = 300
_SPARE_DECADES = 7
# Statistics centred on zero put at most half of their values within [0, 1].
_MOSTLY = 0.7


def resolve_null(null: Any, values: Floats) -> Any:
    """Return "pvalue", "neglog10", "fitted" or a distribution, reading "auto" off the values."""
    if not isinstance(null, str):
        null = as_classic(null)
        if not all(hasattr(null, name) for name in ("sf", "cdf")):
            raise ValueError(_unknown_null(null))
        return null
    if null in ("pvalue", "neglog10", "fitted"):
        return null
    if null != "auto":
        raise ValueError(_unknown_null(null))
    outside = (values < 0) | (values > 1)
    if not outside.any():
        return "pvalue"
    inside, strays = values[(values >= 0) & (values <= 1)], values[outside]
    coded = strays.min() == strays.max() and strays[0] == round(strays[0])
    mostly = inside.size >= _MOSTLY * (inside.size + strays.size)
    if (mostly or coded) and ((inside > 0) & (inside < 1)).any():
        raise ValueError(
            f"X looks like p-values, but {strays.size} lie outside [0, 1], first "
            f"{describe_first(values, outside)}. Replace a code for missing values with NaN. "
            "For -log10 p pass null='neglog10'; for statistics pass their distribution as null, "
            "or null='fitted'."
        )
    return "fitted"


def to_pvalues(values: Floats, null: Any, alternative: str) -> Floats:
    """P-values under a known null. One too small for a double gets a bound that keeps its rank."""
    if is_named(null, "pvalue"):
        _refuse(values, (values < 0) | (values > 1), "P-values lie within [0, 1]")
        return values
    depth = to_neglog10(values, null, alternative)
    deep = depth > _DEEP
    if deep.any():
        depth = depth.copy()
        depth[deep] = _DEEP + _SPARE_DECADES * (1 - _DEEP / depth[deep])
    return 10.0**-depth


def to_neglog10(values: Floats, null: Any, alternative: str) -> Floats:
    """-log10 p under a known null, without underflow."""
    if is_named(null, "neglog10"):
        _refuse(values, values < 0, "-log10 p is never negative")
        return values
    if is_named(null, "pvalue"):
        with np.errstate(divide="ignore"):
            return -np.log10(to_pvalues(values, null, alternative))
    if alternative == "two-sided":
        log_p = np.log(2) + np.minimum(log_tail(values, null, 1), log_tail(values, null, -1))
    else:
        log_p = log_tail(values, null, 1 if alternative == "greater" else -1)
    return np.maximum(log_p / -np.log(10), 0)


def log_tail(values: Floats, null: Any, side: int) -> Floats:
    """log P(statistic >= values) for side 1, and log P(statistic <= values) for side -1."""
    if side == 1 and hasattr(null, "pmf"):
        values = np.ceil(values) - 1  # a discrete law's sf leaves out the observed value
    name = "sf" if side == 1 else "cdf"
    with np.errstate(divide="ignore"):
        log_p = np.log(np.asarray(getattr(null, name)(values), dtype=float))
        floor = -_DEEP * np.log(10)
        deep = log_p < floor
        if deep.any() and hasattr(null, f"log{name}"):
            log_p[deep] = getattr(null, f"log{name}")(values[deep])
    if (np.isnan(log_p) & ~np.isnan(values)).any():
        raise ValueError("The distribution given as null returns NaN. Check its parameters.")
    lost = np.isneginf(log_p)
    if lost.any():  # even the logarithm underflowed: the statistic itself keeps the order
        known = min(floor, log_p[np.isfinite(log_p)].min(initial=0))
        log_p[lost] = known - 1 - np.log1p(np.abs(values[lost]))
    return log_p


def is_named(null: Any, *names: str) -> bool:
    """Whether `null` is one of these strings."""
    return isinstance(null, str) and null in names


def _refuse(values: Floats, wrong: Any, rule: str) -> None:
    if wrong.any():
        raise ValueError(
            f"{rule}, but X holds {describe_first(values, wrong)}. Replace a code for missing "
            "values with NaN, or say with null= what the values are."
        )


def _unknown_null(null: Any) -> str:
    return (
        "null must be 'auto', 'pvalue', 'neglog10', 'fitted' or a SciPy distribution such as "
        f"scipy.stats.t(9) or scipy.stats.Normal(); got {null!r}."
    )
