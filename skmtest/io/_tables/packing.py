"""Compressed files and archives, to the bytes of the one table in them."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

# The empty block with which bgzip ends every file (SAM specification, section 4.1.2).
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
# A frame, or the skippable one that pzstd writes first (RFC 8878, section 3.1).
_ZSTANDARD = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"
# Every format shows within tar's first block.
_HEAD_BYTES = 512
# Room for a compressed table in a compressed archive, and one to spare.
_MAX_LAYERS = 4
ZIP_MARK = b"PK\x03\x04"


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
            f"the {kind} data are truncated or damaged ({error}), so tests may be missing. "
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
