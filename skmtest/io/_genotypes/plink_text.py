"""PLINK's lists of variants (.bim, .pvar) and of samples (.fam, .psam)."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest.io._tables.text import TextLines

_VARIANT_COLUMNS = {
    "CHROM": "chrom",
    "POS": "position",
    "ID": "name",
    "ALT": "counted_allele",
    "REF": "other_allele",
}
# The columns of a file without a header, by their number. PLINK's A1 is the ALT allele.
_BIM_COLUMNS = {
    6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"],
    5: ["CHROM", "ID", "POS", "ALT", "REF"],
}


def companion(path: Path, *suffixes: str) -> Path:
    """Find the list of variants or of samples that goes with a .bed or .pgen file."""
    for suffix in suffixes:
        for compression in ("", ".zst", ".gz"):
            for ending in (suffix + compression, suffix.upper() + compression):
                if (found := path.with_suffix(ending)).is_file():
                    return found
    raise FileNotFoundError(
        f"{path} needs {path.with_suffix(suffixes[0]).name} beside it, and there is none. Keep "
        "the three files of a PLINK study in one folder, under one name."
    )


def read_variants(path: Path) -> Iterator[pa.Table]:
    """Yield the sites of a .bim or .pvar file in blocks. Several ALT alleles stay in one cell."""
    header: list[str] = []
    width = None  # of every row; free under a header, where INFO may hold spaces
    for lines, numbers in _filled_lines(path):
        if not header:
            first = pc.index(pc.starts_with(lines, "##"), False).as_py()
            if first < 0:
                continue
            cells = lines[first].as_py().split()
            if cells[0] == "#CHROM":
                header, first = ["CHROM", *cells[1:]], first + 1
            else:
                header = _BIM_COLUMNS.get(len(cells), _BIM_COLUMNS[6])
                width = len(header)
            if absent := [name for name in _VARIANT_COLUMNS if name not in header]:
                raise ValueError(f"{path} has no {absent[0]} column. Write it again with PLINK 2.")
            lines, numbers = lines[first:], numbers[first:]
        places = {name: header.index(column) for column, name in _VARIANT_COLUMNS.items()}
        needed = max(places.values()) + 1
        rows = pc.ascii_split_whitespace(lines, max_splits=needed)
        starts = rows.offsets.to_numpy()
        wrong = np.diff(starts) < needed if width is None else np.diff(starts) != width
        if wrong.any():
            at = int(wrong.argmax())
            raise ValueError(
                f"{path}: line {numbers[at]} has {len(lines[at].as_py().split())} columns where "
                f"{len(header)} are needed. The file is cut short or damaged: copy it again."
            )
        columns = {name: rows.values.take(starts[:-1] + at) for name, at in places.items()}
        columns["position"] = _positions(columns["position"], path, numbers)
        yield pa.table(columns)


def read_samples(path: Path) -> pd.Index:
    """Return the names in a .fam or .psam file: the IID, or FID_IID where IIDs repeat."""
    header = ["FID", "IID"]
    rows: list[list[str]] = []
    for lines, numbers in _filled_lines(path):
        for line, number in zip(lines.to_pylist(), numbers, strict=True):
            cells = line.split()
            if cells[0] in ("#FID", "#IID"):
                header = [cells[0][1:], *cells[1:]]
            elif rows or not line.startswith("#"):
                if len(cells) < max(header.index("IID") + 1, min(len(rows[0]), 5) if rows else 0):
                    raise ValueError(
                        f"{path}: line {number} has too few columns. The file is cut short or "
                        "damaged: copy it again."
                    )
                rows.append(cells)
    if not rows:
        raise ValueError(f"{path} lists no samples. Copy the file again.")
    names = pd.Index([cells[header.index("IID")] for cells in rows], name="sample")
    if names.has_duplicates and header[0] == "FID":
        return pd.Index(["_".join(cells[:2]) for cells in rows], name="sample")
    return names


def _filled_lines(path: Path) -> Iterator[tuple[pa.StringArray, np.ndarray]]:
    """Blocks of the lines that hold something, trimmed, with their numbers."""
    n_lines = 0
    with path.open("rb") as stream:
        try:
            for block in TextLines(stream, None):
                lines = pc.ascii_trim_whitespace(block)
                filled = np.flatnonzero(pc.binary_length(lines).to_numpy())
                if filled.size:
                    kept = lines if filled.size == len(lines) else lines.take(filled)
                    yield kept, n_lines + filled + 1
                n_lines += len(lines)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def _positions(cells: pa.StringArray, path: Path, numbers: np.ndarray) -> pa.DoubleArray:
    """Positions as floats, since R writes 1e+05, with NaN for PLINK's codes for unknown."""
    try:
        values = pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        text = cells.to_pandas()
        values = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
        wrong = np.isnan(values) & ~text.isin(["NA", "."]).to_numpy()
        if wrong.any():
            at = int(wrong.argmax())
            raise ValueError(
                f"{path}: line {numbers[at]} has {text[at]!r} for a position. Give a whole "
                "number of bases, or 0 for unknown."
            ) from None
    return pa.array(np.where(values > 0, values, np.nan))
