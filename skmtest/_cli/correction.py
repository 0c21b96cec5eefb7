"""From a table's tests to adjusted p-values and clusters."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from skmtest._cli.cautions import FamilyWarnings, chromosome_starts, has_neighbours
from skmtest._cli.family import Family, FamilyOutcome
from skmtest._cli.options import Options
from skmtest._cli.progress import progress_bar
from skmtest._core.layout import Map, read_map
from skmtest._core.lazy import LazyMatrix
from skmtest._types import Floats, Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io._tables.scan import Scan
from skmtest.multitest._methods import Method, find_method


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
    def cluster_of_hit(self) -> Places:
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


def correct(scan: Scan, method: Method, options: Options, panel: LazyMatrix | None) -> Outcome:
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
    if scan.order_doubt and is_ordered.any():
        warnings.warn(scan.order_doubt, SkmtestWarning, stacklevel=2)

    def family(index: int) -> Family:
        start, stop = scan.family_starts[index : index + 2]
        return Family(
            scan.family(index),
            None if layout is None else layout.part(slice(start, stop)),
            None if panel is None else panel.columns_between(start, stop),
            bool(is_ordered[index]),
        )

    n_families = is_ordered.size
    work = (delayed(family(index).adjust)(method, options) for index in range(n_families))
    parts, opens, families = [], [], []
    with progress_bar("Adjusting", unit=" families", hidden=n_families == 1) as advance:
        results = Parallel(min(options.jobs, n_families), return_as="generator")(work)
        for index, result in enumerate(results):
            parts.append(result.values)
            opens.append(np.diff(result.labels, prepend=-1) > 0)
            families.append(result.outcome)
            for warning in result.warnings:
                told.add(warning, [index])
            advance(index + 1, n_families)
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
