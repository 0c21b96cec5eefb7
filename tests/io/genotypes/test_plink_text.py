"""The forms that PLINK 2 allows its lists of variants and of samples."""

import pytest

from skmtest.io import read_genotypes
from skmtest.io._table import text as text_module


@pytest.fixture
def read(write, calls):
    """Three samples and two variants, with one of the lists replaced."""

    def read(ending, text):
        path = write("x.bed" if ending in ("bim", "fam") else "x.pgen", calls[:3, :2])
        path.with_suffix(f".{ending}").write_text(text)
        return read_genotypes(path)

    return read


@pytest.mark.parametrize("block_bytes", [16, 2**20])
@pytest.mark.parametrize(
    "text",
    [
        "# by hand\n##x=y\n#\n#CHROM POS ID REF ALT\n1 10 r A C\n1 20 s G T\n",
        "#CHROMOSOME 1\n#CHROM ID CM ALT REF POS\n1 r 0 C A 10\n# more\n1 s 0 T G 20\n",
        "#CHROM POS ID REF ALT INFO FORMAT ID POS\n1 10 r A C a b GT 0 1\n1 20 s G T . GT 0 1\n",
        "CHROM POS ID REF ALT\n1 10 r A C\n1 20 s G T x\n",
        "# no header\n1 r 0 10 C A\n1 s 0 20 T G\n",
        "1 r 0 10 C A x y\n1 s 0 20 T G x\n",
        "1 r 10 C A\n1 s 20 T G\n",
    ],
)
def test_forms_of_pvar(read, monkeypatch, block_bytes, text):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", block_bytes)
    variants = read("pvar", text).variants.to_numpy().tolist()
    assert variants == [["1", 10, "r", "C", "A"], ["1", 20, "s", "T", "G"]]


@pytest.mark.parametrize("ending", ["bed", "pgen"])
def test_positions_past_32_bits(write, calls, ending):
    positions = [2**31 - 1, 2**31 + 1, 2**32 + 100, 2**40 + 1]
    path = write(f"x.{ending}", calls[:, :4])
    rows = "".join(f"1 v{at} 0 {at} A G\n" for at in positions[::-1])
    path.with_suffix(".bim" if ending == "bed" else ".pvar").write_text(rows)
    assert read_genotypes(path).variants["position"].tolist() == positions
    assert read_genotypes(path, region=f"1:{2**32}-{2**40}").positions.tolist() == [2**32 + 100]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# by hand\n##x\n#IID SEX\na 1\nb 2 x\nc 1\n", ["a", "b", "c"]),
        ("# no header\nf a 0 0 1\nf b 0 0 1\nf c 0 0 1\n", ["a", "b", "c"]),
        ("FID IID\nf a\nf b\nf c\n", ["a", "b", "c"]),
        ("#IID\na 1\nb 2\nc 3\n", ["a", "b", "c"]),
        ("#IID SID\na 1\nb 1\nc 2\n", ["a", "b", "c"]),
        ("#IID SID\na 1\na 2\nb 1\n", ["a_1", "a_2", "b_1"]),
        ("#FID IID SID\n0 a 1\n0 a 2\n0 b 1\n", ["a_1", "a_2", "b_1"]),
        ("#FID IID SID\nf a 1\nf a 2\ng a 1\n", ["f_a_1", "f_a_2", "g_a_1"]),
        ("#FID\tIID\nf\tAnn Lee\nf g\tb\nf\tc\n", ["Ann Lee", "b", "c"]),
        ("#IID\ncow 1\ncow 2\ncow 3\n", ["cow 1", "cow 2", "cow 3"]),
        ("".join(f"f\tcow {n}\t0\t0\t1\t-9\n" for n in "123"), ["cow 1", "cow 2", "cow 3"]),
        ("".join(f"f {n}\t0\t0\t1\t-9\n" for n in "abc"), ["a", "b", "c"]),
    ],
)
def test_forms_of_psam(read, text, names):
    assert list(read("psam", text).samples) == names


@pytest.mark.parametrize(
    ("ending", "text", "message"),
    [
        ("pvar", "#CHROM POS ID FORMAT REF ALT\n1 1 r x A C\n", "no ALT column"),
        ("pvar", "#CHROM POS ID POS REF ALT\n1 1 r 2 A C\n", "more than one POS"),
        ("bim", "1 r 0 10 A C\n1 snp 2 0 20 A C\n", "line 2 has 7 columns"),
        ("bim", "1 r 10 A C\n1 s 0 20 A C\n", "line 2 has 6 columns"),
        ("bim", "1 r 0 10 A C\n1 s 0 inf A C\n", "line 2 has 'inf' for a position"),
        ("psam", "#FID SEX\nf 1\n", "no IID column"),
        ("psam", "#IID SID\na\nb\nc\n", "line 2 has too few"),
    ],
)
def test_lists_that_cannot_be_read(read, ending, text, message):
    with pytest.raises(ValueError, match=rf"x\.{ending}.*{message}"):
        read(ending, text)
