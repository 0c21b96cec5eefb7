"""From a table's tests to adjusted p-values and clusters."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skmtest
from skmtest._cli.options import Options
from skmtest._cli.unplaced import PartlyPlaced
from skmtest._input.screening import looks_sorted, looks_truncated
from skmtest._procedures.clusters import first_members
from skmtest.exceptions import SortedInputWarning, TruncatedInputWarning
from skmtest.io._tables.numbers import Floats, Integers, unpack_neglog10, unpack_pvalues
from skmtest.io._tables.scan import Scan
from skmtest.multitest._methods import Method, find_method


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method made of the tests, in genome order.

    Attributes
    ----------
    hits
        The places of the rejected tests.
    firsts
        The index in `hits` at which each cluster begins.
    top_factor
        The most by which the method multiplies a very small p-value.
    estimator
        The fitted estimator, for a cluster method.
    """

    adjusted: Floats
    hits: NDArray[np.intp]
    firsts: NDArray[np.intp]
    top_factor: float
    estimator: Any
    summary: str

    @property
    def cluster_of_hit(self) -> NDArray[np.intp]:
        """Each hit's cluster, numbered from 1."""
        return np.searchsorted(self.firsts, np.arange(self.hits.size), side="right")


def check_method(options: Options) -> Method:
    """Find the method, and refuse flags that it would ignore."""
    method = find_method(options.method)
    owners = {
        "--k": (options.k, "cluster_fwer"),
        "--unit": (options.unit, "cluster_bh"),
        "--fdp": (options.fdp, "cluster_bh"),
    }
    for flag, (value, owner) in owners.items():
        if value is not None and owner not in method.names:
            raise ValueError(
                f"{flag} does not apply to {options.method}. Drop it, or pass --method {owner}."
            )
    if options.n_tests is not None and method.estimates:
        raise ValueError(
            f"{options.method} learns {method.estimates} from the whole family, so it cannot take "
            "--n-tests. Pass the whole table, or use --method holm or fdr_bh."
        )
    return method


def correct(scan: Scan, method: Method, options: Options) -> Outcome:
    """Apply the method to the tests."""
    pvalues = unpack_pvalues(scan.packed)
    n_tests = options.n_tests or pvalues.size
    if n_tests < pvalues.size:
        raise ValueError(
            f"--n-tests is {n_tests:,}, but the table has {pvalues.size:,} tests. Give the size "
            "of the whole family."
        )
    n_ordered = scan.n_placed if _has_neighbours(scan, pvalues, options) else 0
    estimator = None
    if method.clustered:
        values, null = estimator_input(scan)
        estimator = _estimator(scan, n_ordered, values, null, method, options).fit(values)
        adjusted = estimator.adjust(values)
        # Its warnings have been shown already.
        summary = re.sub(r"\nWarning: .*", "", estimator.summary())
    else:
        adjusted = skmtest.multipletests(
            pvalues, options.alpha, method.names[0], n_tests=options.n_tests
        )[1]
        summary = f"{method.title} at alpha = {options.alpha:g}, over {n_tests:,} tests"

    hits = np.flatnonzero(adjusted <= options.alpha)
    firsts = np.arange(hits.size)
    if n_ordered:
        # The estimator's `clusters` gives the same, but would adjust everything a second time.
        gap = 1 if estimator is None else estimator._fitted_dependence.gap
        firsts = first_members(hits, gap, np.flatnonzero(np.diff(_groups(scan, n_ordered))) + 1)
    surcharge = {"fdr_by": math.log(n_tests) + 1, "fdr_tsbky": 1 + options.alpha}
    top_factor = n_tests * surcharge.get(method.names[0], 1)
    return Outcome(adjusted, hits, firsts, top_factor, estimator, summary)


def estimator_input(scan: Scan) -> tuple[Floats, str]:
    """The values to give an estimator, and its `null`: logarithms only where p would underflow."""
    if not np.isfinite(scan.packed[scan.packed < 0]).any():
        return unpack_pvalues(scan.packed), "pvalue"
    depth = unpack_neglog10(scan.packed)
    zeros = np.isinf(depth)
    depth[zeros] = depth[~zeros].max() + 1
    return depth, "neglog10"


def _has_neighbours(scan: Scan, pvalues: Floats, options: Options) -> bool:
    """Whether tests that follow each other here did so in the study. Warns where not."""
    is_cut = (options.n_tests or 0) > pvalues.size
    if options.n_tests is None and looks_truncated(pvalues):
        is_cut = True
        warnings.warn(
            f"The table looks cut to its top rows: the largest of its {pvalues.size:,} p-values is "
            f"{pvalues.max():.3g}. No gain is taken from dependence, and if tests are missing, "
            "the adjusted values are too small. Pass the whole table, or give the family's size "
            "with --n-tests and --method holm or fdr_bh.",
            TruncatedInputWarning,
            stacklevel=2,
        )
    starts = np.r_[0, np.flatnonzero(np.diff(scan.chrom)) + 1]
    if scan.positions is None and looks_sorted(scan.packed, starts):
        warnings.warn(
            "The table looks sorted by significance and has no positions, so no gain is taken "
            "from dependence, and each rejected test is a cluster of its own. If the tests have "
            "a natural order, restore it or name its column with --pos-column.",
            SortedInputWarning,
            stacklevel=2,
        )
        return False
    return not is_cut


def _groups(scan: Scan, n_ordered: int) -> Integers:
    """The chromosome of each test that has neighbours, and a label of its own for each other."""
    if n_ordered == scan.chrom.size:
        return scan.chrom
    alone = np.arange(scan.chrom.size - n_ordered, dtype=np.int32) + len(scan.chromosomes) + 1
    return np.concatenate([scan.chrom[:n_ordered], alone])


def _estimator(
    scan: Scan, n_ordered: int, values: Floats, null: str, method: Method, options: Options
) -> Any:
    settings: dict[str, Any] = {"null": null}
    if not n_ordered:
        settings["model"] = "independent"
    else:
        settings["groups"] = _groups(scan, n_ordered)
        if n_ordered < values.size:
            model = skmtest.MATailModel(null=null, groups=scan.chrom[:n_ordered])
            settings["model"] = PartlyPlaced(model.fit(values[:n_ordered]), n_ordered)
    if "cluster_fwer" in method.names:
        return skmtest.ClusterAwareFWER(options.alpha, k=options.k or 1, **settings)
    # Where each test is a cluster of its own, the units are all the same.
    unit = (options.unit or "both") if n_ordered else "test"
    return skmtest.ClusterAwareBH(options.alpha, unit=unit, fdp=options.fdp, **settings)
