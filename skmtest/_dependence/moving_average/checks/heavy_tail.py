"""Whether heavy innovations, and no look-alike, explain heavy-tailed residuals.

True effects, studentizing and uneven correlation all give such residuals, but not the large
clusters of heavy innovations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._dependence.moving_average.candidates.stage import Candidates
from skmtest._dependence.moving_average.checks.steps import STEP_ERROR, log_steps
from skmtest._dependence.moving_average.verdict import Check, Effect
from skmtest._dependence.process.correlation import half_normal
from skmtest._types import Floats

# Bins of the score from which a step starts; the last holds 0.3% of the tests.
_BINS = np.array([-0.5, 0.2, 0.7, 1.1, 1.5, 1.9, 2.3, 2.8])
# Beyond this score lie true effects, which must not steer a trend over the bins.
_TOP_SCORE = 4
# Steps up to this many lags apart are compared in size.
_STRETCH = 20
# The model's own correlation of step sizes is trusted to this relative and this absolute error.
_STRETCH_MISFIT = 0.2, 0.003
# The log of a decile over a mean errs by this over sqrt(n), and a model's by this at best.
_SMALLEST_ERROR, _SMALLEST_MISFIT = 3, 0.1
# A sign counts against heavy innovations by what it exceeds this many standard errors.
_SLACK = 2.0


def check_heavy_tail(scores: Floats, candidates: Candidates) -> list[Check]:
    """Under heavy innovations steps shrink as the level rises, and large ones come singly."""
    if candidates.heavy_trial is None:
        return []
    pairing, folded = candidates.pairing, candidates.folded
    series = (scores, candidates.heavy_trial, candidates.light_trial)
    sign = -1 if pairing.opposed and not folded else 1
    steps = [log_steps(half_normal(s) if folded else s, pairing.lag, sign) for s in series]
    seen, heavy, light = map(_Profile.of, series, steps)

    # A peak may come from one big jump or from many small pushes, and a family has few peaks.
    visits = [1 + np.sum(np.diff(np.flatnonzero(scores > z)) > pairing.reach) for z in _BINS]
    contrast = heavy.means - light.means
    scatter = (contrast - contrast[0]) ** 2 / visits
    # The look-alikes: steps as under normal innovations, or growing, which costs a parameter.
    others = np.logaddexp(seen.likelihood(light), seen.likelihood(light, rising=True) - 1)
    evidence = seen.likelihood(heavy, scatter=scatter) - (others - np.log(2))
    text = "steps do not shrink at the peaks as under heavy tails, so those weigh less"
    if evidence > 0:
        text = "steps shrink at the peaks as under heavy tails, so those weigh more"
    shrinking = Check("shrinking steps", float(evidence), 0, Effect(text, heavy_odds=evidence))

    (own, error), (usual, _) = (_stretches(sizes[0], pairing.lag) for sizes in steps[:2])
    excess = (own - usual) / np.hypot(error, _STRETCH_MISFIT[0] * usual + _STRETCH_MISFIT[1])
    stretches = _against("rough stretches", excess, "large steps come in stretches")

    # Linked markers are often near copies. A moving average has none, however heavy its tail.
    own, usual = (_smallest_steps(values, pairing.lag) for values in series[:2])
    excess = (usual - own) / np.hypot(_SMALLEST_ERROR / np.sqrt(scores.size), _SMALLEST_MISFIT)
    copies = _against("near copies", excess, "some neighbours are near copies")
    return [shrinking, stretches, copies]


def _against(name: str, excess: float, sign: str) -> Check:
    text = f"{sign}, unlike under heavy tails, so those weigh less"
    effect = Effect(text, heavy_odds=-((excess - _SLACK) ** 2) / 2)
    return Check.at_most(name, excess, _SLACK, effect)


def _smallest_steps(scores: Floats, lag: int) -> float:
    """The log of the lowest decile of the steps over their mean."""
    sizes = np.abs(scores[lag:] - scores[:-lag]) + 1e-12
    return float(np.log(np.nanquantile(sizes, 0.1) / np.nanmean(sizes)))


@dataclass(frozen=True, eq=False)
class _Profile:
    """The mean log step by the level that it starts from, with its variance."""

    means: Floats
    variances: Floats
    levels: Floats

    @classmethod
    def of(cls, scores: Floats, steps: Floats) -> _Profile:
        keep = (scores > _BINS[0]) & ~np.isnan(steps).any(axis=0)
        bins = np.searchsorted(_BINS, scores[keep]) - 1
        counts = np.bincount(bins, minlength=_BINS.size) + 1e-9
        means = np.bincount(bins, steps.mean(axis=0)[keep], _BINS.size) / counts
        levels = np.bincount(bins, np.minimum(scores[keep], _TOP_SCORE), _BINS.size) / counts
        return cls(means, np.nanvar(steps) / counts, levels)

    def likelihood(
        self, model: _Profile, *, rising: bool = False, scatter: Floats | float = 0.0
    ) -> float:
        """The log-likelihood of a model's profile, up to constants.

        With `rising`, steps may also grow with the level faster than the model's do. `scatter`
        is a further variance that the model expects in each bin.
        """
        variances = self.variances + model.variances + STEP_ERROR**2
        weights = 1 / (variances + scatter)
        rest = self.means - model.means
        rest = rest - np.average(rest, weights=weights)
        trend = self.levels**2 - np.average(self.levels**2, weights=weights)
        slope = max(0.0, float(weights @ (trend * rest))) if rising else 0
        squares = weights @ rest**2 - slope**2 / (weights @ trend**2 + 1e-300)
        return -float(squares + np.log1p(scatter / variances).sum()) / 2


def _stretches(steps: Floats, lag: int) -> tuple[float, float]:
    """The mean correlation between the sizes of nearby steps, and its standard error."""
    known = ~np.isnan(steps)
    sizes = np.where(known, steps - steps[known].mean(), 0)
    lags = lag + np.arange(1, min(_STRETCH + 1, sizes.size // 10))
    products = np.mean([np.einsum("i,i->", sizes[j:], sizes[:-j]) for j in lags])
    return float(products / max(np.sum(sizes**2), 1e-300)), 1 / np.sqrt(lags.size * known.sum())
