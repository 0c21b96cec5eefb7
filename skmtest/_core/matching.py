"""The one way in which tables are matched to the data's samples, and samples are left out."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd

from skmtest._core.names import comparable
from skmtest._core.runtime import warn
from skmtest._core.values import keep_types
from skmtest._types import Flags
from skmtest.exceptions import SkmtestWarning

_Table = TypeVar("_Table", pd.DataFrame, pd.Series)


class SampleMatcher:
    """The data's samples, and which of them are still `kept`. Callers word what it finds."""

    def __init__(self, names: pd.Index) -> None:
        self.names, self.kept = names, np.ones(len(names), dtype=bool)

    def lacking_in(self, table: _Table) -> Flags:
        """Which samples have no row in a table. The number 17 and the text "17" are one name."""
        own, wanted = comparable(table.index, self.names)
        return own.unique().get_indexer(wanted) < 0  # isin is slow on Arrow's text

    def aligned(self, table: _Table) -> _Table:
        """A row for each sample, with NaN where the table has none. Its names must be distinct."""
        own, wanted = comparable(table.index, self.names)
        return table.set_axis(own).reindex(wanted)

    def leave_out(self, flags: Flags) -> pd.Index:
        """Leave these samples out, and return those of them that were kept so far."""
        lost = self.names[flags & self.kept]
        self.kept &= ~flags
        return lost

    def check(self, why: str, n_expected: int | None = None) -> None:
        """Refuse a study without samples, and warn if it has lost most of them."""
        if not self.kept.any():
            raise ValueError(f"No sample is left to test. {why}.")
        if 2 * self.kept.sum() < (n_expected or self.kept.size):
            warn(f"Most samples are left out. {why}.", SkmtestWarning)


def has_gap(table: object) -> Flags:
    """Which rows lack a value: NaN, or the text that a missing value turns into."""
    frame = pd.DataFrame(table)
    texts = frame.select_dtypes(exclude=["number", "bool"])
    is_blank = pd.isna(keep_types(texts.to_numpy(object))).any(axis=1)
    return np.asarray(frame.isna().any(axis=1)) | is_blank
