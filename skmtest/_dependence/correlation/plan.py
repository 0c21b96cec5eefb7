"""A cheap trial that settles the window, and where and how often to draw."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from skmtest._core.matrix import column_blocks
from skmtest._dependence.correlation.columns import Columns
from skmtest._dependence.correlation.sampler import (
    EVEN,
    Draws,
    Sampler,
    spread_anchors,
    weighted_mean,
    window_bounds,
)
from skmtest._types import Floats, Places

# Cost grows with the window, and one that is too short only gains less.
_LONGEST = 2048
# Up to this size the trial looks that far, as distant bands of a spectrum can be alike.
_FEW_COLUMNS = 4096
_FEW_VALUES = 2**23
# Beyond, it looks this far. If the last doubling still gained, the window grows on the guess
# that each further one gains this share of the one before, while that is worth the work.
_SHORT_REACH = 256
_DECAY = 0.5
_WORTH_WIDENING = 0.02
# The candidates rise by factors of about sqrt(2).
_LADDER = np.unique(np.r_[0, np.round(2 ** np.arange(0, 11.5, 0.5))]).astype(int)
# The trial takes this many anchors, and up to 4 times as many where they are cheap. Over whole
# groups it chooses no window, and a quarter as many will do.
_TRIAL_ANCHORS = 256
_TRIAL_VALUES = 2**18
# Expected exceedances at the trial's level: near a threshold in use, yet rarely two by chance.
_TRIAL_EXCEEDANCES = 0.03
# Every column gets this share of the mean roughness on top of its own, which bounds the weights.
_EVEN_SHARE = 0.2
# Copies count as this rough: the copies of a column still make one whole cluster.
_LEAST_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Plan:
    """What the trial found.

    Attributes
    ----------
    window, gap
        How far neighbours are counted, and how far apart the rejections of one cluster may lie.
    effort
        Each usable column's share of the anchors.
    index, variance
        E[1 / M], and the variance of one anchor's 1 / M over the square of that.
    """

    window: int
    gap: int
    effort: Floats
    index: float
    variance: float


def read_window(window: Any) -> int | str:
    """Check the `window` option: a number, "auto" or "all"."""
    if isinstance(window, str) and window in ("auto", "all"):
        return window
    if not isinstance(window, Integral) or isinstance(window, bool) or int(window) < 0:
        raise ValueError(
            f"window must be 'auto', 'all' or a whole number of columns, 0 or more; got {window!r}."
        )
    return int(window)


def plan_window(sampler: Sampler, starts: Places, window: int | None, price: float) -> Plan:
    """Plan the draws. A window of None grows while a doubling lowers log E[1 / M] by `price`."""
    n_features = sampler.columns.n_features
    thorough = n_features <= _FEW_COLUMNS and n_features * sampler.columns.n_rows <= _FEW_VALUES
    effort = _roughness(sampler.columns) if thorough else EVEN
    if window is not None:
        window = min(window, n_features - 1)
        inverse, weights = _try(sampler, starts, np.array([window]), effort, _TRIAL_ANCHORS)
        return Plan(window, window, effort, *_precision(inverse[:, 0], weights))

    longest = min(longest_group(starts, n_features) - 1, _LONGEST)
    window = longest if thorough else min(longest, _SHORT_REACH)
    ladder = np.append(_LADDER[window > _LADDER], window)
    inverse, weights = _try(sampler, starts, ladder, effort, _TRIAL_ANCHORS)
    index = np.log(weights @ inverse)
    best = int(np.argmin(index + price * np.log2(1 + ladder)))
    if best:  # the trial misses rare far members, so the next rung is taken
        best = min(best + 1, ladder.size - 1)
    gain = index[np.searchsorted(ladder, window // 2)] - index[-1] if ladder[best] == window else 0
    window = int(ladder[best])
    while window < longest and (gain := gain * _DECAY) > max(price, _WORTH_WIDENING):
        window = min(2 * window, longest)
    return Plan(window, window, effort, *_precision(inverse[:, best], weights))


def plan_whole(sampler: Sampler, starts: Places, price: float) -> Plan:
    """Plan draws over whole groups.

    The gap ends where a doubling first gains less than `price`. Columns that are alike but far
    apart, as genes in no order are, thus make separate clusters.
    """
    longest, effort = longest_group(starts, sampler.columns.n_features), _roughness(sampler.columns)
    ladder = np.append(_LADDER[longest > _LADDER], longest)
    inverse, weights = _try(sampler, starts, ladder, effort, _TRIAL_ANCHORS // 4)
    index = np.log(weights @ inverse)
    doubled = np.searchsorted(ladder, 2 * ladder + 1).clip(max=ladder.size - 1)
    last = int(np.argmax(index - index[doubled] < price))
    gap = int(ladder[min(last + 1, ladder.size - 1)])
    return Plan(longest, gap, effort, *_precision(inverse[:, -1], weights))


def longest_group(starts: Places, n_features: int) -> int:
    """The number of columns in the longest group."""
    return int(np.diff(starts, append=n_features).max())


def _roughness(columns: Columns) -> Floats:
    """Effort in step with each column's distance from the next ones.

    In a smooth spectrum, a few noisy channels make most of E[1 / M] and most of its error.
    """
    places = np.flatnonzero(columns.usable)
    steps = np.ones(places.size + 1)
    for part in column_blocks(columns.n_rows, 1, places.size):
        block = columns.take(places[part.start - 1 : part.stop])
        correlations = np.einsum("ij,ij->j", block[:, 1:], block[:, :-1], dtype=float)
        steps[part] = np.sqrt(np.maximum(1 - correlations**2, _LEAST_STEP**2))
    steps[[0, -1]] = steps[[1, -2]]
    effort = steps[1:] + steps[:-1]
    effort += _EVEN_SHARE * effort.mean()
    return effort / effort.sum()


def _try(
    sampler: Sampler, starts: Places, ladder: Places, effort: Floats, least: int
) -> tuple[Floats, Floats]:
    """1 / M for `least` anchors or more with each window of `ladder`, and the anchors' weights."""
    usable, reach = sampler.columns.usable, int(ladder[-1])
    width = min(2 * reach + 1, usable.size)
    n_anchors = least * int(np.clip(_TRIAL_VALUES // (width * _TRIAL_ANCHORS), 1, 4))
    anchors, weights = spread_anchors(usable, n_anchors, sampler.rng, effort)
    level = np.array([_TRIAL_EXCEEDANCES / usable.sum()])
    bounds = window_bounds(anchors, reach, starts, usable.size)
    draws = Draws.joined(sampler.draw(anchors, *bounds, level))
    rows, windows = np.arange(n_anchors).repeat(ladder.size), np.tile(ladder, n_anchors)
    counts = draws.counts(rows, *window_bounds(anchors[rows], windows, starts, usable.size))
    return (1 / counts).mean(axis=(1, 2)).reshape(n_anchors, -1), weights


def _precision(inverse: Floats, weights: Floats) -> tuple[float, float]:
    """The mean of 1 / M, and the variance of one anchor's 1 / M over the square of the mean."""
    (index,), (error,) = weighted_mean(inverse[:, None], weights)
    return float(index), float(weights.size * (error / index) ** 2)
