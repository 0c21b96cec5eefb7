"""An open table, be it text, a sheet or Parquet, whose rows can be read more than once."""

from __future__ import annotations

import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa

from skmtest._types import Integers
from skmtest.io._results.header import HEADER_SEARCH_LINES, find_header
from skmtest.io._results.names import may_hold_pvalues
from skmtest.io._table.cells import listing
from skmtest.io._table.rows import Batch, RowReader
from skmtest.io._table.text import ZIP_MARK, Replay, TextLines

# The header is sought in this much text: room for the thousands of "##" lines of some files.
_HEAD_BYTES = 2 * 2**20

# Takes the number of bytes read so far, and their total where that is known.
Progress = Callable[[int, int | None], Any]

# About as many characters as a block of a text file, at the usual ten to a cell.
_BLOCK_CELLS = 100_000


class TableFile:
    """A header, and the rows under it as text."""

    def __init__(
        self,
        stream: IO[bytes],
        *,
        p_column: str | None,
        sheet: str | None,
        encoding: str | None,
        progress: Progress | None,
    ) -> None:
        self._stream = stream
        self._stamp = self._status()
        self.lines: TextLines | SheetLines
        if is_workbook(stream):
            self.lines = SheetLines(stream, sheet, p_column, lambda: self._report(progress))
        elif sheet is not None:
            raise ValueError("--sheet is for .xlsx workbooks, and this is not one. Leave it out.")
        else:
            self.lines = TextLines(stream, encoding)
        head: list[str] = []
        size = 0
        for block in self.lines:
            head += block.to_pylist()
            if (size := size + block.nbytes) > _HEAD_BYTES:
                break
        self.header = find_header(head, p_column, self.lines.unit)
        self.odd_lines: dict[str, tuple[int, int]] = {}

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        """Yield the rows from the first on."""
        reader = RowReader(self.header, self.lines.unit)
        for batch in reader.batches(self.lines):
            self._check_unchanged()
            yield batch
            self._report(progress)
        self._check_unchanged()
        self.odd_lines = reader.odd_lines

    def cells(self, rows: Integers, places: Iterable[int]) -> dict[int, list[str]]:
        """The cells in the given columns of a few rows, by row number."""
        wanted, places = np.unique(rows), list(places)
        found: dict[int, list[str]] = {}
        start = 0
        for batch in self.batches() if wanted.size else ():
            low, high = np.searchsorted(wanted, [start, start + batch.lines.size])
            inside = wanted[low:high]
            columns = [batch.columns[place].take(inside - start).to_pylist() for place in places]
            found.update(zip(inside.tolist(), map(list, zip(*columns, strict=True)), strict=True))
            start += batch.lines.size
            if high == wanted.size:
                break
        return found

    def _report(self, progress: Progress | None) -> None:
        if progress is not None:
            progress(self._stream.tell(), self._stamp[0] if self._stamp else None)

    def _status(self) -> tuple[int, int] | None:
        try:
            status = os.fstat(self._stream.fileno())
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns

    def _check_unchanged(self) -> None:
        if self._status() != self._stamp:
            raise ValueError(
                "the file changed while it was being read. Wait for the program that writes it "
                "to finish."
            )


@contextmanager
def open_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    p_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Iterator[TableFile]:
    """Open a path, or borrow a stream from where it stands."""
    with ExitStack() as stack:
        stream: IO[bytes]
        if isinstance(source, str | os.PathLike):
            stream = stack.enter_context(open(os.path.expanduser(source), "rb"))
        elif not hasattr(source, "read"):
            raise ValueError(
                f"source must be a path or an open file, not {type(source).__name__}. Values "
                "that are already in memory go straight to the estimators."
            )
        elif isinstance(source.read(0), str):
            stream, encoding = io.BytesIO(str(source.read()).encode()), "utf-8"
        else:
            stream = source
        # Other streams may say that they can seek when what they wrap cannot.
        is_plain = type(stream) in (io.BufferedReader, io.BytesIO)
        if not is_plain or not stream.seekable() or stream.tell():
            stream = stack.enter_context(io.BufferedReader(Replay(stream)))
        yield TableFile(
            stream, p_column=p_column, sheet=sheet, encoding=encoding, progress=progress
        )


def is_workbook(stream: IO[bytes]) -> bool:
    """Whether the stream is a zip archive with the parts of an .xlsx file, or a damaged one."""
    stream.seek(0)
    if stream.read(len(ZIP_MARK)) != ZIP_MARK:
        return False
    try:
        with zipfile.ZipFile(stream) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except zipfile.BadZipFile:
        return True


class SheetLines:
    """One line for each row of a sheet, so that a line's number is the row's."""

    unit = "row"
    first_legacy_line = None

    def __init__(
        self, stream: IO[bytes], sheet: str | None, p_column: str | None, on_row: Callable[[], Any]
    ) -> None:
        import openpyxl

        self._rows: list[tuple[str, int]] = []
        try:
            with ExitStack() as stack, warnings.catch_warnings():
                # openpyxl warns of the styles and extensions that it would not save again.
                warnings.filterwarnings("ignore", module="openpyxl")
                values, formulas = (
                    stack.enter_context(
                        closing(openpyxl.load_workbook(stream, read_only=True, data_only=only))
                    )
                    for only in (True, False)
                )
                names = [sheet] if sheet is not None else _sheets_with_tests(values, p_column)
                titles = [page.title for page in values.worksheets]
                if len(names) == 1 and names[0] in titles:
                    for row in _rows(values[names[0]], formulas[names[0]]):
                        self._rows.append(("\t".join(map(_quoted, row)), len(row)))
                        on_row()
        except (zipfile.BadZipFile, zlib.error, EOFError, SyntaxError, LookupError) as error:
            raise _unreadable(error) from None
        except (OSError, TypeError, ValueError) as error:
            raise error if getattr(error, "errno", None) else _unreadable(error) from None
        if len(names) > 1:
            raise ValueError(
                f"the sheets {listing(names)} all hold p-values. Choose one with --sheet."
            )
        if not names or names[0] not in titles:
            asked = "with a column of p-values" if sheet is None else repr(sheet)
            raise ValueError(
                f"there is no sheet {asked}. Choose among {listing(titles)} with --sheet."
            )
        self.sheet = names[0]

    def __iter__(self) -> Iterator[pa.StringArray]:
        width = max((size for _, size in self._rows), default=0)
        step = max(_BLOCK_CELLS // max(width, 1), HEADER_SEARCH_LINES)
        for start in range(0, len(self._rows), step):
            rows = self._rows[start : start + step]
            yield pa.array([text + "\t" * (width - max(size, 1)) for text, size in rows])


def _unreadable(error: Exception) -> ValueError:
    return ValueError(
        f"this is a zip archive, but not a whole .xlsx workbook ({error}). Unpack it, or save "
        "the table again as .xlsx or as text."
    )


def _sheets_with_tests(book: Any, p_column: str | None) -> list[str]:
    visible = [page for page in book.worksheets if page.sheet_state == "visible"]
    if len(visible) == 1:
        return [visible[0].title]
    return [page.title for page in visible if _has_tests(page, p_column)]


def _has_tests(page: Any, p_column: str | None) -> bool:
    """Whether a number stands somewhere below a name that p-values go by."""
    page.reset_dimensions()
    named: set[int] = set()
    for row in islice(page.iter_rows(values_only=True), HEADER_SEARCH_LINES):
        cells = [_text(value) for value in row]
        if any(cells[place][:1].isdigit() for place in named if place < len(cells)):
            return True
        named.update(may_hold_pvalues(cells, p_column))
    return False


def _rows(values: Any, formulas: Any) -> Iterator[list[str]]:
    """Each row's stored values; a formula that was never calculated stays a formula."""
    # Some writers declare a smaller range than they fill.
    values.reset_dimensions()
    formulas.reset_dimensions()
    results = enumerate(values.iter_rows())
    for index, row in enumerate(formulas.iter_rows()):
        # Reading the sheet a second time, for the results, waits until there is a formula.
        if any(cell.data_type == "f" for cell in row):
            stored = next(found for place, found in results if place == index)
            row = [
                source if result.value is None and result.data_type != "str" else result
                for source, result in zip(row, stored, strict=True)
            ]
        cells = [_text(cell.value) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(getattr(value, "text", value))


def _quoted(cell: str) -> str:
    if any(mark in cell for mark in '"\t\n\r'):
        return '"' + cell.replace('"', '""') + '"'
    return cell
