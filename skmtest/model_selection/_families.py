"""Families of tests to judge methods on: simulated, or made from a data matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.feature_selection import f_classif, f_regression

from skmtest._core.matrix import Matrix, column_moments, read_matrix
from skmtest._core.names import match_rows, row_names
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.values import read_vector
from skmtest._dependence.moving_average.model import process_of
from skmtest._design.adjustment import fit_adjustment
from skmtest._design.covariates import Covariates, as_frame
from skmtest._design.traits import refuse_missing
from skmtest._estimators.scoring import score_columns
from skmtest._types import Flags, Floats

# Whole numbers with more distinct values than this are read as a measurement, not as classes.
_MOST_CLASSES = 10


@dataclass(frozen=True, eq=False)
class Family:
    """What a method may be shown: results, and the data behind them where there are any."""

    statistics: Floats
    pvalues: Floats
    matrix: Matrix = None
    response: Any = None
    covariates: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """A matrix of samples by features, a response, and the test of one against the other."""

    matrix: Matrix
    response: NDArray[Any]
    score_func: Callable[..., Any]
    covariates: pd.DataFrame | None = None

    @classmethod
    def read(cls, X: Any, y: Any, score_func: Callable[..., Any] | None, covariates: Any) -> Study:
        """Check the data, and choose an F test if no test is given."""
        if y is None:
            raise ValueError(
                "data must come from skmtest.datasets, be a fitted MATailModel, or be a matrix of "
                f"samples by features together with y; got {type(X).__name__} and no y."
            )
        matrix = read_matrix(X)
        response = read_vector(match_rows(y, row_names(X), "y"), "y", matrix.shape[0])
        refuse_missing(response)
        if score_func is None:
            score_func = f_classif if _is_classes(response) else f_regression
        if covariates is not None:
            names = row_names(y if row_names(X) is None else X)
            covariates = as_frame(match_rows(covariates, names, "covariates"), len(response))
        return cls(matrix, response, score_func, covariates)

    @property
    def has_classes(self) -> bool:
        """Whether the response is tested as classes."""
        if self.score_func in (f_classif, f_regression):
            return self.score_func is f_classif
        return _is_classes(self.response)

    def family(self, rows: Any = None) -> Family:
        """Test each column, on all samples or on `rows`."""
        if rows is not None:
            covariates = None if self.covariates is None else self.covariates.iloc[rows]
            return Study(
                self.matrix[rows], self.response[rows], self.score_func, covariates
            ).family()
        tests, _ = score_columns(
            self.score_func, self.matrix, self.response, covariates=self.covariates
        )
        return Family(
            tests.scores, unpack_pvalues(tests.packed), self.matrix, self.response, self.covariates
        )

    def permuted(self, effects: Floats, seed: Any) -> Family:
        """Break every real association, then plant `effects`, in standard errors.

        They go into the columns and not into the response, which would also make every column
        correlated with a planted one a true effect.
        """
        response = self._null_response(np.random.default_rng(seed))
        matrix, planted = self.matrix, np.flatnonzero(effects)
        if planted.size:
            signal = replace(self, response=response)._contrasts()[:, -1]
            moments = column_moments(matrix[:, planted])
            sizes = effects[planted] * np.sqrt(moments.squares / len(response))
            shifts = np.outer(signal / np.linalg.norm(signal), sizes)
            if sparse.issparse(matrix):
                columns = sparse.eye_array(effects.size, format="csr")[planted]
                matrix = (matrix + sparse.csc_array(shifts) @ columns).tocsc()
            else:
                matrix = np.array(matrix, dtype=np.result_type(matrix.dtype, np.float32))
                matrix[:, planted] += shifts
        return replace(self, matrix=matrix, response=response).family()

    def agrees(self, first: Any, second: Any) -> Flags:
        """Whether each column's association points the same way in two sets of samples."""
        design = self._contrasts()
        one, other = (
            column_moments(self.matrix[rows], design[rows]).products for rows in (first, second)
        )
        return (one * other).sum(axis=0) > 0

    def _null_response(self, rng: np.random.Generator) -> NDArray[Any]:
        """A response that keeps its tie to the covariates, and has none other to the columns."""
        codes, classes = pd.factorize(self.response)
        if self.covariates is None or (self.has_classes and len(classes) > 2):
            return rng.permutation(self.response)
        if len(classes) == 2:
            risks = fit_adjustment(self.matrix, codes * 1.0, covariates=self.covariates).risks
            if risks is None:
                return rng.permutation(self.response)
            return classes[(rng.random(codes.size) < risks).astype(int)]
        residuals = self._contrasts()[:, 0]  # Freedman and Lane's scheme
        return self.response - residuals + rng.permutation(residuals)

    def _contrasts(self) -> Floats:
        """The response, or an indicator for each class, less what the covariates explain."""
        if self.has_classes:
            codes, classes = pd.factorize(self.response, sort=True)
            design = (codes[:, None] == np.arange(len(classes))).astype(float)
        else:
            design = self.response.astype(float)[:, None]
        basis = Covariates.read(self.covariates, len(design)).basis
        return design - basis @ (basis.T @ design)


def sampled(model: Any, effects: Floats, seed: Any) -> Family:
    """Draw one family from a fitted MATailModel, and add `effects` to its statistics."""
    return Family(*process_of(model).draw_with_effects(effects, np.random.default_rng(seed)))


def sampled_alternative(model: Any) -> str:
    """The side on which `sampled` tests."""
    return process_of(model).tested_side


def _is_classes(response: NDArray[Any]) -> bool:
    values = pd.unique(response)
    if pd.api.types.infer_dtype(values) not in ("integer", "floating", "mixed-integer-float"):
        return True
    return values.size <= _MOST_CLASSES and not (values.astype(float) % 1).any()
