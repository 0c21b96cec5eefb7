"""One family of tests, as every procedure, table and plot takes it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skmtest._core.layout import Layout
from skmtest._core.pvalues import bounded_pvalues, unpack_neglog10
from skmtest._core.screening import inflation
from skmtest._types import Flags, Floats

# The labels that a table of tests shows before its p-values, and after them.
LEADING = ("chrom", "position", "effect_allele", "effect", "standard_error")
MILLIMETRES = ("x", "y", "z")
TRAILING = ("group", "other_allele", "effect_allele_frequency", "n", "odds_ratio", *MILLIMETRES)
# Those that only serve to place a cluster: an interval's last position, and a file's own `chrom`.
END, SPELT = "end", "chrom_in_file"


@dataclass(frozen=True, eq=False)
class Tests:
    """The tests of one family, in their natural order.

    Attributes
    ----------
    packed
        Each p-value or, where a double cannot hold it, its log10, which is negative. These sort
        as the p-values do. NaN is no test.
    labels
        A row for each test, under its name, with whatever is known of the labels above.
    notes
        Lines for a summary, on how the tests were made.
    """

    packed: Floats
    layout: Layout
    labels: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def pvalues(self) -> Floats:
        """What procedures take: the p-values, with bounds in order for the very smallest."""
        return bounded_pvalues(self.packed)

    @property
    def neglog10(self) -> Floats:
        """-log10 p, which is infinite only for a p-value that was given as 0."""
        return unpack_neglog10(self.packed)

    @property
    def present(self) -> Flags:
        """Which places hold a test."""
        return ~np.isnan(self.packed)

    @cached_property
    def inflation(self) -> float:
        """Genomic control's lambda."""
        return inflation(self.pvalues)

    @property
    def top(self) -> int:
        """The place of the smallest p-value."""
        return int(np.argmax(self.packed == np.fmin.reduce(self.packed)))
