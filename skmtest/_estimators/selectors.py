"""Feature selectors that correct for correlated neighbouring columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin, chi2, f_classif, f_regression
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._estimators.discovery import ClusterAwareBH
from skmtest._estimators.familywise import ClusterAwareFWER
from skmtest._estimators.scoring import Scores, score_columns
from skmtest._input.groups import group_starts
from skmtest._input.matrix import read_matrix
from skmtest._input.options import check_share, generator
from skmtest._laws.table import Dependence
from skmtest._models.correlation.columns import UnitColumns
from skmtest._models.correlation.copies import copies_dependence
from skmtest._models.correlation.draws import ColumnTest, Places
from skmtest._models.correlation.laws import FAMILYWISE_PRICE, PRICE, fit_laws
from skmtest._models.correlation.plan import read_window

# Each contrast costs a product with the matrix, while the gain shrinks as they grow in number.
_MOST_CONTRASTS = 31


@dataclass(frozen=True)
class _Found:
    """A model that holds the laws of the selector's one family."""

    dependence_: Dependence
    lines: list[str]

    def _dependence(self, present: NDArray[np.bool_], starts: Places) -> Dependence:
        return self.dependence_

    def _explain(self) -> str:
        return "The gain comes from the correlation between the columns of the matrix."

    def _describe(self) -> list[str]:
        return self.lines


class _ClusterSelector(SelectorMixin, BaseEstimator):
    """Scores the columns, finds their cluster laws, and leaves the rest to a correction."""

    score_func: Callable[..., Any]
    alpha: float
    window: int | str
    groups: Any
    random_state: Any
    n_jobs: int | None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Test each column against `y`, and correct for the number of distinct tests.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Features in their natural order, such as by position or wavelength. With
            ``f_classif`` and ``f_regression``, NaN leaves that sample out of that column's test.
        y : array-like of shape (n_samples,)
            The classes or the response.

        Returns
        -------
        self
            The fitted selector.
        """
        if not callable(self.score_func):
            raise ValueError(
                f"score_func must be a function such as f_classif; got {self.score_func!r}."
            )
        if y is None and self.score_func in (f_classif, f_regression, chi2):
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        check_share("alpha", self.alpha, 0.05)
        window = read_window(self.window)
        correction = self._make_correction()
        correction._check_options()
        matrix = read_matrix(self, X)
        starts = group_starts(self.groups, matrix.shape[1])

        scored = score_columns(self.score_func, matrix, y)
        model = self._find_laws(matrix, scored, starts, window)
        correction.set_params(model=model, null="pvalue", groups=self.groups).fit(scored.pvalues)
        self.scores_, self.pvalues_ = scored.scores, scored.pvalues
        self.pvalues_adjusted_ = correction.adjust(scored.pvalues)
        self.effective_n_tests_ = correction.effective_n_tests_
        self.threshold_ = self._threshold(correction)
        self._correction = correction
        return self

    def summary(self) -> str:
        """Describe the dependence found, any fallback, and the threshold beside Bonferroni's."""
        check_is_fitted(self, "threshold_")
        return self._correction.summary()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self, "threshold_")
        return self.pvalues_adjusted_ <= self.alpha

    def _find_laws(self, matrix: Any, scored: Scores, starts: Places, window: int | None) -> _Found:
        if scored.n_contrasts is None or scored.n_contrasts > _MOST_CONTRASTS:
            line = (
                f"Model: only adjacent copies of a column count as one test, as the scores are no "
                f"F test on up to {_MOST_CONTRASTS + 1} classes"
            )
            return _Found(copies_dependence(matrix, scored.pvalues, starts, window or 1), [line])
        laws = fit_laws(
            UnitColumns(matrix, scored.moments),
            ColumnTest(scored.n_contrasts),
            starts,
            generator(self.random_state),
            window=window,
            price=self._window_price(),
            for_counts=self._counts_errors(),
            n_jobs=self.n_jobs,
        )
        return _Found(laws.dependence(~np.isnan(scored.pvalues), starts), laws.describe())

    def _make_correction(self) -> Any:
        raise NotImplementedError

    def _threshold(self, correction: Any) -> float:
        raise NotImplementedError

    def _window_price(self) -> float:
        raise NotImplementedError

    def _counts_errors(self) -> bool:
        """Whether the error rate hangs on the whole law of the number of false selections."""
        raise NotImplementedError


class SelectClusterFwe(_ClusterSelector):
    """Select features with the family-wise error rate of a permutation test, without permuting.

    A replacement for scikit-learn's ``SelectFwe`` where neighbouring columns are correlated, as
    markers along a genome or channels of a spectrum are. It selects all that ``SelectFwe`` does.
    The error rate holds where the score function's p-values are valid one by one: rare alleles
    with unbalanced classes, or related samples, break the F test itself.

    Parameters
    ----------
    score_func : callable, default=f_classif
        Takes `X` and `y`, and returns scores and p-values. The full gain is taken for
        ``f_classif``, ``f_regression`` and any function with the same p-values. For others, such
        as ``chi2``, only adjacent copies of a column count as one test.
    alpha : float, default=0.05
        The chance of selecting `k` or more features that are unrelated to `y`.
    k : int, default=1
        The number of false selections that counts as an error.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
    window : int or "auto", default="auto"
        How many columns to each side count as neighbours. "auto" widens it while that gains, up
        to 2,048. A short window is safe.
    random_state : int, Generator or None, default=0
        Seeds the simulation, which sets the threshold to within about 2%.
    n_jobs : int, default=None
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        Each column's score and p-value. A constant or empty column is no test and has NaN.
    pvalues_adjusted_ : ndarray of shape (n_features,)
        The least `alpha` at which each feature is selected.
    threshold_ : float
        The largest p-value that is selected, at the `alpha` of the fit.
    effective_n_tests_ : float
        The number of independent tests with the same threshold for ``k=1``.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column names, where `X` had them.

    See Also
    --------
    SelectClusterFdr : Controls the share of false selections instead.
    LocalCorrelationModel : The same correction for p-values computed elsewhere.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.feature_selection import f_regression
    >>> from skmtest import SelectClusterFwe
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 100)).repeat(3, axis=1)
    >>> y = X[:, 30] + rng.normal(size=200)
    >>> selector = SelectClusterFwe(f_regression).fit(X, y)
    >>> selector.get_support(indices=True).tolist(), round(selector.effective_n_tests_, -1)
    ([30, 31, 32], 100.0)
    """

    def __init__(
        self,
        score_func: Callable[..., Any] = f_classif,
        *,
        alpha: float = 0.05,
        k: int = 1,
        groups: Any = None,
        window: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.k = k
        self.groups = groups
        self.window = window
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _make_correction(self) -> ClusterAwareFWER:
        return ClusterAwareFWER(self.alpha, k=self.k)

    def _threshold(self, correction: ClusterAwareFWER) -> float:
        return correction.threshold_

    def _window_price(self) -> float:
        return FAMILYWISE_PRICE

    def _counts_errors(self) -> bool:
        return self.k > 1


class SelectClusterFdr(_ClusterSelector):
    """Select features so that few of them, and few of the regions that they form, are false.

    A replacement for scikit-learn's ``SelectFdr`` where neighbouring columns are correlated.
    ``SelectFdr`` holds the false share of features, while many of the regions that it reports can
    be false. By default this selector holds both shares, so it selects no more than ``SelectFdr``
    does among the columns that vary.

    Parameters
    ----------
    score_func : callable, default=f_classif
        As in `SelectClusterFwe`.
    alpha : float, default=0.05
        The false discovery rate to hold or, with `fdp`, the chance of exceeding `fdp`.
    unit : {"both", "test", "cluster"}, default="both"
        What is counted. "test" is Benjamini-Hochberg, as in ``SelectFdr``.
    fdp : float, default=None
        Hold P(false share > `fdp`) at `alpha` instead of the mean false share.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
    window : int or "auto", default="auto"
        Selected features at most this many columns apart form one cluster. "auto" takes the reach
        of the strong correlation, which `summary` states.
    random_state, n_jobs
        As in `SelectClusterFwe`.

    Attributes
    ----------
    threshold_ : float
        The largest p-value selected at the `alpha` of the fit, or 0 if there is none.
    scores_, pvalues_, pvalues_adjusted_, effective_n_tests_, n_features_in_, feature_names_in_
        As in `SelectClusterFwe`.

    See Also
    --------
    SelectClusterFwe : Controls the chance of any false selection instead.

    Examples
    --------
    >>> import numpy as np
    >>> from skmtest import SelectClusterFdr
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 100)).repeat(3, axis=1)
    >>> y = X[:, 30] + X[:, 150] > 0
    >>> SelectClusterFdr().fit(X, y).get_support(indices=True).tolist()
    [30, 31, 32, 150, 151, 152]
    """

    def __init__(
        self,
        score_func: Callable[..., Any] = f_classif,
        *,
        alpha: float = 0.05,
        unit: str = "both",
        fdp: float | None = None,
        groups: Any = None,
        window: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.unit = unit
        self.fdp = fdp
        self.groups = groups
        self.window = window
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _make_correction(self) -> ClusterAwareBH:
        return ClusterAwareBH(self.alpha, unit=self.unit, fdp=self.fdp)

    def _threshold(self, correction: ClusterAwareBH) -> float:
        return float(self.pvalues_[self.pvalues_adjusted_ <= self.alpha].max(initial=0))

    def _window_price(self) -> float:
        return PRICE

    def _counts_errors(self) -> bool:
        return self.fdp is not None
