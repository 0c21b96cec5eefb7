"""The cluster law of a moving average at finite levels, by sampling given an exceedance.

Neither sampler's cost depends on how small the level is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skmtest._dependence.process.filters import MAX_ORDER, apply_weights, autocorrelation
from skmtest._dependence.process.innovations import (
    SCORES,
    Innovations,
    TailShape,
    UpperTail,
    stratified_uniforms,
)
from skmtest._laws.limits import check_theta
from skmtest._laws.marginal import Distribution, check_innovations
from skmtest._laws.table import LEVELS, LawTable
from skmtest._types import Flags, Floats

# Tests correlated less than this with an exceedance hardly ever join it.
_FAINT = 0.1

# Innovations to simulate for the law, and the fewest and most windows: an error of about 1%.
_CELLS, _DRAWS = 400_000, (500, 8000)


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
        """Summarise, level by level, the exceedances in windows centred on one.

        M is their number. `edge` is the mean distance from the middle to the next one, or 0 without
        one.
        """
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
        series = apply_weights(noise, theta / np.linalg.norm(theta))
        windows = np.lib.stride_tricks.sliding_window_view(series, 2 * half + 1)[::half]
        rest = windows - windows[:, [half]] * self._profile
        self._rest = np.concatenate([rest, -rest])
        self._log_uniform = np.log(stratified_uniforms(len(self._rest), rng))
        self._two_sided = two_sided

    def clustering(self, scores: Floats) -> Clustering:
        """The law at `LEVELS`, where these are the thresholds."""
        return Clustering.from_windows([self._exceeds(score) for score in scores])

    def extremal_index(self, scores: Floats) -> Floats:
        """E[1 / M] with each of `scores` as the threshold."""
        counts = [np.count_nonzero(self._exceeds(score), axis=1) for score in scores]
        return np.mean(1 / np.maximum(counts, 1), axis=1)

    def _exceeds(self, score: float) -> Flags:
        """Where rest + correlation * peak exceeds `score`, for a normal peak given that it does."""
        peak = -special.ndtri_exp(self._log_uniform + special.log_ndtr(-score))
        values = self._rest + peak.astype(np.float32)[:, None] * self._profile
        return (np.abs(values) if self._two_sided else values) > np.float32(score)


def level_scores(two_sided: bool) -> Floats:
    """The normal thresholds of `LEVELS`: P(Z > z) is the level, or half of it if two-sided."""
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
        values = apply_weights(series, theta)
        windows.append((values > upper[i]) | (values < lower[i]))
    return Clustering.from_windows(windows)


def check_process(theta: ArrayLike, innovations: Any) -> Floats:
    """Return the weights without zeros at their ends, once they and the innovations are sound."""
    weights = np.trim_zeros(check_theta(theta))
    if weights.size > MAX_ORDER + 1:
        raise ValueError(
            f"theta has {weights.size} weights, and the limit is {MAX_ORDER + 1}. Drop the "
            "smallest ones at its ends."
        )
    check_innovations(innovations)
    if not hasattr(innovations, "pdf"):
        raise ValueError("innovations must be continuous, such as scipy.stats.t(3), not discrete.")
    return weights


@dataclass(frozen=True, eq=False)
class KnownProcess:
    """A known process, standardised: its largest weight is 1, and its upper tail is tested."""

    theta: Floats
    innovations: Innovations
    shape: TailShape
    upper_share: float  # of the innovations' two tails
    two_sided: bool
    clustering: Clustering

    @classmethod
    def of(cls, weights: Floats, innovations: Distribution, alternative: str) -> KnownProcess:
        """Standardise the process, and sample its cluster law."""
        largest = weights[np.argmax(np.abs(weights))]
        theta, law = weights / largest, Innovations.of(innovations)
        flipped = (largest < 0) != (alternative == "less")
        if flipped:
            law = Innovations(-law.quantiles[::-1])
        two_sided = alternative == "two-sided"
        rng = np.random.default_rng(0)
        n_draws = int(np.clip(_CELLS / theta.size, *_DRAWS))
        if theta.size == 1:
            clustering = Clustering.independent()
        elif np.allclose(law.quantiles, SCORES, atol=1e-3):
            sampler = GaussianExceedances(theta, theta.size, two_sided, 5 * n_draws, rng)
            clustering = sampler.clustering(level_scores(two_sided))
        else:
            clustering = linear_clustering(theta, law, two_sided, n_draws, rng)
        shape, upper_share = _read_tail(innovations, flipped, two_sided or theta.min() < 0)
        return cls(theta, law, shape, upper_share, two_sided, clustering)


def _read_tail(innovations: Distribution, flipped: bool, both: bool) -> tuple[TailShape, float]:
    """Classify the tail from quantiles far out: the upper one, or the heavier if `both` count."""
    sides = [innovations.isf, innovations.ppf][:: -1 if flipped else 1]
    shapes, sizes = zip(*(_read_side(side, innovations.ppf(0.5)) for side in sides), strict=True)
    heaviness = [(shape.pareto, round(shape.weight, 3)) for shape in shapes]
    if heaviness[0] != heaviness[1]:
        upper_wins = heaviness[0] > heaviness[1] or not both
        return (shapes[0], 1.0) if upper_wins else (shapes[1], 0.0)
    if not shapes[0].pareto:
        return shapes[0], 0.5 if np.isclose(sizes[0], sizes[1], rtol=1e-3) else float(
            sizes[0] > sizes[1] or not both
        )
    return shapes[0], float(1 / (1 + (sizes[1] / sizes[0]) ** shapes[0].tail_index))


def _read_side(quantile: Callable[[ArrayLike], Floats], median: Floats) -> tuple[TailShape, float]:
    """One side's shape, and its quantile at a chance of 1e-12.

    In the logarithm d of the chance, a Pareto quantile grows like exp(d / rho), and a quantile of
    exp(-x ** gamma) like d ** (1 / gamma).
    """
    with np.errstate(all="ignore"):
        size = float(abs(quantile(1e-12) - median))
        for first in (1e-25, 1e-12, 1e-6, 1e-3):  # as deep as SciPy's function holds
            chances = first ** np.array([1.0, 2, 4])
            logs = np.log(np.abs(quantile(chances) - median))
            near, far = np.diff(logs)
            if np.isfinite(logs).all() and 0 < far < 2.1 * near:
                break
        else:
            return TailShape(False, -0.49), size
    if far > 1.8 * near:
        return TailShape(True, 1 / float(f"{np.log(chances[1] / chances[2]) / far:.4g}")), size
    power = far / np.log(2)
    # Slowly varying factors bias the power by a few percent, which must not change the kind.
    for exact in (0.5, 1.0):
        power = exact if abs(power - exact) < 0.05 * exact else power
    return TailShape(False, max(power, 0.01) - 0.5), size
