"""Families of tests to judge methods on: simulated, or made from a data matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_selection import f_classif, f_regression
from sklearn.utils.validation import has_fit_parameter

from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, column_moments, read_matrix
from skmtest._core.names import match_rows, row_names
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.values import read_vector
from skmtest._core.wording import counted
from skmtest._dependence.moving_average.model import process_of
from skmtest._design.adjustment import fit_adjustment
from skmtest._design.analysis import Analysis
from skmtest._design.covariates import Covariates, as_frame, as_numeric
from skmtest._design.subjects import LEAST_SUBJECTS, Reduction, Subjects, subject_codes
from skmtest._design.traits import Trait, refuse_missing
from skmtest._estimators.scoring import score_columns
from skmtest._types import Flags, Floats, Items, Places
from skmtest.model_selection._split import Split, make_splits

# Whole numbers with more distinct values than this are read as a measurement, not as classes.
_MOST_CLASSES = 10


@dataclass(frozen=True, eq=False)
class Family:
    """What a method may be shown: results, and the data behind them where there are any."""

    statistics: Floats
    pvalues: Floats
    dataset: Dataset | None = None


@dataclass(frozen=True, eq=False)
class Dataset:
    """A matrix of samples by features, a response, and the test of one against the other.

    As in a `Design`, a subject's samples with one response form a cell, and the rows that are
    tested are the cells or the contrasts between them. Without `subjects`, each sample is both.
    One sample is held as pairs: its rows, and then a row of zeros for each. Permuting a pair
    flips its sign.
    """

    matrix: Matrix
    response: Items
    score_func: Callable[..., Any]
    covariates: pd.DataFrame | None = None
    subjects: Places | None = None
    is_one_sample: bool = False

    @classmethod
    def read(
        cls, X: Any, y: Any, score_func: Callable[..., Any] | None, covariates: Any, subjects: Any
    ) -> Dataset:
        """Check the data, and choose an F test if no test is given."""
        if y is None:
            return cls._of_one_sample(X, score_func, covariates, subjects)
        matrix = read_matrix(X)
        response = read_vector(match_rows(y, row_names(X), "y"), "y", matrix.shape[0])
        refuse_missing(response)
        if score_func is None:
            score_func = f_classif if _is_classes(response) else f_regression
        names = row_names(y if row_names(X) is None else X)
        if covariates is not None:
            covariates = as_frame(match_rows(covariates, names, "covariates"), len(response))
        if subjects is not None:
            subjects = subject_codes(match_rows(subjects, names, "subjects"), len(response))
        return cls(matrix, response, score_func, covariates, subjects)

    @classmethod
    def _of_one_sample(cls, X: Any, score_func: Any, covariates: Any, subjects: Any) -> Dataset:
        matrix: Any = read_matrix(X) if len(np.shape(X)) == 2 else None
        # P-values, genotypes and levels whose y was forgotten have no negative value.
        if matrix is None or isinstance(matrix, LazyMatrix) or not (matrix < 0).sum():
            raise ValueError(
                "data must come from skmtest.datasets, be a fitted MATailModel, or be a matrix of "
                f"samples by features together with y; got {type(X).__name__} and no y. Only "
                "changes, which take both signs, are tested against 0 without y."
            )
        if score_func is not None:
            raise ValueError("score_func needs y: one sample gets the t-test. Leave it out.")
        size = matrix.shape[0]
        given = cls.read(X, np.ones(size), f_classif, covariates, subjects)
        codes = np.arange(size) if given.subjects is None else given.subjects
        if (covariates := as_numeric(given.covariates, size)) is not None:
            centred = covariates - covariates.groupby(codes).mean().mean()
            centred *= covariates.nunique() > 1
            covariates = pd.concat([centred, 0 * centred], ignore_index=True)
        if sparse.issparse(matrix):
            matrix = sparse.vstack([matrix, sparse.csc_array(matrix.shape)], format="csc")
        else:
            matrix = np.vstack([matrix, np.zeros_like(matrix)])
        return cls(matrix, np.repeat([1, 0], size), f_classif, covariates, np.tile(codes, 2), True)

    @property
    def has_classes(self) -> bool:
        """Whether the response is tested as classes."""
        if self.score_func in (f_classif, f_regression):
            return self.score_func is f_classif
        return _is_classes(self.response)

    @property
    def is_within(self) -> bool:
        """Whether the response varies within subjects."""
        return self._reduction is not None and self._reduction.contrasts is not None

    @cached_property
    def row_covariates(self) -> pd.DataFrame | None:
        """The covariates of the rows that are tested."""
        if self._reduction is None or self.covariates is None:
            return self.covariates
        return self._reduction.covariates_of(as_numeric(self.covariates, len(self.response)))

    def rows_of(self, columns: Matrix) -> Matrix:
        """The rows that are tested, from columns with a row for each sample."""
        return columns if self._reduction is None else self._reduction.rows_of(columns)

    def take(self, samples: Places) -> Dataset:
        """The data of some samples."""
        return Dataset(
            self.matrix[samples],
            self.response[samples],
            self.score_func,
            None if self.covariates is None else self.covariates.iloc[samples],
            None if self.subjects is None else self.subjects[samples],
        )

    def family(self) -> Family:
        """Test each column."""
        known = self.score_func, self.matrix, self.response
        tests, _ = score_columns(*known, Analysis(), **self._design)
        return Family(tests.scores, unpack_pvalues(tests.packed), self)

    def fit(self, selector: Any) -> Any:
        """Fit a selector, with the covariates and the subjects if it takes them."""
        given = {key: one for key, one in self._design.items() if has_fit_parameter(selector, key)}
        return selector.fit(self.matrix, self.response, **given)

    def permuted(self, effects: Floats, seed: Any) -> Family:
        """Break every real association, then plant `effects`, in standard errors.

        They go into the columns and not into the response, which would also make every column
        correlated with a planted one a true effect.
        """
        response = self._null_response(np.random.default_rng(seed))
        matrix, planted = self.matrix, np.flatnonzero(effects)
        if planted.size:
            contrasts = self._contrasts(response)
            signal = contrasts[:, np.flatnonzero(contrasts.any(axis=0))[-1]]
            moments = column_moments(self.rows_of(matrix[:, planted]))
            # Once signs are flipped, the mean of the changes within subjects is noise too.
            squares = moments.squares + self.is_within * moments.count * moments.mean**2
            sizes = effects[planted] * np.sqrt(squares / signal.size)
            shifts = np.outer(self._in_cells(signal / np.linalg.norm(signal))[self._cell], sizes)
            if sparse.issparse(matrix):
                columns = sparse.eye_array(effects.size, format="csr")[planted]
                matrix = (matrix + sparse.csc_array(shifts) @ columns).tocsc()
            else:
                matrix = np.array(matrix, dtype=np.result_type(matrix.dtype, np.float32))
                matrix[:, planted] += shifts
        return replace(self, matrix=matrix, response=response[self._cell]).family()

    def splits(self, cv: Any) -> list[Split]:
        """Training and held-out samples, each of which can be tested as the whole is."""
        strata, stratify, reduction = self.response, self.has_classes, self._reduction
        is_useful = np.ones(strata.size, dtype=bool)
        if reduction is not None and self.is_within:
            is_useful = np.bincount(reduction.subject)[self.subjects] > 1
            if isinstance(cv, Integral):
                strata, stratify = is_useful, True
        if self.subjects is not None and self.is_one_sample:
            size = strata.size // 2
            own = make_splits(cv, self.matrix[:size], None, None, False, self.subjects[:size])
            splits = [(np.r_[train, train + size], np.r_[test, test + size]) for train, test in own]
        else:
            splits = make_splits(cv, self.matrix, strata, None, stratify, self.subjects)
        if not splits or any(np.isin(test, train).any() for train, test in splits):
            raise ValueError(
                "cv must give at least one split, and hold out no sample that it trains on."
            )
        if self.subjects is not None:
            parts = (part[is_useful[part]] for split in splits for part in split)
            if (least := min(np.unique(self.subjects[p]).size for p in parts)) < LEAST_SUBJECTS:
                raise ValueError(
                    f"cv leaves only {counted(least, 'subject')} to test on one side of a split, "
                    f"and a test needs {LEAST_SUBJECTS}. Use fewer folds."
                )
        return splits

    def agrees(self, first: Places, second: Places) -> Flags:
        """Whether each column's association points the same way in two sets of samples."""
        rows, design = self.rows_of(self.matrix), self._contrasts(self._cell_response)

        def direction(samples: Places) -> Floats:
            places = np.unique(self._cell[samples])
            if self._reduction is not None and self.is_within:
                subjects = self._reduction.subject[places]
                places = np.flatnonzero(np.isin(self._reduction.subject_of_row, subjects))
            moments = column_moments(rows[places], design[places])
            uncentred = np.outer(design[places].sum(axis=0), moments.mean)
            return moments.products + self.is_within * uncentred

        return (direction(first) * direction(second)).sum(axis=0) > 0

    @property
    def _design(self) -> dict[str, Any]:
        given = {"covariates": self.covariates, "subjects": self.subjects}
        return {key: one for key, one in given.items() if one is not None}

    @cached_property
    def _reduction(self) -> Reduction | None:
        if self.subjects is None:
            return None
        size = len(self.response)
        trait = Trait.read(self.response, size, "classes" if self.has_classes else "measurement")
        found = Subjects.read(self.subjects, trait, as_numeric(self.covariates, size), None)
        return found.all_contrasts() if found.is_within else found.cells

    @property
    def _cell(self) -> Places:
        """The cell of each sample."""
        return np.arange(len(self.response)) if self._reduction is None else self._reduction.cell

    @property
    def _cell_response(self) -> Items:
        return self.response if self._reduction is None else self.response[self._reduction.firsts]

    def _in_cells(self, values: Floats) -> Floats:
        """Values for the cells that give these rows. The contrasts are orthonormal."""
        if self._reduction is None or self._reduction.contrasts is None:
            return values
        return self._reduction.contrasts.T @ values

    def _shuffled(self, values: Items, rng: np.random.Generator) -> Items:
        """Permute the cells: within each subject if the response varies there, and else freely."""
        if self._reduction is None or not self.is_within:
            return rng.permutation(values)
        return values[np.lexsort((rng.random(values.size), self._reduction.subject))]

    def _null_response(self, rng: np.random.Generator) -> Items:
        """A response for each cell, tied to the covariates and in no other way to the columns.

        Classes keep no such tie if they are over two, or vary within subjects. Drawn from a
        logistic model, the latter would keep a part of their real effects.
        """
        response, covariates = self._cell_response, self.row_covariates
        codes, classes = pd.factorize(response)
        if covariates is None or (self.has_classes and len(classes) > 2):
            return self._shuffled(response, rng)
        if len(classes) == 2:
            risks = None
            if not self.is_within:
                no_columns = np.empty((codes.size, 0))
                risks = fit_adjustment(no_columns, codes * 1.0, covariates=covariates).risks
            if risks is None:
                return self._shuffled(response, rng)
            return classes[(rng.random(codes.size) < risks).astype(int)]
        residuals = self._in_cells(self._contrasts(response)[:, 0])  # Freedman and Lane's scheme
        return response - residuals + self._shuffled(residuals, rng)

    def _contrasts(self, response: Items) -> Floats:
        """The rows of the cells' response, or of each class, less what the covariates explain."""
        if self.has_classes:
            codes, classes = pd.factorize(response, sort=True)
            design = (codes[:, None] == np.arange(len(classes))).astype(float)
        else:
            design = response.astype(float)[:, None]
        if self._reduction is not None and self.is_within:
            design = self._reduction.of_cells(design)
        basis = Covariates.read(self.row_covariates, len(design), constant=not self.is_within).basis
        return design - basis @ (basis.T @ design)


def sampled(model: Any, effects: Floats, seed: Any) -> Family:
    """Draw one family from a fitted MATailModel, and add `effects` to its statistics."""
    return Family(*process_of(model).draw_with_effects(effects, np.random.default_rng(seed)))


def sampled_alternative(model: Any) -> str:
    """The side on which `sampled` tests."""
    return process_of(model).tested_side


def _is_classes(response: Items) -> bool:
    values = pd.unique(response)
    if pd.api.types.infer_dtype(values) not in ("integer", "floating", "mixed-integer-float"):
        return True
    return values.size <= _MOST_CLASSES and not (values.astype(float) % 1).any()
