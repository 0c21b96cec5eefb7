"""The law of cluster size, at one p-value level and over all: what models hand to procedures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from skmtest._types import Floats, Places

# The law changes slowly with log(level): steps of a decade, finer where it bends, suffice.
LEVELS = np.array([1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3])
# Where one level must stand for all: about the threshold of 5,000 to 50,000 tests.
USUAL_LEVEL = 1e-5
# Repeating tests makes no cluster larger than this, which keeps tables small and errs toward
# more clusters.
_LARGEST_REPEAT = 4096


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


@dataclass(frozen=True, eq=False)
class LawTable:
    """The law of M, the number of exceedances around an exceedance, at rising levels.

    `shares[i, m - 1]` is P(M = m | a test exceeds `levels[i]`): the share of exceedances that lie
    in clusters of size m. Clusters of size m arise at the rate level * share / m per test.
    Between levels the shares are linear in log(level); beyond the ends they are constant.
    """

    levels: Floats
    shares: Floats

    @classmethod
    def from_counts(
        cls, counts: NDArray[np.integer], levels: Floats = LEVELS, weights: Floats | None = None
    ) -> LawTable:
        """Tabulate draws of M, one row for each level, with optional weights of the same shape."""
        shares = np.array(
            [
                np.bincount(row, None if weights is None else weights[i], counts.max() + 1)[1:]
                for i, row in enumerate(counts)
            ],
            dtype=float,
        )
        return cls(levels, shares / shares.sum(axis=1, keepdims=True))

    @classmethod
    def independent(cls) -> LawTable:
        """Every cluster is one test."""
        return cls(LEVELS, np.ones((LEVELS.size, 1)))

    @classmethod
    def of_size(cls, size: int) -> LawTable:
        """Every cluster has this many tests."""
        return cls.from_counts(np.full((LEVELS.size, 1), size))

    @classmethod
    def of_index(cls, index: Floats) -> LawTable:
        """A law of which only E[1 / M] is known, at `LEVELS`."""
        return cls.of_size(int(np.ceil(1 / index.min()))).diluted(index)

    @classmethod
    def mixture(cls, tables: Sequence[LawTable], weights: ArrayLike) -> LawTable:
        """Draw each exceedance from one of `tables`; a weight may vary over `LEVELS`."""
        shares = np.zeros((LEVELS.size, max(table.shares.shape[1] for table in tables)))
        for table, weight in zip(tables, np.asarray(weights, dtype=float), strict=True):
            shares[:, : table.shares.shape[1]] += weight.reshape(-1, 1) * table.shares_at(LEVELS)
        return cls(LEVELS, shares / shares.sum(axis=1, keepdims=True))

    @property
    def sizes(self) -> NDArray[np.int_]:
        """The cluster size of each column of `shares`."""
        return np.arange(1, self.shares.shape[1] + 1)

    def shares_at(self, levels: Floats) -> Floats:
        """Interpolate the rows of `shares`."""
        place = self._interpolate(levels, np.arange(self.levels.size, dtype=float))
        below = place.astype(int)
        above = np.minimum(below + 1, self.levels.size - 1)
        part = (place - below)[:, None]
        return (1 - part) * self.shares[below] + part * self.shares[above]

    def extremal_index(self, levels: ArrayLike) -> Floats:
        """E[1 / M]: the expected number of clusters is n_tests * level times this."""
        return np.minimum(self.moment(-1, levels), 1)

    def moment(self, power: float, levels: ArrayLike) -> Floats:
        """E[M ** power] at `levels`."""
        return self._interpolate(levels, self.shares @ self.sizes ** float(power))

    def law(self, level: float) -> ClusterSizeLaw:
        """The law of size per cluster, which is that of M with its size bias removed."""
        rates = self.shares_at(np.array([level]))[0] / self.sizes
        return ClusterSizeLaw(rates / rates.sum())

    def diluted(self, extremal_index: Floats, size: int = 1) -> LawTable:
        """Add clusters of `size` until the index is `extremal_index` at `LEVELS`, or 1 / size.

        They take the share (target - own) / (1 / size - own) of the exceedances.
        """
        own = self.extremal_index(LEVELS)
        rise = np.minimum(extremal_index, 1 / size) - own
        added = (rise / np.maximum(1 / size - own, 1e-12)).clip(0, 1)
        return LawTable.mixture([self, LawTable.of_size(size)], [1 - added, added])

    def repeated(self, counts: Places) -> LawTable:
        """The law when each test appears as many times as a draw from `counts` says.

        The tests of one cluster share their draw. That leaves E[1 / M] exact, and errs toward
        varied sizes, which is the safe side for counting tests.
        """
        times, n_distinct = np.unique(counts, return_counts=True)
        sizes = np.minimum(np.outer(times, self.sizes), _LARGEST_REPEAT).ravel()
        chances = times * n_distinct / counts.sum()
        shares = [np.bincount(sizes, np.outer(chances, row).ravel())[1:] for row in self.shares]
        return LawTable(self.levels, np.array(shares))

    def _interpolate(self, levels: ArrayLike, values: Floats) -> Floats:
        return np.interp(np.log(np.maximum(levels, self.levels[0])), np.log(self.levels), values)


@dataclass(frozen=True, eq=False)
class Law:
    """All that a procedure knows about one family's dependence.

    Attributes
    ----------
    table
        The law, erring toward small clusters: the safe side for counting clusters.
    count_tables
        The laws that the data allow for counting tests (k-FWER, FDP exceedance); procedures take
        the worst. With none, they use Markov's bound, which holds under any dependence.
    gap
        Rejections at most this many places apart belong to one cluster; with 0, each stands alone.
    local
        Whether tests much more than `gap` apart may be taken as independent.
    spread
        The factor by which null scores may be wider than their law says, through correlation
        that spans the family. It leaves expected counts as they are, but not the tails of counts.
    reach
        How many places apart the exceedances of one of the law's clusters may lie, if that is
        more than `gap`.
    explanation, details
        Sentences for a summary on where the gain comes from, and lines for a verbose one.
    """

    table: LawTable
    count_tables: tuple[LawTable, ...]
    gap: int
    local: bool = True
    spread: float = 1.0
    reach: int = 0
    explanation: tuple[str, ...] = ()
    details: tuple[str, ...] = ()

    def widened(self, levels: Floats) -> Floats:
        """The share 2 Phi(Q(level / 2) / spread) of null tests that may lie below each level."""
        if self.spread == 1:
            return levels
        return 2 * special.ndtr(special.ndtri(levels / 2) / self.spread)

    @classmethod
    def unknown(cls, gap: int = 1) -> Law:
        """Assume nothing: Bonferroni's rule, and Lehmann and Romano's for k > 1."""
        return cls(LawTable.independent(), (), gap, local=False)
