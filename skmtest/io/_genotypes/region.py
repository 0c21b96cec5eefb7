"""A stretch of one chromosome."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from skmtest._types import Floats, Integers
from skmtest.io._tables.chromosomes import (
    PAR_CODE,
    as_letters,
    find_chromosomes,
    is_par,
    is_past_autosomes,
    plain_name,
    sort_chromosomes,
)

__all__ = ["Region", "find_chromosomes", "parse_region", "sort_for_region"]

_RANGE = re.compile(r"(.+):([0-9][0-9,_]*)[-–]([0-9][0-9,_]*)?")


@dataclass(frozen=True)
class Region:
    """A chromosome in its plain spelling, and the first and last positions that count."""

    chrom: str
    start: float = -math.inf
    end: float = math.inf

    def span(self, label: str) -> tuple[float, float] | None:
        """The positions to read on a chromosome, by a reader that skips all that it can.

        Which of 23, 25 and X are meant is settled later, for which all of 25 must be seen.
        """
        if self.depends_on(label) and _plain(label) == PAR_CODE:
            return -math.inf, math.inf
        may_be = as_letters(_plain(label)) == as_letters(self.chrom)
        return (self.start, self.end) if may_be else None

    def holds(self, label: str, position: float) -> bool:
        """Whether a site is within `span`."""
        span = self.span(label)
        return span is not None and span[0] <= position <= span[1]

    def depends_on(self, label: str) -> bool:
        """Whether this chromosome, by being in the file, bears on what the region's name means."""
        return is_past_autosomes(self.chrom) and is_past_autosomes(_plain(label))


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
        if (chrom := plain_name(str(label))) and start <= end:
            # A pseudo-autosomal part has the positions of X.
            return Region("X" if is_par(chrom) and math.isfinite(start) else chrom, start, end)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f'region must be a chromosome such as "22", or a stretch such as "22:20000000-21000000" '
        f"that starts before it ends; got {region!r}."
    )


def sort_for_region(
    labels: list[str], codes: Sequence[Integers], positions: Sequence[Floats], region: Region | None
) -> tuple[list[str], Integers]:
    """`sort_chromosomes` for blocks of variants, keeping apart a part of X that is asked for."""
    apart = None if region is None else region.chrom
    return sort_chromosomes(labels, np.concatenate(codes), np.concatenate(positions), apart=apart)


# A reader asks at every site, and the sites of a chromosome come together.
_plain = lru_cache(maxsize=64)(plain_name)
