"""Which of many cross-validated estimators really differ from a baseline or from the best."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import model_selection as splitters
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv, cross_val_score
from sklearn.utils.parallel import delayed

from skmtest._core.names import check_order, row_names
from skmtest._core.options import generator, validate_probability
from skmtest._core.runtime import warn
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning
from skmtest.model_selection._rotation import adjust_to_baseline, adjust_to_best, corrected_tests
from skmtest.model_selection._split import BlockKFold
from skmtest.model_selection._work import name_candidates, run_tasks

_FOLDS = (splitters.KFold, splitters.StratifiedKFold, BlockKFold)
_GROUP_FOLDS = (splitters.GroupKFold, splitters.StratifiedGroupKFold)
_REPEATED_FOLDS = (splitters.RepeatedKFold, splitters.RepeatedStratifiedKFold)


def compare_estimators(
    estimators: Any,
    X: Any = None,
    y: ArrayLike | None = None,
    *,
    baseline: Any = None,
    alpha: float = 0.05,
    cv: Any = None,
    scoring: Any = None,
    groups: ArrayLike | None = None,
    test_ratio: float | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test which estimators differ from a baseline or the best, holding the family-wise error.

    Each comparison is Nadeau and Bengio's corrected t-test on shared splits. The adjustment is
    for the largest of the statistics and keeps their dependence, so near copies, such as
    neighbours on a grid, cost little. It is exact where the scores are normal and the corrected
    variance is right. That variance is an approximation, which no adjustment can mend.

    Parameters
    ----------
    estimators : list or dict of estimators, fitted search, or its ``cv_results_``
        Estimators are cross-validated here. Of a search, the recorded scores are used.
    X, y : array-like, default=None
        The data. A search needs them only where its splitter does not tell `test_ratio`.
    baseline : name, position or dict of parameters, default=None
        The candidate to compare with, chosen before seeing the scores. None takes the best, and
        pays for that choice by adjusting over all pairs.
    alpha : float, default=0.05
        The chance of calling any candidate different that is not.
    cv : int, splitter or iterable of splits, default=None
        The splits, as in scikit-learn; repeated ones give more power. A search has its own, and
        ``cv_results_`` needs the one that made it, or `test_ratio`.
    scoring : str or callable, default=None
        The score, higher being better. For a search with several, the name of one.
    groups : array-like of shape (n_samples,), default=None
        Labels of the samples, for the splitter.
    test_ratio : float, default=None
        Held-out samples over training samples: 0.25 for five folds. None finds it from `cv`.
    random_state : int, Generator or None, default=0
        Seeds the adjustment's simulation.
    n_jobs : int, default=None
        The number of joblib workers. The result does not depend on it.
    progress : bool, default=None
        Whether to show a progress bar. None shows one after two seconds.

    Returns
    -------
    DataFrame
        A row for each candidate, in the order given: `estimator` (its name), `mean_score`, its
        `difference` from the reference with its `std_error`, `statistic`, the two-sided `pvalue`
        and `pvalue_adjusted`, `reject`, and `is_reference`. A candidate with a failed fit is not
        tested. One that is not rejected is not thereby shown to be as good.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> search = GridSearchCV(Ridge(), {"alpha": [0.01, 0.1, 100]}, cv=10)
    >>> table = compare_estimators(search.fit(*load_diabetes(return_X_y=True)))
    >>> table[["estimator", "reject"]]
        estimator  reject
    0  alpha=0.01   False
    1   alpha=0.1   False
    2   alpha=100    True
    """
    validate_probability("alpha", alpha, 0.05)
    if test_ratio is not None and not (isinstance(test_ratio, Real) and 0 <= test_ratio < np.inf):
        raise ValueError(f"test_ratio must be a number such as 0.25; got {test_ratio!r}.")
    check_order(row_names(y), row_names(X), "y")
    check_order(row_names(groups), row_names(X), "groups")
    results = getattr(estimators, "cv_results_", estimators)
    if isinstance(results, Mapping | pd.DataFrame) and _score_columns(results):
        learner = getattr(estimators, "estimator", None)
        if learner is not None:
            if cv is not None:
                raise ValueError("cv has no meaning for a fitted search, which has its own.")
            cv = 5 if estimators.cv is None else estimators.cv
        names, parameters, scores = _read_search(results, scoring)
        reference = _find_baseline(baseline, names, parameters)
        classifier = learner is not None and is_classifier(learner)
        if scoring in (None, "score"):
            scoring = getattr(estimators, "scoring", None)
        if test_ratio is None:
            test_ratio = _search_ratio(cv, scores.shape[1], X, y, groups, classifier)
    else:
        named = name_candidates(estimators, "estimators")
        if X is None or len(named) < 2 or not all(hasattr(one, "fit") for one in named.values()):
            raise ValueError(
                "Pass two or more estimators together with X, or a fitted search, or its "
                "cv_results_ with the scores of each split."
            )
        names = list(named)
        reference = _find_baseline(baseline, names, [{}] * len(names))
        classifier = all(map(is_classifier, named.values()))
        splits = _splits(cv, X, y, groups, classifier)
        tasks = (
            delayed(cross_val_score)(one, X, y, scoring=scoring, cv=[split], error_score="raise")
            for one in named.values()
            for split in splits
        )
        found = run_tasks(tasks, len(names) * len(splits), "fit", n_jobs, progress)
        scores = np.reshape(found, (len(names), len(splits)))
        test_ratio = _ratio(splits) if test_ratio is None else test_ratio
    is_accuracy = classifier if scoring is None else scoring == "accuracy"
    step = _accuracy_step(y, test_ratio) if is_accuracy else 0.0
    return _test(names, scores, reference, test_ratio, step, alpha, random_state)


def _accuracy_step(y: Any, test_ratio: float) -> float:
    """What one held-out sample adds to the accuracy, or 0 if that is not known."""
    if y is None or not test_ratio:
        return 0.0
    return 1 / np.ceil(np.shape(y)[0] * test_ratio / (1 + test_ratio))


def _test(
    names: list[Any],
    scores: Floats,
    baseline: int | None,
    ratio: float,
    step: float,
    alpha: float,
    seed: Any,
) -> pd.DataFrame:
    usable = np.isfinite(scores).min(axis=1)
    if scores.shape[1] < 2 or usable.sum() < 2:
        raise ValueError(
            "A comparison needs two or more splits, and two or more candidates with a finite score "
            f"on each; got {scores.shape[1]} and {usable.sum()}."
        )
    if baseline is not None and not usable[baseline]:
        raise ValueError(f"The baseline {names[baseline]!r} has no finite score on some split.")
    if not usable.all():
        warn(
            f"{np.sum(~usable)} candidate(s) lack a finite score on some split and are not tested, "
            f"first {names[usable.argmin()]!r}.",
            SkmtestWarning,
        )
    scores, rng = scores[usable], generator(seed)
    means = scores.mean(axis=1)
    reference = int(means.argmax() if baseline is None else usable[:baseline].sum())
    difference, error, statistic, pvalue = corrected_tests(scores, reference, ratio, step)
    if (steady := np.flatnonzero(usable)[np.isinf(statistic)]).size:
        warn(
            f"{steady.size} candidate(s) differ from the reference by the same amount on every "
            f"split, first {names[steady[0]]!r}, and so get a p-value of 0. With few splits and a "
            "score that takes few values, that can be chance: use more splits or, for accuracy, "
            "pass the search or the estimators together with X and y.",
            SkmtestWarning,
        )
    if baseline is None:
        adjusted = adjust_to_best(scores, ratio, pvalue, rng)
    else:
        adjusted = adjust_to_baseline(scores, reference, ratio, pvalue, rng)
    columns = {
        "mean_score": means,
        "difference": difference,
        "std_error": error,
        "statistic": statistic,
        "pvalue": pvalue,
        "pvalue_adjusted": adjusted,
    }
    places = np.flatnonzero(usable)
    table = pd.DataFrame(columns, index=places).reindex(range(len(names)))
    table.insert(0, "estimator", names)
    return table.assign(
        reject=table["pvalue_adjusted"] <= alpha, is_reference=table.index == places[reference]
    )


def _score_columns(results: Any) -> dict[str, list[str]]:
    """The columns of each metric's held-out scores."""
    columns: dict[str, list[str]] = {}
    for key in results:
        if match := re.fullmatch(r"split\d+_test_(.+)", str(key)):
            columns.setdefault(match[1], []).append(key)
    return columns


def _read_search(results: Any, scoring: Any) -> tuple[list[Any], list[Any], Floats]:
    """Each candidate's name, parameters and scores."""
    if "n_resources" in results:
        raise ValueError(
            "A halving search scores its rounds on different samples, so their splits are not "
            "shared. Pass its last candidates as estimators, with X and y."
        )
    columns = _score_columns(results)
    if scoring is None and len(columns) == 1:
        (scoring,) = columns
    if not isinstance(scoring, str) or scoring not in columns:
        raise ValueError(
            f"scoring must name one of the scores that the search recorded, {list(columns)}; got "
            f"{scoring!r}."
        )
    scores = np.column_stack([np.asarray(results[key], dtype=float) for key in columns[scoring]])
    parameters = list(results["params"] if "params" in results else range(len(scores)))
    names = [
        ", ".join(f"{key}={value}" for key, value in one.items()) if isinstance(one, dict) else one
        for one in parameters
    ]
    return names, parameters, scores


def _find_baseline(baseline: Any, names: list[Any], parameters: list[Any]) -> int | None:
    if baseline is None:
        return None
    if isinstance(baseline, Mapping):
        matches = [
            place
            for place, one in enumerate(parameters)
            if isinstance(one, dict) and all(one.get(key, ...) == baseline[key] for key in baseline)
        ]
    else:
        matches = [place for place, name in enumerate(names) if name == baseline]
        if not matches and isinstance(baseline, Integral) and 0 <= int(baseline) < len(names):
            matches = [int(baseline)]
    if len(matches) != 1:
        raise ValueError(
            f"baseline must pick one candidate, but {baseline!r} matches {len(matches)}. Pass a "
            f"name such as {names[0]!r}, a position from 0 to {len(names) - 1}, or None."
        )
    return matches[0]


def _splits(cv: Any, X: Any, y: Any, groups: Any, classifier: bool) -> list[Any]:
    return list(check_cv(cv, y, classifier=classifier).split(X, y, groups))


def _ratio(splits: list[Any]) -> float:
    def size(rows: Any) -> int:
        return int(np.sum(rows)) if np.asarray(rows).dtype == bool else len(rows)

    return float(np.mean([size(test) / size(train) for train, test in splits]))


def _search_ratio(cv: Any, n_splits: int, X: Any, y: Any, groups: Any, classifier: bool) -> float:
    """Held-out over training samples, for splits that have already been scored."""
    if isinstance(cv, (Integral, *_FOLDS, *_GROUP_FOLDS, *_REPEATED_FOLDS)):
        count = check_cv(cv).get_n_splits()
        ratio = 1 / (count / getattr(cv, "n_repeats", 1) - 1)
    elif isinstance(cv, list | tuple) or (cv is not None and X is not None):
        splits = _splits(cv, X, y, groups, classifier)
        count, ratio = len(splits), _ratio(splits) if splits else 0.0
    else:
        raise ValueError(
            "The corrected test needs the size of the held-out sets. Pass the search's splitter "
            "as cv with cv_results_, X and y if it makes no k folds, or test_ratio (0.25 for five "
            "folds)."
        )
    if count != n_splits:
        raise ValueError(
            f"cv gives {count} splits, but the results hold {n_splits}. Pass the splitter that "
            "the search used, or test_ratio."
        )
    return ratio
