"""Numbers that stand for a missing value, and would be read as measurements."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._input.cautions import warn
from skmtest.exceptions import SkmtestWarning

# What genotype readers and tools write for a missing call.
_CALL_CODES = (-1, -9, -99, -999, -9999, -127, -128, 5, 9, 99, 127, 255, 999)
# What PLINK and others write for a missing trait or covariate.
NUMBER_CODES = (-9, -99, -999, -9999)
# Values are examined this many at a time.
_STEP = 2**18


def warn_of_missing_call(values: NDArray[Any]) -> None:
    """Warn if all values are allele counts from 0 to 2, but for a code."""
    if values.dtype.kind == "b" or not values.size:
        return
    if values.ndim == 2 and values.flags.f_contiguous:
        values = values.T
    codes: set[float] = set()
    largest, step = 0.0, max(_STEP * len(values) // values.size, 1)
    for first in range(0, len(values), step):
        part = values[first : first + step]
        if np.fmin.reduce(part, axis=None) < 0 or np.fmax.reduce(part, axis=None) > 2:
            odd = (part < 0) | (part > 2)
            if not np.isin(part[odd], _CALL_CODES).all():
                return
            codes.update(part[odd].astype(float).tolist())
            part = part[~odd]
        if largest <= 1:
            largest = np.fmax.reduce(part, axis=None, initial=largest)
    # -1, 0 and 1 are a common way to write three genotypes.
    if codes and (largest > 1 or codes != {-1}):
        code = int(min(codes))
        warn(
            f"X looks like genotypes in which {code} marks a missing call, but {code} is read as "
            f"a number. If it is a code, pass np.where(X == {code}, np.float32('nan'), X).",
            SkmtestWarning,
        )


def warn_of_missing_number(values: NDArray[Any], what: str) -> bool:
    """Warn, and say so, if the least value is a code and lies far below the others."""
    least = values.min()
    is_code = least in NUMBER_CODES and values[values > least].min(initial=0) > least / 2
    if is_code:
        warn(
            f"{what} holds {least:.0f} in {np.count_nonzero(values == least)} sample(s), far from "
            "its other values. If that marks a missing value, drop those samples: it is read as "
            "a number.",
            SkmtestWarning,
        )
    return bool(is_code)
