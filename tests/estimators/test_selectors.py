import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, sparse, stats
from sklearn.feature_selection import (
    SelectFdr,
    SelectFwe,
    chi2,
    f_classif,
    f_regression,
    r_regression,
)
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmtest import SelectClusterFdr, SelectClusterFwe
from skmtest.exceptions import SkmtestWarning

SELECTORS = [SelectClusterFwe, SelectClusterFdr]
F_TESTS = [f_classif, f_regression]


def autoregression(n_samples, n_features, correlation, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n_samples, n_features + 200))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 200:]


@pytest.fixture
def study():
    """Genotypes, and three classes that depend on column 50."""
    X = np.digitize(autoregression(150, 200, 0.9), [0, 1]).astype(np.int8)
    return X, np.digitize(X[:, 50] + np.random.default_rng(1).normal(0, 0.7, 150), [0.3, 1.2])


@pytest.mark.parametrize(
    ("n_samples", "n_features", "n_classes"),
    [(60, 500, 2), (60, 500, 3), (60, 500, 6), (300, 60, 4), (6, 200, 2)],
)
def test_error_rate_of_the_f_test(n_samples, n_features, n_classes):
    X = autoregression(n_samples, n_features, 0.98)
    level = SelectClusterFwe().fit(X, np.arange(n_samples) % n_classes).threshold_
    # Under the null hypothesis the class contrasts span a uniformly random subspace.
    contrasts = np.random.default_rng(1).normal(size=(8000, n_samples, n_classes - 1))
    frames = np.linalg.qr(contrasts - contrasts.mean(axis=1, keepdims=True))[0].astype(np.float32)
    columns = (stats.zscore(X) / np.sqrt(n_samples)).astype(np.float32)
    explained = sum((frames[..., i] @ columns) ** 2 for i in range(n_classes - 1))
    cutoff = stats.beta.isf(level, (n_classes - 1) / 2, (n_samples - n_classes) / 2)
    least, most = stats.binom.ppf([0.001, 0.999], 8000, [0.046, 0.052])
    assert least <= (explained.max(axis=1) >= cutoff).sum() <= most


def test_false_regions_are_rare_where_select_fdr_reports_many():
    rng = np.random.default_rng(0)
    sizes = np.r_[np.full(4, 60), np.ones(600, dtype=int)]
    false_shares = []
    for _ in range(40):
        distinct = rng.normal(size=(150, sizes.size))
        X, y = distinct.repeat(sizes, axis=1), distinct[:, :4].sum(axis=1)
        both = [s(f_regression, alpha=0.1).fit(X, y) for s in (SelectClusterFdr, SelectFdr)]
        found = [np.unique(np.arange(sizes.size).repeat(sizes)[s.get_support()]) for s in both]
        assert np.isin(range(4), found[0]).sum() >= 3
        false_shares.append([(regions >= 4).mean() for regions in found])
    ours, theirs = np.mean(false_shares, axis=0)
    assert 0.005 < ours < 0.1 + 3 * np.sqrt(0.09 / 160) < theirs


@pytest.mark.parametrize("score_func", [*F_TESTS, chi2])
def test_agrees_with_scikit_learn(study, score_func):
    study = study[0].astype(float), study[1]  # f_classif would score int8 in float32
    ours, theirs = SelectClusterFwe(score_func).fit(*study), SelectFwe(score_func).fit(*study)
    np.testing.assert_allclose(ours.scores_, theirs.scores_, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(ours.pvalues_, theirs.pvalues_, rtol=1e-6)
    assert ours.get_support()[50] and ours.get_support()[theirs.get_support()].all()
    np.testing.assert_array_equal(
        SelectClusterFdr(score_func, unit="test").fit(*study).get_support(),
        SelectFdr(score_func).fit(*study).get_support(),
    )


@pytest.mark.parametrize(
    "selector",
    [SelectClusterFwe(), SelectClusterFwe(k=3), SelectClusterFdr(), SelectClusterFdr(fdp=0.1)],
    ids=repr,
)
def test_support_threshold_and_adjusted_pvalues_agree(study, selector):
    support = selector.fit(*study).get_support()
    assert 0 < support.sum() < 40
    np.testing.assert_array_equal(support, selector.pvalues_ <= selector.threshold_)
    np.testing.assert_array_equal(support, selector.pvalues_adjusted_ <= 0.05)
    assert f"{selector.effective_n_tests_:,.0f}" in selector.summary()
    assert selector.set_params(alpha=1e-6).get_support().sum() < support.sum()


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:scipy")
@pytest.mark.parametrize(
    "score_func", [*F_TESTS, chi2, lambda X, y: stats.mannwhitneyu(X[::2], X[1::2])]
)
def test_ten_copies_are_one_test(score_func):
    X = np.random.default_rng(0).poisson(3, (90, 30)).repeat(10, axis=1)
    X[:, 5] = 7
    selector = SelectClusterFwe(score_func).fit(X, np.arange(90) % 3)
    assert selector.effective_n_tests_ == pytest.approx(30, rel=0.035)
    split = SelectClusterFwe(score_func, groups=np.arange(300) // 5).fit(X, np.arange(90) % 3)
    assert split.effective_n_tests_ == pytest.approx(60, rel=0.035)


def test_unknown_test_gains_nothing_from_correlation():
    X, y = autoregression(60, 300, 0.99), np.arange(60) % 2
    spread = SelectClusterFwe(lambda X, y: stats.levene(X[y == 0], X[y == 1])).fit(X, y)
    assert spread.threshold_ == pytest.approx(0.05 / 300)
    assert "only adjacent copies" in spread.summary()


def test_an_f_test_by_another_name_gains_in_full():
    X, y = autoregression(60, 300, 0.99), np.arange(60) % 2
    t_test = SelectClusterFwe(lambda X, y: stats.ttest_ind(X[y == 0], X[y == 1])).fit(X, y)
    assert t_test.threshold_ == SelectClusterFwe().fit(X, y).threshold_ > 3 * 0.05 / 300


@pytest.mark.parametrize("score_func", [*F_TESTS, chi2])
def test_any_container_gives_the_same_result(study, score_func, tmp_path):
    X, y = study
    np.save(tmp_path / "X.npy", X)
    expected = SelectClusterFwe(score_func).fit(X, y)
    for same in (
        X.astype(np.float32),
        np.asfortranarray(X, dtype=float),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        sparse.csr_matrix(X),
        sparse.coo_array(X),
        pd.DataFrame(X).astype("Int8"),
        X.tolist(),
    ):
        selector = SelectClusterFwe(score_func).fit(same, y)
        np.testing.assert_allclose(selector.pvalues_, expected.pvalues_, rtol=1e-9)
        assert selector.threshold_ == expected.threshold_


@pytest.mark.parametrize("score_func", F_TESTS)
def test_very_sparse_matrix_matches_its_dense_form(score_func):
    X, y = (autoregression(300, 200, 0.95) > 2) * 0.1, np.arange(300) % 3
    X[:, 0], X[:, 1] = 0.1, 0
    dense, thin = (SelectClusterFwe(score_func).fit(x, y) for x in (X, sparse.csr_array(X)))
    np.testing.assert_allclose(thin.pvalues_, dense.pvalues_, rtol=1e-6)
    assert thin.threshold_ == pytest.approx(dense.threshold_, rel=1e-3)


@pytest.mark.parametrize("score_func", F_TESTS)
def test_float32_far_from_zero_keeps_its_digits(study, score_func):
    X, y = study
    shifted = SelectClusterFwe(score_func).fit(X.astype(np.float32) + 10_000, y)
    plain = SelectClusterFwe(score_func).fit(X, y)
    np.testing.assert_allclose(shifted.pvalues_, plain.pvalues_, rtol=1e-9)
    assert shifted.threshold_ == pytest.approx(plain.threshold_, rel=1e-3)


@pytest.mark.parametrize("score_func", [f_regression, chi2])
def test_no_float_copy_of_the_whole(score_func):
    X = np.random.default_rng(0).integers(0, 3, (400, 10_000), dtype=np.int8).repeat(4, axis=1)
    tracemalloc.start()
    SelectClusterFwe(score_func).fit(X, np.arange(400) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * X.size


@pytest.mark.parametrize("selector", SELECTORS)
@pytest.mark.parametrize("score_func", [*F_TESTS, chi2, lambda X, y: chi2(X, y)])
def test_constant_and_empty_columns_are_no_tests(study, selector, score_func):
    X, y = study
    padded = np.insert(X.astype(float), [50, 51, 51], [0.1, np.nan, 0], axis=1)
    before = padded.copy()
    plain, fitted = selector(score_func).fit(X, y), selector(score_func).fit(padded, y)
    assert np.flatnonzero(np.isnan(fitted.pvalues_adjusted_)).tolist() == [50, 52, 53]
    assert np.flatnonzero(fitted.get_support()[50:54]).tolist() == [1]
    assert fitted.effective_n_tests_ == pytest.approx(plain.effective_n_tests_, rel=0.06)
    np.testing.assert_array_equal(padded, before)
    assert not selector(score_func).fit(np.ones((150, 4)), y).get_support().any()


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 1000), st.floats(0.01, 0.4), st.sampled_from(F_TESTS))
def test_missing_values_use_the_samples_present(seed, share, score_func):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(5, 1, (45, 6)), np.arange(45) % 3
    X[y == 2, 0] = X[rng.random(X.shape) < share] = np.nan
    expected = [score_func(x[x == x, None], y[x == x])[1][0] for x in X.T]
    for same in (X, np.ma.array(np.nan_to_num(X), mask=np.isnan(X)), sparse.csr_array(X)):
        selector = SelectClusterFwe(score_func, null="normal").fit(same, y)
        np.testing.assert_allclose(selector.pvalues_, expected)


@pytest.mark.parametrize("score_func", F_TESTS)
def test_column_seen_in_one_class_is_reported(study, score_func):
    X, y = study[0].astype(float), study[1]
    X[y > 0, 7] = np.nan
    with pytest.warns(SkmtestWarning, match="first column 7.*SimpleImputer"):
        assert np.isnan(SelectClusterFwe(score_func).fit(X, y).pvalues_[7])


@pytest.mark.parametrize("score_func", F_TESTS)
def test_perfect_predictor_is_selected(study, score_func):
    X, y = study
    assert SelectClusterFwe(score_func).fit(np.column_stack([y, X]), y).get_support()[0]


def test_pipeline_search_names_and_pickle(study):
    X, y = pd.DataFrame(study[0]).add_prefix("rs"), study[1]
    selector = SelectClusterFwe(f_regression, groups=np.arange(200) // 100)
    pipeline = make_pipeline(selector, Ridge()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"selectclusterfwe__alpha": [0.01, 0.1]}, cv=2).fit(X, y)
    restored = pickle.loads(pickle.dumps(search.best_estimator_))
    assert search.best_score_ > 0.2
    assert "rs50" in restored[0].transform(X).columns
    np.testing.assert_array_equal(restored.predict(X), search.predict(X))


def test_suspicious_input_warns(study):
    X, y = study
    with pytest.warns(SkmtestWarning, match="f_regression"):
        SelectClusterFwe().fit(X, np.arange(150) % 60)
    X[0, 0] = -127
    with pytest.warns(SkmtestWarning, match="-127 marks a missing call"):
        SelectClusterFwe().fit(X, y)


@pytest.mark.parametrize("selector", SELECTORS)
def test_bad_input_names_the_remedy(study, selector):
    X, y = study
    holed, infinite = X.astype(float), X.astype(float)
    holed[3, 4], infinite[0, 9] = np.nan, np.inf
    for options, matrix, target, message in [
        ({}, X, np.linspace(0, 1, 150).round(2), "f_regression"),
        ({}, X, np.zeros(150), "1 class"),
        ({}, X, np.array([None, "a", "b"] * 50), "missing label"),
        ({}, X, y[:-1], "inconsistent numbers of samples"),
        ({}, infinite, y, "Column 9 .* infinite"),
        ({"score_func": f_regression}, X, np.array(["a", "b"] * 75), "f_classif"),
        ({"score_func": f_regression}, X, np.ones(150), "y that varies"),
        ({"score_func": f_regression}, X, np.array([None, 1, 2] * 50), "missing"),
        ({"score_func": chi2}, holed, y, "SimpleImputer"),
        ({"score_func": r_regression}, X, y, "no p-values"),
        ({"score_func": lambda X, y: (X[0], None)}, X, y, "no p-values"),
        ({"score_func": lambda X, y: f_classif(X, y)[::-1]}, X, y, "in that order"),
        ({"score_func": "f_classif"}, X, y, "must be a function"),
        ({"alpha": 5}, X, y, "alpha"),
        ({"groups": np.zeros(150)}, X, y, "200 tests"),
    ]:
        with pytest.raises(ValueError, match=message):
            selector(**options).fit(matrix, target)


def test_a_wide_matrix_of_unrelated_columns_is_fitted():
    # Most blocks of such a matrix hold no column that could exceed together with an anchor.
    X = np.random.default_rng(0).normal(size=(100, 20_000))
    selector = SelectClusterFwe().fit(X, np.arange(100) % 2)
    assert selector.threshold_ == pytest.approx(1 - 0.95 ** (1 / 20_000), rel=0.04)
