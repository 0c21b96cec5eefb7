"""Whether a table tests its markers more than once, and which column tells the repeats apart."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest.io._tables.columns import Columns
from skmtest.io._tables.names import key
from skmtest.io._tables.numbers import MISSING, is_number
from skmtest.io._tables.rows import Batch

# Enough markers to measure a share to within a tenth.
_WATCHED_MARKERS = 100
# Bounds the memory where thousands of traits are tested at each marker.
_MAX_CELLS = 200_000
# Sites with several alleles are about a tenth of sequenced ones. A second trait repeats them all.
_REPEATED_SHARE = 0.3
# With fewer markers than this, a column may separate them by chance.
_FEWEST_MARKERS = 3
_TRAIT_NAME = re.compile("trait|pheno|gene|tissue|contrast|outcome|study|cohort|condition")


@dataclass(frozen=True)
class Repeats:
    """Markers with several tests each. `place` is the column that tells them apart, if any does."""

    place: int | None
    values: list[str]


class RepeatWatch:
    """Keeps every row of a few markers from the top of the table, wherever it comes."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._place = columns.name if columns.pos is None else columns.pos
        self._markers: pa.Array | None = None
        self._parts: list[pd.DataFrame] = []
        self._n_rows = self._n_cells = 0

    def add(self, batch: Batch) -> None:
        """Read a batch."""
        start, self._n_rows = self._n_rows, self._n_rows + batch.lines.size
        if self._place is None or self._n_cells > _MAX_CELLS:
            return
        cells = batch.columns[self._place]
        if self._markers is None:
            step = -(-len(cells) // _WATCHED_MARKERS)
            known = [cell for cell in cells[::step].to_pylist() if _is_marker(cell)]
            self._markers = pa.array(known, pa.string())
        found = pc.indices_nonzero(pc.is_in(cells, self._markers)).to_numpy().astype(np.intp)
        if found.size:
            text = [column.take(found).to_pylist() for column in batch.columns]
            self._parts.append(pd.DataFrame(dict(enumerate(text)), start + found, dtype=object))
            self._n_cells += self._parts[-1].size

    def finish(self, names: Sequence[str], is_test: NDArray[np.bool_]) -> Repeats | None:
        """The repeats among the tests of each family, or None if there are few."""
        if not self._parts:
            return None
        columns = self._columns
        rows = pd.concat(self._parts)
        rows = rows[is_test[rows.index]]
        keys = {self._place, columns.chrom, columns.by} - {None}
        if columns.name is not None and not _TRAIT_NAME.search(key(names[columns.name])):
            keys.add(columns.name)
        p_places = {source.place for source in columns.p}
        # A row that is listed again with its p-value is one test with two annotations.
        rows = rows.drop_duplicates(list(keys | p_places))
        marker = rows.groupby(list(keys)).ngroup()
        repeated = marker.duplicated(keep=False)
        n_repeated = marker[repeated].nunique()
        if n_repeated < max(_FEWEST_MARKERS, _REPEATED_SHARE * marker.nunique()):
            return None
        rows, marker = rows[repeated], marker[repeated]
        ranked = []
        for place in set(rows) - keys - p_places - set(columns.alleles):
            values = rows[place].unique().tolist()
            is_trait = place == columns.test or _TRAIT_NAME.search(key(names[place])) is not None
            numbers = all(map(is_number, values))
            is_label = len(values) <= len(rows) / 2 and (
                not numbers or all(value.strip().isdecimal() for value in values)
            )
            if (is_label or (is_trait and not numbers)) and (
                rows[place].groupby(marker).nunique() > 1
            ).mean() > 0.9:
                ranked.append((place != columns.test, not is_trait, numbers, place, values))
        if ranked:
            return Repeats(*min(ranked)[-2:])
        # Other alleles at one site are other markers.
        differ = rows.drop_duplicates(list(keys | set(columns.alleles))).shape[0] == len(rows)
        return None if differ else Repeats(None, [])


def _is_marker(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and not re.match(r"\s*(-|0\s*$)", cell)
