"""The law of cluster size from a data matrix or a reference panel."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._input.cautions import warn
from skmtest._input.groups import group_starts
from skmtest._input.matrix import column_moments, read_matrix
from skmtest._input.options import ALTERNATIVES, check_choice, check_share, generator
from skmtest._laws.cluster_size import ClusterSizeLaw
from skmtest._laws.table import Dependence
from skmtest._models.correlation.columns import UnitColumns
from skmtest._models.correlation.draws import ColumnTest
from skmtest._models.correlation.laws import PRICE, MatrixLaws, fit_laws
from skmtest._models.correlation.plan import read_window
from skmtest.exceptions import FewTestsWarning

# In a smaller panel of genotypes, many unrelated markers are identical by chance.
_LEAST_SAMPLES = 15


class LocalCorrelationModel(BaseEstimator):
    """Cluster sizes of association tests, from the correlation between neighbouring columns.

    The model draws null responses given that a random column exceeds a level, and counts the
    neighbours that exceed with it. It assumes no stationarity. It describes tests of each column
    against one response with one degree of freedom: correlation, regression or two groups.

    To correct p-values with it, fit it on the matrix and pass ``FrozenEstimator(model)`` as
    `model` to `ClusterAwareFWER` or `ClusterAwareBH`.

    Parameters
    ----------
    window : int or "auto", default="auto"
        How many columns to each side count as neighbours; also the largest gap within a cluster
        of rejections. "auto" widens it while that gains, up to 2,048. A short window is safe.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sides of the tests. "two-sided" is not safe for one-sided p-values.
    groups : array-like of shape (n_features,), default=None
        A label for each column, such as its chromosome. Clusters end where the label changes.
    random_state : int, Generator or None, default=0
        Seeds the draws.
    n_jobs : int, default=None
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    window_ : int
        The window in use.
    n_features_in_ : int
        The number of columns, which must equal the number of tests.
    feature_names_in_ : ndarray of str
        The column names, where `X` had them.

    See Also
    --------
    SelectClusterFwe : Scores the columns and corrects in one step.
    MATailModel : Needs only the p-values.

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

    def __init__(
        self,
        window: int | str = "auto",
        *,
        alternative: str = "two-sided",
        groups: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.window = window
        self.alternative = alternative
        self.groups = groups
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the cluster laws from the columns of `X`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The study's data, or a panel from the same population, with a column for each test in
            the order of the tests. NaN is a missing value.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model, which keeps no copy of `X`.
        """
        window = read_window(self.window)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        matrix = read_matrix(self, X)
        starts = group_starts(self.groups, matrix.shape[1])
        moments = column_moments(matrix)
        columns = UnitColumns(matrix, moments, as_panel=True)
        test = ColumnTest(1, self.alternative == "two-sided")
        laws = MatrixLaws(columns.n_samples, test.two_sided, columns.usable, starts, window or 0)
        if columns.n_samples >= _LEAST_SAMPLES:
            rng = generator(self.random_state)
            laws = fit_laws(
                columns,
                test,
                starts,
                rng,
                window=window,
                price=PRICE,
                for_counts=True,
                n_jobs=self.n_jobs,
            )
        if laws.draws is None:
            warn(
                f"X has {columns.n_samples} sample(s) and {columns.usable.sum()} column(s) that "
                "vary and are nearly complete, so no gain is taken. Pass a matrix with at least "
                f"{_LEAST_SAMPLES} samples in its rows, and fill missing values.",
                FewTestsWarning,
            )
        self._laws, self._varies = laws, moments.varies
        self._whole = laws.dependence(moments.varies, starts)
        self.window_ = laws.window
        return self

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
        check_share("level", level, 0.01)
        return self._whole.table.law(level)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags

    def _dependence(self, present: NDArray[np.bool_], starts: NDArray[np.intp]) -> Dependence:
        check_is_fitted(self, "window_")
        laws = self._laws
        if present.size != laws.usable.size:
            raise ValueError(
                f"The LocalCorrelationModel was fitted on {laws.usable.size} columns, but there "
                f"are {present.size} tests. Fit it on one column for each test, in the same order; "
                "mark a column without a test by a NaN p-value."
            )
        if np.array_equal(present, self._varies) and np.isin(starts, laws.starts).all():
            return self._whole
        return laws.dependence(present, starts)

    def _explain(self) -> str:
        return "The gain comes from the correlation between the columns of the matrix."

    def _describe(self) -> list[str]:
        return self._laws.describe()
