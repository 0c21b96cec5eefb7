"""From paths to `Genotypes`."""

from __future__ import annotations

import glob
import os
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.alleles import VariantFilter
from skmtest._core.runtime import progress_bar
from skmtest._types import Floats, Integers, Places
from skmtest.io._chromosomes import PAR_CODE, find_chromosomes, is_par, plain_name, spell_as_given
from skmtest.io._genotypes.bgen import BgenSource, read_bgen_samples, sample_file
from skmtest.io._genotypes.matrix import Genotypes, Part, VariantIndex
from skmtest.io._genotypes.plink import BedSource, PgenSource
from skmtest.io._genotypes.plink_text import (
    SampleIds,
    companion,
    read_sample_ids,
    read_sexes,
    sample_families,
    sample_names,
)
from skmtest.io._genotypes.sexes import Sexes
from skmtest.io._genotypes.source import Region, parse_region, release_memory, sort_for_region
from skmtest.io._genotypes.vcf import VcfSource, read_vcf_samples
from skmtest.io._table.text import unpacked

PathLike = str | os.PathLike[str]

# What a prefix is completed with, in order of preference.
_ENDINGS = (".bed", ".pgen", ".bgen", ".bcf", ".vcf.gz", ".vcf.bgz", ".vcf")
# The file of calls that each of PLINK's lists belongs to.
_LISTS = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
# What a pattern such as "chr*" finds beside the genotypes.
_SIDE_FILES = (".tbi", ".csi", ".log", ".nosex", ".hh", ".pgi", ".bgi", ".sample")
# How the content of a .bed or .pgen file, a VCF and a BCF file starts.
_MARKS = (b"\x6c\x1b", b"##fileformat=VCF", b"BCF\x02")
_IS_MALE = {"1": 1, "m": 1, "male": 1, "2": 0, "f": 0, "female": 0}


class NoGenotypesError(ValueError):
    """The paths name only what lies beside genotypes, such as logs and indexes."""


def read_genotypes(
    path: PathLike | Sequence[PathLike],
    *,
    maf: float = 0.0,
    samples: Iterable[Any] | None = None,
    region: str | tuple[Any, int, int] | None = None,
) -> Genotypes:
    """Open PLINK 1, PLINK 2, BGEN, VCF or BCF files as one matrix of samples by variants.

    The values are copies of the ALT allele (PLINK 1's A1, BGEN's second), from 0 to 2, and are
    read as they are needed. Dosages are preferred to calls. A missing or half-missing call is NaN.
    A haploid call, such as a man's on chromosome X, is 0 or 2. A site with several ALT alleles has
    a column for each. The variants are put in genome order.

    Each sample's sex, which a scan of X and Y needs, comes from the list of samples. Where that
    gives none, as in a VCF, a sample with hardly a heterozygous call on X counts as a man.

    Parameters
    ----------
    path : path, or list of paths
        A .bed, .pgen, .bgen, .vcf, .vcf.gz or .bcf file, its name without the ending, or a pattern
        such as "chr*.bed". Several files must hold the same samples, in any order. A .pgen file
        needs the extra ``skmtest[pgen]``, BGEN ``skmtest[bgen]``, and VCF or BCF ``skmtest[vcf]``.
    maf : float, default=0.0
        Keep the variants whose minor allele has at least this frequency in the chosen samples.
    samples : list of names, default=None
        The samples to keep, in the order that the rows are to have. None keeps all.
    region : str or tuple, default=None
        A chromosome, "22", or a stretch with both ends included: "chr22:20000000-21000000" or
        ("22", 20_000_000, 21_000_000).

    Returns
    -------
    Genotypes
        The lazy matrix, with its `samples` and `variants`.

    Raises
    ------
    ValueError
        If a file is cut short or does not fit the others, or if no variant is left.

    Notes
    -----
    A sample's name is its IID or, if IIDs repeat, the shortest of FID_IID, IID_SID and FID_IID_SID
    that tells them apart. Variants with an unknown place come last. Polyploid calls are refused:
    pass them as an array.

    Dosages are kept in steps of 1/16,384, and one beside a haploid call is doubled. One beside a
    lone "." is haploid, as PLINK 2 writes it, except on a chromosome other than X, Y, Z, W or MT
    whose calls are all diploid. If any such dosage exceeds 1, only those of samples with a haploid
    call on that chromosome are doubled. Settling this takes a second pass over the file.

    Examples
    --------
    >>> import tempfile
    >>> from bed_reader import to_bed
    >>> from skmtest.io import read_genotypes
    >>> folder = tempfile.TemporaryDirectory()
    >>> sites = {"chromosome": ["2", "1"], "bp_position": [50, 900], "sid": ["rs2", "rs1"]}
    >>> to_bed(f"{folder.name}/study.bed", [[0.0, 1], [2, float("nan")], [1, 0]], sites)
    >>> genotypes = read_genotypes(f"{folder.name}/study")
    >>> genotypes.variants["name"].tolist()
    ['rs1', 'rs2']
    >>> genotypes[:, 0]
    array([ 1., nan,  0.], dtype=float32)
    >>> folder.cleanup()
    """
    VariantFilter(maf)
    stretch = None if region is None else parse_region(region)
    paths = _find_files(path)
    ids = {file: _sample_ids(file) for file in paths}
    names, rows = _match_samples({file: sample_names(ids[file]) for file in paths}, samples)
    parts, columns, diploid = _open_files(paths, rows, stretch)
    release_memory()
    if stretch is not None:
        columns = _inside(columns, stretch)
    if not columns.records.size:
        raise ValueError(f"{paths[0]} has no variants{f' in {region}' if region else ''}.")
    genotypes = Genotypes(parts, columns, names, sample_families(ids[paths[0]]))
    stated = partial(_stated_sexes, paths, rows)
    genotypes._sexes = Sexes.find(genotypes, columns.chromosomes, columns.records, diploid, stated)
    chosen = None if samples is None else names
    genotypes._reopen = partial(read_genotypes, [file.absolute() for file in paths], samples=chosen)
    genotypes._is_whole = stretch is None
    return genotypes.common_variants(maf)


def is_genotype_file(path: PathLike) -> bool:
    """Whether a file, a prefix or a pattern is meant for `read_genotypes`, and is no table.

    Genotypes that are missing, damaged or in another format count, for the sake of their errors.
    """
    name = os.path.expanduser(path)
    try:
        files = _expand(name)
    except FileNotFoundError:
        return name.lower().endswith((*_ENDINGS, *_LISTS))
    except ValueError:  # a pipe, which only a table can come through
        return False
    return any(map(_holds_genotypes, files))


def _holds_genotypes(file: Path) -> bool:
    # A table of features may end in .bed too.
    if file.name.lower().endswith((*_ENDINGS[1:], ".ped")):
        return True
    with file.open("rb") as stream, suppress(ValueError):
        start = next(unpacked(stream, max(map(len, _MARKS))), b"")
        if start.startswith(_MARKS) or b"\t" in start or start.startswith(b"#"):
            return start.startswith(_MARKS)
    return file.suffix.lower() == ".bed" and file.with_suffix(".bim").is_file()


def input_files(path: PathLike | Sequence[PathLike]) -> list[Path]:
    """Every file that `read_genotypes` would read."""
    return [file for calls in _find_files(path) for file in (calls, *filter(None, _lists(calls)))]


def held_samples(path: PathLike | Sequence[PathLike]) -> list[SampleIds]:
    """The samples of each file that `read_genotypes` would read."""
    return [_sample_ids(file) for file in _find_files(path)]


def _find_files(given: Any) -> list[Path]:
    entries = [given] if isinstance(given, str | os.PathLike) else given
    entries = list(entries) if isinstance(entries, Iterable) else []
    if not entries or not all(isinstance(entry, str | os.PathLike) for entry in entries):
        raise ValueError(
            f"path must name a genotype file, or be a list of them; got {given!r:.80}."
        )
    # A file that is named twice, as by its .bed and its .bim, is read once.
    files: dict[Path, Path] = {}
    for entry in entries:
        for file in _expand(os.path.expanduser(entry)):
            files.setdefault(file.resolve(), file)
    if not files:
        raise NoGenotypesError(
            f"{entries[0]} holds no genotypes. Pass a .bed, .pgen, BGEN, VCF or BCF file."
        )
    return list(files.values())


def _expand(name: str) -> list[Path]:
    """The files of calls that a path, a prefix or a pattern stands for."""
    for ending in ("", *_ENDINGS):
        if (file := Path(name + ending)).is_file():
            plain = file.with_suffix("") if file.suffix in (".zst", ".gz") else file
            if plain.suffix in _LISTS:
                calls = [plain.with_suffix(end) for end in (_LISTS[plain.suffix], ".pgen")]
                return _expand(str(next(filter(Path.is_file, calls), calls[0])))
            return [] if file.suffix in _SIDE_FILES else [file]
    if os.path.exists(name):
        raise ValueError(
            f"{name} is a folder or a pipe. Name the genotype files, which are read more than once."
        )
    if found := sorted(filter(os.path.isfile, glob.glob(name))):
        return [file for match in found for file in _expand(match)]
    raise FileNotFoundError(
        f"There is no file {name}, with or without one of the endings {', '.join(_ENDINGS)}."
    )


def _lists(path: Path) -> tuple[Path | None, Path | None]:
    """The lists of variants and of samples that lie beside a file of calls."""
    if path.suffix.lower() == ".bed":
        return companion(path, ".bim"), companion(path, ".fam")
    if path.suffix.lower() == ".pgen":
        return companion(path, ".pvar", ".bim"), companion(path, ".psam", ".fam")
    if path.name.lower().endswith((".ped", ".bed.gz")):
        raise ValueError(
            f"{path} is not in a format that is read as genotypes. Pass a .bed (not compressed), "
            ".pgen, BGEN, VCF or BCF file; PLINK converts the others."
        )
    return None, sample_file(path) if _is_bgen(path) else None


def _is_bgen(path: Path) -> bool:
    return path.suffix.lower() == ".bgen"


def _sample_ids(path: Path) -> SampleIds:
    if (listed := _lists(path)[1]) is not None:
        ids = read_sample_ids(listed)
    else:
        ids = {"IID": list(read_bgen_samples(path) if _is_bgen(path) else read_vcf_samples(path))}
    return {part: _as_names(cells) for part, cells in ids.items()}


def _stated_sexes(paths: list[Path], rows: list[tuple[int, Places | None]]) -> Floats:
    """1 for a man, 0 for a woman and NaN for neither, from the first file that says."""
    found = []
    for path, (n_samples, places) in zip(paths, rows, strict=True):
        listed = _lists(path)[1]
        cells = [""] * n_samples if listed is None else read_sexes(listed)
        own = np.array([_IS_MALE.get(cell.lower().removesuffix(".0"), np.nan) for cell in cells])
        found.append(own if places is None else own[places])
    return np.array(pd.DataFrame(found).bfill().iloc[0], float)


def _as_names(cells: Iterable[Any]) -> list[str]:
    """Text with one spelling of accents, as in the other files."""
    return [unicodedata.normalize("NFC", str(cell)) for cell in cells]


def _match_samples(
    held: dict[Path, pd.Index], samples: Iterable[Any] | None
) -> tuple[pd.Index, list[tuple[int, Places | None]]]:
    """Return the rows' names and, for each file, its number of samples and where the rows are."""
    first = next(iter(held))
    if samples is None:
        wanted = held[first]
    elif isinstance(samples, str | bytes | os.PathLike) or not isinstance(samples, Iterable):
        raise ValueError(f"samples must be a list of names; got {samples!r}.")
    else:
        wanted = pd.Index(_as_names(samples), name="sample")
        if wanted.empty or wanted.has_duplicates:
            twice = "".join(f", but has {name!r} twice" for name in wanted[wanted.duplicated()][:1])
            raise ValueError(f"samples must name each sample to keep once{twice}.")
    rows: list[tuple[int, Places | None]] = []
    for path, names in held.items():
        if names.equals(wanted):
            rows.append((len(names), None))
            continue
        if names.has_duplicates:
            raise ValueError(
                f"{path} has two samples called {names[names.duplicated()][0]!r}, so its samples "
                "cannot be matched by name. Rename one."
            )
        if samples is None and len(odd := names.symmetric_difference(wanted)):
            raise ValueError(
                f"{first} and {path} do not hold the same samples: {len(odd):,} are in only one "
                f"of them, such as {odd[0]!r}. Name the samples to keep, or use files of one study."
            )
        places = names.get_indexer(wanted)
        if (places < 0).any():
            raise ValueError(
                f"{path} lacks {np.count_nonzero(places < 0):,} of the samples asked for, such as "
                f"{wanted[places < 0][0]!r}. Its own have names like {names[0]!r}."
            )
        rows.append((len(names), places))
    return wanted, rows


def _open_files(
    paths: list[Path], rows: list[tuple[int, Places | None]], region: Region | None
) -> tuple[list[Part], VariantIndex, Integers]:
    """Open and check each file, and put the variants of all in genome order.

    Also return the records whose label may mark a pseudo-autosomal part of X.
    """
    parts: list[Part] = []
    labels: dict[str, int] = {}
    codes, positions = [np.empty(0, np.int32)], [np.empty(0)]
    for path, (n_samples, places) in zip(paths, rows, strict=True):
        source: BedSource | PgenSource | BgenSource | VcfSource
        variants, samples = _lists(path)
        if variants is not None:
            kind = BedSource if path.suffix.lower() == ".bed" else PgenSource
            source = kind(path, variants, n_samples)
        else:
            source = BgenSource(path, n_samples) if _is_bgen(path) else VcfSource(path, region)
        first = stop = parts[-1].stop if parts else 0
        with progress_bar(f"Listing {path.name}", None) as bar:
            for block in source.variants():
                chrom = block["chrom"].combine_chunks().dictionary_encode()
                known = [labels.setdefault(x, len(labels)) for x in chrom.dictionary.to_pylist()]
                codes.append(np.array(known, np.int32)[chrom.indices.to_numpy()])
                positions.append(block["position"].to_numpy())
                stop += len(block)
                bar.update(len(block))
        if stop == first and not (isinstance(source, VcfSource) and region):
            raise ValueError(f"{variants or path} lists no variants. Copy it again.")
        if not isinstance(source, VcfSource):
            source.check(stop - first, samples or path)
        parts.append(Part(source, first, stop, places))
    chromosomes, ranks = sort_for_region(list(labels), codes, positions, region)
    ranks = np.where(ranks < 0, len(chromosomes), ranks).astype(ranks.dtype)
    chrom = ranks[np.concatenate(codes)]
    records = np.arange(chrom.size, dtype=np.min_scalar_type(-chrom.size - 1))
    spelt = spell_as_given(chromosomes, list(labels))
    columns = _in_order(VariantIndex(records, chrom, np.concatenate(positions), chromosomes, spelt))
    _refuse_copies(parts, columns)
    in_par = np.array([is_par(name) or name == PAR_CODE for name in map(plain_name, labels)], bool)
    return parts, columns, np.flatnonzero(np.concatenate([in_par[part] for part in codes]))


def _refuse_copies(parts: list[Part], columns: VariantIndex) -> None:
    """Refuse one study in two formats, whose variants would each be tested twice."""
    if len(parts) == 1:
        return
    chrom, positions = columns.chrom, columns.positions
    ties = np.flatnonzero((positions[1:] == positions[:-1]) & (chrom[1:] == chrom[:-1]))
    stops = [part.stop for part in parts]
    files = np.searchsorted(stops, columns.records[np.array([ties, ties + 1])], "right")
    pairs, counts = np.unique(files[:, files[0] != files[1]], axis=1, return_counts=True)
    for pair, count in zip(pairs.T, counts, strict=True):
        one, other = (parts[at] for at in pair)
        if 2 * count > min(one.stop - one.first, other.stop - other.first):
            raise ValueError(
                f"{one.source.path} and {other.source.path} hold the same variants, to judge by "
                f"{count:,} shared positions. Pass one of them, or merge them first."
            )


def _in_order(columns: VariantIndex) -> VariantIndex:
    """Sort by chromosome and position, with the unknown ones last. Ties keep the files' order."""
    chrom, positions = columns.chrom, columns.positions
    rises = (chrom[1:] == chrom[:-1]) & (positions[1:] >= positions[:-1])
    if (rises | (chrom[1:] > chrom[:-1])).all():
        return columns
    return columns[np.lexsort((positions, chrom))]


def _inside(columns: VariantIndex, region: Region) -> VariantIndex:
    inside = columns.chrom == find_chromosomes([region.chrom], columns.chromosomes)[0]
    if np.isfinite([region.start, region.end]).any():
        inside &= (columns.positions >= region.start) & (columns.positions <= region.end)
    return columns[inside]
