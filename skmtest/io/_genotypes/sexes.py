"""Which chromosomes of a study are X, Y and MT, and which of its samples are male."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skmtest._core.lazy import LazyMatrix, SexLinkage
from skmtest._core.matrix import column_blocks, evenly_spaced
from skmtest._types import Floats, Integers, Places
from skmtest.io._chromosomes import sex_chromosomes

# Heterozygosity is judged on this many variants, evenly spaced.
_PROBES = 2000
# It needs enough of them for this many heterozygous calls in a typical diploid sample, which then
# has fewer than a quarter as many with a chance of 1e-5, if the variants are unlinked.
_LEAST_EXPECTED = 20
# A man has under this share of those calls, from errors and any unmarked pseudo-autosomal part.
# PLINK's --impute-sex draws its line at a fifth; imputed dosages have a few more.
_HAPLOID_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Sexes:
    """What a study's files say of sex.

    Attributes
    ----------
    is_male
        1, 0 or NaN for each sample. It `is_inferred` from X where the files give no sample's sex.
    codes
        The group of X, of Y and of MT, or -1.
    diploid
        The records in the pseudo-autosomal parts of X, which are tested as autosomes are.
    """

    is_male: Floats
    codes: list[int]
    diploid: Integers
    is_inferred: bool = False

    @classmethod
    def find(
        cls,
        matrix: LazyMatrix,
        chromosomes: list[str],
        records: Integers,
        diploid: Integers,
        read_stated: Callable[[], Floats],
    ) -> Sexes | None:
        """None for a study without X, Y or MT. 23, 24 and 26 count only if the calls agree."""
        codes, are_numbers = sex_chromosomes(chromosomes)
        if max(codes) < 0:
            return None
        found = cls(read_stated(), codes, diploid)
        linked = found.linkage(matrix.groups, records)
        if np.isnan(found.is_male).all() and linked.x.size:
            found = replace(found, is_male=_homozygous(matrix, linked.x), is_inferred=True)
        if not are_numbers:
            return found
        men = np.flatnonzero(found.is_male == 1)
        if not men.size:
            return None
        if found.is_inferred:  # inbred lines are homozygous on their other chromosomes too
            first = np.flatnonzero(matrix.groups == 0)
            return found if _homozygous(matrix, first)[men].mean() < 0.5 else None
        places = np.concatenate([linked.x, linked.y, linked.mt])
        observed, expected = _heterozygous(matrix[men], places)
        return found if observed.sum() <= _HAPLOID_SHARE * expected.sum() else None

    def among(self, rows: Places) -> Sexes:
        """The same for some of the samples."""
        return replace(self, is_male=self.is_male[rows])

    def linkage(self, groups: Integers, records: Integers) -> SexLinkage:
        """Where these chromosomes lie among some columns."""
        x, y, mt = (np.flatnonzero(groups == code) for code in self.codes)
        x = x[~np.isin(records[x], self.diploid)]
        return SexLinkage(self.is_male, self.is_inferred, x, y, mt)


def _homozygous(matrix: LazyMatrix, places: Places) -> Floats:
    """1 for a sample with hardly a heterozygous call there, else 0; NaN if too few would show."""
    observed, expected = _heterozygous(matrix, places)
    return np.where(expected < _LEAST_EXPECTED, np.nan, observed < _HAPLOID_SHARE * expected)


def _heterozygous(matrix: LazyMatrix, places: Places) -> Floats:
    """Each sample's heterozygous calls at some of the `places`, and those expected by chance."""
    places, counts = evenly_spaced(places, _PROBES), np.zeros((2, len(matrix)))
    for part in column_blocks(len(matrix), 0, places.size):
        block = matrix[:, places[part]]
        called = ~np.isnan(block)
        mean = np.nansum(block, axis=0) / np.maximum(called.sum(axis=0), 1)
        counts += (np.abs(block - 1) < 0.25).sum(axis=1), called @ (mean * (1 - mean / 2))
    return counts
