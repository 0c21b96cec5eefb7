"""How many null clusters to expect, when they are counted by the rule that reports them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._laws.table import Dependence, Floats, LawTable
from skmtest._procedures.clusters import ClusterRule, Places


@dataclass(frozen=True, eq=False)
class NullClusters:
    """A bound on the clusters that a rule makes of the null exceedances of one family.

    M exceedances that the dependence ties together lie within its reach. Where that stretch has
    room for K of the rule's clusters, they make at most S = min(M, K) of them, so at most
    n t E[S / M] are expected at the cut-off t. That unrelated exceedances merge is left out: it
    would only lower the count, and by little while most discoveries are true.
    """

    n_tests: int
    dependence: Dependence
    room: Floats  # P(K = 1), P(K = 2), ...

    @classmethod
    def of(cls, n_tests: int, dependence: Dependence, rule: ClusterRule) -> NullClusters:
        """Set the reach of the dependence against the rule."""
        return cls(n_tests, dependence, rule.room(max(dependence.gap, dependence.reach)))

    def expected(self, levels: Floats) -> Floats:
        """n t E[S / M] at each cut-off t."""
        return self.n_tests * levels * np.minimum(self._moment(self.dependence.table, 1, levels), 1)

    def level_beyond(self, count: float) -> float:
        """A cut-off from which on at least `count` clusters are expected."""
        table = self.dependence.table
        return count / (max(self.n_tests, 1) * self._moment(table, 1, table.levels).min())

    def chance_of(self, counts: Places, levels: Floats) -> Floats:
        """P(at least `counts` null clusters) at each cut-off.

        Markov's bound always holds. With a law for counts, the count is taken as Poisson in steps
        of E[S^2 / M] / E[S / M], which gives it the variance of the pieces that come together.
        """
        rates = self.expected(levels) / counts
        if not self.dependence.count_tables:
            return rates
        step = np.max(
            [
                self._moment(table, 2, levels) / self._moment(table, 1, levels)
                for table in self.dependence.count_tables
            ],
            axis=0,
        )
        expected = self.expected(self.dependence.widened(levels))
        return np.minimum(rates, special.gammainc(counts / step, expected / step))

    def _moment(self, table: LawTable, power: int, levels: Floats) -> Floats:
        """E[S ** power / M] at `levels`."""
        sizes = table.sizes
        at_least = np.zeros(sizes.size)  # P(K >= size)
        at_least[: self.room.size] = np.cumsum(self.room[::-1])[::-1][: sizes.size]
        of_size = np.cumsum(at_least * (sizes**power - (sizes - 1) ** power))
        logs = np.log(np.maximum(levels, table.levels[0]))
        return np.interp(logs, np.log(table.levels), table.shares @ (of_size / sizes))
