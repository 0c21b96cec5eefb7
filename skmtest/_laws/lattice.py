"""Weighted sums of discrete variables, by listing their values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmtest._types import Floats

# Values rarer than this are left out.
_RAREST = 1e-120
# Pairs of values that one sum may list: about a second and 300 MB.
_MAX_PAIRS = 5_000_000
# Values closer than this share of the largest one differ by rounding alone.
_SAME = 1e-11


@dataclass(frozen=True, eq=False)
class DiscreteLaw:
    """A law with the chances `masses` at the rising `values`."""

    values: Floats
    masses: Floats

    @classmethod
    def from_scipy(cls, law: Any) -> DiscreteLaw:
        """List the values of a SciPy law on the integers, or of one built from `values=`."""
        listed = getattr(law, "dist", law)
        if hasattr(listed, "xk"):
            return cls(listed.xk + float(law.support()[0] - listed.xk[0]), listed.pk)
        reach, centre = 64, float(law.median())
        while law.pmf(centre + np.array([-reach, reach])).max() > _RAREST:
            reach *= 2
            _refuse_many(2 * reach)
        values = centre + np.arange(-reach, reach + 1)
        masses = law.pmf(values)
        return cls(values[masses > _RAREST], masses[masses > _RAREST])

    def times(self, weight: float) -> DiscreteLaw:
        """The law of `weight` times the variable."""
        step = 1 if weight > 0 else -1
        return DiscreteLaw(weight * self.values[::step], self.masses[::step])

    def plus(self, other: DiscreteLaw) -> DiscreteLaw:
        """The law of the sum of two independent variables."""
        _refuse_many(self.values.size * other.values.size)
        values = np.add.outer(self.values, other.values).ravel()
        order = np.argsort(values, kind="stable")
        values, masses = values[order], np.outer(self.masses, other.masses).ravel()[order]
        first = np.flatnonzero(np.diff(values, prepend=-np.inf) > _SAME * np.abs(values).max())
        masses = np.add.reduceat(masses, first)
        return DiscreteLaw(values[first][masses > _RAREST], masses[masses > _RAREST])

    def log_odds(self, values: Floats, side: int) -> Floats:
        """log(P(X <= x) / P(X > x)) for side 1, and log(P(X < x) / P(X >= x)) for side -1."""
        below = np.cumsum(np.r_[0, self.masses])
        above = np.cumsum(np.r_[0, self.masses[::-1]])[::-1]
        with np.errstate(divide="ignore"):
            odds = np.log(below) - np.log(above)
        nudge = side * _SAME * max(np.abs(self.values).max(), np.finfo(float).tiny ** 0.5)
        return np.where(np.isnan(values), np.nan, odds[self.values.searchsorted(values + nudge)])


def _refuse_many(count: int) -> None:
    if count > _MAX_PAIRS:
        raise ValueError(
            "With these discrete innovations the moving average takes too many values to list, so "
            "it has no exact p-values here. Use continuous innovations, or fewer distinct weights."
        )
