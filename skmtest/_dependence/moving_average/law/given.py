"""A known process in the form of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats

from skmtest._dependence.moving_average.candidates.reach import Pairing, best_lag
from skmtest._dependence.moving_average.candidates.reference import Reference
from skmtest._dependence.moving_average.checks.steps import StepSizes
from skmtest._dependence.moving_average.combination.mixture import Estimate
from skmtest._dependence.moving_average.law.result import Fit, FittedLaw
from skmtest._dependence.process.filters import autocorrelation
from skmtest._dependence.process.known import KnownProcess

# The steps are simulated as precisely as for a family of this many tests.
_LONG = 20_000


def given_fit(known: KnownProcess, null: Any) -> Fit:
    """The process's law, and the steps of a series simulated from it."""
    theta, innovations, two_sided = known.theta, known.innovations, known.two_sided
    reach = theta.size - 1
    pairing = Pairing(two_sided=two_sided)
    if reach:
        correlations = autocorrelation(theta)
        lag = best_lag(correlations, reach)
        pairing = Pairing(lag, reach, two_sided, bool(correlations[lag] < 0))
    chances = stats.rankdata(Reference(_LONG).series(theta, innovations), "ordinal")
    chances = (chances - 0.5) / chances.size
    steps = StepSizes.of(special.ndtri(np.abs(2 * chances - 1) if two_sided else chances), pairing)
    law = FittedLaw(known.clustering, (known.clustering.table,), max(1, reach), local=True)
    estimate = Estimate(theta, known.shape, innovations, (known.shape.tail_index,) * 2, two_sided)
    return Fit(null, (), law, estimate, steps=steps)
