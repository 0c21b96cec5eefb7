"""The table of correction methods, and a classical one applied to families with or without NaN."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skmtest._procedures import boundary, classical
from skmtest._procedures.classical import hommel, support_line, two_stage
from skmtest._procedures.ranking import Adjuster, adjust_by_rank, sort_pvalues
from skmtest._types import Flags, Floats, Places

# One size for all the families, or an array with the size of each.
Sizes = int | Places

# 1 - exp(-40) rounds to 1, and 1 - (1 - p)^k is no smaller once k p reaches 40.
SIDAK_SATURATION = 40.0
# Ranks are floats, which count exactly up to here.
MAX_TESTS = 2**53


@dataclass(frozen=True, slots=True)
class Method:
    """One correction, and what has to be done around it."""

    names: tuple[str, ...]  # the canonical name comes first
    title: str
    adjust: Callable[..., Floats] | None = None  # from p-values and their number to adjusted ones
    rule: Callable[..., int] | None = None  # its critical values, for a p-value exactly at one
    ranked: bool = True  # needs ascending p-values
    stacks: bool = True  # takes many families at once
    saturation: float | None = None  # see adjust_by_rank
    estimates: str | None = None  # what it learns from the whole family, which rules out n_tests
    staged: bool = False  # also takes alpha and max_refits, and its rule max_refits
    clustered: bool = False  # needs a law of cluster size, and each NaN in its place


def _two_stage(
    ordered: Floats, n_tests: int, *, alpha: float, max_refits: int | None, inflate: bool
) -> Floats:
    return two_stage(ordered, alpha, max_refits, inflate=inflate)[0]


_staged = partial(Method, stacks=False, estimates="the number of true nulls", staged=True)
_clustered = partial(
    Method, ranked=False, stacks=False, estimates="how neighbours cluster", clustered=True
)

# The names and titles of the classical methods are statsmodels' interface.
METHODS = (
    Method(
        ("b", "bonf", "bonferroni"),
        "Bonferroni",
        classical.bonferroni,
        boundary.bonferroni,
        ranked=False,
    ),
    Method(("s", "sidak"), "Sidak", classical.sidak, boundary.sidak, ranked=False),
    Method(("h", "holm"), "Holm", classical.holm, boundary.holm, saturation=1.0),
    Method(
        ("hs", "holm-sidak"),
        "Holm-Sidak",
        classical.holm_sidak,
        boundary.holm_sidak,
        saturation=SIDAK_SATURATION,
    ),
    Method(("sh", "simes-hochberg"), "Simes-Hochberg", classical.hochberg, boundary.hochberg),
    Method(("ho", "hommel"), "Hommel", hommel, stacks=False),
    Method(
        ("fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"),
        "FDR Benjamini-Hochberg",
        classical.benjamini_hochberg,
        boundary.benjamini_hochberg,
    ),
    Method(
        ("fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"),
        "FDR Benjamini-Yekutieli",
        classical.benjamini_yekutieli,
        boundary.benjamini_yekutieli,
    ),
    _staged(
        ("fdr_tsbh", "fdr_2sbh"),
        "FDR 2-stage Benjamini-Hochberg",
        partial(_two_stage, inflate=False),
        partial(boundary.last_stage, inflate=False),
    ),
    _staged(
        ("fdr_tsbky", "fdr_2sbky", "fdr_twostage"),
        "FDR 2-stage Benjamini-Krieger-Yekutieli",
        partial(_two_stage, inflate=True),
        partial(boundary.last_stage, inflate=True),
    ),
    Method(
        ("fdr_gbs",),
        "FDR adaptive Gavrilov-Benjamini-Sarkar",
        classical.gavrilov_benjamini_sarkar,
    ),
    Method(
        ("lfdr", "lfdr_sl"),
        "lfdr support line procedure",
        support_line,
        boundary.local_fdr,
        stacks=False,
        estimates="the density of the p-values",
    ),
    _clustered(("cluster_fwer",), "Cluster-aware FWER"),
    _clustered(("cluster_holm",), "Cluster-aware Holm"),
    _clustered(("cluster_bh",), "Cluster-aware Benjamini-Hochberg"),
)

_BY_NAME = {name: method for method in METHODS for name in method.names}

# Every accepted name, in lower case, and its canonical name.
ALIASES = {name: method.names[0] for name, method in _BY_NAME.items()}

# These two leave the cluster methods out: a loop over them must do what it does in statsmodels.
multitest_methods_names = {m.names[0]: m.title for m in METHODS if not m.clustered}
multitest_alias = {name: key for name, key in ALIASES.items() if key in multitest_methods_names}


def find_method(name: object) -> Method:
    """Return the method that goes by `name`, in any letter case."""
    method = _BY_NAME.get(name.lower()) if isinstance(name, str) else None
    if method is None:
        choices = ", ".join(" or ".join(map(repr, known.names[:3])) for known in METHODS)
        raise ValueError(f"method not recognized: {name!r}. Choose from {choices}.")
    return method


def adjust_and_reject(
    method: Method,
    values: Floats,
    sizes: Sizes,
    alpha: float,
    *,
    has_nan: bool,
    is_sorted: bool = False,
    max_refits: int | None = 1,
) -> tuple[Floats, Flags]:
    """Apply a classical method to the families along the last axis."""
    adjuster, rule = method.adjust, method.rule
    assert adjuster is not None
    if method.staged and rule is not None:
        adjuster = partial(adjuster, alpha=alpha, max_refits=max_refits)
        rule = partial(rule, max_refits=max_refits)
    adjusted = adjust_families(method, adjuster, values, sizes, has_nan, is_sorted)
    return adjusted, boundary.settle(rule, values, adjusted, sizes, alpha)


def adjust_families(
    method: Method,
    adjuster: Adjuster,
    values: Floats,
    sizes: Sizes,
    has_nan: bool,
    is_sorted: bool,
) -> Floats:
    """Return the adjusted p-values of the families along the last axis, with NaN kept in place."""
    if values.size == 0:
        return np.empty(values.shape)

    if values.ndim > 1 and (has_nan or not method.stacks):
        adjusted = np.empty(values.shape)
        each_size = np.broadcast_to(sizes, values.shape[:-1])
        for row in np.ndindex(each_size.shape):
            size = int(each_size[row])
            adjusted[row] = adjust_families(method, adjuster, values[row], size, has_nan, is_sorted)
        return adjusted

    # Families without NaN all have the same size.
    size = sizes if isinstance(sizes, int) else values.shape[-1]
    if has_nan:
        return _adjust_around_nan(method, adjuster, values, size, is_sorted)
    if is_sorted or not method.ranked:
        return adjuster(values, size)
    return adjust_by_rank(adjuster, values, size, method.saturation)


def _adjust_around_nan(
    method: Method, adjuster: Adjuster, values: Floats, size: int, is_sorted: bool
) -> Floats:
    observed = ~np.isnan(values)
    present = values[observed]
    adjusted = np.full(values.size, np.nan)
    if present.size == 0:
        return adjusted
    if method.clustered:
        return adjuster(values, size)
    family = _pad(present, size) if method.estimates else present
    result = adjust_families(method, adjuster, family, size, False, is_sorted)
    adjusted[observed] = result[: present.size]
    return adjusted


class SortedFamily:
    """One family in ascending order, with a p-value of 1 for each NaN that counts."""

    def __init__(self, values: Floats, has_nan: bool, omit: bool, is_sorted: bool) -> None:
        self._observed: Flags | None = ~np.isnan(values) if has_nan else None
        present = values if self._observed is None else values[self._observed]
        self._n_present = present.size
        self._order: Places | None
        self._order, ordered = (None, present) if is_sorted else sort_pvalues(present)
        self.pvalues = _pad(ordered, values.size) if has_nan and not omit else ordered

    def restore(self, by_rank: Floats) -> Floats:
        """Return one result for each of `pvalues` in the original order, and NaN for NaN."""
        present = by_rank[: self._n_present]
        if self._order is not None:
            unsorted = np.empty(self._n_present)
            unsorted[self._order] = present
            present = unsorted
        if self._observed is None:
            return present
        result = np.full(self._observed.size, np.nan)
        result[self._observed] = present
        return result


def _pad(present: Floats, size: int) -> Floats:
    """Fill a family up with 1, the p-value that is valid for any test and helps no other."""
    return np.concatenate([present, np.ones(size - present.size)])
