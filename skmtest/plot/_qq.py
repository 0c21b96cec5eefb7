"""The QQ plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.screening import inflation
from skmtest._result import Result
from skmtest._types import Floats
from skmtest.plot._axes import BLUE, DOT, GREY, ZERO, get_axes, read_packed, scale_heights, scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def qq(
    X: Result | ArrayLike, estimator: Any = None, *, null: Any = "auto", ax: Axes | None = None
) -> Axes:
    """Plot the sorted -log10 p against those expected by chance, with genomic control's lambda.

    Valid p-values of mostly null tests follow the line and leave it only at the top. Points that
    leave it early, with lambda well above 1, show confounding or very many true effects. There is
    no confidence band, as the usual one is too narrow for dependent tests.

    Parameters
    ----------
    X : Result or array-like of shape (n_tests,)
        The result of a scan; or p-values, -log10 p or statistics, in any order. NaN is no test.
    estimator : ClusterAwareFWER or ClusterAwareBH, default=None
        Fitted. It says how `X` is read, in place of `null`.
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
    packed = X._found.tests.packed if isinstance(X, Result) else read_packed(X, estimator, null)
    return draw_packed(packed, ax)


def draw_packed(packed: Floats, ax: Axes | None) -> Axes:
    """Draw packed p-values."""
    heights = unpack_neglog10(packed)
    heights = heights[~np.isnan(heights)]
    if not heights.size:
        raise ValueError("X holds only NaN, so there is nothing to draw. Pass some tests.")
    heights.sort()
    expected = -np.log10((np.arange(heights.size, 0, -1) - 0.5) / heights.size)
    (axes,) = get_axes(ax, 1, (4.5, 4.5))
    y = scale_heights(axes, heights, expected[-1])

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
