"""Least squares of each column of a matrix against a response or classes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse, special

from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import (
    Matrix,
    Moments,
    centred_blocks,
    column_blocks,
    column_moments,
    columns_of,
    dense_columns,
    map_pieces,
)
from skmtest._core.parallel import Task
from skmtest._core.pvalues import SMALLEST_P, pack
from skmtest._core.wording import y_name
from skmtest._design.adjustment import Adjustment
from skmtest._design.covariates import EXPLAINED
from skmtest._design.kinship import WIDE_BLOCK
from skmtest._design.moderation import Prior
from skmtest._types import ColumnIndex, Flags, Floats, Items, Places, Reals

# With this many tests, the incomplete beta function would take most of a scan's time. A table of
# this size, for |t| up to the last number, gives p-values to seven digits.
_TABULATED_TESTS, _TABLE_SIZE, _TABLE_END = 100_000, 2**13, 3.0
# Genotypes are summed in float32, to six digits. A column is summed again in float64 if covariates,
# or its missing calls, leave less than this share of a sum of squares.
_SINGLE_SHARE = 0.01
# They are read this many at a time, since each read of a file has a price, and in at least this
# many columns, with which products reach full speed while a block stays in the cache.
_READ_VALUES, _LEAST_READ = 2**19, 32
# A fit that leaves less than this share of the squares is exact, but for float32's rounding.
_EXACT = 1e-12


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
    prior
        What all the columns say of each one's variance, under moderation.
    """

    moments: Moments
    explained: Floats
    total: Floats
    between: Places | int
    freedom: Places
    kept: Floats | float = 1.0
    prior: Prior | None = None

    @cached_property
    def tested(self) -> Flags:
        """Whether the column varies, and has samples to spare."""
        return self.moments.varies & (self.between > 0) & (self.freedom > self.between)

    @cached_property
    def share(self) -> Floats:
        """R^2 = explained / total, and NaN where there is no test."""
        return self.explained / np.where(self.tested, self.total, np.nan)

    @property
    def residual(self) -> Floats:
        """The sum of squares that the contrasts leave."""
        return np.maximum(self.total - self.explained, 0)

    @property
    def is_exact(self) -> Flags:
        """Whether the contrasts leave only rounding."""
        return self.tested & (self.residual <= _EXACT * self.total)

    @property
    def within(self) -> Floats | Places:
        """The degrees of freedom of `variance`."""
        own = self.freedom - self.between
        return own if self.prior is None else own + self.prior.freedom

    @cached_property
    def variance(self) -> Floats:
        """The variance of the errors, and NaN where there is no test."""
        squares = self.residual if self.prior is None else self.residual + self.prior.squares
        return squares / np.where(self.tested, self.within, np.nan)

    @cached_property
    def scores(self) -> Floats:
        """F = explained / (between * variance)."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self.explained / (self.between * self.variance)

    @property
    def statistics(self) -> Floats:
        """For one contrast, r sqrt(freedom): the correlation, scaled to a null variance of 1."""
        return np.copysign(np.sqrt(self.freedom * self.share), self.moments.products[0])

    def packed_pvalues(self, doubt: float = 0.0, of_both: bool = False) -> Floats:
        """The upper tail of the F law at `scores`.

        `doubt` is added to 1 / `within`. With `of_both`, `between` shrinks by the same factor.
        """
        between, within = np.broadcast_to(self.between, self.scores.shape), self.within
        if not doubt:
            return f_tail(self.scores, between, within)
        share = 1 / (1 + doubt * np.abs(within))
        fewer = np.maximum(between * share, 1) if of_both else between
        return f_tail(self.scores, fewer, within * share)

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
        errors = np.sqrt(self.variance / self.total)
        return correlations * scale, errors * scale


def f_tail(scores: Floats, between: Floats | Places, within: Floats | Places) -> Floats:
    """Packed P(F > scores) = I_x(a, b), for x = within / (within + between F), a = within / 2 and
    b = between / 2. Where that underflows, it is about x^a (1 - x)^(b - 1) / (a B(a, b)).
    """
    packed = _tabulated_tail(scores, between, within)
    rest = np.flatnonzero(np.isnan(packed))
    packed[rest] = special.fdtrc(between[rest], within[rest], scores[rest])
    if (tiny := (packed < SMALLEST_P) & np.isfinite(scores)).any():
        a, b = within[tiny] / 2, between[tiny] / 2
        x = a / (a + b * scores[tiny])
        logs = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - special.betaln(a, b)
        packed[tiny] = pack(logs / np.log(10))
    return packed


def _tabulated_tail(scores: Floats, between: Floats | Places, within: Floats | Places) -> Floats:
    """Large p-values of a great many t-tests, by interpolation; NaN for all others."""
    packed = np.full(scores.size, np.nan)
    if scores.size < _TABULATED_TESTS or within.dtype.kind == "f":
        return packed
    for freedom in np.flatnonzero(np.bincount(within.clip(0)) >= _TABLE_SIZE // 8).tolist():
        table, steps = _t_table(freedom)
        chosen = (within == freedom) & (between == 1)
        columns = slice(None) if chosen.all() else np.flatnonzero(chosen)
        place = np.sqrt(scores[columns])
        place *= _TABLE_SIZE / _TABLE_END
        below = np.fmin(place, _TABLE_SIZE, out=place).astype(np.intp)
        place -= below
        place *= steps.take(below)
        packed[columns] = np.add(place, table.take(below), out=place)
    return packed


@lru_cache(maxsize=128)
def _t_table(freedom: int) -> tuple[Floats, Floats]:
    """Two-sided p-values at even steps of |t|, with NaN at the end; and the steps between them."""
    table = 2 * special.stdtr(freedom, np.linspace(0, -_TABLE_END, _TABLE_SIZE + 1))
    return np.append(table[:-1], np.nan), np.append(np.diff(table), 0)


def fit_responses(
    matrix: Matrix, adjustment: Adjustment, responses: Floats, n_jobs: int | None = None
) -> Iterator[ColumnFits]:
    """Fit the columns to each of some adjusted `responses` of unit length, in one pass."""
    if not adjustment.only_centres or responses.shape[1] > 1 or isinstance(matrix, LazyMatrix):
        sums = sum_columns(matrix, adjustment, responses, 1, n_jobs)
        yield from (sums.fits(adjustment, model) for model in range(responses.shape[1]))
        return
    (response,) = responses.T
    moments = column_moments(matrix, responses)
    first, second = _totals(matrix, moments, np.column_stack([response, response**2]))
    spread = second - first**2 / np.maximum(moments.count, 1)
    varies = spread > EXPLAINED * second  # y can be constant on the samples that a column has
    explained = moments.products[0] ** 2 / np.where(varies, spread, 1)
    yield ColumnFits(moments, explained, moments.squares, varies * 1, moments.count - 1, spread)


def adjusted_contrasts(columns: Floats, adjustment: Adjustment) -> Floats:
    """Orthonormal columns that span what the adjustment leaves of a trait's `columns`."""
    contrasts = adjustment.directions_of(columns)
    if not contrasts.size:
        raise ValueError(
            f"The covariates explain {y_name()} in full. Leave {y_name()} out of the covariates."
        )
    return contrasts


def fit_classes(matrix: Matrix, adjustment: Adjustment, design: Floats) -> ColumnFits:
    """The analysis of variance of each column, over classes that each have a column of `design`."""
    if not adjustment.only_centres:
        return fit_contrasts(matrix, adjustment, adjusted_contrasts(design, adjustment))
    moments = column_moments(matrix, design)
    sizes = _totals(matrix, moments, design)
    explained = (moments.products**2 / np.maximum(sizes, 1)).sum(axis=0)
    between = np.count_nonzero(sizes, axis=0) - 1
    return ColumnFits(moments, explained, moments.squares, between, moments.count - 1)


def fit_contrasts(
    matrix: Matrix, adjustment: Adjustment, contrasts: Floats, n_jobs: int | None = None
) -> ColumnFits:
    """Fit the columns to orthonormal, adjusted `contrasts` together."""
    size = contrasts.shape[1]
    return sum_columns(matrix, adjustment, contrasts, size, n_jobs).fits(adjustment, 0, size)


def adjusted_moments(matrix: Matrix, adjustment: Adjustment) -> Moments:
    """The moments of the columns, with the squares of the adjusted ones."""
    if adjustment.only_centres:
        return column_moments(matrix)
    return sum_columns(matrix, adjustment, np.empty((matrix.shape[0], 0)), 1, None).moments


@dataclass(eq=False)
class Sums:
    """As in `ColumnFits`, for several models. `kept` has a row for each, or is None for all 1."""

    moments: Moments
    total: Floats
    kept: Reals | None = None

    @classmethod
    def empty(cls, n_features: int, n_contrasts: int, dtype: type) -> Sums:
        mean, squares, total = (np.empty(n_features) for _ in range(3))
        products: Items = np.empty((n_contrasts, n_features), dtype)
        return cls(Moments(np.empty(n_features, np.intp), mean, squares, products), total)

    def fits(
        self, adjustment: Adjustment, model: int, size: int = 1, part: slice = slice(None)
    ) -> ColumnFits:
        """The fits of a `part` of the columns to one model, which has `size` contrasts."""
        moments = self.moments[part]
        products = moments.products[model * size : (model + 1) * size].astype(float)
        n_missing = (len(adjustment.basis) - moments.count) * (not adjustment.is_mixed)
        kept: Floats | float = 1.0
        between: Places | int = size
        if self.kept is not None:
            kept = self.kept[model, part].astype(float)
            between = np.where((kept > EXPLAINED) | (size > 1), size, 0)
        moments, explained = replace(moments, products=products), np.square(products).sum(axis=0)
        freedom = adjustment.freedom - n_missing
        return ColumnFits(moments, explained, self.total[part], between, freedom, kept)

    def fill(self, columns: ColumnIndex, source: Sums) -> None:
        own, given = self.moments, source.moments
        own.count[columns], own.mean[columns] = given.count, given.mean
        own.squares[columns], own.products[:, columns] = given.squares, given.products
        self.total[columns] = source.total
        if source.kept is not None:
            if self.kept is None:
                self.kept = np.ones((len(source.kept), self.total.size), own.products.dtype)
            self.kept[:, columns] = source.kept


def sum_columns(
    matrix: Matrix, adjustment: Adjustment, contrasts: Floats, size: int, n_jobs: int | None
) -> Sums:
    """Set each adjusted column against orthonormal, adjusted `contrasts`: `size` for each model."""
    dtype = np.float32 if isinstance(matrix, LazyMatrix) else np.float64

    def task(piece: Matrix, part: slice) -> Task:
        return partial(_sum_piece, piece, adjustment, contrasts, size, dtype)

    sums = Sums.empty(matrix.shape[1], contrasts.shape[1], dtype)
    for part, found in map_pieces(task, matrix, None, "Testing", n_jobs):
        sums.fill(part, found)
    return sums


def _sum_piece(
    matrix: Matrix, adjustment: Adjustment, contrasts: Floats, size: int, dtype: type
) -> Sums:
    """A missing value leaves its sample out. In a mixed model it stands at the column's mean,
    since every pattern of missing values would need a null model of its own.
    """
    (n_samples, n_features), rank = matrix.shape, adjustment.basis.shape[1]
    design = np.column_stack([adjustment.basis, contrasts])
    weights: Reals = design.T.astype(dtype)
    sums, doubtful = Sums.empty(n_features, contrasts.shape[1], dtype), np.zeros(n_features, bool)
    least = WIDE_BLOCK
    if dtype is np.float32:
        least = max(least if adjustment.is_mixed else _LEAST_READ, _READ_VALUES // n_samples)
    options: dict[str, Any] = {"dtype": dtype, "keeps_constants": adjustment.of_changes}
    options["about_zero"] = not adjustment.centres and adjustment.subjects is None
    for part, block, raw in centred_blocks(matrix, "Adjusting", least, **options):
        block, length = adjustment.whiten(block), raw.squares
        if adjustment.whitener is not None or adjustment.subjects is not None:
            length = np.einsum("ij,ij->j", block, block).astype(float)
        along = (weights @ block).astype(float, copy=False)
        left = length - np.einsum("ij,ij->j", along[:rank], along[:rank])
        squares = np.where(raw.varies & (left > EXPLAINED * length), left, 0)
        found = Sums(Moments(raw.count, raw.mean, squares, along[rank:]), squares.copy())
        holed = np.flatnonzero((raw.count < n_samples) & raw.varies)
        if holed.size and not adjustment.is_mixed and contrasts.size:
            missing = np.isnan(dense_columns(matrix, part.start + holed, dtype, "K"))
            solved, pivots = _on_samples_present(design, rank, size, missing, along[:, holed])
            rest = length[holed] - np.square(solved[:rank]).sum(axis=0)
            found.total[holed] = np.where(rest > EXPLAINED * length[holed], rest, np.nan)
            found.kept = np.ones((contrasts.shape[1] // size, squares.size))
            along[rank:, holed], found.kept[:, holed] = (
                solved[rank:],
                pivots[rank:][size - 1 :: size],
            )
            left[holed] = rest * (pivots.min(axis=0) > _SINGLE_SHARE)
        sums.fill(part, found)
        doubtful[part] = raw.varies & (left < _SINGLE_SHARE * length)
    if dtype is np.float32 and (places := np.flatnonzero(doubtful)).size:
        sums.fill(
            places, _sum_piece(columns_of(matrix, places), adjustment, contrasts, size, float)
        )
    return sums


def _on_samples_present(
    design: Floats, rank: int, size: int, missing: Flags, along: Floats
) -> tuple[Floats, Floats]:
    """Each column's products with the design, made orthonormal again on the samples that it has.

    That is L^-1 `along`, for the Cholesky factor L of the design's Gram matrix on those samples.
    The squares of L's pivots, also returned, are what they hold of each column of the design. The
    first `rank` columns belong to every model, and each further `size` to one.
    """
    (n_samples, n_columns), holes = design.shape, np.flatnonzero(missing.T)
    starts = np.searchsorted(holes, n_samples * np.arange(missing.shape[1] + 1))
    gaps = sparse.csr_array((np.ones(holes.size), holes % n_samples, starts), missing.T.shape)
    solved, pivots = along.copy(), np.empty(along.shape)
    # Column k of L, for all columns of the matrix at once, and for the rows that depend on it.
    factors: dict[int, Floats] = {}
    for k in range(n_columns):
        first, stop = (
            (0, n_columns) if k < rank else (k - (k - rank) % size, k + size - (k - rank) % size)
        )
        gram = -(gaps @ (design[:, k:stop] * design[:, [k]])).T
        gram[0] += 1 + EXPLAINED**1.5  # a category may have no sample left
        for j in (*range(min(rank, k)), *range(max(first, rank), k)):
            gram -= factors[j][k - j : stop - j] * factors[j][k - j]
        pivots[k] = np.maximum(gram[0], EXPLAINED**1.5)
        factors[k] = gram / np.sqrt(pivots[k])
        solved[k] /= np.sqrt(pivots[k])
        solved[k + 1 : stop] -= factors[k][1:] * solved[k]
    return solved, pivots


def _totals(matrix: Matrix, moments: Moments, design: Floats) -> Floats:
    """Sum each design column over the samples that each column of the matrix has."""
    totals = np.repeat(design.sum(axis=0)[:, None], matrix.shape[1], axis=1)
    for part in column_blocks(len(design), 0, matrix.shape[1]):
        if (moments.count[part] < len(design)).any():
            totals[:, part] = design.T @ ~np.isnan(dense_columns(matrix, part))
    return totals
