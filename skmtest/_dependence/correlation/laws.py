"""From a matrix to the law of cluster size for any subset of its columns.

M is counted within a window around each anchor, or within its whole group. The latter gives the
family-wise error rate exactly: each null response with any exceedance is counted once in
m p E[1 / M], whatever the layout of the columns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skmtest._core.matrix import Matrix, column_blocks, dense_columns
from skmtest._dependence.correlation.long_range import groups_are_alike, variance_ratio
from skmtest._dependence.correlation.plan import Plan, plan_whole, plan_window
from skmtest._dependence.correlation.sampler import (
    Draws,
    Sampler,
    spread_anchors,
    weighted_mean,
    window_bounds,
)
from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._types import Flags, Floats, Places

# What a doubling of the window must gain. The window is also the gap that separates reported
# clusters, so a long one has a price, unless only the first false rejection matters.
_PRICE = 0.03
_FAMILYWISE_PRICE = 0.005

# Enough anchors are drawn to give E[1 / M] this relative standard error, with a window and over
# whole groups (0.001 in an error rate of 0.05)...
_TARGET_ERROR, _WHOLE_TARGET_ERROR = 0.015, 0.02
# ...within these bounds, or as few as the last number where M is seldom much above 1...
_ANCHOR_BOUNDS, _FEWEST_ANCHORS = (768, 16384), 64
# ...and beyond the least of those bounds, over whole groups, only for the error of 10,000
# permutations...
_COSTLY_TARGET_ERROR = 0.044
# ...and with anchors times window width at most this, which bounds the bits kept (20 MB), or at
# most the second number where the matrix is large enough for products with it to be the cost.
_MOST_PAIRS = 6_000_000
_MOST_COSTLY_PAIRS = 1_600_000
# There, an anchor costs as much as this many more columns of width.
_OVERHEAD = 750

# Over whole groups, an anchor costs a product with every column, and its counting as much as this
# many more samples.
_COUNTING_COST = 200
# At this cost an anchor, the draws take about a second at most.
_CHEAP = 2**23
# This much is spent where the groups are alike, as the chromosomes of inbred lines are.
_AFFORDABLE = 2**25
# The anchors, times their cost, stay below this: about a minute.
_MOST_WORK = 2**40
# At most this many words of 64 columns are kept (about 60 MB).
_MOST_WORDS = 2**19

# For the first false rejection, levels end where this many tests, or clusters, are expected to
# exceed. Above, clusters only grow, and they are taken to stay as they are.
_MOST_EXCEEDANCES, _MOST_CLUSTERS = 10, 0.5
# Below this many expected clusters the law changes so slowly that every third level serves.
_FEW_CLUSTERS = 1e-3

# Where two standard errors exceed this share of E[1 / M], the excess is added to it.
_TOLERATED_ERROR = 0.03
# Fewer anchors than this give no usable standard error.
LEAST_ANCHORS = 32
# Laws for counting tests need nearly all tests modelled, and most of the variance near at hand.
_MOST_UNMODELLED = 0.01
_MOST_VARIANCE_RATIO = 2.0
# With fewer samples, statistics of unrelated columns compete noticeably for one response.
_LOCAL_SAMPLES = 20
# Rounding inside a score function can part the p-values of identical columns by this much.
_SAME_PVALUE = 1e-4


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws at some `levels`, with `weights` that undo an uneven spread of their anchors."""

    draws: Draws
    weights: Floats
    levels: Floats


@dataclass(frozen=True, eq=False)
class MatrixLaws:
    """What is kept of a matrix. `sample` is None where no gain is taken."""

    n_samples: int
    two_sided: bool
    usable: Flags
    starts: Places
    window: int = 0
    gap: int = 0
    sample: Sample | None = None
    is_whole: bool = False
    variance_ratio: float = np.inf

    def law(self, present: Flags, starts: Places) -> Law:
        """The law of the tests present; one whose column was not usable stands alone."""
        law = self._without_gain
        modelled, sample = present & self.usable, self.sample
        if sample is None:
            return law
        rows = np.flatnonzero(modelled[sample.draws.anchors])
        if rows.size < LEAST_ANCHORS:
            return law

        def counts(edges: Places) -> NDArray[np.int32]:
            bounds = window_bounds(sample.draws.anchors[rows], self.window, edges, present.size)
            return sample.draws.counts(rows, *bounds, None if modelled.all() else modelled)

        share = np.count_nonzero(modelled) / np.count_nonzero(present)
        edges, weights = np.union1d(self.starts, starts), sample.weights[rows]
        within_groups = counts(edges)
        table = safe_table(within_groups, weights, sample.levels)
        table = LawTable.mixture([table, LawTable.independent()], [share, 1 - share])

        count_tables: tuple[LawTable, ...] = ()
        if self.variance_ratio <= _MOST_VARIANCE_RATIO and 1 - share <= _MOST_UNMODELLED:
            # A cut at a group's edge would make clusters smaller, the unsafe side for counting.
            uncut = counts(edges[:1]) if edges.size > 1 else within_groups
            tabulated = _tabulate(uncut, weights, sample.levels)
            count_tables = (tabulated, _stretched(tabulated, self.variance_ratio))
        local = self.two_sided and self.n_samples >= _LOCAL_SAMPLES and not self.is_whole
        return replace(law, table=table, count_tables=count_tables, local=local, reach=self.window)

    @cached_property
    def _without_gain(self) -> Law:
        """The law that assumes nothing, with this matrix's lines for a summary."""
        law = Law.unknown(max(self.gap, 1))
        if self.sample is None:
            sentence = "No gain is taken, as there are too few samples or columns that vary."
            line = f"Model: none, as {self.n_samples:,} samples show no usable correlation"
            return replace(law, explanation=(sentence,), details=(line,))
        tests, columns = "neighbouring", f"within {self.window:,} columns to each side"
        if self.is_whole:
            tests, columns = (
                "all the",
                "between all columns" + " of a group" * (self.starts.size > 1),
            )
        lines = [
            f"Model: correlation in {self.n_samples:,} samples, {columns}, from "
            f"{2 * self.sample.weights.size:,} draws"
        ]
        if n_unusable := np.count_nonzero(~self.usable):
            lines.append(
                f"No gain from {n_unusable:,} columns that are constant, nearly so, or miss "
                "many values"
            )
        if _MOST_VARIANCE_RATIO < self.variance_ratio < np.inf:
            lines.append(
                "Correlation beyond the window multiplies the variance of the number of false "
                f"rejections by up to {self.variance_ratio:.1f}"
            )
        sentence = f"The gain comes from the measured correlation between {tests} tests."
        return replace(law, explanation=(sentence,), details=tuple(lines))


def fit_laws(
    sampler: Sampler,
    starts: Places,
    window: int | str,
    *,
    counts_clusters: bool,
    counts_errors: bool,
    fitted_once: bool = False,
) -> MatrixLaws:
    """Draw what a procedure needs, for the `window` option: a number, "auto" or "all".

    `counts_clusters` is for a false discovery rate. `counts_errors` is for a rate that hangs on
    the whole law of the number of false rejections. A model that is `fitted_once`, unlike a
    selector under cross-validation, may take as many draws of a large matrix as of a small one.
    """
    columns, test = sampler.columns, sampler.test
    known = (columns.n_samples, test.two_sided, columns.usable, starts)
    given = None if isinstance(window, str) else window
    if not sampler.can_draw:
        return MatrixLaws(*known, given or 0, given or 0)
    first_error_only = not (counts_clusters or counts_errors)
    cost = (columns.n_rows + _COUNTING_COST) * test.n_contrasts
    # Between groups the window keeps Šidák's gain, which the whole matrix would give up.
    is_cheap = starts.size == 1 and cost * columns.n_features <= _CHEAP
    is_whole = window == "all" or (window == "auto" and first_error_only and is_cheap)

    if is_whole:
        plan = plan_whole(sampler, starts, _PRICE)
        worthwhile = max(plan.variance / _COSTLY_TARGET_ERROR**2, _ANCHOR_BOUNDS[0])
        affordable = _MOST_WORK / (cost * plan.window)
        if not fitted_once:
            affordable = min(affordable, worthwhile)
        n_anchors = _n_anchors(plan, _WHOLE_TARGET_ERROR, affordable, True)
    else:
        plan = plan_window(sampler, starts, given, _PRICE if counts_clusters else _FAMILYWISE_PRICE)
        width = min(2 * plan.window + 1, columns.n_features)
        affordable = _MOST_PAIRS // width
        if not columns.is_small:
            affordable = (_MOST_PAIRS if fitted_once else _MOST_COSTLY_PAIRS) // (width + _OVERHEAD)
        n_anchors = _n_anchors(plan, _TARGET_ERROR, affordable, first_error_only)

    levels = LEVELS
    if is_whole or first_error_only:
        levels = _familywise_levels(int(np.count_nonzero(columns.usable)), plan.index)
    anchors, weights = spread_anchors(columns.usable, n_anchors, sampler.rng, plan.effort)
    # A law for counts looks across the edges of groups.
    edges = starts if is_whole or not counts_errors else starts[:1]
    batches = sampler.draw(
        anchors, *window_bounds(anchors, plan.window, edges, columns.n_features), levels
    )
    if is_whole:
        batches = (batch.trimmed(max(_MOST_WORDS // n_anchors, 1)) for batch in batches)
    laws = MatrixLaws(*known, plan.window, plan.gap, Sample(Draws.joined(batches), weights, levels))
    if is_whole or not counts_errors:
        return replace(laws, is_whole=is_whole)
    return replace(
        laws, variance_ratio=variance_ratio(columns, plan.window, test.two_sided, sampler.rng)
    )


def pays_to_cross(sampler: Sampler, starts: Places) -> bool:
    """Whether groups are alike, and the matrix is small enough to count across them."""
    columns = sampler.columns
    cost = (columns.n_rows + _COUNTING_COST) * sampler.test.n_contrasts * columns.n_features
    return starts.size > 1 and cost <= _AFFORDABLE and groups_are_alike(columns, starts)


def safe_table(counts: NDArray[np.int32], weights: Floats, levels: Floats = LEVELS) -> LawTable:
    """Tabulate M by anchor, draw and level, with smaller clusters where the draws are too few."""
    index, error = weighted_mean((1 / counts).mean(axis=1), weights)
    index += np.maximum(2 * error - _TOLERATED_ERROR * index, 0)
    least = np.interp(np.log(LEVELS), np.log(levels), index)
    return _tabulate(counts, weights, levels).diluted(least)


def _n_anchors(plan: Plan, target: float, affordable: float, may_be_few: bool) -> int:
    """variance / target^2, the number of anchors that gives the relative error `target`.

    The trial may have missed rare anchors that exceed alone. One of them among n moves the index
    by the share (1 / index - 1) / n, which must not pass the target either.
    """
    least, most = _ANCHOR_BOUNDS
    if may_be_few:
        least = min(max(int((1 / plan.index - 1) / target), _FEWEST_ANCHORS), least)
    return int(np.clip(min(plan.variance / target**2, affordable), least, most))


def _familywise_levels(n_tests: int, index: float) -> Floats:
    """Those of `LEVELS` that the chance of any false rejection depends on."""
    top = max(_MOST_EXCEEDANCES, _MOST_CLUSTERS / index) / n_tests
    first, last = np.searchsorted(LEVELS, [_FEW_CLUSTERS / (n_tests * index), top])
    # The highest level costs most of the work, so it is no higher than it need be.
    return np.minimum(np.concatenate([LEVELS[:first:3], LEVELS[first : last + 1]]), top)


def _tabulate(counts: NDArray[np.int32], weights: Floats, levels: Floats) -> LawTable:
    rows = counts.reshape(-1, levels.size).T
    return LawTable.from_counts(rows, levels, np.broadcast_to(weights.repeat(2), rows.shape))


def _stretched(table: LawTable, factor: float) -> LawTable:
    """Multiply cluster sizes by `factor`, and with them the variance of the count."""
    sizes = table.sizes * factor
    below = sizes.astype(int)
    shares = np.zeros((table.levels.size, below[-1] + 1))
    shares[:, below - 1] += table.shares * (1 - (sizes - below))
    shares[:, below] += table.shares * (sizes - below)
    return LawTable(table.levels, shares)


@dataclass(frozen=True, eq=False)
class CopyLaws:
    """The one gain that holds for any test of single columns: copies of a column are one test.

    `runs` numbers each column's run of adjacent copies.
    """

    runs: Places
    gap: int
    explanation: str

    @classmethod
    def find(
        cls, matrix: Matrix, pvalues: Floats, starts: Places, gap: int, explanation: str
    ) -> CopyLaws:
        """Find the runs of identical columns with one p-value.

        A column without a p-value does not break a run: `gap` is widened to reach across it.
        """
        tests = np.flatnonzero(~np.isnan(pvalues))
        before, after = tests[:-1], tests[1:]
        same = np.isclose(pvalues[before], pvalues[after], rtol=_SAME_PVALUE, atol=0)
        same &= np.searchsorted(starts, before, "right") == np.searchsorted(starts, after, "right")
        candidates = np.flatnonzero(same)
        for part in column_blocks(matrix.shape[0], 0, candidates.size):
            pairs = candidates[part]
            left, right = dense_columns(matrix, before[pairs]), dense_columns(matrix, after[pairs])
            same[pairs] = ((left == right) | (np.isnan(left) & np.isnan(right))).all(axis=0)
        runs = np.zeros(pvalues.size, dtype=np.intp)
        runs[after] = np.cumsum(~same)
        return cls(runs, int((after - before)[same].max(initial=gap)), explanation)

    def law(self, present: Flags, starts: Places) -> Law:
        """The law of the tests present, whose clusters are the runs."""
        law = replace(Law.unknown(self.gap), explanation=(self.explanation,))
        if not present.any():
            return law
        lengths = np.bincount(self.runs[present])
        shares = np.bincount(lengths, lengths)[1:] / lengths.sum()
        return replace(law, table=LawTable(LEVELS[[0, -1]], np.array([shares, shares])))
