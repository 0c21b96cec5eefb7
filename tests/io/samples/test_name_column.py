"""The names of the samples are found wherever a covariate file has them, or both readings named."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_covariates

NUMBERS = list(range(1, 41))
SHUFFLED = np.random.default_rng(0).permutation(NUMBERS).tolist()
AGE = {str(number): number + 0.5 for number in range(200)}


@pytest.fixture
def read(tmp_path):
    def read(text, samples=NUMBERS):
        (tmp_path / "x").write_text(text)
        return read_covariates(tmp_path / "x", samples)

    return read


def table(header, *columns):
    """The columns, and then the age of the sample that the last of them names."""
    rows = [",".join(map(str, [*row, AGE[str(row[-1])]])) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows])


def has_right_ages(found, names):
    return found.to_dict() == {"age": {str(name): AGE[str(name)] for name in names}}


@pytest.mark.parametrize("title", ['"",', "", "X,", "Unnamed: 0,", "...1,"])
@pytest.mark.parametrize("name", ["IID", "sample", "Donor ID"])
def test_a_title_wins_over_row_numbers(read, title, name):
    ids = [number + 30 for number in SHUFFLED]  # fewer of them are genotyped
    assert has_right_ages(read(table(f"{title}{name},age", NUMBERS, ids)), ids)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        (",cow,age", NUMBERS, SHUFFLED),
        (",cow,age", SHUFFLED[::-1], SHUFFLED),  # R keeps the row numbers when it sorts
        (",cow,age", NUMBERS, [number + 35 for number in SHUFFLED]),
        (",cow,age", NUMBERS, [*SHUFFLED[:-1], SHUFFLED[0]]),
        (",Unnamed: 0,age", NUMBERS, [number + 5 for number in SHUFFLED]),
        ("cow,age", NUMBERS, SHUFFLED),
        ("plot,cow,age", SHUFFLED[::-1], [number + 5 for number in SHUFFLED]),
        ("ID,cow,age", NUMBERS, SHUFFLED),
        ("id,sample,age", SHUFFLED[::-1], SHUFFLED),
        ("", NUMBERS, SHUFFLED),
    ],
)
def test_two_columns_that_could_name_the_samples(read, header, first, second):
    with pytest.raises(ValueError, match=r"by column 1 \(.*\) or by column 2 \(.*title IID"):
        read(table(header, first, second))


def test_names_in_a_later_column_rival_the_row_numbers(read):
    with pytest.raises(ValueError, match=r"column 1 .* or by column 3 \('cow'"):
        read(table(",sex,cow,age", NUMBERS, "FM" * 20, SHUFFLED))


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        (",cow,age", range(40), SHUFFLED),  # from pandas; one row number is no sample
        (",cow,age", NUMBERS, NUMBERS),
        ("cow,tag,age", SHUFFLED, SHUFFLED),
        ("FID,ID,age", [number % 7 for number in NUMBERS], SHUFFLED),
    ],
)
def test_other_numbers_beside_the_names_are_no_covariate(read, header, first, second):
    assert has_right_ages(read(table(header, first, second)), NUMBERS)


def test_a_covariate_in_whole_numbers_is_no_rival(read):
    litter = [number % 25 for number in NUMBERS]
    found = read(table("litter,cow,age", litter, SHUFFLED))
    assert (list(found.index), list(found["litter"])) == (list(map(str, SHUFFLED)), litter)


def test_names_that_became_floats(read):
    rows = [f"{row},{name}.0,{AGE[str(name)]}" for row, name in enumerate(SHUFFLED)]
    assert has_right_ages(read("\n".join([",cow,age", *rows])), NUMBERS)


def test_row_numbers_never_stand_in_for_names_that_do_not_match(read):
    with pytest.raises(ValueError, match="none of the data's"):
        read(table(",sample,age", NUMBERS, [number + 100 for number in NUMBERS]))
    with pytest.warns(SkmtestWarning, match="no title and counts the rows"):
        assert has_right_ages(read(table(",age", NUMBERS)), NUMBERS)
    with warnings.catch_warnings(action="error"):
        assert has_right_ages(read(table(",age", SHUFFLED)), NUMBERS)


def test_numbers_along_both_edges(read):
    text = "id 1 2 3 4\n4 .1 .2 .3 .4\n3 .5 .6 .7 .8\n2 .9 .1 .2 .3\n"
    with pytest.raises(ValueError, match=r"by the header \(4 known\) or by column 1"):
        read(text)
    assert list(read(text.replace("id", "IID")).index) == ["4", "3", "2"]


@pytest.mark.parametrize(
    "text",
    ["a b c\n1.5 2 3\nF M F\n", ",id,a,b,c\n1,age,1.5,2,3\n2,sex,F,M,F\n"],
)
def test_covariates_in_rows_without_names_or_after_row_numbers(read, text):
    assert read(text, list("abc")).T.to_dict("list") == {
        "a": [1.5, "F"],
        "b": [2, "M"],
        "c": [3, "F"],
    }


@pytest.mark.parametrize("index", [pd.Index(SHUFFLED), pd.RangeIndex(1, 41, name="cow")])
def test_parquet_with_numbers_for_an_index(tmp_path, index):
    pd.DataFrame({"age": index + 0.5}, index).to_parquet(tmp_path / "x")
    assert has_right_ages(read_covariates(tmp_path / "x", NUMBERS), NUMBERS)


@settings(max_examples=120, deadline=None, derandomize=True, suppress_health_check=HealthCheck)
@given(
    prefix=st.sampled_from(["s", "100"]),
    family=st.sampled_from([None, "0", "{name}", "f{name}", "7{litter}", "f{litter}"]),
    kinds=st.lists(st.sampled_from(["number", "word", "gap"]), min_size=1, max_size=3),
    has_header=st.booleans(),
    n_ungenotyped=st.integers(0, 2),
)
def test_who_is_genotyped_does_not_change_the_covariates(
    read, prefix, family, kinds, has_header, n_ungenotyped
):
    names = [f"{prefix}{row}" for row in range(12)]
    rows = [["FID"] * bool(family) + ["cow", *"xyz"[: len(kinds)]]] * has_header
    for row, name in enumerate(names):
        cells = {"number": f"{row}.5", "word": "FM"[row % 2], "gap": f"0.{row}" if row else "NA"}
        fid = [family.format(name=name, litter=row // 3)] if family else []
        rows.append([*fid, name, *(cells[kind] for kind in kinds)])
    found = read("\n".join(map(" ".join, rows)), names[n_ungenotyped:])
    assert found.shape == (len(names), len(kinds))
    assert list(found.index) == names


def test_a_first_line_that_could_be_either(read):
    rows = "".join(f"{'uv'[row % 2]} s{row} {('case', 'control')[row % 2]}\n" for row in range(6))
    with pytest.raises(ValueError, match="could be a header, or a sample"):
        read("site cow case\n" + rows, ["s1", "s2"])
    with pytest.raises(ValueError, match=r"column 3, and no header"):
        read("1 2 a 3\n4 5 b 6\n", ["a", "b"])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("#IID SID x\na 1 5\na 2 6\n", ["a_1", "a_2"]),
        ("#FID IID SID x\nf a 1 5\nf a 2 6\n", ["f_a_1", "f_a_2"]),
        ("#FID IID SID x\nf a 1 5\ng a 1 6\n", ["f_a", "g_a"]),
    ],
)
def test_names_in_parts(read, text, names):
    assert read(text, names).to_dict() == {"x": dict(zip(names, [5, 6], strict=True))}
