"""Names, numbers and p-values as the cells of a table, a whole column at a time."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.wording import pvalue_text
from skmtest._types import Flags, Floats
from skmtest.io._output.table import NA

_DIGITS = 6
# This many values show whether a column repeats itself.
_PROBES = 1024
# Where Python and R turn to exponents; Arrow would write two more decades of zeros.
_SCIENTIFIC_BELOW = 1e-4
# Floats hold these exactly, so a whole number divided by one prints in no more digits than it has.
_POWERS = 10.0 ** np.arange(23)


def rounded_cells(values: Floats) -> pa.StringArray:
    """Each value to six significant digits, and NA for NaN."""
    # Frequencies, and adjusted p-values of 1, repeat so often that each is best written once.
    if values.size > _PROBES and 2 * np.unique(values[:_PROBES]).size < _PROBES:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        return rounded_cells(distinct).take(codes)
    with np.errstate(divide="ignore"):
        decimals = _DIGITS - 1 - np.floor(np.log10(np.abs(values)))
    is_usual = (decimals >= 0) & (decimals < _POWERS.size)
    scale = _POWERS[np.where(is_usual, decimals, 0).astype(np.intp)]
    rounded = np.rint(values * scale) / scale
    others = ~is_usual & np.isfinite(values)
    rounded[others] = [float(f"{value:.{_DIGITS}g}") for value in values[others].tolist()]
    return text_cells(rounded)


def text_cells(values: object, missing: Flags | None = None) -> pa.StringArray:
    """Names as they are, and numbers in the fewest digits that give them back."""
    # Arrow looks for its hooks among a Series' labels, which builds a hash table of them.
    if isinstance(values, pd.Series):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    array = pa.array(values, mask=missing, from_pandas=True)
    text = pc.cast(array, pa.string()).fill_null(NA)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def pvalue_cells(packed: Floats, *, rounded: bool) -> pa.StringArray:
    """Packed p-values, to six digits or in full. Those too small for a float always get six."""
    cells = rounded_cells(packed) if rounded else text_cells(packed)
    if not (small := packed < (0 if rounded else _SCIENTIFIC_BELOW)).any():
        return cells
    texts = (
        repr(value) if value > 0 else pvalue_text(-value or np.inf, _DIGITS)
        for value in packed[small].tolist()
    )
    return pc.replace_with_mask(cells, small, pa.array(texts, pa.string()))
