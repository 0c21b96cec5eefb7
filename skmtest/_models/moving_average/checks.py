"""Checks of a fitted moving average against what the data show directly.

True effects, studentizing and uneven correlation all give heavy-tailed residuals, as heavy
innovations do, but not their large clusters. Each check compares the data with simulated series.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from skmtest._laws.table import Floats

# Bins of the score from which a step starts.
_BINS = np.array([-0.5, 0.2, 0.7, 1.1, 1.5, 1.9, 2.3, 2.8])
# Steps from one excursion are not independent, so a bin's mean is never surer than this.
_BIN_ERROR = 0.025
# Scores above this are counted. Clusters alone can raise their number by the first factor, and
# from the second on, true effects are taken to be present.
_EXCESS_SCORE, _EXCESS = 2.3, (1.25, 1.75)
# The bulk's width is read from the share of p-values below this, and its error from stretches.
_BULK_LEVEL, _STRETCHES = 0.15, 20
# Counted clusters overrule a model where they differ from it by this many standard errors.
_OVERRULE = 2.5
# Levels that are rare enough to show clusters, and common enough to count them.
CHECK_LEVELS = np.array([0.005, 0.01, 0.02, 0.04, 0.08])


def step_slope(scores: Floats, correlation: float) -> float:
    """How much of a score to take off its neighbour, to get a step.

    Plain differences tell heavy innovations from normal ones best. But true effects do not fall
    back toward 0 as null peaks do, so they shrink plain differences just as heavy tails would.
    As small p-values come into excess, the slope therefore moves to the regression's.
    """
    excess = np.mean(scores[~np.isnan(scores)] > _EXCESS_SCORE) / special.ndtr(-_EXCESS_SCORE)
    return float(np.sign(correlation) * abs(correlation) ** np.interp(excess, _EXCESS, [0, 1]))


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

    def misfit(
        self, model: StepProfile, *, rising: bool = False, scatter: Floats | float = 0.0
    ) -> float:
        """Minus twice the log-likelihood of a model's profile, up to constants.

        With `rising`, steps may also grow with the level faster than the model's do. `scatter`
        is a further variance that the model expects in each bin.
        """
        variances = self.variances + model.variances + _BIN_ERROR**2
        weights = 1 / (variances + scatter)
        rest = self.means - model.means
        rest = rest - np.average(rest, weights=weights)
        trend = self.levels**2 - np.average(self.levels**2, weights=weights)
        slope = max(0.0, float(weights @ (trend * rest))) if rising else 0
        squares = weights @ rest**2 - slope**2 / (weights @ trend**2 + 1e-300)
        return float(squares + np.log1p(scatter / variances).sum())


def bulk_spread(scores: Floats) -> float:
    """The factor by which the bulk of the scores is wider than the null's; 1 unless that is clear.

    Correlation across a whole family leaves no trace between neighbours. It widens the bulk in
    just those studies that have many false rejections (Efron 2007). Faint effects do so too.
    """
    small = scores[~np.isnan(scores)] > -special.ndtri(_BULK_LEVEL)
    shares = [part.mean() for part in np.array_split(small, min(_STRETCHES, small.size))]
    error = max(stats.sem(shares), np.sqrt(_BULK_LEVEL * (1 - _BULK_LEVEL) / small.size))
    if small.mean() < _BULK_LEVEL + _OVERRULE * error:
        return 1.0
    return float(special.ndtri(_BULK_LEVEL / 2) / special.ndtri(min(small.mean(), 0.9) / 2))


def excursions(scores: Floats, reach: int) -> Floats:
    """The number of separate visits, more than `reach` apart, to each bin or above it."""
    return np.array([1.0 + np.sum(np.diff(np.flatnonzero(scores > z)) > reach) for z in _BINS])


def unevenness(steps: Floats, lag: int) -> tuple[float, float]:
    """How far large steps come in stretches, as a mean correlation and its standard error."""
    sizes = steps[0] - np.nanmean(steps[0])
    known = ~np.isnan(sizes)
    sizes = np.where(known, sizes, 0)
    lags = lag + np.arange(1, min(21, sizes.size // 10))
    products = np.mean([np.einsum("i,i->", sizes[j:], sizes[:-j]) for j in lags])
    return float(products / max(np.sum(sizes**2), 1e-300)), 1 / np.sqrt(lags.size * known.sum())


def copy_excess(scores: Floats, model: Floats, lag: int) -> float:
    """By how many standard errors the smallest steps are smaller than the model's.

    Linked markers are often near copies. A moving average has none, however heavy its tail.
    """
    steps = [np.abs(values[lag:] - values[:-lag]) for values in (scores, model)]
    small, typical = np.transpose([np.nanquantile(sizes, [0.1, 0.5]) for sizes in steps])
    ratios = np.log((small + 1e-12) / (typical + 1e-12))
    return float((ratios[1] - ratios[0]) / np.hypot(3 / np.sqrt(scores.size), 4 * _BIN_ERROR))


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
        cut = np.quantile(series[known], 1 - 1.1 * CHECK_LEVELS[-1])
        top = np.flatnonzero(series >= cut)
        top = top[np.argsort(-series[top])]
        rows = []
        for level in CHECK_LEVELS:
            places = np.sort(top[: max(1, round(level * known.size))])
            near = np.searchsorted(places, places + gap, "right") - np.searchsorted(
                places, places - gap
            )
            rows.append([np.mean(1 / near), near.mean(), np.sum(1 / near)])
        return cls(*np.transpose(rows))

    def surplus(self, model: ObservedClusters) -> float:
        """The factor by which there are more clusters than in `model`; 1 unless that is clear."""
        more, error = np.log(self.index / model.index), self._error(model)
        return float(np.exp(np.max(more - error / 2, where=more > _OVERRULE * error, initial=0)))

    def outsize(self, model: ObservedClusters) -> bool:
        """Whether clusters are clearly larger than in `model`; sizes are the noisier count."""
        return bool(np.any(np.log(self.size / model.size) > (_OVERRULE + 1) * self._error(model)))

    def _error(self, model: ObservedClusters) -> Floats:
        """The standard error of a log ratio, which is small where most clusters are single."""
        fewest = self.n_clusters * np.minimum(model.index / self.index, 1)
        variance = (1 / fewest + 1 / model.n_clusters) * (1.02 - model.index)
        return np.hypot(np.sqrt(variance), _BIN_ERROR)
