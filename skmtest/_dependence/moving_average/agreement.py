"""The check of one family against a moving average that may have come from other tests.

The two are compared by the sizes of the steps between neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._core.screening import looks_sorted
from skmtest._dependence.model import Agreement
from skmtest._dependence.moving_average.checks import (
    STEP_ERROR,
    check_outliers,
    check_spread,
    log_steps,
)
from skmtest._dependence.moving_average.pairs import Pairing
from skmtest._dependence.moving_average.screen import LEAST_TESTS, joint_action
from skmtest._dependence.moving_average.series import Placement, null_scores
from skmtest._types import Floats, Places

# Steps that start above this score, the top tenth, speak for the peaks.
_PEAK = 1.28
# Standard errors come from the means of this many stretches.
_STRETCHES = 20

# Steps differ from the model's beyond this many standard errors. Of families that follow the
# fitted process, up to 2% go past it at 10,000 tests, and about 14% at 500.
_STEP_LIMIT = 3.5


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
    """The mean, and its error sqrt(sum of each stretch's squared total deviation) / n.

    The error is never below that of independent values.
    """
    if values.size < _STRETCHES:
        return 0.0, np.inf
    rest = values - values.mean()
    variance = max(np.sum(np.bincount(stretch, rest) ** 2), np.sum(rest**2))
    return values.mean(), np.sqrt(variance) / values.size


@dataclass(frozen=True, eq=False)
class StepSignature:
    """What a family that follows a moving average looks like.

    With `closed_up`, the steps were measured across NaN, and so must the family's be. The gain
    of a `heavy` tail rests on the shape of the rarest peaks, which smaller steps do not promise.
    """

    steps: StepSizes
    closed_up: bool
    has_gain: bool
    heavy: bool


def agreement_with_steps(pvalues: Floats, starts: Places, signature: StepSignature) -> Agreement:
    """Check a family against a moving average: its order, its outliers and its steps."""
    kept = ~np.isnan(pvalues) | (not signature.closed_up)
    placement = Placement.of(kept[None], starts)
    scores, pairing = (
        null_scores(placement.lay_out(pvalues[placement.source])),
        signature.steps.pairing,
    )
    excess = StepSizes.of(scores, pairing).excess_over(signature.steps)
    large = np.count_nonzero(~np.isnan(scores)) >= LEAST_TESTS
    smoother = bool(excess.min() < -_STEP_LIMIT)
    if signature.has_gain:
        if excess.max() > _STEP_LIMIT:
            return Agreement(0, "are less alike between neighbours than the model expects")
        if smoother and signature.heavy:
            return Agreement(0, "follow another pattern between neighbours than the model's")
        if joint_action(check_outliers([scores], pairing)).no_gain:
            return Agreement(0, "hold lone outliers, which the model does not expect")
        if large and looks_sorted(pvalues, starts):
            return Agreement(0, "look sorted, so they cannot be checked against the model")
    spread = check_spread(scores).action.spread if large else 1
    return Agreement(sizes_unknown=smoother, spread=spread)
