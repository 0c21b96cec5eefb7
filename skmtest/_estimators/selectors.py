"""Feature selectors that correct for correlated neighbouring columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sklearn.feature_selection import f_classif

from skmtest._estimators.discovery import ClusterAwareBH
from skmtest._estimators.familywise import ClusterAwareFWER
from skmtest._estimators.selection import ClusterSelector


class SelectClusterFwe(ClusterSelector):
    """Select features with the family-wise error rate of a permutation test, without permuting.

    A replacement for scikit-learn's ``SelectFwe`` where neighbouring columns are correlated, as
    markers along a genome or channels of a spectrum are. It also corrects the F test where a skewed
    trait or unbalanced classes meet rare alleles or outliers, and adjusts for covariates and
    relatives. Where the F test is right, it selects all that ``SelectFwe`` does.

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
    null : {"auto", "normal", "permutation"}, default="auto"
        "normal" takes the F test's p-values. "permutation" replaces the small ones, up to 0.05,
        by those of a permutation test, computed by a saddlepoint method. "auto" does that
        where the F test's would be too small, and `summary` then says so. Both first even out a
        trait whose spread follows the covariates or the relatives.
    kinship : "markers" or array-like of shape (n_samples, n_samples), default=None
        Allows for related samples by a linear mixed model. "markers" computes the kinship from
        `X`, and so works under cross-validation.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
        A Series is matched to the columns by name. Genotypes bring their chromosomes.
    window : int, "auto" or "all", default="auto"
        How many columns to each side count as neighbours. "all" takes every column of a group,
        which gives the exact rate for images or genes in no order. "auto" does that for ``k=1``
        where it is cheap, and else widens the window while that gains. A short window is safe.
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
    inflation_ : float
        Genomic control's lambda. It is about 1 unless structure or true effects are widespread.
    heritability_ : float or None
        The share of the trait's variance that `kinship` explains, by REML.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column names, where `X` had them.

    See Also
    --------
    SelectClusterFdr : Controls the share of false selections instead.
    LocalCorrelationModel : The same correction for p-values computed elsewhere.

    References
    ----------
    .. [1] Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
       dependence. Annals of Statistics 37, 332-358.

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
        null: str = "auto",
        kinship: Any = None,
        groups: Any = None,
        window: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.k = k
        self.null = null
        self.kinship = kinship
        self.groups = groups
        self.window = window
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _make_correction(self) -> ClusterAwareFWER:
        return ClusterAwareFWER(self.alpha, k=self.k)

    def _threshold(self, correction: ClusterAwareFWER) -> float:
        return correction.threshold_

    def _counts_clusters(self) -> bool:
        return False

    def _counts_errors(self) -> bool:
        return self.k > 1


class SelectClusterFdr(ClusterSelector):
    """Select features so that few of them, and few of the regions that they form, are false.

    A replacement for scikit-learn's ``SelectFdr`` where neighbouring columns are correlated.
    ``SelectFdr`` holds the false share of features, while many of the regions that it reports can
    be false. By default this selector holds both shares, so from the same p-values it selects no
    more than ``SelectFdr`` does among the columns that vary.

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
    null, kinship, groups
        As in `SelectClusterFwe`.
    window : int, "auto" or "all", default="auto"
        Selected features at most this many columns apart form one cluster. "auto" takes the reach
        of the strong correlation or, for Genotypes, a distance; `summary` states it. "all" forms
        the same clusters, and allows for false ones that distant columns make together.
    random_state, n_jobs
        As in `SelectClusterFwe`.

    Attributes
    ----------
    threshold_ : float
        The largest p-value selected at the `alpha` of the fit, or 0 if there is none.
    scores_, pvalues_, pvalues_adjusted_, effective_n_tests_, inflation_, heritability_
        As in `SelectClusterFwe`.
    n_features_in_, feature_names_in_
        As in `SelectClusterFwe`.

    See Also
    --------
    SelectClusterFwe : Controls the chance of any false selection instead.

    References
    ----------
    .. [1] Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
       dependence. Annals of Statistics 37, 332-358.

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
        null: str = "auto",
        kinship: Any = None,
        groups: Any = None,
        window: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.unit = unit
        self.fdp = fdp
        self.null = null
        self.kinship = kinship
        self.groups = groups
        self.window = window
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _make_correction(self) -> ClusterAwareBH:
        return ClusterAwareBH(self.alpha, unit=self.unit, fdp=self.fdp)

    def _threshold(self, correction: ClusterAwareBH) -> float:
        return float(self.pvalues_[self.pvalues_adjusted_ <= self.alpha].max(initial=0))

    def _counts_clusters(self) -> bool:
        return True

    def _counts_errors(self) -> bool:
        return self.fdp is not None
