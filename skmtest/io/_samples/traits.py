"""The phenotype BED of tensorQTL, QTLtools and FastQTL, and each trait's nearby variants."""

from __future__ import annotations

import numbers
import os
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from skmtest._core.options import validate_choice
from skmtest._core.runtime import progress_bar, warn
from skmtest._types import Floats, Integers
from skmtest.exceptions import SkmtestWarning
from skmtest.io._chromosomes import find_chromosomes
from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._samples.sample_table import refuse_repeats
from skmtest.io._table.cells import read_numbers
from skmtest.io._table.grid import Cells, Grid, open_grid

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


def read_traits(
    path: str | os.PathLike[str], *, sheet: str | None = None, encoding: str | None = None
) -> TraitTable:
    """Read the phenotype BED file of tensorQTL, FastQTL or QTLtools.

    Each row is a trait: its chromosome, start (from 0), end and name; for QTLtools, a group and the
    strand; and then a value for each sample. The header names the samples. If the
    file has no column of names, each trait is called chrom:start-end.

    Parameters
    ----------
    path : path
        A text table, perhaps compressed, a Parquet file or an .xlsx workbook.
    sheet : str, default=None
        The sheet of a workbook. None takes the one that holds a table.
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
    with open_grid(path, sheet, encoding) as grid, progress_bar("Reading", None, " traits") as bar:
        header, first = grid.head[:2].tolist()
        # R and pandas put their row numbers first, without a title, and a sheet may have a margin.
        skip = next((at for at, title in enumerate(header) if title), 0)
        if any(first[:skip]) and not header[skip].lower().lstrip("#").startswith("chr"):
            skip = next(at for at, cell in enumerate(first) if cell)
        stop, header = len(header), header[skip:]
        leading = _count_leading(header, first[skip:])
        samples = header[leading:]
        parts = []
        for batch in grid.batches():
            cells = grid.text(batch, range(skip, skip + leading))
            values = grid.numbers(batch, range(skip + leading, stop), "trait", cells[:, 3])
            parts.append((batch.lines, cells, values))
            bar.update(len(cells))
        lines, cells, matrix = map(np.concatenate, zip(*parts, strict=True))
        names = cells[:, 3].tolist()
        lacks_name = (cells[:, 3] == "") & (not _could_name_sample(header))
        if (is_lacking := (cells[:, 0] == "") | lacks_name).any():
            raise ValueError(
                f"{grid.unit} {lines[is_lacking.argmax()]} lacks a chromosome or a name. Fill it "
                "in, or remove it."
            )
        locations = _locations(grid, skip, cells, lines)
        fourth, words = read_numbers(names, grid.decimal_comma)
        if leading == _LEADING and not words and _is_first_sample(header, names, matrix):
            samples, matrix = header[3:], np.column_stack([fourth, matrix])
            names = [f"{chrom}:{start}-{end}" for chrom, start, end in locations.to_numpy()]
            warn(
                f"{os.fspath(path)} has no column of names: {samples[0]!r} is read as a sample, "
                f"and the traits are called by their places, such as {names[0]!r}.",
                SkmtestWarning,
            )
        elif not all(names):
            raise ValueError(f"trait {names.index('') + 1} lacks a name. Fill it in, or remove it.")
        index = pd.Index(samples, name="sample")
        refuse_repeats("sample", index)
    traits = pd.Index(names, name="trait")
    return TraitTable(pd.DataFrame(matrix.T, index, traits, copy=False), locations.set_axis(traits))


def _could_name_sample(header: list[str]) -> bool:
    """Whether the fourth title has the form of the samples' names, as s1 has that of s20."""
    fourth, *samples = (re.sub(r"\d+", "0", title) for title in header[3:])
    return "0" in fourth and fourth in samples


def _is_first_sample(header: list[str], cells: list[str], values: Floats) -> bool:
    """Whether a fourth column of numbers is a sample, and not names. Refuse if it is unclear."""
    if _NAME_TITLE.fullmatch(header[3]):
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


def _locations(grid: Grid, first: int, cells: Cells, lines: Integers) -> pd.DataFrame:
    """Check the leading `cells`, which begin at the column `first`."""
    remedy = "Give two whole numbers, the smaller first, after the chromosome."
    start, end = (
        grid.positions(grid.head[0, first + at], pa.array(cells[:, at]), lines, remedy)
        for at in (1, 2)
    )
    if (is_wrong := ~((start >= 0) & (start <= end) & (start % 1 == 0) & (end % 1 == 0))).any():
        _, low, high, name, *_ = cells[is_wrong.argmax()]
        raise ValueError(
            f"{grid.unit} {lines[is_wrong.argmax()]}: the trait {name!r} runs from {low!r} to "
            f"{high!r}. {remedy}"
        )
    # A BED file counts its starts from 0, though some give one base as two equal numbers.
    start, end = np.minimum(start + 1, end).astype(np.int64), end.astype(np.int64)
    locations = pd.DataFrame({"chrom": cells[:, 0].tolist(), "start": start, "end": end})
    if cells.shape[1] == _LEADING:
        return locations
    strands = cells[:, -1]
    if (is_wrong := ~np.isin(strands, _STRANDS)).any():
        raise ValueError(
            f"{grid.unit} {lines[is_wrong.argmax()]}: the strand is "
            f"{strands[is_wrong.argmax()]!r}. Write +, - or a dot."
        )
    return locations.assign(strand=strands.tolist())
