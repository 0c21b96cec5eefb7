"""The null law of statistics on an unknown scale, estimated from their bulk."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from skmtest._dependence.moving_average.candidates import LEAST_SPANS, Constraints, fit_linear
from skmtest._dependence.moving_average.pairs import find_reach
from skmtest._dependence.moving_average.series import mark_effects
from skmtest._dependence.moving_average.tail import SHAPES, TailFit, fit_tail
from skmtest._dependence.process.filters import interpolate_gaps
from skmtest._dependence.process.innovations import ROUGH_DRAWS, TailShape, marginal_curve
from skmtest._dependence.process.series import ReferenceSeries, fixed_generator
from skmtest._types import Flags, Floats

# Distances from the median, in robust standard deviations, at which the law is tabulated.
_DISTANCES = np.sinh(np.linspace(0, 16, 321))[1:]
# Far out, the heaviest plausible tails outweigh the likely ones, so the slices get thin there.
_CUTS = (0, 0.4, 0.75, 0.93, 0.99, 1)
# A tail between the two families, such as the log-normal, fits as stretched and ends heavier.
_PARETO_SHARE = 0.15
# The first pass reads no rarer quantile than this, so that true effects do not set its tail.
_BULK = 0.025
# Interquartile ranges from the median at which a value is outlying: 3 standard deviations.
_FAR = 2.2
# An effect is a plateau where it outlasts, this many times, the lags with this much correlation.
_OUTLASTS, _CORRELATED = 4, 0.3
# A weight below this is negative beyond noise, and carries each tail to the other side too.
_NEGATIVE = -0.2
# The weight of the values' own tail beside that of their residuals, which is known far better.
# With the heavier of the two always taken, normal statistics lose half of their threshold.
_DIRECT_SHARE = 0.1
# Steps grow where they rise by this many standard errors, beyond one standard deviation.
_MOST_RISE, _TAIL_START = 2.0, 1.0
# Tails with less chance than this are not worth their simulation.
_UNLIKELY = 1e-4


@dataclass(frozen=True, eq=False)
class FittedNull:
    """An estimated null law, with the tail methods of a frozen SciPy distribution.

    It averages over the tails that the data allow, so it is wider than the single best fit.
    """

    centre: float
    scale: float
    scores: Floats  # (2, distances): normal scores of the upper and of the lower tail

    @classmethod
    def unknown(cls) -> FittedNull:
        """A law under which no value is surprising."""
        return cls(0.0, 1.0, np.zeros((2, _DISTANCES.size)))

    def score(self, x: ArrayLike) -> Floats:
        """The normal score with the same tail chances as `x`."""
        bent = np.arcsinh((np.asarray(x, dtype=float) - self.centre) / self.scale)
        knots = np.r_[0, np.arcsinh(_DISTANCES), 1000]
        upper, lower = (np.r_[0, side, 2 * side[-1]] for side in self.scores)
        return np.interp(bent, np.r_[-knots[:0:-1], knots], np.r_[-lower[:0:-1], upper])

    def sf(self, x: ArrayLike) -> Floats:
        """P(statistic > x)."""
        return special.ndtr(-self.score(x))

    def cdf(self, x: ArrayLike) -> Floats:
        """P(statistic <= x)."""
        return special.ndtr(self.score(x))

    def __repr__(self) -> str:
        return f"FittedNull(centre={self.centre:.4g}, scale={self.scale:.4g})"


def fit_null(statistics: Floats, constraints: Constraints, rng: np.random.Generator) -> FittedNull:
    """Alternate between fitting the law and setting aside what is significant under it."""
    n_tests = int(np.count_nonzero(~np.isnan(statistics)))
    reference = ReferenceSeries(n_tests)
    statistics = _dither(statistics, rng)
    kept, null = np.where(_find_plateaus(statistics), np.nan, statistics), FittedNull.unknown()
    for rarest in (_BULK, 0.0, 0.0):
        null = _fit_once(kept, constraints, rarest, reference)
        effects, _ = mark_effects(2 * special.ndtr(-np.abs(null.score(statistics))))
        if effects.sum() > n_tests / 2 or (
            not rarest and (np.isnan(kept) == (effects | np.isnan(statistics))).all()
        ):
            break
        kept = np.where(effects, np.nan, statistics)
    return null


def _find_plateaus(statistics: Floats) -> Flags:
    """Flag runs of outlying values that last far longer than the other values' correlation does.

    Such effects can be too many for any quantile to escape, and would then pass for a heavy tail.
    """
    low, centre, high = np.nanquantile(statistics, [0.25, 0.5, 0.75])
    outlying = np.abs(ndimage.median_filter(interpolate_gaps(statistics), 5) - centre) > _FAR * (
        high - low
    )
    _, correlations = find_reach(np.where(outlying, np.nan, statistics))
    length = _OUTLASTS * (np.flatnonzero(np.abs(correlations) > _CORRELATED).max(initial=0) + 2)
    return ndimage.binary_opening(outlying, np.ones(length, dtype=bool))


def _fit_once(
    statistics: Floats, constraints: Constraints, rarest: float, reference: ReferenceSeries
) -> FittedNull:
    """Fit the law to all of `statistics`, reading no quantile rarer than `rarest`.

    The centre is the median, and the scale is the interquartile range over the normal's. With f
    half the effective number of tests, a score z then shrinks to sqrt(f log(1 + z^2 / f)).
    """
    n_tests = int(np.count_nonzero(~np.isnan(statistics)))
    low, centre, high = np.nanquantile(statistics, [0.25, 0.5, 0.75])
    scale = max((high - low) / (2 * special.ndtri(0.75)), 1e-300)
    values = (statistics - centre) / scale
    spreads = np.abs(np.nanquantile(values, [0.9, 0.1]))
    span, correlations = find_reach(values)
    effective_share = 1 / (1 + 2 * np.sum(correlations[1 : span + 1] ** 2))

    direct = fit_tail(
        values,
        np.ones(1),
        reference,
        kind=constraints.kind,
        effective_share=effective_share,
        rarest=rarest,
    )
    grows = span > 0 and _steps_grow(values, correlations[1])
    if grows and constraints.kind == "auto":  # then the values are not normal
        direct = replace(direct, allowed=np.array([shape.weight > 0 for shape in SHAPES], float))
    tails = _predictive_tails(direct, np.ones(1), spreads)
    if span and not rarest and n_tests >= LEAST_SPANS * span:
        heavy = fit_linear(values, span, constraints.within(span), reference)
        modelled = _predictive_tails(heavy.tail, heavy.theta, spreads)
        if heavy.theta.min() < _NEGATIVE:
            modelled = np.tile(modelled.max(axis=0), (2, 1))
        mixed = _DIRECT_SHARE * tails + (1 - _DIRECT_SHARE) * modelled
        tails = np.maximum(tails, modelled) if grows else mixed

    # The centre and the scale are estimates too, which widens the law as it does Student's.
    squares = special.ndtri(tails.clip(1e-300, 0.5)) ** 2
    freedom = n_tests * effective_share / 2
    scores = np.maximum.accumulate(np.sqrt(freedom * np.log1p(squares / freedom)), axis=1)
    return FittedNull(float(centre), float(scale), scores + 1e-3 * np.arcsinh(_DISTANCES))


def _steps_grow(values: Floats, slope: float) -> bool:
    """Whether steps from either tail are larger than usual, as those of a ratio are.

    The residuals' tail then says too little about that of the values.

    The statistic is that of a regression of |x[i + 1] - slope * x[i]| on the depth of x[i] in the
    tail.
    """
    starts, steps = values[:-1], np.abs(values[1:] - slope * values[:-1])
    starts, steps = starts[~np.isnan(steps)], steps[~np.isnan(steps)]
    if not steps.size:
        return True
    depths = np.maximum(np.outer([1, -1], starts) - _TAIL_START, 0)
    rises = depths @ (steps - steps.mean())
    return bool((rises > _MOST_RISE * steps.std() * np.linalg.norm(depths, axis=1)).any())


def _predictive_tails(tail: TailFit, theta: Floats, spreads: Floats) -> Floats:
    """The chances beyond `_DISTANCES` on each side, averaged over the posterior of the tail."""
    curves: dict[TailShape, tuple[Floats, Floats]] = {}
    tails = np.zeros((2, _DISTANCES.size))
    for side in (0, 1):
        for shape, chance in tail.representatives(side, _CUTS, _PARETO_SHARE):
            if chance < _UNLIKELY:
                continue
            if shape not in curves:
                curves[shape] = marginal_curve(
                    theta, shape.innovations, ROUGH_DRAWS, fixed_generator()
                )
            values, scores = curves[shape]
            # Residuals give the sharper scale, but miss what the trimmed weights leave out.
            marginal = spreads[side] / np.interp(special.ndtri(0.9), scores, values)
            scale = max(tail.scales[side, SHAPES.index(shape)], marginal)
            bent = np.interp(np.arcsinh(_DISTANCES / scale), np.arcsinh(values), scores)
            tails[side] += chance * special.ndtr(-bent)
    return tails


def _dither(values: Floats, rng: np.random.Generator) -> Floats:
    """Spread rounded statistics over their rounding step, since quantiles of ties mislead."""
    known = values[~np.isnan(values)]
    distinct = np.unique(known)
    if distinct.size > known.size / 2:
        return values
    return values + np.median(np.diff(distinct)) * rng.uniform(-0.5, 0.5, values.size)
