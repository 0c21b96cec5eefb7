"""The columns of a matrix as centred unit vectors, made on demand."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from skmtest._core.lazy import ComputedMatrix, LazyMatrix
from skmtest._core.matrix import (
    Matrix,
    Moments,
    column_blocks,
    column_moments,
    dense_columns,
    is_thin,
)
from skmtest._design.adjustment import Adjustment
from skmtest._design.least_squares import adjusted_moments
from skmtest._types import ColumnIndex, Flags, Places, Singles

# A column with n_j of n values is modelled as complete while 1/n_j - 1/n is below this, which
# moves the expected number of clusters by at most about 2%.
_MISSING_SLACK = 0.002
# A column whose variance comes from fewer samples than this, such as an allele seen twice, often
# matches another by chance. In a panel, such a match says nothing about the study.
_LEAST_CARRIERS = 3
# A matrix of up to this many values is standardised once and kept (8 MB).
_KEPT_VALUES = 2**21
# Up to this many columns, a tall matrix is replaced by a root of its correlation matrix.
_ROOT_COLUMNS = 512
# float32 keeps five digits of the spread of a column whose mean is within this many spreads of 0.
_SINGLE_OFFSET = 100
# Within this many spreads, products with a centred vector need no centring of the column.
_RAW_OFFSET = 30
# Products take blocks of this many values, and of enough columns to run at full speed.
_BLOCK_VALUES = 2**19
_LEAST_BLOCK = 64
# Spreads within this factor of 1 are far from overflow and underflow in float32.
_SINGLE_RANGE = 1e15
# This many samples give a correlation to within 0.02, and this many copies of a minor allele keep
# linked variants from passing for equal. All but this share of the variants must have so many.
_ENOUGH_SAMPLES, _ENOUGH_COPIES, _RARE_SHARE = 2500, 20, 0.01
# A multiple of the four calls in a byte, and short beside a batch or a population.
_RUN = 16


class Columns(Protocol):
    """Unit vectors whose inner products are the correlations between the tests.

    Attributes
    ----------
    n_samples
        The number of samples, less one for each covariate.
    usable
        Columns that vary and have enough values for their correlations to be trusted. The
        others are zero vectors.
    is_root
        Whether the vectors are replaced by shorter ones with the same inner products.
    n_rows
        The length of the vectors.
    is_small
        Whether all the vectors are held in memory.
    """

    n_samples: int
    n_features: int
    n_rows: int
    usable: Flags
    is_root: bool
    is_small: bool

    def take(self, columns: ColumnIndex) -> Singles:
        """The unit vectors of some columns, one in each column of the result."""

    def project(self, vectors: Singles) -> Singles:
        """Put vectors in rows, in place, into the space where null responses lie."""

    def products(self, vectors: Singles, start: int, stop: int) -> Singles:
        """Inner products of projected `vectors`, one in each row, with a range of columns."""

    def correlations(self, places: Places, start: int, stop: int) -> Singles:
        """The correlations of some columns, one in each row, with a range of columns."""

    def gram(self, start: int, stop: int) -> Singles:
        """The correlations within a short range of columns."""


def anchor_vectors(columns: Columns, places: Places) -> Singles:
    """Unit vectors in rows, projected once more so that `products` sees no rounding of means."""
    return columns.project(np.ascontiguousarray(columns.take(places).T))


def columns_for_law(matrix: Matrix, moments: Moments, adjustment: Adjustment | None) -> Columns:
    """`UnitColumns`, of only some samples where those fix the linkage as well as all do."""
    n_samples = matrix.shape[0]
    if not isinstance(matrix, LazyMatrix) or n_samples < 2 * _ENOUGH_SAMPLES or adjustment is None:
        return UnitColumns(matrix, moments, adjustment)
    copies = 1 - np.abs(moments.mean[moments.varies] - 1)
    rarest = np.quantile(copies, _RARE_SHARE) if copies.size else 0
    step = int(n_samples * min(1 / _ENOUGH_SAMPLES, rarest / _ENOUGH_COPIES))
    if step < 2 or adjustment.is_mixed or adjustment.subjects is not None or not adjustment.centres:
        return UnitColumns(matrix, moments, adjustment)
    # Runs of samples from all along the file, which are cheap to read.
    rows = np.flatnonzero(np.arange(n_samples) // _RUN % step == 0)
    matrix, adjustment = matrix[rows], adjustment.among(rows)
    own = adjusted_moments(matrix, adjustment)
    return UnitColumns(matrix, replace(own, squares=own.squares * moments.varies), adjustment)


class UnitColumns:
    """The `Columns` of a matrix, without a standardised copy of it.

    Missing values stand at the column's mean. With an `adjustment` the columns are adjusted, and
    `moments` must hold their squares after that. With `as_panel`, the correlations must also hold
    in other samples of the same population. With `keep`, the vectors are themselves what is
    tested: they are held whatever their size, and missing values make none unusable.
    """

    def __init__(
        self,
        matrix: Matrix,
        moments: Moments,
        adjustment: Adjustment | None = None,
        *,
        as_panel: bool = False,
        keep: bool = False,
    ) -> None:
        self.n_rows, self.n_features = matrix.shape
        self.n_samples = self.n_rows
        self._adjustment = None if adjustment is None or adjustment.only_centres else adjustment
        complete = 1 / np.maximum(moments.count, 1) - 1 / self.n_samples <= _MISSING_SLACK
        self.usable = moments.varies & (complete | keep)

        spread = np.sqrt(np.where(self.usable, moments.squares, 1))
        self._scale = self.usable / spread
        spread /= np.sqrt(self.n_samples)
        self._mean = moments.mean
        self._has_missing = moments.count < self.n_samples
        self._needs_double = (spread > _SINGLE_RANGE) | (spread < 1 / _SINGLE_RANGE)
        spread[~self.usable] = _SINGLE_RANGE / _RAW_OFFSET
        offset = np.abs(np.divide(moments.mean, spread, out=spread), out=spread)
        self._needs_double |= offset > _SINGLE_OFFSET
        # Subjects' levels can dwarf the changes within them.
        self._needs_double |= adjustment is not None and adjustment.subjects is not None
        self._needs_double &= self.usable
        self._as_stored = offset <= _RAW_OFFSET
        self._as_stored &= ~(self._needs_double | self._has_missing | sparse.issparse(matrix))
        self._matrix: Any = matrix  # each kind is read in its own way
        self._thin = is_thin(matrix) and not self._needs_double.any()

        if self._adjustment is not None:
            self.n_samples = self._adjustment.freedom + 1
        self.is_root = not keep and self.n_features <= min(_ROOT_COLUMNS, self.n_samples // 4)
        self.is_small = keep or self.is_root or self.n_rows * self.n_features <= _KEPT_VALUES
        self._kept: Singles | None = None
        if as_panel:
            self._drop_narrow_columns()
        if self.is_root:
            self._kept, self.n_rows = self._root(), self.n_features
        elif self.is_small:
            self._kept = self.take(slice(None))

    def take(self, columns: ColumnIndex) -> Singles:
        """The unit vectors of some columns, one in each column of the result."""
        if self._kept is not None:
            return self._kept[:, columns]
        block = self._standardise(self._matrix, columns)
        return block if self._adjustment is None else self._adjustment.apply(block)

    def _standardise(self, rows: Matrix, columns: ColumnIndex) -> Singles:
        dtype = np.float64 if self._needs_double[columns].any() else np.float32
        with np.errstate(over="ignore", invalid="ignore"):  # in unusable columns only
            block = dense_columns(rows, columns, dtype)
            block -= self._mean[columns].astype(dtype)
            block *= self._scale[columns].astype(dtype)
            if self._adjustment is not None and self._adjustment.subjects is not None:
                block = self._adjustment.fill(block)
        if self._has_missing[columns].any():
            block[np.isnan(block)] = 0
        block[:, ~self.usable[columns]] = 0
        return block.astype(np.float32, copy=False)

    def project(self, vectors: Singles) -> Singles:
        """Put vectors in rows, in place, into the space where null responses lie."""
        if self.is_root:
            return vectors
        if self._adjustment is not None:
            return self._adjustment.project(vectors.T).T
        vectors -= vectors.mean(axis=1, keepdims=True)
        return vectors

    def correlations(self, places: Places, start: int, stop: int) -> Singles:
        """The correlations of some columns, one in each row, with a range of columns."""
        return self.products(anchor_vectors(self, places), start, stop)

    def gram(self, start: int, stop: int) -> Singles:
        """The correlations within a short range of columns."""
        block = self.take(slice(start, stop))
        return block.T @ block

    def products(self, vectors: Singles, start: int, stop: int) -> Singles:
        """Inner products of projected `vectors`, one in each row, with a range of columns."""
        if self._kept is not None:
            return vectors @ self._kept[:, start:stop]
        # A projected vector sees neither a column's mean nor its covariates, and the whitener can
        # be applied to either side. So most columns need only their scale.
        if self._adjustment is not None:
            vectors = self._adjustment.whiten(vectors.T).T
        if self._thin:
            raw = (self._matrix[:, start:stop].T @ vectors.T).T
            return (raw * self._scale[start:stop]).astype(np.float32, order="C")
        result = np.empty((len(vectors), stop - start), dtype=np.float32)
        step = max(_BLOCK_VALUES // self.n_rows, _LEAST_BLOCK)
        for first in range(start, stop, step):
            block, scale = self._load(slice(first, min(first + step, stop)))
            out = result[:, first - start : first - start + step]
            np.matmul(vectors, block, out=out)
            out *= scale
        return result

    def _load(self, part: slice) -> tuple[Singles, Singles]:
        """Some columns, and the factors that their products still need."""
        scale = self._scale[part]
        if self._as_stored[part].all():
            return self._matrix[:, part].astype(np.float32, copy=False), scale.astype(np.float32)
        return self._standardise(self._matrix, part), np.ones(scale.size, dtype=np.float32)

    def _drop_narrow_columns(self) -> None:
        """A unit vector spread evenly over c samples has fourth powers that sum to 1 / c."""
        if self._thin:
            stored = np.diff(self._matrix.indptr)
            column = np.repeat(np.arange(self.n_features), stored)
            values = (self._matrix.data - self._mean[column]) * self._scale[column]
            zeros, unstored = (self._mean * self._scale) ** 2, self.n_rows - stored
            powers = unstored * zeros**2 + np.bincount(column, values**4, self.n_features)
            length = unstored * zeros + np.bincount(column, values**2, self.n_features)
            self.usable &= powers * _LEAST_CARRIERS < length**2
        else:
            suspects = self.usable.copy()
            if isinstance(self._matrix, LazyMatrix):  # no allele count is more than 2 from its mean
                suspects &= column_moments(self._matrix).squares <= 2**2 * _LEAST_CARRIERS
            places = np.flatnonzero(suspects)
            for part in column_blocks(self.n_rows, 0, places.size):
                squares = np.square(self._standardise(self._matrix, places[part]))
                powers = np.einsum("ij,ij->j", squares, squares)
                self.usable[places[part]] = powers * _LEAST_CARRIERS < squares.sum(axis=0) ** 2
        self._scale[~self.usable] = 0

    def _root(self) -> Singles:
        """Short vectors with the same inner products, so that cost stops growing with samples."""
        gram = np.zeros((self.n_features, self.n_features))
        if self._adjustment is None and not isinstance(self._matrix, LazyMatrix | ComputedMatrix):
            matrix = self._matrix.tocsr() if sparse.issparse(self._matrix) else self._matrix
            parts = column_blocks(self.n_features, 0, self.n_rows)
            blocks: Any = (self._standardise(matrix[rows], slice(None)) for rows in parts)
        else:
            blocks = [self.take(slice(None))]
        for block in blocks:
            block = block.astype(float)
            gram += block.T @ block
        values, vectors = np.linalg.eigh(gram)
        # The symmetric root is unique, so it does not hang on how eigenvectors are chosen.
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return (root * self.usable).astype(np.float32)
