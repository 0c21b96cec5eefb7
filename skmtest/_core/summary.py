"""What a correction found, in words: the answer first, then what was done to get it."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skmtest._core.layout import Layout
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.screening import inflation
from skmtest._procedures.clusters import ClusterRule, cluster_nouns
from skmtest._types import Places

if TYPE_CHECKING:
    from skmtest._core.result import Result


@dataclass(frozen=True)
class Account:
    """What a correction has to say of one family, besides its adjusted p-values.

    Attributes
    ----------
    rate
        The name of the error rate that is held at `alpha`, over `n_tests` tests.
    max_gap
        The gap that ends a cluster.
    threshold, is_fixed
        The largest p-value that is rejected. Unless the method has a fixed threshold, that is one
        of the family's, or None.
    effective_n_tests
        None for a method that makes no use of the dependence.
    top_factor
        The most by which the method multiplies a very small p-value.
    explanation, details
        Plain sentences on the gain, and the lines of a verbose summary.
    """

    rate: str
    alpha: float
    n_tests: int
    max_gap: float
    threshold: float | None = None
    is_fixed: bool = False
    effective_n_tests: float | None = None
    top_factor: float = 1.0
    explanation: tuple[str, ...] = ()
    details: tuple[str, ...] = ()

    @property
    def bonferroni(self) -> float:
        """Bonferroni's threshold."""
        return self.alpha / max(self.n_tests, 1)


@dataclass(frozen=True)
class Families:
    """The names of several families, and of what parts them."""

    by: str
    names: Sequence[str]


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


def describe(
    results: Sequence[Result],
    verbose: bool = False,
    *,
    families: Families | None = None,
    top_name: str | None = None,
    written: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """The summary of one family, or of several `families` that share a method and a map.

    A caller that reads files knows more than the results do: the name and place of the top test,
    the files `written`, and `notes` on the input.
    """
    accounts, first = [result._account for result in results], results[0]._family
    n_tests = sum(account.n_tests for account in accounts)
    lines = _answer(results, families, top_name) if n_tests else []
    if written:
        lines.append(f"Wrote: {', '.join(written)}")
    tests = counted(n_tests, "test")
    if families:
        tests += ", within each family and not across them"
    elif top_name is None:
        tests = _tests_text(n_tests, first.packed.size, first.layout)
    lines += _method_lines(accounts, first.layout, tests, families)
    lines += [*dict.fromkeys(note for result in results for note in result._family.notes), *notes]
    if verbose:
        lines += _details(results, families) if families else accounts[0].details
    return "\n".join(lines)


def describe_rule(account: Account, layout: Layout, n_places: int) -> str:
    """The summary of a correction that was fitted on several families, and names no rejection."""
    lines = [] if account.threshold is None else [_threshold_line([account])]
    tests = _tests_text(account.n_tests, n_places, layout)
    return "\n".join([*lines, *_method_lines([account], layout, tests, None)])


def top_test(results: Sequence[Result]) -> tuple[int, int]:
    """The family and the place of the smallest p-value."""
    index = int(np.nanargmin([np.fmin.reduce(result._family.packed) for result in results]))
    return index, results[index]._family.top


def _answer(
    results: Sequence[Result], families: Families | None, top_name: str | None
) -> list[str]:
    found, by_bonferroni = zip(*(result._tallies() for result in results), strict=True)
    on_genome = results[0]._family.layout.in_base_pairs
    lines = _found_lines(sum(found, Tally()), sum(by_bonferroni, Tally()), on_genome)
    if pooled := [result for result in results if result._regions is not None]:
        is_hit = np.concatenate([np.isin(one.regions["peak"], one._hits) for one in pooled])
        lines[0] = lines[0].replace("Found:", "Found in single columns:")
        only = f", of which {(~is_hit).sum():,} only by pooling" if is_hit.size else ""
        lines.insert(0, f"Found: {counted(is_hit.size, 'region')}{only}")
    if families:
        ours, theirs = (sum(one.tests > 0 for one in side) for side in (found, by_bonferroni))
        lines.append(
            f"Families by {families.by!r}: {ours:,} of {len(results):,} have a hit "
            f"(Bonferroni: {theirs:,})"
        )
    lines.append(_threshold_line([result._account for result in results]))

    index, top = top_test(results)
    best = results[index]
    name = top_name or _name_and_place(best._labels, top)
    if families:
        name += f", in {families.names[index]!r}"
    height = float(unpack_neglog10(best._family.packed[[top]])[0])
    verdict = "" if best._adjusted[top] <= best._account.alpha else " (not significant)"
    lines.append(f"Top hit: {name}, p = {pvalue_text(height)}{verdict}")

    # The top rows of a larger family have no median.
    if all(result._account.n_tests <= result._adjusted.size for result in results):
        median = best._family.inflation
        if len(results) > 1:
            median = inflation(np.concatenate([result._family.pvalues for result in results]))
        lines.append(f"Lambda: {median:.2f} (the median test's inflation; 1 is none)")
    return lines


def _name_and_place(labels: pd.DataFrame, place: int) -> str:
    label = labels.index[place]
    name = f"test {label}" if isinstance(label, Integral) else str(label)
    if isinstance(label, tuple):
        name = ", ".join(map(str, label))
    if "position" not in labels or pd.isna(position := labels["position"].iloc[place]):
        return name
    return with_place(name, str(labels["chrom"].iloc[place]) if "chrom" in labels else "", position)


def with_place(name: str, chrom: str, position: float) -> str:
    """Such as "rs7 at 22:16050", unless the name holds the place already."""
    place = f"{chrom}:{position:.15g}".removeprefix(":")
    return name if place in name else f"{name} at {place}"


def _found_lines(found: Tally, by_bonferroni: Tally, on_genome: bool) -> list[str]:
    """The answer, beside Bonferroni's. More rejections can make fewer loci, by joining them."""
    lines = [f"Found: {found.text(on_genome)} (Bonferroni: {by_bonferroni.text(on_genome)})"]
    if found.tests > by_bonferroni.tests:
        tests = counted(found.tests - by_bonferroni.tests, "more test")
        if on_genome or found.clusters < found.tests:
            nouns = (f"new {noun}" for noun in cluster_nouns(on_genome))
            tests += f", and {counted(found.new_clusters, *nouns)}"
        lines.append(f"Beyond Bonferroni: {tests}")
    return lines


def _threshold_line(accounts: Sequence[Account]) -> str:
    """The cut-off beside Bonferroni's; of several families, the range."""
    known = [(one.threshold, one.bonferroni) for one in accounts if one.threshold is not None]
    if len(accounts) > 1:
        if not known:
            return "Threshold: none is met in any family"
        thresholds, plain = np.transpose(known)
        ends = (thresholds.min(), thresholds.max())
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))
        if not accounts[0].is_fixed:
            return f"Thresholds: p <= {span}, the largest rejected in each family"
        gain = np.median(thresholds / plain)
        return f"Thresholds: p <= {span}, in the median {gain:,.2f} times Bonferroni's"
    if not known:
        return f"Threshold: none is met; Bonferroni's is {accounts[0].bonferroni:.3g}"
    ((threshold, bonferroni),) = known
    if threshold < bonferroni and not accounts[0].is_fixed:
        largest = f"p <= {threshold:.3g}, the largest rejected"
        return f"Threshold: {largest}; Bonferroni's is {bonferroni:.3g}"
    times = f"{threshold / bonferroni:,.2f} times Bonferroni's {bonferroni:.3g}"
    return f"Threshold: p <= {threshold:.3g}, {times}"


def _tests_text(n_tests: int, n_places: int, layout: Layout) -> str:
    text = counted(n_tests, "test")
    if layout.starts.size > 1:
        text += f" in {layout.starts.size:,} groups"
    return text + (f" ({n_places - n_tests:,} NaN left out)" if n_tests < n_places else "")


def _method_lines(
    accounts: Sequence[Account], layout: Layout, tests: str, families: Families | None
) -> list[str]:
    """Where the gain came from, the error rate, and what a cluster is."""
    # Of several families, the sentences that hold for the most.
    kinds = [without_numbers(" ".join(account.explanation)) for account in accounts]
    kind, count = Counter(kinds).most_common(1)[0]
    example = kinds.index(kind)
    lines = [*accounts[example].explanation]
    if families and len({account.explanation for account in accounts}) > 1:
        where = f"{some_families(count, len(accounts))}, such as {families.names[example]!r}"
        lines[0] = f"In {where}: {lines[0]}"

    rate = Counter(account.rate for account in accounts).most_common(1)[0][0]
    lines += ["", f"Error rate: {rate} at alpha = {accounts[0].alpha:g}, over {tests}"]
    if accounts[0].effective_n_tests is not None:
        effective = sum(account.effective_n_tests or 0 for account in accounts)
        lines.append(f"Effective number of tests: {effective:,.0f}")
    return [*lines, _rule_line(max(account.max_gap for account in accounts), layout)]


def _rule_line(gap: float, layout: Layout) -> str:
    if layout.in_base_pairs:
        return f"Loci: each ends at a gap of over {distance_text(gap)}"
    if layout.positions is not None:
        return f"Clusters: each ends at a gap of over {gap:g} in position"
    if not gap:
        return "Clusters: single tests"
    return f"Clusters: rejections at most {counted(int(gap), 'place')} apart"


def _details(results: Sequence[Result], families: Families) -> list[str]:
    lines = []
    for name, result in zip(families.names, results, strict=True):
        account = result._account
        lines += ["", f"Family {name!r}, of {counted(account.n_tests, 'test')}"]
        lines += _found_lines(*result._tallies(), result._family.layout.in_base_pairs)
        lines.append(_threshold_line([account]))
        if account.effective_n_tests is not None:
            lines += [*account.explanation, *account.details]
    return lines


def some_families(count: int, total: int) -> str:
    """Such as "3 of 20 families"."""
    return f"{'all' if count == total else f'{count:,} of'} {total:,} families"


def without_numbers(text: str) -> str:
    """What a sentence has in common with the same sentence on another family."""
    return re.sub(r"\d[\d.,e+-]*", "", text)


def counted(number: int, one: str, several: str = "") -> str:
    """A number with its noun."""
    return f"{number:,} {one if number == 1 else several or f'{one}s'}"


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
