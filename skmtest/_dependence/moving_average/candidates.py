"""Stage 2: the two models that might describe the scores.

The *light* one is Gaussian dependence, perhaps studentized or uneven. The *heavy* one is a moving
average with non-normal innovations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.pairs import (
    GROWTHS,
    PairFit,
    Pairing,
    angle_factor,
    best_lag,
    distant_copies,
    find_reach,
    fit_pairs,
)
from skmtest._dependence.moving_average.series import FamilyScores
from skmtest._dependence.moving_average.tail import TailFit, fit_tail
from skmtest._dependence.moving_average.weights import (
    choose_weights,
    fit_weights,
    latent_whitener,
    minimum_phase,
    refine_weights,
    trim_weights,
    whitening_filter,
)
from skmtest._dependence.process.clusters import GaussianExceedances, level_scores
from skmtest._dependence.process.filters import (
    autoregression,
    correlogram,
    half_normal,
    impulse_response,
    interpolate_gaps,
)
from skmtest._dependence.process.innovations import (
    SCORES,
    Innovations,
    TailShape,
    marginal_quantiles,
)
from skmtest._dependence.process.series import ReferenceSeries, fixed_generator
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

# A tail is fitted only where the family spans its reach this many times.
LEAST_SPANS = 12
# Above this chance of normal innovations, the phase no longer matters.
_SURELY_NORMAL = 0.8
# P-values are first read on the scale of t(4) innovations, which lies between normal and t(2).
_FIRST_GUESS = TailShape(True, 0.25)
# A second round is needed where the fitted innovations differ by this share, at these scores.
# From t(3) to t(7) they do not, and a second round moved the gain by a few percent at most.
_SAME_SCALE, _COMPARED = 0.4, np.array([-3.0, 3.0])

# A candidate with less weight than this is not worth its simulation; the light one takes its place.
NEGLIGIBLE = 0.04
# The checks look at rare levels, so their series are this many times those that fit the tail.
_CHECK_MULTIPLE = 4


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


def fit_light(scales: FamilyScores, pairs: PairFit, reach: int, folded: bool) -> LightFit:
    """Fit the Gaussian process on the null's scale, so that true effects can only roughen it.

    Its extremal index at the score z is the Gaussian one at z * `angle_factor`(z) /
    `angle_factor`(1) times the scores' deviation, averaged over the posterior of the growth.
    """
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
    higher = score * angle_factor(growths, score) / angle_factor(growths, np.ones(1))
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


@dataclass(frozen=True, eq=False)
class HeavyFit:
    """Theta, the tail, and the series and filter from which the tail was read."""

    theta: Floats
    tail: TailFit
    series: Floats
    apparent: Floats
    scale: Floats | None  # what `series` is at `SCORES`; None for statistics


@dataclass(frozen=True)
class Constraints:
    """What the user fixed: the number of weights, and the kind of tail."""

    size: int | None = None
    kind: str = "auto"

    def within(self, reach: int) -> Constraints:
        """Weights far beyond the reach would be noise that acts as dependence; they stay 0."""
        return Constraints(self.size and min(self.size, 2 * reach + 10), self.kind)


def fit_linear(
    statistics: Floats,
    reach: int,
    constraints: Constraints,
    reference: ReferenceSeries,
    scale: Floats | None = None,
) -> HeavyFit:
    """Fit values that are on the moving average's own scale, or near it."""
    filled = interpolate_gaps(statistics)
    theta = refine_weights(filled, fit_weights(filled, reach, constraints.size))
    tail = fit_tail(statistics, theta, reference, scale=scale, kind=constraints.kind)
    return HeavyFit(theta, tail, statistics, theta, scale)


def fit_signed(
    scales: FamilyScores,
    theta: Floats,
    reach: int,
    constraints: Constraints,
    reference: ReferenceSeries,
) -> HeavyFit:
    """Fit one-sided scores on the scale of the moving average; `theta` is a first guess."""
    if scales.linear is not None:
        return fit_linear(scales.linear, reach, constraints, reference)

    def fit(weights: Floats, innovations: Innovations) -> HeavyFit:
        scale = marginal_quantiles(weights, innovations, SCORES, fixed_generator())
        return fit_linear(
            np.interp(scales.scores, SCORES, scale), reach, constraints, reference, scale
        )

    guess = _FIRST_GUESS.innovations
    first = fit(theta, guess)
    found = first.tail.innovations(first.tail.best())
    settled = np.allclose(found.at(_COMPARED), guess.at(_COMPARED), rtol=_SAME_SCALE)
    return first if settled else fit(first.theta, found)


def fit_folded(
    scales: FamilyScores,
    theta: Floats,
    reach: int,
    constraints: Constraints,
    reference: ReferenceSeries,
) -> HeavyFit:
    """Fit two-sided scores, whose signs are lost; `theta` is a first guess."""
    magnitudes, n_tests = half_normal(scales.scores), scales.n_tests
    apparent = minimum_phase(whitening_filter(interpolate_gaps(magnitudes), reach), reach, n_tests)[
        ::-1
    ]

    scale = half_normal(SCORES)

    def fit(weights: Floats, rough: bool = False) -> HeavyFit:
        tail = fit_tail(
            magnitudes,
            weights,
            reference,
            scale=scale,
            folded=apparent,
            rough=rough,
            kind=constraints.kind,
        )
        return HeavyFit(weights, tail, magnitudes, apparent, scale)

    first = fit(theta, rough=True)
    if first.tail.posterior()[0] > _SURELY_NORMAL:
        return first
    theta = choose_weights(magnitudes, theta, first.tail.best().innovations, reach, reference)
    return fit(
        theta if constraints.size is None else trim_weights(theta, n_tests, constraints.size)
    )


@dataclass(frozen=True, eq=False)
class Candidates:
    """The fitted models, and scores simulated under each for the checks."""

    pairing: Pairing
    folded: bool  # whether the scores come from two-sided tests whose signs are lost
    theta: Floats  # the weights, if the innovations are normal
    light: LightFit | None  # None where no correlation was found, or none is allowed
    light_trial: Floats
    heavy: HeavyFit | None = None
    tails: tuple[tuple[TailShape, float], ...] = ()  # the heavy tails that fit, with their chances
    heavy_trial: Floats | None = None


def fit_candidates(
    scales: FamilyScores, two_sided: bool | None, constraints: Constraints
) -> Candidates:
    """Fit the light and the heavy model. `two_sided` is None where it is unknown."""
    n_tests, normal = scales.n_tests, TailShape().innovations
    reach, correlations = find_reach(scales.scores)
    reference, heavy = ReferenceSeries(n_tests), None
    if reach == 0 or constraints.size == 1:
        if scales.linear is not None:
            heavy = fit_linear(scales.linear, 0, Constraints(1, constraints.kind), reference)
        pairing, one = Pairing(1, reach, bool(two_sided)), np.ones(1)
        return Candidates(pairing, False, one, None, reference.series(one, normal), heavy)

    constraints, lag = constraints.within(reach), best_lag(correlations, reach)
    pairs = fit_pairs(scales.p_scores, lag, two_sided)
    pairing = Pairing(lag, reach, pairs.folded, bool(correlations[lag] < 0))
    folded = pairs.folded and not scales.signed
    light = fit_light(scales, pairs, reach, folded)
    whitener = (
        light.whitener if folded else whitening_filter(interpolate_gaps(scales.scores), reach)
    )
    theta = minimum_phase(whitener, reach, n_tests, constraints.size)
    checker = ReferenceSeries(_CHECK_MULTIPLE * n_tests)
    trial = checker.scores(light.weights, normal, folded)
    if n_tests < LEAST_SPANS * reach:
        return Candidates(pairing, folded, theta, light, trial)

    heavy = (fit_folded if folded else fit_signed)(scales, theta, reach, constraints, reference)
    tails = tuple((s, w) for s, w in heavy.tail.representatives() if s.weight and w > NEGLIGIBLE)
    rival = None
    if tails:
        leading = heavy.tail.innovations(max(tails, key=lambda tail: tail[1])[0])
        rival = checker.scores(heavy.theta, leading, folded)
    return Candidates(pairing, folded, theta, light, trial, heavy, tails, rival)
