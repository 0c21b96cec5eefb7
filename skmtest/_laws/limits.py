"""The law of cluster size as the level goes to zero: Theorems 3.1 to 3.5."""

from __future__ import annotations

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skmtest._laws.table import ClusterSizeLaw
from skmtest._types import Floats

# Weights that agree to this share are tied: they differ by rounding alone.
_TIE = 1e-9


class LimitLaw(ClusterSizeLaw):
    """A limit law that also knows at which levels the members of one cluster exceed.

    Large positive and large negative innovations make different kinds of cluster. Those of a kind
    have Poisson marks u on (0, inf), and member q exceeds the level at which b exceedances are
    expected where u <= b * reach[q]. Each kind's reaches fall, and together they sum to 1.
    """

    reaches: list[Floats]

    def __init__(self, reaches: list[Floats]) -> None:
        rates = np.zeros(max(reach.size for reach in reaches))
        for reach in reaches:
            rates[: reach.size] -= np.diff(reach, append=0)
        super().__init__(rates / rates.sum())
        object.__setattr__(self, "reaches", reaches)


def limit_law(
    theta: ArrayLike,
    tail: str,
    tail_index: float = np.inf,
    upper_share: float = 0.5,
    alternative: str = "greater",
) -> ClusterSizeLaw:
    """Return the limit law of cluster size for the moving average (3.2).

    Light tails give no clusters (Theorems 3.1 to 3.3). Under heavier tails one large innovation
    carries several statistics over the level: as many as there are tied largest weights for a
    stretched exponential tail (Theorem 3.4), and q of them with a chance proportional to
    ``theta_(q) ** rho - theta_(q + 1) ** rho`` for a Pareto tail (Theorem 3.5). Negative weights
    do the same with the innovations' lower tail (section 3.3).

    Parameters
    ----------
    theta : array-like of shape (n_weights,)
        The weights, of any sign and scale.
    tail : {"light", "stretched", "pareto"}
        The heavier tail of the innovations: like ``exp(-x ** gamma)`` with gamma >= 1, the same
        with 0 < gamma < 1, or like ``x ** -rho``.
    tail_index : float, default=inf
        rho, which a Pareto tail needs. The other kinds ignore it.
    upper_share : float, default=0.5
        The limit of P(eps > x) / P(abs(eps) > x): 0.5 for symmetric innovations, 1 where only
        the upper tail is of this kind. A tail whose share is 0 is taken to be light.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        Which statistics count as extreme. A two-sided test spends half its level on each side.

    Returns
    -------
    ClusterSizeLaw
        The law per cluster. It describes vanishing levels only: thresholds set from it at real
        levels can have several times the intended error rate.

    Examples
    --------
    >>> law = limit_law([1, 0.8, 0.6, 0.4], "pareto", tail_index=2)
    >>> law.pmf([1, 2, 3, 4]).round(2).tolist(), round(law.mean(), 2)
    ([0.36, 0.28, 0.2, 0.16], 2.16)
    >>> limit_law([1, 0.5, 1], "stretched").mean()
    2.0
    """
    return LimitLaw(_reaches(theta, tail, tail_index, upper_share, alternative))


def _reaches(
    theta: ArrayLike, tail: str, tail_index: float, upper_share: float, alternative: str
) -> list[Floats]:
    """`LimitLaw.reaches`: in proportion to |theta_k| ** rho, or to 1 for each largest weight."""
    weights = check_theta(theta)
    _check_options(tail, tail_index, upper_share, alternative)
    if tail == "light":
        return [np.ones(1)]

    sides = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
    shares = np.array([[upper_share], [1 - upper_share]])
    members, singles = [], []
    for side in sides:
        # Row 0: how far a large positive innovation pushes each statistic; row 1: a negative one.
        pushes = np.maximum(side * np.array([weights, -weights]), 0) * (shares > 0)
        if not pushes.any():
            singles.append(np.array([1 / len(sides)]))
            continue
        pushes /= pushes.max()
        rates = shares * (pushes**tail_index if tail == "pareto" else pushes > 1 - _TIE)
        members.append(rates / rates.sum() / len(sides))
    if not members:
        return singles
    # A weight pushes its statistic to one side only, so the sides' members never coincide.
    return [np.sort(row[row > 0])[::-1] for row in np.sum(members, axis=0) if row.any()] + singles


def check_theta(theta: ArrayLike) -> Floats:
    """Return a copy of the weights as a vector of floats, which must satisfy (3.3)."""
    try:
        weights = np.array(theta)
    except ValueError:
        weights = np.array([])
    numbers = weights.dtype.kind in "fiub" and weights.ndim == 1
    if not numbers or not np.isfinite(weights).all() or not weights.any():
        raise ValueError(
            "theta must be a vector of finite weights that are not all zero, such as "
            f"[1, 0.8, 0.6]; got {theta!r}."
        )
    return weights.astype(float)


def _check_options(tail: str, tail_index: float, upper_share: float, alternative: str) -> None:
    if tail not in ("light", "stretched", "pareto"):
        raise ValueError(f"tail must be 'light', 'stretched' or 'pareto'; got {tail!r}.")
    if alternative not in ("two-sided", "greater", "less"):
        raise ValueError(
            f"alternative must be 'two-sided', 'greater' or 'less'; got {alternative!r}."
        )
    if tail == "pareto" and not (isinstance(tail_index, Real) and 0 < tail_index < np.inf):
        raise ValueError(
            "A Pareto tail needs a positive, finite tail_index, such as 3 for Student's t with 3 "
            f"degrees of freedom; got {tail_index!r}."
        )
    if not (isinstance(upper_share, Real) and 0 <= upper_share <= 1):
        raise ValueError(
            "upper_share must lie in [0, 1], such as 0.5 for symmetric innovations; got "
            f"{upper_share!r}."
        )
