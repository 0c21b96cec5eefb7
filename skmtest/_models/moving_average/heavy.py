"""The moving average with non-normal innovations: its weights, its tail, and the trust it earns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._laws.table import Floats
from skmtest._models.moving_average.checks import StepProfile, steps_of, unevenness
from skmtest._models.moving_average.correlation import autoregression, correlogram, unfolded
from skmtest._models.moving_average.exceedances import autocorrelation, marginal_quantiles
from skmtest._models.moving_average.innovations import Innovations, Shape
from skmtest._models.moving_average.screening import bridged, rank_scores
from skmtest._models.moving_average.series import Series
from skmtest._models.moving_average.tail import Simulator, TailFit, fit_tail
from skmtest._models.moving_average.weights import fit_weights, minimum_phase, whitening_filter

# Above this chance of normal innovations, a second round on a straightened scale changes nothing.
_SURELY_NORMAL = 0.8
# Odds that heavy-tailed residuals come from heavy innovations, before the checks are seen.
_PRIOR_ODDS = 4.0
# Statistics are drawn in to this quantile for the weights, so that no single cluster sets them.
_CLIP = 0.9995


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


def fit_linear(
    statistics: Floats, reach: int, options: Options, simulator: Simulator, *, ranked: bool
) -> HeavyFit:
    """Fit values that are on the moving average's own scale, or near it."""
    theta = fit_weights(bridged(statistics), reach, options.size)
    tail = fit_tail(statistics, theta, simulator, ranked=ranked, kind=options.kind)
    return HeavyFit(theta, tail, statistics, theta)


def fit_signed(
    series: Series, reach: int, options: Options, simulator: Simulator, rng: np.random.Generator
) -> HeavyFit:
    """Fit one-sided scores, then again on the scale that the first fit implies."""
    if series.linear is not None:
        return fit_linear(series.linear, reach, options, simulator, ranked=False)
    first = fit_linear(series.scores, reach, options, simulator, ranked=True)
    if first.tail.posterior()[0] > _SURELY_NORMAL:
        return first
    law = first.tail.law(first.tail.best())
    scores = series.scores.clip(*special.ndtri([1 - _CLIP, _CLIP]))
    straightened = marginal_quantiles(first.theta, law, scores, rng)
    return fit_linear(straightened, reach, options, simulator, ranked=True)


def fit_folded(
    series: Series, reach: int, options: Options, simulator: Simulator, rng: np.random.Generator
) -> HeavyFit:
    """Fit two-sided scores, whose signs are lost.

    Their correlations are unfolded as if they were normal. The error of that step is then measured
    on a simulated series with the fitted tail, and taken off.
    """
    magnitudes, n_tests = series.magnitudes, series.n_tests
    n_lags = min(6 * reach + 2, n_tests // 2)
    within = np.arange(n_lags + 1) <= reach
    apparent = minimum_phase(whitening_filter(bridged(magnitudes), reach), reach, n_tests)[::-1]
    observed = unfolded(correlogram(magnitudes, n_lags))

    def fit(latent: Floats) -> HeavyFit:
        whitener = autoregression(latent * within)
        theta = minimum_phase(whitener, reach, n_tests, options.size)[::-1]
        tail = fit_tail(
            magnitudes, theta, simulator, ranked=True, folded=apparent, kind=options.kind
        )
        return HeavyFit(theta, tail, magnitudes, apparent)

    first = fit(observed)
    if first.tail.posterior()[0] > _SURELY_NORMAL:
        return first
    trial = np.abs(simulator.series(first.theta, first.tail.best().innovations))
    trial = simulator.reshaped(trial, -special.ndtri(special.ndtr(-simulator.scores) / 2))
    true = np.r_[np.abs(autocorrelation(first.theta)), np.zeros(n_lags)][: n_lags + 1]
    return fit(observed + true - unfolded(correlogram(trial, n_lags)))


def simulated_scores(simulator: Simulator, theta: Floats, law: Innovations, folded: bool) -> Floats:
    """Normal scores of the p-values of one simulated family."""
    trial = simulator.series(theta, law)
    return simulator.reshaped(np.abs(trial) if folded else trial, simulator.scores)


def trust(scores: Floats, heavy: Floats, normal: Floats, lag: int, slope: float) -> float:
    """The chance that heavy innovations, and no look-alike, explain heavy-tailed residuals.

    Under heavy innovations the steps between neighbours shrink as the level rises, and large ones
    do not come in stretches. `heavy` and `normal` are scores simulated under the two models.
    """
    steps = [steps_of(values, lag, slope) for values in (scores, heavy, normal)]
    seen, expected, plain = map(StepProfile.of, (scores, heavy, normal), steps)
    # The look-alikes: steps as under normal innovations, or growing, which costs a parameter.
    others = np.logaddexp(-seen.misfit(plain) / 2, -seen.misfit(plain, rising=True) / 2 - 1)
    (uneven, error), (usual, _) = unevenness(steps[0], lag), unevenness(steps[1], lag)
    excess = max((uneven - usual) / np.hypot(error, 0.2 * usual + 0.003) - 2, 0)
    evidence = -seen.misfit(expected) / 2 - others + np.log(2) - excess**2 / 2
    return float(special.expit(np.log(_PRIOR_ODDS) + evidence))
