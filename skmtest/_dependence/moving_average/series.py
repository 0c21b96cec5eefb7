"""A family as one series of normal scores, without what would mislead the fit.

That is true effects, which would pass for dependence or for a heavy tail, and tests with equal
p-values: filler, ties from rounding, and exact copies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from skmtest._core.pvalues import log_tail
from skmtest._core.screening import even_blocks
from skmtest._laws.marginal import Tails
from skmtest._types import Flags, Floats, Places

# How tests are read: "pvalue", "neglog10", "fitted", or as statistics with this null law.
Null = str | Tails

# Groups are kept this far apart, so that the step from one to the next is no sudden jump.
_SPACER = 64

# Benjamini-Hochberg at this rate marks true effects: it seldom fires under the null.
_EFFECT_RATE = 0.1
# A marked effect extends over the neighbours with p below this.
_EFFECT_EXTENT = 0.1
# Discoveries adjoin where scattered ones would do so as often with less than this chance.
_ADJOIN_CHANCE = 0.01

# A value may be filler where this share of the tests hold it, and more than a linkage block has.
_FILLER_SHARE, _FILLER_COUNT = 0.01, 30
# It is filler where it is this many times as common as other values, and as rounding would make it.
_FILLER_EXCESS = 5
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

# Scores end here, about where 1 - p rounds to 1.
_LARGEST_SCORE = 8.0
# An outlier is excused as a discovery at this false discovery rate, which is below the usual
# alphas. Otherwise the one outlier that only the gain would reject could excuse itself.
_SURE_RATE = 0.01


@dataclass(frozen=True, eq=False)
class Placement:
    """The tests that are fitted: their `source` places in the flat input, `slots` in the series."""

    source: Places
    slots: Places

    @classmethod
    def of(cls, kept: Flags, starts: Places) -> Placement:
        """Close up the tests `kept` in a matrix, and part its groups and rows by spacers."""
        picked = even_blocks(int(np.count_nonzero(kept)))
        source = picked if kept.all() else np.flatnonzero(kept)[picked]
        group = np.searchsorted(flat_starts(kept, starts), source, side="right")
        breaks = np.zeros(picked.size, dtype=np.intp)
        breaks[1:] = (np.diff(group) > 0) | (np.diff(picked) > 1)
        spacer = min(_SPACER, 1 + picked.size // (2 * breaks.sum() + 1))
        return cls(source, np.arange(picked.size) + spacer * np.cumsum(breaks))

    @property
    def runs(self) -> Places:
        """A label for each test, which changes at each spacer."""
        return self.slots - np.arange(self.slots.size)

    def lay_out(self, values: Floats) -> Floats:
        """Lay one value for each fitted test out as a series, with NaN in the spacers."""
        series = np.full(self.slots.max(initial=-1) + 1, np.nan)
        series[self.slots] = values
        return series


def flat_starts(rows: Floats | Flags, starts: Places) -> Places:
    """Where the groups of every row begin, once the rows are laid end to end."""
    return (starts + rows.shape[1] * np.arange(len(rows))[:, None]).ravel()


def mark_effects(pvalues: Floats, rate: float = _EFFECT_RATE) -> tuple[Flags, Flags]:
    """Flag the runs of tests that hold a clear discovery, and those of them that are spikes."""
    seeds = _discoveries(pvalues, rate)
    runs, n_runs = ndimage.label(pvalues <= _EFFECT_EXTENT)
    seeded = np.bincount(runs[seeds], minlength=n_runs + 1) > 0
    return seeded[runs], seeds & ~ndimage.binary_opening(seeds, np.ones(2, dtype=bool))


def effects_adjoin(pvalues: Floats) -> bool:
    """Whether clear discoveries lie next to each other more often than chance would put them.

    Of r scattered discoveries among n tests, a Poisson number with the mean r^2 / n would adjoin.
    """
    seeds = _discoveries(pvalues, _EFFECT_RATE)
    pairs = np.sum(seeds[1:] & seeds[:-1])
    expected = seeds.sum() ** 2 / np.count_nonzero(~np.isnan(pvalues))
    return bool(pairs and special.pdtrc(pairs - 1, expected) < _ADJOIN_CHANCE)


def _discoveries(pvalues: Floats, rate: float) -> Flags:
    """Benjamini and Hochberg's: p up to the largest p_(i) that is at most `rate` * i / n."""
    small = np.sort(pvalues[pvalues <= rate])
    n_tests = np.count_nonzero(~np.isnan(pvalues))
    passing = small[small * n_tests <= rate * np.arange(1, small.size + 1)]
    return pvalues <= passing.max(initial=-1)


def find_filler(pvalues: Floats) -> Flags:
    """Flag values too common to be results, which stand for a test that was not done."""
    values, first, kind, counts = np.unique(
        pvalues, return_index=True, return_inverse=True, return_counts=True
    )
    # A value that is not round, and keeps to one place, is that of a block of copies.
    strays = np.bincount(kind, np.arange(kind.size) - first[kind] > _COPY_REACH) > 0
    suspect = (values > 0) & (strays | (values == values.round(_ROUND_DIGITS)))
    heap = counts > max(
        _FILLER_COUNT, _FILLER_SHARE * pvalues.size, _FILLER_EXCESS * np.median(counts)
    )
    unexplained = counts > _FILLER_EXCESS * np.diff(values, prepend=0) * pvalues.size
    return (heap & unexplained & suspect | (values.size == 1))[kind]


def untie(pvalues: Floats, rng: np.random.Generator) -> Floats:
    """Spread coarse p-values over the gap below them, or ties would pass for correlation.

    Such ties recur all along the family, whereas those of true copies sit together and are kept.

    A value v becomes uniform between v and the next smaller value.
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


@dataclass(frozen=True, eq=False)
class FamilyScores:
    """Series of one length, with NaN between groups and wherever a test is left out."""

    p_scores: Floats  # normal scores of the p-values, true effects included
    unspiked: Floats  # scores, signed where the signs are known, without isolated effects
    scores: Floats  # the same without any clear effect
    linear: Floats | None  # statistics on an unknown scale, without clear effects
    signed: bool

    @classmethod
    def of(cls, pvalues: Floats, signed: Floats | None, statistics: Floats | None) -> FamilyScores:
        """Take the true effects out. `signed` scores and `statistics` are given where known."""
        effects, spikes = mark_effects(pvalues)
        p_scores = _normal_scores(pvalues)
        scores = p_scores if signed is None else signed.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        unusable = np.isnan(p_scores)
        return cls(
            p_scores,
            np.where(spikes | unusable, np.nan, scores),
            np.where(effects | unusable, np.nan, scores),
            None if statistics is None else np.where(effects | unusable, np.nan, statistics),
            signed is not None,
        )

    @property
    def n_tests(self) -> int:
        """The number of tests that the fit can use."""
        return int(np.count_nonzero(~np.isnan(self.scores)))


def null_scores(pvalues: Floats) -> Floats:
    """Normal scores of a series of p-values as they are, with NaN for filler and clear effects."""
    known = np.flatnonzero(~np.isnan(pvalues))
    left_out = mark_effects(pvalues, _SURE_RATE)[0]
    if known.size:
        left_out[known] |= find_filler(pvalues[known])
    return np.where(left_out, np.nan, _normal_scores(pvalues))


def signed_scores(statistics: Floats, null: Tails) -> Floats:
    """Normal scores with the statistics' own tail chances, precise in both tails."""
    upper, lower = log_tail(statistics, null, 1), log_tail(statistics, null, -1)
    return np.where(upper < lower, -1, 1) * special.ndtri_exp(np.minimum(upper, lower))


def _normal_scores(pvalues: Floats) -> Floats:
    """The z with P(Z > z) = p. A p-value of exactly 0 or 1 has no score."""
    usable = (pvalues > 0) & (pvalues < 1)
    return np.where(usable, -special.ndtri(pvalues).clip(-_LARGEST_SCORE, _LARGEST_SCORE), np.nan)
