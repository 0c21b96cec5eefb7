"""The steps of `skmtest scan`: check, read, and then test and write one trait at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from typing import IO, Any

import click
import pandas as pd

from skmtest._cli.figure import check_pictures, draw_families, save, strongest
from skmtest._cli.flags import ScanFlags
from skmtest._cli.outputs import Outputs
from skmtest._cli.scan.inputs import (
    ScanInputs,
    has_genotypes,
    read_feature_table,
    read_genotype_files,
    read_sample_tables,
    source_files,
    variant_filter,
    wanted_columns,
)
from skmtest._cli.scan.summary import TraitSummary, describe_scan, shared_warnings_once
from skmtest._cli.scan.tables import ScanTables
from skmtest._cli.scheduler import on_cluster
from skmtest._core.runtime import naming_trait, progress_reports
from skmtest._correct import read_procedure
from skmtest._design.analysis import Analysis
from skmtest._design.formula import Formula
from skmtest._design.traits import Trait
from skmtest._joint import check_joint
from skmtest._regions import read_pool
from skmtest._result import Result
from skmtest._scan import scan, scan_traits
from skmtest.io import Genotypes
from skmtest.io._output.table import MAX_SHEET_ROWS


def run_scan(flags: ScanFlags) -> None:
    """Check, read, test and write."""
    procedure = read_procedure(flags.method, flags.alpha, k=flags.k, fdp=flags.fdp)
    read_pool(flags.pool, procedure)
    if flags.joint:
        check_joint(procedure, flags.pool)
    variant_filter(flags)
    Analysis.read(alpha=flags.alpha, **_analysis(flags))
    formula = None if flags.formula is None else Formula.read(flags.formula)
    pictures = check_pictures(flags.plot, flags.qq)
    is_genotypes = has_genotypes(flags)
    columns = wanted_columns(flags, is_genotypes)
    named = {"-o": flags.output, "--clusters": flags.clusters, "--peaks": flags.peaks}
    outputs = Outputs(named, source_files(flags, is_genotypes), pictures)
    with (
        outputs.with_commas(flags.csv),
        on_cluster(flags.scheduler, flags.data),
    ):
        inputs = _read(flags, columns, is_genotypes)
        traits = inputs.phenotypes.traits
        if formula is not None:
            flags = replace(flags, traits=[formula.name])
        summaries: dict[str, TraitSummary] = {}
        shown: dict[str, Result] = {}
        with ExitStack() as stack:
            stream = stack.enter_context(outputs.open(flags.output))
            has_odds = is_genotypes and any(_has_two_classes(traits, flags))
            tables = ScanTables(stream, flags.max_p, has_odds)
            for name, result in _results(flags, inputs):
                tables.add(name, result._found)
                n_samples = (traits if formula else traits[name].dropna()).index.nunique()
                summaries[name] = TraitSummary.of(result._found, n_samples)
                if pictures:
                    shown = _strongest({**shown, name: result})
                del result  # before the next is computed
        _write_others(flags, outputs, tables, shown)
    if tables.broken_pipe is not None:
        raise tables.broken_pipe
    notes = [*_output_notes(flags, tables.n_rows), *inputs.notes, *inputs.phenotypes.notes]
    in_order = {name: summaries[name] for name in flags.traits}
    click.echo(
        describe_scan(in_order, flags, outputs.written, notes, inputs.phenotypes.readings), err=True
    )


def _read(flags: ScanFlags, columns: list[str], is_genotypes: bool) -> ScanInputs:
    if is_genotypes:
        phenotypes = read_sample_tables(flags, columns)
        _check_traits(phenotypes.traits, flags)
        inputs = read_genotype_files(flags, phenotypes)
    else:
        inputs = read_feature_table(flags, columns)
        _check_traits(inputs.phenotypes.traits, flags)
    if not flags.output.lower().endswith(".xlsx"):
        return inputs
    data = inputs.data
    if isinstance(data, Genotypes):
        data = data.common_variants(**asdict(variant_filter(flags)))
    n_rows = max(len(flags.traits), 1) * data.shape[1] * (flags.max_p or flags.max_p is None)
    if n_rows >= MAX_SHEET_ROWS:
        raise ValueError(
            f"A workbook holds at most {MAX_SHEET_ROWS:,} rows, and this table would have "
            f"{n_rows:,.0f}. Keep fewer with --max-p 1e-4, or end the name in .tsv or .tsv.gz."
        )
    return inputs


def _analysis(flags: ScanFlags) -> dict[str, Any]:
    return {
        "null": flags.null,
        "alternative": flags.alternative,
        "moderate": flags.moderate,
        "counts": flags.counts,
        "contrast": tuple(flags.contrast) or None,
    }


def _check_traits(traits: pd.DataFrame, flags: ScanFlags) -> None:
    """The scan would come to a trait's faults only after the work on those before it."""
    for name in flags.traits:
        column = traits[name]
        values = column.dropna()
        if values.nunique() < 2:
            kind = "the same value" if len(values) else "no value"
            raise ValueError(
                f"The trait {name!r} has {kind} in all {len(values) or len(column):,} samples in "
                "use. Leave it out of --trait."
            )
        with naming_trait(name):
            trait = Trait.read(values, len(values), "contrasted" if flags.contrast else "auto")
            trait.contrasted(_analysis(flags)["contrast"])
            if flags.rank_normalize:
                trait.normal_scores()


def _has_two_classes(traits: pd.DataFrame, flags: ScanFlags) -> Iterator[bool]:
    """Whether each trait may have odds ratios. The header is written before most are scanned."""
    return (traits[name].nunique() == 2 for name in flags.traits if name in traits)


def _results(flags: ScanFlags, inputs: ScanInputs) -> Iterator[tuple[str, Result]]:
    phenotypes, n_traits = inputs.phenotypes, len(flags.traits)
    sources = (phenotypes.kinship, inputs.kinship_markers)
    options: dict[str, Any] = {
        **_analysis(flags),
        "covariates": phenotypes.covariates,
        "subjects": phenotypes.subjects,
        "kinship": next((one for one in sources if one is not None), flags.kinship),
        "condition": flags.condition or None,
        "pcs": flags.pcs,
        **asdict(variant_filter(flags)),
        "groups": inputs.groups,
        "positions": inputs.positions,
        "max_gap": "auto" if flags.max_gap is None else flags.max_gap,
        "pool": flags.pool,
        "rank_normalize": flags.rank_normalize,
        "method": flags.method,
        "alpha": flags.alpha,
        "k": flags.k,
        "fdp": flags.fdp,
        "n_jobs": flags.jobs,
    }
    with (
        shared_warnings_once(),
        progress_reports("Traits", unit=" traits", hidden=n_traits == 1) as advance,
    ):
        if flags.formula is not None:
            table = phenotypes.traits.apply(_as_written)
            yield flags.traits[0], scan(inputs.data, table, formula=flags.formula, **options)
            return
        results = scan_traits(inputs.data, phenotypes.traits, flags.joint, **options)
        for done in range(n_traits):
            yield next(results)  # type: ignore[misc]
            advance(done + 1, n_traits)


def _as_written(column: pd.Series) -> pd.Series:
    """The reader takes 0 and 1 for classes, but a formula may compute with them."""
    is_coded = column.dtype == "category" and column.cat.categories.dtype.kind == "i"
    return column.astype(float) if is_coded else column


def _strongest(results: Mapping[str, Result]) -> dict[str, Result]:
    """Those that a picture has room for."""
    names = list(results)
    return {
        names[at]: results[names[at]] for at in strongest([one._found for one in results.values()])
    }


def _write_others(
    flags: ScanFlags, outputs: Outputs, tables: ScanTables, shown: Mapping[str, Result]
) -> None:
    """Write the clusters, the peaks and the pictures, and put every file in its place."""

    def picture(path: str | None, is_qq: bool) -> Callable[[IO[bytes]], None]:
        def write(stream: IO[bytes]) -> None:
            from skmtest import plot

            manhattan = partial(plot.manhattan, genome_wide=flags.genome_wide)
            draw, names = plot.qq if is_qq else manhattan, flags.traits
            places = [at for at, name in enumerate(names) if name in shown]
            figure = draw_families(
                places, names, lambda at, axes: draw(shown[names[at]], ax=axes), square=is_qq
            )
            save(figure, stream, str(path))

        return write

    outputs.write_and_commit(
        [
            (flags.plot, picture(flags.plot, False)),
            (flags.qq, picture(flags.qq, True)),
            (flags.clusters, tables.write_findings),
            (flags.peaks, tables.write_peaks),
        ]
    )


def _output_notes(flags: ScanFlags, n_rows: int) -> list[str]:
    if flags.max_p is None:
        return []
    by = " --by trait" * (len(flags.traits) > 1)
    return [
        f"Table: only the {n_rows:,} tests with p <= {flags.max_p:g} or rejected. To adjust these "
        f"again, give skmtest adjust{by} the number of all tests, with --n-tests and --method holm "
        "or fdr_bh"
    ]
