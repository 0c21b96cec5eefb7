"""The weights theta: their size from the spectrum, their phase from the innovations' tails.

Two-sided p-values are *folded*: their signs are lost. That hides small correlations and the phase,
so theta cannot be read off directly. A few sets of weights with the right correlations are
simulated instead, and the one whose rises, falls and peaks look most like the data's is kept.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg, ndimage, special

from skmtest._dependence.process.filters import (
    autocorrelation,
    autoregression,
    correlogram,
    folded_correlation,
    half_normal,
    impulse_response,
    sample_correlations,
    unfolded_correlation,
)
from skmtest._dependence.process.innovations import Innovations
from skmtest._dependence.process.series import ReferenceSeries
from skmtest._types import Flags, Floats

# Equal weights put zeros in the spectrum, which an autoregression needs many lags to follow.
_LAGS_PER_WEIGHT = 12
# The contrast is the log-likelihood of Student's law with these degrees of freedom. It rewards
# any heavy tail, and no single outlier can sway it.
_CONTRAST_DF = 4.0
# The fixed-point search for the phase settles within this many steps.
_PHASE_STEPS = 8
# A weight is clear at this many standard errors. Noise survives trimming with this chance.
_CLEAR, _NOISE_CHANCE = 3, 0.001
# Changes in log(last weight / first weight) that are tried, largest first.
_TILTS = (0.16, 0.08, 0.04, 0.02)
# Shares of the median power that are added to the spectrum, as the data's own error is unknown.
_FLOORS = (0.003, 0.05)
# Degrees of the polynomials that may replace noisy weights.
_DEGREES = (0, 2, 4)
# Such a form may also miss by this share of the largest weight, the autoregression's own bias.
_SMOOTHING_BIAS = 0.05

# Short autoregressions need only the large correlations, which folding leaves precise.
_ORDERS = (1, 2, 3, 4, 6, 8)
# An order is judged on this many lags at most, which bounds the cost.
_JUDGED_LAGS = 200
# Steps above this absolute score, the top 5%, are falls from a peak.
_PEAK_SCORE = 2
# The last weight of a window with a sharp end, as a share of its first.
_ENDS = (1.0, 0.85, 0.68, 0.5, 0.3)
# An echo counts at this many standard errors, as it is the best of many lags.
_ECHO = 5.0
# Stretches from which the variances of the summaries are estimated.
_STRETCHES = 24
# No candidate is exact: summaries are trusted to this relative error at best.
_SUMMARY_MISFIT = 0.02


def whitening_filter(series: Floats, reach: int) -> Floats:
    """A long autoregression for a series without NaN."""
    n_lags = min(_LAGS_PER_WEIGHT * (reach + 2), max(series.size // 12, 2 * reach))
    correlations = sample_correlations(series, min(n_lags, series.size - 1))
    return autoregression(correlations, 2 * series.size)


def _padded_spectrum(series: Floats, pad: int) -> tuple[Floats, int]:
    """The transform of a centred series and its length. Smooth ramps keep its ends from jumping."""
    padded = np.pad(series - series.mean(), pad, mode="reflect", reflect_type="odd")
    ramp = np.sin(np.linspace(0, np.pi / 2, pad)) ** 2
    padded[:pad] *= ramp
    padded[-pad:] *= ramp[::-1]
    length = fft.next_fast_len(padded.size, real=True)
    return fft.rfft(padded, length), length


def trim_weights(weights: Floats, n_tests: int, size: int | None = None) -> Floats:
    """Cut the noise off both ends, or keep the heaviest run of `size`; the largest becomes 1."""
    if size is not None:
        weights = np.r_[weights, np.zeros(max(0, size - weights.size))]
        first = int(np.argmax(np.convolve(weights**2, np.ones(size), "valid")))
        kept = weights[first : first + size]
    else:
        # Each estimate errs by about |theta| / sqrt(n), and the largest of many by this multiple.
        multiple = -special.ndtri(_NOISE_CHANCE / weights.size)
        noise = multiple * np.linalg.norm(weights) / np.sqrt(n_tests)
        clear = np.flatnonzero(np.abs(weights) >= min(noise, np.abs(weights).max() / 2))
        kept = weights[clear[0] : clear[-1] + 1]
    return kept / kept[np.argmax(np.abs(kept))]


def fit_weights(series: Floats, reach: int, size: int | None = None) -> Floats:
    """Theta, in the order of (3.2), for a series without NaN that is linear in its innovations.

    Every phase gives white residuals, but only the right one gives the innovations themselves;
    any other mixes them, which makes them more normal. So the phase is chosen for heavy tails.
    """
    n_tests = series.size
    span = max(2 * reach + 4, size or 0)
    whitener = whitening_filter(series, max(reach, size or 0))
    spectrum, length = _padded_spectrum(series, span + whitener.size // 2)
    inverse = fft.rfft(whitener, length)
    gain = 1 / np.abs(inverse)
    white = spectrum / gain
    white /= fft.irfft(white, length).std() * np.sqrt(length / n_tests) + 1e-300

    inside = np.abs(np.arange(length) - (span + whitener.size // 2 + n_tests / 2)) <= n_tests / 2

    def response(phase: Floats) -> Floats:
        """The causal response with this phase, at lags from -span to span."""
        return np.roll(fft.irfft(gain * phase, length), span)[: 2 * span + 1]

    def phase_of(weights: Floats) -> Floats:
        """The spectrum of the weights over its own modulus."""
        spectrum = fft.rfft(np.roll(np.r_[weights, np.zeros(length - weights.size)], -span))
        return spectrum / np.maximum(np.abs(spectrum), 1e-300)

    def contrast(phase: Floats) -> float:
        """The log-likelihood of the residuals under Student's law with variance 1."""
        residuals = fft.irfft(white * phase.conj(), length)
        return float(-(_CONTRAST_DF + 1) / 2 * np.log1p(residuals**2 / (_CONTRAST_DF - 2)).sum())

    def improved(phase: Floats) -> Floats:
        """One fixed-point step of independent component analysis, over all-pass filters."""
        residuals = fft.irfft(white * phase.conj(), length)
        spread = _CONTRAST_DF - 2 + residuals**2
        slope = np.mean((_CONTRAST_DF - 2 - residuals**2) / spread**2, where=inside)
        bent = fft.rfft(slope * residuals - residuals / spread)
        weights = response(white * bent.conj())
        return phase_of(np.where(_clear_span(weights, n_tests), weights, 0))

    minimum = inverse.conj() * gain
    plain = max([minimum, minimum.conj()], key=contrast)
    best, score = plain, contrast(plain)
    for phase in (plain, np.ones_like(plain)):
        for _ in range(_PHASE_STEPS):
            phase = improved(phase)
        # A free phase costs what the Bayesian criterion charges for half the weights.
        penalty = (trim_weights(response(phase), n_tests).size / 4 + 1) * np.log(n_tests) / 2
        if contrast(phase) - penalty > score:
            best, score = phase, contrast(phase) - penalty
    return trim_weights(response(best), n_tests, size)[::-1]


def minimum_phase(whitener: Floats, reach: int, n_tests: int, size: int | None = None) -> Floats:
    """Theta where the data cannot tell the phase: the impulse response of 1 / `whitener`."""
    return trim_weights(impulse_response(whitener, max(2 * reach + 4, size or 0)), n_tests, size)


def _clear_span(weights: Floats, n_tests: int) -> Flags:
    """Flags from the first to the last weight that stands clear of the noise."""
    size = np.abs(weights)
    clear = size >= min(_CLEAR * np.linalg.norm(weights) / np.sqrt(n_tests), size.max() / 2)
    return np.maximum.accumulate(clear) & np.maximum.accumulate(clear[::-1])[::-1]


def refine_weights(series: Floats, theta: Floats) -> Floats:
    """The likeliest of theta and its smoothed forms, each with its best tilt.

    Clustering under heavy tails rests on the largest weight. Unsmoothed, 50 equal weights lose a
    tenth of their gain. Untilted, decaying weights gain a tenth more than they should.
    """
    if theta.size < 3:
        return theta
    spectrum, length = _padded_spectrum(series, 4 * theta.size)
    place = np.linspace(-0.5, 0.5, theta.size)

    def likelihood(weights: Floats, floor: float) -> float:
        """The residuals' log-likelihood, less n times the mean log modulus of the spectrum."""
        response = fft.rfft(weights, length)
        size = np.abs(response)
        damped = np.sqrt(size**2 + floor * np.median(size[::7]) ** 2 + 1e-12)
        residuals = fft.irfft(spectrum * (response / (size * damped + 1e-300)), length)
        inside = residuals[4 * theta.size :][: series.size]
        return series.size * (_robust_likelihood(inside) - float(np.log(damped).mean()))

    def tilted(weights: Floats) -> tuple[float, Floats]:
        """The likeliest of weights * exp(tilt * place) on a short search, and its likelihood."""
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
        noise = _SMOOTHING_BIAS + _CLEAR * np.linalg.norm(rough) / np.sqrt(series.size)
        if degree + 2 < theta.size and np.std(smooth - rough) < noise:
            value, smooth = tilted(smooth)
            if value - price * (degree + 2) > top:
                top, best = value - price * (degree + 2), smooth
                break
    return best / best[np.argmax(np.abs(best))]


def _robust_likelihood(residuals: Floats) -> float:
    """The mean log density of residuals under Student's law, at about its best scale.

    Up to a constant it is -log(v) / 2 - (d + 1) / 2 * mean(log(1 + e^2 / (d v))), on d degrees of
    freedom, with v from one step of EM.
    """
    squares = residuals**2
    variance = np.mean(np.abs(residuals)) ** 2 + 1e-300
    variance *= (_CONTRAST_DF + 1) * np.mean(squares / (_CONTRAST_DF * variance + squares))
    spread = np.mean(np.log1p(squares / (_CONTRAST_DF * variance + 1e-300)))
    return float(-np.log(variance + 1e-300) / 2 - (_CONTRAST_DF + 1) / 2 * spread)


def latent_whitener(correlations: Floats, reach: int, n_tests: int) -> Floats:
    """An autoregression for the signed scores, given the correlations of their absolute values.

    Each order is judged by how well the correlations that it implies predict the absolute values.
    """
    latent = np.where(np.arange(correlations.size) <= reach, unfolded_correlation(correlations), 0)
    lags = min(correlations.size, _JUDGED_LAGS)
    observed = linalg.toeplitz(correlations[:lags])

    def criterion(whitener: Floats) -> float:
        """Akaike's: n log(variance of the prediction errors) + 2 * order."""
        implied = folded_correlation(
            autocorrelation(impulse_response(whitener, 6 * correlations.size))
        )
        taps = autoregression(implied[:lags])
        variance = taps @ observed[: taps.size, : taps.size] @ taps
        return n_tests * np.log(max(variance, 1e-12)) + 2 * min(whitener.size - 1, reach)

    orders = [*(order for order in _ORDERS if order < latent.size), latent.size]
    return min((autoregression(latent[: order + 1]) for order in orders), key=criterion)


def choose_weights(
    magnitudes: Floats, theta: Floats, law: Innovations, reach: int, reference: ReferenceSeries
) -> Floats:
    """Improve on `theta`, a first guess that took the innovations for normal.

    The best weights have the least sum of (observed - simulated)^2 / variance over
    `_step_summaries`.
    """
    n_tests = int(np.count_nonzero(~np.isnan(magnitudes)))

    def simulate(weights: Floats) -> Floats:
        return half_normal(reference.scores(weights, law, True))

    # Heavy tails change what folding does. The change is measured by simulation and taken off.
    n_lags = min(3 * reach + 2, n_tests // 2)
    true = np.r_[folded_correlation(autocorrelation(theta)), np.zeros(n_lags)][: n_lags + 1]
    corrected = correlogram(magnitudes, n_lags) + true - correlogram(simulate(theta), n_lags)
    whitener = latent_whitener(corrected, reach, n_tests)
    length = 8 * reach + 8
    symmetric = fft.fftshift(fft.irfft(1 / np.abs(fft.rfft(whitener, 2 * length))))
    candidates = [trim_weights(w, n_tests) for w in (impulse_response(whitener, length), symmetric)]
    echo = _echo_lag(magnitudes, n_lags)
    if echo:
        candidates += [np.geomspace(1, end, echo) for end in _ENDS]

    lags = sorted({1, 2, reach // 4 + 1, reach // 2 + 1, reach})
    observed, variance = _step_summaries(magnitudes, lags, echo)
    variance = (
        variance * (1 + n_tests / reference.length) + (_SUMMARY_MISFIT * observed) ** 2 + 1e-12
    )
    # Reversing theta changes the sign of the last summaries alone, and no cluster.
    reverse = np.where(np.arange(observed.size) < observed.size - len(lags), 1, -1)
    fits = []
    for weights in candidates:
        expected, _ = _step_summaries(simulate(weights), lags, echo)
        fits.append((np.sum((observed - expected) ** 2 / variance), weights))
        fits.append((np.sum((observed - reverse * expected) ** 2 / variance), weights[::-1]))
    return min(fits, key=lambda fit: fit[0])[1]


def _echo_lag(magnitudes: Floats, n_lags: int) -> int:
    """The lag at which each large step is undone, as a window with a sharp end does; or 0."""
    sizes = np.abs(np.diff(magnitudes))
    correlations = correlogram(sizes, n_lags + 3)[1:]
    peaks = (correlations - ndimage.median_filter(correlations, 5, mode="nearest"))[:-2]
    return int(np.argmax(peaks)) + 1 if peaks.max() > _ECHO / np.sqrt(sizes.size) else 0


def _step_summaries(magnitudes: Floats, lags: list[int], echo: int) -> tuple[Floats, Floats]:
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
            sizes * np.maximum(higher - _PEAK_SCORE, 0),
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
