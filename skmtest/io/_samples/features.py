"""Tables of features by samples, such as methylation or expression, either way round."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.options import validate_choice
from skmtest._core.runtime import warn
from skmtest._core.wording import counted, left_out
from skmtest._types import Flags, Floats, Integers
from skmtest.exceptions import SkmtestWarning
from skmtest.io._chromosomes import (
    blank_unknown,
    code_chromosomes,
    genome_order,
    site_ends,
    site_pattern,
    spell_as_given,
    split_sites,
)
from skmtest.io._samples.feature_layout import FeatureCells, read_cells
from skmtest.io._samples.measurements import ZEROS, blank_zeros, find_features, find_phenotypes
from skmtest.io._samples.phenotypes import PhenotypeFile
from skmtest.io._samples.spelling import KnownSamples
from skmtest.io._table.cells import as_strings, read_numbers
from skmtest.io._table.grid import Cells, open_grid

# The values are reordered this many at a time, so that a large table is never held twice.
_MOVED_VALUES = 2**23
# So many names show whether they hold sites.
_FIRST_NAMES = 50
_OF_EACH_FEATURE = ("groups", "positions", "chromosomes", "intervals")


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """Features and their places in the genome, as `read_features` returns them.

    Attributes
    ----------
    values : DataFrame
        Samples by features, with NaN for a missing value. The features are in genome order, with
        the unplaced ones last, or else in the file's. A name that repeats gets "#2" and so on.
    groups : ndarray or None
        Each feature's chromosome, without any "chr", or "unplaced".
    positions : ndarray or None
        Each feature's position, with NaN where it is unknown.
    chromosomes : ndarray or None
        The `groups` as the file spells them, such as "chr7". Pass these to `skmtest.scan` for a
        BED file that other tools can overlap with the input.
    intervals : IntervalArray or None
        Where features have ends too, the first and last base of each. Pass these as `positions`,
        and a cluster or region ends where its last interval does.
    """

    values: pd.DataFrame = field(repr=False)
    groups: Cells | None = field(repr=False)
    positions: Floats | None = field(repr=False)
    _notes: list[str] = field(repr=False)
    chromosomes: Cells | None = field(default=None, repr=False)
    intervals: pd.arrays.IntervalArray | None = field(default=None, repr=False)

    def summary(self) -> str:
        """Say which way round the table was, which columns were read, and what was left out."""
        n_samples, n_features = self.values.shape
        size = f"Data: {counted(n_features, 'feature')} of {counted(n_samples, 'sample')}"
        return "\n".join([size, *self._notes])

    def _take(self, kept: Flags) -> FeatureTable:
        """Some of the features."""
        parts = {name: getattr(self, name) for name in _OF_EACH_FEATURE}
        parts = {name: None if part is None else part[kept] for name, part in parts.items()}
        return replace(self, values=self.values.loc[:, kept], **parts)


def read_features(
    path: str | os.PathLike[str],
    samples: Any = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    zeros: str = "auto",
) -> FeatureTable:
    """Read a table of features by samples, such as methylation or expression, for `skmtest.scan`.

    The samples may be in its columns or in its rows. Chromosomes and positions are taken from
    columns that hold them, as in a BED file, or from names such as chr1:148000. Other annotation
    is left out, as are lines of description, counters of unassigned reads, and totals. `NA` and an
    empty cell are missing, and -9 is a number.

    Parameters
    ----------
    path : path
        A text table, perhaps compressed, an .xlsx workbook or a Parquet file.
    samples : list of names, default=None
        The samples to keep, such as the index of `read_phenotypes`. They show which way round the
        table is, and give their spelling to names that R has changed or that one file decorates,
        as with "LFQ intensity". With None, the samples are the columns of numbers, or the rows if
        a title such as IID or sample heads their names.
    sheet : str, default=None
        The sheet of a workbook. None takes the one that names the samples.
    encoding : str, default=None
        The code page of a file that is neither Unicode nor Windows-1252.
    zeros : {"auto", "missing", "values"}, default="auto"
        What a 0 is. "auto" takes zeros as missing, with a warning, where they lie far below all
        other values, as among intensities. Among counts they are values.

    Returns
    -------
    FeatureTable
        The `values`, `groups` and `positions`. The values take eight bytes each, and reading them
        takes little more.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmtest.io import read_features
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "methylation.csv")
    >>> _ = path.write_text("probe,chr,pos,X1,X2\\ncg7,chr2,50,0.1,0.2\\ncg9,chr1,80,0.9,NA\\n")
    >>> features = read_features(path, [1, 2])
    >>> features.values.to_dict("index")
    {'1': {'cg9': 0.9, 'cg7': 0.1}, '2': {'cg9': nan, 'cg7': 0.2}}
    >>> features.groups.tolist(), features.positions.tolist()
    (['1', '2'], [80.0, 50.0])
    >>> folder.cleanup()
    """
    validate_choice("zeros", zeros, ZEROS)
    known = None if samples is None else KnownSamples.read(samples)
    with open_grid(path, sheet, encoding, known.names if known else set()) as grid:
        cells = read_cells(grid, known)
        features = _in_genome_order(cells, zeros)
    if known is None and len(features.values) > features.values.shape[1]:
        warn(
            f"{os.fspath(path)} was read as more samples than features, with samples such as "
            f"{cells.samples[0]!r}. If it is the other way round, pass the samples' names.",
            SkmtestWarning,
        )
    return features


def read_features_and_phenotypes(
    data: str | os.PathLike[str],
    phenotypes: str | os.PathLike[str],
    columns: str | Iterable[str] | None = None,
    *,
    sheet: str | None = None,
    data_sheet: str | None = None,
    encoding: str | None = None,
    zeros: str = "auto",
    covariates: Collection[str] = (),
    repeats: bool = False,
) -> tuple[FeatureTable, pd.DataFrame]:
    """Read two tables that show where each other's names are, and keep the samples of both.

    The two are row for row, but for any `repeats`. The features' summary counts the samples that
    are in only one.
    """
    file = PhenotypeFile.open(phenotypes, columns, None, sheet, encoding)
    features = read_features(
        data, file.candidates(), sheet=data_sheet, encoding=encoding, zeros=zeros
    )
    values, notes = features.values, list(features._notes)
    table = file.read(KnownSamples.read(values.index), covariates, repeats)
    # These matched by chance, in a column that proved not to hold the names.
    if not (is_known := values.index.isin(table.index)).all():
        notes += left_out(values.index[~is_known], "sample", "of the data without phenotypes")
        values = values[is_known]
    absent = table.index[~table.index.isin(values.index)].unique()
    notes += left_out(absent, "sample", "with phenotypes but no data")
    table, is_copy = table.loc[values.index], np.zeros(values.shape[1], bool)
    is_copy[find_phenotypes(values, table[~table.index.duplicated()])] = True
    notes += left_out(values.columns[is_copy], "phenotype", "among the features")
    features = replace(features, values=values, _notes=notes)
    return features._take(~is_copy) if is_copy.any() else features, table


def _in_genome_order(cells: FeatureCells, zeros: str) -> FeatureTable:
    """Leave out what is no feature, and sort the rest."""
    names, notes, n_features = cells.names, list(cells.notes), cells.values.shape[1]
    chrom, positions, ends = cells.chrom, cells.positions, cells.ends
    for sites in (names, cells.sites):
        first = [] if sites is None else list(sites[:_FIRST_NAMES])
        if positions is None and (pattern := site_pattern(first, is_name=False)):
            own, digits = split_sites(text := pa.array(sites), pattern)
            chrom = as_strings(own) if chrom is None else chrom
            positions, ends = (
                read_numbers(pc.replace_substring(part, ",", ""))[0]
                for part in (digits, site_ends(text))
            )
            notes += ["Positions: from the features' names"] * (sites is names)
    labels: list[str] = []
    spelt: list[str] = []
    codes: Integers = np.zeros(n_features, np.intp)
    if chrom is not None:
        labels, codes = code_chromosomes(
            chrom, np.full(n_features, np.nan) if positions is None else positions
        )
        spelt = spell_as_given(labels, list(pd.unique(chrom)))
        codes = codes if labels else np.zeros(n_features, np.intp)
    groups = np.array([*labels, "unplaced"], object)[codes] if labels else None
    if names is None:
        names = _names_of_sites(groups, positions, n_features)
    if positions is not None:
        blank_unknown(positions, codes, base_pairs=bool(labels))
        positions[codes < 0] = np.nan
        positions = None if np.isnan(positions).all() else positions

    is_feature, set_aside = find_features(cells.values, names)
    notes += set_aside
    if groups is None and positions is None:
        notes.append("Order: the file's, since it has no positions")
        order = np.flatnonzero(is_feature)
    else:
        # Ties go by the names, so that the order does not depend on the file's.
        ties = pd.util.hash_array(names, categorize=False).astype(float)
        order = genome_order(ties, codes, positions)
        order = order[is_feature[order]]
        groups = None if groups is None else groups[order]
        positions = None if positions is None else positions[order]
        is_unplaced = codes[order] < 0 if positions is None else np.isnan(positions)
        if is_unplaced.any():
            notes.append(f"Unplaced: {counted(is_unplaced.sum(), 'feature')} at no known position")
    matrix = _reordered(cells.values, order)
    notes += blank_zeros(matrix, zeros)
    values = pd.DataFrame(matrix, cells.samples, _distinct(names[order]), copy=False)
    chromosomes = (
        groups if spelt == labels else np.array([*spelt, "unplaced"], object)[codes[order]]
    )
    intervals = None
    if positions is not None and ends is not None and (ends[order] > positions).any():
        last = np.where(np.isnan(positions), np.nan, np.fmax(ends[order], positions))
        intervals = pd.arrays.IntervalArray.from_arrays(positions, last, closed="both")
    return FeatureTable(values, groups, positions, notes, chromosomes, intervals)


def _names_of_sites(groups: Cells | None, positions: Floats | None, n_features: int) -> Cells:
    """Such as 1:148000, or numbers from 1."""
    if groups is None or positions is None:
        return np.array([str(number + 1) for number in range(n_features)], object)
    return np.array([f"{one}:{at:.15g}" for one, at in zip(groups, positions, strict=True)], object)


def _distinct(names: Cells) -> pd.Index:
    index = pd.Index(names, name="feature")
    if index.is_unique:
        return index
    turns = index.to_series().groupby(level=0).cumcount()
    numbered = [f"{name}#{turn + 1}" if turn else name for name, turn in turns.items()]
    return pd.Index(numbered, name="feature")


def _reordered(values: Floats, order: Integers) -> Floats:
    """These columns, in this order. They are moved in place, unless they are one run."""
    if (np.diff(order) == 1).all():
        return values[:, order[0] : order[-1] + 1]
    step = max(_MOVED_VALUES // order.size, 1)
    for start in range(0, len(values), step):
        values[start : start + step, : order.size] = values[start : start + step, order]
    return values[:, : order.size]
