"""The corrections for tests that were computed elsewhere, and the clusters of any rejections."""

from __future__ import annotations

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from skmtest._core.findings import Findings, Report, read_mask
from skmtest._core.layout import Layout
from skmtest._core.names import match_columns
from skmtest._core.options import (
    validate_count,
    validate_flag,
)
from skmtest._core.pvalues import as_families, to_packed
from skmtest._core.tests import Tests
from skmtest._correct import read_procedure
from skmtest._estimators.base import Correction, VectorOutput
from skmtest._procedures.procedure import Procedure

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
    step_down : bool, default=False
        Charge only for the tests that are not yet rejected, as Holm's method does. It rejects all
        that Holm's method and the single step do, and more where many effects are true.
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
    result_ : Result
        After a fit on one family: its tables of tests and of clusters, as from `skmtest.adjust`.
    threshold_ : float
        The largest p-value that is rejected. With `step_down` that depends on the family, and for
        several families this is the single step's.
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
        step_down: bool = False,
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
        self.step_down = step_down
        self.model = model
        self.null = null
        self.alternative = alternative
        self.groups = groups
        self.positions = positions
        self.max_gap = max_gap
        self.panel = panel
        self.random_state = random_state

    def _procedure(self) -> Procedure:
        return read_familywise(self.alpha, self.k, self.step_down)

    def _finish_fit(self, report: Report) -> None:
        self.threshold_ = report.threshold


class ClusterAwareBH(VectorOutput, Correction):
    """Reject tests so that few of the tests, and few of the regions, reported are false.

    Benjamini-Hochberg holds the false share of *tests*. Where true effects span many tests and
    false ones few, half of the *regions* that it reports can still be false. This estimator takes
    the largest cut-off at which the expected null discoveries are at most `alpha` times those
    observed, counted in tests, in clusters, or in both.

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate to hold or, with `fdp`, the chance of exceeding `fdp`.
    unit : {"both", "test", "cluster"}, default="both"
        What is counted. "test" is Benjamini-Hochberg. "cluster" alone does not hold the rate
        over tests.
    fdp : float, default=None
        Hold P(false share > `fdp`) at `alpha` instead of the mean false share, by stepping down
        through compound Poisson critical values.
    model, null, alternative, groups, positions, max_gap, panel, random_state
        As in `ClusterAwareFWER`. The clusters expected by chance and those found are both counted
        by `max_gap`. An unplaced rejection is not counted as a cluster found.

    Attributes
    ----------
    result_, effective_n_tests_, n_tests_, inflation_, max_gap_, model_, null_, alternative_
        As in `ClusterAwareFWER`.

    See Also
    --------
    ClusterAwareFWER : Controls the chance of any false rejection instead.

    References
    ----------
    Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
    dependence. *Annals of Statistics* 37. Section 2 treats the rule of Benjamini and Hochberg
    (1995), which is extended here to clusters, and Section 3 how false rejections cluster.

    Examples
    --------
    >>> import numpy as np
    >>> from skmtest import ClusterAwareBH
    >>> p = np.random.default_rng(0).uniform(size=5000)
    >>> p[1000:1020] = 1e-9
    >>> ClusterAwareBH().fit(p).clusters(p)[["start", "stop", "size"]]
       start  stop  size
    0   1000  1020    20
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        unit: str = "both",
        fdp: float | None = None,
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
        self.unit = unit
        self.fdp = fdp
        self.model = model
        self.null = null
        self.alternative = alternative
        self.groups = groups
        self.positions = positions
        self.max_gap = max_gap
        self.panel = panel
        self.random_state = random_state

    def _procedure(self) -> Procedure:
        return read_procedure("cluster_bh", self.alpha, unit=self.unit, fdp=self.fdp)


def read_familywise(alpha: Any, k: Any, step_down: Any) -> Procedure:
    """Check the options of a family-wise estimator, and make its procedure."""
    validate_count("k", k, 1, MAX_K)
    validate_flag("step_down", step_down)
    return read_procedure("cluster_holm" if step_down else "cluster_fwer", alpha, k=k)


def find_clusters(
    pvalues: ArrayLike,
    rejected: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    max_gap: float | str = "auto",
) -> pd.DataFrame:
    """List the clusters, or loci, of the tests that any method rejected.

    The rule is that of `ClusterAwareFWER.clusters` and of the command, so methods can be compared
    by their loci.

    Parameters
    ----------
    pvalues : array-like of shape (n_tests,)
        P-values in their natural order. NaN is no test.
    rejected : array-like of bool of shape (n_tests,)
        The rejections.
    groups, positions, max_gap
        As in `ClusterAwareFWER`. Without positions, "auto" joins adjacent rejections only.

    Returns
    -------
    DataFrame
        A row for each cluster. ``pvalues[start:stop]`` spans it, `size` counts its rejections,
        and `peak` is the place of its best test, whose `pvalue` follows.

    Examples
    --------
    >>> import numpy as np
    >>> p = np.array([1e-9, 0.3, 1e-12, 1e-8])
    >>> base_pairs = [100_000, 110_000, 120_000, 90_000_000]
    >>> find_clusters(p, p < 5e-8, positions=base_pairs)
       start  stop  size  peak        pvalue
    0      0     3     2     2  1.000000e-12
    1      3     4     1     3  1.000000e-08
    """
    values = to_packed(as_families(pvalues), "pvalue", "two-sided")
    if values.ndim != 1:
        raise ValueError(f"pvalues must be one family, a vector; got shape {values.shape}.")
    groups = match_columns(groups, pvalues, "groups")
    layout = Layout.read(
        values.size, groups, match_columns(positions, pvalues, "positions"), max_gap
    )
    mask = read_mask(match_columns(rejected, pvalues, "rejected"), values.size)
    spans = Findings.of_mask(Tests(values, layout), mask).clusters.spans(values)
    return spans.assign(pvalue=values[spans["peak"]])
