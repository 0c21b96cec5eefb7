"""`skmtest threshold` and `skmtest cis` give what the public functions give."""

import io

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from click.testing import CliRunner
from numpy.testing import assert_allclose

from skmtest import LocalCorrelationModel
from skmtest._cli import main
from skmtest.qtl import map_cis

NAMES = [f"s{row}" for row in range(80)]


def run(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    table = pd.read_csv(io.StringIO(result.stdout), sep="\t") if result.stdout else None
    return result.exit_code, table, result.stderr


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Two chromosomes of 30 variants, each four times over. The first four do not vary."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).binomial(2, 0.4, (80, 60)).repeat(4, axis=1).astype(float)
    values[:, :4] = 0
    for chrom, part in zip("12", np.split(values, 2, axis=1), strict=True):
        lists = {
            "iid": NAMES,
            "chromosome": [chrom] * 120,
            "bp_position": 1000 * np.arange(1, 121),
            "sid": [f"v{chrom}_{place // 4}" for place in range(120)],
        }
        to_bed(f"chr{chrom}.bed", part.copy(), lists)
    return values


@pytest.fixture
def covariates(calls):
    """In rows and backwards, without the first five samples."""
    table = pd.DataFrame({"age": np.random.default_rng(1).normal(size=80)}, NAMES)[5:]
    table[::-1].T.to_csv("covariates.txt", sep="\t")
    return table


@pytest.fixture
def traits(calls):
    values = np.random.default_rng(2).normal(size=(80, 4))
    values[:, 0] += 2 * calls[:, 160]
    values[:, 2] = 1
    values[7, 3] = np.nan
    places = {"#chr": ["chr2", "chr9", "chr1", "chr1"], "start": 39_999, "end": 40_000}
    table = pd.DataFrame({**places, "id": ["hit", "far", "flat", "plain"]})
    table.join(pd.DataFrame(values.T, columns=NAMES).iloc[:, ::-1]).to_csv("genes.bed", index=False)
    return values


def test_threshold_counts_copies_once(calls):
    status, table, said = run("threshold chr2.bed chr1 --alpha 0.05 --alpha 0.01")
    assert status == 0, said
    assert list(table.columns) == ["alpha", "n_tests", "effective_n_tests", "threshold"]
    assert table["n_tests"].tolist() == [236, 236]
    assert_allclose(table["effective_n_tests"], 59, rtol=0.1)
    assert_allclose(table["threshold"], [0.05 / 59, 0.01 / 59], rtol=0.1)
    assert "4 variants with no variation" in said


def test_threshold_passes_on_its_flags(calls, covariates):
    flags = "--covariates covariates.txt --maf 0.38 --kinship markers --heritability 0.5"
    status, table, said = run(f"threshold chr2.bed {flags}")
    assert status == 0, said
    kept = calls[5:, 120:]
    kept = kept[:, np.abs(kept.mean(axis=0) - 1) <= 0.24 + 1e-9]
    model = LocalCorrelationModel(kinship="markers", heritability=0.5)
    model.fit(kept, covariates=covariates)
    assert table["n_tests"][0] == kept.shape[1]
    assert table["threshold"][0] == pytest.approx(model.threshold(0.05), rel=1e-3)
    assert "5 samples with genotypes but no covariates" in said


def test_samples_and_region(calls, tmp_path):
    (tmp_path / "keep").write_text("#FID IID\n" + "".join(f"0 {name}\n" for name in NAMES[:50]))
    _, table, said = run("threshold chr1 chr2 --samples keep --region chr2:1-40000")
    assert table["n_tests"][0] == 40
    assert "Samples: 50" in said


def test_samples_by_family_where_names_repeat(calls, tmp_path):
    ids = [f"f{row // 2} {1 + row % 2}" for row in range(80)]
    (tmp_path / "chr2.fam").write_text("".join(f"{name} 0 0 0 -9\n" for name in ids))
    (tmp_path / "keep").write_text("\n".join([*ids[:50], ids[0], "f99 1"]))
    _, _, said = run("threshold chr2 --samples keep")
    assert "Samples: 50" in said
    assert "1 sample(s) without genotypes, such as 'f99 1'" in said


def test_cis_names_the_traits_and_their_peaks(calls, covariates, traits):
    status, table, said = run("cis chr1 chr2 genes.bed --covariates covariates.txt --window 10kb")
    assert status == 0, said
    regions = [(149, 170), (0, 0), (29, 50), (29, 50)]
    expected = map_cis(calls[5:], traits[5:], regions, covariates=covariates.to_numpy())
    assert table["trait"].tolist() == ["hit", "far", "flat", "plain"]
    assert table.loc[0, ["n_tests", "peak", "chrom", "reject"]].tolist() == [21, "v2_10", 2, True]
    assert 41_000 <= table["peak_position"][0] <= 44_000
    assert table["peak"].isna().tolist() == [False, True, True, False]
    assert_allclose(table[["slope", "pvalue"]], expected[["slope", "pvalue"]], rtol=1e-3)
    assert_allclose(table["pvalue_region"], expected["pvalue_region"], rtol=0.2)
    for words in ("no variant in the window (first 'far')", "(first 'flat')", "1 of 2 traits"):
        assert words in said


def test_minus_nine_is_named_in_traits_as_in_covariates(covariates, traits):
    genes = pd.read_csv("genes.bed")
    genes.loc[3, NAMES[10:13]] = -9
    genes.to_csv("genes.bed", index=False)
    covariates.iloc[:2] = -9
    covariates.T.to_csv("covariates.txt", sep="\t")
    _, _, said = run("cis chr1 genes.bed --covariates covariates.txt --window 2kb")
    assert said.count("trait 'plain' holds -9 in 3 sample") == 1
    assert said.count("covariate 'age' holds -9 in 2 sample") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("threshold chr1.bed -o chr1.bim", "never replaced"),
        ("cis chr1.bed genes.bed -o genes.bed", "never replaced"),
        ("threshold chr1.bed --kinship markers", "go together"),
        ("threshold chr1.bed --region 1:1-4000", "No variant varies"),
        ("threshold chr3", "no file chr3"),
        ("threshold genes.bed", "genes.bim"),
        ("cis chr1.bed chr2.bed", "chr2.bed: this is a PLINK genotype file"),
    ],
)
def test_refusals(traits, line, message):
    status, table, said = run(line)
    assert (status, table) == (2, None)
    assert message in said


@pytest.mark.parametrize("line", ["threshold chr1", "cis chr1 genes.bed"])
def test_csv(traits, line):
    status, _, said = run(f"{line} --csv -o out.csv")
    assert (status, "--csv" in said) == (0, False)
    assert "n_tests" in pd.read_csv("out.csv")
