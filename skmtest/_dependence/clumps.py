"""Independent signals: the rejected variants, clumped by their linkage as PLINK's --clump does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from skmtest._core.findings import Findings
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, column_blocks, column_moments, columns_of, dense_columns
from skmtest._core.wording import counted, distance_text
from skmtest._types import Flags, Floats, Places, Singles

# The customary limits of a clump: r^2 with its peak, and the distance from it in bases.
_LEAST_LINKAGE, _REACH = 0.1, 1_000_000
# This many likely peaks share one reading of their neighbours.
_BATCH = 32


def with_peaks(found: Findings, matrix: Matrix) -> Findings:
    """Add the clumps of the rejections. `matrix` has the genotypes, a column for each test."""
    hits, layout = found.clusters.hits, found.tests.layout
    groups, positions = np.searchsorted(layout.starts, hits, "right"), np.zeros(hits.size)
    is_mapped = True
    if isinstance(matrix, LazyMatrix) and "effect_allele" in found.labels:
        groups, positions = matrix.groups[hits].astype(np.intp), matrix.positions[hits]
    elif layout.positions is not None and layout.in_base_pairs:
        positions = layout.positions[hits]
    else:
        is_mapped = False
    variants = columns_of(matrix, hits)
    is_known = column_moments(variants).varies if hits.size else np.zeros(0, bool)
    # On this track, no clump reaches another chromosome.
    track = np.nan_to_num(positions) - np.nanmin(positions, initial=0)
    track += groups * (track.max(initial=0) + 2 * _REACH)
    is_free = is_known & ~np.isnan(positions)
    owners = _clump(variants, track, found.tests.packed[hits], is_free.copy())
    peaks, sizes = np.unique(owners, return_counts=True)
    table = pd.DataFrame({"peak": hits[peaks], "size": sizes, "is_clumped": is_free[peaks]})
    notes = [describe_peaks(table, is_mapped)] if hits.size else []
    tests = replace(found.tests, notes=(*notes, *found.tests.notes))
    return replace(found, tests=tests, peaks=table)


def describe_peaks(peaks: pd.DataFrame, is_mapped: bool = True) -> str:
    """A line for a summary."""
    within = f" within {distance_text(_REACH)}" * is_mapped
    line = f"Peaks: {len(peaks):,}, after clumping the hits at r^2 {_LEAST_LINKAGE}{within}"
    if n_alone := np.count_nonzero(~peaks["is_clumped"]):
        line += (
            f". That includes {counted(n_alone, 'hit')} that the panel lacks, or without a place, "
            "each as a peak of its own"
        )
    return line


def _clump(variants: Matrix, track: Floats, packed: Floats, is_free: Flags) -> Places:
    """The peak of each variant. The best that is still free takes the free ones linked to it."""
    owners, linked = np.arange(track.size), dict[int, Places]()
    order = np.argsort(track, stable=True)
    rising = track[order]

    def near(place: float, reach: float) -> Places:
        low, high = np.searchsorted(rising, [place - reach - 0.5, place + reach + 0.5])
        return order[low:high][is_free[order[low:high]]]

    for peak in np.argsort(packed, stable=True).tolist():
        if not is_free[peak]:
            continue
        if peak not in linked:
            batch = np.setdiff1d(near(track[peak], _REACH), list(linked))
            batch = np.union1d(batch[np.argsort(packed[batch], stable=True)[:_BATCH]], [peak])
            others = near(track[peak], 2 * _REACH)
            is_linked = _linkage(variants, batch, others) >= _LEAST_LINKAGE
            is_linked &= np.abs(track[batch, None] - track[others]) <= _REACH
            linked |= {int(one): others[row] for one, row in zip(batch, is_linked, strict=True)}
        members = np.append(linked.pop(peak), peak)
        members = members[is_free[members]]
        owners[members], is_free[members] = peak, False
        for member in members.tolist():
            linked.pop(member, None)
    return owners


def _linkage(variants: Matrix, some: Places, others: Places) -> Floats:
    """r^2 of each of `some` with each of the `others`, in the samples that both have."""

    def load(places: Places) -> tuple[Singles, Singles]:
        block = dense_columns(variants, places, np.float32)
        called = ~np.isnan(block)
        return np.where(called, block - np.nanmean(block, axis=0), 0), called.astype(np.float32)

    (x, has_x), parts = load(some), []
    for part in column_blocks(len(x), 0, others.size):
        y, has_y = load(others[part])
        count = np.maximum(has_x.T @ has_y, 1)
        sum_x, sum_y = x.T @ has_y, has_x.T @ y
        spreads = (np.square(x).T @ has_y - sum_x**2 / count) * (
            has_x.T @ np.square(y) - sum_y**2 / count
        )
        # Where either is constant in those samples, its spread is rounding.
        parts.append(
            (x.T @ y - sum_x * sum_y / count) ** 2 / np.where(spreads > 1e-4, spreads, np.inf)
        )
    return np.hstack(parts)
