"""Families made from a matrix with subjects."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.feature_selection import SelectFwe, f_regression
from sklearn.model_selection import GroupShuffleSplit, KFold

from skmtest import LocalCorrelationModel, SelectClusterFwe, scan
from skmtest.model_selection import compare_methods
from skmtest.model_selection._families import Dataset

RNG = np.random.default_rng(0)
SUBJECT, VISIT = np.divmod(np.arange(160), 4)
OWN, NOISE, AGE = RNG.normal(size=(40, 200)), RNG.normal(size=(160, 200)), RNG.normal(size=160)
TRAITS = {
    "pairs with repeats": np.where(VISIT > 0, "late", "early"),
    "incomplete pairs": np.where(SUBJECT < 30, VISIT // 2, SUBJECT % 2),
    "conditions": VISIT.astype(str),
    "measured within": AGE + RNG.normal(size=160),
    "classes of subjects": SUBJECT % 2,
    "measured between": RNG.normal(size=40)[SUBJECT],
}


def matrix(y):
    """Subjects differ much, and the first five columns hold a real effect."""
    X = 5 * OWN[SUBJECT] + NOISE
    signal = stats.zscore(pd.factorize(y, sort=True)[0])
    X[:, :5] += 20 * signal[:, None] if np.ptp(signal[:4]) == 0 else 2 * signal[:, None]
    return X


def estimates(*data, **options):
    results = compare_methods(*data, subjects=SUBJECT, **options)
    return results.pivot(index="method", columns="metric", values="estimate")


@pytest.mark.parametrize("covariates", [None, AGE], ids=["plain", "adjusted"])
@pytest.mark.parametrize("kind", TRAITS)
def test_real_effects_go_and_planted_ones_have_their_size(kind, covariates, rate_is):
    y, effects = TRAITS[kind], np.repeat([0, 3.0], 100)
    dataset = Dataset.read(matrix(y), y, None, covariates, SUBJECT)
    families = [dataset.permuted(effects, seed) for seed in range(20)]
    pvalues = np.array([family.pvalues for family in families])
    assert rate_is((pvalues[:, 5:100] < 0.05).sum(), 1900, 0.05, 0.05)
    assert np.median(pvalues[:, :5]) > 0.1
    freedom = 3 if kind == "conditions" else 1
    squares = np.mean([family.statistics[100:] for family in families]) * freedom - freedom
    assert np.sqrt(squares) == pytest.approx(3, rel=0.12)

    table = pd.DataFrame({"subject": SUBJECT, "real": y, "null": families[0].dataset.response})
    assert (table.groupby(["subject", "real"])["null"].nunique() == 1).all()
    distinct = table.groupby("subject").nunique()
    assert distinct["null"].equals(distinct["real"])


@pytest.mark.parametrize("kind", ["measured within", "measured between"])
def test_a_null_measurement_keeps_its_tie_to_the_covariates(kind):
    y = TRAITS[kind]
    covariate = y + 0.3 * np.random.default_rng(1).normal(size=160)
    null = Dataset.read(NOISE, y, None, covariate, SUBJECT).permuted(np.zeros(200), 0)
    assert 0.8 < np.corrcoef(null.dataset.response, y)[0, 1] < 0.999


def test_selectors_that_take_subjects_get_them():
    y = TRAITS["classes of subjects"]
    methods = [SelectFwe(), SelectClusterFwe(window=0)]
    fwer = estimates(methods, matrix(y), y, gap=1, n_families=10)["fwer"]
    assert fwer["SelectFwe"] == 1 and fwer["SelectClusterFwe"] < 0.3


def test_a_correlation_model_is_fitted_on_the_rows_that_are_tested():
    # The samples' columns are nearly copies, but the subjects' means are independent.
    X = OWN[SUBJECT] + 100 * (-1) ** VISIT[:, None]
    y, options = TRAITS["classes of subjects"], {"gap": 1, "n_families": 30, "alpha": 0.2}
    fwer = estimates([LocalCorrelationModel("all")], X, y, **options)["fwer"]
    assert 0 < fwer.item() < 0.45
    with pytest.raises(ValueError, match="changes within"):
        estimates([LocalCorrelationModel()], X, VISIT, **options)


@pytest.mark.parametrize("kind", TRAITS)
def test_real_effects_replicate_in_other_subjects(kind):
    y = TRAITS[kind]
    methods = {"real": lambda p: np.arange(200) < 5, "noise": lambda p: np.arange(200) >= 5}
    found = estimates(methods, matrix(y), y, cv=2)["replication"]
    assert found["real"] == 1 and found["noise"] < 0.06


def test_a_change_in_the_other_direction_is_no_replication():
    X = NOISE + np.where(SUBJECT < 20, 3, -3)[:, None] * (VISIT > 1)[:, None]
    found = estimates("holm", X, VISIT > 1, cv=KFold(2))
    assert found.loc["holm"].tolist() == [200, 0]


def test_subjects_are_matched_by_name_in_a_matrix_of_any_form():
    y, options = TRAITS["incomplete pairs"], {"effects": np.arange(200) // 190 * 4, "n_families": 3}
    X, names = matrix(y), [f"s{row}" for row in range(160)]
    expected = compare_methods("holm", X, y, subjects=SUBJECT, **options)
    shuffled = pd.Series(SUBJECT.astype(str), names).sample(frac=1, random_state=0)
    for form, subjects in [(sparse.csr_array(X), SUBJECT), (pd.DataFrame(X, names), shuffled)]:
        found = compare_methods("holm", form, y, subjects=subjects, **options)
        pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("cv", "message"),
    [(KFold(3), "both sides"), (GroupShuffleSplit(test_size=2), "only 2 subjects to test")],
)
def test_splits_that_part_or_lack_subjects_are_refused(cv, message):
    with pytest.raises(ValueError, match=message):
        estimates("holm", NOISE, VISIT, cv=cv)


@pytest.mark.parametrize("subjects", [None, SUBJECT**2 // 50], ids=["samples", "subjects"])
@pytest.mark.parametrize("covariates", [None, AGE + 3], ids=["plain", "adjusted"])
def test_one_sample_has_the_tests_of_a_scan_and_its_signs_are_flipped(
    subjects, covariates, rate_is
):
    X, effects = NOISE + (np.arange(200) < 50), np.repeat([0, 3.0], 100)
    dataset = Dataset.read(X, None, None, covariates, subjects)
    expected = scan(X, covariates=covariates, subjects=subjects, method="holm").tests["pvalue"]
    np.testing.assert_allclose(dataset.family().pvalues, expected, rtol=1e-6)
    families = [dataset.permuted(effects, seed) for seed in range(20)]
    pvalues = np.array([family.pvalues for family in families])
    assert rate_is((pvalues[:, 50:100] < 0.05).sum(), 1000, 0.05, 0.05)
    assert np.median(pvalues[:, :50]) > 0.2
    squares = np.mean([family.statistics[100:] for family in families]) - 1
    assert np.sqrt(squares) == pytest.approx(3, rel=0.12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_one_sample_replicates_and_takes_our_selectors(form):
    X = form(NOISE + (np.arange(200) < 5))
    found = compare_methods(SelectClusterFwe(alpha=0.001, window=0), X, cv=KFold(2))
    assert found["estimate"].tolist() == [1, 5]
    with pytest.raises(ValueError, match="cannot test one sample"):
        compare_methods(SelectFwe(), X)
    with pytest.raises(ValueError, match="score_func needs y"):
        compare_methods("holm", X, score_func=f_regression)
