"""What the two corrections share: reading input, fitting the model, and reporting."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core.layout import Layout, groups_of_placed, read_positions, validate_max_gap
from skmtest._core.names import check_order, column_names, match_columns
from skmtest._core.options import validate_probability
from skmtest._core.pvalues import bounded_pvalues, read_families, to_packed, warn_of_raw_data
from skmtest._core.result import Result
from skmtest._core.runtime import warn
from skmtest._core.screening import inflation
from skmtest._core.summary import Account, describe_rule
from skmtest._core.tests import Tests
from skmtest._correct import account_for, correct, suited_to, warn_of_limits
from skmtest._dependence.choice import ChosenModel, fit_model
from skmtest._dependence.model import CheckedModel
from skmtest._procedures.procedure import Procedure
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning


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
        validate_probability("alpha", self.alpha, 0.05)
        validate_max_gap(self.max_gap)
        procedure = self._procedure()
        warn_of_raw_data(self, X, y)
        rows, _ = read_families(self, X, reset=True)
        self._names = column_names(X)
        positions = read_positions(match_columns(self.positions, X, "positions"), rows.shape[1])
        chosen = self._fit_model(rows, X, positions)
        self.model_, self.null_, self.alternative_ = chosen.model, chosen.null, chosen.alternative
        self._groups = chosen.groups
        self._layout = layout = Layout.read(rows.shape[1], chosen.groups, positions, self.max_gap)
        self._checked = CheckedModel(chosen.model, chosen.is_given, procedure.counts_errors)

        statistic = getattr(getattr(self.null_, "dist", None), "name", "")
        if self.alternative_ == "two-sided" and statistic in ("chi2", "f", "chi"):
            warn(
                f"A two-sided test of a {statistic} statistic rejects values near 0 as "
                "well. The usual test is alternative='greater'.",
                SkmtestWarning,
            )

        packed = to_packed(rows, self.null_, self.alternative_)
        present = np.asarray(~np.isnan(rows).all(axis=0))
        self.n_tests_ = int(np.count_nonzero(present))
        laws = self._checked.laws(bounded_pvalues(packed), layout)
        law, suited = laws(present), suited_to(procedure, layout)
        # The summaries are written while the input is at hand, and the input is not kept.
        if len(rows) == 1:
            tests = Tests(
                packed[0],
                layout,
                pd.DataFrame(index=self._names) if self._names is not None else None,
            )
            self.inflation_ = tests.inflation  # its copy is freed before the next is made
            result = correct(tests, suited, laws, up_to=self.alpha)
            account, self._summary = result._account, result.summary()
        else:
            account, self.inflation_ = (
                account_for(suited, law, layout, self.n_tests_),
                inflation(bounded_pvalues(packed)),
            )
            self._summary = describe_rule(account, layout, rows.shape[1])
        self._details = account.details
        self.max_gap_, self.effective_n_tests_ = account.max_gap, account.effective_n_tests
        self._finish_fit(account)
        warn_of_limits(procedure, law, layout)
        return self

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
            result = self._result(family)
            frame = result._spans()
            peaks = frame["peak"].to_numpy()
            frame["pvalue"] = result._family.pvalues[peaks]
            frame["pvalue_adjusted"] = result._adjusted[peaks]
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
        return "\n".join([self._summary, *(self._details if verbose else ())])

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

    def _fit_model(self, rows: Floats, X: Any, positions: Floats | None) -> ChosenModel:
        """Fit the model to the placed tests."""
        model, panel = self.model, self.panel
        groups = groups_of_placed(match_columns(self.groups, X, "groups"), positions)
        if positions is not None and (unplaced := np.isnan(positions)).all():
            model, panel = "independent", None
        elif positions is not None and unplaced.any():
            rows = np.where(unplaced, np.nan, rows)
        return fit_model(
            rows,
            X,
            model=model,
            panel=panel,
            null=self.null,
            alternative=self.alternative,
            groups=groups,
            random_state=self.random_state,
        )

    def _adjusted(self, packed: Floats, up_to: float = 1.0) -> Iterator[Floats]:
        layout = self._layout
        procedure = suited_to(self._procedure(), layout)
        for pvalues in map(bounded_pvalues, packed):
            laws = self._checked.laws(pvalues, layout)
            law = laws(~np.isnan(pvalues))
            yield procedure.adjust(pvalues, law, laws, layout.rule(law.gap), up_to)

    def _result(self, packed: Floats) -> Result:
        """The rejections of one family."""
        tests, layout = Tests(packed, self._layout), self._layout
        laws = self._checked.laws(tests.pvalues, layout)
        return correct(tests, suited_to(self._procedure(), layout), laws, up_to=self.alpha)

    def _procedure(self) -> Procedure:
        """Check the options of the procedure, and make it."""
        raise NotImplementedError

    def _finish_fit(self, account: Account) -> None:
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


def _is_matrix(X: Any) -> bool:
    return len(X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape) == 2
