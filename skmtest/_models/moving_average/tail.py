"""The tail of the innovations, found by matching residuals to those of simulated series.

Residuals are not the innovations: the weights are inexact, and p-values bend the scale. A
simulated series that goes through the same steps has the same distortions, so they cancel.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft, interpolate, special

from skmtest._laws.table import Floats
from skmtest._models.moving_average.innovations import Innovations, Shape, places_of
from skmtest._models.moving_average.screening import bridged

# These tails are simulated; those between them are interpolated.
_PARETO = np.array([0, 0.06, 0.12, 0.2, 0.28, 0.38, 0.52, 0.72, 1.0])
_STRETCHED = np.array([0, 0.25, 0.55, 1.0, 1.6, 2.4])
SHAPES = [
    Shape(),
    *(Shape(True, round(float(weight), 2)) for weight in np.arange(0.01, 1.001, 0.01)),
    *(Shape(False, round(float(weight), 2)) for weight in np.arange(0.05, 2.401, 0.05)),
]
_WEIGHTS = np.array([shape.weight for shape in SHAPES])
IS_PARETO = np.array([shape.pareto for shape in SHAPES])
_IS_STRETCHED = ~IS_PARETO & (_WEIGHTS > 0)
# Normal, Pareto and exponential-power tails share the prior, and very heavy ones are rare.
_PRIOR = np.where(IS_PARETO, np.exp(-_WEIGHTS / 0.4), np.exp(-_WEIGHTS))
_PRIOR[IS_PARETO] *= 0.4 / _PRIOR[IS_PARETO].sum()
_PRIOR[_IS_STRETCHED] *= 0.2 / _PRIOR[_IS_STRETCHED].sum()
_PRIOR[0] = 0.4

# Normal innovations are ruled out below this chance, by a Pareto tail with 1 / rho above this;
# a lighter one acts as the normal does at every level in use.
_RULED_OUT, _SLIGHT = 0.1, 0.04

# Tail chances at which residual quantiles are compared, each about 0.4 of the one before.
_CHANCES = np.array([0.5, 0.3, 0.15, 0.06, 0.025, 0.01, 0.004, 0.0015, 6e-4, 2.5e-4, 1e-4, 4e-5])
# The furthest quantile leaves this many residuals beyond it, so that a stray effect cannot count.
_BEYOND = 4
# No family fits real innovations exactly: spacings are trusted to this relative error at best.
_MISFIT = 0.04
# Scores at which a simulated series still has enough tests for a steady quantile.
_KNOTS = np.linspace(-3.5, 3.5, 15)
# Frequencies with less than this share of the median power hold mostly error, and are damped.
_DAMPING = 0.03


def inverse_filter(theta: Floats, length: int) -> Floats:
    """The spectrum of a stable filter that takes a series back to its innovations."""
    spectrum = fft.rfft(theta, length)
    power = np.abs(spectrum) ** 2
    return spectrum / (power + _DAMPING * np.median(power) + 1e-4 * power.mean())


def residuals_of(
    series: Floats, theta: Floats, inverse: Callable[[Floats, int], Floats] = inverse_filter
) -> Floats:
    """Estimate the innovation that weighs most in each test; NaN stays NaN."""
    filled = bridged(series)
    # Ramps down to zero keep the two ends from acting as jumps.
    pad = 4 * theta.size
    filled = np.pad(filled, pad, mode="linear_ramp")
    length = fft.next_fast_len(filled.size + 2 * theta.size, real=True)
    residuals = fft.irfft(fft.rfft(filled, length) * inverse(theta, length), length)
    residuals = residuals[pad + np.argmax(np.abs(theta)) :][: series.size]
    return np.where(np.isnan(series), np.nan, residuals)


class Simulator:
    """Circular series with given weights, all from one stratified sample of normal scores."""

    def __init__(self, n_tests: int, rng: np.random.Generator) -> None:
        # Three times the data makes the noise small; past 2 ** 17 the data's own is small too.
        self.length = int(np.clip(2 ** np.ceil(np.log2(3 * n_tests)), 2**14, 2**17))
        scores = special.ndtri((np.arange(self.length) + 0.5) / self.length)
        self._places = places_of(rng.permutation(scores))

    def series(self, theta: Floats, law: Innovations) -> Floats:
        """One series of (3.2)."""
        # Single precision halves the cost of the transforms and of the sorts that follow.
        innovations, weights = law.quantiles.astype(np.float32), theta.astype(np.float32)
        spectrum = fft.rfft(innovations[self._places]) * fft.rfft(weights, self.length).conj()
        return fft.irfft(spectrum, self.length)

    def scores(self, theta: Floats, law: Innovations, folded: bool) -> Floats:
        """Normal scores of the series' p-values, by a smooth map: ranks would distort its peaks."""
        series = np.abs(self.series(theta, law)) if folded else self.series(theta, law)
        places = (special.ndtr(_KNOTS) * self.length).astype(int)
        ordered = np.sort(series)
        centre, spread = ordered[self.length // 2], np.ptp(ordered[places[[6, 8]]])
        bent = np.arcsinh((ordered[places] - centre) / spread)
        beyond = bent[[0, -1]] + 10 * (bent[[0, -1]] - bent[[2, -3]])
        scores = _KNOTS[[0, -1]] + 10 * (_KNOTS[[0, -1]] - _KNOTS[[2, -3]])
        return np.interp(
            np.arcsinh((series - centre) / spread),
            np.r_[beyond[0], bent, beyond[1]],
            np.r_[scores[0], _KNOTS, scores[1]],
        )


@dataclass(frozen=True, eq=False)
class TailFit:
    """For the upper and the lower side, the log-likelihood and the scale of each of `SHAPES`."""

    likelihoods: Floats  # (2, shapes)
    scales: Floats  # (2, shapes)
    allowed: Floats  # 1 for the shapes that the user allows

    def posterior(self, side: int = 0) -> Floats:
        """Chances of `SHAPES` for one side; the sides are pooled as far as they agree."""
        prior = _PRIOR * self.allowed / (_PRIOR @ self.allowed)
        own, other = np.exp(self.likelihoods - self.likelihoods.max(axis=1)[:, None])[
            [side, 1 - side]
        ]
        chances = prior * own * (3 * other + prior @ other) + 1e-300 * prior  # 3 to 1 for symmetry
        return chances / chances.sum()

    def lighter_than(self, weight: float) -> TailFit:
        """The fit with Pareto tails from 1 / rho = `weight` on all but excluded."""
        excess = np.where(IS_PARETO, np.maximum(_WEIGHTS - weight, 0), 0)
        return replace(self, likelihoods=self.likelihoods - 1000 * excess)

    def best(self, side: int = 0) -> Shape:
        """The middle of the posterior, within the more probable family."""
        chances = self.posterior(side)
        family = (
            IS_PARETO if chances[IS_PARETO].sum() > chances[_IS_STRETCHED].sum() else ~IS_PARETO
        )
        return _quantile(chances * (family | (_WEIGHTS == 0)), 0.5)

    def named(self) -> Shape:
        """The tail to report: the best one, or normal unless that is clearly ruled out."""
        best = self.best()
        doubtful = self.posterior()[0] > _RULED_OUT or (best.pareto and best.weight <= _SLIGHT)
        return Shape() if doubtful and self.allowed[0] else best

    def representatives(
        self, side: int = 0, cuts: tuple[float, ...] = (0, 1), pareto: float = 0.0
    ) -> list[tuple[Shape, float]]:
        """Shapes that stand for the posterior, with their chances: each family, cut in slices.

        The share `pareto` of the stretched tails' chance goes to the best Pareto tails.
        """
        chances = self.posterior(side)
        if chances @ IS_PARETO:
            moved = pareto * chances * _IS_STRETCHED
            chances = chances - moved + chances * IS_PARETO / (chances @ IS_PARETO) * moved.sum()
        found: dict[Shape, float] = {}
        for family in (_WEIGHTS == 0, IS_PARETO, _IS_STRETCHED):
            for low, high in pairwise(cuts if chances @ family else ()):
                shape = _quantile(chances * family, (low + high) / 2)
                found[shape] = found.get(shape, 0) + (high - low) * (chances @ family)
        return list(found.items())

    def law(self, upper: Shape) -> Innovations:
        """Innovations with this upper tail, and the lower half that the data show."""
        lower = self.best(1)
        if self.posterior(1)[SHAPES.index(upper)] > 0.1 * self.posterior(1)[SHAPES.index(lower)]:
            lower = upper
        ratio = self.scales[1, SHAPES.index(lower)] / self.scales[0, SHAPES.index(upper)]
        if abs(np.log(ratio)) < 0.1:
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


def _quantile(chances: Floats, part: float) -> Shape:
    total = np.cumsum(chances)
    return SHAPES[int(np.searchsorted(total, part * total[-1]))]


def fit_tail(
    series: Floats,
    theta: Floats,
    simulator: Simulator,
    *,
    scale: Floats | None = None,
    folded: Floats | None = None,
    kind: str = "auto",
    worth: float = 1.0,
    rarest: float = 0.0,
    rough: bool = False,
) -> TailFit:
    """Compare the spacings of residual quantiles, which are nearly independent gamma variables.

    Where `series` is a function of p-values, `scale` holds that function at `SCORES`, and the
    simulated series go through it too. For a series of absolute values, `folded` holds weights
    fitted to those, which give its residuals. `worth` is the number of independent residuals that
    one residual is worth, and no quantile rarer than `rarest` is used. A `rough` fit simulates
    fewer tails.
    """
    apparent = theta if folded is None else folded
    residuals = residuals_of(series, apparent)
    residuals = np.sort(residuals[~np.isnan(residuals)])
    chances = _CHANCES[: max(3, np.sum(max(rarest, _BEYOND / residuals.size) <= _CHANCES))]
    observed = _spacings(residuals, chances)
    inverse = inverse_filter(apparent, simulator.length).astype(np.complex64)

    def simulate(shape: Shape) -> Floats:
        if scale is None:
            trial = simulator.series(theta, shape.innovations)
        else:
            trial = scale[places_of(simulator.scores(theta, shape.innovations, folded is not None))]
        spacings = _spacings(
            np.sort(fft.irfft(fft.rfft(trial.astype(np.float32)) * inverse)), chances
        )
        return np.log(np.tile(spacings.mean(axis=0), (2, 1)) if folded is None else spacings)

    expected = np.empty((len(SHAPES), *observed.shape))
    normal = simulate(Shape())
    for pareto, knots in [(True, _PARETO), (False, _STRETCHED)]:
        knots = np.r_[knots[:-1:3], knots[-1]] if rough else knots
        curves = [normal, *(simulate(Shape(pareto, weight)) for weight in knots[1:])]
        family = pareto == IS_PARETO
        expected[family] = interpolate.PchipInterpolator(knots, curves)(_WEIGHTS[family])

    counts = -np.diff(chances) * residuals.size * worth
    counts = 1 / (1 / counts + 0.5 / (-np.diff(chances) * simulator.length) + _MISFIT**2)
    ratios = observed / np.exp(expected)
    scales = ratios @ counts / counts.sum()
    likelihoods = np.log(ratios / scales[..., None]) @ counts
    allowed = np.array([kind in ("auto", shape.kind) for shape in SHAPES], dtype=float)
    if folded is not None:  # both sides of the residuals then speak of one tail
        likelihoods = np.tile(likelihoods.mean(axis=1, keepdims=True) * 0.75, 2)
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
