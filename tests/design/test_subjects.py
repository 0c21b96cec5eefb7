"""One sample, pairs, conditions and repeats: against plain code, and by their error rates."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import chi2
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from statsmodels.stats.anova import AnovaRM

from skmtest import SelectClusterFwe, scan
from skmtest._design.analysis import NULLS
from skmtest.exceptions import InvalidPValueWarning, SkmtestWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def visits(rng, n_subjects, n_visits, n_columns=6):
    subject, visit = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    X = rng.normal(size=(subject.size, n_columns))
    return X + 3 * rng.normal(size=(n_subjects, n_columns))[subject], visit, subject


def pvalues(*data, **options):
    return scan(*data, method="bonferroni", **options).tests["pvalue"].to_numpy()


def false_share(*data, **options):
    """Columns are independent, so the share of them below 0.01 is a rate."""
    return np.mean(pvalues(*data, **options) < 0.01)


def test_one_sample_is_students_test_on_the_values_present(rng):
    X = rng.normal(0.5, size=(12, 30))
    X[rng.random(X.shape) < 0.1] = np.nan
    X[:, 0] = 5
    tests = scan(X).tests
    expected = stats.ttest_1samp(X[:, 1:], 0, nan_policy="omit").pvalue
    np.testing.assert_allclose(tests["pvalue"], [np.nan, *expected])
    np.testing.assert_allclose(tests["effect"][1:], np.nanmean(X[:, 1:], axis=0))
    np.testing.assert_allclose(tests["standard_error"][1:], stats.sem(X[:, 1:], nan_policy="omit"))


def test_one_sample_is_tested_at_the_mean_of_the_covariates(rng):
    age = rng.uniform(20, 70, 30)
    X = 0.1 * (age - age.mean())[:, None] + rng.normal(size=(30, 4))
    tests = scan(X, covariates=age).tests
    np.testing.assert_allclose(tests["effect"], X.mean(axis=0))
    assert tests["standard_error"].max() < 0.25


def test_copies_count_once_in_one_sample(rng):
    result = scan(rng.normal(size=(20, 100)).repeat(4, axis=1))
    assert result.effective_n_tests == pytest.approx(100, rel=0.1)


def test_pairs_are_matched_by_subject_and_idle_samples_named(rng):
    X, visit, subject = visits(rng, 10, 2)
    names = pd.Index([f"s{row}" for row in range(20)])
    frame = pd.DataFrame(X, names).drop("s19").sample(frac=1, random_state=0)
    y = pd.Series(np.array(["early", "late"])[visit], names)
    result = scan(frame, y, subjects=pd.Series(subject, names))
    expected = stats.ttest_rel(X[1:18:2], X[:18:2]).pvalue
    np.testing.assert_allclose(result.tests["pvalue"], expected)
    np.testing.assert_allclose(result.tests["effect"], (X[1:18:2] - X[:18:2]).mean(axis=0))
    assert "paired, in 9 subjects" in result.summary()
    assert "Of no use: 1 sample of subjects with only one value of the trait (s18)" in str(result)


def test_pairs_take_covariates_and_missing_values(rng):
    X, visit, subject = visits(rng, 14, 2)
    X[3, 0] = np.nan
    table = pd.DataFrame(
        {"y": visit, "s": subject, "dose": rng.normal(size=28), "sex": subject % 2}
    )
    tests = scan(X, visit, subjects=subject, covariates=table[["dose", "sex"]]).tests
    for column in (0, 1):
        fit = smf.ols("x ~ y + dose + C(s)", table.assign(x=X[:, column])).fit()
        expected = [fit.params["y"], fit.bse["y"], fit.pvalues["y"]]
        found = tests.loc[column, ["effect", "standard_error", "pvalue"]].astype(float)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 23), max_size=12), st.sampled_from([1, 2, 3]), st.booleans())
def test_a_copy_of_a_sample_is_no_new_evidence(copied, n_visits, is_sparse):
    X, visit, subject = visits(np.random.default_rng(0), 24 // n_visits, n_visits)
    y = (visit if n_visits > 1 else subject % 2).astype(str)
    rows = np.r_[np.arange(24), copied].astype(int)
    again = sparse.csr_array(X[rows]) if is_sparse else X[rows]
    np.testing.assert_allclose(
        pvalues(again, y[rows], subjects=subject[rows], null="normal"),
        pvalues(X, y, subjects=subject, null="normal"),
    )


def test_a_trait_of_subjects_is_tested_on_their_means(rng):
    X, _, subject = visits(rng, 20, 3)
    X[0, 0] = np.nan
    y, means = rng.normal(size=20), pd.DataFrame(X).groupby(subject).mean()
    np.testing.assert_allclose(pvalues(X, y[subject], subjects=subject), pvalues(means, y))
    kinship = np.kron(np.eye(5), np.full((4, 4), 0.5)) + np.eye(20) / 2
    np.testing.assert_allclose(
        pvalues(X, y[subject], subjects=subject, kinship=kinship[np.ix_(subject, subject)]),
        pvalues(means, y, kinship=kinship),
        rtol=1e-4,
    )


def test_a_column_that_is_constant_within_subjects_is_no_test(rng):
    subject, y = np.arange(40) // 4, np.arange(40) % 4 > 0
    assert np.isnan(pvalues(rng.random((10, 200))[subject], y, subjects=subject)).all()


def test_least_squares_within_subjects_is_that_of_statsmodels(rng):
    X, visit, subject = visits(rng, 8, 4)
    table = pd.DataFrame({"x": X[:, 0], "v": visit, "s": subject, "y": rng.normal(size=32)})
    expected = AnovaRM(table, "x", "s", ["v"]).fit().anova_table["Pr > F"].item()
    found = pvalues(X, visit.astype(str), subjects=subject, null="normal")[0]
    assert found == pytest.approx(expected)
    fit = smf.ols("y ~ x + C(s)", table).fit()
    plain, guarded = (scan(X, table["y"], subjects=subject, null=n) for n in ("normal", "auto"))
    assert plain.tests["pvalue"][0] == pytest.approx(fit.pvalues["x"])
    assert plain.tests["effect"][0] == guarded.tests["effect"][0] == pytest.approx(fit.params["x"])


@pytest.mark.parametrize(("n_subjects", "n_visits"), [(40, 3), (12, 3), (6, 6)])
@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")
def test_a_condition_that_varies_more_gives_no_false_hits(rng, n_subjects, n_visits):
    X, visit, subject = visits(rng, n_subjects, n_visits, 10_000)
    X[visit == 0] += 5 * rng.normal(size=(n_subjects, 10_000))
    assert false_share(X, visit.astype(str), subjects=subject, null="normal") > 0.02
    assert 0.0005 < false_share(X, visit.astype(str), subjects=subject) < 0.013


def test_conditions_that_are_evenly_alike_keep_the_f_test_in_few_subjects(rng):
    X, visit, subject = visits(rng, 5, 3, 3000)
    found, plain = (pvalues(X, visit.astype(str), subjects=subject, null=n) for n in NULLS[:2])
    np.testing.assert_allclose(found, plain)


@pytest.mark.parametrize("n_subjects", [5, 12])
def test_columns_too_few_to_clear_the_subjects_get_the_test_that_is_always_valid(rng, n_subjects):
    """That is Hotelling's, or with too few subjects for it Greenhouse and Geisser's bound."""
    X, visit, subject = visits(rng, n_subjects, 3, 2)
    X[visit == 0] += 3
    changes = np.diff(X[:, 0].reshape(-1, 3))
    squared = n_subjects * changes.mean(0) @ np.linalg.solve(np.cov(changes.T), changes.mean(0))
    expected = stats.f.sf(squared * (n_subjects - 2) / (2 * n_subjects - 2), 2, n_subjects - 2)
    if n_subjects == 5:
        plain = pvalues(X, visit.astype(str), subjects=subject, null="normal")[0]
        expected = stats.f.sf(stats.f.isf(plain, 2, 8), 1, 4)
    assert pvalues(X, visit.astype(str), subjects=subject)[0] == pytest.approx(expected, rel=1e-5)


def test_subjects_with_slopes_of_their_own_give_no_false_hits(rng):
    X, visit, subject = visits(rng, 12, 5, 10_000)
    X += visit[:, None] * rng.normal(size=(12, 10_000))[subject]
    assert false_share(X, visit, subjects=subject, null="normal") > 0.05
    assert 0.007 < false_share(X, visit, subjects=subject) < 0.013


@pytest.mark.parametrize(
    ("law", "shape"),
    [
        (stats.expon(-1), "skewed"),
        (stats.uniform(-1, 2), "flat"),
        (stats.t(3), ""),
        (stats.norm, ""),
    ],
)
def test_a_shape_that_misleads_the_test_of_a_mean_is_named(rng, law, shape):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InvalidPValueWarning)
        scan(law.rvs(size=(16, 300), random_state=rng))
    assert [shape in str(warning.message) for warning in caught] == [True] * bool(shape)


def test_slips_with_subjects_are_named(rng):
    X, visit, subject = visits(rng, 40, 2)
    with pytest.warns(SkmtestWarning, match="pass it as subjects="):
        scan(X, visit, covariates=subject.astype(str), null="normal")
    with pytest.warns(SkmtestWarning, match="varies within 4 of the 40 subjects"):
        scan(X, np.where(subject < 4, visit, subject % 2), subjects=subject)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinship": "markers"}, "kinship cannot be used with a trait that varies"),
        ({"null": "permutation"}, "flipping the signs"),
        ({"y": None, "kinship": "markers"}, "a test of means"),
        ({"y": np.r_[0, 1, np.arange(2, 20) // 2 % 2]}, "within only 1 of the 10 subjects"),
        ({"subjects": np.arange(20) // 10}, "only 2 subjects"),
        ({"covariates": np.arange(20) % 2}, "explain y in full"),
        ({"rank_normalize": True}, "holds 2 classes"),
    ],
)
def test_what_cannot_be_made_valid_is_refused(rng, options, message):
    X, visit, subject = visits(rng, 10, 2)
    with pytest.raises(ValueError, match=message):
        scan(X, **{"y": visit, "subjects": subject} | options)


def test_selectors_get_their_subjects_under_cross_validation(rng):
    X, visit, subject = visits(rng, 30, 2, 40)
    X[:, 7] += 2 * visit
    steps = make_pipeline(SelectClusterFwe(), DummyClassifier())
    with config_context(enable_metadata_routing=True):
        given = {"subjects": subject, "groups": subject}
        folds = cross_validate(
            steps, X, visit, cv=GroupKFold(3), params=given, return_estimator=True
        )
    assert [fold[0].get_support(indices=True).tolist() for fold in folds["estimator"]] == [[7]] * 3
    with pytest.raises(ValueError, match="subjects cannot be used with chi2"):
        SelectClusterFwe(chi2).fit(rng.poisson(3, X.shape), visit, subjects=subject)


def test_subjects_far_apart_and_holes_leave_the_law_as_it_is(rng):
    X, visit, subject = visits(rng, 40, 3, 50)
    X = X.repeat(4, axis=1) + 1e8 * subject[:, None]
    X[rng.integers(120, size=200), np.arange(200)] = np.nan
    assert 50 < scan(X, visit.astype(str), subjects=subject).effective_n_tests < 80


def test_a_slight_unevenness_costs_many_subjects_a_few_degrees_of_freedom(rng):
    X, visit, subject = visits(rng, 16, 3, 4000)
    X[visit == 0] += rng.normal(size=(16, 4000))
    found, plain = (pvalues(X, visit.astype(str), subjects=subject, null=n) for n in NULLS[:2])
    assert 1.02 < np.median((found / plain)[plain < 0.002]) < 1.6
