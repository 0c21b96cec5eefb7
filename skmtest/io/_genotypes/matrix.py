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
from numpy.typing import NDArray

from skmtest._core.alleles import VariantFilter
from skmtest._core.lazy import LazyMatrix, SexLinkage, index_places, read_only
from skmtest._core.tests import SPELT
from skmtest._types import ColumnIndex, Floats, Integers, Places, Singles
from skmtest.io._genotypes.sexes import Sexes
from skmtest.io._genotypes.source import Source

_LABELS = ["name", "counted_allele", "other_allele"]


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
        variants = self.variants
        names = variants["name"]
        if (repeated := names.duplicated(keep=False)).any():
            names = names.mask(repeated, names + ":" + variants["counted_allele"])
            turn = names.groupby(names).cumcount()
            names = names.mask(turn > 0, names + "#" + (turn + 1).astype(str))
        labels = variants.drop(columns="name").rename(columns={"counted_allele": "effect_allele"})
        labels[SPELT] = labels["chrom"].cat.rename_categories(
            self._columns.spelt or self.chromosomes
        )
        return labels.set_axis(pd.Index(names))

    @property
    def variants(self) -> pd.DataFrame:
        if self._variants is None:
            self._variants = self._read_variants()
        return self._variants.copy(deep=False)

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
        order = np.argsort(columns.records, stable=True)
        rising = columns.records[order]
        blocks = [pa.table({name: pa.array([], pa.string()) for name in _LABELS})]
        for part in self._parts:
            first = part.first
            for block in part.source.variants():
                low, high = np.searchsorted(
                    rising, np.array([first, first + len(block)], rising.dtype)
                )
                kept, is_whole = block.select(_LABELS), high - low == len(block)
                blocks.append(kept if is_whole else kept.take(rising[low:high] - first))
                first += len(block)
        labels = pa.concat_tables(blocks)
        if (np.diff(order) < 0).any():
            labels = labels.take(np.argsort(order))
        codes = np.where(columns.chrom < len(columns.chromosomes), columns.chrom, -1)
        table = pd.DataFrame(
            {
                "chrom": pd.Categorical.from_codes(codes, columns.chromosomes),
                "position": pd.array(columns.positions.round(), dtype="Int64"),
                **{name: pd.array(labels[name], "string[pyarrow]") for name in _LABELS},
            }
        )
        if (unnamed := table["name"] == ".").any():
            fields = table.loc[unnamed, ["chrom", "position", "other_allele", "counted_allele"]]
            chrom, *others = (
                cells.astype("string[pyarrow]").fillna("0") for _, cells in fields.items()
            )
            table.loc[unnamed, "name"] = chrom + ":" + others[0] + ":" + others[1] + ":" + others[2]
        return table


def rising_distinct(numbers: Integers) -> Integers:
    """The numbers that are not negative, each once. For a million, np.unique takes far longer."""
    rising = np.sort(numbers[numbers >= 0])
    return rising[np.diff(rising, prepend=-1) > 0]
