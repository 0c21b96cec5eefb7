"""Which of many cross-validated estimators really differ from a baseline or from the best."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.model_selection import cross_val_score
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import delayed
from sklearn.utils.validation import has_fit_parameter

from skmtest._core.names import check_order, row_names
from skmtest._core.options import validate_probability
from skmtest._design.subjects import subject_codes
from skmtest._types import Floats, Places
from skmtest.model_selection._candidates import name_candidates, run_tasks
from skmtest.model_selection._score_tests import compare_scores
from skmtest.model_selection._split import Split, held_out_ratio, make_splits, recorded_ratio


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
    subjects: ArrayLike | None = None,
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
    subjects : array-like of shape (n_samples,), default=None
        Whose each sample is. Splits then keep subjects whole, and any selector within an estimator
        is given those of its training samples. They are the default `groups`.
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

    Notes
    -----
    On J splits, the variance of a mean difference is (1 / J + `test_ratio`) times that of the
    differences. The largest statistic's law comes from rotating all candidates' differences
    together at random. Against a `baseline` the adjustment steps down.

    A difference can be the same on every split, as between a perfect classifier and a dummy. For
    accuracy, with `y` given, its spread is taken to be that of one more error on one split. For
    other scores the p-value is 0, with a warning, since with few splits that can be chance.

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
    check_order(row_names(subjects), row_names(X), "subjects")
    results = getattr(estimators, "cv_results_", estimators)
    if isinstance(results, Mapping | pd.DataFrame) and _score_columns(results):
        if subjects is not None:
            raise ValueError(
                "subjects has no meaning for scores that are recorded already. Give the search a "
                "splitter such as GroupKFold, and the subjects as the groups of its fit."
            )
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
            test_ratio = recorded_ratio(cv, scores.shape[1], X, y, groups, classifier)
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
        n_samples = X.shape[0] if hasattr(X, "shape") else len(X)
        codes = None if subjects is None else subject_codes(subjects, n_samples)
        splits = make_splits(cv, X, y, groups, classifier, codes)
        tasks = (
            delayed(_score)(one, X, y, scoring, split, codes)
            for one in named.values()
            for split in splits
        )
        found = run_tasks(tasks, len(names) * len(splits), "fit", n_jobs, progress)
        scores = np.reshape(found, (len(names), len(splits)))
        test_ratio = held_out_ratio(splits) if test_ratio is None else test_ratio
    is_accuracy = classifier if scoring is None else scoring == "accuracy"
    step = _accuracy_step(y, test_ratio) if is_accuracy else 0.0
    return compare_scores(names, scores, reference, test_ratio, step, alpha, random_state)


def _score(
    estimator: Any, X: Any, y: Any, scoring: Any, split: Split, subjects: Places | None
) -> Floats:
    """The held-out score. Subjects are routed only where needed, as not every estimator can."""
    options = {"scoring": scoring, "cv": [split], "error_score": "raise"}
    parts = [estimator, *estimator.get_params().values()] if subjects is not None else []
    if not any(has_fit_parameter(part, "subjects") or _splits_groups(part) for part in parts):
        return cross_val_score(estimator, X, y, **options)
    with config_context(enable_metadata_routing=True):
        wanted = get_routing_for_object(estimator).consumes("fit", ["subjects", "groups"])
        return cross_val_score(estimator, X, y, params=dict.fromkeys(wanted, subjects), **options)


def _splits_groups(part: Any) -> bool:
    """Whether this is a splitter of groups, as a search within the estimator may have."""
    is_splitter = hasattr(part, "get_n_splits")
    return is_splitter and bool(get_routing_for_object(part).consumes("split", ["groups"]))


def _accuracy_step(y: Any, test_ratio: float) -> float:
    """What one held-out sample adds to the accuracy, or 0 if that is not known."""
    if y is None or not test_ratio:
        return 0.0
    return 1 / np.ceil(np.shape(y)[0] * test_ratio / (1 + test_ratio))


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
