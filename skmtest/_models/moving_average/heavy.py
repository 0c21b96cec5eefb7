"""The moving average with non-normal innovations: its weights, its tail, and the trust it earns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._laws.table import Floats
from skmtest._models.moving_average.checks import StepProfile, steps_of, unevenness
from skmtest._models.moving_average.exceedances import marginal_quantiles
from skmtest._models.moving_average.folded import choose_weights, half_normal
from skmtest._models.moving_average.innovations import Innovations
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

# A second round is needed where the fitted innovations differ by more than this from the guess.
_SAME_SCALE = 0.2
# Odds that heavy-tailed residuals come from heavy innovations, before the checks are seen.
_PRIOR_ODDS = 4.0


@dataclass(frozen=True, eq=False)
class HeavyFit:
    """Theta, the tail, and the series and filter from which the tail was read."""

    theta: Floats
    tail: TailFit
    series: Floats
    apparent: Floats


@dataclass(frozen=True)
class Options:
    """What the user fixed: the number of weights, and the kind of tail."""

    size: int | None = None
    kind: str = "auto"

    def within(self, reach: int) -> Options:
        """Weights far beyond the reach would be noise that acts as dependence; they stay 0."""
        return Options(self.size and min(self.size, 2 * reach + 10), self.kind)


def fit_linear(
    statistics: Floats, reach: int, options: Options, simulator: Simulator, *, ranked: bool
) -> HeavyFit:
    """Fit values that are on the moving average's own scale, or near it."""
    filled = bridged(statistics)
    theta = polished(filled, fit_weights(filled, reach, options.size))
    tail = fit_tail(statistics, theta, simulator, ranked=ranked, kind=options.kind)
    return HeavyFit(theta, tail, statistics, theta)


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
        return fit_linear(series.linear, reach, options, simulator, ranked=False)
    guess = straightest_tail(bridged(series.scores), theta, rng)
    values = series.scores
    if guess.weight:
        values = marginal_quantiles(theta, guess.innovations, values, rng)
    first = fit_linear(values, reach, options, simulator, ranked=True)
    law = first.tail.law(first.tail.best())
    ends = np.array([-3.0, 3.0])
    if np.allclose(law.at(ends), guess.innovations.at(ends), rtol=_SAME_SCALE):
        return first
    values = marginal_quantiles(first.theta, law, series.scores, rng)
    return fit_linear(values, reach, options, simulator, ranked=True)


def fit_folded(
    series: Series, theta: Floats, reach: int, options: Options, simulator: Simulator
) -> HeavyFit:
    """Fit two-sided scores, whose signs are lost; `theta` is a first guess."""
    magnitudes, n_tests = half_normal(series.scores), series.n_tests
    apparent = minimum_phase(whitening_filter(bridged(magnitudes), reach), reach, n_tests)[::-1]

    def fit(weights: Floats) -> HeavyFit:
        tail = fit_tail(
            magnitudes, weights, simulator, ranked=True, folded=apparent, kind=options.kind
        )
        return HeavyFit(weights, tail, magnitudes, apparent)

    first = fit(theta)
    theta = choose_weights(magnitudes, theta, first.tail.best().innovations, reach, simulator)
    return fit(theta if options.size is None else trimmed(theta, n_tests, options.size))


def simulated_scores(simulator: Simulator, theta: Floats, law: Innovations, folded: bool) -> Floats:
    """Normal scores of the p-values of one simulated family."""
    trial = simulator.series(theta, law)
    return simulator.reshaped(np.abs(trial) if folded else trial, simulator.scores)


def trust(
    scores: Floats, heavy: Floats, normal: Floats, lag: int, slope: float, studentizing: float
) -> float:
    """The chance that heavy innovations, and no look-alike, explain heavy-tailed residuals.

    Under heavy innovations the steps between neighbours shrink as the level rises, and large ones
    do not come in stretches. `heavy` and `normal` are scores simulated under the two models,
    and `studentizing` is the pairs' log Bayes factor for steps that grow.
    """
    steps = [steps_of(values, lag, slope) for values in (scores, heavy, normal)]
    seen, expected, plain = map(StepProfile.of, (scores, heavy, normal), steps)
    # The look-alikes: steps as under normal innovations, or growing, which costs a parameter.
    others = np.logaddexp(-seen.misfit(plain) / 2, -seen.misfit(plain, rising=True) / 2 - 1)
    (uneven, error), (usual, _) = unevenness(steps[0], lag), unevenness(steps[1], lag)
    excess = max((uneven - usual) / np.hypot(error, 0.2 * usual + 0.003) - 2, 0)
    evidence = -seen.misfit(expected) / 2 - others + np.log(2) - excess**2 / 2
    return float(special.expit(np.log(_PRIOR_ODDS) + evidence - max(studentizing, 0)))
