"""A file that is written beside its destination, and takes its place only when it is whole."""

from __future__ import annotations

import errno
import io
import os
import secrets
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from skmtest.io._table.text import BGZF_END

# gzip's fastest level, at which compressing keeps up with the rest of a run.
_GZIP_LEVEL = 1
# A block may take 64 KiB, which this much text never exceeds, however badly it compresses.
_BLOCK_BYTES = 0xFF00


class _BlockedGzip(io.RawIOBase):
    """Writes BGZF: gzip in blocks that state their size, which tabix needs and any gzip reads.

    The format is in section 4.1 of the SAM specification.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._waiting = stream, bytearray()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        size = len(self._waiting)
        self._waiting += data
        n_taken = len(self._waiting) - size
        while len(self._waiting) >= _BLOCK_BYTES:
            self._write_block()
        return n_taken

    def finish(self) -> None:
        """Write the rest, and the mark by which readers know that the file is whole."""
        if self._waiting:
            self._write_block()
        self._stream.write(BGZF_END)

    def _write_block(self) -> None:
        text = self._waiting[:_BLOCK_BYTES]
        del self._waiting[:_BLOCK_BYTES]
        body = zlib.compress(text, _GZIP_LEVEL, -zlib.MAX_WBITS)
        body += struct.pack("<II", zlib.crc32(text), len(text))
        # Every block starts as the empty one does, up to its size less 1.
        start = BGZF_END[:16]
        self._stream.write(start + struct.pack("<H", len(start) + len(body) + 1) + body)


class Draft:
    """What is on its way to `path`. Making one checks that it could be written.

    A pipe or a terminal cannot be replaced, and is written to at once.
    """

    def __init__(self, path: str) -> None:
        self._path, self._target = path, Path(os.path.realpath(path))
        is_other = os.path.exists(path) and not os.path.isfile(path)
        self.is_file = not (is_other or path.startswith(("/dev/std", "/dev/fd")))
        self._draft = self._target.with_name(f".skmtest-{secrets.token_hex(8)}.part")
        if self.is_file:
            if self._target.exists() and not os.access(self._target, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
            with self._named_in_errors():
                tempfile.TemporaryFile(dir=self._target.parent).close()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The stream to write to, which compresses if the name ends in .gz."""
        # Appending leaves alone what a name such as /dev/stdout already leads to.
        with (
            self._named_in_errors(),
            open(self._draft if self.is_file else self._path, "ab") as raw,
        ):
            if self.is_file and self._target.exists():
                shutil.copymode(self._target, self._draft)
            if self._path.lower().endswith(".gz"):
                packed = _BlockedGzip(raw)
                yield cast("IO[bytes]", packed)
                packed.finish()
            else:
                yield raw
            if self.is_file:
                raw.flush()
                os.fsync(raw.fileno())

    def commit(self) -> None:
        """Put the draft in its place."""
        if self.is_file:
            with self._named_in_errors():
                self._draft.replace(self._target)

    def discard(self) -> None:
        """Remove the draft, unless it was committed."""
        if self.is_file:
            self._draft.unlink(missing_ok=True)

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = self._path
            raise


def write_whole(text: str, path: str | os.PathLike[str]) -> None:
    """Write a file, so that a failure leaves what was there."""
    draft = Draft(os.path.expanduser(path))
    try:
        with draft.open() as stream:
            stream.write(text.encode())
        draft.commit()
    finally:
        draft.discard()
