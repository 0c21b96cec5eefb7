"""A family laid out for fitting, on each of the scales that the fit uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmtest._core.pvalues import log_tail
from skmtest._dependence.moving_average.screen.effects import mark_effects
from skmtest._dependence.moving_average.screen.ties import find_filler
from skmtest._types import Floats

# Scores end here, about where 1 - p rounds to 1.
_EDGE = 8.0
# An outlier is excused as a discovery at this false discovery rate, which is below the usual
# alphas. Otherwise the one outlier that only the gain would reject could excuse itself.
_SURE_RATE = 0.01


@dataclass(frozen=True, eq=False)
class Scales:
    """Series of one length, with NaN between groups and wherever a test is left out."""

    p_scores: Floats  # normal scores of the p-values, true effects included
    unspiked: Floats  # scores, signed where the signs are known, without isolated effects
    scores: Floats  # the same without any clear effect
    linear: Floats | None  # statistics on an unknown scale, without clear effects
    signed: bool

    @classmethod
    def of(cls, pvalues: Floats, signed: Floats | None, statistics: Floats | None) -> Scales:
        """Take the effects out."""
        effects, spikes = mark_effects(pvalues)
        p_scores = _normal_scores(pvalues)
        scores = p_scores if signed is None else signed.clip(-_EDGE, _EDGE)
        unusable = np.isnan(p_scores)
        return cls(
            p_scores,
            np.where(spikes | unusable, np.nan, scores),
            np.where(effects | unusable, np.nan, scores),
            None if statistics is None else np.where(effects | unusable, np.nan, statistics),
            signed is not None,
        )

    @property
    def n_tests(self) -> int:
        """The number of tests that the fit can use."""
        return int(np.count_nonzero(~np.isnan(self.scores)))


def null_scores(pvalues: Floats) -> Floats:
    """Normal scores of a series of p-values as they are, with NaN for filler and clear effects."""
    known = np.flatnonzero(~np.isnan(pvalues))
    left_out = mark_effects(pvalues, _SURE_RATE)[0]
    if known.size:
        left_out[known] |= find_filler(pvalues[known])
    return np.where(left_out, np.nan, _normal_scores(pvalues))


def signed_scores(statistics: Floats, null: Any) -> Floats:
    """Normal scores with the statistics' own tail chances, precise in both tails."""
    upper, lower = log_tail(statistics, null, 1), log_tail(statistics, null, -1)
    return np.where(upper < lower, -1, 1) * special.ndtri_exp(np.minimum(upper, lower))


def _normal_scores(pvalues: Floats) -> Floats:
    """A p-value of exactly 0 or 1 has no score."""
    usable = (pvalues > 0) & (pvalues < 1)
    return np.where(usable, -special.ndtri(pvalues).clip(-_EDGE, _EDGE), np.nan)
