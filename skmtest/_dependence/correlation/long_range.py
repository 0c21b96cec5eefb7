"""Correlation beyond the window: whether it joins groups, and what it adds to the variance."""

from __future__ import annotations

import numpy as np
from scipy import special

from skmtest._core.matrix import evenly_spaced
from skmtest._dependence.correlation.columns import Columns
from skmtest._dependence.correlation.sampler import ColumnTest, spread_anchors
from skmtest._types import Floats, Places

# This many columns are set against all others: a structure in 5% of them shows 24 times in 25.
_PROBES = 64
# Where thresholds for k false rejections, or for a false share, commonly lie.
_LEVELS = np.array([1e-5, 1e-3, 1e-2])
# Correlations are binned on a scale that is finest near 0, where nearly all of them lie.
_BINS = 256
# Nodes over the anchor's p-value; their error cancels, since chance is computed with them too.
_NODES = 8
# Columns set against the probes at a time.
_STEP = 2048
# In a long matrix, each probe meets about this many distant columns, in evenly spaced steps.
_FAR_COLUMNS = 2**16
# Groups are alike if their r^2 is this many times that of chance, which 64 probes show surely.
_ALIKE = 1.5


def groups_are_alike(columns: Columns, starts: Places) -> bool:
    """Whether columns of different groups are so correlated that a law should count across them."""
    probes = evenly_spaced(np.flatnonzero(columns.usable), _PROBES)
    groups, vectors = np.searchsorted(starts, probes, "right"), columns.take(probes)
    squares = np.square(vectors.T @ vectors)[groups[:, None] != groups]
    return squares.size >= _PROBES and squares.mean() * columns.n_samples > _ALIKE


def variance_ratio(
    columns: Columns, window: int, two_sided: bool, rng: np.random.Generator
) -> float:
    """Var(number of exceedances) over its value from pairs within `window`, erring high.

    Each pair with correlation c adds P(one exceeds | the other does, c) to the variance per
    expected exceedance, less the same chance averaged over independent columns.
    """
    if window >= columns.n_features - 1:
        return 1.0
    stretch = np.sqrt(columns.n_samples)
    top = np.arcsinh(stretch)
    probes, _ = spread_anchors(columns.usable, _PROBES, rng)
    tally = np.zeros((2, _PROBES, _BINS))

    def count(rows: Places, start: int) -> Places:
        places = np.arange(start, min(start + _STEP, columns.n_features))
        correlations = columns.correlations(probes[rows], start, places[-1] + 1)
        scaled = np.arcsinh(correlations * np.float32(stretch))
        cell = (scaled * (_BINS / 2 / top) + _BINS / 2).astype(np.intp).clip(0, _BINS - 1)
        is_far = np.abs(places - probes[rows, None]) > window
        cell += (is_far * _PROBES + rows[:, None]) * _BINS
        counts = np.bincount(cell[:, columns.usable[places]].ravel(), minlength=tally.size)
        return counts.reshape(tally.shape)

    # Each probe meets all columns of the steps around it, and a sample of the other steps.
    stride = -(-columns.n_features // _FAR_COLUMNS)
    for number, start in enumerate(range(0, columns.n_features, _STEP)):
        reach = window + _STEP
        close = (probes >= start - reach) & (probes < start + _STEP + reach)
        if close.any():
            tally += count(np.flatnonzero(close), start)
        if number % stride == 0 and not close.all():
            tally += stride * count(np.flatnonzero(~close), start)

    grid = np.sinh(np.linspace(-top, top, 2 * _BINS + 1)) / stretch
    joint = _joint_chance(grid[1::2], columns.n_samples, ColumnTest(1, two_sided))
    joint[-1] = 1  # the last bin holds the probe itself
    by_chance = np.diff(_coordinate_cdf(grid[::2], columns.n_samples - 1)) @ joint
    near, far = tally @ (joint - by_chance)
    excess = far.mean(axis=0) + far.std(axis=0) / np.sqrt(_PROBES)
    return float(1 + (excess / np.maximum(near.mean(axis=0), 1)).max(initial=0))


def _joint_chance(correlations: Floats, n_samples: int, test: ColumnTest) -> Floats:
    """P(a column exceeds | the anchor does), for each correlation and level."""
    shares = (np.arange(_NODES) + 0.5) / _NODES
    critical = np.sqrt(1 - test.unexplained(_LEVELS, n_samples))[:, None]
    rest = test.unexplained(np.outer(_LEVELS, shares), n_samples)
    centre = correlations[:, None, None] * np.sqrt(1 - rest)
    spread = np.sqrt((1 - correlations[:, None, None] ** 2) * rest)
    chance = _coordinate_cdf((centre - critical) / spread, n_samples - 2)
    if test.two_sided:
        chance = chance + chance[::-1]  # the correlations are symmetric about 0
    return chance.mean(axis=-1)


def _coordinate_cdf(values: Floats, dimension: int) -> Floats:
    """The law of one coordinate of a uniform unit vector in this many dimensions."""
    shape = (dimension - 1) / 2
    return special.betainc(shape, shape, (1 + values.clip(-1, 1)) / 2)
