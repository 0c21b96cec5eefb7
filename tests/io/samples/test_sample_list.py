import gzip
import warnings

import pandas as pd
import pytest

from skmtest.exceptions import SkmtestWarning
from skmtest.io._samples.sample_list import read_sample_list

PLAIN = {"IID": ["a", "b", "Zoë"]}
DOUBLED = {"FID": ["a", "b", "Zoë"], "IID": ["a", "b", "Zoë"]}
FAMILIES = {"FID": ["f", "f", "g"], "IID": ["a", "b", "Zoë"]}
PEDIGREE = {"FID": ["1", "1", "2", "2"], "IID": ["1", "2", "1", "2"]}
SOURCES = {"IID": ["a", "a", "b"], "SID": ["1", "2", "0"]}
ALL_PARTS = {"FID": ["f", "f", "g"], "IID": ["a", "a", "a"], "SID": ["1", "2", "1"]}
SPACED = {"IID": ["Ann Lee", "Lee", "Ray, Bob"]}
NUMBERED = {"IID": [str(number) for number in range(1, 10)]}


@pytest.fixture
def read(tmp_path):
    def read(content, *held):
        (tmp_path / "keep").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sample_list(tmp_path / "keep", held, None)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("held", [PLAIN, DOUBLED, FAMILIES])
@pytest.mark.parametrize(
    "content",
    [
        "Zoë\na",
        "Zoe\u0308 \n\n a\nZoë\n",
        "g Zoë\nf\ta\n",
        "Zoë\nf a\n",
        "0 Zoë\n0 a\n",
        "Zoë Zoë\na a\n",
        "g Zoë 0 0 1 -9\nf a 0 0 2 -9\n",
        "# a sample list\n#FID IID\ng Zoë\n#f b\nf a\n",
        "FID IID\ng Zoë\nf a\n",
        "IID\nZoë\na\n",
        "#IID\tSEX\nZoë\t2\na\t1\n",
        "#IID SID\nZoë 0\na 0\n",
        "FID,IID\ng,Zoë\nf,a\n",
        "Kept in May;\r\n;\r\nsite;Sample ID\r\nu;Zoë\r\nv;a\r\n".encode("cp1252"),
        '"","x"\n"1","Zoë"\n"2","a"\n',
        '"x"\n"1" "Zoë"\n"2" "a"\n',
        "Zoë north\na south\n".encode("utf-16"),
        gzip.compress("Zoë,\na,\n".encode("utf-8-sig"), mtime=0),
    ],
)
def test_every_form_gives_one_list(read, held, content):
    assert read(content, held) == ["Zoë", "a"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("held", "text", "names"),
    [
        (PEDIGREE, "2 1\n1 2\n", ["2_1", "1_2"]),
        (PEDIGREE, "1 1\n", ["1_1"]),
        (PEDIGREE, "2_1\n", ["2_1"]),
        ({"FID": ["0", "f"], "IID": ["a", "a"]}, "a\n", ["0_a"]),
        (SOURCES, "a\n", ["a_1", "a_2"]),
        (SOURCES, "#IID SID\na 2\nb 0\n", ["a_2", "b_0"]),
        (SOURCES, "0 a 2\n", ["a_1", "a_2"]),  # PLINK reads a SID only under its title
        (ALL_PARTS, "f a\n", ["f_a_1", "f_a_2"]),
        (ALL_PARTS, "#FID IID SID\nf a 2\n", ["f_a_2"]),
        ({"IID": ["f_a", "g_a"]}, "g a\n", ["g_a"]),
        (SPACED, "Ray, Bob\nAnn Lee\n", ["Ray, Bob", "Ann Lee"]),
        (SPACED, "Ann Lee\n", ["Ann Lee"]),
        (SPACED, "f\tAnn Lee\nf\tLee\n", ["Ann Lee", "Lee"]),
        (SPACED, 'f "Ann Lee"\n', ["Ann Lee"]),
        (NUMBERED, "1 4\n1 5\n2 6\n", ["4", "5", "6"]),
        (NUMBERED, ",sample\n1,7\n2,5\n", ["7", "5"]),
        ({"FID": ["2", "3", "1"], "IID": ["1", "2", "3"]}, "2 1\n3 2\n", ["1", "2"]),
    ],
)
def test_names_in_parts_with_spaces_or_of_numbers(read, held, text, names):
    assert read(text, held) == names


@pytest.mark.parametrize(("text", "absent"), [("x\na\n", "x"), ("h b\nf a\n", "h b")])
def test_samples_without_genotypes_are_counted(read, text, absent):
    with pytest.warns(SkmtestWarning, match=f"1 sample.s. without genotypes, such as '{absent}'"):
        assert read(text, FAMILIES) == ["a"]


def test_a_sample_of_any_file_is_genotyped(read):
    with warnings.catch_warnings(action="error"):
        assert read("c\na\n", PLAIN, {"IID": ["a", "c"]}) == ["c", "a"]


def test_workbook(tmp_path):
    pd.DataFrame({"sample": [7, 5]}).to_excel(tmp_path / "x.xlsx", index=False)
    assert read_sample_list(tmp_path / "x.xlsx", [NUMBERED], None) == ["7", "5"]


@pytest.mark.parametrize(
    ("held", "text", "message"),
    [
        (PLAIN, "", "no samples here"),
        (PLAIN, "#IID\n", "no samples here"),
        (PLAIN, "x\ny\n", "such as 'y', is among the genotyped, such as 'a'"),
        (FAMILIES, "h a\n", "such as 'h a', is among the genotyped, such as 'f a'"),
        (PEDIGREE, "1\n", "'1' could be '1_1' or '2_1'"),
        (SPACED, "Ann Lee\nx y\n", "such as 'Ann Lee' or such as 'Lee'"),
        (NUMBERED, '"","x"\n1,7\n2,5\n', "column 1 .* or by column 2"),
    ],
)
def test_doubtful_lists_are_refused_by_name(read, held, text, message):
    with pytest.raises(ValueError, match=f"keep: .*{message}"):
        read(text, held)
