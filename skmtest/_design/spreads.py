"""Errors that are not all alike: weights for classes or subjects, and tests for what is left.

The F test pools one variance, and fails where a small class varies more than the others. Mostly
that is so in all the columns alike, and thousands of them fix one ratio well. Its inverse weighs
the classes, at no cost in degrees of freedom. Where columns have ratios of their own, or subjects
respond unevenly to several conditions, a Wald test gives each column its own covariance.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from skmtest._design.covariates import EXPLAINED
from skmtest._design.least_squares import f_tail
from skmtest._design.linear_model import LinearModel, mean_square_correlation, unit_columns
from skmtest._types import Flags, Floats, Places

# The spreads differ if equal ones would look as uneven in at most this share of studies.
_SPREAD_LEVEL = 0.01
# The margin for an error in the ratio is at most this many standard errors. Beyond that the errors
# are too large for the tail to be taken as an exponential.
_MOST_ERRORS = 1.5
# Classes that do not evidently differ are weighted only where the plain test might give this many
# times too many small p-values.
_TOLERATED_EXCESS = 1.2
# The log variances are found to this precision, which takes about 10 of these steps, and with
# covariates about 3 of these fits.
_PRECISION, _MOST_STEPS, _MOST_FITS = 0.01, 50, 8
# Each step toward the subjects' weights takes off more than half of the error that is left.
_SUBJECT_STEPS = 8
# Hotelling's test needs this many subjects beyond its contrasts to beat the simple bound.
_SPARE_SUBJECTS = 4


@dataclass(frozen=True, eq=False)
class ClassWeights:
    """Each class's log variance, whether they `differ`, and the `margin` that was added for doubt.

    The margin is the log of the factor by which it raises the variance of the tested effect.
    """

    logs: Floats
    differ: bool
    margin: float

    @classmethod
    def fit(
        cls, model: LinearModel, probes: Floats, codes: Places, level: float
    ) -> ClassWeights | None:
        """The weights from some columns, for a threshold near `level`; None if none are needed."""
        seen = _Spreads.of(model, probes, codes)
        if seen is None or not (seen.differ or np.ptp(np.bincount(codes))):
            return None
        used, differ = np.zeros(seen.logs.size), seen.differ
        for _ in range(_MOST_FITS * differ):
            used = used + seen.logs
            again = _Spreads.of(model.weighted(np.exp(-used[codes] / 2)), probes, codes)
            seen = again or seen
            if again is None or np.ptp(seen.logs) < 2 * _PRECISION:
                break
        # To first order, the F statistic is too large by exp(lean' error), for an error in `used`.
        direction = seen.lean * seen.variances
        variance = float(seen.lean @ direction)
        # The tail is steep, so such errors do not cancel: one of variance v multiplies it by
        # exp(slope^2 v / 2) on average, which a margin of slope v / 2 takes back.
        slope = _tail_slope(model.contrasts.shape[1], model.freedom, level)
        margin = min(slope * variance / 2, _MOST_ERRORS * variance**0.5)
        shortfall = margin + (0 if differ else seen.lean @ seen.logs)
        if slope * shortfall > np.log(_TOLERATED_EXCESS):
            return cls(used + direction * shortfall / variance, differ, margin)
        return cls(used, differ, 0.0) if differ else None

    def describe(self, classes: tuple[str, ...]) -> str:
        """A line for a summary."""
        most, least = classes[self.logs.argmax()], classes[self.logs.argmin()]
        found = "differ" if self.differ else "may differ"
        return (
            f"The classes {found} in spread, so they are weighted: class {most!r} is taken to have "
            f"{np.exp(np.ptp(self.logs) / 2):.2f} times the standard deviation of class {least!r}"
        )


@dataclass(frozen=True, eq=False)
class _Spreads:
    """What the residuals show of each class.

    Attributes
    ----------
    logs, variances
        Its log variance, about their mean, and the variance of that estimate. Both are 0 for a
        class without residuals.
    lean
        Its share of the tested contrasts, less its share of the residuals. Equal classes have 0.
    """

    logs: Floats
    variances: Floats
    lean: Floats

    @property
    def differ(self) -> bool:
        """Whether the log variances differ by more than chance."""
        known = self.variances > 0
        score = np.sum(self.logs[known] ** 2 / self.variances[known])
        return bool(special.chdtrc(known.sum() - 1, score) <= _SPREAD_LEVEL)

    @classmethod
    def of(cls, model: LinearModel, probes: Floats, codes: Places) -> _Spreads | None:
        """Maximum likelihood where each column has a scale of its own, by Tyler's iteration."""
        sums, residuals = _sums(codes), model.residuals(probes)
        own = sums @ (1 - model.leverage)
        known = own > 0.5
        squares = (sums @ np.square(np.nan_to_num(residuals)))[known]
        freedom = np.maximum(own[:, None] - sums @ np.isnan(residuals), 0)[known]
        # A class that is constant in a column shows ties there, and not a variance of 0.
        is_shown = (squares > EXPLAINED * squares.sum(axis=0)) | (freedom < 0.5)
        useful = is_shown.all(axis=0) & (np.count_nonzero(freedom > 0.5, axis=0) > 1)
        squares, freedom = squares[:, useful], freedom[:, useful]
        if known.sum() < 2 or not (freedom > 0.5).any(axis=1).all():
            return None
        ratios, totals = np.ones(len(squares)), freedom.sum(axis=0)
        for _ in range(_MOST_STEPS):
            shares = squares / ratios[:, None]
            shares /= shares.sum(axis=0)
            step = shares @ totals / freedom.sum(axis=1)
            ratios *= step
            if np.ptp(step) < _PRECISION / 2:
                break

        logs, variances = np.zeros((2, own.size))
        logs[known] = np.log(ratios) - np.average(np.log(ratios), weights=own[known])
        units = unit_columns(residuals[:, useful] * np.exp(-logs[codes] / 2)[:, None])
        # Where a column's squares lie mostly in one class, its shares answer less to the ratios.
        even = freedom / totals
        response = max(np.sum(shares * (1 - shares)) / np.sum(even * (1 - even)), EXPLAINED)
        noise = _sample_noise(model, units, ~np.isnan(residuals[:, useful]), codes)
        variances[known] = noise / response**2 / own[known]
        tested = sums @ np.square(model.contrasts).mean(axis=1)
        return cls(logs, variances, (tested - own / own.sum()) * known)


def subject_scales(block: Floats) -> Floats:
    """1 over each row's spread about 0, which no change of the rows' signs can move.

    The logs are shrunk by their noise, that of a mean over the independent columns.
    """
    is_known, squares = ~np.isnan(block), np.square(np.nan_to_num(block))
    logs = np.zeros(len(block))
    for _ in range(_SUBJECT_STEPS):  # Tyler's iteration: each column has a scale of its own
        shares = squares * np.exp(-logs)[:, None]
        shares *= is_known.sum(axis=0) / np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
        means = shares.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
        logs += np.log(np.where(means > 0, means, 1))
    logs -= logs.mean()
    likeness = mean_square_correlation(unit_columns(block * np.exp(-logs / 2)[:, None]), len(block))
    noise = float(special.polygamma(1, 0.5 / likeness))
    return np.exp(-logs * (1 - noise / max(logs.var(ddof=1), noise)) / 2)


def _tail_slope(size: int, freedom: float, level: float) -> float:
    """-d log p / d log F at this level."""
    cutoff, step = special.fdtri(size, freedom, 1 - max(level, 1e-15)), 0.01
    tails = special.fdtrc(size, freedom, cutoff * np.exp([0, step]))
    return float(np.log(tails[0] / tails[1]) / step)


def _sample_noise(model: LinearModel, units: Floats, present: Flags, codes: Places) -> float:
    """The variance of one sample's mean square over the columns, relative to that of its class.

    It is seen in how much the samples of a class differ, but few samples can be alike by chance.
    So it is at least what columns as correlated as these give to samples that do not differ.
    """
    size, left = model.freedom, 1 - model.leverage
    by_chance = 2 * mean_square_correlation(units, size) * size / (size + 2)
    rows = np.flatnonzero((left > EXPLAINED) & present.any(axis=1))
    sizes = np.square(units[rows]) @ present.sum(axis=0) / present[rows].sum(axis=1) / left[rows]
    _, own, counts = np.unique(codes[rows], return_inverse=True, return_counts=True)
    means = np.maximum(np.bincount(own, sizes) / counts, EXPLAINED)
    seen = np.square(sizes / means[own] - 1).sum() / max(rows.size - counts.size, 1)
    return max(by_chance, float(seen))


def _sums(sets: Places) -> sparse.csr_array:
    """The matrix that sums the rows of each set."""
    return sparse.csr_array((np.ones(sets.size), (sets, np.arange(sets.size))))


@dataclass(frozen=True, eq=False)
class WaldTest:
    """A test of a model's contrasts, whose rows fall into `sets`, on adjusted columns."""

    model: LinearModel
    sets: Places
    note: ClassVar[str]

    @property
    def freedom(self) -> float:
        """The degrees of freedom for a complete column."""
        raise NotImplementedError

    def test(self, block: Floats, missing: Flags | None) -> tuple[Floats, Floats]:
        """The F statistics and their packed p-values."""
        raise NotImplementedError

    def _residuals(self, block: Floats, missing: Flags | None) -> Floats:
        rest = block - self.model.contrasts @ (self.model.contrasts.T @ block)
        return rest if missing is None else np.where(missing, 0, rest)

    def _wald(self, block: Floats, covariances: Floats) -> Floats:
        """b' V^-1 b, for each column's products b with the contrasts and their covariance V."""
        along = (self.model.contrasts.T @ block).T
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

    note = "Columns differ in their classes' spreads, so each p-value is at least Welch's"

    @property
    def freedom(self) -> float:
        own = np.bincount(self.sets, 1 - self.model.leverage)
        return float(own.min(where=own > 0.5, initial=self.model.freedom))

    def test(self, block: Floats, missing: Flags | None) -> tuple[Floats, Floats]:
        contrasts, sums = self.model.contrasts, _sums(self.sets)
        n_rows, size = contrasts.shape
        present = np.ones((n_rows, 1)) if missing is None else ~missing
        freedom = sums @ (present * (1 - self.model.leverage[:, None]))
        variances = sums @ np.square(self._residuals(block, missing))
        # A class of one sample shows no spread, and is taken to have the largest.
        has_spread = freedom > 0.5
        variances /= np.where(has_spread, freedom, np.inf)
        variances = np.where(has_spread, variances, variances.max(axis=0))
        pairs = (contrasts[:, :, None] * contrasts[:, None]).reshape(n_rows, -1)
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

    @property
    def freedom(self) -> float:
        return float(np.count_nonzero(np.bincount(self.sets) > 1) - self.model.contrasts.shape[1])

    def test(self, block: Floats, missing: Flags | None) -> tuple[Floats, Floats]:
        contrasts, sums = self.model.contrasts, _sums(self.sets)
        size = contrasts.shape[1]
        present = sums @ (np.ones((len(block), 1)) if missing is None else ~missing)
        counts = np.broadcast_to(np.count_nonzero(present > 1, axis=0), block.shape[1:])
        if size > 1 and self.freedom < max(size, _SPARE_SUBJECTS):
            between = np.square(contrasts.T @ block).sum(axis=0) / size
            freedom = self.model.freedom - (len(block) - present.sum(axis=0))
            within = np.square(self._residuals(block, missing)).sum(axis=0) / np.maximum(freedom, 1)
            scores = between / np.maximum(within, EXPLAINED**2)
            return scores, f_tail(scores, np.ones(scores.size), np.maximum(counts - 1, 1))
        own = np.stack([sums @ (block * contrast[:, None]) for contrast in contrasts.T])
        share = self._wald(block, np.einsum("isj,ksj->jik", own, own)) / np.maximum(counts, 1)
        spare = np.maximum(counts - size, 1)
        scores = share * spare * (counts > size) / (size * np.maximum(1 - share, EXPLAINED))
        return scores, f_tail(scores, np.full(scores.size, size), spare)
