"""From the bytes of a file to lines of text: archives, compression, encodings and line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.wording import option

# The empty block with which bgzip ends every file (SAM specification, section 4.1.2).
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
# A frame, or the skippable one that pzstd writes first (RFC 8878, section 3.1).
_ZSTANDARD = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"
# Every format shows within tar's first block.
_HEAD_BYTES = 512
# Room for a compressed table in a compressed archive, and one to spare.
_MAX_LAYERS = 4
ZIP_MARK = b"PK\x03\x04"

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
    b"PAR1\x15": "a Parquet file inside an archive",
    b"\x6c\x1b\x01": "a PLINK genotype file",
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


def unpacked(stream: IO[bytes], block_bytes: int) -> Iterator[bytes]:
    """The content of a seekable stream, from its start, in blocks."""
    stream.seek(0)
    return _unpack(stream, block_bytes, 0)


def _unpack(stream: Any, block_bytes: int, depth: int) -> Iterator[bytes]:
    head = stream.read(_HEAD_BYTES)
    whole: Any = _Resumed(head, stream)
    if head.startswith(b"\x1f\x8b"):
        kind, parts = "gzip", _gzip(whole, is_blocked=head[12:14] == b"BC")
    elif re.match(rb"BZh[1-9]1AY&SY", head):
        kind, parts = "bzip2", _only(bz2.BZ2File(whole))
    elif head.startswith(b"\xfd7zXZ\x00"):
        kind, parts = "xz", _only(lzma.LZMAFile(whole))  # noqa: SIM115
    elif re.match(_ZSTANDARD, head):
        kind, parts = "Zstandard", _only(pa.CompressedInputStream(whole, "zstd"))
    elif head[257:263] in (b"ustar\x00", b"ustar "):
        kind, parts = "tar", _tar(whole)
    elif head.startswith(ZIP_MARK) and not depth:
        kind, parts = "zip", _zip(stream)
    else:
        yield from iter(lambda: whole.read(block_bytes), b"")
        return
    if depth == _MAX_LAYERS:
        raise ValueError(f"this is an archive of more than {_MAX_LAYERS} layers. Unpack it first.")
    try:
        for part in parts:
            yield from _unpack(part, block_bytes, depth + 1)
    except (
        EOFError,
        OSError,
        zlib.error,
        lzma.LZMAError,
        tarfile.TarError,
        zipfile.BadZipFile,
    ) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(
            f"the {kind} data are truncated or damaged ({error}), so rows may be missing. "
            "Copy or download the file again."
        ) from None


def _only(reader: Any) -> Iterator[Any]:
    with reader:
        yield reader


def _gzip(stream: Any, *, is_blocked: bool) -> Iterator[Any]:
    yield from _only(gzip.GzipFile(fileobj=stream, mode="rb"))
    # Cut between two of its blocks, a bgzip file is still valid gzip.
    if is_blocked and stream.tail != BGZF_END:
        raise EOFError("bgzip's end marker is missing")


def _tar(stream: Any) -> Iterator[Any]:
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        files = (member for member in archive if member.isfile() and _is_content(member.name))
        first = next(files, None)
        if first is not None:
            yield archive.extractfile(first)
        _refuse_others(member.name for member in (first, *files) if member is not None)
    # The compression around an archive checks its data only at their end.
    while stream.read(io.DEFAULT_BUFFER_SIZE):
        pass


def _zip(stream: IO[bytes]) -> Iterator[Any]:
    with zipfile.ZipFile(stream) as archive:
        names = [name for name in archive.namelist() if name[-1:] != "/" and _is_content(name)]
        if "mimetype" in names:
            raise ValueError("this is an OpenDocument file. Save the table as .xlsx or as text.")
        _refuse_others(names)
        try:
            member = archive.open(names[0])
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise ValueError(
                f"the zip archive cannot be read ({error}). Unpack it first."
            ) from None
        yield from _only(member)


def _is_content(name: str) -> bool:
    """Whether a member is more than a hidden file that macOS adds."""
    return not PurePosixPath(name).name.startswith(("._", ".DS_Store"))


def _refuse_others(members: Iterable[str]) -> None:
    names = list(members)
    if len(names) != 1:
        some = f", such as {names[0]!r} and {names[1]!r}" if names else ""
        raise ValueError(
            f"this is an archive of {len(names):,} files{some}. Unpack it and pass the table, or "
            "join its tables into one."
        )


class _Resumed(io.BufferedIOBase):
    """A stream with its first bytes put back. Closing this leaves the stream open."""

    def __init__(self, head: bytes, stream: IO[bytes]) -> None:
        self._head, self._stream = head, stream
        self.tail = b""

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            data, self._head = self._head + self._stream.read(), b""
        else:
            data, self._head = self._head[:size], self._head[size:]
            data += self._stream.read(size - len(data))
        self.tail = (self.tail + data[-len(BGZF_END) :])[-len(BGZF_END) :]
        return data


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

    def __init__(
        self, stream: IO[bytes], encoding: str | None, max_line_bytes: int = MAX_LINE_BYTES
    ) -> None:
        if encoding is not None:
            try:
                "".encode(encoding)
            except (LookupError, UnicodeError):
                raise ValueError(
                    f"{option('encoding')} {encoding!r} is not a known text encoding. Use a name "
                    "such as utf-8, cp1252, cp1251, gbk or shift_jis."
                ) from None
        self._stream = stream
        self._encoding = encoding
        self._max_line_bytes = max_line_bytes
        self._n_lines = 0
        self.first_legacy_line: int | None = None

    def __iter__(self) -> Iterator[pa.StringArray]:
        self._n_lines = 0
        rest: list[bytes] = []  # the pieces of a line that has not ended
        for block in _with_line_feeds(self._utf8_blocks()):
            first_end = block.find(b"\n")
            length = sum(map(len, rest)) + (len(block) if first_end < 0 else first_end)
            if length > self._max_line_bytes:
                raise ValueError(
                    f"line {self._n_lines + 1} is longer than the limit of "
                    f"{self._max_line_bytes // 2**20} MiB. Pass a text table with one test on "
                    "each line."
                )
            whole, found, last = block.rpartition(b"\n")
            if found:
                yield self._split(b"".join([*rest, whole]))
                rest = []
            rest.append(last)
        if any(rest):
            yield self._split(b"".join(rest))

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
                    f"Save the table as UTF-8, or name its code page with {option('encoding')}."
                )
            self.first_legacy_line = self.first_legacy_line or line_of(run)
            return letters

        return _UNDECODED.sub(decode, text).encode()

    def _utf8_blocks(self) -> Iterator[bytes]:
        blocks = unpacked(self._stream, BLOCK_BYTES)
        block = next(blocks, b"")
        for magic, kind in _OTHER_FORMATS.items():
            if block.startswith(magic):
                raise ValueError(f"this is {kind}. Pass a text table, .xlsx or Parquet.")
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
                f"line {line} is not {encoding} text ({error.reason}). If the file is whole, save "
                f"it as UTF-8 or name its code page with {option('encoding')}."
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
