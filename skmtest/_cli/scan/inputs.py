"""The files of a scan, read and matched by the names of their samples."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from skmtest._cli.flags import ScanFlags
from skmtest._core.alleles import VariantFilter
from skmtest._core.matching import SampleMatcher
from skmtest._core.wording import counted, left_out, listing
from skmtest._design.formula import Formula
from skmtest._design.loco import LEAST_OTHERS
from skmtest._types import Flags, Floats
from skmtest.io import Genotypes, read_covariates, read_genotypes, read_kinship
from skmtest.io._chromosomes import find_chromosomes
from skmtest.io._genotypes.kinship import kinship_files
from skmtest.io._genotypes.plink_text import SampleIds, sample_families, sample_names
from skmtest.io._genotypes.read import NoGenotypesError, held_samples, input_files, is_genotype_file
from skmtest.io._genotypes.source import parse_region
from skmtest.io._samples.features import FeatureTable, read_features_and_phenotypes
from skmtest.io._samples.phenotypes import PhenotypeFile
from skmtest.io._samples.sample_list import read_sample_list
from skmtest.io._samples.spelling import KnownSamples
from skmtest.io._table.cells import MISSING, is_number
from skmtest.io._table.grid import Cells, naming


@dataclass(frozen=True, eq=False)
class Phenotypes:
    """The samples in use, by name. `readings` says how each column was read.

    With a formula, `traits` holds the columns that it names.
    """

    traits: pd.DataFrame
    covariates: pd.DataFrame | None
    subjects: pd.Series | None
    readings: dict[str, str]
    notes: list[str]
    kinship: pd.DataFrame | None

    @property
    def samples(self) -> pd.Index:
        """Each sample once. With --subjects, one may have several rows."""
        return self.traits.index.unique()


@dataclass(frozen=True, eq=False)
class ScanInputs:
    """The data and the phenotypes, row for row, and the lines that describe the data."""

    data: Genotypes | pd.DataFrame
    phenotypes: Phenotypes
    notes: list[str]
    groups: Cells | None = None
    positions: Floats | pd.arrays.IntervalArray | None = None
    kinship_markers: Genotypes | None = None


def has_genotypes(flags: ScanFlags) -> bool:
    """Whether DATA is genotypes, and not a table. Refuses files and flags that do not fit it."""
    last = flags.phenotypes
    if os.path.isfile(last) and not last.endswith((".fam", ".psam")) and is_genotype_file(last):
        raise ValueError(
            f"{last} holds genotypes, but the last file must be the table of phenotypes, as in: "
            "skmtest scan study.bed people.tsv --trait height"
        )
    tables = [path for path in flags.data if not is_genotype_file(path)]
    # A pattern such as chr* also finds logs and indexes, which the reader of genotypes skips.
    tables = [path for path in tables if not _is_beside_genotypes(path)]
    if not tables:
        if flags.zeros != "auto":
            raise ValueError(
                "--zeros is for a table of features, and these are genotypes. Drop it."
            )
        return True
    os.stat(os.path.expanduser(tables[0]))
    if len(flags.data) > 1:
        raise ValueError(
            f"{tables[0]} holds no genotypes, and only genotype files can be several. Pass one "
            "table of features, and then one of phenotypes. A further file goes with --covariates."
        )
    given = {"--maf": flags.maf, "--mac": flags.mac, "--max-missing": flags.max_missing < 1}
    for flag, value in (given | {"--peaks": flags.peaks, "--scheduler": flags.scheduler}).items():
        if value:
            raise ValueError(f"{flag} is for genotype files, and {tables[0]} is a table. Drop it.")
    return False


def _is_beside_genotypes(path: str) -> bool:
    try:
        input_files(path)
    except (OSError, ValueError) as error:
        return isinstance(error, NoGenotypesError)
    return False


def source_files(flags: ScanFlags, is_genotypes: bool) -> list[str | Path]:
    """Every file that is read."""
    others = [path for path in (flags.phenotypes, flags.covariates, flags.samples) if path]
    kinship = kinship_files(flags.kinship_file) if flags.kinship_file else []
    return [*(input_files(flags.data) if is_genotypes else flags.data), *others, *kinship]


def wanted_columns(flags: ScanFlags, is_genotypes: bool) -> list[str]:
    """The columns of PHENOTYPES to read. Each has one role, and at least one is a trait."""
    if flags.formula is not None:
        if flags.traits:
            raise ValueError("--formula tests its last term, so it takes no --trait. Drop one.")
        if not _formula_columns(flags):
            raise ValueError("--formula names no column. Write it as in '~ batch + dose'.")
    elif not flags.traits:
        samples = _known(held_samples(flags.data)) if is_genotypes else None
        raise ValueError(
            f"Name the traits to test with --trait. {flags.phenotypes} has "
            f"{listing(_possible_traits(flags, samples)) or 'no column that could be one'}."
        )
    subjects = [] if flags.subjects is None else [flags.subjects]
    roles: dict[str, str] = {}
    given = {"--trait": flags.traits, "--adjust-for": flags.adjust_for, "--subjects": subjects}
    given["--formula"] = _formula_columns(flags)
    for flag, names in given.items():
        for name in names:
            if roles.setdefault(name, flag) != flag:
                raise ValueError(
                    f"{name!r} is named by both {roles[name]} and {flag}. Leave it out of one."
                )
    return list(roles)


def _formula_columns(flags: ScanFlags) -> list[str]:
    return [] if flags.formula is None else Formula.read(flags.formula).names


def _covariate_columns(flags: ScanFlags, columns: list[str]) -> set[str]:
    """Those of the `columns` that are not tested."""
    tested = flags.traits if flags.formula is None else Formula.read(flags.formula).tested_names
    return set(columns) - set(tested)


def _known(held: list[SampleIds]) -> KnownSamples:
    return replace(KnownSamples.read(sample_names(held[0])), families=sample_families(held[0]))


def _possible_traits(flags: ScanFlags, samples: KnownSamples | None) -> list[str]:
    """The columns that vary, but for those with another word for each sample."""
    file = PhenotypeFile.open(flags.phenotypes, None, samples, flags.sheet, flags.encoding)
    with naming(flags.phenotypes):
        table = file.lay_out(samples)

    def could_be_trait(cells: Cells) -> bool:
        filled = [cell for cell in cells if cell.lower() not in MISSING]
        n_values = len(set(filled))
        return n_values > 1 and (n_values < len(filled) or is_number(filled[0]))

    columns = zip(table.labels, table.values.T, strict=True)
    return [label for label, cells in columns if could_be_trait(cells)]


def read_sample_tables(flags: ScanFlags, columns: list[str]) -> Phenotypes:
    """The phenotypes of the genotyped samples. No variant is read, so a mistake shows at once."""
    held = held_samples(flags.data)
    genotyped = sample_names(held[0])
    if genotyped.has_duplicates:
        raise ValueError(
            f"The genotypes have several samples called {genotyped[genotyped.duplicated()][0]!r}, "
            "so samples cannot be matched by name. Give each a name of its own."
        )
    known = _known(held)
    file = PhenotypeFile.open(flags.phenotypes, columns, known, flags.sheet, flags.encoding)
    table = file.read(known, _covariate_columns(flags, columns), flags.subjects is not None)
    absent = table.index.difference(genotyped, sort=False)
    notes = left_out(absent, "sample", "with phenotypes but no genotypes")
    return _match(flags, table, genotyped, held, notes)


def read_genotype_files(flags: ScanFlags, phenotypes: Phenotypes) -> ScanInputs:
    """Open the genotypes of these samples."""
    samples, limits = phenotypes.samples, variant_filter(flags)

    def read(region: str | None) -> Genotypes:
        if flags.samples is not None:
            return read_genotypes(flags.data, samples=samples, region=region)
        # Without a list, files that differ in their samples are refused.
        genotypes = read_genotypes(flags.data, region=region)
        return genotypes[genotypes.samples.get_indexer(samples)]

    genotypes = read(flags.region)
    notes, markers = [f"Variants: {genotypes.shape[1]:,}"] * limits.keeps_all, None
    if flags.kinship and not flags.kinship_file and flags.region:
        markers, which = read(None).common_variants(**asdict(limits)), "of the whole file"
        others = ~markers.variants["chrom"].isin(genotypes.variants["chrom"][:1]).to_numpy()
        if flags.kinship == "loco" and others.mean() >= LEAST_OTHERS:
            markers, which = markers.select_variants(others), "of the other chromosomes"
        notes.append(f"Kinship: from {markers.shape[1]:,} variants {which}")
    return ScanInputs(genotypes, phenotypes, notes, kinship_markers=markers)


def variant_filter(flags: ScanFlags) -> VariantFilter:
    """The limits, which the scan applies in each trait's samples."""
    return VariantFilter(flags.maf, flags.mac, flags.max_missing)


def read_feature_table(flags: ScanFlags, columns: list[str]) -> ScanInputs:
    """Read a table of features with its phenotypes, which show which way round it is."""
    features, table = read_features_and_phenotypes(
        flags.data[0],
        flags.phenotypes,
        columns,
        sheet=flags.sheet,
        encoding=flags.encoding,
        zeros="values" if flags.counts and flags.zeros == "auto" else flags.zeros,
        covariates=_covariate_columns(flags, columns),
        repeats=flags.subjects is not None,
    )
    notes, samples = features.summary().splitlines(), features.values.index
    phenotypes = _match(flags, table, samples, [{"IID": list(samples)}], [])
    if flags.region is not None:
        features = _in_region(features, flags.region)
        notes.append(f"Region: {flags.region}, with {counted(features.values.shape[1], 'feature')}")
    if flags.max_gap is not None and features.positions is None:
        raise ValueError(
            f"--max-gap is a distance between positions, and {flags.data[0]} has none. Add "
            "columns of chromosomes and positions, or drop --max-gap."
        )
    values, kept = features.values, phenotypes.samples
    values = values if kept.equals(samples) else values.loc[kept]
    positions = features.positions if features.intervals is None else features.intervals
    return ScanInputs(values, phenotypes, notes, features.groups, positions)


def _in_region(features: FeatureTable, text: str) -> FeatureTable:
    region, groups, positions = parse_region(text), features.groups, features.positions
    is_stretch = bool(np.isfinite(region.start))
    if groups is None or (is_stretch and positions is None):
        raise ValueError(
            "--region needs the features' chromosomes and positions. Add them to the table, or "
            "drop --region."
        )
    codes, chromosomes = pd.factorize(groups)
    inside = codes == find_chromosomes([region.chrom], list(chromosomes))[0]
    if is_stretch and positions is not None:
        inside &= (positions >= region.start) & (positions <= region.end)
    if not inside.any():
        raise ValueError(f"No feature lies in {text}. Check --region.")
    return features._take(inside)


def _match(
    flags: ScanFlags,
    table: pd.DataFrame,
    samples: pd.Index,
    held: list[SampleIds],
    notes: list[str],
) -> Phenotypes:
    """Keep the data's `samples` that are listed, and have every covariate and a subject."""
    readings, notes = dict(table.attrs["notes"]), [*notes, *table.attrs.get("summary", ())]
    matcher, lost = SampleMatcher(samples), []
    if flags.samples is not None:
        matcher.leave_out(~samples.isin(read_sample_list(flags.samples, held, flags.encoding)))
    n_listed = int(matcher.kept.sum())

    def leave_out(lacks: Flags, reason: str) -> None:
        lost.extend(left_out(matcher.leave_out(lacks), "sample", reason))

    leave_out(matcher.lacking_in(table), "of the data without phenotypes")
    covariates = list(flags.adjust_for)
    if flags.covariates is not None:
        further = read_covariates(flags.covariates, _known(held), encoding=flags.encoding)
        notes += further.attrs.get("summary", ())
        _refuse_shared_columns(flags, further.columns.intersection(table.columns))
        leave_out(matcher.lacking_in(further), f"that {flags.covariates} lacks")
        table = table.join(further)
        covariates += list(further.columns)
        for name, column in further.items():
            is_words = isinstance(column.dtype, pd.CategoricalDtype)
            readings[name] = f"{column.nunique():,} categories" if is_words else "numbers"
    for name in [*_formula_columns(flags), *covariates, *filter(None, [flags.subjects])]:
        leave_out(matcher.lacking_in(table[name].dropna()), f"without {name!r}")
    kinship = None
    if flags.kinship_file is not None:
        kinship = read_kinship(flags.kinship_file, samples)
        leave_out(matcher.lacking_in(kinship), f"that {flags.kinship_file} lacks")
        notes.append(f"Kinship: from {flags.kinship_file}")
    matcher.check(". ".join(lost), n_listed)
    kept = samples[matcher.kept]
    count = f"Samples: {kept.size:,}" + f" of {samples.size:,}" * (kept.size < samples.size)
    count += ", matched by name" + f"; --samples lists {n_listed:,}" * (flags.samples is not None)
    table = table.loc[kept]
    return Phenotypes(
        table[flags.traits or _formula_columns(flags)],
        table[covariates] if covariates else None,
        None if flags.subjects is None else table[flags.subjects],
        readings,
        [count, *lost, *notes],
        kinship,
    )


def _refuse_shared_columns(flags: ScanFlags, shared: pd.Index) -> None:
    for name in shared:
        if name in flags.adjust_for:
            raise ValueError(
                f"Every column of {flags.covariates} is a covariate, and {name!r} is one of them. "
                "Leave it out of --adjust-for."
            )
        others = "--subjects" if name == flags.subjects else "--formula"
        raise ValueError(
            f"{name!r} is named by {'--trait' if name in flags.traits else others}, and is "
            f"also a covariate in {flags.covariates}. Take it out of that file, or name the "
            "covariates in the table of phenotypes with --adjust-for."
        )
