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

from skmtest._cli.correction import Outcome, check_method, correct
from skmtest._cli.figure import check_plot, draw
from skmtest._cli.options import STANDARD, Options
from skmtest._cli.outputs import Outputs
from skmtest._cli.progress import progress_bar
from skmtest._cli.tables import output_names, settle_twins, write_clusters, write_table
from skmtest.exceptions import SkmtestWarning
from skmtest.io._tables.file import TableFile, open_table
from skmtest.io._tables.scan import Scan, scan_table

# With this many tests, adjusting takes noticeable time and memory.
MANY_TESTS = 500_000


def run(options: Options) -> None:
    """Check, read, adjust and write."""
    method = check_method(options)
    picture = "" if options.plot is None else check_plot(options.plot)
    with Outputs(options) as outputs, ExitStack() as stack:
        table, scan = _read(options, stack)
        names = output_names(table, scan)
        if scan.rows.size >= MANY_TESTS:
            scan = replace(scan, rows=_on_disk(scan.rows), positions=_on_disk(scan.positions))
            if sys.stderr.isatty():
                click.echo(f"Adjusting {scan.rows.size:,} tests...", err=True)
        outcome = correct(scan, method, options)
        hit_rows = settle_twins(table, scan, outcome)

        def write_rows(stream: Any) -> None:
            # Rows on the terminal would run through the bar.
            with progress_bar("Writing", hidden=stream.isatty()) as progress:
                write_table(stream, table, names, scan, outcome, hit_rows, progress)

        writers: list[tuple[str | None, Callable[[Any], None]]] = [
            (options.plot, lambda stream: draw(stream, picture, scan, outcome, options.alpha)),
            (options.clusters, lambda out: write_clusters(out, table, scan, outcome, hit_rows)),
            (options.output, write_rows),
        ]
        # Files come first: they are wanted even if the reader of a pipe leaves early.
        for is_file in (True, False):
            for path, write in writers:
                if path is not None and outputs.is_file(path) == is_file:
                    with outputs.open(path) as stream:
                        write(stream)
            if is_file:
                outputs.commit()
    click.echo("\n".join([*scan.notes, outcome.summary, _result(outcome)]), err=True)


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
                progress=progress,
            )
    except ValueError as error:
        name = "standard input" if is_piped else click.format_filename(options.file)
        raise ValueError(f"{name}: {error}") from None
    pa.default_memory_pool().release_unused()
    for doubt in scan.doubts:
        warnings.warn(doubt, SkmtestWarning, stacklevel=2)
    return table, scan


def _on_disk(values: Any) -> Any:
    """Move an array that is not needed until the output out of the way of the fit."""
    if values is None:
        return None
    with tempfile.TemporaryFile() as stream:
        stream.write(values.data)
        stream.flush()
        return np.asarray(np.memmap(stream, values.dtype, "r"))


def _result(outcome: Outcome) -> str:
    tests, clusters = outcome.hits.size, outcome.firsts.size
    return (
        f"Result: {tests:,} test{'s' * (tests != 1)} rejected, "
        f"in {clusters:,} cluster{'s' * (clusters != 1)}"
    )
