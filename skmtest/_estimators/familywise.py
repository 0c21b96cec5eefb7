"""Control of the family-wise error rate under dependence."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._core import summary
from skmtest._core.options import validate_count
from skmtest._estimators.base import Correction
from skmtest._estimators.vector_output import VectorOutput
from skmtest._laws.table import Dependence
from skmtest._procedures.familywise import FamilywiseRule
from skmtest._types import Floats

# Far above any use of the k-FWER: whoever tolerates more errors wants a false discovery rate.
MAX_K = 100_000


class ClusterAwareFWER(VectorOutput, Correction):
    """Reject tests so that the chance of `k` or more false rejections is about `alpha`.

    False rejections come in clusters where neighbouring tests are dependent. This estimator fits
    the law of cluster size at the level in use, and sets the threshold from it. With ``k=1`` it
    rejects all that Bonferroni does. It needs valid p-values in their natural order.

    Parameters
    ----------
    alpha : float, default=0.05
        The error rate to hold.
    k : int, default=1
        The number of false rejections that counts as an error, at most 100,000.
    model : estimator or "independent", default=None
        The model of the dependence; None is ``MATailModel()``. It is cloned and fitted, unless
        it comes from `MATailModel.from_params` or is wrapped in ``FrozenEstimator``.
        "independent" takes no gain, for tests that have no meaningful order.
    null : {"auto", "pvalue", "neglog10", "fitted"} or frozen distribution, default="auto"
        What the input is under the null hypothesis. "fitted" estimates the law of statistics
        from their bulk. "auto" reads values within [0, 1] as p-values and others as "fitted".
    alternative : {"auto", "two-sided", "greater", "less"}, default="auto"
        Which statistics count as extreme. "auto" is the side of a given model, and otherwise
        "two-sided". P-values need not say.
    groups : array-like of shape (n_tests,), default=None
        A label for each test, such as its chromosome. Dependence stops where the label changes.
        Each group must be one unbroken run.
    positions : array-like of shape (n_tests,), default=None
        Each test's position, in order within its group. NaN marks an unplaced test, which counts
        in full and may stand anywhere, whatever its group.
    max_gap : float or "auto", default="auto"
        A cluster of rejections, or locus, ends at a gap of more than this between positions.
        "auto" is 25 median steps of the map, and for base pairs from 500 kb to 10 Mb. Without
        `positions` the gap is counted in tests, and "auto" is the reach of the dependence.
    panel : {array-like, Genotypes} of shape (n_samples, n_tests), default=None
        The study's data, or a reference panel from the same population, with a column for each
        test. The dependence then comes from its columns, which show far more than p-values do.
    random_state : int, Generator or None, default=0
        Seeds the simulations of the default model.

    Attributes
    ----------
    threshold_ : float
        The largest p-value that is rejected.
    effective_n_tests_ : float
        The number of independent tests with the same threshold for ``k=1``.
    n_tests_ : int
        The number of tests, without NaN.
    inflation_ : float
        Genomic control's lambda: the median chi-squared statistic over its null value.
    max_gap_ : float
        The gap in use.
    model_ : estimator
        The fitted model.
    null_ : str or distribution
        How the input is read.
    alternative_ : str
        The side on which statistics are tested.

    See Also
    --------
    ClusterAwareBH : Controls the share of false discoveries instead.

    References
    ----------
    Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
    dependence. *Annals of Statistics* 37. Equation (3.10) gives the
    compound Poisson limit of the number of false rejections, which is used here at the level of
    the threshold.

    Examples
    --------
    >>> from scipy import stats
    >>> from skmtest import ClusterAwareFWER
    >>> from skmtest.datasets import make_moving_average
    >>> scan = make_moving_average(10_000, [1] * 10, stats.t(3), random_state=0)
    >>> fwer = ClusterAwareFWER().fit(scan.pvalues)
    >>> fwer.threshold_ > 4 * 0.05 / 10_000
    True
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        k: int = 1,
        model: Any = None,
        null: Any = "auto",
        alternative: str = "auto",
        groups: Any = None,
        positions: Any = None,
        max_gap: float | str = "auto",
        panel: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.k = k
        self.model = model
        self.null = null
        self.alternative = alternative
        self.groups = groups
        self.positions = positions
        self.max_gap = max_gap
        self.panel = panel
        self.random_state = random_state

    def _check_options(self) -> None:
        validate_count("k", self.k, 1, MAX_K)

    def _counts_errors(self) -> bool:
        return self.k > 1

    def _finish_fit(self) -> None:
        rule = FamilywiseRule.build(self.n_tests_, self.k, self._fitted_dependence)
        self.threshold_ = rule.threshold(self.alpha)

    def _adjust(self, pvalues: Floats, dependence: Dependence) -> Floats:
        n_tests = int(np.count_nonzero(~np.isnan(pvalues)))
        return FamilywiseRule.build(n_tests, self.k, dependence).adjust(pvalues)

    def _name_rate(self) -> str:
        return summary.familywise_rate(self.k)
