"""Regions: windows of neighbouring columns, each tested as one more column.

A window is the sum of its standardized columns. All windows and single columns form one family,
and the law of cluster size pays for their overlap. A window whose columns are all null is a null
test, so every window that is rejected holds a true effect, at the family-wise error rate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.features import Features
from skmtest._core.findings import Findings
from skmtest._core.layout import Layout
from skmtest._core.lazy import ComputedMatrix
from skmtest._core.matrix import (
    Matrix,
    Moments,
    column_moments,
    columns_of,
    evenly_spaced,
    holds_calls,
)
from skmtest._core.runtime import progress_bar, warn
from skmtest._core.tests import Tests
from skmtest._core.wording import counted, option, x_name
from skmtest._correct import Sampling, as_family, correct, laws_of_columns
from skmtest._design.association import plain_tests, with_effects
from skmtest._design.column_tests import ColumnTests, in_parts
from skmtest._design.design import Design
from skmtest._design.effects import errors_from_pvalues
from skmtest._design.linear_model import LinearModel
from skmtest._design.safeguards import Safeguards
from skmtest._procedures.procedure import Familywise, Procedure
from skmtest._types import ColumnIndex, Floats, Integers, Places, Reals
from skmtest.exceptions import InvalidPValueWarning, SkmtestWarning

# The widest window, in columns. Few islands of CpGs on an array have more.
_WIDEST = 64
# Windows of one width start this share of it apart. A region then has a window that misses at most
# an eighth of it at each end, and a finer grid would add tests that differ by next to nothing.
_STRIDE = 1 / 4
# The methylation of two CpGs is correlated up to about this many bases.
_CPG_GAP = 1000
# Windows are tested this many at a time, which bounds the memory and lets p-values be tabulated.
_AT_ONCE = 2**17
# A window's sum of squares is rounding below this share of that of one column.
_CANCELLED = 1e-9
# Their shapes and spreads are judged on this many.
_PROBES = 1024
# Windows within this factor of the threshold get final p-values. The others get 1, and so cannot
# be rejected even where stepping down lowers the threshold that far.
_NEAR_THRESHOLD = 30


def read_pool(pool: Any, procedure: Procedure) -> int:
    """The widest window, or 0 without pooling."""
    if not isinstance(pool, Integral | np.bool_) or (
        not isinstance(pool, bool | np.bool_) and pool < 2
    ):
        raise ValueError(
            f"pool must be True, False, or the widest window in columns, 2 or more; got {pool!r}."
        )
    if pool and not procedure.holds_any_error:
        raise ValueError(
            f"{option('pool')} needs a method that holds the chance of any false rejection: "
            f"cluster_holm, cluster_fwer, holm or bonferroni, with {option('k', 1)}. Overlapping "
            "windows repeat each true region many times, so a count or share of false windows "
            "says nothing of regions."
        )
    return _WIDEST if pool == 1 else int(pool)


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs ``columns[first : first + width]`` of the tested columns, sorted by their middles."""

    columns: Places
    first: Integers
    width: Integers

    @classmethod
    def lay(cls, columns: Places, layout: Layout, widest: int) -> Windows:
        """Widths 1, 2, 3, 4, 6, 8, 12, ... in each stretch without a gap, and whole stretches."""
        stretch = layout.rule(reach=int(columns[-1])).label(columns)
        heads = np.flatnonzero(np.diff(stretch, prepend=-1))
        lengths = np.diff(heads, append=columns.size)
        before = np.arange(columns.size) - heads.repeat(lengths)
        room = lengths.repeat(lengths) - before
        widest = min(widest, int(lengths.max(initial=1)))
        powers = 2 ** np.arange(widest.bit_length())
        widths = np.unique(np.minimum([*powers, *(3 * powers)], widest))

        def key(first: Places, width: Places | int) -> Places:
            return np.asarray((2 * first + width) * (widest + 1) + width)

        is_odd = (lengths <= widest) & ~np.isin(lengths, widths)
        keys = [key(heads[is_odd], lengths[is_odd])]
        for width in widths:
            on_grid = before % max(int(width * _STRIDE), 1) == 0
            keys.append(key(np.flatnonzero((on_grid & (room > width)) | (room == width)), width))
        middles, width = np.divmod(np.sort(np.concatenate(keys)), widest + 1)
        dtype = np.min_scalar_type(-2 * columns.size - 2)
        return cls(columns, ((middles - width) // 2).astype(dtype), width.astype(dtype))

    @property
    def origins(self) -> Places:
        """The middle column of each window."""
        return self.columns[self.first + self.width // 2]

    def group_starts(self, starts: Places) -> Places:
        """The first window of each group that has any."""
        middles = 2 * self.first + self.width
        edges = np.searchsorted(middles, 2 * np.searchsorted(self.columns, starts))
        return np.unique(edges[edges < middles.size])


class WindowSums(ComputedMatrix):
    """For each window, the sum of `scales` times its columns less their `centres`.

    Where there are holes, `null` is the model without the trait. The sums are then of its
    residuals, since a hole that stood at a mean would carry the effect of a batch to the class
    that lacks values. A sample with k of w values has its sum times (w / k) ** `power`, which keeps
    its variance at 1/2 and its mean at 1.
    """

    def __init__(
        self,
        matrix: Matrix,
        windows: Windows,
        centres: Floats,
        scales: Floats,
        null: LinearModel | None = None,
        power: float = 0.5,
    ) -> None:
        self._matrix, self._windows, self._centres, self._scales = matrix, windows, centres, scales
        self._null, self._power = null, power
        self.shape = (matrix.shape[0], windows.first.size)
        self.holds_calls = holds_calls(matrix)

    def _compute(self, columns: ColumnIndex) -> Reals:
        first, width = self._windows.first[columns].astype(np.intp), self._windows.width[columns]
        if not first.size:
            return np.empty((self.shape[0], 0))
        # Only the columns that some window holds are read, and each sum is a difference of two
        # running sums over them.
        order = np.argsort(first, stable=True)
        reach = np.maximum.accumulate((first + width)[order])
        skipped = np.cumsum(np.maximum(first[order] - np.r_[0, reach[:-1]], 0))
        first[order] -= skipped
        read = np.arange(reach[-1] - skipped[-1])
        read += skipped[np.searchsorted(first[order], read, "right") - 1]
        places = self._windows.columns[read]
        is_run = places[-1] - places[0] == places.size - 1
        block = self._matrix[:, slice(places[0], places[-1] + 1) if is_run else places]
        block = block.toarray() if hasattr(block, "toarray") else block
        if self._null is None:
            return _sum_runs(block, self._centres[places], self._scales[places], first, width)
        block, zeros = self._null.residuals(block.astype(float)), np.zeros(places.size)
        sums = _sum_runs(np.nan_to_num(block), zeros, self._scales[places], first, width)
        present = _sum_runs(~np.isnan(block), zeros, zeros + 1, first, width)
        return sums * (width / np.where(present > 0, present, np.nan)) ** self._power


def _sum_runs(
    block: Reals, centres: Floats, scales: Floats, first: Places, width: Integers
) -> Floats:
    n_rows, n_columns = block.shape
    running = np.zeros((n_columns + 1, n_rows + n_rows % 2))
    values = running[1:, :n_rows]
    np.subtract(block.T, centres[:, None], out=values)
    values *= scales[:, None]
    pairs = running.view(complex)  # NumPy adds two numbers in the time of one
    np.cumsum(pairs, axis=0, out=pairs)
    sums = running.take(first + width, axis=0)
    sums -= running.take(first, axis=0)
    return sums.T[:n_rows]


def _null_for_holes(design: Design, moments: Moments) -> LinearModel | None:
    """The model without the trait and without weights, if any of these columns lacks a value."""
    adjustment = design.adjustment
    if (moments.count[moments.varies] == len(adjustment.covariates)).all():
        return None
    return LinearModel.null(replace(adjustment, whitener=None))


def find_regions(
    matrix: Matrix,
    tests: ColumnTests,
    safeguards: Safeguards,
    features: Features,
    procedure: Procedure,
    sampling: Sampling,
    widest: int,
) -> Findings:
    """Correct the `tests` of single columns together with all windows. `matrix` has the samples."""
    layout = features.layout
    if layout.in_base_pairs and not features.has_own_gap:
        layout = replace(layout, max_gap=_CPG_GAP)
    family = as_family(tests, replace(features, layout=layout))
    if not tests.tested.size:
        raise ValueError(f"No column of {x_name()} varies, so there is nothing to pool.")
    windows, design = Windows.lay(tests.tested, layout, widest), safeguards.design
    matrix, signs = design.values_of(matrix), _signs(matrix, design)
    safeguards = replace(safeguards, design=design.for_sums())
    if any(part.name == "X" for part in design.sex_linked):
        warn(
            "Windows on X are not adjusted for sex, so their p-values are too small if the "
            "trait differs by it. Pass sex as a covariate.",
            InvalidPValueWarning,
        )
    is_single = windows.width == 1
    if is_single.all():
        warn(
            f"No two columns are neighbours, so nothing is pooled. Raise {option('max_gap')}, "
            f"which is {layout.max_gap or 0:g}, or check the groups.",
            SkmtestWarning,
        )
    scales = signs / np.sqrt(np.where(tests.moments.varies, tests.moments.squares, np.inf))
    null = _null_for_holes(design, tests.moments)
    sums = WindowSums(tests.matrix, windows, tests.moments.mean, scales, null)
    sums.holds_calls = design.of_genotypes
    origins = windows.origins
    pooled = _test_windows(sums, origins, safeguards.design, tests, is_single)

    places = Layout(windows.group_starts(layout.starts))
    per_column = is_single.size / tests.tested.size
    if not isinstance(sampling.window, str):
        sampling = replace(sampling, window=int((sampling.window + widest) * per_column))
    laws = laws_of_columns(pooled, replace(features, layout=places), procedure, sampling)
    law = laws(~np.isnan(pooled.packed))
    threshold = Familywise(procedure.alpha).fixed_threshold(is_single.size, law)
    packed = _final_pvalues(pooled, origins, safeguards, is_single, _NEAR_THRESHOLD * threshold)
    del pooled, origins
    every = correct(Tests(packed, places), procedure, laws)

    adjusted = np.full(tests.packed.size, np.nan)
    adjusted[tests.tested] = every.adjusted[is_single]
    note = (
        f"Pooled: {counted(int((~is_single).sum()), 'window')} of up to {windows.width.max()} "
        "columns are tested too, and the threshold allows for them"
    )
    report = replace(
        every.report,
        n_tests=tests.tested.size,
        max_gap=layout.rule(max(round(law.gap / per_column), 1)).max_gap,
        explanation=(*every.report.explanation, note),
    )
    chosen = _choose(windows, every, tests, signs)
    regions = Windows(windows.columns, windows.first[chosen], windows.width[chosen])
    table = _describe(regions, tests, safeguards, matrix, signs).assign(
        pvalue=packed[chosen],
        pvalue_adjusted=every.packed_adjusted[chosen],
    )
    if safeguards.derives_errors(tests):
        sizes = table["effect"].to_numpy()
        table["standard_error"] = errors_from_pvalues(sizes, packed[chosen], tests.two_sided)
    return Findings(family, adjusted, report, table)


def _signs(matrix: Matrix, design: Design) -> Floats:
    """-1 for genotypes that count the major allele, so that a window adds up minor alleles.

    A side that is asked for is that of the alleles as they are counted.
    """
    signs = np.ones(matrix.shape[1])
    if design.of_genotypes and design.analysis.alternative == "two-sided":
        signs[column_moments(matrix).mean > 1] = -1
    return signs


def _test_windows(
    sums: WindowSums,
    origins: Places,
    design: Design,
    singles: ColumnTests,
    is_single: NDArray[np.bool_],
) -> ColumnTests:
    """Plain p-values of the windows, and what their law needs. Single columns keep their tests."""
    (n_rows, n_windows), wide = sums.shape, np.flatnonzero(~is_single)
    packed, squares = np.empty(n_windows), np.ones(n_windows)
    count, mean = np.full(n_windows, n_rows), np.zeros(n_windows)
    packed[is_single] = singles.packed[singles.tested]
    count[is_single] = singles.moments.count[singles.tested]
    with progress_bar("Pooling", wide.size, " windows") as bar:
        for first in range(0, wide.size, _AT_ONCE):
            part = wide[first : first + _AT_ONCE]
            (found,) = plain_tests(columns_of(sums, part), [design.for_windows(origins[part])])
            packed[part] = found.one_sided(design.analysis.alternative).packed
            count[part], mean[part] = found.moments.count, found.moments.mean
            # Columns that cancel, as a marker and its mirror image do, leave only rounding.
            squares[part] = np.where(found.moments.squares > _CANCELLED, found.moments.squares, 0)
            bar.update(part.size)
    packed[squares == 0] = np.nan
    moments = Moments(count, mean, squares, np.empty((0, n_windows)))
    known = sums, packed, packed, moments, singles.n_contrasts
    return ColumnTests(*known, adjustment=singles.adjustment, two_sided=singles.two_sided)


def _final_pvalues(
    pooled: ColumnTests,
    origins: Places,
    safeguards: Safeguards,
    is_single: NDArray[np.bool_],
    up_to: float,
) -> Floats:
    """Give windows the safeguards of the single columns, and any that they need themselves."""
    packed = pooled.packed
    is_window = ~is_single & ~np.isnan(packed)
    wide, near = np.flatnonzero(is_window), np.flatnonzero(is_window & (packed <= up_to))
    packed[wide] = 1

    def test(windows: Matrix, design: Design) -> ColumnTests:
        probes = columns_of(pooled.matrix, evenly_spaced(wide, _PROBES))
        own = Safeguards.judge(next(plain_tests(probes, [design])), design, packed.size)
        (tests,) = plain_tests(windows, [design])
        tests = safeguards.joined(own, tests.tested).apply(tests)
        return tests.one_sided(design.analysis.alternative)

    if near.size:
        design = safeguards.design.for_windows(origins[near])
        packed[near] = in_parts(test, columns_of(pooled.matrix, near), design).packed
    return packed


def _choose(windows: Windows, every: Findings, tests: ColumnTests, signs: Floats) -> Places:
    """The best rejected window, then the best that overlaps none chosen, and so on; in order.

    The best has the greatest |sum of its columns' statistics| / sqrt(width), as a step that is
    fitted to them by least squares has. The least p-value picks the core of a region: on planted
    regions of 10 CpGs it overlapped the truth by 0.55, and this rule by 0.75.
    """
    hits, chosen = every.clusters.hits, []
    ranks = every.tests.packed[hits]
    if tests.statistics is not None:
        running = np.cumsum(np.r_[0, (tests.statistics * signs)[windows.columns]])
        firsts, widths = windows.first[hits], windows.width[hits]
        ranks = -np.abs(running[firsts + widths] - running[firsts]) / np.sqrt(widths, dtype=float)
    hits, is_taken = hits[np.argsort(ranks, stable=True)], np.zeros(windows.columns.size, bool)
    for hit, first, width in zip(hits, windows.first[hits], windows.width[hits], strict=True):
        if not is_taken[first : first + width].any():
            is_taken[first : first + width] = True
            chosen.append(hit)
    return np.sort(np.array(chosen, dtype=np.intp))


def _describe(
    regions: Windows, tests: ColumnTests, safeguards: Safeguards, matrix: Matrix, signs: Floats
) -> pd.DataFrame:
    """Each region's span and best column, and the effect of its mean or of its minor alleles."""
    members = [
        regions.columns[at : at + size]
        for at, size in zip(regions.first, regions.width, strict=True)
    ]
    table = pd.DataFrame(
        [(one[0], one[-1] + 1, one.size, one[tests.packed[one].argmin()]) for one in members],
        columns=["start", "stop", "size", "peak"],
        dtype=np.intp,
    )
    if not members:
        return table.assign(effect=0.0, standard_error=0.0)
    design = safeguards.design.for_windows(regions.origins)
    places = np.concatenate(members)
    scales = signs[places] if design.of_genotypes else 1 / regions.width.repeat(regions.width)
    runs = Windows(np.arange(places.size), np.cumsum(regions.width) - regions.width, regions.width)

    def sums_for(design: Design) -> WindowSums:
        rows = design.rows_of(columns_of(matrix, places))
        moments = column_moments(rows)
        centres = moments.mean * (not design.tests_mean)
        return WindowSums(rows, runs, centres, scales, _null_for_holes(design, moments), power=1)

    def estimate(rows: Matrix, design: Design) -> ColumnTests:
        plain = own = next(plain_tests(rows, [design]))
        if (other := design.effects_from) is not None:
            (plain,) = plain_tests(sums_for(other), [other])
        found = with_effects(own, design, plain)
        return replace(safeguards, small=places[:0]).apply(found)  # for its standard errors

    found = in_parts(estimate, sums_for(design), design)
    assert found.effects is not None
    return table.assign(effect=found.effects.sizes, standard_error=found.effects.errors)
