"""The layouts of the tools' result tables, each recognised as a whole.

To add a tool, add a row here, its real header to tests/io/test_layouts.py, and its name to
docs/files.md. A role that a row leaves out is found by the common names in `names.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from skmtest.io._tables.names import NO_COLUMN, key


@dataclass(frozen=True)
class Layout:
    """One tool's columns. Each field lists names, between spaces, that are compared by `key`.

    A chromosome or position that ends in "none" is sought under no other name.

    Attributes
    ----------
    marks
        Names that are all present.
    p
        The p-values. Names are equals, among which the user chooses, unless ">" prefers the left.
    best
        The smallest p-value among a gene's many variants, which is no test of the gene.
    scale
        The scale of a logarithm whose name does not give its base.
    """

    tool: str
    marks: str
    p: str
    chrom: str = ""
    pos: str = ""
    name: str = ""
    test: str = ""
    best: str = ""
    scale: str | None = None


# The first that fits is taken, so a special table comes before its tool's usual one.
LAYOUTS = (
    # One row for each gene. Where only the best variant has a position, the gene has none.
    Layout(
        "tensorQTL or FastQTL, genes",
        "num_var",
        "pval_beta > pval_perm",
        name="phenotype_id > gene_id",
        chrom=f"gene_chr > {NO_COLUMN}",
        pos=f"gene_start > {NO_COLUMN}",
        best="pval_nominal",
    ),
    Layout(
        "tensorQTL, interactions by gene",
        "tests_emt",
        "pval_emt",
        name="phenotype_id",
        pos=NO_COLUMN,
        best="pval_gi",
    ),
    Layout(
        "QTLtools, genes",
        "bml1 bml2",
        "adj_beta_pval > adj_emp_pval",
        chrom="phe_chr",
        pos="phe_from",
        name="grp_id > phe_id",
        best="nom_pval",
    ),
    Layout(
        "eQTL Catalogue, genes",
        "molecular_trait_id n_variants",
        "p_beta > p_perm",
        name="molecular_trait_id",
        best="pvalue",
    ),
    Layout("eigenMT", "gene BF TESTS", "BF", name="gene", pos=NO_COLUMN, best="pvalue"),
    Layout("FUSION", "P0 P1 HSQ", "TWAS.P", pos="P0", name="ID"),
    Layout(
        "SMR", "probeID", "p_SMR_multi > p_SMR", chrom="ProbeChr", pos="Probe_bp", name="probeID"
    ),
    Layout("MAGMA", "GENE NSNPS NPARAM", "P P_MULTI P_JOINT", pos="START", name="GENE"),
    Layout("SAIGE-GENE", "Region Group max_MAF", "Pvalue", name="Region"),
    # One row for each pair of a variant and a gene.
    Layout("tensorQTL, pairs", "phenotype_id variant_id", "pval_nominal pval", name="variant_id"),
    Layout("QTLtools, pairs", "phe_id var_id", "nom_pval", "var_chr", "var_from", "var_id"),
    # One row for each variant.
    Layout("REGENIE", "CHROM GENPOS ID", "LOG10P", test="TEST"),
    Layout("REGENIE, HTP", "Name Chr Pos Trait Model", "Pval", name="Name", test="Model"),
    Layout("BOLT-LMM", "", "P_BOLT_LMM > P_BOLT_LMM_INF > P_LINREG"),
    Layout("SAIGE", "Allele1 Allele2 Tstat", "p.value"),
    Layout("GEMMA", "chr rs ps", "p_wald p_lrt p_score"),
    Layout("GCTA-COJO", "SNP refA freq_geno", "p pC pJ"),
    Layout("GCTA fastGWA", "CHR SNP POS A1 A2 AF1", "P"),
    Layout("METAL", "MarkerName Allele1 Allele2 Direction", "P-value log(P)", scale="log10"),
    Layout("MR-MEGA", "MarkerName ndf_association", "P-value_association"),
    Layout("SNPTEST", "rsid alleleA alleleB", "frequentist_add_pvalue", name="rsid"),
    Layout("EPACTS", "CHROM END MARKER_ID", "PVALUE", pos="BEG BEGIN"),
    Layout("GENESIS", "variant.id n.obs", "SPA.pval > Score.pval Wald.pval"),
    Layout("TASSEL", "Trait Marker", "p", chrom="Chr > Locus", pos="Pos > Site Locus_pos"),
    Layout("GWAS-SSF", "chromosome base_pair_location", "p_value neg_log_10_p_value"),
    Layout("FinnGen", "chrom pos ref alt sebeta", "pval mlogp", scale="neglog10"),
    Layout("PLINK 2", "CHROM ID OBS_CT", "P LOG10_P NEG_LOG10_P", test="TEST"),
    Layout("PLINK 1.9", "CHR SNP NMISS", "P", test="TEST"),
    # One row for each gene or probe.
    Layout("limma", "logFC AveExpr", "P.Value"),
    Layout("DESeq2", "baseMean log2FoldChange", "pvalue"),
    Layout("edgeR", "logFC logCPM", "PValue"),
)
UNKNOWN = Layout("", "", "")


def recognise(names: Sequence[str]) -> Layout:
    """The layout that a header has, or `UNKNOWN`."""
    keys = set(map(key, names)) - {""}
    for layout in LAYOUTS:
        has_p = not keys.isdisjoint(map(key, f"{layout.p} {layout.best}".split()))
        if has_p and keys.issuperset(map(key, layout.marks.split())):
            return layout
    return UNKNOWN
