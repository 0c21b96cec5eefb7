"""The layouts of real tools, and values that confirm or belie a column's name."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_results
from skmtest.io._results.names import LAYOUTS, recognise

P = np.random.default_rng(0).uniform(0.001, 1, 24)
Z = stats.norm.isf(P / 2) * np.tile([1, -1], 12)
CHROM, POS = np.repeat([1, 2], 12), 1000 * np.arange(1, 25)
NAMES = [f"m{i}" for i in range(24)]
# What follows "=" in a header below says what the column holds. Any other holds noise.
CONTENT = {
    "p": P,
    "neglog10": -np.log10(P),
    "log10": np.log10(P),
    "ln": np.log(P),
    "z": Z,
    "effect": Z / 4,
    "error": 0.25,
    "chrom": CHROM,
    "pos": POS,
    "name": NAMES,
    "place": [f"{c}:{at}:A:G" for c, at in zip(CHROM, POS, strict=True)],
    "gtex": [f"chr{c}_{at}_A_G_b38" for c, at in zip(CHROM, POS, strict=True)],
    "add": "ADD",
    "word": "A",
    "many": 5000,
    "few": 30,
}


def frame(header):
    rng = np.random.default_rng(1)
    cells = [cell.partition("=") for cell in header.split()]
    return pd.DataFrame({name: CONTENT.get(kind, rng.random(24)) for name, _, kind in cells})


def read(table, **options):
    """The tests, and the text of the warnings other than the one for missing positions."""
    table = frame(table) if isinstance(table, str) and "\n" not in table else table
    text = table if isinstance(table, str) else table.to_csv(sep="\t", index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tests = read_results(io.StringIO(text), **options).tests
    assert all(one.category is SkmtestWarning for one in caught)
    said = [str(one.message) for one in caught]
    return tests, " ".join(text for text in said if "no positions" not in text)


HEADERS = {
    "tensorQTL or FastQTL, genes": "phenotype_id=name num_var beta_shape1 pval_true_df "
    "variant_id=gtex pval_nominal slope slope_se pval_perm pval_beta=p qval pval_nominal_threshold",
    "tensorQTL, interactions by gene": "phenotype_id=name variant_id=gtex pval_g pval_i pval_gi "
    "tests_emt pval_emt=p pval_adj_bh",
    "QTLtools, genes": "phe_id=name phe_chr=chrom phe_from=pos phe_to n_var_in_cis var_id var_chr "
    "var_from bml1 bml2 nom_pval slope adj_emp_pval adj_beta_pval=p",
    "eQTL Catalogue, genes": "molecular_trait_id=name n_variants variant chromosome=chrom "
    "position=pos pvalue beta p_perm p_beta=p",
    "eigenMT": "SNP gene=name beta t-stat p-value FDR BF=p TESTS",
    "FUSION": "PANEL FILE ID=name CHR=chrom P0=pos P1 HSQ EQTL.Z MODEL=word MODELCV.PV TWAS.P=p",
    "SMR": "probeID=name ProbeChr=chrom Gene Probe_bp=pos topSNP p_GWAS p_eQTL p_SMR=p p_HEIDI",
    "MAGMA": "GENE=name CHR=chrom START=pos STOP NSNPS NPARAM N ZSTAT P=p",
    "SAIGE-GENE": "Region=name Group max_MAF Pvalue=p Pvalue_Burden Pvalue_SKAT BETA_Burden",
    "tensorQTL, pairs": "phenotype_id=word variant_id=gtex=name af pval_nominal=p slope slope_se",
    "QTLtools, pairs": "phe_id=word phe_chr phe_from n_var_in_cis var_id=name var_chr=chrom "
    "var_from=pos nom_pval=p",
    "REGENIE": "CHROM=chrom GENPOS=pos ID=name ALLELE0 ALLELE1 TEST=add BETA SE LOG10P=neglog10",
    "REGENIE, HTP": "Name=name Chr=chrom Pos=pos Ref Alt Trait=word Cohort Model=add Pval=p",
    "BOLT-LMM": "SNP=name CHR=chrom BP=pos GENPOS P_LINREG P_BOLT_LMM_INF P_BOLT_LMM=p",
    "SAIGE": "CHR=chrom POS=pos MarkerID=name Allele1 Allele2 Tstat var p.value=p p.value.NA",
    "GEMMA": "chr=chrom rs=name ps=pos n_miss allele1 allele0 af logl_H1 p_lrt=p",
    "GCTA-COJO": "Chr=chrom SNP=name bp=pos refA freq b se n freq_geno bC bC_se pC=p",
    "GCTA fastGWA": "CHR=chrom SNP=name POS=pos A1 A2 N AF1 T SE_T P_noSPA BETA SE P=p CONVERGE",
    "METAL": "MarkerName=place=name Allele1 Allele2 Effect StdErr log(P)=log10 Direction HetPVal",
    "MR-MEGA": "MarkerName=name Chromosome=chrom Position=pos EA NEA ndf_association "
    "P-value_association=p P-value_ancestry_het P-value_residual_het",
    "SNPTEST": "alternate_ids rsid=name chromosome=chrom position=pos alleleA alleleB "
    "cohort_1_hwe frequentist_add_pvalue=p",
    "EPACTS": "#CHROM=chrom BEGIN=pos END MARKER_ID=name NS AC PVALUE=p",
    "GENESIS": "variant.id=name chr=chrom pos=pos n.obs freq Score Score.SE Score.pval=p",
    "TASSEL": "Trait=word Marker=name Chr=chrom Pos=pos marker_F p=p perm_p add_p dom_p",
    "GWAS-SSF": "chromosome=chrom base_pair_location=pos effect_allele other_allele beta "
    "standard_error neg_log_10_p_value=neglog10 rsid=name",
    "FinnGen": "#chrom=chrom pos=pos ref alt rsids=name pval=p mlogp=neglog10 beta sebeta",
    "PLINK 2": "#CHROM=chrom POS=pos ID=name REF ALT A1 TEST=add OBS_CT LOG10_P=neglog10",
    "PLINK 1.9": "CHR=chrom SNP=name BP=pos A1 TEST=add NMISS BETA STAT P=p",
    "limma": "probes=name logFC AveExpr t P.Value=p adj.P.Val B",
    "DESeq2": "row=name baseMean log2FoldChange lfcSE stat pvalue=p padj",
    "edgeR": "genes=name logFC logCPM F PValue=p FDR",
}


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.tool)
def test_each_tool_s_table_is_read_without_a_guess(layout):
    header = HEADERS[layout.tool]
    table = frame(header.replace("=gtex=name", "=gtex").replace("=place=name", "=place"))
    assert recognise(list(table)) is layout
    tests, said = read(table)
    assert not said
    np.testing.assert_allclose(tests["pvalue"], P)
    if "=pos" in header or "=gtex=name" in header or "=place" in header:
        assert tests["position"].tolist() == POS.tolist()
        assert tests["chrom"].astype(int).tolist() == CHROM.tolist()
    else:
        assert tests["position"].isna().all()
    name = next(cell.split("=")[0] for cell in header.split() if cell.endswith("=name"))
    assert tests["name"].tolist() == table[name].tolist()


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("id neglog10_pval_EUR=neglog10", "'neglog10_pval_EUR' was taken"),
        ("id height-log10p=neglog10", "was taken"),
        ("id pval_EUR=p neglog10_pval_EUR=neglog10 pval_heterogeneity", "was taken"),
        ("id negLog10P=neglog10", ""),
        ("id X.log10.pvalue.=neglog10 X.log10.qvalue.", ""),
        ("id pvalue_neg_log10=neglog10 pvalue=p pvalue_GC", ""),
        ("id ln_p=ln", ""),
        ("id p=p logp=ln", ""),
        ("id -log(p)=neglog10", "read as -log10 p"),
        ("id logrank_p=p", "was taken"),
        ("id p-unc=p p-corr", ""),
        ("probe P_EWAS=p Detection_Pval", "'P_EWAS' was taken"),
        ("id P=many pvalue=p", ""),
        ("gene lead_snp pvalue=p", "best of each gene"),
        ("gene Pvalue=p TopSNP TopSNP.Pvalue", ""),
        ("term Estimate Pr(>|z|)=p", ""),
        ("id p=p p_perm", "best of each gene"),
        ("SNP A1 A2 Z=z N=many", "computed from 'Z'"),
        ("SNP beta=effect se=error", "from 'beta' over 'se'"),
    ],
)
def test_other_tables_give_the_right_p_values_and_own_up_to_a_guess(header, warning):
    tests, said = read(header)
    np.testing.assert_allclose(tests["pvalue"], P)
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("phenotype_id variant_id pval_nominal pval_beta", "'pval_beta'"),
        ("phenotype_id num_var pval_nominal", "best of each gene"),
        ("id P_EWAS Replication_Pval", "equally plausible"),
        ("id neglog10_pval_EUR neglog10_pval_AFR", "equally plausible"),
        ("id pval_AFR neglog10_pval_EUR", "equally plausible"),
        ("Chr SNP bp refA p freq_geno pC", "'p' and 'pC'"),
        ("CHR SNP NMISS P pvalue", "'P' and 'pvalue'"),
        ("id beta=effect se=error p p_trait=p", "'p_trait' that follows"),
        ("id -10*log10(pvalue)", "to which base"),
        ("id beta=effect se=error N=few", "small study"),
        ("id beta=effect se=error padj", "only adjusted ones"),
        ("x y z=z", "no column of raw p-values"),
    ],
)
def test_a_column_that_could_be_wrong_is_left_to_the_user(header, message):
    with pytest.raises(ValueError, match=message):
        read(header)


ADJUSTED = """padj adjPval pvalBH p_BY P.bonf p_corr pval_cor q_pval pvalue_hochberg H&B.P.Value
p_fwer BenjaminiPvalue -log10(padj) neglog10_p_fdr log10_adj_p stepup(p-value) p_val_adj"""


@pytest.mark.parametrize("name", ADJUSTED.split())
def test_adjusted_values_are_never_taken_for_raw_ones(name):
    with pytest.raises(ValueError, match="adjusted already"):
        read(f"id=name {name}=p")
    assert "adjusted for multiple testing" in read(f"id {name}=p", p_column=name, p_scale="p")[1]


def test_naming_a_gene_s_best_variant_gets_a_warning():
    assert "too many genes" in read("num_var pval_nominal pval_beta", p_column="pval_nominal")[1]


@pytest.mark.parametrize(
    ("header", "scale"), [("id p=ln", "ln"), ("id p=neglog10", "neglog10"), ("id p=z", "z")]
)
def test_the_advice_on_values_out_of_range_works(header, scale):
    with pytest.raises(ValueError, match=f"p_scale='{scale}'"):
        read(header)
    tests, said = read(header, p_column="p", p_scale=scale)
    np.testing.assert_allclose(tests["pvalue"], P)
    assert not said


def test_z_scores_may_be_named_in_place_of_the_p_values():
    tests, said = read("id p Zscore=z", p_column="zscore")
    np.testing.assert_allclose(tests["pvalue"], P)
    assert "computed from 'Zscore'" in said


def test_statistics_give_p_values_beyond_a_float_and_none_for_a_failed_fit():
    tests, said = read("beta se\n-4 0.1\n1 0\n1 NA\n0 1\n", p_scale="z")
    np.testing.assert_allclose(tests["neglog10"], [349.13598, 0])
    assert not said


@pytest.mark.parametrize("floor", ["2.2e-16", "<2e-16", "1e-300", "4.94e-324", "0", "0.0000"])
def test_an_exact_logarithm_beats_a_floored_p(floor):
    tests, said = read(f"p log10p\n0.01 2\n{floor} 350\n{floor} 400.5\n")
    np.testing.assert_allclose(tests["neglog10"], [2, 350, 400.5])
    assert not said


def test_an_exact_p_beats_a_capped_logarithm_and_small_values_must_agree_too():
    tests, _ = read("p log10p\n0.01 2\n1e-350 300\n1e-400 Inf\n")
    np.testing.assert_allclose(tests["neglog10"], [2, 350, 400])
    with pytest.raises(ValueError, match="disagree"):
        read("p log10p\n1e-5 3\n1e-9 9\n")


def test_values_that_belie_their_name_get_a_warning():
    p = np.random.default_rng(0).random(2000) ** np.tile([8, *[1] * 9], 200)
    adjusted = stats.false_discovery_control(p)
    assert "already adjusted" in read(pd.DataFrame({"p": adjusted}))[1]
    assert "No value in 'log10p' is above 1" in read(pd.DataFrame({"log10p": p}))[1]
    assert "are exactly 0" in read(pd.DataFrame({"p": p.round(2)}))[1]
    for fine in (p, np.repeat(p, 10), np.maximum(p.round(2), 0.01), np.r_[p, 1e-200, 0]):
        assert not read(pd.DataFrame({"p": fine}))[1]


VCF = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {}\n".replace(" ", "\t")


def vcf(studies, *rows):
    body = [f"1 {place + 1} . A G . PASS . {row}\n" for place, row in enumerate(rows)]
    return VCF.format(studies.replace(" ", "\t")) + "".join(body).replace(" ", "\t")


def test_gwas_vcf_is_read_by_each_row_s_own_format():
    text = vcf(
        "a b", "ES:SE:LP 1:1:2 1:1:5", "ID:LP:ES rs1:3:1 rs1:.:1", "ES:SE 1:1 1:1", "ES:LP . 1:6"
    )
    assert read(text, p_column="a")[0]["neglog10"].tolist() == [2, 3]
    assert read(text, p_column="b")[0]["neglog10"].tolist() == [5, 6]
    with pytest.raises(ValueError, match="'a' and 'b'"):
        read(text)
    with pytest.raises(ValueError, match="may hold genotypes"):
        read(vcf("a", "GT:DP 0/1:30", "GT 1/1"))


@pytest.mark.parametrize(
    "form", ["{}:{}", "chr{}:{:,}-9999999", "chr{}_{}_A_G", "{}-{}-A-G", "S{}_{}", "chr{}.{}"]
)
def test_positions_come_from_names(form):
    table = pd.DataFrame({"marker": map(form.format, CHROM, POS), "p": P})
    table.loc[3, "marker"] = "rs12345"
    tests, said = read(table[::-1])
    assert tests["position"][:-1].tolist() == np.delete(POS, 3).tolist()
    assert tests["chrom"][:-1].astype(int).tolist() == np.delete(CHROM, 3).tolist()
    assert (tests["name"].iloc[-1], tests["placed"].iloc[-1], said) == ("rs12345", False, "")
    assert tests["allele2"].notna().any() == ("G" in form)


@pytest.mark.parametrize(
    "names", [[f"GO:000{at}" for at in POS], [f"gene_{at}" for at in POS], ["1:1000", *NAMES[1:]]]
)
def test_names_that_are_mostly_no_places_give_no_positions(names):
    with pytest.warns(SkmtestWarning, match="no positions"):
        tests = read_results(io.StringIO(pd.DataFrame({"id": names, "p": P}).to_csv())).tests
    assert tests.index.tolist() == list(range(24))
    assert tests["placed"].all()


def test_positions_in_another_column_or_without_a_chromosome_get_a_warning():
    assert "taken from the values of 'where'" in read("gene=name where=place p")[1]
    assert "no column of chromosomes" in read(frame("pos=pos p")[::-1])[1]
    assert not read("pos=pos p")[1]


@pytest.mark.parametrize(
    "header", ["Chr=chrom Location=pos p", "LG=chrom cM=pos p", "snp_chr=chrom snp_pos=pos p"]
)
def test_a_chromosome_vouches_for_a_less_usual_position(header):
    assert read(header)[0]["position"].tolist() == POS.tolist()
    assert read(header.partition(" ")[2])[0]["position"].isna().all()


def test_a_row_of_totals_gets_a_warning():
    assert "starts with 'Total'" in read("id z\na 1\nb 2\nTotal 3\n", p_scale="z")[1]


def terms(column, *labels):
    table = frame("Name=name Chr=chrom Pos=pos Trait=word Pval=p")
    return pd.concat(
        table.assign(**{column: label, "Pval": P**i}) for i, label in enumerate(labels, 1)
    )


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("TEST", "ADDxage age"),
        ("TEST", "ADD-SKAT ADD"),
        ("TEST", "DOM ADD"),
        ("TEST", "dosage sex"),
        ("Model", "ADD-WGR-LR ADD-WGR-LR-INT_age"),
        ("term", "genotype (Intercept)"),
    ],
)
def test_several_rows_for_each_marker_need_a_choice(column, labels):
    table = terms(column, *labels.split())
    with pytest.raises(ValueError, match="`test`"):
        read(table)
    np.testing.assert_allclose(read(table, test=labels.split()[0])[0]["pvalue"], P)
    assert len(read(table, test="all")[0]) == len(read(table, by=column)[0]) == 48


def test_interactions_are_not_left_out_in_silence():
    tests, said = read(terms("TEST", "ADD", "age", "ADDxage"))
    assert len(tests) == 24
    assert "'ADDxage' were left out" in said


def test_a_marker_s_own_row_may_be_named_by_its_place():
    table = pd.concat([frame("CHROM=chrom POS=pos Test=place P=p"), frame("Test=word P")])
    np.testing.assert_allclose(read(table)[0]["pvalue"], P)


@pytest.mark.parametrize(
    ("labels", "order"), [("X IX chrV II XI Mito", "II V IX X XI Mito"), ("X 2 11", "2 11 X")]
)
def test_roman_numerals_sort_as_numbers(labels, order):
    tests, _ = read(pd.DataFrame({"chr": labels.split(), "p": 0.5}))
    assert " ".join(tests["chrom"]) == order
