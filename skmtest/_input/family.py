"""Whatever users pass as `X`, as rows of float64 with NaN where there is no test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skmtest._input.cautions import warn
from skmtest._laws.table import Floats
from skmtest.exceptions import SkmtestWarning

# Studies have fewer contrasts or tissues than this, and simulations have more tests in a family...
_USUAL_FAMILY = 100
# ...and seldom more families than this for each test.
_MOST_FAMILIES_PER_TEST = 10


def read_families(estimator: BaseEstimator, X: Any, *, reset: bool) -> tuple[Floats, bool]:
    """Return one family in each row, and whether `X` was a vector.

    With `reset`, the estimator learns the number and the names of the tests; without, they are
    checked. The result may share memory with `X`, so callers must not write to it.
    """
    values = as_families(X)
    is_vector = values.ndim == 1
    rows = np.atleast_2d(values)
    if is_vector and not reset and rows.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {rows.shape[1]} tests, but {type(estimator).__name__} was fitted on "
            f"{estimator.n_features_in_}. Fit it on this family, or mark absent tests with NaN."
        )
    if not is_vector:
        named = X if hasattr(X, "columns") else rows
        validate_data(estimator, named, reset=reset, skip_check_array=True)
    elif reset:
        validate_data(estimator, rows, skip_check_array=True)
    if reset:
        refuse_column(rows)
        _warn_of_transposed(X, *rows.shape)
    return rows, is_vector


def warn_of_raw_data(estimator: BaseEstimator, X: Any, y: Any) -> None:
    """A `y` with a value for each row means samples by features, which are no tests."""
    shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
    if y is not None and len(shape) == 2:
        warn(
            f"{type(estimator).__name__} takes p-values or test statistics, with a family of tests "
            "in each row, and ignores y. To test the columns of a data matrix against y, as in a "
            "pipeline, use SelectClusterFwe or SelectClusterFdr.",
            SkmtestWarning,
        )


def _warn_of_transposed(X: Any, n_rows: int, n_columns: int) -> None:
    """Tables of results have a test in each row, where the estimators expect a family."""
    has_named_rows = isinstance(X, pd.DataFrame) and X.index.dtype.kind not in "iu"
    is_narrow = n_columns < _USUAL_FAMILY or n_rows > _MOST_FAMILIES_PER_TEST * n_columns
    if n_rows > n_columns and (is_narrow or has_named_rows):
        warn(
            f"X is read as {n_rows:,} families of only {n_columns:,} tests, and each row is "
            "corrected on its own. If the rows are the tests, as in a table of genes by contrasts, "
            "many rejections are false: pass its transpose, X.T, or one column.",
            SkmtestWarning,
        )


def refuse_column(rows: Floats) -> None:
    """A column would be many families of one test each, with no correction at all."""
    if rows.shape[1] == 1 and len(rows) > 1:
        raise ValueError(
            f"X is a column of shape {rows.shape}. Each row is a family, so this would be "
            f"{len(rows)} families with 1 feature(s) each and no correction. Pass a vector: "
            "X.ravel(), or table['p'] in place of table[['p']]."
        )


def as_families(X: Any) -> Floats:
    """Return a non-empty vector or matrix of numbers, none of them infinite."""
    values = _as_floats(X)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"X must be a vector of tests, or a matrix with a family in each row; got shape "
            f"{values.shape}."
        )
    if values.size == 0:
        raise ValueError(
            f"X is empty: it has 0 {'feature' if len(values) else 'sample'}(s) "
            f"(shape={values.shape}) while a minimum of 1 is required. Pass at least one test."
        )
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"X holds an infinite value, {describe_first(values, infinite)}. Use NaN for a failed "
            "test, and a large finite number for an overwhelming one."
        )
    return values


def describe_first(values: Floats, flags: Any) -> str:
    """Name the first flagged value and its place."""
    place = np.unravel_index(np.argmax(flags), values.shape)
    row = f" of row {place[0]}" if values.ndim == 2 and len(values) > 1 else ""
    return f"{values[place]:.10g} at position {place[-1]}{row}"


def _as_floats(X: Any) -> Floats:
    if sparse.issparse(X):
        raise ValueError(
            "X is sparse, but a zero is a result here, not an absent test. Pass a dense array, "
            "with NaN where there is no test."
        )
    values = np.asarray(X)
    if values.dtype.kind in "OUS":
        values = np.asarray(X, dtype=object)
        for place, value in enumerate(values.flat):
            if isinstance(value, str | bytes):
                raise ValueError(
                    f"X holds text, {value!r} at position {place}. Convert it to numbers first, "
                    "with NaN for missing values: pandas.to_numeric does that."
                )
        values = np.where(pd.isna(values), np.nan, values)
    elif values.dtype.kind == "c":
        raise ValueError("Complex data not supported. Pass real p-values or statistics.")
    elif values.dtype.kind not in "fiu":
        raise ValueError(f"X holds {values.dtype} values. Pass p-values or statistics.")
    floats = np.asarray(values, dtype=np.float64)
    return np.where(np.ma.getmaskarray(X), np.nan, floats) if np.ma.isMaskedArray(X) else floats
