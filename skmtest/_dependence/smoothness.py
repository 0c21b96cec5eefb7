"""The law of one map of z or t statistics, from the map's own smoothness.

Each patch of exceedances holds a local maximum, so the chance of any is at most the expected number
of those (Worsley 2005). In a normal field, let g = 1 - correlation for two neighbours, and s be the
step from the first, at z, to the second. Then s + g z is independent of z. So were the first raised
to the height h, it would top the second exactly if h > z + s / g. The largest such bound over a
cell's neighbours is its *hurdle*. The share of the map's hurdles below h is the chance that a cell
at h is a local maximum, whatever the shape of the correlation.

Only g is estimated: it is half the mean squared step, in each direction and parcel. Steps are on
the null law's scale, so true effects can only add to them; clear ones are set aside. One g for
cells that differ in it overstates the number of maxima, which is safe.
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
from skmtest._procedures.clusters import PatchRule
from skmtest._types import Flags, Floats, Integers, Places

# A parcel holds about this many of the map's local extremes, so it is larger where the map is
# smoother. That gives g to about 10%. A map with fewer in all is not judged.
_EXTREMES = 32
# An effect is clear if it passes Bonferroni's threshold at this alpha. Its hill reaches down to
# this |z|, below which patches of noise would join up, and this many steps further.
_CLEAR, _FOOT, _MARGIN = 0.01, 2.0, 2
# With more set aside than this, the rest is too ragged to stand for the map.
_MOST_SET_ASIDE = 0.6
# Neighbours with a larger g seldom exceed together, and a step across a true edge has one.
_ROUGH = 0.6
# With fewer smooth steps than this for each cell, they are chance, and the gain would be nil.
_LEAST_SMOOTH = 0.1
# A direction needs this many steps in a parcel.
_LEAST_STEPS = 24
# An exceedance is taken at this many quantiles of its height.
_NODES = 16
# Below this many degrees of freedom, a t-map in three dimensions has poles (Worsley 1994).
_LEAST_FREEDOM = 4
# A z-map is taken to come from at least this many. Uneven smoothness looks like fewer, but does no
# harm. On z-maps of 12 subjects that leaves an error rate of 0.054, and of 8 subjects 0.066.
_ASSUMED_FREEDOM = 20
# No larger gain is taken than 1 over this, which keeps the table small.
_LEAST_INDEX = 1e-4


@dataclass(frozen=True, eq=False)
class MapLaws:
    """A map's normal `scores`; each direction's `pairs`, with their g; and `heights` by level."""

    scores: Floats
    pairs: list[tuple[Integers, Floats]]
    heights: Floats
    explanation: tuple[str, ...]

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
        hurdles = hurdles[~np.isnan(hurdles)]
        below = np.searchsorted(hurdles, self.heights).mean(axis=1)
        return replace(
            Law.unknown(),
            table=LawTable.of_index(np.maximum((below + 1) / (hurdles.size + 1), _LEAST_INDEX)),
            explanation=self.explanation,
            details=("Model: local maxima of a field whose smoothness varies from place to place",),
        )


def fit_map(
    values: Floats, null: Any, two_sided: bool, space: Space, edges: Integers, counts_patches: bool
) -> MapLaws | str:
    """The laws of statistics with the distribution `null`, or why no gain is taken."""
    name = getattr(getattr(null, "dist", null), "name", "")
    if name not in ("norm", "t"):
        return (
            "smoothness is judged only on z or t statistics. Pass those with their distribution, "
            "or the subjects' images to scan"
        )
    freedom = np.inf if name == "norm" else float(null.args[0] if null.args else null.kwds["df"])
    if freedom < _LEAST_FREEDOM:
        return "with so few degrees of freedom, the peaks of a t-map are single cells"
    centre = null.median()
    scores = special.ndtri_exp(log_tail(centre - np.abs(values - centre), null, -1))
    scores *= -np.sign(values - centre)
    if not ((scores < 0).any() and (scores > 0).any()):
        return "the map has only one sign, and absolute values look smoother than they are"
    scores[_around_discoveries(scores, edges)] = np.nan
    edges = _with_steps(edges, scores)
    parcels = _parcels(scores, edges)
    if parcels is None:
        return "the map has too few peaks to show how smooth it is"
    pairs, powers = [], np.zeros(2)
    for direction in space.pairs(corners=not counts_patches):
        own = _with_steps(direction, scores)
        halves, where = np.square(scores[own[1]] - scores[own[0]]) / 2, parcels[own[0]]
        counts = np.bincount(where)
        roughness = (np.bincount(where, halves) / np.maximum(counts, 1))[where]
        is_smooth = (roughness < _ROUGH) & (counts[where] >= _LEAST_STEPS) & (where > 0)
        pairs.append((own[:, is_smooth], roughness[is_smooth]))
        powers += np.square(halves / roughness)[is_smooth].sum(), np.count_nonzero(is_smooth)
    if powers[1] < _LEAST_SMOOTH * scores.size:
        return "neighbours in this map are too little alike"
    explanation = ["The gain comes from the smoothness of the map itself."]
    if name == "norm":
        # Most z-maps were t-maps. Their steps then have an excess of kurtosis, as a share of the
        # normal law's, of about 1 over the degrees of freedom: 0.06 at 19, and 0.13 at 11.
        freedom = 1 / np.clip(powers[0] / powers[1] / 3 - 1, 1e-9, 1 / _ASSUMED_FREEDOM)
        if np.isclose(freedom, _ASSUMED_FREEDOM):
            explanation.append(
                "If its z-scores stand for t statistics from under 12 subjects, that gain is too "
                "large: pass those instead."
            )
    tails = np.outer(LEVELS / (1 + two_sided), (np.arange(_NODES) + 0.5) / _NODES)
    # A large t often comes from a small denominator. Its peak is then as sharp as a normal one of
    # that height, though its normal score is far lower.
    heights = scipy.stats.t.isf(tails, freedom) * (1 - 1 / freedom)
    return MapLaws(scores, pairs, heights, (*explanation,))


def _around_discoveries(scores: Floats, edges: Integers) -> Flags:
    """The hills of clear effects, whose slopes would pass for roughness; none if they are most."""
    heights = np.abs(scores)
    high = np.flatnonzero(heights > _FOOT)
    patches = PatchRule(edges).label(high)
    is_clear = heights[high] > -special.ndtri(_CLEAR / 2 / scores.size)
    zone = np.zeros(scores.size, bool)
    zone[high[np.isin(patches, patches[is_clear])]] = True
    for _ in range(_MARGIN):
        zone[edges[:, zone[edges].any(axis=0)]] = True
    return zone & (zone.sum() < _MOST_SET_ASIDE * np.count_nonzero(~np.isnan(scores)))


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
