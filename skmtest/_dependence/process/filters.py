"""From innovations to the moving average, and back."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from skmtest._types import Floats

# Frequencies with less than this share of the median power hold mostly error, and are damped. So
# are those below the second share of the mean, for smooth weights whose median power is nothing.
_DAMPING, _LEAST_DAMPING = 0.03, 1e-4


def autocorrelation(theta: Floats) -> Floats:
    """The moving average's correlations at lags 0 to len(theta) - 1."""
    products = np.correlate(theta, theta, "full")[theta.size - 1 :]
    return products / products[0]


def filtered(innovations: NDArray[np.floating], theta: Floats) -> Floats:
    """Equation (3.2) along the last axis, wherever all its innovations are given."""
    length = innovations.shape[-1]
    size = fft.next_fast_len(length, real=True)
    kernel = fft.rfft(theta.astype(innovations.dtype), size).conj()
    return fft.irfft(fft.rfft(innovations, size) * kernel, size)[..., : length - theta.size + 1]


def inverse_filter(theta: Floats, length: int) -> Floats:
    """The spectrum of a stable filter that takes a series back to its innovations."""
    spectrum = fft.rfft(theta, length)
    power = np.abs(spectrum) ** 2
    return spectrum / (power + _DAMPING * np.median(power) + _LEAST_DAMPING * power.mean())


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


def bridged(series: Floats) -> Floats:
    """Fill NaN by straight lines, which put no jump into a filter's output."""
    known = np.flatnonzero(~np.isnan(series))
    if known.size == series.size:
        return series
    return np.interp(np.arange(series.size), known, series[known])
