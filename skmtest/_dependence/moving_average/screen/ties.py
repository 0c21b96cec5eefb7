"""Tests with equal p-values: filler, ties from rounding, and exact copies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._types import Flags, Floats, Places

# A value may be filler where this share of the tests hold it, and more than a linkage block has.
_FILLER_SHARE, _FILLER_COUNT = 0.01, 30
# It is filler where it is this many times as common as other values, and as rounding would make it.
_HEAP = 5
# Filler such as 1, 0.99 or 0.5 has this many decimals at most.
_ROUND_DIGITS = 2
# A value that comes back in this many separate places is coarse, and no set of copies.
_COARSE_VISITS = 4
# P-values within this relative distance are equal but for single-precision arithmetic.
_ROUNDING_ERROR = 2e-6
# Copies are sought this many tests back: about the longest linkage block among common variants.
_COPY_REACH = 256
# The reach shrinks until no more than this share of independent tests would tie within it.
_CHANCE_TIES = 0.005
# Rejections are one cluster across the distance that spans this share of the copies.
_SPANNED = 0.95


def find_filler(pvalues: Floats) -> Flags:
    """Flag values too common to be results, which stand for a test that was not done."""
    values, first, kind, counts = np.unique(
        pvalues, return_index=True, return_inverse=True, return_counts=True
    )
    # A value that is not round, and keeps to one place, is that of a block of copies.
    strays = np.bincount(kind, np.arange(kind.size) - first[kind] > _COPY_REACH) > 0
    suspect = (values > 0) & (strays | (values == values.round(_ROUND_DIGITS)))
    heap = counts > max(_FILLER_COUNT, _FILLER_SHARE * pvalues.size, _HEAP * np.median(counts))
    unexplained = counts > _HEAP * np.diff(values, prepend=0) * pvalues.size
    return (heap & unexplained & suspect | (values.size == 1))[kind]


def untie(pvalues: Floats, rng: np.random.Generator) -> Floats:
    """Spread coarse p-values over the gap below them, or ties would pass for correlation.

    Such ties recur all along the family, whereas those of true copies sit together and are kept.
    """
    values, kind, counts = np.unique(pvalues, return_inverse=True, return_counts=True)
    visits = np.bincount(kind[np.r_[True, np.diff(kind) != 0]])
    coarse = visits >= np.maximum(_COARSE_VISITS, np.sqrt(counts))
    return pvalues - (coarse * np.diff(values, prepend=0))[kind] * rng.random(pvalues.size)


@dataclass(frozen=True, eq=False)
class Copies:
    """Tests that repeat an earlier one nearby, and so can make no error of their own."""

    repeats: Places
    sizes: Places  # for each distinct test, the number of tests with its value
    distances: Places  # from each repeat back to the test that it repeats

    @classmethod
    def none(cls) -> Copies:
        """Every test is distinct."""
        return cls(np.zeros(0, np.intp), np.ones(1, np.intp), np.zeros(0, np.intp))

    @classmethod
    def find(cls, pvalues: Floats, runs: Places) -> Copies:
        """Search the p-values within (0, 1); a copy never lies in another of the `runs`.

        Rounded and discrete p-values tie by chance, as often far apart as close by. So the rate
        of distant ties sets how far back a tie may count as a copy.
        """
        usable = np.flatnonzero((pvalues > 0) & (pvalues < 1))
        if usable.size < 2:
            return cls.none()
        order = usable[np.argsort(pvalues[usable])]
        kind = np.cumsum(np.diff(np.log(pvalues[order]), prepend=-np.inf) > _ROUNDING_ERROR)
        stride = pvalues.size + _COPY_REACH
        keys = np.sort(kind * stride + order)
        near = min(_COPY_REACH, usable.size // 4)  # so that most pairs are distant
        pairs = np.sum(usable.size - np.searchsorted(usable, usable + near, "right"))
        ties = np.searchsorted(kind, kind, "right") - np.searchsorted(keys, keys + near, "right")
        reach = min(near, _CHANCE_TIES * pairs / (ties.sum() + 1))
        places, distances = keys % stride, np.diff(keys)
        repeat = (distances <= reach) & (np.diff(runs[places]) == 0)
        sizes = np.bincount(np.cumsum(np.r_[False, ~repeat]))
        return cls(places[1:][repeat], sizes, distances[repeat])

    @property
    def share(self) -> float:
        """The share of the tests that are repeats."""
        return float(1 - 1 / self.sizes.mean())

    @property
    def gap(self) -> int:
        """The distance within which nearly all copies lie."""
        return int(np.ceil(np.quantile(self.distances, _SPANNED))) if self.distances.size else 0
