"""Likelihood refinements: the scale on which scores are linear, and the shape of theta."""

from __future__ import annotations

import numpy as np
from scipy import fft

from skmtest._laws.table import Floats
from skmtest._models.moving_average.correlation import autoregression, sample_correlations
from skmtest._models.moving_average.exceedances import marginal_quantiles
from skmtest._models.moving_average.innovations import Shape
from skmtest._models.moving_average.weights import CONTRAST_DF, padded_spectrum

# Pareto tails, as 1 / rho, whose marginal laws are tried as the scale of the scores.
_BENDS = (0.0, 0.12, 0.2, 0.27, 0.33, 0.4, 0.5, 0.65)
# The likelihood is noisy, so the search goes this far past the best tail.
_OVERSHOOT = 0.13
# Changes in log(last weight / first weight) that are tried, largest first.
_TILTS = (0.16, 0.08, 0.04, 0.02)
# Shares of the median power that are added to the spectrum, as the data's own error is unknown.
_FLOORS = (0.003, 0.05)
# Degrees of the polynomials that may replace noisy weights.
_DEGREES = (0, 2, 4)


def robust_likelihood(residuals: Floats) -> float:
    """The mean log density of residuals under Student's law, at about its best scale."""
    squares = residuals**2
    variance = np.mean(np.abs(residuals)) ** 2 + 1e-300
    variance *= (CONTRAST_DF + 1) * np.mean(squares / (CONTRAST_DF * variance + squares))
    spread = np.mean(np.log1p(squares / (CONTRAST_DF * variance + 1e-300)))
    return float(-np.log(variance + 1e-300) / 2 - (CONTRAST_DF + 1) / 2 * spread)


def straightest_tail(scores: Floats, theta: Floats, rng: np.random.Generator) -> Shape:
    """The tail whose marginal law makes `scores`, without NaN, likeliest as a linear process."""
    grid = np.linspace(-5, 5, 81)
    places = np.searchsorted(grid, scores).clip(1, grid.size - 1) - 1
    n_lags = min(3 * theta.size + 5, scores.size // 10)
    length = fft.next_fast_len(scores.size + n_lags, real=True)

    def likelihood(shape: Shape) -> float:
        quantiles = (
            marginal_quantiles(theta, shape.innovations, grid, rng) if shape.weight else grid
        )
        values = np.interp(scores, grid, quantiles)
        whitener = fft.rfft(autoregression(sample_correlations(values, n_lags)), length)
        spectrum = fft.rfft(values - values.mean(), length)
        fits = [
            robust_likelihood(fft.irfft(spectrum * taps, length)[n_lags : scores.size - n_lags])
            for taps in (whitener, whitener.conj(), np.abs(whitener))
        ]
        return max(fits) + float(np.log(np.maximum(np.diff(quantiles), 1e-12))[places].mean())

    best, top = Shape(), likelihood(Shape())
    for weight in _BENDS[1:]:
        value = likelihood(Shape(True, weight))
        if value > top:
            best, top = Shape(True, weight), value
        elif weight > best.weight + _OVERSHOOT:
            break
    return best


def polished(series: Floats, theta: Floats) -> Floats:
    """The likeliest of theta and its smoothed forms, each with its best tilt.

    An autoregression cannot follow zeros in the spectrum, and so tilts the weights. That and
    their noise both understate clustering under heavy tails, which rests on the largest weight.
    """
    if theta.size < 3:
        return theta
    spectrum, length = padded_spectrum(series, 4 * theta.size)
    place = np.linspace(-0.5, 0.5, theta.size)

    def likelihood(weights: Floats, floor: float) -> float:
        response = fft.rfft(weights, length)
        size = np.abs(response)
        damped = np.sqrt(size**2 + floor * np.median(size[::7]) ** 2 + 1e-12)
        residuals = fft.irfft(spectrum * (response / (size * damped + 1e-300)), length)
        inside = residuals[4 * theta.size :][: series.size]
        return series.size * (robust_likelihood(inside) - float(np.log(damped).mean()))

    def tilted(weights: Floats) -> tuple[float, Floats]:
        top, floor = max((likelihood(weights, floor), floor) for floor in _FLOORS)
        for step in _TILTS:
            for trial in (weights * np.exp(step * place), weights * np.exp(-step * place)):
                value = likelihood(trial, floor)
                if value > top + 1:
                    top, weights = value, trial
                    break
        return top, weights

    price = np.log(series.size) / 2
    top, best = tilted(theta)
    top -= price * theta.size
    rough = best
    for degree in _DEGREES:
        smooth = np.polynomial.Polynomial.fit(place, rough, min(degree, theta.size - 1))(place)
        # A form that departs from the estimate by much more than its noise cannot win.
        if degree + 2 < theta.size and np.std(smooth - rough) < 0.05 + 3 * np.linalg.norm(
            rough
        ) / np.sqrt(series.size):
            value, smooth = tilted(smooth)
            if value - price * (degree + 2) > top:
                top, best = value - price * (degree + 2), smooth
                break
    return best / best[np.argmax(np.abs(best))]
