"""The cells of an image, a surface or an array of sensors: which are tested, and which touch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmtest._core.layout import Layout
from skmtest._core.tests import MILLIMETRES
from skmtest._types import Flags, Floats, Items, Places


@dataclass(frozen=True, eq=False)
class Space:
    """There is a test for each cell inside `mask`, in C order.

    Attributes
    ----------
    affine
        From a cell's indices to millimetres, for a NIfTI image.
    links
        The pairs of an adjacency, in two rows. They lie along `axis`, and the other axes are lines.
        If `axis` is None, they are pairs of tests.
    """

    mask: Flags
    affine: Floats | None = None
    links: Places | None = None
    axis: int | None = None

    @classmethod
    def read(
        cls, shape: tuple[int, ...], mask: Any, adjacency: Any, affine: Floats | None = None
    ) -> Space:
        """A sample has the mask's `shape`, or is a row of all its cells or of those inside."""
        inside = np.ones(shape, bool) if mask is None else read_mask(mask)
        if shape not in (inside.shape, (inside.size,), (np.count_nonzero(inside),)):
            raise ValueError(
                f"The mask has the shape {inside.shape}, with {np.count_nonzero(inside):,} cells "
                f"inside, but an image here has the shape {shape}. Pass the images in the mask's "
                "shape, or a value for each cell inside it, in C order, with the samples first."
            )
        if adjacency is None:
            return cls(inside, affine)
        links, size = _read_adjacency(adjacency)
        axes = [axis for axis, length in enumerate(inside.shape) if length == size]
        if size == np.count_nonzero(inside):
            return cls(inside, affine, links)
        if size == inside.size:
            return cls(inside, affine, _among(_numbered(inside).ravel()[links]))
        if len(axes) == 1:
            return cls(inside, affine, links, axes[0])
        if axes:
            raise ValueError(
                f"The adjacency fits several axes of the shape {inside.shape}. Pass one over all "
                f"{inside.size:,} cells, as mne.stats.combine_adjacency makes."
            )
        raise ValueError(
            f"The adjacency is {size:,} by {size:,}, but the tests have the shape {inside.shape}. "
            "It needs a row for each test, or for each place along one axis, such as a channel."
        )

    @property
    def n_tests(self) -> int:
        """The number of cells inside."""
        return int(np.count_nonzero(self.mask))

    def inside(self, samples: Any) -> Any:
        """A row for each sample, of the cells inside the mask."""
        if len(samples.shape) > 2:
            samples = np.asanyarray(samples).reshape(len(samples), -1)
        if samples.shape[1] == self.n_tests:
            return samples
        places = np.flatnonzero(self.mask)
        if isinstance(samples, pd.DataFrame):
            return samples.iloc[:, places]
        return (samples.tocsc() if sparse.issparse(samples) else samples)[:, places]

    def pairs(self, corners: bool = False) -> Iterator[Places]:
        """The tests that share a face, in two rows, one direction at a time.

        With `corners`, so are the directions that take a step along several axes.
        """
        if self.links is not None and self.axis is None:
            yield self.links
            return
        numbers, still = _numbered(self.mask), (0,) * self.mask.ndim
        for steps in product((0, 1, -1), repeat=self.mask.ndim):
            if steps <= still or (not corners and np.count_nonzero(steps) > 1):
                continue
            ends = [numbers, numbers]
            for axis in np.flatnonzero(steps).tolist():
                line = np.arange(numbers.shape[axis] - 1) + np.c_[[0, 1]]
                links = self.links if self.links is not None and axis == self.axis else line
                ends = [
                    end.take(places, axis)
                    for end, places in zip(ends, links[:: steps[axis]], strict=True)
                ]
            yield _among(np.reshape(ends, (2, -1)))

    def layout(self) -> Layout:
        """One group, whose clusters are patches."""
        edges = np.hstack([np.empty((2, 0), np.int32), *self.pairs()])
        return Layout(np.zeros(1, np.intp), edges=edges.astype(np.int32, copy=False))

    def labels(self, names: pd.Index | None = None) -> pd.DataFrame:
        """A row for each test, under its name or its indices, with any place in millimetres."""
        cells, shape = np.nonzero(self.mask), self.mask.shape
        if names is None and len(shape) == 1:
            names = pd.RangeIndex(shape[0]) if self.mask.all() else pd.Index(cells[0])
        elif names is None:
            titles: list[str | None] = [*"ijk"[: len(shape)], *[None] * (len(shape) - 3)]
            if len(shape) == 2 and self.axis is not None:
                titles = ["time", "channel"] if self.axis else ["channel", "time"]
            names = pd.MultiIndex([*map(range, shape)], cells, names=titles)
        if self.affine is None:
            return pd.DataFrame(index=names)
        places = self.affine[:3, :3] @ cells + self.affine[:3, 3:]
        return pd.DataFrame(places.T, names, list(MILLIMETRES))


def refuse_lines(**options: Any) -> None:
    """Refuse the options that describe tests along a line, unless they are None or "auto"."""
    for name, value in options.items():
        if value is not None and not (isinstance(value, str) and value == "auto"):
            raise ValueError(
                f"{name} is for tests along a line. In an image, or with a mask or an adjacency, "
                "the neighbours are the cells that touch. Leave it out."
            )


def read_mask(mask: Any) -> Flags:
    """Which cells are inside: those that are neither 0 nor NaN."""
    values: Items = np.ma.filled(mask, 0) if np.ma.isMaskedArray(mask) else np.asarray(mask)
    if values.dtype.kind not in "biuf" or not values.ndim:
        raise ValueError(
            "mask must be an array of True and False in the shape of one image, or a NIfTI image; "
            f"got {mask!r:.80}."
        )
    inside = (values != 0) & ~np.isnan(values)
    if not inside.any():
        raise ValueError("The mask has no cell inside. It must be True, or 1, where the tests are.")
    if values.dtype.kind == "f" and (values[inside] % 1).any() and np.ptp(values[inside]):
        raise ValueError(
            "The mask holds fractions, as a map of probabilities does. Choose a cut-off, and pass "
            "flags such as mask > 0.5."
        )
    return inside


def _read_adjacency(adjacency: Any) -> tuple[Places, int]:
    """Each pair once, whichever triangle holds it; and the size."""
    given = adjacency if sparse.issparse(adjacency) else np.asarray(adjacency, dtype=object)
    if given.ndim != 2 or given.shape[0] != given.shape[1]:
        raise ValueError(
            f"adjacency must be a square matrix that is 1 for neighbours; got the shape "
            f"{given.shape}. MNE's find_ch_adjacency returns it first, and then the names."
        )
    matrix, size = sparse.csr_array(given.astype(float)), given.shape[0]
    is_full = matrix.count_nonzero() > max(math.prod(matrix.shape) / 2, size)
    if not (matrix.data >= 0).all() or (is_full and np.unique(matrix.data).size > 2):
        raise ValueError(
            "The adjacency seems to hold distances or correlations. Pass flags for the neighbours, "
            "such as distances < 30."
        )
    return np.array(sparse.triu(matrix + matrix.T, 1).nonzero()), size


def _numbered(mask: Flags) -> Items:
    """The number of each cell's test, and -1 outside."""
    return np.where(mask, np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1, -1)


def _among(pairs: Items) -> Places:
    return pairs[:, (pairs >= 0).all(axis=0)]
