"""Which columns and rows are the tests, and their order."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_results

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")


def read(*lines, **options):
    return read_results(io.StringIO("\n".join(lines)), **options)


def under(header, **options):
    return read(header, " ".join(["1"] * len(header.split())), **options)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("CHR SNP BP NMISS BETA SE R2 T P", ("P", "CHR", "BP")),
        ("CHR BP SNP A1 A2 N P P(R) OR OR(R) Q I", ("P", "CHR", "BP")),
        ("CHR SNP UNADJ GC BONF HOLM SIDAK_SS FDR_BH", ("UNADJ", "CHR", None)),
        ("CHR SNP EMP1 EMP2", ("EMP1", "CHR", None)),
        (
            "#CHROM POS ID PROVISIONAL_REF? TEST LOG(OR)_SE NEG_LOG10_P",
            ("NEG_LOG10_P", "#CHROM", "POS"),
        ),
        ("chr rs ps n_miss logl_H1 p_lrt", ("p_lrt", "chr", "ps")),
        ("SNP CHR BP GENPOS P_LINREG P_BOLT_LMM_INF P_BOLT_LMM", ("P_BOLT_LMM", "CHR", "BP")),
        ("SNP CHR BP GENPOS P_LINREG P_BOLT_LMM_INF", ("P_BOLT_LMM_INF", "CHR", "BP")),
        ("CHROM GENPOS ID TEST CHISQ LOG10P", ("LOG10P", "CHROM", "GENPOS")),
        ("CHR POS p.value.NA p.value p.value_c", ("p.value", "CHR", "POS")),
        ("chromosome base_pair_location p_value", ("p_value", "chromosome", "base_pair_location")),
        ("logFC adj.P.Val P.Value B", ("P.Value", None, None)),
        ("seqnames start end padj pvalue", ("pvalue", "seqnames", "start")),
        ("MarkerName HetPVal P-value", ("P-value", None, None)),
        ("chr_hg38 pos_hg38 P_HWE trait_pval", ("trait_pval", "chr_hg38", "pos_hg38")),
    ],
)
def test_columns_are_found_by_the_names_that_tools_use(header, expected):
    table = under(header)
    assert (table.p_column, table.chrom_column, table.pos_column) == expected


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("chr ps p_wald p_lrt p_score", "'p_wald', 'p_lrt' and 'p_score' .* `p_column`"),
        ("p_male p_female", "'p_male' and 'p_female'"),
        ("id p p", r"by its number \(2, 3\)"),
        ("chr chrom p", "'chr' and 'chrom' .* `chrom_column`"),
        ("pos_hg19 pos_hg38 p", "'pos_hg19' and 'pos_hg38' .* `pos_column`"),
        ("gene padj adj.P.Val p_adjusted P_HWE", "no column of raw p-values"),
        ("id logp", "does not say to which base"),
    ],
)
def test_doubtful_columns_are_not_chosen(header, message):
    with pytest.raises(ValueError, match=message):
        under(header)


def test_columns_can_be_named_numbered_or_declined():
    lines = ("#LG Chr where pos score p", "a 1 7 x 0.25 0.5")
    table = read(*lines, p_column="SCORE", chrom_column="lg", pos_column="3")
    assert table.tests.loc[0, ["pvalue", "chrom", "position"]].tolist() == [0.25, "a", 7]
    assert read(*lines, pos_column="none").pos_column is None
    with pytest.raises(ValueError, match=r"'bp' is not a column.*'where'"):
        read(*lines, pos_column="bp")
    with pytest.raises(ValueError, match="cannot be two"):
        read(*lines, pos_column="p")


def test_an_unknown_name_is_taken_with_a_warning():
    with pytest.warns(SkmtestWarning, match="'P_META'"):
        assert under("id P_META").p_column == "P_META"


@pytest.mark.parametrize(
    ("name", "cells", "scale"),
    [
        ("p", ["0.01", "1", "1e-400", "0.01E-498", "0"], None),
        ("p", ["0,01", "1", f"0,{'0' * 399}1", "10e-501", "0e5"], None),
        ("LOG10P", ["2", "-0", "400", "500", "inf"], None),
        ("log10(p)", ["-2", "0", "-400", "-500", "-Inf"], None),
        ("-log(p)", ["2", "0", "400", "500", "inf"], None),
        ("x", [str(-x * np.log(10)) for x in (2, 0, 400, 500, np.inf)], "ln"),
    ],
)
def test_every_scale_keeps_p_values_that_no_float_holds(name, cells, scale):
    tests = read(name, *cells, p_column=name, p_scale=scale).tests
    np.testing.assert_allclose(tests["neglog10"], [2, 0, 400, 500, np.inf])
    np.testing.assert_allclose(tests["pvalue"], [0.01, 1, 0, 0, 0])


def test_logarithms_of_both_signs_are_refused():
    with pytest.raises(ValueError, match=r"line 3 has '-9' .*line 2 has '2'"):
        read("LOG10P", "2", "-9")


def test_a_p_column_is_completed_by_its_logarithm_if_they_agree():
    header = "p_value neg_log_10_p_value"
    tests = read(header, "0.01 2.0", "0 400", "#NA 3", "0.1 #NA").tests
    np.testing.assert_allclose(tests["neglog10"], [2, 400, 3, 1])
    with pytest.raises(ValueError, match="disagree"):
        read(header, "0.01 2", "0.5 3")


@pytest.mark.parametrize(
    ("labels", "test", "rows"),
    [
        ("ADD AGE SEX ADD AGE SEX", None, [0, 3]),
        ("INTERCEPT ADD DOMDEV ADDxAGE GENO_2DF add", None, [1, 5]),
        ("DOM PC1 DOM PC1", None, [0, 2]),
        ("ADD-CONDTL ADD-CONDTL", None, [0, 1]),
        ("welch trend welch", None, [0, 1, 2]),
        ("GENO TREND ALLELIC", "trend", [1]),
        ("ADD AGE", "all", [0, 1]),
    ],
)
def test_covariate_rows_are_no_tests(labels, test, rows):
    table = read("TEST P", *(f"{label} 0.5" for label in labels.split()), test=test)
    assert table.tests.index.tolist() == rows


@pytest.mark.parametrize(
    ("rows", "test", "message"),
    [
        (["GENO,1", "TREND,1"], None, "'GENO' and 'TREND'. Choose one"),
        (["ADD,1", ",1"], None, "line 3 has nothing in 'TEST'"),
        (["ADD,1"], "REC", "no row has TEST 'REC'"),
    ],
)
def test_doubtful_rows_are_not_chosen(rows, test, message):
    with pytest.raises(ValueError, match=message):
        read("TEST,P", *rows, test=test)


@pytest.mark.parametrize("column", ["test", "TEST"])
@pytest.mark.parametrize("labels", ["DOM mutant", "ALL AML CML", "add age drug", "1:100 control"])
def test_one_word_of_plink_s_does_not_make_the_other_rows_covariates(column, labels):
    rows = [f"g{at} {label} 0.5" for at, label in enumerate(labels.split())]
    with pytest.raises(ValueError, match=f"'{labels.split()[-1]}', whose rows may be.*test='all'"):
        read(f"gene {column} P", *rows)
    assert len(read(f"gene {column} P", *rows, test="all").tests) == len(rows)


@pytest.mark.parametrize("header", ["SNP TEST P", "ID TEST P #CHROM OBS_CT"])
def test_plink_s_own_table_may_have_any_covariates(header):
    rest = " 1" * (len(header.split()) - 3)
    table = read(header, *(f"rs1 {label} 0.5{rest}" for label in ("ADD", "diet", "farm")))
    assert table.tests.index.tolist() == [0]


def test_the_summary_accounts_for_every_line():
    lines = ["Title", "CHR BP TEST P", "1 5 ADD 0.5", "1 5 AGE 0.1", "# note", "1 6 ADD NA"]
    assert read(*lines, "1 -9 ADD 0.2").summary().splitlines() == [
        "Columns: p-value 'P', chromosome 'CHR', position 'BP'",
        "Rows: 4, with 2 tests",
        "Left out: 1 row with no p-value (first on line 6)",
        "Left out: 1 row whose TEST is not 'ADD': 'AGE' (first on line 4)",
        "Skipped: 1 line above the header, 1 comment (first on line 5)",
        "Unplaced: 1 test at no known position",
    ]


def test_chromosomes_have_one_spelling_and_their_natural_order():
    labels = ["chrM", "s10", "y", "chr10", "NA", "MT", "02", "s9", "Chr2", "chrX", "1"]
    tests = read("chr p", *(f"{label} 0.5" for label in labels)).tests
    assert " ".join(tests["chrom"][:-1]) == "1 2 2 10 X Y MT MT s9 s10"
    assert tests.index[~tests["placed"]].tolist() == [4]


@pytest.mark.parametrize(
    ("name", "positions", "unplaced"),
    [
        ("bp", "5 -9 NA 7", [1, 2]),
        ("bp", "0 0 7", [0, 1]),
        ("bp", "0 1 2", []),
        ("time", "-9 -1 0 1", []),
        ("time", "-9 1 2", [0]),
    ],
)
def test_codes_for_an_unknown_position_leave_a_test_unplaced(name, positions, unplaced):
    tests = read(f"{name} p", *(f"{at} 0.5" for at in positions.split()), pos_column=name).tests
    assert sorted(tests.index[~tests["placed"]]) == unplaced
    assert len(tests) == len(positions.split())


ROW = st.tuples(
    st.sampled_from(["1", "chr1", "2", "X", "NA"]),
    st.sampled_from(["-9", "0", "1", "2", "3", "NA"]),
    st.sampled_from(["0", "1e-400", "0.01", "0.2", "0.3", "1"]),
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(ROW, min_size=1, max_size=30), st.randoms(use_true_random=False))
def test_genome_order_does_not_depend_on_the_order_of_rows(rows, random):
    shuffled = random.sample(rows, len(rows))
    first, second = (read("chr pos p", *map(" ".join, each)).tests for each in (rows, shuffled))
    columns = ["neglog10", "chrom", "placed"]
    assert first[columns].reset_index(drop=True).equals(second[columns].reset_index(drop=True))
    assert sorted(first.index) == list(range(len(rows)))


@pytest.mark.parametrize("position", ["-9", "100"])
def test_tests_without_an_order_of_their_own_do_not_look_dependent(position):
    ascending = np.linspace(0.001, 1, 2000)
    p = read("pos p", *(f"{position} {value}" for value in ascending)).tests["pvalue"].to_numpy()
    assert abs(np.corrcoef(p[1:], p[:-1])[0, 1]) < 3 / np.sqrt(p.size)
