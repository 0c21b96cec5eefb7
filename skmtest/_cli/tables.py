"""The tables that `skmtest adjust` writes."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._adjust_table import FamilyResults
from skmtest._types import Integers, Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io._output.cells import pvalue_cells, text_cells
from skmtest.io._output.clusters import cluster_cells
from skmtest.io._output.table import NA, TableWriter
from skmtest.io._results.read import TableTests, read_ends
from skmtest.io._table.cells import MISSING
from skmtest.io._table.file import Progress, TableFile

ADDED = ("p_adjusted", "reject", "cluster")


def output_names(table: TableFile, scan: TableTests) -> list[str]:
    """The header. An input column gives way if it has the name of an added one."""
    names = [table.header.names[place] for place in scan.kept]
    for place, name in enumerate(names):
        if name in ADDED:
            while names[place] in (*ADDED, *names[:place], *names[place + 1 :]):
                names[place] = f"input_{names[place]}"
            warnings.warn(
                f"The input has a column {name!r}, which is written as {names[place]!r}.",
                SkmtestWarning,
                stacklevel=2,
            )
    return [*names, *ADDED]


def order_tied_hits(table: TableFile, scan: TableTests, found: FamilyResults) -> Integers:
    """The row of each hit. Hits alike in place and p-value go by their text, not by the file."""
    hits = found.clusters.hits
    rows = scan.rows[hits]
    if scan.positions is None or hits.size < 2:
        return rows
    place = np.where(hits < scan.n_placed, scan.positions[hits], np.inf)
    keys = np.array([scan.packed[hits], place, scan.chrom[hits]])
    order = np.lexsort(keys)
    follows = np.r_[False, (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)]
    is_tied = follows | np.r_[follows[1:], False]
    tied, tie = order[is_tied], np.cumsum(~follows)[is_tied]
    name = scan.columns.name
    text = table.cells(rows[tied], scan.kept if name is None else [name, *scan.kept])
    ranked = sorted(zip(tie, rows[tied], strict=True), key=lambda at: (at[0], text[at[1]]))
    rows[tied] = [row for _, row in ranked]
    return rows


def names_of(table: TableFile, scan: TableTests, rows: Integers) -> list[str]:
    """The name of the test in each row: its own, else its place, else the row's number."""
    columns = scan.columns
    has_place = None not in (columns.chrom, columns.pos) and not columns.pos_pattern
    places = (columns.name, *((columns.chrom, columns.pos) if has_place else (None, None)))
    read = [place for place in places if place is not None]
    cells = table.cells(rows, read) if read else {}

    def name(row: int) -> str:
        text = dict(zip(read, map(str.strip, cells.get(row, [])), strict=True))
        own, chrom, pos = ("" if place is None else text[place] for place in places)
        if own.lower() not in MISSING:
            return own
        is_placed = chrom.lower() not in MISSING and re.match("0*[1-9]", pos)
        return f"{chrom}:{pos}" if is_placed else f"row {row + 1}"

    return list(map(name, np.asarray(rows).tolist()))


def write_table(
    stream: IO[bytes],
    table: TableFile,
    names: Sequence[str],
    scan: TableTests,
    found: FamilyResults,
    hit_rows: Integers,
    progress: Progress,
) -> None:
    """Write the input's rows with the added columns."""
    adjusted = np.full(scan.n_rows, np.nan)
    adjusted[scan.rows] = found.adjusted
    cluster = np.zeros(scan.n_rows, dtype=scan.rows.dtype)
    cluster[hit_rows] = found.clusters.labels + 1
    labels = (scan.columns.name, scan.columns.by)
    text_columns = [name for name, at in zip(names, scan.kept, strict=False) if at in labels]
    writer = TableWriter(stream, names, text_columns)
    start = 0
    for batch in table.batches(progress):
        rows = slice(start, start + batch.lines.size)
        rejected = cluster[rows] > 0
        added = [
            pvalue_cells(adjusted[rows], rounded=False),
            pc.if_else(rejected, "True", "False"),
            text_cells(cluster[rows], ~rejected),
        ]
        writer.write([*(batch.columns[place] for place in scan.kept), *added])
        start = rows.stop


def write_clusters(
    stream: IO[bytes], table: TableFile, scan: TableTests, found: FamilyResults, hit_rows: Integers
) -> None:
    """Write a row for each cluster: where it lies, its size, and the row of its best test."""

    def rows_of(places: Places) -> Integers:
        return hit_rows[np.searchsorted(found.clusters.hits, places)]

    def label(kind: str, places: Places) -> pa.StringArray:
        if kind == "name":
            texts = names_of(table, scan, rows_of(places))
        elif kind == "chrom":
            texts = [*np.array([*scan.chromosomes, NA], object)[scan.chrom[places]]]
        else:
            values = (
                np.full(places.size, np.nan) if scan.positions is None else scan.positions[places]
            )
            if kind == "end" and scan.end is not None and scan.positions is not None:
                cells = table.cells(hit_rows, [scan.end])
                hits = found.clusters.hits
                ends = read_ends([cells[row][0] for row in hit_rows], scan.positions[hits])
                np.fmax.at(values, found.clusters.labels, ends)
            texts = [NA if math.isnan(value) else f"{value:.15g}" for value in values]
        return pa.array(texts, pa.string())

    spans = found.clusters.spans(scan.packed)
    peaks = spans["peak"].to_numpy()
    columns = cluster_cells(spans, spans["stop"].to_numpy() - 1, label)
    columns["pvalue"] = pvalue_cells(scan.packed[peaks], rounded=False)
    columns["p_adjusted"] = pvalue_cells(found.adjusted[peaks], rounded=False)
    if scan.family_names:
        families = np.searchsorted(scan.family_starts, peaks, side="right") - 1
        columns["family"] = pa.array(scan.family_names, pa.string()).take(families)
    _write_with_input(stream, table, scan, columns, rows_of(peaks))


def write_peaks(
    stream: IO[bytes], table: TableFile, scan: TableTests, found: FamilyResults, hit_rows: Integers
) -> None:
    """Write a row for each clump: its best test as the table has it, and the clump's size."""
    peaks = found.peaks["peak"].to_numpy()
    among_hits = np.searchsorted(found.clusters.hits, peaks)
    columns = {
        "peak_name": pa.array(names_of(table, scan, hit_rows[among_hits]), pa.string()),
        "size": text_cells(found.peaks["size"]),
        "cluster": text_cells(found.clusters.labels[among_hits] + 1),
        "p_adjusted": pvalue_cells(found.adjusted[peaks], rounded=False),
    }
    _write_with_input(stream, table, scan, columns, hit_rows[among_hits])


def _write_with_input(
    stream: IO[bytes],
    table: TableFile,
    scan: TableTests,
    columns: dict[str, pa.StringArray],
    rows: Integers,
) -> None:
    """Write `columns`, and then the input's cells in `rows`. A name that is taken gets a suffix."""
    cells, texts = table.cells(rows, scan.kept), ["peak", "peak_name", "family"]
    for at, place in enumerate(scan.kept):
        name = table.header.names[place]
        while name in columns:
            name += "_input"
        columns[name] = pa.array([cells[row][at] for row in rows.tolist()], pa.string())
        texts += [name] * (place in (scan.columns.name, scan.columns.by))
    TableWriter(stream, list(columns), texts).write(list(columns.values()))
