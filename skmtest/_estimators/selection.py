"""What the two selectors share: the tests of the columns, their cluster laws, and the mask."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin, chi2, f_classif, f_regression
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core.layout import group_starts
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import groups_of, read_matrix
from skmtest._core.names import check_sample_order, row_names
from skmtest._core.options import generator, validate_choice, validate_probability
from skmtest._dependence.correlation.choice import FamilyModel, choose_laws
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest._dependence.correlation.copies import copies_dependence
from skmtest._dependence.correlation.draws import ColumnTest, Sampler
from skmtest._dependence.correlation.plan import read_window
from skmtest._design.association import NULLS, NullSettings
from skmtest._design.least_squares import ColumnTests
from skmtest._design.structure import warn_of_structure
from skmtest._estimators.scoring import score_columns
from skmtest._types import Flags, Places

# Each contrast costs a product with the matrix, while the gain shrinks as they grow in number.
_MOST_CONTRASTS = 31


class ClusterSelector(SelectorMixin, BaseEstimator):
    """Scores the columns, finds their cluster laws, and leaves the rest to a correction."""

    score_func: Callable[..., Any]
    alpha: float
    null: str
    kinship: Any
    window: int | str
    groups: Any
    random_state: Any
    n_jobs: int | None

    # Covariates belong to samples, so they are routed and sliced without being asked for.
    __metadata_request__fit: ClassVar = {"covariates": True}

    def fit(self, X: Any, y: Any = None, covariates: Any = None) -> Self:
        """Test each column against `y`, and correct for the number of distinct tests.

        Parameters
        ----------
        X : {array-like, sparse matrix, Genotypes} of shape (n_samples, n_features)
            Features in their natural order, such as by position or wavelength. With
            ``f_classif`` and ``f_regression``, NaN leaves that sample out of that column's test;
            with `kinship` or a logistic model it stands at the column's mean.
        y : array-like of shape (n_samples,)
            The classes or the response.
        covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
            What to adjust for, such as age, batch or principal components. Text and categorical
            columns are categories. Two classes get a logistic model, and anything else a linear
            one. Covariates that repeat others are dropped, which `summary` notes.

        Returns
        -------
        self
            The fitted selector.
        """
        correction = self._checked_correction(y)
        matrix = read_matrix(self, X)
        check_sample_order(X, y, covariates)
        groups, positions = groups_of(self.groups, X), None
        groups = groups.array if isinstance(groups, pd.Series) else groups
        starts = group_starts(groups, matrix.shape[1])
        if isinstance(X, LazyMatrix):
            self.feature_names_in_ = X.feature_names
            if self.groups is None and self.window == "auto" and not np.isnan(X.positions).any():
                positions = X.positions

        settings = NullSettings(self.null, self.alpha, covariates, self.kinship, row_names(X))
        tests = score_columns(self.score_func, matrix, y, settings)
        correction.set_params(
            model=self._find_laws(matrix, tests, starts), groups=groups, positions=positions
        )
        correction.fit(pd.Series(tests.pvalues, getattr(self, "feature_names_in_", None)))
        self.scores_, self.pvalues_ = tests.scores, tests.pvalues
        self.pvalues_adjusted_ = correction.adjust(tests.pvalues)
        self.effective_n_tests_ = correction.effective_n_tests_
        self.inflation_ = correction.inflation_
        self.heritability_ = tests.adjustment and tests.adjustment.heritability
        self.threshold_ = self._threshold(correction)
        self._correction, self._notes = correction, tests.notes
        warn_of_structure(matrix, tests, self.inflation_)
        return self

    def transform(self, X: Any) -> Any:
        """Reduce `X` to the selected features. Of a genotype file, only those are read."""
        if not isinstance(X, LazyMatrix):
            return super().transform(X)
        support = self.get_support()
        names = getattr(self, "feature_names_in_", None)
        same_names = names is None or np.array_equal(names, X.feature_names)
        if X.shape[1] != support.size or not same_names:
            raise ValueError(
                f"X has {X.shape[1]:,} variants, which are not the {support.size:,} that the "
                "selector was fitted on. Read the same variants: maf depends on the samples."
            )
        return X[:, support]

    def summary(self, verbose: bool = False) -> str:
        """Say what was found, where the gain came from, and how the p-values were computed.

        Parameters
        ----------
        verbose : bool, default=False
            Add the details of the model.

        Returns
        -------
        str
            A few lines on the fit.
        """
        check_is_fitted(self, "threshold_")
        return "\n".join([self._correction.summary(verbose), *self._notes])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self, "threshold_")
        return self.pvalues_adjusted_ <= self.alpha

    def _checked_correction(self, y: Any) -> Any:
        """Refuse wrong options before any long work."""
        if not callable(self.score_func):
            raise ValueError(
                f"score_func must be a function such as f_classif; got {self.score_func!r}."
            )
        if y is None and self.score_func in (f_classif, f_regression, chi2):
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        validate_probability("alpha", self.alpha, 0.05)
        validate_choice("null", self.null, NULLS)
        read_window(self.window)
        correction = self._make_correction()
        correction._check_options()
        return correction.set_params(null="pvalue")

    def _find_laws(self, matrix: Any, tests: ColumnTests, starts: Places) -> FamilyModel:
        window = read_window(self.window)
        if tests.n_contrasts is None or tests.n_contrasts > _MOST_CONTRASTS:
            gap = 1 if isinstance(window, str) else max(window, 1)
            explanation = (
                "With this score function only adjacent copies of a column count as one test; "
                f"f_regression, or f_classif on up to {_MOST_CONTRASTS + 1} classes, gains more."
            )
            copies = copies_dependence(matrix, tests.pvalues, starts, gap)
            return FamilyModel(copies, [], explanation)
        columns = UnitColumns(matrix, tests.moments, tests.adjustment)
        rng = generator(self.random_state)
        laws = choose_laws(
            Sampler(columns, ColumnTest(tests.n_contrasts), rng, self.n_jobs),
            starts,
            window,
            counts_clusters=self._counts_clusters(),
            counts_errors=self._counts_errors(),
        )
        dependence = laws.dependence(~np.isnan(tests.pvalues), starts)
        return FamilyModel(dependence, laws.describe(), laws.explain())

    def _make_correction(self) -> Any:
        raise NotImplementedError

    def _threshold(self, correction: Any) -> float:
        raise NotImplementedError

    def _counts_clusters(self) -> bool:
        raise NotImplementedError

    def _counts_errors(self) -> bool:
        """Whether the error rate hangs on the whole law of the number of false selections."""
        raise NotImplementedError
