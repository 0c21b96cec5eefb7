import gzip

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.io import match_samples, read_covariates, read_genotypes

NAMES = ["007", "bob", "Zoë"]


@pytest.fixture
def read(tmp_path):
    def read(content, samples=NAMES):
        path = tmp_path / "covariates"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_covariates(path, samples)

    return read


@pytest.fixture
def genotypes(tmp_path):
    to_bed(tmp_path / "x.bed", np.eye(6), {"iid": list("abcdef")})
    return read_genotypes(tmp_path / "x.bed")


@pytest.mark.parametrize(
    "content",
    [
        "id\tbob\t007\tZoë\nage\t40.5\tNA\t-1\nsex\tM\tF\tF\n",
        "\tbob\t007\tZoë\nage\t40.5\t\t-1\nsex\tM\tF\tF\n",
        '"bob" "007" "Zoë"\n"age" 40.5 NA -1\n"sex" "M" "F" "F"\n',
        "FID IID age sex\nf bob 40.5 M\nf 007 -9 F\ng\tZoë\t-1  F\n",
        "FID IID\tage\tsex\nf bob\t40.5\tM\nf 007\t-9\tF\ng Zoë\t-1\tF\n",
        "#IID\tSID\tage\tsex\nbob\t0\t40.5\tM\n007\t0\tnan\tF\nZoë\t0\t-1\tF\n",
        '"","age","sample","sex"\n"1",40.5,"bob","M"\n"2",NA,"007","F"\n"3",-1,"Zoë","F"\n',
        "age\tsex\nbob\t40.5\tM\n007\tNA\tF\nZoë\t-1\tF",
        "line,age,sex\nbob,40.5,M,\n007,,F,\nZoe\u0308, -1 ,F,\n",
        "My study;;\r\n\r\nline;age;sex\r\nbob;40,5;M\r\n007;;F\r\nZoë;-1;F\r\n;;\r\n".encode(
            "cp1252"
        ),
        "# made by hand\nid age sex\nbob 40,5 M\n007 NA F\nZoë \u22121 F\n".encode("utf-16"),
        gzip.compress("id,age,sex\nbob,40.5,M\n007,.,F\nZoë,-1,F\n".encode("utf-8-sig"), mtime=0),
    ],
)
def test_every_layout_gives_one_table(read, content):
    table = read(content)
    assert (list(table.index), list(table.columns)) == (["bob", "007", "Zoë"], ["age", "sex"])
    assert_array_equal(table["age"], [40.5, np.nan, -1])
    assert table["sex"].tolist() == ["M", "F", "F"]


def test_workbook(tmp_path):
    table = pd.DataFrame({"age": [40.5, np.nan, 3]}, pd.Index(NAMES, name="sample"))
    table.to_excel(tmp_path / "x.xlsx", startrow=1, startcol=1)
    assert read_covariates(tmp_path / "x.xlsx", NAMES).equals(table)


def test_plink_components_without_a_header(read):
    table = read("x x 0.5 1\nbob bob 0.1 2\n007 007 0.2 3\n")
    assert list(table.index) == ["x", "bob", "007"]
    assert_array_equal(table, [[0.5, 1], [0.1, 2], [0.2, 3]])
    assert list(read("FID IID z\na 1 0\nb 1 5\n", ["b_1", "a_1"]).index) == ["a_1", "b_1"]


def test_samples_named_by_numbers(read):
    for content in ("line rank\n3 1\n1 2\n2 3\n", "3 1\n1 2\n2 3\n", "id 3 1 2\nrank 1 2 3\n"):
        assert read(content, [1, 2, 3]).iloc[:, 0].to_dict() == {"3": 1, "1": 2, "2": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("id age\nann 1\ncy 2\n", "none of the data's samples"),
        ("id age\nbob 1\nbob 2\n", "'bob' comes twice"),
        ("id age\nbob 41\n007 40y\n", "'age' holds numbers, but '40y' for the sample '007'"),
        ("id age\nbob 41\n007 inf\n", "'inf'"),
        ("id\tcells\nbob\t1,200\n007\t1,300\n", "'1,200'"),
        ("id;cells\nbob;1 200\n007;1'300\n", "'1 200'"),
        ("id a b\nbob 1 2\nZoë 3 4\n007 1\n", "line 4 has 2 cells"),
        ("id;a;cells\nbob;0,5;1.200\n007;2;900\n", "'1.200'"),
        ("FID IID\nbob bob\n", "no covariates"),
    ],
)
def test_doubtful_files_are_refused_by_name(read, content, message):
    with pytest.raises(ValueError, match=f"covariates: .*{message}"):
        read(content)


def test_spaces_do_not_make_categories(read):
    table = read('id,site\nbob,New York\n007," New  York"\nZoë,New\u00a0York\n')
    assert table["site"].tolist() == ["New York"] * 3


@pytest.mark.parametrize("words", [("North", "north"), ("AA", "Aa"), ("New York", "NewYork")])
def test_categories_that_are_spelled_nearly_alike_are_named(read, genotypes, words):
    rows = "".join(f"{name},{word}\n" for name, word in zip("abcdef", words * 3, strict=True))
    table = read("id,site\n" + rows, genotypes.samples)
    with pytest.warns(SkmtestWarning, match="'site' .*{!r} and {!r}".format(*words)):
        matched = match_samples(genotypes, covariates=table)
    assert matched.covariates.iloc[:, 0].tolist() == [0, 1] * 3


def test_samples_are_matched_by_name_and_counted(genotypes):
    covariates = pd.DataFrame(
        {"age": [6, 5, 4, np.nan, 2, 9], "site": ["v", "u", "v", "u", "u", "w"]}, list("fedcbz")
    )
    traits = pd.Series([2, 3, 4, np.nan, 6, 1], list("bcdefa"))
    with pytest.warns(SkmtestWarning, match=r"1 sample with a missing value of 'age' \('c'\)"):
        matched = match_samples(genotypes, covariates=covariates, traits=traits)
    assert_array_equal(matched.genotypes, np.eye(6)[[1, 3, 4, 5]])
    assert matched.covariates.to_dict("list") == {"age": [2, 4, 5, 6], "site=v": [0, 1, 0, 1]}
    assert_array_equal(matched.traits, [2, 4, np.nan, 6])
    assert "1 sample with genotypes but no covariates ('a')" in matched.summary()
    assert "1 sample with covariates but no genotypes ('z')" in matched.summary()


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (pd.DataFrame({"x": range(6)}), "names as its index"),
        (pd.DataFrame({"x": range(6)}, list("ABCDEF")), "No sample has both"),
        (pd.DataFrame({"x": range(6)}, list("abcdea")), "more than one sample called 'a'"),
        (pd.DataFrame({"x": np.nan}, list("abcdef")), "missing value of 'x'"),
        (pd.DataFrame({"x": list("uvwxyz")}, list("abcdef")), "6 categories"),
    ],
)
def test_tables_that_cannot_be_matched(genotypes, covariates, message):
    with pytest.raises(ValueError, match=message):
        match_samples(genotypes, covariates=covariates)
