"""From innovations to the moving average and back, by its weights or by its correlations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal, special

from skmtest._types import Floats

# Frequencies with less than this share of the median power hold mostly error, and are damped. So
# are those below the second share of the mean, for smooth weights whose median power is nothing.
_DAMPING, _LEAST_DAMPING = 0.03, 1e-4

# Far beyond the reach of linkage or of a spectral band; the cost grows with it.
MAX_ORDER = 2000


def autocorrelation(theta: Floats) -> Floats:
    """The correlations sum_k theta_k theta_(k + j) / sum_k theta_k^2, for j below len(theta)."""
    products = np.correlate(theta, theta, "full")[theta.size - 1 :]
    return products / products[0]


def apply_weights(innovations: NDArray[np.floating], theta: Floats) -> Floats:
    """X[i] = sum_k theta_k eps[i + k], (3.2), along the last axis where every eps is given."""
    length = innovations.shape[-1]
    size = fft.next_fast_len(length, real=True)
    kernel = fft.rfft(theta.astype(innovations.dtype), size).conj()
    return fft.irfft(fft.rfft(innovations, size) * kernel, size)[..., : length - theta.size + 1]


def inverse_filter(theta: Floats, length: int) -> Floats:
    """The spectrum of a stable filter that takes a series back to its innovations.

    It is T / (|T|^2 + damping), where T is the spectrum of theta.
    """
    spectrum = fft.rfft(theta, length)
    power = np.abs(spectrum) ** 2
    return spectrum / (power + _DAMPING * np.median(power) + _LEAST_DAMPING * power.mean())


def residuals_of(
    series: Floats, theta: Floats, inverse: Callable[[Floats, int], Floats] = inverse_filter
) -> Floats:
    """Estimate the innovation that weighs most in each test; NaN stays NaN."""
    filled = interpolate_gaps(series)
    # Ramps down to zero keep the two ends from acting as jumps.
    pad = 4 * theta.size
    filled = np.pad(filled, pad, mode="linear_ramp")
    length = fft.next_fast_len(filled.size + 2 * theta.size, real=True)
    residuals = fft.irfft(fft.rfft(filled, length) * inverse(theta, length), length)
    residuals = residuals[pad + np.argmax(np.abs(theta)) :][: series.size]
    return np.where(np.isnan(series), np.nan, residuals)


def interpolate_gaps(series: Floats) -> Floats:
    """Fill NaN by straight lines, which put no jump into a filter's output."""
    known = np.flatnonzero(~np.isnan(series))
    if known.size == series.size:
        return series
    return np.interp(np.arange(series.size), known, series[known])


def correlogram(series: Floats, n_lags: int) -> Floats:
    """Correlations at lags 0 to `n_lags`, from the pairs without NaN.

    They come from squared differences, which keeps the short lags of a smooth series exact when
    stretches are missing, as products about the mean would not.

    At lag j that is 1 - mean((x[i + j] - x[i])^2) / (2 * variance).
    """
    known = ~np.isnan(series)
    values = np.where(known, series - series[known].mean(), 0)
    size = fft.next_fast_len(series.size + n_lags + 1, real=True)
    plain, square, mask = fft.rfft([values, values**2, known], size)
    spectra = [(square * mask.conj()).real - np.abs(plain) ** 2, np.abs(mask) ** 2]
    halves, pairs = fft.irfft(spectra, size)[:, : n_lags + 1]
    variance = max(float(np.mean(values[known] ** 2)), 1e-300)
    return np.where(pairs > 0.5, 1 - halves / np.maximum(pairs, 1) / variance, 0)


def sample_correlations(series: Floats, n_lags: int) -> Floats:
    """sum_i x[i] x[i + j] / sum_i x[i]^2 of a centred series without NaN: positive definite."""
    size = fft.next_fast_len(series.size + n_lags + 1, real=True)
    products = fft.irfft(np.abs(fft.rfft(series - series.mean(), size)) ** 2, size)
    return products[: n_lags + 1] / max(products[0], 1e-300)


def half_normal(scores: Floats) -> Floats:
    """The h with P(|Z| > h) = P(Z > score): absolute scores with the same upper tail chances."""
    return -special.ndtri(special.ndtr(-scores) / 2)


def folded_correlation(correlations: Floats) -> Floats:
    """The correlation of the absolute values of two normal scores, given their own.

    For their own r it is (sqrt(1 - r^2) + r arcsin(r) - 1) / (pi / 2 - 1).
    """
    latent = correlations.clip(-1, 1)
    return (np.sqrt(1 - latent**2) + latent * np.arcsin(latent) - 1) / (np.pi / 2 - 1)


def unfolded_correlation(correlations: Floats) -> Floats:
    """The inverse of `folded_correlation`, which cannot know the sign."""
    latent = np.sin(np.linspace(0, np.pi / 2, 2001))
    return np.interp(correlations, folded_correlation(latent), latent)


def autoregression(correlations: Floats, n_tests: int | None = None) -> Floats:
    """The whitening filter (1, -a_1, ...), by Levinson's recursion.

    It stops early where the correlations cease to be positive definite. Given `n_tests`, it
    keeps the order with the least Akaike criterion.
    """
    taps = np.zeros(correlations.size)
    taps[0], variance = 1, 1.0
    best, least = taps[:1].copy(), 0.0
    for lag in range(1, correlations.size):
        reflection = -float(taps[:lag] @ correlations[lag:0:-1]) / variance
        if abs(reflection) > (0.999999 if lag == 1 else 0.9999):
            break
        taps[: lag + 1] = taps[: lag + 1] + reflection * taps[lag::-1]
        variance *= 1 - reflection**2
        criterion = np.log(variance) + (2 * lag / n_tests if n_tests else 0)
        if criterion <= least:
            best, least = taps[: lag + 1].copy(), criterion
    return best


def impulse_response(whitener: Floats, length: int) -> Floats:
    """The minimum-phase weights of an autoregression: the power series of 1 / whitener(z)."""
    return signal.lfilter([1], whitener, np.eye(1, length)[0])
