"""Leave one chromosome out (LOCO): each group of columns is tested with the kinship of the others.

A marker that is part of the kinship competes with itself, which costs power. Left out, its group
is no longer adjusted for at all, so the null hypothesis is that the marker is linked to no effect
in its group, however small or distant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skmtest._core.matrix import Matrix, column_moments, columns_of
from skmtest._core.runtime import progress_bar
from skmtest._core.wording import counted
from skmtest._design.kinship import Kinship, marker_products, refuse_size
from skmtest._types import Flags, Floats, Places

# Each part costs an eigendecomposition, so adjacent groups, such as scaffolds, form one part while
# they hold at most this share of the markers. That makes at most 80, and joins no human autosomes.
_JOINED_SHARE = 1 / 40
# Relatives are judged on the other parts, which should hold at least this share of the markers.
# Two chromosomes of like size pass.
LEAST_OTHERS = 1 / 3


@dataclass(frozen=True, eq=False)
class Loco:
    """The markers, cut into parts. Only one part's kinship is held at a time.

    Attributes
    ----------
    edges
        The first column of each part, and then the number of columns.
    too_large
        Whether each part holds so many of the markers that the others might miss relatives.
    origins
        For tests of other columns, such as windows: the marker from which each stems, in order.
    """

    markers: Matrix
    edges: Places
    too_large: Flags
    products: Floats
    note: str
    origins: Places | None = None

    @classmethod
    def read(cls, kinship: object, markers: Matrix, starts: Places | None) -> Loco | None:
        """The parts for groups that begin at `starts`, if `kinship` is "loco" and they are many."""
        if not (isinstance(kinship, str) and kinship == "loco"):
            return None
        before = np.r_[0, np.cumsum(column_moments(markers).varies)]
        ends = np.append([0] if starts is None else starts, markers.shape[1])
        n_groups = np.count_nonzero(np.diff(before[ends]))
        if n_groups < 2:
            return None
        refuse_size(markers.shape[0], n_held=2)
        edges = _join_small(ends, before)
        sizes = np.diff(before[edges])
        too_large = sizes > (1 - LEAST_OTHERS) * sizes.sum()
        note = (
            f"Each of {n_groups:,} chromosomes or groups is tested with the kinship of the others, "
            "so a hit may reflect any linked effects on its own, even many small ones"
        )
        if edges.size - 1 < n_groups:
            note += f". Small ones are left out together, in {counted(edges.size - 1, 'part')}"
        if too_large.any():
            note += ". The largest stays in its own kinship, since the others have too few markers"
        return cls(markers, edges, too_large, marker_products(markers), note)

    def whole(self) -> Kinship:
        """The kinship of all the markers."""
        return Kinship.of(self.products.copy())

    def parts(self) -> Iterator[tuple[Places, Kinship]]:
        """The columns to test in each part that has any, and the kinship of the other parts."""
        bounds = self.edges if self.origins is None else np.searchsorted(self.origins, self.edges)
        filled = np.flatnonzero(np.diff(bounds))
        with progress_bar("Leaving out", filled.size, " chromosomes") as bar:
            for part in filled.tolist():
                yield np.arange(*bounds[part : part + 2]), self._without(part)
                bar.update()

    def _without(self, part: int) -> Kinship:
        if self.too_large[part]:
            return self.whole()
        own = marker_products(columns_of(self.markers, np.arange(*self.edges[part : part + 2])))
        return Kinship.of(np.subtract(self.products, own, out=own))


def _join_small(ends: Places, before: Places) -> Places:
    """Those of the groups' `ends` that end a part. `before` counts the markers up to a column."""
    edges, counts = [0], before[ends]
    for end, so_far, with_next in zip(ends[1:-1], counts[1:-1], counts[2:], strict=True):
        first = before[edges[-1]]
        if first < so_far < with_next and with_next - first > _JOINED_SHARE * counts[-1]:
            edges.append(end)
    return np.append(edges, ends[-1])
