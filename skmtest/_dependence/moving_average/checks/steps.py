"""The sizes of the steps between neighbours, which are a family's signature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._dependence.moving_average.candidates.reach import Pairing
from skmtest._types import Floats

# Steps from one excursion are not independent, so a mean log step is never surer than this.
STEP_ERROR = 0.025
# This share of the mean step is added before the logarithm, so that copies do not decide a mean.
_OFFSET = 0.3
# Steps that start above this score, the top tenth, speak for the peaks.
_PEAK = 1.28
# Standard errors come from the means of this many stretches.
_STRETCHES = 20


def log_steps(scores: Floats, lag: int, sign: int = 1, *, across_holes: bool = True) -> Floats:
    """Log size of the step from each score to `sign` times its neighbours, ahead and behind."""
    sizes = np.full((2, scores.size), np.nan)
    steps = np.abs(scores[lag:] - sign * scores[:-lag])
    if not across_holes:
        holes = np.cumsum(np.isnan(scores))
        steps[holes[lag:] != holes[:-lag]] = np.nan
    sizes[0, :-lag] = sizes[1, lag:] = steps
    mean = np.nansum(sizes[0]) / max(np.count_nonzero(~np.isnan(sizes[0])), 1)
    return np.log(sizes + _OFFSET * mean + 1e-9)


@dataclass(frozen=True, eq=False)
class StepSizes:
    """Mean log steps, from all tests and from the peaks, to the next test and across the reach.

    Weaker correlation and lighter tails both make them larger.
    """

    pairing: Pairing
    means: Floats
    errors: Floats  # infinite where there are too few steps

    @classmethod
    def of(cls, scores: Floats, pairing: Pairing) -> StepSizes:
        """Measure scores of p-values."""
        aligned, stretch = pairing.aligned(scores), np.arange(scores.size) * _STRETCHES
        stretch //= max(scores.size, 1)
        found = []
        for lag in pairing.lag * np.array([1, max(2, pairing.reach // (2 * pairing.lag))]):
            # A hole may be the edge of a group, which the model's own series need not have had.
            steps = log_steps(aligned, lag, across_holes=False)
            steps = np.where(np.isnan(steps), steps[::-1], steps).mean(axis=0)
            for used in (~np.isnan(steps), ~np.isnan(steps) & (scores > _PEAK)):
                found.append(_mean_and_error(steps[used], stretch[used]))
        return cls(pairing, *np.transpose(found))

    def excess_over(self, usual: StepSizes) -> Floats:
        """By how many standard errors each mean is above the usual one."""
        errors = np.sqrt(self.errors**2 + usual.errors**2 + STEP_ERROR**2 / 4)
        return (self.means - usual.means) / errors


def _mean_and_error(values: Floats, stretch: Floats) -> tuple[float, float]:
    if values.size < _STRETCHES:
        return 0.0, np.inf
    rest = values - values.mean()
    variance = max(np.sum(np.bincount(stretch, rest) ** 2), np.sum(rest**2))
    return values.mean(), np.sqrt(variance) / values.size
