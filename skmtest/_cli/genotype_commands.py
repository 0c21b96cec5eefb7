"""The flags of the commands that start from genotypes. Nothing slow is imported here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from skmtest._cli.distances import Distance
from skmtest._cli.endings import plain_endings

_FILE = click.Path(readable=False)
_ALPHA = click.FloatRange(0, 1, min_open=True, max_open=True)
CSV_FLAG = click.option("--csv", is_flag=True, help="Separate the columns by commas, not tabs.")
_STUDY_FLAGS = (
    click.option(
        "--covariates",
        type=_FILE,
        metavar="FILE",
        help="Covariates, with the samples in rows or in columns.",
    ),
    click.option(
        "--maf",
        type=click.FloatRange(0, 0.5),
        default=0.0,
        metavar="F",
        help="Keep the variants with at least this minor allele frequency, such as 0.01.",
    ),
    click.option(
        "--samples", type=_FILE, metavar="FILE", help="Keep only these samples, one on each line."
    ),
    click.option(
        "--encoding", metavar="NAME", help="The tables' code page, if not Unicode or Windows-1252."
    ),
    click.option(
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="The number of cores to use. The result does not depend on it.",
    ),
    click.option(
        "-o",
        "--output",
        type=click.Path(readable=False, allow_dash=True),
        default="-",
        metavar="OUT",
        help="Write the table here.",
    ),
    CSV_FLAG,
)


def _study_flags(command: Callable[..., None]) -> Callable[..., None]:
    for flag in reversed(_STUDY_FLAGS):
        command = flag(command)
    return command


@click.command(
    short_help="Give a study's significance threshold, from its genotypes.",
    epilog="\b\nExample:\n  skmtest threshold study.bed --maf 0.01 --covariates pcs.eigenvec",
)
@click.argument("genotypes", nargs=-1, required=True, type=_FILE)
@click.option(
    "--alpha",
    type=_ALPHA,
    default=[0.05],
    multiple=True,
    show_default=True,
    metavar="A",
    help="The chance of any false rejection. Repeat the flag for several rows.",
)
@click.option(
    "--kinship",
    type=click.Choice(["markers"], case_sensitive=False),
    help="For the tests of a mixed model, with the kinship computed from these genotypes.",
)
@click.option(
    "--heritability",
    type=click.FloatRange(0, 1, max_open=True),
    metavar="H",
    help="With --kinship: the share of the trait's variance that kinship explains.",
)
@click.option("--region", metavar="CHR:FROM-TO", help="Keep only this chromosome or stretch.")
@_study_flags
def threshold(**flags: Any) -> None:
    """Give the p-value threshold and the effective number of tests of a scan of GENOTYPES.

    GENOTYPES is a .bed, .pgen, VCF or BCF file, or several with the same samples. Give the
    frequency limit and the covariates that the scan itself has.

    The table of alpha, n_tests, effective_n_tests and threshold goes to standard output. A summary
    goes to standard error.
    """
    if (flags["kinship"] is None) != (flags["heritability"] is None):
        raise click.UsageError(
            "--kinship and --heritability go together, as in --kinship markers --heritability 0.4. "
            "Take the heritability from the mixed model that makes the p-values."
        )
    with plain_endings():
        from skmtest._cli.threshold import run_threshold

        run_threshold(**flags)


@click.command(
    short_help="Give each gene a p-value for its best nearby variant.",
    epilog="\b\nExample:\n  skmtest cis study.pgen genes.bed.gz --covariates peer.txt -o genes.tsv",
)
@click.argument("genotypes", nargs=-1, required=True, type=_FILE)
@click.argument("traits", type=_FILE)
@click.option(
    "--window",
    type=Distance(),
    default="1Mb",
    show_default=True,
    help="The greatest distance of a variant from the trait, to either side.",
)
@click.option(
    "--window-from",
    type=click.Choice(["auto", "span", "start"], case_sensitive=False),
    default="auto",
    help="Measure from both ends of a long trait, or from its start on its strand.  "
    "[default: start if TRAITS has a strand]",
)
@click.option(
    "--alpha",
    type=_ALPHA,
    default=0.05,
    show_default=True,
    metavar="A",
    help="The false discovery rate among the traits.",
)
@click.option(
    "--null",
    type=click.Choice(["auto", "normal", "permutation"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="normal gives the p-values of linear regression, which need a normal trait.",
)
@_study_flags
def cis(**flags: Any) -> None:
    """Map the cis-QTLs of TRAITS in GENOTYPES, with a p-value for each trait's region.

    GENOTYPES is a .bed, .pgen, VCF or BCF file, or several with the same samples. TRAITS is the
    phenotype BED file of tensorQTL, QTLtools or FastQTL. Samples are matched by name.

    A row for each trait goes to standard output. A summary goes to standard error.
    """
    with plain_endings():
        from skmtest._cli.cis import run_cis

        run_cis(**flags)
