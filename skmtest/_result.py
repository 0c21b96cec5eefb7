"""The public face of what a correction found: tables, a summary, maps and files."""

from __future__ import annotations

import html
import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.containers import AxisLabels, shaped
from skmtest._core.findings import Findings, Report
from skmtest._core.layout import Layout
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.space import Space
from skmtest._core.summary import Summary
from skmtest._core.tests import LEADING, MILLIMETRES, TRAILING, Tests
from skmtest._types import Places

# A notebook shows this many clusters under the summary.
_SHOWN_CLUSTERS = 10
# The format of a pickled Result, and the keys of its parts. They name fields of `Layout` and of
# `Report` too, so a field that is renamed needs a migration, and a new one a default.
_FORMAT = 2
_LAYOUT_KEYS = ("starts", "positions", "max_gap", "in_base_pairs", "edges")
_REPORT_KEYS = (
    *("rate", "alpha", "n_tests", "max_gap", "threshold", "is_fixed", "effective_n_tests"),
    *("top_factor", "explanation", "details", "n_traits"),
)


class Result:
    """What a correction found: a table of tests, a table of clusters, and a summary.

    `skmtest.scan` and `skmtest.adjust` return one, and a fitted estimator holds one as `result_`.
    `skmtest.plot.manhattan` and `skmtest.plot.qq` draw it. It keeps none of the data.

    Attributes
    ----------
    tests : DataFrame
        A row for each column of `X`, under its name: `effect`, `standard_error`, `pvalue`,
        `pvalue_adjusted`, `reject`, and for a rejected test its row in `clusters` as `cluster`.
        `chrom`, `position` and `effect_allele` come first, where they are known. `summary` says
        what the effect is. A constant or empty column is no test, and has NaN. From p-values there
        are no effects. Where genotypes have `groups` of the user's, those follow, as `group`.
        A scan of Genotypes adds `other_allele`, `effect_allele_frequency`, the number of samples
        called as `n`, and for two classes the `odds_ratio`.
    clusters : DataFrame
        A row for each cluster, or locus, of rejections. ``tests[start:stop]`` spans it, `size`
        counts its rejections, and `peak` is the place of its best test, whose `pvalue` and
        `pvalue_adjusted` follow. Then come `group`, `start_position` and `end_position`, which are
        missing where unknown, and `peak_name`. For NIfTI, `x`, `y` and `z` give the peak's place in
        millimetres, and in `tests` each voxel's.
    peaks : DataFrame
        Only from genotypes, or with a panel of them. A row for each independent signal: the best
        rejected variant takes the rejected ones within 1 Mb that have an r^2 of 0.1 or more with
        it, then the best of the rest does, and so on. The columns are those of `tests`, then
        `peak_name`, and the clump's `size`.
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
        self, found: Findings, axes: AxisLabels | None = None, space: Space | None = None
    ) -> None:
        self._found, self._axes = found, axes
        # An adjacency alone leaves a row of tests as it is.
        is_row = space is None or (space.mask.ndim == 1 and space.mask.all())
        self._mask = None if space is None or is_row else space.mask
        self._affine = None if space is None else space.affine

    @cached_property
    def tests(self) -> pd.DataFrame:
        found = self._found
        cluster = found.clusters.of_each(found.adjusted.size)
        tests = found.labels.filter(LEADING).assign(
            pvalue=unpack_pvalues(found.tests.packed),
            pvalue_adjusted=unpack_pvalues(found.packed_adjusted),
            reject=cluster >= 0,
            cluster=pd.arrays.IntegerArray(cluster, cluster < 0),
        )
        tests = tests.assign(
            **{name: one.array for name, one in found.labels.filter(TRAILING).items()}
        )
        alleles = tests.filter(["effect_allele", "other_allele"]).select_dtypes("category")
        return tests.astype(dict.fromkeys(alleles, "string[pyarrow]"))

    @cached_property
    def clusters(self) -> pd.DataFrame:
        return self._with_places(self._found.cluster_table())

    @cached_property
    def peaks(self) -> pd.DataFrame:
        if (peaks := self._found.peaks) is None:
            raise AttributeError(
                "Peaks go by linkage, so only scan on genotypes, or adjust with a panel of them, "
                "has peaks. This result has clusters."
            )
        rows = self.tests.iloc[peaks["peak"]]
        names, sizes = rows.index.to_flat_index(), peaks["size"].to_numpy()
        return rows.reset_index(drop=True).assign(peak_name=names, size=sizes)

    @cached_property
    def regions(self) -> pd.DataFrame:
        if (regions := self._found.regions) is None:
            raise AttributeError("Only a scan with pool=True has regions. This one has clusters.")
        effects = regions[["effect", "standard_error"]]
        return self._with_places(regions).drop(columns=effects.columns).join(effects)

    @property
    def threshold(self) -> float:
        return self._found.report.threshold or 0.0

    @property
    def effective_n_tests(self) -> float:
        report = self._found.report
        return (
            float(report.n_tests) if report.effective_n_tests is None else report.effective_n_tests
        )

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
        return replace(Summary.of([self._found]), notes=self._notes).text(verbose)

    def to_map(self, column: str) -> Any:
        """Give a column of `tests` back in the shape of one sample.

        Parameters
        ----------
        column : str
            Such as "effect", "pvalue_adjusted" or "reject". In an array, "cluster" has NaN for a
            test that is not rejected.

        Returns
        -------
        ndarray, Series, xarray.DataArray or NIfTI image
            For an xarray, one with its labels. For NIfTI, an image in the space of the first. For
            features with names, a Series under those. Otherwise an array, such as one of channels
            by times. Outside a mask it is NaN, or False.

        Examples
        --------
        >>> import numpy as np, skmtest
        >>> X = np.random.default_rng(0).normal(size=(20, 3, 50))
        >>> skmtest.scan(X).to_map("effect").shape
        (3, 50)
        """
        if not isinstance(column, str) or column not in self.tests:
            raise ValueError(
                f"column must be one of {', '.join(map(repr, self.tests))}; got {column!r}."
            )
        if self._affine is None:
            return shaped(self.tests[column], self._axes, self._mask)
        from skmtest.io._images import as_image  # the readers are slow to import

        return as_image(shaped(self.tests[column], None, self._mask), self._affine)

    def to_bed(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the regions or, without `pool`, the clusters as a BED file.

        The fields are the chromosome, start, end, name, score, strand ("."), p-value and adjusted
        p-value, without a header. Positions are taken to count from 1, so the start is the first
        position less 1, and the end is the last, or that of the last interval. Chromosomes are
        spelt as the genotypes or the `groups` spell them. The name is the best column's, with "_"
        for white space. The score is -10 log10 of the adjusted p-value, up to 1,000.

        Parameters
        ----------
        path : str or path, default=None
            The file, which is replaced whole or not at all. An ending of .gz compresses it for
            tabix.

        Returns
        -------
        str or None
            The text, if there is no `path`.
        """
        from skmtest.io._output.clusters import bed_text  # the readers are slow to import
        from skmtest.io._output.draft import write_whole

        text = bed_text(self._found)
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
        found, tests = self._found, self._found.tests
        layout = {key: getattr(tests.layout, key) for key in _LAYOUT_KEYS}
        family = {"packed": tests.packed, "labels": tests.labels, "notes": self._notes}
        return {
            "format": _FORMAT,
            "family": family | {"layout": layout},
            "adjusted": found.adjusted,
            "account": {key: getattr(found.report, key) for key in _REPORT_KEYS},
            "regions": found.regions,
            "peaks": found.peaks,
            "axes": self._axes,
            "mask": self._mask,
            "affine": self._affine,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                "This Result was saved by a later skmtest. Upgrade skmtest to open it."
            )
        family = state["family"]
        tests = Tests(
            family["packed"], Layout(**family["layout"]), family["labels"], family["notes"]
        )
        found = Findings(tests, state["adjusted"], Report(**state["account"]), state["regions"])
        self._found, self._axes = replace(found, peaks=state.get("peaks")), state.get("axes")
        self._mask, self._affine = state.get("mask"), state.get("affine")

    @property
    def _notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, [self._found.samples, *self._found.tests.notes])))

    def _with_places(self, spans: pd.DataFrame) -> pd.DataFrame:
        """Unpack the p-values, and add the group, the outer positions and the peak's name."""
        labels, peaks = self._found.labels, spans["peak"].to_numpy()

        def label(name: str, places: Places) -> object:
            return labels[name].array[places] if name in labels else np.full(places.size, np.nan)

        return spans.assign(
            pvalue=unpack_pvalues(spans["pvalue"].to_numpy()),
            pvalue_adjusted=unpack_pvalues(spans["pvalue_adjusted"].to_numpy()),
            group=label("group" if "group" in labels else "chrom", peaks),
            start_position=label("position", spans["start"].to_numpy()),
            end_position=label(self._found.end_label, self._found.last_places(spans)),
            peak_name=labels.index[peaks].to_flat_index(),
            **{axis: label(axis, peaks) for axis in MILLIMETRES if axis in labels},
        )

    def _best_clusters(self) -> pd.DataFrame:
        """The strongest regions, or else clusters, in the columns that a reader looks at first."""
        shown = ["peak_name", "group", "start_position", "end_position", *MILLIMETRES]
        shown += ["size", "effect", "pvalue"]
        found = self._found
        order = np.argsort(found.table()["pvalue"].to_numpy(), stable=True)[:_SHOWN_CLUSTERS]
        best = (self.clusters if found.regions is None else self.regions).iloc[order]
        if found.regions is None and "effect" in found.labels:
            best = best.assign(effect=found.labels["effect"].to_numpy()[best["peak"]])
        return best.filter([*shown, "pvalue_adjusted"]).dropna(axis=1, how="all")
