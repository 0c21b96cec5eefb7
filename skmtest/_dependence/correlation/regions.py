"""The number of exceedances in whole regions, around anchors that the regions share.

Few columns exceed at the levels in use, so only those that might are examined, a block of columns
at a time. Memory does not grow with a region's width.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skmtest._dependence.correlation.draws import COPY, VECTOR_VALUES, Responses, Sampler
from skmtest._types import Flags, Floats, Places, Singles

# Products of a batch with a block of columns hold this many values, and so stay in cache.
_BLOCK_VALUES = 2**19
# Products reach full speed with this many anchors; more pay only where columns must be loaded.
_BATCH_ANCHORS = 128
_LOADING_BATCH_ANCHORS = 1024


@dataclass(frozen=True, eq=False)
class RegionCounts:
    """M, by draw and level, for each pair of an anchor (by its number) and a region around it."""

    anchor: Places
    region: Places
    counts: NDArray[np.int32]


def count_in_regions(
    sampler: Sampler, anchors: Places, regions: Places, levels: Floats
) -> RegionCounts:
    """Draw at the sorted `anchors`. `regions` holds a start and a stop in each row."""
    responses = sampler.responses(anchors, levels)
    batches = []
    for part in _batches(sampler, anchors.size):
        inside = (anchors[part, None] >= regions[:, 0]) & (anchors[part, None] < regions[:, 1])
        rows, region = np.nonzero(inside)
        batches.append((part, rows, region))
    work = [(sampler, responses[part], rows, regions[region]) for part, rows, region in batches]
    return RegionCounts(
        np.concatenate([part.start + rows for part, rows, _ in batches]),
        np.concatenate([region for _, _, region in batches]),
        np.concatenate(sampler.map(_count_batch, work)),
    )


def _batches(sampler: Sampler, n_anchors: int) -> Iterator[slice]:
    size = _BATCH_ANCHORS
    if not sampler.columns.is_small:
        affordable = VECTOR_VALUES // (sampler.columns.n_rows * (1 + sampler.test.n_contrasts))
        size = int(np.clip(affordable, 1, _LOADING_BATCH_ANCHORS))
    return (slice(first, first + size) for first in range(0, n_anchors, size))


def _count_batch(
    sampler: Sampler, responses: Responses, rows: Places, regions: Places
) -> NDArray[np.int32]:
    """M for pairs of an anchor, given by its row, and a region."""
    counts = np.zeros((rows.size, *responses.loadings.shape[1:3]), dtype=np.int32)
    if not rows.size:
        return counts
    vectors, anchors = sampler.vectors(responses), responses.anchors
    step = max(_BLOCK_VALUES // (vectors.shape[0] * vectors.shape[1]), 1)
    for start in range(regions[:, 0].min(), end := regions[:, 1].max(), step):
        stop = min(start + step, end)
        low, high = (regions - start).clip(0, stop - start).T
        if (low == high).all():
            continue
        products = sampler.products(vectors, anchors, start, stop)
        own = np.flatnonzero((anchors >= start) & (anchors < stop))
        products[own, 0, anchors[own] - start] = 1
        cells = np.flatnonzero(_might_exceed(products, responses))
        if not cells.size:
            continue
        row, column = np.divmod(cells, stop - start)
        flags = sampler.exceeds(
            products[row, :, column][:, :, None], responses.loadings[row], responses.inverse_cutoffs
        )
        running = np.zeros((cells.size + 1, *counts.shape[1:]), dtype=np.int32)
        np.cumsum(flags[..., 0], axis=0, dtype=np.int32, out=running[1:])
        first, last = np.searchsorted(cells, rows * (stop - start) + np.array([low, high]))
        counts += running[last] - running[first]
    return counts


def _might_exceed(products: Singles, responses: Responses) -> Flags:
    """A bound on every draw and level at once, by the largest loadings of each anchor."""
    # The margin keeps the copies, whose correlation may be rounded to just below 1.
    largest = np.abs(responses.loadings).max(axis=(1, 2)) / np.float32(COPY**2)
    bound = (largest[:, None] @ np.abs(products[:, :2]))[:, 0]
    if products.shape[1] > 2:
        others = np.einsum("ikj,ikj->ij", products[:, 2:], products[:, 2:])
        bound = bound**2 + others * responses.inverse_cutoffs.max()
    return bound > 1
