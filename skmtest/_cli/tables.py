"""The two tables that `skmtest adjust` writes."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._cli.families import FamilyResults
from skmtest._cli.writer import NA, TableWriter
from skmtest._core.result import cluster_spans
from skmtest._types import Floats, Integers
from skmtest.exceptions import SkmtestWarning
from skmtest.io._results.read import TableTests
from skmtest.io._table.cells import MISSING
from skmtest.io._table.file import Progress, TableFile

ADDED = ("p_adjusted", "reject", "cluster")
# Where Python and R turn to exponents; Arrow would write two more decades of zeros.
_SCIENTIFIC_BELOW = 1e-4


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
    hits = found.hits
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
    cluster[hit_rows] = found.cluster_of_hit + 1
    labels = (scan.columns.name, scan.columns.by)
    text_columns = [name for name, at in zip(names, scan.kept, strict=False) if at in labels]
    writer = TableWriter(stream, names, text_columns)
    start = 0
    for batch in table.batches(progress):
        rows = slice(start, start + batch.lines.size)
        rejected = cluster[rows] > 0
        added = [
            _pvalue_text(adjusted[rows]),
            pc.if_else(rejected, "True", "False"),
            _text(cluster[rows], ~rejected),
        ]
        writer.write([*(batch.columns[place] for place in scan.kept), *added])
        start = rows.stop


def write_clusters(
    stream: IO[bytes], table: TableFile, scan: TableTests, found: FamilyResults, hit_rows: Integers
) -> None:
    """Write a row for each cluster: where it lies, its size, and its best test."""
    spans = cluster_spans(scan.packed, found.hits, found.cluster_of_hit)
    starts, stops, sizes, peaks = spans.to_numpy().T
    peak_rows = hit_rows[np.searchsorted(found.hits, peaks)]

    def position(places: Integers) -> pa.StringArray:
        values = [math.nan] * places.size if scan.positions is None else scan.positions[places]
        text = [NA if math.isnan(value) else f"{value:.15g}" for value in values]
        return pa.array(text, pa.string())

    chromosomes = [*scan.chromosomes, NA]
    columns = {
        "cluster": _text(np.arange(1, peaks.size + 1)),
        "chrom": pa.array([chromosomes[code] for code in scan.chrom[peaks]], pa.string()),
        "start": position(starts),
        "end": position(stops - 1),
        "size": _text(sizes),
        "peak": pa.array(names_of(table, scan, peak_rows), pa.string()),
        "peak_position": position(peaks),
        "pvalue": _pvalue_text(scan.packed[peaks]),
        "p_adjusted": _pvalue_text(found.adjusted[peaks]),
    }
    if scan.family_names:
        families = np.searchsorted(scan.family_starts, peaks, side="right") - 1
        columns["family"] = pa.array(scan.family_names, pa.string()).take(families)
    TableWriter(stream, list(columns)).write(list(columns.values()))


def _pvalue_text(packed: Floats) -> pa.StringArray:
    text = _text(packed, np.isnan(packed))
    small = packed < _SCIENTIFIC_BELOW
    if not small.any():
        return text
    return pc.replace_with_mask(text, small, pa.array(map(_scientific, packed[small].tolist())))


def _scientific(packed: float) -> str:
    if packed > 0:
        return repr(packed)
    if packed == 0 or math.isinf(packed):
        return "0"
    digits, _, carry = f"{10 ** (packed % 1):.5e}".partition("e")
    return f"{float(digits):g}e{math.floor(packed) + int(carry)}"


def _text(numbers: Any, missing: Any = None) -> pa.StringArray:
    """Each number in the fewest digits that give it back."""
    return pc.cast(pa.array(numbers, mask=missing), pa.string()).fill_null(NA)
