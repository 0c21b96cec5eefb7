"""What the two corrections share: reading input, fitting the model, and reporting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._estimators.model_choice import fit_model
from skmtest._input.cautions import warn
from skmtest._input.family import as_families, read_families
from skmtest._input.groups import group_starts
from skmtest._input.null import to_neglog10, to_pvalues
from skmtest._input.options import ALTERNATIVES, check_choice, check_share
from skmtest._laws.table import Dependence, Floats
from skmtest._models.base import details_of
from skmtest._procedures.clusters import first_members
from skmtest._procedures.familywise import FamilywiseRule
from skmtest.exceptions import ModelCheckWarning, SkmtestWarning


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
        return self.fit(X).transform(X)  # type: ignore[attr-defined]


class _Vector:
    """Hides a vector's index from `set_output`, which would take it for row labels."""

    def __init__(self, values: Any) -> None:
        self.values = values


def _is_matrix(X: Any) -> bool:
    return len(X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape) == 2


class Correction(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """A model of the dependence joined to a procedure, which subclasses supply."""

    alpha: float
    model: Any
    null: Any
    alternative: str
    groups: Any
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
        check_share("alpha", self.alpha, 0.05)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        self._check_options()
        rows, _ = read_families(self, X, reset=True)
        self._fitted = fitted = fit_model(self, rows, self.groups)
        self.model_, self.null_, self._alternative = fitted.model, fitted.null, fitted.alternative
        self._starts = group_starts(fitted.groups, rows.shape[1])

        if self._alternative == "two-sided" and _name_of(self.null_) in ("chi2", "f", "chi"):
            warn(
                f"A two-sided test of a {_name_of(self.null_)} statistic rejects values near 0 as "
                "well. The usual test is alternative='greater'.",
                SkmtestWarning,
            )

        pvalues = to_pvalues(rows, self.null_, self._alternative)
        present = ~np.isnan(rows).all(axis=0)
        self._n_tests = int(np.count_nonzero(present))
        self._fitted_dependence = fitted.dependence(pvalues, self._starts)
        cutoff = FamilywiseRule.build(self._n_tests, 1, self._fitted_dependence).threshold(
            self.alpha
        )
        self.effective_n_tests_ = min(float(self._n_tests), _sidak_size(self.alpha, cutoff))
        self._finish_fit(pvalues)
        return self

    def transform(self, X: Any) -> Any:
        """Return the rejection mask, a row for each family."""
        pvalues, _ = self._pvalues(X.values if isinstance(X, _Vector) else X)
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

        Rejections form one cluster where they lie in one group and within the reach of the
        fitted dependence, which `summary` states.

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
            first = first_members(places, dependence.gap, self._starts)
            size = np.diff(np.r_[first, places.size])
            cluster = np.repeat(np.arange(first.size), size)
            peak = places[np.lexsort((family[places], cluster))[first]]
            columns = {
                "start": places[first],
                "stop": places[first + size - 1] + 1,
                "size": size,
                "peak": peak,
                "pvalue": family[peak],
                "pvalue_adjusted": adjusted[peak],
            }
            frames.append(pd.DataFrame(columns if is_vector else {"family": row, **columns}))
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> str:
        """Describe what was fitted, any fallback, and the threshold beside Bonferroni's."""
        check_is_fitted(self, "effective_n_tests_")
        tests = f"{self._n_tests:,} tests"
        if self._starts.size > 1:
            tests += f" in {self._starts.size:,} groups"
        if self._n_tests < self.n_features_in_:
            tests += f" ({self.n_features_in_ - self._n_tests:,} NaN left out)"
        title, outcome = self._report()
        gap = self._fitted_dependence.gap
        lines = [
            f"{title} at alpha = {self.alpha:g}, over {tests}",
            *details_of(self.model_),
            f"Effective number of tests: {self.effective_n_tests_:,.0f}",
            f"Clusters: rejections at most {gap} apart" if gap else "Clusters: single tests",
            *outcome,
        ]
        return "\n".join(lines)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _pvalues(self, X: Any) -> tuple[Floats, bool]:
        check_is_fitted(self, "effective_n_tests_")
        rows, is_vector = read_families(self, X, reset=False)
        return to_pvalues(rows, self.null_, self._alternative), is_vector

    def _neglog10(self, X: Any) -> Floats:
        check_is_fitted(self, "effective_n_tests_")
        return to_neglog10(as_families(X), self.null_, self._alternative)

    def _families(self, pvalues: Floats) -> Iterator[tuple[Floats, Dependence]]:
        """Pair each row with the dependence between the tests that it holds."""
        for family in pvalues:
            yield family, self._fitted.dependence(family, self._starts)

    def _beside_bonferroni(self, threshold: float) -> str:
        bonferroni = self.alpha / max(self._n_tests, 1)
        return f"{threshold:.3g}, {threshold / bonferroni:.2f} times Bonferroni's {bonferroni:.3g}"

    def _warn_of_doubt(self) -> None:
        """Counting false tests needs the whole law of cluster size, not only its mean."""
        if self._fitted_dependence.local and not self._fitted_dependence.count_tables:
            warn(
                "The model does not describe how these tests cluster, so the cut-off allows for "
                "the worst cluster size, and may be far stricter than needed. See summary().",
                ModelCheckWarning,
            )

    def _reject(self, pvalues: Floats, dependence: Dependence) -> NDArray[np.bool_]:
        return self._adjust(pvalues, dependence) <= self.alpha

    def _check_options(self) -> None:
        raise NotImplementedError

    def _finish_fit(self, pvalues: Floats) -> None:
        raise NotImplementedError

    def _adjust(self, pvalues: Floats, dependence: Dependence) -> Floats:
        raise NotImplementedError

    def _report(self) -> tuple[str, list[str]]:
        """The name of the error rate, and the summary's last lines."""
        raise NotImplementedError


def _name_of(null: Any) -> str:
    return str(getattr(getattr(null, "dist", None), "name", ""))


def _sidak_size(alpha: float, cutoff: float) -> float:
    """The number of independent tests at which Šidák's rule has this cut-off."""
    return float(np.log1p(-alpha) / np.log1p(-cutoff))
