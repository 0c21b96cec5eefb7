"""The pictures of --plot and --qq."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from skmtest._core.result import Result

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
_WIDTH, _HEIGHT, _ROW_HEIGHT, _QQ_SIDE = 11, 4.2, 2.2, 4.6
_DOTS_PER_INCH = 200
# More rows than this do not fit a page.
_MOST_FAMILIES = 6


def check_picture(flag: str, path: str) -> None:
    """Refuse a picture that cannot be drawn."""
    if _kind(path) not in _FORMATS:
        raise ValueError(f"{flag} {path!r} must end in .png, .pdf or .svg. Rename it.")
    if find_spec("matplotlib") is None:
        raise ValueError(
            f"{flag} needs matplotlib. Install skmtest's plot extra: in the clone, run "
            "pip install '.[plot]'."
        )


def save(figure: Figure, stream: IO[bytes], path: str) -> None:
    """Write the figure in the format that `path` ends in."""
    from matplotlib import rc_context

    kind = _kind(path)
    with rc_context({"svg.hashsalt": "skmtest"}):
        figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata=_FORMATS[kind])


def draw_qq(results: Sequence[Result]) -> Figure:
    """One QQ plot of the tests of all families."""
    from matplotlib.figure import Figure

    from skmtest.plot._qq import draw_packed

    figure = Figure(figsize=(_QQ_SIDE, _QQ_SIDE), layout="constrained")
    draw_packed(np.concatenate([result._family.packed for result in results]), figure.add_subplot())
    return figure


def draw_families(
    results: Sequence[Result], names: Sequence[str], draw: Callable[[int, Axes], object]
) -> Figure:
    """A row for each family, which `draw` fills; of many, for those with the strongest hits."""
    from matplotlib.figure import Figure

    best = np.array([np.fmin.reduce(result._adjusted) for result in results])
    shown = np.sort(np.argsort(best, stable=True)[:_MOST_FAMILIES])
    height = _HEIGHT + _ROW_HEIGHT * (shown.size - 1)
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    if shown.size < best.size:
        figure.suptitle(f"The {shown.size} of {best.size:,} families with the strongest hits")
    for index, axes in zip(shown, figure.subplots(shown.size, squeeze=False)[:, 0], strict=True):
        draw(int(index), axes)
        if names:
            axes.set_title(names[index], loc="right", parse_math=False, usetex=False)
    return figure


def _kind(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")
