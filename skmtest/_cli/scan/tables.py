"""The two tables that `skmtest scan` writes, one trait at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._cli.numbers import pvalue_cells, rounded_cells
from skmtest._cli.writer import NA, TableWriter
from skmtest._core.result import Result
from skmtest._core.runtime import progress_reports
from skmtest._types import Places

# The text of this many rows takes a few megabytes.
_BATCH_ROWS = 2**15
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

    def add(self, trait: str, result: Result) -> None:
        """Take the result of one more trait."""
        if self.broken_pipe is None:
            try:
                self._write_tests(trait, result)
            except BrokenPipeError as error:
                self.broken_pipe = error
        self._findings.append(self._describe_findings(trait, result))
        self._n_clusters += int(result._cluster_of_hit.max(initial=-1)) + 1
        self._n_findings += len(self._findings[-1]["trait"])

    def write_findings(self, stream: IO[bytes]) -> None:
        """Write a row for each cluster or, where there are regions, for each region."""
        writer = TableWriter(stream, list(self._findings[0]), _TEXT_COLUMNS)
        for columns in self._findings:
            writer.write(list(columns.values()))

    def _write_tests(self, trait: str, result: Result) -> None:
        packed, adjusted = result._family.packed, result._packed_adjusted
        cluster = np.zeros(packed.size, np.intp)
        cluster[result._hits] = self._n_clusters + 1 + result._cluster_of_hit
        places = np.arange(packed.size)
        if self._max_p is not None:
            places = np.flatnonzero((packed <= self._max_p) | (cluster > 0))
        # Rows on the terminal would run through the bar.
        with progress_reports("Writing", unit=" rows", hidden=self._stream.isatty()) as advance:
            for start in range(0, max(places.size, 1), _BATCH_ROWS):
                rows = places[start : start + _BATCH_ROWS]
                run = slice(start, start + _BATCH_ROWS)  # which takes no copy
                labels = result._labels.iloc[run if self._max_p is None else rows]
                rejected = cluster[rows] > 0
                self._write(
                    {
                        "trait": pa.repeat(trait, rows.size),
                        "name": _cells(labels.index),
                        **{name: _label_cells(column) for name, column in labels.items()},
                        "pvalue": pvalue_cells(packed[rows]),
                        "pvalue_adjusted": pvalue_cells(adjusted[rows]),
                        "reject": pc.if_else(rejected, "True", "False"),
                        "cluster": _cells(pa.array(cluster[rows], mask=~rejected)),
                    }
                )
                advance(start + rows.size, places.size)
        self.n_rows += places.size

    def _write(self, columns: Mapping[str, pa.StringArray]) -> None:
        if self._writer is None:
            self._writer = TableWriter(self._stream, list(columns), _TEXT_COLUMNS, only_text=True)
        self._writer.write(list(columns.values()))

    def _describe_findings(self, trait: str, result: Result) -> dict[str, pa.StringArray]:
        labels, is_pooled = result._labels, result._regions is not None
        found = result.regions if is_pooled else result.clusters
        starts, peaks = found["start"].to_numpy(), found["peak"].to_numpy()
        ends = found["stop"].to_numpy() - 1

        def label(name: str, places: Places) -> pa.StringArray:
            return _cells((labels.index if name == "name" else labels[name].array)[places])

        numbers = self._n_findings + 1 + np.arange(len(found))
        columns = {"trait": pa.repeat(trait, len(found))}
        columns["region" if is_pooled else "cluster"] = _cells(numbers)
        if "chrom" in labels:
            columns["chrom"] = label("chrom", peaks)
        if "position" in labels:
            columns |= {"start": label("position", starts), "end": label("position", ends)}
        else:
            columns |= {"first": label("name", starts), "last": label("name", ends)}
        columns |= {"size": _cells(found["size"]), "peak": label("name", peaks)}
        if "position" in labels:
            columns["peak_position"] = label("position", peaks)
        if is_pooled:
            effects = found[["effect", "standard_error"]]
            pvalues = [found[name].to_numpy() for name in ("pvalue", "pvalue_adjusted")]
        else:
            effects = labels.filter(["effect_allele", "effect", "standard_error"]).iloc[peaks]
            pvalues = [result._family.packed[peaks], result._packed_adjusted[peaks]]
        columns |= {name: _label_cells(column) for name, column in effects.items()}
        return columns | {
            "pvalue": pvalue_cells(pvalues[0]),
            "pvalue_adjusted": pvalue_cells(pvalues[1]),
        }


def _label_cells(column: pd.Series) -> pa.StringArray:
    is_estimate = column.name in ("effect", "standard_error")
    return rounded_cells(column.to_numpy()) if is_estimate else _cells(column)


def _cells(values: object) -> pa.StringArray:
    """Names as they are, and numbers in all their digits."""
    array = values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
    text = pc.cast(array, pa.string()).fill_null(NA)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
