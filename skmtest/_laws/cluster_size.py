"""The law of the number of tests in one cluster of exceedances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmtest._types import Floats


@dataclass(frozen=True, eq=False, init=False)
class ClusterSizeLaw:
    """The distribution of the number of exceedances in a cluster.

    Parameters
    ----------
    probabilities : array-like of shape (largest_size,)
        The chances of the sizes 1, 2, ..., which sum to 1.

    Examples
    --------
    >>> law = ClusterSizeLaw([0.5, 0.25, 0.25])
    >>> law.pmf([1, 3, 4]).tolist(), law.mean()
    ([0.5, 0.25, 0.0], 1.75)
    """

    probabilities: Floats

    def __init__(self, probabilities: ArrayLike) -> None:
        chances = np.array(probabilities, dtype=float)
        if chances.ndim != 1 or not (chances >= 0).all() or not np.isclose(chances.sum(), 1):
            raise ValueError(
                "probabilities must be a vector of non-negative numbers that sum to 1, one for "
                f"each size from 1 up; got {chances!r}."
            )
        chances = np.trim_zeros(chances, "b") / chances.sum()
        chances.flags.writeable = False
        object.__setattr__(self, "probabilities", chances)

    def pmf(self, sizes: ArrayLike) -> Any:
        """Return the chance of each of `sizes`, which is 0 for an impossible size."""
        wanted = np.asarray(sizes, dtype=float)
        possible = (wanted >= 1) & (wanted <= self.probabilities.size) & (wanted == wanted.round())
        index = np.where(possible, wanted, 1).astype(int) - 1
        return np.where(possible, self.probabilities[index], 0.0)[()]

    def mean(self) -> float:
        """Return the mean cluster size."""
        return max(1.0, float(self.probabilities @ np.arange(1, self.probabilities.size + 1)))

    @property
    def extremal_index(self) -> float:
        """The number of clusters per exceedance: the reciprocal of the mean size."""
        return 1 / self.mean()

    def __repr__(self) -> str:
        return f"ClusterSizeLaw(mean={self.mean():.3g}, largest_size={self.probabilities.size})"
