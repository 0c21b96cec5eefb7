"""Laws with every column of a group as a neighbour, which give the family-wise error rate exactly.

Each null response with any exceedance is counted once in m * p * E[1 / M], whatever the layout.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skmtest._dependence.correlation.columns import Columns
from skmtest._dependence.correlation.draws import Sampler, spread_anchors
from skmtest._dependence.correlation.laws import (
    ANCHOR_BOUNDS,
    MatrixLaws,
    describe_unusable,
    safe_table,
)
from skmtest._dependence.correlation.plan import TRIAL_EXCEEDANCES, relative_variance, roughness
from skmtest._dependence.correlation.regions import count_in_regions
from skmtest._laws.table import LEVELS, Dependence, LawTable
from skmtest._types import Flags, Floats, Places

# An anchor costs a product with every column, and its counting as much as this many more samples.
_COUNTING_COST = 200
# At this cost an anchor, the draws take about a second.
_CHEAP = 2**23
# The anchors, times their cost, stay below this: about a minute.
_MOST_WORK = 2**40
# Levels end where this many tests are expected to exceed. Above, clusters only grow, and they are
# taken to stay as they are.
_MOST_EXCEEDANCES = 10
# The relative standard error aimed at: 0.001 in an error rate of 0.05.
_TARGET_ERROR = 0.02
# A trial of this many anchors tells how many are needed.
_TRIAL_ANCHORS = 192


@dataclass(frozen=True, eq=False)
class WholeLaws:
    """What is kept of a matrix: the law over its usable columns, and the clusters' `gap`."""

    n_samples: int
    usable: Flags
    starts: Places
    gap: int
    table: LawTable
    n_draws: int

    @property
    def window(self) -> int:
        """The length of the longest group."""
        return int(np.diff(np.r_[self.starts, self.usable.size]).max())

    def dependence(self, present: Flags, starts: Places) -> Dependence:
        """The laws of the tests present; one whose column was not usable stands alone."""
        if not np.isin(starts, self.starts).all():
            raise ValueError(
                "A model with window='all' must be fitted with the groups that the tests have. "
                "Pass the same groups to the LocalCorrelationModel."
            )
        modelled = np.count_nonzero(present & self.usable)
        if not modelled:
            return Dependence.unknown(max(self.gap, 1))
        # Leaving tests out cannot add a cluster, so the rest have at most those of all.
        index = self.table.extremal_index(LEVELS) * np.count_nonzero(self.usable) / modelled
        share = modelled / np.count_nonzero(present)
        tables = [self.table.diluted(index), LawTable.independent()]
        table = LawTable.mixture(tables, [share, 1 - share])
        return Dependence(table, (), self.gap, local=False, reach=self.window)

    def describe(self) -> list[str]:
        """Lines for a summary."""
        within = " of a group" * (self.starts.size > 1)
        return [
            f"Model: correlation in {self.n_samples:,} samples, between all columns{within}, from "
            f"{self.n_draws:,} draws",
            *describe_unusable(self.usable),
        ]

    def explain(self) -> str:
        """A plain sentence on the gain."""
        return "The gain comes from the measured correlation between all the tests."


def is_cheap(sampler: Sampler) -> bool:
    """Whether all columns can be set against each other in about a second."""
    cost = _cost(sampler.columns, sampler.columns.n_features) * sampler.test.n_contrasts
    return sampler.can_draw and cost <= _CHEAP


def fit_whole_laws(sampler: Sampler, starts: Places, gap: int) -> WholeLaws | MatrixLaws:
    """Draw with each group as the window. Rejections at most `gap` apart will form a cluster."""
    columns = sampler.columns
    if not sampler.can_draw:
        return MatrixLaws(columns.n_samples, sampler.test.two_sided, columns.usable, starts, gap)
    regions = np.column_stack([starts, np.r_[starts[1:], columns.n_features]])
    n_usable, effort = np.count_nonzero(columns.usable), roughness(columns)

    def draw(n_anchors: int, levels: Floats) -> tuple[NDArray[np.int32], Floats]:
        anchors, weights = spread_anchors(columns.usable, n_anchors, sampler.rng, effort)
        return count_in_regions(sampler, anchors, regions, levels).counts, weights

    levels = LEVELS[: np.searchsorted(LEVELS, _MOST_EXCEEDANCES / n_usable) + 1]
    counts, weights = draw(_TRIAL_ANCHORS, np.array([TRIAL_EXCEEDANCES / n_usable]))
    needed = relative_variance((1 / counts).mean(axis=(1, 2)), weights) / _TARGET_ERROR**2
    affordable = _MOST_WORK / _cost(columns, int(np.diff(regions).max()))
    n_anchors = int(np.clip(min(needed, affordable), *ANCHOR_BOUNDS))
    table = safe_table(*draw(n_anchors, levels), levels)
    return WholeLaws(columns.n_samples, columns.usable, starts, gap, table, 2 * n_anchors)


def _cost(columns: Columns, width: int) -> int:
    return width * (columns.n_rows + _COUNTING_COST)
