"""The model that holds without heavy tails: Gaussian dependence, perhaps studentized or uneven."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.candidates.folded import latent_whitener
from skmtest._dependence.moving_average.candidates.pairs import (
    GROWTHS,
    PairFit,
    distant_copies,
    widening,
)
from skmtest._dependence.moving_average.candidates.reference import fixed_generator
from skmtest._dependence.moving_average.screen.scores import Scales
from skmtest._dependence.process.clusters import GaussianExceedances, level_scores
from skmtest._dependence.process.correlation import (
    autoregression,
    correlogram,
    half_normal,
    impulse_response,
)
from skmtest._laws.table import LEVELS, USUAL_LEVEL
from skmtest._types import Floats

# Thresholds at which the Gaussian law is tabulated, out to where even a smooth process has no
# clusters.
_THRESHOLDS = np.array([0.5, 1.5, 2.5, 3.5, 4.5, 6, 8, 12, 20, 60, 1000])
# Scores with less variance than the null's are taken as chance down to this share, and below it
# as conservative p-values, whose small steps are no sign of dependence.
_LEAST_VARIANCE = 0.7
# Cells to simulate for one law, and the fewest and most windows: an error of 1% to 4%.
_CELLS, _DRAWS = 150_000, (600, 6000)
# Near copies beyond the next test, and a median step below the mean one, are each credited with
# no more than this factor: past it, the estimates fail on interleaved blocks.
_MOST_CREDIT = 2
# The pair bound replaces the Gaussian law below this share of it, where they differ beyond noise.
UNEVEN = 0.93


@dataclass(frozen=True, eq=False)
class LightFit:
    """A Gaussian process with the scores' correlations.

    Clustering depends on the threshold times the size of steps between neighbours. So a rougher
    process acts as this one does at a higher threshold, and a smoother one at a lower.
    """

    whitener: Floats
    weights: Floats
    growth: float  # of the steps with the level, as 1 / degrees of freedom
    thresholds: Floats  # that stand for `LEVELS`
    smoothest: Floats  # the same, for the largest clusters that the steps allow
    index: Floats  # the extremal index at `LEVELS`
    pair_bound: Floats  # on that index; it holds even where the correlation varies

    @property
    def evenness(self) -> float:
        """The pair bound over the Gaussian index; near copies in some places put it below 1."""
        return float(np.interp(USUAL_LEVEL, LEVELS, self.pair_bound / self.index))

    @property
    def uneven(self) -> bool:
        """Whether the pair bound replaces the Gaussian law."""
        return self.evenness < UNEVEN


def gaussian_sampler(
    weights: Floats, reach: int, two_sided: bool, rng: np.random.Generator
) -> GaussianExceedances:
    """Draws around an exceedance, as many as the reach leaves time for."""
    n_draws = int(np.clip(_CELLS / reach, *_DRAWS))
    return GaussianExceedances(weights, 2 * reach, two_sided, n_draws, rng)


def fit_light(scales: Scales, pairs: PairFit, reach: int, folded: bool) -> LightFit:
    """Fit the Gaussian process on the null's scale, so that true effects can only roughen it."""
    scores = half_normal(scales.scores) if folded else scales.scores
    correlations = correlogram(scores, min(3 * reach + 2, scales.n_tests // 2))
    if folded:
        whitener = latent_whitener(correlations, reach, scales.n_tests)
    else:
        whitener = autoregression(correlations, scales.n_tests)
    weights = impulse_response(whitener, 6 * reach + 20)
    variance = np.nanvar(scores) / (1 - 2 / np.pi if folded else 1)

    sampler = gaussian_sampler(weights, reach, pairs.folded, fixed_generator())
    curve = np.maximum.accumulate(sampler.extremal_index(_THRESHOLDS))
    score, growths = level_scores(pairs.folded), GROWTHS[:, None]
    higher = score * widening(growths, score) / widening(growths, np.ones(1))
    higher *= np.sqrt(max(variance, _LEAST_VARIANCE))
    index = pairs.posterior @ np.interp(higher, _THRESHOLDS, curve)
    thresholds = np.interp(index, curve + 1e-9 * np.arange(curve.size), _THRESHOLDS)

    bound = pairs.extremal_index()
    copies = distant_copies(scales.p_scores, pairs.lag, pairs.growth)
    bound = np.maximum(bound - copies, bound / _MOST_CREDIT)

    # Counts of false tests need the other side's caution: the law of the typical step, which
    # neither spikes among the effects nor studentizing can roughen.
    steps = np.abs(np.diff(scores))
    typical = np.nanmedian(steps) / special.ndtri(0.75) / np.sqrt(np.nanmean(steps**2) + 1e-300)
    smoothest = score * np.clip(np.nan_to_num(typical, nan=1), 1 / _MOST_CREDIT, 1)
    return LightFit(whitener, weights, pairs.growth, thresholds, smoothest, index, bound)
