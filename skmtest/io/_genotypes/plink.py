"""PLINK's calls: .bed files, which hold four in a byte, and .pgen files, through Pgenlib.

bed-reader checks a .bed file's header and reads the old sample-major layout. The usual layout is
unpacked here with a table of the 256 bytes, which took a tenth of bed-reader's time for 500 and for
20,000 samples, and is summed without being unpacked.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from bed_reader import open_bed
from numpy.typing import NDArray

from skmtest._core.runtime import warn
from skmtest._types import Floats, Places, Singles
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.plink_text import read_variants
from skmtest.io._genotypes.source import (
    CACHE_VALUES,
    SiteSource,
    Source,
    WatchedFile,
    import_reader,
    read_records,
)

# Two bytes that mark the format, and one that says that the file runs variant by variant.
HEADER = b"\x6c\x1b\x01"
_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)
# The copies of the first allele that each two-bit code stands for, for the four calls in a byte.
_CALLS = np.array([2, np.nan, 1, 0], np.float32)[(np.arange(256)[:, None] >> _SHIFTS) & 3]
# Calls that stay packed take a sixteenth of the room, so more of them fit in the cache.
_PACKED_VALUES = 8 * CACHE_VALUES
# Where only some bytes of a record are unpacked, up to this many times more are read at once.
_MOST_SKIPPED = 16
# The end of this many records, spread over the file, shows whether the samples end there.
_CHECKED_RECORDS = 256


class BedSource(Source):
    """A .bed file with its .bim."""

    def __init__(self, path: Path, variants: Path, n_samples: int) -> None:
        self._calls, self._variants = WatchedFile(path), WatchedFile(variants)
        self.path, self.n_samples = path, n_samples
        self._width = -(-n_samples // 4)
        self._n_records = 0
        with path.open("rb") as stream:
            self._by_variant = stream.read(len(HEADER)) == HEADER

    def check(self, n_records: int, samples: Path) -> None:
        """Refuse a file that does not hold the variants and the samples that its lists name."""
        self._n_records = n_records
        try:
            self._open()
        except ValueError:
            raise ValueError(
                f"{self.path} is not a PLINK 1 genotype file, or is damaged. Write it again with "
                "PLINK's --make-bed."
            ) from None
        size = self.path.stat().st_size - len(HEADER)
        by_sample = self.n_samples * -(-n_records // 4)
        if size != (expected := n_records * self._width if self._by_variant else by_sample):
            raise ValueError(
                f"{self.path} has {size:,} bytes of calls, but the {n_records:,} variants in "
                f"{self._variants.path.name} and the {self.n_samples:,} samples in {samples.name} "
                f"need {expected:,}. One of the three is cut short or belongs to another study: "
                "copy them again."
            )
        if self._by_variant:
            self._check_last_byte(samples)

    def variants(self) -> Iterator[pa.Table]:
        return read_variants(self._variants.checked())

    def read(self, records: Places, rows: Places | None) -> Singles:
        if not self._by_variant:
            return self._open().read(np.s_[rows, records], order="F").T
        # "clip" spares NumPy a check of the bounds, which a byte cannot break, and a copy.
        if rows is None:
            padded = np.empty((records.size, self._width, 4), np.float32)
            for part, packed in self._packed(records, _PACKED_VALUES):
                _CALLS.take(packed, axis=0, out=padded[part], mode="clip")
            return padded.reshape(records.size, 4 * self._width)[:, : self.n_samples]
        result, (used, rows) = self.empty(records, rows), self._bytes_of(rows)
        n_values = CACHE_VALUES * (
            1 if used is None else min(self._width // used.size, _MOST_SKIPPED)
        )
        for part, packed in self._packed(records, n_values, used):
            calls = _CALLS.take(packed, axis=0, mode="clip").reshape(len(packed), -1)
            calls.take(rows, axis=1, out=result[part], mode="clip")
        return result

    def sums(self, records: Places, rows: Places | None) -> Floats:
        used, places = self._bytes_of(np.arange(self.n_samples) if rows is None else rows)
        width = self._width if used is None else used.size
        n_words = -(-width // 8)
        times = np.bincount(places, None, 32 * n_words)
        if not self._by_variant or times.max() > 1:
            return super().sums(records, rows)
        chosen = pack_codes(times.astype(np.uint8)[None]).view(np.uint64)
        ones = np.ones(n_words, np.float32)
        counts = np.empty((3, records.size))
        for part, packed in self._packed(records, _PACKED_VALUES, used):
            words = np.zeros((len(packed), n_words), np.uint64)
            words.view(np.uint8)[:, :width] = packed
            low, high = words & chosen, (words >> np.uint64(1)) & chosen
            for row, bits in enumerate((low, high, low & high)):
                counts[row, part] = np.bitwise_count(bits) @ ones
        # The low bit marks a missing call, the high bit one copy, and both bits no copy.
        missing, one, none = counts[0] - counts[2], counts[1] - counts[2], counts[2]
        called = times.sum() - missing
        two = called - one - none
        return np.array([called, one + 2 * two, one + 4 * two])

    def _bytes_of(self, rows: Places) -> tuple[Places | None, Places]:
        """The bytes of a record that hold the rows, or None for most; and the rows among those."""
        is_used = np.bincount(rows // 4, None, self._width) > 0
        if not 0 < 2 * np.count_nonzero(is_used) <= self._width:
            return None, rows
        return np.flatnonzero(is_used), 4 * (np.cumsum(is_used) - 1)[rows // 4] + rows % 4

    def _packed(
        self, records: Places, n_values: int, used: Places | None = None
    ) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
        with self._calls.checked().open("rb") as stream:
            for part in self.parts(records.size, n_values):
                packed = read_records(stream, records[part], self._width, len(HEADER))
                yield part, packed if used is None else packed.take(used, axis=1)

    def _open(self) -> open_bed:
        return open_bed(self._calls.checked(), iid_count=self.n_samples, sid_count=self._n_records)

    def _check_last_byte(self, samples: Path) -> None:
        """The size of the file hides up to three samples too few or too many."""
        records = np.unique(np.linspace(0, self._n_records - 1, _CHECKED_RECORDS).astype(np.intp))
        last = np.concatenate([packed[:, -1] for _, packed in self._packed(records, CACHE_VALUES)])
        codes = (last[:, None] >> _SHIFTS) & 3
        used = (self.n_samples - 1) % 4 + 1
        if (codes[:, used:] != codes[:1, used:]).any():
            raise ValueError(
                f"{self.path} holds calls for more samples than the {self.n_samples:,} in "
                f"{samples.name}. Use the .fam file that was written with it: to take a line out "
                "of that file does not remove a sample."
            )
        if records.size == _CHECKED_RECORDS and codes.any() and not codes[:, used - 1].any():
            warn(
                f"The last sample in {samples.name} seems to have two copies of the first allele "
                f"at every variant, which is how the unused end of a record in {self.path.name} "
                "reads. Check that the two files were written together.",
                SkmtestWarning,
            )


def pack_codes(codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Put the two-bit codes of each row into bytes, the first in the lowest bits."""
    padded = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return np.bitwise_or.reduce([padded[:, at::4] << shift for at, shift in enumerate(_SHIFTS)])


class PgenSource(SiteSource):
    """A .pgen file with its .pvar."""

    def __init__(self, path: Path, variants: Path, n_samples: int) -> None:
        import_reader("pgenlib", "pgen", path)
        super().__init__(path, n_samples)
        self._calls, self._variants = WatchedFile(path), WatchedFile(variants)

    def check(self, n_records: int, samples: Path) -> None:
        """Refuse a file that does not hold the variants and the samples that its lists name."""
        try:
            self._reader().read(self._n_sites - 1, np.empty(self.n_samples, np.int8))
        except RuntimeError as error:
            raise ValueError(
                f"{self.path} does not hold the {self._n_sites:,} variants in "
                f"{self._variants.path.name} for the {self.n_samples:,} samples in {samples.name} "
                f"(Pgenlib: {str(error).strip()}). One of the three is cut short or belongs to "
                "another study: copy them again."
            ) from None

    def _sites(self) -> Iterator[pa.Table]:
        return read_variants(self._variants.checked())

    def read(self, records: Places, rows: Places | None) -> Singles:
        sites, alleles = self._locate(records)
        result = self.empty(records, rows)
        try:
            reader = self._reader()
            for part in self.parts(records.size):
                block = self.empty(records[part], None)
                reader.read_dosages_list(sites[part].astype(np.uint32), block)
                for at in np.flatnonzero(alleles[part] > 1):
                    reader.read_dosages(sites[part][at], block[at], alleles[part][at])
                block[block < 0] = np.nan
                result[part] = block if rows is None else block.take(rows, axis=1)
        except RuntimeError as error:
            raise ValueError(
                f"{self.path} is damaged, or has dosages at a multi-allelic site (Pgenlib: "
                f"{str(error).strip()}). Write it again with PLINK 2, with such sites split."
            ) from None
        return result

    def _reader(self) -> Any:
        path = self._calls.checked()

        def open_reader() -> Any:
            offsets = None
            if self._repeated.size:
                n_alleles = 2 + np.bincount(self._repeated, minlength=self._n_sites)
                offsets = np.r_[0, np.cumsum(n_alleles)].astype(np.uintp)
            return import_reader("pgenlib", "pgen", path).PgenReader(
                os.fsencode(path), self.n_samples, self._n_sites, allele_idx_offsets=offsets
            )

        return self._own_reader(open_reader)
