"""The Manhattan plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skmtest._input.family import as_families
from skmtest._input.groups import group_starts
from skmtest._input.null import is_named, resolve_null, to_neglog10
from skmtest._input.options import check_share
from skmtest._laws.table import Floats
from skmtest.plot._axes import BLUE, DARK, GREY, LIGHT_GREY, PALE_BLUE, VERMILION, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Places = NDArray[np.intp]

# Up to this many tests are all drawn, so that zooming in loses nothing.
_DRAW_ALL = 100_000
# Beyond that, one test is drawn per cell of this grid; a cell is about half a marker wide.
_COLUMNS, _ROWS = 1200, 350
# Where a test passes three times this height, the axis is logarithmic above it: the thresholds
# would otherwise sink into the bottom edge.
_LINEAR_HEIGHT = 15.0
# More bands than this would tint the whole picture.
_MOST_BANDS = 100
# Room between groups, as a share of the whole axis.
_SPACING = 0.08


def manhattan(
    X: ArrayLike,
    estimator: Any = None,
    *,
    groups: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    null: Any = "auto",
    alpha: float = 0.05,
    rejected: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot -log10 p along the tests, with the rejections, their clusters and both thresholds.

    Of more than 100,000 tests, those hidden behind another are not drawn; plot a slice to see
    a region in full. A p-value of 0 is drawn as a triangle at the top.

    Parameters
    ----------
    X : array-like of shape (n_tests,)
        P-values, -log10 p or statistics in their natural order. NaN is no test.
    estimator : ClusterAwareFWER or ClusterAwareBH, default=None
        Fitted. It gives the rejections, the clusters and the threshold, and takes the place of
        `null` and `alpha`.
    groups : array-like of shape (n_tests,), default=None
        A label for each test, such as its chromosome. None takes the estimator's.
    positions : array-like of shape (n_tests,), default=None
        Each test's position within its group. None spaces the tests evenly.
    null : {"auto", "pvalue", "neglog10"} or frozen distribution, default="auto"
        What `X` is under the null hypothesis. Statistics get two-sided p-values.
    alpha : float, default=0.05
        The error rate behind Bonferroni's threshold.
    rejected : array-like of bool, default=None
        The rejections of any other method, in place of `estimator`.
    ax : matplotlib Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> from skmtest import ClusterAwareFWER
    >>> p = np.random.default_rng(0).uniform(size=5000)
    >>> p[1000:1020] = 1e-9
    >>> ax = manhattan(p, ClusterAwareFWER().fit(p), ax=Figure().add_subplot())
    >>> ax.get_legend_handles_labels()[1][:2]
    ['20 rejected', '1 cluster']
    """
    if estimator is not None and rejected is not None:
        raise ValueError(
            "Pass an estimator or a rejected mask, not both: each gives the rejections."
        )
    heights = _heights(X, estimator, null)
    clusters = None
    if estimator is not None:
        alpha, rejected, clusters = estimator.alpha, estimator.transform(X), estimator.clusters(X)
        groups = _groups_of(estimator, heights.size) if groups is None else groups
    check_share("alpha", alpha, 0.05)
    present = ~np.isnan(heights)
    found = _read_mask(rejected, heights.size) & present
    starts = group_starts(groups, heights.size)
    x, middles = _lay_out(positions, starts, present)
    (axes,) = get_axes(ax, 1, (10, 3.8))

    bonferroni = -np.log10(alpha / max(int(present.sum()), 1))
    lines = [("Bonferroni", bonferroni, DARK, "--")]
    if hasattr(estimator, "threshold_") and present.sum() == estimator._n_tests:
        lines.insert(0, ("Threshold", -np.log10(estimator.threshold_), VERMILION, "-"))
    elif found.any() and np.isfinite(heights[found].min()):
        lines.insert(0, ("Largest rejected", heights[found].min(), VERMILION, "-"))
    top = max(heights.max(where=np.isfinite(heights), initial=0), *(line[1] for line in lines))
    endless = np.isposinf(heights)
    y = np.minimum(heights, 1.04 * top)
    _scale_heights(axes, top)

    def scatter(shown: NDArray[np.bool_], **style: Any) -> None:
        places = _visible(axes, np.flatnonzero(shown), x, y)
        axes.plot(x[places], y[places], linestyle="", rasterized=places.size > 5000, **style)

    odd = np.repeat(np.arange(starts.size) % 2 == 1, np.diff(np.r_[starts, heights.size]))
    dot = {"marker": "o", "markeredgewidth": 0}
    scatter(present & ~found & ~odd, color=GREY, markersize=2.6, **dot)
    scatter(present & ~found & odd, color=LIGHT_GREY, markersize=2.6, **dot)
    if rejected is not None:
        scatter(found, color=VERMILION, markersize=3.4, label=f"{found.sum():,} rejected", **dot)
    if clusters is not None and len(clusters):
        peaks = np.zeros(heights.size, dtype=bool)
        peaks[clusters["peak"]] = True
        label = f"{len(clusters):,} cluster{'s' * (len(clusters) > 1)}"
        scatter(peaks, marker="o", color=BLUE, markerfacecolor="none", markersize=7, label=label)
        if len(clusters) <= _MOST_BANDS:
            _shade(axes, x[clusters["start"]], x[clusters["stop"] - 1])
    if endless.any():
        scatter(endless, marker="^", color=DARK, markersize=5, label="p = 0")
    for name, height, colour, style in lines:
        label = f"{name}: p = {_pvalue_text(height)}"
        axes.axhline(height, color=colour, linestyle=style, linewidth=1, label=label)

    axes.margins(x=0.01)
    axes.set_ylabel("−log₁₀ p")
    if groups is None:
        axes.set_xlabel("Test" if positions is None else "Position")
    else:
        _name_groups(axes, groups, starts, middles)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")
    return axes


def _heights(X: ArrayLike, estimator: Any, null: Any) -> Floats:
    values = as_families(X)
    if values.ndim != 1:
        raise ValueError(f"X must be one family, a vector; got shape {values.shape}. Pass a row.")
    if estimator is not None:
        if not hasattr(estimator, "_neglog10"):
            raise ValueError(
                f"estimator must be a fitted ClusterAwareFWER or ClusterAwareBH; got {estimator!r}."
                " For a selector, pass its pvalues_ as X, with rejected=selector.get_support()."
            )
        return estimator._neglog10(values)
    null = resolve_null(null, values)
    if is_named(null, "fitted"):
        raise ValueError(
            "X does not hold p-values. Pass null='neglog10' for -log10 p; for statistics, pass "
            "their distribution as null, or an estimator that was fitted on them."
        )
    return to_neglog10(values, null, "two-sided")


def _groups_of(estimator: Any, n_tests: int) -> Any:
    for groups in (estimator.groups, getattr(estimator.model_, "groups", None)):
        if groups is not None and len(groups) == n_tests:
            return groups
    return None


def _read_mask(rejected: ArrayLike | None, n_tests: int) -> NDArray[np.bool_]:
    mask = np.zeros(n_tests, dtype=bool) if rejected is None else np.asarray(rejected)
    if mask.dtype != bool or mask.shape != (n_tests,):
        raise ValueError(
            f"rejected must hold True or False for each of the {n_tests} tests; got {mask.dtype} "
            f"values of shape {mask.shape}."
        )
    return mask


def _lay_out(
    positions: ArrayLike | None, starts: Places, present: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Each test's place on the axis, and the middle of each group."""
    x = np.arange(present.size, dtype=float) if positions is None else np.asarray(positions)
    if x.shape != present.shape or x.dtype.kind not in "fiu" or not np.isfinite(x[present]).all():
        raise ValueError(
            f"positions must hold a finite number for each of the {present.size} tests; got "
            f"{x.dtype} values of shape {x.shape}. Pass None to space the tests evenly."
        )
    x = np.where(np.isfinite(x), x, np.nan).astype(float, copy=False)
    low, high = (np.nan_to_num(ends.reduceat(x, starts)) for ends in (np.fmin, np.fmax))
    if starts.size == 1:
        return x, (low + high) / 2
    widths = high - low
    room = widths + (_SPACING * widths.sum() / max(starts.size, 20) or 1)
    lefts = np.cumsum(room) - room
    x += np.repeat(lefts - low, np.diff(np.r_[starts, x.size]))
    return x, lefts + widths / 2


def _scale_heights(axes: Axes, top: float) -> None:
    if top <= 3 * _LINEAR_HEIGHT:
        axes.set_ylim(0, 1.08 * top)
        return
    decades = np.log10(top / _LINEAR_HEIGHT)
    axes.set_yscale("symlog", linthresh=_LINEAR_HEIGHT, linscale=decades)
    axes.set_ylim(0, top * 10 ** (0.1 * decades))
    powers = 10.0 ** np.arange(1, np.log10(top), np.ceil(decades / 5))
    ticks = np.unique(np.r_[0, 5, 10, np.outer(powers, [1, 3] if decades < 3 else [1]).ravel()])
    ticks = ticks[ticks <= axes.get_ylim()[1]]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)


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


def _shade(axes: Axes, first: Floats, last: Floats) -> None:
    axes.broken_barh(
        list(zip(first, last - first, strict=True)),
        (0, 1),
        transform=axes.get_xaxis_transform(),
        color=PALE_BLUE,
        linewidth=1.5,
        zorder=0,
    )


def _name_groups(axes: Axes, groups: Any, starts: Places, middles: Floats) -> None:
    """Label the groups that have room for their names."""
    from matplotlib import rcParams

    labels = groups if isinstance(groups, pd.Series | pd.Index | np.ndarray) else pd.Series(groups)
    points = 72 * axes.bbox.width / axes.figure.dpi
    letter = 0.55 * rcParams["font.size"] * np.ptp(axes.get_xlim()) / points
    ticks, names, free_from = [], [], -np.inf
    for middle, name in zip(middles, map(str, labels.take(starts)), strict=True):
        half = letter * (len(name) + 0.3) / 2
        if middle - half >= free_from:
            ticks.append(middle)
            names.append(name)
            free_from = middle + half
    axes.set_xticks(ticks, names, parse_math=False, usetex=False, fontsize="small")


def _pvalue_text(height: float) -> str:
    return f"{10.0**-height:.2g}" if height < 300 else f"1e-{height:.0f}"
