"""One rule for inputs that have an index: they are matched by name.

Where names cannot settle the match, items are paired by their order, with a warning if the names
speak against that. The rows given to an estimator's `fit` are always paired by order, because
scikit-learn shuffles `y` together with its index.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.containers import is_anndata
from skmtest._core.lazy import LazyMatrix
from skmtest._core.runtime import warn
from skmtest._types import Places
from skmtest.exceptions import SkmtestWarning


def row_names(table: Any) -> pd.Index | None:
    """The labels of the rows of a table or of the items of a vector, if it has any."""
    if isinstance(table, LazyMatrix):
        return pd.Index(table.sample_names)
    if is_anndata(table):
        return table.obs_names
    return table.index if isinstance(table, pd.DataFrame | pd.Series) else None


def column_names(table: Any) -> pd.Index | None:
    """The labels of the columns of a table or of the items of a vector, if it has any."""
    if isinstance(table, LazyMatrix):
        return pd.Index(table.feature_names)
    if is_anndata(table):
        return table.var_names
    if isinstance(table, pd.Series | pd.DataFrame):
        return table.axes[-1]
    columns = getattr(table, "columns", None)
    is_named = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
    return pd.Index(columns) if is_named else None


def refuse_repeated_columns(X: object) -> None:
    """An estimator knows the columns of a frame by their names."""
    if isinstance(X, pd.DataFrame) and not X.columns.is_unique:
        raise ValueError(
            f"X has several columns named {X.columns[X.columns.duplicated()][0]!r}, and "
            "scikit-learn needs distinct names. Rename them, or pass X.to_numpy()."
        )


def match_columns(values: Any, X: Any, name: str) -> Any:
    """Put a Series or a mapping that describes the tests in the order of the columns of `X`."""
    values = pd.Series(values) if isinstance(values, Mapping) else values
    if not isinstance(values, pd.Series):
        return values
    # Numbers that head the columns of a table are names, even if they count from 0.
    places = match(values.index, column_names(X), name, trust_numbers=not isinstance(X, pd.Series))
    return values if places is None else values.iloc[places]


def match_rows(table: Any, names: pd.Index | None, name: str) -> Any:
    """Put the rows of a Series or a data frame in the order of `names`."""
    places = match(row_names(table), names, name)
    return table if places is None else table.iloc[places]


def match(
    labels: pd.Index | None, names: pd.Index | None, name: str, *, trust_numbers: bool = False
) -> Places | None:
    """Where each of `names` stands among `labels`, or None if the two are paired by order.

    0, 1, 2, ... may be only pandas' default numbering. Against a shuffled copy of itself it
    settles nothing, unless `trust_numbers`.
    """
    if labels is None or names is None or labels.equals(names):
        return None
    is_doubtful = len(labels) == len(names) and (is_numbering(labels) or is_numbering(names))
    if trust_numbers or not is_doubtful:
        own, wanted = comparable(labels, names)
        if own.is_unique and ((places := own.get_indexer(wanted)) >= 0).all():
            return places
    check_order(labels, names, name)
    return None


def check_order(
    labels: pd.Index | None, names: pd.Index | None, name: str, *, refuse: bool = False
) -> None:
    """Warn where items that are paired by order have other names.

    With `refuse`, the same names in another order are an error.
    """
    if labels is None or names is None or len(labels) != len(names) or labels.equals(names):
        return
    own, wanted = comparable(labels, names)
    if own.equals(wanted):
        return
    is_shuffled = own.value_counts().sub(wanted.value_counts(), fill_value=0).eq(0).all()
    has_numbering = is_numbering(labels) or is_numbering(names)
    # Row numbers that are left after filtering say nothing of names, nor of a fresh numbering.
    are_unlike = has_numbering or is_row_numbers(labels) != is_row_numbers(names)
    if are_unlike and not is_shuffled:
        return
    first = int(
        np.argmax(own.to_numpy(object, na_value=None) != wanted.to_numpy(object, na_value=None))
    )
    found = (
        f"{name} has {'the same names in another order' if is_shuffled else 'other names'}: "
        f"'{labels[first]}' stands at position {first}, where '{names[first]}' is expected."
    )
    remedy = f"Match them with .loc or .reindex or, if the order is right, pass {name} as an array."
    if refuse and is_shuffled and not has_numbering:
        raise ValueError(f"{found} {remedy}")
    warn(f"{found} They are paired by their order, and not by name. {remedy}", SkmtestWarning)


def check_sample_order(X: Any, y: Any, covariates: Any = None, subjects: Any = None) -> None:
    """The check for an estimator's `fit`. Nothing in scikit-learn shuffles the others."""
    names = row_names(X)
    check_order(row_names(covariates), names, "covariates", refuse=True)
    check_order(row_names(subjects), names, "subjects", refuse=True)
    check_order(row_names(y), row_names(covariates) if names is None else names, "y")


def comparable(one: pd.Index, other: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both as they are if they are numbers, and else as text, so that 17 equals "17"."""
    if one.dtype.kind in "iuf" and other.dtype.kind in "iuf":
        return one, other
    return one.to_flat_index().astype(str), other.to_flat_index().astype(str)


def is_row_numbers(labels: pd.Index) -> bool:
    """Whether the labels are whole numbers without a heading, as pandas makes them."""
    return labels.dtype.kind in "iu" and labels.name is None


def is_numbering(labels: pd.Index) -> bool:
    """Whether the labels are pandas' default: 0, 1, 2, ..."""
    return is_row_numbers(labels) and labels.equals(pd.RangeIndex(len(labels)))


def match_panel_columns(panel: Any, names: pd.Index | None, n_tests: int) -> Any:
    """Put a data frame's columns in the order of the tests. A file's keep their own."""
    if isinstance(panel, pd.DataFrame):
        places = match(panel.columns, names, "panel")
        panel = panel if places is None else panel.iloc[:, places]
    elif names is not None and not is_row_numbers(names):
        check_order(column_names(panel), names, "panel")
    shape = tuple(panel.shape) if hasattr(panel, "shape") else np.asarray(panel).shape
    if len(shape) != 2 or shape[1] != n_tests:
        raise ValueError(
            f"panel must be a matrix with a column for each of the {n_tests} tests, but its "
            f"shape is {shape}. Give a test that the panel lacks a column of NaN."
        )
    return panel
