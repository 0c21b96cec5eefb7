"""The Manhattan plot."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skmtest._core.findings import Findings, read_mask
from skmtest._core.layout import Layout, group_starts, groups_of_placed, read_positions
from skmtest._core.names import match_columns
from skmtest._core.options import validate_probability
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.tests import Tests
from skmtest._core.wording import counted, pvalue_text
from skmtest._procedures.clusters import cluster_nouns
from skmtest._result import Result
from skmtest._types import Floats, Places
from skmtest.plot._axes import (
    BLUE,
    DARK,
    DOT,
    GREEN,
    GREY,
    LIGHT_GREY,
    PALE_BLUE,
    VERMILION,
    ZERO,
    get_axes,
    read_packed,
    scale_heights,
    scatter,
)
from skmtest.plot._track import Track, name_leads

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More names than this would crowd the picture.
_MOST_LEADS = 20
# More bands than this would tint the whole picture.
_MOST_BANDS = 100
# 0.05 over the million independent common variants of Europeans (Pe'er et al. 2008).
_GENOME_WIDE = 5e-8


def manhattan(
    X: Result | ArrayLike,
    estimator: Any = None,
    *,
    groups: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    max_gap: float | str = "auto",
    names: ArrayLike | Mapping[int, str] | None = None,
    null: Any = "auto",
    alpha: float = 0.05,
    rejected: ArrayLike | None = None,
    threshold: float | None = None,
    genome_wide: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot -log10 p along the tests, with the rejections, their clusters and both thresholds.

    Of more than 100,000 tests, those hidden behind another are not drawn; plot a slice to see
    a region in full. A p-value of 0 is drawn as a triangle at the top. The regions of a pooled scan
    are diamonds, each at its own p-value.

    Parameters
    ----------
    X : Result or array-like of shape (n_tests,)
        The result of a scan, which brings its rejections, groups, positions and names. Or else
        p-values, -log10 p or statistics in their natural order. NaN is no test.
    estimator : ClusterAwareFWER or ClusterAwareBH, default=None
        Fitted. It gives the rejections, the clusters and the threshold, and takes the place of
        `null` and `alpha`.
    groups : array-like of shape (n_tests,), default=None
        A label for each test, such as its chromosome. None takes the estimator's.
    positions : array-like of shape (n_tests,), default=None
        Each test's position within its group; tests at NaN are drawn last, as "unplaced". None
        takes the estimator's, or else spaces the tests evenly.
    max_gap : float or "auto", default="auto"
        The gap that ends a cluster of `rejected`, as in `find_clusters`.
    names : array-like of shape (n_tests,) or dict, default=None
        The names of the tests, or of some by their place. The best test of each of the strongest
        clusters is labelled, where there is room. None takes the index of a Series, if it is text.
    null : {"auto", "pvalue", "neglog10"} or frozen distribution, default="auto"
        What `X` is under the null hypothesis. Statistics get two-sided p-values.
    alpha : float, default=0.05
        The error rate behind Bonferroni's threshold.
    rejected : array-like of bool, default=None
        The rejections of any other method, in place of `estimator`.
    threshold : float, default=None
        That method's threshold. None draws a line at the largest rejected p-value.
    genome_wide : bool, default=False
        Also draw the customary line of human studies, at 5e-8.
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
    validate_probability("alpha", alpha, 0.05)
    if threshold is not None and not 0 < threshold <= 1:
        raise ValueError(f"threshold must be a p-value above 0, such as 5e-8; got {threshold!r}.")
    if sum([isinstance(X, Result), estimator is not None, rejected is not None]) > 1:
        raise ValueError(
            "Pass a Result, an estimator or a rejected mask, not both: each gives the rejections."
        )
    # What the other arguments are matched to, by name.
    named = pd.Series(0, X._found.labels.index) if isinstance(X, Result) else X
    groups = match_columns(groups, named, "groups")
    positions = match_columns(positions, named, "positions")
    name_of = _read_names(names, named)
    if isinstance(X, Result):
        groups = X._found.labels.get("chrom") if groups is None else groups
        if positions is None and X._found.tests.layout.positions is not None:
            positions = X._found.labels.get("position")
        return draw_result(
            X._found, groups, positions, name_of, ax, threshold, genome_wide=genome_wide
        )
    packed = read_packed(X, estimator, null)
    if estimator is not None:
        result = estimator._findings(
            estimator._packed(X)[0][0], estimator._procedure(), estimator.alpha
        )
        groups = estimator._fitted.groups if groups is None else groups
        if positions is None:
            positions = match_columns(estimator.positions, X, "positions")
        return draw_result(
            result, groups, positions, name_of, ax, threshold, genome_wide=genome_wide
        )

    # Without a model, the tests need not be in order within their groups.
    mask = (
        np.zeros(packed.size, bool) if rejected is None else match_columns(rejected, X, "rejected")
    )
    order, positions = np.arange(packed.size), read_positions(positions, packed.size)
    if positions is not None:
        groups = groups_of_placed(groups, positions)
        sizes = np.diff(group_starts(groups, packed.size), append=packed.size)
        order = np.lexsort((positions, np.repeat(np.arange(sizes.size), sizes)))
        positions = positions[order]
    tests = Tests(packed[order], Layout.read(packed.size, groups, positions, max_gap))
    result = Findings.of_mask(tests, read_mask(mask, packed.size)[order], alpha)
    return draw_result(
        result,
        groups,
        positions,
        lambda place: name_of(order[place]),
        ax,
        threshold,
        rejected is not None,
        genome_wide,
    )


def draw_result(
    result: Findings,
    groups: Any,
    positions: Any,
    name_of: Callable[[int], Any],
    ax: Axes | None,
    threshold: float | None = None,
    has_rejections: bool = True,
    genome_wide: bool = False,
) -> Axes:
    """Draw a result. `name_of` gives the name of the test at a place, or None."""
    if threshold is None and result.report.is_fixed:
        threshold = result.report.threshold
    track = Track(groups, positions, result.adjusted.size, result.tests.layout.in_base_pairs)
    heights, present, clusters = (
        result.tests.neglog10,
        result.tests.present,
        result.clusters.spans(result.tests.packed),
    )
    found = np.zeros(heights.size, dtype=bool)
    found[result.clusters.hits] = True
    (axes,) = get_axes(ax, 1, (10, 3.8))

    lines = [("Bonferroni", -np.log10(result.report.bonferroni), DARK, "--")]
    if threshold is not None:
        lines.insert(0, ("Threshold", -np.log10(threshold), VERMILION, "-"))
    elif found.any() and np.isfinite(heights[found].min()):
        lines.insert(0, ("Largest rejected", heights[found].min(), VERMILION, "-"))
    if genome_wide:
        lines.append(("Genome-wide", -np.log10(_GENOME_WIDE), BLUE, ":"))
    regions = result.regions
    pooled = np.empty(0) if regions is None else unpack_neglog10(regions["pvalue"].to_numpy())
    y = scale_heights(axes, np.append(heights, pooled), max(line[1] for line in lines))
    x, y, pooled = track.x, y[: heights.size], y[heights.size :]

    scatter(axes, x, y, present & ~found & ~track.odd, color=GREY, markersize=2.6, **DOT)
    scatter(axes, x, y, present & ~found & track.odd, color=LIGHT_GREY, markersize=2.6, **DOT)
    if has_rejections:
        label = f"{found.sum():,} rejected"
        scatter(axes, x, y, found, color=VERMILION, markersize=3.4, label=label, **DOT)
    if regions is None:
        _mark_clusters(axes, track, y, clusters[~track.unplaced[clusters["peak"]]])
    else:
        # A region is named at its own height, above its best column.
        _mark_regions(axes, track, regions, pooled)
        clusters, heights, y = regions, heights.copy(), y.copy()
        heights[regions["peak"]] = y[regions["peak"]] = pooled
    if np.isposinf(heights).any():
        scatter(axes, x, y, np.isposinf(heights), **ZERO)
    for name, height, colour, style in lines:
        label = f"{name}: p = {pvalue_text(height, 2)}"
        axes.axhline(height, color=colour, linestyle=style, linewidth=1, label=label)

    axes.margins(x=0.01)
    axes.set_ylabel("−log₁₀ p")
    track.describe(axes)
    leads = _named_leads(name_of, clusters["peak"].to_numpy(), heights, track)
    hits = np.column_stack([x[found], y[found]])
    name_leads(axes, [*leads.values()], np.column_stack([x[[*leads]], y[[*leads]]]), hits)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")
    return axes


def _read_names(names: Any, X: Any) -> Callable[[int], Any]:
    """A function from a test's place to its name, or to None."""
    if names is None:
        is_named = isinstance(X, pd.Series) and pd.api.types.is_string_dtype(X.index)
        names = X.index if is_named else {}
    if isinstance(names, Mapping):
        return names.get
    names = match_columns(names, X, "names")
    if np.shape(names) != np.shape(X):
        raise ValueError(
            f"names must hold one name for each of the {np.size(X)} tests, or be a dict from "
            f"places to names; got shape {np.shape(names)}."
        )
    return (names.array if isinstance(names, pd.Series) else names).__getitem__


def _named_leads(
    name_of: Callable[[int], Any], peaks: Places, heights: Floats, track: Track
) -> dict[int, str]:
    """The strongest peaks with their names. Of the unplaced, only the top hit is a lead."""
    peaks = peaks[np.argsort(-heights[peaks], stable=True)]
    peaks = peaks[~track.unplaced[peaks] | (np.arange(peaks.size) == 0)][:_MOST_LEADS]
    named = {int(peak): name_of(int(peak)) for peak in peaks}
    return {peak: str(name) for peak, name in named.items() if not pd.isna(name)}


def _mark_clusters(axes: Axes, track: Track, y: Floats, clusters: pd.DataFrame) -> None:
    # Rings around a great many single tests would only hide them.
    is_crowd = len(clusters) > _MOST_BANDS and (clusters["stop"] - clusters["start"] == 1).all()
    if clusters.empty or is_crowd:
        return
    peaks = np.zeros(y.size, dtype=bool)
    peaks[clusters["peak"]] = True
    label = counted(len(clusters), *cluster_nouns(track.on_genome))
    ring = {"marker": "o", "markerfacecolor": "none", "markersize": 7}
    scatter(axes, track.x, y, peaks, color=BLUE, label=label, **ring)
    if len(clusters) <= _MOST_BANDS:
        _shade(axes, track.x[clusters["start"]], track.x[clusters["stop"] - 1])


def _mark_regions(axes: Axes, track: Track, regions: pd.DataFrame, heights: Floats) -> None:
    """A diamond at each region's own p-value, on a bar of its width."""
    first, last = track.x[regions["start"]], track.x[regions["stop"] - 1]
    axes.hlines(heights, first, last, color=GREEN, linewidth=2)
    label = counted(len(regions), "region")
    axes.plot(track.x[regions["peak"]], heights, "D", color=GREEN, markersize=4, label=label)
    if 0 < len(regions) <= _MOST_BANDS:
        _shade(axes, first, last)


def _shade(axes: Axes, first: Floats, last: Floats) -> None:
    axes.broken_barh(
        list(zip(first, last - first, strict=True)),
        (0, 1),
        transform=axes.get_xaxis_transform(),
        color=PALE_BLUE,
        linewidth=1.5,
        zorder=0,
    )
