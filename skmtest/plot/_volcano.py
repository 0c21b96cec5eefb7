"""The volcano plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skmtest._core.options import validate_count
from skmtest._result import Result
from skmtest.plot._axes import (
    BLUE,
    DARK,
    DOT,
    LIGHT_GREY,
    PLAIN,
    VERMILION,
    get_axes,
    scale_heights,
    scatter,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A name takes about these shares of the width and of the height, and no two may overlap.
_NAME_ROOM = (0.18, 0.04)


def volcano(result: Result, *, n_labels: int = 8, ax: Axes | None = None) -> Axes:
    """Plot each test's -log10 p against its effect, with the rejected ones in colour.

    Parameters
    ----------
    result : Result
        From `skmtest.scan`, or a selector's `result_`. Its summary says what the effect is.
    n_labels : int, default=8
        Name up to this many of the strongest rejections, where there is room.
    ax : matplotlib.axes.Axes, default=None
        The axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import numpy as np, skmtest
    >>> from matplotlib.figure import Figure
    >>> X, y = np.random.default_rng(0).normal(size=(8, 500)), np.arange(8) // 4
    >>> X[4:, :3] += 8
    >>> axes = volcano(skmtest.scan(X, y, moderate=True), ax=Figure().add_subplot())
    >>> axes.get_legend_handles_labels()[1]
    ['3 up', '0 down', 'Threshold']
    """
    if not isinstance(result, Result) or "effect" not in result._found.labels:
        raise ValueError(
            "A volcano plot needs effects: pass the Result of skmtest.scan, or the result_ of a "
            "selector with f_classif or f_regression. For p-values alone, use qq or manhattan."
        )
    validate_count("n_labels", n_labels, 0)
    effects, heights = result._found.labels["effect"].to_numpy(float), result._found.tests.neglog10
    shown, rejected = np.isfinite(effects) & ~np.isnan(heights), np.zeros(effects.size, bool)
    if not shown.any():
        raise ValueError("No column has a test, so there is nothing to draw.")
    rejected[result._found.clusters.hits] = True
    line = -np.log10(result.threshold) if result.threshold else 0.0
    (axes,) = get_axes(ax, 1, (5.5, 4.5))
    y = scale_heights(axes, heights, max(line, 1))

    scatter(axes, effects, y, shown & ~rejected, color=LIGHT_GREY, markersize=2.6, **DOT)
    sides = [("rejected", VERMILION, rejected)]
    if (effects[shown] < 0).any():  # a share of the variance has no direction
        sides = [("up", VERMILION, effects >= 0), ("down", BLUE, effects < 0)]
    for name, colour, side in sides:
        chosen = shown & rejected & side
        label = f"{np.count_nonzero(chosen):,} {name}"
        scatter(axes, effects, y, chosen, color=colour, markersize=3.4, label=label, **DOT)
    if line:
        axes.axhline(line, color=DARK, linewidth=0.8, linestyle="--", label="Threshold")
    axes.set(xlabel="Effect", ylabel="−log₁₀ p")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")

    hits = np.flatnonzero(shown & rejected)
    hits = hits[np.argsort(-heights[hits], stable=True)][: 10 * n_labels]
    axes.autoscale_view()
    points = np.column_stack([effects[hits], y[hits]])
    named: list[int] = []
    spots = (axes.transData + axes.transAxes.inverted()).transform(points)
    for at, spot in enumerate(spots):
        if len(named) < n_labels and not (np.abs(spots[named] - spot) < _NAME_ROOM).all(1).any():
            named.append(at)
            name, align = (
                str(result._found.labels.index[hits[at]]),
                "right" if spot[0] > 0.5 else "left",
            )
            style = {"textcoords": "offset points", "fontsize": "x-small", "ha": align, **PLAIN}
            axes.annotate(name, tuple(points[at]), (0, 3), **style)
    return axes
