import gzip

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_array_equal

import skmtest
from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_features
from skmtest.io._genotypes.read import is_genotype_file
from skmtest.io._samples import features as features_module
from skmtest.io._samples.features import read_features_and_phenotypes
from skmtest.io._table import text as text_module

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["12", "a-b", "c"]
VALUES = pd.DataFrame(
    [[0.5, 1.5, np.nan], [2, 3, 4], [-9, 6, 7.25], [8, 9, 1.125]],
    pd.Index(["cg1", "cg2", "cg3", "cg4"], name="probe"),
    NAMES,
)
SITES = pd.DataFrame({"chr": ["chrX", "0", "chr10", "2"], "pos": [5, 6, 7, 1200]}, VALUES.index)
TABLE = pd.concat([SITES, VALUES], axis=1)
BED = TABLE.reset_index().assign(start=lambda x: x["pos"] - 1, end=lambda x: x["pos"])
SAVED = {
    "plain": lambda path: TABLE.to_csv(path, sep="\t", na_rep="NA"),
    "shuffled": lambda path: TABLE[::-1].to_csv(path),
    "annotated": lambda path: TABLE.assign(gene="LCT", length=7).reset_index().to_csv(path),
    "bed": lambda path: BED[["chr", "start", "end", "probe", *NAMES]].to_csv(path, index=False),
    "write.table": lambda path: TABLE.to_csv(path, sep=" ", index_label=False, quoting=2),
    "decimal commas": lambda path: TABLE.to_csv(path, sep=";", decimal=","),
    "xlsx": lambda path: TABLE.to_excel(path, startcol=1),
    "parquet": lambda path: TABLE.to_parquet(path),
    "samples in rows": lambda path: TABLE.T.to_csv(path, index_label="sample"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, samples=None):
        (tmp_path / "data").write_text(text)
        return read_features(tmp_path / "data", samples)

    return read


@pytest.mark.parametrize("samples", [None, [*NAMES[::-1], "absent"]])
@pytest.mark.parametrize("form", SAVED)
def test_the_same_features_however_they_were_saved(tmp_path, monkeypatch, form, samples):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 50)
    monkeypatch.setattr(features_module, "_MOVED_VALUES", 8)
    SAVED[form](tmp_path / "x.xlsx")
    found = read_features(tmp_path / "x.xlsx", samples)
    assert list(found.values.index) == NAMES
    assert list(found.values) == ["cg4", "cg3", "cg1", "cg2"]
    assert_array_equal(found.values, VALUES.loc[found.values.columns].T)
    assert found.groups.tolist() == ["2", "10", "X", "unplaced"]
    assert_array_equal(found.positions, [1200, 7, 5, np.nan])
    assert "Unplaced: 1 feature" in found.summary()


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("has_row_numbers", [False, True])
def test_names_tell_the_way_round_though_r_has_changed_them(read, is_turned, has_row_numbers):
    table = VALUES.set_axis(["X12", "a.b", "other"], axis=1)
    table = (table.T if is_turned else table).rename_axis("x").reset_index()
    found = read(table.to_csv(index=has_row_numbers), NAMES)
    assert found.values.to_dict("index") == VALUES[NAMES[:2]].to_dict()
    assert (found.groups, found.positions) == (None, None)
    assert "'other'" in found.summary()


@pytest.mark.parametrize(
    "text",
    [
        "gene,1,2\n2,5,6\n1,7,8\n",
        "sample,2,1\n1,5,7\n2,6,8\n",
        "FID IID PAT MAT SEX PHENOTYPE 2 1\nf 1 0 0 1 -9 5 7\nf 2 0 0 2 -9 6 8\n",
    ],
)
def test_numbers_along_both_edges(read, text):
    assert read(text, [1, 2]).values.to_dict("list") == {"2": [5, 6], "1": [7, 8]}


def test_positions_in_names_and_in_lists(read):
    found = read("site,a\nchr2:500,1\nchr1:900,2\ncontrol,3\n")
    assert list(found.values) == ["chr1:900", "chr2:500", "control"]
    found = read(
        "Geneid\tChr\tStart\tEnd\tLength\ta\ng\t2;2\t9;20\t12;30\t14\t1\ng\t1\t5\t8\t3\t2\n"
    )
    assert found.values.to_dict("index") == {"a": {"g": 2, "g#2": 1}}
    assert found.positions.tolist() == [5, 9]


def test_more_samples_than_features_need_their_names(read):
    with pytest.warns(SkmtestWarning, match="more samples than features"):
        read("x,u,v,w\na,1,2,3\nb,4,5,6\n")


@pytest.mark.parametrize(
    ("text", "samples", "message"),
    [
        ("gene,a,b\ng,1,2\nh,3,high\n", ["a", "b"], "line 3: the feature 'h' has 'high' under 'b'"),
        ("x,g,h\na,1,2\nb,3,inf\n", ["a", "b"], "line 3: the sample 'b' has 'inf' under 'h'"),
        ("gene,a,a\ng,1,2\n", ["a"], "'a' comes twice"),
        ("x,g\na,1\na,2\n", ["a"], "'a' comes twice"),
        ("gene,a,b\ng,1,2\n", ["u"], "none of the samples"),
        ("x,a,b\ng,1,2\n", ["u"], "none of the samples"),
        ("x,1,2\n1,3,4\n2,5,6\n", [1, 2], "by the header .* or down a column"),
    ],
)
def test_doubtful_files_are_refused_by_name(read, text, samples, message):
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        read(text, samples)


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("form", ["{}", "s-{}"])
def test_two_tables_find_each_other_and_go_into_scan(tmp_path, is_turned, form):
    rng = np.random.default_rng(0)
    names = [form.format(101 + at) for at in range(40)]
    people = pd.DataFrame({"donor": [f"d{at}" for at in range(40)], "array": names})
    people["group"] = ["case", "control"] * 20
    data = pd.DataFrame(rng.normal(size=(50, 40)), columns=names).rename("g{}".format)
    data.loc["g7"] += 4 * (people["group"] == "case").to_numpy()
    data = data.iloc[:, 1:].rename(columns=lambda x: x.replace("-", ".") if "-" in x else f"X{x}")
    people[:-1].sample(frac=1, random_state=0).to_csv(tmp_path / "people")
    (data.T if is_turned else data).reset_index(names="x").to_csv(tmp_path / "data")

    found, table = read_features_and_phenotypes(tmp_path / "data", tmp_path / "people", "group")
    assert list(found.values.index) == list(table.index) == names[1:-1]
    assert f"1 sample with phenotypes but no data ({names[0]!r})" in found.summary()
    assert table.attrs["notes"] == {"group": "cases are 'case' and controls 'control'"}
    tests = skmtest.scan(found.values, table["group"], method="holm").tests
    assert tests.index[tests["reject"] & (tests["effect"] > 3)].tolist() == ["g7"]


def test_genotypes_are_told_from_tables(tmp_path):
    to_bed(tmp_path / "study.bed", np.eye(3))
    (tmp_path / "calls").write_bytes(gzip.compress(b"##fileformat=VCFv4.2\n"))
    for name in ("genes.bed", "study.tsv"):
        (tmp_path / name).write_text("#chr\tstart\tend\tid\ta\n1\t5\t6\tg\t1\n")
    for name in ("study", "study.bed", "study.fam", "st*.bed", "calls", "absent.pgen"):
        assert is_genotype_file(tmp_path / name)
    for name in ("genes.bed", "genes", "study.tsv", "absent.csv", ""):
        assert not is_genotype_file(tmp_path / name)
