"""Genotypes index as an array does, over any files, and travel without their calls."""

import gc
import pickle
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal
from sklearn.model_selection import train_test_split

from skmtest.io import Genotypes, read_genotypes


def indices(size):
    numbers = st.integers(-size, size - 1)
    return numbers | st.slices(size) | st.lists(numbers, max_size=3) | hnp.arrays(bool, size)


@pytest.fixture
def two_files(write, calls):
    """Chromosome 10 before 2, in different formats, with the samples in opposite orders."""
    names = [f"s{row}" for row in range(len(calls))]
    return [
        write("chr10.bed", calls[:, 25:], chrom="10"),
        write("chr2.pgen", calls[::-1, :25], chrom="chr2", samples=names[::-1]),
    ]


def test_indexing_follows_numpy(two_files, calls):
    genotypes = read_genotypes(two_files)

    @settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=HealthCheck)
    @given(indices(37), indices(60))
    def check(rows, columns):
        try:
            expected = calls[rows, columns]
        except IndexError:
            with pytest.raises(IndexError):
                genotypes[rows, columns]
        else:
            assert_array_equal(genotypes[rows, columns], expected, strict=True)
        assert_array_equal(np.asarray(genotypes[rows]), calls[rows], strict=True)

    check()
    assert_array_equal(genotypes[np.ix_([3, 1], [50, 2])], calls[np.ix_([3, 1], [50, 2])])
    for wrong in (np.s_[:, 60], np.s_[-38], np.s_[:, [0.5]], np.s_[:, [True]], np.s_[0, 0, 0]):
        with pytest.raises(IndexError):
            genotypes[wrong]


def test_rows_stay_lazy_in_scikit_learn(two_files, calls):
    genotypes = read_genotypes(two_files, maf=0.001)
    part, _, rows, _ = train_test_split(genotypes, np.arange(37), random_state=0)
    assert isinstance(part, Genotypes)
    assert list(part.samples) == [f"s{row}" for row in rows]
    assert_array_equal(part[::2][:, :], genotypes[:, :][rows[::2]])
    assert_array_equal(part.column_sums().total, np.nansum(part, axis=0))


def test_unsorted_variants_are_put_in_order(write, calls):
    chrom = ["X", "0", "10", "2", "2", "2", "chr10"]
    path = write("x.bed", calls[:, :7], chrom=chrom, position=[5, 1, 9, 0, 8, 7, 3])
    genotypes, order = read_genotypes(path), [5, 4, 3, 6, 2, 0, 1]
    assert_array_equal(genotypes, calls[:, order])
    assert_array_equal(genotypes.groups, [0, 0, 0, 1, 1, 2, 3])
    assert_array_equal(genotypes.positions, [7, 8, np.nan, 3, 9, 5, 1])
    assert list(genotypes.feature_names[[0, 3, 6]]) == ["rs2_7", "rschr10_3", "rs0_1"]


def test_prefixes_patterns_and_lists(write, calls, tmp_path):
    write("a.chr1.bed", calls[:, :25])
    write("a.chr2.bed", calls[:, 25:], chrom="2")
    for path in (tmp_path / "a.chr*", [tmp_path / "a.chr2", tmp_path / "a.chr1.fam"]):
        assert_array_equal(read_genotypes(path), calls)
    with pytest.raises(FileNotFoundError, match=r"a\.chr3"):
        read_genotypes(tmp_path / "a.chr3")


def test_files_of_different_studies_are_refused(write, calls):
    first, fewer = write("a.bed", calls), write("b.bed", calls[:30], chrom="2")
    with pytest.raises(ValueError, match=r"b\.bed do not hold the same samples: 7"):
        read_genotypes([first, fewer])
    assert read_genotypes([first, fewer], samples=["s3", "s1"]).shape == (2, 120)
    with pytest.raises(ValueError, match=r"a\.bed and .*c\.bed hold the same variants"):
        read_genotypes([first, write("c.bed", calls)])


def test_maf_is_measured_in_the_chosen_samples(write):
    calls = np.array([[1, 0, 2, np.nan], [0, 0, 2, np.nan], [0, 0, 1, np.nan], [0, 2, 2, 1]])
    path = write("x.bed", calls, samples=["1", "2", "3", "4"])
    assert_array_equal(read_genotypes(path, maf=0.25), calls[:, [1, 3]])
    assert_array_equal(read_genotypes(path, maf=1 / 6, samples=[3, 1, 2]), calls[[2, 0, 1]][:, ::2])


@pytest.mark.parametrize("ending", ["bed", "vcf"])
@pytest.mark.parametrize("region", ["chrX:200-400", ("23", 200, 400), "X:1,50-4,00"])
def test_region(write, calls, ending, region):
    path = write(f"x.{ending}", calls, chrom=["1", "23"] * 30)
    assert_array_equal(read_genotypes(path, region=region), calls[:, [1, 3]])


@pytest.mark.skipif(not shutil.which("tabix"), reason="needs tabix to make an index")
def test_region_through_an_index(write, calls):
    path = write("x.vcf.gz", calls, chrom=np.repeat(["chr1", "chr2"], 30))
    subprocess.run(["tabix", path], check=True)
    assert_array_equal(read_genotypes(path, region="2:3200-3300"), calls[:, 31:33])
    assert_array_equal(read_genotypes(path, region="1"), calls[:, :30])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maf": 5}, "from 0 to 0.5"),
        ({"samples": ["s1", "bob"]}, "lacks 1 .* 'bob'"),
        ({"samples": ["s1", "s1"]}, "'s1' twice"),
        ({"samples": "s1"}, "list of names"),
        ({"region": "1:9-3"}, "starts before it ends"),
        ({"region": "5"}, "no variants in 5"),
    ],
)
def test_bad_options(write, calls, options, message):
    with pytest.raises(ValueError, match=message):
        read_genotypes(write("x.bed", calls), **options)


def test_family_names_tell_equal_samples_apart(write, calls):
    path = write("x.bed", calls[:4])
    path.with_suffix(".fam").write_text("".join(f"{f} {i} 0 0 0 -9\n" for f in "ab" for i in "12"))
    assert list(read_genotypes(path).samples) == ["a_1", "a_2", "b_1", "b_2"]


@pytest.mark.parametrize("ending", ["bed", "pgen", "vcf"])
def test_views_pickle_small_and_read_from_threads(write, calls, ending):
    wide = np.tile(calls, 10)
    genotypes = read_genotypes(write(f"x.{ending}", wide))
    assert len(genotypes.variants) == len(genotypes.column_sums().total)
    packed = pickle.dumps(genotypes.columns_between(100, 110))
    assert len(packed) < len(pickle.dumps(genotypes)) - 590 * 30
    view = pickle.loads(packed)
    assert_array_equal(view, wide[:, 100:110])
    assert list(view.feature_names) == list(genotypes.feature_names[100:110])
    with ThreadPoolExecutor(4) as pool:
        blocks = list(pool.map(lambda start: genotypes[:, start::50], range(50)))
    for start, block in enumerate(blocks):
        assert_array_equal(block, wide[:, start::50])


def test_a_vcf_store_is_removed_and_made_again_where_it_is_missing(
    write, calls, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    genotypes = read_genotypes(write("x.vcf", calls))
    packed = pickle.dumps(genotypes)
    assert len(list(tmp_path.glob("skmtest-*"))) == 1
    del genotypes
    gc.collect()
    assert not list(tmp_path.glob("skmtest-*"))
    for _ in range(2):
        assert_array_equal(pickle.loads(packed), calls)
    assert len(list(tmp_path.glob("skmtest-*"))) == 1


def test_a_file_that_changes_is_not_read(write, calls):
    genotypes = read_genotypes(write("x.bed", calls))
    write("x.bed", calls)
    assert_array_equal(genotypes, calls)
    write("x.bed", calls[::-1])
    with pytest.raises(ValueError, match=r"x\.bed has changed"):
        genotypes[:, 0]


def test_only_names_that_repeat_get_a_suffix(write, calls, small_limits):
    tail = ":" + "ACGT" * 5  # so long that the names differ only at their start
    names = ["é", f"a{tail}", f"b{tail}", "rs1", *map(str, range(20)), "rs1", "é", "rs10"]
    with small_limits("blocks"):
        found = read_genotypes(write("a.vcf", calls[:, :27], names=names)).feature_names.tolist()
    assert found[:4] + found[-3:] == ["é:G", *names[1:3], "rs1:G", "rs1:G#2", "é:G#2", "rs10"]
