"""False discovery rate and false discovery proportion, over tests and over clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._laws.table import Law, LawTable
from skmtest._procedures.clusters import ClusterRule
from skmtest._procedures.familywise import error_rate, expected_clusters
from skmtest._types import Flags, Floats, Places

# Cut-offs are judged this many at a time, which keeps temporary arrays small.
_CHUNK = 2**18
# The histogram that bounds the number of clusters has this many bins.
_BINS = 1024
# Once twice the tolerated errors are expected, in this many clusters or more, stepping down has
# ended at any alpha in use; the rest get an adjusted value of 1.
_HOPELESS = 5


def adjust_discoveries(
    pvalues: Floats,
    law: Law,
    rule: ClusterRule,
    *,
    unit: str,
    fdp: float | None,
    up_to: float = 1.0,
) -> Floats:
    """Adjusted p-values for the FDR, or for P(false share > `fdp`); NaN stays NaN.

    `rule` counts both the clusters found and those expected under the null hypothesis.
    Only p-values up to `up_to` are tried as cut-offs, and the others get 1.
    """
    missing = np.isnan(pvalues)
    n_tests = pvalues.size - int(np.count_nonzero(missing))
    null_clusters, joins = NullClusters(n_tests, law, np.ones(1)), None
    if unit != "test":
        null_clusters = NullClusters.of(n_tests, law, rule)
        up_to = min(up_to, null_clusters.level_beyond(max(rule.most_clusters(n_tests), 1)))
        joins = rule.joining_levels(pvalues, up_to)
        if n_tests > _BINS:
            up_to = _last_useful_cut(pvalues, joins, null_clusters, up_to)
        joins = np.sort(joins[joins <= up_to])
    if up_to < 1 or n_tests < pvalues.size:
        order = np.flatnonzero(pvalues <= up_to)
        order = order[np.argsort(pvalues[order])]
    else:
        order = np.argsort(pvalues)
    levels = pvalues[order]

    rates, cuts = np.ones(levels.size), levels
    for first in range(0, levels.size, _CHUNK):
        cuts = levels[first : first + _CHUNK]
        tests = _count_up_to(levels, cuts)
        clusters = None if joins is None else np.maximum(tests - _count_up_to(joins, cuts), 1)
        if fdp is None:
            part = _step_up_rates(cuts, tests, clusters, null_clusters, unit)
        else:
            part = _step_down_rates(cuts, tests, clusters, null_clusters, unit, fdp)
        # No test is rejected at an alpha below its own p-value.
        rates[first : first + part.size] = part.clip(cuts[: part.size], 1)
        if part.size < cuts.size:
            break
    if fdp is None:
        np.minimum.accumulate(rates[::-1], out=rates[::-1])
    else:
        np.maximum.accumulate(rates, out=rates)

    del levels, joins, cuts  # lowers the peak memory by two copies of the family
    adjusted = np.where(missing, np.nan, 1.0)
    adjusted[order] = rates
    return adjusted


def _last_useful_cut(
    pvalues: Floats, joins: Floats, null_clusters: NullClusters, up_to: float
) -> float:
    """A cut-off beyond which no fewer clusters are expected than seen, so that none can pass.

    Clusters merge as the cut-off rises, which leaves most of a large family out of the sort.
    """
    edges = np.linspace(0, up_to, _BINS + 1)
    tests, joined = (np.histogram(values, _BINS, (0, up_to))[0] for values in (pvalues, joins))
    most = np.maximum(np.cumsum(tests) - np.cumsum(joined) + joined, 1)
    expected = null_clusters.expected(edges)
    useful = np.flatnonzero(np.minimum(expected[:-1], expected[1:]) < most)
    return float(edges[useful.max(initial=0) + 1])


def _count_up_to(values: Floats, cuts: Floats) -> Places:
    """How many sorted `values` are at or below each sorted cut; the slice stays in cache."""
    low, high = np.searchsorted(values, cuts[[0, -1]], side="right")
    return low + np.searchsorted(values[low:high], cuts, side="right")


def _step_up_rates(
    cuts: Floats,
    tests: Places,
    clusters: Places | None,
    null_clusters: NullClusters,
    unit: str,
) -> Floats:
    """Expected null discoveries over observed ones, at each cut-off."""
    rates = cuts / (tests / null_clusters.n_tests) if unit != "cluster" else np.zeros(cuts.size)
    if clusters is not None:
        rates = np.maximum(rates, null_clusters.expected(cuts) / clusters)
    return rates


def _step_down_rates(
    cuts: Floats,
    tests: Places,
    clusters: Places | None,
    null_clusters: NullClusters,
    unit: str,
    fdp: float,
) -> Floats:
    """The chance of more errors than `fdp` tolerates, for the cut-offs that have any hope."""

    def too_many(found: Places) -> Places:
        return np.floor(fdp * found).astype(np.intp) + 1

    n_tests, law = null_clusters.n_tests, null_clusters.law
    expected = expected_clusters(cuts, n_tests, law)
    rates, hopeless = np.zeros(cuts.size), np.zeros(cuts.size, dtype=bool)
    if clusters is not None:
        errors = too_many(clusters)
        rates = null_clusters.chance_of(errors, cuts)
        hopeless = expected > np.maximum(2 * errors, _HOPELESS)
    if unit == "cluster":
        return rates[: _first(hopeless)]
    errors = too_many(tests)
    stop = _first(hopeless | (n_tests * cuts > 2 * errors) & (expected > _HOPELESS))
    if stop == 0:
        return rates[:0]
    return np.maximum(rates[:stop], error_rate(cuts[:stop], errors[:stop], n_tests, law))


def _first(flags: Flags) -> int:
    return int(np.argmax(flags)) if flags.any() else flags.size


@dataclass(frozen=True, eq=False)
class NullClusters:
    """A bound on the clusters that a rule makes of the null exceedances of one family.

    M exceedances that the dependence ties together lie within its reach. Where that stretch has
    room for K of the rule's clusters, they make at most S = min(M, K) of them, so at most
    n t E[S / M] are expected at the cut-off t. That unrelated exceedances merge is left out: it
    would only lower the count, and by little while most discoveries are true.
    """

    n_tests: int
    law: Law
    room: Floats  # P(K = 1), P(K = 2), ...

    @classmethod
    def of(cls, n_tests: int, law: Law, rule: ClusterRule) -> NullClusters:
        """Set the reach of the dependence against the rule."""
        return cls(n_tests, law, rule.room(max(law.gap, law.reach)))

    def expected(self, levels: Floats) -> Floats:
        """n t E[S / M] at each cut-off t."""
        return self.n_tests * levels * np.minimum(self._moment(self.law.table, 1, levels), 1)

    def level_beyond(self, count: float) -> float:
        """A cut-off from which on at least `count` clusters are expected."""
        table = self.law.table
        return count / (max(self.n_tests, 1) * self._moment(table, 1, table.levels).min())

    def chance_of(self, counts: Places, levels: Floats) -> Floats:
        """P(at least `counts` null clusters) at each cut-off.

        Markov's bound always holds. With a law for counts, the count is taken as Poisson in steps
        of E[S^2 / M] / E[S / M], which gives it the variance of the pieces that come together.
        """
        rates = self.expected(levels) / counts
        if not self.law.count_tables:
            return rates
        step = np.max(
            [
                self._moment(table, 2, levels) / self._moment(table, 1, levels)
                for table in self.law.count_tables
            ],
            axis=0,
        )
        expected = self.expected(self.law.widened(levels))
        return np.minimum(rates, special.gammainc(counts / step, expected / step))

    def _moment(self, table: LawTable, power: int, levels: Floats) -> Floats:
        """E[S ** power / M] at `levels`."""
        sizes = table.sizes
        at_least = np.zeros(sizes.size)  # P(K >= size)
        at_least[: self.room.size] = np.cumsum(self.room[::-1])[::-1][: sizes.size]
        of_size = np.cumsum(at_least * (sizes**power - (sizes - 1) ** power))
        logs = np.log(np.maximum(levels, table.levels[0]))
        return np.interp(logs, np.log(table.levels), table.shares @ (of_size / sizes))
