"""Numbers as the cells of a table, to six significant digits, a whole column at a time."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._cli.writer import NA
from skmtest._core.summary import pvalue_text
from skmtest._types import Floats

_DIGITS = 6
# Floats hold these exactly, so a whole number divided by one prints in no more digits than it has.
_POWERS = 10.0 ** np.arange(23)


def rounded_cells(values: Floats) -> pa.StringArray:
    """Each value to six significant digits, and NA for NaN."""
    with np.errstate(divide="ignore"):
        decimals = _DIGITS - 1 - np.floor(np.log10(np.abs(values)))
    is_usual = (decimals >= 0) & (decimals < _POWERS.size)
    scale = _POWERS[np.where(is_usual, decimals, 0).astype(np.intp)]
    rounded = np.rint(values * scale) / scale
    others = ~is_usual & np.isfinite(values)
    rounded[others] = [float(f"{value:.{_DIGITS}g}") for value in values[others].tolist()]
    return pc.cast(pa.array(rounded, from_pandas=True), pa.string()).fill_null(NA)


def pvalue_cells(packed: Floats) -> pa.StringArray:
    """The same for packed p-values, of which the very smallest stand as their logarithm."""
    cells = rounded_cells(packed)
    if not (tiny := packed < 0).any():
        return cells
    texts = [pvalue_text(-log10, _DIGITS) for log10 in packed[tiny].tolist()]
    return pc.replace_with_mask(cells, tiny, pa.array(texts, pa.string()))
