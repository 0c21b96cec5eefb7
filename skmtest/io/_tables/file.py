"""An open table, whose rows can be read more than once without being held in memory."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np

from skmtest._types import Integers
from skmtest.io._tables.find_header import find_header
from skmtest.io._tables.rows import Batch, RowReader
from skmtest.io._tables.text import Replay, TextLines
from skmtest.io._tables.workbook import SheetLines, is_workbook

# The header is sought in this much text: room for the thousands of "##" lines of some files.
_HEAD_BYTES = 2 * 2**20

# Takes the number of bytes read so far, and their total where that is known.
Progress = Callable[[int, int | None], Any]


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
