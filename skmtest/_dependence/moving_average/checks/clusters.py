"""The clusters and the share of small p-values that the data show, beside a model's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.candidates.light import UNEVEN, LightFit
from skmtest._dependence.moving_average.verdict import Check, Effect
from skmtest._types import Floats

# Levels that are rare enough to show clusters, and common enough to count them.
CHECK_LEVELS = np.array([0.005, 0.01, 0.02, 0.04, 0.08])
# Counts overrule a model beyond this many standard errors. Sizes are noisier, and need the second.
_OVERRULE, _OVERRULE_SIZES = 2.5, 3.5
# No model is exact: a ratio of counts is trusted to this relative error at best.
_MISFIT = 0.025
# Even where a model has no clusters, this share of exceedances meet another by chance.
_CHANCE_MEETINGS = 0.02
# The bulk's width is read from the share of p-values below this, and its error from stretches.
_BULK_LEVEL, _STRETCHES = 0.15, 20
# A share above this is taken as this, which keeps the width finite.
_MOST_SMALL = 0.9
_ANY_SIZE = "k > 1 and fdp allow for any cluster size"


@dataclass(frozen=True, eq=False)
class Counted:
    """At `CHECK_LEVELS`, E[1 / M] and E[M] as counted in a series, and the clusters behind them."""

    index: Floats
    size: Floats
    n_clusters: Floats

    @classmethod
    def of(cls, series: Floats, gap: int) -> Counted:
        """Count, around each of the highest ranks, the others within `gap`."""
        known = np.flatnonzero(~np.isnan(series))
        counts = np.maximum(1, np.round(CHECK_LEVELS * known.size).astype(int))
        top = known[np.argpartition(-series[known], counts - 1)]
        rows = []
        for count in counts:
            places = np.sort(top[:count])
            near = np.diff(np.searchsorted(places, [places - gap, places + gap + 1]), axis=0)
            rows.append([np.mean(1 / near), near.mean(), np.sum(1 / near)])
        return cls(*np.transpose(rows))


def check_clusters(seen: Counted, model: Counted, allowed_for: float) -> list[Check]:
    """Whether the data have more clusters than the model, or larger ones.

    The law has already risen by the share `allowed_for` of any surplus, on the log scale.
    """
    fewest = seen.n_clusters * np.minimum(model.index / seen.index, 1)
    variance = (1 / fewest + 1 / model.n_clusters) * (1 + _CHANCE_MEETINGS - model.index)
    error = np.hypot(np.sqrt(variance), _MISFIT)
    more, larger = np.log([seen.index / model.index, seen.size / model.size]) / error
    # The largest of several noisy ratios overstates the surplus by about half an error.
    surplus = np.max((more - 0.5) * error, where=more > _OVERRULE, initial=0)
    text = "the data show smaller clusters than the model, so the gain is reduced"
    smaller = Effect(text, more_clusters=float(np.exp(surplus * (1 - allowed_for))))
    outsize = Effect(f"clusters are larger than the model's, so {_ANY_SIZE}", sizes_unknown=True)
    return [
        Check.at_most("smaller clusters", more.max(), _OVERRULE, smaller),
        Check.at_most("larger clusters", larger.max(), _OVERRULE_SIZES, outsize),
    ]


def check_evenness(light: LightFit) -> Check:
    """Whether one correlation holds all along, as the Gaussian law of cluster size needs."""
    effect = Effect(f"correlation varies along the family, so {_ANY_SIZE}", sizes_unknown=True)
    return Check.at_least("even correlation", light.evenness, UNEVEN, effect)


def check_ignored_reach(reach: int) -> Check:
    """Whether there is correlation in a family that is fitted as independent."""
    effect = Effect(f"order=0 leaves out a correlation, so {_ANY_SIZE}", sizes_unknown=True)
    return Check.at_most("correlation beyond the order", reach, 0, effect)


def check_spread(scores: Floats) -> Check:
    """Whether the bulk of the scores is wider than the null's.

    Correlation across a whole family leaves no trace between neighbours. It widens the bulk in
    just those studies that have many false rejections (Efron 2007). Faint effects do so too.
    """
    small = scores[~np.isnan(scores)] > -special.ndtri(_BULK_LEVEL)
    shares = [part.mean() for part in np.array_split(small, _STRETCHES)]
    variance = max(
        np.var(shares, ddof=1) / _STRETCHES, _BULK_LEVEL * (1 - _BULK_LEVEL) / small.size
    )
    excess = (small.mean() - _BULK_LEVEL) / np.sqrt(variance)
    share = np.clip(small.mean(), _BULK_LEVEL, _MOST_SMALL)
    spread = float(special.ndtri(_BULK_LEVEL / 2) / special.ndtri(share / 2))
    text = f"the scores are {spread:.2f} times as wide as null ones; k > 1 and fdp allow for that"
    return Check.at_most("wide scores", excess, _OVERRULE, Effect(text, spread=spread))
