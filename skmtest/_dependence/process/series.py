"""Whole series of a moving average: random ones, their likelihood, and fixed ones for reference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft, signal, special, stats

from skmtest._dependence.process.filters import (
    apply_weights,
    autoregression,
    interpolate_gaps,
    residuals_of,
    sample_correlations,
)
from skmtest._dependence.process.innovations import (
    SCORES,
    Innovations,
    marginal_curve,
    score_indices,
)
from skmtest._types import Floats, Places

# Enough draws for a marginal law whose tail chances are right to a few percent.
_MARGINAL_DRAWS = 12_000
# A long moving average gets fewer, so that their innovations number at most this (32 MB).
_MOST_VALUES = 4_000_000
# The spectrum is floored at this share of its mean, and the slope of a bounded law's quantiles at
# this value, so that the density stays finite.
_FLOOR = 1e-3

# A series this many times the data's length adds a sixth or less to the variance of a comparison.
_MULTIPLE = 6
# Shorter series have too few extremes to show a tail; longer ones cost more than they add.
_SHORTEST, _LONGEST = 2**14, 2**17
# The seed of `fixed_generator`: the first, and not chosen for its results.
FIXED_SEED = 0
# Scores at which a simulated series still has enough tests for a steady quantile.
_QUANTILE_SCORES = np.linspace(-3.5, 3.5, 15)


@dataclass(frozen=True, eq=False)
class Process:
    """Equation (3.2) with standardised innovations."""

    theta: Floats
    law: Innovations

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        """Rising values, as arcsinh(X / |theta|), and their normal scores."""
        n_draws = min(_MARGINAL_DRAWS, _MOST_VALUES // self.theta.size)
        values, scores = marginal_curve(self.theta, self.law, n_draws, np.random.default_rng(0))
        return np.arcsinh(values / np.linalg.norm(self.theta)), scores

    def draw(self, n_families: int, n_tests: int, rng: np.random.Generator) -> Floats:
        """Independent families, one in each row."""
        scores = rng.standard_normal((n_families, n_tests + self.theta.size - 1))
        return apply_weights(np.interp(scores, SCORES, self.law.quantiles), self.theta)

    def scores(self, values: Floats) -> Floats:
        """The normal scores of values of the process."""
        return np.interp(np.arcsinh(values / np.linalg.norm(self.theta)), *self._curve)

    def values(self, scores: Floats) -> Floats:
        """The inverse of `scores`."""
        return np.linalg.norm(self.theta) * np.sinh(np.interp(scores, *self._curve[::-1]))

    def log_density(self, values: Floats) -> float:
        """The mean log density per test of a series of values.

        It is mean(log f(residuals)) - mean(log |T|), for innovations with the density f and weights
        with the spectrum T.
        """
        residuals = residuals_of(values, self.theta, _undamped_inverse)
        residuals = residuals[~np.isnan(residuals)]
        quantiles = self.law.quantiles
        slopes = np.maximum(np.gradient(quantiles, SCORES), _FLOOR)
        inside = residuals.clip(quantiles[0], quantiles[-1])
        slope = np.interp(inside, quantiles, slopes)
        scores = self.law.score(inside) + (residuals - inside) / slope
        determinant = np.log(np.abs(_undamped_inverse(self.theta, 64 * self.theta.size + 1))).mean()
        return float(np.mean(stats.norm.logpdf(scores) - np.log(slope)) + determinant)

    def log_copula(self, scores: Floats) -> float:
        """The mean log density per test of one-sided p-values with these normal scores.

        It is `log_density` of the values with those scores, less the mean log marginal density.
        """
        scores = scores.clip(self._curve[1][0] + 0.1, self._curve[1][-1] - 0.1)
        known = scores[~np.isnan(scores)]
        slope = (self.values(known + 0.01) - self.values(known - 0.01)) / 0.02
        marginal = np.mean(stats.norm.logpdf(known) - np.log(slope))
        return self.log_density(self.values(scores)) - float(marginal)

    def folded_log_copula(self, scores: Floats) -> float:
        """The same for two-sided p-values, as a Gaussian process with their correlations."""
        trial = np.abs(self.scores(self.draw(1, 2**16, np.random.default_rng(0))[0]))
        trial = -special.ndtri(2 * special.ndtr(-trial).clip(1e-15, 0.5 - 1e-15))
        whitener = autoregression(sample_correlations(trial, 2 * self.theta.size), trial.size)
        spread = signal.lfilter(whitener, [1], trial).std()
        residuals = signal.lfilter(whitener, [1], interpolate_gaps(scores))
        return float(
            np.nanmean(stats.norm.logpdf(residuals, 0, spread) - stats.norm.logpdf(scores))
        )


def _undamped_inverse(theta: Floats, length: int) -> Floats:
    """An inverse filter that passes every frequency, as a density requires."""
    spectrum = fft.rfft(theta, length)
    power = np.abs(spectrum) ** 2
    return np.exp(1j * np.angle(spectrum)) / np.sqrt(np.maximum(power, _FLOOR * power.mean()))


def fixed_generator() -> np.random.Generator:
    """Random numbers for the steps that choose between models.

    A choice magnifies noise. With one fixed sample, as with the nodes of a quadrature, it depends
    on the data alone, and that sample's error is part of the error rates that are measured.
    """
    return np.random.default_rng(FIXED_SEED)


@cache
def _stratified_indices(length: int, seed: int) -> Places:
    """Indices into `SCORES` of the normal quantiles at (i + 1/2) / length, in random order."""
    scores = special.ndtri((np.arange(length) + 0.5) / length)
    return score_indices(np.random.default_rng(seed).permutation(scores))


class ReferenceSeries:
    """Circular series with given weights, all from one stratified sample of normal scores."""

    def __init__(self, n_tests: int) -> None:
        self.length = int(np.clip(2 ** np.ceil(np.log2(_MULTIPLE * n_tests)), _SHORTEST, _LONGEST))

    def series(self, theta: Floats, innovations: Innovations) -> Floats:
        """One series of (3.2)."""
        # Single precision halves the cost of the transforms and of the sorts that follow.
        noise = innovations.quantiles.astype(np.float32)[
            _stratified_indices(self.length, FIXED_SEED)
        ]
        if theta.size == 1:
            return theta[0] * noise
        spectrum = fft.rfft(noise) * fft.rfft(theta.astype(np.float32), self.length).conj()
        return fft.irfft(spectrum, self.length)

    def scores(self, theta: Floats, innovations: Innovations, folded: bool) -> Floats:
        """Normal scores of the series' p-values, by a smooth map: ranks would distort its peaks."""
        series = self.series(theta, innovations)
        series = np.abs(series) if folded else series
        places = (special.ndtr(_QUANTILE_SCORES) * self.length).astype(int)
        ordered = np.sort(series)
        centre, spread = ordered[self.length // 2], np.ptp(ordered[places[[6, 8]]])
        bent = np.arcsinh((ordered[places] - centre) / spread)
        curve = _with_far_ends(bent), _with_far_ends(_QUANTILE_SCORES)
        return np.interp(np.arcsinh((series - centre) / spread), *curve)


def _with_far_ends(knots: Floats) -> Floats:
    """Add a far point at each end, on the line through the last knots."""
    first, last = knots[[0, -1]] + 10 * (knots[[0, -1]] - knots[[2, -3]])
    return np.r_[first, knots, last]
