"""Several samples of a subject, reduced to rows that are independent.

Repeats under one value of the trait are averaged into a cell, since subjects differ in their
response and a repeat is no new evidence. Where the trait is one of subjects, the cells are the
rows. Where it varies within subjects, each subject's own level must drop out: the rows are the
subjects' differences or slopes, or else the cells, from which the model takes the subjects' means.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmtest._core.lazy import ComputedMatrix
from skmtest._core.matrix import Matrix, column_blocks, dense_columns, holds_calls
from skmtest._core.runtime import warn
from skmtest._core.values import category_codes, read_vector
from skmtest._core.wording import counted, x_name, y_name
from skmtest._design.adjustment import within_subjects
from skmtest._design.traits import Trait
from skmtest._types import ColumnIndex, Flags, Floats, Places, Reals
from skmtest.exceptions import SkmtestWarning

# A test of subjects needs one for the effect, and two to show the error.
LEAST_SUBJECTS = 3
# With less than this share of the trait's variance within subjects, the user more likely meant to
# compare subjects, or mislabelled some. A study in which half the samples have no partner has 1/2.
_LEAST_WITHIN_SHARE = 1 / 3
# Rows of a sparse matrix are held as an array up to this many values (256 MB).
_MOST_HELD = 2**25
# A summary names this many of the samples that were of no use.
_NAMED = 5


@dataclass(frozen=True, eq=False)
class Reduction:
    """The linear map from samples to rows: the mean of each cell, and then any `contrasts`.

    Attributes
    ----------
    cell, subject
        The cell of each sample and the subject of each cell. Cells are in the order of subjects.
    contrasts
        A row for each row of the result, whose weights on one subject's cells sum to 0.
    fills
        Whether a cell's mean is taken over the values present. If not, any NaN makes it NaN.
    """

    cell: Places
    subject: Places
    contrasts: sparse.csr_array | None = None
    fills: bool = True

    @property
    def n_rows(self) -> int:
        """The number of rows that it gives."""
        return self.subject.size if self.contrasts is None else self.contrasts.shape[0]

    @property
    def firsts(self) -> Places:
        """The first sample of each cell."""
        return np.unique(self.cell, return_index=True)[1]

    @property
    def subject_of_row(self) -> Places:
        """Whose cells each contrast compares."""
        assert self.contrasts is not None
        return self.subject[self.contrasts.indices[self.contrasts.indptr[:-1]]]

    def apply(self, block: Floats) -> Floats:
        """Reduce a block with samples in its rows."""
        order, sums = self._sorted
        block, owner = block[order], self.subject[self.cell[order]]
        # Measured from one of a subject's own values, a constant is exactly 0, and not rounding.
        level = np.fmax.reduceat(block, np.flatnonzero(np.diff(owner, prepend=-1)))
        block -= level[owner]
        missing = np.isnan(block)
        if self.fills and missing.any():
            with np.errstate(invalid="ignore"):
                means = sums @ np.where(missing, 0, block) / (sums @ ~missing)
        else:
            means = sums @ block / np.diff(sums.indptr)[:, None]
        return means + level[self.subject] if self.contrasts is None else self.of_cells(means)

    def of_cells(self, values: Floats) -> Floats:
        """The contrasts of values that have a row for each cell."""
        assert self.contrasts is not None
        return self.contrasts @ values

    def rows_of(self, matrix: Matrix) -> Matrix:
        """Reduce a matrix: at once if it is in memory, and else as its columns are read."""
        rows = ReducedMatrix(matrix, self)
        is_small = sparse.issparse(matrix) and np.prod(rows.shape) <= _MOST_HELD
        if not (isinstance(matrix, np.ndarray) or is_small):
            return rows
        held = np.empty(rows.shape, np.result_type(matrix.dtype, np.float32))
        for part in column_blocks(matrix.shape[0], 0, matrix.shape[1]):
            held[:, part] = rows[:, part]
        return held

    def covariates_of(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """Reduce numeric covariates."""
        return pd.DataFrame(self.apply(covariates.to_numpy(float)), columns=covariates.columns)

    @cached_property
    def _sorted(self) -> tuple[Places, sparse.csr_array]:
        """The samples in the order of their cells, and the matrix that then sums each cell."""
        edges = np.r_[0, np.cumsum(np.bincount(self.cell))]
        sums = sparse.csr_array((np.ones(self.cell.size), np.arange(self.cell.size), edges))
        return np.argsort(self.cell, stable=True), sums


class ReducedMatrix(ComputedMatrix):
    """The rows that a reduction makes of a matrix."""

    def __init__(self, matrix: Matrix, reduction: Reduction) -> None:
        self._matrix, self._reduction = matrix, reduction
        self.shape = (reduction.n_rows, matrix.shape[1])
        self.holds_calls = holds_calls(matrix) and reduction.contrasts is None

    def _compute(self, columns: ColumnIndex) -> Reals:
        block = dense_columns(self._matrix, columns)
        if np.isinf(block).any():
            raise ValueError(
                f"{x_name(title=True)} holds an infinite value. Use NaN for a missing value."
            )
        return self._reduction.apply(block)


def subject_codes(subjects: Any, n_samples: int) -> Places:
    """Check a label for each sample, and number the subjects from 0."""
    labels = read_vector(subjects, "subjects", n_samples)
    codes, _ = category_codes(labels, "subjects")
    if (codes < 0).any():
        raise ValueError(
            f"subjects has a missing label in {np.count_nonzero(codes < 0)} sample(s), first "
            f"at position {np.argmax(codes < 0)}. Drop those samples or, if each is of a "
            "subject of its own, give each a label."
        )
    return codes


@dataclass(frozen=True, eq=False)
class Subjects:
    """The cells of a study, the trait's value in each, and any `names` of the samples."""

    cells: Reduction
    trait: Trait
    names: pd.Index | None

    @classmethod
    def read(
        cls, subjects: Any, trait: Trait, covariates: pd.DataFrame | None, names: pd.Index | None
    ) -> Subjects:
        """Check a label for each sample, and find the cells. `covariates` are numeric."""
        codes = subject_codes(subjects, trait.values.size)
        pairs, cell = np.unique(np.column_stack([codes, trait.values]), axis=0, return_inverse=True)
        cells = Reduction(cell.ravel(), pairs[:, 0].astype(np.intp))
        if covariates is not None:
            # The mean of some of a cell's samples would not fit the mean of all its covariates.
            values = covariates.to_numpy(float)
            cells = replace(cells, fills=bool((values == values[cells.firsts][cells.cell]).all()))
        found = cls(cells, replace(trait, values=pairs[:, 1]), names)
        found._check()
        return found

    @property
    def is_within(self) -> bool:
        """Whether the trait varies within any subject."""
        return bool(self._varying.any())

    @property
    def n_subjects(self) -> int:
        """The number of subjects that the test rests on."""
        return np.unique(self.cells.subject[self._useful]).size

    @cached_property
    def compared(self) -> Trait:
        """The trait in each cell, without the classes that no subject has beside another."""
        if not self.trait.classes or self.trait.coding is not None or not self.is_within:
            return self.trait
        kept = np.unique(self.trait.codes[self._useful])
        classes = tuple(self.trait.classes[code] for code in kept)
        return Trait(np.searchsorted(kept, self.trait.codes).clip(max=kept.size - 1) * 1.0, classes)

    def slopes(self, trait: Trait) -> Reduction:
        """A row for each subject: sum(w x) / mean(sum(w^2)), with w the trait less its mean in it.

        The mean of the rows is the slope of the column on the trait within subjects. For two
        classes, each row is the subject's difference.
        """
        subject, values = self.cells.subject, trait.values
        weights = values - (np.bincount(subject, values) / np.bincount(subject))[subject]
        cells = np.flatnonzero(self._useful & (weights != 0))
        weights = weights[cells] * self.n_subjects / np.square(weights[cells]).sum()
        rows = np.unique(subject[cells], return_inverse=True)[1]
        contrasts = sparse.csr_array((weights, (rows, cells)), (self.n_subjects, subject.size))
        return replace(self.cells, contrasts=contrasts)

    def all_contrasts(self) -> Reduction:
        """Helmert's orthonormal contrasts: each of a subject's cells against those before it."""
        subject = self.cells.subject
        earlier = np.arange(subject.size) - np.searchsorted(subject, subject)
        cells = np.flatnonzero(earlier)
        k = np.repeat(earlier[cells], earlier[cells] + 1)
        edges = np.r_[0, np.cumsum(earlier[cells] + 1)]
        back = np.arange(k.size) - np.repeat(edges[:-1], earlier[cells] + 1)
        weights = np.where(back, -1, k) / np.sqrt(k * (k + 1))
        columns = np.repeat(cells, earlier[cells] + 1) - back
        contrasts = sparse.csr_array((weights, columns, edges), (cells.size, subject.size))
        return replace(self.cells, contrasts=contrasts)

    def describe(self, kind: str) -> list[str]:
        """Lines for a summary, of which the first names this `kind` of design."""
        line = f"Design: {kind}, in {counted(self.n_subjects, 'subject')}"
        if self.cells.cell.size > self.cells.subject.size:
            line += "; a subject's repeated samples are averaged"
        idle = np.flatnonzero(~self._useful[self.cells.cell])
        if not idle.size:
            return [line]
        labels = [f"row {row}" for row in idle] if self.names is None else self.names[idle]
        listed = ", ".join(map(str, labels[:_NAMED])) + ", ..." * (idle.size > _NAMED)
        reason = "of subjects with only one value of the trait"
        return [line, f"Of no use: {counted(idle.size, 'sample')} {reason} ({listed})"]

    @cached_property
    def _varying(self) -> Flags:
        return np.bincount(self.cells.subject)[self.cells.subject] > 1

    @property
    def _useful(self) -> Flags:
        """Which cells take part in the test."""
        return self._varying if self.is_within else ~self._varying

    def _check(self) -> None:
        total = self.cells.subject[-1] + 1
        remedy = (
            f"To compare subjects instead, give all samples of a subject one value of {y_name()}: "
            "check the labels, or take the subject's mean."
        )
        if self.n_subjects < LEAST_SUBJECTS:
            found = f"subjects names only {counted(total, 'subject')}"
            if self.n_subjects < total:
                found = (
                    f"{y_name(title=True)} varies within only {self.n_subjects} of the {total:,} "
                    "subjects"
                )
            raise ValueError(
                f"{found}, and a test needs {LEAST_SUBJECTS}. "
                + (remedy if self.n_subjects < total else "Label each sample by its individual.")
            )
        if not self.is_within:
            return
        columns = self.trait.columns
        within = np.square(within_subjects(columns, self.cells.subject)).sum()
        if (
            share := within / np.square(columns - columns.mean(axis=0)).sum()
        ) < _LEAST_WITHIN_SHARE:
            warn(
                f"{y_name(title=True)} varies within {self.n_subjects:,} of the {total:,} "
                f"subjects, so only changes within subjects are tested, and they hold {share:.0%} "
                f"of its variance. {remedy}",
                SkmtestWarning,
            )
