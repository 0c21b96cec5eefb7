"""From a matrix to the cluster laws of any subset of its columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skmtest._dependence.correlation.draws import Draws, Sampler, weighted_mean
from skmtest._dependence.correlation.long_range import variance_ratio
from skmtest._dependence.correlation.plan import make_plan
from skmtest._laws.table import LEVELS, Dependence, LawTable
from skmtest._types import Flags, Floats, Places

# Enough anchors are drawn to give E[1 / M] this relative standard error, within these bounds...
_TARGET_ERROR = 0.015
ANCHOR_BOUNDS = (768, 16384)
# ...and with anchors times window width at most this, which bounds the bits kept (20 MB), or at
# most the second number where the matrix is large enough for products with it to be the cost.
_MOST_PAIRS = 6_000_000
_MOST_COSTLY_PAIRS = 1_600_000
# There, an anchor costs as much as this many more columns of width.
_OVERHEAD = 750
# Where two standard errors exceed this share of E[1 / M], the excess is added to it.
_TOLERATED_ERROR = 0.03
# Fewer anchors than this give no usable standard error.
_LEAST_ANCHORS = 32
# Laws for counting tests need nearly all tests modelled, and most of the variance near at hand.
_MOST_UNMODELLED = 0.01
_MOST_VARIANCE_RATIO = 2.0
# With fewer samples, statistics of unrelated columns compete noticeably for one response.
_LOCAL_SAMPLES = 20


@dataclass(frozen=True, eq=False)
class MatrixLaws:
    """What is kept of a matrix. `draws` is None where no gain is taken."""

    n_samples: int
    two_sided: bool
    usable: Flags
    starts: Places
    window: int = 0
    draws: Draws | None = None
    variance_ratio: float = np.inf

    def dependence(self, present: Flags, starts: Places) -> Dependence:
        """The laws of the tests present; one whose column was not usable stands alone."""
        gap = max(self.window, 1)
        modelled = present & self.usable
        draws = self.draws
        if draws is None or np.count_nonzero(modelled[draws.anchors]) < _LEAST_ANCHORS:
            return Dependence.unknown(gap)
        share = np.count_nonzero(modelled) / np.count_nonzero(present)
        kept = modelled[draws.anchors]
        weights = draws.weights[kept]

        edges = np.union1d(self.starts, starts)
        counts = draws.counts(self.window, modelled, edges)[kept]
        table = safe_table(counts, weights)
        table = LawTable.mixture([table, LawTable.independent()], [share, 1 - share])

        count_tables: tuple[LawTable, ...] = ()
        if self.variance_ratio <= _MOST_VARIANCE_RATIO and 1 - share <= _MOST_UNMODELLED:
            # A cut at a group's edge would make clusters smaller, the unsafe side for counting.
            if edges.size > 1:
                counts = draws.counts(self.window, modelled, edges[:1])[kept]
            uncut = _tabulate(counts, weights)
            count_tables = (uncut, _stretched(uncut, self.variance_ratio))
        local = self.two_sided and self.n_samples >= _LOCAL_SAMPLES
        return Dependence(table, count_tables, gap, local)

    def describe(self) -> list[str]:
        """Lines for a summary."""
        if self.draws is None:
            return [f"Model: none, as {self.n_samples:,} samples show no usable correlation"]
        lines = [
            f"Model: correlation in {self.n_samples:,} samples, within {self.window:,} columns to "
            f"each side, from {2 * self.draws.anchors.size:,} draws"
        ]
        lines += describe_unusable(self.usable)
        if _MOST_VARIANCE_RATIO < self.variance_ratio < np.inf:
            lines.append(
                "Correlation beyond the window multiplies the variance of the number of false "
                f"rejections by up to {self.variance_ratio:.1f}"
            )
        return lines

    def explain(self) -> str:
        """A plain sentence on the gain."""
        if self.draws is None:
            return "No gain is taken, as there are too few samples or columns that vary."
        return "The gain comes from the measured correlation between neighbouring tests."


def describe_unusable(usable: Flags) -> list[str]:
    """A line on the columns that count in full, if there are any."""
    count = np.count_nonzero(~usable)
    line = f"No gain from {count:,} columns that are constant, nearly so, or miss many values"
    return [line] if count else []


def fit_laws(
    sampler: Sampler,
    starts: Places,
    *,
    window: int | None,
    price: float,
    for_counts: bool,
    patient: bool,
) -> MatrixLaws:
    """Choose the window if it is None, and draw.

    `for_counts` adds the check that k > 1 needs. `patient` allows a large matrix as many draws as a
    small one.
    """
    columns, test = sampler.columns, sampler.test
    known = (columns.n_samples, test.two_sided, columns.usable, starts)
    if not sampler.can_draw:
        return MatrixLaws(*known, window or 0)
    plan = make_plan(sampler, starts, window, price)
    window = plan.window
    width = min(2 * window + 1, columns.n_features)
    affordable = _MOST_PAIRS // width
    if not columns.is_small:
        affordable = (_MOST_PAIRS if patient else _MOST_COSTLY_PAIRS) // (width + _OVERHEAD)
    n_anchors = int(np.clip(min(plan.variance / _TARGET_ERROR**2, affordable), *ANCHOR_BOUNDS))
    draws = sampler.draw(n_anchors, window, LEVELS, plan.effort)
    ratio = variance_ratio(columns, window, test.two_sided, sampler.rng) if for_counts else np.inf
    return MatrixLaws(*known, window, draws, ratio)


def safe_table(counts: NDArray[np.int32], weights: Floats, levels: Floats = LEVELS) -> LawTable:
    """Tabulate M by anchor, draw and level, with smaller clusters where the draws are too few."""
    index, error = weighted_mean((1 / counts).mean(axis=1), weights)
    index += np.maximum(2 * error - _TOLERATED_ERROR * index, 0)
    least = np.interp(np.log(LEVELS), np.log(levels), index)
    return _tabulate(counts, weights, levels).diluted(least)


def _tabulate(counts: NDArray[np.int32], weights: Floats, levels: Floats = LEVELS) -> LawTable:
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
