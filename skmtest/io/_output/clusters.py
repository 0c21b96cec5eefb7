"""Clusters or regions as rows of text: the commands' tables, and BED for genome browsers."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from skmtest._core.findings import Findings
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.runtime import warn
from skmtest._core.tests import SPELT
from skmtest._core.wording import counted, pvalue_text
from skmtest._types import Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io._output.cells import text_cells

# The format's scores end here.
_TOP_SCORE = 1000
# Some readers part the fields at any white space.
_BREAKS = re.compile(r"[\s\x00-\x1f\x7f]")


def cluster_cells(
    spans: pd.DataFrame,
    lasts: Places,
    label: Callable[[str, Places], pa.StringArray | None],
    title: str = "cluster",
    first_number: int = 1,
) -> dict[str, pa.StringArray]:
    """The columns that number each row of `spans`, and say where it lies, its size and its peak.

    `label` gives the "name", "chrom", "position" or "end" of some tests, or None where there are
    none. Each row ends with the test in `lasts`.
    """
    starts, peaks = spans["start"].to_numpy(), spans["peak"].to_numpy()
    peak_position = label("position", peaks)
    outer = {"start": label("position", starts), "end": label("end", lasts)}
    if peak_position is None:
        outer = {"first": label("name", starts), "last": label("name", lasts)}
    columns = {
        title: text_cells(first_number + np.arange(len(spans))),
        "chrom": label("chrom", peaks),
        **outer,
        "size": text_cells(spans["size"]),
        "peak": label("name", peaks),
        "peak_position": peak_position,
    }
    return {name: cells for name, cells in columns.items() if cells is not None}


def _check_map(labels: pd.DataFrame) -> None:
    """Refuse tests that do not lie on chromosomes, at whole numbers from 1."""
    given = {"groups": "chrom", "positions": "position"}
    if missing := [option for option, column in given.items() if column not in labels]:
        raise ValueError(
            f"A BED file needs chromosomes and positions, but this scan had no "
            f"{' and no '.join(missing)}. Pass each column's chromosome as groups, and its "
            "position in bases as positions."
        )
    positions = labels["position"].to_numpy(float, na_value=np.nan)
    if (is_wrong := (positions % 1 > 0) | (positions < 1)).any():
        raise ValueError(
            "A BED file needs positions in bases, as whole numbers from 1, but one is "
            f"{positions[is_wrong][0]:.15g}. Pass such positions, with NaN for an unknown one."
        )


def bed_text(found: Findings) -> str:
    """A line for each placed row of `Findings.table`."""
    spans, labels = found.table(), found.labels
    _check_map(labels)
    peaks, chrom = spans["peak"].to_numpy(), labels.get(SPELT, labels["chrom"]).to_numpy(object)
    places = np.column_stack([spans["start"], found.last_places(spans)])
    # Under the user's own groups, a cluster of genotypes can run into the next chromosome.
    codes = pd.factorize(chrom)[0]
    places = np.where(codes[places] == codes[peaks, None], places, peaks[:, None])
    kinds = ("position", found.end_label)
    ends = np.column_stack(
        [
            labels[kind].to_numpy(float, na_value=np.nan)[at]
            for kind, at in zip(kinds, places.T, strict=True)
        ]
    )
    placed = np.flatnonzero(~np.isnan(ends).any(axis=1))
    if n_unplaced := len(spans) - placed.size:
        warn(
            f"The BED file leaves out {counted(n_unplaced, 'finding')} without a position.",
            SkmtestWarning,
        )
    own, adjusted = (
        unpack_neglog10(spans[name].to_numpy()) for name in ("pvalue", "pvalue_adjusted")
    )
    scores, names = np.minimum(10 * adjusted, _TOP_SCORE), labels.index[peaks].to_flat_index()
    return "".join(
        f"{_field(chrom[peaks[row]])}\t{ends[row].min() - 1:.0f}\t{ends[row].max():.0f}\t"
        f"{_field(names[row])}\t{scores[row]:.0f}\t.\t"
        f"{pvalue_text(own[row], 6)}\t{pvalue_text(adjusted[row], 6)}\n"
        for row in placed
    )


def _field(label: object) -> str:
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    elif isinstance(label, float) and label.is_integer():
        label = int(label)
    return "." if pd.isna(label) else _BREAKS.sub("_", str(label).strip()) or "."
