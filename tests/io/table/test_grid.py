"""The header of a table of samples is found by its shape."""

import pytest

from skmtest.io import read_covariates


@pytest.mark.parametrize(
    "above",
    ["My first study\n", "# my notes\n", "Sent on 3 May by the lab\n" * 50, "Date,\nCohort,\n"],
)
@pytest.mark.parametrize("separator", ", ")
def test_titles_above_a_narrow_table_of_samples(tmp_path, above, separator):
    rows = [["cow", "age"], *([f"s{at}", f"{at}"] for at in range(99))]
    above = above.replace(",", separator)
    (tmp_path / "x").write_text(above + "\n".join(map(separator.join, rows)))
    assert read_covariates(tmp_path / "x", ["s1"])["age"].tolist() == list(range(99))


def test_a_row_like_the_first_is_no_repeated_header(tmp_path):
    (tmp_path / "x").write_text("张 1\n李 1\n王 -1\n", encoding="utf-8")
    assert read_covariates(tmp_path / "x", ["张"]).iloc[:, 0].tolist() == [1, 1, -1]


def test_row_names_beside_an_empty_last_column_shift_no_covariate(tmp_path):
    (tmp_path / "x").write_text('"age","dose"\n"a",1,\n"b",2,\n')
    assert read_covariates(tmp_path / "x", ["a"])["age"].tolist() == [1, 2]
