"""The files that `skmtest threshold` and `skmtest cis` both read and write."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import click
import pandas as pd

from skmtest._cli.outputs import Outputs
from skmtest._cli.writer import write_frame
from skmtest.io import Genotypes, match_samples, read_covariates, read_genotypes
from skmtest.io._genotypes.read import held_samples, input_files
from skmtest.io._samples.sample_list import read_sample_list


@dataclass(frozen=True, eq=False)
class Study:
    """Genotypes, covariates and traits, row for row, and the lines that describe them."""

    genotypes: Genotypes
    covariates: pd.DataFrame | None
    traits: Any
    notes: list[str]


@dataclass(frozen=True)
class StudyFlags:
    """The flags that the two commands share; None is a flag that was not given."""

    genotypes: tuple[str, ...]
    covariates: str | None
    maf: float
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
            covariates = read_covariates(self.covariates, genotypes.samples, encoding=self.encoding)
        matched = match_samples(genotypes, covariates=covariates, traits=traits)
        common = matched.genotypes.common_variants(self.maf)
        variants = f"Variants: {genotypes.shape[1]:,}"
        if self.maf:
            variants += f", of which {common.shape[1]:,} reach a frequency of {self.maf:g}"
        notes = [matched.summary(), variants]
        if covariates is not None:
            notes.append(_describe(covariates))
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
