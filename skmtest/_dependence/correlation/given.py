"""Draws from a published correlation matrix, which is rounded, banded and seldom a valid one.

A neighbour's correlation c with the anchor is read from the matrix as it is, and its noise has the
variance that c leaves. Only how the neighbours' noises go together needs a root of the matrix, for
which blocks along the diagonal are completed and made positive semi-definite. Clusters end with
their block.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from skmtest._core.lazy import LazyMatrix
from skmtest._dependence.correlation.sampler import COPY, Sampler
from skmtest._types import ColumnIndex, Flags, Floats, Places, Singles

# A block's root costs the cube of its size, and its edges cost a few percent of the gain. A matrix
# of up to two blocks is left whole.
_BLOCK = 1024
# This many roots are kept (128 MB).
_KEPT_ROOTS = 32
# Rounding to two digits, or to one byte, moves a correlation by less than this.
_ROUNDING = 0.02
# No matrix is taken to be rounded more coarsely than to one digit.
_COARSEST = 0.1
# Two tests are compared by their correlations with this many others to each side. Those of copies
# differ by less than the second number, which allows for float32.
_COMPARED = 128
_SAME = 1e-4
# A band is continued by regression, for runs of tests of which this many make its width. The ridge
# is about the size of the eigenvalues that rounding to two digits gives a band of a few hundred.
_RUNS_PER_BAND = 4
_RIDGE = 0.1


class GivenColumns:
    """The `Columns` behind a correlation or covariance matrix, dense or sparse."""

    is_root = True

    def __init__(self, matrix: Any, n_samples: int) -> None:
        self._matrix, self.usable = _read(matrix)
        self.n_samples, self.n_features = n_samples, self.usable.size
        self.n_rows = self.n_features if self.n_features <= 2 * _BLOCK else _BLOCK
        self.is_small = self.n_rows == self.n_features
        self.block_starts = np.arange(0, self.n_features, self.n_rows)
        self._root = lru_cache(_KEPT_ROOTS)(self._make_root)

    def take(self, columns: ColumnIndex) -> Singles:
        """The unit vectors of some columns in rising order, each in its own block's root."""
        places = np.arange(*columns.indices(self.n_features)) if type(columns) is slice else columns
        blocks, offsets = np.divmod(places, self.n_rows)
        return np.hstack([self._root(i)[:, offsets[blocks == i]] for i in np.unique(blocks)])

    def project(self, vectors: Singles) -> Singles:
        """Null responses may point any way in a root."""
        return vectors

    def products(self, vectors: Singles, start: int, stop: int) -> Singles:
        """Inner products of `vectors`, one in each row, with a range of columns."""
        return vectors @ self.take(slice(start, stop))

    def correlations(self, places: Places, start: int, stop: int) -> Singles:
        """The correlations of some columns, one in each row, with a range of columns."""
        given = self._rows(places, start, stop)
        # Rounding turns near copies into copies, which would overstate the gain. True copies have
        # the same correlations with all others, wherever the band holds both.
        for row in np.flatnonzero(np.count_nonzero(np.abs(given) >= COPY, axis=1) > 1):
            partners = np.flatnonzero(np.abs(given[row]) >= COPY)
            around = max(places[row] - _COMPARED, 0), places[row] + _COMPARED
            sizes = np.abs(self._rows(np.r_[places[row], start + partners], *around))
            differ = (np.abs(sizes - sizes[0]) > _SAME) & (sizes * sizes[0] > 0)
            given[row, partners[differ[1:].any(axis=1)]] *= self._least_rounded_to_one
        return given

    def gram(self, start: int, stop: int) -> Singles:
        """The correlations within a short range of columns, as they were given."""
        return self._rows(np.arange(start, stop), start, stop)

    def _rows(self, places: Places, start: int, stop: int) -> Singles:
        if sparse.issparse(self._matrix):
            return self._matrix[places][:, start:stop].toarray()
        return self._matrix[places, start:stop]

    @cached_property
    def _least_rounded_to_one(self) -> float:
        sizes = np.abs(self._matrix.data if sparse.issparse(self._matrix) else self._matrix)
        return (1 + max(float(sizes.max(where=sizes < COPY, initial=0)), 1 - _COARSEST)) / 2

    def _make_root(self, block: int) -> Singles:
        start = block * self.n_rows
        stop = min(start + self.n_rows, self.n_features)
        values, vectors = np.linalg.eigh(_completed(self.gram(start, stop)))
        root = np.zeros((self.n_rows, stop - start), dtype=np.float32)
        root[: stop - start] = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        usable = self.usable[start:stop]
        root *= usable / np.where(usable, np.linalg.norm(root, axis=0), 1)
        return root


class GivenSampler(Sampler):
    """A `Sampler` for one contrast whose pairs follow the matrix given, not its repaired root."""

    def products(self, vectors: Singles, anchors: Places, start: int, stop: int) -> Singles:
        """c and e of a range of columns, for each anchor's `vectors`."""
        products = super().products(vectors, anchors, start, stop)
        given = self.columns.correlations(anchors, start, stop)
        in_root = np.maximum(1 - products[:, 0] ** 2, 1 - COPY)
        products[:, 1] *= np.sqrt((1 - given**2) / in_root / (self.columns.n_samples - 2))
        products[:, 0] = given
        return products

    def _orthonormal(self, normals: Singles, hidden: Floats) -> Singles:
        return normals  # `products` scales them


def _completed(block: Singles) -> Singles:
    """Fill in what lies beyond a band: tests that far apart are alike through those between them.

    Zeros there would take so large a repair that the gain came out 7% too high on genotypes.
    """
    size = len(block)
    known = (block != 0) | np.eye(size, dtype=bool)
    tops = np.minimum.accumulate(known.argmax(axis=0)[::-1])[::-1]
    start = int(np.searchsorted(tops, 1))
    while start < size:
        stop = min(start + 1 + (start - tops[start]) // _RUNS_PER_BAND, size)
        top, run = min(tops[stop - 1], start), slice(start, stop)
        between = slice(top, start)
        values, vectors = np.linalg.eigh(block[between, between])
        slopes = (vectors / (values.clip(0) + _RIDGE)) @ (vectors.T @ block[between, run])
        beyond = np.arange(top)[:, None] < tops[run]
        block[:top, run] = np.where(beyond, block[:top, between] @ slopes, block[:top, run])
        block[run, :top] = block[:top, run].T
        start = stop
    return block.clip(-1, 1)


def looks_like_correlations(matrix: Any) -> bool:
    """Whether a matrix is square, and symmetric or triangular, as no table of samples is."""
    size = matrix.shape[0]
    if matrix.shape != (size, size) or size < 3 or isinstance(matrix, LazyMatrix):
        return False
    corner = matrix[:_BLOCK, :_BLOCK]
    corner = np.nan_to_num((corner.toarray() if sparse.issparse(corner) else corner).astype(float))
    upper, lower = np.triu(corner, 1), np.tril(corner, -1).T
    same = np.abs(upper - lower).max() <= _ROUNDING * np.diag(corner).mean()
    return bool(np.diag(corner).mean() > 0 and (same or not upper.any() or not lower.any()))


def _read(matrix: Any) -> tuple[Any, Flags]:
    """Symmetric correlations in float32, with 0 for NaN, and the columns that have a variance."""
    is_sparse = sparse.issparse(matrix)
    try:
        pairs = (sparse.csr_array if is_sparse else np.array)(matrix, dtype=np.float32, copy=True)
    except (TypeError, ValueError):
        raise ValueError(
            "R must hold numbers only. Put the variants' names in its index."
        ) from None
    if pairs.ndim != 2 or pairs.shape[0] != pairs.shape[1] or not pairs.shape[0]:
        raise ValueError(
            f"R must be square, with a row for each test; got the shape {pairs.shape}. "
            "Pass a banded matrix as a SciPy sparse array, and a table of samples to fit()."
        )
    variances = pairs.diagonal().copy()
    np.nan_to_num(pairs.data if is_sparse else pairs, copy=False)
    upper, lower = (sparse.triu, sparse.tril) if is_sparse else (np.triu, np.tril)
    halves = upper(pairs, 1), lower(pairs, -1).T
    filled = [half for half in halves if abs(half).max() > 0]
    if not variances.any():  # a band is often stored without its diagonal
        variances[:] = 1
    usable = variances > 0
    scale = sparse.diags_array(usable / np.sqrt(np.where(usable, variances, 1)), dtype=np.float32)
    filled = [scale @ half @ scale for half in filled or halves]
    if abs(filled[0] - filled[-1]).max() > _ROUNDING:
        raise ValueError("R is not symmetric. Pass correlations between tests, or one triangle.")
    half = (filled[0] + filled[-1]) / 2
    if abs(half).max() > 1 + _ROUNDING:
        raise ValueError(
            f"R holds a correlation of {abs(half).max():.3g}. Pass correlations or covariances; if "
            "they are stored as integers, scale them to lie between -1 and 1."
        )
    pairs = half + half.T + sparse.diags_array(usable, dtype=np.float32)
    values = pairs.data if is_sparse else pairs
    np.clip(values, -1, 1, out=values)
    return (sparse.csr_array(pairs) if is_sparse else pairs), usable
