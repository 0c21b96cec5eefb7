"""The commands and their help. Nothing slow is imported here, so --help answers at once."""

from __future__ import annotations

from typing import Any

import click

from skmtest import __version__
from skmtest._cli.endings import plain_endings
from skmtest._cli.flags import (
    ALPHA,
    CSV_FLAG,
    FDP_FLAG,
    FILE,
    GENOME_WIDE_FLAG,
    NULL_FLAG,
    OUT,
    PEAKS_FLAG,
    PLOT_FLAG,
    QQ_FLAG,
    REGION_FLAG,
    SCHEDULER_FLAG,
    VERBOSE_FLAG,
    AdjustFlags,
    Distance,
    ScanFlags,
    read_kinship_flag,
    split_names,
    study_flags,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="skmtest", message="%(prog)s %(version)s")
def main() -> None:
    """Multiple testing when neighbouring tests are dependent."""


@main.command(
    short_help="Test every variant or feature against traits, and list the findings.",
    epilog="\b\nExamples:\n"
    "  skmtest scan study.bed people.tsv --trait height --adjust-for age,sex -o height.tsv\n"
    '  skmtest scan genes.tsv samples.csv --counts --formula "~ batch + dose" -o dose.tsv\n'
    "  skmtest scan betas.csv people.xlsx --trait tissue --subjects patient --pool \\\n"
    "      -o sites.tsv --clusters regions.tsv",
)
@click.argument("data", nargs=-1, required=True, type=FILE)
@click.argument("phenotypes", type=FILE)
@click.option(
    "--trait",
    "traits",
    multiple=True,
    callback=split_names,
    metavar="A,B",
    help="The columns of PHENOTYPES to test. Leave it out to list them.",
)
@click.option(
    "--adjust-for",
    multiple=True,
    callback=split_names,
    metavar="C,D",
    help="The columns of PHENOTYPES that are covariates. Words are categories.",
)
@click.option(
    "--subjects", metavar="C", help="The column that says whose each sample is, as for pairs."
)
@click.option(
    "--formula",
    metavar="TEXT",
    help='In place of --trait, a design such as "~ batch + sex * dose". Its last term is tested.',
)
@click.option(
    "--contrast",
    multiple=True,
    callback=split_names,
    metavar="B,A",
    help="Test class B minus class A, also among more classes.",
)
@click.option(
    "--alternative",
    type=click.Choice(["two-sided", "greater", "less"], case_sensitive=False),
    default="two-sided",
    show_default=True,
    help="Look only for effects above 0, or only for those below.",
)
@click.option(
    "--moderate", is_flag=True, help="Share variances between features, for a study of few samples."
)
@click.option(
    "--counts", is_flag=True, help="DATA holds raw sequencing counts. Implies --moderate."
)
@click.option(
    "--zeros",
    type=click.Choice(["auto", "missing", "values"], case_sensitive=False),
    default="auto",
    help="What a 0 in a table of features is.  [default: missing among intensities]",
)
@click.option(
    "--kinship",
    callback=read_kinship_flag("loco"),
    metavar="loco|whole|FILE",
    help="Allow for relatives, by a kinship from the other chromosomes, from all, or from a file "
    "of GEMMA, PLINK or GCTA.",
)
@click.option(
    "--pcs",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Adjust for N principal components of the whole of DATA, such as 10.",
)
@click.option(
    "--condition",
    multiple=True,
    callback=split_names,
    metavar="A,B",
    help="Adjust for these variants or features, to find further signals beside them.",
)
@click.option("--joint", is_flag=True, help="Hold one error rate over all the traits together.")
@click.option("--pool", is_flag=True, help="Also test runs of neighbours, and find regions.")
@click.option(
    "--rank-normalize", is_flag=True, help="Replace each measured trait by its normal scores."
)
@click.option(
    "--method",
    default="cluster_holm",
    show_default=True,
    metavar="NAME",
    help="cluster_bh for a false discovery rate, or any other method of skmtest adjust.",
)
@click.option(
    "--alpha",
    type=ALPHA,
    default=0.05,
    show_default=True,
    metavar="A",
    help="The error rate to hold for each trait or, with --joint, for all.",
)
@click.option(
    "-k",
    "--k",
    type=click.IntRange(min=1),
    default=1,
    metavar="K",
    help="For cluster_holm and cluster_fwer: hold the chance of K or more false rejections.",
)
@FDP_FLAG
@NULL_FLAG
@click.option(
    "--max-gap",
    type=Distance(),
    help="A locus or region ends at a gap of more than this.  [default: 500kb, or 1kb with --pool]",
)
@REGION_FLAG
@click.option("--sheet", metavar="NAME", help="The sheet of PHENOTYPES, if it is a workbook.")
@study_flags
@click.option(
    "--max-p",
    type=click.FloatRange(0, 1),
    metavar="P",
    help="Write only the tests with a p-value up to this, such as 1e-4, and all rejected ones.",
)
@click.option(
    "--clusters", type=OUT, metavar="OUT", help="Write the loci here or, with --pool, the regions."
)
@PEAKS_FLAG
@PLOT_FLAG
@GENOME_WIDE_FLAG
@QQ_FLAG
@SCHEDULER_FLAG
@VERBOSE_FLAG
def scan(**flags: Any) -> None:
    """Test everything in DATA against traits in PHENOTYPES, and say what is significant.

    DATA is a .bed, .pgen, BGEN, VCF or BCF file, or several with the same samples. Or it is a table
    of features, such as methylation or expression, with the samples in rows or in columns.
    PHENOTYPES is PLINK's table, REGENIE's, a spreadsheet or R's. Samples are matched by name.

    A row for each trait and test goes to standard output. A summary goes to standard error.
    """
    with plain_endings():
        from skmtest._cli.scan.run import run_scan

        run_scan(ScanFlags(**flags))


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
    help="cluster_fwer; cluster_holm, which finds at least as much; cluster_bh; or bonferroni, "
    "sidak, holm, holm-sidak, simes-hochberg, hommel, fdr_bh, fdr_by, fdr_tsbh, fdr_tsbky, "
    "fdr_gbs or lfdr.",
)
@click.option(
    "--panel",
    multiple=True,
    metavar="GENOTYPES",
    help="Take the linkage from these genotypes (.bed, .pgen, BGEN, VCF or BCF), for a larger "
    "gain. Several files, one for each chromosome, may follow.",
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
    help="For cluster_fwer and cluster_holm: hold the chance of K or more false rejections.  "
    "[default: 1]",
)
@click.option(
    "--unit",
    type=click.Choice(["both", "test", "cluster"], case_sensitive=False),
    help="For cluster_bh: what counts as a discovery.  [default: both]",
)
@FDP_FLAG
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
    type=OUT,
    default="-",
    metavar="OUT",
    help="Write the table here: .tsv, .tsv.gz or .xlsx.",
)
@CSV_FLAG
@click.option("--clusters", type=OUT, metavar="OUT", help="Write the list of loci here.")
@PEAKS_FLAG
@PLOT_FLAG
@GENOME_WIDE_FLAG
@QQ_FLAG
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="For --by: the number of cores to use. The result does not depend on it.",
)
@VERBOSE_FLAG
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
        options = AdjustFlags(**flags)
        from skmtest._cli.adjust import run_adjust

        run_adjust(options)


@main.command(
    short_help="Give a study's significance threshold, from its genotypes.",
    epilog="\b\nExample:\n  skmtest threshold study.bed --maf 0.01 --covariates pcs.eigenvec",
)
@click.argument("genotypes", nargs=-1, required=True, type=FILE)
@click.option(
    "--alpha",
    type=ALPHA,
    default=[0.05],
    multiple=True,
    show_default=True,
    metavar="A",
    help="The chance of any false rejection. Repeat the flag for several rows.",
)
@click.option(
    "--kinship",
    callback=read_kinship_flag("whole"),
    metavar="whole",
    help="For the tests of a mixed model, with the kinship computed from these genotypes.",
)
@click.option(
    "--heritability",
    type=click.FloatRange(0, 1, max_open=True),
    metavar="H",
    help="With --kinship: the share of the trait's variance that kinship explains.",
)
@REGION_FLAG
@study_flags
def threshold(**flags: Any) -> None:
    """Give the p-value threshold and the effective number of tests of a scan of GENOTYPES.

    GENOTYPES is a .bed, .pgen, BGEN, VCF or BCF file, or several with the same samples. Give the
    frequency limit and the covariates that the scan itself has.

    The table of alpha, n_tests, effective_n_tests and threshold goes to standard output. A summary
    goes to standard error.
    """
    if (flags["kinship"] is None) != (flags["heritability"] is None):
        raise click.UsageError(
            "--kinship and --heritability go together, as in --kinship whole --heritability 0.4. "
            "Take the heritability from the mixed model that makes the p-values."
        )
    with plain_endings():
        from skmtest._cli.study import run_threshold

        run_threshold(**flags)


@main.command(
    short_help="Give each gene a p-value for its best nearby variant.",
    epilog="\b\nExample:\n  skmtest cis study.pgen genes.bed.gz --covariates peer.txt -o genes.tsv",
)
@click.argument("genotypes", nargs=-1, required=True, type=FILE)
@click.argument("traits", type=FILE)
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
    type=ALPHA,
    default=0.05,
    show_default=True,
    metavar="A",
    help="The false discovery rate among the traits.",
)
@NULL_FLAG
@study_flags
@SCHEDULER_FLAG
def cis(**flags: Any) -> None:
    """Map the cis-QTLs of TRAITS in GENOTYPES, with a p-value for each trait's region.

    GENOTYPES is a .bed, .pgen, BGEN, VCF or BCF file, or several with the same samples. TRAITS is
    the phenotype BED file of tensorQTL, QTLtools or FastQTL. Samples are matched by name.

    A row for each trait goes to standard output. A summary goes to standard error.
    """
    with plain_endings():
        from skmtest._cli.study import run_cis

        run_cis(**flags)
