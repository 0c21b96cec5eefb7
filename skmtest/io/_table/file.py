"""An open table, be it text, a sheet or Parquet, whose rows can be read more than once."""

from __future__ import annotations

import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.wording import listing, option
from skmtest._types import Integers
from skmtest.io._table.cells import as_text
from skmtest.io._table.rows import Batch, Header, RowReader
from skmtest.io._table.text import MAX_LINE_BYTES, ZIP_MARK, Replay, TextLines

# The header is sought in this much text: room for the thousands of "##" lines of some files.
_HEAD_BYTES = 2 * 2**20
# It is sought in at least this many lines, however long, to tell it from a title and a row.
_HEAD_LINES = 5
# Far more than any title or log takes. Empty lines and "##" lines do not count.
HEADER_SEARCH_LINES = 1000
# About as many characters as a block of a text file, at the usual ten to a cell.
_BLOCK_CELLS = 100_000
# A batch of Parquet has at least this many rows, since each of its columns costs a call.
_PARQUET_ROWS = 4096
_PARQUET_MARK = b"PAR1\x15"

# Takes the number of bytes read so far, and their total where that is known.
Progress = Callable[[int, int | None], object]


@dataclass(frozen=True)
class TableKind:
    """All that differs between the reading of results and that of samples.

    Attributes
    ----------
    find_header
        Takes the first lines, and the word for a line.
    rate_sheet
        How well a sheet's first rows fit, from 0 for not at all. The best sheet is read.
    contents, choose_sheet
        What such a table holds, and how the user chooses a sheet, for messages.
    description
        The pattern of lines that are no part of the table, however many and long they are.
    """

    find_header: Callable[[Sequence[str], str], Header]
    rate_sheet: Callable[[Iterator[list[str]]], int]
    contents: str
    choose_sheet: str
    max_line_bytes: int = MAX_LINE_BYTES
    description: str = ""


class TableFile:
    """A header, and the rows under it as text."""

    def __init__(
        self,
        stream: IO[bytes],
        kind: TableKind,
        *,
        sheet: str | None,
        encoding: str | None,
        progress: Progress | None,
    ) -> None:
        self._stream, self._kind = stream, kind
        self._stamp = self._status()
        self.lines: TextLines | SheetLines | ParquetLines
        if _is_workbook(stream):
            self.lines = SheetLines(stream, sheet, kind, lambda: self._report(progress))
        elif sheet is not None:
            raise ValueError(
                f"{option('sheet')} is for .xlsx workbooks, and this is not one. Leave it out."
            )
        elif _starts_with(stream, _PARQUET_MARK):
            self.lines = ParquetLines(stream)
        else:
            self.lines = TextLines(stream, encoding, kind.max_line_bytes)
        self.odd_lines: dict[str, tuple[int, int]] = {}

    @cached_property
    def header(self) -> Header:
        """The header, as the table's kind finds it in the first lines."""
        head: list[str] = []
        size = 0
        for block in self.lines:
            if self._kind.description:
                block = pc.if_else(
                    pc.match_substring_regex(block, self._kind.description), "##", block
                )
            head += block.to_pylist()
            if (size := size + block.nbytes) > _HEAD_BYTES and len(head) >= _HEAD_LINES:
                break
        return self._kind.find_header(head, self.lines.unit)

    def batches(
        self, progress: Progress | None = None, *, by_rows: bool = False
    ) -> Iterator[Batch]:
        """Yield the rows from the first on. `by_rows` is quicker for a matrix."""
        header = self.header
        reader = RowReader(header, self.lines.unit, self._kind.description, by_rows=by_rows)
        # Parquet has its columns apart already, unless its own names prove not to be the header.
        if (
            isinstance(self.lines, ParquetLines)
            and header.stop + header.n_skipped == 1
            and header.is_written
        ):
            batches = self.lines.batches()
        else:
            batches = reader.batches(self.lines)
        for batch in batches:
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
    kind: TableKind,
    *,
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
        yield TableFile(stream, kind, sheet=sheet, encoding=encoding, progress=progress)


def _starts_with(stream: IO[bytes], mark: bytes) -> bool:
    stream.seek(0)
    return stream.read(len(mark)) == mark


def _is_workbook(stream: IO[bytes]) -> bool:
    """Whether the stream is a zip archive with the parts of an .xlsx file, or a damaged one."""
    if not _starts_with(stream, ZIP_MARK):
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
        self, stream: IO[bytes], sheet: str | None, kind: TableKind, on_row: Callable[[], object]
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
                names = [sheet] if sheet is not None else _best_sheets(values, kind)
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
                f"the sheets {listing(names)} all hold {kind.contents}. Choose one "
                f"{kind.choose_sheet}."
            )
        if not names or names[0] not in titles:
            asked = f"with {kind.contents}" if sheet is None else repr(sheet)
            raise ValueError(
                f"there is no sheet {asked}. Choose among {listing(titles)} {kind.choose_sheet}."
            )
        self.sheet = names[0]

    def __iter__(self) -> Iterator[pa.StringArray]:
        width = max((size for _, size in self._rows), default=0)
        step = max(_BLOCK_CELLS // max(width, 1), HEADER_SEARCH_LINES)
        for start in range(0, len(self._rows), step):
            rows = self._rows[start : start + step]
            yield pa.array([text + "\t" * (width - max(size, 1)) for text, size in rows])


class ParquetLines:
    """A Parquet file as lines, with its names on the first, or as batches of its own columns.

    The index that pandas has stored comes first, as in a text file, unless it only counts the rows.
    """

    unit = "row"
    first_legacy_line = None

    def __init__(self, stream: IO[bytes]) -> None:
        from pyarrow import parquet

        with _parquet_errors():
            self._file = parquet.ParquetFile(stream)
            schema = self._file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._order = sorted(range(len(schema)), key=lambda at: schema.field(at).name not in index)
        names = (schema.field(at).name for at in self._order)
        self._names = ["" if name.startswith("__index_level_") else name for name in names]
        # An index in even steps is stored as its bounds.
        self._numbering: range | None = None
        for part in index:
            if isinstance(part, dict) and (part["name"], part["start"], part["step"]) != (
                None,
                0,
                1,
            ):
                numbering = range(part["start"], part["stop"], part["step"])
                if len(numbering) == self._file.metadata.num_rows:
                    self._numbering = numbering
                    self._names.insert(0, str(part["name"] or ""))

    def __iter__(self) -> Iterator[pa.StringArray]:
        yield pa.array(["\t".join(map(_quoted, self._names))])
        for batch in self.batches():
            step = max(_BLOCK_CELLS // len(self._names), 1)
            for start in range(0, batch.lines.size, step):
                columns = (as_text(column[start : start + step]) for column in batch.content)
                rows = zip(*(column.to_pylist() for column in columns), strict=True)
                yield pa.array(["\t".join(map(_quoted, row)) for row in rows])

    def batches(self) -> Iterator[Batch]:
        """Yield the rows under the names."""
        start = 0
        with _parquet_errors():
            n_rows = max(_BLOCK_CELLS // max(len(self._names), 1), _PARQUET_ROWS)
            for stored in filter(len, self._file.iter_batches(n_rows, use_threads=False)):
                columns, stop = [stored.column(at) for at in self._order], start + len(stored)
                if self._numbering is not None:
                    columns.insert(0, pa.array(self._numbering[start:stop]))
                yield Batch(columns, np.arange(start, stop) + 2)
                start = stop


@contextmanager
def _parquet_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(
            f"the Parquet data are truncated or damaged ({error}). Copy the file again."
        ) from None


def _unreadable(error: Exception) -> ValueError:
    return ValueError(
        f"this is a zip archive, but not a whole .xlsx workbook ({error}). Unpack it, or save "
        "the table again as .xlsx or as text."
    )


def _best_sheets(book: Any, kind: TableKind) -> list[str]:
    visible = [page for page in book.worksheets if page.sheet_state == "visible"]
    if len(visible) == 1:
        return [visible[0].title]
    ratings = {page.title: kind.rate_sheet(_first_rows(page)) for page in visible}
    return [title for title, rating in ratings.items() if 0 < rating == max(ratings.values())]


def _first_rows(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()
    for row in islice(page.iter_rows(values_only=True), HEADER_SEARCH_LINES):
        yield [_text(value) for value in row]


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


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(getattr(value, "text", value))


def _quoted(cell: str) -> str:
    if any(mark in cell for mark in '"\t\n\r'):
        return '"' + cell.replace('"', '""') + '"'
    return cell
