"""The check of one family against a moving average that may have come from other tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._core.screening import looks_sorted
from skmtest._dependence.model import Agreement
from skmtest._dependence.moving_average.checks.clusters import check_spread
from skmtest._dependence.moving_average.checks.outliers import check_outliers
from skmtest._dependence.moving_average.checks.steps import StepSizes
from skmtest._dependence.moving_average.screen.layout import Layout
from skmtest._dependence.moving_average.screen.scores import null_scores
from skmtest._dependence.moving_average.screen.stage import LEAST_TESTS
from skmtest._dependence.moving_average.verdict import joint_effect
from skmtest._types import Floats, Places

# Steps differ from the model's beyond this many standard errors. Of families that follow the
# fitted process, up to 2% go past it at 10,000 tests, and about 14% at 500.
_STEP_LIMIT = 3.5


@dataclass(frozen=True, eq=False)
class Signature:
    """What a family that follows a moving average looks like.

    With `closed_up`, the steps were measured across NaN, and so must the family's be. The gain
    of a `heavy` tail rests on the shape of the rarest peaks, which smaller steps do not promise.
    """

    steps: StepSizes
    closed_up: bool
    has_gain: bool
    heavy: bool


def agreement_with_steps(pvalues: Floats, starts: Places, signature: Signature) -> Agreement:
    """Check a family against a moving average: its order, its outliers and its steps."""
    kept = ~np.isnan(pvalues) | (not signature.closed_up)
    layout = Layout.of(kept[None], starts)
    scores, pairing = null_scores(layout.spread(pvalues[layout.source])), signature.steps.pairing
    excess = StepSizes.of(scores, pairing).excess_over(signature.steps)
    large = np.count_nonzero(~np.isnan(scores)) >= LEAST_TESTS
    smoother = bool(excess.min() < -_STEP_LIMIT)
    if signature.has_gain:
        if excess.max() > _STEP_LIMIT:
            return Agreement(0, "are less alike between neighbours than the model expects")
        if smoother and signature.heavy:
            return Agreement(0, "follow another pattern between neighbours than the model's")
        if joint_effect(check_outliers([scores], pairing)).no_gain:
            return Agreement(0, "hold lone outliers, which the model does not expect")
        if large and looks_sorted(pvalues, starts):
            return Agreement(0, "look sorted, so they cannot be checked against the model")
    spread = check_spread(scores).effect.spread if large else 1
    return Agreement(sizes_unknown=smoother, spread=spread)
