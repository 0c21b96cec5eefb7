"""The tail of a weighted sum of draws, given how often each value is drawn in all.

Sample i has the weight a_i and draws a value b_g with the chance pi_gi. Given the number n_g of
draws of each value, and with equal chances for all samples, S = sum_i a_i b_g(i) has the
permutation law. The draws are tilted until S and the n_g have their observed means, by minimising

    f(l, u) = sum_i log sum_g pi_gi exp(l a_i b_g + u_g) - l s - sum_g u_g n_g.

Then, exactly, P(S >= s | n) = exp(f) * P_tilted(n) / P(n) * E_tilted[exp(-l (S - s)); S >= s | n].
The last two factors come from the normal law, which suits the centre of the tilted draws. Unlike
the r* form, this one stays right at the largest S possible, where rare alleles often lie.

Where S moves in steps, the observed value counts half, as in a mid-p-value. Doubled, that is never
below the exact tail on the observed side. P-values are returned packed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._core.pvalues import pack
from skmtest._types import ColumnIndex, Floats, Items

# A count of variance v equals its mean with the chance 1 / sqrt(2 pi (v + this)), which is the
# normal law for a large v and certainty for v = 0.
_LATTICE_VARIANCE = 1 / (2 * np.pi)
# S gets at least this much normal noise, so that rounding cannot put s beyond its largest value.
_LEAST_NOISE = 1e-6
# Newton's method stops when a step would lower f, and so log p, by less than this.
_TOLERANCE = 1e-4
# It takes about 5 steps, and 20 at the largest S. An unfinished case gets Chernoff's bound.
_MOST_STEPS = 100
# One step moves no exponent by more than this, plus the size of the largest so far.
_TRUSTED_STEP = 4.0
# Keeps the Hessian invertible where a value is never drawn.
_RIDGE = 1e-10
# At these log odds a draw is certain, to the last digit.
_CERTAIN = 40.0
# Arrays of this many numbers stay in the processor's cache.
_CACHE_VALUES = 2**16

# This many values at each end keep an atom of their own. Against a trait with one huge outlier,
# p-values were up to 8 times too small without.
_OWN_ATOMS = 2


def permutation_pvalues(one: Atoms, other: Atoms, statistics: Floats) -> Floats:
    """Twice the chance that permuting gives a statistic at least as far out on the same side.

    A statistic is the correlation of a row of `one` with that of `other`, times sqrt(n - 1).
    The variance that the atoms leave out is added to S as normal noise.
    """
    pvalues = np.empty(statistics.size)
    order = np.argsort(np.count_nonzero(one.counts, axis=1), stable=True)
    step = max(_CACHE_VALUES // (one.counts.shape[1] * other.counts.shape[1]), 1)
    for rows in np.split(order, range(step, order.size, step)):
        # The law is symmetric in the two, and the cost grows with the number of values drawn.
        drawn, fixed = sorted([one[rows], other[rows]], key=lambda atoms: atoms.counts.shape[1])
        size = drawn.counts.sum(axis=1, keepdims=True)
        tilt = _Tilt(
            fixed.values,
            fixed.counts,
            drawn.values * np.sqrt(size - 1),
            (drawn.counts / size).T[:, :, None],
            statistics[rows],
            1 - drawn.kept * fixed.kept,
        )
        pvalues[rows] = _two_sided(tilt, drawn.spacing * fixed.spacing * np.sqrt(size[:, 0] - 1))
    return pvalues


def bernoulli_pvalues(weights: Floats, risks: Floats, statistics: Floats) -> Floats:
    """The same for S = sum_i weight_i (case_i - risk_i), given the number of cases.

    A statistic has a variance of 1. What S lacks of that is added as normal noise.
    """
    chances = np.stack([1 - risks, risks])[:, None]
    step = max(_CACHE_VALUES // risks.size, 1)
    pvalues = np.empty(statistics.size)
    for first in range(0, statistics.size, step):
        rows = slice(first, first + step)
        part = weights[rows]
        tilt = _BernoulliTilt(
            part,
            np.broadcast_to(1.0, part.shape),
            np.broadcast_to([0.0, 1.0], (len(part), 2)),
            chances,
            statistics[rows] + part @ risks,
            1 - np.square(part) @ (risks * (1 - risks)),
        )
        pvalues[rows] = _two_sided(tilt, np.zeros(len(part)))
    return pvalues


class _Tilt:
    """The function f for many cases. Arrays run over cases and samples, or values before those.

    `repeats` counts the samples with each weight, and `noise` is a normal variance added to S.
    """

    def __init__(
        self,
        weights: Floats,
        repeats: Floats,
        values: Floats,
        chances: Floats,
        observed: Floats,
        noise: Floats,
    ) -> None:
        self.weights, self.repeats, self.values = weights, repeats, values
        self.observed, self.noise = observed, np.maximum(noise, _LEAST_NOISE)
        self.totals = np.einsum("gij,ij->ig", chances, repeats)
        with np.errstate(divide="ignore"):
            self.log_chances = np.log(chances)
        # The counts sum to a constant, so the commonest value's u stays 0.
        self.free = np.ones((len(values), values.shape[1] + 1), dtype=bool)
        self.free[np.arange(len(values)), 1 + self.totals.argmax(axis=1)] = False

    def at(self, cases: np.ndarray, point: Floats) -> tuple[Floats, Floats, Floats]:
        """f, its gradient and its Hessian in (l, u)."""
        weights, repeats, noise = self.weights[cases], self.repeats[cases], self.noise[cases]
        values, slope = self.values[cases].T[:, :, None], point[:, 0]
        chances = values * (slope[:, None] * weights)
        chances += self.log_chances[:, cases] + point[:, 1:].T[:, :, None]
        top = chances.max(axis=0)
        np.exp(np.subtract(chances, top, out=chances), out=chances)
        total = chances.sum(axis=0)
        chances /= total
        targets = np.column_stack([self.observed[cases], self.totals[cases]])
        f = np.einsum("ij,ij->i", repeats, top + np.log(total))
        f += noise * slope**2 / 2 - np.einsum("ij,ij->i", point, targets)

        mean = np.einsum("gij,gi->ij", chances, values[:, :, 0])
        counts, away = chances * repeats, (values - mean) * weights
        drawn = np.einsum("gij->ig", counts)
        sums = np.einsum("ij,ij,ij->i", repeats, weights, mean) + noise * slope
        hessian = np.empty((len(point), point.shape[1], point.shape[1]))
        hessian[:, 1:, 1:] = drawn[:, None] * np.eye(drawn.shape[1])
        hessian[:, 1:, 1:] -= counts.transpose(1, 0, 2) @ chances.transpose(1, 2, 0)
        counts *= away
        hessian[:, 0, 1:] = hessian[:, 1:, 0] = np.einsum("gij->ig", counts)
        hessian[:, 0, 0] = np.einsum("gij,gij->i", counts, away) + noise
        free = self.free[cases]
        hessian *= free[:, None] & free[:, :, None]
        gradient = (np.column_stack([sums, drawn]) - targets) * free
        return f, gradient, hessian + _RIDGE * np.eye(point.shape[1])


class _BernoulliTilt(_Tilt):
    """The same for draws of 0 and 1 with one row of chances, in a third of the time."""

    def at(self, cases: np.ndarray, point: Floats) -> tuple[Floats, Floats, Floats]:
        weights, noise, slope = self.weights[cases], self.noise[cases], point[:, 0]
        log_zero, log_one = self.log_chances[:, 0]
        odds = weights * slope[:, None]
        odds += log_one - log_zero
        odds += (point[:, 2] - point[:, 1])[:, None]
        beyond = 0.0
        if odds.max() > _CERTAIN:
            beyond = (odds - _CERTAIN).clip(0).sum(axis=1)
            np.minimum(odds, _CERTAIN, out=odds)
        total = np.exp(odds, out=odds) + 1
        targets = np.column_stack([self.observed[cases], self.totals[cases]])
        f = np.log(total).sum(axis=1) + beyond + log_zero.sum() + log_zero.size * point[:, 1]
        f += noise * slope**2 / 2 - np.einsum("ij,ij->i", point, targets)

        odds /= total
        ones, sums = odds.sum(axis=1), np.einsum("ij,ij->i", odds, weights) + noise * slope
        odds /= total
        of_count = odds.sum(axis=1)
        odds *= weights
        of_both, of_sum = odds.sum(axis=1), np.einsum("ij,ij->i", odds, weights) + noise
        hessian = np.array(
            [
                [of_sum, -of_both, of_both],
                [-of_both, of_count, -of_count],
                [of_both, -of_count, of_count],
            ]
        ).T
        free = self.free[cases]
        hessian *= free[:, None] & free[:, :, None]
        gradient = (np.column_stack([sums, log_zero.size - ones, ones]) - targets) * free
        return f, gradient, hessian + _RIDGE * np.eye(3)


def _two_sided(tilt: _Tilt, spacing: Floats) -> Floats:
    """Double the tail on the observed side, for an S that moves in steps of `spacing`."""
    point = np.zeros(tilt.free.shape)
    cases = np.arange(len(point))
    f, gradient, hessian = tilt.at(cases, point)
    untilted = _log_chance_of_counts(hessian)
    reach = np.abs(tilt.weights).max(axis=1) * np.abs(tilt.values).max(axis=1)
    step = np.zeros(point.shape)
    moved, finished = cases, np.zeros(len(point), dtype=bool)

    for _ in range(_MOST_STEPS):
        newton = -np.linalg.solve(hessian[moved], gradient[moved, :, None])[:, :, 0]
        finished[moved] = -np.einsum("ij,ij->i", newton, gradient[moved]) < 2 * _TOLERANCE
        length = np.abs(newton[:, 0]) * reach[moved] + np.abs(newton[:, 1:]).max(axis=1)
        trusted = _TRUSTED_STEP + np.abs(point[moved, 0]) * reach[moved]
        step[moved] = newton * (trusted / np.maximum(length, trusted))[:, None]
        cases = np.flatnonzero(~finished)
        if not cases.size:
            break
        tried = tilt.at(cases, point[cases] + step[cases])
        lower = tried[0] <= f[cases]
        moved = cases[lower]
        point[moved] += step[moved]
        f[moved], gradient[moved], hessian[moved] = (part[lower] for part in tried)
        step[cases[~lower]] /= 2

    given_counts = 1 / np.linalg.inv(hessian)[:, 0, 0]
    overshoot = np.abs(point[:, 0]) * np.sqrt(given_counts.clip(0) / 2)
    half_step = np.maximum(np.abs(point[:, 0]) * spacing / 2, np.finfo(float).tiny)
    doubled = np.minimum(special.erfcx(overshoot) * half_step / np.tanh(half_step), 1)
    doubled[~finished] = 2
    logs = f + _log_chance_of_counts(hessian) - untilted + np.log(doubled)
    return pack(np.minimum(logs, 0) / np.log(10))


def _log_chance_of_counts(hessian: Floats) -> Floats:
    """The log chance that the counts equal their means, up to a constant."""
    covariance = hessian[:, 1:, 1:] + _LATTICE_VARIANCE * np.eye(hessian.shape[1] - 1)
    return -np.linalg.slogdet(covariance)[1] / 2


@dataclass(frozen=True, eq=False)
class Atoms:
    """One sample in each row, centred and scaled to a sum of squares of 1 before it was reduced.

    An atom is the mean of the values that it stands for. Rows are padded with counts of 0.
    """

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, samples: Items, most: int) -> Atoms:
        """Reduce each row to `most` atoms, besides those of its extremes; NaN is no value."""
        ordered = np.sort(samples, axis=1)
        present = ~np.isnan(ordered)
        if not present.all():
            ordered = np.where(present, ordered, np.nanmax(ordered, axis=1, keepdims=True))
        # Equal steps in the sum of gap ** (2/3) lose the least variance (Panter and Dite). The
        # power 3/4 gives the tails a little more room, and is faster to take.
        root = np.sqrt(np.diff(ordered, axis=1, prepend=ordered[:, :1]).astype(np.float32))
        length = np.cumsum(root * np.sqrt(root), axis=1)
        step = np.maximum(length[:, -1:], np.finfo(np.float32).tiny) / (most - 0.5)
        bins = (length / step).astype(np.int16)
        opens = np.ones(bins.shape, dtype=bool)
        np.not_equal(bins[:, 1:], bins[:, :-1], out=opens[:, 1:])
        size = present.sum(axis=1, keepdims=True)
        ends = np.arange(1, _OWN_ATOMS + 1)
        cuts = np.hstack([ends + 0 * size, size - ends]).clip(0, bins.shape[1] - 1)
        rows = np.arange(len(bins))[:, None]
        opens[rows, cuts] |= root[rows, cuts] > 0

        centred = ordered - (ordered * present).sum(axis=1, keepdims=True, dtype=float) / size
        centred *= present
        norm = np.sqrt(np.einsum("ij,ij->i", centred, centred))
        firsts = np.flatnonzero(opens)
        row = firsts // bins.shape[1]
        place = np.arange(firsts.size) - np.searchsorted(row, row)
        values, counts = np.zeros((2, len(bins), place.max() + 1))
        counts[row, place] = np.add.reduceat(present.ravel(), firsts, dtype=np.intp)
        values[row, place] = np.add.reduceat(centred.ravel(), firsts)
        values /= np.maximum(counts, 1) * np.where(norm > 0, norm, 1)[:, None]
        return cls(values, counts)

    @property
    def kept(self) -> Floats:
        """The share of each sample's variance that its atoms hold."""
        return np.einsum("ij,ij->i", self.counts, self.values**2)

    @property
    def spacing(self) -> Floats:
        """The least distance between two atoms of each sample, or 0 for a single atom."""
        gaps = np.diff(self.values, axis=1)
        least = gaps.min(axis=1, where=self.counts[:, 1:] > 0, initial=np.inf)
        return np.where(np.isfinite(least), least, 0)

    def __getitem__(self, rows: ColumnIndex) -> Atoms:
        counts = self.counts[rows]
        width = np.count_nonzero(counts.any(axis=0))
        return Atoms(self.values[rows][:, :width], counts[:, :width])
