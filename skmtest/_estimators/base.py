"""What the two corrections share: reading input, fitting the model, and reporting."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core.findings import Findings, Report
from skmtest._core.names import check_order, column_names
from skmtest._core.pvalues import bounded_pvalues, read_families, to_packed, warn_of_raw_data
from skmtest._core.runtime import set_aside
from skmtest._core.screening import inflation
from skmtest._core.summary import Summary, summarize_rule
from skmtest._core.tests import Tests
from skmtest._correct import Dependence, adjust_pvalues, correct, report_for, warn_of_limits
from skmtest._procedures.procedure import Familywise, Procedure
from skmtest._result import Result
from skmtest._types import Floats

# A threshold and the adjusted p-values agree to far better than this factor.
_NEAR = 1.001
_OF_DEPENDENCE = (
    *("groups", "positions", "max_gap", "null", "alternative"),
    *("model", "panel", "random_state"),
)


class Correction(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """A model of the dependence joined to a procedure, which subclasses supply."""

    alpha: float
    model: Any
    null: Any
    alternative: str
    groups: Any
    positions: Any
    max_gap: float | str
    panel: Any
    random_state: Any

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the dependence between the tests.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            P-values, -log10 p or statistics in their natural order. NaN is no test.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        procedure = self._procedure()
        warn_of_raw_data(self, X, y)
        rows, _ = read_families(self, X, reset=True)
        self._names = column_names(X)
        options = {name: getattr(self, name) for name in _OF_DEPENDENCE}
        self._fitted = fitted = Dependence.fit(rows, procedure, X, **options)
        assert fitted.checked is not None
        self.model_ = fitted.checked.model
        self.null_, self.alternative_ = fitted.null, fitted.alternative

        packed = to_packed(rows, self.null_, self.alternative_)
        present = np.asarray(~np.isnan(rows).all(axis=0))
        self.n_tests_ = int(np.count_nonzero(present))
        self.inflation_ = inflation(bounded_pvalues(packed))
        laws = fitted.laws(bounded_pvalues(packed))
        law = laws(present)
        report = report_for(procedure, law, fitted.layout, self.n_tests_)
        if len(rows) == 1 and _may_reject_above(report.threshold, packed, procedure):
            tests = Tests(packed[0], fitted.layout)
            report = correct(tests, procedure, laws, up_to=self.alpha).report
        self.max_gap_, self.effective_n_tests_ = report.max_gap, report.effective_n_tests
        self._finish_fit(report)
        warn_of_limits(procedure, law, fitted.layout)
        # One family is kept, from which its Result is made when it is asked for.
        self._procedure_of_fit, self._report = procedure, report
        self._family = None if len(rows) > 1 else set_aside(packed[0])
        self.__dict__.pop("result_", None)
        return self

    @cached_property
    def result_(self) -> Result:
        """The Result of the family that was fitted, as `skmtest.adjust` returns it."""
        if (family := getattr(self, "_family", None)) is None:
            raise AttributeError(
                "Only an estimator that was fitted on one family has a result_. For one of several "
                "families, use skmtest.adjust."
            )
        tests = self._fitted.tests(family, self._names)
        return Result(correct(tests, self._procedure_of_fit, self._fitted.laws(tests.pvalues)))

    def transform(self, X: Any) -> Any:
        """Return the rejection mask, a row for each family."""
        packed, _ = self._packed(X.values if isinstance(X, _Vector) else X)
        # No cut-off above alpha can pass, so the larger p-values need no sorting.
        return np.array([row <= self.alpha for row in self._adjusted(packed, self.alpha)])

    def adjust(self, X: Any) -> Floats:
        """Return adjusted p-values: the least alpha at which each test is rejected.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            Values of the kind that the estimator was fitted on.

        Returns
        -------
        ndarray
            Adjusted p-values in the shape of `X`, with NaN where `X` has NaN.
        """
        packed, is_vector = self._packed(X)
        adjusted = list(self._adjusted(packed))
        return adjusted[0] if is_vector else np.array(adjusted)

    def clusters(self, X: Any) -> pd.DataFrame:
        """List the clusters of rejections.

        A cluster, or locus, ends with its group or at a gap of over `max_gap_` between
        rejections. An unplaced rejection is listed as a cluster of its own.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            Values of the kind that the estimator was fitted on.

        Returns
        -------
        DataFrame
            A row for each cluster. ``X[start:stop]`` spans it, `size` counts its rejections,
            and `peak` is the place of its best test, whose `pvalue` and `pvalue_adjusted`
            follow. For a matrix, a first column `family` gives the row.
        """
        packed, is_vector = self._packed(X)
        frames = []
        for row, family in enumerate(packed):
            found = self._findings(family, self._procedure(), self.alpha)
            frame = found.clusters.spans(family)
            peaks = frame["peak"].to_numpy()
            frame["pvalue"] = found.tests.pvalues[peaks]
            frame["pvalue_adjusted"] = found.adjusted[peaks]
            if not is_vector:
                frame.insert(0, "family", row)
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def summary(self, verbose: bool = False) -> str:
        """Say what was found beside Bonferroni's result, and where the gain came from.

        Parameters
        ----------
        verbose : bool, default=False
            Add the details of the model and of its checks.

        Returns
        -------
        str
            A few lines on the input of `fit`. Of a matrix, they give no rejections.
        """
        check_is_fitted(self, "effective_n_tests_")
        if self._family is None:
            rule = summarize_rule(self._report, self._fitted.layout, self.n_features_in_)
            return rule.text(verbose)
        procedure = self._procedure_of_fit
        found = self._findings(self._family, procedure, procedure.alpha)
        return Summary.of([found]).text(verbose)

    def __sklearn_clone__(self) -> Self:
        # A panel may fill most of the memory, and is only read.
        bare = copy.copy(self)
        bare.panel = None
        twin = BaseEstimator.__sklearn_clone__(bare)
        twin.panel = self.panel
        return twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _packed(self, X: Any) -> tuple[Floats, bool]:
        """Packed p-values with a family in each row, and whether `X` was a vector."""
        check_is_fitted(self, "effective_n_tests_")
        rows, is_vector = read_families(self, X, reset=False)
        if is_vector:
            check_order(column_names(X), self._names, "X")
        return to_packed(rows, self.null_, self.alternative_), is_vector

    def _findings(self, packed: Floats, procedure: Procedure, up_to: float) -> Findings:
        """Correct one family. Adjusted p-values above `up_to` may be too large."""
        labels = None if self._names is None else pd.DataFrame(index=self._names)
        tests = Tests(packed, self._fitted.layout, labels)
        return correct(tests, procedure, self._fitted.laws(tests.pvalues), up_to=up_to)

    def _adjusted(self, packed: Floats, up_to: float = 1.0) -> Iterator[Floats]:
        fitted, procedure = self._fitted, self._procedure()
        for pvalues in map(bounded_pvalues, packed):
            yield adjust_pvalues(pvalues, fitted.layout, procedure, fitted.laws(pvalues), up_to)[0]

    def _procedure(self) -> Procedure:
        """Check the options of the procedure, and make it."""
        raise NotImplementedError

    def _finish_fit(self, report: Report) -> None:
        """Set the attributes that only this correction has."""


class VectorOutput:
    """Gives a vector back for a vector, outside the wrapper that `set_output` adds."""

    def transform(self, X: Any) -> Any:
        """Return the rejection mask, which equals ``adjust(X) <= alpha``.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            Values of the kind that the estimator was fitted on.

        Returns
        -------
        ndarray of bool
            True where the null hypothesis is rejected, in the shape of `X`.
        """
        mask = super().transform(X if _is_matrix(X) else _Vector(X))  # type: ignore[misc]
        if _is_matrix(X):
            return mask
        if isinstance(mask, pd.DataFrame):
            index = X.index if isinstance(X, pd.Series) else None
            return pd.Series(mask.to_numpy()[0], index=index, name="reject")
        return np.asarray(mask)[0]

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit on `X` and return its rejection mask; `y` is ignored."""
        return self.fit(X, y).transform(X)  # type: ignore[attr-defined]


class _Vector:
    """Hides a vector's index from `set_output`, which would take it for row labels."""

    def __init__(self, values: Any) -> None:
        self.values = values


def _may_reject_above(threshold: float | None, packed: Floats, procedure: Procedure) -> bool:
    """Stepping down can raise a fixed threshold, and rounding can pass a test just above it."""
    if threshold is None or not isinstance(procedure, Familywise):
        return False
    return procedure.steps_down or bool((packed[packed <= _NEAR * threshold] > threshold).any())


def _is_matrix(X: Any) -> bool:
    return len(X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape) == 2
