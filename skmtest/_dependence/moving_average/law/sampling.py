"""The cluster law of the weighed candidates, with the effects of the checks."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from skmtest._dependence.moving_average.candidates.light import gaussian_sampler
from skmtest._dependence.moving_average.candidates.reference import fixed_generator
from skmtest._dependence.moving_average.candidates.stage import NEGLIGIBLE, Candidates
from skmtest._dependence.moving_average.combination.mixture import Mixture
from skmtest._dependence.moving_average.law.result import FittedLaw
from skmtest._dependence.moving_average.screen.stage import Screened
from skmtest._dependence.moving_average.verdict import Effect
from skmtest._dependence.process.clusters import (
    Clustering,
    GaussianExceedances,
    level_scores,
    linear_clustering,
)
from skmtest._laws.table import LEVELS, LawTable
from skmtest._types import Floats

# Innovations to simulate for one heavy law, and the fewest and most windows: an error of 2% to 4%.
_CELLS, _DRAWS = 50_000, (500, 2500)
# Geometric cluster sizes are tabulated to this many times their mean, or the reach.
_SIZE_MULTIPLE = 10
# The weights and windows that suffice for a correlation too weak to show.
_FAINT_WEIGHTS, _FAINT_DRAWS = 6, 2000


def sample_law(
    candidates: Candidates, mixture: Mixture, n_tests: int, rng: np.random.Generator
) -> FittedLaw:
    """The law of the distinct tests, before the checks of the mixture take effect."""
    light, heavy, reach = candidates.light, candidates.heavy, candidates.pairing.reach
    two_sided = candidates.pairing.two_sided
    if light is None:
        tables = (LawTable.independent(), _unseen(int(np.log2(n_tests))))
        return FittedLaw(count_tables=tables, gap=reach, local=True)

    sampler = gaussian_sampler(light.weights, reach, two_sided, rng)
    if light.uneven:
        parts = [_chains(np.minimum(light.index, light.pair_bound), reach)]
    else:
        parts = [sampler.clustering(light.thresholds)]
    if heavy is not None:
        n_draws = int(np.clip(_CELLS / heavy.theta.size, *_DRAWS))
        parts += [
            linear_clustering(heavy.theta, heavy.tail.innovations(shape), two_sided, n_draws, rng)
            for shape, _ in mixture.tails
        ]
    weights = [mixture.light_weight, *(weight for _, weight in mixture.tails)]
    clustering = Clustering.mixture(parts, weights)

    counts = [part.table for part, w in zip(parts, weights, strict=True) if w > NEGLIGIBLE]
    smoothest = sampler.clustering(light.smoothest).table
    if smoothest.extremal_index(1 / n_tests) < clustering.table.extremal_index(1 / n_tests):
        counts.append(smoothest)
    return FittedLaw(
        clustering, tuple(counts), max(reach, mixture.estimate.theta.size - 1), local=True
    )


def finish_law(law: FittedLaw, screened: Screened, effect: Effect) -> FittedLaw:
    """Apply the checks, each toward the safe side, and put back what the screen set aside."""
    copies, clustering = screened.copies, law.clustering
    clustering = replace(clustering, table=_diluted(clustering.table, effect.more_clusters))
    counts = () if effect.sizes_unknown else law.count_tables
    if copies.repeats.size:
        # A group's start also cuts a cluster where it falls between two copies.
        edge = clustering.edge + copies.share * copies.distances.mean()
        table, error = (
            clustering.table.repeated(copies.sizes),
            clustering.error * (1 - copies.share),
        )
        clustering = Clustering(table, edge, error)
        counts = tuple(table.repeated(copies.sizes) for table in counts)
    singles = 1 if effect.no_gain else screened.filler
    if singles:
        parts = [clustering, Clustering.independent()]
        clustering = Clustering.mixture(parts, [1 - singles, singles])
    gap = max(round(law.gap / (1 - copies.share)), copies.gap, screened.least_gap)
    return FittedLaw(clustering, counts, gap, law.local, effect.spread)


def _diluted(table: LawTable, factor: float) -> LawTable:
    return table if factor == 1 else table.diluted(factor * table.extremal_index(LEVELS))


def _chains(index: Floats, reach: int) -> Clustering:
    """Clusters that end at each step with the chance `index`, so that sizes are geometric."""
    sizes = np.arange(1, int(_SIZE_MULTIPLE * min(1 / index.min(), reach + 1)) + 1)
    shares = sizes * (1 - index[:, None]) ** (sizes - 1)
    table = LawTable(LEVELS, shares / shares.sum(axis=1, keepdims=True))
    return Clustering(table.diluted(index), 1 - index, np.zeros(LEVELS.size))


@lru_cache
def _unseen(log2_tests: int) -> LawTable:
    """The law under a correlation too weak to show in 2 ** `log2_tests` two-sided p-values.

    Their correlation is about the square of the scores', and its error is 1 / sqrt(n).
    """
    weights = np.exp2(-log2_tests / 4 * np.arange(_FAINT_WEIGHTS))
    sampler = GaussianExceedances(weights, weights.size, True, _FAINT_DRAWS, fixed_generator())
    return sampler.clustering(level_scores(True)).table
