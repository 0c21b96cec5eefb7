"""Both candidates for one family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._dependence.moving_average.candidates.heavy import (
    LEAST_SPANS,
    Constraints,
    HeavyFit,
    fit_folded,
    fit_linear,
    fit_signed,
)
from skmtest._dependence.moving_average.candidates.light import LightFit, fit_light
from skmtest._dependence.moving_average.candidates.pairs import fit_pairs
from skmtest._dependence.moving_average.candidates.reach import Pairing, best_lag, find_reach
from skmtest._dependence.moving_average.candidates.reference import Reference
from skmtest._dependence.moving_average.candidates.weights import minimum_phase, whitening_filter
from skmtest._dependence.moving_average.screen.scores import Scales
from skmtest._dependence.process.filters import bridged
from skmtest._dependence.process.innovations import Shape
from skmtest._types import Floats

# A candidate with less weight than this is not worth its simulation; the light one takes its place.
NEGLIGIBLE = 0.04
# The checks look at rare levels, so their series are this many times those that fit the tail.
_CHECK_MULTIPLE = 4


@dataclass(frozen=True, eq=False)
class Candidates:
    """The fitted models, and scores simulated under each for the checks."""

    pairing: Pairing
    folded: bool  # whether the scores come from two-sided tests whose signs are lost
    theta: Floats  # the weights, if the innovations are normal
    light: LightFit | None  # None where no correlation was found, or none is allowed
    light_trial: Floats
    heavy: HeavyFit | None = None
    tails: tuple[tuple[Shape, float], ...] = ()  # the heavy tails that fit, with their chances
    heavy_trial: Floats | None = None


def fit_candidates(scales: Scales, two_sided: bool | None, constraints: Constraints) -> Candidates:
    """Fit the light and the heavy model. `two_sided` is None where it is unknown."""
    n_tests, normal = scales.n_tests, Shape().innovations
    reach, correlations = find_reach(scales.scores)
    reference, heavy = Reference(n_tests), None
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
    whitener = light.whitener if folded else whitening_filter(bridged(scales.scores), reach)
    theta = minimum_phase(whitener, reach, n_tests, constraints.size)
    checker = Reference(_CHECK_MULTIPLE * n_tests)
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
