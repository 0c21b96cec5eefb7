"""The pictures of --plot and --qq."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from skmtest._core.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With each format's way of leaving out the date, so that one input gives one file.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
# The width of a page, and sharp in print. Each further family adds a row.
_WIDTH, _HEIGHT, _ROW_HEIGHT, _QQ_SIDE = 11.0, 4.2, 2.2, 4.6
# QQ plots stand three abreast, each with its title above its legend.
_QQ_COLUMNS, _LEGEND_POINTS = 3, 26
_DOTS_PER_INCH = 200
# More rows than this do not fit a page.
_MOST_FAMILIES = 6


def check_pictures(plot: str | None, qq: str | None) -> dict[str, str]:
    """The file of each picture that was asked for, by its flag. Refuses what cannot be drawn."""
    named = {flag: path for flag, path in (("--plot", plot), ("--qq", qq)) if path is not None}
    for flag, path in named.items():
        if _kind(path) not in _FORMATS:
            raise ValueError(f"{flag} {path!r} must end in .png, .pdf or .svg. Rename it.")
        if find_spec("matplotlib") is None:
            raise ValueError(
                f"{flag} needs matplotlib. Install skmtest's plot extra: in the clone, run "
                "pip install '.[plot]'."
            )
    return named


def save(figure: Figure, stream: IO[bytes], path: str) -> None:
    """Write the figure in the format that `path` ends in."""
    from matplotlib import rc_context

    kind = _kind(path)
    with rc_context({"svg.hashsalt": "skmtest"}):
        figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata=_FORMATS[kind])


def draw_qq(results: Sequence[Findings]) -> Figure:
    """One QQ plot of the tests of all families."""
    from matplotlib.figure import Figure

    from skmtest.plot._qq import draw_packed, effective_share

    figure = Figure(figsize=(_QQ_SIDE, _QQ_SIDE), layout="constrained")
    packed = np.concatenate([result.tests.packed for result in results])
    share = float(np.mean([effective_share(result.report) for result in results]))
    draw_packed(packed, figure.add_subplot(), share)
    return figure


def strongest(results: Sequence[Findings]) -> list[int]:
    """The places of the families to draw: all or, of many, those with the strongest hits."""
    best = [
        (np.fmin.reduce(result.adjusted), np.fmin.reduce(result.tests.packed)) for result in results
    ]
    return sorted(np.lexsort(np.transpose(best)[::-1])[:_MOST_FAMILIES].tolist())


def draw_families(
    shown: Sequence[int],
    names: Sequence[str],
    draw: Callable[[int, Axes], object],
    *,
    square: bool = False,
) -> Figure:
    """A row, or a `square`, for each family that is `shown`, which `draw` fills."""
    from matplotlib.figure import Figure

    n_columns = min(len(shown), _QQ_COLUMNS) if square else 1
    n_rows = -(-len(shown) // n_columns)
    size = (_WIDTH, _HEIGHT + _ROW_HEIGHT * (n_rows - 1))
    if square:
        size = (_QQ_SIDE * n_columns, _QQ_SIDE * n_rows)
    figure = Figure(figsize=size, layout="constrained")
    if len(shown) < len(names):
        figure.suptitle(f"The {len(shown)} of {len(names):,} families with the strongest hits")
    grid = figure.add_gridspec(n_rows, n_columns)
    for place, index in enumerate(shown):
        axes = figure.add_subplot(grid[place])
        draw(index, axes)
        if names:
            pad = _LEGEND_POINTS if square else None
            axes.set_title(names[index], loc="right", pad=pad, parse_math=False, usetex=False)
    return figure


def _kind(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")
