"""Tables of phenotypes: measurements, cases and controls, and labels."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.runtime import warn
from skmtest._core.wording import counted, in_command, listing, option
from skmtest._types import Flags
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.plink_text import sample_names
from skmtest.io._samples.coding import Values, interpret
from skmtest.io._samples.name_column import (
    PLINK_NAMES,
    counts_rows,
    has_fractions,
    holds_row_numbers,
    is_distinct,
    is_name_title,
    name_lists,
    name_places,
    plink_parts,
    plink_title,
    starts_with_header,
)
from skmtest.io._samples.sample_table import SampleTable, lay_out, refuse_repeats, with_summary
from skmtest.io._samples.spelling import KnownSamples, match_names
from skmtest.io._table.cells import MISSING, is_number, read_numbers
from skmtest.io._table.grid import Cells, naming, open_grid

# Titles over labels, which may mix numbers and words.
_LABEL_TITLE = re.compile(
    r"(.*[ ._])?(id|family|pair|twin|animal|mouse|person|litter)|.*(?-i:I[Dd])", re.IGNORECASE
)
# What comes before the traits in a .fam file, which has no header. GEMMA's has several traits.
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX"]


def read_phenotypes(
    path: str | os.PathLike[str],
    columns: str | Iterable[str] | None = None,
    *,
    samples: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    repeats: bool = False,
) -> pd.DataFrame:
    """Read traits, covariates or subjects from PLINK's table, REGENIE's, a spreadsheet or R's.

    `NA`, `[Not Available]` and an empty cell are missing. So is -9, unless it lies among a column's
    other values in a table that is not PLINK's. A sample on several rows is refused, unless the
    rows agree.

    A column of 0, 1 and 2 may be a score, or cases and controls with 0 for missing. It is the
    latter in PLINK's layout if 0 is rarer than 1, and a warning says which was taken. That rule is
    for traits: `read_covariates` keeps the 0, and keeps "unknown" as a category.

    Parameters
    ----------
    path : path
        A text table, perhaps compressed, an .xlsx workbook or a Parquet file.
    columns : str or list of str, default=None
        The columns to read; the others may hold anything. None reads all but those that name the
        samples. Without a header they are PHENO1, PHENO2 and so on, as in PLINK. A .fam file has
        SEX before those.
    samples : Genotypes or list of names, default=None
        The samples of the data. They show where the names are, and how to spell those that R has
        changed or that one file decorates, as with a path. Given Genotypes, the table's FID is
        compared too. None goes by a title such as IID or sample, and else takes the first column.
    sheet : str, default=None
        The sheet of a workbook. None takes the one that names the samples.
    encoding : str, default=None
        The code page of a file that is neither Unicode nor Windows-1252.
    repeats : bool, default=False
        Keep all rows of a sample that has several, as in a field trial. `skmtest.scan` averages
        them if it is given `subjects`.

    Returns
    -------
    DataFrame
        A row for each sample in the file, by name. Numbers are floats, and words are categories.
        Two classes, coded 1 and 2, 0 and 1, or in words such as "control" and "case", are
        categories with the control first. ``attrs["notes"]`` says how each column was read,
        and ``attrs["summary"]`` has a line on anything that was set aside or respelt.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmtest.io import read_phenotypes
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "study.pheno")
    >>> _ = path.write_text("FID IID height ill\\nf ann 1.7 2\\nf bob 1.8 1\\ng cy 1.6 -9\\n")
    >>> read_phenotypes(path).attrs["notes"]
    {'height': 'numbers', 'ill': 'cases are 2 and controls 1; -9 is missing in 1 sample'}
    >>> folder.cleanup()
    """
    known = None if samples is None else KnownSamples.read(samples)
    return PhenotypeFile.open(path, columns, known, sheet, encoding).read(known, repeats=repeats)


@dataclass(frozen=True, eq=False)
class PhenotypeFile:
    """The cells of the `wanted` columns and of those that could name the samples."""

    path: str | os.PathLike[str]
    wanted: list[str] | None
    cells: Cells
    decimal_comma: bool
    n_wordy: int
    notes: list[str]

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        columns: Any,
        known: KnownSamples | None,
        sheet: str | None,
        encoding: str | None,
    ) -> PhenotypeFile:
        """Read only the cells that are needed, since a biobank's table has thousands of columns."""
        given = [columns] if isinstance(columns, str) else columns
        wanted = list(given) if isinstance(given, Iterable) else []
        if given is not None and not (wanted and all(isinstance(name, str) for name in wanted)):
            raise ValueError(f"columns must be a list of names, or None; got {columns!r:.80}.")
        with open_grid(path, sheet, encoding, known.names if known else set()) as grid:
            titles, places = grid.head[0], None
            if wanted and set(wanted) <= set(titles):
                named = (at for at, title in enumerate(titles) if title in wanted)
                places = sorted({*named, *name_places(grid.head)})
            cells = grid.cells(places)
            return cls(
                path,
                [*dict.fromkeys(wanted)] or None,
                cells,
                grid.decimal_comma,
                grid.n_wordy,
                grid.notes,
            )

    def candidates(self) -> KnownSamples:
        """The names of the samples under each reading."""
        lists, sure = name_lists(self.cells)
        return KnownSamples(
            dict.fromkeys(name for one in lists for name in one if name).keys(), sure
        )

    def read(
        self, known: KnownSamples | None, covariates: Collection[str] = (), repeats: bool = False
    ) -> pd.DataFrame:
        """Find the samples, or guess where they are, and read the wanted columns.

        Those that are not among the `covariates` may be traits, which have codes of their own.
        """
        with naming(self.path):
            table = self.lay_out(known)
            # Such a row may be a total, or a sample whose name was lost.
            is_named = np.array([name.lower() not in MISSING - {"none"} for name in table.names])
            if not is_named.all():
                warn(
                    f"{os.fspath(self.path)} has {counted((~is_named).sum(), 'row')} without a "
                    "sample's name, which were left out. Fill in the names, or remove the rows.",
                    SkmtestWarning,
                )
            table = replace(table, names=list(np.array(table.names, object)[is_named]))
            index = pd.Index(table.names, name="sample")
            chosen = self._choose(table).items()
            read = {label: self._values(table, label, cells[is_named]) for label, cells in chosen}
            rows = _rows_to_keep(read, index, repeats)
            columns, notes = {}, {}
            for label, values in read.items():
                columns[label], notes[label] = interpret(
                    label, values[rows], table.is_plink, label not in covariates
                )
        frame = pd.DataFrame(columns, index=index[rows])
        frame.attrs["notes"] = notes
        return with_summary(frame, self.path, [*self.notes, *table.notes])

    def lay_out(self, known: KnownSamples | None) -> SampleTable:
        """The cells of each sample."""
        if known is None:
            names = _guess_names(np.delete(self.cells, range(1, 1 + self.n_wordy), axis=0))
            known = KnownSamples(dict.fromkeys(names).keys(), [])
        table = lay_out(self.cells, known, "PHENO{}", self.n_wordy)
        is_fam = ".fam" in Path(self.path).suffixes[-2:] or str(self.path).endswith(".FAM")
        n_traits = len(table.labels) - len(_FAM_COLUMNS[2:])
        if is_fam and len(table.names) == len(self.cells) and n_traits > 0:
            ids = {title: self.cells[:, at] for at, title in enumerate(_FAM_COLUMNS[:-1])}
            labels = ["SEX", *(f"PHENO{at + 1}" for at in range(n_traits))]
            return replace(table, labels=labels, values=table.values[:, 2:], ids=ids)
        return table

    def _choose(self, table: SampleTable) -> dict[str, Cells]:
        if not table.labels:
            raise ValueError("there are sample names here, but no phenotypes.")
        wanted = self.wanted or table.labels
        columns = table.ids | dict(zip(table.labels, table.values.T, strict=True))
        columns |= {name: columns[own] for name, own in match_names(wanted, columns.keys()).items()}
        if unknown := [name for name in wanted if name not in columns]:
            raise ValueError(
                f"there is no column {unknown[0]!r}. The columns are "
                f"{listing(_nearest_first(unknown[0], table.labels))}."
            )
        refuse_repeats("column", pd.Index(table.labels)[pd.Index(table.labels).isin(wanted)])
        return {name: columns[name] for name in wanted}

    def _values(self, table: SampleTable, label: str, cells: Cells) -> Values:
        """Numbers or words. Labels are words wherever numbers would not keep them apart."""
        if plink_title(label) in PLINK_NAMES and label in table.ids:
            return table.words(cells)
        if is_name_title(label) or _LABEL_TITLE.fullmatch(label):
            numbers, others = read_numbers(cells, self.decimal_comma)
            is_filled = ~np.isnan(numbers)
            if others or len(set(cells[is_filled])) > np.unique(numbers[is_filled]).size:
                return table.words(cells)
        return table.read("column", label, cells, self.decimal_comma)


def _guess_names(cells: Cells) -> list[str]:
    """The samples' names in a table that has no data to be matched with."""
    if parts := plink_parts(cells):
        return list(sample_names({part: list(column[1:]) for part, column in parts.items()}))
    if titled := [column[1:] for column in cells.T if is_name_title(column[0])]:
        return list(max(titled, key=lambda names: (len(set(names)), not counts_rows(names))))
    first, second = cells[:, 0], cells[:, 1]
    is_second_text = not all(map(is_number, second[1:])) and is_distinct(second[1:])
    if starts_with_header(cells):
        return list((second if holds_row_numbers(first) and is_second_text else first)[1:])
    if cells.shape[1] == 2 or has_fractions(second):
        return list(first)
    if is_second_text or not is_distinct(first) or np.array_equal(first, second):
        return list(sample_names({"FID": list(first), "IID": list(second)}))
    if is_distinct(second):
        raise ValueError(
            f"there is no header, and {second[0]!r} could be a value or, after an FID, a sample's "
            "name. Pass the data's samples, or add a header that has IID over the names."
        )
    return list(first)


def _nearest_first(name: str, labels: list[str]) -> list[str]:
    near = difflib.get_close_matches(name, labels)
    return list(dict.fromkeys([*near, *labels]))


def _rows_to_keep(columns: dict[str, Values], samples: pd.Index, repeats: bool) -> Flags:
    """Each sample's first row, if its others agree with it. If not, all rows with `repeats`."""
    for label, values in () if samples.is_unique else columns.items():
        series = pd.Series(values, samples)
        differs = series.groupby(level=0, sort=False).nunique(dropna=False) > 1
        if differs.any() and repeats:
            return np.ones(samples.size, bool)
        if differs.any():
            name = differs.idxmax()
            remedy = (
                f"{option('subjects', '')} with the column of names"
                if in_command()
                else "repeats=True"
            )
            raise ValueError(
                f"the sample {name!r} is on several rows, which differ in {label!r}: "
                f"{listing(list(map(str, series[name].unique())))}. Keep one row for each sample, "
                f"or give each its own name. To average repeats, pass {remedy}."
            )
    return ~samples.duplicated()
