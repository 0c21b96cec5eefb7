"""PLINK's lists of variants (.bim, .pvar) and of samples (.fam, .psam, BGEN's .sample)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest.io._table.text import TextLines

# A sample's name has up to three parts: its family, the individual, and the source of the sample.
ID_PARTS = ("FID", "IID", "SID")
SampleIds = dict[str, list[str]]  # a column for each part that a file has

# The parts that make one name, from the shortest form on.
_NAME_FORMS = (("IID",), ("FID", "IID"), ("IID", "SID"), ID_PARTS)
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_VARIANT_COLUMNS = {
    "CHROM": "chrom",
    "POS": "position",
    "ID": "name",
    "ALT": "counted_allele",
    "REF": "other_allele",
}
# The columns of a file without a header; one of five lacks CM. PLINK's A1 is the ALT allele.
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
# Floats hold every whole number up to here, which is far past any genome.
_LARGEST_POSITION = 2**53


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
    for lines, numbers in filled_lines(path):
        is_site = ~pc.starts_with(lines, "#").to_numpy(zero_copy_only=False)
        if not header:
            is_header = pc.match_substring_regex(lines, r"^#?CHROM(\s|$)")
            is_header = is_header.to_numpy(zero_copy_only=False)
            if not (is_header | is_site).any():
                continue
            first = int((is_header | is_site).argmax())
            header = _variant_header(lines[first].as_py().split(), is_header[first], path)
            is_site[first] = not is_header[first]
        if not is_site.all():
            lines, numbers = lines.filter(is_site), numbers[is_site]
        if len(lines):
            yield _sites(lines, numbers, header, path)


def read_sample_ids(path: Path) -> SampleIds:
    """Return the parts of the names in a .fam or .psam file."""
    header, rows = _read_samples(path)
    places = {part: header.index(part) for part in ID_PARTS if part in header}
    return {part: [cells[at] for cells in rows] for part, at in places.items()}


def read_sexes(path: Path) -> list[str]:
    """Return the SEX of each sample in a .fam or .psam file, which is empty where it has none."""
    header, rows = _read_samples(path)
    titles = [title.upper() for title in header]
    at = titles.index("SEX") if "SEX" in titles else len(header)
    return [cells[at] if at < min(len(cells), len(header)) else "" for cells in rows]


def _read_samples(path: Path) -> tuple[list[str], list[list[str]]]:
    """The header and the rows."""
    header, lines, numbers = _FAM_COLUMNS, [], []
    for block, block_numbers in filled_lines(path):
        lines += block.to_pylist()
        numbers += block_numbers.tolist()
    first = 0
    if path.suffix == ".sample" and len(lines) > 1:  # its second line has the columns' types
        header, first = lines[0].split(), 2
        has_fid = [title.upper() for title in header[1:2]] in (["ID_2"], ["IID"])
        header[: 1 + has_fid] = ["FID", "IID"] if has_fid else ["IID"]
    for line in lines[first:]:
        cells = line.split()
        # R and pandas write the header without its mark.
        if cells[0] in ("#FID", "#IID", "IID") or cells[:2] == ["FID", "IID"]:
            header = [cells[0].removeprefix("#"), *cells[1:]]
            if "IID" not in header:
                raise ValueError(f"{path} has no IID column. Write it again with PLINK 2.")
        elif not line.startswith("#"):
            break
        first += 1
    rows = _sample_rows(lines[first:], len(header))
    if not rows:
        raise ValueError(f"{path} lists no samples. Copy the file again.")
    places = {part: header.index(part) for part in ID_PARTS if part in header}
    # The last of PLINK's columns, the phenotype, is optional.
    needed = max(max(places.values()) + 1, min(len(rows[0]), len(_FAM_COLUMNS) - 1, len(header)))
    for cells, number in zip(rows, numbers[first:], strict=True):
        if len(cells) < needed:
            raise ValueError(
                f"{path}: line {number} has too few columns. The file is cut short or damaged: "
                "copy it again."
            )
    return header, rows


def name_forms(ids: Mapping[str, Iterable[str]]) -> Iterator[list[str]]:
    """Yield the samples' names in each form that their parts allow, joined as PLINK joins them."""
    for form in _NAME_FORMS:
        if all(part in ids for part in form):
            first, *others = (ids[part] for part in form)
            yield list(map("_".join, zip(first, *others, strict=True)) if others else first)


def sample_names(ids: SampleIds) -> pd.Index:
    """Name the samples by the shortest form that tells them apart, or else most of them."""
    return pd.Index(max(name_forms(ids), key=lambda names: len(set(names))), name="sample")


def sample_families(ids: SampleIds) -> dict[str, str]:
    """Each sample's FID by its name, unless all are made up: 0, or the IID again."""
    families = ids.get("FID", [])
    if not has_families(families, ids["IID"]):
        return {}
    return dict(zip(sample_names(ids), families, strict=True))


def has_families(families: Iterable[str], individuals: Iterable[str]) -> bool:
    """Whether any FID is more than PLINK makes up where there is none."""
    return any(one not in ("", "0", own) for one, own in zip(families, individuals, strict=False))


def _variant_header(cells: list[str], is_header: bool, path: Path) -> list[str]:
    """The names of the columns, from the header or from the width of the first row."""
    if not is_header:
        is_short = len(cells) == len(_BIM_COLUMNS) - 1
        return [name for name in _BIM_COLUMNS if not (is_short and name == "CM")]
    # A VCF is a valid .pvar file, in which the samples' names follow FORMAT.
    header = ["CHROM", *cells[1 : cells.index("FORMAT") if "FORMAT" in cells else None]]
    for name in _VARIANT_COLUMNS:
        if header.count(name) != 1:
            count = "more than one" if name in header else "no"
            raise ValueError(f"{path} has {count} {name} column. Write it again with PLINK 2.")
    return header


def _sites(lines: pa.StringArray, numbers: np.ndarray, header: list[str], path: Path) -> pa.Table:
    places = {name: header.index(column) for column, name in _VARIANT_COLUMNS.items()}
    needed = max(places.values()) + 1
    rows = pc.ascii_split_whitespace(lines, max_splits=needed)
    starts = rows.offsets.to_numpy()
    wrong = np.diff(starts) < needed
    if not wrong.any():
        columns = {name: rows.values.take(starts[:-1] + at) for name, at in places.items()}
        if needed == len(header) and (is_long := np.diff(starts) > needed).any():
            # Further columns are allowed, but a position among the alleles shows a shifted row.
            for name in ("counted_allele", "other_allele"):
                is_number = pc.match_substring_regex(columns[name], r"^\d\d")
                wrong |= is_long & is_number.to_numpy(zero_copy_only=False)
    if wrong.any():
        at = int(wrong.argmax())
        raise ValueError(
            f"{path}: line {numbers[at]} has {len(lines[at].as_py().split())} columns where "
            f"{len(header)} are needed. The file is cut short or damaged: copy it again."
        )
    columns["position"] = _positions(columns["position"], path, numbers)
    return pa.table(columns)


def _sample_rows(lines: list[str], width: int) -> list[list[str]]:
    """Split at any space, as PLINK does, unless tabs alone give each line its `width` cells."""
    rows = [line.split() for line in lines]
    if all(len(cells) == width for cells in rows):
        return rows
    by_tabs = [[cell.strip() for cell in line.split("\t")] for line in lines]
    # A single column has no tabs to go by. Its spaces belong to names that would else be equal.
    is_told = width > 1 or len({cells[0] for cells in rows}) < len(rows)
    is_even = all(len(cells) == width and all(cells) for cells in by_tabs)
    return by_tabs if is_told and is_even else rows


def filled_lines(path: Path) -> Iterator[tuple[pa.StringArray, np.ndarray]]:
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
        wrong = np.zeros(len(values), bool)
    except pa.ArrowInvalid:
        text = cells.to_pandas()
        values = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
        wrong = np.isnan(values) & ~text.isin(["NA", "."]).to_numpy()
    wrong |= values >= _LARGEST_POSITION
    if wrong.any():
        at = int(wrong.argmax())
        raise ValueError(
            f"{path}: line {numbers[at]} has {cells[at].as_py()!r} for a position. Give a whole "
            "number of bases, or 0 for unknown."
        )
    return pa.array(np.where(values > 0, values, np.nan))
