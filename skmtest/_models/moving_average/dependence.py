"""From a screened series to the cluster law: the candidate models, weighed by their checks."""

from __future__ import annotations

import numpy as np

from skmtest._laws.table import LEVELS, Floats, LawTable
from skmtest._models.moving_average.checks import CHECK_LEVELS, ObservedClusters, step_slope
from skmtest._models.moving_average.correlation import find_reach
from skmtest._models.moving_average.diagnostics import Diagnostics, residual_quantiles
from skmtest._models.moving_average.exceedances import (
    Clustering,
    GaussianExceedances,
    autocorrelation,
    level_scores,
    linear_clustering,
)
from skmtest._models.moving_average.heavy import (
    LEAST_SPANS,
    HeavyFit,
    Options,
    fit_folded,
    fit_linear,
    fit_signed,
)
from skmtest._models.moving_average.innovations import SCORES, Shape
from skmtest._models.moving_average.light import fit_light
from skmtest._models.moving_average.pairs import PairFit, fit_pairs
from skmtest._models.moving_average.result import Fit
from skmtest._models.moving_average.screening import bridged
from skmtest._models.moving_average.series import Series
from skmtest._models.moving_average.tail import Simulator
from skmtest._models.moving_average.trust import trust
from skmtest._models.moving_average.weights import minimum_phase, whitening_filter

# A model with less weight than this is not worth its simulation; the light law takes its place.
_NEGLIGIBLE = 0.04
# Without correlation, exceedances this close are checked for clustering all the same.
_NEARBY = 5

_UNTRUSTED = "heavy-tailed residuals lack the signs of heavy innovations; no gain from them"
_STUDENTIZED = "steps grow with the level, as for t-statistics; the gain is reduced"
_UNEVEN = "correlation varies along the family; only near copies give a gain"
_SMALLER = "the data show smaller clusters than the model; the gain is reduced"
_LARGER = "the data show larger clusters than the model; no gain from them"


def fit_dependence(
    series: Series, sides: bool | None, options: Options, rng: np.random.Generator
) -> Fit:
    """Fit the light and the heavy model, and mix their laws. `sides` is None where unknown."""
    n_tests = series.n_tests
    reach, correlations = find_reach(series.scores)
    simulator = Simulator(n_tests, rng)
    if reach == 0 or options.size == 1:
        return _independent(series, reach, bool(sides), options, simulator, rng)

    options = options.within(reach)
    # The pairs are the best correlated ones; of lags about as good, the shortest.
    lag = 1 + int(np.argmax(np.abs(correlations[1 : reach + 1]) / np.arange(1, reach + 1) ** 0.1))
    pairs = fit_pairs(series.p_scores, lag, sides)
    folded = series.is_folded(pairs)
    light = fit_light(series, pairs, reach, pairs.folded, rng)
    whitener = light.whitener if folded else whitening_filter(bridged(series.scores), reach)
    theta = minimum_phase(whitener, reach, n_tests, options.size)
    fit = Fit(theta, two_sided=pairs.folded, local=True)
    # The checks look at rare levels, so their series are longer than those that fit the tail.
    checker = Simulator(4 * n_tests, rng)
    trial = checker.scores(light.weights, Shape().innovations, folded)

    heavy, parts, plain = None, [], True
    if n_tests >= LEAST_SPANS * reach:
        if folded:
            heavy = fit_folded(series, theta, reach, options, simulator)
        else:
            heavy = fit_signed(series, theta, reach, options, simulator, rng)
        fit.interval = heavy.tail.tail_index_interval()
        tails = [(s, w) for s, w in heavy.tail.representatives() if s.weight and w > _NEGLIGIBLE]
        if tails:
            leading = heavy.tail.law(max(tails, key=lambda pair: pair[1])[0])
            rival = checker.scores(heavy.theta, leading, folded)
            slope = step_slope(series.p_scores, autocorrelation(light.weights)[lag])
            trusted = trust(
                series.unspiked,
                rival,
                trial,
                lag=lag,
                reach=reach,
                slope=slope,
                folded=folded,
                studentizing=_unexplained_growth(pairs, rival, lag),
            )
            parts = _heavy_laws(heavy, [(s, w * trusted) for s, w in tails], pairs.folded, rng)
            plain = sum(weight for _, weight in parts) <= 0.5
            trial = trial if plain else rival
            if trusted < 0.5:
                fit.notes.append(_UNTRUSTED)
                fit.interval = (fit.interval[0], np.inf)
        # Statistics show their tail directly, whatever its cause; p-values only through the model.
        if not plain or options.kind != "auto" or series.linear is not None:
            _report_tail(fit, heavy)

    parts.append((light.clustering, max(1 - sum(weight for _, weight in parts), 0)))
    fit.clustering = Clustering.mixture(*map(list, zip(*parts, strict=True)))
    fit.gap = max(reach, fit.theta.size - 1)
    if plain and pairs.studentizing > 0:
        fit.notes.append(_STUDENTIZED)
    if plain and light.uneven:
        fit.notes.append(_UNEVEN)
    else:
        tables = [part.table for part, weight in parts if weight > _NEGLIGIBLE]
        own, smoothest = (
            t.extremal_index(1 / n_tests) for t in (fit.clustering.table, light.smoothest)
        )
        fit.count_tables = (*tables, light.smoothest) if smoothest < own else tuple(tables)

    seen, expected = (ObservedClusters.of(scores, fit.gap) for scores in (series.scores, trial))
    # Studentizing, where found, has already raised the light law's index for the same reason.
    _overrule(fit, seen.surplus(expected) ** (0.5 if plain else 1), seen.outsize(expected))
    fit.diagnostics = _diagnose(fit, heavy, series, seen, expected, simulator, folded)
    return fit


def _independent(
    series: Series,
    reach: int,
    two_sided: bool,
    options: Options,
    simulator: Simulator,
    rng: np.random.Generator,
) -> Fit:
    """No correlation was found, or none is allowed. Exceedances may cluster all the same."""
    fit = Fit(two_sided=two_sided, gap=reach, local=reach == 0)
    heavy = None
    if series.linear is not None:
        heavy = fit_linear(series.linear, 0, Options(1, options.kind), simulator)
        _report_tail(fit, heavy)
    extremes = np.abs(series.scores) if two_sided and series.signed else series.scores
    trial = simulator.series(np.ones(1), Shape().innovations)
    seen, expected = (ObservedClusters.of(scores, _NEARBY) for scores in (extremes, trial))
    fit.count_tables = (LawTable.independent(), _unseen(series.n_tests))
    _overrule(fit, 1, reach > 0 or seen.outsize(expected))
    fit.diagnostics = _diagnose(fit, heavy, series, seen, expected, simulator, False)
    return fit


def _unexplained_growth(pairs: PairFit, simulated: Floats, lag: int) -> float:
    """The log Bayes factor for growing steps, unless the heavy model's steps grow as well."""
    if pairs.studentizing <= 0 or fit_pairs(simulated, lag, pairs.folded).growth > pairs.growth / 2:
        return 0.0
    return pairs.studentizing


def _heavy_laws(
    heavy: HeavyFit, tails: list[tuple[Shape, float]], two_sided: bool, rng: np.random.Generator
) -> list[tuple[Clustering, float]]:
    """The law under each tail that has any weight."""
    n_draws = int(np.clip(30_000 / heavy.theta.size, 300, 1500))
    return [
        (linear_clustering(heavy.theta, heavy.tail.law(shape), two_sided, n_draws, rng), weight)
        for shape, weight in tails
        if weight > _NEGLIGIBLE
    ]


def _report_tail(fit: Fit, heavy: HeavyFit) -> None:
    fit.shape, fit.interval = heavy.tail.named(), heavy.tail.tail_index_interval()
    fit.law = heavy.tail.law(fit.shape)
    if fit.shape.weight or not fit.law.symmetric:  # normal innovations have no phase to report
        fit.theta = heavy.theta


def _overrule(fit: Fit, surplus: float, outsize: bool) -> None:
    """Let the clusters that the data show correct the model, always toward the safe side."""
    if surplus > 1:
        table = fit.clustering.table
        fit.clustering = Clustering(
            table.diluted(surplus * table.extremal_index(LEVELS)), fit.clustering.edge
        )
        fit.notes.append(_SMALLER)
    if outsize:
        fit.count_tables = ()
        fit.notes.append(_LARGER)


def _unseen(n_tests: int) -> LawTable:
    """The law under a correlation too weak to show in this many two-sided p-values."""
    weights = (n_tests**-0.25) ** np.arange(6)
    sampler = GaussianExceedances(weights, 5, True, 2000, np.random.default_rng(0))
    return sampler.clustering(level_scores(True)).table


def _diagnose(
    fit: Fit,
    heavy: HeavyFit | None,
    series: Series,
    seen: ObservedClusters,
    expected: ObservedClusters,
    simulator: Simulator,
    folded: bool,
) -> Diagnostics:
    values: Floats = series.scores if heavy is None else heavy.series
    apparent = fit.theta if heavy is None else heavy.apparent
    theta = fit.theta if heavy is None else heavy.theta
    if heavy is None:
        trial = simulator.scores(theta, fit.law, folded)
    elif heavy.scale is None:
        trial = simulator.series(theta, fit.law)
    else:
        trial = np.interp(simulator.scores(theta, fit.law, folded), SCORES, heavy.scale)
    data, model = (residual_quantiles(s, apparent, series.n_tests) for s in (values, trial))
    return Diagnostics(data, model, CHECK_LEVELS, seen.index, expected.index)
