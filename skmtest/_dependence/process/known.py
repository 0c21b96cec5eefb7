"""A moving average whose weights and innovations the user knows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmtest._dependence.process.clusters import (
    Clustering,
    GaussianExceedances,
    level_scores,
    linear_clustering,
)
from skmtest._dependence.process.correlation import MAX_ORDER
from skmtest._dependence.process.innovations import SCORES, Innovations, Shape
from skmtest._laws.limits import check_theta
from skmtest._laws.marginal import check_innovations
from skmtest._types import Floats

# Innovations to simulate for the law, and the fewest and most windows: an error of about 1%.
_CELLS, _DRAWS = 400_000, (500, 8000)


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
    shape: Shape
    upper_share: float  # of the innovations' two tails
    two_sided: bool
    clustering: Clustering

    @classmethod
    def of(cls, weights: Floats, innovations: Any, alternative: str) -> KnownProcess:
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


def _read_tail(innovations: Any, flipped: bool, both: bool) -> tuple[Shape, float]:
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


def _read_side(quantile: Any, median: float) -> tuple[Shape, float]:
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
            return Shape(False, -0.49), size
    if far > 1.8 * near:
        return Shape(True, 1 / float(f"{np.log(chances[1] / chances[2]) / far:.4g}")), size
    power = far / np.log(2)
    # Slowly varying factors bias the power by a few percent, which must not change the kind.
    for exact in (0.5, 1.0):
        power = exact if abs(power - exact) < 0.05 * exact else power
    return Shape(False, max(power, 0.01) - 0.5), size
