"""Regions or clusters as a BED file, the table of intervals that genome browsers read."""

from __future__ import annotations

import gzip
import os
import re
import secrets
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from skmtest._core.runtime import warn
from skmtest._core.summary import counted, pvalue_text
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning

# The format's scores end here.
_TOP_SCORE = 1000
# Some readers part the fields at any white space.
_BREAKS = re.compile(r"[\s\x00-\x1f\x7f]")


def check_map(labels: pd.DataFrame) -> None:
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


def bed_text(spans: pd.DataFrame, neglog10: Floats, neglog10_adjusted: Floats) -> str:
    """A line for each placed row of `Result.regions` or `Result.clusters`."""
    ends = spans[["start_position", "end_position"]].to_numpy(float, na_value=np.nan)
    placed = np.flatnonzero(~np.isnan(ends).any(axis=1))
    if n_unplaced := len(spans) - placed.size:
        warn(
            f"The BED file leaves out {counted(n_unplaced, 'finding')} without a position.",
            SkmtestWarning,
        )
    scores = np.minimum(10 * neglog10_adjusted, _TOP_SCORE)
    groups, names = spans["group"].tolist(), spans["peak_name"].tolist()
    return "".join(
        f"{_field(groups[row])}\t{ends[row].min() - 1:.0f}\t{ends[row].max():.0f}\t"
        f"{_field(names[row])}\t{scores[row]:.0f}\t.\t"
        f"{pvalue_text(neglog10[row], 6)}\t{pvalue_text(neglog10_adjusted[row], 6)}\n"
        for row in placed
    )


def write_whole(text: str, path: str | os.PathLike[str]) -> None:
    """Write a draft beside `path` and rename it, so that a failure leaves what was there."""
    given, content = Path(path).expanduser(), text.encode()
    if given.suffix.lower() == ".gz":
        content = gzip.compress(content, mtime=0)
    if given.exists() and not given.is_file():  # a pipe or a terminal cannot be replaced
        given.write_bytes(content)
        return
    target = given.resolve()
    draft = target.with_name(f".skmtest-{secrets.token_hex(8)}.part")
    try:
        draft.write_bytes(content)
        if target.exists():
            target.open("ab").close()  # a file that is read-only stays
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def _field(label: object) -> str:
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    elif isinstance(label, float) and label.is_integer():
        label = int(label)
    return "." if pd.isna(label) else _BREAKS.sub("_", str(label).strip()) or "."
