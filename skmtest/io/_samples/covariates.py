"""Covariate files, and their match to genotypes and traits by the names of the samples."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.matching import SampleMatcher
from skmtest._core.runtime import warn
from skmtest._core.values import category_codes
from skmtest._core.wording import examples, left_out
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._samples.name_column import (
    PLINK_NAMES,
    find_name_column,
    has_header,
    holds_row_numbers,
    is_named_in_header,
    plink_title,
    read_names,
    warn_of_row_numbers,
)
from skmtest.io._table.cells import MISSING, read_numbers
from skmtest.io._table.grid import WRITE_NUMBER, Cells, open_grid

PLINK_MISSING = -9
_LIKE_NUMBER = re.compile(r"[+-]?(\d([\d,.]|[\s'’]\d{3})*|inf)", re.IGNORECASE)


def read_covariates(
    path: str | os.PathLike[str],
    samples: Iterable[Any],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the covariates of tensorQTL, QTLtools, FastQTL or PLINK, or any table of them.

    The samples may be in the rows or in the columns. PLINK's files start with FID and IID, may
    have no header, and write -9 for a missing value. A covariate of words is a category.
    A table in which two columns could name the samples is refused, unless one has the title IID.

    Parameters
    ----------
    path : path
        A text table, perhaps compressed, an .xlsx workbook or a Parquet file.
    samples : list of names
        The genotyped samples, such as ``genotypes.samples``. They show where the names are.
    sheet : str, default=None
        The sheet of a workbook. None takes the one that names the samples.
    encoding : str, default=None
        The code page of a file that is neither Unicode nor Windows-1252.

    Returns
    -------
    DataFrame
        A row for each sample in the file, in the file's order, and a column of floats or of
        categories for each covariate. `match_samples` lines it up with the genotypes.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmtest.io import read_covariates
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "covariates.txt")
    >>> _ = path.write_text("id ann bob\\nage 41 NA\\nsex F M\\n")
    >>> read_covariates(path, ["bob", "ann"])
             age sex
    sample
    ann     41.0   F
    bob      NaN   M
    >>> folder.cleanup()
    """
    known = read_names(samples)
    with open_grid(path, sheet, encoding, set(known)) as grid:
        table = lay_out(grid.cells(), known, "covariate {}")
        if not table.labels:
            raise ValueError("there are sample names here, but no covariates.")
        index = pd.Index(table.names, name="sample")
        refuse_repeats("sample", index)
        refuse_repeats("covariate", pd.Index(table.labels))
        columns = {}
        for label, cells in zip(table.labels, table.values.T, strict=True):
            values = table.read(f"the covariate {label!r}", cells, grid.decimal_comma)
            if table.is_plink and isinstance(values, np.ndarray):
                values[values == PLINK_MISSING] = np.nan
            columns[label] = values
    return pd.DataFrame(columns, index=index)


@dataclass(frozen=True, eq=False)
class SampleTable:
    """Cells with a row for each sample and a column for each label.

    `ids` holds the titled columns that name the samples, their families or their parents.
    """

    names: list[str]
    labels: list[str]
    values: Cells
    is_plink: bool = False
    ids: dict[str, Cells] = field(default_factory=dict)

    def read(self, what: str, cells: Cells, decimal_comma: bool) -> Floats | pd.Categorical:
        """A column as numbers, with any -9 still in them, or as words. Refuse a mixture."""
        values, others = read_numbers(cells, decimal_comma)
        if not others:
            return values
        is_code = values == PLINK_MISSING
        looks_numeric = [at for at in others if _LIKE_NUMBER.fullmatch(cells[at])]
        if (np.isfinite(values) & ~is_code).any() or looks_numeric:
            at = (looks_numeric or others)[0]
            raise ValueError(
                f"{what} holds numbers, but {cells[at]!r} for the sample {self.names[at]!r}. "
                f"{WRITE_NUMBER}; or, for categories, start each with a letter."
            )
        return self.words(np.where(is_code, "", cells))

    def words(self, cells: Cells) -> pd.Categorical:
        """A column as categories."""
        codes, levels = pd.factorize(cells)
        # "none" is a fair name for a category, though PLINK 2 writes NONE for a missing one, and
        # so is "-" beside "+".
        absent = (MISSING | {str(PLINK_MISSING)}) - ({"none", "-"} if "+" in levels else {"none"})
        words = [
            None if x.lower() in absent or (self.is_plink and x == "NONE") else " ".join(x.split())
            for x in levels
        ]
        return pd.Categorical(words).take(codes)


def refuse_repeats(kind: str, names: pd.Index) -> None:
    """Refuse a name that comes twice in a file."""
    if names.has_duplicates:
        raise ValueError(f"the {kind} {names[names.duplicated()][0]!r} comes twice. Keep one.")


def lay_out(cells: Cells, samples: list[str], untitled: str) -> SampleTable:
    """Find the `samples` in a table, either way round. `untitled` makes a label of a number."""
    known = set(samples)
    if is_named_in_header(cells, known):
        return _lay_out_rows(cells, known, untitled)
    column = find_name_column(cells, known)
    if not column.n_found:
        raise ValueError(
            f"none of the data's samples, such as {next(iter(samples), '')!r}, is named in the "
            f"header ({cells[0, 1]!r}, ...) or in a column ({column.names[1]!r}, ...). Use the "
            "same names in both files."
        )
    place = column.place
    if not has_header(cells, column, known):
        if place > 1:
            raise ValueError(
                f"the samples are named in column {place + 1}, and no header says whether the "
                "columns before it are covariates. Add a header."
            )
        values = cells[:, place + 1 :]
        return SampleTable(column.names, _numbered(untitled, values.shape[1]), values, place == 1)
    warn_of_row_numbers(cells, column)
    titles = [plink_title(cell) for cell in cells[0]]
    is_plink = titles[place] == "IID" or titles[:place] == ["FID"]

    def is_covariate(at: int) -> bool:
        if at < place and (not titles[at] or holds_row_numbers(cells[:, at])):
            return False
        if is_plink and titles[at] in PLINK_NAMES:
            return False
        return not np.array_equal(cells[1:, at], cells[1:, place])  # the names, perhaps again

    kept = list(filter(is_covariate, range(len(titles))))
    labels = [cells[0, at] or f"column {at + 1}" for at in kept]
    others = set(range(len(titles))) - set(kept)
    ids = {cells[0, at].lstrip("#"): cells[1:, at] for at in sorted(others) if titles[at]}
    return SampleTable(column.names[1:], labels, cells[1:, kept], is_plink, ids)


def _lay_out_rows(cells: Cells, known: set[str], untitled: str) -> SampleTable:
    """The same for a table with a row for each covariate."""
    if cells[0, 0] in known:  # the covariates have no names
        return SampleTable(list(cells[0]), _numbered(untitled, len(cells) - 1), cells[1:].T)
    is_text = len(read_numbers(list(cells[1:, 1]))[1]) == len(cells) - 1
    if holds_row_numbers(cells[:, 0]) and cells[0, 1] not in known and is_text:
        cells = cells[:, 1:]
    return SampleTable(list(cells[0, 1:]), list(cells[1:, 0]), cells[1:, 1:].T)


def _numbered(untitled: str, count: int) -> list[str]:
    return [untitled.format(number) for number in range(1, count + 1)]


@dataclass(frozen=True, eq=False)
class MatchedSamples:
    """The same samples in the same order, as `match_samples` returns them.

    Attributes
    ----------
    genotypes : Genotypes
        The rows of the samples that were kept, in the genotype file's order.
    covariates : DataFrame or None
        Floats, with a column of 0 and 1 for each category but the first.
    traits : DataFrame, Series or None
        The traits, with any missing values still in them.
    """

    genotypes: Genotypes
    covariates: pd.DataFrame | None = field(repr=False)
    traits: pd.DataFrame | pd.Series | None = field(repr=False)
    _notes: list[str] = field(repr=False)

    def summary(self) -> str:
        """Count the samples that were kept, and those that were left out for each reason."""
        return "\n".join(self._notes)


def match_samples(
    genotypes: Genotypes,
    *,
    covariates: pd.DataFrame | None = None,
    traits: pd.DataFrame | pd.Series | None = None,
) -> MatchedSamples:
    """Keep the samples that have genotypes, traits and every covariate, and put them in one order.

    Samples are matched by name, never by order. One that lacks a value of a covariate is left out,
    with a warning that names the covariate.

    Parameters
    ----------
    genotypes : Genotypes
        As `read_genotypes` returns them.
    covariates : DataFrame, default=None
        Samples by covariates, indexed by name, as `read_covariates` returns them.
    traits : DataFrame or Series, default=None
        Samples by traits, indexed by name, such as the `values` of `read_traits`.

    Returns
    -------
    MatchedSamples
        The three, row for row. Filter by frequency after this, with `Genotypes.common_variants`.
    """
    if not isinstance(genotypes, Genotypes):
        raise ValueError(
            f"genotypes must come from read_genotypes; got {type(genotypes).__name__}."
        )
    given = {"covariates": covariates, "traits": traits}
    tables = {kind: _by_name(kind, table) for kind, table in given.items() if table is not None}
    names = genotypes.samples
    if tables:
        _refuse_twins("genotypes", names)
    matcher, notes = SampleMatcher(names), []
    for kind, table in tables.items():
        if (lacks := matcher.lacking_in(table)).all():
            raise ValueError(
                f"No sample has both genotypes ({examples(names)}) and {kind} "
                f"({examples(table.index)}). Samples are matched by name, so use the same names in "
                "both."
            )
        matcher.leave_out(lacks)
        notes += left_out(names[lacks], "sample", f"with genotypes but no {kind}")
        notes += left_out(
            table.index[~table.index.isin(names)], "sample", f"with {kind} but no genotypes"
        )
    keep = matcher.kept
    if covariates is not None:
        missing = pd.DataFrame(matcher.aligned(tables["covariates"])).isna()
        reason = f"with a missing value of {examples(missing.columns[missing[keep].any()])}"
        if len(lacking := matcher.leave_out(missing.any(axis=1).to_numpy())):
            if not keep.any():
                raise ValueError(f"Every sample is one {reason}. Fill or remove that covariate.")
            notes += left_out(lacking, "sample", reason)
            warn(f"{notes[-1]}. Fill in the values to keep them.", SkmtestWarning)
    if not keep.any():
        raise ValueError("No sample has genotypes, traits and covariates. Check their names.")
    rows = {kind: table.loc[names[keep]] for kind, table in tables.items()}
    design = None if covariates is None else _as_numbers(pd.DataFrame(rows["covariates"]))
    count = f"Samples: {keep.sum():,}" + (", matched by name" if tables else "")
    count += f"; {len(names) - keep.sum():,} of the genotyped are unmatched" * (not keep.all())
    kept = genotypes if keep.all() else genotypes[keep]
    return MatchedSamples(kept, design, rows.get("traits"), [count, *notes])


def _by_name(kind: str, table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    if not isinstance(table, pd.DataFrame | pd.Series) or (
        isinstance(table.index, pd.RangeIndex) and table.index.name is None
    ):
        raise ValueError(f"{kind} must be a DataFrame with the samples' names as its index.")
    table = table.set_axis(table.index.astype(str))
    _refuse_twins(kind, table.index)
    return table


def _refuse_twins(kind: str, names: pd.Index) -> None:
    if names.has_duplicates:
        raise ValueError(
            f"The {kind} have more than one sample called {examples(names[names.duplicated()])}, "
            "so samples cannot be matched by name. Give each a name of its own."
        )


def _as_numbers(covariates: pd.DataFrame) -> pd.DataFrame:
    columns = [covariates.iloc[:, :0]]
    for label, column in covariates.items():
        if pd.api.types.is_numeric_dtype(column):
            columns.append(column.astype(float))
            continue
        levels = column.astype(str)
        if levels.nunique() > max(len(levels) / 2, 2):
            raise ValueError(
                f"The covariate {label!r} has {levels.nunique():,} categories for {len(levels):,} "
                f"samples ({examples(pd.Index(levels))}). Remove it, or write it as plain numbers."
            )
        category_codes(levels, f"The covariate {label!r}")  # warns of labels that may be slips
        columns.append(pd.get_dummies(levels, f"{label}", "=", drop_first=True, dtype=float))
    return pd.concat(columns, axis=1)
