"""A cheap trial that settles the window, and where and how often to draw."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from skmtest._core.matrix import column_blocks
from skmtest._dependence.correlation.columns import Columns
from skmtest._dependence.correlation.draws import EVEN, Sampler, weighted_mean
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
# The trial takes this many anchors, and up to 4 times as many where they are cheap.
_TRIAL_ANCHORS = 256
_TRIAL_VALUES = 2**18
# Expected exceedances at the trial's level: near a threshold in use, yet rarely two by chance.
TRIAL_EXCEEDANCES = 0.03
# Every column gets this share of the mean roughness on top of its own, which bounds the weights.
_EVEN_SHARE = 0.2
# Copies count as this rough: the copies of a column still make one whole cluster.
_LEAST_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Plan:
    """The window, each usable column's share of the anchors, and one anchor's relative variance."""

    window: int
    effort: Floats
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


def make_plan(sampler: Sampler, starts: Places, window: int | None, price: float) -> Plan:
    """Plan the draws. A window of None grows while a doubling lowers E[1 / M] by `price`."""
    n_features = sampler.columns.n_features
    thorough = n_features <= _FEW_COLUMNS and n_features * sampler.columns.n_rows <= _FEW_VALUES
    effort = roughness(sampler.columns) if thorough else EVEN
    if window is not None:
        window = min(window, n_features - 1)
        inverse, weights = _try(sampler, starts, np.array([window]), effort)
        return Plan(window, effort, relative_variance(inverse[:, 0], weights))

    longest = int(np.diff(np.r_[starts, n_features]).max()) - 1
    longest = min(longest, _LONGEST)
    window = longest if thorough else min(longest, _SHORT_REACH)
    ladder = np.r_[_LADDER[window > _LADDER], window]
    inverse, weights = _try(sampler, starts, ladder, effort)
    index = np.log(weights @ inverse)
    best = int(np.argmin(index + price * np.log2(1 + ladder)))
    if best:  # the trial misses rare far members, so the next rung is taken
        best = min(best + 1, ladder.size - 1)
    gain = index[np.searchsorted(ladder, window // 2)] - index[-1] if ladder[best] == window else 0
    window = int(ladder[best])
    while window < longest and (gain := gain * _DECAY) > max(price, _WORTH_WIDENING):
        window = min(2 * window, longest)
    return Plan(window, effort, relative_variance(inverse[:, best], weights))


def roughness(columns: Columns) -> Floats:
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


def _try(sampler: Sampler, starts: Places, ladder: Places, effort: Floats) -> tuple[Floats, Floats]:
    """1 / M for a few anchors with each window of `ladder`, and the anchors' weights."""
    usable, reach = sampler.columns.usable, int(ladder[-1])
    width = min(2 * reach + 1, usable.size)
    n_anchors = _TRIAL_ANCHORS * int(np.clip(_TRIAL_VALUES // (width * _TRIAL_ANCHORS), 1, 4))
    draws = sampler.draw(n_anchors, reach, np.array([TRIAL_EXCEEDANCES / usable.sum()]), effort)

    flags = np.unpackbits(draws.bits).view(bool).reshape(2 * n_anchors, -1)
    draw, offset = np.divmod(np.flatnonzero(flags), flags.shape[1])
    anchor, place = draws.anchors[draw // 2], draws.first[draw // 2] + offset
    ring = np.searchsorted(ladder, np.abs(place - anchor))
    group = np.searchsorted(starts, np.arange(usable.size), "right")
    near = (group[anchor] == group[place]) & (ring < ladder.size)
    rings = np.bincount((draw * ladder.size + ring)[near], minlength=len(flags) * ladder.size)
    return (1 / rings.reshape(n_anchors, 2, -1).cumsum(axis=-1)).mean(axis=1), draws.weights


def relative_variance(inverse: Floats, weights: Floats) -> float:
    """The variance of one anchor's 1 / M, over the square of the mean."""
    index, error = weighted_mean(inverse[:, None], weights)
    return float(weights.size * (error[0] / index[0]) ** 2)
