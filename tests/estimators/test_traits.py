"""The selectors on skewed traits, with covariates and with relatives."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from scipy import optimize, sparse, special, stats
from sklearn.feature_selection import VarianceThreshold, chi2, f_classif, f_regression
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmtest import SelectClusterFdr, SelectClusterFwe
from skmtest._design import kinship
from skmtest.exceptions import InflationWarning, InvalidPValueWarning, SkmtestWarning
from skmtest.model_selection import compare_methods

pytestmark = pytest.mark.filterwarnings("error::skmtest.exceptions.SkmtestWarning")

N = 240
FAMILY = np.arange(N) // 4
SIBLINGS = (FAMILY[:, None] == FAMILY) / 2 + np.eye(N) / 2


def fit(X, y, covariates=None, score_func=f_regression, **options):
    return SelectClusterFwe(score_func, **{"window": 0, **options}).fit(X, y, covariates=covariates)


def genotypes(rng, n_markers, frequency=0.3):
    return rng.binomial(2, frequency, (N, n_markers)).astype(float)


def related(rng, n_markers):
    """Sets of four siblings, and a trait that they inherit."""
    parents = (rng.random((N // 4, 4, n_markers)) < 0.3)[FAMILY]
    picks = rng.integers(2, size=(N, 2, n_markers)) + np.array([0, 2])[:, None]
    X = np.take_along_axis(parents, picks, axis=1).sum(axis=1).astype(float)
    return X, 2 * np.linalg.cholesky(SIBLINGS) @ rng.normal(size=N) + rng.normal(size=N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("kind", ["skewed", "cases", "missing", "covariates", "logistic"])
def test_small_pvalues_come_at_their_rate(rng, kind, rate_is):
    X = genotypes(rng, 16_000, rng.uniform(0.004, 0.03, 16_000))
    C = rng.normal(size=(N, 3)) if kind in ("covariates", "logistic") else None
    y = rng.lognormal(0, 1, N)
    if kind in ("cases", "logistic"):
        y = rng.random(N) < special.expit(-2.2 + (0 if C is None else C[:, 0]))
    elif kind == "missing":
        X[rng.random(X.shape) < 0.1] = np.nan
    ours, plain = (fit(X, y, C, null=null) for null in ("auto", "normal"))
    assert rate_is(np.sum(ours.pvalues_ <= 0.002), 16_000, 0.001, 0.002)
    assert np.sum(plain.pvalues_ <= 0.002) > 60
    assert "saddlepoint" in ours.summary() and "saddlepoint" not in plain.summary()


@pytest.mark.parametrize("kind", ["normal trait", "normal columns", "balanced", "few samples"])
def test_the_f_test_stands_where_it_is_right(rng, kind):
    X, y = {
        "normal trait": (genotypes(rng, 500, 0.02), rng.normal(size=N)),
        "normal columns": (rng.normal(size=(N, 500)), rng.lognormal(size=N)),
        "balanced": (genotypes(rng, 500), np.arange(N) % 2.0),
        "few samples": (rng.normal(size=(10, 500)), np.arange(10) < 3),
    }[kind]
    np.testing.assert_allclose(fit(X, y).pvalues_, f_regression(X, y)[1], rtol=1e-6)
    too_few = pytest.warns(SkmtestWarning, match="no p-value below 0.017")
    with too_few if kind == "few samples" else nullcontext():
        assert "saddlepoint" in fit(X, y, null="permutation").summary()


def test_one_column_with_an_outlier_among_normal_ones(rng):
    X, y = rng.normal(size=(N, 3000)), np.r_[9, rng.normal(size=N - 1)]
    X[0, 7] = 16
    assert fit(X, y, null="normal").get_support()[7] and not fit(X, y).get_support()[7]


def test_the_short_side_of_a_skewed_trait_is_found(rng):
    y = np.sort(rng.lognormal(0, 1.2, N))
    X = np.column_stack([np.arange(N) < 8, genotypes(rng, 50, 0.05)])
    assert fit(X, y, null="normal").pvalues_[0] > 0.05
    assert fit(X, y).get_support()[0]


@pytest.mark.parametrize("adjusted_for", ["covariates", "kinship"])
def test_adjusting_does_not_make_a_singleton_on_an_outlier_certain(rng, adjusted_for):
    X, y = related(rng, 50)
    X[:, 0], y[0] = np.arange(N) == 0, 40
    if adjusted_for == "covariates":
        selector = fit(X, y, rng.normal(size=(N, 50)))
    else:
        y += 6 * rng.normal(size=N // 4)[FAMILY]
        selector = fit(X, y, kinship=SIBLINGS)
    assert 0.2 / N < selector.pvalues_[0] < 4 / N


def test_a_spread_that_follows_ancestry_is_evened_out(rng, rate_is):
    group = np.arange(N) < N // 4
    X = rng.binomial(2, np.where(group, 0.4, 0.03)[:, None], (N, 4000))
    y = np.exp(1.1 * group) * rng.normal(size=N)
    ours = fit(X, y, group)
    with pytest.warns(InflationWarning):
        plain = fit(X, y, group, null="normal")
    assert rate_is(np.sum(ours.pvalues_ <= 0.01), 4000, 0.007, 0.012)
    assert np.sum(plain.pvalues_ <= 0.01) > 150
    assert "evened out" in ours.summary()


def test_a_spread_that_follows_relatives_is_evened_out(rng):
    X, y = genotypes(rng, 20), np.linalg.cholesky(SIBLINGS) @ rng.normal(size=N)
    assert "evened out" in fit(X, np.exp(y / 2), kinship=SIBLINGS).summary()
    assert "evened out" not in fit(X, y, kinship=SIBLINGS).summary()


def test_a_t_test_by_another_name_is_corrected_too(rng):
    X, y = genotypes(rng, 300, 0.02), np.arange(N) < 20
    named = fit(X, y, score_func=lambda X, y: stats.ttest_ind(X[y], X[~y]))
    np.testing.assert_allclose(named.pvalues_, fit(X, y, score_func=f_classif).pvalues_, rtol=1e-4)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_covariates_agree_with_least_squares(rng, container):
    frame = pd.DataFrame({"age": rng.normal(50, 9, N), "site": rng.choice(list("abc"), N)})
    design = sm.add_constant(pd.get_dummies(frame, drop_first=True, dtype=float)).to_numpy()
    X = genotypes(rng, 6) + design[:, [1]] / 9
    X[:60, 2] = X[frame["site"] == "b", 3] = np.nan
    y = design @ [1, 0.1, 2, -1] + X[:, 0] / 3 + rng.normal(size=N)
    with warnings.catch_warnings(action="ignore"):  # one column leaves a category empty
        fits = [sm.OLS(y, np.column_stack([design, x]), missing="drop").fit() for x in X.T]
    found = fit(container(X), y, frame, null="normal").pvalues_
    np.testing.assert_allclose(found, [each.pvalues[-1] for each in fits], rtol=0.02)
    np.testing.assert_allclose(found[:3], [each.pvalues[-1] for each in fits[:3]], rtol=1e-6)


def test_classes_with_covariates_agree_with_analysis_of_covariance(rng):
    classes = np.arange(N) % 3
    age = classes + rng.normal(size=N)
    X = rng.normal(size=(N, 4)) + age[:, None]
    small, full = sm.add_constant(age), np.column_stack([age, np.eye(3)[classes]])
    expected = [sm.OLS(x, full).fit().compare_f_test(sm.OLS(x, small).fit())[1] for x in X.T]
    np.testing.assert_allclose(fit(X, classes, age, f_classif).pvalues_, expected, rtol=1e-6)


def test_two_classes_agree_with_the_logistic_score_test(rng):
    age, X = rng.normal(size=N), genotypes(rng, 5)
    y = rng.random(N) < special.expit(2 * age)
    null = sm.GLM(y * 1.0, sm.add_constant(age), sm.families.Binomial()).fit()
    expected = [null.score_test(exog_extra=x[:, None])[0].item() for x in X.T]
    selector = fit(X, np.where(y, "ill", "well"), age, f_classif)
    np.testing.assert_allclose(selector.scores_, expected, rtol=0.01)


def test_the_gain_comes_from_the_adjusted_columns(rng):
    batch = rng.normal(size=N)
    X, y = 10 * batch[:, None] + rng.normal(size=(N, 300)), rng.normal(size=N)
    X[:, 0] = batch
    assert fit(X, y, window="auto").effective_n_tests_ < 5
    adjusted = fit(X, y, batch, window="auto")
    assert adjusted.effective_n_tests_ > 280
    assert np.isnan(adjusted.pvalues_[0])


def test_collinear_covariates_are_dropped_with_a_note(rng):
    X, y, age = genotypes(rng, 20), rng.normal(size=N), rng.normal(size=N)
    selector = fit(X, y, pd.DataFrame({"age": age, "months": 12 * age, "one": 0.1}))
    np.testing.assert_allclose(selector.pvalues_, fit(X, y, age).pvalues_)
    assert "collinear with other covariates: months, one" in selector.summary()


@pytest.mark.parametrize("routing", [False, True])
def test_covariates_are_sliced_in_a_search(rng, routing):
    X, age = genotypes(rng, 30), rng.normal(size=N)
    X[:, 1] += 2 * age
    y = X[:, 0] + age + rng.normal(size=N)
    steps = make_pipeline(SelectClusterFdr(f_regression, window=0, kinship="markers"), Ridge())
    name = "covariates" if routing else "selectclusterfdr__covariates"
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(steps, {"ridge__alpha": [1]}, cv=2, error_score="raise")
        search.fit(X, y, **{name: pd.DataFrame({"age": age})})
    assert search.best_estimator_[0].get_support(indices=True).tolist() == [0]


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.InflationWarning")
@pytest.mark.parametrize("classes", [False, True])
def test_comparisons_keep_the_tie_between_trait_and_covariates(rng, classes):
    ancestry = rng.normal(size=N)
    X, y = rng.normal(size=(N, 20)) + ancestry[:, None], ancestry + rng.normal(size=N)
    y = y > 0 if classes else y
    methods = {
        "adjusted": SelectClusterFwe(f_regression, window=0),
        "by name": "holm",
        "blind": sklearn.feature_selection.SelectFwe(f_regression),
    }
    options = {"covariates": ancestry, "progress": False}
    rates = compare_methods(methods, X, y, n_families=12, gap=1, **options)
    adjusted, by_name, blind = rates[rates["metric"] == "fwer"]["estimate"]
    assert max(adjusted, by_name) < 0.3 and blind == 1
    found = compare_methods(methods, X, y, cv=2, **options)
    adjusted, _, blind = found[found["metric"] == "discoveries"]["estimate"]
    assert adjusted < 1 and blind > 10


def test_kinship_agrees_with_plain_reml_and_generalised_least_squares(rng):
    (X, y), age = related(rng, 5), rng.normal(size=N)
    design = sm.add_constant(age)
    scaled = SIBLINGS / (1 - SIBLINGS.mean())

    def covariance(share):
        return share * scaled + (1 - share) * np.eye(N)

    def deviance(share):
        model = sm.GLS(y, design, covariance(share)).fit()
        logdets = [
            np.linalg.slogdet(m)[1] for m in (covariance(share), model.normalized_cov_params)
        ]
        return logdets[0] - logdets[1] + (N - 2) * np.log(model.ssr)

    share = optimize.minimize_scalar(deviance, bounds=(0, 0.99)).x
    selector = fit(X, y, age, kinship=7 * SIBLINGS, null="normal")
    assert selector.heritability_ == pytest.approx(share, abs=1e-3)
    fits = [sm.GLS(y, np.column_stack([design, x]), covariance(share)).fit() for x in X.T]
    np.testing.assert_allclose(selector.pvalues_, [each.pvalues[-1] for each in fits], rtol=2e-3)


def test_structure_is_reported_until_it_is_modelled(rng):
    group = np.arange(N) % 3
    X = rng.binomial(2, rng.uniform(0.2, 0.8, (3, 1000))[group])
    y = group + rng.normal(size=N)
    with pytest.warns(InflationWarning, match="pcs=10.*kinship='loco'"):
        assert fit(X, y).inflation_ > 3
    for selector in (fit(X, y, kinship="markers"), fit(X, y, pd.Categorical(group))):
        assert 0.8 < selector.inflation_ < 1.2 and not selector.get_support().any()


def test_chance_inflation_in_alike_columns_is_not_reported(rng):
    shared = rng.normal(size=N)
    X, y = shared[:, None] + 0.1 * rng.normal(size=(N, 600)), rng.normal(size=N)
    y += shared * (1.5 / np.sqrt(N) - np.corrcoef(shared, y)[0, 1])
    assert fit(X, y).inflation_ > 3


def test_a_labelled_kinship_follows_the_samples(rng):
    X, y = related(rng, 10)
    names = [f"s{i}" for i in range(N)]
    labelled, rows = pd.DataFrame(SIBLINGS, names, names), rng.permutation(N)[:200]
    by_name = fit(pd.DataFrame(X, names).iloc[rows], y[rows], kinship=labelled)
    by_hand = fit(X[rows], y[rows], kinship=SIBLINGS[np.ix_(rows, rows)])
    np.testing.assert_allclose(by_name.pvalues_, by_hand.pvalues_, rtol=1e-4)


def test_a_kinship_too_large_is_refused_at_once(rng, monkeypatch):
    monkeypatch.setattr(kinship, "available_bytes", lambda: 1e6)
    with pytest.raises(ValueError, match=r"240 samples needs about.*principal components"):
        fit(*related(rng, 5), kinship="markers")


def test_groups_follow_their_columns_by_name(rng):
    X = pd.DataFrame(rng.normal(size=(N, 1)).repeat(20, axis=1)).add_prefix("m").assign(m5=0.0)
    groups = pd.Series(np.arange(20) // 10, X.columns).sample(frac=1, random_state=0)
    steps = make_pipeline(VarianceThreshold(), SelectClusterFwe(f_regression, groups=groups))
    steps.set_output(transform="pandas").fit(X, rng.normal(size=N))
    assert steps[-1].effective_n_tests_ == pytest.approx(2, rel=0.05)


def test_what_cannot_be_made_valid_warns(rng):
    X, y = related(rng, 200)
    for arguments, options, message in [
        ((genotypes(rng, 2000, 0.005), np.arange(N) % 20, None, f_classif), {}, "rare alleles"),
        ((X, y > np.quantile(y, 0.7)), {"kinship": SIBLINGS, "null": "normal"}, "logistic mixed"),
        ((X, np.exp(y / 2)), {"kinship": SIBLINGS}, "very skewed"),
        ((X, np.arange(N) < 30, rng.normal(size=(N, 8))), {}, "30 samples for 8 covariates"),
        ((X + rng.random(X.shape), y > 0, None, chi2), {}, "holds fractions"),
        ((X * 10, y > 0, None, chi2), {}, "varies far more"),
    ]:
        with pytest.warns(InvalidPValueWarning, match=message):
            fit(*arguments, **options)


@pytest.mark.parametrize(("code", "dtype"), [(9, int), (-9, float), (255, np.uint8), (-1, "f4")])
def test_codes_for_missing_calls_warn(rng, code, dtype):
    X, y = genotypes(rng, 20), rng.normal(size=N)
    fit(X - 1, y), fit(rng.poisson(3, X.shape), y)
    X[-1, -1] = code
    with pytest.warns(SkmtestWarning, match=f"{code} marks a missing call"):
        fit(X.astype(dtype), y)


def test_codes_for_missing_traits_and_covariates_warn(rng):
    X, y = genotypes(rng, 20), rng.normal(size=N)
    coded = np.r_[-9, -9, 1 + np.arange(N - 2) % 2]
    for arguments in [(X, coded), (X, coded, None, f_classif), (X, y, coded)]:
        with pytest.warns(SkmtestWarning) as caught:
            fit(*arguments)
        assert "holds -9 in 2 sample" in str(caught[0].message)


def test_bad_input_names_the_remedy(rng):
    X, y = related(rng, 10)
    age, names = rng.normal(size=N), [f"s{i}" for i in range(N)]
    three, gap = np.arange(N) % 3, np.r_[np.nan, age[1:]]
    for arguments, options, message in [
        ((X, y, age[1:]), {}, "239 rows, but X has 240"),
        ((X, y, np.ones((3, N))), {}, "Transpose"),
        ((X, y, pd.DataFrame({"age": gap})), {}, "'age' is missing.*row 0"),
        ((X, y, pd.Series([None, *"ab"] * 80, name="sex")), {}, "'sex' is missing"),
        ((X, y, pd.Series(names, name="id")), {}, "names the samples"),
        ((X, y, rng.normal(size=(N, N))), {}, "fewer covariates"),
        ((X, y, 2 * y), {}, "explain y in full"),
        ((X, three, pd.Categorical(three), f_classif), {}, "explain y in full"),
        ((X, age > 0, age + np.sign(age)), {}, "separate the two classes"),
        ((pd.DataFrame(X, names), y, pd.Series(age, names[::-1])), {}, "another order"),
        ((X, y > 0, age, chi2), {}, "covariates cannot be used with chi2"),
        ((X, y), {"null": "exact"}, "null must be"),
        ((X, three, None, f_classif), {"null": "permutation"}, "3 classes"),
        ((X, three, None, f_classif), {"kinship": "markers"}, "3 classes"),
        ((X, y), {"kinship": "pedigree"}, "'whole' or a matrix"),
        ((X, y), {"kinship": SIBLINGS[1:, 1:]}, "cross-validation"),
        ((X, y), {"kinship": np.triu(SIBLINGS)}, "not symmetric"),
        ((X, y), {"kinship": 1 - SIBLINGS}, "distances"),
        ((X, y), {"kinship": SIBLINGS * gap}, "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(*arguments, **options)
