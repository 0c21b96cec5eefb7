"""The steps of `skmtest cis`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skmtest._cli.study import StudyFlags
from skmtest.io import Genotypes, TraitTable, read_traits
from skmtest.qtl import map_cis


def run_cis(
    *,
    traits: str,
    window: float,
    window_from: str,
    alpha: float,
    null: str,
    csv: bool,
    **shared: Any,
) -> None:
    """Read, map, and write a row for each trait."""
    flags = StudyFlags(**shared)
    with flags.outputs(traits).with_commas(csv) as outputs:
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
        notes += _account(study.traits, regions, result, alpha)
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


def _account(traits: pd.DataFrame, regions: Any, result: pd.DataFrame, alpha: float) -> list[str]:
    tested = result["pvalue_region"].notna().to_numpy()
    is_empty = regions[:, 0] == regions[:, 1]
    kinds = [
        (is_empty, "Not tested", "with no variant in the window"),
        (~tested & ~is_empty, "Not tested", "where the trait or its variants do not vary"),
        (tested & traits.isna().any().to_numpy(), "Tested on fewer samples", "with missing values"),
    ]
    notes = [
        f"{label}: {_traits(mask.sum())} {reason} (first {traits.columns[mask][0]!r})"
        for mask, label, reason in kinds
        if mask.any()
    ]
    return [
        *notes,
        f"Result: {result['reject'].sum():,} of {_traits(tested.sum())} with a cis-QTL, at a false "
        f"discovery rate of {alpha:g}",
    ]


def _traits(count: int) -> str:
    return f"{count:,} trait{'s' * int(count != 1)}"
