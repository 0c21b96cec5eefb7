"""A model for a family in which some tests have no known position."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._laws.table import Dependence, LawTable


class PartlyPlaced:
    """A model fitted to the first `n_placed` tests, which claims nothing for the rest.

    The expected number of null clusters is that of the placed tests plus one for each unplaced
    test that exceeds the level. Unplaced tests may well lie next to others, so counts of false
    rejections get the bound that holds under any dependence.
    """

    def __init__(self, model: Any, n_placed: int) -> None:
        self.model_ = model
        self._n_placed = n_placed

    def _dependence(self, present: NDArray[np.bool_], starts: NDArray[np.intp]) -> Dependence:
        placed = present[: self._n_placed]
        known = self.model_._dependence(placed, starts[starts < self._n_placed])
        share = np.count_nonzero(placed) / np.count_nonzero(present)
        table = LawTable.mixture([known.table, LawTable.independent()], [share, 1 - share])
        return Dependence(table, (), known.gap, local=False)

    def _explain(self) -> str:
        return self.model_._explain()

    def _describe(self) -> list[str]:
        return [
            *self.model_._describe(),
            "Unplaced tests bring no gain, and each is a group of its own",
        ]
