"""Bytes to lines of text: decoding and line ends."""

from __future__ import annotations

import codecs
import io
import re
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from skmtest.io._tables.packing import ZIP_MARK, unpacked

# Thousands of times a real row, yet small enough to refuse a file with no line ends at once.
MAX_LINE_BYTES = 4 * 2**20
# Large enough to hide the cost of a call to Arrow; below MAX_LINE_BYTES even once re-encoded.
BLOCK_BYTES = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x6c\x1b\x01": "a PLINK genotype file, which holds no p-values",
    b"%PDF-": "a PDF document",
    b"BCF\x02": "a BCF file",
    b"X\n\x00\x00\x00": "an R data file",
    b"RDX2\n": "an R data file",
    b"RDX3\n": "an R data file",
    b"\x89HDF\r\n": "an HDF5 file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    ZIP_MARK: "a workbook or zip archive inside another archive",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")
# Western words seldom have this many accented letters in a row; other scripts nearly always do.
_FOREIGN_RUN = 4


class Replay(io.RawIOBase):
    """Makes a pipe seekable, by keeping what has been read from it in a temporary file."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._copy = tempfile.TemporaryFile()  # noqa: SIM115
        self._ended = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._copy.read(len(buffer))
        if not data and not self._ended:
            data = self._stream.read(len(buffer))
            self._ended = not data
            self._copy.write(data)
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self.read(BLOCK_BYTES):
            pass
        return self._copy.seek(offset, whence)

    def close(self) -> None:
        self._copy.close()
        super().close()


class TextLines:
    """The lines of a seekable stream, in blocks, from its start each time that it is iterated."""

    unit = "line"

    def __init__(self, stream: IO[bytes], encoding: str | None) -> None:
        if encoding is not None:
            try:
                "".encode(encoding)
            except (LookupError, UnicodeError):
                raise ValueError(
                    f"--encoding {encoding!r} is not a known text encoding. Use a name such as "
                    "utf-8, cp1252, cp1251, gbk or shift_jis."
                ) from None
        self._stream = stream
        self._encoding = encoding
        self._n_lines = 0
        self.first_legacy_line: int | None = None

    def __iter__(self) -> Iterator[pa.StringArray]:
        self._n_lines = 0
        rest = b""
        for block in _with_line_feeds(self._utf8_blocks()):
            first_end = block.find(b"\n")
            if len(rest) + (len(block) if first_end < 0 else first_end) > MAX_LINE_BYTES:
                raise ValueError(
                    f"line {self._n_lines + 1} is longer than the limit of "
                    f"{MAX_LINE_BYTES // 2**20} MiB. Pass a text table with one test on each line."
                )
            whole, found, rest = (rest + block).rpartition(b"\n")
            if found:
                yield self._split(whole)
        if rest:
            yield self._split(rest)

    def _split(self, block: bytes) -> pa.StringArray:
        if not block.isascii():
            # Files that were joined end to end have a mark at the start of each part.
            block = block.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
            try:
                block.decode()
            except UnicodeDecodeError:
                block = self._from_windows_1252(block)
        lines = pc.split_pattern(pa.array([block], pa.string()), "\n").values
        self._n_lines += len(lines)
        return lines

    def _from_windows_1252(self, block: bytes) -> bytes:
        text = block.decode(errors="surrogateescape")

        def line_of(run: re.Match[str]) -> int:
            return self._n_lines + text.count("\n", 0, run.start()) + 1

        def decode(run: re.Match[str]) -> str:
            raw = run[0].encode(errors="surrogateescape")
            letters = raw.decode("cp1252", errors="replace")
            if self._encoding is not None or len(raw) >= _FOREIGN_RUN or "\ufffd" in letters:
                expected = self._encoding or "UTF-8 or Windows-1252"
                raise ValueError(
                    f"line {line_of(run)} is not {expected} text: it has the bytes {raw[:8]!r}. "
                    "Save the table as UTF-8, or name its code page with --encoding."
                )
            self.first_legacy_line = self.first_legacy_line or line_of(run)
            return letters

        return _UNDECODED.sub(decode, text).encode()

    def _utf8_blocks(self) -> Iterator[bytes]:
        blocks = unpacked(self._stream, BLOCK_BYTES)
        block = next(blocks, b"")
        for magic, kind in _OTHER_FORMATS.items():
            if block.startswith(magic):
                raise ValueError(f"this is {kind}. Pass the results as a text table or as .xlsx.")
        encoding = _marked_encoding(block) or self._encoding or "utf-8"
        if codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
            yield block
            yield from blocks
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            while block:
                yield decoder.decode(block).encode()
                block = next(blocks, b"")
            yield decoder.decode(b"", final=True).encode()
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(error.encoding, errors="replace")
            line = self._n_lines + before.count("\n") + 1
            raise ValueError(
                f"line {line} is not {encoding} text ({error.reason}). If the file is whole, "
                "save it as UTF-8 or name its code page with --encoding."
            ) from None


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each ASCII character.
    even, odd = head[0:200:2], head[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return encoding
    return None


def _with_line_feeds(blocks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in filter(None, blocks):
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
