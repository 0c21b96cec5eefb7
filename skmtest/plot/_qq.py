"""The QQ plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skmtest._core.findings import Report
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.screening import inflation
from skmtest._result import Result
from skmtest._types import Floats
from skmtest.plot._axes import (
    BLUE,
    DOT,
    GREY,
    LIGHT_GREY,
    ZERO,
    get_axes,
    read_packed,
    scale_heights,
    scatter,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The band is smooth at this many points.
_BAND_POINTS = 200


def qq(
    X: Result | ArrayLike,
    estimator: Any = None,
    *,
    null: Any = "auto",
    band: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot the sorted -log10 p against those expected by chance, with genomic control's lambda.

    Valid p-values of mostly null tests follow the line and leave it only at the top. Points that
    leave it early, with lambda well above 1, show confounding or very many true effects.

    The band holds each point with a chance of 95%. It is that of the effective number of tests, if
    a Result or an estimator gives one, and else of independent tests. Linked tests leave it more
    often in their bulk, so judge them by lambda there.

    Parameters
    ----------
    X : Result or array-like of shape (n_tests,)
        The result of a scan; or p-values, -log10 p or statistics, in any order. NaN is no test.
    estimator : ClusterAwareFWER or ClusterAwareBH, default=None
        Fitted. It says how `X` is read, in place of `null`.
    band : bool, default=True
        Draw the band.
    null, ax
        As in `manhattan`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> p = np.linspace(0, 1, 1002)[1:-1]
    >>> qq(p, ax=Figure().add_subplot()).get_legend_handles_labels()[1]
    ['Expected by chance', '1,000 tests, λ = 1.00']
    """
    if isinstance(X, Result):
        return draw_packed(X._found.tests.packed, ax, band * effective_share(X._found.report))
    packed = read_packed(X, estimator, null)
    n_tests = max(int(np.count_nonzero(~np.isnan(packed))), 1)
    effective = float(np.mean(getattr(estimator, "effective_n_tests_", n_tests)))
    return draw_packed(packed, ax, band * min(effective / n_tests, 1))


def effective_share(report: Report) -> float:
    """The effective number of tests over their number."""
    return (report.effective_n_tests or report.n_tests or 1) / max(report.n_tests, 1)


def draw_packed(packed: Floats, ax: Axes | None, share: float) -> Axes:
    """Draw packed p-values, with the band for an effective `share` of the tests, or none for 0."""
    heights = unpack_neglog10(packed)
    heights = heights[~np.isnan(heights)]
    if not heights.size:
        raise ValueError("X holds only NaN, so there is nothing to draw. Pass some tests.")
    heights.sort()
    expected = -np.log10((np.arange(heights.size, 0, -1) - 0.5) / heights.size)
    (axes,) = get_axes(ax, 1, (4.5, 4.5))
    y = scale_heights(axes, heights, expected[-1])

    if share:
        # Exceedances come in clusters of 1 / share, so rank k is about the cluster 1 + (k - 1)
        # share.
        ranks = np.geomspace(1, heights.size, _BAND_POINTS)
        shapes = 1 + (ranks - 1) * share, 1 + (heights.size - ranks) * share
        bounds = -np.log10(special.betaincinv(*shapes, [[0.025], [0.975]]))
        x = -np.log10((ranks - 0.5) / heights.size)
        axes.fill_between(x, *bounds, color=LIGHT_GREY, alpha=0.5, linewidth=0, zorder=0)
    diagonal = [0, expected[-1]]
    axes.plot(diagonal, diagonal, color=GREY, linewidth=1, label="Expected by chance")
    label = f"{heights.size:,} tests, λ = {inflation(10.0**-heights):.2f}"
    everything = np.ones(heights.size, dtype=bool)
    scatter(axes, expected, y, everything, color=BLUE, markersize=3.4, label=label, **DOT)
    if np.isposinf(heights[-1]):
        scatter(axes, expected, y, np.isposinf(heights), **ZERO)
    axes.set_xlim(left=0)
    axes.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    return axes
