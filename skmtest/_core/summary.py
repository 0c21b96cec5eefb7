"""What a correction found, in the words that the estimators and the command share."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from skmtest._procedures.clusters import ClusterRule
from skmtest._types import Places


@dataclass(frozen=True)
class ModelAccount:
    """What a fitted correction has to say besides its rejections.

    Attributes
    ----------
    rate
        The name of the error rate that it holds.
    explanation
        A plain sentence on the gain, and any on where the tests contradict the model.
    details
        The lines of a verbose summary.
    """

    rate: str
    effective_n_tests: float
    explanation: tuple[str, ...]
    details: tuple[str, ...]


def account_of(correction: Any) -> ModelAccount:
    """The account of a fitted `ClusterAwareFWER` or `ClusterAwareBH`."""
    return correction._account()


@dataclass(frozen=True)
class Tally:
    """The number of rejected tests, of the clusters of the placed ones, and of unplaced ones.

    `new_clusters` are those without any test that Bonferroni rejects.
    """

    tests: int = 0
    clusters: int = 0
    unplaced: int = 0
    new_clusters: int = 0

    @classmethod
    def of(cls, places: Places, by_bonferroni: Places, rule: ClusterRule) -> Tally:
        """Count the rejections at `places`."""
        placed = places[~rule.unplaced(places)]
        known = np.bincount(rule.label(placed), np.isin(placed, by_bonferroni))
        return cls(places.size, known.size, places.size - placed.size, int(np.sum(known == 0)))

    def __add__(self, other: Tally) -> Tally:
        return Tally(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def text(self, on_genome: bool) -> str:
        """Such as "17 tests in 2 loci"."""
        if not self.tests:
            return "nothing"
        if self.unplaced == self.tests:
            return counted(self.tests, "unplaced test")
        if self.clusters == self.tests and not on_genome:
            return counted(self.tests, "test")
        clusters = counted(self.clusters, *cluster_nouns(on_genome))
        if not self.unplaced:
            return f"{counted(self.tests, 'test')} in {clusters}"
        placed = self.tests - self.unplaced
        return f"{self.tests:,} tests, {placed:,} in {clusters} and {self.unplaced:,} unplaced"


def cluster_nouns(on_genome: bool) -> tuple[str, str]:
    """What one cluster, and several, are called."""
    return ("locus", "loci") if on_genome else ("cluster", "clusters")


def counted(number: int, one: str, several: str = "") -> str:
    """A number with its noun."""
    return f"{number:,} {one if number == 1 else several or f'{one}s'}"


def found_lines(found: Tally, by_bonferroni: Tally, on_genome: bool) -> list[str]:
    """The answer, beside Bonferroni's. More rejections can make fewer loci, by joining them."""
    lines = [f"Found: {found.text(on_genome)} (Bonferroni: {by_bonferroni.text(on_genome)})"]
    if found.tests > by_bonferroni.tests:
        tests = counted(found.tests - by_bonferroni.tests, "more test")
        if on_genome or found.clusters < found.tests:
            nouns = (f"new {noun}" for noun in cluster_nouns(on_genome))
            tests += f", and {counted(found.new_clusters, *nouns)}"
        lines.append(f"Beyond Bonferroni: {tests}")
    return lines


def threshold_line(threshold: float | None, bonferroni: float) -> str:
    """The cut-off beside Bonferroni's. None is that of a stepwise method which rejects nothing."""
    if threshold is None:
        return f"Threshold: none is met; Bonferroni's is {bonferroni:.3g}"
    if threshold < bonferroni:
        largest = f"p <= {threshold:.3g}, the largest rejected"
        return f"Threshold: {largest}; Bonferroni's is {bonferroni:.3g}"
    times = f"{threshold / bonferroni:,.2f} times Bonferroni's {bonferroni:.3g}"
    return f"Threshold: p <= {threshold:.3g}, {times}"


def top_line(name: str, neglog10: float, is_rejected: bool) -> str:
    """The test with the smallest p-value."""
    line = f"Top hit: {name}, p = {pvalue_text(neglog10)}"
    return line if is_rejected else f"{line} (not significant)"


def inflation_line(inflation: float) -> str:
    """Genomic control's lambda."""
    return f"Lambda: {inflation:.2f} (the median test's inflation; 1 is none)"


def rate_line(rate: str, alpha: float, tests: str) -> str:
    """The error rate that is held, and over which tests."""
    return f"Error rate: {rate} at alpha = {alpha:g}, over {tests}"


def familywise_rate(k: int) -> str:
    """The name of the error rate that `ClusterAwareFWER` holds."""
    if k == 1:
        return "the chance of any false rejection (FWER)"
    return f"the chance of {k:,} or more false rejections"


def discovery_rate(unit: str, fdp: float | None, on_genome: bool) -> str:
    """The name of the error rate that `ClusterAwareBH` holds."""
    clusters = cluster_nouns(on_genome)[1]
    what = {"both": f"tests and {clusters}", "test": "tests", "cluster": clusters}[unit]
    if fdp is None:
        return f"the expected false share of {what} (FDR)"
    return f"the chance that the false share of {what} exceeds {fdp:g}"


def rule_line(rule_gap: float, by_distance: bool, on_genome: bool) -> str:
    """Where a cluster ends."""
    if on_genome:
        return f"Loci: each ends at a gap of over {distance_text(rule_gap)}"
    if by_distance:
        return f"Clusters: each ends at a gap of over {rule_gap:g} in position"
    if not rule_gap:
        return "Clusters: single tests"
    return f"Clusters: rejections at most {counted(int(rule_gap), 'place')} apart"


def distance_text(base_pairs: float) -> str:
    """Such as "500 kb"."""
    for unit, size in (("Mb", 1e6), ("kb", 1e3)):
        if base_pairs >= size:
            return f"{base_pairs / size:.10g} {unit}"
    return f"{base_pairs:g} bp"


def pvalue_text(neglog10: float, digits: int = 3) -> str:
    """A p-value from its logarithm, however small it is."""
    if neglog10 < 300 or math.isinf(neglog10):
        return f"{10.0**-neglog10:.{digits}g}"
    mantissa, _, carry = f"{10 ** (-neglog10 % 1):.{digits - 1}e}".partition("e")
    return f"{float(mantissa):g}e{math.floor(-neglog10) + int(carry)}"
