"""Tables, panels, regions and traits agree on what X is, and on positions of any size."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmtest.io import match_panel, read_genotypes, read_results, read_traits

# The first pseudo-autosomal region of GRCh37, the rest of X, and the second.
ON_X = [60_100, 2_699_000, 2_700_000, 50_000_000, 120_000_000, 155_000_000]
SPELLINGS = [
    "PAR1 X PAR2",
    "chrPAR1 chrX chrPAR2",
    "XY X XY",
    "25 23 25",
    "25 X 25",
    "PAR1 23 PAR2",
    "XY 0X XY",
    "X_PAR1 X_nonPAR x_par2",
]
ON_AUTOSOME = [1_000_000, 2_000_000, 20_000_000, 30_000_000]


def labels_on_x(spelling):
    return np.repeat(spelling.split(), [2, 3, 1]).tolist()


def table(chrom, position):
    frame = pd.DataFrame({"CHR": chrom, "BP": position, "P": 0.5})
    return read_results(io.StringIO(frame.to_csv(index=False)))


@pytest.fixture
def opened(write, calls):
    def open_file(chrom, position, ending="bed", **options):
        path = write(f"x.{ending}", calls[:, : len(position)], chrom=chrom, position=position)
        return read_genotypes(path, **options)

    return open_file


@pytest.fixture
def n_near(tmp_path):
    """The number of variants near each trait. One more trait, on 1, always has some."""

    def count(genotypes, *places, window=1e9):
        rows = [f"{chrom} {at - 1} {at} g{n} 1 2" for n, (chrom, at) in enumerate(places)]
        path = tmp_path / "traits.txt"
        path.write_text("\n".join(["#chr start end id a b", "1 4 5 first 1 2", *rows, ""]))
        return np.diff(read_traits(path).regions(genotypes, window))[1:, 0].tolist()

    return count


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_parts_of_x_are_one_chromosome(opened, n_near, spelling):
    chrom, position = ["1", *labels_on_x(spelling)], [5, *ON_X]
    tests = table(chrom[::-1], position[::-1]).tests
    assert (tests["chrom"].tolist(), tests["position"].tolist()) == (["1", *"X" * 6], position)
    genotypes = opened(chrom, position)
    assert genotypes.chromosomes == ["1", "X"]
    for name in ("chrX", "23", "25", "XY", "PAR1"):
        assert n_near(genotypes, (name, 2_699_500), window=1000) == [2]
    for other in SPELLINGS:
        tests = pd.DataFrame({"chrom": labels_on_x(other), "position": ON_X})
        match = match_panel(tests, genotypes)
        assert (match.share, set(match.genotypes.groups)) == (1, {0})


@pytest.mark.parametrize("ending", ["bed", "vcf"])
@pytest.mark.parametrize("spelling", ["PAR1 X PAR2", "25 23 25"])
def test_a_region_of_x_crosses_the_border(opened, ending, spelling):
    def inside(region):
        return opened(labels_on_x(spelling), ON_X, ending, region=region).positions.tolist()

    assert inside("X") == inside("23") == ON_X
    assert inside("X:1-2700000") == inside("PAR1:1-2700000") == ON_X[:3]
    assert inside("X:1-100000") == ON_X[:1]
    if "PAR1" in spelling:
        assert inside("PAR1") == ON_X[:2]
    else:
        assert inside("25") == inside("XY") == [*ON_X[:2], ON_X[-1]]


@pytest.mark.parametrize("part", ["PAR1", "25"])
def test_a_part_that_the_file_does_not_mark_is_not_all_of_x(opened, part):
    with pytest.raises(ValueError, match="no variants"):
        opened("X", ON_X, region=part)


@pytest.mark.parametrize(
    ("names", "positions"),
    [
        ("23 29 30", ON_AUTOSOME),  # cattle
        ("23 24 25", ON_AUTOSOME),  # zebrafish
        ("23 25 26", ON_AUTOSOME),  # sheep
        ("23 24 25", [1000, 2000, 3000, 4000]),  # short chromosomes
    ],
)
def test_23_is_an_autosome_in_a_larger_genome(opened, n_near, names, positions):
    chrom, position = ["1", *np.repeat(names.split(), 4)], [5, *positions * 3]
    genotypes = opened(chrom, position)
    assert genotypes.chromosomes == ["1", *names.split()]
    assert table(chrom, position).tests["chrom"].tolist() == chrom
    assert n_near(genotypes, ("X", 9), ("Y", 9), ("XY", 9), ("MT", 9)) == [0] * 4
    assert n_near(genotypes, ("23", 9)) == [4]
    tests = pd.DataFrame({"chrom": ["1", "X"], "position": [5, positions[0]]})
    assert match_panel(tests, genotypes).tests["in_panel"].tolist() == [True, False]
    for ending in ("bed", "vcf"):
        with pytest.raises(ValueError, match="no variants"):
            opened(chrom, position, ending, region="X")
        assert opened(chrom, position, ending, region="23:1-1500000").variants["chrom"][0] == "23"


def test_a_25_without_positions_does_not_make_23_an_autosome(opened, n_near):
    assert n_near(opened(["1", "23", "23", "25"], [5, 5, 9, 0]), ("X", 9)) == [2]


def test_either_file_may_show_that_23_is_an_autosome(opened, n_near):
    genotypes = opened(["1", "X"], [5, 5])
    assert n_near(genotypes, ("23", 9)) == [1]
    assert n_near(genotypes, ("23", 9), ("29", 9)) == [0, 0]
    assert n_near(genotypes, ("24", 9), ("25", 9), ("X", 9)) == [0, 0, 1]
    assert n_near(opened(["1", "23"], [5, 5]), ("23", 9), ("25", 9)) == [1, 0]


def test_a_vcf_s_x_outside_the_region_still_shows_that_23_is_not_x(opened):
    with pytest.raises(ValueError, match="no variants"):
        opened(["23", "X"], [100, 9000], "vcf", region="X:1-200")


@pytest.mark.parametrize("ending", ["bed", "pgen", "vcf", "vcf.gz"])
def test_positions_past_32_bits(write, calls, n_near, ending):
    places = [5, 2**31 - 1, 2**31, 2**32 + 100, 11_000_000_001]
    small = ending == "bed"  # bed-reader cannot write them
    path = write(f"x.{ending}", calls[:, :5], position=range(1, 6) if small else places)
    if small:
        path.with_suffix(".bim").write_text("".join(f"1 v{at} 0 {at} G A\n" for at in places))
    genotypes = read_genotypes(path)
    assert genotypes.variants["position"].tolist() == places
    assert_array_equal(read_genotypes(path, region=f"1:{2**31}-{2**33}"), calls[:, 2:4])
    assert n_near(genotypes, ("1", 2**32 + 90), window=10) == [1]
    match = match_panel(table("1", places), genotypes)
    assert (match.share, match.tests["position"].tolist()) == (1, places)
