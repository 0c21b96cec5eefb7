"""The family-wise error rate, and the k-FWER, as functions of the cut-off."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skmtest._laws.counts import FINE_LEVELS, exceedance_tail
from skmtest._laws.table import Law
from skmtest._procedures.ranking import sort_pvalues
from skmtest._types import Flags, Floats

# The search for a threshold then takes eight rounds, each hardly slower than a single try.
_TRIED_AT_ONCE = 256
# Stepping down takes a new law each time this share of the tests left is rejected, which forgoes at
# most as much of the threshold. It takes none beyond this error rate, far above any in use.
_RUNG, _LAST_RUNG_RATE = 0.1, 0.5


def expected_clusters(levels: Floats, n_tests: int, law: Law) -> Floats:
    """The expected number of null clusters at each cut-off."""
    return n_tests * levels * law.table.extremal_index(levels)


def error_rate(levels: Floats, counts: ArrayLike, n_tests: int, law: Law) -> Floats:
    """P(at least `counts` null p-values are at most `levels`), as the least of three bounds."""
    # The expected number of clusters bounds the chance of any, whatever the dependence. Stretches
    # further apart than a cluster's span are independent, which gives Šidák's form over them.
    stretches = max(1, n_tests / (2 * law.gap + 1)) if law.local else 1
    chance = np.minimum(expected_clusters(levels, n_tests, law) / stretches, 1)
    with np.errstate(divide="ignore"):
        rate = -np.expm1(stretches * np.log1p(-chance))
    rate = np.minimum(rate, n_tests * levels / np.asarray(counts))
    if law.count_tables and np.max(counts) > 1:
        shares = law.widened(levels)
        tails = [exceedance_tail(law, n_tests, shares, counts) for law in law.count_tables]
        rate = np.where(np.greater(counts, 1), np.minimum(rate, np.max(tails, axis=0)), rate)
    return rate


@dataclass(frozen=True, eq=False)
class FamilywiseRule:
    """The single-step rule that holds P(k or more false rejections) for one family's size."""

    n_tests: int
    k: int
    rates: Floats  # at FINE_LEVELS

    @classmethod
    def build(cls, n_tests: int, k: int, law: Law) -> FamilywiseRule:
        """Tabulate the error rate; a family without tests is treated as a family of one."""
        n_tests = max(n_tests, 1)
        if not law.local and law.table.sizes.size == 1:
            return cls(n_tests, k, n_tests * FINE_LEVELS)  # uncapped, so that chords are exact
        rates = error_rate(FINE_LEVELS, k, n_tests, law)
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

    def threshold(self, alpha: float) -> float:
        """The largest p-value that is rejected at `alpha`, to the last bit."""
        # Non-negative doubles sort as their bit patterns do.
        low, high = 0, int(np.float64(1).view(np.int64)) + 1
        while high - low > 1:
            tried = np.arange(low, high, -(-(high - low) // _TRIED_AT_ONCE), dtype=np.int64)
            last = np.flatnonzero(self.adjust(tried.view(np.float64)) <= alpha).max(initial=0)
            low, high = int(tried[last]), int(tried[last + 1]) if last + 1 < tried.size else high
        return float(np.int64(low).view(np.float64))


def effective_n_tests(threshold: float, alpha: float, n_tests: int) -> float:
    """The n, at most `n_tests`, at which 1 - (1 - threshold)^n = alpha."""
    return min(float(n_tests), float(np.log1p(-alpha) / np.log1p(-threshold)))


def step_down(
    pvalues: Floats, single_step: Floats, k: int, laws: Callable[[Flags], Law], up_to: float = 1.0
) -> Floats:
    """Lower the `single_step` adjusted p-values, by charging only for tests not yet rejected.

    At rank i of m, the chance of k errors among the tests left is bounded three times: by the
    single step; by (m - i + k) p / k, which is Holm's bound and for k > 1 Lehmann and Romano's;
    and for k = 1 by the law of the tests that were left at the last of some earlier ranks. That is
    the law of those very tests, which cluster less once their neighbours are gone. The running
    maximum of the least bound is the adjusted value.
    """
    present = ~np.isnan(pvalues)
    n_tests = int(np.count_nonzero(present))
    # While over half of the tests are left, Holm's bound is 1 from this p-value on.
    is_open = (single_step < 1) | (pvalues < 2 * k / max(n_tests, 1))
    places = np.flatnonzero(is_open if 2 * np.count_nonzero(is_open) < n_tests else present)
    order, ordered = sort_pvalues(pvalues[places])
    places = places[order]
    left = np.minimum(n_tests + k - 1 - np.arange(places.size), n_tests)
    bounds = np.minimum(single_step[places], _least_alpha(ordered, left / k))

    rank = 0
    while k == 1 and (rank := rank + math.ceil(_RUNG * (n_tests - rank))) < places.size:
        if not rank or bounds[:rank].max() > min(up_to, _LAST_RUNG_RATE):
            break
        present[places[:rank]] = False
        rule = FamilywiseRule.build(n_tests - rank, 1, laws(present))
        np.minimum(bounds[rank:], rule.adjust(ordered[rank:]), out=bounds[rank:])
    adjusted = single_step.copy()
    adjusted[places] = np.maximum.accumulate(bounds)
    return adjusted


def _least_alpha(pvalues: Floats, factor: float | Floats) -> Floats:
    """Return factor * p, less a last bit by which rounding would keep p = alpha / factor out."""
    bounds = pvalues * factor
    small = np.flatnonzero(bounds < 1)
    lower = np.nextafter(bounds[small], 0)
    bounds[small] = np.where(
        pvalues[small] <= lower / np.broadcast_to(factor, bounds.shape)[small], lower, bounds[small]
    )
    return bounds
