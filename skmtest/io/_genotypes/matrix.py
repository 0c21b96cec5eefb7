"""Samples by variants, over one or several files."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest._core.alleles import VariantFilter
from skmtest._core.lazy import LazyMatrix, SexLinkage, index_places, read_only
from skmtest._core.tests import SPELT
from skmtest._types import ColumnIndex, Flags, Floats, Integers, Places, Singles
from skmtest.io._genotypes.sexes import Sexes
from skmtest.io._genotypes.source import Source, release_memory

_ALLELES = ["counted_allele", "other_allele"]
_LABELS = ["name", *_ALLELES]
_TEXT = "string[pyarrow]"
# Checksums are made for this many names at a time, with any large odd factor.
_NAMES_AT_ONCE, _MIXER = 2**16, np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Part:
    """One file's share of a matrix."""

    source: Source
    first: int  # the number of records in the files before it
    stop: int
    rows: Places | None  # the file's sample for each row of the matrix; None if they are the same


@dataclass(frozen=True, eq=False)
class VariantIndex:
    """All that is held for each variant. Names and alleles are read when they are asked for."""

    records: Integers  # counted through all the files
    chrom: Integers  # a place in `chromosomes`, or their number where it is unknown
    positions: Floats
    chromosomes: list[str]
    spelt: Sequence[str] = ()  # the same as the files spell them

    def __getitem__(self, key: Any) -> VariantIndex:
        return replace(
            self, records=self.records[key], chrom=self.chrom[key], positions=self.positions[key]
        )


class Genotypes(LazyMatrix):
    """A matrix of samples by variants that is read from its files as it is needed.

    `read_genotypes` makes one. It goes wherever a matrix goes, and brings its chromosomes as
    groups and the names of its variants as feature names.

    ``genotypes[rows, columns]`` gives a float32 array of the copies of the counted allele, with
    NaN for a missing call. ``genotypes[rows]`` stays lazy, and ``np.asarray(genotypes)`` reads all.

    Attributes
    ----------
    shape : tuple of int
        The numbers of samples and of variants.
    samples : Index
        The name of each row.
    variants : DataFrame
        A row for each column, in genome order: `chrom`, without any "chr"; `position`; `name`;
        `counted_allele`; and `other_allele`. An unknown chromosome or position is missing. A
        variant without a name is called chrom:position:other:counted.
    """

    # What `read_genotypes` adds. A pickle of an earlier release has none of it.
    _families: Mapping[str, str] = MappingProxyType({})
    _sexes: Sexes | None = None
    _reopen: Callable[[], Genotypes] | None = None
    _rows: Places | None = None  # among those that `_reopen` gives
    _is_whole = True

    def __init__(
        self,
        parts: Sequence[Part],
        columns: VariantIndex,
        samples: pd.Index,
        families: Mapping[str, str],
    ) -> None:
        self._parts, self._columns, self.samples = list(parts), columns, samples
        self._families = families
        self._variants: pd.DataFrame | None = None

    def __repr__(self) -> str:
        files = ", ".join(part.source.path.name for part in self._parts[:3])
        more = ", ..." * (len(self._parts) > 3)
        return f"<Genotypes: {len(self):,} samples by {self.shape[1]:,} variants in {files}{more}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_variants": None}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), self._columns.records.size

    @property
    def chromosomes(self) -> list[str]:
        """The names that the codes in `groups` stand for. The next code is for unknown."""
        return list(self._columns.chromosomes)

    @property
    def groups(self) -> Integers:
        return read_only(self._columns.chrom)

    @property
    def positions(self) -> Floats:
        return read_only(self._columns.positions)

    @property
    def sample_names(self) -> NDArray[np.object_]:
        return self.samples.to_numpy(dtype=object)

    @property
    def feature_names(self) -> NDArray[np.object_]:
        return self._labels().index.to_numpy(dtype=object)

    def _labels(self) -> pd.DataFrame:
        variants = self._compact_variants()
        names = variants["name"]
        if (repeated := _repeated(names)).any():
            names = names.mask(repeated, names + ":" + variants["counted_allele"].astype(_TEXT))
            turn = names.groupby(names).cumcount()
            names = names.mask(turn > 0, names + "#" + (turn + 1).astype(str))
        labels = variants.drop(columns="name").rename(columns={"counted_allele": "effect_allele"})
        labels[SPELT] = labels["chrom"].cat.rename_categories(
            self._columns.spelt or self.chromosomes
        )
        return labels.set_axis(pd.Index(names))

    @property
    def variants(self) -> pd.DataFrame:
        return self._compact_variants().astype(dict.fromkeys(_ALLELES, _TEXT))

    def _compact_variants(self) -> pd.DataFrame:
        """`variants` with the alleles as categories, which take a ninth of the room."""
        if self._variants is None:
            self._variants = self._read_variants()
            release_memory()
        return self._variants

    def select_variants(self, columns: Any) -> Genotypes:
        """Return a lazy view of some variants, which stay in genome order.

        Parameters
        ----------
        columns : array-like
            A mask, or column numbers.
        """
        return self._view(rising_distinct(index_places(columns, self.shape[1], axis=1).ravel()))

    def common_variants(
        self, maf: float = 0.0, *, mac: float = 0, max_missing: float = 1.0
    ) -> Genotypes:
        """Return a lazy view of the variants that are common, and well called, in these samples.

        As in PLINK 2, a man has one allele on X, only men count on Y, and MT has one allele.

        Parameters
        ----------
        maf : float, default=0.0
            The least frequency of the minor allele among the calls that are present.
        mac : float, default=0
            The least count of that allele.
        max_missing : float, default=1.0
            The largest share of the samples that may lack a call.
        """
        if (limits := VariantFilter(maf, mac, max_missing)).keeps_all:
            return self
        kept = limits.passes(self)
        return self if kept.all() else self._view(kept)

    def _sex_linkage(self) -> SexLinkage | None:
        sexes = self._sexes
        return None if sexes is None else sexes.linkage(self.groups, self._columns.records)

    def _whole(self) -> Genotypes:
        if self._is_whole or self._reopen is None:
            return self
        return self._reopen() if self._rows is None else self._reopen()[self._rows]

    def _read(self, columns: Places) -> Singles:
        records = self._columns.records[columns].astype(np.intp)
        result = None
        for part, inside in self._shares(records):
            block = part.source.read(records[inside] - part.first, part.rows)
            if len(block) == columns.size:
                return block
            if result is None:
                result = np.empty((columns.size, len(self)), np.float32)
            result[inside] = block
        return np.empty((0, len(self)), np.float32) if result is None else result

    def _sum(self, columns: Places) -> Floats:
        records = self._columns.records[columns].astype(np.intp)
        sums = np.empty((3, columns.size))
        for part, inside in self._shares(records):
            sums[:, inside] = part.source.sums(records[inside] - part.first, part.rows)
        return sums

    def _with_rows(self, rows: Places) -> Self:
        view = copy.copy(self)
        view.samples, view._variants = self.samples[rows], self._variants
        if not np.array_equal(rows, np.arange(len(self))):
            view._sexes = self._sexes and self._sexes.among(rows)
            view._rows = rows if self._rows is None else self._rows[rows]
            view._parts = [
                replace(part, rows=rows if part.rows is None else part.rows[rows])
                for part in self._parts
            ]
        return view

    def _with_columns(self, columns: ColumnIndex) -> Self:
        view = copy.copy(self)
        view._columns, view._is_whole = self._columns[columns], False
        view._parts = [part for part, _ in self._shares(view._columns.records)]
        return view

    def _shares(self, records: Integers) -> Iterator[tuple[Part, NDArray[np.bool_]]]:
        """Each file that holds some of the records, and which those are."""
        low, high = (int(records.min()), int(records.max())) if records.size else (0, -1)
        for part in self._parts:
            if part.first <= high and low < part.stop:
                inside = (records >= part.first) & (records < part.stop)
                if inside.any():
                    yield part, inside

    def _read_variants(self) -> pd.DataFrame:
        columns = self._columns
        is_sorted = (columns.records[1:] >= columns.records[:-1]).all()
        order = None if is_sorted else np.argsort(columns.records, stable=True)
        rising = columns.records if order is None else columns.records[order]
        blocks = [_compact(pa.table({name: pa.array([], pa.string()) for name in _LABELS}))]
        for part in self._parts:
            first = part.first
            for block in part.source.variants():
                low, high = np.searchsorted(
                    rising, np.array([first, first + len(block)], rising.dtype)
                )
                kept, is_whole = block.select(_LABELS), high - low == len(block)
                blocks.append(_compact(kept if is_whole else kept.take(rising[low:high] - first)))
                first += len(block)
        labels = pa.concat_tables(blocks).unify_dictionaries().combine_chunks()
        del blocks
        if order is not None:
            labels = labels.take(np.argsort(order))
        codes = np.where(columns.chrom < len(columns.chromosomes), columns.chrom, -1)
        unplaced = np.isnan(columns.positions)
        positions = np.where(unplaced, 0, columns.positions).round().astype(np.int64)
        table = pd.DataFrame(
            {
                "chrom": pd.Categorical.from_codes(codes, columns.chromosomes),
                "position": pd.arrays.IntegerArray(positions, unplaced),
                "name": pd.array(labels["name"], _TEXT),
                **{name: labels[name].to_pandas().array for name in _ALLELES},
            },
            copy=False,
        )
        if (unnamed := table["name"] == ".").any():
            fields = table.loc[unnamed, ["chrom", "position", "other_allele", "counted_allele"]]
            chrom, *others = (cells.astype(_TEXT).fillna("0") for _, cells in fields.items())
            table.loc[unnamed, "name"] = chrom + ":" + others[0] + ":" + others[1] + ":" + others[2]
        return table


def _compact(labels: pa.Table) -> pa.Table:
    """The names as pandas holds them, and the alleles by number."""
    alleles = {name: labels[name].cast(pa.string()).dictionary_encode() for name in _ALLELES}
    return pa.table({"name": labels["name"].cast(pa.large_string()), **alleles})


def _repeated(names: pd.Series) -> Flags:
    """Which names occur more than once.

    A hash table of a genome's names is slow and large. Sorted checksums rule out nearly all.
    """
    cells, sums = pa.chunked_array(pa.array(names.array)), np.empty(names.size, np.uint64)
    for start in range(0, names.size, _NAMES_AT_ONCE):
        block = cells[start : start + _NAMES_AT_ONCE].cast(pa.large_binary())
        # The last two words of each name, with spaces before a short one.
        padded = pc.binary_replace_slice(block, 0, 0, b" " * 16)
        ends = pc.binary_slice(padded, -16).cast(pa.binary(16)).combine_chunks()
        words = np.frombuffer(ends.buffers()[1], ">u8", 2 * len(ends))
        sums[start : start + len(ends)] = words[::2] * _MIXER + words[1::2]
    rising = np.sort(sums)
    repeated = np.isin(sums, rising[1:][rising[1:] == rising[:-1]])
    repeated[repeated] = names[repeated].duplicated(keep=False)
    return repeated


def rising_distinct(numbers: Integers) -> Integers:
    """The numbers that are not negative, each once. For a million, np.unique takes far longer."""
    rising = np.sort(numbers[numbers >= 0])
    return rising[np.diff(rising, prepend=-1) > 0]
