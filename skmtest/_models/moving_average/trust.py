"""Whether heavy innovations, and no look-alike, explain heavy-tailed residuals."""

from __future__ import annotations

import numpy as np
from scipy import special

from skmtest._laws.table import Floats
from skmtest._models.moving_average.checks import (
    StepProfile,
    copy_excess,
    excursions,
    steps_of,
    unevenness,
)
from skmtest._models.moving_average.correlation import half_normal

# Odds for heavy innovations, before the checks are seen.
_PRIOR_ODDS = 4.0
# A check counts against them by what it exceeds this many standard errors.
_SLACK = 2.0


def trust(
    scores: Floats,
    heavy: Floats,
    normal: Floats,
    *,
    lag: int,
    reach: int,
    slope: float,
    folded: bool,
    studentizing: float,
) -> float:
    """The chance of heavy innovations, from `scores` and those simulated under the two models.

    Under heavy innovations the steps between neighbours shrink as the level rises, large ones do
    not come in stretches, and tiny ones are rare. `studentizing` is further evidence against them,
    as a log Bayes factor.
    """
    series = (scores, heavy, normal)
    steps = [steps_of(half_normal(s) if folded else s, lag, slope) for s in series]
    seen, expected, plain = map(StepProfile.of, series, steps)
    # A peak may come from one big jump or from many small pushes, and a family has few peaks.
    contrast = expected.means - plain.means
    scatter = (contrast - contrast[0]) ** 2 / excursions(scores, reach)
    # The look-alikes: steps as under normal innovations, or growing, which costs a parameter.
    others = np.logaddexp(-seen.misfit(plain) / 2, -seen.misfit(plain, rising=True) / 2 - 1)
    evidence = -seen.misfit(expected, scatter=scatter) / 2 - (others - np.log(2))

    (uneven, error), (usual, _) = unevenness(steps[0], lag), unevenness(steps[1], lag)
    stretches = (uneven - usual) / np.hypot(error, 0.2 * usual + 0.003)
    for excess in (stretches, copy_excess(scores, heavy, lag)):
        evidence -= max(excess - _SLACK, 0) ** 2 / 2
    return float(special.expit(np.log(_PRIOR_ODDS) + evidence - studentizing))
