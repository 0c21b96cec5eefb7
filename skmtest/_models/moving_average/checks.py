"""Checks of a fitted moving average against what the data show directly.

True effects, studentizing and uneven correlation all give heavy-tailed residuals, as heavy
innovations do, but not their large clusters. Each check compares the data with simulated series.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._laws.table import Floats

# Bins of the score from which a step starts.
_BINS = np.array([-0.5, 0.2, 0.7, 1.1, 1.5, 1.9, 2.3, 2.8])
# Steps from one excursion are not independent, so a bin's mean is never surer than this.
_BIN_ERROR = 0.025
# Levels that are rare enough to show clusters, and common enough to count them.
CHECK_LEVELS = np.array([0.005, 0.01, 0.02, 0.04, 0.08])


def steps_of(scores: Floats, lag: int, slope: float) -> Floats:
    """Log size of what each score does not predict of its neighbours, ahead and behind."""
    ahead, behind = np.full((2, scores.size), np.nan)
    ahead[:-lag] = scores[lag:] - slope * scores[:-lag]
    behind[lag:] = scores[:-lag] - slope * scores[lag:]
    sizes = np.abs([ahead, behind])
    # The offset bounds the logarithm, so that exact copies do not decide a mean.
    return np.log(sizes + 0.3 * np.nanmean(sizes) + 1e-300)


@dataclass(frozen=True, eq=False)
class StepProfile:
    """The mean log step by the level that it starts from, with its variance."""

    means: Floats
    variances: Floats
    levels: Floats

    @classmethod
    def of(cls, scores: Floats, steps: Floats) -> StepProfile:
        """Bin the `steps` by `scores`."""
        keep = (scores > _BINS[0]) & ~np.isnan(steps).any(axis=0)
        bins = np.searchsorted(_BINS, scores[keep]) - 1
        counts = np.bincount(bins, minlength=_BINS.size) + 1e-9
        means = np.bincount(bins, steps.mean(axis=0)[keep], _BINS.size) / counts
        levels = np.bincount(bins, np.minimum(scores[keep], 4), _BINS.size) / counts
        return cls(means, np.nanvar(steps) / counts, levels)

    def misfit(self, model: StepProfile, *, rising: bool = False) -> float:
        """Chi-squared distance from a model's profile, up to a constant.

        With `rising`, steps may also grow with the level faster than the model's do.
        """
        weights = 1 / (self.variances + model.variances + _BIN_ERROR**2)
        rest = self.means - model.means
        rest = rest - np.average(rest, weights=weights)
        trend = self.levels**2 - np.average(self.levels**2, weights=weights)
        slope = max(0, weights @ (trend * rest)) if rising else 0
        return float(weights @ rest**2 - slope**2 / max(weights @ trend**2, 1e-300))


def unevenness(steps: Floats, lag: int) -> tuple[float, float]:
    """How far large steps come in stretches, as a mean correlation and its standard error."""
    sizes = steps[0] - np.nanmean(steps[0])
    known = ~np.isnan(sizes)
    sizes = np.where(known, sizes, 0)
    lags = lag + np.arange(1, min(21, sizes.size // 10))
    products = np.mean([np.einsum("i,i->", sizes[j:], sizes[:-j]) for j in lags])
    return float(products / max(np.sum(sizes**2), 1e-300)), 1 / np.sqrt(lags.size * known.sum())


@dataclass(frozen=True, eq=False)
class ObservedClusters:
    """At `CHECK_LEVELS`, E[1 / M] and E[M] as counted in a series, and the clusters behind them."""

    index: Floats
    size: Floats
    n_clusters: Floats

    @classmethod
    def of(cls, series: Floats, gap: int) -> ObservedClusters:
        """Count, around each of the highest ranks, the others within `gap`."""
        known = np.flatnonzero(~np.isnan(series))
        top = known[np.argsort(-series[known])]
        rows = []
        for level in CHECK_LEVELS:
            places = np.sort(top[: max(1, round(level * known.size))])
            near = np.searchsorted(places, places + gap, "right") - np.searchsorted(
                places, places - gap
            )
            rows.append([np.mean(1 / near), near.mean(), np.sum(1 / near)])
        return cls(*np.transpose(rows))
