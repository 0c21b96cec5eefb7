"""The Manhattan plot's horizontal axis, group after group, and the names written on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skmtest._core.layout import group_starts, groups_of_placed, read_positions
from skmtest._types import Floats
from skmtest.plot._axes import DARK, PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Room between groups, as a share of the whole axis.
_SPACING = 0.08
# The width of a digit in matplotlib's own font, over the font's size.
_LETTER = 0.64
# In points: the size of a lead's name, and its distance from the centre of the lead's ring.
_LEAD_SIZE, _LEAD_OFFSET = 7.5, 5.5
# Such a name, as of a long deletion, is cut short.
_MOST_LETTERS = 28


class Track:
    """Each test's place `x` on the axis, and whether it is `unplaced` or in an `odd` group."""

    def __init__(self, groups: Any, positions: Any, n_tests: int, on_genome: bool) -> None:
        self._positions, self.on_genome = read_positions(positions, n_tests), on_genome
        groups = groups_of_placed(groups, self._positions)
        starts = group_starts(groups, n_tests)
        self.unplaced = unplaced = (
            np.zeros(n_tests, dtype=bool) if self._positions is None else np.isnan(self._positions)
        )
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
        if unplaced.any():
            # They get as much room each as the placed tests have on average.
            n_unplaced = np.count_nonzero(unplaced)
            step = widths.sum() / max(n_tests - n_unplaced, 1) or 1
            x[unplaced] = lefts[-1] + widths[-1] + 3 * space + step * np.arange(n_unplaced)
            self.odd[unplaced] = starts.size % 2
            self._names = [*(self._names or [""]), "unplaced"]
            self._middles = np.r_[self._middles, x[unplaced].mean()]
        self.x = x

    def describe(self, axes: Axes) -> None:
        """Name the groups on the axis, or else the axis."""
        if self._names and not (self.on_genome and len(self._names) == 1):
            name_groups(axes, self._names, self._middles)
        elif self.on_genome:
            axes.xaxis.set_major_formatter(lambda value, _: f"{value / 1e6:.10g}")
            where = "".join(f" on chromosome {name}" for name in self._names)
            axes.set_xlabel(f"Position{where} (Mb)", **PLAIN)
        else:
            axes.set_xlabel("Test" if self._positions is None else "Position")


def name_groups(axes: Axes, names: Sequence[str], middles: Floats) -> None:
    """Label the groups that have room for their names."""
    from matplotlib import rcParams

    points = 72 * axes.bbox.width / axes.figure.dpi
    letter = _LETTER * 0.85 * rcParams["font.size"] * np.ptp(axes.get_xlim()) / points
    ticks, labels, free_from = [], [], -np.inf
    for middle, name in zip(middles, names, strict=True):
        half = letter * (len(name) + 0.3) / 2
        if middle - half >= free_from:
            ticks.append(middle)
            labels.append(name)
            free_from = middle + half
    axes.set_xticks(ticks, labels, fontsize="small", **PLAIN)


def name_leads(axes: Axes, names: Sequence[str], leads: Floats, hits: Floats) -> None:
    """Write each name above or beside its lead, unless it would hide another name or a hit.

    `leads` and `hits` hold an x and a y in each row. Earlier names have the first choice.
    """
    from matplotlib.transforms import Bbox

    axes.autoscale_view(scaley=False)
    per_pixel = 72 / axes.figure.dpi
    left, right = axes.bbox.intervalx * per_pixel
    obstacles = axes.transData.transform(hits) * per_pixel
    taken: list[Bbox] = []
    for name, lead in zip(names, leads, strict=True):
        name = name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…"
        x, y = axes.transData.transform(lead) * per_pixel
        width = _LETTER * _LEAD_SIZE * len(name)
        # From the lead to the middle of the name: above, to the right, to the left.
        up, aside = _LEAD_OFFSET + _LEAD_SIZE / 2, _LEAD_OFFSET + width / 2
        for dx, dy in ((0, up), (aside, 0), (-aside, 0)):
            box = Bbox.from_bounds(x + dx - width / 2, y + dy - _LEAD_SIZE / 2, width, _LEAD_SIZE)
            is_free = not box.count_overlaps(taken) and not box.padded(1.5).count_contains(
                obstacles
            )
            if is_free and left <= box.x0 and box.x1 <= right:
                taken.append(box.padded(1))
                axes.annotate(
                    name,
                    tuple(lead),
                    (np.sign(dx) * _LEAD_OFFSET, dy),
                    textcoords="offset points",
                    ha="center" if dy else "left" if dx > 0 else "right",
                    va="center",
                    fontsize=_LEAD_SIZE,
                    color=DARK,
                    in_layout=False,
                    bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5},
                    **PLAIN,
                )
                break
