import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_genotypes, read_traits

PLAIN = "#Chr start end ID a b\nchr2 299 300 g1 1.5 NA\nchrX 199 400 g2 0 2\n5 1 2 g3 1 1\n"
STRANDED = "#chr start end pid gid strand a b\n2 199 400 e g + 1 2\n2 199 400 e g - 3 4\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "traits.bed").write_text(text.replace(" ", "\t"))
        return read_traits(tmp_path / "traits.bed")

    return read


@pytest.fixture
def genotypes(tmp_path):
    """Variants at 100 to 600 on chromosomes 2 and 23."""
    sites = {"chromosome": np.repeat(["2", "23"], 6), "bp_position": [*range(100, 700, 100)] * 2}
    to_bed(tmp_path / "x.bed", np.ones((2, 12)), sites)
    return read_genotypes(tmp_path / "x.bed")


def test_four_leading_columns_measure_from_both_ends(read, genotypes):
    traits = read(PLAIN)
    assert_array_equal(traits.values.loc[["a", "b"], ["g1", "g2"]], [[1.5, 0], [np.nan, 2]])
    assert traits.regions(genotypes, 100).tolist() == [[1, 4], [6, 11], [0, 0]]
    assert traits.regions(genotypes, 99).tolist() == [[2, 3], [7, 10], [0, 0]]


def test_a_strand_measures_from_the_start_of_the_trait(read, genotypes):
    traits = read(STRANDED)
    assert_array_equal(traits.values, [[1, 3], [2, 4]])
    assert traits.regions(genotypes, 100).tolist() == [[0, 3], [2, 5]]
    assert traits.regions(genotypes, 100, window_from="span").tolist() == [[0, 5], [0, 5]]


def test_parquet(read, tmp_path):
    traits = read(PLAIN)
    pd.read_csv(tmp_path / "traits.bed", sep="\t").to_parquet(tmp_path / "x.bed.parquet")
    same = read_traits(tmp_path / "x.bed.parquet")
    assert same.values.equals(traits.values)
    assert same.locations.equals(traits.locations)


def test_row_numbers_before_the_chromosome(read, tmp_path):
    traits = read(PLAIN)
    pd.read_csv(tmp_path / "traits.bed", sep="\t")[::-1].to_csv(tmp_path / "x.csv")
    pd.read_csv(tmp_path / "traits.bed", sep="\t")[::-1].to_parquet(tmp_path / "x.parquet")
    for name in ("x.csv", "x.parquet"):
        assert read_traits(tmp_path / name).values.iloc[:, ::-1].equals(traits.values)


@pytest.mark.parametrize("first", [("0.5", "NA"), ("7", "12"), ("", "3")])
def test_without_a_column_of_names_no_sample_is_lost(read, first):
    text = "#chr start end s9 s10\n2 99 100 {} 1.5\n2 199 300 {} 2\n".format(*first)
    with pytest.warns(SkmtestWarning, match="no column of names: 's9' is read as a sample"):
        values = read(text).values
    assert list(values.columns) == ["2:100-100", "2:200-300"]
    assert list(values.index) == ["s9", "s10"]
    assert_array_equal(values, [pd.to_numeric(first, errors="coerce"), [1.5, 2]])


@pytest.mark.parametrize(
    ("title", "names"),
    [("gene_id", ["100.10", "100.1"]), ("ID", ["1", "2"]), ("locus", ["7157", "672"])],
)
def test_traits_named_by_numbers(read, title, names):
    text = "#chr start end {} 1 2\n2 9 10 {} 0.5 1\n2 19 20 {} 2 3\n".format(title, *names)
    assert read(text).values.to_dict("list") == {names[0]: [0.5, 1], names[1]: [2, 3]}


def test_no_variant_near_any_trait(read, genotypes):
    with pytest.raises(ValueError, match="same genome build"):
        read("#chr start end id a b\n2 9000 9001 g 1 2\n").regions(genotypes, 100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.partition("\n")[2], "header must name"),
        (PLAIN.replace("1.5", "high"), "line 2: the trait 'g1' has 'high' under 'a'"),
        (PLAIN.replace("1.5", "-inf"), "'-inf'"),
        (PLAIN.replace("a b", "a a"), "'a' comes twice"),
        (PLAIN.replace("199 400", "400 199"), "runs from '400' to '199'"),
        (PLAIN + "Total 9 99  2 3\n", "line 5 lacks"),
        ("#chr start end ann bob\n2 9 10 0.5 1.5\n", "'ann'.* names or a sample's values"),
        ("#chr start end ann bob\n2 9 10 5 1\n2 9 10 7 0\n", "names or a sample's values"),
        ("#chr start end s1 s2\n2 9 10 g 1\n2 9 10  0\n", "trait 2 lacks a name"),
        (PLAIN[:-3], "line 4 has 5 cells"),
        (STRANDED.replace(" - ", " minus "), "strand is 'minus'"),
    ],
)
def test_doubtful_files_are_refused_by_name(read, text, message):
    with pytest.raises(ValueError, match=rf"traits\.bed: .*{message}"):
        read(text)
