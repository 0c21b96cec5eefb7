"""A fitted moving average, and the laws that it gives for one family."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from skmtest._laws.table import LEVELS, Dependence, Floats, LawTable
from skmtest._models.moving_average.diagnostics import Diagnostics
from skmtest._models.moving_average.exceedances import Clustering
from skmtest._models.moving_average.innovations import Innovations, Shape


@dataclass(eq=False)
class Fit:
    """A fitted moving average. The defaults describe a family that yields no gain."""

    theta: Floats = field(default_factory=lambda: np.ones(1))
    shape: Shape = field(default_factory=Shape)
    law: Innovations = field(default_factory=lambda: Shape().innovations)
    interval: tuple[float, float] = (0.0, np.inf)
    two_sided: bool = False
    clustering: Clustering = field(default_factory=Clustering.independent)
    count_tables: tuple[LawTable, ...] = ()
    gap: int = 1
    local: bool = False
    spread: float = 1.0
    notes: list[str] = field(default_factory=list)
    diagnostics: Diagnostics | None = None

    def dependence(
        self, present: NDArray[np.bool_], starts: NDArray[np.intp], density: float
    ) -> Dependence:
        """The laws for one family, where the model saw tests at the share `density` of places.

        Group edges, and more NaN than the model saw, break clusters up. Two counts bound the
        clusters then: that of the family with its holes filled, and that with each hole an edge.
        """
        table, tables = self.clustering.table, self.count_tables
        n_tests = max(int(np.count_nonzero(present)), 1)
        index, edge = table.extremal_index(LEVELS), self.clustering.edge
        opens = present.copy()
        opens[1:] &= ~present[:-1]
        opens[starts] = present[starts]
        filled = index * max(n_tests, density * present.size) + edge * starts.size
        broken = index * n_tests + edge * np.count_nonzero(opens)
        diluted = table.diluted(np.minimum(filled, broken) / n_tests)
        if tables and table.sizes.size > 1:
            tables = (*tables, diluted)
        return Dependence(diluted, tables, round(self.gap / density), self.local, self.spread)
