"""Checks on the options that several estimators share."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

ALTERNATIVES = ("two-sided", "greater", "less")


def validate_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def validate_probability(name: str, value: Any, example: float, *, zero: bool = False) -> None:
    """Refuse anything but a number in (0, 1), or in [0, 1) where `zero` is allowed."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not (0 < float(value) < 1 or (zero and value == 0)):
        interval = "[0, 1)" if zero else "(0, 1)"
        raise ValueError(
            f"{name} must be a number in {interval}, such as {example} for {example:.0%}; "
            f"got {value!r}."
        )


def validate_count(name: str, value: Any, least: int, most: float = float("inf")) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not least <= int(value) <= most:
        span = f"of at least {least}" if most == float("inf") else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")


def validate_flag(name: str, value: object) -> None:
    """Refuse anything but True and False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def generator(random_state: Any) -> np.random.Generator:
    """A generator from a seed, a Generator, a RandomState or None."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be a non-negative integer, a NumPy Generator or None; "
            f"got {random_state!r}."
        ) from error
