"""The moving average with non-normal innovations: its weights and its tail."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skmtest._laws.table import Floats
from skmtest._models.moving_average.correlation import half_normal
from skmtest._models.moving_average.exceedances import marginal_quantiles
from skmtest._models.moving_average.folded import choose_weights
from skmtest._models.moving_average.innovations import SCORES
from skmtest._models.moving_average.refinement import polished, straightest_tail
from skmtest._models.moving_average.screening import bridged
from skmtest._models.moving_average.series import Series
from skmtest._models.moving_average.tail import Simulator, TailFit, fit_tail
from skmtest._models.moving_average.weights import (
    fit_weights,
    minimum_phase,
    trimmed,
    whitening_filter,
)

# A tail is fitted only where the family spans its reach this many times.
LEAST_SPANS = 12
# Above this chance of normal innovations, the phase no longer matters.
_SURELY_NORMAL = 0.8
# A second round is needed where the fitted innovations differ by more than this from the guess.
_SAME_SCALE = 0.2
# Residuals of p-values barely tell tails beyond this 1 / rho apart, unless the scale agrees.
_HEAVIEST = 0.42


@dataclass(frozen=True, eq=False)
class HeavyFit:
    """Theta, the tail, and the series and filter from which the tail was read."""

    theta: Floats
    tail: TailFit
    series: Floats
    apparent: Floats
    scale: Floats | None  # what `series` is at `SCORES`; None for statistics


@dataclass(frozen=True)
class Options:
    """What the user fixed: the number of weights, and the kind of tail."""

    size: int | None = None
    kind: str = "auto"

    def within(self, reach: int) -> Options:
        """Weights far beyond the reach would be noise that acts as dependence; they stay 0."""
        return Options(self.size and min(self.size, 2 * reach + 10), self.kind)


def fit_linear(
    statistics: Floats,
    reach: int,
    options: Options,
    simulator: Simulator,
    scale: Floats | None = None,
) -> HeavyFit:
    """Fit values that are on the moving average's own scale, or near it."""
    filled = bridged(statistics)
    theta = polished(filled, fit_weights(filled, reach, options.size))
    tail = fit_tail(statistics, theta, simulator, scale=scale, kind=options.kind)
    return HeavyFit(theta, tail, statistics, theta, scale)


def fit_signed(
    series: Series,
    theta: Floats,
    reach: int,
    options: Options,
    simulator: Simulator,
    rng: np.random.Generator,
) -> HeavyFit:
    """Fit one-sided scores on the scale of the moving average; `theta` is a first guess."""
    if series.linear is not None:
        return fit_linear(series.linear, reach, options, simulator)

    guess = straightest_tail(bridged(series.scores), theta, rng)

    def fit(scale: Floats) -> HeavyFit:
        values = np.interp(series.scores, SCORES, scale)
        found = fit_linear(values, reach, options, simulator, scale)
        return replace(found, tail=found.tail.lighter_than(max(guess.weight + 0.1, _HEAVIEST)))

    first = fit(
        marginal_quantiles(theta, guess.innovations, SCORES, rng) if guess.weight else SCORES
    )
    best = first.tail.best()
    law, ends = first.tail.law(best), np.array([-3.0, 3.0])
    # Among symmetric Pareto laws the guess is the better judge of the scale.
    if (best.pareto and law.symmetric) or np.allclose(
        law.at(ends), guess.innovations.at(ends), rtol=_SAME_SCALE
    ):
        return first
    return fit(marginal_quantiles(first.theta, law, SCORES, rng))


def fit_folded(
    series: Series, theta: Floats, reach: int, options: Options, simulator: Simulator
) -> HeavyFit:
    """Fit two-sided scores, whose signs are lost; `theta` is a first guess."""
    magnitudes, n_tests = half_normal(series.scores), series.n_tests
    apparent = minimum_phase(whitening_filter(bridged(magnitudes), reach), reach, n_tests)[::-1]

    scale = half_normal(SCORES)

    def fit(weights: Floats, rough: bool = False) -> HeavyFit:
        tail = fit_tail(
            magnitudes,
            weights,
            simulator,
            scale=scale,
            folded=apparent,
            rough=rough,
            kind=options.kind,
        )
        return HeavyFit(weights, tail, magnitudes, apparent, scale)

    first = fit(theta, rough=True)
    if first.tail.posterior()[0] > _SURELY_NORMAL:
        return first
    theta = choose_weights(magnitudes, theta, first.tail.best().innovations, reach, simulator)
    return fit(theta if options.size is None else trimmed(theta, n_tests, options.size))
