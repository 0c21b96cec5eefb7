"""Signs that a family is not whole, not in its natural order, or inflated."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy  # its slow parts load on first use
from numpy.typing import ArrayLike
from scipy import special

from skmtest._types import Floats, Places
from skmtest.exceptions import DiscreteInputWarning, SortedInputWarning, TruncatedInputWarning

# More tests than this sharpen no screen and no fit. Of a larger family, evenly spread blocks serve.
_MOST_TESTS, _BLOCKS = 2**17, 32
# Fewer tests than this are often all small, or in order, by chance.
_LEAST_TESTS = 5

# Fewer steps than this can mostly keep one direction by chance, so all of them must.
_LEAST_STEPS = 20
# Sorted tests keep their direction in this share of steps, even with a few rows out of place.
_ONE_DIRECTION = 0.9
# The logarithms of the spacings of sorted values differ by 1.1 in the median, and those of a smooth
# process by far less.
_ROUGH_STEPS = 0.7
# Each group is cut into this many stretches, and a quartic is fitted to their mean ranks.
_STRETCHES, _DEGREE = 32, 4
# It shows a trend where it leaves less than the first share of their variance, or less than the
# second share and no more than the third times what noise alone would leave.
_CLOSE_FIT, _LOOSE_FIT, _NOISE_MULTIPLE = 0.1, 0.4, 1.5
# Under independent noise, steps of one test are at least this share of steps of four.
_NOISY = 0.8
# Means of blocks of a random walk keep their direction this often. A trend under noise exceeds
# that by 2.5 standard errors of a share, each 0.5 / sqrt(steps).
_WALK_PERSISTENCE, _PERSISTENCE_MARGIN = 0.6, 1.25

# Neighbours may move together, so this many count as one independent p-value.
_TESTS_PER_DRAW = 50
# Rare enough that the warning means something.
_CUT_CHANCE = 1e-3
# Discrete and rounded p-values may stop short of 1, but seldom short of this.
_HIGH_P = 0.9
# Half of all null p-values exceed 0.5, so this many tests hold one, however they are correlated.
_ENOUGH_FOR_HALF = 100
# A p-value below this shows that the file was not rounded to a few places.
_TINY = 1e-10


class Caution(NamedTuple):
    """Something in the input that the user should act on."""

    category: type[Warning]
    text: str


SORTED = Caution(
    SortedInputWarning,
    "The tests look sorted by their results, or follow one trend from end to end, so no gain is "
    "taken. Put them in their natural order: by chromosome and position, or by time.",
)


def screen(pvalues: Floats, starts: Places | None = None) -> list[Caution]:
    """The cautions that apply to these p-values, whatever the method. NaN is no test."""
    cautions = [zeros_caution(pvalues)] if count_rounded_zeros(pvalues) else []
    if looks_sorted(pvalues, starts):
        cautions.append(SORTED)
    if looks_truncated(pvalues):
        cautions.append(truncation_caution(pvalues))
    return cautions


def zeros_caution(pvalues: Floats) -> Caution:
    """What to say where `count_rounded_zeros` finds any."""
    return Caution(
        DiscreteInputWarning,
        f"{np.count_nonzero(pvalues == 0)} of the p-values are exactly 0, and are rejected. If "
        "they are rounded or stand for a test that was not done, those rejections are false: pass "
        "unrounded values, or mark them as missing.",
    )


def truncation_caution(pvalues: Floats) -> Caution:
    """What to say where `looks_truncated`."""
    return Caution(
        TruncatedInputWarning,
        f"The largest p-value is {_largest(pvalues):.2g}, so these look like the top rows of a "
        "larger family, and no gain is taken. No correction of the top rows alone is valid: pass "
        "every test, or use holm or fdr_bh with the family's size (n_tests=, or --n-tests).",
    )


def count_rounded_zeros(pvalues: Floats) -> int:
    """Zeros from underflow come with other tiny p-values; zeros from rounding or filling do not."""
    tiny = pvalues[pvalues < _TINY]
    return 0 if tiny.any() else tiny.size


def even_blocks(n_tests: int) -> Places:
    """The places of the tests that stand for a family: all, or evenly spread runs of them."""
    if n_tests <= _MOST_TESTS:
        return np.arange(n_tests)
    length = _MOST_TESTS // _BLOCKS
    heads = np.linspace(0, n_tests - length, _BLOCKS).astype(np.intp)
    return (heads[:, None] + np.arange(length)).ravel()


def looks_truncated(pvalues: Floats) -> bool:
    """Whether the large p-values that true nulls would give are missing. NaN is no test."""
    largest = _largest(pvalues)
    if largest >= _HIGH_P:
        return False
    n_tests = np.count_nonzero(~np.isnan(pvalues))
    draws = max(_LEAST_TESTS, n_tests / _TESTS_PER_DRAW)
    rare = largest**draws < _CUT_CHANCE or (n_tests >= _ENOUGH_FOR_HALF and largest < 0.5)
    return bool(rare and n_tests >= _LEAST_TESTS)


def looks_sorted(values: Floats, starts: Places | None = None) -> bool:
    """Whether the tests are sorted by their results, exactly or with noise, whole or in parts.

    `values` are p-values or anything that rises or falls with them; NaN is no test. `starts` holds
    the first place of each group, beginning with 0.
    """
    starts = np.zeros(1, dtype=np.intp) if starts is None else starts
    absent = np.isnan(values)
    if absent.any():
        values, starts = values[~absent], starts - np.searchsorted(np.flatnonzero(absent), starts)
    if values.size < _LEAST_TESTS:
        return False
    places = even_blocks(values.size)
    group = np.searchsorted(starts, places, side="right") - 1
    progress = (places - starts[group] + 0.5) / np.diff(np.r_[starts, values.size])[group]
    ranks = scipy.stats.rankdata(values[places]) / places.size
    return _exactly_sorted(ranks, values[places]) or _trends(ranks, progress) or _ramps(ranks)


def _largest(pvalues: Floats) -> float:
    return float(np.fmax.reduce(pvalues, axis=None, initial=0))


def _exactly_sorted(ranks: Floats, values: Floats) -> bool:
    steps = np.diff(ranks)
    steps = steps[steps != 0]
    if steps.size < _LEAST_STEPS:
        return bool(steps.size >= _LEAST_TESTS - 1 and abs(np.sign(steps).mean()) == 1)
    if max(np.mean(steps > 0), np.mean(steps < 0)) > _ONE_DIRECTION:
        return True
    if _persistence(steps) <= _ONE_DIRECTION:
        return False
    # Sorted stretches keep their direction, with steps of unrelated sizes. A smooth process keeps
    # its direction too, but then the sizes change slowly.
    sizes = np.abs(np.diff(values[np.isfinite(values)]))
    return bool(np.median(np.abs(np.diff(np.log(sizes[sizes > 0])))) > _ROUGH_STEPS)


def _trends(ranks: Floats, progress: Floats) -> bool:
    """Whether one curve along the groups explains nearly all that differs between stretches.

    `progress` says how far through its group each test is, from 0 to 1.
    """
    stretch = (progress * _STRETCHES).astype(int)
    counts = np.bincount(stretch)
    filled = np.flatnonzero(counts)
    if filled.size < _STRETCHES / 2 or np.ptp(ranks) == 0:
        return False
    means = np.bincount(stretch, ranks)[filled] / counts[filled]
    rest = np.var(means - np.polynomial.Polynomial.fit(filled, means, _DEGREE)(filled))
    noise = np.mean(np.diff(ranks) ** 2) / 2 * np.mean(1 / counts[filled])
    loose = min(_LOOSE_FIT * means.var(), _NOISE_MULTIPLE * noise)
    return bool(rest < max(_CLOSE_FIT * means.var(), loose))


def _ramps(ranks: Floats) -> bool:
    """Whether independent noise sits on long ramps, as when unlabelled parts are each sorted."""
    near, far = (np.abs(ranks[lag:] - ranks[:-lag]).mean() for lag in (1, 4))
    if near < _NOISY * far:
        return False
    means = ranks
    while means.size > 2 * _LEAST_STEPS:
        means = means[: means.size // 2 * 2].reshape(-1, 2).mean(axis=1)
        steps = np.diff(means)
        if _persistence(steps) > _WALK_PERSISTENCE + _PERSISTENCE_MARGIN / np.sqrt(steps.size):
            return True
    return False


def _persistence(steps: Floats) -> float:
    """The share of steps that go the way of the one before."""
    return float(np.mean(np.sign(steps[1:]) * np.sign(steps[:-1]) > 0))


def inflation(pvalues: ArrayLike) -> float:
    """Return lambda = Q(median p) / Q(1/2), with Q the upper quantile of chi-squared(1).

    It is 1 for true nulls with valid p-values, and rises with confounding and with many true
    effects alike. NaN is no test, and without any test the result is NaN.
    """
    values = np.asarray(pvalues, dtype=np.float64)
    values = values[~np.isnan(values)]
    if not values.size:
        return math.nan
    half = values.size // 2
    values.partition(half)  # np.median partitions at three places, which is far slower
    median = (values[half] + values[: half + values.size % 2].max()) / 2
    return float((special.ndtri(median / 2) / special.ndtri(0.25)) ** 2)
