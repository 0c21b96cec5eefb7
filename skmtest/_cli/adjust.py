"""The steps of `skmtest adjust`: check, read, correct and write."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, TYPE_CHECKING

import click
import numpy as np
import pandas as pd
import pyarrow as pa

from skmtest._adjust_table import FamilyResults, correct_families, with_panel
from skmtest._cli.figure import check_pictures, draw_families, draw_qq, save, strongest
from skmtest._cli.flags import STANDARD, AdjustFlags
from skmtest._cli.outputs import Outputs
from skmtest._cli.tables import (
    names_of,
    order_tied_hits,
    output_names,
    write_clusters,
    write_peaks,
    write_table,
)
from skmtest._core.runtime import progress_reports, set_aside
from skmtest._core.summary import Families, Summary, with_place
from skmtest._correct import read_procedure, refuse_unused
from skmtest._dependence.clumps import describe_peaks
from skmtest._procedures.procedure import Procedure
from skmtest._types import Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_genotypes
from skmtest.io._genotypes.read import input_files
from skmtest.io._results.header import results_kind
from skmtest.io._results.read import TableTests, read_tests
from skmtest.io._table.file import TableFile, open_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With this many tests, adjusting takes noticeable time and memory.
MANY_TESTS = 500_000


def run_adjust(flags: AdjustFlags) -> None:
    """Check, read, adjust and write."""
    procedure = _read_procedure(flags)
    pictures = check_pictures(flags.plot, flags.qq)
    tables = {"-o": flags.output, "--clusters": flags.clusters, "--peaks": flags.peaks}
    panel_files = input_files(flags.panel) if flags.panel else []
    outputs = Outputs(tables, [flags.file, *panel_files], pictures)
    with outputs.with_commas(flags.csv), ExitStack() as stack:
        genotypes = read_genotypes(flags.panel) if flags.panel else None
        table, scan = _read(flags, stack)
        panel, panel_notes = None, []
        if genotypes is not None:
            scan, panel, matched = with_panel(scan, genotypes)
            panel_notes.append(matched)
        for doubt in scan.doubts:
            warnings.warn(doubt, SkmtestWarning, stacklevel=2)
        names = output_names(table, scan)
        if scan.rows.size >= MANY_TESTS:
            scan = replace(
                scan,
                rows=set_aside(scan.rows),
                positions=None if scan.positions is None else set_aside(scan.positions),
            )
            if sys.stderr.isatty():
                click.echo(f"Adjusting {scan.rows.size:,} tests...", err=True)
        found = correct_families(scan, procedure, flags.max_gap, panel, flags.jobs)
        if panel is not None and found.clusters.count:
            panel_notes.append(describe_peaks(found.peaks))
        hit_rows = order_tied_hits(table, scan, found)

        def name(places: Places) -> list[str]:
            rows = scan.rows[places]
            is_hit = np.isin(places, found.clusters.hits)
            rows[is_hit] = hit_rows[np.searchsorted(found.clusters.hits, places[is_hit])]
            return names_of(table, scan, rows)

        def write_manhattan(stream: IO[bytes]) -> None:
            save(_draw_manhattan(scan, found, name, flags.genome_wide), stream, str(flags.plot))

        def write_rows(stream: IO[bytes]) -> None:
            # Rows on the terminal would run through the bar.
            with progress_reports("Writing", hidden=stream.isatty()) as progress:
                write_table(stream, table, names, scan, found, hit_rows, progress)

        writers: list[tuple[str | None, Callable[[IO[bytes]], None]]] = [
            (flags.plot, write_manhattan),
            (flags.qq, lambda stream: save(draw_qq(found.results), stream, str(flags.qq))),
            (flags.clusters, lambda out: write_clusters(out, table, scan, found, hit_rows)),
            (flags.peaks, lambda out: write_peaks(out, table, scan, found, hit_rows)),
            (flags.output, write_rows),
        ]
        top = np.argmin(scan.packed, keepdims=True)
        top_name = _with_place(name(top)[0], scan, int(top[0]))
        outputs.write_and_commit(writers)
    summary = Summary.of(
        found.results, Families(flags.by, scan.family_names) if flags.by else None, top_name
    )
    wrote = [f"Wrote: {', '.join(outputs.written)}"] if outputs.written else []
    summary = replace(summary, answer=[*summary.answer, *wrote], notes=[*panel_notes, *scan.notes])
    click.echo(summary.text(flags.verbose), err=True)


def _read_procedure(flags: AdjustFlags) -> Procedure:
    """Find the method, and refuse flags that it would ignore, even at their defaults."""
    given = {"k": flags.k, "unit": flags.unit, "fdp": flags.fdp}
    given = {name: value for name, value in given.items() if value is not None}
    refuse_unused(flags.method, [*given])
    panel = None if flags.peaks else flags.panel or None  # any method may use it for peaks
    return read_procedure(flags.method, flags.alpha, n_tests=flags.n_tests, panel=panel, **given)


def _read(flags: AdjustFlags, stack: ExitStack) -> tuple[TableFile, TableTests]:
    is_piped = flags.file == STANDARD
    try:
        with progress_reports("Reading") as progress:
            table = stack.enter_context(
                open_table(
                    sys.stdin.buffer if is_piped else flags.file,
                    results_kind(flags.p_column),
                    sheet=flags.sheet,
                    encoding=flags.encoding,
                    progress=progress,
                )
            )
            scan = read_tests(
                table,
                p_column=flags.p_column,
                chrom_column=flags.chrom_column,
                pos_column=flags.pos_column,
                p_scale=flags.p_scale,
                test=flags.test,
                by=flags.by,
                variants=bool(flags.panel),
                progress=progress,
            )
    except ValueError as error:
        name = "standard input" if is_piped else click.format_filename(flags.file)
        raise ValueError(f"{name}: {error}") from None
    pa.default_memory_pool().release_unused()
    return table, scan


def _with_place(name: str, scan: TableTests, place: int) -> str:
    """A test's name, and what is known of where it lies."""
    code = scan.chrom[place]
    chrom = scan.chromosomes[code] if scan.chromosomes and code >= 0 else ""
    if scan.positions is not None and not np.isnan(scan.positions[place]):
        return with_place(name, chrom, scan.positions[place])
    unplaced = "" if scan.positions is None else " (unplaced)"
    return f"{name} on chromosome {chrom}{unplaced}" if chrom else name


def _draw_manhattan(
    scan: TableTests, found: FamilyResults, name: Callable[[Places], list[str]], genome_wide: bool
) -> Figure:
    """`name` gives the names of the tests at some places."""
    from skmtest.plot._manhattan import draw_result

    peaks = found.clusters.spans(scan.packed)["peak"].to_numpy()
    names = dict(zip(peaks.tolist(), name(peaks), strict=True))
    if scan.chromosomes:
        for peak in peaks[~scan.placed[peaks] & (scan.chrom[peaks] >= 0)]:
            names[peak] += f" (chr {scan.chromosomes[scan.chrom[peak]]})"

    def draw(index: int, axes: Axes) -> None:
        result, start = found.results[index], found.starts[index]
        codes = scan.family(index).chrom_labels
        groups = None if codes is None else pd.Series(codes)
        positions = result.tests.layout.positions
        draw_result(
            result,
            groups,
            positions,
            lambda place: names.get(start + place),
            axes,
            genome_wide=genome_wide,
        )

    return draw_families(strongest(found.results), scan.family_names, draw)
