"""A family laid out for fitting, on each of the scales that the fit uses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._laws.table import Floats
from skmtest._models.moving_average.pairs import PairFit
from skmtest._models.moving_average.screening import mark_effects

# Scores end here, about where 1 - p rounds to 1.
_EDGE = 8.0


@dataclass(frozen=True, eq=False)
class Series:
    """Series of one length, with NaN between groups and wherever a test is left out.

    Attributes
    ----------
    p_scores
        Normal scores of the p-values, true effects included.
    unspiked
        Scores, signed where the signs are known, without isolated effects.
    scores
        The same without any clear effect.
    linear
        The statistics themselves, without clear effects; None for p-values.
    signed
        Whether the scores carry the statistics' signs.
    """

    p_scores: Floats
    unspiked: Floats
    scores: Floats
    linear: Floats | None
    signed: bool

    @classmethod
    def of(cls, pvalues: Floats, signed: Floats | None, statistics: Floats | None) -> Series:
        """Take the effects out. A p-value of exactly 0 or 1 has no score, and is left out too."""
        effects, spikes = mark_effects(pvalues)
        usable = (pvalues > 0) & (pvalues < 1)
        p_scores = np.where(usable, -special.ndtri(pvalues).clip(-_EDGE, _EDGE), np.nan)
        scores = p_scores if signed is None else signed.clip(-_EDGE, _EDGE)
        left_out = effects | ~usable
        return cls(
            p_scores,
            np.where(spikes | ~usable, np.nan, scores),
            np.where(left_out, np.nan, scores),
            None if statistics is None else np.where(left_out, np.nan, statistics),
            signed is not None,
        )

    @property
    def n_tests(self) -> int:
        """The number of tests that the fit can use."""
        return int(np.count_nonzero(~np.isnan(self.scores)))

    def is_folded(self, pairs: PairFit) -> bool:
        """Whether the scores come from two-sided tests whose signs are lost."""
        return pairs.folded and not self.signed
