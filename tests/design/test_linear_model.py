"""Holes, exact fits, sides and contrasts, against plain code."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

from skmtest import SelectClusterFdr, scan
from skmtest.exceptions import InvalidPValueWarning

EFFECTS = ["effect", "standard_error", "pvalue"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_measured_columns_respond_to_two_classes_with_a_covariate(rng):
    y, age = np.arange(12) // 6, rng.normal(size=12)
    X = rng.normal(size=(12, 500)) + 10 * np.outer(y, np.arange(500) < 5)
    tests = scan(X, y, covariates=age).tests
    fit = sm.OLS(X[:, 0], sm.add_constant(np.column_stack([age, y]))).fit()
    np.testing.assert_allclose(tests[EFFECTS].iloc[0], [fit.params[2], fit.bse[2], fit.pvalues[2]])
    assert tests["reject"][:5].all()


def test_holes_that_follow_the_class_give_no_false_region(rng):
    y = np.arange(120) % 2
    batch = (rng.random(120) < 0.3 + 0.4 * y) * 1.0
    X = rng.normal(size=(120, 300)) + 4 * batch[:, None]
    X[(rng.random(X.shape) < 0.4) & (y * batch == 1)[:, None]] = np.nan
    X[:, 100:116] += y[:, None] * 0.7
    regions = scan(X, y, covariates=batch, pool=True).regions
    assert len(regions) and (regions["start"] < 116).all() and (regions["stop"] > 100).all()
    assert regions["effect"].iloc[regions["size"].argmax()] == pytest.approx(0.7, abs=0.15)


@pytest.fixture
def holed_genotypes(rng):
    y = np.arange(600) % 2
    batch = (rng.random(600) < 0.3 + 0.4 * y) * 1.0
    X = rng.binomial(2, 0.1 + 0.7 * batch[:, None], (600, 300)).astype(float)
    return X, y, batch, (rng.random(X.shape) < 0.4) & (y * batch == 1)[:, None]


def test_a_logistic_model_leaves_a_sample_without_a_call_out(holed_genotypes):
    X, y, batch, holes = holed_genotypes
    X[holes] = np.nan
    result = scan(X, y, covariates=batch)
    assert "logistic" in result.summary()
    assert stats.kstest(result.tests["pvalue"], "uniform").pvalue > 0.01


def test_a_mixed_model_warns_only_of_holes_that_follow_the_trait(holed_genotypes, rng, recwarn):
    X, y, batch, holes = holed_genotypes
    X[:, 0], trait = rng.binomial(2, 0.2 + 0.5 * y), y + 0.3 * rng.normal(size=600)
    kinship = np.kron(np.eye(300), [[1, 0.5], [0.5, 1]])
    scan(np.where(rng.random(X.shape) < 0.1, np.nan, X), trait, covariates=batch, kinship=kinship)
    assert not [one for one in recwarn if "missing values" in str(one.message)]
    with pytest.warns(InvalidPValueWarning, match="missing values follow the trait"):
        scan(np.where(holes, np.nan, X), trait, covariates=batch, kinship=kinship)


@pytest.mark.parametrize("n_subjects", [4, 15, 40])
@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")
def test_conditions_with_holes_do_not_hang_on_their_names(rng, n_subjects):
    subject, code = np.divmod(np.arange(3 * n_subjects), 3)
    X = rng.normal(size=(code.size, 200)) + 5 * rng.normal(size=(n_subjects, 200))[subject]
    X[rng.random(X.shape) < 0.1] = np.nan
    X[0, 0], dose = np.nan, rng.normal(size=code.size)
    one, other = (
        scan(X, np.array([*names])[code], subjects=subject, covariates=dose).tests["pvalue"]
        for names in ("abc", "cab")
    )
    np.testing.assert_allclose(one, other, rtol=1e-6)
    table = pd.DataFrame({"x": X[:, 0], "c": code, "s": subject, "dose": dose})
    small, full = (smf.ols(f"x ~ C(s) + dose{more}", table).fit() for more in ("", " + C(c)"))
    expected = full.compare_f_test(small)[1]
    plain = scan(X, code.astype(str), subjects=subject, covariates=dose, null="normal").tests
    assert plain["pvalue"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("n_pairs", [3, 20])
@pytest.mark.parametrize("null", ["auto", "normal"])
def test_the_same_change_in_every_pair_has_the_chance_of_its_signs(rng, n_pairs, null):
    subject, y = np.divmod(np.arange(2 * n_pairs), 2)
    X = rng.normal(size=(y.size, 20))
    X[:, 0], X[:, 1], X[:, 2] = subject + 3.0 * y, 0.1 * subject + 0.3 * y, subject
    tests = scan(X, y, subjects=subject, null=null).tests
    np.testing.assert_allclose(tests["pvalue"][:3], [2 ** (1 - n_pairs)] * 2 + [np.nan])
    np.testing.assert_allclose(tests["effect"][:2], [3, 0.3])


@pytest.mark.parametrize("mean", [0.3, 2])
def test_ties_in_few_samples_are_no_hits_and_none_that_a_safeguard_took(rng, recwarn, mean):
    """The smaller counts pass for genotypes."""
    X, y = rng.poisson(mean, (6, 5000)), np.arange(6) // 3
    X[:, :3] = y[:, None]
    assert not scan(X, y).tests["reject"].any()
    assert not [one for one in recwarn if "least squares would give" in str(one.message)]


def test_classes_without_any_error_have_the_chance_of_their_order(rng):
    X, y = rng.normal(size=(8, 20)), np.arange(8) // 4
    X[:, :2], X[0, 1] = y[:, None], np.nan
    found = scan(X, y).tests["pvalue"][:2]
    np.testing.assert_allclose(found, 2 / special.comb([8, 7], 4))


@pytest.mark.parametrize("side", ["greater", "less"])
def test_one_side_is_scipys_for_classes_pairs_and_slopes(rng, side):
    X, y, dose = rng.normal(size=(20, 50)), np.arange(20) // 10, rng.normal(size=20)
    X[10:, 0] += 1e5
    for options, expected in [
        ({"y": y}, stats.ttest_ind(X[10:], X[:10], alternative=side)),
        (
            {"y": y, "subjects": np.arange(20) % 10},
            stats.ttest_rel(X[10:], X[:10], alternative=side),
        ),
        ({"y": dose}, stats.pearsonr(X, dose[:, None], alternative=side)),
        ({}, stats.ttest_1samp(X, 0, alternative=side)),
    ]:
        found = scan(X, alternative=side, null="normal", **options).tests["pvalue"]
        np.testing.assert_allclose(found, expected.pvalue, rtol=1e-4)


def test_one_side_takes_no_gain_from_mirror_images(rng):
    half, y = rng.normal(size=(40, 100)), np.arange(40) % 2
    X = np.stack([half, -half], axis=2).reshape(40, -1)
    both, one = (scan(X, y, alternative=side) for side in ("two-sided", "greater"))
    assert both.effective_n_tests == pytest.approx(100, rel=0.1)
    assert one.effective_n_tests == pytest.approx(200, rel=0.1)


def test_one_side_finds_only_its_own_regions_and_columns(rng):
    X, y = rng.normal(size=(60, 200)), np.arange(60) % 2
    X[:, 20:36] += 0.7 * y[:, None]
    X[:, 120:136] -= 2 * y[:, None]
    assert (scan(X, y, alternative="greater", pool=True).regions["stop"] < 60).all()
    assert len(scan(X, y, alternative="greater", pool=True).regions)
    chosen = SelectClusterFdr(alternative="less").fit(X, y).get_support(indices=True)
    assert set(range(120, 136)) <= set(chosen) and not set(range(20, 36)) & set(chosen)


def test_a_contrast_takes_its_variance_from_all_classes(rng):
    X, y = rng.normal(size=(16, 30)), np.repeat(list("abcd"), 4)
    X[y == "a"] += 50
    X[0, 0] = np.nan
    result = scan(X, y, contrast=("b", "d"))
    for column in (0, 1):
        fit = smf.ols("x ~ C(y, Treatment('d'))", {"x": X[:, column], "y": y}).fit()
        expected = [part.iloc[2] for part in (fit.params, fit.bse, fit.pvalues)]
        np.testing.assert_allclose(result.tests[EFFECTS].iloc[column], expected)
    assert "mean in class b minus that in class d" in result.summary()


def test_a_contrast_sets_the_sign_of_pairs_conditions_and_numbers(rng):
    subject, code = np.divmod(np.arange(18), 3)
    X = rng.normal(size=(18, 30))
    expected = X[code == 0].mean(axis=0) - X[code == 2].mean(axis=0)
    for rows in (code != 1, code >= 0):
        for subjects in (None, subject[rows]):
            tests = scan(X[rows], code[rows] * 1.0, subjects=subjects, contrast=(0, 2)).tests
            np.testing.assert_allclose(tests["effect"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": ("b", "z")}, "class 'z', but .* are 'a', 'b' and 'c'"),
        ({"contrast": "ab"}, "two different classes"),
        ({"contrast": ("a", "a")}, "two different classes"),
        ({"contrast": (0, 1), "y": np.linspace(0, 1, 12)}, "leave it out for a measurement"),
        ({"contrast": ("a", "b"), "y": None}, "needs classes"),
        ({"contrast": ("a", "b"), "kinship": "markers"}, "two classes, but y has 3"),
        ({"alternative": "greater"}, "Choose two classes with contrast"),
        ({"alternative": "up"}, "must be one of"),
        ({"moderate": True, "null": "permutation"}, "moderate=True cannot be used with null"),
        ({"counts": True, "kinship": "markers"}, "counts=True cannot be used with kinship"),
        ({"counts": True, "y": None}, "needs a trait"),
        ({"counts": True}, "holds -"),
        ({"moderate": "yes"}, "True or False"),
    ],
)
def test_options_that_do_not_fit_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        scan(rng.normal(size=(12, 30)), **{"y": np.repeat(list("abc"), 4)} | options)
