"""The commands and their flags. Nothing slow is imported here, so --help answers at once."""

from __future__ import annotations

from typing import Any

import click

from skmtest import __version__
from skmtest._cli.distances import Distance
from skmtest._cli.endings import plain_endings
from skmtest._cli.genotype_commands import CSV_FLAG, cis, threshold
from skmtest._cli.options import Options

_OUT = click.Path(readable=False, allow_dash=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="skmtest", message="%(prog)s %(version)s")
def main() -> None:
    """Multiple testing when neighbouring tests are dependent."""


@main.command(
    short_help="Add adjusted p-values, decisions and clusters to a table.",
    epilog="\b\nExample:\n  skmtest adjust study.assoc.gz -o adjusted.tsv --clusters hits.tsv",
    context_settings={"allow_extra_args": True},
)
@click.argument("file", type=click.Path(readable=False, allow_dash=True))
@click.option(
    "--method",
    default="cluster_fwer",
    show_default=True,
    metavar="NAME",
    help="cluster_fwer, cluster_bh, or any other method of multipletests: bonferroni, sidak, holm, "
    "holm-sidak, simes-hochberg, hommel, fdr_bh, fdr_by, fdr_tsbh, fdr_tsbky, fdr_gbs, lfdr.",
)
@click.option(
    "--panel",
    multiple=True,
    metavar="GENOTYPES",
    help="Take the linkage from these genotypes (.bed, .pgen, VCF or BCF), for a larger gain. "
    "Several files, one for each chromosome, may follow.",
)
@click.option("--by", metavar="C", help="Adjust each value of this column as a family of its own.")
@click.option(
    "--max-gap",
    type=Distance(),
    help="A locus ends at a gap of more than this, such as 1Mb.  [default: 500kb, or wider on a "
    "sparse map]",
)
@click.option("--alpha", default=0.05, show_default=True, help="The error rate to hold.")
@click.option(
    "-k",
    "--k",
    type=click.IntRange(min=1),
    metavar="K",
    help="For cluster_fwer: hold the chance of K or more false rejections.  [default: 1]",
)
@click.option(
    "--unit",
    type=click.Choice(["both", "test", "cluster"], case_sensitive=False),
    help="For cluster_bh: what counts as a discovery.  [default: both]",
)
@click.option(
    "--fdp",
    type=float,
    metavar="SHARE",
    help="For cluster_bh: hold the chance that the false share exceeds SHARE.",
)
@click.option(
    "--n-tests",
    type=click.IntRange(min=1),
    metavar="N",
    help="The size of the whole family, if FILE has only its top rows; for classical methods.",
)
@click.option("--p-column", metavar="C", help="The column of p-values, by name or number.")
@click.option("--chrom-column", metavar="C", help="The column of chromosomes, or 'none'.")
@click.option("--pos-column", metavar="C", help="The column of positions, or 'none'.")
@click.option(
    "--p-scale",
    type=click.Choice(["p", "neglog10", "log10", "ln", "negln", "z"], case_sensitive=False),
    help="What the p column holds, if its name does not say.",
)
@click.option(
    "--test",
    metavar="NAME",
    help="The rows to adjust, by their TEST, Model or term, or 'all'.  [default: ADD]",
)
@click.option("--sheet", metavar="NAME", help="The sheet of an .xlsx workbook.")
@click.option("--encoding", metavar="NAME", help="The code page, if not Unicode or Windows-1252.")
@click.option(
    "-o",
    "--output",
    type=_OUT,
    default="-",
    metavar="OUT",
    help="Write the table here: .tsv, .tsv.gz or .xlsx.",
)
@CSV_FLAG
@click.option("--clusters", type=_OUT, metavar="OUT", help="Write the list of loci here.")
@click.option(
    "--plot", type=_OUT, metavar="OUT.png", help="Draw a Manhattan plot: .png, .pdf or .svg."
)
@click.option("--qq", type=_OUT, metavar="OUT.png", help="Draw a QQ plot, with lambda.")
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="For --by: the number of cores to use. The result does not depend on it.",
)
@click.option("-v", "--verbose", is_flag=True, help="Add the model's details to the summary.")
@click.pass_context
def adjust(context: click.Context, /, **flags: Any) -> None:
    """Add p_adjusted, reject and cluster to the table of results in FILE.

    FILE is the output of PLINK, GEMMA, REGENIE, BOLT-LMM, SAIGE, limma or DESeq2, a GWAS-SSF file,
    or any table with a header and a column of p-values: text, compressed text or .xlsx. With -,
    it is standard input. The columns are found by their names.

    The rows go to standard output, unchanged and in their order, as tab-separated text. A summary
    goes to standard error.
    """
    # The shell turns --panel chr*.bed into one value and further arguments.
    if context.args and not flags["panel"]:
        context.fail(f"Got unexpected extra arguments ({' '.join(context.args)}). Pass one table.")
    flags["panel"] += tuple(context.args)
    with plain_endings():
        options = Options(**flags)
        from skmtest._cli.run import run

        run(options)


main.add_command(threshold)
main.add_command(cis)
