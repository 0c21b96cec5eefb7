"""Simulated series that the data are compared with."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import fft, special

from skmtest._dependence.process.innovations import Innovations, places_of
from skmtest._types import Floats, Places

# A series this many times the data's length adds a sixth or less to the variance of a comparison.
_MULTIPLE = 6
# Shorter series have too few extremes to show a tail; longer ones cost more than they add.
_SHORTEST, _LONGEST = 2**14, 2**17
# The seed of `fixed_generator`: the first, and not chosen for its results.
FIXED_SEED = 0
# Scores at which a simulated series still has enough tests for a steady quantile.
_KNOTS = np.linspace(-3.5, 3.5, 15)


def fixed_generator() -> np.random.Generator:
    """Random numbers for the steps that choose between models.

    A choice magnifies noise. With one fixed sample, as with the nodes of a quadrature, it depends
    on the data alone, and that sample's error is part of the error rates that are measured.
    """
    return np.random.default_rng(FIXED_SEED)


@cache
def _stratified_places(length: int, seed: int) -> Places:
    scores = special.ndtri((np.arange(length) + 0.5) / length)
    return places_of(np.random.default_rng(seed).permutation(scores))


class Reference:
    """Circular series with given weights, all from one stratified sample of normal scores."""

    def __init__(self, n_tests: int) -> None:
        self.length = int(np.clip(2 ** np.ceil(np.log2(_MULTIPLE * n_tests)), _SHORTEST, _LONGEST))

    def series(self, theta: Floats, innovations: Innovations) -> Floats:
        """One series of (3.2)."""
        # Single precision halves the cost of the transforms and of the sorts that follow.
        noise = innovations.quantiles.astype(np.float32)[
            _stratified_places(self.length, FIXED_SEED)
        ]
        if theta.size == 1:
            return theta[0] * noise
        spectrum = fft.rfft(noise) * fft.rfft(theta.astype(np.float32), self.length).conj()
        return fft.irfft(spectrum, self.length)

    def scores(self, theta: Floats, innovations: Innovations, folded: bool) -> Floats:
        """Normal scores of the series' p-values, by a smooth map: ranks would distort its peaks."""
        series = self.series(theta, innovations)
        series = np.abs(series) if folded else series
        places = (special.ndtr(_KNOTS) * self.length).astype(int)
        ordered = np.sort(series)
        centre, spread = ordered[self.length // 2], np.ptp(ordered[places[[6, 8]]])
        bent = np.arcsinh((ordered[places] - centre) / spread)
        curve = _extended(bent), _extended(_KNOTS)
        return np.interp(np.arcsinh((series - centre) / spread), *curve)


def _extended(knots: Floats) -> Floats:
    """Add a far point at each end, on the line through the last knots."""
    first, last = knots[[0, -1]] + 10 * (knots[[0, -1]] - knots[[2, -3]])
    return np.r_[first, knots, last]
