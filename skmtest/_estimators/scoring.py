"""P-values for the columns of a matrix, and what is known of their joint null law."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special
from sklearn.feature_selection import chi2, f_classif, f_regression
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from skmtest._input.cautions import warn
from skmtest._input.matrix import Moments, column_blocks, column_moments, dense_columns
from skmtest._laws.table import Floats
from skmtest.exceptions import SkmtestWarning

# Numeric labels that take more values than this are more likely a measurement than classes.
_MANY_CLASSES = 20
# A score function is one of the F tests if its p-values agree this well; float32 scores do.
_SAME_PVALUES = 1e-3


@dataclass(frozen=True, eq=False)
class Scores:
    """Results for each column, NaN where it is no test.

    `n_contrasts` is the numerator degrees of freedom of an F test, and None for any other test.
    """

    scores: Floats
    pvalues: Floats
    moments: Moments
    n_contrasts: int | None


def score_columns(score_func: Callable[..., Any], matrix: Any, y: Any) -> Scores:
    """Test every column. The F tests run here, in float64 and on the samples present."""
    if y is not None:
        y = check_array(y, ensure_2d=False, dtype=None, accept_sparse="csr", input_name="y")
        check_consistent_length(matrix, y)
    if score_func is f_regression:
        result = _regression(matrix, column_or_1d(y, warn=True))
    elif score_func is f_classif:
        labels = column_or_1d(y, warn=True)
        _check_classes(labels)
        result = _anova(matrix, labels)
    else:
        result = _other(score_func, matrix, y)
    lost = result.moments.varies & np.isnan(result.pvalues)
    if lost.any():
        warn(
            f"{lost.sum()} column(s) vary but have no p-value, first column {lost.argmax()}, and "
            "are never selected. If missing values leave them too few samples or classes, fill "
            "those with SimpleImputer.",
            SkmtestWarning,
        )
    return result


def _regression(matrix: Any, y: NDArray[Any]) -> Scores:
    try:
        response = y.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"f_regression needs a numeric y, but y holds {y[0]!r}. For classes use f_classif."
        ) from None
    if not np.isfinite(response).all():
        place = np.isfinite(response).argmin()
        raise ValueError(f"y is missing or infinite at position {place}. Drop that sample.")
    if len(y) < 3 or np.ptp(response) == 0:
        raise ValueError(
            "f_regression needs at least 3 samples and a y that varies; got "
            f"{len(y)} sample(s) with {np.unique(response).size} distinct value(s)."
        )
    response -= response.mean()
    response /= np.abs(response).max()
    moments = column_moments(matrix, response[:, None])
    first, second = _totals(matrix, moments, np.column_stack([response, response**2]))
    spread = second - first**2 / np.maximum(moments.count, 1)
    varies = spread > 1e-12 * second  # y can be constant on the samples that a column has
    explained = moments.products[0] ** 2 / np.where(varies, spread, 1)
    result = _f_test(moments, explained, varies.astype(int), 1)
    return replace(result, scores=np.minimum(result.scores, np.finfo(float).max))


def _anova(matrix: Any, y: NDArray[Any]) -> Scores:
    codes, classes = pd.factorize(y)
    design = (codes[:, None] == np.arange(len(classes))).astype(float)
    moments = column_moments(matrix, design)
    sizes = _totals(matrix, moments, design)
    explained = (moments.products**2 / np.maximum(sizes, 1)).sum(axis=0)
    return _f_test(moments, explained, np.count_nonzero(sizes, axis=0) - 1, len(classes) - 1)


def _totals(matrix: Any, moments: Moments, design: Floats) -> Floats:
    """Sum each design column over the samples that each column of the matrix has."""
    totals = np.repeat(design.sum(axis=0)[:, None], matrix.shape[1], axis=1)
    for part in column_blocks(len(design), 0, matrix.shape[1]):
        if (moments.count[part] < len(design)).any():
            totals[:, part] = design.T @ ~np.isnan(dense_columns(matrix, part))
    return totals


def _f_test(moments: Moments, explained: Floats, between: Any, n_contrasts: int) -> Scores:
    within = moments.count - 1 - between
    tested = moments.varies & (between > 0) & (within > 0)
    residual = np.maximum(moments.squares - explained, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scores = np.where(tested, explained * within / (residual * between), np.nan)
    return Scores(scores, special.fdtrc(between, within, scores), moments, n_contrasts)


def _check_classes(y: NDArray[Any]) -> None:
    codes, classes = pd.factorize(y)
    if (codes < 0).any():
        raise ValueError(f"y has a missing label at position {codes.argmin()}. Drop that sample.")
    if len(classes) < 2:
        raise ValueError(f"f_classif needs 2 classes, but the {len(y)} sample(s) are of 1 class.")
    kind = pd.api.types.infer_dtype(classes)
    numeric = kind in ("integer", "floating", "mixed-integer-float")
    fractional = numeric and bool((classes.astype(float) % 1).any())
    many = len(classes) > _MANY_CLASSES
    message = (
        f"y takes {len(classes)} values in {len(y)} samples, and f_classif treats each as a class. "
        "For a continuous y use score_func=f_regression; for classes, pass text labels."
    )
    if len(classes) == len(y) or (fractional and (many or 2 * len(classes) > len(y))):
        raise ValueError(message)
    if numeric and many and len(classes) ** 2 > len(y):
        warn(message, SkmtestWarning)


def _other(score_func: Callable[..., Any], matrix: Any, y: Any) -> Scores:
    name = getattr(score_func, "__name__", repr(score_func))
    moments = column_moments(matrix)
    holed = (moments.count > 0) & (moments.count < matrix.shape[0])
    if holed.any():
        raise ValueError(
            f"X has NaN in {holed.sum()} column(s), first column {holed.argmax()}. Only f_classif "
            f"and f_regression use the samples present; for {name}, put SimpleImputer first."
        )
    if score_func is chi2:
        scores, pvalues = _chi2(matrix, y)
    else:
        filled = _zero_filled(matrix) if (moments.count == 0).any() else matrix
        scores, pvalues = _unpack(score_func(filled, y), name, matrix.shape[1])
    scores[~moments.varies] = pvalues[~moments.varies] = np.nan
    if ((pvalues < 0) | (pvalues > 1)).any():
        raise ValueError(
            f"score_func {name} returned p-values outside [0, 1]. It must return (scores, "
            "pvalues), in that order."
        )
    n_contrasts = None if score_func is chi2 else _recognise(matrix, y, pvalues)
    return Scores(scores, pvalues, moments, n_contrasts)


def _chi2(matrix: Any, y: Any) -> tuple[Floats, Floats]:
    """chi2 judges each column alone, so a dense matrix can go through it in pieces."""
    if sparse.issparse(matrix):
        return chi2(_zero_filled(matrix).astype(float), y)
    parts = column_blocks(matrix.shape[0] // 8 + 1, 0, matrix.shape[1])
    scores, pvalues = np.hstack([chi2(_zero_filled(dense_columns(matrix, i)), y) for i in parts])
    return scores, pvalues


def _zero_filled(matrix: Any) -> Any:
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


def _recognise(matrix: Any, y: Any, pvalues: Floats) -> int | None:
    """The contrasts of the F test that gives these p-values, as a wrapper or a t-test does."""
    if y is None or y.ndim != 1 or len(y) < 3:
        return None
    codes, classes = pd.factorize(y)
    tests = [_regression] if y.dtype.kind in "biuf" and len(classes) > 1 else []
    if 1 < len(classes) <= _MANY_CLASSES and codes.min() == 0:
        tests.append(_anova)
    for test in tests:
        own = test(matrix, y)
        if np.allclose(pvalues, own.pvalues, _SAME_PVALUES, 1e-12, equal_nan=True):
            return own.n_contrasts
    return None
