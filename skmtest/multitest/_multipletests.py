"""`multipletests`: every correction behind one call."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmtest._procedures.classical import chance_of_any
from skmtest._procedures.methods import (
    Method,
    Sizes,
    adjust_and_reject,
    adjust_families,
    find_method,
)
from skmtest._types import Flags, Floats
from skmtest.multitest._checks import (
    check_alpha,
    check_ascending,
    check_axis,
    check_maxiter,
    check_n_tests,
    check_vector,
    read_pvalues,
)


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

    A replacement for ``statsmodels.stats.multitest.multipletests``, with three more methods for
    tests whose neighbours are dependent.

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
        ``"cluster_holm"``   FWER      locally dependent: the same, stepping down as Holm does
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

    Notes
    -----
    With `n_tests`, the single-step and step-down methods give what the whole family would. The
    step-up methods and Hommel's never give smaller values.

    In a cluster method under "count", a missing test costs as much as the average observed one.
    With g the family's size over the number observed, an adjusted value a becomes 1 - (1 - a) ** g
    for the FWER and g * a for the FDR. "cluster_holm" takes Holm's value where that is smaller.

    Bonferroni and Šidák do not sort, Holm and Holm-Šidák sort only the p-values whose adjusted
    value can be below 1, and Hommel's method takes little more than a sort.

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
    _refuse_settings(chosen, is_sorted, groups, model)
    max_refits = check_maxiter(maxiter) if chosen.staged else None
    values, has_nan = read_pvalues(pvals, nan_policy)
    if axis is None:
        check_vector(values, "Pass axis=1 to correct each row or axis=0 to correct each column")
    else:
        axis = check_axis(axis, values.shape)
    if is_sorted:
        check_ascending(values, has_nan, -1 if axis is None else axis)
    if axis is not None:
        values = np.moveaxis(values, axis, -1)
    sizes = _family_sizes(chosen, values, nan_policy == "omit", n_tests)

    if chosen.clustered:
        names = pvals.axes[axis or 0] if hasattr(pvals, "axes") else None
        adjuster = partial(_adjust_clusters, chosen, names, alpha=alpha, groups=groups, model=model)
        adjusted = adjust_families(chosen, adjuster, values, sizes, has_nan, is_sorted=False)
        if returnsorted:
            adjusted = np.take_along_axis(adjusted, values.argsort(kind="stable"), axis=-1)
        reject = adjusted <= alpha
    else:
        if returnsorted:
            values, is_sorted = np.sort(values), True
        adjusted, reject = adjust_and_reject(
            chosen,
            values,
            sizes,
            alpha,
            has_nan=has_nan,
            is_sorted=is_sorted,
            max_refits=max_refits,
        )

    if axis is not None:
        reject, adjusted = np.moveaxis(reject, -1, axis), np.moveaxis(adjusted, -1, axis)
    sidak_level, bonferroni_level = _single_test_levels(alpha, sizes)
    return reject, adjusted, sidak_level, bonferroni_level


def _refuse_settings(method: Method, is_sorted: bool, groups: Any, model: Any) -> None:
    """Refuse the settings that a method cannot honour."""
    if method.clustered and is_sorted:
        raise ValueError(
            f"method {method.names[0]!r} cannot take is_sorted=True: it learns from which "
            "tests are neighbours, and sorting destroys that. Pass the p-values in their "
            "natural order, such as that of the genome or of time."
        )
    if not method.clustered and (groups is not None or model is not None):
        keyword = "model" if groups is None else "groups"
        raise ValueError(
            f"{keyword} describes dependence, which {method.title} does not use. Leave it out, or "
            "pass method='cluster_holm' or method='cluster_bh'."
        )


def _family_sizes(method: Method, values: Floats, omit: bool, n_tests: Any) -> Sizes:
    """Return the number of tests to correct for in the families along the last axis."""
    sizes: Sizes = values.shape[-1]
    if omit:
        observed = np.count_nonzero(~np.isnan(values), axis=-1)
        sizes = int(observed) if values.ndim == 1 else observed
    if n_tests is None:
        return sizes
    size = check_n_tests(n_tests, int(np.max(sizes, initial=0)))
    if method.estimates and np.any(sizes != size):
        raise ValueError(
            f"method {method.names[0]!r} cannot use n_tests: it estimates {method.estimates} from "
            "the whole family. Pass all the p-values, or choose a method such as 'holm' or "
            "'fdr_bh'."
        )
    return size


def _adjust_clusters(
    method: Method, names: Any, pvalues: Floats, n_tests: int, alpha: float, **settings: Any
) -> Floats:
    """One family's adjusted p-values. `names` is the index that the p-values came with.

    To `adjust` a NaN is no test. Where the family's size counts NaN, each one is charged as
    much as the average observed test. That only raises adjusted p-values, and for independent tests
    it is what Šidák and Benjamini-Hochberg do.
    """
    # Imported on use, so that the classical methods do not wait for pandas and scikit-learn.
    import pandas as pd

    from skmtest._core.tests import Tests
    from skmtest._correct import Dependence, read_procedure

    named = None if names is None else pd.Series(pvalues, names, copy=False)
    procedure = read_procedure(method.names[0], alpha)
    fitted = Dependence.fit(pvalues[None], procedure, named, **settings)
    adjusted = fitted.correct(Tests(pvalues, fitted.layout), procedure).adjusted
    growth = n_tests / int(np.count_nonzero(~np.isnan(pvalues)))
    if "cluster_bh" in method.names:
        return np.minimum(adjusted * growth, 1.0)
    if growth == 1:
        return adjusted
    adjusted = chance_of_any(adjusted, growth)
    if "cluster_holm" in method.names:  # Holm's bound holds as it is
        holm = adjust_and_reject(find_method("holm"), pvalues, n_tests, alpha, has_nan=True)
        return np.minimum(adjusted, holm[0])
    return adjusted


def _single_test_levels(alpha: float, sizes: Sizes) -> tuple[Any, Any]:
    """Return 1 - (1 - alpha)^(1/n) and alpha / n."""
    if not isinstance(sizes, int):
        return np.vectorize(lambda n: _single_test_levels(alpha, int(n)), otypes="dd")(sizes)
    if sizes == 0:
        return math.nan, math.nan
    exact = sizes == 1 or alpha == 1
    return np.float64(alpha if exact else -math.expm1(math.log1p(-alpha) / sizes)), alpha / sizes
