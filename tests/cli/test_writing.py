"""Tables that open whole, with their text as text."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skmtest._cli import writer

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
    monkeypatch.setattr(writer, "_MAX_ROWS", 3)
    run = adjust(*FLAGS, "-o", "out.xlsx", table="id,p\n" + rows)
    assert (run.status, list(Path().iterdir())) == (2, [])
    assert message in run.stderr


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
