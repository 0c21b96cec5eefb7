"""Neighbouring pairs: how far their correlation reaches, and the bound that they put on the gain.

The correlation need not be the same everywhere. A pair's scores are bivariate normal with
correlation cos(angle), and the angle follows any law. Studentizing with d degrees of freedom
widens the angle as the score z rises, by about sqrt(expm1(z^2 / d) / (z^2 / d)); `growth` is 1 / d.
The chance that an exceedance's neighbour does not exceed bounds the extremal index from above,
whatever else the sequence does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.tail import SYMMETRY_ODDS
from skmtest._dependence.process.clusters import level_scores
from skmtest._dependence.process.filters import MAX_ORDER, correlogram, half_normal
from skmtest._laws.table import LEVELS
from skmtest._types import Flags, Floats

# Lags in a row without a significant correlation that end the reach; gapped weights have fewer.
_QUIET_LAGS = 25
# Lag k is tested at the level `_FIRST_LEVEL / k ** _LEVEL_DECAY`: 0.5% over all lags and sides.
_FIRST_LEVEL, _LEVEL_DECAY = 0.001, 1.5
# A correlation is divided by its lag to this power, so that of two about as good the shorter wins.
_LAG_PENALTY = 0.1

GROWTHS = np.array([0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.13, 0.17, 0.22, 0.3, 0.4, 0.6, 1])
# This share of families has no growth. The rest of the prior falls by e at d = 5.
_NO_GROWTH, _GROWTH_DECAY = 0.6, 0.2
_PRIOR = np.r_[0, np.gradient(GROWTHS)[1:] * np.exp(-GROWTHS[1:] / _GROWTH_DECAY)]
_PRIOR = np.r_[_NO_GROWTH, (1 - _NO_GROWTH) * _PRIOR[1:] / _PRIOR.sum()]

# Steps of 15%: on a coarser grid, growth would be chosen to fit the grid.
_ANGLES = np.r_[
    1e-6, 0.002, 0.005, 0.01, np.geomspace(0.02, np.pi / 2, 32), 1.8, 2.1, 2.4, 2.7, 3.0
]
# Bins of the first score. Beyond the last, true effects outnumber null tests.
_ANCHORS = np.array([-3, -2, -1.4, -0.9, -0.4, 0.1, 0.6, 1.0, 1.4, 1.7, 2.0, 2.3, 2.6, 3.0, 3.5])
# Growth is read from these anchors: with skewed innovations the lower tail says nothing about it.
_UPPER = _ANCHORS[:-1] >= -0.4
_STEPS = np.geomspace(0.004, 4, 18)
_STEPS = np.r_[-_STEPS[::-1], _STEPS]
# No cell is impossible, so that a few stray pairs cannot decide the fit.
_FLOOR = 1e-6
# Steps of EM, each stretched by this power; from 2 on it would diverge.
_ITERATIONS, _RELAXATION = 60, 1.8
# Scores this close are near copies, which exceed together at any level in use.
_NEAR = 0.1
# Near copies are sought this far ahead; each further lag adds more noise than copies.
_COPY_LAGS = 20


def find_reach(scores: Floats) -> tuple[int, Floats]:
    """The last lag with a correlation beyond Bartlett's noise, or 0; and the rank correlations.

    The correlation r_k has the variance (1 + 2 sum_{j < k} r_j^2) / n if none lies beyond lag k -
    1.
    """
    known = np.flatnonzero(~np.isnan(scores))
    ranked = np.full(scores.size, np.nan)
    ranked[known[np.argsort(scores[known])]] = special.ndtri(
        (np.arange(known.size) + 0.5) / known.size
    )
    correlations = correlogram(ranked, min(MAX_ORDER, known.size // 4))
    later = correlations[1:]
    errors = np.abs(later) / np.sqrt((1 + 2 * np.r_[0, np.cumsum(later[:-1] ** 2)]) / known.size)
    lags = np.arange(1, later.size + 1)
    found = np.r_[0, lags[errors > -special.ndtri(_FIRST_LEVEL / lags**_LEVEL_DECAY)]]
    breaks = np.diff(found) > np.maximum(_QUIET_LAGS, found[:-1])
    last = found[np.argmax(breaks)] if breaks.any() else found[-1]
    # What follows without a break, at two standard errors, is the same dependence fading out.
    return int(last and last + np.argmin(np.r_[errors[last:] > 2, False])), correlations


def best_lag(correlations: Floats, reach: int) -> int:
    """The lag k of the best correlated pairs, with the largest |r_k| / k ** `_LAG_PENALTY`."""
    lags = np.arange(1, reach + 1)
    return int(lags[np.argmax(np.abs(correlations[lags]) / lags**_LAG_PENALTY)])


@dataclass(frozen=True)
class Pairing:
    """How to read scores of p-values so that a test and its neighbour `lag` on should agree."""

    lag: int = 1
    reach: int = 1
    two_sided: bool = False
    opposed: bool = False  # whether one-sided neighbours are negatively correlated

    def aligned(self, scores: Floats) -> Floats:
        """The scores on that reading."""
        if self.two_sided:
            return half_normal(scores)
        return scores * (-1) ** (np.arange(scores.size) // self.lag) if self.opposed else scores


def angle_factor(growth: Floats | float, score: Floats) -> Floats:
    """The factor on the angle at the score z: sqrt(expm1(growth z^2) / (growth z^2))."""
    return np.sqrt(special.exprel(growth * score**2))


@dataclass(frozen=True, eq=False)
class PairFit:
    """For tests `lag` apart: the posterior over `GROWTHS`, and the law of the angle under each."""

    lag: int
    folded: bool
    posterior: Floats
    angles: Floats

    @property
    def growth(self) -> float:
        """The posterior mean of 1 / d."""
        return float(self.posterior @ GROWTHS)

    def extremal_index(self) -> Floats:
        """P(the neighbour does not exceed | a test exceeds) at `LEVELS`."""
        score = level_scores(self.folded)
        angle = np.minimum(_ANGLES, np.pi - _ANGLES) if self.folded else _ANGLES
        angle = np.minimum(angle_factor(GROWTHS[:, None], score)[..., None] * angle, np.pi / 2)
        alone = _chance_alone(score[:, None], angle)
        return np.einsum("g,ga,gla->l", self.posterior, self.angles, alone).clip(max=1)


def fit_pairs(scores: Floats, lag: int, folded: bool | None) -> PairFit:
    """Fit the pairs `lag` apart, from normal scores of p-values; None finds out their sides."""
    counts = _count_steps(scores[:-lag], scores[lag:]) + _count_steps(scores[lag:], scores[:-lag])
    counts = counts / 2  # each pair was counted from both ends
    everywhere = np.ones(_UPPER.size, dtype=bool)
    if folded is None:
        fits = [
            _fit_angles(counts, everywhere, side, slice(0, None, 3))[0].max() for side in (0, 1)
        ]
        folded = bool(fits[1] > fits[0])
    likelihood, angles = _fit_angles(counts, everywhere if folded else _UPPER, folded, slice(None))
    posterior = _PRIOR * np.exp(likelihood - likelihood.max())
    if not folded:  # the lower tail counts as far as it agrees with the upper
        lower = _fit_angles(counts, ~_UPPER, False, slice(None))[0]
        lower = np.exp(lower - lower.max())
        posterior *= SYMMETRY_ODDS * lower + _PRIOR @ lower
    return PairFit(lag, folded, posterior / posterior.sum(), angles)


def distant_copies(scores: Floats, lag: int, growth: float) -> Floats:
    """The share of exceedances, at `LEVELS`, that a near copy follows beyond unlike tests.

    Linked markers interleave, so a copy is often not the next test. Copies show as an excess of
    tiny steps over steps just larger. Two standard errors are taken off, so that noise earns none.
    On a real scan of height, this raises the gain from 1.08 to 1.12.

    The test `lag` ahead must be unlike too, since the pair bound has counted it.
    """
    starts = scores[: -max(_COPY_LAGS, lag)]
    anchors = np.flatnonzero((starts > 0) & (starts < _ANCHORS[-1]))
    steps = np.abs(scores[anchors[:, None] + np.arange(1, _COPY_LAGS + 1)] - scores[anchors, None])
    closest, steps = np.minimum.accumulate(steps, axis=1)[:, :-1], steps[:, 1:]
    closest = np.minimum(closest, np.abs(scores[anchors + lag] - scores[anchors])[:, None])
    counted = (closest > 2 * _NEAR) & (steps < 2 * _NEAR)
    excess = np.where(steps[counted] < _NEAR, 1, -1)
    score = -special.ndtri(LEVELS)[:, None]
    # A test in between may exceed as well, and then the pair bound has counted the cluster.
    angles = np.linspace(2 * _NEAR, np.pi / 2, 15)
    angle = np.searchsorted(angles, closest[counted], side="right") - 1
    clear = _chance_alone(score, angles) @ np.bincount(angle, excess, angles.size)
    together = (
        1
        - _chance_alone(score, np.minimum(_NEAR / 2 * angle_factor(growth, score), np.pi / 2))[:, 0]
    )
    return together * np.maximum(clear - 2 * np.sqrt(excess.size), 0) / max(anchors.size, 1)


def _chance_alone(score: Floats, angle: Floats) -> Floats:
    """P(second <= z | first > z) = 2 T(z, tan(angle / 2)) / P(Z > z), with Owen's T."""
    return 2 * special.owens_t(score, np.tan(angle / 2)) / special.ndtr(-score)


def _count_steps(first: Floats, second: Floats) -> Floats:
    """The number of pairs in each bin of the first score, and of the step to the second."""
    keep = (first > _ANCHORS[0]) & (first < _ANCHORS[-1]) & ~np.isnan(second)
    anchor = np.searchsorted(_ANCHORS, first[keep]) - 1
    step = np.searchsorted(_STEPS, second[keep] - first[keep])
    shape = (_ANCHORS.size - 1, _STEPS.size + 1)
    counts = np.bincount(anchor * shape[1] + step, minlength=shape[0] * shape[1])
    return counts.reshape(shape).astype(float)


def _fit_angles(
    counts: Floats, anchors: Flags, folded: int, growths: slice
) -> tuple[Floats, Floats]:
    """For each growth, the greatest log-likelihood and the law w of the angle that has it.

    The log-likelihood is sum_c n_c log(sum_a w_a P(c | a)) over cells c. It is maximised by
    over-relaxed EM.
    """
    used = (counts > 0) & anchors[:, None]
    cells, seen = (
        np.ascontiguousarray(_step_chances(bool(folded))[growths][:, :, used]),
        counts[used],
    )
    weights = np.full(cells.shape[:2], 1 / _ANGLES.size)
    for _ in range(_ITERATIONS if seen.size else 0):
        ratio = seen / (weights[:, None, :] @ cells)[:, 0]
        weights = weights * (cells @ ratio[:, :, None])[:, :, 0] ** _RELAXATION + 1e-100
        weights /= weights.sum(axis=1, keepdims=True)
    return np.log((weights[:, None, :] @ cells)[:, 0]) @ seen, weights


@cache
def _step_chances(folded: bool) -> Floats:
    """P(step's bin | anchor's bin) by growth, angle, anchor and step.

    Given the first score z, the second is normal with mean z cos(angle) and deviation sin(angle).
    """
    tail = special.ndtr(-_ANCHORS)
    cells = np.zeros((GROWTHS.size, _ANGLES.size, _ANCHORS.size - 1, _STEPS.size + 1))
    for part in (0.21, 0.79):  # Gauss's two points, on the scale of probability
        first = -special.ndtri(tail[:-1] + part * np.diff(tail))[:, None]
        second = first + _STEPS
        if folded:
            first, second = half_normal(first), half_normal(second)
        acute = np.minimum(_ANGLES, np.pi - _ANGLES)[:, None, None]
        angle = np.minimum(angle_factor(GROWTHS[:, None, None, None], first) * acute, np.pi / 2)
        mean = np.cos(angle) * np.where(np.pi / 2 < _ANGLES, -1, 1)[:, None, None] * first
        below = special.ndtr((second - mean) / np.sin(angle))
        if folded:
            below -= special.ndtr((-second - mean) / np.sin(angle))
        cells += np.diff(below, prepend=0, append=1) / 2
    return cells.clip(0) + _FLOOR
