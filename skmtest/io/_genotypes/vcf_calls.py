"""From the calls (GT) and dosages (DS) of one site of a VCF to copies of its alleles."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmtest._types import Flags, Singles
from skmtest.io._tables.chromosomes import as_letters, plain_name

# Dosages printed with few digits can pass their bounds by this much.
_DOSAGE_ROUNDING = 0.01
# What cyvcf2 gives for the second allele of a haploid call. A missing allele is -1.
_NO_ALLELE = -2
_OFTEN_HAPLOID = ("X", "Y", "MT", "Z", "W")


class _Calls:
    """A site's GT field. `dots` marks the calls that are a lone ".", and not "./."."""

    def __init__(self, site: Any) -> None:
        self.alleles = site.genotype.array()[:, :-1]  # the last column is the phase
        self.first = self.alleles[:, 0]
        second = self.alleles[:, min(1, self.alleles.shape[1] - 1)]
        self.single = (second == _NO_ALLELE) | (self.alleles.shape[1] == 1)
        self.second = np.where(self.single, self.first, second)
        self.haploid = self.single & (self.first >= 0)
        self.dots = self.single & ~self.haploid


@dataclass
class _Chromosome:
    """What the sites of one chromosome show of ploidy."""

    haploid: Flags  # the samples that have a haploid call
    has_diploid_call: bool = False
    has_diploid_dot: bool = False  # a lone "." beside a dosage above 1


class Ploidy:
    """Tells which dosages beside a lone "." are haploid, and so run from 0 to 1.

    In the VCF specification, and for PLINK 2, all are. Other tools write "." for any missing call.
    Only the rest of the file shows which is meant, so `sites` is read once more if the case arises.
    """

    def __init__(self, sites: Callable[[], Iterable[Any]]) -> None:
        self._sites = sites

    def haploid_dots(self, label: str, calls: _Calls) -> Flags:
        """The samples of a site whose call is missing and whose dosage is haploid."""
        chromosome = self._chromosomes[label]
        if self._has_diploid_dots:
            # A site without a haploid call may be pseudo-autosomal.
            return calls.dots & chromosome.haploid & (calls.haploid.any() or calls.single.all())
        is_autosome = (
            chromosome.has_diploid_call
            and not chromosome.haploid.any()
            and as_letters(plain_name(label)) not in _OFTEN_HAPLOID
        )
        return calls.dots & (not is_autosome)

    @cached_property
    def _has_diploid_dots(self) -> bool:
        return any(one.has_diploid_dot for one in self._chromosomes.values())

    @cached_property
    def _chromosomes(self) -> dict[str, _Chromosome]:
        found: dict[str, _Chromosome] = {}
        for site in self._sites():
            if "GT" not in site.FORMAT:
                continue
            calls = _Calls(site)
            chromosome = found.setdefault(site.CHROM, _Chromosome(calls.haploid))
            chromosome.haploid |= calls.haploid
            chromosome.has_diploid_call |= not calls.single.all()
            if calls.dots.any() and "DS" in site.FORMAT:
                totals = np.nansum(site.format("DS")[calls.dots], axis=1)
                chromosome.has_diploid_dot |= bool((totals > 1 + _DOSAGE_ROUNDING).any())
        return found


def count_copies(site: Any, n_alleles: int, use_dosages: bool, ploidy: Ploidy) -> list[Singles]:
    """For each ALT allele, every sample's copies from 0 to 2. A haploid call counts twice."""
    fields = site.FORMAT
    has_dosages = use_dosages and "DS" in fields
    if "GT" not in fields:
        if has_dosages:
            return list(_checked(_dosages(site, n_alleles)))
        raise ValueError(
            "has neither calls (GT) nor dosages (DS) that the header declares. If the file is "
            "whole, add one of them, as with bcftools +tag2tag or +dosage."
        )
    calls = _Calls(site)
    if (calls.alleles[:, 2:] != _NO_ALLELE).any():
        raise ValueError("has calls of more than two alleles. Pass polyploids as an array.")
    if calls.alleles.max() > n_alleles:
        raise ValueError("has a call of an allele that it does not list. Correct the file.")
    base = np.where(np.minimum(calls.first, calls.second) < 0, np.float32("nan"), np.float32(0))
    called = [base + (calls.first == k) + (calls.second == k) for k in range(1, n_alleles + 1)]
    if not has_dosages:
        return called
    dosages, haploid = _dosages(site, n_alleles), calls.haploid
    if (dosages[:, calls.dots] > 0).any():
        haploid = haploid | ploidy.haploid_dots(site.CHROM, calls)
    dosages = _checked(dosages * np.where(haploid, np.float32(2), np.float32(1)))
    return list(np.where(np.isnan(dosages), called, dosages))


def _dosages(site: Any, n_alleles: int) -> Singles:
    """The DS field, as alleles by samples."""
    dosages = site.format("DS")
    if dosages.dtype.kind != "f":
        raise ValueError("has dosages that are not declared as Float. Correct the header.")
    if np.isnan(dosages).all():
        dosages = np.full((len(dosages), n_alleles), np.nan, np.float32)
    if dosages.shape[1] != n_alleles:
        raise ValueError(
            f"has {n_alleles} ALT alleles but {dosages.shape[1]} dosages a sample. Split such "
            "sites with bcftools norm -m-."
        )
    return dosages.T


def _checked(dosages: Singles) -> Singles:
    if (np.abs(dosages - 1) > 1 + _DOSAGE_ROUNDING).any():
        raise ValueError(
            "has a dosage outside 0 to 2, or 0 to 1 for a haploid call. Correct or remove DS."
        )
    return dosages
