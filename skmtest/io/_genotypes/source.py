"""What `Genotypes` needs from one file, whatever its format, and the region to read of it."""

from __future__ import annotations

import importlib
import math
import os
import re
import threading
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest._types import Floats, Integers, Places, Singles
from skmtest.io._chromosomes import (
    PAR_CODE,
    as_letters,
    is_par,
    is_past_autosomes,
    plain_name,
    sort_chromosomes,
)

# This many float32 values stay in the processor's cache.
CACHE_VALUES = 2**17
# To read through a gap of this size costs about as much as another call to the system.
_GAP_BYTES = 2**14
# The most that one call reads, gaps included.
_SPAN_BYTES = 2**20
# A file is recognised by its size and by this much of each end.
_END_BYTES = 2**16

_RANGE = re.compile(r"(.+):([0-9][0-9,_]*)[-–]([0-9][0-9,_]*)?")


class Source(ABC):
    """One file's calls. A record is a column of the matrix, numbered in the file's order.

    A source pickles without anything that grows with the number of records.
    """

    path: Path
    n_samples: int

    @abstractmethod
    def variants(self) -> Iterator[pa.Table]:
        """Yield the records' chrom, position, name, counted_allele and other_allele."""

    @abstractmethod
    def read(self, records: Places, rows: Places | None) -> Singles:
        """Return records by samples, with NaN for a missing call. None stands for all rows."""

    def sums(self, records: Places, rows: Places | None) -> Floats:
        """Return each record's number of calls, their sum and their sum of squares, in rows."""
        sums = np.empty((3, records.size))
        for part in self.parts(records.size):
            block = self.read(records[part], rows).astype(float)
            missing = np.isnan(block)
            block[missing] = 0
            sums[0, part] = block.shape[1] - np.count_nonzero(missing, axis=1)
            sums[1, part] = block.sum(axis=1)
            sums[2, part] = np.einsum("ij,ij->i", block, block)
        return sums

    def parts(self, n_records: int, n_values: int = CACHE_VALUES) -> Iterator[slice]:
        """Cut a number of records into parts of about `n_values` calls."""
        step = max(n_values // self.n_samples, 1)
        return (slice(start, start + step) for start in range(0, n_records, step))

    def empty(self, records: Places, rows: Places | None) -> Singles:
        """Room for what `read` returns."""
        return np.empty((records.size, self.n_samples if rows is None else rows.size), np.float32)


class SiteSource(Source):
    """A file that a library reads site by site. A site has a record for each of its ALT alleles."""

    def __init__(self, path: Path, n_samples: int) -> None:
        self.path, self.n_samples = path, n_samples
        self._n_sites = 0
        # The site of each record that is not the first of its site.
        self._repeated = np.empty(0, np.intp)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    @abstractmethod
    def _sites(self) -> Iterator[pa.Table]:
        """As `variants`, but with commas between the counted alleles of a site."""

    def variants(self) -> Iterator[pa.Table]:
        n_sites, repeated = 0, [np.empty(0, np.intp)]
        for sites in self._sites():
            alleles = pc.split_pattern(sites["counted_allele"].combine_chunks(), ",")
            site = pc.list_parent_indices(alleles).to_numpy()
            repeated.append(n_sites + site[1:][site[1:] == site[:-1]])
            n_sites += len(sites)
            records = sites.drop_columns("counted_allele").take(site)
            yield records.append_column("counted_allele", alleles.flatten())
        self._n_sites, self._repeated = n_sites, np.concatenate(repeated)

    def _locate(self, records: Places) -> tuple[Places, Places]:
        """The site of each record, and the number of its allele, from 1."""
        later_records = self._repeated + np.arange(1, self._repeated.size + 1)
        sites = records - np.searchsorted(later_records, records, "right")
        return sites, records - sites - np.searchsorted(self._repeated, sites) + 1

    def _own_reader(self, open_reader: Callable[[], Any]) -> Any:
        """This thread's reader. It is kept, since opening one reads the file's whole index."""
        if getattr(self._local, "process", None) != os.getpid():  # a fork must not share it
            self._local.reader, self._local.process = open_reader(), os.getpid()
        return self._local.reader


class WatchedFile:
    """A file that is read more than once, and must be the same each time.

    A copy at the same path, as on another machine of a cluster, counts as the same.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._status = self._current_status()
        self._content = self._current_content()

    def checked(self) -> Path:
        """Return the path, unless the file has changed."""
        try:
            status = self._current_status()
        except FileNotFoundError:
            raise FileNotFoundError(
                f"{self.path} is no longer there. Genotypes are read as they are needed, so the "
                "file must stay in place, and every worker of a cluster must see it at this path."
            ) from None
        if status != self._status:
            if self._current_content() != self._content:
                raise ValueError(f"{self.path} has changed since it was opened. Open it again.")
            self._status = status
        return self.path

    def _current_status(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _current_content(self) -> tuple[int, int]:
        size = self.path.stat().st_size
        with self.path.open("rb") as stream:
            head = stream.read(_END_BYTES)
            stream.seek(max(size - _END_BYTES, 0))
            return size, zlib.crc32(head + stream.read())


def read_records(stream: IO[bytes], records: Places, width: int, offset: int) -> NDArray[np.uint8]:
    """Read records of `width` bytes, in any order, from a file in which they start at `offset`.

    The file is not mapped into memory, where all of it would count against a job's limit.
    """

    def span(first: int, last: int) -> NDArray[np.uint8]:
        stream.seek(offset + first * width)
        return np.frombuffer(stream.read((last + 1 - first) * width), np.uint8).reshape(-1, width)

    if records.size and (np.diff(records) == 1).all():
        return span(int(records[0]), int(records[-1]))
    result = np.empty((records.size, width), np.uint8)
    order = np.argsort(records, stable=True)
    rising = records[order]
    apart = (np.diff(rising) * width > _GAP_BYTES) | (np.diff(rising * width // _SPAN_BYTES) > 0)
    cuts = [0, *(np.flatnonzero(apart) + 1).tolist(), records.size] if records.size else []
    for start, stop in pairwise(cuts):
        first, last = int(rising[start]), int(rising[stop - 1])
        result[order[start:stop]] = span(first, last)[rising[start:stop] - first]
    return result


def release_memory() -> None:
    """Hand back what the many small blocks of a list took, which no long array could use."""
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()


def import_reader(module: str, extra: str, path: Path) -> ModuleType:
    """Import the optional library that reads a format."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {path.name} needs the extra skmtest[{extra}]. Get it with: "
            f"pip install {module}"
        ) from error


@dataclass(frozen=True)
class Region:
    """A chromosome in its plain spelling, and the first and last positions that count."""

    chrom: str
    start: float = -math.inf
    end: float = math.inf

    def span(self, label: str) -> tuple[float, float] | None:
        """The positions to read on a chromosome, by a reader that skips all that it can.

        Which of 23, 25 and X are meant is settled later, for which all of 25 must be seen.
        """
        if self.depends_on(label) and _plain(label) == PAR_CODE:
            return -math.inf, math.inf
        may_be = as_letters(_plain(label)) == as_letters(self.chrom)
        return (self.start, self.end) if may_be else None

    def holds(self, label: str, position: float) -> bool:
        """Whether a site is within `span`."""
        span = self.span(label)
        return span is not None and span[0] <= position <= span[1]

    def depends_on(self, label: str) -> bool:
        """Whether this chromosome, by being in the file, bears on what the region's name means."""
        return is_past_autosomes(self.chrom) and is_past_autosomes(_plain(label))


def parse_region(region: Any) -> Region:
    """Read "22", "chr22:100-200" or ("22", 100, 200)."""
    parts = region
    if isinstance(region, str | int | np.integer):
        found = _RANGE.fullmatch(text := str(region).replace(" ", ""))
        parts = found.groups() if found else (text, None, None)
    try:
        label, *ends = parts
        start, end = (
            default if value is None else float(str(value).replace(",", ""))
            for value, default in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if (chrom := plain_name(str(label))) and start <= end:
            # A pseudo-autosomal part has the positions of X.
            return Region("X" if is_par(chrom) and math.isfinite(start) else chrom, start, end)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f'region must be a chromosome such as "22", or a stretch such as "22:20000000-21000000" '
        f"that starts before it ends; got {region!r}."
    )


def sort_for_region(
    labels: list[str], codes: Sequence[Integers], positions: Sequence[Floats], region: Region | None
) -> tuple[list[str], Integers]:
    """`sort_chromosomes` for blocks of variants, keeping apart a part of X that is asked for."""
    apart = None if region is None else region.chrom
    return sort_chromosomes(labels, np.concatenate(codes), np.concatenate(positions), apart=apart)


# A reader asks at every site, and the sites of a chromosome come together.
_plain = lru_cache(maxsize=64)(plain_name)
