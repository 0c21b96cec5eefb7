"""From a score function and a target to the tests of a matrix's columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_selection import chi2, f_classif, f_regression
from sklearn.utils.validation import check_array, check_consistent_length

from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, Moments, column_blocks, column_moments, dense_columns
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.runtime import warn
from skmtest._core.values import keep_types, read_vector
from skmtest._design.adjustment import fit_adjustment
from skmtest._design.analysis import Analysis
from skmtest._design.association import associate
from skmtest._design.column_tests import ColumnTests
from skmtest._design.least_squares import ColumnFits, fit_classes, fit_responses
from skmtest._design.residuals import Residuals
from skmtest._design.safeguards import Safeguards
from skmtest._design.sexes import fit_design
from skmtest._design.traits import MANY_CLASSES, Trait, refuse_missing
from skmtest._types import Floats
from skmtest.exceptions import InvalidPValueWarning

# A score function is one of the F tests if its p-values agree this well; float32 scores do.
_SAME_PVALUES = 1e-3
# chi2 takes each column's variance to be its mean. At this many times that, in one column of ten,
# a p-value of 1e-4 is over ten times too small.
_OVERDISPERSED = 1.5


def score_columns(
    score_func: Callable[..., Any],
    matrix: Matrix,
    y: Any,
    analysis: Analysis,
    n_jobs: int | None = None,
    **design: Any,
) -> tuple[ColumnTests, Safeguards | None]:
    """Test every column. The F tests, under any name, get a `Design` with the options `design`."""
    known, own = score_func, None
    if score_func not in (f_regression, f_classif):
        target = None if y is None else _read_target(y, matrix.shape[0])
        own = _other(score_func, matrix, target)
        known = score_func if score_func is chi2 else _recognise(matrix, target, own.packed)
        if known not in (f_regression, f_classif):
            _refuse_design(score_func, analysis, design)
            return own, None
    trait = Trait.read(y, matrix.shape[0], "classes" if known is f_classif else "measurement")
    fitted = fit_design(matrix, trait, analysis, **design)
    tests, safeguards = associate(matrix, replace(fitted, n_jobs=n_jobs))
    is_plain = fitted.adjustment.only_centres and fitted.reduction is None
    if own is not None and is_plain and not analysis.moderate:
        tests = replace(tests, scores=own.scores)
    elif known is f_regression:
        tests = replace(tests, scores=np.minimum(tests.scores, np.finfo(float).max))
    return tests, safeguards


def _read_target(y: Any, n_samples: int) -> Any:
    """A target for a function of the user's, which may take several columns or a sparse matrix."""
    target = y if sparse.issparse(y) else keep_types(y)
    if target.ndim == 1:
        target = read_vector(target, "y", n_samples)
    refuse_missing(target)
    target = check_array(target, ensure_2d=False, dtype=None, accept_sparse="csr", input_name="y")
    check_consistent_length(np.empty(n_samples), target)
    return target


def _name_of(score_func: Callable[..., Any]) -> str:
    return getattr(score_func, "__name__", repr(score_func))


def _refuse_design(
    score_func: Callable[..., Any], analysis: Analysis, design: dict[str, Any]
) -> None:
    asked = {
        "covariates": design.get("covariates") is not None,
        "subjects": design.get("subjects") is not None,
        "kinship": design.get("kinship") is not None,
        "null='permutation'": analysis.null == "permutation",
        "counts": analysis.counts,
        "moderate": analysis.moderate,
        "alternative": analysis.alternative != "two-sided",
    }
    for option, is_asked in asked.items():
        if is_asked:
            raise ValueError(
                f"{option} cannot be used with {_name_of(score_func)}, whose p-values are taken as "
                "they are. Use f_regression or f_classif as score_func."
            )


def _other(score_func: Callable[..., Any], matrix: Matrix, y: Any) -> ColumnTests:
    name = _name_of(score_func)
    moments = column_moments(matrix)
    holed = (moments.count > 0) & (moments.count < matrix.shape[0])
    if holed.any():
        raise ValueError(
            f"X has NaN in {holed.sum()} column(s), first column {holed.argmax()}. Only f_classif "
            f"and f_regression use the samples present; for {name}, put SimpleImputer first."
        )
    if score_func is chi2:
        scores, pvalues = _chi2(matrix, y, moments)
    else:
        matrix = np.asarray(matrix) if isinstance(matrix, LazyMatrix) else matrix
        filled = _zero_filled(matrix) if (moments.count == 0).any() else matrix
        scores, pvalues = _unpack(score_func(filled, y), name, matrix.shape[1])
    scores[~moments.varies] = pvalues[~moments.varies] = np.nan
    if ((pvalues < 0) | (pvalues > 1)).any():
        raise ValueError(
            f"score_func {name} returned p-values outside [0, 1]. It must return (scores, "
            "pvalues), in that order."
        )
    return ColumnTests(matrix, scores, pvalues, moments)


def _chi2(matrix: Matrix, y: Any, moments: Moments) -> tuple[Floats, Floats]:
    """chi2 judges each column alone, so a dense matrix can go through it in pieces."""
    parts = column_blocks(matrix.shape[0] // 8 + 1, 0, matrix.shape[1])
    blocks = [sparse.csc_array(matrix, dtype=float)] if sparse.issparse(matrix) else None
    results, whole = [], True
    for block in blocks or (dense_columns(matrix, part) for part in parts):
        block = _zero_filled(block)
        results.append(chi2(block, y))
        values = block.data if blocks else block
        whole &= matrix.dtype.kind != "f" or bool((values == np.rint(values)).all())
    dispersion = (moments.squares / np.maximum(moments.count * moments.mean, 1))[moments.varies]
    if not whole or (dispersion.size and np.quantile(dispersion, 0.9) > _OVERDISPERSED):
        found = "varies far more than its means allow" if whole else "holds fractions"
        warn(
            f"chi2 is valid only for counts whose variance is at most their mean, but X {found}. "
            "Its p-values then depend on the unit, and may be far too small. Use f_classif.",
            InvalidPValueWarning,
        )
    scores, pvalues = np.hstack(results)
    return scores, pvalues


def _zero_filled(matrix: sparse.csc_array) -> Any:
    """A copy in which empty columns are constant, which any score function accepts."""
    filled = matrix.copy()
    np.nan_to_num(filled.data if sparse.issparse(filled) else filled, copy=False)
    return filled


def _unpack(result: Any, name: str, n_features: int) -> tuple[Floats, Floats]:
    if not isinstance(result, tuple | list) or len(result) != 2 or np.ndim(result[1]) == 0:
        raise ValueError(
            f"score_func {name} returns no p-values, so no error rate can be held. Use one that "
            "returns (scores, pvalues), such as f_classif, or rank by score with SelectKBest."
        )
    scores, pvalues = (np.array(part, dtype=float).ravel() for part in result)
    if scores.size != n_features or pvalues.size != n_features:
        raise ValueError(
            f"score_func {name} returned {scores.size} scores and {pvalues.size} p-values, but "
            f"must return one of each for the {n_features} columns of X."
        )
    return scores, pvalues


def _recognise(matrix: Matrix, y: Any, pvalues: Floats) -> Any:
    """The F test that gives these p-values, as a wrapper or a t-test does, or None."""
    if y is None or y.ndim != 1 or len(y) < 3:
        return None

    centring = fit_adjustment(matrix, None)

    def agrees(own: ColumnFits) -> bool:
        expected = unpack_pvalues(own.packed_pvalues())
        return np.allclose(pvalues, expected, _SAME_PVALUES, 1e-12, equal_nan=True)

    codes, classes = pd.factorize(y)
    if y.dtype.kind in "biuf" and len(classes) > 1:
        response = Residuals.of(y.astype(float)[:, None], centring, "normal").plain
        if agrees(*fit_responses(matrix, centring, response)):
            return f_regression
    if 1 < len(classes) <= MANY_CLASSES and agrees(
        fit_classes(matrix, centring, np.eye(len(classes))[codes])
    ):
        return f_classif
    return None
