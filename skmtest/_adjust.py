"""From p-values or statistics to a Result: `adjust`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.containers import axis_labels, is_from
from skmtest._core.findings import Findings
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import looks_like_genotypes, read_matrix
from skmtest._core.names import column_names, match_panel_columns
from skmtest._core.options import ALTERNATIVES, validate_choice
from skmtest._core.pvalues import Null, as_families, describe_first, is_named
from skmtest._core.runtime import warn
from skmtest._core.screening import looks_truncated, truncation_caution
from skmtest._core.space import Space, refuse_lines
from skmtest._core.tests import Tests
from skmtest._correct import Dependence, correct_family, read_procedure
from skmtest._dependence.clumps import with_peaks
from skmtest._dependence.model import NoGain
from skmtest._dependence.smoothness import MapLaws, fit_map
from skmtest._images import map_in_space
from skmtest._laws.table import Law
from skmtest._procedures.procedure import Procedure
from skmtest._result import Result
from skmtest._types import Floats
from skmtest.exceptions import TruncatedInputWarning


def adjust(
    pvalues: Any,
    *,
    method: str = "cluster_holm",
    alpha: float = 0.05,
    k: int = 1,
    unit: str = "both",
    fdp: float | None = None,
    n_tests: int | None = None,
    groups: Any = None,
    positions: Any = None,
    max_gap: float | str = "auto",
    panel: Any = None,
    model: Any = None,
    distribution: Any = None,
    alternative: str = "two-sided",
    mask: Any = None,
    adjacency: Any = None,
    random_state: Any = 0,
) -> Result:
    """Correct one family of p-values for the number of distinct tests, and list its clusters.

    The dependence is fitted to the p-values themselves or, with a larger gain, to a `panel`.

    Parameters
    ----------
    pvalues : {array-like, Series, ResultTable} of shape (n_tests,)
        Every test, in its natural order. NaN is no test. What `skmtest.io.read_results` returns
        brings its order, names, chromosomes and positions, and gives what ``skmtest adjust`` does.
        A map may be a NIfTI image or its path, or an array with a `mask` or an `adjacency`.
    method : str, default="cluster_holm"
        Any method of `multipletests`. The default holds the chance of any false rejection, and
        "cluster_bh" the false share of the tests and of the clusters.
    alpha : float, default=0.05
        The error rate to hold.
    k : int, default=1
        For "cluster_holm" and "cluster_fwer": the number of false rejections that is an error.
    unit, fdp
        For "cluster_bh", as in `ClusterAwareBH`.
    n_tests : int, default=None
        The size of the whole family, if these are only its smallest p-values. It needs a method
        that learns nothing from the family, such as "holm" or "fdr_bh".
    groups, positions, max_gap
        As in `ClusterAwareFWER`: chromosomes, positions, and the gap that ends a cluster.
    panel : {array-like, Genotypes} of shape (n_samples, n_tests), default=None
        The study's data, or a reference panel from the same population. For a ResultTable, any
        Genotypes will do, since its variants are looked up in them. Genotypes also give
        `Result.peaks`.
    model : estimator or "independent", default=None
        As in `ClusterAwareFWER`.
    distribution : frozen distribution, "neglog10" or "fitted", default=None
        Given one, such as ``scipy.stats.t(20)``, the input is statistics with that null law.
        "neglog10" is for -log10 p, and "fitted" estimates the law from the bulk of the statistics.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        Which statistics count as extreme. P-values need not say.
    mask, adjacency
        As in `scan`, for one map. The gain then comes from the map's own smoothness, which takes z
        or t statistics and their `distribution`. In a NIfTI map of statistics without a mask, zeros
        lie outside.
    random_state : int, Generator or None, default=0
        Seeds the simulations of the default model.

    Returns
    -------
    Result
        The table of tests, the table of clusters, and a summary.

    See Also
    --------
    scan : The same from a data matrix, with about the gain of permutation.
    ClusterAwareFWER, ClusterAwareBH : The same as estimators, which take several families.

    Examples
    --------
    >>> import numpy as np, pandas as pd, skmtest
    >>> p = pd.Series(np.random.default_rng(0).uniform(size=5000)).add_prefix("rs")
    >>> p.iloc[1000:1003] = 1e-7, 1e-9, 1e-8
    >>> skmtest.adjust(p).clusters[["start", "stop", "size", "peak_name"]]
       start  stop  size peak_name
    0   1000  1003     3    rs1001
    """
    # With any method, genotypes serve to find the peaks.
    source = {"panel": None if isinstance(panel, LazyMatrix) else panel, "model": model}
    procedure = read_procedure(method, alpha, k=k, unit=unit, fdp=fdp, n_tests=n_tests, **source)
    validate_choice("alternative", alternative, ALTERNATIVES)
    if distribution is None and alternative == "two-sided":
        alternative = "auto"  # of p-values, a given model knows the sides
    options = {"model": model, "alternative": alternative, "random_state": random_state}

    if is_from(pvalues, "skmtest.io", "ResultTable"):
        from skmtest._adjust_table import adjust_result_table  # the readers are slow to import

        own = {"groups": groups, "positions": positions, "distribution": distribution}
        if mask is not None or adjacency is not None:
            raise ValueError("A table from read_results takes neither a mask nor an adjacency.")
        if extra := [name for name, given in own.items() if given is not None]:
            raise ValueError(
                f"A table from read_results brings its own {extra[0]}. Leave that argument out, "
                "and choose the table's columns in read_results."
            )
        return Result(adjust_result_table(pvalues, procedure, max_gap, panel, options))

    in_space = map_in_space(pvalues, mask, adjacency, are_pvalues=distribution is None)
    values, space = in_space or (as_families(pvalues), None)
    if values.ndim != 1:
        raise ValueError(
            f"pvalues must be one family, a vector; got shape {values.shape}. Pass one column of a "
            "table, or call adjust for each family. For a data matrix use scan, and for an image "
            "pass its mask."
        )
    if distribution is None and (outside := (values < 0) | (values > 1)).any():
        raise ValueError(
            f"P-values lie within [0, 1], but these hold {describe_first(values, outside)}. Write "
            "NaN for a missing one. For statistics pass their distribution, such as "
            "distribution=scipy.stats.t(20), and for -log10 p distribution='neglog10'."
        )
    if (n_given := int(np.count_nonzero(~np.isnan(values)))) > (n_tests or n_given):
        raise ValueError(
            f"n_tests is {n_tests:,}, but there are {n_given:,} tests. Give the size of the whole "
            "family."
        )
    places = {"groups": groups, "positions": positions, "max_gap": max_gap, "panel": panel}
    null = "pvalue" if distribution is None else distribution
    if space is not None:
        refuse_lines(**places, model=None if is_named(model, "independent") else model)
        names = column_names(pvalues) if getattr(pvalues, "shape", ()) == values.shape else None
        found = _adjust_map(values, space, names, procedure, null, options)
        axes = (
            axis_labels(pvalues, 0) if getattr(pvalues, "shape", ()) == space.mask.shape else None
        )
        return Result(found, axes, space)
    fitted = Dependence.fit(values[None], procedure, pvalues, null=null, **places, **options)
    tests = fitted.tests(fitted.own_packed(values), column_names(pvalues))
    if not procedure.uses_law and n_tests is None and looks_truncated(tests.pvalues):
        caution = truncation_caution(tests.pvalues)
        warn(caution.text, caution.category)
    found = fitted.correct(tests, procedure)
    if panel is not None:
        matrix = read_matrix(match_panel_columns(panel, column_names(pvalues), values.size))
        found = with_peaks(found, matrix) if looks_like_genotypes(matrix) else found
    return Result(found, axis_labels(pvalues, 0))


def _adjust_map(
    values: Floats,
    space: Space,
    names: pd.Index | None,
    procedure: Procedure,
    null: Null,
    options: dict[str, Any],
) -> Findings:
    """Correct the values inside a mask, by their own smoothness."""
    if is_named(null, "fitted"):
        raise ValueError(
            "distribution='fitted' is for tests along a line. Name the map's own, such as "
            "scipy.stats.norm() for z-scores."
        )
    layout, is_modelled = space.layout(), procedure.uses_law and options["model"] is None
    assert layout.edges is not None
    options = options | {"model": NoGain()}
    fitted = Dependence.fit(values[None], procedure, layout=layout, null=null, **options)
    tests = Tests(fitted.own_packed(values), layout, space.labels(names))
    found: MapLaws | str = "the map seems to have been cut at a threshold"
    has_n_tests = procedure.family_size(0) > 0
    if looks_truncated(tests.pvalues) and not has_n_tests:
        warn(
            f"The largest p-value is {np.nanmax(tests.pvalues):.2g}, so {found}. No correction of "
            "what is left is valid. Pass the whole map, or the mask of all that was tested.",
            TruncatedInputWarning,
        )
    elif is_modelled:
        how = fitted.alternative == "two-sided", space, layout.edges, procedure.counts_clusters
        found = fit_map(values, fitted.null, *how)
    if not is_modelled:
        return fitted.correct(tests, procedure)
    if isinstance(found, MapLaws):
        return correct_family(tests, procedure, found.law)
    law = replace(Law.unknown(), explanation=(f"No gain is taken, because {found}.",))
    return correct_family(tests, procedure, lambda present: law)
