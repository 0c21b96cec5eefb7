"""Covariate files, with the samples in their rows or in their columns."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skmtest.io._samples.grid import open_grid, read_numbers
from skmtest.io._samples.name_column import (
    Cells,
    find_name_column,
    has_header,
    is_named_in_header,
    is_row_numbers,
    plink_title,
    warn_of_row_numbers,
)
from skmtest.io._tables.numbers import MISSING

# Columns of PLINK's files that name a sample or its parents.
_PLINK_NAMES = ("FID", "IID", "SID", "PAT", "MAT")
_PLINK_MISSING = -9


def read_covariates(
    path: str | os.PathLike[str], samples: Iterable[Any], *, encoding: str | None = None
) -> pd.DataFrame:
    """Read the covariates of tensorQTL, QTLtools, FastQTL or PLINK, or any table of them.

    The samples may be in the rows or in the columns. PLINK's files start with FID and IID, may
    have no header, and write -9 for a missing value. A covariate of words is a category.
    A table in which two columns could name the samples is refused, unless one has the title IID.

    Parameters
    ----------
    path : path
        A text table, perhaps compressed, or an .xlsx workbook.
    samples : list of names
        The genotyped samples, such as ``genotypes.samples``. They show where the names are.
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
    if isinstance(samples, str) or not isinstance(samples, Iterable):
        raise ValueError("samples must be a list of names, such as genotypes.samples.")
    known = [str(name) for name in getattr(samples, "samples", samples)]
    with open_grid(path, encoding) as rows:
        cells = np.array([row for _, row in rows], dtype=object)
        names, labels, values, is_plink = _lay_out(cells, known)
        if not labels:
            raise ValueError("there are sample names here, but no covariates.")
        for kind, index in (("sample", pd.Index(names)), ("covariate", pd.Index(labels))):
            if index.has_duplicates:
                raise ValueError(
                    f"the {kind} {index[index.duplicated()][0]!r} comes twice. Keep one."
                )
        columns = {
            label: _covariate(label, list(column), names, is_plink)
            for label, column in zip(labels, values.T, strict=True)
        }
    return pd.DataFrame(columns, index=pd.Index(names, name="sample"))


def _lay_out(cells: Cells, samples: list[str]) -> tuple[list[str], list[str], Cells, bool]:
    """The samples' names, the covariates' names, their cells, and whether the layout is PLINK's."""
    known = set(samples)
    if is_named_in_header(cells, known):
        return *_lay_out_rows(cells, known), False
    column = find_name_column(cells, known)
    if not column.n_found:
        raise ValueError(
            f"none of the genotyped samples, such as {next(iter(samples), '')!r}, is named in the "
            f"header ({cells[0, 1]!r}, ...) or in a column ({column.names[1]!r}, ...). Use the "
            "genotype file's names."
        )
    place = column.place
    if not has_header(cells, column, known):
        if place > 1:
            raise ValueError(
                f"the samples are named in column {place + 1}, and no header says whether the "
                "columns before it are covariates. Add a header."
            )
        values = cells[:, place + 1 :]
        return column.names, _numbered(values.shape[1]), values, place == 1
    warn_of_row_numbers(cells, column)
    titles = [plink_title(cell) for cell in cells[0]]
    is_plink = titles[place] == "IID" or titles[:place] == ["FID"]

    def is_covariate(at: int) -> bool:
        if at < place and (not titles[at] or is_row_numbers(cells[:, at])):
            return False
        if is_plink and titles[at] in _PLINK_NAMES:
            return False
        return not np.array_equal(cells[1:, at], cells[1:, place])  # the names, perhaps again

    kept = list(filter(is_covariate, range(len(titles))))
    labels = [cells[0, at] or f"column {at + 1}" for at in kept]
    return column.names[1:], labels, cells[1:, kept], is_plink


def _lay_out_rows(cells: Cells, known: set[str]) -> tuple[list[str], list[str], Cells]:
    """The same for a table with a row for each covariate."""
    if cells[0, 0] in known:  # the covariates have no names
        return list(cells[0]), _numbered(len(cells) - 1), cells[1:].T
    is_text = len(read_numbers(list(cells[1:, 1]))[1]) == len(cells) - 1
    if is_row_numbers(cells[:, 0]) and cells[0, 1] not in known and is_text:
        cells = cells[:, 1:]
    return list(cells[0, 1:]), list(cells[1:, 0]), cells[1:, 1:].T


def _numbered(n_covariates: int) -> list[str]:
    return [f"covariate {number}" for number in range(1, n_covariates + 1)]


def _covariate(label: str, cells: list[str], names: list[str], is_plink: bool) -> Any:
    values, others = read_numbers(cells)
    if not others:
        return np.where(values == _PLINK_MISSING, np.nan, values) if is_plink else values
    numbers = np.isfinite(values) & ~(is_plink & (values == _PLINK_MISSING))
    looks_numeric = [
        at for at in others if re.fullmatch(r"[+-]?(\d[\d,.]*|inf)", cells[at].lower())
    ]
    if numbers.any() or looks_numeric:
        at = (looks_numeric or others)[0]
        raise ValueError(
            f"the covariate {label!r} holds numbers, but {cells[at]!r} for the sample "
            f"{names[at]!r}. Write a plain, finite number or NA; or, for categories, start each "
            "with a letter."
        )
    # "none" is a fair name for a category, though PLINK 2 writes NONE for a missing one.
    absent = (MISSING | {str(_PLINK_MISSING)}) - {"none"}
    words = [
        None if cell.lower() in absent or (is_plink and cell == "NONE") else " ".join(cell.split())
        for cell in cells
    ]
    return pd.Categorical(words)
