"""The limit theorems of Clarke and Hall (2009), as functions.

They hold as the number of tests grows and the level falls to zero. Use them to reason and to
check; thresholds for real data come from the law at the level in use, as in `ClusterAwareFWER`.
Throughout, `beta` is the expected number of false rejections: ``n_tests * level``, or
``-log(1 - alpha)`` at Šidák's threshold, as in (2.2).
"""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.stats import qmc

from skmtest._core.options import validate_count
from skmtest._laws.counts import all_ranks_pass, compound_tail
from skmtest._laws.limits import LimitLaw, limit_law
from skmtest._laws.table import ClusterSizeLaw
from skmtest._types import Floats

__all__ = ["count_tail", "gaussian_neighbour_law", "limit_law", "top_ranks_probability"]

# 16 batches of 8,192 Sobol points put Theorem 3.6 within about 0.001.
_BATCHES, _BATCH_SIZE = 16, 2**13


def count_tail(k: ArrayLike, beta: float, law: ClusterSizeLaw | None = None) -> Any:
    """Return the limit of P(N >= k), the chance of `k` or more false rejections.

    Without clusters N is Poisson: (2.4) and Theorem 3.2. With them it is a sum of a Poisson
    number of cluster sizes, whose mean is ``beta / law.mean()``: (3.10).

    Parameters
    ----------
    k : int or array-like of int
        The numbers of false rejections.
    beta : float
        The expected number of false rejections.
    law : ClusterSizeLaw, default=None
        The law of cluster size, from `limit_law` or a model. None means no clusters.

    Returns
    -------
    float or ndarray
        The chances, in the shape of `k`.

    Examples
    --------
    >>> import numpy as np
    >>> beta = -np.log(1 - 0.05)
    >>> count_tail([1, 2], beta).round(4).tolist()
    [0.05, 0.0013]
    >>> count_tail([1, 2], beta, limit_law([1, 1, 1], "pareto", 3)).round(4).tolist()
    [0.017, 0.017]
    """
    counts = np.asarray(k)
    if counts.dtype.kind not in "iu" or (counts < 0).any():
        raise ValueError(f"k must be a whole number of at least 0, or an array of them; got {k!r}.")
    _check_limit(beta, law)
    positive = np.maximum(counts, 1)
    if law is None or law.probabilities.size == 1:
        tail = special.gammainc(positive, beta)
    else:
        largest = int(positive.max(initial=1))
        tail = compound_tail(beta / law.mean(), law.probabilities, largest)[0, positive - 1]
    return np.where(counts == 0, 1.0, tail)[()]


def top_ranks_probability(k: int, beta: float, law: ClusterSizeLaw | None = None) -> float:
    """Return the limiting chance that the `k` best null tests all pass their critical values.

    The critical values are those of Benjamini and Hochberg, ``i * beta / n_tests`` for rank i.
    Without clusters this is (2.7). With them it replaces (3.11), which takes the counts between
    successive critical values to be independent. That is so for equal weights only: otherwise the
    members of one cluster fall at different levels, and (3.11) can be far too small.

    Parameters
    ----------
    k : int
        The number of ranks. The answer is exact; with unequal weights its cost can double with
        each rank, and a `k` above about 25 may be refused.
    beta : float
        The expected number of false rejections at the first critical value.
    law : ClusterSizeLaw, default=None
        From `limit_law`; None means no clusters. Any other law is read as that of a Pareto
        moving average with positive weights, tested on one side.

    Returns
    -------
    float
        The chance.

    Examples
    --------
    >>> round(top_ranks_probability(3, 0.5), 3)
    0.126
    >>> round(top_ranks_probability(3, 0.5, limit_law([1, 0.8, 0.6, 0.4], "pareto", 2)), 3)
    0.207
    """
    validate_count("k", k, 1)
    _check_limit(beta, law)
    if law is None:
        reaches = [np.ones(1)]
    elif isinstance(law, LimitLaw):
        reaches = law.reaches
    else:
        reaches = [np.cumsum(law.probabilities[::-1])[::-1] / law.mean()]
    return all_ranks_pass(int(k), float(beta), reaches)


def gaussian_neighbour_law(c: ArrayLike, d: float, radius: int) -> Floats:
    """Return the law of the number of neighbours that exceed along with a test: Theorem 3.6.

    The process is Gaussian with correlation ``1 - c[j - 1] * delta`` at lag j, and the threshold
    t rises as delta falls, with ``sqrt(delta) * t -> d``. The law is conditional on an
    exceedance, so unlike `limit_law` it is biased toward large clusters.

    Parameters
    ----------
    c : array-like of shape (2 * radius,) or longer
        The rates at which correlation is lost at lags 1, 2, ...: j for an autoregression of
        order 1, ``j ** 2`` for a smooth process. Two neighbours can be ``2 * radius`` apart.
    d : float
        From 0, where all neighbours exceed, to inf, where none does.
    radius : int
        The number of neighbours counted on each side.

    Returns
    -------
    ndarray of shape (2 * radius + 1,)
        The chances that 0, 1, ... neighbours exceed, by quasi-Monte Carlo to about 0.001.

    Examples
    --------
    >>> gaussian_neighbour_law([1, 2], d=1, radius=1).round(2).tolist()
    [0.31, 0.41, 0.27]
    """
    validate_count("radius", radius, 1)
    if not (isinstance(d, Real) and float(d) >= 0):
        raise ValueError(f"d must be a number from 0 to inf; got {d!r}.")
    losses, factor = _neighbour_steps(c, radius)
    if d == 0 or np.isinf(d):
        certain = 2 * radius if d == 0 else np.count_nonzero(losses == 0)
        return (np.arange(2 * radius + 1) == certain).astype(float)

    # Neighbour i exceeds where the standard exponential overshoot passes d * (d * c_i - Z_i), so
    # given Z, the chance that k or more do is known.
    points = qmc.Sobol(2 * radius, seed=0)
    at_least = np.zeros(2 * radius)
    for _ in range(_BATCHES):
        steps = special.ndtri(points.random(_BATCH_SIZE).clip(1e-12)) @ factor.T
        needed = np.sort(d * (d * losses - steps), axis=1)
        at_least += np.exp(-np.maximum(needed, 0)).mean(axis=0)
    at_least = np.r_[1, at_least / _BATCHES, 0]
    return at_least[:-1] - at_least[1:]


def _neighbour_steps(c: ArrayLike, radius: int) -> tuple[Floats, Floats]:
    """c at each neighbour, and a square root of cov(Z_i, Z_j) = c_|i| + c_|j| - c_|i - j|."""
    rates = np.asarray(c, dtype=float)
    if rates.ndim != 1 or rates.size < 2 * radius or not np.isfinite(rates).all():
        raise ValueError(
            f"c must hold a finite number for each lag from 1 to 2 * radius = {2 * radius}, such "
            f"as numpy.arange(1, {2 * radius + 1}) for an autoregression; got {c!r}."
        )
    rates, lags = np.r_[0, rates], np.r_[-radius:0, 1 : radius + 1]
    losses = rates[np.abs(lags)]
    variances, axes = np.linalg.eigh(losses[:, None] + losses - rates[np.abs(lags[:, None] - lags)])
    if variances[0] < -1e-9 * variances[-1]:
        raise ValueError(
            "No process has the correlations 1 - c * delta: the covariance that c implies is not "
            "positive semi-definite. c_j = j ** a is valid for 0 < a <= 2."
        )
    return losses, (axes * np.sqrt(variances.clip(0)))[:, ::-1]


def _check_limit(beta: float, law: ClusterSizeLaw | None) -> None:
    if not (isinstance(beta, Real) and 0 <= float(beta) < np.inf):
        raise ValueError(
            "beta is the expected number of false rejections, so it must be a finite number of at "
            f"least 0; got {beta!r}."
        )
    if law is not None and not isinstance(law, ClusterSizeLaw):
        raise ValueError(
            f"law must be None or a ClusterSizeLaw, such as limit_law returns; got {law!r}."
        )
