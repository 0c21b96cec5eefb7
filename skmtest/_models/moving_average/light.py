"""The law that holds without heavy tails: Gaussian dependence, perhaps studentized or uneven."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._laws.table import LEVELS, Floats, LawTable
from skmtest._models.moving_average.correlation import (
    autoregression,
    correlogram,
    half_normal,
    impulse_response,
)
from skmtest._models.moving_average.exceedances import (
    Clustering,
    GaussianExceedances,
    level_scores,
)
from skmtest._models.moving_average.folded import latent_whitener
from skmtest._models.moving_average.pairs import GROWTHS, PairFit, distant_copies, widening
from skmtest._models.moving_average.series import Series

# Thresholds at which the Gaussian law is tabulated, out to where even a smooth process has no
# clusters.
_THRESHOLDS = np.array([0.5, 1.5, 2.5, 3.5, 4.5, 6, 8, 12, 20, 60, 1000])
# Scores with less variance than the null's are taken as chance down to this share, and below it
# as conservative p-values, whose small steps are no sign of dependence.
_LEAST_VARIANCE = 0.7
# The pair bound replaces the moving average's law where it is smaller by more than their noise.
_CLEARLY = 0.93
_USUAL_LEVEL = LEVELS == 1e-5


@dataclass(frozen=True, eq=False)
class LightFit:
    """Weights with the scores' correlations, and their law.

    `uneven` says that near copies set the law, because the correlation varies along the family.
    `smoothest` is the law with the largest clusters that the steps allow.
    """

    whitener: Floats
    weights: Floats
    clustering: Clustering
    uneven: bool
    smoothest: LawTable


def fit_light(
    series: Series, pairs: PairFit, reach: int, two_sided: bool, rng: np.random.Generator
) -> LightFit:
    """Fit the Gaussian law, on the null's scale, so that true effects can only roughen it."""
    folded = series.is_folded(pairs)
    scores = half_normal(series.scores) if folded else series.scores
    correlations = correlogram(scores, min(3 * reach + 2, series.n_tests // 2))
    if folded:
        whitener = latent_whitener(correlations, reach, series.n_tests)
    else:
        whitener = autoregression(correlations, series.n_tests)
    weights = impulse_response(whitener, 6 * reach + 20)
    variance = np.nanvar(scores) / (1 - 2 / np.pi if folded else 1)

    # Clustering depends on the threshold times the size of steps between neighbours, so a
    # rougher process acts as this one does at a higher threshold.
    n_draws = int(np.clip(150_000 / reach, 600, 6000))
    sampler = GaussianExceedances(weights, 2 * reach, two_sided, n_draws, rng)
    curve = np.maximum.accumulate(sampler.extremal_index(_THRESHOLDS))
    score = level_scores(two_sided)
    growths = GROWTHS[:, None]
    higher = score * widening(growths, score) / widening(growths, np.ones(1))
    higher *= np.sqrt(max(variance, _LEAST_VARIANCE))
    index = pairs.posterior @ np.interp(higher, _THRESHOLDS, curve)
    rising = curve + 1e-9 * np.arange(curve.size)
    clustering = sampler.clustering(np.interp(index, rising, _THRESHOLDS))

    bound = pairs.extremal_index()
    bound = np.maximum(bound - distant_copies(series.p_scores, pairs.growth), bound / 2)
    own = clustering.table.extremal_index(LEVELS)
    uneven = bool(bound[_USUAL_LEVEL] < _CLEARLY * own[_USUAL_LEVEL])
    if uneven:
        clustering = _chains(np.minimum(own, bound), reach)

    # Counts of false tests need the other side's caution: the law of the typical step, which
    # neither spikes among the effects nor studentizing can roughen.
    steps = np.abs(np.diff(scores))
    typical = np.nanmedian(steps) / special.ndtri(0.75) / np.sqrt(np.nanmean(steps**2) + 1e-300)
    smoothest = sampler.clustering(score * np.clip(np.nan_to_num(typical, nan=1), 0.5, 1)).table
    return LightFit(whitener, weights, clustering, uneven, smoothest)


def _chains(index: Floats, reach: int) -> Clustering:
    """Clusters that end at each step with the chance `index`, so that sizes are geometric."""
    sizes = np.arange(1, int(min(10 / index.min(), 10 * reach + 10)) + 1)
    shares = sizes * (1 - index[:, None]) ** (sizes - 1)
    table = LawTable(LEVELS, shares / shares.sum(axis=1, keepdims=True))
    return Clustering(table.diluted(index), 1 - index)
