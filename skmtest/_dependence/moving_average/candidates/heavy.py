"""The moving average with non-normal innovations: its weights and its tail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._dependence.moving_average.candidates.folded import choose_weights
from skmtest._dependence.moving_average.candidates.reference import Reference, fixed_generator
from skmtest._dependence.moving_average.candidates.tail import TailFit, fit_tail
from skmtest._dependence.moving_average.candidates.weights import (
    fit_weights,
    minimum_phase,
    polished,
    trimmed,
    whitening_filter,
)
from skmtest._dependence.moving_average.screen.scores import Scales
from skmtest._dependence.process.correlation import half_normal
from skmtest._dependence.process.filters import bridged
from skmtest._dependence.process.innovations import SCORES, Innovations, Shape
from skmtest._dependence.process.marginal import marginal_quantiles
from skmtest._types import Floats

# A tail is fitted only where the family spans its reach this many times.
LEAST_SPANS = 12
# Above this chance of normal innovations, the phase no longer matters.
_SURELY_NORMAL = 0.8
# P-values are first read on the scale of t(4) innovations, which lies between normal and t(2).
_FIRST_GUESS = Shape(True, 0.25)
# A second round is needed where the fitted innovations differ by this share, at these scores.
# From t(3) to t(7) they do not, and a second round moved the gain by a few percent at most.
_SAME_SCALE, _COMPARED = 0.4, np.array([-3.0, 3.0])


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
    reference: Reference,
    scale: Floats | None = None,
) -> HeavyFit:
    """Fit values that are on the moving average's own scale, or near it."""
    filled = bridged(statistics)
    theta = polished(filled, fit_weights(filled, reach, constraints.size))
    tail = fit_tail(statistics, theta, reference, scale=scale, kind=constraints.kind)
    return HeavyFit(theta, tail, statistics, theta, scale)


def fit_signed(
    scales: Scales, theta: Floats, reach: int, constraints: Constraints, reference: Reference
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
    scales: Scales, theta: Floats, reach: int, constraints: Constraints, reference: Reference
) -> HeavyFit:
    """Fit two-sided scores, whose signs are lost; `theta` is a first guess."""
    magnitudes, n_tests = half_normal(scales.scores), scales.n_tests
    apparent = minimum_phase(whitening_filter(bridged(magnitudes), reach), reach, n_tests)[::-1]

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
    return fit(theta if constraints.size is None else trimmed(theta, n_tests, constraints.size))
