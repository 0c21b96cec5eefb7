"""What a moving-average model found, beside what the data show."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmtest._dependence.moving_average.model import process_of
from skmtest._laws.table import LEVELS
from skmtest.plot._axes import BLUE, DARK, GREY, get_axes


def diagnostics(model: Any, *, ax: Any = None) -> Any:
    """Plot a fitted model's weights, its tail, and its clustering against that of the data.

    The tail fits where the residuals follow the diagonal. The clustering fits where the data's
    clusters per exceedance follow the model's; data above the model cluster less than it says.
    True effects show in both panels as departures at the extremes.

    Parameters
    ----------
    model : MATailModel, ClusterAwareFWER or ClusterAwareBH
        A fitted moving-average model, or a fitted estimator that uses one. A model that was
        given its parameters, or that fell back to independence, has no data to show.
    ax : three matplotlib Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ndarray of three matplotlib Axes
        The weights, the tail and the clustering.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy import stats
    >>> from skmtest import MATailModel
    >>> from skmtest.datasets import make_moving_average
    >>> scan = make_moving_average(10_000, [1, 0.8, 0.6], stats.t(3), random_state=0)
    >>> axes = diagnostics(MATailModel().fit(scan.statistics), ax=Figure().subplots(1, 3))
    >>> axes[0].get_title()
    'Weights'
    """
    if hasattr(model, "fit") and not hasattr(model, "theta_"):
        check_is_fitted(model)
    model = getattr(model, "model_", model)
    if not hasattr(model, "theta_"):
        raise ValueError(
            "diagnostics needs a fitted MATailModel, or an estimator that uses one; got "
            f"{type(model).__name__}. Its summary() describes any other model."
        )
    axes = get_axes(ax, 3, (11, 3.4))
    _draw_weights(axes[0], model.theta_)
    _draw_tail(axes[1], model)
    _draw_clustering(axes[2], model)
    return axes


def _draw_weights(axes: Any, theta: Any) -> None:
    axes.bar(np.arange(theta.size), theta, width=0.7, color=BLUE)
    axes.axhline(0, color=DARK, linewidth=0.8)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(title="Weights", xlabel="Lag", ylabel="theta", xlim=(-1, theta.size))


def _draw_tail(axes: Any, model: Any) -> None:
    index = f", index {model.tail_index_:.2g}" if model.tail_ == "pareto" else ""
    axes.set_title(f"Tail: {model.tail_}{index}")
    found = process_of(model).fit.diagnostics
    if found is None:
        axes.text(0.5, 0.5, "No residuals were fitted", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    ends = [np.min(found.fitted_residuals), np.max(found.fitted_residuals)]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.plot(found.fitted_residuals, found.residuals, "o", color=DARK, markersize=2.5)
    axes.set(xlabel="Quantile under the model", ylabel="Quantile of the residuals")


def _draw_clustering(axes: Any, model: Any) -> None:
    found = process_of(model).fit.diagnostics
    if found is None:
        levels = LEVELS[LEVELS >= 1e-6]
        index = [model.cluster_law(level).extremal_index for level in levels]
        axes.plot(levels, index, color=BLUE, label="Model")
    else:
        axes.plot(found.levels, found.expected.index, color=BLUE, label="Model")
        axes.plot(found.levels, found.seen.index, "o", color=DARK, markersize=4, label="Data")
    axes.axhline(1, color=GREY, linestyle="--", linewidth=1, label="No clusters")
    axes.set(title="Clustering", xscale="log", ylim=(0, 1.05))
    axes.minorticks_off()
    if found is not None:
        axes.set_xticks(found.levels, [f"{level:.2g}" for level in found.levels])
    axes.set(xlabel="Level (p-value)", ylabel="Clusters per exceedance")
    axes.legend(frameon=False, fontsize="small")
