"""95% intervals for means over families, and over splits that share their samples."""

from __future__ import annotations

import numpy as np
from scipy import stats

from skmtest._laws.table import Floats

_TAIL = 0.025


def share_interval(shares: Floats, inflation: float = 1.0) -> tuple[float, float]:
    """Bound the mean of values in [0, 1], whose variance is `inflation` times the usual one.

    Each end is a quantile of the beta law that matches the Bayesian bootstrap of the values with
    one more at 0, or at 1. For values that are all 0 or 1 this is Clopper and Pearson's interval,
    and it stays honest where large shares are too rare to have been seen.
    """

    def end(extra: float, quantile: float) -> float:
        values = np.r_[shares, extra]
        mean, variance = values.mean(), values.var() * inflation / (values.size + 1)
        size = mean * (1 - mean) / variance - 1 if variance > 0 else 0
        if size <= 0:
            return extra
        return float(stats.beta.ppf(quantile, mean * size, (1 - mean) * size))

    mean = float(shares.mean())
    return min(end(0.0, _TAIL), mean), max(end(1.0, 1 - _TAIL), mean)


def count_interval(counts: Floats, inflation: float) -> tuple[float, float]:
    """Student's interval for the mean of counts, with its variance inflated."""
    if counts.size < 2:
        return 0.0, np.inf
    error = np.sqrt(counts.var(ddof=1) * inflation / counts.size)
    margin = stats.t.isf(_TAIL, counts.size - 1) * error
    return max(counts.mean() - margin, 0.0), counts.mean() + margin
