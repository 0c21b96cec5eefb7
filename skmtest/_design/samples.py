"""The samples in use: those of X for which the trait and every covariate are known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmtest._core.lazy import LazyMatrix
from skmtest._core.matching import SampleMatcher, has_gap
from skmtest._core.names import (
    check_order,
    column_names,
    comparable,
    is_numbering,
    is_row_numbers,
    row_names,
)
from skmtest._core.runtime import warn
from skmtest._core.values import keep_types, read_vector
from skmtest._core.wording import counted, y_name
from skmtest._design.covariates import as_frame, as_numeric
from skmtest._design.traits import refuse_survival
from skmtest._types import Items, Places
from skmtest.exceptions import SkmtestWarning

_TRANSPOSE = "X needs a row for each sample: pass its transpose, X.T."
# In a balanced trial, the samples' means of a covariate differ by less than this share of its
# spread.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Samples:
    """A study's inputs for the `rows` of X that are in use, with a line on the others."""

    rows: Places
    y: Items | pd.Categorical | pd.DataFrame | None
    covariates: pd.DataFrame | None
    subjects: Items | pd.Categorical | None
    kinship: Any
    names: pd.Index | None
    line: str
    notes: tuple[str, ...] = ()

    @classmethod
    def match(
        cls,
        X: Any,
        n_samples: int,
        y: Any,
        covariates: Any = None,
        subjects: Any = None,
        kinship: Any = None,
        *,
        further: pd.DataFrame | None = None,
        is_table: bool = False,
    ) -> Samples:
        """Match whatever has names to the rows of `X`, and leave out the incomplete samples.

        With `is_table`, `y` is a frame with the columns of a formula. `further` are covariates with
        a row for each sample of `X`.
        """
        named = (row_names(table) for table in (X, y, covariates, subjects))
        names = next((one for one in named if one is not None and len(one) == n_samples), None)
        notes: tuple[str, ...] = ()
        if subjects is not None and _repeats_samples(y, names):
            y, covariates, subjects, notes = _averaged(y, covariates, subjects, is_table)
        y = (_table if is_table else _vector)(y, "y", X, names, n_samples)
        subjects = _vector(subjects, "subjects", X, names, n_samples)
        if covariates is not None:
            covariates = _aligned(covariates, "covariates", X, names, n_samples)
            covariates = as_frame(covariates, n_samples)
        if isinstance(kinship, pd.DataFrame) and _is_renumbered(kinship, names):
            kinship = _aligned(kinship, "kinship", X, names, n_samples)[names]
        matcher, reasons = SampleMatcher(pd.RangeIndex(n_samples)), []
        trait = "a value for the formula" if is_table else y_name()
        needed = {trait: y, "a covariate": covariates, "a subject": subjects}
        for what, given in (needed | {"a value to condition on": further}).items():
            if given is not None and (lost := matcher.leave_out(has_gap(given))).size:
                reasons.append(f"{lost.size:,} without {what}")

        if further is not None:
            own = [] if covariates is None else [covariates.reset_index(drop=True)]
            covariates = pd.concat([*own, further], axis=1)

        rows = np.flatnonzero(matcher.kept)
        line = f"Samples: {rows.size:,}"
        if not reasons:
            return cls(rows, y, covariates, subjects, kinship, names, line, notes)
        line += f" of {n_samples:,}, leaving out {' and '.join(reasons)}"
        matcher.check(line)
        return cls(
            rows,
            None if y is None else y.take(rows, axis=0) if is_table else y[rows],
            None if covariates is None else covariates.iloc[rows],
            None if subjects is None else subjects[rows],
            kinship_among(kinship, rows, n_samples, names),
            None if names is None else names[rows],
            line,
            notes,
        )


def _repeats_samples(y: Any, names: pd.Index | None) -> bool:
    """Whether `y` names a sample on several rows, where X has one row for it."""
    labels = row_names(y)
    return not (labels is None or names is None or labels.is_unique) and names.is_unique


def _averaged(
    y: Any, covariates: Any, subjects: Any, is_table: bool
) -> tuple[pd.Series, Any, pd.Series | None, tuple[str, ...]]:
    """One row for each sample: the mean of its complete rows of `y` and of the covariates.

    A category becomes the share of the sample's rows that are in it.
    """
    if is_table or (np.ndim(y) > 1 and y.shape[1] > 1):
        raise ValueError(
            "Repeated rows of a sample can be averaged for one trait, but not under a formula. "
            "Name the trait and the covariates instead, or average the rows first."
        )
    y, labels = pd.DataFrame(y).iloc[:, 0], y.index

    def for_each_row(table: Any, name: str) -> pd.DataFrame:
        if (own := row_names(table)) is not None and own.is_unique and not is_numbering(own):
            return pd.DataFrame(SampleMatcher(labels).aligned(table)).set_axis(labels)
        if len(table) != len(labels) or not (own is None or own.is_unique or own.equals(labels)):
            raise ValueError(f"y has several rows for a sample, so {name} needs the same rows.")
        return as_frame(table, len(labels)).set_axis(labels)

    whose = for_each_row(subjects, "subjects").iloc[:, 0]
    known = None if covariates is None else for_each_row(covariates, "covariates")
    kept = ~(has_gap(y) | has_gap(whose) | (known is not None and has_gap(known)))

    def by_sample(table: Any) -> Any:
        return table[kept].groupby(level=0, sort=False)

    is_measured = y.dtype.kind in "iuf"
    for what, values in {"subject": whose, "class": None if is_measured else y}.items():
        if values is not None and (differs := by_sample(values).nunique() > 1).any():
            raise ValueError(
                f"The rows of the sample {differs.idxmax()!r} differ in their {what}, so they "
                "cannot be averaged. Repeated rows need one subject, and a trait in numbers."
            )
    if known is not None:
        numbers = as_numeric(known[kept], int(kept.sum()))
        assert numbers is not None
        means = numbers.set_axis(labels[kept]).groupby(level=0, sort=False).mean()
        known = means.loc[:, (means.std() > _ROUNDING * numbers.std()).to_numpy()]
    y, whose = (
        by_sample(y).mean() if is_measured else by_sample(y).first(),
        by_sample(whose).first(),
    )
    note = f"Repeated rows are averaged: {kept.sum():,} rows of {counted(len(y), 'sample')}"
    known = None if known is None or known.empty else known
    return y, known, None if whose.is_unique else whose, (note,)


def _vector(
    given: Any, name: str, X: Any, names: pd.Index | None, n_samples: int
) -> Items | pd.Categorical | None:
    """An array, or a Categorical, with an item for each sample; None for None."""
    if given is None:
        return None
    if name == "y":
        refuse_survival(given)
    if isinstance(given, pd.DataFrame):
        if given.shape[1] != 1:
            remedy = "Pass one, as a Series" + ", a formula, or use scan_traits" * (name == "y")
            raise ValueError(f"{name} has {given.shape[1]} columns. {remedy}.")
        given = given.iloc[:, 0]
    given = _aligned(given, name, X, names, n_samples)
    values = read_vector(given, name, n_samples)
    is_categorical = isinstance(getattr(given, "dtype", None), pd.CategoricalDtype)
    return pd.Categorical(given) if is_categorical else values


def _table(
    given: pd.DataFrame, name: str, X: Any, names: pd.Index | None, n_samples: int
) -> pd.DataFrame:
    """A frame with a row for each sample."""
    table = _aligned(given, name, X, names, n_samples)
    if len(table) != n_samples:
        raise ValueError(
            f"The table of samples has {len(table)} rows, but X has {n_samples} samples. Pass one "
            "row for each, or name the samples in the index of both."
        )
    return table.infer_objects()


def _aligned(table: Any, name: str, X: Any, names: pd.Index | None, n_samples: int) -> Any:
    """A row of `table` for each sample, with NaN for a sample that it lacks."""
    labels = row_names(table)
    if labels is None or names is None or labels.equals(names):
        shape = table.shape if hasattr(table, "shape") else keep_types(table).shape
        if shape[:1] != (n_samples,) and shape[:1] == np.shape(X)[1:2]:
            raise ValueError(
                f"{name} has {counted(shape[0], 'row')}, and X has {n_samples:,} rows and as many "
                f"columns. {_TRANSPOSE}"
            )
        return table
    matcher = SampleMatcher(names)
    own, is_known = comparable(labels, names)[0], ~matcher.lacking_in(table)
    has_numbering = is_numbering(labels) or is_numbering(names)
    # Row numbers say nothing of names, nor of a fresh numbering.
    are_unlike = has_numbering or is_row_numbers(labels) != is_row_numbers(names)
    if are_unlike and len(labels) == n_samples and not is_known.all():
        return table
    if not is_known.any() or (is_numbering(labels) and not is_row_numbers(names)):
        raise ValueError(_no_match(name, labels, names, column_names(X)))
    if not own.is_unique:
        raise ValueError(
            f"{name} has several rows for the sample '{labels[own.duplicated()][0]}', so it cannot "
            f"be matched to X by name. Keep one of them or, if the order is right, pass {name} as "
            "an array. To average repeated measurements, name their subjects."
        )
    if has_numbering and len(labels) == n_samples:
        warn(
            f"{name} and X have the same row numbers in another order, and are matched by those "
            f"numbers. If their rows are in the same order already, pass {name} as an array.",
            SkmtestWarning,
        )
    return matcher.aligned(table)


def _is_renumbered(kinship: pd.DataFrame, names: pd.Index | None) -> bool:
    """Whether the samples and both sides of the kinship have the same row numbers."""
    if names is None or not kinship.index.equals(kinship.columns) or len(kinship) != len(names):
        return False
    return all(
        is_row_numbers(one) and is_numbering(one.sort_values()) for one in (kinship.index, names)
    )


def _no_match(name: str, labels: pd.Index, names: pd.Index, columns: pd.Index | None) -> str:
    if columns is not None and not is_row_numbers(labels) and labels.isin(columns).any():
        return f"{name} names the columns of X. {_TRANSPOSE}"
    return (
        f"{name} and X name their samples differently: '{labels[0]}' and '{names[0]}' come first. "
        f"Make the samples' names the index of {name} or, if it has a row for each sample in the "
        "order of X, pass it as an array."
    )


def kinship_among(kinship: Any, rows: Places, n_samples: int, names: pd.Index | None) -> Any:
    """Leave samples out of a matrix that is paired by order. One with names is matched later."""
    labels = row_names(kinship)
    if kinship is None or isinstance(kinship, str | LazyMatrix):
        return kinship
    if np.shape(kinship) != (n_samples, n_samples):
        if labels is not None and names is not None:
            return kinship
        raise ValueError(
            f"kinship has the shape {np.shape(kinship)}, but X has {n_samples} samples. Pass a row "
            "and a column for each."
        )
    if labels is not None and names is not None and not is_numbering(labels):
        own, wanted = comparable(labels, names)
        if own.is_unique and wanted.isin(own).all():
            return kinship
    check_order(labels, names, "kinship")
    pairs = kinship.toarray() if sparse.issparse(kinship) else np.asarray(kinship)
    return pairs[np.ix_(rows, rows)]
