"""Axes and colours that the plots share."""

from __future__ import annotations

from typing import Any

import numpy as np

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, PALE_BLUE, VERMILION = "#0072b2", "#d6e8f3", "#d55e00"
DARK, GREY, LIGHT_GREY = "#222222", "#6f7b85", "#b4bcc3"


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
