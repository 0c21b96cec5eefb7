"""Continuous laws tabulated so that both tails keep their relative accuracy, and their sums.

A law is a monotone curve between two scales on which tails are nearly straight: the log-odds
log(cdf / sf), and a logarithmic *place* on the support. Power-law tails and power-law ends of a
bounded support are exactly straight there, so the curve is continued by straight lines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import interpolate, special

from skmtest._types import Floats

# exp() of a place beyond this would overflow in a sum.
_LAST_PLACE = 690.0
# Tables reach these log-odds, a tail of 1e-104.
_LAST_ODDS = 240.0
# Below these log-odds lies a share 1e-10 of any integral in `_tail_part`.
_LOWEST_ODDS = -22.0
# The trapezoid rule's step, which gives five digits on a smooth integrand.
_STEP = 0.7
# Where every other node alone is further off than this, the integrand is not smooth.
_ROUGH = 5e-3
# Enough halvings to tabulate a peak that falls between two quantiles.
_GAP_HALVINGS = 8
# A sum is tabulated at these scores of its terms, and at their negatives.
_SUM_SCORES = 3 * np.sinh(np.linspace(0, 2.68, 121))
# A distance to an end of the support that is below this share of the end has lost half its digits.
_END_PRECISION = 1e-8
# A cell of the first table is halved until its mass is known to this share of its tail.
_CELL_TOLERANCE = 1e-7
# Enough halvings to corner a jump in the density.
_MAX_HALVINGS = 36
# A density that is noisy or periodic would be refined for ever.
_MAX_CELLS = 2000


@dataclass(frozen=True)
class Support:
    """Maps a support onto the whole line. Offsets count from `anchor`, to keep digits at an end."""

    low: float
    high: float
    centre: float
    spread: float

    @property
    def anchor(self) -> float:
        """The upper end if there is one, else the lower end, else the centre."""
        return next(point for point in (self.high, self.low, self.centre) if np.isfinite(point))

    def times(self, weight: float) -> Support:
        """The support of `weight` times the variable."""
        low, high = sorted((weight * self.low, weight * self.high))
        return Support(low, high, weight * self.centre, abs(weight) * self.spread)

    def place(self, offsets: Floats) -> Floats:
        """The place of each offset; infinite outside the support."""
        scaled = offsets / self.spread
        with np.errstate(divide="ignore"):
            if np.isinf(self.high):
                return np.arcsinh(scaled) if np.isinf(self.low) else np.log(np.maximum(scaled, 0))
            place = -np.log(np.maximum(-scaled, 0))
            if np.isinf(self.low):
                return place
            width = (self.high - self.low) / self.spread
            return place + np.log(np.clip(width + scaled, 0, width))

    def offset(self, places: Floats) -> Floats:
        """The inverse of `place`."""
        places = places.clip(-_LAST_PLACE, _LAST_PLACE)
        if np.isinf(self.high):
            return self.spread * (np.sinh(places) if np.isinf(self.low) else np.exp(places))
        if np.isinf(self.low):
            return -self.spread * np.exp(-places)
        return (self.low - self.high) * special.expit(-places)

    def value(self, places: Floats) -> Floats:
        """The value at each place, counted from the nearer end."""
        mirror = self.times(-1)
        upper, lower = self.anchor + self.offset(places), -mirror.anchor - mirror.offset(-places)
        return np.where(places > 0, upper, lower)

    def stretch(self, places: Floats) -> Floats:
        """The derivative of `offset`."""
        if np.isinf(self.low) and np.isinf(self.high):
            return self.spread * np.cosh(places)
        if np.isinf(self.low) or np.isinf(self.high):
            return np.abs(self.offset(places))
        return -self.offset(places) * special.expit(places)


@dataclass(frozen=True, eq=False)
class TabulatedLaw:
    """A continuous law, given by its log-odds at rising places on its support."""

    support: Support
    places: Floats
    odds: Floats

    @classmethod
    def from_density(cls, density: Callable[[Floats], Floats], support: Support) -> TabulatedLaw:
        """Integrate `density` inward from both ends.

        Many SciPy laws compute sf as 1 - cdf, which is noise below 1e-16; densities stay exact.
        """

        def on_places(places: Floats) -> Floats:
            with np.errstate(all="ignore"):
                values = density(support.value(places)) * support.stretch(places)
            return np.where(np.isfinite(values) & (values > 0), values, 0.0)

        edges, beyond = _first_edges(on_places, support)
        masses = _integrate(on_places, edges[:-1], edges[1:])
        doubtful = np.ones(masses.size, dtype=bool)
        for _ in range(_MAX_HALVINGS):
            below, above = _both_tails(masses, beyond)
            scores = _score(_log_ratio(below, above).clip(-_LAST_ODDS, _LAST_ODDS))
            wide = np.diff(np.arcsinh(scores / 3)) > _SUM_SCORES[1] / 6
            cells = np.flatnonzero((doubtful & (np.diff(scores) > 0)) | wide)
            if cells.size == 0 or masses.size > _MAX_CELLS:
                break
            middles = (edges[cells] + edges[cells + 1]) / 2
            left = _integrate(on_places, edges[cells], middles)
            right = _integrate(on_places, middles, edges[cells + 1])
            tail = np.minimum(below[cells + 1], above[cells])
            doubtful = np.zeros(masses.size, dtype=bool)
            doubtful[cells] = np.abs(left + right - masses[cells]) > _CELL_TOLERANCE * tail
            masses[cells] = left
            masses = np.insert(masses, cells + 1, right)
            doubtful = np.insert(doubtful, cells + 1, doubtful[cells])
            edges = np.insert(edges, cells + 1, middles)

        below, above = _both_tails(masses, beyond)
        if not abs(above[0] + below[0] - 1) < 1e-3:
            raise ValueError(
                f"The density of the innovations integrates to {above[0] + below[0]:.4g} over "
                "their support, not to 1. Pass a distribution on the real line with a valid pdf."
            )
        return cls._cleaned(support, edges, _log_ratio(below, above))

    @classmethod
    def _cleaned(cls, support: Support, places: Floats, odds: Floats) -> TabulatedLaw:
        """Keep the points that rise strictly on both scales, and that doubles can hold."""
        keep = (np.abs(places) < _LAST_PLACE - 1) & (np.abs(odds) < 2 * _LAST_ODDS)
        points = np.array([places[keep], odds[keep]])
        rising = points[:, 1:] > np.maximum.accumulate(points, axis=1)[:, :-1] + 1e-12
        return cls(support, *points[:, np.r_[True, rising.all(axis=0)]])

    def times(self, weight: float) -> TabulatedLaw:
        """The law of `weight` times the variable."""
        if weight > 0:
            return replace(self, support=self.support.times(weight))
        return TabulatedLaw(self.support.times(weight), -self.places[::-1], -self.odds[::-1])

    def log_odds(self, values: Floats) -> Floats:
        """log(cdf / sf) at `values`."""
        places = self.support.place(values - self.support.anchor)
        if np.isfinite(self.support.low) and np.isfinite(self.support.high):
            mirror = self.support.times(-1)
            places = np.where(places > 0, places, -mirror.place(-values - mirror.anchor))
        return self._odds_at(places)

    def plus(self, other: TabulatedLaw) -> TabulatedLaw:
        """The law of the sum of two independent variables."""
        mirrored = self.times(-1)
        with np.errstate(over="ignore", invalid="ignore"):
            up, above, up_anchor = _upper_half(self, other)
            down, below, down_anchor = _upper_half(
                mirrored, mirrored if other is self else other.times(-1)
            )
            odds = np.r_[_log_ratio(below, 1 - below)[:0:-1], _log_ratio(1 - above, above)]
            values = np.r_[-(down_anchor + down)[:0:-1], up_anchor + up]
            first, centre, third = np.interp([-1, 0, 1], odds, values)
            low, high = self.support.low + other.support.low, self.support.high + other.support.high
            support = Support(low, high, centre, third - first)
            mirror = support.times(-1)
            places = np.r_[
                -mirror.place(down + (down_anchor - mirror.anchor))[:0:-1],
                support.place(up + (up_anchor - support.anchor)),
            ]
        return self._cleaned(support, places, odds)

    @cached_property
    def _odds_at(self) -> Callable[[Floats], Floats]:
        return _MonotoneCurve(self.places, self.odds)

    @cached_property
    def _place_at(self) -> Callable[[Floats], Floats]:
        return _MonotoneCurve(self.odds, self.places)

    def _quantile_offset(self, odds: Floats) -> Floats:
        return self.support.offset(self._place_at(odds))

    def _offset_odds(self, offsets: Floats) -> Floats:
        return self._odds_at(self.support.place(offsets))


class _MonotoneCurve:
    """A cubic spline with slopes limited so that it rises, continued by its end chords."""

    def __init__(self, x: Floats, y: Floats) -> None:
        chords = np.diff(y) / np.diff(x)
        limit = 3 * np.minimum(np.r_[chords[0], chords], np.r_[chords, chords[-1]])
        slopes = interpolate.CubicSpline(x, y)(x, 1).clip(0, limit)
        self.spline = interpolate.CubicHermiteSpline(x, y, slopes)
        self.ends, self.end_slopes = x[[0, -1]], chords[[0, -1]]

    def __call__(self, x: Floats) -> Floats:
        inside = x.clip(*self.ends)
        excess = x - inside
        return self.spline(inside) + excess * np.where(excess < 0, *self.end_slopes)


def _odds(scores: Floats) -> Floats:
    """Log-odds from a cheap stand-in for the normal score, on which integrands have unit width."""
    return scores * np.sqrt(2.56 + scores**2 / 4)


def _score(odds: Floats) -> Floats:
    """The inverse of `_odds`."""
    return odds * np.sqrt(2 / (2.56 + np.hypot(2.56, odds)))


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(top) - np.log(bottom)


def _upper_half(one: TabulatedLaw, other: TabulatedLaw) -> tuple[Floats, Floats, float]:
    """Offsets x above the middle of A + B, P(A + B > x) there, and the offsets' anchor."""
    odds = _odds(_SUM_SCORES)
    places = np.array([one._place_at(odds), other._place_at(odds)])
    totals, tails = _sum_tail(one, other, places)
    for _ in range(_GAP_HALVINGS):  # quantiles leap over a trough, where the sum may have a peak
        scores = _score(_log_ratio(1 - tails, tails).clip(-_LAST_ODDS, _LAST_ODDS))
        cells = np.flatnonzero(np.diff(np.arcsinh(scores / 3)) > 0.6 * _SUM_SCORES[1])
        if cells.size == 0:
            break
        middles = (places[:, cells] + places[:, cells + 1]) / 2
        more_totals, more_tails = _sum_tail(one, other, middles)
        places = np.insert(places, cells + 1, middles, axis=1)
        totals = np.insert(totals, cells + 1, more_totals)
        tails = np.insert(tails, cells + 1, more_tails)
    return totals, tails, one.support.anchor + other.support.anchor


def _sum_tail(one: TabulatedLaw, other: TabulatedLaw, places: Floats) -> tuple[Floats, Floats]:
    """x = a + b and P(A + B > x), for a and b at the two rows of `places`.

    P(A + B > x) = P(A > a) P(B > b) + E[sf_B(x - A); A <= a] + E[sf_A(x - B); B <= b].
    All terms are positive, so nothing cancels however far out x lies.
    """
    totals = one.support.offset(places[0]) + other.support.offset(places[1])
    odds = np.array([one._odds_at(places[0]), other._odds_at(places[1])])
    part = _tail_part(one, other, totals, odds[0])
    part += part if other is one else _tail_part(other, one, totals, odds[1])
    return totals, special.expit(-odds).prod(axis=0) + part


def _tail_part(
    one: TabulatedLaw, other: TabulatedLaw, totals: Floats, stop: Floats, step: float = _STEP
) -> Floats:
    """E[sf_B(x - A); A <= a], over the score of A; `stop` is the log-odds of a."""
    start = np.full(totals.size, _LOWEST_ODDS)
    if np.isfinite(other.support.high):  # below this, B cannot make up the total
        start = one._offset_odds(totals).clip(start, stop)
    length = _score(stop) - _score(start)
    nodes, weights = _end_crowded_rule(step)
    scores = _score(stop)[:, None] - length[:, None] * nodes
    odds = _odds(scores)
    tail = np.exp(-np.abs(odds))
    density = tail / (1 + tail) ** 2 * (2.56 + scores**2 / 2) / np.sqrt(2.56 + scores**2 / 4)
    rest = totals[:, None] - one._quantile_offset(odds)
    terms = length[:, None] * density * special.expit(-other._offset_odds(rest)) * weights
    part = terms.sum(axis=1)
    rough = np.abs(2 * terms[:, ::2].sum(axis=1) - part) > _ROUGH * part
    rough &= stop < _LAST_ODDS / 8
    if step == _STEP and rough.any():
        part[rough] = _tail_part(one, other, totals[rough], stop[rough], step / 8)
    return part


def _end_crowded_rule(step: float) -> tuple[Floats, Floats]:
    """A trapezoid rule on (0, 1): even in the middle, geometric toward both ends."""
    middle = 36
    steps = np.arange(-16, middle + 12, step)
    nodes = (np.logaddexp(0, steps) - np.logaddexp(0, steps - middle)) / middle
    return nodes, step * (special.expit(steps) - special.expit(steps - middle)) / middle


def _first_edges(density: Callable[[Floats], Floats], support: Support) -> tuple[Floats, Floats]:
    """Coarse cells that cover the law, and the mass beyond each end."""
    middle, near = support.place(support.centre - support.anchor + np.r_[0, support.spread])
    edges = middle + min(near - middle, 1) * np.sinh(np.linspace(-14, 14, 141))
    edges = edges[np.abs(edges) < _LAST_PLACE / 2.5]  # densities square their argument
    edges = np.unique(edges.clip(-_last_resolved(support.times(-1)), _last_resolved(support)))
    heights = density(edges)
    held = np.flatnonzero(heights > np.exp(-1.1 * _LAST_ODDS))
    if held.size < 2:
        raise ValueError(
            "The innovations have no density that doubles can resolve. Check their parameters, "
            "and bring loc nearer to zero if it is millions of times the scale."
        )
    kept = slice(max(held[0] - 1, 0), held[-1] + 2)
    edges, heights = edges[kept], heights[kept]
    with np.errstate(divide="ignore", invalid="ignore"):
        decay = _log_ratio(density(edges[[0, -1]] + [0.1, -0.1]), heights[[0, -1]]) / 0.1
        return edges, np.where(decay > 0, heights[[0, -1]] / decay, 0.0)


def _last_resolved(support: Support) -> float:
    """The highest place whose distance from the upper end a double still holds."""
    if np.isinf(support.high):
        return np.inf
    return support.place(np.array([-_END_PRECISION * abs(support.high)]))[0]


def _integrate(density: Callable[[Floats], Floats], starts: Floats, stops: Floats) -> Floats:
    """Lobatto's five-point rule, whose end nodes let no jump in the density go unseen."""
    nodes = 0.5 + np.sqrt(3 / 28) * np.array([-np.sqrt(7 / 3), -1, 0, 1, np.sqrt(7 / 3)])
    weights = np.array([9, 49, 64, 49, 9]) / 180
    widths = stops - starts
    heights = density((starts[:, None] + widths[:, None] * nodes).ravel())
    return widths * (heights.reshape(-1, nodes.size) * weights).sum(axis=1)


def _both_tails(masses: Floats, beyond: Floats) -> tuple[Floats, Floats]:
    """The mass below and above each edge."""
    return np.cumsum(np.r_[beyond[0], masses]), np.cumsum(np.r_[beyond[1], masses[::-1]])[::-1]
