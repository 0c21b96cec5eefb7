"""Where the tests lie: their groups, their positions, and the gap that ends a cluster."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.pvalues import is_named
from skmtest._core.values import category_codes, keep_types
from skmtest._procedures.clusters import ClusterRule, DistanceRule, PatchRule, ReachRule
from skmtest._types import Flags, Floats, Integers, Places

# Studies of human arrays and sequence customarily end a locus here.
_HUMAN_GAP = 500_000
# Hits further apart than this are reported separately, however few markers lie between them.
_WIDEST_GAP = 10_000_000
# A gap must span this many median steps, or holes in the map and markers that tag nothing would
# split a peak. Maps with a median step of up to 20 kb, as human arrays have, keep 500 kb.
_STEPS_IN_GAP = 25
# Whole numbers are base pairs if they reach this far, or lie this far apart; wavelengths, years
# and centimorgans do neither.
_FAR_POSITION, _FAR_STEP = 100_000, 100
# On another scale, a gap is at most this share of the longest group, and at least two steps.
_WIDEST_SHARE = 0.1
# Positions are read this many at a time, so that a large map needs no copy.
_CHUNK = 2**18
# About this many steps give the median to within a percent.
_MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the tests of one family lie.

    Attributes
    ----------
    starts
        The first place of each group, beginning with 0.
    positions
        They rise within each group, with NaN for an unplaced test.
    max_gap
        The gap that ends a cluster: in position or, without positions, in places. None leaves it
        to the reach of the dependence.
    edges
        In an image, the pairs of tests that touch, in two rows. Its clusters are patches.
    """

    starts: Places
    positions: Floats | None = None
    max_gap: float | None = None
    in_base_pairs: bool = False
    edges: Integers | None = None

    @classmethod
    def read(
        cls, n_tests: int, groups: Any = None, positions: Any = None, max_gap: Any = "auto"
    ) -> Layout:
        """Check the groups, the positions and the gap as users give them."""
        validate_max_gap(max_gap)
        positions = read_positions(positions, n_tests)
        starts = group_starts(groups_of_placed(groups, positions), n_tests)
        if positions is None:
            return cls(starts, None, None if is_named(max_gap, "auto") else int(max_gap))
        return cls.of_map(starts, positions, max_gap)

    @classmethod
    def of_map(cls, starts: Places, positions: Floats, max_gap: Any) -> Layout:
        """Check the order of the positions, and choose the gap if `max_gap` is "auto"."""
        steps, first_fall, rises = _survey(positions, starts)
        if first_fall is not None and rises:
            raise ValueError(
                f"positions are out of order: {positions[first_fall]:.15g}, of test {first_fall}, "
                "is below the one before it. Sort the tests by group and then by position, pass "
                "the chromosomes as groups, and replace a code for an unknown position with NaN."
            )
        low, high = (ends.reduceat(positions, starts) for ends in (np.fmin, np.fmax))
        step = float(np.median(steps)) if steps.size else 0.0
        is_far = np.fmax.reduce(high) >= _FAR_POSITION or step >= _FAR_STEP
        counts_tests = steps.size and steps.mean() < 2
        in_base_pairs = bool(is_far and not counts_tests and not (steps % 1).any())
        if not is_named(max_gap, "auto"):
            gap = float(max_gap)
        elif in_base_pairs:
            gap = min(max(_rounded_up(_STEPS_IN_GAP * step), _HUMAN_GAP), _WIDEST_GAP)
        else:
            widest = _WIDEST_SHARE * np.fmax.reduce(high - low, initial=0)
            gap = _rounded_up(max(min(_STEPS_IN_GAP * step, widest), 2 * step))
        # A scale that falls throughout, as wavenumbers do, is as good as one that rises.
        rising = positions if first_fall is None else -positions
        return cls(starts, rising, float(gap), in_base_pairs)

    @cached_property
    def unplaced(self) -> Flags | None:
        """Flags for the tests without a position, or None if there are none."""
        return _find_unplaced(self.positions)

    @property
    def none_placed(self) -> bool:
        """Whether there are positions, and all are unknown."""
        return self.unplaced is not None and bool(self.unplaced.all())

    def of_placed(self, values: Floats) -> Floats:
        """Put NaN for the unplaced tests."""
        return values if self.unplaced is None else np.where(self.unplaced, np.nan, values)

    def rule(self, reach: int) -> ClusterRule:
        """Go by distance where there are positions; else by places, up to `max_gap` or `reach`."""
        if self.edges is not None:
            return PatchRule(self.edges)
        if self.positions is not None:
            return DistanceRule(self.starts, self.max_gap or 0.0, self.positions)
        return ReachRule(self.starts, reach if self.max_gap is None else int(self.max_gap))


def group_starts(groups: Any, n_tests: int) -> Places:
    """Return the first place of each run of equal labels, beginning with 0.

    A label that comes back after another one is refused, because its tests are then not in the
    order that the dependence follows.
    """
    if groups is None:
        return np.zeros(1, dtype=np.intp)
    labels = groups if isinstance(groups, pd.Series | pd.Index) else _labels(groups)
    if labels.shape != (n_tests,):
        raise ValueError(
            f"groups must hold one label for each of the {n_tests} tests, but its shape is "
            f"{labels.shape}. Pass the chromosome (or other block) of every test, or None."
        )
    codes, names = pd.factorize(labels)
    if names.dtype.kind not in "biuf":  # the few distinct labels are examined, and not every test
        merged, names = category_codes(names, "groups")
        codes = np.r_[merged, -1][codes]
    if (codes < 0).any():
        raise ValueError(
            f"groups has a missing label at position {np.argmax(codes < 0)}. Give such tests a "
            "label of their own, such as 'unplaced', and put them together."
        )
    starts = np.r_[0, np.flatnonzero(codes[1:] != codes[:-1]) + 1]
    if starts.size > len(names):
        place = starts[np.argmax(codes[starts] != np.arange(starts.size))]
        raise ValueError(
            f"groups: the label '{names[codes[place]]}' comes back at position {place}, after "
            "another label. Sort the tests by group and then by position."
        )
    return starts


def _labels(groups: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(groups):
        return keep_types(groups)
    return groups if isinstance(groups, np.ndarray) else np.asarray(groups, dtype=object)


def validate_max_gap(max_gap: Any) -> None:
    """Refuse anything but "auto" and a finite distance."""
    is_number = isinstance(max_gap, Real) and not isinstance(max_gap, bool)
    if not is_named(max_gap, "auto") and not (is_number and 0 <= max_gap < math.inf):
        raise ValueError(
            "max_gap must be 'auto' or a distance of at least 0 in the unit of the positions, "
            f"such as 500_000 for 500 kb; got {max_gap!r}."
        )


def read_positions(positions: Any, n_tests: int) -> Floats | None:
    """Return a float for each test, or None for None. The result may share the input's memory."""
    if positions is None:
        return None
    if (intervals := as_intervals(positions)) is not None:
        positions = intervals.left.to_numpy(float) + intervals.open_left
    values = np.asarray(positions)
    if values.dtype == object and not any(isinstance(value, str) for value in values.flat):
        values = np.asarray(np.where(pd.isna(values), np.nan, values).tolist())
    if values.shape != (n_tests,) or values.dtype.kind not in "fiu" or np.isinf(values).any():
        raise ValueError(
            f"positions must hold a finite number for each of the {n_tests} tests, or NaN for an "
            f"unplaced one; got {values.dtype} values of shape {values.shape}."
        )
    values = values.astype(np.float64, copy=False)
    return np.where(positions.mask, np.nan, values) if np.ma.isMaskedArray(positions) else values


def as_intervals(positions: object) -> pd.IntervalIndex | None:
    """Positions that are pandas' intervals of whole bases, and None for any others."""
    is_intervals = isinstance(getattr(positions, "dtype", None), pd.IntervalDtype)
    return pd.IntervalIndex(positions) if is_intervals else None


def _find_unplaced(positions: Floats | None) -> Flags | None:
    """Flag the unplaced tests, or return None if there are none."""
    unplaced = None if positions is None else np.isnan(positions)
    return unplaced if unplaced is not None and unplaced.any() else None


def groups_of_placed(groups: Any, positions: Floats | None) -> Any:
    """Give each unplaced test the label before it, so that it may stand anywhere in the family."""
    unplaced = _find_unplaced(positions)
    if groups is None or unplaced is None or np.shape(groups) != unplaced.shape:
        return groups
    if unplaced.all():
        return None
    source = np.where(unplaced, np.argmin(unplaced), np.arange(unplaced.size))
    labels = groups if isinstance(groups, np.ndarray) else pd.Series(groups)
    return labels.take(np.maximum.accumulate(source, out=source))


def _survey(positions: Floats, starts: Places) -> tuple[Floats, int | None, bool]:
    """A sample of the steps within groups, the first test that steps down, and if any steps up."""
    sample, first_fall, rises = [], None, False
    places = np.empty(0, dtype=np.intp)
    for start in range(0, positions.size, _CHUNK):
        placed = start + np.flatnonzero(~np.isnan(positions[start : start + _CHUNK]))
        places = np.r_[places[-1:], placed]
        steps = np.diff(positions[places])
        edges = np.searchsorted(places, starts)
        steps[edges[(edges > 0) & (edges < places.size)] - 1] = 0
        if first_fall is None and (steps < 0).any():
            first_fall = int(places[1 + np.argmax(steps < 0)])
        rises |= bool((steps > 0).any())
        # An odd stride does not keep to one member of positions that come in pairs.
        sample.append(np.abs(steps[steps != 0][:: positions.size // _MOST_STEPS | 1]))
    return np.concatenate(sample), first_fall, rises


def _rounded_up(distance: float) -> float:
    """To one significant digit, so that a few markers more or less leave the gap as it is."""
    digits, _, exponent = f"{distance:.6e}".partition("e")
    return float(f"{math.ceil(float(digits))}e{exponent}")
