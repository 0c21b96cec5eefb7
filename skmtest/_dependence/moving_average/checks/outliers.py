"""Lone outliers: tests far from two neighbours that agree with each other.

They never cluster, and however rare they are, they may be all of the extremes. A heavy innovation
looks different, since its step stays. So each lone outlier is set against the steps that stay.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.candidates.reach import Pairing
from skmtest._dependence.moving_average.verdict import Check, Effect
from skmtest._types import Floats

# The unit of height is this quantile of the steps, and at least this much of a score: smaller
# outliers cannot carry a test across a threshold.
_USUAL, _LEAST_UNIT = 0.9, 0.1
# Twice the mean of these steps, around the two of a test, estimates the same unit locally.
_NEARBY = np.r_[-4:1, 3:8]
# Heights at which steps are counted: 3.3, 4.9 and 7.4 standard deviations of a normal step.
_HEIGHTS = np.array([2, 3, 4.5])
# Two large steps meet by chance. In heavy-tailed moving averages, 2% to 5% of them are lone.
_LONE_BY_CHANCE = 0.04
# Where roughness varies, normal steps reach the lower heights, and the next one undoes this share.
_UNDONE_BY_CHANCE = np.array([0.15, 0.04, 0])
# Limit on -log10 of the chance of so many lone outliers.
_MOST_EVIDENCE = 3.0
# One outlier suffices where it is this many times as tall as every step that stays.
_TOWERING = 1.5
# A burst of up to so many tests is as good as lone, where the reach is this many times as long.
_BURSTS, _BURSTS_IN_REACH = (3, 6, 12, 24), 6


def check_outliers(series: list[Floats], pairing: Pairing) -> list[Check]:
    """Look for lone outliers in each series of scores of p-values."""
    widths = [1, *(w for w in _BURSTS if _BURSTS_IN_REACH * w * pairing.lag <= pairing.reach)]
    found = [_outliers(pairing.aligned(s), pairing.lag, w) for s in series for w in widths]
    evidence, tallest = np.max(found, axis=0)
    many = Effect("some tests stand far from both neighbours, so no gain is taken", no_gain=True)
    one = Effect("the largest step leads to a lone test, so no gain is taken", no_gain=True)
    return [
        Check.at_most("lone outliers", evidence, _MOST_EVIDENCE, many),
        Check.at_most("tallest outlier", tallest, _TOWERING, one),
    ]


def _outliers(scores: Floats, lag: int, width: int) -> tuple[float, float]:
    """The evidence from their number, and the tallest one over the tallest step that stays.

    A burst of at most `width` tests is lone among every `width`-th test.
    """
    lag *= width
    steps = scores[lag:] - scores[:-lag]
    sizes, known = np.abs(steps[~np.isnan(steps)]), scores[~np.isnan(scores)]
    if sizes.size <= 3 * lag:
        return 0.0, 0.0
    unit = max(np.quantile(sizes, _USUAL), _LEAST_UNIT)
    # The steps into and out of each test, and one more on each side.
    around = np.array([steps[k * lag : steps.size - (3 - k) * lag] for k in range(4)])
    large = np.flatnonzero(np.abs(around[1:3]).max(axis=0) > _HEIGHTS[0] * unit)
    # In a rough stretch large steps are ordinary, and often undone, so the unit is larger there.
    nearby = np.nan_to_num(np.abs(steps.take(large[:, None] + lag * _NEARBY, mode="clip")))
    before, into, out, after = around[:, large] / np.maximum(unit, 2 * nearby.mean(axis=1))
    heights = np.abs([into, out]).max(axis=0)
    lone = heights[np.abs([before, into + out, after]).max(axis=0) < heights / 2]
    stays = np.abs([before + into, into + out]).min(axis=0) > heights / 2
    staying = heights[stays & (np.abs(into) >= np.abs(out))]

    # Where neighbours are often unrelated, as among genetic markers, lone tests are ordinary, and
    # the pair bound allows for them. A large step has such a break on either side of it.
    unrelated = np.quantile(np.abs(known - np.roll(known, known.size // 2)), _USUAL)
    breaks = np.mean(sizes > unrelated) / (1 - _USUAL)
    share = np.minimum(_UNDONE_BY_CHANCE + width * _LONE_BY_CHANCE + 2 * breaks, 1)
    n_lone, n_staying = (np.sum(kind[:, None] > _HEIGHTS, axis=0) for kind in (lone, staying))
    # The binomial tail, for counts that see each step `width` times.
    chance = special.betainc(n_lone / width + 1e-9, n_staying / width + 1, share).min()
    tallest = lone.max(initial=0) / staying.max(initial=_HEIGHTS[0])
    return -np.log10(max(chance, 1e-300)) + 0.0, tallest if share[-1] < 1 else 0.0
