"""Checks on the arguments of the functions that stand in for statsmodels'.

Valid input takes the shortest path, because these functions are often called in a loop on a
handful of p-values.
"""

from __future__ import annotations

import math
import reprlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._procedures.methods import MAX_TESTS
from skmtest._types import Flags, Floats
from skmtest.exceptions import SkmtestWarning

NAN_POLICIES = ("count", "omit", "raise")
# A value this close to [0, 1] is taken for a rounding error when an error suggests a remedy.
ROUNDING_SLACK = 1e-6

_BITS_OF_ONE = np.float64(1.0).view(np.uint64)
# float() would accept these.
_NOT_NUMBERS = (str, bytes, bool, np.bool_, np.complexfloating, np.datetime64, np.timedelta64)


def read_pvalues(pvals: Any, nan_policy: str) -> tuple[Floats, bool]:
    """Return the p-values as a float64 array, and whether it holds a NaN.

    The array has at least one dimension. It may be the caller's own, so never write to it.
    """
    if nan_policy not in NAN_POLICIES:
        raise ValueError(f"nan_policy must be 'count', 'omit' or 'raise', not {nan_policy!r}.")
    values = _as_floats(pvals)
    # As integers, negative numbers, infinities and NaN all lie above 1.0: one pass finds any.
    bits = values.view(np.uint64).ravel("K")
    if bits.size == 0 or bits[bits.argmax()] <= _BITS_OF_ONE:
        return values, False

    outside = (values < 0) | (values > 1)
    if outside.any():
        index = _first(outside)
        raise ValueError(
            f"p-values must lie between 0 and 1, but the one at index {index} is "
            f"{float(values[index])!r}. {_remedy(values, values[outside])}"
        )
    missing = np.isnan(values)
    has_nan = bool(missing.any())
    if has_nan and nan_policy == "raise":
        raise ValueError(
            f"The p-value at index {_first(missing)} is NaN or missing, and nan_policy is 'raise'. "
            "Pass nan_policy='count' to keep such tests in the family's size, or 'omit' to leave "
            "them out."
        )
    return np.abs(values), has_nan  # abs turns -0.0, whose bits would sort last, into 0.0


def check_vector(values: Floats, remedy: str) -> None:
    """Refuse an array whose families are ambiguous; `remedy` says how to correct each row."""
    if values.ndim != 1:
        raise ValueError(
            f"pvals must be 1-dimensional, but its shape is {values.shape}. {remedy}, or pass "
            "np.ravel(pvals) to correct all the values as one family."
        )


def check_ascending(values: Floats, has_nan: bool, axis: int = -1) -> None:
    """Refuse p-values that fall somewhere along `axis`. A NaN may stand anywhere."""
    rows = values if values.ndim == 1 else np.moveaxis(values, axis, -1)
    highest = np.fmax.accumulate(rows, axis=-1) if has_nan else rows
    falls = rows[..., 1:] < highest[..., :-1]
    if np.count_nonzero(falls):
        index = _first(np.moveaxis(np.insert(falls, 0, False, axis=-1), -1, axis))
        raise ValueError(
            f"is_sorted=True, but the p-value at index {index}, {float(values[index])!r}, is "
            "smaller than one before it. Sort them in ascending order, or leave is_sorted out."
        )


def check_alpha(alpha: Any) -> float:
    """Return the error rate as a float."""
    level = alpha if type(alpha) is float else _number(alpha)
    if 0 <= level < 1:
        return level
    if level != 1:
        hint = f" For {level:g}%, pass {level / 100:g}." if 1 < level < 100 else ""
        raise ValueError(f"alpha must be a number between 0 and 1, not {alpha!r}.{hint}")
    warnings.warn(
        "alpha=1 rejects every test, because no adjusted p-value exceeds 1. For 1%, pass 0.01.",
        SkmtestWarning,
        stacklevel=3,
    )
    return level


def check_maxiter(maxiter: Any) -> int | None:
    """Return the largest number of stages after the first, or None for no limit."""
    if maxiter is None:
        return None
    count = float(maxiter) if isinstance(maxiter, int | np.bool_) else _number(maxiter)
    if not (count.is_integer() and count >= -1):
        raise ValueError(
            f"maxiter must be 0 or a larger whole number, or -1 for no limit, not {maxiter!r}."
        )
    return None if count == -1 else int(count)


def check_n_tests(n_tests: Any, n_given: int) -> int:
    """Return the size of a family that has at least `n_given` members."""
    size = _number(n_tests)
    if not (size.is_integer() and 0 <= size <= MAX_TESTS):
        raise ValueError(f"n_tests must be a whole number from 0 to 2**53, not {n_tests!r}.")
    if size < n_given:
        raise ValueError(
            f"n_tests is {int(size)}, but the family already has {n_given} tests. Pass the size "
            "of the whole family, of which these p-values are the smallest."
        )
    return int(size)


def check_axis(axis: Any, shape: tuple[int, ...]) -> int:
    """Return the axis as an integer."""
    place = _number(axis)
    if not (place.is_integer() and -len(shape) <= place < len(shape)):
        raise ValueError(
            f"axis must be a whole number from {-len(shape)} to {len(shape) - 1} for p-values of "
            f"shape {shape}, not {axis!r}."
        )
    return int(place)


def check_null_proportion(null_proportion: Any) -> float:
    """Return the share of true nulls. An estimate above 1 is merely cautious, so it may pass."""
    share = _number(null_proportion)
    if not 0 <= share < math.inf:
        raise ValueError(
            "null_proportion must be the share of true nulls, a finite number that is not "
            f"negative, not {null_proportion!r}. The cautious choice is 1."
        )
    return share


def _number(value: Any) -> float:
    """Return one real number as a float, and NaN for anything else."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = None if np.ma.is_masked(value) else value.item()
    try:
        return math.nan if isinstance(value, _NOT_NUMBERS) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _as_floats(pvals: Any) -> Floats:
    if pvals is None:
        raise ValueError("pvals is None. Pass a list or array of p-values.")
    try:
        values = np.asarray(pvals)
    except ValueError as error:
        raise ValueError(
            "pvals must be an array of numbers, but its rows differ in length. Correct each "
            "family in a call of its own, or join them with np.concatenate."
        ) from error
    is_list = isinstance(pvals, list | tuple)
    if values.dtype.kind not in "fiuO" and is_list:
        # NumPy turns a whole list into text if one item is text, which would hide the culprit.
        values = np.array(pvals, dtype=object)
    # np.asarray drops the mask of a masked array, and those of a list's rows.
    if isinstance(pvals, np.ma.MaskedArray) or (is_list and values.ndim > 1):
        hidden = np.ma.getmaskarray(np.ma.asarray(pvals))
        if hidden.any():
            values = values.astype(np.float64 if values.dtype.kind in "fiu" else object)
            values[hidden] = np.nan
    if values.ndim == 0:
        values = values.reshape(1)
    if values.dtype.kind in "fiu":
        return values.astype(np.float64, copy=False)
    return _convert_items(values)


def _convert_items(items: NDArray[Any]) -> Floats:
    import pandas as pd  # slow to load, and needed only here, to recognise its missing values

    values = np.array([_number(item) for item in items.flat], dtype=np.float64).reshape(items.shape)
    refused = np.isnan(values) & ~pd.isna(items)
    refused[refused] = [item is not np.ma.masked for item in items[refused]]
    if refused.any():
        index = _first(refused)
        raise ValueError(
            f"pvals must be a list or array of real numbers, but at index {index} it holds "
            f"{reprlib.repr(items[index])}. Convert text with pandas.to_numeric and other "
            "containers with list(), and write a missing p-value as NaN."
        )
    return values


def _first(mask: Flags) -> int | tuple[int, ...]:
    index = tuple(int(i) for i in np.unravel_index(mask.argmax(), mask.shape))
    return index[0] if len(index) == 1 else index


def _remedy(values: Floats, outside: Floats) -> str:
    """Guess from the values outside [0, 1] what the user has instead of p-values."""
    if ((outside > -ROUNDING_SLACK) & (outside < 1 + ROUNDING_SLACK)).all():
        return "If that is a rounding error, pass np.clip(pvals, 0, 1)."
    if np.isfinite(outside).any():
        if (outside > 0).all():
            return "If these are -log10 p, pass 10.0 ** -np.asarray(pvals)."
        if not (values > 0).any():
            return "If these are logarithms of p-values, pass np.exp(pvals) or 10.0 ** pvals."
    return "Turn test statistics into p-values first, and write a missing p-value as NaN."
