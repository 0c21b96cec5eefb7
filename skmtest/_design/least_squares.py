"""F tests of each column of a matrix against a response or classes, in float64."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from skmtest._core.matrix import (
    Moments,
    centred_blocks,
    column_blocks,
    column_moments,
    dense_columns,
)
from skmtest._design.adjustment import EXPLAINED, Adjustment
from skmtest._design.kinship import WIDE_BLOCK
from skmtest._types import Flags, Floats, Places


@dataclass(frozen=True, eq=False)
class ColumnTests:
    """Results for each column, NaN where it is no test.

    Attributes
    ----------
    moments
        Of the columns; with an `adjustment`, the squares are those of the adjusted columns.
    n_contrasts
        The numerator degrees of freedom of an F test, and None for any other test.
    statistics
        For one contrast, the signed correlation, scaled to a null variance of 1.
    notes
        Lines for a summary.
    """

    scores: Floats
    pvalues: Floats
    moments: Moments
    n_contrasts: int | None
    statistics: Floats | None = None
    adjustment: Adjustment | None = None
    notes: tuple[str, ...] = ()


def regression(matrix: Any, trait: Floats) -> ColumnTests:
    """Test each column's slope, on the samples that the column has."""
    response = trait - trait.mean()
    response /= np.abs(response).max()
    moments = column_moments(matrix, response[:, None])
    first, second = _totals(matrix, moments, np.column_stack([response, response**2]))
    spread = second - first**2 / np.maximum(moments.count, 1)
    varies = spread > EXPLAINED * second  # y can be constant on the samples that a column has
    explained = moments.products[0] ** 2 / np.where(varies, spread, 1)
    return _f_test(moments, explained, moments.squares, varies.astype(int), moments.count - 1, 1)


def anova(matrix: Any, codes: Places) -> ColumnTests:
    """Test whether each column's mean differs between classes, on the samples that it has."""
    design = indicators(codes)
    moments = column_moments(matrix, design)
    sizes = _totals(matrix, moments, design)
    explained = (moments.products**2 / np.maximum(sizes, 1)).sum(axis=0)
    between = np.count_nonzero(sizes, axis=0) - 1
    return _f_test(moments, explained, moments.squares, between, moments.count - 1, len(sizes) - 1)


def indicators(codes: Places) -> Floats:
    """A column of zeros and ones for each class."""
    return (codes[:, None] == np.arange(codes.max() + 1)).astype(float)


def adjusted_tests(matrix: Any, adjustment: Adjustment, responses: Floats) -> ColumnTests:
    """Test each adjusted column against orthonormal, adjusted `responses`.

    With covariates alone, a missing value leaves its sample out. Under a whitener it stands at the
    column's mean, since every pattern of missing values would need a null model of its own.
    """
    n_samples, n_features = matrix.shape
    size = adjustment.basis.shape[1]
    design = np.column_stack([adjustment.basis, responses])
    count = np.empty(n_features, dtype=np.intp)
    mean, squares, explained, total = np.empty((4, n_features))
    products = np.empty((responses.shape[1], n_features))
    for part, block, raw in centred_blocks(matrix, "Adjusting", WIDE_BLOCK):
        block = adjustment.whiten(block)
        length, along = np.einsum("ij,ij->j", block, block), design.T @ block
        left = length - np.square(along[:size]).sum(axis=0)
        count[part], mean[part], products[:, part] = raw.count, raw.mean, along[size:]
        squares[part] = total[part] = np.where(raw.varies & (left > EXPLAINED * length), left, 0)
        explained[part] = np.square(along[size:]).sum(axis=0)
        holed = np.flatnonzero((raw.count < n_samples) & raw.varies)
        if holed.size and adjustment.whitener is None and responses.size:
            missing = np.isnan(dense_columns(matrix, part.start + holed))
            solved = _on_samples_present(design, missing, along[:, holed])
            rest = length[holed] - np.square(solved[:size]).sum(axis=0)
            places = part.start + holed
            total[places] = np.where(rest > EXPLAINED * length[holed], rest, np.nan)
            explained[places] = np.square(solved[size:]).sum(axis=0)
            products[:, places] = solved[size:]
    freedom = adjustment.freedom - (n_samples - count) * (adjustment.whitener is None)
    moments = Moments(count, mean, squares, products)
    tests = _f_test(moments, explained, total, len(products), freedom, len(products))
    return replace(tests, adjustment=adjustment, notes=adjustment.notes)


def adjusted_moments(matrix: Any, adjustment: Adjustment) -> Moments:
    """The moments of the columns, with the squares of the adjusted ones."""
    if adjustment.only_centres:
        return column_moments(matrix)
    return adjusted_tests(matrix, adjustment, np.empty((matrix.shape[0], 0))).moments


def _on_samples_present(design: Floats, missing: Flags, along: Floats) -> Floats:
    """Each column's products with the design, made orthonormal again on the samples it has."""
    identity = (1 + EXPLAINED**1.5) * np.eye(design.shape[1])  # a category may have no sample left
    grams = np.array([identity - design[rows].T @ design[rows] for rows in missing.T])
    solved: Any = np.linalg.solve(np.linalg.cholesky(grams), along.T[:, :, None])
    return solved[:, :, 0].T


def _totals(matrix: Any, moments: Moments, design: Floats) -> Floats:
    """Sum each design column over the samples that each column of the matrix has."""
    totals = np.repeat(design.sum(axis=0)[:, None], matrix.shape[1], axis=1)
    for part in column_blocks(len(design), 0, matrix.shape[1]):
        if (moments.count[part] < len(design)).any():
            totals[:, part] = design.T @ ~np.isnan(dense_columns(matrix, part))
    return totals


def _f_test(
    moments: Moments, explained: Floats, total: Floats, between: Any, freedom: Any, n_contrasts: int
) -> ColumnTests:
    within = freedom - between
    tested = moments.varies & (between > 0) & (within > 0)
    residual = np.maximum(total - explained, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scores = np.where(tested, explained * within / (residual * between), np.nan)
        statistics = None
        if n_contrasts == 1:
            size = np.sqrt(np.where(tested, freedom * explained / total, np.nan))
            statistics = np.copysign(size, moments.products[-1])
    pvalues = special.fdtrc(between, within, scores)
    return ColumnTests(scores, pvalues, moments, n_contrasts, statistics)
