"""Least squares of each column of a matrix against a response or classes, in float64."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skmtest._core.matrix import (
    Matrix,
    Moments,
    centred_blocks,
    column_blocks,
    column_moments,
    dense_columns,
)
from skmtest._core.pvalues import SMALLEST_P, pack
from skmtest._design.adjustment import EXPLAINED, Adjustment
from skmtest._design.kinship import WIDE_BLOCK
from skmtest._types import Flags, Floats, Places


@dataclass(frozen=True, eq=False)
class ColumnFits:
    """The fit of each adjusted column to some orthonormal contrasts, on the samples that it has.

    Attributes
    ----------
    moments
        Of the columns, with the squares of the adjusted ones. The products are with the contrasts.
    explained, total
        The column's sum of squares along the contrasts, and in all.
    between, freedom
        The dimensions in which those two lie.
    kept
        For one contrast, the share of its sum of squares that the column's samples hold.
    """

    moments: Moments
    explained: Floats
    total: Floats
    between: Places | int
    freedom: Places
    kept: Floats | float = 1.0

    @cached_property
    def tested(self) -> Flags:
        """Whether the column varies, and has samples to spare."""
        return self.moments.varies & (self.between > 0) & (self.freedom > self.between)

    @cached_property
    def share(self) -> Floats:
        """R^2 = explained / total, and NaN where there is no test."""
        return self.explained / np.where(self.tested, self.total, np.nan)

    @cached_property
    def scores(self) -> Floats:
        """F = (explained / between) / (residual / (freedom - between))."""
        residual = np.maximum(self.total - self.explained, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scores = self.explained * (self.freedom - self.between) / (residual * self.between)
        return np.where(self.tested, scores, np.nan)

    @property
    def statistics(self) -> Floats:
        """For one contrast, r sqrt(freedom): the correlation, scaled to a null variance of 1."""
        return np.copysign(np.sqrt(self.freedom * self.share), self.moments.products[0])

    def packed_pvalues(self) -> Floats:
        """The upper tail of the F law at `scores`."""
        between = np.broadcast_to(self.between, self.scores.shape)
        return f_tail(self.scores, between, self.freedom - between)

    def slopes(self, length: float) -> tuple[Floats, Floats]:
        """The slope of a trait of this adjusted `length` on each column, and its standard error.

        They are r |y| / |x| and sqrt((1 - r^2) / (freedom - 1)) |y| / |x|.
        """
        return self._scaled(length * np.sqrt(self.kept / np.where(self.tested, self.total, np.nan)))

    def differences(self, length: float) -> tuple[Floats, Floats]:
        """The same for each column on the trait. For 0 and 1 it is the difference of means."""
        return self._scaled(np.sqrt(self.total / np.where(self.tested, self.kept, np.nan)) / length)

    def _scaled(self, scale: Floats) -> tuple[Floats, Floats]:
        correlations = np.copysign(np.sqrt(self.share), self.moments.products[0])
        errors = np.sqrt((1 - self.share).clip(0) / np.maximum(self.freedom - 1, 1))
        return correlations * scale, errors * scale


def f_tail(scores: Floats, between: Floats | Places, within: Floats | Places) -> Floats:
    """Packed P(F > scores) = I_x(a, b), for x = within / (within + between F), a = within / 2 and
    b = between / 2. Where that underflows, it is about x^a (1 - x)^(b - 1) / (a B(a, b)).
    """
    packed = special.fdtrc(between, within, scores)
    if (tiny := (packed < SMALLEST_P) & np.isfinite(scores)).any():
        a, b = within[tiny] / 2, between[tiny] / 2
        x = a / (a + b * scores[tiny])
        logs = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - special.betaln(a, b)
        packed[tiny] = pack(logs / np.log(10))
    return packed


def fit_response(matrix: Matrix, adjustment: Adjustment, responses: Floats) -> list[ColumnFits]:
    """Fit the columns to each of some adjusted `responses` of unit length, in one pass."""
    if not adjustment.only_centres:
        return _fit_adjusted(matrix, adjustment, [response[:, None] for response in responses.T])
    (response,) = responses.T
    moments = column_moments(matrix, responses)
    first, second = _totals(matrix, moments, np.column_stack([response, response**2]))
    spread = second - first**2 / np.maximum(moments.count, 1)
    varies = spread > EXPLAINED * second  # y can be constant on the samples that a column has
    explained = moments.products[0] ** 2 / np.where(varies, spread, 1)
    return [ColumnFits(moments, explained, moments.squares, varies * 1, moments.count - 1, spread)]


def adjusted_contrasts(columns: Floats, adjustment: Adjustment) -> Floats:
    """Orthonormal columns that span what the adjustment leaves of a trait's `columns`."""
    centred = columns - adjustment.centres * columns.mean(axis=0)
    directions, lengths, _ = np.linalg.svd(adjustment.apply(centred.copy()), full_matrices=False)
    contrasts = directions[:, lengths**2 > EXPLAINED * np.square(centred).sum()]
    if not contrasts.size:
        raise ValueError("The covariates explain y in full. Leave y out of the covariates.")
    return contrasts


def fit_classes(matrix: Matrix, adjustment: Adjustment, design: Floats) -> ColumnFits:
    """The analysis of variance of each column, over classes that each have a column of `design`."""
    if not adjustment.only_centres:
        return _fit_adjusted(matrix, adjustment, [adjusted_contrasts(design, adjustment)])[0]
    moments = column_moments(matrix, design)
    sizes = _totals(matrix, moments, design)
    explained = (moments.products**2 / np.maximum(sizes, 1)).sum(axis=0)
    between = np.count_nonzero(sizes, axis=0) - 1
    return ColumnFits(moments, explained, moments.squares, between, moments.count - 1)


def adjusted_moments(matrix: Matrix, adjustment: Adjustment) -> Moments:
    """The moments of the columns, with the squares of the adjusted ones."""
    if adjustment.only_centres:
        return column_moments(matrix)
    return _fit_adjusted(matrix, adjustment, [np.empty((matrix.shape[0], 0))])[0].moments


def _fit_adjusted(matrix: Matrix, adjustment: Adjustment, models: list[Floats]) -> list[ColumnFits]:
    """Fit each adjusted column to each of `models`, which hold orthonormal, adjusted contrasts.

    With covariates alone, a missing value leaves its sample out. Under a whitener it stands at the
    column's mean, since every pattern of missing values would need a null model of its own.
    """
    n_samples, n_features = matrix.shape
    basis, size = adjustment.basis, adjustment.basis.shape[1]
    design = np.column_stack([basis, *models])
    edges = np.cumsum([size, *(model.shape[1] for model in models)])
    count = np.empty(n_features, dtype=np.intp)
    mean, squares, total = np.empty((3, n_features))
    products = np.empty((design.shape[1] - size, n_features))
    kept = np.ones((len(models), n_features))
    blocks = centred_blocks(matrix, "Adjusting", WIDE_BLOCK, about_zero=not adjustment.centres)
    for part, block, raw in blocks:
        block = adjustment.whiten(block)
        length, along = np.einsum("ij,ij->j", block, block), design.T @ block
        left = length - np.square(along[:size]).sum(axis=0)
        count[part], mean[part], products[:, part] = raw.count, raw.mean, along[size:]
        squares[part] = total[part] = np.where(raw.varies & (left > EXPLAINED * length), left, 0)
        holed = np.flatnonzero((raw.count < n_samples) & raw.varies)
        if not holed.size or adjustment.whitener is not None or not products.size:
            continue
        places = part.start + holed
        missing = np.isnan(dense_columns(matrix, places))
        for index in range(len(models)):
            own = np.arange(edges[index], edges[index + 1])
            rows = np.concatenate([np.arange(size), own])
            solved, kept[index, places] = _on_samples_present(
                design[:, rows], missing, along[np.ix_(rows, holed)]
            )
            rest = length[holed] - np.square(solved[:size]).sum(axis=0)
            total[places] = np.where(rest > EXPLAINED * length[holed], rest, np.nan)
            products[np.ix_(own - size, places)] = solved[size:]
    freedom = adjustment.freedom - (n_samples - count) * (adjustment.whitener is None)
    return [
        ColumnFits(
            Moments(count, mean, squares, own),
            np.square(own).sum(axis=0),
            total,
            len(own),
            freedom,
            share,
        )
        for own, share in zip(np.split(products, edges[1:-1] - size), kept, strict=True)
    ]


def _on_samples_present(design: Floats, missing: Flags, along: Floats) -> tuple[Floats, Floats]:
    """Each column's products with the design, made orthonormal again on the samples that it has.

    That is L^-1 `along`, for the Cholesky factor L of the design's Gram matrix on those samples.
    The square of L's last pivot, also returned, is what they hold of the design's last column.
    """
    identity = (1 + EXPLAINED**1.5) * np.eye(design.shape[1])  # a category may have no sample left
    factors = np.linalg.cholesky([identity - design[rows].T @ design[rows] for rows in missing.T])
    solved = np.linalg.solve(factors, along.T[:, :, None])
    return solved[:, :, 0].T.astype(float), factors[:, -1, -1] ** 2


def _totals(matrix: Matrix, moments: Moments, design: Floats) -> Floats:
    """Sum each design column over the samples that each column of the matrix has."""
    totals = np.repeat(design.sum(axis=0)[:, None], matrix.shape[1], axis=1)
    for part in column_blocks(len(design), 0, matrix.shape[1]):
        if (moments.count[part] < len(design)).any():
            totals[:, part] = design.T @ ~np.isnan(dense_columns(matrix, part))
    return totals
