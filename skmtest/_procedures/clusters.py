"""Which rejections form one cluster: those within a reach or a distance, or that touch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its slow parts load on first use

from skmtest._types import Flags, Floats, Integers, Places

# Positions such as 0.1 are not exact in binary; a step this much over the gap still equals it.
_ROUNDING = 1e-9
# Below this cut-off, picking out the p-values under it is faster than filtering them all.
_FEW_BELOW = 0.2
# This many evenly spread stretches describe a map to within half a percent.
_MOST_STRETCHES = 2**16 + 1


def cluster_nouns(on_genome: bool) -> tuple[str, str]:
    """What one cluster, and several, are called."""
    return ("locus", "loci") if on_genome else ("cluster", "clusters")


def first_members(places: Places, gap: int, starts: Places) -> Places:
    """Index, into the sorted `places`, of each cluster's first member."""
    return np.flatnonzero(_opens(np.diff(places) > gap, places, starts))


@dataclass(frozen=True, eq=False)
class ReachRule:
    """Rejections of one group at most `max_gap` places apart form a cluster."""

    starts: Places
    max_gap: int

    def label(self, places: Places) -> Places:
        """Number the cluster of each of the sorted `places`, from 0."""
        return np.cumsum(_opens(np.diff(places) > self.max_gap, places, self.starts)) - 1

    def unplaced(self, places: Places) -> Flags:
        """Which of `places` have no known position: under this rule, none."""
        return np.zeros(places.size, dtype=bool)

    def most_clusters(self, n_tests: int) -> float:
        """A bound on the number of clusters at any cut-off."""
        return n_tests

    def joining_levels(self, pvalues: Floats, up_to: float) -> Floats:
        """The cut-offs at which a test is rejected together with an earlier one of its cluster.

        The number of clusters at a cut-off of at most `up_to` is the number of p-values at or
        below it, less the number of these levels at or below it.
        """
        if up_to < _FEW_BELOW:
            places = np.flatnonzero(pvalues <= up_to)
            group_start = self.starts[np.searchsorted(self.starts, places, side="right") - 1]
            reach = min(self.max_gap, pvalues.size)
            earliest = np.searchsorted(places, np.maximum(places - reach, group_start))
            return _joined(pvalues[places], earliest)
        values = np.where(np.isnan(pvalues), np.inf, pvalues)
        levels = np.full(values.size, np.inf)
        for start, stop in zip(self.starts, np.r_[self.starts[1:], values.size], strict=True):
            if gap := min(self.max_gap, stop - start - 1):
                scipy.ndimage.minimum_filter1d(
                    values[start : stop - 1],
                    gap,
                    output=levels[start + 1 : stop],
                    mode="nearest",
                    origin=(gap - 1) // 2,
                )
        return np.maximum(levels, values, out=levels)

    def room(self, reach: int) -> Floats:
        """The share of stretches of `reach` steps that can hold 1, 2, ... clusters."""
        return np.bincount([reach // (self.max_gap + 1)]).astype(float)


@dataclass(frozen=True, eq=False)
class DistanceRule:
    """Rejections of one group form a cluster, or locus, until a gap of over `max_gap`.

    `positions` rise within each group. A test at NaN is unplaced: it is listed as a cluster of its
    own, but is never counted as a discovery, since it may belong to a locus that is.
    """

    starts: Places
    max_gap: float
    positions: Floats

    def label(self, places: Places) -> Places:
        """Number the cluster of each of the sorted `places`, from 0, by its first member."""
        placed = np.flatnonzero(~self.unplaced(places))
        opens = self._steps(places[placed])[1]
        first = np.arange(places.size)
        first[placed] = placed[opens][np.cumsum(opens) - 1]
        return np.unique(first, return_inverse=True)[1]

    def unplaced(self, places: Places) -> Flags:
        """Which of `places` have no known position."""
        return np.isnan(self.positions[places])

    def most_clusters(self, n_tests: int) -> float:
        """A bound on the number of clusters that are counted at any cut-off."""
        if not self.max_gap:
            return n_tests
        return min(n_tests, self.starts.size + self._length / self.max_gap)

    def joining_levels(self, pvalues: Floats, up_to: float) -> Floats:
        """As `ReachRule.joining_levels`. An unplaced test joins as soon as it is rejected."""
        places = np.flatnonzero(pvalues <= up_to)
        unplaced = self.unplaced(places)
        values = pvalues[places[~unplaced]]
        steps, opens = self._steps(places[~unplaced])
        # On this track, the tests that can join one are those up to a gap before it.
        gap = self._gap or 1.0  # without a gap, every step within a cluster is 0
        track = np.cumsum(np.where(opens, 2 * gap, steps))
        earliest = np.searchsorted(track, track - gap)
        return np.r_[_joined(values, earliest), pvalues[places[unplaced]]]

    def room(self, reach: int) -> Floats:
        """The share of stretches of `reach` steps that can hold 1, 2, ... clusters."""
        positions, starts = self.positions, self.starts
        if (unplaced := np.isnan(positions)).any():
            positions = positions[~unplaced]
            starts = starts - np.searchsorted(np.flatnonzero(unplaced), starts)
        if not positions.size:
            return np.ones(1)
        first = np.linspace(0, positions.size - 1, min(positions.size, _MOST_STRETCHES))
        group = np.searchsorted(starts, first, side="right") - 1
        last = np.minimum(
            first.astype(np.intp) + reach, np.r_[starts[1:], positions.size][group] - 1
        )
        first = np.maximum(last - reach, starts[group])
        # Count the steps that part two clusters by themselves, and the gaps that fit in the rest.
        long_steps = np.flatnonzero(np.diff(positions) > self._gap)
        before, until = np.searchsorted(long_steps, [first, last])
        breaks = until - before
        if self._gap:
            skipped = np.r_[0, np.cumsum(positions[long_steps + 1] - positions[long_steps])]
            rest = positions[last] - positions[first] - (skipped[until] - skipped[before])
            breaks += (rest.clip(0) // self._gap).astype(np.intp)
        return np.bincount(breaks) / first.size

    @property
    def _gap(self) -> float:
        return self.max_gap * (1 + _ROUNDING)

    @cached_property
    def _length(self) -> float:
        low, high = (ends.reduceat(self.positions, self.starts) for ends in (np.fmin, np.fmax))
        return float(np.nansum(high - low))

    def _steps(self, places: Places) -> tuple[Floats, Flags]:
        """The distance of each placed test from the one before, and whether it opens a cluster."""
        positions = self.positions[places]
        steps = np.diff(positions, prepend=positions[:1])
        return steps, _opens(steps[1:] > self._gap, places, self.starts)


@dataclass(frozen=True, eq=False)
class PatchRule:
    """Rejections that touch form a cluster. `edges` has the pairs of tests that do, in two rows."""

    edges: Integers
    max_gap: int = 1

    def label(self, places: Places) -> Places:
        """Number the cluster of each of the sorted `places`, from 0, by its first member."""
        graph = self._graph(places, np.ones(places.size))
        return scipy.sparse.csgraph.connected_components(graph, directed=False)[1].astype(np.intp)

    def unplaced(self, places: Places) -> Flags:
        """Which of `places` have no known position: under this rule, none."""
        return np.zeros(places.size, dtype=bool)

    def most_clusters(self, n_tests: int) -> float:
        """A bound on the number of clusters at any cut-off."""
        return n_tests

    def joining_levels(self, pvalues: Floats, up_to: float) -> Floats:
        """As `ReachRule.joining_levels`. Each edge of a least spanning forest joins two patches."""
        places = np.flatnonzero(pvalues <= up_to)
        levels, ranks = np.unique(pvalues[places], return_inverse=True)
        forest = scipy.sparse.csgraph.minimum_spanning_tree(
            self._graph(places, (ranks + 1).astype(float))
        )
        return levels[forest.data.astype(np.intp) - 1]

    def room(self, reach: int) -> Floats:
        """As `ReachRule.room`. A law for this rule counts patches, which never split."""
        return np.ones(1)

    def _graph(self, places: Places, weights: Floats) -> scipy.sparse.csr_array:
        """The edges among `places`, each with the larger weight of its ends."""
        numbers = np.full(max(self.edges.max(initial=0), places.max(initial=0)) + 1, -1, np.int32)
        numbers[places] = np.arange(places.size)
        ends = numbers[self.edges]
        ends = ends[:, (ends >= 0).all(axis=0)]
        return scipy.sparse.csr_array((weights[ends].max(axis=0), tuple(ends)), (places.size,) * 2)


ClusterRule = ReachRule | DistanceRule | PatchRule


def _opens(is_far: Flags, places: Places, starts: Places) -> Flags:
    """Whether each place is the first, is far from the one before, or is in another group."""
    opens = np.ones(places.size, dtype=bool)
    opens[1:] = is_far | (np.diff(np.searchsorted(starts, places, side="right")) > 0)
    return opens


def _joined(values: Floats, earliest: Places) -> Floats:
    """max(values[i], min(values[earliest[i]:i])), from two spans whose width is a power of two."""
    counts = np.arange(values.size) - earliest
    least = np.full(values.size, np.inf)
    width, of_span = 1, values
    while width <= counts.max(initial=0):
        at = np.flatnonzero((counts >= width) & (counts < 2 * width))
        least[at] = np.minimum(of_span[earliest[at]], of_span[at - width])
        of_span = np.minimum(of_span[:-width], of_span[width:])
        width *= 2
    return np.maximum(least, values)
