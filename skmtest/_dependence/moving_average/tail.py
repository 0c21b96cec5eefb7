"""The tail of the innovations, found by matching residuals to those of simulated series.

Residuals are not the innovations: the weights are inexact, and p-values bend the scale. A
simulated series that goes through the same steps has the same distortions, so they cancel.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, interpolate

from skmtest._dependence.process.filters import inverse_filter, residuals_of
from skmtest._dependence.process.innovations import Innovations, TailShape, score_indices
from skmtest._dependence.process.series import ReferenceSeries
from skmtest._types import Floats

# These tails are simulated; those between them are interpolated.
_PARETO = np.array([0, 0.06, 0.12, 0.2, 0.28, 0.38, 0.52, 0.72, 1.0])
_STRETCHED = np.array([0, 0.25, 0.55, 1.0, 1.6, 2.4])
SHAPES = [
    TailShape(),
    *(TailShape(True, round(float(weight), 2)) for weight in np.arange(0.01, 1.001, 0.01)),
    *(TailShape(False, round(float(weight), 2)) for weight in np.arange(0.05, 2.401, 0.05)),
]
_WEIGHTS = np.array([shape.weight for shape in SHAPES])
_IS_PARETO = np.array([shape.pareto for shape in SHAPES])
_IS_STRETCHED = ~_IS_PARETO & (_WEIGHTS > 0)
# Normal, Pareto and exponential-power tails have these prior chances. Within a family the chance
# falls by e from the normal to t(2.5), and to gamma = 2 / 3: very heavy tails are rare.
_NORMAL_CHANCE, _PARETO_CHANCE, _STRETCHED_CHANCE, _PARETO_DECAY = 0.4, 0.4, 0.2, 0.4
_PRIOR = np.where(_IS_PARETO, np.exp(-_WEIGHTS / _PARETO_DECAY), np.exp(-_WEIGHTS))
_PRIOR[_IS_PARETO] *= _PARETO_CHANCE / _PRIOR[_IS_PARETO].sum()
_PRIOR[_IS_STRETCHED] *= _STRETCHED_CHANCE / _PRIOR[_IS_STRETCHED].sum()
_PRIOR[0] = _NORMAL_CHANCE
# Prior odds that both sides have one tail, since most statistics are symmetric.
SYMMETRY_ODDS = 3
# The lower side shares the upper one's shape where that is this share as likely as its own best,
# and its scale where they differ by less than this on the log scale, about their standard error.
_SAME_SHAPE, _SAME_SCALE = 0.1, 0.1

# Normal innovations are ruled out below this chance, by a Pareto tail with 1 / rho above this;
# a lighter one acts as the normal does at every level in use.
_RULED_OUT, _SLIGHT = 0.1, 0.04

# Tail chances at which residual quantiles are compared, each about 0.4 of the one before.
_CHANCES = np.array([0.5, 0.3, 0.15, 0.06, 0.025, 0.01, 0.004, 0.0015, 6e-4, 2.5e-4, 1e-4, 4e-5])
# The furthest quantile leaves this many residuals beyond it, so that a stray effect cannot count.
_BEYOND = 4
# No family fits real innovations exactly: spacings are trusted to this relative error at best.
_MISFIT = 0.04
# A jump in an absolute value shows on both sides, so together they are worth this much of one.
_FOLDED_WORTH = 0.75


@dataclass(frozen=True, eq=False)
class TailFit:
    """For the upper and the lower side, the log-likelihood and the scale of each of `SHAPES`."""

    likelihoods: Floats  # (2, shapes)
    scales: Floats  # (2, shapes)
    allowed: Floats  # 1 for the shapes that the user allows

    def posterior(self, side: int = 0) -> Floats:
        """Chances of `SHAPES` for one side; the sides are pooled as far as they agree.

        With L the likelihood of this side and L' of the other, they are in proportion to prior * L
        * (`SYMMETRY_ODDS` * L' + the prior mean of L').
        """
        prior = _PRIOR * self.allowed / (_PRIOR @ self.allowed)
        own, other = np.exp(self.likelihoods - self.likelihoods.max(axis=1)[:, None])[
            [side, 1 - side]
        ]
        chances = prior * own * (SYMMETRY_ODDS * other + prior @ other) + 1e-300 * prior
        return chances / chances.sum()

    def best(self, side: int = 0) -> TailShape:
        """The middle of the posterior, within the more probable family."""
        chances = self.posterior(side)
        family = (
            _IS_PARETO if chances[_IS_PARETO].sum() > chances[_IS_STRETCHED].sum() else ~_IS_PARETO
        )
        return _quantile(chances * (family | (_WEIGHTS == 0)), 0.5)

    def named(self) -> TailShape:
        """The tail to report: the best one, or normal unless that is clearly ruled out."""
        best = self.best()
        doubtful = self.posterior()[0] > _RULED_OUT or (best.pareto and best.weight <= _SLIGHT)
        return TailShape() if doubtful and self.allowed[0] else best

    def representatives(
        self, side: int = 0, cuts: tuple[float, ...] = (0, 1), pareto: float = 0.0
    ) -> list[tuple[TailShape, float]]:
        """Shapes that stand for the posterior, with their chances: each family, cut in slices.

        The share `pareto` of the stretched tails' chance goes to the best Pareto tails.
        """
        chances = self.posterior(side)
        if chances @ _IS_PARETO:
            moved = pareto * chances * _IS_STRETCHED
            chances = chances - moved + chances * _IS_PARETO / (chances @ _IS_PARETO) * moved.sum()
        found: dict[TailShape, float] = {}
        for family in (_WEIGHTS == 0, _IS_PARETO, _IS_STRETCHED):
            for low, high in pairwise(cuts if chances @ family else ()):
                shape = _quantile(chances * family, (low + high) / 2)
                found[shape] = found.get(shape, 0) + (high - low) * (chances @ family)
        return list(found.items())

    def innovations(self, upper: TailShape) -> Innovations:
        """Innovations with this upper tail, and the lower half that the data show."""
        lower = self.best(1)
        chances = self.posterior(1)
        if chances[SHAPES.index(upper)] > _SAME_SHAPE * chances[SHAPES.index(lower)]:
            lower = upper
        ratio = self.scales[1, SHAPES.index(lower)] / self.scales[0, SHAPES.index(upper)]
        if abs(np.log(ratio)) < _SAME_SCALE:
            ratio = 1
        return Innovations.spliced(lower.innovations, upper.innovations, ratio)

    def tail_index_interval(self) -> tuple[float, float]:
        """A 95% interval for rho, were the tail Pareto; it ends at infinity if normal fits."""
        chances = self.posterior() * ~_IS_STRETCHED
        if not chances.any():
            return np.inf, np.inf
        # Half a step of the grid is added on each side.
        lightest, heaviest = (_quantile(chances, part).weight for part in (0.025, 0.975))
        return 1 / (heaviest + 0.005), 1 / (lightest - 0.005) if lightest else np.inf


def _quantile(chances: Floats, part: float) -> TailShape:
    """The shape at which the running sum of `chances` reaches this part of their total."""
    total = np.cumsum(chances)
    return SHAPES[int(np.searchsorted(total, part * total[-1]))]


def fit_tail(
    series: Floats,
    theta: Floats,
    reference: ReferenceSeries,
    *,
    scale: Floats | None = None,
    folded: Floats | None = None,
    kind: str = "auto",
    effective_share: float = 1.0,
    rarest: float = 0.0,
    rough: bool = False,
) -> TailFit:
    """Compare the spacings of residual quantiles, which are nearly independent gamma variables.

    Where `series` is a function of p-values, `scale` holds that function at `SCORES`, and the
    simulated series go through it too. For a series of absolute values, `folded` holds weights
    fitted to those, which give its residuals. One residual is worth `effective_share` independent
    ones, and no quantile rarer than `rarest` is used. A `rough` fit simulates fewer tails.

    With r_j the observed spacing over the simulated one, and n_j the residuals within it, a shape
    has the scale s = sum n_j r_j / sum n_j and the log-likelihood sum n_j log(r_j / s).
    """
    apparent = theta if folded is None else folded
    residuals = residuals_of(series, apparent)
    residuals = np.sort(residuals[~np.isnan(residuals)])
    chances = _CHANCES[: max(3, np.sum(max(rarest, _BEYOND / residuals.size) <= _CHANCES))]
    observed = _spacings(residuals, chances)
    inverse = inverse_filter(apparent, reference.length).astype(np.complex64)

    def simulate(shape: TailShape) -> Floats:
        """The log spacings of the residuals of a series with this tail."""
        if scale is None:
            trial = reference.series(theta, shape.innovations)
        else:
            trial = scale[
                score_indices(reference.scores(theta, shape.innovations, folded is not None))
            ]
        spacings = _spacings(
            np.sort(fft.irfft(fft.rfft(trial.astype(np.float32)) * inverse)), chances
        )
        return np.log(np.tile(spacings.mean(axis=0), (2, 1)) if folded is None else spacings)

    expected = np.empty((len(SHAPES), *observed.shape))
    normal = simulate(TailShape())
    for pareto, knots in [(True, _PARETO), (False, _STRETCHED)]:
        knots = np.r_[knots[:-1:3], knots[-1]] if rough else knots
        curves = [normal, *(simulate(TailShape(pareto, weight)) for weight in knots[1:])]
        family = pareto == _IS_PARETO
        expected[family] = interpolate.PchipInterpolator(knots, curves)(_WEIGHTS[family])

    counts = -np.diff(chances) * residuals.size * effective_share
    counts = 1 / (1 / counts + 0.5 / (-np.diff(chances) * reference.length) + _MISFIT**2)
    ratios = observed / np.exp(expected)
    scales = ratios @ counts / counts.sum()
    likelihoods = np.log(ratios / scales[..., None]) @ counts
    allowed = np.array([kind in ("auto", shape.kind) for shape in SHAPES], dtype=float)
    if folded is not None:  # both sides of the residuals then speak of one tail
        likelihoods = np.tile(likelihoods.mean(axis=1, keepdims=True) * _FOLDED_WORTH, 2)
        scales = np.ones_like(scales)
    likelihoods = np.where(allowed[:, None] > 0, likelihoods, -np.inf)
    return TailFit(likelihoods.T, scales.T, allowed)


def _spacings(ordered: Floats, chances: Floats) -> Floats:
    """Distances between successive quantiles, outward on the upper and on the lower side."""
    places = np.array([1 - chances, chances]) * ordered.size - 0.5
    below = places.astype(int)
    quantiles = ordered[below] + (places - below) * (ordered[below + 1] - ordered[below])
    spacings = np.abs(np.diff(quantiles))
    return np.maximum(spacings, 1e-9 * spacings.max() + 1e-300)
