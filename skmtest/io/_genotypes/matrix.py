"""Samples by variants, over one or several files."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from skmtest._core.lazy import LazyMatrix, index_places, read_only
from skmtest._core.tests import SPELT
from skmtest._types import ColumnIndex, Floats, Integers, Places, Singles
from skmtest.io._genotypes.source import Source

_LABELS = ["name", "counted_allele", "other_allele"]
# A frequency that equals `maf` is kept, whichever way the product rounds.
_FREQUENCY_ROUNDING = 1e-9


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
        labels = variants[["chrom", "position"]].assign(effect_allele=variants["counted_allele"])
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

    def common_variants(self, maf: float) -> Genotypes:
        """Return a lazy view of the variants whose minor allele is not rare in these samples.

        Parameters
        ----------
        maf : float
            The least frequency among the calls that are present. 0 keeps every variant.
        """
        check_maf(maf)
        if maf == 0:
            return self
        n_present, total, _ = self.column_sums()
        least = n_present * (2 * maf * (1 - _FREQUENCY_ROUNDING))
        common = (n_present > 0) & (total >= least) & (total + least <= 2 * n_present)
        del least  # before the view is made, which is when most is held
        if not common.any():
            raise ValueError(
                f"No variant has a minor allele frequency of {maf:g}. Lower the limit."
            )
        return self if common.all() else self._view(common)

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
            view._parts = [
                replace(part, rows=rows if part.rows is None else part.rows[rows])
                for part in self._parts
            ]
        return view

    def _with_columns(self, columns: ColumnIndex) -> Self:
        view = copy.copy(self)
        view._columns = self._columns[columns]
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


def check_maf(maf: Any) -> None:
    """Refuse what is no minor allele frequency, such as 5 for 5%."""
    if isinstance(maf, bool) or not isinstance(maf, numbers.Real) or not 0 <= float(maf) <= 0.5:
        raise ValueError(f"maf must be a frequency from 0 to 0.5, such as 0.01; got {maf!r}.")


def rising_distinct(numbers: Integers) -> Integers:
    """The numbers that are not negative, each once. For a million, np.unique takes far longer."""
    rising = np.sort(numbers[numbers >= 0])
    return rising[np.diff(rising, prepend=-1) > 0]
