"""From a first scan to a table of independent signals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmtest import adjust, scan, scan_traits
from skmtest.io import read_genotypes

N = 400


@pytest.fixture
def calls(linked):
    return linked(N, 300)


@pytest.fixture
def y(calls, rng):
    """Two causes, 100 kb apart: one locus, and two signals."""
    return calls[:, 100] + 0.8 * calls[:, 200] + rng.normal(size=N)


def clumps(calls, tests):
    """Each peak and its size, one pair of variants at a time."""
    hits = tests.reset_index(drop=True).query("reject").sort_values("pvalue")
    free, found = list(hits.index), {}
    while free:
        peak = free[0]
        r = pd.DataFrame(calls[:, free]).corrwith(pd.Series(calls[:, peak])).to_numpy()
        near = np.abs(hits.loc[free, "position"] - hits.loc[peak, "position"]) <= 10**6
        own = (r**2 >= 0.1) & (near & (hits.loc[free, "chrom"] == hits.loc[peak, "chrom"]))
        found[f"v{peak}"], free = own.sum(), list(np.array(free)[~own])
    return found


@pytest.mark.parametrize("step", [1000, 400_000])
@pytest.mark.parametrize("method", ["cluster_holm", "fdr_bh"])
def test_peaks_are_the_greedy_clumps(bed, calls, y, rng, step, method):
    calls[rng.random(calls.shape) < 0.05] = np.nan
    genotypes = bed(calls, 1 + (np.arange(300) > 202), 10**6 + step * np.arange(300))
    result = scan(genotypes, y, method=method)
    peaks = pickle.loads(pickle.dumps(result)).peaks
    assert dict(zip(peaks["peak_name"], peaks["size"], strict=True)) == clumps(calls, result.tests)
    assert {"v100", "v200"} <= set(peaks["peak_name"])
    assert list(peaks) == [*result.tests, "peak_name", "size"]


def test_no_hit_gives_no_peak_and_measurements_have_none(bed, calls, rng, command):
    y = rng.normal(size=N)
    assert scan(bed(calls), y).peaks.empty
    command("scan study.bed people.tsv --trait y --peaks peaks.tsv", y=y)
    assert pd.read_csv("peaks.tsv", sep="\t").empty
    with pytest.raises(AttributeError, match="This result has clusters"):
        _ = scan(rng.normal(size=(N, 5)), y).peaks


def test_a_hit_that_the_panel_lacks_is_a_peak_of_its_own(bed, calls, y, command):
    genotypes = bed(calls)
    line = "scan study.bed people.tsv --trait y --method holm --peaks own.tsv -o all.tsv"
    command(line, y=y)
    own = pd.read_csv("own.tsv", sep="\t")
    table = pd.read_csv("all.tsv", sep="\t")[["name", "chrom", "position", "pvalue"]]
    table.loc[len(table)] = "new", 1, 10**7 + 100_500, 1e-12
    table.to_csv("given.tsv", sep="\t", index=False)
    _, said = command("adjust given.tsv --panel study.bed --peaks peaks.tsv")
    assert {"new", "v100", "v200"} <= set(pd.read_csv("peaks.tsv", sep="\t")["peak_name"])
    assert {"v100", "v200"} <= set(own["peak_name"])
    assert "1 hit that the panel lacks" in said
    pvalues = table.set_index("name")["pvalue"][:-1]
    assert {"v100", "v200"} <= set(adjust(pvalues, panel=genotypes).peaks["peak_name"])
    assert "--panel" in command("adjust given.tsv --peaks peaks.tsv", status=1)[1]


def test_conditioning_leaves_the_second_signal(bed, calls, y, command):
    found = scan(bed(calls), y, condition="v100")
    expected = scan(calls, y, covariates=calls[:, [100]]).tests
    assert_allclose(found.tests["pvalue"], expected["pvalue"], rtol=1e-3)
    assert np.isnan(found.tests.loc["v100", "pvalue"])
    assert found.peaks["peak_name"].tolist() == ["v200"]
    region = "1:10150000-10250000"
    part = scan(read_genotypes("study", region=region), y, condition=["v100"]).tests
    assert_allclose(part["effect"], found.tests.loc[part.index, "effect"], rtol=1e-3)
    table, _ = command(
        f"scan study.bed people.tsv --trait y --region {region} --condition v100", y=y
    )
    assert_allclose(table["effect"], part["effect"], rtol=1e-3)
    with pytest.raises(ValueError, match="Did you mean 'v100'"):
        scan(bed(calls), y, condition="V100")


def test_the_filters_count_each_traits_samples(bed, calls, y):
    calls[:, 0], calls[:100, 1] = np.arange(N) < 30, np.nan
    traits = pd.DataFrame({"all": y, "late": np.where(np.arange(N) < 100, np.nan, y)})
    found = dict(
        scan_traits(bed(calls), traits.set_axis(bed(calls).samples), mac=20, max_missing=0.1)
    )
    assert [result.tests.index[0] for result in found.values()] == ["v0", "v1"]
    assert [len(result.tests) for result in found.values()] == [299, 299]
    late = found["late"].tests
    assert_allclose(late["effect_allele_frequency"], calls[100:, 1:].mean(axis=0) / 2, rtol=1e-6)
    assert (late["n"] == 300).all()
    assert (late["other_allele"] == "A").all()
    with pytest.raises(ValueError, match="Pass a frequency as `maf`"):
        scan(bed(calls), y, mac=0.05)


def test_odds_ratios_are_for_two_classes_alone(bed, calls, y, command):
    bed(calls)
    columns = {"y": y, "ill": 1 + (y > 1), "kind": np.take(["a", "b", "c"], np.digitize(y, [0, 2]))}
    table, _ = command("scan study.bed people.tsv --trait y,ill", **columns)
    expected = np.exp(table["effect"]).where(table["trait"] == "ill")
    assert_allclose(table["odds_ratio"], expected, rtol=1e-3)
    assert "odds_ratio" not in command("scan study.bed people.tsv --trait y")[0]
    table, _ = command("scan study.bed people.tsv --formula ~ill")
    assert_allclose(table["odds_ratio"], np.exp(table["effect"]), rtol=1e-3)


@pytest.mark.parametrize("kind", ["skewed", "cases"])
def test_the_standard_error_agrees_with_a_permutation_pvalue(bed, rng, kind):
    genotypes = bed(rng.binomial(2, 0.008, (N, 3000)))
    y = rng.lognormal(size=N) if kind == "skewed" else rng.random(N) < 0.1
    result = scan(genotypes, y)
    top = result.tests.query("pvalue < 0.02")
    z = np.abs(top["effect"] / top["standard_error"])
    assert len(top) > 10
    assert_allclose(z, stats.norm.isf(top["pvalue"] / 2), rtol=0.03)
    assert "standard error" in result.summary().lower()


def test_repeated_rows_of_a_sample_are_averaged_with_subjects(bed, calls, y, rng, command):
    genotypes = bed(calls)
    rows = rng.permutation(np.tile(np.arange(N), 3))
    plots = pd.Series(y[rows] + rng.normal(size=rows.size), genotypes.samples[rows], name="y")
    expected = scan(genotypes, plots.groupby(level=0).mean()).tests
    found = scan(genotypes, plots, subjects=plots.index.to_series())
    assert_allclose(found.tests["pvalue"], expected["pvalue"], rtol=1e-4)
    plots.to_frame().assign(line=plots.index).to_csv("plots.tsv", sep="\t", index_label="IID")
    for column in ("line", "IID"):
        table, _ = command(f"scan study.bed plots.tsv --trait y --subjects {column}")
        assert_allclose(table["pvalue"], expected["pvalue"], rtol=1e-3)
    assert "--subjects" in command("scan study.bed plots.tsv --trait y", status=1)[1]
