"""The data beside the combined model, for the last checks and for plots."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skmtest._dependence.moving_average.candidates.reference import Reference
from skmtest._dependence.moving_average.candidates.stage import Candidates
from skmtest._dependence.moving_average.checks.clusters import CHECK_LEVELS, Counted
from skmtest._dependence.moving_average.combination.mixture import Mixture
from skmtest._dependence.moving_average.screen.scores import Scales
from skmtest._dependence.process.filters import residuals_of
from skmtest._dependence.process.innovations import SCORES
from skmtest._laws.table import LEVELS
from skmtest._types import Floats

# Quantiles on each side of the median.
_POINTS = 60
# Without correlation, exceedances this close are counted as a cluster all the same.
_NEARBY = 5


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Quantiles of the residuals, and the clusters at each of `levels`."""

    residuals: Floats
    fitted_residuals: Floats
    seen: Counted
    expected: Counted
    levels = CHECK_LEVELS


def diagnose(scales: Scales, candidates: Candidates, mixture: Mixture) -> Diagnostics:
    """Put the data and a series simulated under the estimate through the same steps."""
    estimate, heavy, reference = mixture.estimate, candidates.heavy, Reference(scales.n_tests // 2)
    values, theta, apparent, scale = scales.scores, estimate.theta, estimate.theta, None
    if heavy is not None:
        values, theta, apparent, scale = heavy.series, heavy.theta, heavy.apparent, heavy.scale
    if scales.linear is not None or candidates.light is None:
        trial = reference.series(theta, estimate.innovations)
    else:
        trial = reference.scores(theta, estimate.innovations, candidates.folded)
        trial = trial if scale is None else np.interp(trial, SCORES, scale)
    data, model = (_residual_quantiles(s, apparent, scales.n_tests) for s in (values, trial))

    scores, gap = scales.scores, max(candidates.pairing.reach, estimate.theta.size - 1)
    if candidates.light is None:
        scores, gap = np.abs(scores) if estimate.two_sided else scores, _NEARBY
    expected, light = Counted.of(mixture.trial, gap), candidates.light
    if light is not None and light.uneven and mixture.light_leads:  # then the bound sets the law
        bound = np.interp(np.log(CHECK_LEVELS), np.log(LEVELS), light.pair_bound)
        expected = replace(expected, index=np.minimum(expected.index, bound))
    return Diagnostics(data, model, Counted.of(scores, gap), expected)


def _residual_quantiles(series: Floats, theta: Floats, n_tests: int) -> Floats:
    """Out to 1 / `n_tests` on each side, in interquartile ranges from the median."""
    residuals = series if theta.size == 1 else residuals_of(series, theta)
    ordered = np.sort(residuals[~np.isnan(residuals)])
    chances = np.geomspace(1 / n_tests, 0.5, _POINTS)
    places = np.r_[0.25, 0.5, 0.75, chances, 1 - chances[-2::-1]] * (ordered.size - 1)
    low, centre, high, *quantiles = np.interp(places, np.arange(ordered.size), ordered)
    return (np.array(quantiles) - centre) / max(high - low, 1e-300)
