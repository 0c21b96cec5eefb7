"""The law of one statistic of the moving average (3.2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skmtest._laws.limits import check_theta
from skmtest._laws.tabulated import Support, TabulatedLaw
from skmtest._types import Floats

# Values are converted this many at a time, which keeps temporary arrays in cache.
_CHUNK = 2**15
# A weight below this share of the largest changes no digit of a sum.
_NEGLIGIBLE = 1e-17

# Values rarer than this are left out.
_RAREST = 1e-120
# Pairs of values that one sum may list: about a second and 300 MB.
_MAX_PAIRS = 5_000_000
# Values closer than this share of the largest one differ by rounding alone.
_SAME = 1e-11

_Summable = TypeVar("_Summable", "DiscreteLaw", TabulatedLaw)


class Tails(Protocol):
    """A law of statistics, as far as p-values need one."""

    def sf(self, x: ArrayLike, /) -> Floats: ...
    def cdf(self, x: ArrayLike, /) -> Floats: ...


class Distribution(Tails, Protocol):
    """A frozen SciPy distribution, which has no public type of its own."""

    def ppf(self, chances: ArrayLike, /) -> Floats: ...
    def isf(self, chances: ArrayLike, /) -> Floats: ...
    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Floats: ...


class MovingAverageMarginal:
    """The law of X = sum_k theta_k eps_k, for independent eps_k from a SciPy distribution.

    Normal and discrete innovations are summed exactly. Others are convolved by quadrature, once,
    on first use; the cost grows with the number of distinct weights. Both tails then keep about
    four digits down to 1e-20 and two down to 1e-100, and continue as power laws. A density with
    deep troughs or gaps inside its support leaves about two digits.

    Parameters
    ----------
    theta : array-like of shape (n_weights,)
        The weights, of any sign and scale.
    innovations : frozen SciPy distribution
        The law of eps.

    Examples
    --------
    >>> from scipy import stats
    >>> law = MovingAverageMarginal([1, -2, 1], stats.cauchy())
    >>> print(f"{law.sf(1e20):.4g} {stats.cauchy(scale=4).sf(1e20):.4g}")
    1.273e-20 1.273e-20
    """

    def __init__(self, theta: ArrayLike, innovations: Any) -> None:
        self.theta = check_theta(theta)
        self.innovations = innovations
        self._quartiles = check_innovations(innovations)

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        return _in_chunks(lambda part: _expit(-self._log_odds(part, 1)), x)

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return _in_chunks(lambda part: _expit(self._log_odds(part, 1)), x)

    def logsf(self, x: ArrayLike) -> Floats:
        """log P(X > x), which does not underflow."""
        return _in_chunks(lambda part: special.log_expit(-self._log_odds(part, 1)), x)

    def logcdf(self, x: ArrayLike) -> Floats:
        """log P(X <= x), which does not underflow."""
        return _in_chunks(lambda part: special.log_expit(self._log_odds(part, 1)), x)

    def pvalues(self, x: ArrayLike, alternative: str) -> Floats:
        """P(X >= x) for "greater", P(X <= x) for "less", twice the smaller for "two-sided"."""
        if alternative == "less":
            return self.cdf(x)
        if alternative == "greater":
            return _in_chunks(lambda part: _expit(-self._log_odds(part, -1)), x)

        def both(part: Floats) -> Floats:
            odds = self._log_odds(part, 1)
            strict = self._log_odds(part, -1) if _is_discrete(self.innovations) else odds
            return np.minimum(2 * _expit(np.minimum(odds, -strict)), 1)

        return _in_chunks(both, x)

    def _log_odds(self, values: Floats, side: int) -> Floats:
        """log(cdf / sf); with side -1, the chance of the value itself counts in sf."""
        if getattr(getattr(self.innovations, "dist", self.innovations), "name", "") == "norm":
            mean, deviation = self._normal
            scores = (values - mean) / deviation
            tail = special.log_ndtr(-np.abs(scores))
            return np.sign(scores) * (np.log1p(-np.exp(tail)) - tail)
        if isinstance(self._law, DiscreteLaw):
            return self._law.log_odds(values, side)
        with np.errstate(over="ignore"):
            return self._law.log_odds(values)

    @cached_property
    def _normal(self) -> tuple[float, float]:
        """The mean sum(theta) E[eps] and the deviation |theta| sd(eps)."""
        norm = np.hypot.reduce(np.abs(self.theta))
        return self.theta.sum() * self.innovations.mean(), norm * self.innovations.std()

    @cached_property
    def _law(self) -> DiscreteLaw | TabulatedLaw:
        if _is_discrete(self.innovations):
            return _weighted_sum(DiscreteLaw.from_scipy(self.innovations), self.theta)
        first, median, third = self._quartiles
        low, high = map(float, self.innovations.support())
        support = Support(low, high, median, (third - first) / 2)
        return _weighted_sum(TabulatedLaw.from_density(self.innovations.pdf, support), self.theta)


def _weighted_sum(single: _Summable, theta: Floats) -> _Summable:
    """The law of sum_k theta_k eps_k, where each eps_k has the law `single`."""
    sizes = np.abs(theta)
    weights, counts = np.unique(theta[sizes > _NEGLIGIBLE * sizes.max()], return_counts=True)
    powers = {1: single}
    terms = [
        _power(powers, count).times(weight) for weight, count in zip(weights, counts, strict=True)
    ]
    while len(terms) > 1:  # in a balanced tree, errors pass through few sums
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [one.plus(other) for one, other in pairs] + terms[len(terms) // 2 * 2 :]
    return terms[0]


def check_innovations(innovations: Any) -> Floats:
    """Refuse anything but one valid SciPy distribution, and return its quartiles."""
    try:
        with np.errstate(all="ignore"):
            quartiles = np.array([innovations.ppf(share) for share in (0.25, 0.5, 0.75)], float)
    except (AttributeError, TypeError):
        quartiles = np.array([])
    if quartiles.shape != (3,) or not hasattr(innovations, "rvs"):
        raise ValueError(
            "innovations must be one frozen SciPy distribution, such as scipy.stats.t(3) or "
            f"scipy.stats.norm(); got {innovations!r}."
        )
    if not np.isfinite(quartiles).all():
        raise ValueError(
            "innovations has invalid parameters: its quartiles are not finite. Check its shape "
            "parameters, and that its scale is positive."
        )
    return quartiles


def _is_discrete(innovations: Distribution) -> bool:
    return hasattr(getattr(innovations, "dist", innovations), "pmf")


def _power(powers: dict[int, _Summable], count: int) -> _Summable:
    """The sum of `count` copies of `powers[1]`, by doubling."""
    if count not in powers:
        powers[count] = _power(powers, count // 2).plus(_power(powers, count - count // 2))
    return powers[count]


def _expit(odds: Floats) -> Floats:
    """The chance with these log-odds, down to the smallest double."""
    small = np.exp(-np.abs(odds))
    return np.where(odds > 0, 1, small) / (1 + small)


def _in_chunks(function: Callable[[Floats], Floats], x: ArrayLike) -> Floats:
    values = np.asarray(x, dtype=float)
    flat = values.ravel()
    result = np.empty(flat.size)
    for start in range(0, flat.size, _CHUNK):
        result[start : start + _CHUNK] = function(flat[start : start + _CHUNK])
    return result.reshape(values.shape)[()]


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
