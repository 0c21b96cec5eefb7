"""From a matrix to the law of the patch of touching exceedances around one that exceeds.

A false share of clusters counts patches, and m p E[1 / M] of them are expected. M is counted among
the cells nearest to an anchor, along one shortest path to each. That can only make it too small,
which is safe.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skmtest._dependence.correlation.laws import LEAST_ANCHORS, safe_table
from skmtest._dependence.correlation.sampler import Sampler, spread_anchors
from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._types import Flags, Floats, Integers, Places

# This many anchors give E[1 / M] to about 2%.
_ANCHORS = 1024
# Shells of neighbours are added until there are this many cells. Larger patches add next to
# nothing to E[1 / M].
_CELLS = 200


@dataclass(frozen=True, eq=False)
class PatchLaws:
    """The cells around each anchor, shell by shell. The first shell holds the anchors themselves.

    Attributes
    ----------
    cells, owners, parents
        For each entry: its column, the number of its anchor, and the entry before it on its path.
    shells
        Where each shell's entries stop.
    exceeds
        By entry, draw and level.
    """

    usable: Flags
    cells: Places
    owners: Places
    parents: Places
    shells: Places
    exceeds: Flags
    weights: Floats

    @classmethod
    def draw(cls, sampler: Sampler, edges: Integers) -> PatchLaws:
        """`edges` are the pairs of columns that touch, in two rows."""
        usable = sampler.columns.usable
        anchors, weights = spread_anchors(usable, _ANCHORS, sampler.rng)
        cells, owners, parents, shells = _around(anchors, edges, usable.size)
        order = np.argsort(owners, stable=True)
        members = np.split(cells[order], np.cumsum(np.bincount(owners))[:-1])
        exceeds = np.empty((cells.size, 2, LEVELS.size), bool)
        exceeds[order] = np.concatenate([*sampler.draw_among(members, LEVELS)])
        return cls(usable, cells, owners, parents, shells, exceeds, weights)

    def law(self, present: Flags, starts: Places) -> Law:
        """The law of the tests present; one whose column was not usable stands alone."""
        modelled = present & self.usable
        rows = np.flatnonzero(modelled[self.cells[: self.shells[0]]])
        if rows.size < LEAST_ANCHORS:
            return Law.unknown()
        joined = self.exceeds & modelled[self.cells, None, None]
        for start, stop in zip(self.shells, self.shells[1:], strict=False):
            joined[start:stop] &= joined[self.parents[start:stop]]
        sizes = [
            np.bincount(self.owners[flags], None, self.shells[0])
            for flags in joined.reshape(len(joined), -1).T
        ]
        counts = np.transpose(sizes).reshape(-1, *joined.shape[1:])[rows].astype(np.int32)
        share = np.count_nonzero(modelled) / np.count_nonzero(present)
        tables = [safe_table(counts, self.weights[rows]), LawTable.independent()]
        return replace(
            Law.unknown(),
            table=LawTable.mixture(tables, [share, 1 - share]),
            explanation=("The gain comes from the measured correlation between tests that touch.",),
            details=(f"Model: the patches of touching tests in {2 * rows.size:,} draws",),
        )


def _around(
    anchors: Places, edges: Integers, n_cells: int
) -> tuple[Places, Places, Places, Places]:
    """A search outward from all anchors at once, for the fields of `PatchLaws`."""
    graph = sparse.csr_array(
        (np.ones(edges.size, bool), (edges.ravel(), edges[::-1].ravel())), (n_cells, n_cells)
    )
    # A key is an anchor's number and a cell.
    keys = [n_cells * np.arange(anchors.size) + anchors]
    parents, first = [np.arange(anchors.size)], 0
    while keys[-1].size and first + keys[-1].size < _CELLS * anchors.size:
        owners, cells = np.divmod(keys[-1], n_cells)
        sources, targets = graph[cells].nonzero()
        reached, at = np.unique(n_cells * owners[sources] + targets, return_index=True)
        is_new = ~np.isin(reached, np.concatenate(keys[-2:]), assume_unique=True)
        parents.append(first + sources[at[is_new]])
        first += keys[-1].size
        keys.append(reached[is_new])
    owners, cells = np.divmod(np.concatenate(keys), n_cells)
    return cells, owners, np.concatenate(parents), np.cumsum([shell.size for shell in keys])
