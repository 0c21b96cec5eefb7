"""`multipletests`: every correction behind one call."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmtest._procedures.boundary import settle
from skmtest._procedures.ranking import Procedure
from skmtest._types import Flags, Floats
from skmtest.multitest._checks import (
    check_alpha,
    check_ascending,
    check_axis,
    check_maxiter,
    check_vector,
    read_pvalues,
)
from skmtest.multitest._families import Sizes, adjust_families, family_sizes
from skmtest.multitest._methods import Method, find_method


def multipletests(
    pvals: ArrayLike,
    alpha: float = 0.05,
    method: str = "hs",
    maxiter: int | None = 1,
    is_sorted: bool = False,
    returnsorted: bool = False,
    *,
    nan_policy: str = "count",
    n_tests: int | None = None,
    axis: int | None = None,
    groups: ArrayLike | None = None,
    model: Any = None,
) -> tuple[Flags, Floats, Any, Any]:
    """Correct p-values for multiple testing.

    A replacement for ``statsmodels.stats.multitest.multipletests``, with two more methods for tests
    whose neighbours are dependent.

    Parameters
    ----------
    pvals : array_like
        P-values. NaN, None, ``pandas.NA`` and masked entries are missing. The cluster methods need
        them in their natural order, such as that of the genome or of time.
    alpha : float, default=0.05
        The error rate to control.
    method : str, default="hs"
        One of these, or any of statsmodels' aliases for them, in any letter case.

        ==================== ========= ====================================================
        name                 controls  for tests that are
        ==================== ========= ====================================================
        ``"bonferroni"``     FWER      dependent in any way
        ``"holm"``           FWER      dependent in any way
        ``"sidak"``          FWER      independent or positively dependent
        ``"holm-sidak"``     FWER      independent or positively dependent (also ``"hs"``)
        ``"simes-hochberg"`` FWER      independent or positively dependent
        ``"hommel"``         FWER      independent or positively dependent
        ``"fdr_bh"``         FDR       independent or positively dependent
        ``"fdr_by"``         FDR       dependent in any way
        ``"fdr_tsbky"``      FDR       independent
        ``"fdr_tsbh"``       FDR       independent; approximate, without BKY's 1 + alpha
        ``"fdr_gbs"``        FDR       independent
        ``"lfdr"``           local FDR independent
        ``"cluster_fwer"``   FWER      locally dependent: :class:`~skmtest.ClusterAwareFWER`
        ``"cluster_bh"``     FDR       locally dependent: :class:`~skmtest.ClusterAwareBH`
        ==================== ========= ====================================================
    maxiter : int or None, default=1
        For ``"fdr_tsbh"`` and ``"fdr_tsbky"``: the largest number of stages after the first; -1 or
        None sets no limit. Other methods ignore it.
    is_sorted : bool, default=False
        Skip the sort, because the p-values are in ascending order. That is checked. The cluster
        methods refuse it.
    returnsorted : bool, default=False
        Give the results in ascending order of the p-values, with missing ones last.
    nan_policy : {"count", "omit", "raise"}, default="count"
        Whether a missing p-value counts in the family's size, is left out of it as in R's
        ``p.adjust``, or is an error. It is never rejected, and its adjusted value is NaN.
    n_tests : int, optional
        The size of the whole family, if `pvals` holds only its smallest p-values. The others are
        taken to be 1. The two-stage, ``"lfdr"`` and cluster methods need them all, and refuse.
    axis : int, optional
        The axis along which each family lies. Needed if `pvals` has more than one dimension.
    groups : array_like, optional
        For the cluster methods: one label for each test of a family, such as its chromosome.
        Dependence stops where the label changes; the family is still corrected as a whole.
    model : estimator, optional
        For the cluster methods: the model of the dependence, as the estimators take it.

    Returns
    -------
    reject : ndarray of bool
        ``pvals_corrected <= alpha``. A p-value exactly at its threshold is rejected.
    pvals_corrected : ndarray of float64
        The adjusted p-values. Those of the two-stage methods hold for this `alpha` alone.
    alphacSidak : float
        Šidák's threshold for one test, ``1 - (1 - alpha) ** (1 / n)``, whatever the method.
    alphacBonf : float
        Bonferroni's threshold, ``alpha / n``. Both are NaN for an empty family. Where several
        families can differ in size (`axis` with ``nan_policy="omit"`` and no `n_tests`), both are
        arrays with one value for each family.

    Examples
    --------
    >>> import numpy as np
    >>> from skmtest.multitest import multipletests
    >>> reject, adjusted, _, _ = multipletests([0.01, 0.04, 0.03], method="holm")
    >>> reject, adjusted
    (array([ True, False, False]), array([0.03, 0.06, 0.06]))

    A missing p-value counts as a test unless you say otherwise:

    >>> multipletests([0.01, np.nan, 0.02], method="fdr_bh")[1]
    array([0.03,  nan, 0.03])
    >>> multipletests([0.01, np.nan, 0.02], method="fdr_bh", nan_policy="omit")[1]
    array([0.02,  nan, 0.02])

    The two best of ten tests:

    >>> multipletests([0.001, 0.004], method="fdr_bh", n_tests=10)[1]
    array([0.01, 0.02])
    """
    chosen = find_method(method)
    alpha = check_alpha(alpha)
    procedure = _configure(chosen, alpha, maxiter, is_sorted, groups, model)
    values, has_nan = read_pvalues(pvals, nan_policy)
    if axis is None:
        check_vector(values, "Pass axis=1 to correct each row or axis=0 to correct each column")
    else:
        axis = check_axis(axis, values.shape)
    if chosen.clustered and hasattr(pvals, "axes"):
        procedure = partial(procedure, names=pvals.axes[axis or 0])  # type: ignore[call-arg]
    if is_sorted:
        check_ascending(values, has_nan, -1 if axis is None else axis)
    if axis is not None:
        values = np.moveaxis(values, axis, -1)
    sizes = family_sizes(chosen, values, nan_policy == "omit", n_tests)

    if returnsorted and not chosen.clustered:
        values, is_sorted = np.sort(values), True
    adjusted = adjust_families(chosen, procedure, values, sizes, has_nan, is_sorted)
    rule = chosen.rule
    if rule is not None and chosen.staged:
        rule = partial(rule, max_refits=check_maxiter(maxiter))
    if returnsorted and chosen.clustered:
        adjusted = np.take_along_axis(adjusted, values.argsort(kind="stable"), axis=-1)
    reject = settle(rule, values, adjusted, sizes, alpha)

    if axis is not None:
        reject, adjusted = np.moveaxis(reject, -1, axis), np.moveaxis(adjusted, -1, axis)
    sidak_level, bonferroni_level = _single_test_levels(alpha, sizes)
    return reject, adjusted, sidak_level, bonferroni_level


def _configure(
    method: Method, alpha: float, maxiter: Any, is_sorted: bool, groups: Any, model: Any
) -> Procedure:
    """Give a method the settings that it takes, and refuse those that it cannot honour."""
    if method.clustered:
        if is_sorted:
            raise ValueError(
                f"method {method.names[0]!r} cannot take is_sorted=True: it learns from which "
                "tests are neighbours, and sorting destroys that. Pass the p-values in their "
                "natural order, such as that of the genome or of time."
            )
        return partial(method.adjust, alpha=alpha, groups=groups, model=model)
    if groups is not None or model is not None:
        keyword = "model" if groups is None else "groups"
        raise ValueError(
            f"{keyword} describes dependence, which {method.title} does not use. Leave it out, or "
            "pass method='cluster_fwer' or method='cluster_bh'."
        )
    if method.staged:
        return partial(method.adjust, alpha=alpha, max_refits=check_maxiter(maxiter))
    return method.adjust


def _single_test_levels(alpha: float, sizes: Sizes) -> tuple[Any, Any]:
    """Return 1 - (1 - alpha)^(1/n) and alpha / n."""
    if not isinstance(sizes, int):
        return np.vectorize(lambda n: _single_test_levels(alpha, int(n)), otypes="dd")(sizes)
    if sizes == 0:
        return math.nan, math.nan
    exact = sizes == 1 or alpha == 1
    return np.float64(alpha if exact else -math.expm1(math.log1p(-alpha) / sizes)), alpha / sizes
