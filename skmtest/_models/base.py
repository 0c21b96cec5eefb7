"""What the estimators need from a model of the dependence."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from skmtest._laws.table import Dependence


@runtime_checkable
class ClusterModel(Protocol):
    """A fitted model that yields cluster laws."""

    def _dependence(self, present: NDArray[np.bool_], starts: NDArray[np.intp]) -> Dependence:
        """The laws per test present, for a family whose groups begin at `starts`.

        `present` is False where the family has NaN. Raises where the model cannot describe a
        family of that length.
        """

    def _describe(self) -> list[str]:
        """Lines for `summary()`: what was fitted, and any fallback with its cause."""
