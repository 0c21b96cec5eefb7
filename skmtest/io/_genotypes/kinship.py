"""Kinship matrices, as GEMMA, PLINK, GCTA and R write them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skmtest._types import Floats
from skmtest.io._genotypes.plink_text import filled_lines, name_forms, read_sample_ids, sample_names
from skmtest.io._table.cells import is_number, read_numbers
from skmtest.io._table.grid import naming, open_grid

# The endings that a matrix has, and its list of samples does not.
_ENDINGS = (".bin", ".gz", ".zst")


def read_kinship(path: str | os.PathLike[str], samples: Any = None) -> pd.DataFrame:
    """Read a kinship matrix, to pass as the `kinship` of a scan.

    Parameters
    ----------
    path : path
        GEMMA's ``.cXX.txt`` or ``.sXX.txt``; PLINK's ``.rel`` or GCTA's ``.grm``, as text or
        binary, with its ``.id`` file beside it; or a table with the samples' names along its sides.
    samples : Genotypes or list of names, default=None
        All the samples of the genotypes. A matrix without names is in their order.

    Returns
    -------
    DataFrame
        A row and a column for each sample, by name.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skmtest.io import read_kinship
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "result.cXX.txt")
    >>> _ = path.write_text("1.0 0.5\\n0.5 0.9\\n")
    >>> read_kinship(path, ["ann", "bob"])
         ann  bob
    ann  1.0  0.5
    bob  0.5  0.9
    >>> folder.cleanup()
    """
    file, *listed = kinship_files(path)
    known = None if samples is None else pd.Index(getattr(samples, "samples", samples)).astype(str)
    names = None
    if listed:
        ids = read_sample_ids(listed[0])
        names = sample_names(ids)
        if known is not None:
            forms = [pd.Index(form) for form in name_forms(ids) if len(set(form)) == len(form)]
            names = max(forms or [names], key=lambda form: known.isin(form).sum())
    with naming(file):
        if file.suffix == ".bin":
            pairs = _binary(file, names)
        elif (plain := _plain(file)) is not None:
            pairs = plain
        else:
            pairs, own = _table(file)
            names = names if own is None else own
        names = known if names is None else names
        if names is None:
            raise ValueError("the matrix names no samples. Pass the genotypes as `samples`.")
        if len(names) != len(pairs):
            source = listed[0].name if listed else "the data, whose order it must have,"
            raise ValueError(
                f"the matrix has {len(pairs):,} rows, but {source} has {len(names):,} samples. "
                "Compute it from the same samples, or name them along its sides."
            )
        if names.has_duplicates:
            raise ValueError(f"the sample {names[names.duplicated()][0]!r} has several rows.")
    if not np.triu(pairs, 1).any():
        pairs += np.tril(pairs, -1).T
    return pd.DataFrame(pairs, names.rename(None), names.rename(None))


def kinship_files(path: str | os.PathLike[str]) -> list[Path]:
    """The matrix, and its list of samples if there is one."""
    file = Path(path).expanduser()
    if file.suffix == ".id":
        others = [file.with_suffix(ending) for ending in ("", *_ENDINGS)]
        file = next(filter(Path.is_file, others), others[0])
    if not file.is_file():
        raise FileNotFoundError(f"There is no kinship file {file}.")
    stem = file.with_suffix("") if file.suffix in _ENDINGS else file
    if (listed := Path(f"{stem}.id")).is_file():
        return [file, listed]
    # PLINK writes only the samples that pass its filters, so the order cannot be assumed.
    if stem.suffix in (".rel", ".grm"):
        raise FileNotFoundError(f"{file} needs {listed.name} beside it, which names its samples.")
    return [file]


def _binary(path: Path, names: pd.Index | None) -> Floats:
    """A square or a lower triangle, of 8 or 4 bytes a value, as the file's size tells."""
    n, size = 0 if names is None else len(names), path.stat().st_size
    for count in (n * n, n * (n + 1) // 2):
        if n and size in (8 * count, 4 * count):
            values = np.fromfile(path, f"<f{size // count}").astype(float)
            return values.reshape(n, n) if count == n * n else _from_triangle(values, n)
    raise ValueError(f"its {size:,} bytes are no matrix of the {n:,} samples in its .id file.")


def _plain(path: Path) -> Floats | None:
    """Numbers between spaces: a square, a lower triangle, or GCTA's list. Else None."""
    try:
        blocks = [
            [np.array(line.split(), float) for line in lines.to_pylist()]
            for lines, _ in filled_lines(path)
        ]
    except ValueError:
        return None
    rows = [row for block in blocks for row in block]
    widths = np.array([row.size for row in rows])
    if ".grm" in path.suffixes and rows and (widths == 4).all():
        return _from_triangle(np.array(rows)[:, 3], int(rows[-1][0]))
    if rows and (widths == widths.size).all():
        return np.array(rows)
    is_triangle = rows and (widths == np.arange(1, widths.size + 1)).all()
    return _from_triangle(np.concatenate(rows), widths.size) if is_triangle else None


def _from_triangle(values: Floats, n: int) -> Floats:
    if values.size != n * (n + 1) // 2:
        raise ValueError("some pairs of samples have no value. Write the whole matrix.")
    pairs = np.zeros((n, n))
    pairs[np.tri(n, dtype=bool)] = values
    return pairs


def _table(path: Path) -> tuple[Floats, pd.Index | None]:
    """A matrix in any kind of table, with names above it, beside it, both or neither."""
    with open_grid(path, None, None, set()) as grid:
        cells, comma = grid.cells(None), grid.decimal_comma
    n_rows, n_columns = cells.shape
    has_both = n_rows == n_columns and not is_number(cells[0, 0].replace(",", "."))
    has_above, has_beside = has_both or n_rows > n_columns, has_both or n_columns > n_rows
    body = cells[int(has_above) :, int(has_beside) :]
    values, words = read_numbers(body.ravel(), comma)
    if body.shape[0] != body.shape[1] or words:
        raise ValueError(
            f"a kinship has a row and a column of numbers for each sample, but this has {n_rows:,} "
            f"rows of {n_columns:,} cells{', with words' * bool(words)}. Pass the square matrix."
        )
    pairs = values.reshape(body.shape)
    above, beside = pd.Index(cells[0, int(has_beside) :]), pd.Index(cells[int(has_above) :, 0])
    if has_both and above.is_unique and beside.isin(above).all():
        return pairs[:, above.get_indexer(beside)], beside
    # R numbers the rows of a matrix that has no names for them, and calls its columns V1, V2...
    numbers = [str(row + 1) for row in range(len(pairs))]
    if has_beside and list(beside) != numbers:
        return pairs, beside
    return pairs, above if has_above and list(above.str.lstrip("VX")) != numbers else None
