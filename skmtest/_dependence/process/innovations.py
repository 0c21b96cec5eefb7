"""Laws of the innovations, and the tails of one value of the moving average that they give.

A law is held as a quantile function of a normal score. The tails come from importance sampling.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special, stats

from skmtest._laws.marginal import Distribution
from skmtest._types import Floats, Places

# A score of 9 is a tail of 1e-19, beyond any level in use.
_EDGE = 9.0
# Fine enough that the nearest entry serves as the quantile.
SCORES = np.linspace(-_EDGE, _EDGE, 7201)
# SciPy's quantile functions are slow, so they are called here and interpolated.
_KNOTS = np.linspace(-_EDGE, _EDGE, 145)

# Shifts of the innovations' normal scores along theta. Heavy tails need none and light tails one
# near the level's own score, so the proposal mixes them.
_TILTS = np.array([0, 0, 0, 0.7, 1.4, 2.1, 2.9, 3.7, 4.5, 5.4, 6.4, 7.4])
# Draws that give a marginal law to about 10% in the far tail, which is enough to compare shapes.
ROUGH_DRAWS = 1200


@dataclass(frozen=True, eq=False)
class Innovations:
    """A law with median 0, as its quantiles at `SCORES`."""

    quantiles: Floats

    @classmethod
    def of(cls, distribution: Distribution) -> Innovations:
        """Tabulate a frozen SciPy law, centred, with the quartiles' spread of a standard normal."""
        tail = special.ndtr(-np.abs(_KNOTS))
        with np.errstate(all="ignore"):
            knots = np.where(_KNOTS < 0, distribution.ppf(tail), distribution.isf(tail))
        spread = (distribution.ppf(0.75) - distribution.ppf(0.25)) / (2 * special.ndtri(0.75))
        known = np.isfinite(knots)
        bent = np.arcsinh((knots[known] - distribution.ppf(0.5)) / spread)
        curve = interpolate.PchipInterpolator(_KNOTS[known], np.maximum.accumulate(bent))
        return cls(np.sinh(curve(SCORES.clip(_KNOTS[known][0], _KNOTS[known][-1]))))

    @classmethod
    def spliced(cls, lower: Innovations, upper: Innovations, ratio: float = 1.0) -> Innovations:
        """One law's lower half, stretched by `ratio`, and another's upper half."""
        return cls(np.where(SCORES < 0, ratio * lower.quantiles, upper.quantiles))

    @property
    def symmetric(self) -> bool:
        """Whether the two halves mirror each other."""
        return bool(np.allclose(self.quantiles, -self.quantiles[::-1], rtol=1e-4, atol=1e-6))

    def at(self, scores: NDArray[np.floating]) -> Floats:
        """The innovations with these normal scores."""
        return self.quantiles[score_indices(scores)]

    def score(self, values: Floats) -> Floats:
        """The normal scores of these innovations; infinite beyond the table."""
        return np.interp(values, self.quantiles[::8], SCORES[::8], left=-np.inf, right=np.inf)


def score_indices(scores: NDArray[np.floating]) -> Places:
    """Index of the entry of `SCORES` nearest to each score."""
    per_unit = (SCORES.size - 1) / (2 * _EDGE)
    return (scores * per_unit + (_EDGE * per_unit + 0.5)).astype(np.intp).clip(0, SCORES.size - 1)


@dataclass(frozen=True)
class TailShape:
    """A tail: Student's with `weight` 1 / rho, or exp(-x ** gamma) with `weight` 1 / gamma - 1 / 2.

    At weight 0 both are normal.
    """

    pareto: bool = False
    weight: float = 0.0

    @property
    def kind(self) -> str:
        """The paper's three kinds of tail."""
        if self.pareto and self.weight > 0:
            return "pareto"
        return "stretched" if self.gamma < 1 else "light"

    @property
    def tail_index(self) -> float:
        """Rho of (3.9)."""
        return 1 / self.weight if self.kind == "pareto" else np.inf

    @property
    def gamma(self) -> float:
        """Gamma of (3.7)."""
        return np.nan if self.pareto and self.weight > 0 else 1 / (self.weight + 0.5)

    @property
    def innovations(self) -> Innovations:
        """The symmetric law with this tail."""
        return _symmetric_law(self)


@lru_cache(maxsize=256)
def _symmetric_law(shape: TailShape) -> Innovations:
    if shape.weight == 0:
        return Innovations(SCORES)
    return Innovations.of(stats.t(1 / shape.weight) if shape.pareto else stats.gennorm(shape.gamma))


def stratified_uniforms(size: int, rng: np.random.Generator) -> Floats:
    """Uniform draws, one from each of `size` equal parts, in random order."""
    return (rng.permutation(size) + rng.uniform(0.001, 0.999, size)) / size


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
        self.free = np.searchsorted(
            np.cumsum(chance), stratified_uniforms(n_draws, rng) * chance.sum()
        )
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

    def _free_chance(self, threshold: float) -> Floats:
        """P(theta_j eps_j > max(threshold - the other terms' sum, the largest of them)), j free."""
        weight = self.theta[self.free]
        bound = np.maximum(threshold - self._sum, self._largest) / weight
        return special.ndtr(-np.sign(weight) * self.law.score(bound))

    def survival(self, thresholds: Floats) -> Floats:
        """P(X > threshold): the weighted mean of `_free_chance`, over that at minus infinity."""
        total = np.mean(self._weight * self._free_chance(-np.inf))
        return np.array([np.mean(self._weight * self._free_chance(x)) for x in thresholds]) / total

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
        room = self._free_chance(threshold)
        mass = np.cumsum(self._weight * room)
        chosen = np.searchsorted(mass, (np.arange(n_draws) + 0.5) / n_draws * mass[-1])
        free = self.free[chosen]
        scores = -np.sign(self.theta[free]) * special.ndtri(
            room[chosen] * stratified_uniforms(n_draws, rng)
        )
        values = self.values[chosen]
        values[np.arange(n_draws), free] = self.law.at(scores.clip(-10, 10))
        return values


def marginal_quantiles(
    theta: Floats, law: Innovations, scores: Floats, rng: np.random.Generator
) -> Floats:
    """The moving average's quantiles at normal `scores`."""
    values, knots = marginal_curve(theta, law, ROUGH_DRAWS, rng)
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
