"""The gap rule: rejections at most `gap` places apart, in one group, form a cluster."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from skmtest._laws.table import Floats

Places = NDArray[np.intp]


def first_members(places: Places, gap: int, starts: Places) -> Places:
    """Index, into the sorted `places`, of each cluster's first member."""
    group = np.searchsorted(starts, places, side="right")
    opens = np.ones(places.size, dtype=bool)
    opens[1:] = (np.diff(places) > gap) | (np.diff(group) > 0)
    return np.flatnonzero(opens)


def joining_levels(pvalues: Floats, gap: int, starts: Places) -> Floats:
    """The cut-off at which each test is rejected together with one of the `gap` before it.

    The number of clusters at a cut-off is the number of p-values at or below it, less the number
    of these levels at or below it.
    """
    values = np.where(np.isnan(pvalues), np.inf, pvalues)
    levels = np.full(values.size, np.inf)
    for start, stop in zip(starts, np.r_[starts[1:], values.size], strict=True):
        if gap and stop - start > 1:
            ndimage.minimum_filter1d(
                values[start : stop - 1],
                gap,
                output=levels[start + 1 : stop],
                mode="nearest",
                origin=(gap - 1) // 2,
            )
    return np.maximum(levels, values, out=levels)
