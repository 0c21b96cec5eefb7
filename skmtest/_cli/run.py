"""The steps of `skmtest adjust`, in order."""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click
import numpy as np
import pyarrow as pa

from skmtest._cli.correction import check_method, correct
from skmtest._cli.figure import check_picture, draw_manhattan, draw_qq, save
from skmtest._cli.options import STANDARD, Options
from skmtest._cli.outputs import Outputs
from skmtest._cli.panel import match_scan
from skmtest._cli.progress import progress_bar
from skmtest._cli.report import describe, top_test
from skmtest._cli.tables import names_of, order_tied_hits, output_names, write_clusters, write_table
from skmtest._types import Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_genotypes
from skmtest.io._genotypes.read import input_files
from skmtest.io._tables.file import TableFile, open_table
from skmtest.io._tables.scan import Scan, scan_table

# With this many tests, adjusting takes noticeable time and memory.
MANY_TESTS = 500_000


def run(options: Options) -> None:
    """Check, read, adjust and write."""
    method = check_method(options)
    for flag, picture in options.pictures.items():
        check_picture(flag, picture)
    tables = {"-o": options.output, "--clusters": options.clusters}
    panel_files = input_files(options.panel) if options.panel else []
    outputs = Outputs(tables, [options.file, *panel_files], options.pictures)
    with outputs.with_commas(options.csv), ExitStack() as stack:
        genotypes = read_genotypes(options.panel) if options.panel else None
        table, scan = _read(options, stack)
        panel, panel_notes = None, []
        if genotypes is not None:
            scan, panel, matched = match_scan(scan, genotypes)
            panel_notes.append(matched)
        for doubt in scan.doubts:
            warnings.warn(doubt, SkmtestWarning, stacklevel=2)
        names = output_names(table, scan)
        if scan.rows.size >= MANY_TESTS:
            scan = replace(scan, rows=_on_disk(scan.rows), positions=_on_disk(scan.positions))
            if sys.stderr.isatty():
                click.echo(f"Adjusting {scan.rows.size:,} tests...", err=True)
        outcome = correct(scan, method, options, panel)
        hit_rows = order_tied_hits(table, scan, outcome)

        def name(places: Places) -> list[str]:
            rows = scan.rows[places]
            is_hit = np.isin(places, outcome.hits)
            rows[is_hit] = hit_rows[np.searchsorted(outcome.hits, places[is_hit])]
            return names_of(table, scan, rows)

        def write_manhattan(stream: Any) -> None:
            save(draw_manhattan(scan, outcome, options.alpha, name), stream, str(options.plot))

        def write_rows(stream: Any) -> None:
            # Rows on the terminal would run through the bar.
            with progress_bar("Writing", hidden=stream.isatty()) as progress:
                write_table(stream, table, names, scan, outcome, hit_rows, progress)

        writers: list[tuple[str | None, Callable[[Any], None]]] = [
            (options.plot, write_manhattan),
            (options.qq, lambda stream: save(draw_qq(scan), stream, str(options.qq))),
            (options.clusters, lambda out: write_clusters(out, table, scan, outcome, hit_rows)),
            (options.output, write_rows),
        ]
        (top_name,) = name(np.array([top_test(scan)]))
        # Files come first: they are wanted even if the reader of a pipe leaves early.
        for is_file in (True, False):
            for path, write in writers:
                if path is not None and outputs.is_file(path) == is_file:
                    with outputs.open(path) as stream:
                        write(stream)
            if is_file:
                outputs.commit()
    notes = [*panel_notes, *scan.notes]
    click.echo(describe(scan, outcome, method, options, top_name, notes), err=True)


def _read(options: Options, stack: ExitStack) -> tuple[TableFile, Scan]:
    is_piped = options.file == STANDARD
    try:
        with progress_bar("Reading") as progress:
            table = stack.enter_context(
                open_table(
                    sys.stdin.buffer if is_piped else options.file,
                    p_column=options.p_column,
                    sheet=options.sheet,
                    encoding=options.encoding,
                    progress=progress,
                )
            )
            scan = scan_table(
                table,
                p_column=options.p_column,
                chrom_column=options.chrom_column,
                pos_column=options.pos_column,
                p_scale=options.p_scale,
                test=options.test,
                by=options.by,
                variants=bool(options.panel),
                progress=progress,
            )
    except ValueError as error:
        name = "standard input" if is_piped else click.format_filename(options.file)
        raise ValueError(f"{name}: {error}") from None
    pa.default_memory_pool().release_unused()
    return table, scan


def _on_disk(values: Any) -> Any:
    """Move an array that is not needed until the output out of the way of the fit."""
    if values is None:
        return None
    with tempfile.TemporaryFile() as stream:
        stream.write(values.data)
        stream.flush()
        return np.asarray(np.memmap(stream, values.dtype, "r"))
