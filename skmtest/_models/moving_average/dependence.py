"""From a screened series to the cluster law: the candidate models, weighed by their checks."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from skmtest._laws.table import LEVELS, Dependence, Floats, LawTable
from skmtest._models.moving_average.checks import CHECK_LEVELS, ObservedClusters
from skmtest._models.moving_average.correlation import correlogram, reach
from skmtest._models.moving_average.exceedances import (
    Clustering,
    GaussianExceedances,
    level_scores,
    linear_clustering,
)
from skmtest._models.moving_average.heavy import (
    HeavyFit,
    Options,
    fit_folded,
    fit_linear,
    fit_signed,
    simulated_scores,
    trust,
)
from skmtest._models.moving_average.innovations import Innovations, Shape
from skmtest._models.moving_average.light import fit_light
from skmtest._models.moving_average.pairs import fit_pairs
from skmtest._models.moving_average.screening import rank_scores
from skmtest._models.moving_average.series import Series
from skmtest._models.moving_average.tail import Simulator, residuals_of
from skmtest._models.moving_average.weights import minimum_phase

MAX_ORDER = 2000
# A tail is fitted only where the family spans its reach this many times.
LEAST_SPANS = 12
# A model with less weight than this is not worth its simulation; the light law takes its place.
_NEGLIGIBLE = 0.04
# Counted clusters overrule a model where they differ from it by this many standard errors.
_OVERRULE = 2.5


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The data beside the model: residual quantiles, and clusters per exceedance by level."""

    residuals: Floats
    fitted_residuals: Floats
    levels: Floats
    observed_index: Floats
    fitted_index: Floats


@dataclass(eq=False)
class Fit:
    """A fitted moving average. The defaults describe a family that yields no gain."""

    theta: Floats = field(default_factory=lambda: np.ones(1))
    shape: Shape = field(default_factory=Shape)
    law: Innovations = field(default_factory=lambda: Shape().innovations)
    interval: tuple[float, float] = (0.0, np.inf)
    two_sided: bool = False
    clustering: Clustering = field(default_factory=Clustering.independent)
    count_tables: tuple[LawTable, ...] = ()
    gap: int = 1
    local: bool = False
    notes: list[str] = field(default_factory=list)
    diagnostics: Diagnostics | None = None

    def dependence(
        self, present: NDArray[np.bool_], starts: NDArray[np.intp], density: float
    ) -> Dependence:
        """The laws for one family, where the model saw tests at the share `density` of places.

        Group edges, and more NaN than the model saw, break clusters up. Two counts bound the
        clusters then: that of the family with its holes filled, and that with each hole an edge.
        """
        table, tables = self.clustering.table, self.count_tables
        n_tests = max(np.count_nonzero(present), 1)
        index, edge = table.extremal_index(LEVELS), self.clustering.edge
        opens = present.copy()
        opens[1:] &= ~present[:-1]
        opens[starts] = present[starts]
        filled = index * max(n_tests, density * present.size) + edge * starts.size
        broken = index * n_tests + edge * np.count_nonzero(opens)
        diluted = table.diluted(np.minimum(filled, broken) / n_tests)
        if tables and table.sizes.size > 1:
            tables = (*tables, diluted)
        return Dependence(diluted, tables, round(self.gap / density), self.local)


def find_reach(scores: Floats) -> tuple[int, Floats]:
    """The reach of the dependence, and the rank correlations."""
    n_tests = int(np.count_nonzero(~np.isnan(scores)))
    correlations = correlogram(rank_scores(scores), min(MAX_ORDER, n_tests // 4))
    return reach(correlations, n_tests), correlations


def fit_dependence(
    series: Series, sides: bool | None, options: Options, rng: np.random.Generator
) -> Fit:
    """Fit the light and the heavy model, and mix their laws. `sides` is None where unknown."""
    n_tests = series.n_tests
    span, correlations = find_reach(series.scores)
    simulator = Simulator(n_tests, rng)
    if span == 0 or options.size == 1:
        return _independent(series, span, bool(sides), options, simulator, rng)

    options = options.within(span)
    lag = 1 + int(np.argmax(np.abs(correlations[1 : span + 1]) / np.arange(1, span + 1) ** 0.1))
    pairs = fit_pairs(series.p_scores, lag, sides)
    folded, two_sided = series.is_folded(pairs), pairs.folded
    light = fit_light(series, pairs, span, two_sided, rng)
    fit = Fit(two_sided=two_sided, local=True, clustering=light.clustering)
    fit.theta = minimum_phase(light.whitener, span, n_tests, options.size)
    trial = normal = simulated_scores(simulator, light.weights, Shape().innovations, folded)
    parts, weights = [light.clustering], [1.0]

    heavy, trusted = None, 1.0
    if n_tests >= LEAST_SPANS * span:
        if folded:
            heavy = fit_folded(series, fit.theta, span, options, simulator)
        else:
            heavy = fit_signed(series, fit.theta, span, options, simulator, rng)
        fit.interval = heavy.tail.tail_index_interval()
        best = heavy.tail.best()
        law = heavy.tail.law(best)
        likely = [(s, w) for s, w in heavy.tail.representatives() if s.weight and w > _NEGLIGIBLE]
        if likely:
            leading = max(likely, key=lambda pair: pair[1])[0]
            other = simulated_scores(simulator, heavy.theta, heavy.tail.law(leading), folded)
            trusted = trust(
                series.unspiked, other, normal, lag, correlations[lag], pairs.studentizing
            )
        n_draws = int(np.clip(30_000 / heavy.theta.size, 300, 1500))
        for shape, weight in likely:
            if weight * trusted > _NEGLIGIBLE:
                mixed = heavy.tail.law(shape)
                parts.append(linear_clustering(heavy.theta, mixed, two_sided, n_draws, rng))
                weights.append(weight * trusted)
        weights[0] = max(1 - sum(weights[1:]), 0)
        if weights[0] < 0.5:
            trial = other
        if weights[0] < 0.5 or options.kind != "auto" or series.linear is not None:
            fit.shape, fit.law = best, law
            if best.weight or not law.symmetric:
                fit.theta = heavy.theta
        elif trusted < 0.5:
            fit.interval = (fit.interval[0], np.inf)
    fit.gap = max(span, fit.theta.size - 1)
    fit.clustering = Clustering.mixture(parts, weights)

    plain = weights[0] >= 0.5
    if trusted < 0.5:
        fit.notes.append(
            "heavy-tailed residuals lack the signs of heavy innovations; no gain from them"
        )
    if plain and pairs.posterior[0] < 0.5:
        fit.notes.append("steps grow with the level, as for t-statistics; the gain is reduced")
    if plain and light.uneven:
        fit.notes.append("correlation varies along the family; only near copies give a gain")
    seen, expected = (ObservedClusters.of(s, fit.gap) for s in (series.scores, trial))
    too_many, too_large = _disagreement(seen, expected)
    if too_many > 1:
        index = fit.clustering.table.extremal_index(LEVELS)
        if plain:  # studentizing, where found, has raised the index for the same reason
            too_many = np.sqrt(too_many)
        fit.clustering = Clustering(
            fit.clustering.table.diluted(too_many * index), fit.clustering.edge
        )
        fit.notes.append("the data show smaller clusters than the model; the gain is reduced")
    if too_large:
        fit.notes.append("the data show larger clusters than the model; no gain from them")
    if not too_large and not (plain and light.uneven):
        tables = [
            part.table for part, weight in zip(parts, weights, strict=True) if weight > _NEGLIGIBLE
        ]
        fit.count_tables = (*tables, _unseen(n_tests, rng))
    fit.diagnostics = _diagnose(fit, heavy, series, seen, expected, simulator, folded)
    return fit


def _independent(
    series: Series,
    span: int,
    two_sided: bool,
    options: Options,
    simulator: Simulator,
    rng: np.random.Generator,
) -> Fit:
    """No correlation was found, or none is allowed. Exceedances may cluster all the same."""
    fit = Fit(two_sided=two_sided, gap=span, local=span == 0)
    heavy = None
    if series.linear is not None:
        heavy = fit_linear(series.linear, 0, Options(1, options.kind), simulator, ranked=False)
        fit.shape, fit.interval = heavy.tail.best(), heavy.tail.tail_index_interval()
        fit.law = heavy.tail.law(fit.shape)
    trial = simulator.series(np.ones(1), Shape().innovations)
    extremes = np.abs(series.scores) if two_sided and series.linear is not None else series.scores
    seen, expected = (ObservedClusters.of(s, 5) for s in (extremes, trial))
    if span or _disagreement(seen, expected)[1]:
        fit.notes.append("the data show larger clusters than the model; no gain from them")
    else:
        fit.count_tables = (LawTable.independent(), _unseen(series.n_tests, rng))
    fit.diagnostics = _diagnose(fit, heavy, series, seen, expected, simulator, False)
    return fit


def _unseen(n_tests: int, rng: np.random.Generator) -> LawTable:
    """The law under a correlation too weak to show in this many two-sided p-values."""
    weights = (n_tests**-0.25) ** np.arange(6)
    sampler = GaussianExceedances(weights, 5, True, 2000, rng)
    return sampler.clustering(level_scores(True)).table


def _disagreement(seen: ObservedClusters, expected: ObservedClusters) -> tuple[float, bool]:
    """By what factor the data have too many clusters, and whether theirs are too large."""
    spread = np.sqrt(1 / seen.n_clusters + 1 / expected.n_clusters)
    # Counts vary the less, the more of the clusters are single tests.
    error = np.hypot(spread * np.sqrt(1.02 - expected.index), 0.03)
    more = np.log(seen.index / expected.index)
    larger = np.log(seen.size / expected.size)
    factor = np.exp(np.max(more - 0.5 * error, where=more > _OVERRULE * error, initial=0))
    return float(factor), bool(np.any(larger > (_OVERRULE + 1) * error))


def _diagnose(
    fit: Fit,
    heavy: HeavyFit | None,
    series: Series,
    seen: ObservedClusters,
    expected: ObservedClusters,
    simulator: Simulator,
    folded: bool,
) -> Diagnostics:
    values, apparent = (
        (series.scores, fit.theta) if heavy is None else (heavy.series, heavy.apparent)
    )
    trial = simulator.series(fit.theta if heavy is None else heavy.theta, fit.law)
    known = values[~np.isnan(values)]
    if series.linear is None:
        trial = simulator.reshaped(np.abs(trial) if folded else trial, simulator.quantiles(known))
    chances = np.geomspace(1 / known.size, 0.5, 60)
    chances = np.r_[chances, 1 - chances[-2::-1]]
    quantiles = [np.nanquantile(residuals_of(s, apparent), chances) for s in (values, trial)]
    data, model = ((q - q[59]) / max(q[65] - q[53], 1e-300) for q in quantiles)
    return Diagnostics(data, model, CHECK_LEVELS, seen.index, expected.index)
