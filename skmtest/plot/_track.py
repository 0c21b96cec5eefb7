"""The horizontal axis of the Manhattan plot: group after group, and then the unplaced tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._estimators.loci import choose_rule, list_clusters
from skmtest._input.groups import group_starts
from skmtest._input.positions import find_unplaced, groups_of_placed, read_map, read_positions
from skmtest._laws.table import Floats
from skmtest.plot._labels import name_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Room between groups, as a share of the whole axis.
_SPACING = 0.08


class Track:
    """Each test's place `x` on the axis, and whether it is `unplaced` or in an `odd` group."""

    def __init__(self, groups: Any, positions: Any, max_gap: Any, n_tests: int) -> None:
        self._positions = read_positions(positions, n_tests)
        unplaced = find_unplaced(self._positions)
        groups = groups_of_placed(groups, unplaced)
        self._starts = starts = group_starts(groups, n_tests)
        self.unplaced = np.zeros(n_tests, dtype=bool) if unplaced is None else unplaced
        self._names = []
        if groups is not None:
            labels = groups if isinstance(groups, pd.Index | np.ndarray) else pd.Series(groups)
            self._names = [*map(str, labels.take(starts))]

        sizes = np.diff(np.r_[starts, n_tests])
        self.odd = np.repeat(np.arange(starts.size) % 2 == 1, sizes)
        x = np.arange(n_tests, dtype=float) if self._positions is None else self._positions.copy()
        low, high = (np.nan_to_num(ends.reduceat(x, starts)) for ends in (np.fmin, np.fmax))
        widths = high - low
        space = _SPACING * widths.sum() / max(starts.size, 20) or 1
        lefts = low if starts.size == 1 else np.cumsum(widths + space) - widths - space
        x += np.repeat(lefts - low, sizes)
        self._middles = lefts + widths / 2
        if unplaced is not None:
            # They get as much room each as the placed tests have on average.
            n_unplaced = np.count_nonzero(unplaced)
            step = widths.sum() / max(n_tests - n_unplaced, 1) or 1
            x[unplaced] = lefts[-1] + widths[-1] + 3 * space + step * np.arange(n_unplaced)
            self.odd[unplaced] = starts.size % 2
            self._names = [*(self._names or [""]), "unplaced"]
            self._middles = np.r_[self._middles, x[unplaced].mean()]
        self.x = x

        self._order: Any = slice(None)
        layout = None
        if self._positions is not None:
            if (np.diff(x[~self.unplaced]) < 0).any():
                self._order = np.lexsort((self._positions, np.repeat(starts, sizes)))
            layout = read_map(self._positions[self._order], starts, max_gap)
        self._rule = choose_rule(starts, layout, max_gap, reach=1)
        self.on_genome = layout is not None and layout.in_base_pairs

    def clusters(self, heights: Floats, found: NDArray[np.bool_]) -> pd.DataFrame:
        """The `start`, `stop` and `peak` of each cluster, for a method without a model."""
        order = self._order
        frame = list_clusters(-heights[order], np.flatnonzero(found[order]), self._rule)
        if isinstance(order, slice):
            return frame
        start, last, peak = (order[at] for at in (frame["start"], frame["stop"] - 1, frame["peak"]))
        return pd.DataFrame({"start": start, "stop": last + 1, "peak": peak})

    def describe(self, axes: Axes) -> None:
        """Name the groups on the axis, or else the axis."""
        if self._names and not (self.on_genome and len(self._names) == 1):
            name_groups(axes, self._names, self._middles)
        elif self.on_genome:
            axes.xaxis.set_major_formatter(lambda value, _: f"{value / 1e6:.10g}")
            where = "".join(f" on chromosome {name}" for name in self._names)
            axes.set_xlabel(f"Position{where} (Mb)", parse_math=False, usetex=False)
        else:
            axes.set_xlabel("Test" if self._positions is None else "Position")
