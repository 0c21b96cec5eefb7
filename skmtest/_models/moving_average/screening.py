"""From a family to a series that is safe to fit: no filler, and true effects marked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from skmtest._laws.table import Floats

Flags = NDArray[np.bool_]
Places = NDArray[np.intp]

# More tests than this no longer sharpen the fit. Of a larger family, evenly spread blocks serve.
_MOST_TESTS = 2**17
_BLOCKS = 32
# Groups are kept this far apart, so that the step from one to the next is no sudden jump.
_SPACER = 64
# A value held by this share of the tests (and by more than a linkage block has) may be filler.
_FILLER_SHARE, _FILLER_COUNT = 0.01, 30
# Benjamini-Hochberg at this rate marks true effects: it seldom fires under the null.
_EFFECT_RATE = 0.1
# A marked effect extends over the neighbours with p below this.
_EFFECT_SKIRT = 0.1


@dataclass(frozen=True, eq=False)
class Layout:
    """The tests that are fitted: `source` places in the flat input, `slots` in the series."""

    source: Places
    slots: Places
    progress: Floats  # how far through its group each test is, from 0 to 1

    @classmethod
    def of(cls, rows: Floats, starts: Places) -> Layout:
        """Close up the NaN, and part the groups and the rows by spacers."""
        present = ~np.isnan(rows.ravel())
        places = np.flatnonzero(present)
        first = np.searchsorted(
            places, (starts + rows.shape[1] * np.arange(len(rows))[:, None]).ravel()
        )
        picked = np.arange(min(places.size, _MOST_TESTS))
        if places.size > _MOST_TESTS:
            length = _MOST_TESTS // _BLOCKS
            heads = np.linspace(0, places.size - length, _BLOCKS).astype(np.intp)
            picked = (heads[:, None] + np.arange(length)).ravel()
        group = np.searchsorted(first, picked, side="right") - 1
        progress = (picked - first[group] + 0.5) / np.diff(np.r_[first, places.size])[group]
        breaks = np.zeros(picked.size, dtype=np.intp)
        breaks[1:] = (np.diff(group) > 0) | (np.diff(picked) > 1)
        spacer = min(_SPACER, 1 + picked.size // (2 * breaks.sum() + 1))
        slots = np.arange(picked.size) + spacer * np.cumsum(breaks)
        return cls(places[picked], slots, progress)

    def spread(self, values: Floats) -> Floats:
        """Lay one value for each fitted test out as a series, with NaN in the spacers."""
        series = np.full(self.slots.max(initial=-1) + 1, np.nan)
        series[self.slots] = values
        return series


def bridged(series: Floats) -> Floats:
    """Fill NaN by straight lines, which put no jump into a filter's output."""
    known = np.flatnonzero(~np.isnan(series))
    if known.size == series.size:
        return series
    return np.interp(np.arange(series.size), known, series[known])


def rank_scores(series: Floats) -> Floats:
    """Normal scores of the ranks; NaN stays NaN."""
    known = np.flatnonzero(~np.isnan(series))
    scores = np.full(series.size, np.nan)
    ranks = (np.arange(known.size) + 0.5) / known.size
    scores[known[np.argsort(series[known])]] = special.ndtri(ranks)
    return scores


def untie(pvalues: Floats, rng: np.random.Generator) -> tuple[Floats, Flags]:
    """Spread coarse p-values over the gap below them, and flag filler.

    Ties from rounding or a discrete test would pass for perfect correlation. They recur all along
    the family, whereas the ties of true copies sit together, and those are kept.
    """
    values, kind, counts = np.unique(pvalues, return_inverse=True, return_counts=True)
    if values.size == pvalues.size:
        return pvalues, np.zeros(pvalues.size, dtype=bool)
    gaps = np.diff(values, prepend=0)
    heap = counts > max(_FILLER_COUNT, _FILLER_SHARE * pvalues.size, 5 * np.median(counts))
    filler = heap & (counts > 5 * gaps * pvalues.size) & (values > 0) | (values.size == 1)
    visits = np.bincount(kind[np.r_[True, np.diff(kind) != 0]])
    coarse = visits >= np.maximum(4, np.sqrt(counts))
    return pvalues - (coarse * gaps)[kind] * rng.random(pvalues.size), filler[kind]


def mark_effects(pvalues: Floats) -> tuple[Flags, Flags]:
    """Flag the runs of tests that hold a clear discovery, and those of them that are spikes."""
    seeds = _discoveries(pvalues)
    runs, n_runs = ndimage.label(pvalues <= _EFFECT_SKIRT)
    seeded = np.bincount(runs[seeds], minlength=n_runs + 1) > 0
    return seeded[runs], seeds & ~ndimage.binary_opening(seeds, np.ones(2, dtype=bool))


def effects_adjoin(pvalues: Floats) -> bool:
    """Whether clear discoveries lie next to each other more often than chance would put them."""
    seeds = _discoveries(pvalues)
    expected = seeds.sum() ** 2 / np.count_nonzero(~np.isnan(pvalues))
    return bool(special.gammainc(np.sum(seeds[1:] & seeds[:-1]) + 1e-9, expected + 1e-9) < 0.01)


def _discoveries(pvalues: Floats) -> Flags:
    small = np.sort(pvalues[pvalues <= _EFFECT_RATE])
    n_tests = np.count_nonzero(~np.isnan(pvalues))
    passing = small[small * n_tests <= _EFFECT_RATE * np.arange(1, small.size + 1)]
    return pvalues <= passing.max(initial=-1)
