"""A fitted moving average, and the laws that it gives for one family."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmtest._dependence.moving_average.checks.steps import StepSizes
from skmtest._dependence.moving_average.combination.diagnostics import Diagnostics
from skmtest._dependence.moving_average.combination.mixture import Estimate
from skmtest._dependence.moving_average.screen.ties import Copies
from skmtest._dependence.moving_average.verdict import Check
from skmtest._dependence.process.clusters import Clustering
from skmtest._laws.table import LEVELS, USUAL_LEVEL, Law, LawTable
from skmtest._types import Flags, Places

# Where holes and edges add less than this share to the number of clusters, the size of the pieces
# moves an error rate by less than this share too.
_FEW_PIECES = 0.05
# The sizes of piece that are tried rise by factors of about sqrt(2).
_PIECE_SIZES = np.unique(np.round(2 ** np.arange(0, 11.5, 0.5))).astype(int)


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """The fields of `Law`, for tests without holes. The defaults yield no gain."""

    clustering: Clustering = field(default_factory=Clustering.independent)
    count_tables: tuple[LawTable, ...] = ()
    gap: int = 0
    local: bool = False
    spread: float = 1.0

    @property
    def error(self) -> float:
        """The relative standard error of a threshold at `USUAL_LEVEL`, from sampling."""
        error = np.interp(USUAL_LEVEL, LEVELS, self.clustering.error)
        return float(error / self.clustering.table.extremal_index(USUAL_LEVEL))

    def dependence(self, present: Flags, starts: Places, density: float) -> Law:
        """The laws for one family, where the model saw tests at the share `density` of places.

        Group edges, and more NaN than the model saw, break clusters up. Two counts bound the
        clusters then: that of the family with its holes filled, and that with each hole an edge.
        The pieces may have any size, so counts of tests take the worst.
        """
        table, tables = self.clustering.table, self.count_tables
        n_tests = max(int(np.count_nonzero(present)), 1)
        index, edge = table.extremal_index(LEVELS), self.clustering.edge
        opens = present.copy()
        opens[1:] &= ~present[:-1]
        opens[starts] = present[starts]
        filled = index * max(n_tests, density * present.size) + edge * starts.size
        broken = index * n_tests + edge * np.count_nonzero(opens)
        bound = np.minimum(filled, broken) / n_tests
        if tables and (np.minimum(bound, 1) > (1 + _FEW_PIECES) * index).any():
            sizes = _PIECE_SIZES[_PIECE_SIZES * index.min() < 1]
            tables += tuple(table.diluted(bound, size) for size in sizes)
        diluted = table.diluted(bound)
        return Law(diluted, tables, round(self.gap / density), self.local, self.spread)


@dataclass(frozen=True, eq=False)
class Fit:
    """All that is known of one moving average. The defaults describe a family left unfitted."""

    null: Any
    checks: tuple[Check, ...] = ()
    law: FittedLaw = field(default_factory=FittedLaw)
    estimate: Estimate = field(default_factory=Estimate)
    copies: Copies = field(default_factory=Copies.none)
    steps: StepSizes | None = None  # by which another family is checked against `law`
    growth: float = 0.0  # of the steps with the level, as 1 / degrees of freedom
    diagnostics: Diagnostics | None = None
