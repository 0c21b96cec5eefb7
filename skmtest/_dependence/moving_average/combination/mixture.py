"""The weight of each candidate, and the one process that stands for them all."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.candidates.stage import NEGLIGIBLE, Candidates
from skmtest._dependence.moving_average.verdict import Effect
from skmtest._dependence.process.innovations import Innovations, Shape
from skmtest._types import Floats

# Odds that heavy-tailed residuals come from heavy innovations, before the checks are seen. The
# look-alikes mostly fail the checks by far more than this.
_PRIOR_ODDS = 4.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The moving average that is reported. The defaults describe independent tests."""

    theta: Floats = field(default_factory=lambda: np.ones(1))
    shape: Shape = field(default_factory=Shape)
    innovations: Innovations = field(default_factory=lambda: Shape().innovations)
    interval: tuple[float, float] = (0.0, np.inf)  # for the tail index
    two_sided: bool = False


@dataclass(frozen=True, eq=False)
class Mixture:
    """The heavy tails that keep a weight; the light candidate has the rest."""

    tails: tuple[tuple[Shape, float], ...]
    light_weight: float
    estimate: Estimate
    trial: Floats  # scores simulated under the leading candidate

    @property
    def light_leads(self) -> bool:
        """Whether the light candidate has at least half of the weight."""
        return self.light_weight >= 0.5


def combine(candidates: Candidates, effect: Effect, *, name_tail: bool) -> Mixture:
    """Weigh the candidates. `name_tail` reports a heavy tail even where it brings no gain."""
    trust = special.expit(np.log(_PRIOR_ODDS) + effect.heavy_odds)
    tails = tuple((s, w * trust) for s, w in candidates.tails if w * trust > NEGLIGIBLE)
    estimate = Estimate(candidates.theta, two_sided=candidates.pairing.two_sided)
    mixture = Mixture(tails, max(1 - sum(w for _, w in tails), 0), estimate, candidates.light_trial)
    heavy = candidates.heavy
    if heavy is None:
        return mixture
    interval = heavy.tail.tail_index_interval()
    if mixture.light_leads and not name_tail:
        interval = (interval[0], np.inf) if trust < 0.5 else interval
        return replace(mixture, estimate=replace(estimate, interval=interval))

    shape = heavy.tail.named()
    innovations = heavy.tail.innovations(shape)
    # Normal innovations have no phase to report.
    theta = heavy.theta if shape.weight or not innovations.symmetric else candidates.theta
    estimate = Estimate(theta, shape, innovations, interval, estimate.two_sided)
    trial = None if mixture.light_leads else candidates.heavy_trial
    return replace(mixture, estimate=estimate, trial=mixture.trial if trial is None else trial)
