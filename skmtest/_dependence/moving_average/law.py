"""Stages 4 and 5: the candidates weighed by their checks, and the cluster law of that mixture."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy import special

from skmtest._dependence.moving_average.candidates import NEGLIGIBLE, Candidates, gaussian_sampler
from skmtest._dependence.moving_average.checks import CHECK_LEVELS, ClusterCounts
from skmtest._dependence.moving_average.screen import Action, Screened
from skmtest._dependence.moving_average.series import FamilyScores
from skmtest._dependence.process.clusters import (
    Clustering,
    GaussianExceedances,
    level_scores,
    linear_clustering,
)
from skmtest._dependence.process.filters import residuals_of
from skmtest._dependence.process.innovations import SCORES, Innovations, TailShape
from skmtest._dependence.process.series import ReferenceSeries, fixed_generator
from skmtest._laws.table import LEVELS, USUAL_LEVEL, Law, LawTable
from skmtest._types import Flags, Floats, Places

# Odds that heavy-tailed residuals come from heavy innovations, before the checks are seen. The
# look-alikes mostly fail the checks by far more than this.
_PRIOR_ODDS = 4.0

# Quantiles on each side of the median.
_POINTS = 60
# Without correlation, exceedances this close are counted as a cluster all the same.
_LEAST_GAP = 5

# Where holes and edges add less than this share to the number of clusters, the size of the pieces
# moves an error rate by less than this share too.
_FEW_PIECES = 0.05
# The sizes of piece that are tried rise by factors of about sqrt(2).
_PIECE_SIZES = np.unique(np.round(2 ** np.arange(0, 11.5, 0.5))).astype(int)

# Innovations to simulate for one heavy law, and the fewest and most windows: an error of 2% to 4%.
_CELLS, _DRAWS = 50_000, (500, 2500)
# Geometric cluster sizes are tabulated to this many times their mean, or the reach.
_SIZE_MULTIPLE = 10
# The weights and windows that suffice for a correlation too weak to show.
_FAINT_WEIGHTS, _FAINT_DRAWS = 6, 2000


@dataclass(frozen=True, eq=False)
class Estimate:
    """The moving average that is reported. The defaults describe independent tests."""

    theta: Floats = field(default_factory=lambda: np.ones(1))
    shape: TailShape = field(default_factory=TailShape)
    innovations: Innovations = field(default_factory=lambda: TailShape().innovations)
    interval: tuple[float, float] = (0.0, np.inf)  # for the tail index
    two_sided: bool = False


@dataclass(frozen=True, eq=False)
class Mixture:
    """The heavy tails that keep a weight; the light candidate has the rest."""

    tails: tuple[tuple[TailShape, float], ...]
    light_weight: float
    estimate: Estimate
    trial: Floats  # scores simulated under the leading candidate

    @property
    def light_leads(self) -> bool:
        """Whether the light candidate has at least half of the weight."""
        return self.light_weight >= 0.5


def combine(candidates: Candidates, action: Action, *, name_tail: bool) -> Mixture:
    """Weigh the candidates. `name_tail` reports a heavy tail even where it brings no gain.

    Each heavy tail keeps its posterior chance, times expit(log `_PRIOR_ODDS` + the checks' log
    odds).
    """
    trust = special.expit(np.log(_PRIOR_ODDS) + action.heavy_odds)
    tails = tuple((s, w * trust) for s, w in candidates.tails if w * trust > NEGLIGIBLE)
    estimate = Estimate(candidates.theta, two_sided=candidates.pairing.two_sided)
    mixture = Mixture(tails, max(1 - sum(w for _, w in tails), 0), estimate, candidates.light_trial)
    heavy = candidates.heavy
    if heavy is None:
        return mixture
    interval = heavy.tail.tail_index_interval()
    if mixture.light_leads and not name_tail:
        interval = (interval[0], np.inf) if trust < 0.5 else interval
        return replace(mixture, estimate=replace(estimate, interval=interval))

    shape = heavy.tail.named()
    innovations = heavy.tail.innovations(shape)
    # Normal innovations have no phase to report.
    theta = heavy.theta if shape.weight or not innovations.symmetric else candidates.theta
    estimate = Estimate(theta, shape, innovations, interval, estimate.two_sided)
    trial = None if mixture.light_leads else candidates.heavy_trial
    return replace(mixture, estimate=estimate, trial=mixture.trial if trial is None else trial)


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Quantiles of the residuals, and the clusters at each of `levels`."""

    residuals: Floats
    fitted_residuals: Floats
    seen: ClusterCounts
    expected: ClusterCounts
    levels = CHECK_LEVELS


def diagnose(scales: FamilyScores, candidates: Candidates, mixture: Mixture) -> Diagnostics:
    """Put the data and a series simulated under the estimate through the same steps."""
    estimate, heavy, reference = (
        mixture.estimate,
        candidates.heavy,
        ReferenceSeries(scales.n_tests // 2),
    )
    values, theta, apparent, scale = scales.scores, estimate.theta, estimate.theta, None
    if heavy is not None:
        values, theta, apparent, scale = heavy.series, heavy.theta, heavy.apparent, heavy.scale
    if scales.linear is not None or candidates.light is None:
        trial = reference.series(theta, estimate.innovations)
    else:
        trial = reference.scores(theta, estimate.innovations, candidates.folded)
        trial = trial if scale is None else np.interp(trial, SCORES, scale)
    data, model = (_residual_quantiles(s, apparent, scales.n_tests) for s in (values, trial))

    scores, gap = scales.scores, max(candidates.pairing.reach, estimate.theta.size - 1)
    if candidates.light is None:
        scores, gap = np.abs(scores) if estimate.two_sided else scores, _LEAST_GAP
    expected, light = ClusterCounts.of(mixture.trial, gap), candidates.light
    if light is not None and light.uneven and mixture.light_leads:  # then the bound sets the law
        bound = np.interp(np.log(CHECK_LEVELS), np.log(LEVELS), light.pair_bound)
        expected = replace(expected, index=np.minimum(expected.index, bound))
    return Diagnostics(data, model, ClusterCounts.of(scores, gap), expected)


def _residual_quantiles(series: Floats, theta: Floats, n_tests: int) -> Floats:
    """Out to 1 / `n_tests` on each side, in interquartile ranges from the median."""
    residuals = series if theta.size == 1 else residuals_of(series, theta)
    ordered = np.sort(residuals[~np.isnan(residuals)])
    chances = np.geomspace(1 / n_tests, 0.5, _POINTS)
    places = np.r_[0.25, 0.5, 0.75, chances, 1 - chances[-2::-1]] * (ordered.size - 1)
    low, centre, high, *quantiles = np.interp(places, np.arange(ordered.size), ordered)
    return (np.array(quantiles) - centre) / max(high - low, 1e-300)


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """The fields of `Law`, for tests without holes. The defaults yield no gain."""

    clustering: Clustering = field(default_factory=Clustering.independent)
    count_tables: tuple[LawTable, ...] = ()
    gap: int = 0
    local: bool = False
    spread: float = 1.0

    @property
    def error(self) -> float:
        """The relative standard error of a threshold at `USUAL_LEVEL`, from sampling."""
        error = np.interp(USUAL_LEVEL, LEVELS, self.clustering.error)
        return float(error / self.clustering.table.extremal_index(USUAL_LEVEL))

    def for_family(self, present: Flags, starts: Places, density: float) -> Law:
        """The laws for one family, where the model saw tests at the share `density` of places.

        Group edges, and more NaN than the model saw, break clusters up. Two counts bound the
        clusters then: that of the family with its holes filled, and that with each hole an edge.
        The pieces may have any size, so counts of tests take the worst.

        Either count is level * (E[1 / M] * tests + edge * runs), with `edge` as in `Clustering`.
        """
        table, tables = self.clustering.table, self.count_tables
        n_tests = max(int(np.count_nonzero(present)), 1)
        index, edge = table.extremal_index(LEVELS), self.clustering.edge
        opens = present.copy()
        opens[1:] &= ~present[:-1]
        opens[starts] = present[starts]
        filled = index * max(n_tests, density * present.size) + edge * starts.size
        broken = index * n_tests + edge * np.count_nonzero(opens)
        bound = np.minimum(filled, broken) / n_tests
        if tables and (np.minimum(bound, 1) > (1 + _FEW_PIECES) * index).any():
            sizes = _PIECE_SIZES[_PIECE_SIZES * index.min() < 1]
            tables += tuple(table.diluted(bound, size) for size in sizes)
        diluted = table.diluted(bound)
        return Law(diluted, tables, round(self.gap / density), self.local, self.spread)


def sample_law(
    candidates: Candidates, mixture: Mixture, n_tests: int, rng: np.random.Generator
) -> FittedLaw:
    """The law of the distinct tests, before the checks of the mixture take effect."""
    light, heavy, reach = candidates.light, candidates.heavy, candidates.pairing.reach
    two_sided = candidates.pairing.two_sided
    if light is None:
        tables = (LawTable.independent(), _faint_correlation_law(int(np.log2(n_tests))))
        return FittedLaw(count_tables=tables, gap=reach, local=True)

    sampler = gaussian_sampler(light.weights, reach, two_sided, rng)
    if light.uneven:
        parts = [_geometric_clusters(np.minimum(light.index, light.pair_bound), reach)]
    else:
        parts = [sampler.clustering(light.thresholds)]
    if heavy is not None:
        n_draws = int(np.clip(_CELLS / heavy.theta.size, *_DRAWS))
        parts += [
            linear_clustering(heavy.theta, heavy.tail.innovations(shape), two_sided, n_draws, rng)
            for shape, _ in mixture.tails
        ]
    weights = [mixture.light_weight, *(weight for _, weight in mixture.tails)]
    clustering = Clustering.mixture(parts, weights)

    counts = [part.table for part, w in zip(parts, weights, strict=True) if w > NEGLIGIBLE]
    smoothest = sampler.clustering(light.smoothest).table
    if smoothest.extremal_index(1 / n_tests) < clustering.table.extremal_index(1 / n_tests):
        counts.append(smoothest)
    return FittedLaw(
        clustering, tuple(counts), max(reach, mixture.estimate.theta.size - 1), local=True
    )


def finish_law(law: FittedLaw, screened: Screened, action: Action) -> FittedLaw:
    """Apply the checks, each toward the safe side, and put back what the screen set aside."""
    copies, clustering = screened.copies, law.clustering
    clustering = replace(clustering, table=_diluted(clustering.table, action.more_clusters))
    counts = () if action.sizes_unknown else law.count_tables
    if copies.repeats.size:
        # A group's start also cuts a cluster where it falls between two copies.
        edge = clustering.edge + copies.share * copies.distances.mean()
        table, error = (
            clustering.table.repeated(copies.sizes),
            clustering.error * (1 - copies.share),
        )
        clustering = Clustering(table, edge, error)
        counts = tuple(table.repeated(copies.sizes) for table in counts)
    singles = 1 if action.no_gain else screened.filler
    if singles:
        parts = [clustering, Clustering.independent()]
        clustering = Clustering.mixture(parts, [1 - singles, singles])
    gap = max(round(law.gap / (1 - copies.share)), copies.gap, screened.least_gap)
    return FittedLaw(clustering, counts, gap, law.local, action.spread)


def _diluted(table: LawTable, factor: float) -> LawTable:
    """The law with `factor` times as many clusters, the new ones being single tests."""
    return table if factor == 1 else table.diluted(factor * table.extremal_index(LEVELS))


def _geometric_clusters(index: Floats, reach: int) -> Clustering:
    """Clusters that end at each step with the chance `index`, so that sizes are geometric.

    Then P(M = m) = m index^2 (1 - index)^(m - 1).
    """
    sizes = np.arange(1, int(_SIZE_MULTIPLE * min(1 / index.min(), reach + 1)) + 1)
    shares = sizes * (1 - index[:, None]) ** (sizes - 1)
    table = LawTable(LEVELS, shares / shares.sum(axis=1, keepdims=True))
    return Clustering(table.diluted(index), 1 - index, np.zeros(LEVELS.size))


@lru_cache
def _faint_correlation_law(log2_tests: int) -> LawTable:
    """The law under a correlation too weak to show in 2 ** `log2_tests` two-sided p-values.

    Their correlation is about the square of the scores', and its error is 1 / sqrt(n).
    """
    weights = np.exp2(-log2_tests / 4 * np.arange(_FAINT_WEIGHTS))
    sampler = GaussianExceedances(weights, weights.size, True, _FAINT_DRAWS, fixed_generator())
    return sampler.clustering(level_scores(True)).table
