"""True effects, which must not be taken for dependence or for a heavy tail."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from skmtest._types import Flags, Floats

# Benjamini-Hochberg at this rate marks true effects: it seldom fires under the null.
_EFFECT_RATE = 0.1
# A marked effect extends over the neighbours with p below this.
_EFFECT_SKIRT = 0.1
# Discoveries adjoin where scattered ones would do so as often with less than this chance.
_ADJOIN_CHANCE = 0.01


def mark_effects(pvalues: Floats, rate: float = _EFFECT_RATE) -> tuple[Flags, Flags]:
    """Flag the runs of tests that hold a clear discovery, and those of them that are spikes."""
    seeds = _discoveries(pvalues, rate)
    runs, n_runs = ndimage.label(pvalues <= _EFFECT_SKIRT)
    seeded = np.bincount(runs[seeds], minlength=n_runs + 1) > 0
    return seeded[runs], seeds & ~ndimage.binary_opening(seeds, np.ones(2, dtype=bool))


def effects_adjoin(pvalues: Floats) -> bool:
    """Whether clear discoveries lie next to each other more often than chance would put them."""
    seeds = _discoveries(pvalues, _EFFECT_RATE)
    pairs = np.sum(seeds[1:] & seeds[:-1])
    expected = seeds.sum() ** 2 / np.count_nonzero(~np.isnan(pvalues))
    return bool(pairs and special.pdtrc(pairs - 1, expected) < _ADJOIN_CHANCE)


def _discoveries(pvalues: Floats, rate: float) -> Flags:
    small = np.sort(pvalues[pvalues <= rate])
    n_tests = np.count_nonzero(~np.isnan(pvalues))
    passing = small[small * n_tests <= rate * np.arange(1, small.size + 1)]
    return pvalues <= passing.max(initial=-1)
