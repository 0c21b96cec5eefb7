"""Feature selectors that correct for correlated neighbouring columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin, chi2, f_classif, f_regression
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core.features import Features
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import read_matrix
from skmtest._core.names import check_sample_order, row_names
from skmtest._core.options import validate_probability
from skmtest._core.pvalues import unpack_pvalues
from skmtest._correct import Sampling, as_family, correct_family, laws_of_columns, read_procedure
from skmtest._dependence.correlation.plan import read_window
from skmtest._design.analysis import Analysis
from skmtest._estimators.corrections import read_familywise
from skmtest._estimators.scoring import score_columns
from skmtest._procedures.procedure import Procedure
from skmtest._regions import find_regions, read_pool
from skmtest._result import Result
from skmtest._types import Flags


class ClusterSelector(SelectorMixin, BaseEstimator):
    """`skmtest.scan` as a step of a pipeline, with a score function in the place of a design."""

    score_func: Callable[..., Any]
    alpha: float
    null: str
    alternative: str
    moderate: bool
    counts: bool
    kinship: Any
    window: int | str
    groups: Any
    positions: Any
    max_gap: float | str
    random_state: Any
    n_jobs: int | None

    # These belong to samples, so they are routed and sliced without being asked for.
    __metadata_request__fit: ClassVar = {"covariates": True, "subjects": True}

    def fit(self, X: Any, y: Any = None, covariates: Any = None, subjects: Any = None) -> Self:
        """Test each column against `y`, and correct for the number of distinct tests.

        Parameters
        ----------
        X : {array-like, sparse matrix, Genotypes} of shape (n_samples, n_features)
            Features in their natural order, such as by position or wavelength. With
            ``f_classif`` and ``f_regression``, NaN leaves that sample out of that column's test;
            with `kinship` it stands at the column's mean.
        y : array-like of shape (n_samples,)
            The classes or the response.
        covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
            What to adjust for, such as age, batch or principal components. Text and categorical
            columns are categories. The model is linear, but logistic for two classes on
            genotypes. Covariates that repeat others are dropped, which `summary` notes.
        subjects : array-like of shape (n_samples,), default=None
            Whose each sample is, as in `skmtest.scan`. Under cross-validation, the splitter must
            keep a subject's samples together, as ``GroupKFold`` does.

        Returns
        -------
        self
            The fitted selector.
        """
        self._check_options(y)
        analysis = Analysis.read(
            self.null, self.alpha, self.alternative, self.moderate, self.counts
        )
        procedure = self._procedure()
        widest = read_pool(getattr(self, "pool", False), procedure)
        sampling = Sampling(read_window(self.window), self.random_state, self.n_jobs)
        matrix = read_matrix(X, self)
        check_sample_order(X, y, covariates, subjects)
        known = {"counts_clusters": procedure.counts_clusters, "has_window": self.window != "auto"}
        features = Features.read(X, matrix, self.groups, self.positions, self.max_gap, **known)
        if isinstance(X, LazyMatrix):
            self.feature_names_in_ = features.labels.index.to_numpy(dtype=object)
        tests, safeguards = score_columns(
            self.score_func,
            matrix,
            y,
            analysis,
            self.n_jobs,
            covariates=covariates,
            subjects=subjects,
            kinship=self.kinship,
            names=row_names(X),
            starts=features.layout.starts,
        )
        if not widest:
            laws = laws_of_columns(tests, features, procedure, sampling)
            found = correct_family(as_family(tests, features), procedure, laws)
        elif safeguards is None:
            raise ValueError(
                "pool needs f_classif or f_regression as score_func: other tests need not hold for "
                "sums of standardized columns."
            )
        else:
            found = find_regions(matrix, tests, safeguards, features, procedure, sampling, widest)
        self.result_ = result = Result(found)
        self.scores_ = tests.scores.astype(float, copy=False)
        self.pvalues_ = unpack_pvalues(tests.packed).copy()
        self.pvalues_adjusted_ = unpack_pvalues(found.packed_adjusted).copy()
        self.effective_n_tests_ = result.effective_n_tests
        self.inflation_ = found.tests.inflation
        self.heritability_ = tests.adjustment and tests.adjustment.heritability
        self.threshold_ = result.threshold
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
        return self.result_.summary(verbose)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self, "threshold_")
        support = self.pvalues_adjusted_ <= self.alpha
        if (regions := self.result_._found.regions) is not None:
            kept = regions[regions["pvalue_adjusted"] <= self.alpha]
            for start, stop in zip(kept["start"], kept["stop"], strict=True):
                support[start:stop] = True
        return support

    def _check_options(self, y: Any) -> None:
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

    def _procedure(self) -> Procedure:
        """Check the options of the procedure, and make it."""
        raise NotImplementedError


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
    step_down : bool, default=False
        As in `ClusterAwareFWER`.
    pool : bool or int, default=False
        As in `skmtest.scan`. Every column of a region is selected. The error rate is then that of
        selecting a region in which no column is related to `y`.
    null : {"auto", "normal", "permutation"}, default="auto"
        "normal" takes the F test's p-values. "permutation" replaces the small ones, up to 0.05,
        by those of a permutation test, computed by a saddlepoint method. "auto" does that
        where the F test's would be too small, and `summary` then says so. Both first even out a
        trait whose spread follows the covariates or the relatives. "auto" also allows for classes
        with unequal spreads.
    alternative, moderate, counts
        As in `skmtest.scan`. The prior and the depths come from the samples of the fit alone, and
        `transform` returns the selected columns as they were given.
    kinship : "loco", "whole" or array-like of shape (n_samples, n_samples), default=None
        Allows for related samples by a mixed model. "whole" computes the kinship from
        `X`, and so works under cross-validation. So does "loco", which is as in `skmtest.scan`.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
        A Series is matched to the columns by name. Genotypes bring their chromosomes.
    positions, max_gap
        As in `skmtest.scan`. They say which selected features form one cluster.
    window : int, "auto" or "all", default="auto"
        How many columns to each side count as neighbours. "all" takes every column of a group,
        which gives the exact rate for images or genes in no order. "auto" does that for ``k=1``
        where it is cheap, and else widens the window while that gains. A short window is safe.
    random_state : int, Generator or None, default=0
        Seeds the simulation, which sets the threshold to within about 2%, or 5% on smooth curves.
    n_jobs : int, default=None
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    result_ : Result
        The tables of tests and of clusters, with effects, as `skmtest.scan` returns them.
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
        step_down: bool = False,
        pool: bool | int = False,
        null: str = "auto",
        alternative: str = "two-sided",
        moderate: bool = False,
        counts: bool = False,
        kinship: Any = None,
        groups: Any = None,
        positions: Any = None,
        max_gap: float | str = "auto",
        window: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.k = k
        self.step_down = step_down
        self.pool = pool
        self.null = null
        self.alternative = alternative
        self.moderate = moderate
        self.counts = counts
        self.kinship = kinship
        self.groups = groups
        self.positions = positions
        self.max_gap = max_gap
        self.window = window
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _procedure(self) -> Procedure:
        return read_familywise(self.alpha, self.k, self.step_down)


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
    null, alternative, moderate, counts, kinship, groups, positions, max_gap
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
    result_, n_features_in_, feature_names_in_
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
        alternative: str = "two-sided",
        moderate: bool = False,
        counts: bool = False,
        kinship: Any = None,
        groups: Any = None,
        positions: Any = None,
        max_gap: float | str = "auto",
        window: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.unit = unit
        self.fdp = fdp
        self.null = null
        self.alternative = alternative
        self.moderate = moderate
        self.counts = counts
        self.kinship = kinship
        self.groups = groups
        self.positions = positions
        self.max_gap = max_gap
        self.window = window
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _procedure(self) -> Procedure:
        return read_procedure("cluster_bh", self.alpha, unit=self.unit, fdp=self.fdp)
