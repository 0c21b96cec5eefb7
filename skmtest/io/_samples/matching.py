"""Genotypes, covariates and traits, lined up by the names of their samples."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skmtest._core.runtime import warn
from skmtest._core.values import category_codes
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.matrix import Genotypes

# Messages name this many samples or covariates.
_SHOWN = 3


@dataclass(frozen=True, eq=False)
class MatchedSamples:
    """The same samples in the same order, as `match_samples` returns them.

    Attributes
    ----------
    genotypes : Genotypes
        The rows of the samples that were kept, in the genotype file's order.
    covariates : DataFrame or None
        Floats, with a column of 0 and 1 for each category but the first.
    traits : DataFrame, Series or None
        The traits, with any missing values still in them.
    """

    genotypes: Genotypes
    covariates: pd.DataFrame | None = field(repr=False)
    traits: pd.DataFrame | pd.Series | None = field(repr=False)
    _notes: list[str] = field(repr=False)

    def summary(self) -> str:
        """Count the samples that were kept, and those that were left out for each reason."""
        return "\n".join(self._notes)


def match_samples(
    genotypes: Genotypes,
    *,
    covariates: pd.DataFrame | None = None,
    traits: pd.DataFrame | pd.Series | None = None,
) -> MatchedSamples:
    """Keep the samples that have genotypes, traits and every covariate, and put them in one order.

    Samples are matched by name, never by order. One that lacks a value of a covariate is left out,
    with a warning that names the covariate.

    Parameters
    ----------
    genotypes : Genotypes
        As `read_genotypes` returns them.
    covariates : DataFrame, default=None
        Samples by covariates, indexed by name, as `read_covariates` returns them.
    traits : DataFrame or Series, default=None
        Samples by traits, indexed by name, such as the `values` of `read_traits`.

    Returns
    -------
    MatchedSamples
        The three, row for row. Filter by frequency after this, with `Genotypes.common_variants`.
    """
    if not isinstance(genotypes, Genotypes):
        raise ValueError(
            f"genotypes must come from read_genotypes; got {type(genotypes).__name__}."
        )
    given = {"covariates": covariates, "traits": traits}
    tables = {kind: _by_name(kind, table) for kind, table in given.items() if table is not None}
    names = genotypes.samples
    if tables:
        _refuse_twins("genotypes", names)
    keep, notes = np.ones(len(names), bool), []
    for kind, table in tables.items():
        has = names.isin(table.index)
        if not has.any():
            raise ValueError(
                f"No sample has both genotypes ({_some(names)}) and {kind} ({_some(table.index)}). "
                "Samples are matched by name, so use the same names in both."
            )
        keep &= has
        notes += _left_out(names[~has], f"with genotypes but no {kind}")
        notes += _left_out(table.index[~table.index.isin(names)], f"with {kind} but no genotypes")
    if covariates is not None:
        missing = pd.DataFrame(tables["covariates"]).loc[names[keep]].isna()
        if len(lacking := missing.index[missing.any(axis=1)]):
            reason = f"with a missing value of {_some(missing.columns[missing.any()])}"
            if len(lacking) == len(missing):
                raise ValueError(f"Every sample is one {reason}. Fill or remove that covariate.")
            keep &= ~names.isin(lacking)
            notes += _left_out(lacking, reason)
            warn(f"{notes[-1]}. Fill in the values to keep them.", SkmtestWarning)
    if not keep.any():
        raise ValueError("No sample has genotypes, traits and covariates. Check their names.")
    rows = {kind: table.loc[names[keep]] for kind, table in tables.items()}
    design = None if covariates is None else _as_numbers(pd.DataFrame(rows["covariates"]))
    count = f"Samples: {keep.sum():,}" + (", matched by name" if tables else "")
    count += f"; {len(names) - keep.sum():,} of the genotyped are unmatched" * (not keep.all())
    kept = genotypes if keep.all() else genotypes[keep]
    return MatchedSamples(kept, design, rows.get("traits"), [count, *notes])


def _by_name(kind: str, table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    if not isinstance(table, pd.DataFrame | pd.Series) or (
        isinstance(table.index, pd.RangeIndex) and table.index.name is None
    ):
        raise ValueError(f"{kind} must be a DataFrame with the samples' names as its index.")
    table = table.set_axis(table.index.astype(str))
    _refuse_twins(kind, table.index)
    return table


def _refuse_twins(kind: str, names: pd.Index) -> None:
    if names.has_duplicates:
        raise ValueError(
            f"The {kind} have more than one sample called {_some(names[names.duplicated()])}, so "
            "samples cannot be matched by name. Give each a name of its own."
        )


def _as_numbers(covariates: pd.DataFrame) -> pd.DataFrame:
    columns = [covariates.iloc[:, :0]]
    for label, column in covariates.items():
        if pd.api.types.is_numeric_dtype(column):
            columns.append(column.astype(float))
            continue
        levels = column.astype(str)
        if levels.nunique() > max(len(levels) / 2, 2):
            raise ValueError(
                f"The covariate {label!r} has {levels.nunique():,} categories for {len(levels):,} "
                f"samples ({_some(pd.Index(levels))}). Remove it, or write it as plain numbers."
            )
        category_codes(levels, f"The covariate {label!r}")  # warns of labels that may be slips
        columns.append(pd.get_dummies(levels, f"{label}", "=", drop_first=True, dtype=float))
    return pd.concat(columns, axis=1)


def _left_out(names: pd.Index, reason: str) -> list[str]:
    plural = "s" * (len(names) > 1)
    return [f"Left out: {len(names):,} sample{plural} {reason} ({_some(names)})"] * (len(names) > 0)


def _some(names: pd.Index) -> str:
    return ", ".join(repr(str(name)) for name in names[:_SHOWN]) + ", ..." * (len(names) > _SHOWN)
