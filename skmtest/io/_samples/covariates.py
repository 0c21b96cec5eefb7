"""Covariate files, with the samples in their rows or in their columns."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skmtest.io._samples.grid import open_grid, read_numbers
from skmtest.io._tables.numbers import MISSING

_ID_HEADER = re.compile(
    r"#?(i?id|(sample|subject|individual|donor)s?[ ._]?(id|name)?)", re.IGNORECASE
)
# Columns of PLINK's files that name a sample or its parents.
_PLINK_NAMES = ("FID", "IID", "SID", "PAT", "MAT")
_PLINK_MISSING = -9


def read_covariates(
    path: str | os.PathLike[str], samples: Iterable[Any], *, encoding: str | None = None
) -> pd.DataFrame:
    """Read the covariates of tensorQTL, QTLtools, FastQTL or PLINK, or any table of them.

    The samples may be in the rows or in the columns. PLINK's files start with FID and IID, may
    have no header, and write -9 for a missing value. A covariate of words is a category.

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


def _lay_out(
    cells: np.ndarray, samples: list[str]
) -> tuple[list[str], list[str], np.ndarray, bool]:
    """The samples' names, the covariates' names, their cells, and whether the layout is PLINK's."""
    known = set(samples)

    def found(names: Iterable[str]) -> int:
        return len(known.intersection(names))

    place, names = _name_column(cells, known)
    if not found(names) and not found(cells[0, 1:]):
        raise ValueError(
            f"none of the genotyped samples, such as {next(iter(samples), '')!r}, is named in the "
            f"header ({cells[0, 1]!r}, ...) or in the first columns ({cells[1, 0]!r}, ...). Use "
            "the genotype file's names."
        )
    # Samples that are named by numbers can also match a few values.
    if found(cells[0, 1:]) > found(names):
        return list(cells[0, 1:]), list(cells[1:, 0]), cells[1:, 1:].T, False

    first, later = cells[0], cells[0, place + 1 :]
    is_named = not first[place] or _ID_HEADER.fullmatch(first[place])
    if names[0] in known or not (is_named or read_numbers(list(later))[1]):
        labels = [f"covariate {number}" for number in range(1, len(later) + 1)]
        return names, labels, cells[:, place + 1 :], place == 1
    header = [label.lstrip("#").upper() for label in first]
    is_plink = header[place] == "IID"
    kept = [
        at
        for at, label in enumerate(header)
        # A column without a name, before the samples, holds the row numbers of R or pandas.
        if at != place and (label or at > place) and not (is_plink and label in _PLINK_NAMES)
    ]
    labels = [first[at] or f"column {at + 1}" for at in kept]
    return names[1:], labels, cells[1:, kept], is_plink


def _name_column(cells: np.ndarray, known: set[str]) -> tuple[int, list[str]]:
    """The column that names the samples, and its names from the first line on."""
    header = [label.lstrip("#").upper() for label in cells[0]]
    titled = [at for at, label in enumerate(header) if _ID_HEADER.fullmatch(label)]
    # The earlier choice wins a tie. Two equal columns are FID and IID.
    leading = [1] if (cells[1:, 0] == cells[1:, 1]).all() else [0, 1]
    places = [header.index("IID")] if "IID" in header else [*titled, *leading]
    choices = [(at, list(cells[:, at])) for at in places]
    if 1 in places:  # PLINK joins FID and IID where it needs one name
        choices.append((1, list(cells[:, 0] + "_" + cells[:, 1])))
    return max(choices, key=lambda choice: len(known.intersection(choice[1])))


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
    return pd.Categorical(
        [
            None if cell.lower() in absent or (is_plink and cell == "NONE") else cell
            for cell in cells
        ]
    )
