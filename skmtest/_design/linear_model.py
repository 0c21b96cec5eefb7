"""The linear model of measured columns, in which every value may have a weight of its own.

A column is the response. It is fitted to what the adjustment holds, and to the tested contrasts. A
missing value has the weight 0, and a count has that of its size. `least_squares` is the quick way
to the same fits, where all the columns have the same weights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skmtest._core.matrix import Matrix, column_blocks, dense_columns, evenly_spaced
from skmtest._design.adjustment import Adjustment, within_subjects
from skmtest._design.covariates import EXPLAINED
from skmtest._design.least_squares import ColumnFits, adjusted_moments, fit_contrasts
from skmtest._types import Floats, Places

# Keeps a Gram matrix invertible where a category has no sample left, far below `EXPLAINED`.
_RIDGE = 1e-13
# The Gram matrices of this many values are held at a time (16 MB).
_GRAM_VALUES = 2**21
# Spreads and shapes are judged on evenly spaced columns. The least number shows what 1% of the
# columns have. A small study gets more, while they hold no more than the last number of values.
_PROBES, _PROBE_VALUES = (1024, 4096), 2**17


@dataclass(frozen=True, eq=False)
class LinearModel:
    """What is tested, what is adjusted for, and the weights.

    Attributes
    ----------
    adjustment
        The nuisance columns, any subjects, and the weights of the rows.
    contrasts
        The tested columns, adjusted and orthonormal.
    precision
        Gives the further weight of each value in a block.
    """

    adjustment: Adjustment
    contrasts: Floats
    precision: Callable[[Floats], Floats] | None = None

    @classmethod
    def null(cls, adjustment: Adjustment) -> LinearModel:
        """The model in which nothing is tested."""
        return cls(adjustment, np.empty((len(adjustment.basis), 0)))

    @property
    def freedom(self) -> int:
        """The degrees of freedom of a complete column's residuals."""
        return self.adjustment.freedom - self.contrasts.shape[1]

    @cached_property
    def columns(self) -> Floats:
        """All the model's orthonormal columns, of which the contrasts come last."""
        return np.column_stack([self.adjustment.basis, self.contrasts])

    @cached_property
    def leverage(self) -> Floats:
        """The share of each row's own value in its fitted value."""
        subjects, own = self.adjustment.subjects, np.square(self.columns).sum(axis=1)
        return own if subjects is None else own + 1 / np.bincount(subjects)[subjects]

    def weighted(self, scales: Floats) -> LinearModel:
        """The same with each row times its scale."""
        adjustment = self.adjustment.weighted(scales)
        tested = self.contrasts / self._scales
        return replace(self, adjustment=adjustment, contrasts=adjustment.directions_of(tested))

    def fit(self, matrix: Matrix, n_jobs: int | None = None) -> ColumnFits:
        """Fit every column on the samples that it has."""
        adjustment, (n_rows, size) = self.adjustment, self.contrasts.shape
        if self.precision is None and adjustment.subjects is None:
            return fit_contrasts(matrix, adjustment, self.contrasts, n_jobs)
        moments = adjusted_moments(matrix, adjustment)
        if self.precision is None and (moments.count == n_rows).all():
            return fit_contrasts(matrix, adjustment, self.contrasts, n_jobs)

        products, pivots = np.zeros((2, size, matrix.shape[1]))
        total, freedom = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1], np.intp)
        squares = moments.squares.copy()
        for places in self._batches(np.flatnonzero(moments.varies)):
            block = dense_columns(matrix, places)
            found = _Solution(self, block)
            products[:, places], pivots[:, places] = found.along[-size:], found.pivots[-size:]
            total[places], freedom[places] = found.total, found.freedom
            if adjustment.subjects is not None:
                squares[places] = np.square(adjustment.project(adjustment.fill(block))).sum(axis=0)
        moments = replace(moments, squares=squares * (total > 0), products=products)
        between = np.count_nonzero(pivots > EXPLAINED, axis=0)
        explained = np.square(products).sum(axis=0)
        return ColumnFits(moments, explained, total, between, freedom, pivots[-1])

    def residuals(self, block: Floats) -> Floats:
        """What the model leaves of a block, times the roots of the weights. NaN stays NaN."""
        result = block - self.adjustment.centres * block[0]  # so that no digits are lost
        result = self.adjustment.whiten(result)
        result -= self.columns @ (self.columns.T @ result)
        needs_own = np.isnan(block).any(axis=0) | (self.precision is not None)
        for places in self._batches(np.flatnonzero(needs_own)):
            result[:, places] = _Solution(self, block[:, places]).residuals()
        return result

    @property
    def _scales(self) -> Floats:
        whitener = self.adjustment.whitener
        return np.ones((len(self.contrasts), 1)) if whitener is None else whitener[:, None]

    def _batches(self, places: Places) -> Iterator[Places]:
        n_rows, size = self.columns.shape
        step = max(_GRAM_VALUES // (max(size, 1) * n_rows), 1)
        for part in column_blocks(n_rows, 0, places.size):
            yield from np.split(places[part], range(step, part.stop - part.start, step))


class _Solution:
    """The weighted fit of some columns, by the Cholesky factor L of each one's Gram matrix.

    Attributes
    ----------
    along, pivots
        L^-1 times the products with the model's columns, and the squares of L's diagonal.
    total, freedom
        What the nuisance leaves of each column's sum of squares, and of its dimensions.
    """

    def __init__(self, model: LinearModel, block: Floats) -> None:
        self._missing = np.isnan(block)
        weights = np.where(self._missing, 0, model.precision(block) if model.precision else 1.0)
        self.freedom = np.count_nonzero(weights, axis=0)
        self._roots, subjects = np.sqrt(weights), model.adjustment.subjects
        # The model's columns as each column of the block sees them: columns by rows by its own.
        designs = np.broadcast_to(model.columns, (block.shape[1], *model.columns.shape))
        if subjects is not None:
            block = within_subjects(block, subjects, weights)
            shares = weights / np.maximum(_by_subject(weights, subjects), _RIDGE)[subjects]
            means = _by_subject(shares[:, :, None] * model.columns[:, None], subjects)
            designs = designs - means[subjects].transpose(1, 0, 2)
            self.freedom -= np.count_nonzero(_by_subject(weights, subjects), axis=0)
        elif model.adjustment.centres:
            block = block - np.fmax.reduce(block)
        self._values = np.where(self._missing, 0, block) * model._scales * self._roots
        self._designs = designs * self._roots.T[:, :, None]

        gram = self._designs.mT @ self._designs
        self._factors = np.linalg.cholesky(gram + _RIDGE * np.eye(gram.shape[1]))
        products = self._designs.mT @ self._values.T[:, :, None]
        self.pivots = np.square(np.einsum("jkk->kj", self._factors))
        along = np.linalg.solve(self._factors, products)[:, :, 0].T
        self.along = np.where(self.pivots > EXPLAINED, along, 0)

        rank, length = model.adjustment.basis.shape[1], np.square(self._values).sum(axis=0)
        left = length - np.square(self.along[:rank]).sum(axis=0)
        self.total = np.where(left > EXPLAINED * length, left, 0)
        self.freedom -= np.count_nonzero(self.pivots[:rank] > EXPLAINED, axis=0)

    def residuals(self) -> Floats:
        """The weighted residuals, with NaN for a missing value."""
        slopes = np.linalg.solve(self._factors.mT, self.along.T[:, :, None])
        return np.where(self._missing, np.nan, self._values - (self._designs @ slopes)[:, :, 0].T)


def _by_subject(values: Floats, subjects: Places) -> Floats:
    return np.add.reduceat(values, np.flatnonzero(np.diff(subjects, prepend=-1)))


def probe_columns(matrix: Matrix, places: Places) -> Floats:
    """Some of the columns at `places`, which stand for all of them."""
    most = int(np.clip(_PROBE_VALUES // matrix.shape[0], *_PROBES))
    return dense_columns(matrix, evenly_spaced(places, most))


def unit_columns(residuals: Floats) -> Floats:
    """Columns scaled to a length of 1, with 0 for NaN, and without those that have no length."""
    filled = np.nan_to_num(residuals)
    lengths = np.linalg.norm(filled, axis=0)
    return filled[:, lengths > 0] / lengths[lengths > 0]


def mean_square_correlation(units: Floats, freedom: int) -> float:
    """The mean r^2 of all pairs of unit residuals, each with itself too, beyond chance.

    A mean over the columns of their spreads or shapes has this share of the variance of one. So 1
    over it is the number of independent columns that they are worth.
    """
    if freedom < 2 or not units.size:
        return 1.0
    short = (units if len(units) < units.shape[1] else units.T).astype(np.float32)
    seen = float(np.square(short @ short.T).sum(dtype=float)) / units.shape[1] ** 2
    return float(np.clip((freedom * seen - 1) / (freedom - 1), 1 / units.shape[1], 1))
