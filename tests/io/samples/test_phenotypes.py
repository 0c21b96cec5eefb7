import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_phenotypes

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["007", "a-b", "Zoë", "d"]
PEOPLE = pd.DataFrame(
    {"height": [1.75, np.nan, 1.5, 1.625], "ill": [2, 1, np.nan, 2], "site": list("uvuw")},
    pd.Index(NAMES, name="IID"),
)
PLINK = PEOPLE.reset_index().assign(FID="f")[["FID", "IID", *PEOPLE]]
SAVED = {
    "PLINK 1": lambda path: PLINK.to_csv(path, sep=" ", index=False, na_rep="-9"),
    "PLINK 2": lambda path: PEOPLE.to_csv(path, sep="\t", index_label="#IID", na_rep="NA"),
    "spreadsheet": lambda path: PEOPLE.to_csv(
        path, sep=";", decimal=",", index_label="Sample ID", encoding="utf-8-sig"
    ),
    "-9 in a spreadsheet": lambda path: PEOPLE.to_csv(path, index_label="cow", na_rep="-9"),
    "write.table": lambda path: PEOPLE.to_csv(path, sep=" ", index_label=False, quoting=2),
    "row numbers": lambda path: PEOPLE.rename_axis("cow").reset_index().to_csv(path),
    "rows twice": lambda path: pd.concat([PLINK, PLINK[1:]]).to_csv(path, index=False),
    "xlsx": lambda path: PEOPLE.to_excel(path, startrow=2, startcol=1),
    "parquet": lambda path: PEOPLE.to_parquet(path),
    "gzip": lambda path: path.write_bytes(gzip.compress(PEOPLE.to_csv().encode("utf-16"))),
}


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, name="people", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_phenotypes(tmp_path / name, columns or None, **options)

    return read


@pytest.fixture
def column(read):
    def column(cells, ids="sample", title="y"):
        rows = "".join(f"s{at},{cell}\n" for at, cell in enumerate(cells.split()))
        table = read(f"{ids},{title}\n{rows}")
        return table[title], table.attrs["notes"][title]

    return column


@pytest.mark.parametrize("samples", [None, NAMES[::-1]])
@pytest.mark.parametrize("form", SAVED)
def test_the_same_table_however_it_was_saved(tmp_path, form, samples):
    SAVED[form](tmp_path / "x.xlsx")
    expected = PEOPLE.rename_axis("sample").assign(
        ill=pd.Categorical([2, 1, None, 2], [1, 2]), site=pd.Categorical(list("uvuw"))
    )
    table = read_phenotypes(tmp_path / "x.xlsx", samples=samples)
    pd.testing.assert_frame_equal(table, expected, check_index_type=False)
    assert table.attrs["notes"]["ill"].startswith("cases are 2 and controls 1; ")
    chosen = read_phenotypes(tmp_path / "x.xlsx", ["site", "height"], samples=samples)
    assert chosen.equals(table[["site", "height"]])


@pytest.mark.parametrize(
    ("control", "case"),
    [
        ("0", "1"),
        ("1", "2"),
        ("control", "case"),
        ("No", "Yes"),
        ("unaffected", "affected"),
        ("FALSE", "TRUE"),
        ("normal", "tumour"),
        ("healthy", "AD"),
        ("untreated", "treated"),
        ("non-athlete", "athlete"),
        ("-", "+"),
        ("U", "A"),
    ],
)
def test_the_cases_come_last(column, control, case):
    values, note = column(f"{case} {control} NA {case.upper()} -9")
    assert values.cat.codes.tolist() == [1, 0, -1, 1, -1]
    assert note.startswith("cases are")


def test_other_classes_are_not_called_cases(column):
    assert column("M F M")[1] == "two classes, 'F' and 'M'"
    assert column("healthy control")[1].startswith("two classes")


def test_zero_beside_one_and_two(column):
    with pytest.warns(SkmtestWarning, match="0 as missing in 1 sample"):
        values, note = column("1 2 0 1", ids="IID")
    assert values.cat.codes.tolist() == [0, 1, -1, 0]
    assert note == "cases are 2 and controls 1; 0 is missing in 1 sample"
    for cells, ids in (("1 2 0 1", "sample"), ("0 2 0 1", "IID")):
        with pytest.warns(SkmtestWarning, match="read as a score"):
            assert column(cells, ids)[0].tolist() == list(map(float, cells.split()))
    assert column("0 2 0 1")[1] == "numbers; 0 is a value in 2 samples"
    assert column("0 2 0 1", "IID", "SEX")[0].isna().sum() == 2


def test_minus_nine_among_low_values(column):
    for ids, expected in (("sample", -9), ("IID", np.nan)):
        with pytest.warns(SkmtestWarning, match="-9 among other values as low"):
            assert_array_equal(column("-9 -8 3", ids)[0], [expected, -8, 3])


def test_labels_keep_their_spelling(column, read):
    for cells in ("101 102b 101", "1.1 1.10 1.1", "90071992547409921 90071992547409922 7"):
        assert column(cells, "IID", "subject")[0].tolist() == cells.split()
    assert read("FID IID y\n01 a 3\n1 b 4\n", "FID")["FID"].tolist() == ["01", "1"]


@pytest.mark.parametrize("samples", [None, ["b", "a"]])
def test_plink_files_without_a_header(read, samples):
    table = read("f a 0.5 2\nf b -9 1\n", samples=samples)
    assert (list(table.index), list(table)) == (["a", "b"], ["PHENO1", "PHENO2"])
    table = read("f a 0 0 1 2\nf b 0 0 2 1\n", samples=samples, name="x.fam")
    assert table.to_dict("list") == {"SEX": [1, 2], "PHENO1": [2, 1]}


def test_the_data_decide_the_column_and_the_spelling(read):
    text = "subject,array,y\np,1-a,3\nq,2-b,4\nr,3-c,5\n"
    assert list(read(text, "y", samples=["X2.b", "X1.a"]).index) == ["X1.a", "X2.b", "3-c"]
    assert list(read(text, "y", samples=["q"]).index) == ["p", "q", "r"]
    assert list(read("FID IID y\nf 1 3\ng 1 4\n", samples=["g_1"]).index) == ["f_1", "g_1"]


@pytest.mark.parametrize(("names", "known"), [(["a-b", "a+b"], "a.b"), (["a-b", "c"], "a+b")])
def test_names_that_only_look_alike_do_not_match(read, names, known):
    with pytest.raises(ValueError, match="none of the data's samples"):
        read("id,y\n{},3\n{},4\n".format(*names), samples=[known])


def test_only_the_chosen_columns_are_judged(read):
    assert read("id,y,note,note\na,3,5,u\nb,4,tall,v\na,3.0,6,w\n", "y")["y"].tolist() == [3, 4]


def test_a_row_without_a_name_is_counted(read):
    with pytest.warns(SkmtestWarning, match="1 row without a sample's name"):
        assert read("id,y\na,3\nb,4\n,7\n")["y"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("id age height\na 1 2\n", ["heigth"], "no column 'heigth'.* 'height' and 'age'"),
        ("id y\na 3\nb 4\na 5\n", [], "'a' is on several rows, which differ in 'y'"),
        ("id y\na u\nb v\na NA\n", [], "'a' is on several rows"),
        ("id y\na 3\nb <4\n", [], "'y' holds numbers, but '<4' for the sample 'b'"),
        ("id y y\na 3 4\n", ["y"], "'y' comes twice"),
        ("f 101 0.5\ng 102 0.7\n", [], "could be a value or"),
    ],
)
def test_doubtful_files_are_refused_by_name(read, text, columns, message):
    with pytest.raises(ValueError, match=f"people: .*{message}"):
        read(text, *columns)
