"""The functions of statsmodels' interface that serve one kind of false discovery rate each."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skmtest._procedures.boundary import last_stage, settle
from skmtest._procedures.classical import grenander_rates, two_stage
from skmtest._procedures.methods import SortedFamily
from skmtest._types import Flags, Floats
from skmtest.multitest._checks import (
    check_alpha,
    check_ascending,
    check_maxiter,
    check_null_proportion,
    check_vector,
    read_pvalues,
)
from skmtest.multitest._multipletests import multipletests

if TYPE_CHECKING:
    from statsmodels.stats.multitest import LocalFDRCorrectionResult

_Choice = TypeVar("_Choice")

_ONE_STAGE_METHODS = {
    **dict.fromkeys(("indep", "i", "poscorr", "p"), "fdr_bh"),
    **dict.fromkeys(("negcorr", "n"), "fdr_by"),
}
_INFLATES = {"bky": True, "bh": False}


def fdrcorrection(
    pvals: ArrayLike,
    alpha: float = 0.05,
    method: str = "indep",
    is_sorted: bool = False,
    *,
    nan_policy: str = "count",
    n_tests: int | None = None,
    axis: int | None = None,
) -> tuple[Flags, Floats]:
    """Control the false discovery rate by Benjamini-Hochberg or Benjamini-Yekutieli.

    Parameters
    ----------
    pvals : array_like
        P-values.
    alpha : float, default=0.05
        The false discovery rate to control.
    method : {"indep", "i", "poscorr", "p", "negcorr", "n"}, default="indep"
        The first four are Benjamini-Hochberg, which holds for independent or positively dependent
        tests. The last two are Benjamini-Yekutieli, which holds under any dependence.
    is_sorted, nan_policy, n_tests, axis
        As in :func:`multipletests`.

    Returns
    -------
    rejected : ndarray of bool
        ``pvals_corrected <= alpha``.
    pvals_corrected : ndarray of float64
        The adjusted p-values.

    Examples
    --------
    >>> from skmtest.multitest import fdrcorrection
    >>> fdrcorrection([0.01, 0.5, 0.02])
    (array([ True, False,  True]), array([0.03, 0.5 , 0.03]))
    """
    name = _choose(method, _ONE_STAGE_METHODS)
    return multipletests(
        pvals, alpha, name, is_sorted=is_sorted, nan_policy=nan_policy, n_tests=n_tests, axis=axis
    )[:2]


def fdrcorrection_twostage(
    pvals: ArrayLike,
    alpha: float = 0.05,
    method: str = "bky",
    maxiter: int | None = 1,
    iter: None = None,
    is_sorted: bool = False,
    *,
    nan_policy: str = "count",
) -> tuple[Flags, Floats, np.intp, list[float]]:
    """Control the false discovery rate, with the number of true nulls estimated by a first pass.

    Parameters
    ----------
    pvals : array_like of shape (n_tests,)
        P-values.
    alpha : float, default=0.05
        The false discovery rate to control.
    method : {"bky", "bh"}, default="bky"
        ``"bky"`` is the method of Benjamini, Krieger and Yekutieli (2006), which starts at
        ``alpha / (1 + alpha)`` and, with two stages, is proved for independent tests. ``"bh"``
        starts at `alpha`.
    maxiter : int or None, default=1
        The largest number of stages after the first; -1 or None sets no limit.
    iter : None
        Holds the place that it has in statsmodels. Any other value is a TypeError.
    is_sorted, nan_policy
        As in :func:`multipletests`.

    Returns
    -------
    rejected : ndarray of bool
        ``pvals_corrected <= alpha``.
    pvals_corrected : ndarray of float64
        The adjusted p-values, which hold for this `alpha` alone.
    m0 : int
        The number of tests in the family that are not rejected.
    alpha_stages : list of float
        The level of Benjamini-Hochberg at each stage. After the first, it may exceed 1.

    Examples
    --------
    >>> from skmtest.multitest import fdrcorrection_twostage
    >>> rejected, _, m0, levels = fdrcorrection_twostage([0.001, 0.02, 0.06, 0.7], method="bh")
    >>> rejected, int(m0), levels
    (array([ True,  True,  True, False]), 1, [0.05, 0.1])
    """
    if iter is not None:
        raise TypeError("The iter keyword is not supported. Pass maxiter, with -1 for no limit.")
    inflate = _choose(method, _INFLATES)
    alpha = check_alpha(alpha)
    family = _read_family(pvals, nan_policy, is_sorted)
    max_refits = check_maxiter(maxiter)
    by_rank, levels = two_stage(family.pvalues, alpha, max_refits, inflate=inflate)
    rule = partial(last_stage, max_refits=max_refits, inflate=inflate)
    settle(rule, family.pvalues, by_rank, by_rank.size, alpha)
    adjusted = family.restore(by_rank)
    rejected = adjusted <= alpha
    return rejected, adjusted, np.intp(by_rank.size - np.count_nonzero(rejected)), levels


def local_fdr_correction(
    pvals: ArrayLike,
    null_proportion: float = 1.0,
    is_sorted: bool = False,
    *,
    nan_policy: str = "count",
) -> LocalFDRCorrectionResult:
    """Estimate tail and local false discovery rates from the density of the p-values.

    The density f is Grenander's estimate, the best one that does not rise, and F is its integral.
    The estimates assume independent tests whose p-values are uniform under the null.

    Parameters
    ----------
    pvals : array_like of shape (n_tests,)
        P-values.
    null_proportion : float, default=1.0
        The share of true nulls. The default is the cautious choice.
    is_sorted, nan_policy
        As in :func:`multipletests`.

    Returns
    -------
    LocalFDRCorrectionResult
        A named tuple of ``fdr``, which is ``null_proportion * p / F(p)``, and ``lfdr``, which is
        ``null_proportion / f(p)``. Both are capped at 1.

    Examples
    --------
    >>> from skmtest.multitest import local_fdr_correction
    >>> local_fdr_correction([0.0, 0.01, 0.1, 0.8]).lfdr
    array([0.  , 0.04, 0.36, 1.  ])
    """
    from statsmodels.stats.multitest import LocalFDRCorrectionResult  # slow to load

    share = check_null_proportion(null_proportion)
    family = _read_family(pvals, nan_policy, is_sorted)
    tail, local = grenander_rates(family.pvalues, share)
    return LocalFDRCorrectionResult(fdr=family.restore(tail), lfdr=family.restore(local))


def _choose(method: Any, choices: dict[str, _Choice]) -> _Choice:
    if isinstance(method, str) and method.lower() in choices:
        return choices[method.lower()]
    raise ValueError(f"method must be one of {', '.join(map(repr, choices))}, not {method!r}.")


def _read_family(pvals: ArrayLike, nan_policy: str, is_sorted: bool) -> SortedFamily:
    values, has_nan = read_pvalues(pvals, nan_policy)
    check_vector(values, "Use multipletests with axis to correct each row or column")
    if is_sorted:
        check_ascending(values, has_nan)
    return SortedFamily(values, has_nan, nan_policy == "omit", is_sorted)
