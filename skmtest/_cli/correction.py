"""From a table's tests to adjusted p-values and clusters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skmtest
from skmtest._cli.cautions import FamilyWarnings, chromosome_starts, has_neighbours
from skmtest._cli.options import Options
from skmtest._cli.progress import progress_bar
from skmtest._estimators.loci import choose_rule
from skmtest._estimators.summary import ModelAccount, Tally, account_of
from skmtest._input.positions import Map, read_map
from skmtest._procedures.clusters import Places
from skmtest.io._tables.numbers import Floats, unpack_neglog10, unpack_pvalues
from skmtest.io._tables.scan import Scan
from skmtest.multitest._methods import Method, find_method


@dataclass(frozen=True)
class FamilyOutcome:
    """What a method made of one family.

    The `threshold` of a stepwise method is its largest rejected p-value, or None.
    """

    n_tests: int
    threshold: float | None
    is_single_step: bool
    max_gap: float
    found: Tally
    by_bonferroni: Tally
    model: ModelAccount | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method made of the tests, in the order of the scan.

    Attributes
    ----------
    hits
        The places of the rejected tests.
    firsts
        The index in `hits` at which each cluster begins.
    top_factor
        The most by which the method multiplies a very small p-value.
    layout
        The map on which clusters were counted, if the table has one.
    """

    adjusted: Floats
    hits: Places
    firsts: Places
    top_factor: float
    layout: Map | None
    families: list[FamilyOutcome]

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
    if options.panel and not method.clustered:
        raise ValueError(
            f"{options.method} makes no use of --panel. Drop it, or pass --method cluster_fwer "
            "or cluster_bh."
        )
    return method


def correct(scan: Scan, method: Method, options: Options, panel: Any = None) -> Outcome:
    """Apply the method to each family. `panel` has a column for each test of the scan."""
    largest = int(np.diff(scan.family_starts).max())
    if (options.n_tests or largest) < largest:
        raise ValueError(
            f"--n-tests is {options.n_tests:,}, but {'a family' if options.by else 'the table'} "
            f"has {largest:,} tests. Give the size of the whole family."
        )
    layout = _read_layout(scan, options)
    told = FamilyWarnings(scan)
    is_ordered = has_neighbours(scan, options.n_tests, told)
    parts, opens, families = [], [], []
    with progress_bar("Adjusting", unit=" families", hidden=is_ordered.size == 1) as advance:
        for index, family in enumerate(scan.families()):
            tests = slice(*scan.family_starts[index : index + 2])
            job = _Job(family, layout and layout.part(tests), bool(is_ordered[index]), options)
            with told.of_method(index):
                if method.clustered:
                    columns = (
                        None if panel is None else panel.columns_between(tests.start, tests.stop)
                    )
                    adjusted, labels, outcome = job.run_estimator(method, columns)
                else:
                    adjusted, labels, outcome = job.run_classical(method)
            parts.append(adjusted)
            opens.append(np.diff(labels, prepend=-1) > 0)
            families.append(outcome)
            advance(index + 1, is_ordered.size)
    told.show()

    adjusted = parts[0] if len(parts) == 1 else np.concatenate(parts)
    n_tests = options.n_tests or largest
    surcharge = {"fdr_by": math.log(n_tests) + 1, "fdr_tsbky": 1 + options.alpha}
    return Outcome(
        adjusted,
        np.flatnonzero(adjusted <= options.alpha),
        np.flatnonzero(np.concatenate(opens)),
        n_tests * surcharge.get(method.names[0], 1),
        layout,
        families,
    )


def estimator_input(scan: Scan) -> tuple[Floats, str]:
    """The values to give an estimator, and its `null`: logarithms only where p would underflow."""
    if not np.isfinite(scan.packed[scan.packed < 0]).any():
        return unpack_pvalues(scan.packed), "pvalue"
    depth = unpack_neglog10(scan.packed)
    zeros = np.isinf(depth)
    depth[zeros] = depth[~zeros].max() + 1
    return depth, "neglog10"


def _read_layout(scan: Scan, options: Options) -> Map | None:
    """One map for the whole table, so that all families share their rule for loci."""
    if scan.positions is None and options.max_gap is not None:
        raise ValueError(
            "--max-gap is a distance between positions, and the table has none. Name their "
            "column with --pos-column, or drop --max-gap."
        )
    positions = scan.positions
    if (scan.chrom < 0).any():
        known = np.arange(scan.chrom.size) if positions is None else positions
        positions = np.where(scan.chrom < 0, np.nan, known)
    if positions is None:
        return None
    max_gap = "auto" if options.max_gap is None else options.max_gap
    return read_map(positions, chromosome_starts(scan), max_gap)


@dataclass(frozen=True, eq=False)
class _Job:
    """One family to adjust. A run gives its adjusted values, each hit's cluster, and the rest."""

    family: Scan
    layout: Map | None
    is_ordered: bool
    options: Options

    def run_classical(self, method: Method) -> tuple[Floats, Places, FamilyOutcome]:
        pvalues, options = unpack_pvalues(self.family.packed), self.options
        name = method.names[0]
        adjusted = skmtest.multipletests(pvalues, options.alpha, name, n_tests=options.n_tests)[1]
        threshold = None
        if "bonferroni" in method.names:
            threshold = options.alpha / (options.n_tests or pvalues.size)
        return self._finish(adjusted, int(self.is_ordered), threshold, None)

    def run_estimator(self, method: Method, panel: Any) -> tuple[Floats, Places, FamilyOutcome]:
        values, null = estimator_input(self.family)
        options = self.options
        settings: dict[str, Any] = {"null": null}
        settings |= {"panel": panel} if self.is_ordered else {"model": "independent"}
        if self.layout is not None:
            settings |= {"positions": self.layout.positions, "max_gap": self.layout.max_gap}
        if self.layout is not None or self.is_ordered:
            settings["groups"] = self.family.chrom
        estimator: Any
        if "cluster_fwer" in method.names:
            estimator = skmtest.ClusterAwareFWER(options.alpha, k=options.k or 1, **settings)
        else:
            unit = options.unit or "both"
            estimator = skmtest.ClusterAwareBH(
                options.alpha, unit=unit, fdp=options.fdp, **settings
            )
        adjusted = estimator.fit(values).adjust(values)
        threshold = getattr(estimator, "threshold_", None)
        return self._finish(adjusted, estimator.max_gap_, threshold, account_of(estimator))

    def _finish(
        self, adjusted: Floats, reach: int, threshold: float | None, model: ModelAccount | None
    ) -> tuple[Floats, Places, FamilyOutcome]:
        packed, alpha = self.family.packed, self.options.alpha
        n_tests = self.options.n_tests or packed.size
        rule = choose_rule(chromosome_starts(self.family), self.layout, "auto", reach)
        hits = np.flatnonzero(adjusted <= alpha)
        is_single_step = threshold is not None
        if not is_single_step and hits.size:
            threshold = float(unpack_pvalues(packed[hits]).max())
        plain = np.flatnonzero(packed <= alpha / n_tests)
        found, by_bonferroni = (Tally.of(places, plain, rule) for places in (hits, plain))
        outcome = FamilyOutcome(
            n_tests, threshold, is_single_step, rule.max_gap, found, by_bonferroni, model
        )
        return adjusted, rule.label(hits), outcome
