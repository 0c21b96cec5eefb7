"""What is known of a matrix's columns apart from their values: names, groups and positions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.layout import Layout, as_intervals, read_positions
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, groups_of
from skmtest._core.names import column_names, match_columns
from skmtest._core.tests import END, LEADING, SPELT, TRAILING
from skmtest._types import Floats


@dataclass(frozen=True, eq=False)
class Features:
    """Where the columns lie, and a row of labels for each. `has_own_gap` unless it was "auto"."""

    layout: Layout
    labels: pd.DataFrame
    has_channels: bool = False
    has_own_gap: bool = False

    @classmethod
    def read(
        cls,
        X: Any,
        matrix: Matrix,
        groups: Any,
        positions: Any,
        max_gap: Any,
        *,
        counts_clusters: bool,
        has_window: bool,
    ) -> Features:
        """Take what the user says of the columns, and else what a file does."""
        n_features, own_groups = matrix.shape[1], groups_of(groups, X)
        given = match_columns(positions, X, "positions")
        positions = places = read_positions(given, n_features)
        if isinstance(X, LazyMatrix):
            labels = X._labels()
            # For a false share of clusters, a given window is their gap, and all must be counted.
            counts_places = has_window or np.isnan(X.positions).any()
            if (
                places is None
                and groups is None
                and not (counts_clusters and counts_places and max_gap == "auto")
            ):
                places = X.positions
        else:
            names = column_names(X)
            labels = pd.DataFrame(index=range(n_features) if names is None else names)
        layout = Layout.read(n_features, own_groups, places, max_gap)
        labels = with_places(labels, None if groups is None else own_groups, positions)
        if (intervals := as_intervals(given)) is not None:
            labels[END] = as_labels(intervals.right.to_numpy(float) - intervals.open_right)
        labels = labels.filter([*LEADING, *TRAILING, END, SPELT])
        return cls(layout, labels, has_own_gap=max_gap != "auto")

    @classmethod
    def of_channels(
        cls, shape: tuple[int, ...], groups: Any, positions: Any, max_gap: Any
    ) -> Features:
        """The columns of samples of this `shape`. Each run along its last axis is a group."""
        if groups is not None:
            raise ValueError(
                "groups cannot be used where X has channels, since each channel is a group. Leave "
                "them out, or reshape X to samples by features."
            )
        n_features, n_times = math.prod(shape), shape[-1]
        names = ["channel", "time"] if len(shape) == 2 else None
        labels = pd.DataFrame(index=pd.MultiIndex.from_product(map(range, shape), names=names))
        labels["chrom"] = np.arange(n_features) // n_times
        if (times := read_positions(positions, n_times)) is not None:
            labels["position"] = positions = np.tile(times, n_features // n_times)
        layout = Layout.read(n_features, labels["chrom"].to_numpy(), positions, max_gap)
        return cls(replace(layout, in_base_pairs=False), labels, True, max_gap != "auto")


def with_places(labels: pd.DataFrame, groups: Any, positions: Floats | None) -> pd.DataFrame:
    """Add any groups and positions to the labels. Groups are the `chrom`, unless a file has one."""
    if groups is not None:
        labels["group" if "chrom" in labels else "chrom"] = pd.Series(groups).array
    if positions is not None:
        labels["position"] = as_labels(positions)
    return labels


def as_labels(positions: Floats) -> pd.arrays.IntegerArray | Floats:
    """A copy of positions, as whole numbers if they are."""
    return positions.copy() if (positions % 1 > 0).any() else pd.array(positions, "Int64")
