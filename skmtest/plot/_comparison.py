"""The error rates and the power of several methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skmtest.plot._axes import BLUE, DARK, get_axes

_ERROR_RATES = {
    "fwer": "FWER",
    "k_fwer": "k-FWER",
    "fdr": "FDR of tests",
    "cluster_fdr": "FDR of clusters",
}
_TITLES = {**_ERROR_RATES, "power": "Power", "replication": "Share replicated"}
_COLUMNS = {"method", "metric", "estimate", "low", "high", "alpha"}


def comparison(
    results: pd.DataFrame, *, metrics: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Plot each method's error rates and power with their intervals, a panel for each metric.

    Parameters
    ----------
    results : DataFrame
        From `skmtest.model_selection.compare_methods`.
    metrics : list of str, default=None
        The metrics to draw. None draws all that have a value.
    ax : matplotlib Axes, one for each metric, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ndarray of matplotlib Axes
        One for each metric. On the error rates, a dashed line marks each method's alpha.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy import stats
    >>> from skmtest.datasets import make_moving_average
    >>> from skmtest.model_selection import compare_methods
    >>> scans = make_moving_average(500, [1, 1], stats.norm(), n_families=50, random_state=0)
    >>> results = compare_methods(["holm", "fdr_bh"], scans, gap=1)
    >>> axes = comparison(results, metrics=["fwer", "fdr"], ax=Figure().subplots(1, 2))
    >>> [panel.get_title() for panel in axes]
    ['FWER', 'FDR of tests']
    """
    if not isinstance(results, pd.DataFrame) or not _COLUMNS.issubset(results.columns):
        raise ValueError(
            f"results must be a frame from compare_methods, with the columns {sorted(_COLUMNS)}."
        )
    if results.duplicated(["method", "metric"]).any():
        raise ValueError("results repeats a method's metric. Give each method a name of its own.")
    if metrics is None:
        metrics = list(results.dropna(subset="estimate")["metric"].unique())
    metrics = [metrics] if isinstance(metrics, str) else list(metrics)
    known = list(results["metric"].unique())
    if not metrics or not set(metrics).issubset(known):
        raise ValueError(f"metrics must name some of {known}; got {metrics!r}.")

    methods = list(results["method"].unique())
    rows = np.arange(len(methods))
    axes = get_axes(ax, len(metrics), (2 + 2.1 * len(metrics), 1.1 + 0.38 * len(methods)))
    for panel, metric in zip(axes, metrics, strict=True):
        part = results[results["metric"] == metric].set_index("method").reindex(methods)
        panel.hlines(rows, part["low"], part["high"], color=BLUE)
        panel.plot(part["estimate"].to_numpy(), rows, "o", color=BLUE, clip_on=False)
        if metric in _ERROR_RATES:
            panel.vlines(part["alpha"], rows - 0.5, rows + 0.5, DARK, "--", linewidth=1)
            panel.set_xlim(left=0)
        title = _TITLES.get(metric, metric.capitalize())
        if metric == "k_fwer" and "k" in results.attrs:
            title = f"{results.attrs['k']}-FWER"
        panel.set_title(title, parse_math=False)
        panel.set_ylim(len(methods) - 0.5, -0.5)
        panel.set_yticks(rows, map(str, methods), parse_math=False, usetex=False)
        panel.tick_params(labelleft=panel is axes[0])
        panel.locator_params(axis="x", nbins=4)
        panel.grid(axis="y", alpha=0.3)
    return axes
