"""Even out a trait whose spread differs between samples.

A skewed trait varies more where it is higher, and so in some ancestries or families. Variants of
those samples then look associated, under the F test and under permutation alike. Dividing each
residual by its expected size makes the samples alike again. The columns, and so their cluster law,
stay as they are.
"""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from skmtest._design.adjustment import EXPLAINED, Adjustment
from skmtest._types import Flags, Floats

# A trait is evened where the ranks of its residuals' sizes follow the predictors at this level.
_LEVEL = 0.01
# No spread is taken to differ from the typical one by more than this factor, since a category can
# be all but constant by chance.
_MOST_RATIO = 4.0
# A size counts as at most this many times its expected value, which keeps each step bounded.
_MOST_SIZE = 4.0
# Each step of the fit takes off more than half of the error that is left.
_STEPS = 12


def even_out(traits: Floats, residuals: Floats, adjustment: Adjustment) -> tuple[Floats, Flags]:
    """Adjusted traits of unit length in columns, evened where needed, and which ones were.

    The spread may follow the covariates and, with kinship, what relatives predict of a sample. A
    kinship takes one trait at a time.
    """
    if adjustment.only_centres:
        return residuals, np.zeros(residuals.shape[1], dtype=bool)
    predictors = _predictors(traits, adjustment)
    left = np.maximum(1 - adjustment.leverage[:, None], EXPLAINED)
    sizes = np.abs(residuals) / np.sqrt(left)
    uneven = _follow(sizes, predictors)
    evened = adjustment.project(residuals[:, uneven] / _spreads(sizes[:, uneven], predictors))
    result = residuals.copy()
    result[:, uneven] = evened / np.linalg.norm(evened, axis=0)
    return result, uneven


def _predictors(traits: Floats, adjustment: Adjustment) -> Floats:
    """Orthonormal columns, of which the first is constant."""
    if not adjustment.heritability:
        return adjustment.covariates
    (centred,) = (traits - traits.mean(axis=0)).T
    # The error of the prediction from all other samples is (P y)_i / P_ii, for the precision P.
    errors = adjustment.whiten(adjustment.apply(centred[:, None].copy()))[:, 0]
    predicted = centred - errors / adjustment.lone_outliers[1]
    return np.linalg.qr(np.column_stack([adjustment.covariates, stats.rankdata(predicted)]))[0]


def _follow(sizes: Floats, predictors: Floats) -> Flags:
    """Breusch and Pagan's test for each column of `sizes`, on ranks."""
    n_samples, rank = predictors.shape
    if not 1 < rank < n_samples:
        return np.zeros(sizes.shape[1], dtype=bool)
    ranks = stats.rankdata(sizes, axis=0) - (n_samples + 1) / 2
    explained = np.square(predictors.T @ ranks).sum(axis=0)
    share = np.minimum(explained / np.maximum(np.square(ranks).sum(axis=0), 1), 1)
    return special.betaincc((rank - 1) / 2, (n_samples - rank) / 2, share) <= _LEVEL


def _spreads(sizes: Floats, predictors: Floats) -> Floats:
    """Expected sizes over their median, by a gamma model with a log link.

    Its Fisher scoring has equal weights, so a step is one projection for all traits.
    """
    logs = np.log(sizes.mean(axis=0)) + np.zeros(sizes.shape)
    for _ in range(_STEPS):
        misfit = np.minimum(sizes * np.exp(-logs), _MOST_SIZE) - 1
        logs += predictors @ (predictors.T @ misfit)
    return np.exp(logs - np.median(logs, axis=0)).clip(1 / _MOST_RATIO, _MOST_RATIO)
