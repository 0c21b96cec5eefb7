"""Errors that are not all alike: what the columns show of that, and tests that allow for it.

The F test pools one variance. That fails where a small class varies more than the others, and
where subjects respond unevenly to several conditions. Each remedy here is a Wald test with a
covariance of its own. A column keeps the larger of that p-value and its usual one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from skmtest._design.adjustment import EXPLAINED, Adjustment
from skmtest._design.least_squares import f_tail
from skmtest._types import Flags, Floats, Places

# Spreads are unequal if the F test rejects this many times as often as with shuffled samples...
_TOLERATED_EXCESS = 1.2
# ...and at most the second number of these shuffles look as uneven.
_SHUFFLES, _AS_UNEVEN = 199, 4
# The F test's tail is tabulated at this many shares of the variance that one class may hold.
_GRID = 129
# A shape of the columns is evident at this many standard errors, which chance reaches in 1% of
# studies even if all columns are copies of one...
_EVIDENT = 4.0
# ...and matters where it makes this many times the small p-values.
_MISLEADING = 1.5
# Two halves of this many samples are the least that can each show a skew.
_LEAST_FOR_SHAPE = 6
# Hotelling's test needs this many subjects beyond its contrasts to beat the simple bound.
_SPARE_SUBJECTS = 4


def spreads_matter(sizes: Places, level: float) -> bool:
    """Whether any spreads could mislead the F test at this `level`, on classes of these `sizes`."""
    return any(_tails(size, sizes.sum(), level).max() > _TOLERATED_EXCESS for size in set(sizes))


def spreads_differ(residuals: Floats, codes: Places, level: float) -> bool:
    """Whether the classes' spreads inflate the F test at `level`, judged from some columns.

    Each class's share of a column's squared residuals gives the true tail of the t-test of that
    class against the rest. Two summaries over classes and columns are set against shuffles:
    the tail at the mean share, which shows a common difference, and the mean of the tails, which
    shows a large one in a few columns.
    """
    squares = np.square(residuals, dtype=np.float32)
    # A missing value gets its column's mean square, and so speaks for no class.
    is_known = squares > 0
    typical = squares.sum(axis=0) / np.maximum(is_known.sum(axis=0, dtype=np.float32), 1)
    squares = np.where(is_known, squares, np.where(typical > 0, typical, 1))
    squares /= squares.sum(axis=0)
    rng, sizes = np.random.default_rng(0), np.bincount(codes)
    shuffled = np.vstack([codes, rng.permuted(np.tile(codes, (_SHUFFLES, 1)), axis=1)])
    # Of two classes, either says all. One sample shows no spread.
    judged = [code for code in range(1 if sizes.size == 2 else sizes.size) if sizes[code] > 1]
    if sizes.size == 2 and sizes.min() < 2:
        return False
    summaries = np.zeros((2, len(shuffled)))
    for code in judged:
        tails = _tails(sizes[code], codes.size, level) / len(judged)
        shares = (shuffled == code).astype(np.float32) @ squares
        summaries[0] += np.interp(shares.mean(axis=1), np.linspace(0, 1, _GRID), tails)
        summaries[1] += tails[(shares * (_GRID - 1) + 0.5).astype(np.intp)].mean(axis=1)
    seen, by_chance = summaries[:, 0], summaries[:, 1:]
    is_large = seen > _TOLERATED_EXCESS * np.maximum(np.median(by_chance, axis=1), 1)
    return bool((is_large & ((by_chance >= seen[:, None]).sum(axis=1) <= _AS_UNEVEN)).any())


def _tails(size: int, n_samples: int, level: float) -> Floats:
    """The pooled t-test's true error rate over `level`, by one class's share of the residuals.

    Its statistic is sqrt(v) T, for v the true variance of the difference over the pooled one, and
    a T with Satterthwaite's degrees of freedom for the pooled variance.
    """
    counts = np.array([[size], [n_samples - size]])
    freedom, shares = np.maximum(counts - 1, 1), np.linspace([0, 1], [1, 0], _GRID).T
    ratio = (shares / freedom / counts).sum(axis=0) * freedom.sum() / (1 / counts).sum()
    cutoff = special.stdtrit(freedom.sum(), level / 2)
    return 2 * special.stdtr(1 / (shares**2 / freedom).sum(axis=0), cutoff / np.sqrt(ratio)) / level


@dataclass(frozen=True, eq=False)
class WaldTest:
    """A test of adjusted columns along orthonormal, adjusted `contrasts`, with rows in `sets`."""

    adjustment: Adjustment
    contrasts: Floats
    sets: Places
    note: ClassVar[str]

    def residuals(self, block: Floats, missing: Flags | None) -> Floats:
        """What the contrasts leave of a block, with 0 where a value is missing."""
        rest = block - self.contrasts @ (self.contrasts.T @ block)
        return rest if missing is None else np.where(missing, 0, rest)

    def test(self, block: Floats, missing: Flags | None) -> tuple[Floats, Floats]:
        """The F statistics and their packed p-values."""
        raise NotImplementedError

    @property
    def _sums(self) -> sparse.csr_array:
        rows = np.arange(self.sets.size)
        return sparse.csr_array((np.ones(rows.size), (self.sets, rows)))

    def _wald(self, block: Floats, covariances: Floats) -> Floats:
        """b' V^-1 b, for each column's products b with the contrasts and their covariance V."""
        along = (self.contrasts.T @ block).T
        if along.shape[1] == 1:
            return along[:, 0] ** 2 / (covariances[:, 0, 0] + EXPLAINED**2)
        ridge = EXPLAINED * np.eye(along.shape[1])
        solved = np.linalg.solve(covariances + ridge, along[:, :, None])[:, :, 0]
        return np.einsum("ij,ij->i", along, solved)


class WelchTest(WaldTest):
    """Each class has a variance of its own, and the smallest gives the degrees of freedom.

    Welch's own estimate of those lets a small class that happens to vary little borrow the
    degrees of freedom of the large one, and is too bold in the far tail.
    """

    note = "The classes differ in spread, so each p-value is at least that of Welch's test"

    def test(self, block: Floats, missing: Flags | None) -> tuple[Floats, Floats]:
        n_rows, size = self.contrasts.shape
        present = np.ones((n_rows, 1)) if missing is None else ~missing
        left = 1 - self.adjustment.leverage - np.square(self.contrasts).sum(axis=1)
        freedom = self._sums @ (present * left[:, None])
        variances = self._sums @ np.square(self.residuals(block, missing))
        # A class of one sample shows no spread, and is taken to have the largest.
        has_spread = freedom > 0.5
        variances /= np.where(has_spread, freedom, np.inf)
        variances = np.where(has_spread, variances, variances.max(axis=0))
        pairs = (self.contrasts[:, :, None] * self.contrasts[:, None]).reshape(n_rows, -1)
        covariances = (variances[self.sets] * present).T @ pairs
        scores = self._wald(block, covariances.reshape(-1, size, size)) / size
        least = np.broadcast_to(freedom.min(axis=0, where=has_spread, initial=n_rows), scores.shape)
        return scores, f_tail(scores, np.full(scores.size, size), least)


class HotellingTest(WaldTest):
    """The `sets` are subjects, and each gives one vector of scores with any covariance.

    With R^2 from the regression of a constant on the scores of n subjects, R^2 (n - q) /
    (q (1 - R^2)) is F(q, n - q). With too few subjects for that, the usual F is referred to
    F(1, n - 1), which is Greenhouse and Geisser's bound for the worst covariance.
    """

    note = "Subjects may respond unevenly, so each counts only once in the p-values"

    def test(self, block: Floats, missing: Flags | None) -> tuple[Floats, Floats]:
        size, sums = self.contrasts.shape[1], self._sums
        present = np.ones((len(block), 1)) if missing is None else ~missing
        counts = np.broadcast_to(np.count_nonzero(sums @ present, axis=0), block.shape[1:])
        if np.unique(self.sets).size - size < max(size, _SPARE_SUBJECTS):
            between = np.square(self.contrasts.T @ block).sum(axis=0) / size
            freedom = self.adjustment.freedom - size - (len(block) - present.sum(axis=0))
            within = np.square(self.residuals(block, missing)).sum(axis=0) / np.maximum(freedom, 1)
            scores = between / np.maximum(within, EXPLAINED**2)
            return scores, f_tail(scores, np.ones(scores.size), np.maximum(counts - 1, 1))
        own = np.stack([sums @ (block * contrast[:, None]) for contrast in self.contrasts.T])
        share = self._wald(block, np.einsum("isj,ksj->jik", own, own)) / np.maximum(counts, 1)
        spare = np.maximum(counts - size, 1)
        scores = share * spare * (counts > size) / (size * np.maximum(1 - share, EXPLAINED))
        return scores, f_tail(scores, np.full(scores.size, size), spare)


def misleading_shape(residuals: Floats, level: float) -> str:
    """Say "skewed" or "flat-topped" if these columns mislead a t-test of their means.

    By Edgeworth's series, a skew g multiplies its two-sided tail beyond x by about
    cosh(g x^3 / (3 sqrt(n))), and an excess kurtosis k by exp(-k x^4 / (12 n)).
    """
    n, x = len(residuals), -special.ndtri(level / 2)
    if n < _LEAST_FOR_SHAPE:
        return ""
    scores = _standardised(residuals)
    short = scores if n < scores.shape[1] else scores.T
    # The shapes of two columns are correlated by at most their r^2, beyond chance. So a mean over
    # the columns has at most this share of the variance of one.
    alike = np.square(short @ short.T).sum() / scores.size**2 - 1 / (n - 1)
    limit = _EVIDENT * np.sqrt(max(alike, 1 / scores.shape[1]))

    # Outliers skew a symmetric sample too, but only true skew makes two halves agree.
    halves = (_standardised(residuals[first::2]) for first in (0, 1))
    one, other = (np.mean(half * np.square(half), axis=0) for half in halves)
    squared_skew, noise = np.mean(one * other), np.mean(np.square(one - other)) / 2
    is_large = squared_skew * x**6 / (9 * n) > np.arccosh(_MISLEADING) ** 2
    if is_large and squared_skew > limit * max(noise, 12 / (n + 12)):  # at least a normal sample's
        return "skewed"
    flatness = 3 * (n - 1) / (n + 1) - np.mean(np.square(np.square(scores)))
    is_large = flatness * x**4 / (12 * n) > np.log(_MISLEADING)
    return "flat-topped" if is_large and flatness > limit * np.sqrt(24 / n) else ""


def _standardised(block: Floats) -> Floats:
    centred = block - block.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), EXPLAINED)
