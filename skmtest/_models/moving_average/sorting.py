"""Signs that the order of a family follows its results, which would pass for dependence."""

from __future__ import annotations

import numpy as np
from scipy import stats

from skmtest._laws.table import Floats

# Each group is cut into this many stretches to look for a trend across it.
_STRETCHES = 32
# Fewer steps than this can keep one direction by chance.
_LEAST_STEPS = 20
# The logarithms of independent exponential spacings differ by 1.1 in the median.
_ROUGH_STEPS = 0.7
# Means of blocks of a random walk keep their direction this often; a trend under noise does more.
_WALK_PERSISTENCE = 0.6


def looks_sorted(values: Floats, progress: Floats) -> bool:
    """Whether the tests are sorted, exactly or with noise, as a whole or in parts.

    `progress` says how far through its group each test is.
    """
    ranks = stats.rankdata(values) / values.size
    return _exactly_sorted(values) or _trends_across_groups(ranks, progress) or _ramps(ranks)


def _exactly_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    steps = steps[steps != 0]
    if steps.size < _LEAST_STEPS:
        return False
    if abs(np.mean(steps > 0) - 0.5) > 0.4:
        return True
    # Sorted stretches keep their direction, with steps of unrelated sizes. A smooth process keeps
    # its direction too, but then the sizes change slowly.
    change = np.median(np.abs(np.diff(np.log(np.abs(steps)))))
    return bool(_persistence(steps) > 0.9 and change > _ROUGH_STEPS)


def _trends_across_groups(ranks: Floats, progress: Floats) -> bool:
    """Whether a quartic explains nearly all that differs between the stretches of the groups."""
    stretch = (progress * _STRETCHES).astype(int)
    counts = np.bincount(stretch)
    filled = np.flatnonzero(counts)
    if filled.size < _STRETCHES / 2:
        return False
    means = np.bincount(stretch, ranks)[filled] / counts[filled]
    rest = np.var(means - np.polynomial.Polynomial.fit(filled, means, 4)(filled))
    noise = np.mean(np.diff(ranks) ** 2) / 2 * np.mean(1 / counts[filled])
    return bool(rest < 0.1 * means.var() or (rest < 0.4 * means.var() and rest < 1.5 * noise))


def _ramps(ranks: Floats) -> bool:
    """Whether independent noise sits on long ramps, as when unlabelled parts are each sorted."""
    near, far = (np.abs(ranks[lag:] - ranks[:-lag]).mean() for lag in (1, 4))
    if near < 0.8 * far:
        return False
    means = ranks
    while means.size > 2 * _LEAST_STEPS:
        means = means[: means.size // 2 * 2].reshape(-1, 2).mean(axis=1)
        steps = np.diff(means)
        if _persistence(steps) > _WALK_PERSISTENCE + 1.25 / np.sqrt(steps.size):
            return True
    return False


def _persistence(steps: Floats) -> float:
    """The share of steps that go the way of the one before."""
    return float(np.mean(np.sign(steps[1:]) * np.sign(steps[:-1]) > 0))
