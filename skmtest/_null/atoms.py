"""A sample reduced to a few values with counts, which keeps its outliers and its ties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._laws.table import Floats

# This many values at each end keep an atom of their own. Against a trait with one huge outlier,
# p-values were up to 8 times too small without.
_OWN_ATOMS = 2


@dataclass(frozen=True, eq=False)
class Atoms:
    """One sample in each row, centred and scaled to a sum of squares of 1 before it was reduced.

    An atom is the mean of the values that it stands for. Rows are padded with counts of 0.
    """

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, samples: NDArray[Any], most: int) -> Atoms:
        """Reduce each row to `most` atoms, besides those of its extremes; NaN is no value."""
        ordered = np.sort(samples, axis=1)
        present = ~np.isnan(ordered)
        if not present.all():
            ordered = np.where(present, ordered, np.nanmax(ordered, axis=1, keepdims=True))
        # Equal steps in the sum of gap ** (2/3) lose the least variance (Panter and Dite). The
        # power 3/4 gives the tails a little more room, and is faster to take.
        root = np.sqrt(np.diff(ordered, axis=1, prepend=ordered[:, :1]).astype(np.float32))
        length = np.cumsum(root * np.sqrt(root), axis=1)
        step = np.maximum(length[:, -1:], np.finfo(np.float32).tiny) / (most - 0.5)
        bins = (length / step).astype(np.int16)
        opens = np.ones(bins.shape, dtype=bool)
        np.not_equal(bins[:, 1:], bins[:, :-1], out=opens[:, 1:])
        size = present.sum(axis=1, keepdims=True)
        ends = np.arange(1, _OWN_ATOMS + 1)
        cuts = np.hstack([ends + 0 * size, size - ends]).clip(0, bins.shape[1] - 1)
        rows = np.arange(len(bins))[:, None]
        opens[rows, cuts] |= root[rows, cuts] > 0

        centred = ordered - (ordered * present).sum(axis=1, keepdims=True, dtype=float) / size
        centred *= present
        norm = np.sqrt(np.einsum("ij,ij->i", centred, centred))
        firsts = np.flatnonzero(opens)
        row = firsts // bins.shape[1]
        place = np.arange(firsts.size) - np.searchsorted(row, row)
        values, counts = np.zeros((2, len(bins), place.max() + 1))
        counts[row, place] = np.add.reduceat(present.ravel(), firsts, dtype=np.intp)
        values[row, place] = np.add.reduceat(centred.ravel(), firsts)
        values /= np.maximum(counts, 1) * np.where(norm > 0, norm, 1)[:, None]
        return cls(values, counts)

    @property
    def kept(self) -> Floats:
        """The share of each sample's variance that its atoms hold."""
        return np.einsum("ij,ij->i", self.counts, self.values**2)

    @property
    def spacing(self) -> Floats:
        """The least distance between two atoms of each sample, or 0 for a single atom."""
        gaps = np.diff(self.values, axis=1)
        least = gaps.min(axis=1, where=self.counts[:, 1:] > 0, initial=np.inf)
        return np.where(np.isfinite(least), least, 0)

    def __getitem__(self, rows: Any) -> Atoms:
        counts = self.counts[rows]
        width = np.count_nonzero(counts.any(axis=0))
        return Atoms(self.values[rows][:, :width], counts[:, :width])
