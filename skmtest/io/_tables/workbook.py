"""A sheet of an .xlsx workbook, as the lines of a tab-separated table."""

from __future__ import annotations

import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import IO, Any

import pyarrow as pa

from skmtest.io._tables.find_header import HEADER_SEARCH_LINES
from skmtest.io._tables.names import listing, may_hold_pvalues
from skmtest.io._tables.packing import ZIP_MARK

# About as many characters as a block of a text file, at the usual ten to a cell.
_BLOCK_CELLS = 100_000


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
