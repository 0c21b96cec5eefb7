"""The law of cluster size from a data matrix or a reference panel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core.layout import group_starts
from skmtest._core.matrix import groups_of, holds_calls, read_matrix
from skmtest._core.names import check_sample_order, row_names
from skmtest._core.options import (
    ALTERNATIVES,
    generator,
    validate_choice,
    validate_count,
    validate_probability,
)
from skmtest._core.runtime import warn
from skmtest._core.screening import looks_truncated, truncation_caution
from skmtest._core.values import read_vector
from skmtest._dependence.correlation.columns import Columns, UnitColumns
from skmtest._dependence.correlation.given import (
    GivenColumns,
    GivenSampler,
    looks_like_correlations,
)
from skmtest._dependence.correlation.laws import MatrixLaws, fit_laws, pays_to_cross
from skmtest._dependence.correlation.links import agreement_with_links, find_links, links_among
from skmtest._dependence.correlation.plan import read_window
from skmtest._dependence.correlation.sampler import ColumnTest, Sampler
from skmtest._dependence.model import Agreement, refuse_other_side
from skmtest._design.adjustment import fit_adjustment
from skmtest._design.least_squares import adjusted_moments
from skmtest._design.traits import Trait
from skmtest._laws.table import ClusterSizeLaw, Law
from skmtest._procedures.familywise import FamilywiseRule, effective_n_tests
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import FewTestsWarning

# In a smaller panel of genotypes, many unrelated markers are identical by chance.
_LEAST_SAMPLES = 15
# With this many samples the test statistics are normal for every purpose.
_MANY_SAMPLES = 1_000_000


class LocalCorrelationModel(BaseEstimator):
    """Cluster sizes of association tests, from the correlation between neighbouring columns.

    The model draws null responses given that a random column exceeds a level, and counts the
    neighbours that exceed with it. It assumes no stationarity. It describes tests of each column
    against one response with one degree of freedom: correlation, regression or two groups.

    To correct p-values with it, fit it on the matrix and pass ``FrozenEstimator(model)`` as
    `model` to `ClusterAwareFWER` or `ClusterAwareBH`.

    Parameters
    ----------
    window : int, "auto" or "all", default="auto"
        How many columns to each side count as neighbours; also the largest gap within a cluster
        of rejections. "auto" widens it while that gains, up to 2,048. A short window is safe.
        "all" takes every column of a group, for columns in any layout; clusters of rejections
        then end where "auto" would end them.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sides of the tests. "two-sided" is not safe for one-sided p-values.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
        Genotypes from `skmtest.io.read_genotypes` bring their chromosomes.
    kinship : "whole" or array-like of shape (n_samples, n_samples), default=None
        For p-values from a mixed model: the kinship that it used, or "whole" to compute it
        from `X`. Such tests are less alike than the raw columns are, so leaving it out is unsafe.
    heritability : float, default=None
        The share of the trait's variance that the mixed model gave to `kinship`. None estimates
        it from the `y` given to `fit`.
    random_state : int, Generator or None, default=0
        Seeds the draws.
    n_jobs : int, default=None
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    window_ : int
        The window in use.
    n_tests_ : int
        The number of columns that vary.
    groups_ : array-like or None
        The groups in use.
    heritability_ : float or None
        The heritability in use.
    n_features_in_ : int
        The number of columns, which must equal the number of tests.
    feature_names_in_ : ndarray of str
        The column names, where `X` had them.

    See Also
    --------
    SelectClusterFwe : Scores the columns and corrects in one step.
    MATailModel : Needs only the p-values.

    References
    ----------
    .. [1] Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
       dependence. Annals of Statistics 37, 332-358.

    Examples
    --------
    Each of 100 independent columns appears five times:

    >>> import numpy as np
    >>> from sklearn.frozen import FrozenEstimator
    >>> from skmtest import ClusterAwareFWER, LocalCorrelationModel
    >>> rng = np.random.default_rng(0)
    >>> panel = rng.normal(size=(200, 100)).repeat(5, axis=1)
    >>> model = LocalCorrelationModel().fit(panel)
    >>> round(model.cluster_law(1e-6).mean(), 1)
    5.0
    >>> pvalues = rng.uniform(size=100).repeat(5)
    >>> round(ClusterAwareFWER(model=FrozenEstimator(model)).fit(pvalues).effective_n_tests_)
    100
    """

    # Covariates belong to samples, so they are routed and sliced without being asked for.
    __metadata_request__fit: ClassVar = {"covariates": True}

    _fits_tests: ClassVar = False

    # Where a file's chromosomes are alike, the law for the study's own threshold.
    _across_groups: Law | None = None

    def __init__(
        self,
        window: int | str = "auto",
        *,
        alternative: str = "two-sided",
        groups: Any = None,
        kinship: Any = None,
        heritability: float | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.window = window
        self.alternative = alternative
        self.groups = groups
        self.kinship = kinship
        self.heritability = heritability
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, covariates: Any = None) -> Self:
        """Learn from the columns of `X` how tests cluster.

        Parameters
        ----------
        X : {array-like, sparse matrix, Genotypes} of shape (n_samples, n_features)
            The study's data, or a panel from the same population, with a column for each test in
            the order of the tests. NaN is a missing value.
        y : array-like of shape (n_samples,), default=None
            The trait. It is used only to estimate the heritability or, for two classes with
            `covariates`, each sample's risk.
        covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
            What the tests adjusted for. Text and categorical columns are categories.

        Returns
        -------
        self
            The fitted model, which keeps no copy of `X`.
        """
        self._check_options()
        matrix = read_matrix(X, self)
        if looks_like_correlations(matrix):
            raise ValueError(
                "X is square and symmetric or triangular, so it is a correlation (LD) or "
                "covariance matrix, where samples in rows are needed. Use "
                "LocalCorrelationModel.from_correlation(X)."
            )
        is_used = y is not None and (covariates is not None or self.kinship is not None)
        check_sample_order(X, y if is_used else None, covariates)
        adjustment = fit_adjustment(
            matrix,
            _trait_values(y, matrix.shape[0]) if is_used else None,
            covariates=covariates,
            kinship=self.kinship,
            heritability=self.heritability,
            logistic=self.kinship is None,
            names=row_names(X),
        )
        self.heritability_, self._notes = adjustment.heritability, adjustment.notes
        self.groups_ = groups_of(self.groups, X)
        moments = adjusted_moments(matrix, adjustment)
        columns = UnitColumns(matrix, moments, adjustment, as_panel=True)
        starts = group_starts(self.groups_, matrix.shape[1])
        return self._draw(
            Sampler, columns, moments.varies, starts, columns.n_samples, holds_calls(matrix)
        )

    @classmethod
    def from_correlation(
        cls,
        R: Any,
        *,
        n_samples: int | None = None,
        window: int | str = "auto",
        alternative: str = "two-sided",
        groups: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> Self:
        """Build a fitted model from the correlations between the tests, such as an LD matrix.

        Parameters
        ----------
        R : {array-like, sparse matrix} of shape (n_tests, n_tests)
            Signed correlations or covariances, in the order of the tests. It may be rounded, hold
            one triangle or a band, and need not be positive definite. NaN counts as 0, and a test
            without a variance counts in full. Squared correlations are safe, but gain less.
        n_samples : int, default=None
            The number of samples behind `R`, or in the study if that is smaller. None is very many.
        window, alternative, groups, random_state, n_jobs
            As in `LocalCorrelationModel`.

        Returns
        -------
        LocalCorrelationModel
            The fitted model. Wrap it in ``FrozenEstimator`` to correct p-values with it.

        Examples
        --------
        >>> import numpy as np
        >>> from skmtest import LocalCorrelationModel
        >>> R = np.kron(np.eye(50), np.ones((4, 4)))
        >>> round(LocalCorrelationModel.from_correlation(R).effective_n_tests())
        50
        """
        model = cls(
            window, alternative=alternative, groups=groups, random_state=random_state, n_jobs=n_jobs
        )
        model._check_options()
        if n_samples is not None:
            validate_count("n_samples", n_samples, 1)
        columns = GivenColumns(R, n_samples or _MANY_SAMPLES)
        model.n_features_in_, model.groups_ = columns.n_features, groups_of(groups, R)
        model.heritability_, model._notes = None, ()
        starts = np.union1d(group_starts(model.groups_, columns.n_features), columns.block_starts)
        return model._draw(GivenSampler, columns, columns.usable, starts, n_samples)

    def threshold(self, alpha: float = 0.05) -> float:
        """Return the p-value at or below which a test is significant, if all columns are tested.

        Parameters
        ----------
        alpha : float, default=0.05
            The chance of any false rejection.

        Returns
        -------
        float
            The study's significance threshold, for valid p-values.
        """
        check_is_fitted(self, "window_")
        validate_probability("alpha", alpha, 0.05)
        law = self._across_groups or self._whole
        return FamilywiseRule.build(self.n_tests_, 1, law).threshold(alpha)

    def effective_n_tests(self, alpha: float = 0.05) -> float:
        """Return the number of independent tests that have the same `threshold` at `alpha`."""
        return effective_n_tests(self.threshold(alpha), alpha, max(self.n_tests_, 1))

    def cluster_law(self, level: float) -> ClusterSizeLaw:
        """Return the law of the number of tests in a cluster of null exceedances.

        Parameters
        ----------
        level : float
            The p-value at or below which a test exceeds.

        Returns
        -------
        ClusterSizeLaw
            The law over the columns that vary.
        """
        check_is_fitted(self, "window_")
        validate_probability("level", level, 0.01)
        return self._whole.table.law(level)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags

    def _check_options(self) -> None:
        read_window(self.window)
        validate_choice("alternative", self.alternative, ALTERNATIVES)

    def _draw(
        self,
        kind: type[Sampler],
        columns: Columns,
        varies: Flags,
        starts: Places,
        panel_size: int | None,
        may_cross: bool = False,
    ) -> Self:
        window, test = read_window(self.window), ColumnTest(1, self.alternative == "two-sided")
        sampler = kind(columns, test, generator(self.random_state), self.n_jobs)
        if columns.n_samples >= _LEAST_SAMPLES and sampler.can_draw:
            laws = fit_laws(
                sampler, starts, window, counts_clusters=True, counts_errors=True, fitted_once=True
            )
        else:
            gap = 0 if isinstance(window, str) else window
            laws = MatrixLaws(columns.n_samples, test.two_sided, columns.usable, starts, gap, gap)
            warn(
                f"X has {columns.n_samples} sample(s) and {columns.usable.sum()} column(s) that "
                "vary and are nearly complete, so no gain is taken. Pass a matrix with at least "
                f"{_LEAST_SAMPLES} samples in its rows, and fill missing values.",
                FewTestsWarning,
            )
        self._laws, self._varies = laws, varies
        self._links = find_links(columns, starts, panel_size)
        self._whole, self._across_groups = laws.law(varies, starts), None
        if may_cross and window == "auto" and laws.sample and pays_to_cross(sampler, starts):
            how = {"counts_clusters": False, "counts_errors": False, "fitted_once": True}
            self._across_groups = fit_laws(sampler, starts[:1], "all", **how).law(
                varies, starts[:1]
            )
        self.window_, self.n_tests_ = laws.window, int(np.count_nonzero(varies))
        return self

    def _law(self, present: Flags, starts: Places) -> Law:
        self._check_size(present.size)
        law = self._whole
        if not (np.array_equal(present, self._varies) and np.isin(starts, self._laws.starts).all()):
            law = self._laws.law(present, starts)
        return replace(law, details=(*law.details, *self._notes))

    def _agreement(self, pvalues: Floats, starts: Places, is_given: bool) -> Agreement:
        self._check_size(pvalues.size)
        if not is_given and looks_truncated(pvalues):
            caution = truncation_caution(pvalues)
            warn(caution.text, caution.category)
            return Agreement(support=0)
        links = links_among(self._links, ~np.isnan(pvalues))
        return agreement_with_links(pvalues, links, self.alternative == "two-sided")

    def _remedy(self, is_given: bool) -> str:
        return "Check that the panel is from the study's population, and matches test by test."

    def _for_side(self, alternative: str, has_sides: bool) -> Self:
        # A matrix has one law for either side, and two-sided tests cluster at least as much.
        if has_sides or self.alternative == "two-sided":
            refuse_other_side(self.alternative, alternative)
        return self

    def _check_size(self, n_tests: int) -> None:
        check_is_fitted(self, "window_")
        if n_tests != self._varies.size:
            raise ValueError(
                f"The LocalCorrelationModel was fitted on {self._varies.size} columns, but there "
                f"are {n_tests} tests. Fit it on one column for each test, in the same order; "
                "mark a column without a test by a NaN p-value."
            )


def _trait_values(y: Any, n_samples: int) -> Floats:
    """A measurement as it is, or two classes with any labels as 0 and 1."""
    is_two_classes = pd.unique(read_vector(y, "y", n_samples)).size == 2
    return Trait.read(y, n_samples, "auto" if is_two_classes else "measurement").values
