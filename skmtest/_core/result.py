"""What a correction found. Every summary, table of clusters and plot is a view of this."""

from __future__ import annotations

import html
import math
import os
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.bed import bed_text, check_map, write_whole
from skmtest._core.layout import Layout
from skmtest._core.pvalues import SMALLEST_P, pack, unpack_neglog10, unpack_pvalues
from skmtest._core.summary import Account, Tally, describe
from skmtest._core.tests import Tests
from skmtest._procedures.clusters import ClusterRule
from skmtest._types import Flags, Floats, Places

# A notebook shows this many clusters under the summary.
_SHOWN_CLUSTERS = 10
# The layout of a pickled Result. A change to the fields of its parts needs a default or a new one.
_FORMAT = 1
# The columns that the private table of regions holds packed.
_PVALUES = ("pvalue", "pvalue_adjusted")


class Result:
    """The findings of a scan: a table of tests, a table of clusters, and a summary.

    `skmtest.scan` returns one, and a fitted selector holds one as `result_`.
    `skmtest.plot.manhattan` and `skmtest.plot.qq` draw it. It keeps none of the data.

    Attributes
    ----------
    tests : DataFrame
        A row for each column of `X`, under its name: `effect`, `standard_error`, `pvalue`,
        `pvalue_adjusted`, `reject`, and for a rejected test its row in `clusters` as `cluster`.
        `chrom`, `position` and `effect_allele` come first, where they are known. `summary` says
        what the effect is. A constant or empty column is no test, and has NaN.
    clusters : DataFrame
        A row for each cluster, or locus, of rejections. ``tests[start:stop]`` spans it, `size`
        counts its rejections, and `peak` is the place of its best test, whose `pvalue` and
        `pvalue_adjusted` follow. Then come `group`, `start_position` and `end_position`, which are
        missing where unknown, and `peak_name`.
    regions : DataFrame
        Only with `pool`. A row for each region, none overlapping, with the columns of `clusters`
        and then `effect` and `standard_error`. `size` counts its columns. Its p-values are the
        region's own, adjusted over all windows and single columns. Its effect is that of the mean
        of its columns or, on genotypes, of their count of minor alleles.
    threshold : float
        Tests with a p-value at or below this are rejected. It is 0 where a method without a fixed
        threshold rejects nothing.
    effective_n_tests : float
        The number of independent tests that have the same family-wise threshold. With a method
        that makes no use of the dependence, it is the number of tests.
    """

    # Pickles then name the class by its public place, which stays.
    __module__ = "skmtest"

    def __init__(
        self, family: Tests, adjusted: Floats, account: Account, regions: pd.DataFrame | None = None
    ) -> None:
        self._family, self._adjusted, self._account = family, adjusted, account
        self._regions = regions

    @cached_property
    def tests(self) -> pd.DataFrame:
        cluster = np.full(self._adjusted.size, -1)
        cluster[self._hits] = self._cluster_of_hit
        return self._labels.assign(
            pvalue=unpack_pvalues(self._family.packed),
            pvalue_adjusted=unpack_pvalues(self._packed_adjusted),
            reject=cluster >= 0,
            cluster=pd.arrays.IntegerArray(cluster, cluster < 0),
        )

    @cached_property
    def clusters(self) -> pd.DataFrame:
        spans = self._spans()
        peaks = spans["peak"].to_numpy()
        pvalues = (
            unpack_pvalues(part[peaks]) for part in (self._family.packed, self._packed_adjusted)
        )
        return self._with_places(spans.assign(pvalue=next(pvalues), pvalue_adjusted=next(pvalues)))

    @cached_property
    def regions(self) -> pd.DataFrame:
        if self._regions is None:
            raise AttributeError("Only a scan with pool=True has regions. This one has clusters.")
        effects = self._regions[["effect", "standard_error"]]
        spans = self._regions.drop(columns=effects.columns)
        pvalues = {name: unpack_pvalues(spans[name].to_numpy()) for name in _PVALUES}
        return self._with_places(spans.assign(**pvalues)).join(effects)

    @property
    def threshold(self) -> float:
        return self._account.threshold or 0.0

    @property
    def effective_n_tests(self) -> float:
        effective = self._account.effective_n_tests
        return float(self._account.n_tests) if effective is None else effective

    def summary(self, verbose: bool = False) -> str:
        """Say what was found beside Bonferroni's result, and how it was found.

        Parameters
        ----------
        verbose : bool, default=False
            Add the details of the model.

        Returns
        -------
        str
            A few lines in plain words.
        """
        return describe([self], verbose)

    def to_bed(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the regions or, without `pool`, the clusters as a BED file.

        The fields are the chromosome, start, end, name, score, strand ("."), p-value and adjusted
        p-value, without a header. Positions are taken to count from 1, so the start is the first
        position less 1, and the end is the last. The name is the best column's, with "_" for white
        space. The score is -10 log10 of the adjusted p-value, up to 1,000.

        Parameters
        ----------
        path : str or path, default=None
            The file, which is replaced whole or not at all. An ending of .gz compresses it.

        Returns
        -------
        str or None
            The text, if there is no `path`.
        """
        check_map(self._labels)
        if self._regions is None:
            spans, peaks = self.clusters, self.clusters["peak"].to_numpy()
            packed = [self._family.packed[peaks], self._packed_adjusted[peaks]]
        else:
            spans, packed = self.regions, [self._regions[name].to_numpy() for name in _PVALUES]
        text = bed_text(spans, *map(unpack_neglog10, packed))
        if path is None:
            return text
        write_whole(text, path)
        return None

    def __repr__(self) -> str:
        best = self._best_clusters()
        return self.summary() + (f"\n\n{best.to_string()}" if len(best) else "")

    def _repr_html_(self) -> str:
        best = self._best_clusters()
        text = f'<pre style="white-space: pre-wrap">{html.escape(self.summary())}</pre>'
        return text + (best.to_html(float_format="{:.3g}".format) if len(best) else "")

    def __getstate__(self) -> dict[str, Any]:
        """Only arrays, frames and text, so that a pickle does not depend on private classes."""
        family = _plain(self._family) | {"layout": _plain(self._family.layout)}
        parts = {"family": family, "adjusted": self._adjusted, "account": _plain(self._account)}
        return {"format": _FORMAT, **parts, "regions": self._regions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                "This Result was saved by a later skmtest. Upgrade skmtest to open it."
            )
        self._family = Tests(**state["family"] | {"layout": Layout(**state["family"]["layout"])})
        self._adjusted, self._account = state["adjusted"], Account(**state["account"])
        self._regions = state["regions"]

    # What follows is for the package's own summaries, plots and writers.

    @property
    def _labels(self) -> pd.DataFrame:
        labels = self._family.labels
        return pd.DataFrame(index=range(self._adjusted.size)) if labels is None else labels

    @cached_property
    def _rule(self) -> ClusterRule:
        return self._family.layout.rule(int(self._account.max_gap))

    @cached_property
    def _hits(self) -> Places:
        return np.flatnonzero(self._adjusted <= self._account.alpha)

    @cached_property
    def _cluster_of_hit(self) -> Places:
        return self._rule.label(self._hits)

    def _spans(self) -> pd.DataFrame:
        """The `start`, `stop`, `size` and `peak` of each cluster."""
        return cluster_spans(self._family.packed, self._hits, self._cluster_of_hit)

    def _tallies(self) -> tuple[Tally, Tally]:
        """What was found, and what Bonferroni finds."""
        plain = np.flatnonzero(self._family.packed <= self._account.bonferroni)
        return Tally.of(self._hits, plain, self._rule), Tally.of(plain, plain, self._rule)

    @property
    def _packed_adjusted(self) -> Floats:
        """Adjusted values, with a bound that keeps the rank where p is too small for a double."""
        packed = self._family.packed
        if not (tiny := packed < 0).any():
            return self._adjusted
        ceiling = max(np.fmin.reduce(self._adjusted[~tiny], initial=1), SMALLEST_P)
        logs = packed[tiny] + math.log10(self._account.top_factor)
        adjusted = self._adjusted.copy()
        adjusted[tiny] = pack(np.minimum(logs, math.log10(ceiling)))
        return adjusted

    def _with_places(self, spans: pd.DataFrame) -> pd.DataFrame:
        """Add the group, the first and last position, and the peak's name."""
        labels, peaks = self._labels, spans["peak"].to_numpy()

        def label(name: str, places: Places) -> Any:
            return labels[name].array[places] if name in labels else np.full(places.size, np.nan)

        return spans.assign(
            group=label("chrom", peaks),
            start_position=label("position", spans["start"].to_numpy()),
            end_position=label("position", spans["stop"].to_numpy() - 1),
            peak_name=labels.index[peaks].to_flat_index(),
        )

    def _best_clusters(self) -> pd.DataFrame:
        """The strongest regions, or else clusters, in the columns that a reader looks at first."""
        shown = ["peak_name", "group", "start_position", "end_position", "size", "effect", "pvalue"]
        if self._regions is not None:
            best = self.regions.nsmallest(_SHOWN_CLUSTERS, "pvalue")
        else:
            order = np.argsort(self._family.packed[self.clusters["peak"]], stable=True)
            best = self.clusters.iloc[order[:_SHOWN_CLUSTERS]]
            if "effect" in self._labels:
                best = best.assign(effect=self._labels["effect"].to_numpy()[best["peak"]])
        return best.filter([*shown, "pvalue_adjusted"]).dropna(axis=1, how="all")


def cluster_spans(packed: Floats, hits: Places, cluster_of_hit: Places) -> pd.DataFrame:
    """A row for each cluster of `hits`: where it starts and stops, its size, and its best test."""
    size = np.bincount(cluster_of_hit)
    first = np.cumsum(size) - size
    members = hits[np.argsort(cluster_of_hit, stable=True)]
    peak = hits[np.lexsort((packed[hits], cluster_of_hit))[first]]
    return pd.DataFrame(
        {"start": members[first], "stop": members[first + size - 1] + 1, "size": size, "peak": peak}
    )


def read_mask(rejected: Any, n_tests: int) -> Flags:
    """Refuse anything but a mask over the tests."""
    mask = np.asarray(rejected)
    if mask.dtype != bool or mask.shape != (n_tests,):
        raise ValueError(
            f"rejected must hold True or False for each of the {n_tests} tests; got {mask.dtype} "
            f"values of shape {mask.shape}."
        )
    return mask


def result_of_mask(family: Tests, rejected: Flags, alpha: float = 0.05) -> Result:
    """The rejections of a method of the user's. Without positions, adjacent ones form a cluster."""
    present = family.present
    account = Account("", alpha, int(present.sum()), family.layout.rule(reach=1).max_gap)
    return Result(family, np.where(rejected & present, 0.0, 1.0), account)


def _plain(part: Tests | Layout | Account) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in fields(part)}
