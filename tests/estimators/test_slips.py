"""Calls that run, but not as their author meant."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skmtest import (
    ClusterAwareBH,
    ClusterAwareFWER,
    LocalCorrelationModel,
    SelectClusterFdr,
    SelectClusterFwe,
)
from skmtest.exceptions import InflationWarning, ModelCheckWarning, SkmtestWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(2000, 3), (12, 4), (300, 120)])
def test_a_table_of_genes_by_contrasts_warns(rng, shape):
    table = pd.DataFrame(rng.uniform(size=shape)).add_prefix("gene", axis=0)
    with pytest.warns(SkmtestWarning, match="transpose"):
        ClusterAwareBH(model="independent").fit(table)
    with warnings.catch_warnings(action="error"):
        ClusterAwareBH(model="independent").fit(table.T)


def test_a_correction_on_raw_data_points_to_the_selectors(rng):
    steps = make_pipeline(ClusterAwareFWER(), LogisticRegression())
    with pytest.warns(SkmtestWarning, match="SelectClusterFwe"):
        steps.fit(rng.normal(size=(20, 200)), np.arange(20) % 2)


def test_far_hits_are_two_clusters_when_all_columns_are_neighbours(rng):
    X = rng.normal(size=(100, 60)).repeat(4, axis=1) + 0.2 * rng.normal(size=(100, 240))
    y = X[:, 20] + X[:, 200] + 0.2 * rng.normal(size=100)
    pvalues, model = f_regression(X, y)[1], FrozenEstimator(LocalCorrelationModel("all").fit(X))
    for kind in (ClusterAwareFWER, ClusterAwareBH):
        assert kind(model=model).fit(pvalues).clusters(pvalues)["start"].tolist() == [20, 200]
    for kind in (SelectClusterFwe, SelectClusterFdr):
        assert "in 2 clusters" in kind(f_regression, window="all").fit(X, y).summary()


def test_distant_copies_are_charged_as_the_clusters_that_they_make(rng):
    # One null exceedance has 8 far-flung copies, which are reported as 8 clusters.
    X = np.tile(rng.normal(size=(60, 50)), 8)
    groups, pvalues = np.zeros(400), np.tile(np.r_[0.005, rng.uniform(0.1, 1, 49)], 8)
    model = LocalCorrelationModel("all", groups=groups).fit(X)
    fitted = ClusterAwareBH(unit="cluster", model=FrozenEstimator(model), max_gap=2).fit(pvalues)
    assert fitted.adjust(pvalues)[0] == pytest.approx(400 * 0.005 / 8, rel=0.01)


@pytest.mark.parametrize("trait", ["between donors", "within donors"])
def test_a_kinship_of_donors_warns_unless_the_columns_are_genotypes(rng, trait):
    donor = np.arange(60) // 3
    kinship, y = (donor[:, None] == donor) * 1.0, donor if trait == "between donors" else range(60)
    y = np.array(y) % 2
    with pytest.warns(ModelCheckWarning, match="donor"):
        SelectClusterFwe(kinship=kinship).fit(rng.normal(size=(60, 50)), y)
    with warnings.catch_warnings(action="error"):
        SelectClusterFwe(kinship=kinship).fit(rng.binomial(2, 0.3, size=(20, 50))[donor], y)


def test_advice_on_inflation_fits_the_data(rng):
    y = np.arange(100) % 2
    genotypes = rng.binomial(2, 0.4 + 0.08 * np.outer(y, rng.normal(size=1000).clip(-3, 3)))
    standardised = (genotypes - genotypes.mean(axis=0)) / genotypes.std(axis=0)
    expression = rng.normal(size=(100, 1000)) + 0.3 * np.outer(y, rng.normal(size=1000))
    kinds = [(genotypes, True), (standardised, True), (expression, False)]
    for X, advises_kinship in [*kinds, (1 / (1 + np.exp(expression)), False)]:
        with pytest.warns(InflationWarning) as caught:
            SelectClusterFwe().fit(X, y)
        assert ("kinship" in str(caught[0].message)) == advises_kinship
