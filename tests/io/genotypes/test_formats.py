"""Each format gives the same matrix, and a damaged file gives an error that names it."""

import gzip
import sys

import numpy as np
import pytest
from bed_reader import open_bed, to_bed
from numpy.testing import assert_allclose, assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_genotypes

ENDINGS = ["bed", "pgen", "vcf", "vcf.gz", "bcf"]
NAN = np.nan


def sums_of(values):
    values = values.astype(float)
    return [np.isfinite(values).sum(0), np.nansum(values, 0), np.nansum(values**2, 0)]


@pytest.fixture
def vcf(tmp_path):
    """Read some sites of four samples, with spaces for tabs."""
    pytest.importorskip("cyvcf2")

    def read(*sites, dosages=False):
        head = ["##fileformat=VCFv4.3", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
        head += ['##FORMAT=<ID=DS,Number=A,Type=Float,Description="">'] * dosages
        head += ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d"]
        (tmp_path / "x.vcf").write_text("\n".join([*head, *sites, ""]).replace(" ", "\t"))
        return read_genotypes(tmp_path / "x.vcf")

    return read


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_counts_the_same_allele(write, calls, ending):
    genotypes = read_genotypes(write(f"x.{ending}", calls, chrom="chr7"))
    assert_array_equal(genotypes, calls)
    assert genotypes.variants.iloc[1].tolist() == ["7", 200, "rschr7_200", "G", "A"]
    assert list(genotypes.samples[:2]) == ["s0", "s1"]
    assert_array_equal(genotypes.column_sums(), sums_of(calls))
    for rows in ([30, 2, 36, 5], [1, 1, 4]):
        assert_array_equal(genotypes[rows].column_sums(), sums_of(calls[rows]))


@pytest.mark.parametrize("n_samples", [1, 4, 6, 32, 33, 5001])
def test_bed_agrees_with_bed_reader(write, n_samples):
    rng = np.random.default_rng(n_samples)
    path = write("x.bed", rng.choice([0, 1, 2, NAN], (n_samples, 90)))
    genotypes, expected = read_genotypes(path), open_bed(path).read()
    assert_array_equal(genotypes, expected)
    assert_array_equal(genotypes[:, [89, 0, 1, 40, 0]], expected[:, [89, 0, 1, 40, 0]])
    assert_array_equal(genotypes.column_sums(), sums_of(expected))


def test_sample_major_bed(write, calls, tmp_path):
    path = write("x.bed", calls)
    to_bed(tmp_path / "turned.bed", calls.T)
    path.write_bytes(b"\x6c\x1b\x00" + (tmp_path / "turned.bed").read_bytes()[3:])
    assert_array_equal(read_genotypes(path), calls)
    assert_array_equal(read_genotypes(path)[[5, 2]].column_sums(), sums_of(calls[[5, 2]]))


def test_pgen_dosages(write, calls):
    dosages = calls * np.float32(0.9)
    assert_allclose(read_genotypes(write("x.pgen", dosages)), dosages, atol=1e-4)


def test_multiallelic_sites_have_a_column_for_each_allele(vcf, tmp_path):
    sites = ["1 5 v A C,G,T", "1 7 w A C", "1 9 . A C,G"]
    pairs = [[0, 1, 1, 2, 3, 3, -9, -9], [0, 0, 0, 1, 1, 1, 0, 0], [2, 2, 0, 2, 1, 1, 0, 0]]
    texts = [" ".join(f"{a}/{b}" for a, b in np.reshape(row, (4, 2))) for row in pairs]
    lines = [f"{s} . . . GT {t}".replace("-9", ".") for s, t in zip(sites, texts, strict=True)]
    pgenlib, path = pytest.importorskip("pgenlib"), tmp_path / "x.pgen"
    with pgenlib.PgenWriter(bytes(path), 4, 3, False, allele_ct_limit=4) as writer:
        for row, n_alleles in zip(pairs, (4, 2, 3), strict=True):
            writer.append_alleles(np.array(row, np.int32), allele_ct=n_alleles)
    path.with_suffix(".pvar").write_text("\n".join(["#CHROM POS ID REF ALT", *sites]))
    path.with_suffix(".psam").write_text("#IID\na\nb\nc\nd\n")
    expected = [[1, 1, 0, NAN], [0, 1, 0, NAN], [0, 0, 2, NAN], [0, 1, 2, 0], [0, 0, 2, 0]]
    for genotypes in (vcf(*lines), read_genotypes(path)):
        assert_array_equal(genotypes[:, :].T, [*expected, [2, 1, 0, 0]])
        assert list(genotypes.feature_names) == ["v:C", "v:G", "v:T", "w", "1:9:A:C", "1:9:A:G"]


def test_haploid_and_half_missing_calls(vcf):
    genotypes = vcf("X 5 v A C . . . GT 1 0/1 ./1 0", "Y 5 w A C . . . GT 1 . 0 1")
    assert_array_equal(genotypes[:, :].T, [[2, 1, NAN, 0], [2, NAN, 0, 2]])


@pytest.mark.parametrize(
    ("sites", "expected"),
    [
        # As PLINK 2 writes it, whether or not any man has a call.
        (["X .:0.75 ./.:0.5 1:1 0/1:1"], [[1.5, 0.5, 2, 1]]),
        (["chrX .:0.75 0/0:0 .:. 0/1:1"], [[1.5, 0, NAN, 1]]),
        (["30 .:0.25 0/0:0 .:0.5 0/1:1", "30 1:1 0/0:0 0:0 0/1:1"], [[0.5, 0, 1, 1], [2, 0, 0, 1]]),
        (["2 .:0.25 0:0 1:1 .:0.5"], [[0.5, 0, 2, 1]]),
        # From tools that write one dot for a missing diploid call.
        (["2 .:0.25 0/0:0 1/1:2 0/1:1"], [[0.25, 0, 2, 1]]),
        (["X .:0.5 .:0.5 0:0 0/1:1", "X 1:1 .:1.5 0:0 0/1:1"], [[1, 0.5, 0, 1], [2, 1.5, 0, 1]]),
        (["X .:0.5 .:1.5 0/0:0 0/1:1", "X 1:1 .:0 0:0 0/1:1"], [[0.5, 1.5, 0, 1], [2, 0, 0, 1]]),
    ],
)
def test_a_dosage_beside_a_lone_dot_is_doubled_if_it_is_haploid(vcf, sites, expected):
    lines = [site.replace(" ", f" {at} . A C . . . GT:DS ", 1) for at, site in enumerate(sites, 1)]
    assert_array_equal(vcf(*lines, dosages=True)[:, :].T, expected)


def test_dosages_come_before_calls(vcf):
    genotypes = vcf(
        "1 5 u A C . . . GT:DS 0/0:0.25 1:0.75 0/1:. ./.:1.5",
        "1 6 v A C . . . GT 0/0 0/1 1/1 ./.",
        "1 7 w A C,T . . . DS 0.5,1 0,2 . 1,0",
        dosages=True,
    )
    expected = [[0.25, 1.5, 1, 1.5], [0, 1, 2, NAN], [0.5, 0, NAN, 1], [1, 2, NAN, 0]]
    assert_array_equal(genotypes[:, :].T, expected)
    assert_array_equal(genotypes[[3, 0]].column_sums(), sums_of(np.transpose(expected)[[3, 0]]))


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ("1 5 v A C . . . GT 0/1/1 0/0 0/0 0/0", "more than two alleles"),
        ("1 5 v A C . . . GT 0/2 0/0 0/0 0/0", "allele that it does not list"),
        ("1 5 v A C . . . DS 0 1 2 3", "outside 0 to 2"),
        ("1 5 v A C,T . . . DS 0 1 2 1", "2 ALT alleles but 1"),
        ("1 5 v A C . . . DP 0 1 2 3", "neither calls"),
        ("1 5 v A C . . . GT 0/0 0/1", "cut short or damaged"),
        ("1 5 v A C", "cut short or damaged|neither calls"),
    ],
)
def test_sites_that_cannot_be_counted(vcf, site, cause):
    with pytest.raises(ValueError, match=rf"x\.vcf.*({cause})"):
        vcf("1 1 u A C . . . GT 0/0 0/0 0/1 1/1", site, dosages=True)


@pytest.mark.parametrize(
    ("ending", "part"),
    [
        *zip(ENDINGS, ENDINGS, strict=True),
        ("bed", "bim"),
        ("bed", "fam"),
        ("pgen", "pvar"),
        ("pgen", "psam"),
    ],
)
def test_a_cut_file_is_never_a_smaller_study(write, calls, ending, part):
    path = write(f"x.{ending}", calls)
    victim = path.with_name(f"x.{part}")
    whole = victim.read_bytes()
    # 28 bytes are bgzip's last block, without which the file is still valid gzip.
    for size in (0, 2, len(whole) // 2, len(whole) - 28, len(whole) - 9):
        victim.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=rf"x\.{part}"):
            read_genotypes(path)


def test_vcf_in_plain_gzip(write, calls):
    plain = write("x.vcf", calls)
    packed, path = gzip.compress(plain.read_bytes()), plain.with_suffix(".vcf.gz")
    path.write_bytes(packed)
    assert_array_equal(read_genotypes(path), calls)
    for content in (packed[:-20], packed[:-4], gzip.compress(plain.read_bytes()[:-3])):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"x\.vcf\.gz"):
            read_genotypes(path)


def test_fam_that_is_a_line_short_or_long(write):
    path = write("x.bed", np.random.default_rng(0).integers(3, size=(10, 300)).astype(float))
    lines = path.with_suffix(".fam").read_text().splitlines()
    path.with_suffix(".fam").write_text("\n".join(lines[:-1]))
    with pytest.raises(ValueError, match="more samples than the 9"):
        read_genotypes(path)
    path.with_suffix(".fam").write_text("\n".join([*lines, "0 extra 0 0 0 0"]))
    with pytest.warns(SkmtestWarning, match="last sample"):
        read_genotypes(path)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\t", "  ").encode("utf-16"),
        lambda text: ("\n" + text.replace("\t100\t", "\t1e+02\t") + "\n\n").encode(),
    ],
)
def test_lists_however_they_were_saved(write, calls, save):
    path = write("x.bed", calls)
    clean = read_genotypes(path)
    variants = clean.variants
    for victim in (path.with_suffix(".bim"), path.with_suffix(".fam")):
        victim.write_bytes(save(victim.read_text()))
    genotypes = read_genotypes(path)
    assert genotypes.variants.equals(variants)
    assert genotypes.samples.equals(clean.samples)


@pytest.mark.parametrize(("ending", "module"), [("pgen", "pgenlib"), ("vcf", "cyvcf2")])
def test_a_missing_reader_names_its_extra(write, calls, monkeypatch, ending, module):
    path = write(f"x.{ending}", calls)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"skmtest\[{ending}\]"):
        read_genotypes(path)
