"""Correlations of a series, of its absolute values, and the autoregression that has them."""

from __future__ import annotations

import numpy as np
from scipy import fft, signal, special

from skmtest._types import Floats

# Far beyond the reach of linkage or of a spectral band; the cost grows with it.
MAX_ORDER = 2000


def correlogram(series: Floats, n_lags: int) -> Floats:
    """Correlations at lags 0 to `n_lags`, from the pairs without NaN.

    They come from squared differences, which keeps the short lags of a smooth series exact when
    stretches are missing, as products about the mean would not.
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
    """The usual estimate for a series without NaN, which is positive definite."""
    size = fft.next_fast_len(series.size + n_lags + 1, real=True)
    products = fft.irfft(np.abs(fft.rfft(series - series.mean(), size)) ** 2, size)
    return products[: n_lags + 1] / max(products[0], 1e-300)


def half_normal(scores: Floats) -> Floats:
    """The absolute normal scores with the same upper tail chances."""
    return -special.ndtri(special.ndtr(-scores) / 2)


def folding(correlations: Floats) -> Floats:
    """The correlation of the absolute values of two normal scores, given their own."""
    latent = correlations.clip(-1, 1)
    return (np.sqrt(1 - latent**2) + latent * np.arcsin(latent) - 1) / (np.pi / 2 - 1)


def unfolded(correlations: Floats) -> Floats:
    """The inverse of `folding`, which cannot know the sign."""
    latent = np.sin(np.linspace(0, np.pi / 2, 2001))
    return np.interp(correlations, folding(latent), latent)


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
    """The minimum-phase weights of an autoregression."""
    return signal.lfilter([1], whitener, np.eye(1, length)[0])
