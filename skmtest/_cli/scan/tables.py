"""The two tables that `skmtest scan` writes, one trait at a time."""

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
from skmtest.io._output.table import TableWriter

# The text of this many rows takes a few megabytes.
_BATCH_ROWS = 2**15
_ESTIMATES = ("effect", "standard_error")
_TEXT_COLUMNS = ("trait", "name", "chrom", "effect_allele", "peak", "first", "last")


class ScanTables:
    """Writes the tests of each trait to `stream`, and keeps its clusters or regions for the end.

    Clusters are numbered from 1 through all traits, as `skmtest adjust` numbers them. If the reader
    of a pipe leaves, `broken_pipe` holds the error and no more tests are written.
    """

    def __init__(self, stream: IO[bytes], max_p: float | None) -> None:
        self._stream, self._max_p = stream, max_p
        self._writer: TableWriter | None = None
        self._findings: list[dict[str, pa.StringArray]] = []
        self._n_clusters = self._n_findings = self.n_rows = 0
        self.broken_pipe: BrokenPipeError | None = None

    def add(self, trait: str, result: Findings) -> None:
        """Take the result of one more trait."""
        if self.broken_pipe is None:
            try:
                self._write_tests(trait, result)
            except BrokenPipeError as error:
                self.broken_pipe = error
        self._findings.append(self._describe_findings(trait, result))
        self._n_clusters += result.clusters.count
        self._n_findings += len(self._findings[-1]["trait"])

    def write_findings(self, stream: IO[bytes]) -> None:
        """Write a row for each cluster or, where there are regions, for each region."""
        writer = TableWriter(stream, list(self._findings[0]), _TEXT_COLUMNS)
        for columns in self._findings:
            writer.write(list(columns.values()))

    def _write_tests(self, trait: str, result: Findings) -> None:
        packed, adjusted = result.tests.packed, result.packed_adjusted
        cluster = result.clusters.of_each(packed.size)
        places = np.arange(packed.size)
        if self._max_p is not None:
            places = np.flatnonzero((packed <= self._max_p) | (cluster >= 0))
        # Rows on the terminal would run through the bar.
        with progress_reports("Writing", unit=" rows", hidden=self._stream.isatty()) as advance:
            for start in range(0, max(places.size, 1), _BATCH_ROWS):
                rows = places[start : start + _BATCH_ROWS]
                run = slice(start, start + _BATCH_ROWS)  # which takes no copy
                labels = result.labels.iloc[run if self._max_p is None else rows]
                rejected = cluster[rows] >= 0
                self._write(
                    {
                        "trait": pa.repeat(trait, rows.size),
                        "name": text_cells(labels.index),
                        **_label_cells(labels.filter(LEADING)),
                        "pvalue": pvalue_cells(packed[rows], rounded=True),
                        "pvalue_adjusted": pvalue_cells(adjusted[rows], rounded=True),
                        "reject": pc.if_else(rejected, "True", "False"),
                        "cluster": text_cells(cluster[rows] + self._n_clusters + 1, ~rejected),
                        **_label_cells(labels.filter(TRAILING)),
                    }
                )
                advance(start + rows.size, places.size)
        self.n_rows += places.size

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
        effects = effects.filter(["effect_allele", "effect", "standard_error"])
        return {
            "trait": pa.repeat(trait, len(spans)),
            **cluster_cells(spans, found.last_places(spans), label, title, self._n_findings + 1),
            **_label_cells(effects),
            "pvalue": pvalue_cells(spans["pvalue"].to_numpy(), rounded=True),
            "pvalue_adjusted": pvalue_cells(spans["pvalue_adjusted"].to_numpy(), rounded=True),
        }


def _label_cells(labels: pd.DataFrame) -> dict[str, pa.StringArray]:
    return {
        name: rounded_cells(column.to_numpy()) if name in _ESTIMATES else text_cells(column)
        for name, column in labels.items()
    }
