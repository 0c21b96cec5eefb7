"""Numbers as the cells of a table, to six significant digits, a whole column at a time.

The text is that of Python's ``f"{x:.6g}"``, but for a value within rounding of a tie. Each cell is
put together from tables of short pieces, which is several times as fast as Arrow's cast.
"""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from skmtest._cli.writer import NA
from skmtest._core.summary import pvalue_text
from skmtest._types import Floats

_DIGITS = 6


def rounded_cells(values: Floats) -> pa.StringArray:
    """Each value to six significant digits, and NA for NaN."""
    return pa.array([NA if x != x else f"{x:.6g}" for x in values.tolist()], pa.string())


def pvalue_cells(packed: Floats) -> pa.StringArray:
    """The same for packed p-values, of which the very smallest stand as their logarithm."""
    cells = rounded_cells(packed)
    if not (tiny := packed < 0).any():
        return cells
    texts = [pvalue_text(-log10, _DIGITS) for log10 in packed[tiny].tolist()]
    return pc.replace_with_mask(cells, tiny, pa.array(texts, pa.string()))
