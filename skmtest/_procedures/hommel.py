"""Hommel's method through a convex hull, after Meijer, Krebs and Goeman (2019)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skmtest._procedures.classical import Floats
from skmtest._procedures.minorant import UNDERFLOW_GUARD, convex_minorant


def hommel(ordered: Floats, n_tests: int) -> Floats:
    """Return the adjusted p-values of closed testing with Simes' test, for an ascending vector.

    Let s_x be Simes' p-value of the family without its x smallest members:
    s_x = (n - x) min over j > x of p_j / (j - x). The adjusted value of p is the maximum over x of
    min((n - x) p, s_x). The first term falls with x and the second rises, so the maximum is where
    they cross. Members of the family beyond `ordered` count as p-values of 1.
    """
    scaled = ordered * UNDERFLOW_GUARD
    dropped = np.arange(ordered.size)
    touched = _tangent_ranks(scaled, dropped)
    heights, spans = scaled[touched - 1], touched - dropped
    sizes = float(n_tests) - dropped

    crossing = np.maximum.accumulate(heights / spans).searchsorted(scaled)
    simes = np.zeros(ordered.size + 1)  # s_x is at x + 1
    np.maximum.accumulate(sizes * heights / spans, out=simes[1:])
    adjusted = np.maximum(sizes[crossing] * scaled, simes[crossing])
    adjusted /= UNDERFLOW_GUARD
    # No Simes p-value exceeds the family's largest member, though (n p) / n can by rounding.
    return np.minimum(adjusted, ordered[-1] if ordered.size == n_tests else 1.0, out=adjusted)


def _tangent_ranks(ordered: Floats, origins: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return, for each x of `origins`, the rank j > x that minimises p_j / (j - x).

    There a line from (x, 0) touches the lower hull of the points (j, p_j). It moves on from one
    corner to the next when x passes the place where the edge between them, extended, meets zero.
    """
    corners = convex_minorant(ordered)[1][1:]
    heights = ordered[corners - 1]
    feet = corners[:-1] - heights[:-1] / np.diff(heights) * np.diff(corners)
    return corners[np.maximum.accumulate(feet).searchsorted(origins, side="right")]
