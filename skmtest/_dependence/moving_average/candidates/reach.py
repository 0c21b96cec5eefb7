"""How far the dependence reaches, and which tests are each other's closest neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._dependence.process.correlation import MAX_ORDER, correlogram, half_normal
from skmtest._types import Floats

# Lags in a row without a significant correlation that end the reach; gapped weights have fewer.
_QUIET_LAGS = 25
# Lag k is tested at the level `_FIRST_LEVEL / k ** _LEVEL_DECAY`: 0.5% over all lags and sides.
_FIRST_LEVEL, _LEVEL_DECAY = 0.001, 1.5
# A correlation is divided by its lag to this power, so that of two about as good the shorter wins.
_LAG_PENALTY = 0.1


def find_reach(scores: Floats) -> tuple[int, Floats]:
    """The last lag with a correlation beyond Bartlett's noise, or 0; and the rank correlations."""
    known = np.flatnonzero(~np.isnan(scores))
    ranked = np.full(scores.size, np.nan)
    ranked[known[np.argsort(scores[known])]] = special.ndtri(
        (np.arange(known.size) + 0.5) / known.size
    )
    correlations = correlogram(ranked, min(MAX_ORDER, known.size // 4))
    later = correlations[1:]
    errors = np.abs(later) / np.sqrt((1 + 2 * np.r_[0, np.cumsum(later[:-1] ** 2)]) / known.size)
    lags = np.arange(1, later.size + 1)
    found = np.r_[0, lags[errors > -special.ndtri(_FIRST_LEVEL / lags**_LEVEL_DECAY)]]
    breaks = np.diff(found) > np.maximum(_QUIET_LAGS, found[:-1])
    last = found[np.argmax(breaks)] if breaks.any() else found[-1]
    # What follows without a break, at two standard errors, is the same dependence fading out.
    return int(last and last + np.argmin(np.r_[errors[last:] > 2, False])), correlations


def best_lag(correlations: Floats, reach: int) -> int:
    """The lag of the best correlated pairs."""
    lags = np.arange(1, reach + 1)
    return int(lags[np.argmax(np.abs(correlations[lags]) / lags**_LAG_PENALTY)])


@dataclass(frozen=True)
class Pairing:
    """How to read scores of p-values so that a test and its neighbour `lag` on should agree."""

    lag: int = 1
    reach: int = 1
    two_sided: bool = False
    opposed: bool = False  # whether one-sided neighbours are negatively correlated

    def aligned(self, scores: Floats) -> Floats:
        """The scores on that reading."""
        if self.two_sided:
            return half_normal(scores)
        return scores * (-1) ** (np.arange(scores.size) // self.lag) if self.opposed else scores
