"""However a table was saved, it gives the same tests; a damaged one gives an error."""

import bz2
import csv
import gzip
import io
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_covariates, read_results, read_traits
from skmtest.io._table import text as _text
from skmtest.io._table.cells import read_numbers
from skmtest.io._table.grid import open_grid

pytestmark = pytest.mark.filterwarnings("ignore:The table has (no )?positions")

ROWS = [
    ["SNP", "CHR", "BP", "BETA", "P"],
    ["rs4", "X", "70", "0.25", "0.5"],
    ["rs2", "2", "1500", "-1.5", "1.5e-08"],
    ["rs0", "2", "1600", "NA", "NA"],
    ["rs3", "10", "20", "0.125", "1"],
    ["rs1", "2", "900", "2.5", "0.03"],
]


def text_of(rows=ROWS, separator="\t"):
    return "".join(separator.join(row) + "\n" for row in rows)


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_results(io.BytesIO(data), **options)


def bgzip(*parts):
    blocks = []
    for part in parts:
        body = zlib.compress(part, wbits=-15)
        head = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
        blocks.append(head + body + struct.pack("<II", zlib.crc32(part), len(part)))
    return b"".join(blocks)


def zipped(**files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(**files):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def typed(rows):
    def value(cell):
        return None if cell == "NA" else float(cell) if cell[0] in "-0123456789" else cell

    return [[value(cell) for cell in row] for row in rows]


CLEAN = text_of()
HEAD, *BODY = CLEAN.splitlines(keepends=True)
FRAME = pd.read_csv(io.StringIO(CLEAN), sep="\t")
QUOTED = [[f'"{cell}"' for cell in row] for row in ROWS]
COMPRESSED = {
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "tar.gz": gzip.compress(tarred(table=CLEAN.encode()), mtime=0),
    "bgzip": bgzip(CLEAN[:40].encode(), CLEAN[40:].encode(), b""),
}
SAVED = {
    **COMPRESSED,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "pzstd": b"P*M\x18\x04\0\0\0\0\0\0\0" + COMPRESSED["zstd"],
    "zip from a Mac": zipped(table=CLEAN, **{"__MACOSX/._table": b"\0"}),
    "zip of gzip": zipped(table=COMPRESSED["gzip"]),
    "tar": tarred(table=CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "commas": text_of(separator=","),
    "commas and spaces": text_of(separator=", "),
    "quotes after spaces": text_of(QUOTED, ", "),
    "bars": text_of(separator="|"),
    "spaces": text_of(separator=" "),
    "aligned": text_of([[cell.rjust(9) for cell in row] + [""] for row in ROWS], " "),
    "no-break spaces": text_of(separator=" \u00a0"),
    "blank between spaces": text_of(separator=" ").replace("NA", ""),
    "decimal commas": text_of(separator=";").replace(".", ","),
    "quoted decimal commas": text_of(QUOTED, ",").replace(".", ","),
    "lower case": HEAD.lower() + "".join(BODY),
    "hash header": "##source=tool\n#" + CLEAN,
    "numpy header": "# " + text_of(separator=" "),
    "title": "Results: p values, by SNP\n\nP threshold\t0.05\n" + CLEAN,
    "padded title": "p-values;;;;\n;;;;\n" + text_of(separator=";"),
    "title as wide as the table": "Study of the p values\n#" + text_of(separator=" "),
    "separator hint": "sep=;\n" + text_of(separator=";"),
    "comments": f'# {HEAD}{HEAD}# p is "raw\n{BODY[0]}#note\n' + "".join(BODY[1:]) + "# end",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n  \n\t\t\t\t\n"),
    "joined files": f"\ufeff{HEAD}{BODY[0]}\ufeff{HEAD}" + "".join(BODY[1:]),
    "joined, each aligned its own way": f" SNP  CHR BP BETA P \n{BODY[0]}SNP   CHR BP BETA   P\n"
    + "".join(BODY[1:]),
    "joined by tail": f"==> a <==\n{HEAD}{BODY[0]}\n==> b <==\n{HEAD}" + "".join(BODY[1:]),
    "trailing separators": CLEAN.replace("\n", "\t\n"),
    "trailing separators in rows": HEAD + "".join(BODY).replace("\n", "\t\n"),
    "trailing separator in header": CLEAN.replace("\n", "\t\n", 1),
    "R row names": text_of([QUOTED[0], *([f'"{i}"', *r] for i, r in enumerate(ROWS[1:]))], " "),
    "wrapped name": CLEAN.replace("BETA", '"effect\nsize"'),
    "chr prefix": text_of([ROWS[0], *([r[0], f"chr{r[1]}", *r[2:]] for r in ROWS[1:])]),
    "float labels": CLEAN.replace("\t2\t", "\t2.0\t", 1).replace("1500", "1.5e+03"),
    "thousands commas": CLEAN.replace("1500", "1,500"),
    "thousands points": text_of(separator=";").replace(".", ",").replace("1500", "1.500"),
    "thousands spaces": CLEAN.replace("1500", "1\u00a0500"),
    "typographic minus": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("e-08", "D-08"),
    **{f"missing {word!r}": CLEAN.replace("NA", word) for word in ("", ".", "nan", "#NA", "N/A")},
    "parquet": FRAME.to_parquet(),
    "parquet with an index": FRAME.set_index("SNP").to_parquet(row_group_size=2),
    "parquet of categories and floats": FRAME.astype({"CHR": "category", "BP": "f4"}).to_parquet(),
    "xlsx": workbook(Results=typed(ROWS)),
    "xlsx of text": workbook(Results=ROWS),
    "xlsx with notes": workbook(
        Notes=[["p", "the Wald p-value"]],
        Results=[["Table S1"], [], *([None, *row] for row in typed(ROWS))],
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_tests(form):
    table = read(SAVED[form])
    assert table.tests.index.tolist() == [4, 1, 3, 0]
    assert table.tests["pvalue"].tolist() == [0.03, 1.5e-8, 1, 0.5]
    assert table.tests["chrom"].tolist() == ["2", "2", "10", "X"]
    assert table.tests["position"].tolist() == [900, 1500, 20, 70]
    assert table.cells.shape == (5, 6 if form == "R row names" else 5)
    assert table.cells.iloc[:, -5].tolist() == ["rs4", "rs2", "rs0", "rs3", "rs1"]


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_table_of_samples(form, tmp_path):
    content = SAVED[form]
    if isinstance(content, str):  # a known first title tells a header from a title of its shape
        content = (
            content.replace("SNP", "ID") if re.search("title|numpy", form) else content
        ).encode()
    (tmp_path / "x").write_bytes(content)
    with open_grid(tmp_path / "x", None, None) as grid:
        cells = grid.cells()[:, -5:]
    assert cells[1:, 0].tolist() == FRAME["SNP"].tolist()
    assert [title.upper() for title in cells[0, [1, 2, 4]]] == ["CHR", "BP", "P"]
    for place in (3, 4):
        values, others = read_numbers(cells[1:, place], grid.decimal_comma)
        np.testing.assert_array_equal(values, FRAME.iloc[:, place])
        assert not others


def test_the_sheet_that_names_the_samples_is_read(tmp_path):
    sheets = {name: [["id", "age"], [name, age]] for name, age in (("a", 1), ("b", 2))}
    (path := tmp_path / "x").write_bytes(workbook(**sheets))
    assert read_covariates(path, ["b"])["age"].tolist() == [2]
    assert read_covariates(path, ["a", "b"], sheet="a")["age"].tolist() == [1]
    with pytest.raises(ValueError, match="'a' and 'b' all hold tables"):
        read_covariates(path, ["a", "b"])


def test_traits_in_a_zip_or_a_sheet_with_a_margin(tmp_path):
    rows = [["chr", "start", "end", "id", "a", "b"], ["2", "1.200", "1.300", "g", "0,5", "1,250"]]
    numbers = [[None, *rows[0]], [None, 2, 1200, 1300, "g", 0.5, 1.25]]
    for content in (zipped(x=text_of(rows, ";")), workbook(x=[["Table 1"], *numbers])):
        (tmp_path / "x").write_bytes(content)
        traits = read_traits(tmp_path / "x")
        assert traits.values["g"].to_dict() == {"a": 0.5, "b": 1.25}
        assert traits.locations.loc["g"].tolist() == ["2", 1201, 1300]


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    notes=st.lists(st.text('aé ,;\t"\n#0', max_size=6), min_size=1, max_size=12),
    separator=st.sampled_from("\t,;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    block=st.sampled_from([7, 33, 2**20]),
    note_last=st.booleans(),
)
def test_any_text_survives_wherever_blocks_end(
    notes, separator, quoting, encoding, block, note_last
):
    rows = [["pos", "note", "p"], *([f"{i + 1}", note, "0.5"] for i, note in enumerate(notes))]
    if note_last:
        rows = [[pos, p, note] for pos, note, p in rows]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, quoting=quoting).writerows(rows)
    with mock.patch.object(_text, "BLOCK_BYTES", block):
        table = read(stream.getvalue().encode(encoding))
    assert table.cells.to_numpy().tolist() == rows[1:]


def test_a_stray_quotation_mark_swallows_no_rows():
    names = ['"5 prime', "b", 'c"', '"d" and e']
    table = read(text_of([["gene", "p"], *([name, "0.5"] for name in names)]))
    assert table.cells["gene"].tolist() == names


def test_a_hash_starts_a_comment_unless_it_starts_a_name():
    assert read("id\tp\n#1\t0.1\n# two\t0.2\n#3\tNA\n").cells["id"].tolist() == ["#1", "#3"]
    assert read("chr\tp\n#1\t0.1\n2\t0.2\n#NA\t0.3\n").cells["p"].tolist() == ["0.2", "0.3"]


def test_rows_without_values_above_a_repeated_header_are_no_title():
    assert read("id,p\na,\nid,p\nb,0.5\n").cells["id"].tolist() == ["a", "b"]


@pytest.mark.parametrize("first", ["cg{}", "{}"])
@pytest.mark.parametrize("separator", "\t,")
def test_row_names_beside_an_empty_last_column_shift_no_column(first, separator):
    rows = [[first.format(i), "0.3", "0.01", f"0.{i}", ""] for i in range(1, 5)]
    table = read(text_of([["beta", "se", "p", "flag"], *rows], separator))
    assert table.tests["pvalue"].tolist() == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize("above", ["", "# made by a tool\n", "0\t1\t2\t3\t4\n"])
def test_a_table_without_a_header_is_read_by_number(above):
    text = above + "".join([BODY[2], *BODY[:2], *BODY[3:]])
    table = read(text, p_column="5", chrom_column="2", pos_column="3")
    assert table.tests["pvalue"].tolist() == [0.03, 1.5e-8, 1, 0.5]
    assert table.cells.iloc[:, 0].tolist() == ["rs0", "rs4", "rs2", "rs3", "rs1"]


def test_row_names_may_be_the_last_column():
    assert read("B,p,\n1.5,0.1,a\n2.5,0.2,b\n").tests["pvalue"].tolist() == [0.1, 0.2]


def test_a_single_column_may_have_decimal_commas():
    assert read("p\n0,25\n0,5\n").tests["pvalue"].tolist() == [0.25, 0.5]


def test_windows_1252_is_read_with_a_warning_and_other_code_pages_on_request():
    with pytest.warns(SkmtestWarning, match="Line 3 .* Windows-1252"):
        assert read(CLEAN.replace("rs2", "Größe€").encode("cp1252")).cells["SNP"][1] == "Größe€"
    cyrillic = CLEAN.replace("rs2", "маркер").encode("cp1251")
    with pytest.raises(ValueError, match=r"line 3 .* `encoding`"):
        read(cyrillic)
    assert read(cyrillic, encoding="cp1251").cells["SNP"][1] == "маркер"


@pytest.mark.parametrize("kind", COMPRESSED)
def test_compressed_data_cut_anywhere_are_an_error(kind):
    whole = COMPRESSED[kind]
    for size in range(16, len(whole)):
        with pytest.raises(ValueError, match="truncated"):
            read(whole[:size])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "no rows under the header on line 1"),
        ("".join(BODY), "no header: line 1"),
        ("Title\n\ngene,score\na,b\n", r"among 'gene' and 'score' \(line 3\)"),
        (CLEAN + "rs9\t3\t1", "line 7 has 3 cells"),
        (HEAD + "rs9\t3\n" + BODY[0], "line 2 has 2 cells"),
        ("# note\n\n" + CLEAN.replace("0.03", "0.03\textra"), "line 8 has 6 cells"),
        ("id,p\na,0,05\nb,0,5\n", "line 2 has 3 cells .* decimal commas"),
        ("id,p\na,2,1e-01\nb,3,5e-02\n", "line 2 has 3 cells"),
        ("id   beta   p\na    1      0.1\nb           0.2\n", "line 3 has 2 cells"),
        ('id,p\na,0.1\n"b\nc,0.2\nd,0.3\n', "line 3 opens a quotation mark"),
        ('id,p\n"a\nb",0.1\nc,oops\n', "line 4 has 'oops' in 'p'"),
        ("se,p,\ng1,0.1,0.2\ng2,0.3,0.4\n", "line 1 has no name for the last column"),
        ("beta se p flag\ng1 0.1 0.2 0.3 \ng2 0.3 0.4 0.5 \n", "may lack a name for the first"),
        ("u,v,p,w\ng1,0.1,0.2,0.3,\ng2,0.3,0.4,0.5,\n", "may lack a name for the first"),
        ("se,p,flag\ng1,0.1,0.2,\ng1,0.3,0.4,\n", "may lack a name for the first"),
        (BODY[0] + HEAD + BODY[1], "rows of results above the header on line 2"),
        (zipped(a=CLEAN, b=CLEAN), "archive of 2 files"),
        (tarred(a=CLEAN.encode(), b=CLEAN.encode()), "archive of 2 files"),
        (tarred(a=CLEAN.encode())[:550], "truncated"),
        (zipped(a=SAVED["xlsx"]), "inside another archive"),
        (CLEAN.replace("0.03", "<0.001"), "line 6 has '<0.001' in 'P'"),
        (CLEAN.replace("0.03", "-9"), "line 6 has '-9' in 'P'"),
        (CLEAN.replace("0.03", "1.01"), "line 6 has '1.01' in 'P'"),
        (CLEAN.replace("0.03", "-1e-400"), "line 6 has '-1e-400' in 'P'"),
        (CLEAN.replace("900", "intron"), "line 6 has 'intron' in 'BP'"),
        ("id,p\na,NA\nb,\n", "no test has a p-value"),
        (CLEAN.encode("utf-16")[:-1], "line 6 is not utf-16"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or password-protected Excel"),
        (b"\x00\x00\x00\x07" * 99, "not a text table"),
        (SAVED["xlsx"][:-200], "not a whole .xlsx"),
        (SAVED["parquet"][:-20], "Parquet data are truncated"),
        (FRAME.assign(P=2.0).to_parquet(), "row 2 has '2' in 'P'"),
        (workbook(A=ROWS, B=ROWS), "'A' and 'B' all hold p-values"),
        (workbook(A=[["id", "p"], ["a\nb", 0.5], [], ["c", "=1/2"]]), "row 4 has '=1/2'"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_faults_are_named_with_their_line(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_sheet_is_chosen_by_name_and_formulas_give_their_stored_result():
    book = zipfile.ZipFile(io.BytesIO(workbook(A=ROWS, B=[["p"], [0.1], ["=1/2"], [0.2]])))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as calculated:
        for name in book.namelist():
            part = book.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            calculated.writestr(name, part.replace(b"<v></v>", b"<v>0.5</v>"))
    assert read(stream.getvalue(), sheet="B").tests["pvalue"].tolist() == [0.1, 0.5, 0.2]
    with pytest.raises(ValueError, match=r"no sheet 'C'.*'A' and 'B'"):
        read(stream.getvalue(), sheet="C")


def test_an_endless_line_is_refused_at_once():
    class Endless(io.RawIOBase):
        given = 0

        def read(self, size=-1):
            self.given += size
            assert self.given < 2 * _text.MAX_LINE_BYTES
            return b"x" * size

    with pytest.raises(ValueError, match="line 1 is longer than the limit of 4 MiB"):
        read_results(Endless())


@pytest.mark.parametrize("separator", ["\t", " "])
def test_too_many_columns_are_refused(separator):
    with pytest.raises(ValueError, match="20,001 columns, over the limit of 20,000"):
        read(text_of([["p", *["x"] * 20_000], ["1"] * 20_001], separator))


def test_paths_and_open_files_agree(tmp_path):
    path = tmp_path / "study.gz"
    path.write_bytes(COMPRESSED["gzip"])
    with gzip.open(path, "rt") as text, gzip.open(path) as binary:
        for source in (path, str(path), text, binary):
            pd.testing.assert_frame_equal(read_results(source).tests, read(CLEAN).tests)
    with pytest.raises(ValueError, match="path or an open file"):
        read_results(np.ones(3))
