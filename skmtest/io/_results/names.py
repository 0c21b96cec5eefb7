"""What a column's name says that it holds, and the layouts of the tools' tables.

To add a tool, add a row to `LAYOUTS`, its real header to tests/io/results/test_names.py, and its
name to docs/files.md. A role that a row leaves out is found by the common names.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from skmtest._core.wording import title_words
from skmtest.io._table.cells import MISSING, is_number

NO_COLUMN = "none"
# Each list is compared by `key`. Its names are equals, unless ">" prefers those on the left.
_P = (
    "p pv pval pvals pvalue pvalues pwald plrt pscore pboltlmm unadj emp1 frequentistaddpvalue "
    "pvalnominal pnominal nominalp nominalpvalue nompval npval rawp praw rawpvalue punadjusted "
    "unadjustedp unadjustedpvalue punc puncorrected uncorrectedp prt prz prf prchi prchisq pgxe "
    "pz probt probf probchisq"
)
CHROM = (
    "chr chrom chromosome chrname chromosomename chrid chrnum seqname seqnames chromo "
    "> hmchrom contig scaffold seqid lg linkagegroup chm"
)
# GENPOS is REGENIE's base pairs, but BOLT-LMM's genetic position, beside BP.
POS = (
    "pos bp ps position basepairlocation basepair bppos posbp positionbp physpos mapinfo "
    "> hmpos start chromstart startpos startposition startbp beg begin chrpos chrposition "
    "physicalposition > genpos"
)
END = "end stop chromend endpos"
# These are positions only beside a column of chromosomes, and only if they hold numbers.
POS_BESIDE_CHROM = "location coordinate coord site binstart windowstart tss txstart > mb kb > cm"
NAME = (
    "snp rs rsid id markerid markername marker snpid variantid "
    "> rsids rsnumber snps snpname variant varid predictor cpg probe probeid ilmnid "
    "> name gene geneid > names genes genename symbol feature targetid locus"
)
# A column whose name ends in one of these words holds labels, even if they look like numbers.
_LABEL = re.compile(
    r"\b(id|name|code|label|symbol|accession|trait|pheno|phenotype|phecode|icd ?[0-9]*|gene|"
    r"transcript|probe|clone|feature|family|peak|sample)$"
)
TEST = "test > model term"
Z = "z zscore zstat zvalue zstatistic"
EFFECT = "beta b effect effectsize estimate est logor logodds slope coef"
ERROR = "se stderr stderror standarderror sebeta betase bse slopese"
ALLELE_PAIRS = (
    "ref alt",
    "a1 a2",
    "a1 a0",
    "allele1 allele2",
    "allele1 allele0",
    "allelea alleleb",
    "effectallele otherallele",
    "effectallele noneffectallele",
    "referenceallele otherallele",
    "testedallele otherallele",
    "refallele altallele",
    "ea nea",
    "ea oa",
    "ref a1",
)

# These three are sought in a name's words, in lower case between single spaces.
_ADJUSTED = re.compile(
    r"(?<!un)(?<!un )(?<!non)(?<!non )(adj|correct)|fdr|fwe|bonf|holm|sidak|hochberg|hommel|"
    r"benjamini|yekutieli|storey|tukey|dunnett|westfall|step ?(up|down)|false discovery|"
    r"family ?wise|ajust|korrig|corrig|correg|"
    r"\b(p|pval|pvalue)?(bh|by|bky|bf|q|qval|qvalue|corr?|mtc|maxt|ihw|h b|b h|emp2)\b"
)
# A test of something else, such as a marker's quality, or the best of many tests.
_OTHER_TEST = re.compile(
    r"hwe|hardy|\bp?het|heterog|miss|thresh|cutoff|detect|heidi|shapiro|levene|filter|"
    r"\b(det|na|min|max|best|top|lead|post|posterior|prior)\b"
)
_LOG = re.compile(
    r"\b(?P<times>10 (x )?)?((?P<sign>neg|negative|minus|m|n) ?)?(?P<log>log ?10|log ?2|log|ln)"
    r"(?=$| (?!rank|or\b|odds|fc|fold|ratio|reg|add)|p(v|\b)|unadj)"
)


@dataclass(frozen=True)
class PvalueName:
    """A name that raw p-values could have.

    Attributes
    ----------
    scale
        A scale of `PvalueColumn`; or "log" or "neglog", which do not give their base.
    detail
        What the name adds to "p", such as the "eur" of pval_EUR. Empty for a common name.
    """

    scale: str
    detail: str


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return _words(name).replace(" ", "")


def names_things(name: str) -> bool:
    """Whether a column holds names or codes, to judge by its own name or by its lack of one."""
    return not name or is_among(name, NAME) or _LABEL.search(title_words(name)) is not None


def find(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the most preferred of the `wanted` names that a header has."""
    for equals in wanted.split(">"):
        keys = set(map(key, equals.split()))
        if places := [place for place, name in enumerate(names) if key(name) in keys]:
            return places
    return []


def find_coordinate(names: Sequence[str], wanted: str) -> list[int]:
    """As `find`, and failing that, such a name with a genome build or a unit, as in pos_hg19."""
    extra = r"((hg|grch|grcm|mm|b|build)?\d\d|mb|kb|cm)"
    stem = f"({'|'.join(wanted.partition('>')[0].split())})"
    pattern = re.compile(f"{stem}{extra}|{extra}{stem}")
    return find(names, wanted) or [
        i for i, name in enumerate(names) if pattern.fullmatch(key(name))
    ]


def find_named(names: Sequence[str], wanted: str) -> list[int]:
    """The places of a column that the user has given by its name, or by its number from 1."""
    for form in (str.strip, lambda name: name.strip("# ").casefold(), key):
        target = form(wanted)
        if target and (found := [i for i, name in enumerate(names) if form(name) == target]):
            return found
    return [int(wanted) - 1] if wanted.isdecimal() and 0 < int(wanted) <= len(names) else []


def is_among(name: str, wanted: str) -> bool:
    """Whether a name is in one of the lists above."""
    return key(name) in wanted.split()


def is_coordinate(name: str) -> bool:
    """Whether tools use this name for a chromosome or a position."""
    return is_among(name, CHROM) or is_among(name, POS)


def is_adjusted(name: str) -> bool:
    """Whether this names p-values that were already adjusted for multiple testing."""
    words = f"{_words(name)} / {title_words(name)}"
    is_value = re.search(r"\b(p|q|fdr|fwer?)\b|[pq] ?val|padj|adjp", words)
    return bool(is_value and _ADJUSTED.search(words))


def scale_of(name: str) -> str:
    """The scale that a name gives its values."""
    if key(name) == "lp":
        return "neglog10"
    match = _LOG.search(_words(name)) or _LOG.search(title_words(name))
    if match is None:
        return "p"
    if match["times"] or "2" in match["log"]:
        return "log"
    negated = match["sign"] or re.search(r"(^|[\s_(])[-−–] ?l", name, re.IGNORECASE)
    if "10" in match["log"]:
        return "neglog10" if negated else "either10"
    return ("neg" if negated else "") + match["log"]


def pvalue_name(name: str) -> PvalueName | None:
    """What a name says of its raw p-values, or None if it names something else."""
    if not re.search("[pPｐＰ]|unadj|UNADJ|Unadj", name) or re.search(r"[\t,;]|=\s*\d", name):
        return None
    scale = scale_of(name)
    words = _words(name)
    if scale != "p":
        # R writes "-log10(p)" as "X.log10.p.".
        words = (words if _LOG.search(words) else title_words(name)).removeprefix("x ")
        words = " ".join(_LOG.sub(" ", words).split())
    if words.replace(" ", "") in _P.split() or words == "lp":
        return PvalueName(scale, "")
    if is_adjusted(name) or _OTHER_TEST.search(f"{words} / {title_words(name)}"):
        return None
    detail, n_found = re.subn(r"\bp ?val(ue)?s?|pval(ue)?s?\b|^p | p$", "", words, count=1)
    return PvalueName(scale, detail.replace(" ", "")) if n_found else None


def statistic_places(names: Sequence[str]) -> list[int]:
    """The column of Z-scores, or those of the effects and of their standard errors."""
    # Beside x and y, z is a coordinate.
    z = [] if find(names, "x") and find(names, "y") else find(names, Z)
    effect, error = find(names, EFFECT), find(names, ERROR)
    return z if len(z) == 1 else effect + error if len(effect) == len(error) == 1 else []


def study_places(names: Sequence[str]) -> list[int]:
    """The columns of a VCF that follow FORMAT. In GWAS-VCF each is a study."""
    is_vcf = [key(name) for name in names[5:9]] == ["qual", "filter", "info", "format"]
    return list(range(9, len(names))) if is_vcf else []


def may_hold_pvalues(names: Sequence[str], p_column: str | None) -> list[int]:
    """The places that could be the p column, were `names` the header."""
    if p_column is not None:
        return [
            place
            for place in find_named(names, p_column)
            if not is_number(names[place]) and names[place].strip().lower() not in MISSING
        ]
    return study_places(names) or [i for i, name in enumerate(names) if pvalue_name(name)]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


@dataclass(frozen=True)
class ToolLayout:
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
    ToolLayout(
        "tensorQTL or FastQTL, genes",
        "num_var",
        "pval_beta > pval_perm",
        name="phenotype_id > gene_id",
        chrom=f"gene_chr > {NO_COLUMN}",
        pos=f"gene_start > {NO_COLUMN}",
        best="pval_nominal",
    ),
    ToolLayout(
        "tensorQTL, interactions by gene",
        "tests_emt",
        "pval_emt",
        name="phenotype_id",
        pos=NO_COLUMN,
        best="pval_gi",
    ),
    ToolLayout(
        "QTLtools, genes",
        "bml1 bml2",
        "adj_beta_pval > adj_emp_pval",
        chrom="phe_chr",
        pos="phe_from",
        name="grp_id > phe_id",
        best="nom_pval",
    ),
    ToolLayout(
        "eQTL Catalogue, genes",
        "molecular_trait_id n_variants",
        "p_beta > p_perm",
        name="molecular_trait_id",
        best="pvalue",
    ),
    ToolLayout("eigenMT", "gene BF TESTS", "BF", name="gene", pos=NO_COLUMN, best="pvalue"),
    ToolLayout("FUSION", "P0 P1 HSQ", "TWAS.P", pos="P0", name="ID"),
    ToolLayout(
        "SMR", "probeID", "p_SMR_multi > p_SMR", chrom="ProbeChr", pos="Probe_bp", name="probeID"
    ),
    ToolLayout("MAGMA", "GENE NSNPS NPARAM", "P P_MULTI P_JOINT", pos="START", name="GENE"),
    ToolLayout("SAIGE-GENE", "Region Group max_MAF", "Pvalue", name="Region"),
    # One row for each pair of a variant and a gene.
    ToolLayout(
        "tensorQTL, pairs", "phenotype_id variant_id", "pval_nominal pval", name="variant_id"
    ),
    ToolLayout("QTLtools, pairs", "phe_id var_id", "nom_pval", "var_chr", "var_from", "var_id"),
    # One row for each variant.
    ToolLayout("REGENIE", "CHROM GENPOS ID", "LOG10P", test="TEST"),
    ToolLayout("REGENIE, HTP", "Name Chr Pos Trait Model", "Pval", name="Name", test="Model"),
    ToolLayout("BOLT-LMM", "", "P_BOLT_LMM > P_BOLT_LMM_INF > P_LINREG"),
    ToolLayout("SAIGE", "Allele1 Allele2 Tstat", "p.value"),
    ToolLayout("GEMMA", "chr rs ps", "p_wald p_lrt p_score"),
    ToolLayout("GCTA-COJO", "SNP refA freq_geno", "p pC pJ"),
    ToolLayout("GCTA fastGWA", "CHR SNP POS A1 A2 AF1", "P"),
    ToolLayout("METAL", "MarkerName Allele1 Allele2 Direction", "P-value log(P)", scale="log10"),
    ToolLayout("MR-MEGA", "MarkerName ndf_association", "P-value_association"),
    ToolLayout("SNPTEST", "rsid alleleA alleleB", "frequentist_add_pvalue", name="rsid"),
    ToolLayout("EPACTS", "CHROM END MARKER_ID", "PVALUE", pos="BEG BEGIN"),
    ToolLayout("GENESIS", "variant.id n.obs", "SPA.pval > Score.pval Wald.pval"),
    ToolLayout("TASSEL", "Trait Marker", "p", chrom="Chr > Locus", pos="Pos > Site Locus_pos"),
    ToolLayout("GWAS-SSF", "chromosome base_pair_location", "p_value neg_log_10_p_value"),
    ToolLayout("FinnGen", "chrom pos ref alt sebeta", "pval mlogp", scale="neglog10"),
    ToolLayout("PLINK 2", "CHROM ID OBS_CT", "P LOG10_P NEG_LOG10_P", test="TEST"),
    ToolLayout("PLINK 1.9", "CHR SNP NMISS", "P", test="TEST"),
    # One row for each gene or probe.
    ToolLayout("limma", "logFC AveExpr", "P.Value"),
    ToolLayout("DESeq2", "baseMean log2FoldChange", "pvalue"),
    ToolLayout("edgeR", "logFC logCPM", "PValue"),
)
UNKNOWN = ToolLayout("", "", "")


def recognise(names: Sequence[str]) -> ToolLayout:
    """The layout that a header has, or `UNKNOWN`."""
    keys = set(map(key, names)) - {""}
    for layout in LAYOUTS:
        has_p = not keys.isdisjoint(map(key, f"{layout.p} {layout.best}".split()))
        if has_p and keys.issuperset(map(key, layout.marks.split())):
            return layout
    return UNKNOWN
