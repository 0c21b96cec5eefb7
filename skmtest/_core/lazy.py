"""Matrices of samples by features whose columns are read, or made, only when asked for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.runtime import progress_bar
from skmtest._types import ColumnIndex, Floats, Items, Places, Reals, Singles

# A step of a pass covers this many values: a fraction of a second.
_STEP_VALUES = 2**24


class ColumnSums(NamedTuple):
    """For each column, the number of values present, their sum and the sum of their squares."""

    n_present: Floats
    total: Floats
    squares: Floats


class SexLinkage(NamedTuple):
    """The columns on X, Y and MT. `is_male` is 1, 0 or NaN, and perhaps `is_inferred` from X."""

    is_male: Floats
    is_inferred: bool
    x: Places
    y: Places
    mt: Places

    @property
    def with_y(self) -> Places:
        """The men or, if no sex is known, all samples."""
        return np.flatnonzero((self.is_male == 1) | np.isnan(self.is_male).all())


class LazyMatrix(ABC):
    """Indexes as a float32 array does, with NaN for a missing value.

    ``X[rows, columns]`` reads the values into a new array, in which each column is contiguous.
    ``X[rows]`` and ``X[rows, ...]`` read nothing and give another lazy matrix. A lazy matrix can
    be pickled, and read from several threads.
    """

    ndim = 2
    dtype = np.dtype(np.float32)
    _sums: Floats | None = None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""

    @property
    @abstractmethod
    def groups(self) -> NDArray[np.integer]:
        """A code for each column's chromosome, which never falls."""

    @property
    @abstractmethod
    def positions(self) -> Floats:
        """Each column's position, rising within a group. NaN, for unknown, comes last."""

    @property
    @abstractmethod
    def feature_names(self) -> NDArray[np.object_]:
        """A distinct name for each column. They are made on each use, at 70 bytes a name."""

    @property
    @abstractmethod
    def sample_names(self) -> NDArray[np.object_]:
        """The name of each row."""

    def _labels(self) -> pd.DataFrame:
        """A row for each column, under its name, with what a table of findings shows of it."""
        return pd.DataFrame(index=self.feature_names)

    def _sex_linkage(self) -> SexLinkage | None:
        """None unless the study has X, Y or MT."""
        return None

    def _whole(self) -> LazyMatrix:
        """All the columns of the files, before any region or filter, for the same rows."""
        return self

    @abstractmethod
    def _read(self, columns: Places) -> Singles:
        """The values of some columns, one column in each row of the result."""

    @abstractmethod
    def _sum(self, columns: Places) -> Floats:
        """The three `ColumnSums` of some columns, in rows."""

    @abstractmethod
    def _with_rows(self, rows: Places) -> Self:
        """A view of some rows."""

    @abstractmethod
    def _with_columns(self, columns: ColumnIndex) -> Self:
        """A view of some columns."""

    def columns_between(self, start: int, stop: int) -> Self:
        """Return a lazy view of a range of columns, which pickles without the others."""
        return self._view(slice(start, stop))

    def _view(self, columns: ColumnIndex) -> Self:
        view = self._with_columns(columns)
        view._sums = None if self._sums is None else self._sums[:, columns]
        return view

    def column_sums(self) -> ColumnSums:
        """Return each column's count of values, their sum and their sum of squares.

        The first call makes one pass over the file. The arrays are kept, and are read-only.
        """
        if self._sums is None:
            n_rows, n_columns = self.shape
            sums = np.empty((3, n_columns))
            step = max(_STEP_VALUES // max(n_rows, 1), 1)
            with progress_bar("Counting alleles", n_columns) as bar:
                for start in range(0, n_columns, step):
                    stop = min(start + step, n_columns)
                    sums[:, start:stop] = self._sum(np.arange(start, stop))
                    bar.update(stop - start)
            self._sums = sums
        return ColumnSums(*read_only(self._sums))

    def __len__(self) -> int:
        return self.shape[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # nothing in it changes, and scikit-learn copies parameters for every fit

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("The values are in a file, so an array of them is always a copy.")
        return np.asarray(self[:, :], dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) > 2 or any(part is None for part in keys):
            raise IndexError("Index the matrix by rows, or by rows and columns.")
        rows, columns = (*keys, ..., ...)[:2]
        if rows is ...:
            rows = slice(None)
        if columns is ...:
            places = index_places(rows, self.shape[0], axis=0)
            if places.ndim == 1:
                view = self._with_rows(places)
                view._sums = None
                return view
            return self._with_rows(places.ravel())[:, :].reshape(*places.shape, self.shape[1])
        places = index_places(columns, self.shape[1], axis=1)
        if isinstance(rows, slice):
            source = self if rows == slice(None) else self[rows]
            return source._read(places.ravel()).T.reshape(len(source), *places.shape)
        # Only the rows that are asked for are held, and NumPy pairs them with the columns.
        row_places = index_places(rows, self.shape[0], axis=0)
        wanted, where = np.unique(row_places, return_inverse=True)
        block = self._with_rows(wanted)._read(places.ravel()).T
        if not isinstance(columns, slice):
            return block[where, np.arange(places.size).reshape(places.shape)]
        return block[where]


class ComputedMatrix(ABC):
    """Columns that are made from those of another matrix whenever ``X[:, columns]`` asks for them.

    It `holds_calls` if its columns count the alleles of a genotype file.
    """

    dtype = np.dtype(np.float64)
    shape: tuple[int, int]
    holds_calls: bool

    @abstractmethod
    def _compute(self, columns: ColumnIndex) -> Reals:
        """A new array of some columns."""

    def __getitem__(self, key: Any) -> NDArray[Any]:
        rows, columns = key
        return self._compute(columns)[rows]


class ColumnView(ComputedMatrix):
    """Some columns of a matrix, without a copy of them."""

    def __init__(self, matrix: Any, places: Places) -> None:
        self._matrix, self._places = matrix, places
        self.shape = (matrix.shape[0], places.size)
        self.holds_calls = getattr(matrix, "holds_calls", False)

    def _compute(self, columns: ColumnIndex) -> Reals:
        block = self._matrix[:, self._places[columns]]
        return block.toarray() if hasattr(block, "toarray") else block


def read_only(values: Items) -> Items:
    """A view that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view


def index_places(key: Any, size: int, *, axis: int) -> Places:
    """The numbers that an index stands for, at a cost that does not grow with `size`."""
    if isinstance(key, slice):
        return np.arange(*key.indices(size))
    index = np.asarray(key)
    if index.dtype == bool:
        if index.shape != (size,):
            raise IndexError(f"A mask of shape {index.shape} does not fit axis {axis} of {size}.")
        return np.flatnonzero(index)
    if index.size and index.dtype.kind not in "iu":
        raise IndexError(f"Index with integers, slices or masks, not with {index.dtype} values.")
    index = index.astype(np.intp)
    outside = (index < -size) | (index >= size)
    if outside.any():
        raise IndexError(
            f"index {index[outside][0]} is out of bounds for axis {axis} with size {size}"
        )
    return np.where(index < 0, index + size, index)
