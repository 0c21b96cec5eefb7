"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings


def warn(text: str, category: type[Warning]) -> None:
    """Warn from the first caller outside skmtest and scikit-learn."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("skmtest", "sklearn"):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
