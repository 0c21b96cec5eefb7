"""A moving average as a random process: its samples and its likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal, special, stats

from skmtest._dependence.process.correlation import autoregression, sample_correlations
from skmtest._dependence.process.filters import bridged, filtered, residuals_of
from skmtest._dependence.process.innovations import SCORES, Innovations
from skmtest._dependence.process.marginal import marginal_curve
from skmtest._types import Floats

# Enough draws for a marginal law whose tail chances are right to a few percent.
_MARGINAL_DRAWS = 12_000
# A long moving average gets fewer, so that their innovations number at most this (32 MB).
_MOST_VALUES = 4_000_000
# The spectrum is floored at this share of its mean, and the slope of a bounded law's quantiles at
# this value, so that the density stays finite.
_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Process:
    """Equation (3.2) with standardised innovations."""

    theta: Floats
    law: Innovations

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        n_draws = min(_MARGINAL_DRAWS, _MOST_VALUES // self.theta.size)
        values, scores = marginal_curve(self.theta, self.law, n_draws, np.random.default_rng(0))
        return np.arcsinh(values / np.linalg.norm(self.theta)), scores

    def draw(self, n_families: int, n_tests: int, rng: np.random.Generator) -> Floats:
        """Independent families, one in each row."""
        scores = rng.standard_normal((n_families, n_tests + self.theta.size - 1))
        return filtered(np.interp(scores, SCORES, self.law.quantiles), self.theta)

    def scores(self, values: Floats) -> Floats:
        """The normal scores of values of the process."""
        return np.interp(np.arcsinh(values / np.linalg.norm(self.theta)), *self._curve)

    def values(self, scores: Floats) -> Floats:
        """The inverse of `scores`."""
        return np.linalg.norm(self.theta) * np.sinh(np.interp(scores, *self._curve[::-1]))

    def log_density(self, values: Floats) -> float:
        """The mean log density per test of a series of values."""
        residuals = residuals_of(values, self.theta, _invertible)
        residuals = residuals[~np.isnan(residuals)]
        quantiles = self.law.quantiles
        slopes = np.maximum(np.gradient(quantiles, SCORES), _FLOOR)
        inside = residuals.clip(quantiles[0], quantiles[-1])
        slope = np.interp(inside, quantiles, slopes)
        scores = self.law.score(inside) + (residuals - inside) / slope
        determinant = np.log(np.abs(_invertible(self.theta, 64 * self.theta.size + 1))).mean()
        return float(np.mean(stats.norm.logpdf(scores) - np.log(slope)) + determinant)

    def log_copula(self, scores: Floats) -> float:
        """The mean log density per test of one-sided p-values with these normal scores."""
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
        residuals = signal.lfilter(whitener, [1], bridged(scores))
        return float(
            np.nanmean(stats.norm.logpdf(residuals, 0, spread) - stats.norm.logpdf(scores))
        )


def _invertible(theta: Floats, length: int) -> Floats:
    """An inverse filter that passes every frequency, as a density requires."""
    spectrum = fft.rfft(theta, length)
    power = np.abs(spectrum) ** 2
    return np.exp(1j * np.angle(spectrum)) / np.sqrt(np.maximum(power, _FLOOR * power.mean()))
