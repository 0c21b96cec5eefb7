"""Laws of the innovations, held as quantile functions of a normal score."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special, stats

from skmtest._types import Floats

# A score of 9 is a tail of 1e-19, beyond any level in use.
_EDGE = 9.0
# Fine enough that the nearest entry serves as the quantile.
SCORES = np.linspace(-_EDGE, _EDGE, 7201)
# SciPy's quantile functions are slow, so they are called here and interpolated.
_KNOTS = np.linspace(-_EDGE, _EDGE, 145)


@dataclass(frozen=True, eq=False)
class Innovations:
    """A law with median 0, as its quantiles at `SCORES`."""

    quantiles: Floats

    @classmethod
    def of(cls, distribution: Any) -> Innovations:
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
        return self.quantiles[places_of(scores)]

    def score(self, values: Floats) -> Floats:
        """The normal scores of these innovations; infinite beyond the table."""
        return np.interp(values, self.quantiles[::8], SCORES[::8], left=-np.inf, right=np.inf)


def places_of(scores: NDArray[np.floating]) -> Any:
    """Index of the entry of `SCORES` nearest to each score."""
    per_unit = (SCORES.size - 1) / (2 * _EDGE)
    return (scores * per_unit + (_EDGE * per_unit + 0.5)).astype(np.intp).clip(0, SCORES.size - 1)


@dataclass(frozen=True)
class Shape:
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
def _symmetric_law(shape: Shape) -> Innovations:
    if shape.weight == 0:
        return Innovations(SCORES)
    return Innovations.of(stats.t(1 / shape.weight) if shape.pareto else stats.gennorm(shape.gamma))
