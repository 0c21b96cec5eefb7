"""A file that is written beside its destination, and takes its place only when it is whole."""

from __future__ import annotations

import errno
import gzip
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

# gzip's fastest level, at which compressing keeps up with the rest of a run.
_GZIP_LEVEL = 1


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
                with gzip.GzipFile("", "wb", _GZIP_LEVEL, raw, mtime=0) as packed:
                    yield cast("IO[bytes]", packed)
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
