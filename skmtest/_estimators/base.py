"""What the two corrections share: reading input, fitting the model, and reporting."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core import summary
from skmtest._core.layout import (
    find_unplaced,
    group_starts,
    groups_of_placed,
    read_map,
    read_positions,
    validate_max_gap,
)
from skmtest._core.names import check_order, column_names, match_columns
from skmtest._core.options import validate_probability
from skmtest._core.pvalues import read_families, to_neglog10, to_pvalues, warn_of_raw_data
from skmtest._core.runtime import warn
from skmtest._core.screening import inflation
from skmtest._core.summary import ModelAccount
from skmtest._dependence.base import details_of, explanation_of
from skmtest._dependence.unplaced import with_unplaced
from skmtest._estimators.fitted import Fitted
from skmtest._estimators.loci import choose_rule, list_clusters
from skmtest._estimators.model_choice import fit_model
from skmtest._estimators.vector_output import Vector
from skmtest._laws.table import Dependence
from skmtest._procedures.clusters import ClusterRule
from skmtest._procedures.familywise import FamilywiseRule
from skmtest._types import Flags, Floats
from skmtest.exceptions import ModelCheckWarning, SkmtestWarning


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
        self._check_options()
        warn_of_raw_data(self, X, y)
        rows, _ = read_families(self, X, reset=True)
        self._names = column_names(X)
        positions = read_positions(match_columns(self.positions, X, "positions"), rows.shape[1])
        self._unplaced = find_unplaced(positions)
        self._fitted = fitted = self._fit_model(rows, X)
        self.model_, self.null_, self.alternative_ = fitted.model, fitted.null, fitted.alternative
        self._starts = group_starts(groups_of_placed(fitted.groups, self._unplaced), rows.shape[1])
        self._map = None if positions is None else read_map(positions, self._starts, self.max_gap)

        if self.alternative_ == "two-sided" and _name_of(self.null_) in ("chi2", "f", "chi"):
            warn(
                f"A two-sided test of a {_name_of(self.null_)} statistic rejects values near 0 as "
                "well. The usual test is alternative='greater'.",
                SkmtestWarning,
            )

        pvalues = to_pvalues(rows, self.null_, self.alternative_)
        present = ~np.isnan(rows).all(axis=0)
        self.n_tests_ = int(np.count_nonzero(present))
        self._fitted_dependence = self._dependence_of(pvalues)
        caveats = fitted.caveats(self._of_placed(pvalues), self._starts)
        # The model's account of its gain does not hold for a family that contradicts it.
        gain = [] if caveats and len(rows) == 1 else [explanation_of(self.model_)]
        self._explanation = (*gain, *caveats)
        self.max_gap_ = self._rule(self._fitted_dependence).max_gap
        self.inflation_ = inflation(pvalues)
        rule = FamilywiseRule.build(self.n_tests_, 1, self._fitted_dependence)
        self.effective_n_tests_ = rule.effective_n_tests(self.alpha) if self.n_tests_ else 0.0
        self._finish_fit()
        self._warn_of_doubt()
        self._answer = self._describe_answer(rows, pvalues, X)
        return self

    def transform(self, X: Any) -> Any:
        """Return the rejection mask, a row for each family."""
        pvalues, _ = self._pvalues(X.values if isinstance(X, Vector) else X)
        return np.array([self._reject(*family) for family in self._families(pvalues)])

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
        pvalues, is_vector = self._pvalues(X)
        adjusted = [self._adjust(*family) for family in self._families(pvalues)]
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
        pvalues, is_vector = self._pvalues(X)
        frames = []
        for row, (family, dependence) in enumerate(self._families(pvalues)):
            adjusted = self._adjust(family, dependence)
            places = np.flatnonzero(adjusted <= self.alpha)
            frame = list_clusters(family, places, self._rule(dependence))
            frame["pvalue_adjusted"] = adjusted[frame["peak"].to_numpy()]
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
        tests = summary.counted(self.n_tests_, "test")
        if self._starts.size > 1:
            tests += f" in {self._starts.size:,} groups"
        if self.n_tests_ < self.n_features_in_:
            tests += f" ({self.n_features_in_ - self.n_tests_:,} NaN left out)"
        account = self._account()
        lines = [
            *self._answer,
            *account.explanation,
            "",
            summary.rate_line(account.rate, self.alpha, tests),
            f"Effective number of tests: {self.effective_n_tests_:,.0f}",
            summary.rule_line(self.max_gap_, self._map is not None, self._on_genome),
            *(account.details if verbose else ()),
        ]
        return "\n".join(lines)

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

    def _pvalues(self, X: Any) -> tuple[Floats, bool]:
        check_is_fitted(self, "effective_n_tests_")
        rows, is_vector = read_families(self, X, reset=False)
        if is_vector:
            check_order(column_names(X), self._names, "X")
        return to_pvalues(rows, self.null_, self.alternative_), is_vector

    def _fit_model(self, rows: Floats, X: Any) -> Fitted:
        """Fit the model to the placed tests."""
        settings = self
        if self._none_placed:
            settings = copy.copy(self).set_params(model="independent", panel=None)
        else:
            rows = self._of_placed(rows)
        groups = groups_of_placed(match_columns(self.groups, X, "groups"), self._unplaced)
        return fit_model(settings, rows, groups, X)

    def _of_placed(self, values: Floats) -> Floats:
        """Hide the unplaced tests. They keep their columns, as a panel does."""
        return values if self._unplaced is None else np.where(self._unplaced, np.nan, values)

    def _dependence_of(self, pvalues: Floats) -> Dependence:
        """The dependence between the tests of one family, or of one in each row."""
        if self._unplaced is None:
            return self._fitted.dependence(pvalues, self._starts)
        present = ~np.isnan(np.atleast_2d(pvalues)).all(axis=0)
        n_unplaced = int(np.count_nonzero(present & self._unplaced))
        placed = self._fitted.dependence(self._of_placed(pvalues), self._starts)
        return with_unplaced(placed, int(np.count_nonzero(present)) - n_unplaced, n_unplaced)

    def _families(self, pvalues: Floats) -> Iterator[tuple[Floats, Dependence]]:
        """Pair each row with the dependence between the tests that it holds."""
        for family in pvalues:
            yield family, self._dependence_of(family)

    def _rule(self, dependence: Dependence) -> ClusterRule:
        return choose_rule(self._starts, self._map, self.max_gap, dependence.gap)

    @property
    def _none_placed(self) -> bool:
        return self._unplaced is not None and bool(self._unplaced.all())

    @property
    def _on_genome(self) -> bool:
        return self._map is not None and self._map.in_base_pairs

    def _account(self) -> ModelAccount:
        details = [*details_of(self.model_)]
        if self._unplaced is not None:
            details.append("Unplaced tests count in full, and never as clusters found")
        if self._counts_errors() and not self._fitted_dependence.count_tables:
            details.append("Cluster sizes are in doubt, so the cut-off allows for the worst")
        return ModelAccount(
            self._name_rate(), self.effective_n_tests_, self._explanation, tuple(details)
        )

    def _describe_answer(self, rows: Floats, pvalues: Floats, X: Any) -> list[str]:
        """The summary's first lines, written while the input is at hand."""
        bonferroni = self.alpha / max(self.n_tests_, 1)
        threshold = getattr(self, "threshold_", None)
        if len(pvalues) > 1 or not self.n_tests_:
            return [] if threshold is None else [summary.threshold_line(threshold, bonferroni)]
        family, rule = pvalues[0], self._rule(self._fitted_dependence)
        if threshold is None:
            hits = np.flatnonzero(self._reject(family, self._fitted_dependence))
            threshold = float(family[hits].max()) if hits.size else None
        else:
            hits = np.flatnonzero(family <= threshold)
        plain = np.flatnonzero(family <= bonferroni)
        found, by_bonferroni = (summary.Tally.of(places, plain, rule) for places in (hits, plain))
        top = int(np.argmax(family == np.fmin.reduce(family)))
        height = float(to_neglog10(rows[0, [top]], self.null_, self.alternative_)[0])
        return [
            *summary.found_lines(found, by_bonferroni, self._on_genome),
            summary.threshold_line(threshold, bonferroni),
            summary.top_line(_name_of_test(X, top), height, hits.size > 0),
            summary.inflation_line(self.inflation_),
        ]

    def _warn_of_doubt(self) -> None:
        """Counting false tests needs the whole law of cluster size, not only its mean."""
        dependence = self._fitted_dependence
        if self._counts_errors() and dependence.local and not dependence.count_tables:
            warn(
                "The model does not describe how these tests cluster, so the cut-off allows for "
                "the worst cluster size, and may be far stricter than needed. The verbose summary "
                "gives the cause.",
                ModelCheckWarning,
            )

    def _reject(self, pvalues: Floats, dependence: Dependence) -> Flags:
        return self._adjust(pvalues, dependence) <= self.alpha

    def _check_options(self) -> None:
        raise NotImplementedError

    def _counts_errors(self) -> bool:
        """Whether the error rate hangs on the whole distribution of the number of errors."""
        raise NotImplementedError

    def _finish_fit(self) -> None:
        raise NotImplementedError

    def _adjust(self, pvalues: Floats, dependence: Dependence) -> Floats:
        raise NotImplementedError

    def _name_rate(self) -> str:
        raise NotImplementedError


def _name_of_test(X: Any, place: int) -> str:
    """A test's label in a pandas input, or else its place."""
    labels = X.index if isinstance(X, pd.Series) else getattr(X, "columns", None)
    label = place if labels is None else labels[place]
    if isinstance(label, str):
        return label
    return f"test {label if isinstance(label, Integral) else place}"


def _name_of(null: Any) -> str:
    return str(getattr(getattr(null, "dist", None), "name", ""))
