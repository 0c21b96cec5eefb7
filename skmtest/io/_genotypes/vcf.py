"""VCF and BCF files, through cyvcf2.

These have no random access, so one pass copies them into a temporary store: two bits a call, or
two bytes a dosage. A process that cannot see the store, such as a worker on another machine, makes
its own once.
"""

from __future__ import annotations

import gzip
import os
import re
import shutil
import tempfile
import threading
import warnings
import weakref
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from skmtest._core.runtime import progress_bar
from skmtest._types import Flags, Places, Singles
from skmtest.io._chromosomes import as_letters, plain_name
from skmtest.io._genotypes.plink import HEADER, BedSource, pack_codes
from skmtest.io._genotypes.plink_text import read_variants
from skmtest.io._genotypes.source import (
    CACHE_VALUES,
    Region,
    Source,
    WatchedFile,
    import_reader,
    read_records,
)
from skmtest.io._table.text import BGZF_END

if TYPE_CHECKING:
    from cyvcf2 import VCF, Variant

# Dosages are kept in steps of 1 / 16,384, as in a .pgen file.
_DOSAGE_STEPS = 2**14
_MISSING_DOSAGE = 2**16 - 1
_BGZF_START = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00", re.DOTALL)
# Room for a whole block of bgzip, which has at most 64 KiB, before the empty one.
_TAIL_BYTES = 2**17
_REBUILDING = threading.Lock()

# Dosages printed with few digits can pass their bounds by this much.
_DOSAGE_ROUNDING = 0.01
# What cyvcf2 gives for the second allele of a haploid call. A missing allele is -1.
_NO_ALLELE = -2
_OFTEN_HAPLOID = ("X", "Y", "MT", "Z", "W")


class VcfSource(Source):
    """A VCF or BCF file. A site has a record for each of its ALT alleles."""

    def __init__(self, path: Path, region: Region | None) -> None:
        self.path, self._file, self._region = path, WatchedFile(path), region
        self._store = _Store(path, region)
        self.n_samples = self._store.source.n_samples

    def variants(self) -> Iterator[pa.Table]:
        return self._stored().variants()

    def read(self, records: Places, rows: Places | None) -> Singles:
        return self._stored().read(records, rows)

    def sums(self, records: Places, rows: Places | None) -> np.ndarray:
        return self._stored().sums(records, rows)

    def _stored(self) -> Source:
        if not self._store.source.path.exists():
            with _REBUILDING:
                self._store = _rebuilt(self._file.checked(), self._region, self._store.source.path)
        return self._store.source


def read_vcf_samples(path: Path) -> pd.Index:
    """Check that the file is whole, and return the names in its header."""
    _check_end(path)
    reader = _open(path)
    names = pd.Index(reader.samples, name="sample")
    reader.close()
    if names.empty:
        raise ValueError(f"{path} lists sites but no samples. Pass a file with genotypes.")
    return names


class _Store:
    """A temporary folder with the calls of a VCF, which goes when its maker no longer needs it."""

    def __init__(self, path: Path, region: Region | None) -> None:
        folder = Path(tempfile.mkdtemp(prefix="skmtest-"))
        remove = weakref.finalize(self, _remove, folder, os.getpid())
        try:
            self.source = _convert(path, region, folder / "calls", folder / "variants")
        except BaseException:
            remove()
            raise


class _DosageSource(Source):
    """The store of a file with dosages."""

    def __init__(self, path: Path, variants: Path, n_samples: int) -> None:
        self.path, self._variants, self.n_samples = path, variants, n_samples

    def variants(self) -> Iterator[pa.Table]:
        return read_variants(self._variants)

    def read(self, records: Places, rows: Places | None) -> Singles:
        result = self.empty(records, rows)
        with self.path.open("rb") as stream:
            for part in self.parts(records.size):
                steps = read_records(stream, records[part], 2 * self.n_samples, 0).view(np.uint16)
                steps = steps if rows is None else steps.take(rows, axis=1)
                np.multiply(steps, np.float32(1 / _DOSAGE_STEPS), out=result[part])
                result[part][steps == _MISSING_DOSAGE] = np.nan
        return result


@cache
def _rebuilt(path: Path, region: Region | None, lost: Path) -> _Store:
    """The store that stands in for a lost one. It is kept for this process's later tasks."""
    return _Store(path, region)


def _remove(folder: Path, maker: int) -> None:
    if os.getpid() == maker:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)


def _open(path: Path) -> VCF:
    cyvcf2 = import_reader("cyvcf2", "vcf", path)
    try:
        return cyvcf2.VCF(str(path.absolute()))
    except MemoryError:
        raise
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise ValueError(
            f"{path} is not a VCF or BCF file, or its header is damaged ({error}). Pass a .bed, "
            ".pgen, .vcf, .vcf.gz or .bcf file."
        ) from None


def _check_end(path: Path) -> None:
    """Refuse the cuts that htslib reads without an error: between blocks, or in the last call."""
    try:
        head, tail = _ends(path)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is cut short or damaged ({error}). Copy it again.") from None
    if head.startswith(b"#") and not tail.endswith(b"\n"):
        raise ValueError(
            f"{path} is cut short: it stops within a line. Copy it again or, if it is whole, end "
            "its last line."
        )


def _ends(path: Path) -> tuple[bytes, bytes]:
    """The first and the last bytes of a file's content."""
    with path.open("rb") as stream:
        head = stream.read(len(BGZF_END))
        stream.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        tail = stream.read()
    if not head.startswith(b"\x1f\x8b"):
        return head, tail
    with gzip.open(path) as text:
        if head[12:14] != b"BC":  # plain gzip can only be read from its start
            blocks = iter(lambda: text.read(_TAIL_BYTES), b"")
            head = next(blocks, b"")
            return head, b"".join(deque(blocks, maxlen=1)) or head
        if not tail.endswith(BGZF_END):
            raise EOFError("bgzip's end marker is missing")
        block = _BGZF_START.search(tail)
        assert block is not None  # the end marker is one
        return text.read(1), gzip.decompress(tail[block.start() :])


def _sites(path: Path, region: Region | None) -> Iterator[Variant]:
    """The sites that a region may hold, and one of each chromosome that it depends on."""
    reader, place, seen = _open(path), "its header", set()
    try:
        for site in _near(reader, path, region):
            label, position = site.CHROM, _position(site)
            _ = site.FORMAT  # a line that is cut short fails here
            place = f"{label}:{position}"
            if (
                region is None
                or region.holds(label, position)
                or (label not in seen and region.depends_on(label))
            ):
                yield site
            seen.add(label)
    except MemoryError:
        raise
    except Exception:  # cyvcf2 raises nothing narrower
        raise ValueError(
            f"{path} is cut short or damaged after {place}. Copy the file again."
        ) from None
    finally:
        reader.close()


def _near(reader: VCF, path: Path, region: Region | None) -> Iterator[Variant]:
    """All sites or, given an index that is up to date, little more than a region needs."""
    indexes = filter(Path.exists, (Path(f"{path}{ending}") for ending in (".csi", ".tbi")))
    index = next(indexes, None)
    if region is None or index is None or index.stat().st_mtime < path.stat().st_mtime:
        yield from reader
        return
    for name in reader.seqnames:
        if region.depends_on(name):
            for site in islice(_query(reader, name), 1):
                if not region.holds(name, _position(site)):
                    yield site
        if span := region.span(name):
            start, end = int(max(span[0], 1)), "" if np.isinf(span[1]) else int(span[1])
            yield from _query(reader, f"{name}:{start}-{end}")


def _query(reader: VCF, stretch: str) -> Iterator[Variant]:
    sites = reader(stretch)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no intervals found")
        first = list(islice(sites, 1))
    return chain(first, sites)


def _position(site: Variant) -> int:
    """cyvcf2's POS has 32 bits and wraps around, but its start has 64."""
    return site.start + 1


def _convert(path: Path, region: Region | None, calls: Path, variants: Path) -> Source:
    reader = _open(path)
    n_samples = len(reader.samples)
    formats = {line["ID"] for line in reader.header_iter() if line.type == "FORMAT"}
    reader.close()
    records = _records(path, region, "DS" in formats)
    with (
        calls.open("wb") as values,
        variants.open("w", encoding="utf-8") as labels,
        progress_bar(f"Reading {path.name}", None) as bar,
    ):
        values.write(b"" if "DS" in formats else HEADER)
        while batch := list(islice(records, max(CACHE_VALUES // n_samples, 1))):
            labels.writelines(label for label, _ in batch)
            copies = np.array([row for _, row in batch])
            values.write(_as_steps(copies) if "DS" in formats else _as_bed(copies))
            bar.update(len(batch))
    return (_DosageSource if "DS" in formats else BedSource)(calls, variants, n_samples)


def _as_steps(copies: Singles) -> bytes:
    steps = np.rint(copies.clip(0, 2) * _DOSAGE_STEPS)
    return np.nan_to_num(steps, nan=_MISSING_DOSAGE).astype(np.uint16).tobytes()


def _as_bed(copies: Singles) -> bytes:
    codes = np.full(copies.shape, 3, np.uint8)
    codes -= (copies == 1) + np.uint8(3) * (copies == 2) + np.uint8(2) * np.isnan(copies)
    return pack_codes(codes).tobytes()


def _records(path: Path, region: Region | None, use_dosages: bool) -> Iterator[tuple[str, Singles]]:
    """Yield each record's line of a .bim file, and every sample's copies of its allele."""
    ploidy = Ploidy(lambda: _sites(path, region))
    for site in _sites(path, region):
        position = _position(site)
        alleles = site.ALT or ["."]
        try:
            copies = count_copies(site, len(alleles), use_dosages, ploidy)
        except ValueError as error:
            raise ValueError(f"{path}: the site at {site.CHROM}:{position} {error}") from None
        name = "_".join((site.ID or ".").split())
        for allele, row in zip(alleles, copies, strict=True):
            yield f"{site.CHROM}\t{name}\t{position}\t{allele}\t{site.REF}\n", row


class _Calls:
    """A site's GT field. `dots` marks the calls that are a lone ".", and not "./."."""

    def __init__(self, site: Variant) -> None:
        self.alleles = site.genotype.array()[:, :-1]  # the last column is the phase
        self.first = self.alleles[:, 0]
        second = self.alleles[:, min(1, self.alleles.shape[1] - 1)]
        self.single = (second == _NO_ALLELE) | (self.alleles.shape[1] == 1)
        self.second = np.where(self.single, self.first, second)
        self.haploid = self.single & (self.first >= 0)
        self.dots = self.single & ~self.haploid


@dataclass
class _Chromosome:
    """What the sites of one chromosome show of ploidy."""

    haploid: Flags  # the samples that have a haploid call
    has_diploid_call: bool = False
    has_diploid_dot: bool = False  # a lone "." beside a dosage above 1


class Ploidy:
    """Tells which dosages beside a lone "." are haploid, and so run from 0 to 1.

    In the VCF specification, and for PLINK 2, all are. Other tools write "." for any missing call.
    Only the rest of the file shows which is meant, so `sites` is read once more if the case arises.
    """

    def __init__(self, sites: Callable[[], Iterable[Variant]]) -> None:
        self._sites = sites

    def haploid_dots(self, label: str, calls: _Calls) -> Flags:
        """The samples of a site whose call is missing and whose dosage is haploid."""
        chromosome = self._chromosomes[label]
        if self._has_diploid_dots:
            # A site without a haploid call may be pseudo-autosomal.
            return calls.dots & chromosome.haploid & (calls.haploid.any() or calls.single.all())
        is_autosome = (
            chromosome.has_diploid_call
            and not chromosome.haploid.any()
            and as_letters(plain_name(label)) not in _OFTEN_HAPLOID
        )
        return calls.dots & (not is_autosome)

    @cached_property
    def _has_diploid_dots(self) -> bool:
        return any(one.has_diploid_dot for one in self._chromosomes.values())

    @cached_property
    def _chromosomes(self) -> dict[str, _Chromosome]:
        found: dict[str, _Chromosome] = {}
        for site in self._sites():
            if "GT" not in site.FORMAT:
                continue
            calls = _Calls(site)
            chromosome = found.setdefault(site.CHROM, _Chromosome(calls.haploid))
            chromosome.haploid |= calls.haploid
            chromosome.has_diploid_call |= not calls.single.all()
            if calls.dots.any() and "DS" in site.FORMAT:
                totals = np.nansum(site.format("DS")[calls.dots], axis=1)
                chromosome.has_diploid_dot |= bool((totals > 1 + _DOSAGE_ROUNDING).any())
        return found


def count_copies(site: Variant, n_alleles: int, use_dosages: bool, ploidy: Ploidy) -> list[Singles]:
    """For each ALT allele, every sample's copies from 0 to 2. A haploid call counts twice."""
    fields = site.FORMAT
    has_dosages = use_dosages and "DS" in fields
    if "GT" not in fields:
        if has_dosages:
            return list(_checked(_dosages(site, n_alleles)))
        raise ValueError(
            "has neither calls (GT) nor dosages (DS) that the header declares. If the file is "
            "whole, add one of them, as with bcftools +tag2tag or +dosage."
        )
    calls = _Calls(site)
    if (calls.alleles[:, 2:] != _NO_ALLELE).any():
        raise ValueError("has calls of more than two alleles. Pass polyploids as an array.")
    if calls.alleles.max() > n_alleles:
        raise ValueError("has a call of an allele that it does not list. Correct the file.")
    base = np.where(np.minimum(calls.first, calls.second) < 0, np.float32("nan"), np.float32(0))
    called = [base + (calls.first == k) + (calls.second == k) for k in range(1, n_alleles + 1)]
    if not has_dosages:
        return called
    dosages, haploid = _dosages(site, n_alleles), calls.haploid
    if (dosages[:, calls.dots] > 0).any():
        haploid = haploid | ploidy.haploid_dots(site.CHROM, calls)
    dosages = _checked(dosages * np.where(haploid, np.float32(2), np.float32(1)))
    return list(np.where(np.isnan(dosages), called, dosages))


def _dosages(site: Variant, n_alleles: int) -> Singles:
    """The DS field, as alleles by samples."""
    dosages = site.format("DS")
    if dosages.dtype.kind != "f":
        raise ValueError("has dosages that are not declared as Float. Correct the header.")
    if np.isnan(dosages).all():
        dosages = np.full((len(dosages), n_alleles), np.nan, np.float32)
    if dosages.shape[1] != n_alleles:
        raise ValueError(
            f"has {n_alleles} ALT alleles but {dosages.shape[1]} dosages a sample. Split such "
            "sites with bcftools norm -m-."
        )
    return dosages.T


def _checked(dosages: Singles) -> Singles:
    if (np.abs(dosages - 1) > 1 + _DOSAGE_ROUNDING).any():
        raise ValueError(
            "has a dosage outside 0 to 2, or 0 to 1 for a haploid call. Correct or remove DS."
        )
    return dosages
