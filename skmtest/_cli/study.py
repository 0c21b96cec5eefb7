"""`skmtest threshold` and `skmtest cis`, and the files of a study that both read."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import click
import numpy as np
import pandas as pd

from skmtest import LocalCorrelationModel
from skmtest._cli.outputs import Outputs
from skmtest._cli.scheduler import on_cluster
from skmtest._core.alleles import VariantFilter
from skmtest._core.wording import counted
from skmtest._types import Places
from skmtest.io import (
    Genotypes,
    TraitTable,
    match_samples,
    read_covariates,
    read_genotypes,
    read_traits,
)
from skmtest.io._genotypes.read import held_samples, input_files
from skmtest.io._output.table import write_frame
from skmtest.io._samples.sample_list import read_sample_list
from skmtest.qtl import map_cis


@dataclass(frozen=True, eq=False)
class Study:
    """Genotypes, covariates and traits, row for row, and the lines that describe them."""

    genotypes: Genotypes
    covariates: pd.DataFrame | None
    traits: pd.DataFrame | None
    notes: list[str]


@dataclass(frozen=True)
class StudyFlags:
    """The flags that the two commands share; None is a flag that was not given."""

    genotypes: tuple[str, ...]
    covariates: str | None
    maf: float
    mac: float
    max_missing: float
    samples: str | None
    encoding: str | None
    jobs: int | None
    output: str

    def outputs(self, *other_sources: str) -> Outputs:
        """The destination, which is never one of the inputs."""
        sources = [*input_files(self.genotypes), self.covariates, self.samples, *other_sources]
        return Outputs({"-o": self.output}, [path for path in sources if path is not None])

    def read(self, *, traits: pd.DataFrame | None = None, region: str | None = None) -> Study:
        """Match the samples, and then keep the variants that are common among them."""
        genotypes = read_genotypes(self.genotypes, samples=self._sample_names(), region=region)
        covariates = None
        if self.covariates is not None:
            covariates = read_covariates(self.covariates, genotypes, encoding=self.encoding)
        matched = match_samples(genotypes, covariates=covariates, traits=traits)
        limits = VariantFilter(self.maf, self.mac, self.max_missing)
        common = matched.genotypes.common_variants(**asdict(limits))
        notes = [matched.summary(), limits.describe(genotypes.shape[1], common.shape[1])]
        if covariates is not None:
            notes += [_describe(covariates), *covariates.attrs.get("summary", ())]
        return Study(common, matched.covariates, matched.traits, notes)

    def write(self, outputs: Outputs, table: pd.DataFrame, notes: list[str]) -> None:
        """Write the table, and then the summary."""
        with outputs.open(self.output) as stream:
            write_frame(stream, table)
        outputs.commit()
        click.echo("\n".join(notes), err=True)

    def _sample_names(self) -> list[str] | None:
        if self.samples is None:
            return None
        return read_sample_list(self.samples, held_samples(self.genotypes), self.encoding)


def _describe(covariates: pd.DataFrame) -> str:
    categories = [repr(name) for name in covariates.select_dtypes("category")]
    return f"Covariates: {covariates.shape[1]:,}" + (
        f", with categories in {', '.join(categories)}" if categories else ""
    )


def run_threshold(
    *,
    alpha: tuple[float, ...],
    kinship: str | None,
    heritability: float | None,
    region: str | None,
    csv: bool,
    **shared: Any,
) -> None:
    """Read, fit, and write a row for each alpha."""
    flags = StudyFlags(**shared)
    with flags.outputs().with_commas(csv) as outputs:
        study = flags.read(region=region)
        model = LocalCorrelationModel(kinship=kinship, heritability=heritability, n_jobs=flags.jobs)
        model.fit(study.genotypes, covariates=study.covariates)
        if not model.n_tests_:
            raise ValueError("No variant varies among these samples, so there is nothing to test.")
        table = pd.DataFrame(
            {
                "alpha": alpha,
                "n_tests": model.n_tests_,
                "effective_n_tests": [round(model.effective_n_tests(level)) for level in alpha],
                "threshold": [model.threshold(level) for level in alpha],
            }
        )
        notes = list(study.notes)
        if idle := study.genotypes.shape[1] - model.n_tests_:
            notes.append(f"Left out: {idle:,} variant{'s' * (idle > 1)} with no variation")
        notes += [
            f"Result: reject p <= {row.threshold:.3g} for alpha {row.alpha:g}, which is "
            f"{row.threshold * row.n_tests / row.alpha:.2f} times Bonferroni's threshold"
            for row in table.itertuples()
        ]
        flags.write(outputs, table, notes)


def run_cis(
    *,
    traits: str,
    window: float,
    window_from: str,
    alpha: float,
    null: str,
    scheduler: str | None,
    csv: bool,
    **shared: Any,
) -> None:
    """Read, map, and write a row for each trait."""
    flags = StudyFlags(**shared)
    with (
        flags.outputs(traits).with_commas(csv) as outputs,
        on_cluster(scheduler, flags.genotypes),
    ):
        table = read_traits(traits, encoding=flags.encoding)
        study = flags.read(traits=table.values)
        regions = table.regions(study.genotypes, window, window_from=window_from)
        result = map_cis(
            study.genotypes,
            study.traits,
            regions,
            covariates=study.covariates,
            alpha=alpha,
            null=null,
            n_jobs=flags.jobs,
        )
        notes = [*study.notes, _window(table, window, window_from)]
        notes += _findings_lines(study.traits, regions, result, alpha)
        flags.write(outputs, _with_names(result, table.locations.index, study.genotypes), notes)


def _with_names(result: pd.DataFrame, traits: pd.Index, genotypes: Genotypes) -> pd.DataFrame:
    """Put the trait first, and the peak's name, place and alleles for its column number."""
    table = result.reset_index(drop=True)
    columns = table.pop("peak").dropna().astype(int)
    # Only the peaks' names are held, however many variants there are.
    variants = genotypes.select_variants(columns).variants.set_axis(np.unique(columns))
    peaks = variants.loc[columns].set_axis(columns.index).reindex(table.index)
    peaks = peaks.rename(columns={"name": "peak", "position": "peak_position"})
    peaks = peaks[["peak", "chrom", "peak_position", "counted_allele", "other_allele"]]
    first = pd.DataFrame({"trait": traits, "n_tests": table.pop("n_tests").astype("Int64")})
    return pd.concat([first, peaks, table], axis=1)


def _window(table: TraitTable, window: float, window_from: str) -> str:
    places = table.locations
    origin = "position"
    if (places["start"] < places["end"]).any():
        rule = table.window_from if window_from == "auto" else window_from
        origin = {"span": "two ends", "start": "start"}[rule] + f" (--window-from {rule})"
    return f"Window: {window:,.0f} bases from each trait's {origin}"


def _findings_lines(
    traits: pd.DataFrame, regions: Places, result: pd.DataFrame, alpha: float
) -> list[str]:
    tested = result["pvalue_region"].notna().to_numpy()
    is_empty = regions[:, 0] == regions[:, 1]
    kinds = [
        (is_empty, "Not tested", "with no variant in the window"),
        (~tested & ~is_empty, "Not tested", "where the trait or its variants do not vary"),
        (tested & traits.isna().any().to_numpy(), "Tested on fewer samples", "with missing values"),
    ]
    notes = [
        f"{label}: {counted(mask.sum(), 'trait')} {reason} (first {traits.columns[mask][0]!r})"
        for mask, label, reason in kinds
        if mask.any()
    ]
    return [
        *notes,
        f"Result: {result['reject'].sum():,} of {counted(tested.sum(), 'trait')} with a cis-QTL, "
        f"at a false discovery rate of {alpha:g}",
    ]
