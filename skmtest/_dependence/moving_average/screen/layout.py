"""The rows and groups of a family, laid end to end as one series."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._core.screening import even_blocks
from skmtest._types import Flags, Floats, Places

# Groups are kept this far apart, so that the step from one to the next is no sudden jump.
_SPACER = 64


@dataclass(frozen=True, eq=False)
class Layout:
    """The tests that are fitted: their `source` places in the flat input, `slots` in the series."""

    source: Places
    slots: Places

    @classmethod
    def of(cls, kept: Flags, starts: Places) -> Layout:
        """Close up the tests `kept` in a matrix, and part its groups and rows by spacers."""
        picked = even_blocks(int(np.count_nonzero(kept)))
        source = picked if kept.all() else np.flatnonzero(kept)[picked]
        group = np.searchsorted(flat_starts(kept, starts), source, side="right")
        breaks = np.zeros(picked.size, dtype=np.intp)
        breaks[1:] = (np.diff(group) > 0) | (np.diff(picked) > 1)
        spacer = min(_SPACER, 1 + picked.size // (2 * breaks.sum() + 1))
        return cls(source, np.arange(picked.size) + spacer * np.cumsum(breaks))

    @property
    def runs(self) -> Places:
        """A label for each test, which changes at each spacer."""
        return self.slots - np.arange(self.slots.size)

    def spread(self, values: Floats) -> Floats:
        """Lay one value for each fitted test out as a series, with NaN in the spacers."""
        series = np.full(self.slots.max(initial=-1) + 1, np.nan)
        series[self.slots] = values
        return series


def flat_starts(rows: Floats | Flags, starts: Places) -> Places:
    """Where the groups of every row begin, once the rows are laid end to end."""
    return (starts + rows.shape[1] * np.arange(len(rows))[:, None]).ravel()
