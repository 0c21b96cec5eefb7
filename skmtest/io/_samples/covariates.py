"""Covariate files, and their match to genotypes and traits by the names of the samples."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.matching import SampleMatcher
from skmtest._core.runtime import warn
from skmtest._core.values import category_codes
from skmtest._core.wording import examples, left_out
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._samples.sample_table import PLINK_MISSING, lay_out, refuse_repeats, with_summary
from skmtest.io._samples.spelling import KnownSamples
from skmtest.io._table.grid import open_grid


def read_covariates(
    path: str | os.PathLike[str],
    samples: Any,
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
    samples : Genotypes or list of names
        The samples, which show where the names are and how to spell them, as in `read_phenotypes`.
    sheet : str, default=None
        The sheet of a workbook. None takes the one that names the samples.
    encoding : str, default=None
        The code page of a file that is neither Unicode nor Windows-1252.

    Returns
    -------
    DataFrame
        A row for each sample in the file, in the file's order, and a column of floats or of
        categories for each covariate. `match_samples` lines it up with the genotypes.
        ``attrs["summary"]`` has a line on anything that was set aside or respelt.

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
    known = KnownSamples.read(samples)
    with open_grid(path, sheet, encoding, known.names) as grid:
        table = lay_out(grid.cells(), known, "covariate {}", grid.n_wordy)
        if not table.labels:
            raise ValueError("there are sample names here, but no covariates.")
        index = pd.Index(table.names, name="sample")
        refuse_repeats("sample", index)
        refuse_repeats("covariate", pd.Index(table.labels))
        columns = {}
        for label, cells in zip(table.labels, table.values.T, strict=True):
            values = table.read("covariate", label, cells, grid.decimal_comma)
            if table.is_plink and isinstance(values, np.ndarray):
                values[values == PLINK_MISSING] = np.nan
            columns[label] = values
        return with_summary(pd.DataFrame(columns, index=index), path, [*grid.notes, *table.notes])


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
