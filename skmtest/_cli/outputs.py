"""Output files that appear whole or not at all, and never in place of the input."""

from __future__ import annotations

import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

import click

from skmtest._cli.flags import STANDARD
from skmtest.exceptions import SkmtestWarning
from skmtest.io._output.draft import Draft
from skmtest.io._output.table import CommaRows, as_workbook

# A text table under one of these names would mislead the program that opens it.
_NOT_TEXT = (".xls", ".ods", ".zip", ".bz2", ".xz", ".zst", ".bgz", ".parquet")


class Outputs:
    """Writes each file as a draft beside its destination, and renames the drafts on `commit`.

    `tables` and `pictures` give each flag's destination, or None. `sources` are the inputs.
    Entering checks every destination, so that a mistake is known before the work is done.
    """

    def __init__(
        self,
        tables: Mapping[str, str | None],
        sources: Sequence[str | os.PathLike[str]],
        pictures: Mapping[str, str | None] | None = None,
    ) -> None:
        named = {**tables, **(pictures or {})}
        self._paths = {flag: path for flag, path in named.items() if path is not None}
        self._table_flags = set(tables)
        self._sources = [os.fspath(source) for source in sources]
        self._drafts: dict[str, Draft] = {}
        self._csv = False

    def with_commas(self, csv: bool) -> Self:
        """Say, before entering, whether the text tables are to have commas in place of tabs."""
        self._csv = csv
        return self

    def __enter__(self) -> Self:
        self._refuse_clashes()
        for flag, path in self._paths.items():
            self._prepare(flag, path)
            if flag in self._table_flags:
                self._warn_of_ending(flag, path)
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts.values():
            draft.discard()

    @property
    def written(self) -> list[str]:
        """The names of the destinations, but for standard output."""
        return [click.format_filename(path) for path in self._paths.values() if path != STANDARD]

    def is_file(self, path: str) -> bool:
        """Whether this destination waits for `commit`, unlike a pipe or a terminal."""
        return path != STANDARD and self._drafts[path].is_file

    @contextmanager
    def open(self, path: str) -> Iterator[IO[bytes]]:
        """Open one of the destinations, for a `TableWriter` if its name ends in .xlsx."""
        if path == STANDARD:
            yield self._text(path, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            return
        with self._drafts[path].open() as stream:
            if path.lower().endswith(".xlsx"):
                # A zip archive is written with seeks, which appending would defeat.
                with tempfile.TemporaryFile() as book:
                    with as_workbook(book) as rows:
                        yield rows
                    book.seek(0)
                    shutil.copyfileobj(book, stream)
            else:
                yield self._text(path, stream)

    def write_and_commit(
        self, writers: Sequence[tuple[str | None, Callable[[IO[bytes]], None]]]
    ) -> None:
        """Hand each destination that was asked for to its writer."""
        # Files come first: they are wanted even if the reader of a pipe leaves early.
        for is_file in (True, False):
            for path, write in writers:
                if path is not None and self.is_file(path) == is_file:
                    with self.open(path) as stream:
                        write(stream)
            if is_file:
                self.commit()

    def commit(self) -> None:
        """Put every draft in its place."""
        for draft in self._drafts.values():
            draft.commit()

    def _text(self, path: str, stream: IO[bytes]) -> Any:
        is_table = any(self._paths.get(flag) == path for flag in self._table_flags)
        return CommaRows(stream) if self._csv and is_table else stream

    def _warn_of_ending(self, flag: str, path: str) -> None:
        ending = Path(path.lower().removesuffix(".gz")).suffix
        if ending == ".csv" and not self._csv:
            advice = "tabs, whatever its name says. Add --csv for commas, or end the name in .tsv"
        elif ending == ".tsv" and self._csv:
            advice = "commas, whatever its name says. Leave out --csv, or end the name in .csv"
        else:
            return
        warnings.warn(f"{flag} {path!r} is separated by {advice}.", SkmtestWarning, stacklevel=2)

    def _prepare(self, flag: str, path: str) -> None:
        if path == STANDARD:
            return
        if flag in self._table_flags and path.lower().endswith(_NOT_TEXT):
            raise ValueError(
                f"{flag} writes tab-separated text, which {path!r} would hide. End the name in "
                ".tsv, in .tsv.gz to compress it, or in .xlsx for a workbook."
            )
        status = _status(path, sys.stdout)
        if not os.path.basename(path) or (status and stat.S_ISDIR(status.st_mode)):
            raise ValueError(f"{flag} {path!r} is a folder. Give the name of a file.")
        if not status and not Path(os.path.realpath(path)).parent.is_dir():
            raise ValueError(f"{flag} {path!r} is in a folder that does not exist. Create it.")
        self._drafts[path] = Draft(path)

    def _refuse_clashes(self) -> None:
        sources = list(filter(None, (_status(source, sys.stdin) for source in self._sources)))
        taken: dict[object, str] = {}
        for flag, path in self._paths.items():
            status = _status(path, sys.stdout)
            is_regular = status is not None and stat.S_ISREG(status.st_mode)
            if status and is_regular and any(os.path.samestat(status, one) for one in sources):
                raise ValueError(
                    f"{'standard output' if path == STANDARD else f'{flag} {path!r}'} is the "
                    "input, which is never replaced. Write to another file."
                )
            if status and path != STANDARD and stat.S_ISCHR(status.st_mode):
                continue
            identity = (status.st_dev, status.st_ino) if status else os.path.realpath(path)
            if identity in taken:
                place = "standard output" if path == STANDARD else repr(path)
                raise ValueError(
                    f"{taken[identity]} and {flag} would both write to {place}. Give each a "
                    "file of its own."
                )
            taken[identity] = flag


def _status(path: str, standard: IO[str]) -> os.stat_result | None:
    if path == STANDARD and standard is None:
        raise ValueError("standard input or output is closed. Name a file in its place.")
    with suppress(FileNotFoundError, NotADirectoryError, ValueError):
        return os.fstat(standard.fileno()) if path == STANDARD else os.stat(path)
    return None
