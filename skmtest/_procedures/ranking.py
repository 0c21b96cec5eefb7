"""Running a method that needs ascending p-values on p-values in any order.

Sorting is most of the cost of a correction, so this is where the speed comes from.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skmtest._types import Floats, Places

Adjuster = Callable[[Floats, int], Floats]

# Below this many p-values, the extra passes of either shortcut cost more than they save.
SHORTCUT_SIZE = 4096


def adjust_by_rank(
    adjuster: Adjuster, pvalues: Floats, n_tests: int, saturation: float | None = None
) -> Floats:
    """Apply `adjuster` to the p-values sorted along the last axis, and undo the sort.

    A step-down method may give its `saturation`: the value of (n - i + 1) p from which its
    adjusted p-values are all 1. Only the p-values short of that are then sorted.
    """
    if pvalues.ndim > 1:
        order = pvalues.argsort(axis=-1)
        by_rank = adjuster(np.take_along_axis(pvalues, order, axis=-1), n_tests)
        adjusted: Floats = np.empty(pvalues.shape)
        np.put_along_axis(adjusted, order, by_rank, axis=-1)
        return adjusted

    if saturation is not None and pvalues.size >= SHORTCUT_SIZE:
        small = _short_of_saturation(pvalues, n_tests, saturation)
        if small is not None:
            adjusted = np.ones(pvalues.size)
            adjusted[small] = adjust_by_rank(adjuster, pvalues[small], n_tests)
            return adjusted

    order, ordered = sort_pvalues(pvalues)
    # The sorted copy has served once the adjuster returns, so it takes the result.
    ordered[order] = adjuster(ordered, n_tests)
    return ordered


def sort_pvalues(pvalues: Floats) -> tuple[Places, Floats]:
    """Return the order that sorts a vector of values in [0, 1], and the sorted values.

    NumPy sorts values much faster than it sorts indices. The bits of a non-negative float order as
    an integer's do, so each value's index is written over its last bits and the integers are
    sorted. Values that differ only in those bits are put right afterwards.
    """
    if pvalues.size < SHORTCUT_SIZE:
        order = pvalues.argsort()
        return order, pvalues[order]

    index_mask = np.uint64((1 << (pvalues.size - 1).bit_length()) - 1)
    keys = pvalues.view(np.uint64) << np.uint64(2)  # the first two bits are 0 throughout [0, 1]
    keys &= ~index_mask
    keys |= np.arange(pvalues.size, dtype=np.uint64)
    keys.sort()
    keys &= index_mask
    order = keys.view(np.int64).astype(np.intp, copy=False)
    ordered = pvalues.take(order)

    descents = np.flatnonzero(ordered[1:] < ordered[:-1])
    if descents.size:
        places = _runs_around(ordered, descents, index_mask >> np.uint64(2))
        repaired = places[ordered[places].argsort()]
        order[places] = order[repaired]
        ordered[places] = ordered[repaired]
    return order, ordered


def _runs_around(ordered: Floats, places: Places, lost: np.uint64) -> Places:
    """Return every place whose value equals one at `places` in all but the `lost` bits."""
    bits = ordered.view(np.uint64)
    lowest = bits[places] & ~lost
    lowest = lowest[np.r_[True, lowest[1:] != lowest[:-1]]]
    # The runs are in order, so bisection finds their ends in spite of the disorder within them.
    starts = bits.searchsorted(lowest, side="left")
    lengths = bits.searchsorted(lowest | lost, side="right") - starts
    return np.arange(lengths.sum()) + np.repeat(starts - (lengths.cumsum() - lengths), lengths)


def _short_of_saturation(pvalues: Floats, n_tests: int, saturation: float) -> Places | None:
    """Return the places of the p-values that may be adjusted to less than 1; None if most may."""
    # While more than half of the tests are left, a p of 2 saturation / n saturates.
    small = pvalues < 2 * saturation / n_tests
    return np.flatnonzero(small) if 2 * np.count_nonzero(small) < pvalues.size else None
