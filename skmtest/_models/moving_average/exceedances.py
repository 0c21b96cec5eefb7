"""The cluster law of a moving average at finite levels, by sampling given an exceedance.

Neither sampler's cost depends on how small the level is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, interpolate, special

from skmtest._laws.table import LEVELS, Floats, LawTable
from skmtest._models.moving_average.innovations import SCORES, Innovations

# Shifts of the innovations' normal scores along theta. Heavy tails need none and light tails one
# near the level's own score, so the proposal mixes them.
_TILTS = np.array([0, 0, 0, 0.7, 1.4, 2.1, 2.9, 3.7, 4.5, 5.4, 6.4, 7.4])
# Tests correlated less than this with an exceedance hardly ever join it.
_FAINT = 0.1


@dataclass(frozen=True, eq=False)
class Clustering:
    """A law table, and the extra clusters per unit of level that the start of a group adds."""

    table: LawTable
    edge: Floats  # at LEVELS

    @classmethod
    def independent(cls) -> Clustering:
        """No clustering."""
        return cls(LawTable.independent(), np.zeros(LEVELS.size))

    @classmethod
    def mixture(cls, parts: list[Clustering], weights: Floats | list[float]) -> Clustering:
        """Average over models that are in doubt."""
        table = LawTable.mixture([part.table for part in parts], weights)
        return cls(table, np.average([part.edge for part in parts], axis=0, weights=weights))

    def with_singles(self, share: float) -> Clustering:
        """The law when this share of the tests never cluster."""
        return Clustering.mixture([self, Clustering.independent()], [1 - share, share])

    @classmethod
    def from_windows(cls, windows: list[NDArray[np.bool_]]) -> Clustering:
        """Summarise, level by level, the exceedances in windows centred on one."""
        counts, edge = [], []
        for exceeds in windows:
            half = exceeds.shape[1] // 2
            exceeds[:, half] = True
            counts.append(np.count_nonzero(exceeds, axis=1))
            # A group's start cuts a cluster if it falls between two successive members.
            after = exceeds[:, half + 1 :]
            edge.append(np.mean((after.argmax(axis=1) + 1) * after.any(axis=1)))
        return cls(LawTable.from_counts(np.array(counts)), np.array(edge))


def autocorrelation(theta: Floats) -> Floats:
    """The moving average's correlations at lags 0 to len(theta) - 1."""
    products = np.correlate(theta, theta, "full")[theta.size - 1 :]
    return products / products[0]


def filtered(innovations: NDArray[np.floating], theta: Floats) -> Floats:
    """Equation (3.2) along the last axis, wherever all its innovations are given."""
    length = innovations.shape[-1]
    size = fft.next_fast_len(length, real=True)
    kernel = fft.rfft(theta.astype(innovations.dtype), size).conj()
    return fft.irfft(fft.rfft(innovations, size) * kernel, size)[..., : length - theta.size + 1]


def _strata(size: int, rng: np.random.Generator) -> Floats:
    return (rng.permutation(size) + rng.uniform(0.001, 0.999, size)) / size


class GaussianExceedances:
    """Windows of a Gaussian moving average, less their regression on the middle test."""

    def __init__(
        self, theta: Floats, reach: int, two_sided: bool, n_draws: int, rng: np.random.Generator
    ) -> None:
        correlation = autocorrelation(theta)
        half = max(1, int(np.flatnonzero(np.abs(correlation[: reach + 1]) > _FAINT)[-1]))
        correlation = np.r_[correlation, 0][: half + 1]
        self._profile = np.r_[correlation[:0:-1], correlation].astype(np.float32)
        noise = rng.standard_normal((n_draws // 2 + 1) * half + theta.size, dtype=np.float32)
        series = filtered(noise, theta / np.linalg.norm(theta))
        windows = np.lib.stride_tricks.sliding_window_view(series, 2 * half + 1)[::half]
        rest = windows - windows[:, [half]] * self._profile
        self._rest = np.concatenate([rest, -rest])
        self._log_uniform = np.log(_strata(len(self._rest), rng))
        self._two_sided = two_sided

    def clustering(self, scores: Floats) -> Clustering:
        """The law at `LEVELS`, where these are the thresholds."""
        return Clustering.from_windows([self._exceeds(score) for score in scores])

    def extremal_index(self, scores: Floats) -> Floats:
        """E[1 / M] with each of `scores` as the threshold."""
        counts = [np.count_nonzero(self._exceeds(score), axis=1) for score in scores]
        return np.mean(1 / np.maximum(counts, 1), axis=1)

    def _exceeds(self, score: float) -> NDArray[np.bool_]:
        peak = -special.ndtri_exp(self._log_uniform + special.log_ndtr(-score))
        values = self._rest + peak.astype(np.float32)[:, None] * self._profile
        return (np.abs(values) if self._two_sided else values) > np.float32(score)


def level_scores(two_sided: bool) -> Floats:
    """The normal thresholds of `LEVELS`."""
    return -special.ndtri(LEVELS / (1 + two_sided))


class UpperTail:
    """Importance sample of the innovations behind a large value of the moving average.

    All but one are drawn with tilted normal scores. The last is integrated out, given that it
    contributes most and carries the sum over the threshold (Asmussen and Kroese's device). So one
    sample covers both ways to an extreme: many small pushes, and one big jump.
    """

    def __init__(
        self, theta: Floats, law: Innovations, n_draws: int, rng: np.random.Generator
    ) -> None:
        self.theta, self.law = theta, law
        direction = theta / np.linalg.norm(theta)
        chance = 0.8 * direction**2 + 0.2 * np.abs(theta) / np.abs(theta).sum()
        self.free = np.searchsorted(np.cumsum(chance), _strata(n_draws, rng) * chance.sum())
        rows = np.arange(n_draws)
        scores = rng.standard_normal((n_draws, theta.size), dtype=np.float32)
        scores += np.outer(_TILTS[rows % _TILTS.size], direction).astype(np.float32)
        scores[rows, self.free] = 0
        along = np.einsum("ij,j->i", scores, direction)
        length = 1 - direction[self.free] ** 2
        ratio = np.exp(np.outer(along, _TILTS) - np.outer(length, _TILTS**2 / 2)).mean(axis=1)
        self._weight = 1 / (ratio * chance[self.free])

        self.values = law.at(scores)
        self.values[rows, self.free] = 0
        parts = self.values * theta
        self._sum = parts.sum(axis=1)
        parts[rows, self.free] = -np.inf
        self._largest = parts.max(axis=1)

    def _room(self, threshold: float) -> Floats:
        """The chance that the free innovation does what it must."""
        weight = self.theta[self.free]
        bound = np.maximum(threshold - self._sum, self._largest) / weight
        return special.ndtr(-np.sign(weight) * self.law.score(bound))

    def survival(self, thresholds: Floats) -> Floats:
        """P(X > threshold)."""
        total = np.mean(self._weight * self._room(-np.inf))
        return np.array([np.mean(self._weight * self._room(x)) for x in thresholds]) / total

    def curve(self) -> tuple[Floats, Floats]:
        """Rising values of X from below its median to the far tail, and their normal scores."""
        one_jump = np.outer([self.theta.max(), -self.theta.min()], np.ones(9))
        one_jump *= [self.law.at(np.linspace(2, 8.4, 9)), -self.law.at(-np.linspace(2, 8.4, 9))]
        typical = self._sum + self.theta[self.free] * self.law.at(
            _TILTS[np.arange(self.free.size) % _TILTS.size]
            * self.theta[self.free]
            / np.linalg.norm(self.theta)
        )
        pushes = np.quantile(typical, np.r_[0.02, 0.08, np.linspace(0.16, 0.99, 14)])
        values = np.unique(np.r_[pushes, one_jump.max(axis=0), 0])
        scores = -special.ndtri(self.survival(values))
        values, scores = values[np.isfinite(scores)], scores[np.isfinite(scores)]
        keep = np.diff(np.maximum.accumulate(scores), prepend=-np.inf) > 1e-3
        return values[keep], scores[keep]

    def thresholds(self, levels: Floats) -> Floats:
        """The values that X exceeds with these chances."""
        values, scores = self.curve()
        scale = np.linalg.norm(self.theta)
        return scale * np.sinh(
            np.interp(-special.ndtri(levels), scores, np.arcsinh(values / scale))
        )

    def draw(self, threshold: float, n_draws: int, rng: np.random.Generator) -> Floats:
        """Innovations under the weights, given that X exceeds `threshold`."""
        room = self._room(threshold)
        mass = np.cumsum(self._weight * room)
        chosen = np.searchsorted(mass, (np.arange(n_draws) + 0.5) / n_draws * mass[-1])
        free = self.free[chosen]
        scores = -np.sign(self.theta[free]) * special.ndtri(room[chosen] * _strata(n_draws, rng))
        values = self.values[chosen]
        values[np.arange(n_draws), free] = self.law.at(scores.clip(-10, 10))
        return values


def linear_clustering(
    theta: Floats, law: Innovations, two_sided: bool, n_draws: int, rng: np.random.Generator
) -> Clustering:
    """The law of upper (or equal-tailed two-sided) exceedances, for any innovations."""
    if np.count_nonzero(theta) == 1:
        return Clustering.independent()
    signs = [1, -1] if two_sided and not law.symmetric else [1]
    tails = [UpperTail(sign * theta, law, 3 * n_draws, rng) for sign in signs]
    bounds = [tail.thresholds(LEVELS / (1 + two_sided)) for tail in tails]
    upper, lower = bounds[0], -bounds[-1] if two_sided else np.full(LEVELS.size, -np.inf)

    flank = theta.size - 1
    size = n_draws // len(signs)
    series = law.at(rng.standard_normal((size * len(signs), 3 * flank + 1), dtype=np.float32))
    windows = []
    for i in range(LEVELS.size):
        drawn = [tail.draw(x[i], size, rng) for tail, x in zip(tails, bounds, strict=True)]
        series[:, flank : 2 * flank + 1] = np.concatenate(drawn)
        values = filtered(series, theta)
        windows.append((values > upper[i]) | (values < lower[i]))
    return Clustering.from_windows(windows)


def marginal_quantiles(
    theta: Floats, law: Innovations, scores: Floats, rng: np.random.Generator
) -> Floats:
    """The moving average's quantiles at normal `scores`."""
    values, knots = marginal_curve(theta, law, 1200, rng)
    scale = np.linalg.norm(theta)
    return scale * np.sinh(
        interpolate.PchipInterpolator(knots, np.arcsinh(values / scale))(
            scores.clip(knots[0], knots[-1])
        )
    )


def marginal_curve(
    theta: Floats, law: Innovations, n_draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Rising values of the moving average over both tails, and their normal scores."""
    if np.count_nonzero(theta) == 1 and theta.max() == 1:
        return law.quantiles[::50], SCORES[::50]
    upper = UpperTail(theta, law, n_draws, rng).curve()
    lower = upper if law.symmetric else UpperTail(-theta, law, n_draws, rng).curve()
    # The two tails must meet. Each sample is poorest near the median, so a line joins them there.
    total = sum(special.ndtr(-np.interp(0, *side)) for side in (upper, lower))
    upper, lower = (
        (x, -special.ndtri((special.ndtr(-z) / total).clip(max=0.9))) for x, z in (upper, lower)
    )
    high, low = upper[1] > 0.5, lower[1] > 0.5
    values = np.r_[-lower[0][low][::-1], upper[0][high]]
    return values, np.r_[-lower[1][low][::-1], upper[1][high]]
