"""A data matrix of samples by ordered features, read a few columns at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike
from scipy import sparse

from skmtest._core.containers import values_of
from skmtest._core.lazy import ColumnView, ComputedMatrix, LazyMatrix
from skmtest._core.names import match_columns, refuse_repeated_columns
from skmtest._core.parallel import Task, run_tasks
from skmtest._core.runtime import progress_bar
from skmtest._core.values import warn_of_missing_call
from skmtest._core.wording import x_name
from skmtest._types import ColumnIndex, Flags, Floats, Items, Places, Reals

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

# Samples in rows and tests in columns, as `read_matrix` returns them.
Matrix: TypeAlias = Items | sparse.csc_array | LazyMatrix | ComputedMatrix

# A block of this many float64 values stays in the processor's cache.
_BLOCK_VALUES = 2**17
# Narrower blocks of a row-major matrix waste most of each cache line.
_LEAST_COLUMNS = 64
# Where wider blocks are asked for, they hold at most this many values (64 MB).
_MOST_VALUES = 2**23
# A worker reads this many values of a file at a time: a fraction of a second.
_PIECE_VALUES = 2**24
# A spread below this share of the mean is rounding, as when a constant was imputed by its mean.
_ROUNDING = 4 * np.finfo(float).eps
# A variance from sums of dosages is rounding below this share of their sum of squares.
_SUM_ROUNDING = 1e-9
# Dense products overtake sparse ones at about this density.
_THIN = 0.05
# The kind of data is judged on this many columns, evenly spaced.
_GENOTYPE_PROBES = 200
# Most imputed dosages are this near a whole number, against a fifth of other values.
_CALLED_DISTANCE = 0.1


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over the values present in each column."""

    count: Places
    mean: Floats
    squares: Floats  # around the mean
    products: Floats  # of each design column with each centred column

    @property
    def varies(self) -> Flags:
        """False for a constant or empty column, which is no test."""
        least = np.square(_ROUNDING * self.mean)
        least *= self.count
        return self.squares > least

    def __getitem__(self, columns: slice | Places) -> Moments:
        return Moments(
            self.count[columns],
            self.mean[columns],
            self.squares[columns],
            self.products[:, columns],
        )


def read_matrix(X: Any, estimator: BaseEstimator | None = None) -> Matrix:
    """Return `X` as an array or a CSC matrix in its own dtype. A lazy matrix stays in its file.

    An `estimator` learns the number of columns and, but for a lazy matrix, their names. The result
    may share memory with `X`, so callers must not write to it.
    """
    if isinstance(X, LazyMatrix):
        if 0 in X.shape:
            raise ValueError(
                f"{x_name(title=True)} is empty, with the shape {X.shape}. Relax the filters on it."
            )
        if estimator is None:
            return X
    from sklearn.utils.validation import check_array, validate_data  # slow to import

    if isinstance(X, LazyMatrix):
        validate_data(estimator, np.broadcast_to(0, X.shape), skip_check_array=True)
        return X
    values = values_of(X)
    if isinstance(X, pd.DataFrame) and not X.columns.is_unique:
        if estimator is not None:
            refuse_repeated_columns(X)
        values = X.set_axis(range(X.shape[1]), axis=1)
    try:
        matrix = check_array(
            _plain(values),
            accept_sparse="csc",
            ensure_all_finite=False,
            estimator=estimator,
            input_name="X",
        )
    except ValueError as error:
        texts = (
            X.select_dtypes(exclude=["number", "bool"]).columns
            if isinstance(X, pd.DataFrame)
            else []
        )
        if not len(texts):
            raise
        raise ValueError(
            f"The column '{texts[0]}' of X does not hold numbers ({error}). Drop it or, if it "
            "names the samples, make it the index."
        ) from None
    if matrix.dtype.kind == "O":
        matrix = matrix.astype(float)
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"X holds {matrix.dtype} values. Pass a matrix of numbers.")
    if estimator is not None:
        validate_data(estimator, X if hasattr(X, "columns") else matrix, skip_check_array=True)
    if sparse.issparse(matrix) and not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    warn_of_missing_call(matrix.data if sparse.issparse(matrix) else matrix)
    return matrix


def groups_of(groups: Any, X: Any) -> Any:
    """The groups of the columns: those given, by name where both have names, or the file's."""
    if groups is None:
        return X.groups if isinstance(X, LazyMatrix) else None
    return match_columns(groups, X, "groups")


def holds_calls(matrix: Matrix) -> bool:
    """Whether the columns count the alleles of a genotype file."""
    return (
        matrix.holds_calls if isinstance(matrix, ComputedMatrix) else isinstance(matrix, LazyMatrix)
    )


def looks_like_genotypes(matrix: Matrix) -> bool:
    """Whether the columns are allele counts or dosages, raw or standardised."""
    if holds_calls(matrix):
        return True
    places = np.unique(np.linspace(0, matrix.shape[1] - 1, _GENOTYPE_PROBES).astype(int))
    block = np.sort(dense_columns(matrix, places), axis=0)
    # Three genotypes, and the mean that may stand for a missing call.
    n_values = 1 + np.count_nonzero(np.diff(block, axis=0) > 0, axis=0)
    if n_values.max() <= 4 < len(block) and np.count_nonzero(n_values > 2):
        return True
    values = block[~np.isnan(block)]
    if not values.size or values.min() < 0 or values.max() > 2:
        return False
    is_called = np.abs(values - values.round()) < _CALLED_DISTANCE
    return bool(n_values.max() <= 2 if values.max() <= 1 else is_called.mean() > 0.5)


def column_blocks(
    n_rows: int, start: int, stop: int, least: int = _LEAST_COLUMNS
) -> Iterator[slice]:
    """Cut a range of columns into pieces that are cheap to hold as floats."""
    step = max(_BLOCK_VALUES // n_rows, min(least, max(_MOST_VALUES // n_rows, _LEAST_COLUMNS)))
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def dense_columns(
    matrix: Matrix,
    columns: ColumnIndex,
    dtype: DTypeLike = np.float64,
    order: Literal["C", "K"] = "C",
) -> Items:
    """Copy some columns, by default row-major, so that no result depends on an array's layout."""
    block: Any = matrix[:, columns]
    if isinstance(matrix, LazyMatrix | ComputedMatrix):
        return block.astype(dtype, copy=False)
    return np.array(block.toarray() if sparse.issparse(block) else block, dtype=dtype, order=order)


def evenly_spaced(places: Places, most: int) -> Places:
    """At most `most` of the places, from all along them."""
    return places[:: max(-(-places.size // most), 1)]


def columns_of(matrix: Matrix, places: Places) -> Matrix:
    """A view of some columns. That of a file pickles without the others."""
    return matrix._view(places) if isinstance(matrix, LazyMatrix) else ColumnView(matrix, places)


def map_pieces(
    task: Callable[[Matrix, slice], Task],
    matrix: Matrix,
    places: Places | None,
    step: str,
    n_jobs: int | None,
) -> Iterator[tuple[slice, Any]]:
    """Work through the columns at `places`, or all; `step` names the progress bar.

    `task` takes a piece of the matrix and its slice of the places, and returns the work on it. A
    file is cut into pieces that hang on its shape alone, and each worker reads its own. So
    the result is the same in one thread as on a cluster. Any other matrix is one piece.
    """
    size = matrix.shape[1] if places is None else places.size
    width = max(_PIECE_VALUES // matrix.shape[0] if isinstance(matrix, LazyMatrix) else size, 1)
    parts = [slice(first, min(first + width, size)) for first in range(0, size, width)]

    def call(part: slice) -> Task:
        if places is not None:
            return task(columns_of(matrix, places[part]), part)
        return task(matrix._view(part) if isinstance(matrix, LazyMatrix) else matrix, part)

    results = run_tasks(map(call, parts), len(parts), n_jobs, prefer="threads")
    with progress_bar(step, size, hidden=len(parts) == 1) as bar:
        for part, result in zip(parts, results, strict=True):
            yield part, result
            bar.update(part.stop - part.start)


def centred_blocks(
    matrix: Matrix,
    step: str,
    least: int,
    *,
    about_zero: bool = False,
    keeps_constants: bool = False,
    dtype: type = np.float64,
) -> Iterator[tuple[slice, Reals, Moments]]:
    """All columns, centred and with 0 for NaN, `least` or more at a time; `step` is for the bar.

    With `about_zero`, their mean is taken to be 0, and with `keeps_constants` a constant varies.
    """
    n_samples, n_features = matrix.shape
    known = column_moments(matrix)
    if about_zero:
        squares = known.squares + known.count * known.mean**2
        squares *= known.varies | keeps_constants
        known = Moments(known.count, np.zeros(n_features), squares, known.products)
    with progress_bar(step, n_features) as bar:
        for part in column_blocks(n_samples, 0, n_features, least):
            moments, block = known[part], dense_columns(matrix, part, dtype)
            block -= moments.mean.astype(dtype)
            if (moments.count < n_samples).any():
                np.copyto(block, 0, where=np.isnan(block))
            yield part, block, moments
            bar.update(block.shape[1])


def column_moments(matrix: Matrix, design: Floats | None = None) -> Moments:
    """Summarise every column in one pass and in float64; NaN is a missing value."""
    n_samples, n_features = matrix.shape
    if design is None and isinstance(matrix, LazyMatrix):
        return _moments_from_sums(matrix)
    weights = np.ones((1, n_samples))
    if design is not None:
        weights = np.vstack([weights, design.T])
    count = np.full(n_features, n_samples)
    mean, squares = np.empty((2, n_features))
    products = np.empty((len(weights) - 1, n_features))
    with np.errstate(invalid="ignore", over="ignore"), progress_bar("Testing", n_features) as bar:
        if is_thin(matrix):
            mean, squares, products = _sparse_moments(matrix, weights[1:])
        else:
            for part in column_blocks(n_samples, 0, n_features):
                count[part], mean[part], squares[part], products[:, part] = _block_moments(
                    matrix, part, weights
                )
                bar.update(part.stop - part.start)
    if not np.isfinite(squares).all():
        raise ValueError(
            f"Column {np.argmin(np.isfinite(squares))} of {x_name()} holds an infinite value, or "
            "one too large to square. Use NaN for a missing value, and rescale huge ones."
        )
    return Moments(count, mean, squares, products)


def is_thin(matrix: sparse.csc_array) -> bool:
    """Whether `matrix` is best left sparse: few entries, all of them finite."""
    few = sparse.issparse(matrix) and matrix.nnz < _THIN * matrix.shape[0] * matrix.shape[1]
    return few and bool(np.isfinite(matrix.data).all())


def _moments_from_sums(matrix: LazyMatrix) -> Moments:
    count, total, raw_squares = matrix.column_sums()
    mean = total / np.maximum(count, 1)
    squares = raw_squares - mean * total
    squares[squares < _SUM_ROUNDING * raw_squares] = 0
    return Moments(count.astype(np.intp), mean, squares, np.empty((0, mean.size)))


def _block_moments(
    matrix: Matrix, part: slice, weights: Floats
) -> tuple[int | Places, Floats, Floats, Floats]:
    block = dense_columns(matrix, part)
    # Measured from one of its own values, a column loses no digits and a constant one is all zero.
    origin = block[0].copy()
    block -= origin
    sums, count, totals = weights @ block, len(block), weights[1:].sum(axis=1, keepdims=True)
    if np.isfinite(sums[0]).all():
        shift = sums[0] / count
        squares = np.einsum("ij,ij->j", block, block) - shift * sums[0]
        return count, origin + shift, squares, sums[1:] - totals * shift

    block = dense_columns(matrix, part)
    missing = np.isnan(block)
    counts = len(block) - np.count_nonzero(missing, axis=0)
    origin = np.nan_to_num(block[missing.argmin(axis=0), np.arange(block.shape[1])], posinf=np.inf)
    block -= origin
    block[missing] = 0
    shift = block.sum(axis=0) / np.maximum(counts, 1)
    block -= shift
    block[missing] = 0
    return counts, origin + shift, np.einsum("ij,ij->j", block, block), weights[1:] @ block


def _sparse_moments(matrix: sparse.csc_array, design: Floats) -> tuple[Floats, Floats, Floats]:
    n_samples, n_features = matrix.shape
    stored = np.diff(matrix.indptr)
    column = np.repeat(np.arange(n_features), stored)
    values = matrix.data.astype(float)
    mean = np.bincount(column, values, n_features) / n_samples
    # A second pass removes the rounding error of the sum, which would make a constant vary.
    rest = np.bincount(column, values - mean[column], n_features) - (n_samples - stored) * mean
    mean += rest / n_samples
    squares = np.bincount(column, (values - mean[column]) ** 2, n_features)
    squares = squares + (n_samples - stored) * mean**2
    return mean, squares, (matrix.T @ design.T).T - np.outer(design.sum(axis=1), mean)


def _plain(X: Any) -> Any:
    """Turn masks and pandas' missing values into NaN, in the smallest float that is exact."""
    if np.ma.isMaskedArray(X):
        return np.ma.filled(X.astype(np.result_type(X.dtype, np.float32)), np.nan)
    if not isinstance(X, pd.DataFrame):
        return X
    kinds = set(X.dtypes)
    nullable = [kind.numpy_dtype for kind in kinds if hasattr(kind, "numpy_dtype")]
    dtypes = nullable + [kind for kind in kinds if isinstance(kind, np.dtype)]
    if nullable and len(dtypes) == len(kinds) and all(kind.kind in "biuf" for kind in dtypes):
        return X.to_numpy(dtype=np.result_type(np.float32, *dtypes), na_value=np.nan)
    return X
