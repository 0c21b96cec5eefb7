"""Warnings of structure, principal components, and kinships from files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmtest import LocalCorrelationModel, scan
from skmtest._design import components
from skmtest.exceptions import InflationWarning, ModelCheckWarning
from skmtest.io import read_genotypes, read_kinship

N = 300
IS_AWAY = np.arange(N) < 90
NAMES = [f"s{row}" for row in range(N)]


@pytest.fixture
def world(rng, bed):
    """Two populations. Most variants are rare, and absent from the smaller population."""
    common = rng.beta(4, 6, (2, 1200)) * 0.5 + rng.uniform(0.05, 0.4, 1200)
    rare = np.outer([0.01, 0], np.ones(2400))
    frequencies = np.hstack([common, rare])[:, rng.permutation(3600)]
    return bed(rng.binomial(2, frequencies[IS_AWAY * 1]), np.repeat([1, 2, 3], 1200))


def test_rare_variants_do_not_hide_inflation(world, rng):
    y = rng.random(N) < np.where(IS_AWAY, 0.3, 0.02)
    with pytest.warns(InflationWarning, match=r"among the common variants.*pcs=10"):
        result = scan(world, y)
    assert result.tests["pvalue"].median() > 0.45


def test_a_spread_that_follows_ancestry_is_warned_of_and_components_mend_it(world, rng):
    y = rng.normal(size=N) * np.where(IS_AWAY, 1, 2.5)
    with pytest.warns(InflationWarning, match="follows the samples' ancestry"):
        scan(world, y)
    assert "evened out" in scan(world, y, pcs=2).summary()


@pytest.mark.filterwarnings("error")
def test_a_true_effect_is_not_taken_for_structure(world, rng):
    cause = int(np.argmax(world[:, :50].var(axis=0)))
    for _ in range(5):
        found = scan(world, world[:, cause] + rng.normal(size=N), pcs=1, method="bonferroni")
        assert found.tests["reject"].iloc[cause]
        scan(world, rng.normal(size=N), method="bonferroni")


def test_components_come_from_the_whole_file_under_a_region(world, rng, command):
    y = 2 * IS_AWAY + rng.normal(size=N)
    whole = scan(world, y, pcs=2).tests
    assert not whole["reject"].any()
    region = "2:11200000-11300000"
    part = scan(read_genotypes("study", region=region, maf=0.05), y, pcs=2).tests
    assert_allclose(part["effect"], whole.loc[part.index, "effect"], rtol=1e-4, atol=1e-6)
    table, said = command(f"scan study.bed people.tsv --trait y --pcs 2 --region {region}", y=y)
    assert_allclose(table["effect"], whole.loc[table["name"], "effect"], rtol=1e-3, atol=1e-6)
    assert "Principal components: 2" in said


def test_the_components_of_many_samples_are_the_exact_ones(world, monkeypatch):
    common = world.common_variants(0.05)
    exact = components.principal_components(common, 1)
    monkeypatch.setattr(components, "_MOST_EXACT", 10)
    assert abs(exact.T @ components.principal_components(common, 1)) > 0.9999


def test_components_need_enough_variants(bed, linked, rng):
    few, y = bed(linked(100, 60)), rng.normal(size=100)
    with pytest.warns(ModelCheckWarning, match="come from only"):
        scan(few, y, pcs=2)
    with pytest.raises(ValueError, match="too many components"):
        scan(few, y, pcs=70)


def triangle(pairs):
    return "\n".join("\t".join(map(str, row[: at + 1])) for at, row in enumerate(pairs))


def listed(pairs):
    rows, columns = np.tril_indices(len(pairs))
    return np.column_stack([rows + 1, columns + 1, 0 * rows + 99, pairs[rows, columns]])


LAYOUTS = {
    "k.rel": lambda path, k: np.savetxt(path, k, delimiter="\t"),
    "low.rel": lambda path, k: path.write_text(triangle(k.to_numpy())),
    "zeros.rel": lambda path, k: np.savetxt(path, np.tril(k)),
    "k.rel.bin": lambda path, k: k.to_numpy().tofile(path),
    "k.grm.bin": lambda path, k: k.to_numpy("f4")[np.tril_indices(len(k))].tofile(path),
    "k.grm.gz": lambda path, k: np.savetxt(path, listed(k.to_numpy()), "%.9g"),
    "k.csv": lambda path, k: k.to_csv(path),
    "german.csv": lambda path, k: k.to_csv(path, sep=";", decimal=","),
    "above.tsv": lambda path, k: k.to_csv(path, sep="\t", index=False),
    "r.txt": lambda path, k: k.to_csv(path, sep=" ", index_label=False, quoting=2),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_kinship_reads_the_same_however_it_was_saved(tmp_path, rng, name):
    order = ["s3", "s0", "s4", "s1", "s2"]
    kinship = pd.DataFrame(np.cov(rng.normal(size=(5, 30))), order, order)
    LAYOUTS[name](tmp_path / name, kinship)
    if ".rel" in name or ".grm" in name:
        stem = name.removesuffix(".bin").removesuffix(".gz")
        (tmp_path / f"{stem}.id").write_text("".join(f"0\t{one}\n" for one in order))
    found = read_kinship(tmp_path / name, NAMES[:5])
    assert_allclose(found.loc[order, order], kinship, atol=1e-6)


def test_a_kinship_without_names_is_in_the_genotypes_order(bed, linked, rng, command):
    genotypes, kinship = bed(linked(60, 80)), np.cov(rng.normal(size=(60, 10))) + 0.1 * np.eye(60)
    y = np.linalg.cholesky(kinship) @ rng.normal(size=60)
    y[3] = np.nan
    np.savetxt("result.cXX.txt", kinship)
    table, _ = command("scan study.bed people.tsv --trait y --kinship result.cXX.txt", y=y)
    assert_allclose(table["pvalue"], scan(genotypes, y, kinship=kinship).tests["pvalue"], 1e-3)
    np.savetxt("short.txt", kinship[1:, 1:])
    with pytest.raises(ValueError, match=r"59 rows.*60 samples"):
        read_kinship("short.txt", genotypes)
    np.savetxt("k.rel", kinship)
    with pytest.raises(FileNotFoundError, match=r"needs k.rel.id"):
        read_kinship("k.rel", genotypes)


def test_chromosomes_that_are_alike_share_their_gain(bed, linked, rng):
    own = [linked(150, 100) for _ in range(3)]
    groups, y = np.repeat([1, 2, 3], 100), rng.normal(size=150)
    shared = np.hstack([np.where(rng.random((150, 1)) < 0.01, one, own[0]) for one in own])
    alike, apart = (scan(bed(X, groups), y) for X in (shared, np.hstack(own)))
    assert alike.threshold > 2 * apart.threshold
    assert "columns to each side" in apart.summary(verbose=True)
    model = LocalCorrelationModel().fit(bed(shared, groups))
    assert model.threshold() == pytest.approx(alike.threshold, rel=0.1)
