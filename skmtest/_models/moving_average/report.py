"""A fitted moving average in words."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._models.moving_average.null import FittedNull
from skmtest._models.moving_average.result import Fit

# Longer weights are shown by their ends.
_SHOWN = 8


def describe(fit: Fit, null: Any, cautions: list[str], *, given: bool) -> list[str]:
    """The model's lines of `summary()`."""
    if not fit.local and fit.diagnostics is None:
        lines = ["Model: none fitted; falls back to no gain"]
    elif np.count_nonzero(fit.theta) == 1 and fit.clustering.table.sizes.size == 1:
        lines = ["Model: no dependence between neighbouring tests, so no gain is taken"]
    else:
        weights = [f"{weight:.2f}" for weight in fit.theta]
        if len(weights) > _SHOWN:
            weights = [*weights[: _SHOWN // 2], "...", *weights[-_SHOWN // 2 :]]
        lines = [
            f"Model: {'given' if given else 'fitted'} moving average of order "
            f"{fit.theta.size - 1}, theta = ({', '.join(weights)})",
            f"Tail: {_tail(fit, given)}; read as {'two' if fit.two_sided else 'one'}-sided tests",
        ]
    if isinstance(null, FittedNull) and null.scores.any():
        lines.append(f"Null law: fitted, with centre {null.centre:.3g} and scale {null.scale:.3g}")
    checks = [f"Model check, falling back to the safe side: {note}" for note in fit.notes]
    return lines + checks + [f"Warning: {text}" for text in cautions]


def _tail(fit: Fit, given: bool) -> str:
    if fit.shape.kind != "pareto":
        return f"{fit.shape.kind}, gamma = {fit.shape.gamma:.2g}"
    interval = "" if given else " (95%: {:.2g} to {:.2g})".format(*fit.interval)
    return f"pareto, tail index {fit.shape.tail_index:.2g}{interval}"
