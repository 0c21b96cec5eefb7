import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.datasets import make_regression
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import AdaBoostRegressor
from sklearn.feature_selection import f_regression
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

from skmtest import SelectClusterFwe
from skmtest.exceptions import SkmtestWarning
from skmtest.model_selection import _score_tests, compare_estimators

X, Y = make_regression(80, 5, noise=20, random_state=0)
GRID = {"alpha": [0.1, 1, 1000]}


def recorded(scores):
    return {f"split{i}_test_score": column for i, column in enumerate(np.transpose(scores))}


def grid_scores(rng, n_candidates, n_splits, ratio):
    """Equally good candidates whose neighbours are near copies, on overlapping splits."""
    steps = rng.normal(size=(n_candidates, n_splits)) + rng.normal(0, ratio**0.5, (n_candidates, 1))
    return steps.cumsum(axis=0) + 10 * rng.normal(size=n_splits)


@pytest.mark.parametrize("baseline", [0, None])
def test_the_familywise_error_is_alpha(baseline, monkeypatch):
    monkeypatch.setattr(_score_tests, "_DIRECTIONS", 499)
    rng, n_runs, alpha = np.random.default_rng(0), 250, 0.2
    errors = bonferroni = found = 0
    for _ in range(n_runs):
        scores = grid_scores(rng, 20, 8, 0.25)
        scores[-2:] -= 1000 if baseline == 0 else 0
        table = compare_estimators(
            recorded(scores), baseline=baseline, alpha=alpha, test_ratio=0.25, random_state=rng
        )
        null = table[:-2] if baseline == 0 else table
        errors += null["reject"].any()
        bonferroni += (null["pvalue"] <= alpha / (19 if baseline == 0 else 190)).any()
        found += table["reject"][-2:].all()
    low, high = stats.binom.interval(0.999, n_runs, alpha)
    assert bonferroni < errors <= high
    if baseline == 0:
        assert errors >= low
        assert found == n_runs
    else:  # pairs without the best are paid for but not reported
        assert errors >= low / 4


def test_one_comparison_is_the_corrected_t_test():
    cv = RepeatedKFold(n_splits=4, n_repeats=2, random_state=0)
    models = [Ridge(1), Ridge(30)]
    first, second = (cross_val_score(model, X, Y, cv=cv) for model in models)
    statistic = (second - first).mean() / np.sqrt((1 / 8 + 1 / 3) * (second - first).var(ddof=1))
    table = compare_estimators(models, X, Y, cv=cv)
    assert table["estimator"].tolist() == ["Ridge(alpha=1)", "Ridge(alpha=30)"]
    assert table["is_reference"].tolist() == [True, False]
    assert_allclose(table["statistic"], [0, statistic])
    assert_allclose(table["pvalue_adjusted"], [1, 2 * stats.t.sf(abs(statistic), 7)])


@pytest.mark.parametrize("baseline", [0, None])
def test_copies_cost_nothing(baseline):
    noise = np.random.default_rng(0).normal(size=10)
    scores = np.vstack([np.zeros((2, 10)), np.tile(noise - 1.2, (30, 1))])
    table = compare_estimators(recorded(scores), baseline=baseline, cv=10)
    assert 0.005 < table["pvalue"][2] < 0.1
    assert_allclose(table["pvalue_adjusted"], table["pvalue"], atol=0.004)


@pytest.mark.parametrize("baseline", [0, None])
def test_less_spread_never_weakens_a_difference(baseline):
    base, noise = np.array([0.9, 0.8, 0.7, 0.8, 0.9]), np.array([1, -1, 0, 2, -2])
    scores = [base, *(base - 0.1 + spread * noise for spread in (0.02, 1e-3, 1e-9, 0))]
    with pytest.warns(SkmtestWarning, match="same amount on every split"):
        table = compare_estimators(recorded(scores), baseline=baseline, cv=5)
    assert table["pvalue_adjusted"].is_monotonic_decreasing
    assert table["reject"].tolist()[2:] == [True] * 3


class Rule(ClassifierMixin, BaseEstimator):
    """Predicts the given column of X."""

    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return X[:, self.column]


def with_errors(y, *wrong):
    return np.column_stack([np.where(np.isin(np.arange(y.size), at), 1 - y, y) for at in wrong])


def test_a_perfect_classifier_does_no_worse_than_one_that_errs():
    y = np.tile([0, 1], 50)
    X = with_errors(y, np.flatnonzero(y), [0, 50], [0], [])
    table = compare_estimators([Rule(column) for column in range(4)], X, y, baseline=0)
    assert table["pvalue_adjusted"].is_monotonic_decreasing
    assert 0 < table["pvalue"][3] < table["pvalue"][2] < 1e-4
    search = GridSearchCV(Rule(), {"column": range(4)}).fit(X, y)
    assert_allclose(compare_estimators(search, X, y, baseline=0)["pvalue"], table["pvalue"])


def test_one_more_right_answer_on_each_of_few_splits_is_no_discovery():
    y = np.tile([0, 1], 30)
    table = compare_estimators([Rule(0), Rule(1)], with_errors(y, [0, 20, 40], []), y, cv=3)
    assert table["pvalue"][0] > 0.1


@pytest.mark.parametrize(
    "cv",
    [None, RepeatedKFold(n_splits=4, n_repeats=2, random_state=0), ShuffleSplit(random_state=0)],
)
def test_a_search_its_results_and_its_estimators_agree(cv):
    search = GridSearchCV(Ridge(), GRID, cv=cv).fit(X, Y)
    named = {f"alpha={alpha}": Ridge(alpha) for alpha in GRID["alpha"]}
    table = compare_estimators(named, X, Y, cv=cv, baseline="alpha=1")
    assert table["reject"].tolist() == [False, False, True]
    pd.testing.assert_frame_equal(table, compare_estimators(search, X, Y, baseline={"alpha": 1}))
    frame = pd.DataFrame(search.cv_results_)
    pd.testing.assert_frame_equal(table, compare_estimators(frame, X, Y, cv=cv or 5, baseline=1))


def test_an_unseeded_splitter_still_gives_shared_folds():
    table = compare_estimators([Ridge(), Ridge()], X, Y, cv=KFold(shuffle=True))
    assert table["estimator"].tolist() == ["Ridge()", "Ridge() #2"]
    assert table["std_error"].tolist() == [0, 0]


def test_a_failed_fit_keeps_its_row_and_is_not_tested():
    scores = np.array([[np.nan, 9, 9], [1, 2, 3], [0, 1.1, 2]])
    with pytest.warns(SkmtestWarning, match="not tested"):
        table = compare_estimators(recorded(scores), cv=3, baseline=2)
    assert table["pvalue"].isna().tolist() == [True, False, False]
    assert table["reject"].tolist() == [False, True, False]
    assert table["is_reference"].tolist() == [False, False, True]
    with pytest.raises(ValueError, match="baseline"):
        compare_estimators(recorded(scores), cv=3, baseline=0)


def test_several_metrics_need_a_choice():
    search = GridSearchCV(Ridge(), GRID, scoring=["r2", "neg_max_error"], refit=False).fit(X, Y)
    table = compare_estimators(search, scoring="r2")
    assert_allclose(table["mean_score"], search.cv_results_["mean_test_r2"])
    with pytest.raises(ValueError, match="scoring must name"):
        compare_estimators(search)


@pytest.mark.parametrize(
    ("estimators", "options", "message"),
    [
        (recorded(np.eye(3)), {}, "test_ratio"),
        (recorded(np.eye(3)), {"cv": 5}, "5 splits"),
        (recorded(np.eye(3)), {"test_ratio": -1}, "test_ratio"),
        (recorded(np.eye(3)), {"cv": 3, "baseline": "a"}, "matches 0"),
        (recorded(np.ones((3, 1))), {"test_ratio": 1}, "two or more splits"),
        ({**recorded(np.eye(3)), "n_resources": [1, 1, 3]}, {"cv": 3}, "halving"),
        ([Ridge(), DummyRegressor()], {}, "together with X"),
        (GridSearchCV(Ridge(), GRID), {"X": X, "y": Y}, "fitted search"),
    ],
)
def test_bad_input_is_named(estimators, options, message):
    with pytest.raises(ValueError, match=message):
        compare_estimators(estimators, **options)


def test_subjects_stay_whole_and_reach_the_selectors():
    subjects, seen = np.arange(80) % 20, []

    class Spy(SelectClusterFwe):
        def fit(self, X, y, covariates=None, subjects=None):
            seen.append(np.bincount(subjects))
            return super().fit(X, y, covariates, subjects)

        def transform(self, X):
            return X

    selecting = make_pipeline(Spy(f_regression, window=0), Ridge())
    searching = GridSearchCV(Ridge(), {"alpha": [1]}, cv=GroupKFold(2))
    candidates = [selecting, searching, AdaBoostRegressor(n_estimators=1, random_state=0)]
    table = compare_estimators(candidates, X, Y, subjects=subjects, cv=2)
    assert [sorted(counts[counts > 0]) for counts in seen] == [[4] * 10] * 2
    expected = cross_val_score(Ridge(), X, Y, groups=subjects, cv=GroupKFold(2)).mean()
    assert table["mean_score"][1] == pytest.approx(expected)
    with pytest.raises(ValueError, match="both sides"):
        compare_estimators(candidates, X, Y, subjects=subjects, cv=KFold(2))
    with pytest.raises(ValueError, match="recorded already"):
        compare_estimators(recorded(np.eye(3)), subjects=subjects)
