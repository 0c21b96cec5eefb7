"""Simulated families of dependent tests, with their p-values and the truth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skmtest._core.options import ALTERNATIVES, generator, validate_choice, validate_count
from skmtest._laws.limits import check_theta
from skmtest._laws.marginal import Distribution, MovingAverageMarginal, check_innovations
from skmtest._types import Flags, Floats

__all__ = ["SimulatedTests", "make_moving_average", "make_t_statistics"]


@dataclass(frozen=True, eq=False)
class SimulatedTests:
    """Tests whose truth is known. The three arrays have one shape, with a family in each row.

    Attributes
    ----------
    statistics : ndarray of shape (n_tests,) or (n_families, n_tests)
        The test statistics, in their natural order.
    pvalues : ndarray
        Their p-values.
    truth : ndarray of bool
        True where the null hypothesis is false, so that a rejection is right.

    Examples
    --------
    >>> from scipy import stats
    >>> make_moving_average(3, [1], stats.norm(), effects=[0, 4, 0]).truth.tolist()
    [False, True, False]
    """

    statistics: Floats
    pvalues: Floats
    truth: Flags


def make_moving_average(
    n_tests: int,
    theta: ArrayLike,
    innovations: Any,
    *,
    n_families: int | None = None,
    effects: ArrayLike | None = None,
    alternative: str = "two-sided",
    random_state: Any = None,
) -> SimulatedTests:
    """Simulate ``X[i] = effects[i] + sum(theta[k] * eps[i + k])``: equation (3.2), model 1.

    P-values come from the law of X itself, not from a normal approximation. They are exact for
    normal and discrete innovations. For others that law is found by quadrature, to about four
    digits down to p = 1e-20 and two down to 1e-100 (two throughout where the density has deep
    troughs or gaps). The quadrature's cost grows with the number of distinct weights, not with
    `n_tests`.

    Parameters
    ----------
    n_tests : int
        The number of tests in a family.
    theta : array-like of shape (n_weights,)
        The weights, of any sign. They are used as given, without rescaling.
    innovations : frozen SciPy distribution
        The law of eps, such as ``scipy.stats.t(3)``. It may be skewed, bounded or off centre.
    n_families : int, default=None
        The number of independent families. None gives one, as a vector.
    effects : array-like of shape (n_tests,) or (n_families, n_tests), default=None
        Added to the statistics; 0 where the null hypothesis holds. An effect against the
        direction of a one-sided test leaves its null hypothesis true.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        Which statistics count as extreme. A two-sided p-value is twice the smaller tail.
    random_state : int, Generator or None, default=None
        Seeds the draw.

    Returns
    -------
    SimulatedTests
        The `statistics`, their `pvalues` and the `truth`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> effects = np.zeros(10_000)
    >>> effects[500:510] = 1000
    >>> scan = make_moving_average(10_000, [1, 1, 1], stats.t(3), effects=effects, random_state=0)
    >>> int(scan.truth.sum()), bool(scan.pvalues[scan.truth].max() < 1e-8)
    (10, True)
    """
    shifts, truth = _read_design(n_tests, n_families, effects, alternative)
    law = MovingAverageMarginal(theta, innovations)
    statistics = _draw(law.theta, innovations, truth.shape, generator(random_state))
    statistics += shifts
    return SimulatedTests(statistics, law.pvalues(statistics, alternative), truth)


def make_t_statistics(
    n_tests: int,
    theta: ArrayLike,
    innovations: Any,
    *,
    n_samples: int = 10,
    n_families: int | None = None,
    effects: ArrayLike | None = None,
    alternative: str = "two-sided",
    random_state: Any = None,
) -> SimulatedTests:
    """Simulate one-sample t-statistics of moving-average rows: (3.4) and (3.12), model 2.

    The p-values are Student's, with ``n_samples - 1`` degrees of freedom, as an analyst would
    report them. **They are exact for normal innovations only**; for others the statistic's law
    has no closed form. Small p-values are then too large under symmetric heavy tails, and too
    small under bounded innovations or on the short side of skewed ones, where every correction
    inherits the excess of errors. `make_moving_average` has exact p-values for all of these.

    Parameters
    ----------
    n_tests, theta, n_families, alternative, random_state
        As in `make_moving_average`.
    innovations : frozen SciPy distribution
        The law of eps. It is centred on its mean, or on its median if it has no mean.
    n_samples : int, default=10
        The number of independent rows behind each statistic. The variance is divided by
        ``n_samples - 1``, so the statistic is a constant multiple of (3.12).
    effects : array-like of shape (n_tests,) or (n_families, n_tests), default=None
        The mean of each test's samples; 0 where the null hypothesis holds.

    Returns
    -------
    SimulatedTests
        The `statistics`, their `pvalues` and the `truth`. Where discrete innovations make all of
        a test's samples equal, its statistic and p-value are NaN.

    Examples
    --------
    >>> from scipy import stats
    >>> scan = make_t_statistics(1000, [1, 1, 1], stats.norm(), n_families=50, random_state=0)
    >>> scan.pvalues.shape, round(float((scan.pvalues < 0.05).mean()), 2)
    ((50, 1000), 0.05)
    """
    shifts, truth = _read_design(n_tests, n_families, effects, alternative)
    validate_count("n_samples", n_samples, 2)
    weights, median = check_theta(theta), check_innovations(innovations)[1]
    centre = float(innovations.mean())
    rng = generator(random_state)

    # Welford's updates hold one sample in memory at a time.
    mean, squares = np.zeros(truth.shape), np.zeros(truth.shape)
    for count in range(1, n_samples + 1):
        step = _draw(weights, innovations, truth.shape, rng) - mean
        mean += step / count
        squares += step**2 * (1 - 1 / count)
    mean += shifts - weights.sum() * (centre if np.isfinite(centre) else median)
    squares[squares == 0] = np.nan
    statistics = mean / np.sqrt(squares / (n_samples * (n_samples - 1)))

    if alternative == "two-sided":
        pvalues = 2 * special.stdtr(n_samples - 1, -np.abs(statistics))
    else:
        pvalues = special.stdtr(n_samples - 1, statistics if alternative == "less" else -statistics)
    return SimulatedTests(statistics, pvalues, truth)


def _draw(
    theta: Floats, innovations: Distribution, shape: tuple[int, ...], rng: np.random.Generator
) -> Floats:
    # Direct sums: an FFT would spread the rounding error of one huge innovation over all tests.
    size = (*shape[:-1], shape[-1] + theta.size - 1)
    noise = np.asarray(innovations.rvs(size=size, random_state=rng), dtype=float)
    return np.apply_along_axis(np.correlate, -1, noise, theta)


def _read_design(
    n_tests: int, n_families: int | None, effects: ArrayLike | None, alternative: str
) -> tuple[Floats, Flags]:
    """The effects and the truth, both in the shape of the result."""
    validate_count("n_tests", n_tests, 1)
    validate_choice("alternative", alternative, ALTERNATIVES)
    if n_families is not None:
        validate_count("n_families", n_families, 1)
    shape = (n_tests,) if n_families is None else (n_families, n_tests)
    shifts = np.zeros(n_tests) if effects is None else np.asarray(effects)
    if shifts.shape not in (shape, (n_tests,)):
        raise ValueError(
            f"effects must hold one number for each of the {n_tests} tests, 0 where there is no "
            f"effect, but its shape is {shifts.shape}. Start from numpy.zeros({n_tests})."
        )
    if shifts.dtype.kind not in "fiu" or not np.isfinite(shifts).all():
        raise ValueError("effects must be finite numbers: the size of each effect, or 0 for none.")
    shifts = np.broadcast_to(shifts.astype(float), shape)
    is_effect = {"two-sided": np.not_equal, "greater": np.greater, "less": np.less}[alternative]
    return shifts, is_effect(shifts, 0)
