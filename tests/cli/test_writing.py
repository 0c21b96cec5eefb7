"""Tables that open whole, with their text as text."""

import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skmtest.io._output import table as writer
from skmtest.io._output.cells import rounded_cells

FLAGS = ["--method=bonferroni", "--pos-column=none"]


def test_any_cell_with_a_quotation_mark_is_quoted(adjust):
    run = adjust(*FLAGS, table='gene,p\n5\' UTR,0.5\n"6"" tall",0.9\nplain,0.8\n')
    cells = [line.split("\t")[0] for line in run.stdout.splitlines()]
    assert cells == ["gene", '"5\' UTR"', '"6"" tall"', "plain"]


@pytest.mark.parametrize(
    ("cell", "warns"),
    [
        *((cell, True) for cell in ("=1+1", "@SUM(A1)", "+A1", "-2+3", " =A1")),
        *((cell, False) for cell in ("-1.5e-8", "-Inf", "+-?", "-", "a=b", "-0,5")),
    ],
)
def test_text_output_warns_of_what_a_spreadsheet_would_run(adjust, cell, warns):
    run = adjust(*FLAGS, table=f"p\tnote\n0.5\tx\n0.9\t{cell}\n")
    assert ("in the column 'note', as a formula" in run.stderr) == warns
    assert f"\t{cell}\t" in run.stdout


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(adjust):
    text = 'id,code,note,p\n123,007,=1+1,1e-400\n456,1e3,#N/A,0.25\n789,12,"a\nb",NA\n'
    run = adjust(*FLAGS, "-o", "out.xlsx", "--clusters", "loci.XLSX", table=text)
    assert (run.status, "formula" in run.stderr) == (0, False)
    rows = list(openpyxl.load_workbook("out.xlsx").active.iter_rows())
    assert [[cell.value for cell in row] for row in rows] == [
        ["id", "code", "note", "p", "p_adjusted", "reject", "cluster"],
        ["123", "007", "=1+1", "1e-400", "2e-400", True, 1],
        ["456", "1e3", "#N/A", 0.25, 0.5, False, None],
        ["789", "12", "a\nb", None, None, False, None],
    ]
    assert {row[2].data_type for row in rows} == {"s"}
    assert pd.read_excel("loci.XLSX", dtype=str)["peak"].tolist() == ["123"]
    assert adjust("out.xlsx", *FLAGS).table["reject"].tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("rows", "message"), [("a,0.5\nb,0.9\nc,1\n", "at most 3 rows"), ("\a,0.5\n", "control")]
)
def test_what_no_workbook_holds_is_refused(adjust, monkeypatch, rows, message):
    monkeypatch.setattr(writer, "MAX_SHEET_ROWS", 3)
    run = adjust(*FLAGS, "-o", "out.xlsx", table="id,p\n" + rows)
    assert (run.status, list(Path().iterdir())) == (2, [])
    assert message in run.stderr


@pytest.mark.parametrize(
    ("name", "cells", "is_text"),
    [
        *((name, "100.10 250.20", True) for name in ("trait", "phenotype_id", "PheCode", "ICD9")),
        ("x", "2310009E13 4930412E21", True),
        ("x", "100.10 100.1", True),
        ("x", "100.10 250.20", False),
        ("x", "1.10 12.3", False),
        ("x", "0.10 0.003", False),
        ("x", "1.0 2.25", False),
        ("lipid", "1.20E+05 1e5", False),
    ],
)
def test_a_workbook_tells_names_from_numbers(adjust, name, cells, is_text):
    rows = "".join(f"0.9,{cell}\n" for cell in cells.split())
    assert adjust(*FLAGS, "-o", "out.xlsx", table=f"p,{name}\n{rows}").status == 0
    written = [row[1] for row in openpyxl.load_workbook("out.xlsx").active.values][1:]
    assert written == [cell if is_text else float(cell) for cell in cells.split()]


def test_the_names_of_families_stay_text_in_a_workbook(adjust):
    text = "x,p\n1.10,1e-9\n2.20,1e-9\n"
    assert adjust(*FLAGS, "--by=x", "-o", "a.xlsx", "--clusters", "b.xlsx", table=text).status == 0
    for path, at in (("a.xlsx", 0), ("b.xlsx", -3), ("b.xlsx", -2)):
        assert [row[at] for row in openpyxl.load_workbook(path).active.values][1:] == [
            "1.10",
            "2.20",
        ]


@pytest.mark.parametrize(
    ("name", "flags", "separator", "warning"),
    [
        ("out.csv", [], "\t", "Add --csv"),
        ("out.CSV.gz", [], "\t", "Add --csv"),
        ("out.csv", ["--csv"], ",", None),
        ("out.csv.gz", ["--csv"], ",", None),
        ("out.tsv", ["--csv"], ",", "Leave out --csv"),
        ("out.tsv", [], "\t", None),
    ],
)
def test_commas_are_written_when_asked_for(adjust, name, flags, separator, warning):
    run = adjust(*FLAGS, *flags, "-o", name, "--clusters=-", table="id\tp\na,b\t1e-9\nc\t0.9\n")
    assert warning in run.stderr if warning else "--csv" not in run.stderr
    with (gzip.open if name.endswith(".gz") else open)(name, "rt") as stream:
        assert pd.read_csv(stream, sep=separator)["id"].tolist() == ["a,b", "c"]
    assert pd.read_csv(io.StringIO(run.stdout), sep=separator)["peak"].tolist() == ["a,b"]


def test_csv_leaves_workbooks_and_pictures_alone(adjust):
    run = adjust(*FLAGS, "--csv", "-o", "a.xlsx", "--qq", "a.pdf", table="id\tp\na,b\t0.9\n")
    assert run.status == 0
    assert pd.read_excel("a.xlsx")["id"].tolist() == ["a,b"]
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


def test_a_peak_without_a_name_goes_by_its_place(adjust):
    text = "CHR POS ID P\n1 100 . 1e-9\n2 200 rs2 1e-9\n3 -9 . 1e-9\n4 1 . 0.95\n"
    loci = adjust("--method=b", "--clusters=-", "-o", "out.tsv", table=text).table
    assert loci["peak"].tolist() == ["1:100", "rs2", "row 3"]
    assert loci["chrom"].tolist() == [1, 2, 3]


def test_a_frame_is_written_in_full_precision():
    frame = pd.DataFrame({"trait": ['a"b', "c"], "p": [1 / 3e200, np.nan], "reject": [True, False]})
    writer.write_frame(stream := io.BytesIO(), frame)
    back = pd.read_csv(io.BytesIO(stream.getvalue()), sep="\t", float_precision="round_trip")
    pd.testing.assert_frame_equal(back, frame, check_exact=True)


@given(st.lists(st.floats()))
def test_numbers_keep_six_digits(values):
    for value, cell in zip(values, rounded_cells(np.array(values)).to_pylist(), strict=True):
        if np.isnan(value):
            assert cell == "NA"
        else:
            assert float(cell) == pytest.approx(value, rel=5.01e-6, abs=5e-324)
            assert len(cell.partition("e")[0].replace(".", "").strip("-0")) <= 6
