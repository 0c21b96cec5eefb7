"""The alleles of a genotype file: how many there are, and which variants have enough to test."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skmtest._core.lazy import LazyMatrix
from skmtest._core.wording import option
from skmtest._types import Flags, Floats

# A value that equals its limit is kept, whichever way the product rounds.
_ROUNDING = 1e-9


class AlleleCounts(NamedTuple):
    """For each variant: copies of the counted allele, alleles called, and the share not called."""

    copies: Floats
    alleles: Floats
    missing: Floats

    @classmethod
    def of(cls, matrix: LazyMatrix) -> AlleleCounts:
        """Count as PLINK 2 does: a man has one X, only men have a Y, and MT is one allele."""
        called, total, _ = matrix.column_sums()
        counts = cls(total.copy(), 2 * called, 1 - called / max(len(matrix), 1))
        if (linked := matrix._sex_linkage()) is None:
            return counts
        counts.copies[linked.mt] /= 2
        counts.alleles[linked.mt] /= 2
        if (men := np.flatnonzero(linked.is_male == 1)).size:
            of_men = matrix._view(linked.x)[men].column_sums()
            counts.copies[linked.x] -= of_men.total / 2
            counts.alleles[linked.x] -= of_men.n_present
        carriers = linked.with_y
        of_men = matrix._view(linked.y)[carriers].column_sums()
        counts.copies[linked.y], counts.alleles[linked.y] = of_men.total / 2, of_men.n_present
        counts.missing[linked.y] = 1 - of_men.n_present / max(carriers.size, 1)
        return counts


@dataclass(frozen=True)
class VariantFilter:
    """The least minor allele frequency and count, and the largest share of missing calls."""

    maf: float = 0.0
    mac: float = 0
    max_missing: float = 1.0

    def __post_init__(self) -> None:
        _check("maf", self.maf, 0.5, "a frequency from 0 to 0.5, such as 0.01")
        _check("mac", self.mac, np.inf, "a count of alleles, such as 20")
        _check("max_missing", self.max_missing, 1, "a share from 0 to 1, such as 0.05")
        if 0 < self.mac < 1:
            raise ValueError(
                f"{option('mac')} counts alleles, but is {self.mac:g}. Pass a frequency as "
                f"{option('maf')}."
            )

    @property
    def keeps_all(self) -> bool:
        """Whether it sets no limit."""
        return self == VariantFilter()

    def passes(self, matrix: LazyMatrix) -> Flags:
        """Which variants are within the limits, in the samples of `matrix`. Some must be."""
        copies, alleles, missing = AlleleCounts.of(matrix)
        minor = np.minimum(copies, alleles - copies, out=copies)
        minor *= 1 + _ROUNDING
        kept = (alleles > 0) & (minor >= self.maf * alleles) & (minor >= self.mac)
        kept &= missing <= self.max_missing + _ROUNDING
        if not kept.any():
            raise ValueError(f"No variant has {self._limits('minor allele ')}. Relax the limit.")
        return kept

    def describe(self, n_variants: int, n_kept: int) -> str:
        """A line for a summary."""
        verb = "reach" if self.max_missing == 1 else "have"
        return f"Variants: {n_variants:,}" + (
            "" if self.keeps_all else f", of which {n_kept:,} {verb} {self._limits()}"
        )

    def _limits(self, of: str = "") -> str:
        limits = {
            f"a {of}frequency of {self.maf:g}": self.maf > 0,
            f"a minor allele count of {self.mac:g}": self.mac > 0,
            f"at most {100 * self.max_missing:g}% missing calls": self.max_missing < 1,
        }
        return " and ".join(text for text, is_set in limits.items() if is_set)


def _check(name: str, value: Any, most: float, meant: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise ValueError(f"{name} must be {meant}; got {value!r}.")
