"""The family-wise error rate, and the k-FWER, as functions of the cut-off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skmtest._laws.compound import FINE_LEVELS, exceedance_tail
from skmtest._laws.table import Dependence
from skmtest._types import Floats

# The search for a threshold then takes eight rounds, each hardly slower than a single try.
_TRIED_AT_ONCE = 256


def expected_clusters(levels: Floats, n_tests: int, dependence: Dependence) -> Floats:
    """The expected number of null clusters at each cut-off."""
    return n_tests * levels * dependence.table.extremal_index(levels)


def error_rate(levels: Floats, counts: ArrayLike, n_tests: int, dependence: Dependence) -> Floats:
    """P(at least `counts` null p-values are at most `levels`), as the least of three bounds."""
    # The expected number of clusters bounds the chance of any, whatever the dependence. Stretches
    # further apart than a cluster's span are independent, which gives Šidák's form over them.
    stretches = max(1, n_tests / (2 * dependence.gap + 1)) if dependence.local else 1
    chance = np.minimum(expected_clusters(levels, n_tests, dependence) / stretches, 1)
    with np.errstate(divide="ignore"):
        rate = -np.expm1(stretches * np.log1p(-chance))
    rate = np.minimum(rate, n_tests * levels / np.asarray(counts))
    if dependence.count_tables and np.max(counts) > 1:
        shares = dependence.widened(levels)
        tails = [exceedance_tail(law, n_tests, shares, counts) for law in dependence.count_tables]
        rate = np.where(np.greater(counts, 1), np.minimum(rate, np.max(tails, axis=0)), rate)
    return rate


@dataclass(frozen=True, eq=False)
class FamilywiseRule:
    """The single-step rule that holds P(k or more false rejections) for one family's size."""

    n_tests: int
    k: int
    rates: Floats  # at FINE_LEVELS

    @classmethod
    def build(cls, n_tests: int, k: int, dependence: Dependence) -> FamilywiseRule:
        """Tabulate the error rate; a family without tests is treated as a family of one."""
        n_tests = max(n_tests, 1)
        if not dependence.local and dependence.table.sizes.size == 1:
            return cls(n_tests, k, n_tests * FINE_LEVELS)  # uncapped, so that chords are exact
        rates = error_rate(FINE_LEVELS, k, n_tests, dependence)
        return cls(n_tests, k, np.maximum.accumulate(rates))

    def adjust(self, pvalues: Floats) -> Floats:
        """The error rate with each p-value as the cut-off; NaN stays NaN."""
        # Most p-values of a large family lie where the rate has reached 1, and need no search.
        certain = max(FINE_LEVELS[self.rates >= 1].min(initial=np.inf), 2 * self.k / self.n_tests)
        is_open = ~(pvalues >= certain)
        small = pvalues[is_open]
        rates = np.interp(small, FINE_LEVELS, self.rates)
        np.minimum(rates, _least_alpha(small, self.n_tests / self.k), out=rates)
        if self.k == 1:
            np.maximum(rates, small, out=rates)
        adjusted = np.ones(pvalues.shape)
        adjusted[is_open] = np.minimum(rates, 1, out=rates)
        return adjusted

    def effective_n_tests(self, alpha: float) -> float:
        """The number of independent tests at which Šidák's rule has this rule's threshold."""
        return min(float(self.n_tests), float(np.log1p(-alpha) / np.log1p(-self.threshold(alpha))))

    def threshold(self, alpha: float) -> float:
        """The largest p-value that is rejected at `alpha`, to the last bit."""
        # Non-negative doubles sort as their bit patterns do.
        low, high = 0, int(np.float64(1).view(np.int64)) + 1
        while high - low > 1:
            tried = np.arange(low, high, -(-(high - low) // _TRIED_AT_ONCE), dtype=np.int64)
            last = np.flatnonzero(self.adjust(tried.view(np.float64)) <= alpha).max(initial=0)
            low, high = int(tried[last]), int(tried[last + 1]) if last + 1 < tried.size else high
        return float(np.int64(low).view(np.float64))


def _least_alpha(pvalues: Floats, factor: float) -> Floats:
    """Return factor * p, less a last bit by which rounding would keep p = alpha / factor out."""
    bounds = pvalues * factor
    small = np.flatnonzero(bounds < 1)
    lower = np.nextafter(bounds[small], 0)
    bounds[small] = np.where(pvalues[small] <= lower / factor, lower, bounds[small])
    return bounds
