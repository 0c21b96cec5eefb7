"""One region or cluster, close up."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skmtest._core.matrix import dense_columns, read_matrix
from skmtest._core.names import column_names
from skmtest._core.wording import counted
from skmtest._design.samples import Samples
from skmtest._design.traits import Trait
from skmtest._result import Result
from skmtest._types import Places
from skmtest.plot._axes import PALE_BLUE, PLAIN, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The columns shown to each side are as many as the region has, and at least these.
_LEAST_FLANK = 10
# A neighbour further off than this many times the width of the region, or than the gap that ends
# one, would squeeze it into a line.
_MOST_WIDTHS = 5


def region(
    result: Result,
    X: Any,
    y: Any = None,
    index: int | None = None,
    *,
    flank: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each class's mean along a region and its neighbourhood, with the region shaded.

    The means are those of the samples, with no adjustment for covariates or subjects.

    Parameters
    ----------
    result : Result
        The result of a scan. Without `pool`, its clusters stand for regions.
    X : {array-like, DataFrame, sparse matrix, Genotypes} of shape (n_samples, n_features)
        What was scanned. Only the columns in the picture are read.
    y : array-like of shape (n_samples,), default=None
        The trait. A measured one is cut at its median. None draws the mean of all samples.
    index : int, default=None
        The row of ``result.regions``. None takes the region with the least p-value.
    flank : int, default=None
        How many columns to show on each side, within the group. None takes the near ones.
    ax : matplotlib Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import numpy as np, skmtest
    >>> from matplotlib.figure import Figure
    >>> X, y = np.random.default_rng(0).normal(size=(60, 300)), np.repeat(["well", "ill"], 30)
    >>> X[y == "ill", 100:110] += 0.6
    >>> ax = region(skmtest.scan(X, y, pool=True), X, y, ax=Figure().add_subplot())
    >>> [line.get_label() for line in ax.lines]
    ['ill (30)', 'well (30)']
    """
    if not isinstance(result, Result):
        raise ValueError("Pass the Result of a scan first, and then its X and y.")
    labels = result._found.labels
    found = _choose(result.clusters if result._found.regions is None else result.regions, index)
    matrix = read_matrix(np.reshape(X, (len(X), -1)) if np.ndim(X) > 2 else X)
    names = column_names(X) if isinstance(X, pd.DataFrame) else None
    if matrix.shape[1] != len(labels) or not (
        names is None or names.equals(labels.index) or isinstance(labels.index, pd.RangeIndex)
    ):
        raise ValueError(
            f"X does not have the {len(labels):,} columns that were scanned, in their "
            "order. Pass the same X."
        )
    columns, x = _neighbourhood(result, int(found["start"]), int(found["stop"]), flank)
    values = pd.DataFrame(dense_columns(matrix, columns))
    (axes,) = get_axes(ax, 1, (7, 3.8))
    for label, rows in _classes(X, y, len(values)).items():
        means = values.iloc[rows].mean()
        axes.plot(x, means, marker=".", linewidth=1, label=f"{label} ({rows.size:,})")

    inside = x[(columns >= found["start"]) & (columns < found["stop"])]
    axes.axvspan(inside.min(), inside.max(), color=PALE_BLUE, linewidth=6, zorder=0)
    where = "Position" if "position" in labels else "Column"
    axes.set_xlabel(where + f" in {found['group']}" * pd.notna(found["group"]), **PLAIN)
    axes.set_ylabel("Mean")
    axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    axes.locator_params(axis="x", nbins=5)
    size = counted(inside.size, "column")
    title = f"{size} around {found['peak_name']}, adjusted p = {found['pvalue_adjusted']:.2g}"
    axes.set_title(title, loc="left", fontsize="medium", **PLAIN)
    legend = axes.legend(axes.lines, [line.get_label() for line in axes.lines], frameon=False)
    for text in legend.get_texts():
        text.set(**PLAIN)
    return axes


def _choose(table: pd.DataFrame, index: int | None) -> pd.Series:
    if table.empty:
        raise ValueError("The scan found nothing, so there is no region to plot.")
    if index is not None and index not in table.index:
        raise ValueError(f"index must be a row number from 0 to {len(table) - 1}; got {index!r}.")
    return table.astype(object).loc[table["pvalue"].idxmin() if index is None else index]


def _neighbourhood(result: Result, start: int, stop: int, flank: int | None) -> tuple[Places, Any]:
    """The columns to show, and where each stands on the axis."""
    layout, labels = result._found.tests.layout, result._found.labels
    edges = np.append(layout.starts, len(labels))
    group = np.searchsorted(edges, start, "right") - 1
    reach = max(stop - start, _LEAST_FLANK) if flank is None else max(flank, 0)
    columns = np.arange(max(start - reach, edges[group]), min(stop + reach, edges[group + 1]))
    if "position" not in labels:
        return columns, columns
    x = labels["position"].iloc[columns].to_numpy(float, na_value=np.nan)
    own = x[start - columns[0] : stop - columns[0]]
    if np.isnan(own).all():
        raise ValueError("This region has no position, and so no neighbourhood to plot.")
    low, high = np.nanmin(own), np.nanmax(own)
    room = _MOST_WIDTHS * max(high - low, layout.max_gap or np.inf) if flank is None else np.inf
    is_near = (x >= low - room) & (x <= high + room)
    return columns[is_near], x[is_near]


def _classes(X: Any, y: Any, n_samples: int) -> dict[str, Places]:
    """The rows of each class."""
    samples = Samples.match(X, n_samples, y)
    if y is None:
        return {"all": samples.rows}
    trait = Trait.read(samples.y, samples.rows.size)
    if trait.classes:
        return {str(name): samples.rows[trait.codes == at] for at, name in enumerate(trait.classes)}
    cut = min(np.median(trait.values), np.unique(trait.values)[-2])
    is_high = trait.values > cut
    return {f"up to {cut:.3g}": samples.rows[~is_high], f"above {cut:.3g}": samples.rows[is_high]}
