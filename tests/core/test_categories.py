import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import chi2, f_classif, f_regression

from skmtest import ClusterAwareFWER, LocalCorrelationModel, SelectClusterFwe
from skmtest.exceptions import SkmtestWarning
from skmtest.model_selection import compare_methods
from skmtest.qtl import map_cis

pytestmark = pytest.mark.filterwarnings("error::skmtest.exceptions.SkmtestWarning")

RNG = np.random.default_rng(0)
X, TRAIT = RNG.poisson(3, size=(60, 20)), RNG.normal(size=60)
AGE, SEX = RNG.integers(20, 40, 60), np.array(["f", "m"] * 30)
HIDDEN = np.arange(60) >= 50

WITH_A_GAP = {
    "list": ["a", "b"] * 25 + [np.nan] * 10,
    "text array": np.array(["a", "b"] * 25 + [np.nan] * 10),
    "blank": ["a", "b"] * 25 + [""] * 10,
    "masked text": np.ma.masked_array(SEX, HIDDEN),
    "masked numbers": np.ma.masked_array(np.arange(60) % 2, HIDDEN),
    "masked truths": np.ma.masked_array(SEX == "f", HIDDEN),
    "nullable": pd.Series(SEX, dtype="string").mask(HIDDEN),
    "categorical": pd.Series(SEX, dtype="category").mask(HIDDEN),
}


@pytest.mark.parametrize("labels", WITH_A_GAP.values(), ids=WITH_A_GAP)
def test_a_missing_label_never_becomes_a_category(labels):
    calls = [
        lambda: SelectClusterFwe().fit(X, labels),
        lambda: SelectClusterFwe(chi2).fit(X, labels),
        lambda: SelectClusterFwe(lambda X, y: f_classif(X, y)).fit(X, labels),
        lambda: SelectClusterFwe(f_regression).fit(X, TRAIT, labels),
        lambda: LocalCorrelationModel().fit(X, labels, AGE),
        lambda: compare_methods(["holm"], X, labels),
        lambda: ClusterAwareFWER(groups=labels).fit(np.linspace(0, 1, 60)),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="missing"):
            call()


def pvalues(covariates):
    return SelectClusterFwe(f_regression).fit(X, TRAIT, covariates).pvalues_


def test_numbers_stacked_with_text_stay_numbers():
    right = pvalues(pd.DataFrame({"age": AGE, "sex": SEX}))
    np.testing.assert_allclose(pvalues(np.column_stack([AGE, SEX])), right)
    np.testing.assert_allclose(pvalues(list(zip(AGE, SEX, strict=True))), right)
    with pytest.warns(SkmtestWarning, match="numbers as text|subjects=") as caught:
        pvalues(pd.DataFrame(np.column_stack([AGE, SEX])))
    assert "numbers as text" in str(caught[0].message)
    with pytest.warns(SkmtestWarning, match="y holds numbers as text"):
        SelectClusterFwe().fit(X, AGE.astype(str))


def test_numbered_batches_given_as_text_stay_categories():
    batch = np.arange(60) % 4
    np.testing.assert_allclose(pvalues(batch.astype(str)), pvalues(pd.Categorical(batch)))


def test_a_number_and_its_text_are_one_class():
    mixed = pd.Series([1, 2, "1", "2"] * 15)
    ours, right = (SelectClusterFwe().fit(X, y).pvalues_ for y in (mixed, [1, 2] * 30))
    np.testing.assert_allclose(ours, right)


@pytest.mark.parametrize(("slip", "words"), [("F", "'f' and 'F'"), ("m ", "'m '"), ("NA", "'NA'")])
def test_doubtful_categories_are_named(slip, words):
    labels = np.where(HIDDEN, slip, SEX)
    with pytest.warns(SkmtestWarning, match=words):
        pvalues(labels)
    with pytest.warns(SkmtestWarning, match=words):
        SelectClusterFwe().fit(X, labels)


def test_a_trait_of_map_cis_may_be_masked_and_its_code_is_named():
    masked, with_nan = np.ma.masked_array(TRAIT, HIDDEN), np.where(HIDDEN, np.nan, TRAIT)
    pd.testing.assert_frame_equal(map_cis(X, masked, [(0, 9)]), map_cis(X, with_nan, [(0, 9)]))
    with pytest.warns(SkmtestWarning, match="'gene' holds -9 in 10 sample"):
        map_cis(X, pd.DataFrame({"gene": np.where(HIDDEN, -9, TRAIT)}), [(0, 9)])
