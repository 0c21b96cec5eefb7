"""Signs that a table is not a whole family in its natural order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skmtest.io._tables.numbers import Floats, Integers

# Evenly spaced tests, this many at most, show a trend as well as all of them do.
_TREND_SAMPLE = 100_000
# Sorting by p gives a rank correlation of 1, and sorting by effect size about 0.85.
_SORTED_CORRELATION = 0.7
# Fewer p-values than this are often all small by chance, or in order.
_FEWEST_TO_JUDGE = 5
# Neighbours may move together, so this many count as one independent p-value.
_TESTS_PER_DRAW = 50
# Rare enough that the warning means something.
_CUT_CHANCE = 1e-3
# Discrete and rounded p-values may stop short of 1, but seldom short of this.
_HIGH_P = 0.9


def looks_sorted(packed: Floats, chrom: Integers) -> bool:
    """Whether significance rises or falls along each chromosome, or toward both of its ends."""
    step = -(-packed.size // _TREND_SAMPLE)
    if packed.size < _FEWEST_TO_JUDGE:
        return False
    sample = pd.DataFrame({"p": packed[::step], "place": np.arange(0, packed.size, step)})
    ranks = sample.groupby(chrom[::step]).rank()
    sizes = sample.groupby(chrom[::step])["p"].transform("size")
    p, place = ((ranks[name].to_numpy() - 0.5) / sizes.to_numpy() - 0.5 for name in ranks)
    # Few tests need a closer fit; none but an exact order reaches the cap.
    needed = min(max(_SORTED_CORRELATION, 3 / np.sqrt(p.size)), 0.99)
    trends = (place, np.abs(place) - np.abs(place).mean())
    return any(
        abs(p @ trend) > needed * np.linalg.norm(p) * np.linalg.norm(trend) for trend in trends
    )


def looks_cut(pvalues: Floats) -> bool:
    """Whether the large p-values that true nulls would give are missing."""
    largest = float(pvalues.max())
    draws = max(_FEWEST_TO_JUDGE, pvalues.size / _TESTS_PER_DRAW)
    return pvalues.size >= _FEWEST_TO_JUDGE and largest < _HIGH_P and largest**draws < _CUT_CHANCE
