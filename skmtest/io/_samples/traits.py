"""The phenotype BED of tensorQTL, QTLtools and FastQTL, and each trait's nearby variants."""

from __future__ import annotations

import numbers
import os
import re
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.options import validate_choice
from skmtest._core.runtime import progress_bar, warn
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning
from skmtest.io._chromosomes import find_chromosomes
from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._table.grid import open_grid, read_numbers

# Chromosome, start, end and name; QTLtools adds a group and the strand.
_LEADING, _LEADING_WITH_STRAND = 4, 6
_STRANDS = ("+", "-", ".")
# A title over the traits' names. It has no digits, as most names of samples do.
_NAME_TITLE = re.compile(
    r"\D*(gene|trait|pheno|probe|feature|transcript|exon|peak|protein|entrez|symbol|name)\D*"
    r"|(\D*[ ._])?[pg]?id",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class TraitTable:
    """Molecular traits and their places in the genome, as `read_traits` returns them.

    Attributes
    ----------
    values : DataFrame
        Samples by traits, both in the file's order, with NaN for a missing value.
    locations : DataFrame
        A row for each trait: `chrom`; `start` and `end`, its first and last bases counted from 1;
        and `strand`, if the file has one.
    """

    values: pd.DataFrame = field(repr=False)
    locations: pd.DataFrame = field(repr=False)

    @property
    def window_from(self) -> str:
        """What the tool behind this layout measures from: "start" with a strand, else "span"."""
        return "start" if "strand" in self.locations else "span"

    def regions(
        self, genotypes: Genotypes, window: float = 1_000_000, *, window_from: str = "auto"
    ) -> NDArray[np.intp]:
        """Return each trait's nearby variants, as `skmtest.qtl.map_cis` takes them.

        Parameters
        ----------
        genotypes : Genotypes
            The variants, after any filter.
        window : float, default=1_000_000
            The greatest distance to either side, in bases.
        window_from : {"auto", "span", "start"}, default="auto"
            For a trait longer than one base, "span" measures from both its ends, as tensorQTL
            documents. "start" measures from its start, as QTLtools documents; on the minus strand
            that is the file's `end`. "auto" is "start" if the file has a strand, and else "span".

        Returns
        -------
        ndarray of shape (n_traits, 2)
            The first column of each region and the one after its last. The two are equal where no
            variant is near.
        """
        validate_choice("window_from", window_from, ("auto", "span", "start"))
        if isinstance(window, bool) or not isinstance(window, numbers.Real) or not window >= 0:
            raise ValueError(f"window must be a number of bases, such as 1e6; got {window!r}.")
        places = self.locations
        low, high = places["start"].to_numpy(float), places["end"].to_numpy(float)
        if (self.window_from if window_from == "auto" else window_from) == "start":
            low = high = np.where(places.get("strand", "+") == "-", high, low)
        codes, labels = pd.factorize(places["chrom"])
        regions = np.zeros((len(places), 2), np.intp)
        for code, group in enumerate(find_chromosomes(labels, genotypes.chromosomes)):
            first, stop = np.searchsorted(genotypes.groups, [group, group + 1])
            positions, on = genotypes.positions[first:stop], codes == code
            regions[on, 0] = first + np.searchsorted(positions, low[on] - window)
            regions[on, 1] = first + np.searchsorted(positions, high[on] + window, "right")
        if (regions[:, 0] == regions[:, 1]).all():
            raise ValueError(
                f"No trait has a variant within {window:,.0f} bases. The traits are on chromosomes "
                f"such as {labels[0]!r}, and the variants on {genotypes.chromosomes[:3]}. Check "
                "that both files cover the same stretch, in the same genome build."
            )
        return regions


def read_traits(path: str | os.PathLike[str], *, encoding: str | None = None) -> TraitTable:
    """Read the phenotype BED file of tensorQTL, FastQTL or QTLtools.

    Each row is a trait: its chromosome, start (from 0), end and name; for QTLtools, a group and the
    strand; and then a value for each sample. The header names the samples. If the
    file has no column of names, each trait is called chrom:start-end.

    Parameters
    ----------
    path : path
        A text table, perhaps compressed, a Parquet file or an .xlsx workbook.
    encoding : str, default=None
        The code page of a file that is neither Unicode nor Windows-1252.

    Returns
    -------
    TraitTable
        The values, the locations, and the way to each trait's nearby variants.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmtest.io import read_traits
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "genes.bed")
    >>> _ = path.write_text("#chr start end gene ann bob\\nchr2 999 1000 LCT 0.5 NA\\n")
    >>> read_traits(path).values["LCT"].to_dict()
    {'ann': 0.5, 'bob': nan}
    >>> folder.cleanup()
    """
    with open_grid(path, encoding) as rows, progress_bar("Reading", None, " traits") as bar:
        (_, header), first = next(rows), next(rows)
        # R and pandas put their row numbers first, without a title.
        skip = int(not header[0] and "".join(header[1:2]).lower().lstrip("#").startswith("chr"))
        header = header[skip:]
        leading = _count_leading(header, first[1][skip:])
        samples = header[leading:]
        names, places, values = [], [], []
        for number, whole in chain([first], rows):
            cells = whole[skip:]
            row, others = read_numbers(cells[leading:])
            if others:
                raise ValueError(
                    f"line {number}: the trait {cells[3]!r} has {cells[leading + others[0]]!r} "
                    f"under {samples[others[0]]!r}. Write a plain, finite number, or NA."
                )
            if not cells[0] or not (cells[3] or _could_name_sample(header)):
                raise ValueError(
                    f"line {number} lacks a chromosome or a name. Fill it in, or remove it."
                )
            names.append(cells[3])
            places.append(_location(number, cells[:leading]))
            values.append(row)
            bar.update()
        matrix = np.array(values)
        if leading == _LEADING and _is_first_sample(header, names, matrix):
            samples, matrix = header[3:], np.column_stack([read_numbers(names)[0], matrix])
            names = [f"{chrom}:{start}-{end}" for chrom, start, end in places]
            warn(
                f"{os.fspath(path)} has no column of names: {samples[0]!r} is read as a sample, "
                f"and the traits are called by their places, such as {names[0]!r}.",
                SkmtestWarning,
            )
        elif not all(names):
            raise ValueError(f"trait {names.index('') + 1} lacks a name. Fill it in, or remove it.")
        index = pd.Index(samples, name="sample")
        if index.has_duplicates:
            raise ValueError(f"the sample {index[index.duplicated()][0]!r} comes twice. Keep one.")
    traits = pd.Index(names, name="trait")
    columns = ["chrom", "start", "end", "strand"][: len(places[0])]
    return TraitTable(
        pd.DataFrame(matrix.T, index, traits, copy=False), pd.DataFrame(places, traits, columns)
    )


def _could_name_sample(header: list[str]) -> bool:
    """Whether the fourth title has the form of the samples' names, as s1 has that of s20."""
    fourth, *samples = (re.sub(r"\d+", "0", title) for title in header[3:])
    return "0" in fourth and fourth in samples


def _is_first_sample(header: list[str], cells: list[str], values: Floats) -> bool:
    """Whether the fourth column holds a sample's values, and not names. Refuse if it is unclear."""
    if read_numbers(cells)[1] or _NAME_TITLE.fullmatch(header[3]):
        return False
    if _could_name_sample(header):
        return True
    # Entrez and other databases number their genes, which shows beside values with decimals.
    if all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) and (values % 1 > 0).any():
        return False
    raise ValueError(
        f"the fourth column, {header[3]!r}, holds numbers such as {cells[0]!r}, which could be "
        "the traits' names or a sample's values. Give it the title 'name' if they are names, and "
        "else put a column of names before it."
    )


def _count_leading(header: list[str], first: list[str]) -> int:
    if len(header) <= _LEADING or not read_numbers(header[1:3])[1]:
        raise ValueError(
            "this is not a phenotype BED file. Its header must name the chromosome, start, end and "
            "trait, and then each sample."
        )
    at = _LEADING_WITH_STRAND - 1
    has_strand = len(header) > at + 1 and (
        header[at].lower() in ("strand", "strd") or first[at] in ("+", "-")
    )
    return _LEADING_WITH_STRAND if has_strand else _LEADING


def _location(number: int, cells: list[str]) -> tuple[object, ...]:
    (start, end), _ = read_numbers(cells[1:3])
    strand = cells[_LEADING_WITH_STRAND - 1 :]
    if not (0 <= start <= end and start % 1 == end % 1 == 0):
        raise ValueError(
            f"line {number}: the trait {cells[3]!r} runs from {cells[1]!r} to {cells[2]!r}. Give "
            "two whole numbers, the smaller first, after the chromosome."
        )
    if strand and strand[0] not in _STRANDS:
        raise ValueError(f"line {number}: the strand is {strand[0]!r}. Write +, - or a dot.")
    # A BED file counts its starts from 0, though some give one base as two equal numbers.
    return cells[0], int(min(start + 1, end)), int(end), *strand
