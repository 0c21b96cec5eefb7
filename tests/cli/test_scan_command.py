"""`skmtest scan` gives what `skmtest.scan` gives, from files as people keep them."""

import gzip
import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from click.testing import CliRunner
from numpy.testing import assert_allclose

import skmtest
from skmtest._cli import main
from skmtest.io import read_genotypes

N = 90
NAMES = [f"s{row}" for row in range(N)]
SCAN = "scan study.bed people.tsv --trait"


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def table_of(line):
    result = run(line)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), sep="\t")


def assert_same(table, result):
    for column in ("effect", "standard_error", "pvalue", "pvalue_adjusted"):
        assert_allclose(table[column], result.tests[column], rtol=1e-4, atol=1e-6)
    assert table["reject"].tolist() == result.tests["reject"].tolist()


@pytest.fixture
def people(tmp_path, monkeypatch):
    """Three chromosomes of 80 variants. v100 moves height and illness, and s3 has no height."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.4, (N, 240)).astype(float)
    lists = {"iid": NAMES, "fid": NAMES, "sid": [f"v{at}" for at in range(240)]}
    places = {"chromosome": np.repeat(["1", "2", "3"], 80), "bp_position": 1000 * np.arange(1, 241)}
    to_bed("study.bed", calls, lists | places)
    table = pd.DataFrame({"age": rng.normal(50, 9, N).round(1)}, pd.Index(NAMES, name="IID"))
    table["site"] = rng.choice(["north", "south", "west"], N)
    table["height"] = (2 * calls[:, 100] + rng.normal(size=N)).round(3)
    table["weight"] = rng.lognormal(size=N).round(3)
    table["ill"] = 1 + (table["height"] + rng.normal(size=N) > 2)
    table.loc["s3", "height"] = np.nan
    table[::-1].to_csv("people.tsv", sep="\t", na_rep="NA")
    return table


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("height", {}),
        ("ill --kinship markers", {"kinship": "loco"}),
        ("weight --rank-normalize --alpha 0.2", {"rank_normalize": True, "alpha": 0.2}),
        ("height --method cluster_bh --null normal", {"method": "cluster_bh", "null": "normal"}),
        ("height --pool --max-gap 5kb", {"pool": True, "max_gap": 5000}),
    ],
)
def test_flags_reach_the_library(people, flags, options):
    table, trait = table_of(f"{SCAN} {flags} --adjust-for age,site"), flags.split()[0]
    genotypes, covariates = read_genotypes("study.bed"), people[["age", "site"]]
    assert_same(table, skmtest.scan(genotypes, people[trait], covariates=covariates, **options))
    assert table.columns[0] == "trait" and set(table["trait"]) == {trait}


def test_a_region_gets_the_kinship_of_the_other_chromosomes(people):
    whole = table_of(f"{SCAN} height --kinship markers")
    part = table_of(f"{SCAN} height --kinship markers --region 2:95000-105000")
    assert_allclose(part["pvalue"], whole["pvalue"][94:105], rtol=1e-3)
    genotypes = read_genotypes("study.bed")
    with pytest.raises(ValueError, match="must name each"):
        skmtest.scan(genotypes, people["age"], kinship=genotypes[:50])


def test_a_fam_file_may_hold_several_traits(people):
    fam = people.assign(father="f1", mother="m1", sex=1).reset_index()
    fam = fam[["IID", "IID", "father", "mother", "sex", "weight", "height"]]
    fam.to_csv("study.fam", sep=" ", header=False, index=False, na_rep="NA")
    own = table_of("scan study.bed study.fam --trait PHENO2")
    assert own["pvalue"].tolist() == table_of(f"{SCAN} height")["pvalue"].tolist()


def test_covariates_and_samples_from_files_of_their_own(people):
    people[["age", "site"]][5:].to_csv("covariates.csv")
    Path("keep.txt").write_text("\n".join(NAMES[:80]))
    table = table_of(f"{SCAN} weight --covariates covariates.csv --samples keep.txt --maf 0.38")
    kept = read_genotypes("study.bed", samples=NAMES[5:80], maf=0.38)
    assert_same(table, skmtest.scan(kept, people["weight"], covariates=people[["age", "site"]]))
    assert "is also a covariate" in run(f"{SCAN} age --covariates covariates.csv").stderr


def test_a_region_of_a_table_of_features(people):
    X = pd.DataFrame(np.random.default_rng(1).normal(size=(40, N)), columns=NAMES)
    places = pd.DataFrame({"chr": np.repeat(["chr1", "chr2"], 20), "pos": 100 * np.arange(1, 41)})
    places.join(X).to_csv("betas.csv", index=False)
    table = table_of("scan betas.csv people.tsv --trait weight --region 2:2500-3000")
    assert table["position"].tolist() == [2500, 2600, 2700, 2800, 2900, 3000]
    assert_same(table, skmtest.scan(X[24:30].T, people["weight"]))
    for flags, said in {"--region 3": "No feature lies", "--maf 0.1": "for genotype files"}.items():
        assert said in run(f"scan betas.csv people.tsv --trait weight {flags}").stderr


def test_a_warning_that_traits_share_is_shown_once_in_the_words_of_flags(people):
    people[["age", "weight"]].where(people["site"] == "west").to_csv("few.csv")
    said = run("scan study.bed few.csv --trait age,weight").stderr
    assert said.count("Most samples are left out") == 1 and "without the trait" in said


def saved_copies(table):
    """The name of each file, once it is written."""
    plink = table.reset_index().assign(**{"#FID": NAMES}).set_index(["#FID", "IID"])
    plink.to_csv("plink.pheno", sep="\t", na_rep="-9")
    regenie = plink.rename_axis(["FID", "IID"]).assign(ill=plink["ill"].to_numpy() - 1)
    regenie.to_csv("regenie.txt", sep=" ", na_rep="NA")
    words = table.assign(ill=table["ill"].map({1: "control", 2: "case"}))
    words.to_csv("german.csv", sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n")
    words.to_csv("unicode.txt", sep="\t", encoding="utf-16")
    words.to_csv("r.txt", sep=" ", index_label=False, quoting=2, na_rep="NA")
    words.rename_axis("").to_csv("r.csv", quoting=2, na_rep="NA")
    table.to_excel("sheet.xlsx")
    table.reset_index().to_parquet("table.parquet")
    Path("twice.tsv.gz").write_bytes(gzip.compress(pd.concat([table] * 2).to_csv().encode()))
    return sorted(set(os.listdir()) - {"study.bed", "study.bim", "study.fam"})


def test_phenotypes_give_one_result_however_they_were_saved(people):
    flags = "--trait height,ill --adjust-for age,site --method holm"
    tables = {name: run(f"scan study.bed {name} {flags}").stdout for name in saved_copies(people)}
    assert len(tables) == 10 and tables["people.tsv"].count("\n") == 481
    assert [name for name, text in tables.items() if text != tables["people.tsv"]] == []


def test_each_trait_is_a_family_and_the_summary_says_how_it_was_read(people):
    result = run(f"{SCAN} height,weight,ill -o all.tsv --clusters loci.tsv --plot a.png --qq b.png")
    every = pd.read_csv("all.tsv", sep="\t").groupby("trait")
    for trait in ("height", "weight", "ill"):
        assert_same(
            every.get_group(trait), skmtest.scan(read_genotypes("study.bed"), people[trait])
        )
    loci = pd.read_csv("loci.tsv", sep="\t")
    assert sorted(zip(loci["trait"], loci["peak"], strict=True)) == [
        ("height", "v100"),
        ("ill", "v100"),
    ]
    assert Path("a.png").read_bytes()[1:4] == Path("b.png").read_bytes()[1:4] == b"PNG"
    assert "family" in result.stderr and "cases are 2" in result.stderr
    assert re.search(r"height +89 .*\nweight +90 ", result.stderr)


def test_max_p_keeps_the_small_ones_and_adjust_reads_the_table(people):
    run(f"{SCAN} height --method holm -o all.tsv")
    every, small = pd.read_csv("all.tsv", sep="\t"), table_of(f"{SCAN} height --max-p 0.1")
    assert small["pvalue"].tolist() == every["pvalue"][every["pvalue"] <= 0.1].tolist()
    again = table_of("adjust all.tsv --method holm")
    assert again.filter(like="reject").iloc[:, -1].tolist() == every["reject"].tolist()


@pytest.mark.parametrize("in_rows", [True, False])
def test_a_table_of_features_either_way_round_with_pairs(people, in_rows):
    rng, tissue = np.random.default_rng(1), np.arange(N) % 2
    values = rng.normal(size=(N // 2, 50)).repeat(2, axis=0) + 0.3 * rng.normal(size=(N, 50))
    values[:, 7] += 0.5 * tissue
    X = pd.DataFrame(values, NAMES).add_prefix("cg")
    (X.T if in_rows else X).to_csv("betas.csv")
    pairs = pd.DataFrame({"tissue": tissue, "patient": np.arange(N) // 2}, people.index)
    pairs.to_csv("pairs.csv")
    table = table_of("scan betas.csv pairs.csv --trait tissue --subjects patient")
    assert_same(table, skmtest.scan(X, tissue, subjects=pairs["patient"]))
    assert table["reject"].to_numpy().nonzero()[0].tolist() == [7]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"{SCAN} hieght", "weight"),
        ("scan study.bed people.tsv", "--trait"),
        ("scan people.tsv study.bed --trait height", "last file"),
        (f"{SCAN} height --adjust-for height", "both"),
        (f"{SCAN} height,site --kinship markers", "3 classes"),
        (f"{SCAN} height --pool --method cluster_bh", "--pool"),
        (f"{SCAN} height --clusters people.tsv", "people.tsv"),
        ("scan study.bed clash.tsv --trait age", "s0"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(people, line, said):
    pd.concat([people, people[:1].assign(age=1)]).to_csv("clash.tsv", sep="\t")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    result = run(f"{line} -o out.tsv")
    assert result.exit_code == 2 and said in result.stderr
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_k_and_fdp_are_pythons(people):
    genotypes = read_genotypes("study.bed")
    for flags, options in [("-k 3", {"k": 3}), ("--fdp 0.2", {"fdp": 0.2, "method": "cluster_bh"})]:
        method = options.get("method", "cluster_holm")
        expected = skmtest.scan(genotypes, people["height"], **options)
        assert_same(table_of(f"{SCAN} height {flags} --method {method}"), expected)
    assert "--fdp does not apply" in run(f"{SCAN} height --fdp 0.2").stderr


def test_a_region_too_strong_for_a_float_keeps_its_pvalue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=400), name="y").add_prefix("s")
    X = pd.DataFrame(rng.normal(size=(400, 60)), y.index).add_prefix("cg")
    X.iloc[:, 20:30] += 20 * y.to_numpy()[:, None]
    X.to_csv("sites.csv", index_label="sample"), y.to_csv("people.csv", index_label="sample")
    run("scan sites.csv people.csv --trait y --pool --clusters regions.tsv")
    regions = pd.read_csv("regions.tsv", sep="\t", dtype=str)
    for text in (*regions["pvalue"], *regions["pvalue_adjusted"]):
        assert int(text.partition("e")[2]) < -310


def test_names_in_messages_are_never_reworded(people):
    people["arm"] = np.where(people["weight"] > 1, "y", "X")
    people.to_csv("people.tsv", sep="\t", na_rep="NA")
    said = run(f"{SCAN} arm --adjust-for site").stderr
    assert "class y against class X" in said and "the trait" not in said


@pytest.fixture
def reads(tmp_path, monkeypatch):
    """Counts of 300 genes in 12 samples, of which the first ten genes rise in the cases."""
    monkeypatch.chdir(tmp_path)
    rng, row = np.random.default_rng(0), np.arange(12)
    table = pd.DataFrame(
        {"group": np.array(["control", "case"])[row % 2], "batch": row // 6, "arm": [*"Xyz"] * 4},
        pd.Index(NAMES[:12], name="sample"),
    )
    means = np.outer(rng.uniform(1, 3, 12), rng.uniform(20, 500, 300))
    means[1::2, :10] *= 4
    counts = pd.DataFrame(rng.poisson(means), table.index).add_prefix("gene")
    counts.T.to_csv("counts.tsv", sep="\t", index_label="gene")
    table[::-1].to_csv("samples.csv")
    return counts, table


def test_a_formula_on_counts_gives_the_table_of_python(reads):
    line = "scan counts.tsv samples.csv --counts --formula ~I(2*batch)+group --alternative greater"
    options = {"counts": True, "alternative": "greater", "contrast": ("case", "control")}
    expected = skmtest.scan(*reads, formula="~ batch + group", **options)
    assert_same(table_of(line), expected)
    assert expected.tests["reject"].sum() == 10
    assert "Trait: 'group', in 12 samples" in run(line).stderr


def test_each_summary_says_which_class_was_subtracted(reads):
    line, (counts, table) = "scan counts.tsv samples.csv --counts --trait", reads
    assert "class case minus that in class control" in run(f"{line} group").stderr
    in_python = skmtest.scan(counts, table["group"], counts=True)
    assert "class control minus that in class case" in in_python.summary()
    assert_same(table_of(f"{line} group --contrast control,case"), in_python)
    assert "class y minus that in class X" in run(f"{line} arm --contrast y,X").stderr


def test_raw_counts_and_few_samples_are_told_of_their_flags(reads):
    said = run("scan counts.tsv samples.csv --trait group").stderr
    assert "pass --counts" in said and "--moderate often finds" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula ~grop", "no column 'grop'. The columns are 'group'"),
        ("--formula ~group --trait batch", "takes no --trait"),
        ("--formula ~batch+group --adjust-for batch", "both --adjust-for and --formula"),
        ("--formula ~1", "names no column"),
        ("--trait group --contrast case,ctrl", "'ctrl', but .* 'control' and 'case'"),
        ("--trait group --contrast case", "two different classes"),
        ("--trait arm --alternative less --counts", "--alternative less needs .* --contrast"),
    ],
)
def test_a_design_that_does_not_fit_the_table_is_refused(reads, flags, message):
    result = run(f"scan counts.tsv samples.csv {flags}")
    assert result.exit_code == 2 and re.search(message, " ".join(result.stderr.split()))


def test_families_tell_people_of_one_iid_apart(people):
    right = table_of(f"{SCAN} height --adjust-for age")
    fam = pd.read_csv("study.fam", sep=" ", header=None)
    fam[0] = "north"
    fam.to_csv("study.fam", sep=" ", header=False, index=False)

    def scan_with(table):
        table.reset_index().set_index("FID").to_csv("people.tsv", sep="\t", na_rep="NA")
        table.reset_index().set_index("FID")[["IID", "age"]].to_csv("age.tsv", sep="\t")
        result = run(f"{SCAN} height --covariates age.tsv")
        return pd.read_csv(io.StringIO(result.stdout), sep="\t"), result.stderr

    others = people.assign(FID="south", height=1.0, age=people["weight"])
    table, said = scan_with(pd.concat([others, people.assign(FID="north")]))
    assert table.equals(right) and "FID" not in said
    table, said = scan_with(people.assign(FID="south"))
    assert table.equals(right) and "Since no FID agrees" in said
    _, said = scan_with(people.assign(FID=["south"] * 5 + ["north"] * (N - 5)))
    assert "For 5 samples a table's FID contradicts" in said and "Samples: 85 of 90" in said


def test_regions_end_with_their_intervals_and_zeros_are_as_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, start = np.random.default_rng(0), 10_000 + 500 * np.arange(30)
    y = pd.Series(np.arange(N) % 2, pd.Index(NAMES, name="sample"), name="y")
    peaks = pd.DataFrame(rng.normal(20, 1, (30, N)), columns=NAMES)
    peaks.iloc[12:18] += 2 * y.to_numpy()
    peaks.iloc[0, :9] = 0
    end = start + np.where(np.arange(30) == 16, 2000, 400)
    places = pd.DataFrame({"#chr": "chr7", "start": start, "end": end})
    places.join(peaks).to_csv("peaks.bed", sep="\t", index=False), y.to_csv("y.csv")
    for flags in ("--pool --zeros missing", "--zeros values"):
        said = run(f"scan peaks.bed y.csv --trait y --clusters found.tsv {flags}").stderr
        assert ("9 are read as missing" in said) == ("missing" in flags) and "Warning" not in said
        assert pd.read_csv("found.tsv", sep="\t")[["start", "end"]].values.tolist() == [
            [16001, 20000]
        ]
    table = skmtest.io.read_features("peaks.bed", zeros="missing")
    found = skmtest.scan(table.values, y, groups=table.chromosomes, positions=table.intervals)
    assert found.to_bed().startswith("chr7\t16000\t20000\t")
    assert found.clusters["end_position"].tolist() == [20000]
    places.assign(p=found.tests["pvalue"].to_numpy()).to_csv("p.bed", sep="\t", index=False)
    run("adjust p.bed --method holm --clusters found.tsv")
    assert pd.read_csv("found.tsv", sep="\t")["end"].tolist() == [20000]
    found = skmtest.adjust(skmtest.io.read_results("p.bed"), method="holm")
    assert found.to_bed().split("\t")[:3:2] == ["chr7", "20000"]
