"""Loci, families and the summary."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ADDED = ["p_adjusted", "reject"]


def scan(step, hits, size=400):
    p = np.random.default_rng(0).uniform(0.01, 1, size)
    p[hits] = 1e-9 * np.arange(1, len(hits) + 1)
    names = [f"rs{i}" for i in range(size)]
    return pd.DataFrame({"SNP": names, "CHR": 7, "BP": step * np.arange(1, size + 1), "P": p})


@pytest.mark.parametrize("method", ["bonferroni", "fdr_bh", "cluster_fwer", "cluster_bh"])
def test_every_method_ends_a_locus_at_the_same_distance(adjust, method):
    table = scan(10_000, [10, 60, 111, 112])
    table.loc[112:, "BP"] += 90_000_000

    def loci(*flags):
        return adjust("--method", method, *flags, table=table).table["cluster"].dropna().tolist()

    assert loci() == [1, 1, 2, 3]
    assert loci("--max-gap", "0.6Mb") == [1, 1, 1, 2]


def test_the_summary_leads_with_the_answer(adjust):
    table = scan(200_000, [30, 10, 25])
    table.loc[30, "BP"] = -9
    flags = ("-o", "out.tsv", "--clusters", "loci.tsv", "--qq", "qq.svg")
    lines = adjust(*flags, table=table).stderr.splitlines()
    counts = "3 tests, 2 in 1 locus and 1 unplaced"
    assert lines[0] == f"Found: {counts} (Bonferroni: {counts})"
    assert lines[1].startswith("Threshold: p <= 0.00012")
    assert lines[2] == "Top hit: rs30 on chromosome 7 (unplaced), p = 1e-09"
    assert lines[4] == "Wrote: out.tsv, loci.tsv, qq.svg"
    assert "Loci: each ends at a gap of over 5 Mb" in lines
    assert f"λ = {lines[3].split()[1]}" in Path("qq.svg").read_text()
    assert pd.read_csv("loci.tsv", sep="\t")["chrom"].tolist() == [7, 7]
    verbose = adjust(*flags, "--verbose", table=table).stderr.splitlines()
    assert verbose[: len(lines)] == lines
    assert verbose[len(lines)].startswith("Model")


@pytest.mark.parametrize("fault", ["zeros", "sorted in parts", "cut"])
def test_warnings_about_the_input_do_not_depend_on_the_method(adjust, fault):
    table = scan(1000, [])
    if fault == "zeros":
        table.loc[5, "P"] = 0
    elif fault == "cut":
        table = table[table["P"] < 0.4]
    else:
        table = table[["SNP"]].assign(P=np.sort(table["P"].to_numpy().reshape(4, -1)).ravel())
    said = [
        [line for line in run.stderr.splitlines() if line.startswith("Warning")]
        for run in (adjust("--method", name, table=table) for name in ("holm", "cluster_fwer"))
    ]
    assert said[0] == said[1]
    assert {"zeros": "exactly 0", "cut": "top rows"}.get(fault, "sorted") in said[0][-1]


@pytest.mark.parametrize("method", ["fdr_bh", "cluster_fwer"])
def test_each_family_is_adjusted_as_a_table_of_its_own(adjust, study, method):
    parts = {"tall": study[300:900], "$fat$": scan(100, [3]), "few": scan(100, [1, 2], size=8)}
    table = pd.concat(part.assign(trait=name) for name, part in parts.items())
    table = table.sample(frac=1, random_state=0)
    run = adjust("--method", method, "--by=trait", "--clusters=loci.tsv", table=table)
    for name, rows in run.table.groupby("trait"):
        alone = adjust("--method", method, table=parts[name]).table.set_index("SNP")
        pd.testing.assert_frame_equal(rows.set_index("SNP")[ADDED], alone.loc[rows["SNP"], ADDED])
    loci = pd.read_csv("loci.tsv", sep="\t").set_index("cluster")
    hits = run.table.query("reject")
    assert loci.loc[hits["cluster"]].iloc[:, -1].tolist() == hits["trait"].tolist()
    assert "Families by 'trait': 3 of 3 have a hit" in run.stderr


def test_many_small_families_give_one_warning_and_a_plot_of_the_strongest(adjust):
    table = scan(1000, [396, 7]).assign(gene=[f"g{i // 5}" for i in range(400)])
    table.loc[10:14, "P"] = [0.02, 0.03, 0.04, 0.05, 0.06]  # sorted and cut, by chance
    run = adjust("--by=gene", "--plot=genes.svg", table=table)
    warned = [line for line in run.stderr.splitlines() if line.startswith("Warning")]
    assert len(warned) == 1
    assert warned[0].startswith("Warning: In all 80 families, such as 'g0': 5 tests are too few")
    assert "Top hit: rs396 at 7:397000, in 'g79'" in run.stderr
    picture = Path("genes.svg").read_text()
    assert all(text in picture for text in ("The 6 of 80 families", "g79", "rs396"))


def test_a_family_cut_to_its_top_rows_is_named(adjust):
    whole = scan(1000, [])
    table = pd.concat([whole.assign(trait="a"), whole[whole["P"] < 0.4].assign(trait="b")])
    run = adjust("--by=trait", "--method=holm", table=table)
    assert "Warning: In the family 'b': The table looks cut" in run.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max-gap 1Mb --pos-column none", "the table has none"),
        ("--max-gap far", "500kb"),
        ("--qq plot.gif", "--qq 'plot.gif' must end in .png"),
        ("--panel panel.bed --method holm", "makes no use of --panel"),
        ("second.tsv", "Pass one table"),
    ],
)
def test_flags_that_cannot_work_are_refused(adjust, flags, message):
    run = adjust(*flags.split(), table=scan(1000, []))
    assert run.status == 2
    assert message in run.stderr


def test_verbose_lists_each_family(adjust, study):
    table = pd.concat([study.assign(trait="a"), study[:2000].assign(trait="b")])
    said = adjust("--by", "trait", "--verbose", table=table).stderr
    assert "Family 'a', of 6,000 tests" in said and "Family 'b', of 2,000 tests" in said
