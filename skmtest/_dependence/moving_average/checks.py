"""Stage 3: the candidates set against what the data show directly.

Heavy tails
    True effects, studentizing and uneven correlation all give heavy-tailed residuals, but not the
    large clusters of heavy innovations. The steps between neighbours tell them apart.
Clusters
    Their number and size, and the share of small p-values, are set beside the model's.
Lone outliers
    These are tests far from two neighbours that agree with each other. They never cluster, and
    however rare they are, they may be all of the extremes. The step of a heavy innovation stays,
    so each lone outlier is set against the steps that stay.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.candidates import UNEVEN, Candidates, LightFit
from skmtest._dependence.moving_average.pairs import Pairing
from skmtest._dependence.moving_average.screen import Action, Check
from skmtest._dependence.process.filters import half_normal
from skmtest._types import Floats

# Bins of the score from which a step starts; the last holds 0.3% of the tests.
_BINS = np.array([-0.5, 0.2, 0.7, 1.1, 1.5, 1.9, 2.3, 2.8])
# Beyond this score lie true effects, which must not steer a trend over the bins.
_TOP_SCORE = 4
# Steps up to this many lags apart are compared in size.
_NEARBY_LAGS = 20
# The model's own correlation of step sizes is trusted to this relative and this absolute error.
_CORRELATION_MISFIT = 0.2, 0.003
# The log of a decile over a mean errs by this over sqrt(n), and a model's by this at best.
_SMALLEST_ERROR, _SMALLEST_MISFIT = 3, 0.1
# A sign counts against heavy innovations by what it exceeds this many standard errors.
_SLACK = 2.0

# Levels that are rare enough to show clusters, and common enough to count them.
CHECK_LEVELS = np.array([0.005, 0.01, 0.02, 0.04, 0.08])
# Counts overrule a model beyond this many standard errors. Sizes are noisier, and need the second.
_OVERRULE, _OVERRULE_SIZES = 2.5, 3.5
# No model is exact: a ratio of counts is trusted to this relative error at best.
_COUNT_MISFIT = 0.025
# Even where a model has no clusters, this share of exceedances meet another by chance.
_CHANCE_MEETINGS = 0.02
# The bulk's width is read from the share of p-values below this, and its error from stretches.
_BULK_LEVEL, _STRETCHES = 0.15, 20
# A share above this is taken as this, which keeps the width finite.
_MOST_SMALL = 0.9
_ANY_SIZE = "k > 1 and fdp allow for any cluster size"

# The unit of height is this quantile of the steps, and at least this much of a score: smaller
# outliers cannot carry a test across a threshold.
_UNIT_QUANTILE, _LEAST_UNIT = 0.9, 0.1
# Twice the mean of these steps, around the two of a test, estimates the same unit locally.
_LOCAL_STEPS = np.r_[-4:1, 3:8]
# Heights at which steps are counted: 3.3, 4.9 and 7.4 standard deviations of a normal step.
_HEIGHTS = np.array([2, 3, 4.5])
# Two large steps meet by chance. In heavy-tailed moving averages, 2% to 5% of them are lone.
_LONE_BY_CHANCE = 0.04
# Where roughness varies, normal steps reach the lower heights, and the next one undoes this share.
_UNDONE_BY_CHANCE = np.array([0.15, 0.04, 0])
# Limit on -log10 of the chance of so many lone outliers.
_MOST_EVIDENCE = 3.0
# One outlier suffices where it is this many times as tall as every step that stays.
_MOST_HEIGHT_RATIO = 1.5
# A burst of up to so many tests is as good as lone, where the reach is this many times as long.
_BURSTS, _BURSTS_IN_REACH = (3, 6, 12, 24), 6

# Steps from one excursion are not independent, so a mean log step is never surer than this.
STEP_ERROR = 0.025
# This share of the mean step is added before the logarithm, so that copies do not decide a mean.
_OFFSET = 0.3


def log_steps(scores: Floats, lag: int, sign: int = 1, *, across_holes: bool = True) -> Floats:
    """Log size of the step from each score to `sign` times its neighbours, ahead and behind.

    That is log(|z[i + lag] - sign * z[i]| + `_OFFSET` * the mean size).
    """
    sizes = np.full((2, scores.size), np.nan)
    steps = np.abs(scores[lag:] - sign * scores[:-lag])
    if not across_holes:
        holes = np.cumsum(np.isnan(scores))
        steps[holes[lag:] != holes[:-lag]] = np.nan
    sizes[0, :-lag] = sizes[1, lag:] = steps
    mean = np.nansum(sizes[0]) / max(np.count_nonzero(~np.isnan(sizes[0])), 1)
    return np.log(sizes + _OFFSET * mean + 1e-9)


def check_heavy_tail(scores: Floats, candidates: Candidates) -> list[Check]:
    """Under heavy innovations steps shrink as the level rises, and large ones come singly."""
    if candidates.heavy_trial is None:
        return []
    pairing, folded = candidates.pairing, candidates.folded
    series = (scores, candidates.heavy_trial, candidates.light_trial)
    sign = -1 if pairing.opposed and not folded else 1
    steps = [log_steps(half_normal(s) if folded else s, pairing.lag, sign) for s in series]
    seen, heavy, light = map(_StepProfile.of, series, steps)

    # A peak may come from one big jump or from many small pushes, and a family has few peaks.
    visits = [1 + np.sum(np.diff(np.flatnonzero(scores > z)) > pairing.reach) for z in _BINS]
    contrast = heavy.means - light.means
    scatter = (contrast - contrast[0]) ** 2 / visits
    # The look-alikes: steps as under normal innovations, or growing, which costs a parameter.
    others = np.logaddexp(seen.likelihood(light), seen.likelihood(light, rising=True) - 1)
    evidence = seen.likelihood(heavy, scatter=scatter) - (others - np.log(2))
    text = "steps do not shrink at the peaks as under heavy tails, so those weigh less"
    if evidence > 0:
        text = "steps shrink at the peaks as under heavy tails, so those weigh more"
    shrinking = Check("shrinking steps", float(evidence), 0, Action(text, heavy_odds=evidence))

    (own, error), (usual, _) = (_step_autocorrelation(sizes[0], pairing.lag) for sizes in steps[:2])
    excess = (own - usual) / np.hypot(
        error, _CORRELATION_MISFIT[0] * usual + _CORRELATION_MISFIT[1]
    )
    stretches = _check_sign("rough stretches", excess, "large steps come in stretches")

    # Linked markers are often near copies. A moving average has none, however heavy its tail.
    own, usual = (_smallest_steps(values, pairing.lag) for values in series[:2])
    excess = (usual - own) / np.hypot(_SMALLEST_ERROR / np.sqrt(scores.size), _SMALLEST_MISFIT)
    copies = _check_sign("near copies", excess, "some neighbours are near copies")
    return [shrinking, stretches, copies]


def _check_sign(name: str, excess: float, sign: str) -> Check:
    """Take (excess - `_SLACK`)^2 / 2 off the heavy candidate's log odds, past that slack."""
    text = f"{sign}, unlike under heavy tails, so those weigh less"
    action = Action(text, heavy_odds=-((excess - _SLACK) ** 2) / 2)
    return Check.at_most(name, excess, _SLACK, action)


def _smallest_steps(scores: Floats, lag: int) -> float:
    """The log of the lowest decile of the steps over their mean."""
    sizes = np.abs(scores[lag:] - scores[:-lag]) + 1e-12
    return float(np.log(np.nanquantile(sizes, 0.1) / np.nanmean(sizes)))


@dataclass(frozen=True, eq=False)
class _StepProfile:
    """The mean log step by the level that it starts from, with its variance."""

    means: Floats
    variances: Floats
    levels: Floats

    @classmethod
    def of(cls, scores: Floats, steps: Floats) -> _StepProfile:
        """Average the log `steps` within `_BINS` of the `scores` that they start from."""
        keep = (scores > _BINS[0]) & ~np.isnan(steps).any(axis=0)
        bins = np.searchsorted(_BINS, scores[keep]) - 1
        counts = np.bincount(bins, minlength=_BINS.size) + 1e-9
        means = np.bincount(bins, steps.mean(axis=0)[keep], _BINS.size) / counts
        levels = np.bincount(bins, np.minimum(scores[keep], _TOP_SCORE), _BINS.size) / counts
        return cls(means, np.nanvar(steps) / counts, levels)

    def likelihood(
        self, model: _StepProfile, *, rising: bool = False, scatter: Floats | float = 0.0
    ) -> float:
        """The log-likelihood of a model's profile, up to constants.

        With `rising`, steps may also grow with the level faster than the model's do. `scatter`
        is a further variance that the model expects in each bin.
        """
        variances = self.variances + model.variances + STEP_ERROR**2
        weights = 1 / (variances + scatter)
        rest = self.means - model.means
        rest = rest - np.average(rest, weights=weights)
        trend = self.levels**2 - np.average(self.levels**2, weights=weights)
        slope = max(0.0, float(weights @ (trend * rest))) if rising else 0
        squares = weights @ rest**2 - slope**2 / (weights @ trend**2 + 1e-300)
        return -float(squares + np.log1p(scatter / variances).sum()) / 2


def _step_autocorrelation(steps: Floats, lag: int) -> tuple[float, float]:
    """The mean correlation between the sizes of nearby steps, and its standard error."""
    known = ~np.isnan(steps)
    sizes = np.where(known, steps - steps[known].mean(), 0)
    lags = lag + np.arange(1, min(_NEARBY_LAGS + 1, sizes.size // 10))
    products = np.mean([np.einsum("i,i->", sizes[j:], sizes[:-j]) for j in lags])
    return float(products / max(np.sum(sizes**2), 1e-300)), 1 / np.sqrt(lags.size * known.sum())


@dataclass(frozen=True, eq=False)
class ClusterCounts:
    """At `CHECK_LEVELS`, E[1 / M] and E[M] as counted in a series, and the clusters behind them."""

    index: Floats
    size: Floats
    n_clusters: Floats

    @classmethod
    def of(cls, series: Floats, gap: int) -> ClusterCounts:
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


def check_clusters(seen: ClusterCounts, model: ClusterCounts, allowed_for: float) -> list[Check]:
    """Whether the data have more clusters than the model, or larger ones.

    The law has already risen by the share `allowed_for` of any surplus, on the log scale.

    The statistics are log(seen / model) of E[1 / M] and of E[M], in standard errors, at the level
    where each is largest.
    """
    fewest = seen.n_clusters * np.minimum(model.index / seen.index, 1)
    variance = (1 / fewest + 1 / model.n_clusters) * (1 + _CHANCE_MEETINGS - model.index)
    error = np.hypot(np.sqrt(variance), _COUNT_MISFIT)
    more, larger = np.log([seen.index / model.index, seen.size / model.size]) / error
    # The largest of several noisy ratios overstates the surplus by about half an error.
    surplus = np.max((more - 0.5) * error, where=more > _OVERRULE, initial=0)
    text = "the data show smaller clusters than the model, so the gain is reduced"
    smaller = Action(text, more_clusters=float(np.exp(surplus * (1 - allowed_for))))
    outsize = Action(f"clusters are larger than the model's, so {_ANY_SIZE}", sizes_unknown=True)
    return [
        Check.at_most("smaller clusters", more.max(), _OVERRULE, smaller),
        Check.at_most("larger clusters", larger.max(), _OVERRULE_SIZES, outsize),
    ]


def check_evenness(light: LightFit) -> Check:
    """Whether one correlation holds all along, as the Gaussian law of cluster size needs."""
    action = Action(f"correlation varies along the family, so {_ANY_SIZE}", sizes_unknown=True)
    return Check.at_least("even correlation", light.evenness, UNEVEN, action)


def check_ignored_reach(reach: int) -> Check:
    """Whether there is correlation in a family that is fitted as independent."""
    action = Action(f"order=0 leaves out a correlation, so {_ANY_SIZE}", sizes_unknown=True)
    return Check.at_most("correlation beyond the order", reach, 0, action)


def check_spread(scores: Floats) -> Check:
    """Whether the bulk of the scores is wider than the null's.

    Correlation across a whole family leaves no trace between neighbours. It widens the bulk in just
    those studies that have many false rejections (Efron 2007). Faint effects do so too.

    With the share s of the p-values below b, the scores are Q(b / 2) / Q(s / 2) times as wide,
    where Q is the normal quantile.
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
    return Check.at_most("wide scores", excess, _OVERRULE, Action(text, spread=spread))


def check_outliers(series: list[Floats], pairing: Pairing) -> list[Check]:
    """Look for lone outliers in each series of scores of p-values."""
    widths = [1, *(w for w in _BURSTS if _BURSTS_IN_REACH * w * pairing.lag <= pairing.reach)]
    found = [
        _outlier_statistics(pairing.aligned(s), pairing.lag, w) for s in series for w in widths
    ]
    evidence, tallest = np.max(found, axis=0)
    many = Action("some tests stand far from both neighbours, so no gain is taken", no_gain=True)
    one = Action("the largest step leads to a lone test, so no gain is taken", no_gain=True)
    return [
        Check.at_most("lone outliers", evidence, _MOST_EVIDENCE, many),
        Check.at_most("tallest outlier", tallest, _MOST_HEIGHT_RATIO, one),
    ]


def _outlier_statistics(scores: Floats, lag: int, width: int) -> tuple[float, float]:
    """The evidence from their number, and the tallest one over the tallest step that stays.

    A burst of at most `width` tests is lone among every `width`-th test.
    """
    lag *= width
    steps = scores[lag:] - scores[:-lag]
    sizes, known = np.abs(steps[~np.isnan(steps)]), scores[~np.isnan(scores)]
    if sizes.size <= 3 * lag:
        return 0.0, 0.0
    unit = max(np.quantile(sizes, _UNIT_QUANTILE), _LEAST_UNIT)
    # The steps into and out of each test, and one more on each side.
    around = np.array([steps[k * lag : steps.size - (3 - k) * lag] for k in range(4)])
    large = np.flatnonzero(np.abs(around[1:3]).max(axis=0) > _HEIGHTS[0] * unit)
    # In a rough stretch large steps are ordinary, and often undone, so the unit is larger there.
    nearby = np.nan_to_num(np.abs(steps.take(large[:, None] + lag * _LOCAL_STEPS, mode="clip")))
    before, into, out, after = around[:, large] / np.maximum(unit, 2 * nearby.mean(axis=1))
    heights = np.abs([into, out]).max(axis=0)
    lone = heights[np.abs([before, into + out, after]).max(axis=0) < heights / 2]
    stays = np.abs([before + into, into + out]).min(axis=0) > heights / 2
    staying = heights[stays & (np.abs(into) >= np.abs(out))]

    # Where neighbours are often unrelated, as among genetic markers, lone tests are ordinary, and
    # the pair bound allows for them. A large step has such a break on either side of it.
    unrelated = np.quantile(np.abs(known - np.roll(known, known.size // 2)), _UNIT_QUANTILE)
    breaks = np.mean(sizes > unrelated) / (1 - _UNIT_QUANTILE)
    share = np.minimum(_UNDONE_BY_CHANCE + width * _LONE_BY_CHANCE + 2 * breaks, 1)
    n_lone, n_staying = (np.sum(kind[:, None] > _HEIGHTS, axis=0) for kind in (lone, staying))
    # The binomial tail, for counts that see each step `width` times.
    chance = special.betainc(n_lone / width + 1e-9, n_staying / width + 1, share).min()
    tallest = lone.max(initial=0) / staying.max(initial=_HEIGHTS[0])
    return -np.log10(max(chance, 1e-300)) + 0.0, tallest if share[-1] < 1 else 0.0
