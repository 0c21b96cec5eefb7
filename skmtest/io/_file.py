"""An open table, whose rows can be read more than once without being held in memory."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np

from skmtest.io._header import find_header
from skmtest.io._numbers import Integers
from skmtest.io._rows import Batch, RowReader
from skmtest.io._text import Replay, TextLines
from skmtest.io._workbook import SheetLines, is_zip

# Room for the longest line allowed, or for the thousands of "##" lines that some files have.
_HEAD_BLOCKS = 3


class TableFile:
    """A header, and the rows under it as text."""

    def __init__(
        self, stream: IO[bytes], *, p_column: str | None, sheet: str | None, encoding: str | None
    ) -> None:
        self._stream = stream
        self._stamp = self._status()
        self.lines: TextLines | SheetLines
        if is_zip(stream):
            self.lines = SheetLines(stream, sheet, p_column)
        elif sheet is not None:
            raise ValueError("--sheet is for .xlsx workbooks, and this is not one. Leave it out.")
        else:
            self.lines = TextLines(stream, encoding)
        head = [line for block in islice(self.lines, _HEAD_BLOCKS) for line in block.to_pylist()]
        self.header = find_header(head, p_column, self.lines.unit)
        self.odd_lines: dict[str, tuple[int, int]] = {}

    @property
    def size(self) -> int | None:
        """The number of bytes, where it is known beforehand."""
        return self._stamp and self._stamp[0]

    def batches(self, progress: Callable[[int], Any] | None = None) -> Iterator[Batch]:
        """Yield the rows from the first on, and tell `progress` how many bytes have been read."""
        reader = RowReader(self.header, self.lines.unit)
        for batch in reader.batches(self.lines):
            self._check_unchanged()
            yield batch
            if progress is not None:
                progress(self._stream.tell())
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
        # A stream that decompresses may share its descriptor with the compressed file.
        if not isinstance(stream, io.BufferedReader | io.BytesIO) or (
            not stream.seekable() or stream.tell()
        ):
            stream = stack.enter_context(io.BufferedReader(Replay(stream)))
        yield TableFile(stream, p_column=p_column, sheet=sheet, encoding=encoding)
