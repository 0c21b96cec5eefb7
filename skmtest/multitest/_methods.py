"""The table of correction methods and their names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from skmtest._procedures import boundary, classical
from skmtest._procedures.classical import hommel, support_line, two_stage
from skmtest._types import Floats
from skmtest.multitest import _cluster

# 1 - exp(-40) rounds to 1, and 1 - (1 - p)^k is no smaller once k p reaches 40.
SIDAK_SATURATION = 40.0


@dataclass(frozen=True, slots=True)
class Method:
    """One correction, and what has to be done around it."""

    names: tuple[str, ...]  # the canonical name comes first
    title: str
    adjust: Callable[..., Floats]  # from the p-values and the family's size to adjusted p-values
    rule: Callable[..., int] | None = None  # its critical values, for a p-value exactly at one
    ranked: bool = True  # needs ascending p-values
    stacks: bool = True  # takes many families at once
    saturation: float | None = None  # see adjust_by_rank
    estimates: str | None = None  # what it learns from the whole family, which rules out n_tests
    staged: bool = False  # also takes alpha and max_refits, and its rule max_refits
    clustered: bool = False  # also takes alpha, groups and model, and needs each NaN in its place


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
    _clustered(("cluster_fwer",), "Cluster-aware FWER", _cluster.cluster_fwer),
    _clustered(("cluster_bh",), "Cluster-aware Benjamini-Hochberg", _cluster.cluster_bh),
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
