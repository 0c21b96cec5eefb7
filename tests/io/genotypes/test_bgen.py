"""BGEN gives what the same calls give in a .pgen file."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmtest import scan
from skmtest.io import read_genotypes

bgen = pytest.importorskip("bgen")


def write_bgen(path, calls, has_names=True, **options):
    names = [f"s{row}" for row in range(len(calls))] if has_names else None
    with bgen.BgenWriter(str(path), len(calls), names, **options) as writer:
        for at, column in enumerate(calls.T.astype(float), 1):
            chances = np.maximum(1 - np.abs(column[:, None] - [0, 1, 2]), 0)
            site = f"rs1_{100 * at}", "1", 100 * at, ["A", "G"]
            writer.add_variant(f"id{at}", *site, chances, bit_depth=16)
    return path


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_bgen_and_pgen_agree(write, calls, tmp_path, compression, has_index):
    calls = np.where(calls == 1, 0.75, calls).astype(np.float32)
    expected = read_genotypes(write("p.pgen", calls))
    path = write_bgen(tmp_path / "b.bgen", calls, compression=compression)
    if not has_index:
        Path(f"{path}.bgi").unlink()
    found = pickle.loads(pickle.dumps(read_genotypes(tmp_path / "b")))
    pd.testing.assert_frame_equal(found.variants, expected.variants)
    assert_allclose(found[[5, 2], [40, 3]], expected[[5, 2], [40, 3]], atol=1e-4)
    y = pd.Series(np.sin(np.arange(30)), expected.samples[:30])
    pvalues = [scan(one, y, null="normal", n_jobs=2).tests["pvalue"] for one in (found, expected)]
    assert_allclose(*pvalues, rtol=2e-3)
    assert_allclose(read_genotypes(path, region="1:200-400"), calls[:, 1:4], atol=1e-4)


@pytest.mark.parametrize("name", ["b.sample", "b_s487256.sample"])
def test_the_names_may_be_in_a_sample_file(calls, tmp_path, name):
    path = write_bgen(tmp_path / "b.bgen", calls, has_names=False)
    with pytest.raises(FileNotFoundError, match=r"b.sample"):
        read_genotypes(path)
    lines = ["ID_1 ID_2 missing sex", "0 0 0 D", *(f"{at} {at} 0 1" for at in range(100, 137))]
    (tmp_path / name).write_text("\n".join(lines))
    assert read_genotypes(path).samples[0] == "100"
    (tmp_path / name).write_text("\n".join(lines[:-1]))
    with pytest.raises(ValueError, match=r"holds 37 samples.*lists 36"):
        read_genotypes(path)


def test_haploid_phased_and_multiallelic_sites(tmp_path):
    nan = np.nan
    with bgen.BgenWriter(str(tmp_path / "b.bgen"), 2, ["a", "b"]) as writer:
        haploid = np.array([[0, 1, nan], [0, 1, 0]])
        writer.add_variant("1", "1", "1", 1, ["A", "G"], haploid, np.uint8([1, 2]))
        phased = np.array([[0, 1, 0, 1], [1, 0, 0, 1.0]])
        writer.add_variant("2", "2", "1", 2, ["A", "G"], phased, phased=True)
        writer.add_variant("3", "3", "1", 3, ["A", "G", "T"], np.eye(6)[[4, 5]])
    found = read_genotypes(tmp_path / "b.bgen")
    assert_allclose(found, [[2, 2, 1, 1], [1, 1, 0, 2]])
    assert found.variants["counted_allele"].tolist() == list("GGGT")


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_file_that_is_cut_short_is_refused(calls, tmp_path, share, has_index):
    path = write_bgen(tmp_path / "b.bgen", calls)
    if not has_index:
        Path(f"{path}.bgi").unlink()
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"b.bgen.*copy it again"):
        np.asarray(read_genotypes(path))


def test_the_index_of_another_file_is_refused(calls, tmp_path):
    path = write_bgen(tmp_path / "b.bgen", calls)
    Path(f"{write_bgen(tmp_path / 'c.bgen', calls[:, :20])}.bgi").replace(f"{path}.bgi")
    with pytest.raises(ValueError, match="index"):
        read_genotypes(path)
