"""The tables that `skmtest scan` writes, one trait at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.findings import Findings
from skmtest._core.runtime import progress_reports
from skmtest._core.tests import LEADING, TRAILING
from skmtest._types import Places
from skmtest.io._output.cells import pvalue_cells, rounded_cells, text_cells
from skmtest.io._output.clusters import cluster_cells
from skmtest.io._output.table import NA, TableWriter

# The text of this many rows takes a few megabytes.
_BATCH_ROWS = 2**15
_ESTIMATES = ("effect", "standard_error", "effect_allele_frequency", "odds_ratio")
_TEXT_COLUMNS = (
    "trait",
    "name",
    "chrom",
    "effect_allele",
    "other_allele",
    "peak",
    "peak_name",
    "first",
    "last",
)


class ScanTables:
    """Writes the tests of each trait to `stream`, and keeps its clusters or regions for the end.

    Clusters are numbered from 1 through all traits, as `skmtest adjust` numbers them. If the reader
    of a pipe leaves, `broken_pipe` holds the error and no more tests are written. With
    `has_odds`, every trait has a column of odds ratios.
    """

    def __init__(self, stream: IO[bytes], max_p: float | None, has_odds: bool) -> None:
        self._stream, self._max_p, self._has_odds = stream, max_p, has_odds
        self._peaks: list[dict[str, pa.StringArray]] = []
        self._writer: TableWriter | None = None
        self._findings: list[dict[str, pa.StringArray]] = []
        self._n_clusters = self._n_findings = self.n_rows = 0
        self.broken_pipe: BrokenPipeError | None = None

    def add(self, trait: str, result: Findings) -> None:
        """Take the result of one more trait."""
        if not self._findings:
            self._has_odds |= "odds_ratio" in result.labels
        if self.broken_pipe is None:
            try:
                self._write_tests(trait, result)
            except BrokenPipeError as error:
                self.broken_pipe = error
        self._findings.append(self._describe_findings(trait, result))
        if result.peaks is not None:
            cells = self._cells(trait, result, result.peaks["peak"].to_numpy())
            self._peaks.append(
                cells | {"peak_name": cells["name"], "size": text_cells(result.peaks["size"])}
            )
        self._n_clusters += result.clusters.count
        self._n_findings += len(self._findings[-1]["trait"])

    def write_findings(self, stream: IO[bytes]) -> None:
        """Write a row for each cluster or, where there are regions, for each region."""
        _write_all(stream, self._findings)

    def write_peaks(self, stream: IO[bytes]) -> None:
        """Write the row of each clump's best variant, and the clump's size."""
        _write_all(stream, self._peaks)

    def _write_tests(self, trait: str, result: Findings) -> None:
        places: range | Places = range(result.adjusted.size)
        if self._max_p is not None:
            places = np.union1d(
                np.flatnonzero(result.tests.packed <= self._max_p), result.clusters.hits
            )
        # Rows on the terminal would run through the bar.
        with progress_reports("Writing", unit=" rows", hidden=self._stream.isatty()) as advance:
            for start in range(0, max(len(places), 1), _BATCH_ROWS):
                rows = places[start : start + _BATCH_ROWS]
                run = slice(rows.start, rows.stop) if isinstance(rows, range) else rows
                self._write(self._cells(trait, result, run))
                advance(start + len(rows), len(places))
        self.n_rows += len(places)

    def _cells(
        self, trait: str, result: Findings, rows: slice | Places
    ) -> dict[str, pa.StringArray]:
        """Some rows of the table of tests. A slice takes no copy."""
        labels, clusters = result.labels.iloc[rows], result.clusters
        places = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        rejected = result.adjusted[rows] <= result.report.alpha
        cluster = np.append(clusters.labels, 0)[np.searchsorted(clusters.hits, places)]
        return {
            "trait": pa.repeat(trait, places.size),
            "name": text_cells(labels.index),
            **_label_cells(labels.filter(LEADING)),
            "pvalue": pvalue_cells(result.tests.packed[rows], rounded=True),
            "pvalue_adjusted": pvalue_cells(result.packed_adjusted[rows], rounded=True),
            "reject": pc.if_else(rejected, "True", "False"),
            "cluster": text_cells(cluster + self._n_clusters + 1, ~rejected),
            **self._trailing(labels),
        }

    def _trailing(self, labels: pd.DataFrame) -> dict[str, pa.StringArray]:
        cells = _label_cells(labels.filter(TRAILING))
        odds = cells.pop("odds_ratio", pa.repeat(NA, len(labels)))
        return cells | {"odds_ratio": odds} if self._has_odds else cells

    def _write(self, columns: Mapping[str, pa.StringArray]) -> None:
        if self._writer is None:
            self._writer = TableWriter(self._stream, list(columns), _TEXT_COLUMNS, only_text=True)
        self._writer.write(list(columns.values()))

    def _describe_findings(self, trait: str, found: Findings) -> dict[str, pa.StringArray]:
        labels, spans = found.labels, found.table()

        def label(kind: str, places: Places) -> pa.StringArray | None:
            if kind == "name":
                return text_cells(labels.index[places])
            kind = found.end_label if kind == "end" else kind
            return text_cells(labels[kind].array[places]) if kind in labels else None

        title, effects = "region", spans
        if found.regions is None:
            title, effects = "cluster", labels.iloc[spans["peak"]]
        return {
            "trait": pa.repeat(trait, len(spans)),
            **cluster_cells(spans, found.last_places(spans), label, title, self._n_findings + 1),
            **_label_cells(effects.filter(["effect_allele", "effect", "standard_error"])),
            "pvalue": pvalue_cells(spans["pvalue"].to_numpy(), rounded=True),
            "pvalue_adjusted": pvalue_cells(spans["pvalue_adjusted"].to_numpy(), rounded=True),
            **(self._trailing(effects) if found.regions is None else {}),
        }


def _write_all(stream: IO[bytes], parts: list[dict[str, pa.StringArray]]) -> None:
    writer = TableWriter(stream, list(parts[0]), _TEXT_COLUMNS)
    for columns in parts:
        writer.write(list(columns.values()))


def _label_cells(labels: pd.DataFrame) -> dict[str, pa.StringArray]:
    return {
        name: rounded_cells(column.to_numpy()) if name in _ESTIMATES else text_cells(column)
        for name, column in labels.items()
    }
