"""The chance that a region's best test reaches any p-value, for many overlapping regions.

That chance is m * p * E[1 / M], with M counted in the region. It is kept as the number of
independent tests that would give the same chance, which changes slowly and smoothly with p.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._dependence.correlation.sampler import Sampler
from skmtest._types import Floats, Places

# Each region holds at least this many anchors, for a standard error of about 3%.
_ANCHORS = 400
# Regions within this factor in size share their draws and their levels.
_SIZE_FACTOR = 4
# At the highest level, this many tests of the smallest such region are expected to exceed, which
# on genotypes makes some exceedance all but certain. No level is above the second number.
_TOP_EXCEEDANCES = 15
_TOP_LEVEL = 0.5
# Decades below the highest level. The steps are short where the chance passes from 1 to 0.01.
_DECADES = np.array([100, 40, 16, 7, 4, 3, 2.25, 1.5, 1, 0.5, 0])
# Nearer to 1, an error in the chance is a much larger one in the number of tests.
_MOST_CHANCE = 0.85
# Halvings that find a threshold between the least float and 1 to the last digit.
_HALVINGS = 64


@dataclass(frozen=True, eq=False)
class EffectiveTests:
    """A row for each region: rising p-value `levels`, and the effective number of tests at each."""

    levels: Floats
    sizes: Floats

    @classmethod
    def unknown(cls, n_regions: int) -> EffectiveTests:
        """Rows of NaN, to be filled in."""
        levels = np.tile(_TOP_LEVEL * 10.0**-_DECADES, (n_regions, 1))
        return cls(levels, np.full(levels.shape, np.nan))

    def fill(self, rows: Places, source: EffectiveTests) -> None:
        """Put the rows of `source` in these places."""
        self.levels[rows], self.sizes[rows] = source.levels, source.sizes

    def __getitem__(self, rows: Places) -> EffectiveTests:
        return EffectiveTests(self.levels[rows], self.sizes[rows])

    def chance(self, pvalues: Floats) -> Floats:
        """The chance that each region, if null, has a p-value at or below the one given."""
        rows = np.arange(len(pvalues))
        inside = pvalues.clip(self.levels[:, 0], self.levels[:, -1])
        above = (self.levels < inside[:, None]).sum(axis=1).clip(1)
        # The log of the number of tests is nearly linear in log(-log p).
        low, high, here = (
            np.log(-np.log(level))
            for level in (self.levels[rows, above - 1], self.levels[rows, above], inside)
        )
        ratio = self.sizes[rows, above] / self.sizes[rows, above - 1]
        size = self.sizes[rows, above - 1] * ratio ** ((here - low) / (high - low))
        with np.errstate(divide="ignore"):
            return -np.expm1(size * np.log1p(-pvalues))

    def threshold(self, chance: float) -> Floats:
        """The largest p-value at which each region's chance is at most this."""
        low, high = (
            np.full(len(self.sizes), np.log(np.finfo(float).tiny)),
            np.zeros(len(self.sizes)),
        )
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            passes = self.chance(np.exp(middle)) <= chance
            low, high = np.where(passes, middle, low), np.where(passes, high, middle)
        return np.where(np.isnan(self.sizes[:, 0]), np.nan, np.exp(low))


def effective_tests(sampler: Sampler, regions: Places) -> EffectiveTests:
    """Draw for regions of columns, a start and a stop in each row. One with no test gets NaN."""
    distinct, which = np.unique(regions, axis=0, return_inverse=True)
    n_tests = np.diff(np.r_[0, np.cumsum(sampler.columns.usable)][distinct])[:, 0]
    result = EffectiveTests.unknown(len(distinct))
    result.sizes[n_tests > 0] = n_tests[n_tests > 0, None]
    left = (n_tests > 1) & sampler.can_draw
    while left.any():
        alike = np.flatnonzero(left & (n_tests * _SIZE_FACTOR > n_tests[left].max()))
        result.fill(alike, _draw(sampler, distinct[alike], n_tests[alike]))
        left[alike] = False
    return result[which.ravel()]


def _draw(sampler: Sampler, regions: Places, n_tests: Places) -> EffectiveTests:
    """E[1 / M] over each region's anchors, as the n at which 1 - (1 - p)^n = m p E[1 / M]."""
    n_features = sampler.columns.n_features
    # For each column: the anchors that it needs, and the span of the regions that hold it.
    density = np.zeros(n_features)
    low, high = np.full(n_features, n_features), np.zeros(n_features, dtype=np.intp)
    for (start, stop), count in zip(regions, n_tests, strict=True):
        np.maximum(density[start:stop], _ANCHORS / count, out=density[start:stop])
        np.minimum(low[start:stop], start, out=low[start:stop])
        np.maximum(high[start:stop], stop, out=high[start:stop])
    running = np.cumsum(density * sampler.columns.usable)
    size = int(np.ceil(running[-1]))
    marks = (np.arange(size) + 1 - sampler.rng.random(size)) / size
    anchors = np.searchsorted(running / running[-1], marks)

    levels = min(_TOP_EXCEEDANCES / n_tests.min(), _TOP_LEVEL) * 10.0**-_DECADES
    sums, totals = np.zeros((len(regions), levels.size)), np.zeros(len(regions))
    for draws in sampler.draw(anchors, low[anchors], high[anchors], levels, np.uint8):
        places = draws.anchors
        inside = (places >= regions[:, :1]) & (places < regions[:, 1:])
        region, rows = np.nonzero(inside)
        inverse = (1 / draws.counts(rows, *regions[region].T)).mean(axis=1)
        weights = 1 / density[places[rows]]
        met, firsts = np.unique(region, return_index=True)
        sums[met] += np.add.reduceat(weights[:, None] * inverse, firsts)
        totals[met] += np.add.reduceat(weights, firsts)
    index = sums / totals[:, None]

    chance = n_tests[:, None] * levels * index
    sizes = np.log1p(-chance.clip(max=_MOST_CHANCE)) / np.log1p(-levels)
    # Above the last level that is precise, the number of tests only falls, and is kept as it is.
    last = np.logical_and.accumulate(chance <= _MOST_CHANCE, axis=1).sum(axis=1) - 1
    sizes = np.take_along_axis(sizes, np.minimum(np.arange(levels.size), last[:, None]), axis=1)
    return EffectiveTests(np.tile(levels, (len(regions), 1)), sizes.clip(1, n_tests[:, None]))
