"""The tests of a matrix's columns, with what is needed to look at those columns again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skmtest._core.matrix import (
    Matrix,
    Moments,
    column_blocks,
    columns_of,
    dense_columns,
    holds_calls,
    map_pieces,
)
from skmtest._core.parallel import Task
from skmtest._core.runtime import progress_bar
from skmtest._design.adjustment import Adjustment
from skmtest._design.design import Design
from skmtest._design.effects import Effects
from skmtest._design.kinship import WIDE_BLOCK
from skmtest._design.least_squares import ColumnFits, adjusted_moments
from skmtest._design.linear_model import LinearModel
from skmtest._design.moderation import Prior
from skmtest._design.residuals import Residuals
from skmtest._types import Floats, Items, Places

# Beyond this many columns, their places are worth holding in half the room.
_MANY = 2**20


@dataclass(frozen=True, eq=False)
class ColumnTests:
    """Results for each column, NaN where it is no test.

    Attributes
    ----------
    matrix
        The rows that were tested: the samples, or what the design made of them.
    packed
        The p-values, as in `Tests`.
    moments
        Of the columns; with an `adjustment`, the squares are those of the adjusted columns.
    n_contrasts
        The numerator degrees of freedom of an F test, and None for any other test.
    statistics
        For one contrast, the signed correlation, scaled to a null variance of 1.
    notes
        Lines for a summary.
    residuals
        The adjusted trait of a least-squares test with one contrast.
    is_loco
        Whether each group was tested with the kinship of the others, and not with `adjustment`.
    fits
        What is behind the tests, where the columns are the response.
    two_sided
        Whether `packed` is of both sides.
    alleles
        Each variant's frequency and number of calls, if `moments` do not give them.
    """

    matrix: Matrix
    scores: Floats
    packed: Floats
    moments: Moments
    n_contrasts: int | None = None
    statistics: Floats | None = None
    adjustment: Adjustment | None = None
    effects: Effects | None = None
    notes: tuple[str, ...] = ()
    residuals: Residuals | None = None
    is_loco: bool = False
    fits: ColumnFits | None = None
    two_sided: bool = True
    alleles: tuple[Floats, Places] | None = None

    @classmethod
    def of(
        cls, matrix: Matrix, fits: ColumnFits, design: Design, n_contrasts: int = 1
    ) -> ColumnTests:
        """The F tests."""
        statistics = fits.statistics if n_contrasts == 1 else None
        known = (fits.moments, n_contrasts, statistics, design.adjustment)
        kept = fits if design.columns_respond else None
        notes = design.adjustment.notes
        return cls(matrix, fits.scores, fits.packed_pvalues(), *known, notes=notes, fits=kept)

    def one_sided(self, alternative: str) -> ColumnTests:
        """Half the p-value where the effect lies on the side in view, and 1 less that elsewhere."""
        if alternative == "two-sided":
            return self
        assert self.statistics is not None
        is_tiny = self.packed < 0
        halves = np.where(is_tiny, self.packed - np.log10(2), self.packed / 2)
        is_with = (self.statistics > 0) == (alternative == "greater")
        packed = np.where(is_with, halves, np.where(is_tiny, 1, 1 - halves))
        side = "above" if alternative == "greater" else "below"
        notes = (*self.notes, f"One-sided: only an effect {side} 0 is a finding")
        return replace(self, packed=packed, notes=notes, two_sided=False)

    @property
    def prior(self) -> Prior | None:
        """That of moderated tests."""
        return None if self.fits is None else self.fits.prior

    def frequencies_and_calls(self) -> tuple[Floats, Places]:
        """Of genotypes: each effect allele's frequency, and the number of samples called."""
        count = self.moments.count
        if self.alleles is not None:
            return self.alleles
        frequencies = self.moments.mean / 2
        frequencies[count == 0] = np.nan
        return frequencies, count

    @cached_property
    def tested(self) -> Places:
        """The columns that have a p-value."""
        is_test = ~np.isnan(self.packed)
        kind = np.int32 if _MANY < is_test.size < 2**31 else np.intp
        places: Items = np.arange(is_test.size, dtype=kind)
        return places if is_test.all() else places[is_test]

    def map_columns(
        self,
        work: Callable[..., Floats],
        shared: object,
        places: Places,
        adjustment: Adjustment,
        n_jobs: int | None = None,
        dtype: type = float,
    ) -> Floats:
        """Join, along their last axis, the results of ``work(shared, block, missing, statistics)``.

        A block holds some of the columns at `places`, adjusted and scaled. `missing` flags the
        values that it lacks, or is None.
        """
        statistics = self.scores if self.statistics is None else self.statistics
        # A missing call stands at its column's mean, which is near enough for a genotype's shape.
        refits = self.fits is not None

        def task(piece: Matrix, part: slice) -> Task:
            known = self.moments[places[part]], statistics[places[part]].astype(float)
            return partial(_map_blocks, work, shared, piece, *known, adjustment, refits, dtype)

        pieces = map_pieces(task, self.matrix, places, "Small p-values", n_jobs)
        return (
            np.concatenate([found for _, found in pieces], axis=-1) if places.size else np.empty(0)
        )


def in_parts(
    test: Callable[[Matrix, Design], ColumnTests], rows: Matrix, design: Design
) -> ColumnTests:
    """``test(rows, design)`` or, if the design has parts, that of each on its columns, joined."""
    if design.loco is None:
        return test(rows, design)
    scores, packed, statistics, sizes, errors = np.empty((5, rows.shape[1]))
    notes: dict[str, None] = {}
    for places, part in design.parts():
        found = test(columns_of(rows, places), part)
        assert found.effects is not None
        scores[places], packed[places] = found.scores, found.packed
        statistics[places] = found.statistics
        sizes[places], errors[places] = found.effects.sizes, found.effects.errors
        effects = replace(found.effects, sizes=sizes, errors=errors)
        notes |= dict.fromkeys(found.notes)
        del found, part  # each holds a matrix of samples by samples
    known = (adjusted_moments(rows, design.adjustment), 1, statistics, design.adjustment)
    return ColumnTests(rows, scores, packed, *known, effects, (*notes,), is_loco=True)


def _map_blocks(
    work: Callable[..., Floats],
    shared: object,
    matrix: Matrix,
    moments: Moments,
    statistics: Floats,
    adjustment: Adjustment,
    refits: bool,
    dtype: type,
) -> Floats:
    (n_samples, n_features), results = matrix.shape, []
    # Allele counts lose nothing in float32, unlike measurements far from 0.
    read_as = dtype if holds_calls(matrix) else float
    with progress_bar("Small p-values", n_features) as bar:
        for part in column_blocks(n_samples, 0, n_features, WIDE_BLOCK):
            block, missing = dense_columns(matrix, part, read_as, "K"), None
            block -= moments.mean[part].astype(read_as)
            block *= (1 / np.sqrt(moments.squares[part])).astype(read_as)
            if (moments.count[part] < n_samples).any():
                missing = np.isnan(block)
            if refits and missing is not None:
                block = np.nan_to_num(LinearModel.null(adjustment).residuals(block))
            else:
                if missing is not None:
                    block[missing] = 0
                block = adjustment.apply(block.astype(dtype, copy=False))
            results.append(work(shared, block, missing, statistics[part]))
            bar.update(block.shape[1])
    return np.concatenate(results, axis=-1)
