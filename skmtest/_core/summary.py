"""What a correction found, in words: the answer first, then what was done to get it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from skmtest._core.findings import Findings, Report
from skmtest._core.layout import Layout
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.screening import inflation
from skmtest._core.tests import MILLIMETRES
from skmtest._core.wording import (
    counted,
    distance_text,
    pvalue_text,
    some_families,
    without_numbers,
)
from skmtest._procedures.clusters import ClusterRule, cluster_nouns
from skmtest._types import Places


@dataclass(frozen=True)
class Families:
    """The names of several families, and of what parts them."""

    by: str
    names: Sequence[str]


@dataclass(frozen=True)
class HitCounts:
    """The number of rejected tests, of the clusters of the placed ones, and of unplaced ones.

    `new_clusters` are those without any test that Bonferroni rejects.
    """

    tests: int = 0
    clusters: int = 0
    unplaced: int = 0
    new_clusters: int = 0

    @classmethod
    def of(cls, places: Places, by_bonferroni: Places, rule: ClusterRule) -> HitCounts:
        """Count the rejections at `places`."""
        placed = places[~rule.unplaced(places)]
        known = np.bincount(rule.label(placed), np.isin(placed, by_bonferroni))
        return cls(places.size, known.size, places.size - placed.size, int(np.sum(known == 0)))

    def __add__(self, other: HitCounts) -> HitCounts:
        return HitCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))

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


@dataclass(frozen=True)
class Summary:
    """The lines of a summary, by their part in it."""

    answer: Sequence[str]
    gain: Sequence[str]
    method: Sequence[str]
    notes: Sequence[str] = ()
    details: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        results: Sequence[Findings],
        families: Families | None = None,
        top_name: str | None = None,
    ) -> Summary:
        """Of one family, or of several `families` that share a method and a map.

        A caller that reads files may know more of the top test's name and place than its labels do.
        """
        reports, first = [result.report for result in results], results[0].tests
        n_tests = sum(report.n_tests for report in reports)
        tests = counted(n_tests, "test")
        if families:
            tests += ", within each family and not across them"
        elif reports[0].n_traits > 1:
            tests += f" of {reports[0].n_traits:,} traits together"
        elif top_name is None:
            tests = _tests_text(n_tests, first.packed.size, first.layout)
        return cls(
            _answer(results, families, top_name) if n_tests else [],
            *_method_lines(reports, first.layout, tests, families),
            [*dict.fromkeys(note for result in results for note in result.tests.notes)],
            _details(results, families) if families else reports[0].details,
        )

    def text(self, verbose: bool = False) -> str:
        """All the lines; with `verbose`, the details too."""
        details = self.details if verbose else ()
        return "\n".join([*self.answer, *self.gain, "", *self.method, *self.notes, *details])


def summarize_rule(report: Report, layout: Layout, n_places: int) -> Summary:
    """The summary of a correction that was fitted on several families, and names no rejection."""
    lines = [] if report.threshold is None else [_threshold_line([report])]
    tests = _tests_text(report.n_tests, n_places, layout)
    return Summary(lines, *_method_lines([report], layout, tests, None), details=report.details)


def count_hits(found: Findings) -> tuple[HitCounts, HitCounts]:
    """What was found, and what Bonferroni finds."""
    plain = np.flatnonzero(found.tests.packed <= found.report.bonferroni)
    return HitCounts.of(found.clusters.hits, plain, found.rule), HitCounts.of(
        plain, plain, found.rule
    )


def top_test(results: Sequence[Findings]) -> tuple[int, int]:
    """The family and the place of the smallest p-value."""
    index = int(np.nanargmin([np.fmin.reduce(result.tests.packed) for result in results]))
    return index, results[index].tests.top


def _answer(
    results: Sequence[Findings], families: Families | None, top_name: str | None
) -> list[str]:
    found, by_bonferroni = zip(*(count_hits(result) for result in results), strict=True)
    on_genome = results[0].tests.layout.in_base_pairs
    regions = results[0].regions
    title = "Found" if regions is None else "Found in single columns"
    lines = _found_lines(sum(found, HitCounts()), sum(by_bonferroni, HitCounts()), on_genome, title)
    if regions is not None:
        is_hit = np.isin(regions["peak"], results[0].clusters.hits)
        only = f", of which {(~is_hit).sum():,} only by pooling" if is_hit.size else ""
        lines.insert(0, f"Found: {counted(is_hit.size, 'region')}{only}")
    if families:
        ours, theirs = (sum(one.tests > 0 for one in side) for side in (found, by_bonferroni))
        lines.append(
            f"Families by {families.by!r}: {ours:,} of {len(results):,} have a hit "
            f"(Bonferroni: {theirs:,})"
        )
    lines.append(_threshold_line([result.report for result in results]))

    index, top = top_test(results)
    best = results[index]
    name = top_name or name_and_place(best.labels, top)
    if families:
        name += f", in {families.names[index]!r}"
    height = float(unpack_neglog10(best.tests.packed[[top]])[0])
    verdict = "" if best.adjusted[top] <= best.report.alpha else " (not significant)"
    lines.append(f"Top hit: {name}, p = {pvalue_text(height)}{verdict}")

    # The top rows of a larger family have no median.
    if all(one.report.n_tests <= one.adjusted.size or one.report.n_traits > 1 for one in results):
        median = best.tests.inflation
        if len(results) > 1:
            median = inflation(np.concatenate([result.tests.pvalues for result in results]))
        lines.append(f"Lambda: {median:.2f} (the median test's inflation; 1 is none)")
    return lines


def name_and_place(labels: pd.DataFrame, place: int) -> str:
    """A test as a summary names it."""
    label = labels.index[place]
    name = f"test {label}" if isinstance(label, Integral) else str(label)
    if isinstance(label, tuple):
        name = ", ".join(map(str, label))
    if MILLIMETRES[0] in labels:
        where = ", ".join(f"{labels[axis].iloc[place]:.4g}" for axis in MILLIMETRES)
        return f"voxel {name}, at {where} mm"
    if "position" not in labels or pd.isna(position := labels["position"].iloc[place]):
        return name
    return with_place(name, str(labels["chrom"].iloc[place]) if "chrom" in labels else "", position)


def with_place(name: str, chrom: str, position: float) -> str:
    """Such as "rs7 at 22:16050", unless the name holds the place already."""
    place = f"{chrom}:{position:.15g}".removeprefix(":")
    return name if place in name else f"{name} at {place}"


def _found_lines(
    found: HitCounts, by_bonferroni: HitCounts, on_genome: bool, title: str = "Found"
) -> list[str]:
    """The answer, beside Bonferroni's. More rejections can make fewer loci, by joining them."""
    lines = [f"{title}: {found.text(on_genome)} (Bonferroni: {by_bonferroni.text(on_genome)})"]
    if found.tests > by_bonferroni.tests:
        tests = counted(found.tests - by_bonferroni.tests, "more test")
        if on_genome or found.clusters < found.tests:
            nouns = (f"new {noun}" for noun in cluster_nouns(on_genome))
            tests += f", and {counted(found.new_clusters, *nouns)}"
        lines.append(f"Beyond Bonferroni: {tests}")
    return lines


def _threshold_line(reports: Sequence[Report]) -> str:
    """The cut-off beside Bonferroni's; of several families, the range."""
    known = [(one.threshold, one.bonferroni) for one in reports if one.threshold is not None]
    if len(reports) > 1:
        if not known:
            return "Threshold: none is met in any family"
        thresholds, plain = np.transpose(known)
        ends = (thresholds.min(), thresholds.max())
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))
        if not reports[0].is_fixed:
            return f"Thresholds: p <= {span}, the largest rejected in each family"
        gain = np.median(thresholds / plain)
        return f"Thresholds: p <= {span}, in the median {gain:,.2f} times Bonferroni's"
    if not known:
        return f"Threshold: none is met; Bonferroni's is {reports[0].bonferroni:.3g}"
    ((threshold, bonferroni),) = known
    if threshold < bonferroni and not reports[0].is_fixed:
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
    reports: Sequence[Report], layout: Layout, tests: str, families: Families | None
) -> tuple[list[str], list[str]]:
    """Where the gain came from; and the error rate, and what a cluster is."""
    # Of several families, the sentences that hold for the most.
    kinds = [without_numbers(" ".join(report.explanation)) for report in reports]
    kind, count = Counter(kinds).most_common(1)[0]
    example = kinds.index(kind)
    gain = [*reports[example].explanation]
    if families and len({report.explanation for report in reports}) > 1:
        where = f"{some_families(count, len(reports))}, such as {families.names[example]!r}"
        gain[0] = f"In {where}: {gain[0]}"

    rate = Counter(report.rate for report in reports).most_common(1)[0][0]
    lines = [f"Error rate: {rate} at alpha = {reports[0].alpha:g}, over {tests}"]
    if reports[0].effective_n_tests is not None:
        effective = sum(report.effective_n_tests or 0 for report in reports)
        lines.append(f"Effective number of tests: {effective:,.0f}")
    return gain, [*lines, rule_line(max(report.max_gap for report in reports), layout)]


def rule_line(gap: float, layout: Layout) -> str:
    """What makes rejections one cluster."""
    if layout.edges is not None:
        return "Clusters: rejections that touch. The claim is about each test, not its cluster"
    if layout.in_base_pairs:
        return f"Loci: each ends at a gap of over {distance_text(gap)}"
    if layout.positions is not None:
        return f"Clusters: each ends at a gap of over {gap:g} in position"
    if not gap:
        return "Clusters: single tests"
    return f"Clusters: rejections at most {counted(int(gap), 'place')} apart"


def _details(results: Sequence[Findings], families: Families) -> list[str]:
    lines = []
    for name, result in zip(families.names, results, strict=True):
        report = result.report
        lines += ["", f"Family {name!r}, of {counted(report.n_tests, 'test')}"]
        lines += _found_lines(*count_hits(result), result.tests.layout.in_base_pairs)
        lines.append(_threshold_line([report]))
        if report.effective_n_tests is not None:
            lines += [*report.explanation, *report.details]
    return lines
