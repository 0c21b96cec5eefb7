"""Benjamini-Hochberg with the number of true nulls estimated by an earlier pass."""

from __future__ import annotations

import numpy as np

from skmtest._procedures.classical import Floats, benjamini_hochberg, rank_shares


def two_stage(
    ordered: Floats, alpha: float, max_refits: int | None, *, inflate: bool
) -> tuple[Floats, list[float]]:
    """Return the adjusted values of an ascending vector, and the level of each stage.

    The first stage is BH at a = alpha, or with `inflate` at a = alpha / (1 + alpha), which is
    Definition 6 of Benjamini, Krieger and Yekutieli (2006). Each later stage is BH at a n / m0,
    where m0 is the number of tests that the stage before did not reject; that level may exceed 1.
    Stages end after `max_refits` later ones (None for no limit), when one adds no rejection, or
    when none is left to add. The adjusted values are BH's times alpha over the last level.
    """
    n_tests = ordered.size
    inflation = 1.0 + alpha if inflate else 1.0
    levels = [alpha / inflation]
    if n_tests == 0:
        return np.empty(0), levels

    shares = rank_shares(ordered, n_tests)
    n_nulls = n_tests
    while max_refits is None or len(levels) <= max_refits:
        n_left = n_tests - _n_rejected(ordered, shares, levels[-1])
        if n_left in (0, n_nulls):
            break
        n_nulls = n_left
        levels.append(levels[0] * n_tests / n_nulls)

    adjusted = benjamini_hochberg(ordered, n_tests)
    adjusted *= n_nulls / n_tests
    adjusted *= inflation
    return np.minimum(adjusted, 1.0, out=adjusted), levels


def _n_rejected(ordered: Floats, shares: Floats, level: float) -> int:
    """Return the largest rank i with p_i <= level i / n, or 0."""
    reach = ordered.searchsorted(level, side="right")
    passed = (ordered[:reach] <= shares[:reach] * level).nonzero()[0]
    return int(passed[-1]) + 1 if passed.size else 0
