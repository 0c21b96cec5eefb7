"""What a correction found in one family. Results, summaries, plots and files are views of this."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.pvalues import SMALLEST_P, pack
from skmtest._core.tests import END, Tests
from skmtest._procedures.clusters import ClusterRule
from skmtest._types import Flags, Floats, Integers, Places


@dataclass(frozen=True)
class Report:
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
    n_traits
        The number of traits whose tests make one family. `n_tests` counts all of theirs.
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
    n_traits: int = 1

    @property
    def bonferroni(self) -> float:
        """Bonferroni's threshold."""
        return self.alpha / max(self.n_tests, 1)


@dataclass(frozen=True, eq=False)
class Clusters:
    """The places of the rejected tests, in order, and the number of each one's cluster, from 0.

    Whatever assigns those labels, nothing that reads them needs the tests to lie on a line.
    """

    hits: Places
    labels: Places

    @classmethod
    def joined(cls, parts: Sequence[Clusters], starts: Integers) -> Clusters:
        """Those of several families, which begin at `starts`, numbered through all of them."""
        firsts = np.cumsum([0, *(part.count for part in parts)])
        hits = [start + part.hits for start, part in zip(starts, parts, strict=False)]
        labels = [first + part.labels for first, part in zip(firsts, parts, strict=False)]
        return cls(np.concatenate(hits), np.concatenate(labels))

    @property
    def count(self) -> int:
        """The number of clusters."""
        return int(self.labels.max(initial=-1)) + 1

    def of_each(self, n_tests: int) -> Places:
        """The label of every test, with -1 where it is not rejected."""
        labels = np.full(n_tests, -1)
        labels[self.hits] = self.labels
        return labels

    def spans(self, packed: Floats) -> pd.DataFrame:
        """A row for each cluster: where it starts and stops, its size, and its best test."""
        size = np.bincount(self.labels)
        first = np.cumsum(size) - size
        members = self.hits[np.argsort(self.labels, stable=True)]
        peak = self.hits[np.lexsort((packed[self.hits], self.labels))[first]]
        ends = {"start": members[first], "stop": members[first + size - 1] + 1}
        return pd.DataFrame(ends | {"size": size, "peak": peak})


@dataclass(frozen=True, eq=False)
class Findings:
    """The tests, their adjusted p-values, and the report of the correction.

    Attributes
    ----------
    regions
        With pooling: the columns of `table`, the effects, and packed p-values.
    samples
        A line on the samples that were in use, if there were any.
    peaks
        Given genotypes: the place of each clump's `peak`, its `size`, and whether it `is_clumped`
        or could not be.
    """

    tests: Tests
    adjusted: Floats
    report: Report
    regions: pd.DataFrame | None = None
    samples: str = ""
    peaks: pd.DataFrame | None = None

    @classmethod
    def of_mask(cls, tests: Tests, rejected: Flags, alpha: float = 0.05) -> Findings:
        """The rejections of a user's method. Without positions, adjacent ones form a cluster."""
        present = tests.present
        report = Report("", alpha, int(present.sum()), tests.layout.rule(reach=1).max_gap)
        return cls(tests, np.where(rejected & present, 0.0, 1.0), report)

    @property
    def labels(self) -> pd.DataFrame:
        """A row for each test, under its name or else its place."""
        labels = self.tests.labels
        return pd.DataFrame(index=range(self.adjusted.size)) if labels is None else labels

    @cached_property
    def rule(self) -> ClusterRule:
        """What gives any rejections their clusters."""
        return self.tests.layout.rule(int(self.report.max_gap))

    @cached_property
    def clusters(self) -> Clusters:
        """The rejections and their clusters."""
        hits = np.flatnonzero(self.adjusted <= self.report.alpha)
        return Clusters(hits, self.rule.label(hits))

    @cached_property
    def packed_adjusted(self) -> Floats:
        """Adjusted values, with a bound that keeps the rank where p is too small for a double."""
        packed = self.tests.packed
        if not (tiny := packed < 0).any():
            return self.adjusted
        ceiling = max(np.fmin.reduce(self.adjusted[~tiny], initial=1), SMALLEST_P)
        logs = packed[tiny] + math.log10(self.report.top_factor)
        adjusted = self.adjusted.copy()
        adjusted[tiny] = pack(np.minimum(logs, math.log10(ceiling)))
        return adjusted

    def cluster_table(self) -> pd.DataFrame:
        """The spans of the clusters, with each peak's packed `pvalue` and `pvalue_adjusted`."""
        spans = self.clusters.spans(self.tests.packed)
        peaks = spans["peak"].to_numpy()
        return spans.assign(
            pvalue=self.tests.packed[peaks], pvalue_adjusted=self.packed_adjusted[peaks]
        )

    def table(self) -> pd.DataFrame:
        """What there is to report: the regions or, without pooling, the clusters."""
        return self.cluster_table() if self.regions is None else self.regions

    def last_places(self, spans: pd.DataFrame) -> Places:
        """Where each cluster or region ends: at its last test, or the one that ends last."""
        if END not in self.labels:
            return spans["stop"].to_numpy() - 1
        ends = self.labels[END].to_numpy(float, na_value=-np.inf)
        is_hit = self.adjusted <= self.report.alpha
        # Only a region has effects, and all of its tests belong to it.
        ends = ends if "effect" in spans else np.where(is_hit, ends, -np.inf)
        bounds = zip(spans["start"], spans["stop"], strict=True)
        return np.array([start + ends[start:stop].argmax() for start, stop in bounds], np.intp)

    @property
    def end_label(self) -> str:
        """The label that says where a test ends."""
        return END if END in self.labels else "position"


def read_mask(rejected: Any, n_tests: int) -> Flags:
    """Refuse anything but a mask over the tests."""
    mask = np.asarray(rejected)
    if mask.dtype != bool or mask.shape != (n_tests,):
        raise ValueError(
            f"rejected must hold True or False for each of the {n_tests} tests; got {mask.dtype} "
            f"values of shape {mask.shape}."
        )
    return mask
