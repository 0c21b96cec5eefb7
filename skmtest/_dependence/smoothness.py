"""The law of one map of z or t statistics, from the map's own smoothness.

Each patch of exceedances holds a local maximum, so the chance of any is at most the expected number
of those (Worsley 2005). In a normal field, let g = 1 - correlation for two neighbours, and s be the
step from the first, at z, to the second. Then s + g z is independent of z. So were the first raised
to the height h, it would top the second exactly if h > z + s / g. The largest such bound over a
cell's neighbours is its *hurdle*. The share of the map's hurdles below h is the chance that a cell
at h is a local maximum, whatever the shape of the correlation.

Only g is estimated: it is half the mean squared step, in each direction and parcel. Steps are on
the null law's scale, so true effects can only add to them. One g for cells that differ in it
overstates the number of maxima, which is safe.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # its slow parts load on first use
from scipy import sparse, special

from skmtest._core.pvalues import log_tail
from skmtest._core.space import Space
from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._types import Flags, Floats, Integers, Places

# A parcel holds about this many of the map's local extremes, so it is larger where the map is
# smoother. That gives g to about 10%. A map with fewer in all is not judged.
_EXTREMES = 32
# Neighbours with a larger g seldom exceed together, and a step across a true edge has one.
_ROUGH = 0.6
# A direction needs this many steps in a parcel.
_LEAST_STEPS = 24
# An exceedance is taken at this many quantiles of its height.
_NODES = 16


@dataclass(frozen=True, eq=False)
class MapLaws:
    """The `scores` of a map, and in each direction its pairs of neighbours, with their g."""

    scores: Floats
    pairs: list[tuple[Integers, Floats]]
    heights: Floats
    n_parcels: int

    def law(self, present: Flags) -> Law:
        """The law of the tests present."""
        # Those of the map, and of the map upside down.
        hurdles = np.full((2, self.scores.size), -np.inf)
        for pairs, roughness in self.pairs:
            is_kept = present[pairs].all(axis=0)
            first, second = pairs[:, is_kept]
            rise = (self.scores[second] - self.scores[first]) / roughness[is_kept]
            for side, sign in zip(hurdles, (1, -1), strict=True):
                np.maximum.at(side, first, sign * rise)
                np.maximum.at(side, second, -sign * rise)
        hurdles = np.sort((hurdles + np.outer([1, -1], self.scores))[:, present], axis=None)
        # One more parcel's worth of maxima allows for the error of a small map.
        index = (np.searchsorted(hurdles, self.heights).mean(axis=1) + 1) / (hurdles.size + 1)
        return replace(
            Law.unknown(),
            table=LawTable.of_index(np.minimum(index, 1)),
            explanation=("The gain comes from the smoothness of the map itself.",),
            details=(
                f"Model: local maxima of a field whose smoothness varies over {self.n_parcels:,} parcel(s)",
            ),
        )


def fit_map(
    values: Floats, null: Any, two_sided: bool, space: Space, edges: Integers, counts_patches: bool
) -> MapLaws | str:
    """The laws of statistics with the distribution `null`, or why no gain is taken."""
    name = getattr(getattr(null, "dist", None), "name", "")
    if name not in ("norm", "t"):
        return (
            "smoothness is judged only on z or t statistics. Pass those with their distribution, "
            "or the subjects' images to scan"
        )
    centre = null.median()
    scores = special.ndtri_exp(log_tail(centre - np.abs(values - centre), null, -1))
    scores *= -np.sign(values - centre)
    edges = _with_steps(edges, scores)
    parcels = _parcels(scores, edges)
    if parcels is None:
        return "the map has too few peaks to show how smooth it is"
    pairs = []
    for direction in space.pairs(corners=not counts_patches):
        own = _with_steps(direction, scores)
        halves, where = np.square(np.diff(scores[own], axis=0)[0]) / 2, parcels[own[0]]
        counts = np.bincount(where)
        roughness = (np.bincount(where, halves) / np.maximum(counts, 1))[where]
        is_smooth = (roughness < _ROUGH) & (counts[where] >= _LEAST_STEPS) & (where > 0)
        pairs.append((own[:, is_smooth], roughness[is_smooth]))
    if not any(roughness.size for _, roughness in pairs):
        return "neighbours in this map are too little alike"
    freedom = np.inf if name == "norm" else float(null.args[0] if null.args else null.kwds["df"])
    tails = np.outer(LEVELS / (1 + two_sided), (np.arange(_NODES) + 0.5) / _NODES)
    # A large t often comes from a small denominator, which makes its peak as sharp as its height.
    return MapLaws(scores, pairs, scipy.stats.t.isf(tails, freedom), int(parcels.max()))


def _with_steps(pairs: Integers, scores: Floats) -> Integers:
    """Leave out pairs with a NaN, and ties, which come from filler or clipping."""
    return pairs[:, np.abs(scores[pairs[0]] - scores[pairs[1]]) > 0]


def _parcels(scores: Floats, edges: Integers) -> Places | None:
    """Number each cell's parcel from 1, or 0 where it has none. None for too few extremes."""
    is_rising = scores[edges[1]] > scores[edges[0]]
    has_higher, has_lower = np.zeros((2, scores.size), bool)
    has_higher[np.where(is_rising, *edges)] = has_lower[np.where(is_rising, *edges[::-1])] = True
    extremes = np.flatnonzero(has_higher != has_lower)
    if extremes.size < _EXTREMES:
        return None
    seeds = np.random.default_rng(0).permutation(extremes)[: extremes.size // _EXTREMES]
    graph = sparse.csr_array((np.ones(edges.shape[1]), tuple(edges)), (scores.size,) * 2)
    *_, nearest = scipy.sparse.csgraph.dijkstra(
        graph, False, seeds, return_predecessors=True, unweighted=True, min_only=True
    )
    return np.where(nearest < 0, 0, 1 + np.searchsorted(np.sort(seeds), nearest))
