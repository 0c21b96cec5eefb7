"""PLINK 2 files, with calls or dosages, through Pgenlib."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._types import Places, Singles
from skmtest.io._genotypes.plink_text import read_variants
from skmtest.io._genotypes.source import Source, WatchedFile, import_reader


class PgenSource(Source):
    """A .pgen file with its .pvar. A site has a record for each of its ALT alleles."""

    def __init__(self, path: Path, variants: Path, n_samples: int) -> None:
        import_reader("pgenlib", "pgen", path)
        self._calls, self._variants = WatchedFile(path), WatchedFile(variants)
        self.path, self.n_samples = path, n_samples
        self._n_sites = 0
        # The site of each record that is not the first of its site.
        self._repeated = np.empty(0, np.intp)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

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

    def variants(self) -> Iterator[pa.Table]:
        n_sites, repeated = 0, [np.empty(0, np.intp)]
        for sites in read_variants(self._variants.checked()):
            alleles = pc.split_pattern(sites["counted_allele"].combine_chunks(), ",")
            site = pc.list_parent_indices(alleles).to_numpy()
            repeated.append(n_sites + site[1:][site[1:] == site[:-1]])
            n_sites += len(sites)
            records = sites.drop_columns("counted_allele").take(site)
            yield records.append_column("counted_allele", alleles.flatten())
        self._n_sites, self._repeated = n_sites, np.concatenate(repeated)

    def read(self, records: Places, rows: Places | None) -> Singles:
        later_records = self._repeated + np.arange(1, self._repeated.size + 1)
        sites = records - np.searchsorted(later_records, records, "right")
        alleles = records - sites - np.searchsorted(self._repeated, sites) + 1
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
        """This thread's reader. It is kept, since opening one reads the file's whole index."""
        path = self._calls.checked()
        if getattr(self._local, "process", None) != os.getpid():  # a fork must not share it
            offsets = None
            if self._repeated.size:
                n_alleles = 2 + np.bincount(self._repeated, minlength=self._n_sites)
                offsets = np.r_[0, np.cumsum(n_alleles)].astype(np.uintp)
            self._local.reader = import_reader("pgenlib", "pgen", path).PgenReader(
                os.fsencode(path), self.n_samples, self._n_sites, allele_idx_offsets=offsets
            )
            self._local.process = os.getpid()
        return self._local.reader
