"""The weights behind two-sided p-values, whose signs are lost.

Absolute values hide small correlations and the phase, so theta cannot be read off directly.
A few candidates with the right correlations are simulated instead, and the one whose rises,
falls and peaks look most like the data's is kept.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg, ndimage

from skmtest._dependence.moving_average.candidates.reference import Reference
from skmtest._dependence.moving_average.candidates.weights import trimmed
from skmtest._dependence.process.correlation import (
    autoregression,
    correlogram,
    folding,
    half_normal,
    impulse_response,
    unfolded,
)
from skmtest._dependence.process.filters import autocorrelation
from skmtest._dependence.process.innovations import Innovations
from skmtest._types import Floats

# Short autoregressions need only the large correlations, which folding leaves precise.
_ORDERS = (1, 2, 3, 4, 6, 8)
# An order is judged on this many lags at most, which bounds the cost.
_JUDGED_LAGS = 200
# Steps above this absolute score, the top 5%, are falls from a peak.
_PEAK = 2
# The last weight of a window with a sharp end, as a share of its first.
_ENDS = (1.0, 0.85, 0.68, 0.5, 0.3)
# An echo counts at this many standard errors, as it is the best of many lags.
_ECHO = 5.0
# Stretches from which the variances of the summaries are estimated.
_STRETCHES = 24
# No candidate is exact: summaries are trusted to this relative error at best.
_MISFIT = 0.02


def latent_whitener(correlations: Floats, reach: int, n_tests: int) -> Floats:
    """An autoregression for the signed scores, given the correlations of their absolute values.

    Each order is judged by how well the correlations that it implies predict the absolute values.
    """
    latent = np.where(np.arange(correlations.size) <= reach, unfolded(correlations), 0)
    lags = min(correlations.size, _JUDGED_LAGS)
    observed = linalg.toeplitz(correlations[:lags])

    def criterion(whitener: Floats) -> float:
        implied = folding(autocorrelation(impulse_response(whitener, 6 * correlations.size)))
        taps = autoregression(implied[:lags])
        variance = taps @ observed[: taps.size, : taps.size] @ taps
        return n_tests * np.log(max(variance, 1e-12)) + 2 * min(whitener.size - 1, reach)

    orders = [*(order for order in _ORDERS if order < latent.size), latent.size]
    return min((autoregression(latent[: order + 1]) for order in orders), key=criterion)


def choose_weights(
    magnitudes: Floats, theta: Floats, law: Innovations, reach: int, reference: Reference
) -> Floats:
    """Improve on `theta`, a first guess that took the innovations for normal."""
    n_tests = int(np.count_nonzero(~np.isnan(magnitudes)))

    def simulate(weights: Floats) -> Floats:
        return half_normal(reference.scores(weights, law, True))

    # Heavy tails change what folding does. The change is measured by simulation and taken off.
    n_lags = min(3 * reach + 2, n_tests // 2)
    true = np.r_[folding(autocorrelation(theta)), np.zeros(n_lags)][: n_lags + 1]
    corrected = correlogram(magnitudes, n_lags) + true - correlogram(simulate(theta), n_lags)
    whitener = latent_whitener(corrected, reach, n_tests)
    length = 8 * reach + 8
    symmetric = fft.fftshift(fft.irfft(1 / np.abs(fft.rfft(whitener, 2 * length))))
    candidates = [trimmed(w, n_tests) for w in (impulse_response(whitener, length), symmetric)]
    echo = _echo(magnitudes, n_lags)
    if echo:
        candidates += [np.geomspace(1, end, echo) for end in _ENDS]

    lags = sorted({1, 2, reach // 4 + 1, reach // 2 + 1, reach})
    observed, variance = _summaries(magnitudes, lags, echo)
    variance = variance * (1 + n_tests / reference.length) + (_MISFIT * observed) ** 2 + 1e-12
    # Reversing theta changes the sign of the last summaries alone, and no cluster.
    reverse = np.where(np.arange(observed.size) < observed.size - len(lags), 1, -1)
    fits = []
    for weights in candidates:
        expected, _ = _summaries(simulate(weights), lags, echo)
        fits.append((np.sum((observed - expected) ** 2 / variance), weights))
        fits.append((np.sum((observed - reverse * expected) ** 2 / variance), weights[::-1]))
    return min(fits, key=lambda fit: fit[0])[1]


def _echo(magnitudes: Floats, n_lags: int) -> int:
    """The lag at which each large step is undone, as a window with a sharp end does; or 0."""
    sizes = np.abs(np.diff(magnitudes))
    correlations = correlogram(sizes, n_lags + 3)[1:]
    peaks = (correlations - ndimage.median_filter(correlations, 5, mode="nearest"))[:-2]
    return int(np.argmax(peaks)) + 1 if peaks.max() > _ECHO / np.sqrt(sizes.size) else 0


def _summaries(magnitudes: Floats, lags: list[int], echo: int) -> tuple[Floats, Floats]:
    """Means, with their variances: sizes of steps, falls from peaks, the echo, rises over falls."""
    last = max(lags[-1], echo + 1)
    start = magnitudes[:-last]
    ends = np.array([magnitudes[lag:][: start.size] for lag in lags])
    steps = ends - start
    higher = np.maximum(start, ends)
    sizes = np.abs(steps)
    echoed = np.abs(np.diff(magnitudes))[echo:][: start.size]
    terms = np.vstack(
        [
            sizes,
            sizes * np.maximum(higher - _PEAK, 0),
            sizes[0] * echoed,
            steps * sizes * higher,
        ]
    )
    terms = terms[:, ~np.isnan(terms).any(axis=0)]
    usable = terms.shape[1] // _STRETCHES * _STRETCHES
    if not usable:
        return np.zeros(len(terms)), np.ones(len(terms))
    means = terms[:, :usable].reshape(len(terms), _STRETCHES, -1).mean(axis=2)
    return means.mean(axis=1), means.var(axis=1, ddof=1) / _STRETCHES
