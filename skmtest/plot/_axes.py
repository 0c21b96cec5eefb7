"""What the plots share: axes, colours, and the axis of -log10 p."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skmtest import ClusterAwareBH, ClusterAwareFWER
from skmtest._core.pvalues import as_families, is_named, resolve_null, to_packed
from skmtest._types import Flags, Floats, Places

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, PALE_BLUE, VERMILION = "#0072b2", "#d6e8f3", "#d55e00"
GREEN = "#009e73"
DARK, GREY, LIGHT_GREY = "#222222", "#6f7b85", "#b4bcc3"

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many tests are all drawn, so that zooming in loses nothing.
_DRAW_ALL = 100_000
# Beyond that, one test is drawn per cell of this grid; a cell is about half a marker wide.
_COLUMNS, _ROWS = 1200, 350
# More markers than this make a PDF or SVG file slow to open.
_MOST_AS_VECTORS = 5000
# Where a test passes three times this height, the axis is logarithmic above it: the thresholds
# would otherwise sink into the bottom edge.
_LINEAR_HEIGHT = 15.0
# Room above the highest test, for a label or the mark of p = 0.
_HEADROOM = 0.12

# Names come from the user's data, and must not be read as formulas.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
DOT = {"marker": "o", "markeredgewidth": 0}
ZERO = {"marker": "^", "color": DARK, "markersize": 5, "label": "p = 0"}


def get_axes(ax: Any, count: int, inches: tuple[float, float]) -> Any:
    """Return an array of `count` axes: those given, or a row on a new figure."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "skmtest.plot needs matplotlib. Install it with `pip install matplotlib`, or "
                "install skmtest with its `plot` extra."
            ) from error
        ax = pyplot.subplots(1, count, figsize=inches, layout="constrained")[1]
    axes = np.asarray(ax, dtype=object).ravel()
    if axes.size != count or not all(hasattr(one, "plot") for one in axes):
        raise ValueError(
            f"ax must be {count} matplotlib Axes, as from pyplot.subplots(1, {count})[1], or None; "
            f"got {ax!r}."
        )
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes


def read_packed(X: ArrayLike, estimator: Any, null: Any) -> Floats:
    """The packed p-values of one family, read as the estimator does or as `null` says."""
    values = as_families(X)
    if values.ndim != 1:
        raise ValueError(f"X must be one family, a vector; got shape {values.shape}. Pass a row.")
    if estimator is not None:
        if not isinstance(estimator, ClusterAwareFWER | ClusterAwareBH):
            raise ValueError(
                f"estimator must be a fitted ClusterAwareFWER or ClusterAwareBH; got {estimator!r}."
                " For a selector, pass its result_ as X, and no estimator."
            )
        check_is_fitted(estimator)
        return to_packed(values, estimator.null_, estimator.alternative_)
    null = resolve_null(null, values)
    if is_named(null, "fitted"):
        raise ValueError(
            "X does not hold p-values. Pass null='neglog10' for -log10 p; for statistics, pass "
            "their distribution as null, or an estimator that was fitted on them."
        )
    return to_packed(values, null, "two-sided")


def scale_heights(axes: Axes, heights: Floats, least_top: float) -> Floats:
    """Set the vertical axis, and return the heights with p = 0 just above all others."""
    top = heights.max(where=np.isfinite(heights), initial=least_top)
    if top <= 3 * _LINEAR_HEIGHT:
        axes.set_ylim(0, (1 + _HEADROOM) * top)
    else:
        decades = np.log10(top / _LINEAR_HEIGHT)
        axes.set_yscale("symlog", linthresh=_LINEAR_HEIGHT, linscale=decades)
        axes.set_ylim(0, top * 10 ** (2 * _HEADROOM * decades))
        powers = 10.0 ** np.arange(1, np.log10(top), np.ceil(decades / 5))
        ticks = np.unique(np.r_[0, 5, 10, np.outer(powers, [1, 3] if decades < 3 else [1]).ravel()])
        ticks = ticks[ticks <= axes.get_ylim()[1]]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_yticks([], minor=True)
    return np.minimum(heights, 1.04 * top)


def scatter(axes: Axes, x: Floats, y: Floats, shown: Flags, **style: Any) -> None:
    """Draw the tests that are `shown`, but for those of a great many that others would hide."""
    places = _visible(axes, np.flatnonzero(shown), x, y)
    axes.plot(
        x[places], y[places], linestyle="", rasterized=places.size > _MOST_AS_VECTORS, **style
    )


def _visible(axes: Axes, places: Places, x: Floats, y: Floats) -> Places:
    """One of `places` from each cell of the grid that holds any."""
    if places.size <= _DRAW_ALL:
        return places
    cell = np.zeros(places.size, dtype=np.int32)
    heights = axes.yaxis.get_transform().transform(y[places])
    for values, count in ((x[places], _COLUMNS), (heights, _ROWS)):
        values -= values.min()
        values *= (count - 1) / (values.max() or 1)
        cell = cell * count + values.astype(np.int32)
    chosen = np.full(_COLUMNS * _ROWS, -1)
    np.maximum.at(chosen, cell, places)
    return chosen[chosen >= 0]
