"""BGEN files, as UK Biobank gives its imputed genotypes, through the package `bgen`."""

from __future__ import annotations

import glob
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from skmtest._types import Floats, Places, Singles
from skmtest.io._genotypes.source import SiteSource, WatchedFile, import_reader

# Sites are listed this many at a time.
_BLOCK_SITES = 2**16
_COLUMNS = ("chrom", "position", "name", "counted_allele", "other_allele")


class BgenSource(SiteSource):
    """The first allele of a site is its other allele, and each further one is counted."""

    def __init__(self, path: Path, n_samples: int) -> None:
        super().__init__(path, n_samples)
        self._calls = WatchedFile(path)

    def check(self, n_records: int, samples: Path) -> None:
        """Refuse a list of samples, or an index, that belongs to another file."""
        with _opened(self.path) as reader:
            n_samples, n_indexed = reader.header.nsamples, len(reader)
            is_stale = n_indexed != self._n_sites or reader[n_indexed - 1].fileoffset != self._last
        if n_samples != self.n_samples:
            raise ValueError(
                f"{self.path} holds {n_samples:,} samples, but {samples.name} lists "
                f"{self.n_samples:,}. Use the .sample file that came with it."
            )
        if is_stale:
            raise ValueError(f"{self.path}.bgi is the index of another file. Remove it.")

    def _sites(self) -> Iterator[pa.Table]:
        with _opened(self._calls.checked()) as reader:
            while sites := list(islice(reader, _BLOCK_SITES)):
                self._last = sites[-1].fileoffset
                columns = zip(*map(_describe, sites), strict=True)
                yield pa.table(dict(zip(_COLUMNS, map(pa.array, columns), strict=True)))

    def read(self, records: Places, rows: Places | None) -> Singles:
        result, path = self.empty(records, rows), self._calls.checked()
        with _naming_damage(path):
            reader = self._own_reader(lambda: _open(path))
            for at, (site, allele) in enumerate(zip(*self._locate(records), strict=True)):
                dosages = _dosages(reader[int(site)], int(allele))
                result[at] = dosages if rows is None else dosages[rows]
        return result


def sample_file(path: Path) -> Path | None:
    """The .sample file beside a BGEN file. UK Biobank adds to its name, as in _s487256."""
    if (plain := path.with_suffix(".sample")).is_file():
        return plain
    found = list(path.parent.glob(f"{glob.escape(path.stem)}_s[0-9]*.sample"))
    return found[0] if len(found) == 1 else None


def read_bgen_samples(path: Path) -> list[str]:
    """The names that the file holds itself."""
    with _opened(path) as reader:
        names = list(reader.samples) if reader.header.has_sample_ids else []
    if not names:
        raise FileNotFoundError(
            f"{path} does not name its samples, so it needs {path.with_suffix('.sample').name} "
            "beside it. Copy or link the study's .sample file to that name."
        )
    return names


def _describe(site: Any) -> tuple[str, float, str, str, str]:
    first, *others = site.alleles
    name = next((name for name in (site.rsid, site.varid) if name not in ("", ".")), ".")
    return site.chrom, float(site.pos or np.nan), name, ",".join(others) or ".", first


def _dosages(site: Any, allele: int) -> Floats:
    """The expected copies of an allele in each sample, with a haploid call counted twice."""
    n_alleles, ploidy = len(site.alleles), site.ploidy
    if ploidy.max() > 2:
        raise ValueError(f"{site.rsid} has polyploid calls, which must be passed as an array")
    if n_alleles == 1:
        return np.zeros(ploidy.size)
    if n_alleles == 2 and ploidy.min() == 2:
        return np.asarray(site.alt_dosage)
    chances = site.probabilities
    dosages = 2 * chances[:, allele]
    if (diploid := ploidy == 2).any() and site.is_phased:
        dosages[diploid] = chances[diploid, allele] + chances[diploid, n_alleles + allele]
    elif diploid.any():  # the genotypes run 00, 01, 11, 02, 12, 22 and so on
        dosages[diploid] = chances[diploid] @ np.equal(np.tril_indices(n_alleles), allele).sum(0)
    return np.where(ploidy > 0, dosages, np.nan)


def _open(path: Path) -> Any:
    return import_reader("bgen", "bgen", path).BgenReader(str(path), delay_parsing=True)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with _naming_damage(path), _open(path) as reader:
        yield reader


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, RuntimeError, MemoryError) as error:
        raise ValueError(
            f"{path} cannot be read as BGEN ({error}). If it is cut short or damaged, or its .bgi "
            "index is, copy it again."
        ) from None
