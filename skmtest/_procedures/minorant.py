"""The lower convex hull of ascending p-values against their ranks, and the local FDR it gives."""

from __future__ import annotations

import numpy as np
import scipy  # loads scipy.optimize on first use, which most methods never need
from numpy.typing import NDArray

from skmtest._procedures.classical import Floats

# A power of two scales exactly; this one keeps slopes between subnormal p-values from underflow.
UNDERFLOW_GUARD = 2.0**200


def convex_minorant(ordered: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Return the greatest convex minorant of the points (i, p_i), with p_0 = 0.

    The results are its slope on the left of each rank from 1 on, and the ranks of its corners from
    0 on. The slopes are the isotonic regression of the gaps between p-values: linear time.
    """
    gaps = ordered.copy()
    gaps[1:] -= ordered[:-1]
    fit = scipy.optimize.isotonic_regression(gaps)
    return fit.x, fit.blocks


def support_line(ordered: Floats, n_tests: int) -> Floats:
    """Return 1 / f(p), capped at 1, where f is Grenander's estimate of the p-values' density."""
    slopes, _ = convex_minorant(ordered * UNDERFLOW_GUARD)
    return np.minimum(slopes * (n_tests / UNDERFLOW_GUARD), 1.0)


def grenander_rates(ordered: Floats, null_proportion: float) -> tuple[Floats, Floats]:
    """Return the tail FDR pi_0 p / F(p) and the local FDR pi_0 / f(p), capped at 1.

    F is the least concave majorant of the empirical distribution function, and f its slope on the
    left. F is the minorant with its axes exchanged; taken that way round, a tie or a p of 0 is a
    gap of zero instead of an infinite density.
    """
    if ordered.size == 0:
        return np.empty(0), np.empty(0)
    scaled = ordered * UNDERFLOW_GUARD
    slopes, corners = convex_minorant(scaled)
    # The origin is no corner of F where some p-values are 0: there F starts with a jump.
    corners = corners[1:] if ordered[0] == 0 else corners
    counts = np.interp(scaled, np.where(corners > 0, scaled[corners - 1], 0.0), corners)
    factor = null_proportion * ordered.size / UNDERFLOW_GUARD
    return np.minimum(factor * (scaled / counts), 1.0), np.minimum(factor * slopes, 1.0)
