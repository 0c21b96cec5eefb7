"""What the command finds and writes."""

import gzip
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests as peer_multipletests

from skmtest import ClusterAwareBH, ClusterAwareFWER
from skmtest._cli import adjust as steps
from skmtest._procedures.methods import METHODS

CLASSICAL = [method.names[0] for method in METHODS if not method.clustered]


@pytest.mark.parametrize("method", CLASSICAL)
def test_classical_methods_agree_with_statsmodels(adjust, study, method):
    study = study[400:700].sample(frac=1, random_state=0)
    table = adjust("--method", method.upper(), "--alpha", 0.1, table=study).table
    reject, adjusted, *_ = peer_multipletests(study["P"].to_numpy(), 0.1, method)
    np.testing.assert_allclose(table["p_adjusted"], adjusted, rtol=1e-9)
    assert table["reject"].tolist() == reject.tolist()


@pytest.mark.parametrize(
    ("flags", "estimator"),
    [
        ("", ClusterAwareFWER()),
        ("--k 3 --alpha 0.1", ClusterAwareFWER(0.1, k=3)),
        ("--method cluster_bh", ClusterAwareBH()),
        ("--method cluster_bh --unit cluster --fdp 0.2", ClusterAwareBH(unit="cluster", fdp=0.2)),
    ],
)
def test_cluster_methods_fit_in_genome_order(adjust, study, flags, estimator):
    shuffled = study.sample(frac=1, random_state=0)
    table = adjust(*flags.split(), table=shuffled).table
    assert table["SNP"].tolist() == shuffled["SNP"].tolist()
    table = table.set_axis(shuffled.index).sort_index()
    p = study["P"].to_numpy()
    estimator.set_params(groups=study["CHR"], positions=study["BP"]).fit(p)
    np.testing.assert_allclose(table["p_adjusted"], estimator.adjust(p), rtol=1e-11)
    assert table.groupby("cluster").size().tolist() == estimator.clusters(p)["size"].tolist()
    assert table["reject"].equals(table["cluster"].notna())


@pytest.mark.parametrize("method", ["cluster_fwer", "cluster_bh"])
def test_a_study_sorted_and_saved_another_way_gives_the_same_result(adjust, study, method):
    study.loc[::7, "BP"] = -9
    study.loc[[504, 511, 518], "P"] = 1e-12
    study.loc[500:503, "BP"] = 50_100
    Path("clean.gz").write_bytes(gzip.compress(study.to_csv(sep="\t", index=False).encode()))
    other = study[::-1].assign(CHR="chr" + study["CHR"]).sort_values("P", kind="stable")
    other.to_csv("other.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    first, second = (
        adjust(name, "--method", method, "--clusters", f"{name}.tsv").table.set_index("SNP")
        for name in ("clean.gz", "other.csv")
    )
    added = ["p_adjusted", "reject", "cluster"]
    pd.testing.assert_frame_equal(first[added], second.loc[first.index, added], check_exact=True)
    loci = [pd.read_csv(name, sep="\t", dtype=str) for name in ("clean.gz.tsv", "other.csv.tsv")]
    pd.testing.assert_frame_equal(*(one.loc[:, :"p_adjusted"] for one in loci))
    assert first.loc[["rs504", "rs511", "rs518"], "cluster"].nunique() == 3


def test_a_large_table_s_path_through_the_disk_changes_nothing(adjust, study, monkeypatch):
    def outputs():
        run = adjust("--method=holm", "--clusters", "hits.tsv", table=study[::-1])
        return run.table["reject"].sum(), run.stdout, Path("hits.tsv").read_text()

    small = outputs()
    monkeypatch.setattr(steps, "MANY_TESTS", 1)
    assert outputs() == small
    assert small[0] >= 15


def test_unplaced_tests_count_in_full(adjust, study):
    # The same p-value in both runs: its adjusted value is the expected number of null clusters.
    study.loc[0, "P"] = 1e-6
    alone = adjust(table=study).table["p_adjusted"][0]
    unplaced = study[1000:4000].assign(BP=-9)
    together = adjust(table=pd.concat([study, unplaced])).table["p_adjusted"][0]
    assert alone < 0.8 * len(study) * 1e-6
    assert together == pytest.approx(alone + len(unplaced) * 1e-6, rel=0.01)


def test_cells_go_out_unchanged_and_rows_that_are_no_test_keep_their_place(adjust):
    run = adjust(
        "--method=bonferroni",
        table='id,note,TEST,p\n007,=1+1,ADD,1.0E-02\n007,"a,\tb",AGE,1e-9\n'
        'é,5" tall,ADD,NA\n1e3,"""x""",ADD,.50\n',
    )
    assert run.stdout.splitlines() == [
        "id\tnote\tTEST\tp\tp_adjusted\treject\tcluster",
        "007\t=1+1\tADD\t1.0E-02\t0.02\tTrue\t1",
        '007\t"a,\tb"\tAGE\t1e-9\tNA\tFalse\tNA',
        'é\t"5"" tall"\tADD\tNA\tNA\tFalse\tNA',
        '1e3\t"""x"""\tADD\t.50\t1\tFalse\tNA',
    ]
    for fact in ("p-value 'p'", "no p-value (first on line 4)", "'AGE'", "Found: 1 test ("):
        assert fact in run.stderr


def test_the_list_of_clusters(adjust):
    rows = ["e 2 10 0.001", "a 1 10 0.002", "b 1 20 1e-5", "c 1 30 0.9", "d 1 40 0.003", "u 1 -9 0"]
    text = "\n".join(["SNP CHR BP P", *rows, "v 2 20 0.8", "w 2 30 0.7"])
    run = adjust("--method=b", "--max-gap=10", "--clusters=-", "-o", "table.tsv", table=text)
    assert [line.split("\t") for line in run.stdout.splitlines()] == [
        line.split()
        for line in (
            "cluster chrom start end size peak peak_position pvalue p_adjusted SNP CHR BP P",
            "1 1 10 20 2 b 20 1e-05 8e-05 b 1 20 1e-5",
            "2 1 40 40 1 d 40 0.003 0.024 d 1 40 0.003",
            "3 2 10 10 1 e 10 0.001 0.008 e 2 10 0.001",
            "4 1 NA NA 1 u NA 0 0 u 1 -9 0",
        )
    ]
    assert pd.read_csv("table.tsv", sep="\t")["cluster"].dropna().tolist() == [3, 1, 1, 2, 4]
    assert adjust("--clusters=-", "-o", "table.tsv", table="p\n0.9\n").table.empty


@pytest.mark.parametrize("method", ["cluster_fwer", "cluster_bh", "fdr_bh"])
def test_p_values_below_the_smallest_float_keep_their_rank(adjust, study, method):
    study["P"] = study["P"].astype(str)
    study.loc[[501, 502, 503], "P"] = ["1e-400", "2.5e-900", "1e-300"]
    run = adjust("--method", method, "--clusters", "hits.tsv", table=study)
    adjusted = [Decimal(line.split("\t")[-3]) for line in run.stdout.splitlines()[502:505]]
    assert adjusted[1] == Decimal("2.5e-900") * len(study)
    assert adjusted[1] < adjusted[0] < adjusted[2]
    assert "\trs502\t50300\t2.5e-900\t1.5e-896\t" in Path("hits.tsv").read_text()


@pytest.mark.parametrize(("method", "plain"), [("cluster_fwer", "b"), ("cluster_bh", "fdr_bh")])
@pytest.mark.parametrize("fault", ["sorted by significance", "cut to its top rows"])
def test_a_table_without_its_natural_order_gets_no_gain(adjust, study, method, plain, fault):
    study = study.sort_values("P")
    study = study[["SNP", "P"]]
    if "cut" in fault:
        study = study[:600].sort_index()
    run = adjust("--method", method, table=study)
    assert f"Warning: The table looks {fault}" in run.stderr
    expected = peer_multipletests(study["P"].to_numpy(), method=plain)[1]
    np.testing.assert_allclose(run.table["p_adjusted"], expected, rtol=1e-9)
    assert run.table["cluster"].dropna().is_unique


def test_top_rows_and_the_size_of_the_family_give_the_whole_table_s_rejections(adjust, study):
    whole = adjust("--method=fdr_bh", table=study).table
    top = adjust("--method=fdr_bh", "--n-tests", len(study), table=study[study["P"] < 0.05])
    assert top.table.query("reject")["SNP"].tolist() == whole.query("reject")["SNP"].tolist()
    assert "Warning" not in top.stderr


def test_a_second_run_keeps_the_first_run_s_columns(adjust):
    first = adjust("--method=bonferroni", table="p\n0.03\n0.04\n")
    second = adjust("--method=fdr_bh", table=first.stdout)
    assert second.table["input_reject"].tolist() == [False, False]
    assert second.table["reject"].tolist() == [True, True]
    assert "'reject', which is written as 'input_reject'" in second.stderr


@pytest.mark.parametrize(
    ("name", "method", "mark"),
    [
        ("a.png", "cluster_fwer", b"\x89PNG"),
        ("a.SVG", "holm", b"unplaced"),
        ("a.pdf", "b", b"%PDF"),
    ],
)
def test_the_plot_is_the_same_on_every_run(adjust, study, name, method, mark):
    study.loc[::5, "BP"] = -9
    pictures = []
    for table in (study[:2500], study[:2500][::-1]):
        assert adjust("--method", method, "--plot", name, table=table).status == 0
        pictures.append(Path(name).read_bytes())
    assert mark in pictures[0]
    assert pictures[0] == pictures[1]
