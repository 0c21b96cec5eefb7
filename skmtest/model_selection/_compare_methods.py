"""Error rates, power and replication of several corrections, on the same families."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.parallel import delayed
from sklearn.utils.validation import check_is_fitted

from skmtest._core.layout import group_starts
from skmtest._core.names import match_columns
from skmtest._core.options import generator, validate_count, validate_probability
from skmtest._dependence.correlation.model import LocalCorrelationModel
from skmtest._dependence.moving_average.model import MATailModel
from skmtest._estimators.corrections import ClusterAwareFWER
from skmtest._procedures.clusters import first_members
from skmtest._types import Flags, Floats, Places
from skmtest.datasets import SimulatedTests, _read_design
from skmtest.exceptions import SkmtestWarning
from skmtest.model_selection._candidates import Candidate, name_candidates, run_tasks
from skmtest.model_selection._families import Dataset, Family, sampled, sampled_alternative
from skmtest.model_selection._split import held_out_ratio

# A family, as a call that makes it where it is needed, and which of its tests are true effects.
Trial = tuple[Callable[[], Family], Flags]

_METRICS = ("fwer", "k_fwer", "fdr", "cluster_fdr", "power")
# Enough families to tell an error rate of 0.05 from one of 0.1.
_N_FAMILIES = 200

_TAIL = 0.025


def compare_methods(
    methods: Any,
    data: Any,
    y: ArrayLike | None = None,
    *,
    alpha: float = 0.05,
    k: int = 2,
    gap: int | None = None,
    groups: ArrayLike | None = None,
    n_families: int | None = None,
    n_tests: int | None = None,
    effects: ArrayLike | None = None,
    score_func: Callable[..., Any] | None = None,
    covariates: Any = None,
    subjects: ArrayLike | None = None,
    cv: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure the error rates and the power of corrections, each refitted on the same families.

    With `cv`, the real response is used instead, and the measure is the share of discoveries
    that replicate in held-out samples.

    Parameters
    ----------
    methods : list, or dict from names to methods
        Any mix of `multipletests` method names, estimators such as `ClusterAwareFWER`, functions
        from p-values to a boolean mask and, where `data` is a matrix, selectors such as
        `SelectClusterFwe`. An estimator sees p-values unless its `null` asks for statistics. A
        model stands for ``ClusterAwareFWER(alpha, model=model)``; an unfitted
        `LocalCorrelationModel` is fitted once, on the matrix or the subjects' means.
    data : SimulatedTests, fitted MATailModel, or matrix of shape (n_samples, n_tests)
        Families from `skmtest.datasets`; a model to draw them from; or a matrix whose columns
        are tested against permutations of `y`.
    y : array-like of shape (n_samples,), default=None
        The response or the classes, for a matrix. None tests each column's mean against 0, as in
        `skmtest.scan`, and flips the signs of the samples, or of whole subjects.
    alpha : float, default=0.05
        The level of the methods given by name, and of replication. Estimators keep their own.
    k : int, default=2
        The number of false rejections that "k_fwer" counts as an error.
    gap : int, default=None
        For every method, rejections at most this far apart form one cluster, which is false if it
        holds no true effect. None takes the reach of the dependence, fitted on the first family
        or on the matrix.
    groups : array-like of shape (n_tests,), default=None
        A label for each test, such as its chromosome. Clusters end where it changes. Methods
        that take groups and have none get these.
    n_families : int, default=None
        The number of families to draw from a model or a matrix; None is 200.
    n_tests : int, default=None
        The size of the families drawn from a model; None is the length of `effects`, or else the
        size that the model was fitted on.
    effects : array-like of shape (n_tests,), default=None
        True effects, 0 elsewhere. For a model they are added to its statistics, which are normal
        scores if it was fitted on p-values. For a matrix they are planted in the columns and are
        in standard errors: 5 gives a t-statistic near 5. With classes, they shift the last class.
    score_func : callable, default=None
        Tests the matrix's columns for all methods but selectors. None is ``f_classif`` for text
        or up to 10 whole numbers, and ``f_regression`` otherwise.
    covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
        For a matrix: what the tests, and selectors that take covariates, adjust for. Null
        responses keep their tie to them, by permuted residuals or, for two classes, by draws from
        a logistic model. They are split with the samples under `cv`.
    subjects : array-like of shape (n_samples,), default=None
        For a matrix: whose each sample is, as in `skmtest.scan`. The tests allow for them, as do
        selectors that take them. Where `y` varies within subjects it is permuted within each,
        which flips the sign of a pair, and classes keep no tie to the covariates. Otherwise whole
        subjects are permuted. Repeats move together, and `cv` must keep subjects whole, as a
        number of folds does.
    cv : int, splitter or iterable of splits, default=None
        Measure replication on a matrix: a discovery in the training samples replicates if its
        held-out p-value is at most `alpha` and its association points the same way.
    random_state : int, Generator or None, default=0
        Seeds the draws and the permutations.
    n_jobs : int, default=None
        The number of joblib workers. The result does not depend on it.
    progress : bool, default=None
        Whether to show a progress bar. None shows one after two seconds.

    Returns
    -------
    DataFrame
        A row for each `method` and `metric`, with the `estimate`, its 95% interval from `low` to
        `high`, the number `n` of families or splits behind it, and the method's `alpha`. The
        metrics are "fwer", "k_fwer", "fdr", "cluster_fdr" and "power" (NaN without effects), and
        ``attrs`` holds `k` and `gap`. With `cv` they are "replication", over the splits with a
        discovery, and "discoveries", their mean number.

    Notes
    -----
    "cluster_fdr" is the share of clusters that hold no true effect. Intervals for "fwer" and
    "k_fwer" are Clopper and Pearson's. Those for the shares extend them to values between 0 and 1,
    and allow for a rare family in which every discovery is false.

    Examples
    --------
    >>> from scipy import stats
    >>> from skmtest import MATailModel
    >>> from skmtest.datasets import make_moving_average
    >>> process = [1] * 30, stats.norm()
    >>> scans = make_moving_average(500, *process, n_families=100, random_state=0)
    >>> methods = {"Šidák": "sidak", "ours": MATailModel.from_params(*process)}
    >>> rates = compare_methods(methods, scans, alpha=0.3, gap=30, progress=False)
    >>> fwer = rates[rates["metric"] == "fwer"]
    >>> ((fwer["low"] < 0.3) & (0.3 < fwer["high"])).tolist()
    [False, True]
    """
    validate_probability("alpha", alpha, 0.05)
    validate_count("k", k, 1)
    if gap is not None:
        validate_count("gap", gap, 1)
    drawing = {"n_families": n_families, "effects": effects}
    design = {"score_func": score_func, "covariates": covariates, "subjects": subjects}
    of_matrix = {"y": y, **design, "cv": cv}
    dataset = None
    if isinstance(data, SimulatedTests):
        _refuse("simulated families", n_tests=n_tests, **of_matrix, **drawing)
    elif isinstance(data, MATailModel):
        _refuse("a model", **of_matrix)
    else:
        dataset = Dataset.read(data, y, **design)
        groups = match_columns(groups, data, "groups")
        effects = match_columns(effects, data, "effects")
        _refuse("a matrix", n_tests=n_tests)
        if cv is not None:
            _refuse("replication over cv", gap=gap, **drawing)
    named = name_candidates(methods, "methods")
    rules = [Candidate.read(name, rule, alpha, groups, dataset) for name, rule in named.items()]
    if dataset is not None and cv is not None:
        return _replication(rules, dataset, cv, alpha, n_jobs, progress)

    trials = _trials(dataset or data, n_families, n_tests, effects, random_state)
    starts = group_starts(groups, trials[0][1].size)
    judge = _Judge(k, gap or _reach(dataset, trials[0][0], groups), starts)
    tasks = (delayed(judge.rates)(rules, *trial) for trial in trials)
    rates = np.array(run_tasks(tasks, len(trials), "family", n_jobs, progress))
    frame = pd.DataFrame(
        _row(rule, metric, rates[:, i, j], share_interval)
        for i, rule in enumerate(rules)
        for j, metric in enumerate(_METRICS)
    )
    frame.attrs.update(k=judge.k, gap=judge.gap)
    return frame


@dataclass(frozen=True, eq=False)
class _Judge:
    """Counts errors by one rule for every method."""

    k: int
    gap: int
    starts: Places

    def rates(
        self, rules: list[Candidate], draw: Callable[[], Family], truth: Flags
    ) -> list[list[Any]]:
        """Each method's `_METRICS` on one family."""
        family = draw()
        n_effects = np.count_nonzero(truth & ~np.isnan(family.pvalues))
        rows = []
        for rule in rules:
            found = np.flatnonzero(rule.reject(family))
            right = truth[found]
            n_false = found.size - np.count_nonzero(right)
            clusters = np.logical_or.reduceat(right, first_members(found, self.gap, self.starts))
            shares = [n_false / found.size, 1 - clusters.mean()] if found.size else [0, 0]
            power = (found.size - n_false) / n_effects if n_effects else np.nan
            rows.append([n_false >= 1, n_false >= self.k, *shares, power])
        return rows


def _trials(
    data: Any, n_families: int | None, n_tests: int | None, effects: Any, random_state: Any
) -> list[Trial]:
    """Each family, or a call that makes it from a seed of its own, with its truth."""
    if isinstance(data, SimulatedTests):
        statistics, pvalues, truth = map(np.atleast_2d, (data.statistics, data.pvalues, data.truth))
        if not statistics.shape == pvalues.shape == truth.shape or truth.dtype != bool:
            raise ValueError("statistics, pvalues and truth need one shape, and truth be boolean.")
        rows = zip(statistics, pvalues, truth, strict=True)
        return [(partial(Family, *row[:2]), row[2]) for row in rows]

    n_families = _N_FAMILIES if n_families is None else n_families
    validate_count("n_families", n_families, 1)
    if isinstance(data, Dataset):
        draw, n_tests, alternative = data.permuted, data.matrix.shape[1], "two-sided"
    else:
        check_is_fitted(data, "theta_")
        draw, alternative = partial(sampled, data), sampled_alternative(data)
        if n_tests is None:
            n_tests = getattr(data, "n_features_in_", None) if effects is None else np.size(effects)
    if n_tests is None:
        raise ValueError("The model was fitted on no family, so pass n_tests, the size to draw.")
    shifts, truth = _read_design(n_tests, None, effects, alternative)
    seeds = generator(random_state).integers(2**63, size=n_families)
    return [(partial(draw, shifts, seed), truth) for seed in seeds]


def _reach(dataset: Dataset | None, draw: Callable[[], Family], groups: Any) -> int:
    """The gap by which the default model for these data joins rejections into clusters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkmtestWarning)
        if dataset is not None:
            rows = dataset.rows_of(dataset.matrix)
            return LocalCorrelationModel(groups=groups).fit(rows).window_
        fitted = ClusterAwareFWER(null="pvalue", groups=groups).fit(draw().pvalues)
        return int(fitted.max_gap_)


def _replication(
    rules: list[Candidate],
    dataset: Dataset,
    cv: Any,
    alpha: float,
    n_jobs: Any,
    progress: bool | None,
) -> pd.DataFrame:
    splits = dataset.splits(cv)
    tasks = (delayed(_replicate)(rules, dataset, *split, alpha) for split in splits)
    results = np.array(run_tasks(tasks, len(splits), "split", n_jobs, progress))
    ratio = held_out_ratio(splits)

    def corrected(interval: Callable[..., Any]) -> Callable[..., Any]:
        # Splits share their samples: Nadeau and Bengio's correction to the variance.
        return lambda values: interval(values, 1 + values.size * ratio)

    metrics = {"replication": corrected(share_interval), "discoveries": corrected(count_interval)}
    return pd.DataFrame(
        _row(rule, metric, results[:, i, j], interval)
        for i, rule in enumerate(rules)
        for j, (metric, interval) in enumerate(metrics.items())
    )


def _replicate(
    rules: list[Candidate], dataset: Dataset, train: Places, test: Places, alpha: float
) -> list[list[float]]:
    """Each method's share of discoveries that replicate, and their number."""
    family = dataset.take(train).family()
    confirmed = (dataset.take(test).family().pvalues <= alpha) & dataset.agrees(train, test)
    outcomes = (confirmed[rule.reject(family)] for rule in rules)
    return [[found.mean() if found.size else np.nan, found.size] for found in outcomes]


def _row(
    rule: Candidate, metric: str, values: Floats, interval: Callable[..., Any]
) -> dict[str, Any]:
    values = values[~np.isnan(values)]
    estimate, low, high = (values.mean(), *interval(values)) if values.size else [np.nan] * 3
    row = {"method": rule.name, "metric": metric, "estimate": estimate, "low": low, "high": high}
    return {**row, "n": values.size, "alpha": rule.alpha}


def _refuse(data: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} has no meaning for {data}. Leave it out.")


def share_interval(shares: Floats, inflation: float = 1.0) -> tuple[float, float]:
    """Bound the mean of values in [0, 1], whose variance is `inflation` times the usual one.

    Each end is a quantile of the beta law that matches the Bayesian bootstrap of the values with
    one more at 0, or at 1. For values that are all 0 or 1 this is Clopper and Pearson's interval,
    and it stays honest where large shares are too rare to have been seen.
    """

    def end(extra: float, quantile: float) -> float:
        values = np.r_[shares, extra]
        mean, variance = values.mean(), values.var() * inflation / (values.size + 1)
        size = mean * (1 - mean) / variance - 1 if variance > 0 else 0
        if size <= 0:
            return extra
        return float(stats.beta.ppf(quantile, mean * size, (1 - mean) * size))

    mean = float(shares.mean())
    return min(end(0.0, _TAIL), mean), max(end(1.0, 1 - _TAIL), mean)


def count_interval(counts: Floats, inflation: float) -> tuple[float, float]:
    """Student's interval for the mean of counts, with its variance inflated."""
    if counts.size < 2:
        return 0.0, np.inf
    error = np.sqrt(counts.var(ddof=1) * inflation / counts.size)
    margin = stats.t.isf(_TAIL, counts.size - 1) * error
    return max(counts.mean() - margin, 0.0), counts.mean() + margin
