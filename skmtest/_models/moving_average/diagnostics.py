"""The data beside the fitted model, for plots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._laws.table import Floats
from skmtest._models.moving_average.tail import residuals_of

# Quantiles on each side of the median.
_POINTS = 60


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The data beside the model: residual quantiles, and clusters per exceedance by level."""

    residuals: Floats
    fitted_residuals: Floats
    levels: Floats
    observed_index: Floats
    fitted_index: Floats


def residual_quantiles(series: Floats, theta: Floats, n_tests: int) -> Floats:
    """Quantiles of the residuals out to 1 / `n_tests`, in interquartile ranges from the median."""
    residuals = residuals_of(series, theta)
    chances = np.geomspace(1 / n_tests, 0.5, _POINTS)
    low, centre, high = np.nanquantile(residuals, [0.25, 0.5, 0.75])
    quantiles = np.nanquantile(residuals, np.r_[chances, 1 - chances[-2::-1]])
    return np.asarray((quantiles - centre) / max(high - low, 1e-300))
