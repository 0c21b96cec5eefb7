"""A stretch of one chromosome, and the spellings of a chromosome's name."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from skmtest.io._tables.genome import sort_chromosomes

# PLINK's numbers for the human chromosomes that have letters.
_PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
_RANGE = re.compile(r"(.+):([0-9][0-9,_]*)[-–]([0-9][0-9,_]*)?")


@dataclass(frozen=True)
class Region:
    """A chromosome in its plain spelling, and the first and last positions that count."""

    chrom: str
    start: float = -math.inf
    end: float = math.inf

    def holds(self, label: str, position: float) -> bool:
        """Whether a site may lie inside. `find_chromosomes` settles between 23 and X later."""
        return self.start <= position <= self.end and _may_be(label, self.chrom)


def parse_region(region: Any) -> Region:
    """Read "22", "chr22:100-200" or ("22", 100, 200)."""
    parts = region
    if isinstance(region, str | int | np.integer):
        found = _RANGE.fullmatch(text := str(region).replace(" ", ""))
        parts = found.groups() if found else (text, None, None)
    try:
        label, *ends = parts
        start, end = (
            default if value is None else float(str(value).replace(",", ""))
            for value, default in zip(ends, (-math.inf, math.inf), strict=True)
        )
        (chrom,), _ = sort_chromosomes([str(label)])
        if start <= end:
            return Region(chrom, start, end)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f'region must be a chromosome such as "22", or a stretch such as "22:20000000-21000000" '
        f"that starts before it ends; got {region!r}."
    )


def find_chromosomes(labels: Sequence[Any], known: Sequence[str]) -> np.ndarray:
    """Return each label's place among the plain names in `known`, or -1.

    23 and X, and PLINK's other codes, are taken as one only where neither side has both.
    """
    names, codes = sort_chromosomes([str(label) for label in labels])
    places = {name: place for place, name in enumerate(known)}
    for pair in _PLINK_CODES.items():
        for ours, theirs in (pair, pair[::-1]):
            if ours not in known and theirs in known and theirs not in names:
                places[ours] = places[theirs]
    return np.array([*(places.get(name, -1) for name in names), -1])[codes]


@lru_cache(maxsize=64)
def _may_be(label: str, chrom: str) -> bool:
    return bool(find_chromosomes([label], [chrom])[0] == 0)
