"""The list of clusters, or loci, for the rejections of any method."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skmtest._core.layout import (
    Map,
    find_unplaced,
    group_starts,
    groups_of_placed,
    read_map,
    read_positions,
    validate_max_gap,
)
from skmtest._core.names import match_columns
from skmtest._core.pvalues import as_families, is_named, to_pvalues
from skmtest._procedures.clusters import ClusterRule, DistanceRule, ReachRule
from skmtest._types import Flags, Floats, Places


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
    values = to_pvalues(as_families(pvalues), "pvalue", "two-sided")
    if values.ndim != 1:
        raise ValueError(f"pvalues must be one family, a vector; got shape {values.shape}.")
    rejected = match_columns(rejected, pvalues, "rejected")
    groups = match_columns(groups, pvalues, "groups")
    positions = match_columns(positions, pvalues, "positions")
    places = np.flatnonzero(read_rejections(rejected, values.size) & ~np.isnan(values))
    validate_max_gap(max_gap)
    positions = read_positions(positions, values.size)
    starts = group_starts(groups_of_placed(groups, find_unplaced(positions)), values.size)
    layout = None if positions is None else read_map(positions, starts, max_gap)
    return list_clusters(values, places, choose_rule(starts, layout, max_gap, reach=1))


def read_rejections(rejected: ArrayLike, n_tests: int) -> Flags:
    """Refuse anything but a mask over the tests."""
    mask = np.asarray(rejected)
    if mask.dtype != bool or mask.shape != (n_tests,):
        raise ValueError(
            f"rejected must hold True or False for each of the {n_tests} tests; got {mask.dtype} "
            f"values of shape {mask.shape}."
        )
    return mask


def choose_rule(starts: Places, layout: Map | None, max_gap: Any, reach: int) -> ClusterRule:
    """Go by distance where there are positions; else by places, up to `max_gap` or `reach`."""
    if layout is not None:
        return DistanceRule(starts, layout.max_gap, layout.positions)
    return ReachRule(starts, reach if is_named(max_gap, "auto") else int(max_gap))


def list_clusters(pvalues: Floats, places: Places, rule: ClusterRule) -> pd.DataFrame:
    """A row for each cluster of the rejections at `places`."""
    labels = rule.label(places)
    size = np.bincount(labels)
    first = np.cumsum(size) - size
    members = places[np.argsort(labels, stable=True)]
    peak = places[np.lexsort((pvalues[places], labels))[first]]
    span = {"start": members[first], "stop": members[first + size - 1] + 1}
    return pd.DataFrame({**span, "size": size, "peak": peak, "pvalue": pvalues[peak]})
