"""The kinds of flag, and those that several commands share. Nothing slow is imported here."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import click

# Standard input as a source, standard output as a destination.
STANDARD = "-"
# Floats count exactly up to here, which is far beyond any study.
_MAX_TESTS = 2**53

_BASE_PAIRS = {"": 1, "b": 1, "bp": 1, "k": 10**3, "kb": 10**3, "kbp": 10**3}
_BASE_PAIRS |= {"m": 10**6, "mb": 10**6, "mbp": 10**6, "g": 10**9, "gb": 10**9, "gbp": 10**9}
# A comma only separates thousands, and only without a unit: 1,500kb is 1.5 kb in much of Europe.
_WITH_COMMAS = re.compile(r"([1-9][0-9]{0,2}(?:,[0-9]{3})+)\s*(bp?|)")
_PLAIN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?)\s*([a-z]*)")

FILE = click.Path(readable=False)
OUT = click.Path(readable=False, allow_dash=True)
ALPHA = click.FloatRange(0, 1, min_open=True, max_open=True)
CSV_FLAG = click.option("--csv", is_flag=True, help="Separate the columns by commas, not tabs.")
PLOT_FLAG = click.option(
    "--plot", type=OUT, metavar="OUT.png", help="Draw a Manhattan plot: .png, .pdf or .svg."
)
GENOME_WIDE_FLAG = click.option(
    "--genome-wide", is_flag=True, help="Add the customary line at 5e-8 to the Manhattan plot."
)
PEAKS_FLAG = click.option(
    "--peaks", type=OUT, metavar="OUT", help="Write the independent signals here: hits by linkage."
)
QQ_FLAG = click.option("--qq", type=OUT, metavar="OUT.png", help="Draw a QQ plot, with lambda.")
VERBOSE_FLAG = click.option(
    "-v", "--verbose", is_flag=True, help="Add the model's details to the summary."
)
REGION_FLAG = click.option(
    "--region", metavar="CHR:FROM-TO", help="Keep only this chromosome or stretch."
)
NULL_FLAG = click.option(
    "--null",
    type=click.Choice(["auto", "normal", "permutation"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="normal gives the p-values of linear regression, which need a normal trait.",
)
FDP_FLAG = click.option(
    "--fdp",
    type=float,
    metavar="SHARE",
    help="For cluster_bh: hold the chance that the false share exceeds SHARE.",
)
SCHEDULER_FLAG = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster at this address, such as tcp://node1:8786.",
)
_STUDY_FLAGS = (
    click.option(
        "--covariates",
        type=FILE,
        metavar="FILE",
        help="Covariates, with the samples in rows or in columns.",
    ),
    click.option(
        "--maf",
        type=click.FloatRange(0, 0.5),
        default=0.0,
        metavar="F",
        help="Keep the variants with at least this minor allele frequency, such as 0.01.",
    ),
    click.option(
        "--mac",
        type=click.FloatRange(min=0),
        default=0,
        metavar="N",
        help="Keep the variants with at least N copies of the minor allele, such as 20.",
    ),
    click.option(
        "--max-missing",
        type=click.FloatRange(0, 1),
        default=1.0,
        metavar="F",
        help="Keep the variants that lack at most this share of their calls, such as 0.05.",
    ),
    click.option(
        "--samples",
        type=FILE,
        metavar="FILE",
        help="Keep only these samples: IID, or FID and IID, on each line.",
    ),
    click.option(
        "--encoding", metavar="NAME", help="The tables' code page, if not Unicode or Windows-1252."
    ),
    click.option(
        "--jobs",
        type=click.IntRange(min=1),
        metavar="N",
        help="The number of cores to use. The result does not depend on it.",
    ),
    click.option(
        "-o",
        "--output",
        type=OUT,
        default="-",
        metavar="OUT",
        help="Write the table here.",
    ),
    CSV_FLAG,
)


def study_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of every command that starts from a study's files."""
    for flag in reversed(_STUDY_FLAGS):
        command = flag(command)
    return command


class Distance(click.ParamType):
    """A flag's value such as 500kb, 1.5Mb or 500000, as a float in base pairs."""

    name = "distance"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        """Read the number and its unit, or end with a usage error."""
        text = str(value).strip().lower()
        found = _WITH_COMMAS.fullmatch(text) or _PLAIN.fullmatch(text)
        if found is None or found[2] not in _BASE_PAIRS:
            self.fail(f"{value!r} is no distance. Write it as 500kb, 1.5Mb or 500000.", param, ctx)
        return float(Decimal(found[1].replace(",", "")) * _BASE_PAIRS[found[2]])


def split_names(_: click.Context, flag: click.Parameter, values: tuple[str, ...]) -> list[str]:
    """The names in a flag that may repeat, parted by commas outside double quotes."""
    rows = csv.reader((" ".join(value.splitlines()) for value in values), skipinitialspace=True)
    names = [name.strip() for row in rows for name in row if name.strip()]
    if values and not names:
        raise click.BadParameter("it names no column.", param=flag)
    return list(dict.fromkeys(names))


def read_kinship_flag(markers: str) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """Read loco or whole in any case. "markers" is a released name, which stands for `markers`."""

    def read(_: click.Context, flag: click.Parameter, value: str | None) -> str | None:
        words = {"loco": "loco", "whole": "whole", "markers": markers}
        word = value and words.get(value.lower())
        if value is not None and markers == "whole" and word != "whole":
            raise click.BadParameter(f"{value!r} is not 'whole'.", param=flag)
        if value is not None and not word and not os.path.exists(os.path.expanduser(value)):
            raise click.BadParameter(f"{value!r} is not loco or whole, and no file.", param=flag)
        return word or value

    return read


@dataclass(frozen=True)
class ScanFlags:
    """The flags of `skmtest scan`; None is a flag that was not given."""

    data: tuple[str, ...]
    phenotypes: str
    traits: list[str]
    adjust_for: list[str]
    covariates: str | None
    subjects: str | None
    formula: str | None
    contrast: list[str]
    alternative: str
    moderate: bool
    counts: bool
    zeros: str
    kinship: str | None
    condition: list[str]
    pcs: int
    joint: bool
    pool: bool
    rank_normalize: bool
    method: str
    alpha: float
    k: int
    fdp: float | None
    null: str
    max_gap: float | None
    max_p: float | None
    maf: float
    mac: float
    max_missing: float
    samples: str | None
    region: str | None
    sheet: str | None
    encoding: str | None
    jobs: int | None
    scheduler: str | None
    output: str
    csv: bool
    clusters: str | None
    peaks: str | None
    plot: str | None
    genome_wide: bool
    qq: str | None
    verbose: bool

    @property
    def kinship_file(self) -> str | None:
        """The value of --kinship, if it is a file."""
        return None if self.kinship in ("loco", "whole") else self.kinship


@dataclass(frozen=True)
class AdjustFlags:
    """The flags of `skmtest adjust`; None is a flag that was not given."""

    file: str
    method: str
    alpha: float
    k: int | None
    unit: str | None
    fdp: float | None
    n_tests: int | None
    max_gap: float | None
    by: str | None
    panel: tuple[str, ...]
    p_column: str | None
    chrom_column: str | None
    pos_column: str | None
    p_scale: str | None
    test: str | None
    sheet: str | None
    encoding: str | None
    output: str
    csv: bool
    clusters: str | None
    peaks: str | None
    plot: str | None
    genome_wide: bool
    qq: str | None
    jobs: int
    verbose: bool

    def __post_init__(self) -> None:
        if self.peaks and not self.panel:
            raise ValueError("--peaks clumps the hits by linkage. Pass the genotypes with --panel.")
        if not 0 < self.alpha < 1:
            raise ValueError(f"--alpha must lie between 0 and 1, as 0.05 does; got {self.alpha:g}.")
        if self.fdp is not None and not 0 <= self.fdp < 1:
            raise ValueError(f"--fdp must be a share below 1, such as 0.1; got {self.fdp:g}.")
        if self.n_tests is not None and self.n_tests > _MAX_TESTS:
            raise ValueError(f"--n-tests must be at most {_MAX_TESTS:.0e}. Check its digits.")
