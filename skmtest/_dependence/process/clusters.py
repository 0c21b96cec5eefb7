"""The cluster law of a moving average at finite levels, by sampling given an exceedance.

Neither sampler's cost depends on how small the level is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._dependence.process.filters import autocorrelation, filtered
from skmtest._dependence.process.innovations import Innovations
from skmtest._dependence.process.marginal import UpperTail, strata
from skmtest._laws.table import LEVELS, LawTable
from skmtest._types import Flags, Floats

# Tests correlated less than this with an exceedance hardly ever join it.
_FAINT = 0.1


@dataclass(frozen=True, eq=False)
class Clustering:
    """A law table, and the extra clusters per unit of level that the start of a group adds."""

    table: LawTable
    edge: Floats  # at LEVELS
    error: Floats  # the standard error of the extremal index, from sampling, at LEVELS

    @classmethod
    def independent(cls) -> Clustering:
        """No clustering."""
        return cls(LawTable.independent(), np.zeros(LEVELS.size), np.zeros(LEVELS.size))

    @classmethod
    def mixture(cls, parts: list[Clustering], weights: Floats | list[float]) -> Clustering:
        """Average over models that are in doubt."""
        table = LawTable.mixture([part.table for part in parts], weights)
        shares = np.divide(weights, np.sum(weights))
        error = np.sqrt(shares**2 @ [part.error**2 for part in parts])
        return cls(table, shares @ [part.edge for part in parts], error)

    @classmethod
    def from_windows(cls, windows: list[Flags]) -> Clustering:
        """Summarise, level by level, the exceedances in windows centred on one."""
        counts, edge = [], []
        for exceeds in windows:
            half = exceeds.shape[1] // 2
            exceeds[:, half] = True
            counts.append(np.count_nonzero(exceeds, axis=1))
            # A group's start cuts a cluster if it falls between two successive members.
            after = exceeds[:, half + 1 :]
            edge.append(np.mean((after.argmax(axis=1) + 1) * after.any(axis=1)))
        error = np.std(1 / np.array(counts), axis=1) / np.sqrt(len(counts[0]))
        return cls(LawTable.from_counts(np.array(counts)), np.array(edge), error)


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
        self._log_uniform = np.log(strata(len(self._rest), rng))
        self._two_sided = two_sided

    def clustering(self, scores: Floats) -> Clustering:
        """The law at `LEVELS`, where these are the thresholds."""
        return Clustering.from_windows([self._exceeds(score) for score in scores])

    def extremal_index(self, scores: Floats) -> Floats:
        """E[1 / M] with each of `scores` as the threshold."""
        counts = [np.count_nonzero(self._exceeds(score), axis=1) for score in scores]
        return np.mean(1 / np.maximum(counts, 1), axis=1)

    def _exceeds(self, score: float) -> Flags:
        peak = -special.ndtri_exp(self._log_uniform + special.log_ndtr(-score))
        values = self._rest + peak.astype(np.float32)[:, None] * self._profile
        return (np.abs(values) if self._two_sided else values) > np.float32(score)


def level_scores(two_sided: bool) -> Floats:
    """The normal thresholds of `LEVELS`."""
    return -special.ndtri(LEVELS / (1 + two_sided))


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
