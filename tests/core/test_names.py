import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import permutation_test_score
from sklearn.pipeline import make_pipeline

from skmtest import (
    ClusterAwareBH,
    ClusterAwareFWER,
    LocalCorrelationModel,
    SelectClusterFwe,
    find_clusters,
    multipletests,
)
from skmtest._core.names import match
from skmtest.exceptions import SkmtestWarning
from skmtest.model_selection import compare_methods
from skmtest.plot import manhattan
from skmtest.qtl import map_cis

pytestmark = pytest.mark.filterwarnings("error:.*paired by their order")


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 40)).repeat(3, axis=1) + 0.2 * rng.normal(size=(60, 120))
    X = pd.DataFrame(values).add_prefix("g").add_prefix("s", axis=0)
    return X, X["g59"] + X["g60"] + 0.2 * rng.normal(size=60)


@pytest.fixture(scope="module")
def table(study):
    X, y = study
    columns = {"p": f_regression(X, y)[1], "chrom": np.arange(120) // 60, "at": np.arange(120) * 7}
    return pd.DataFrame(columns, index=X.columns)


def shuffled(table):
    return table.sample(frac=1, random_state=0)


@given(st.permutations(list("abcdefg")), st.integers(1, 7))
def test_every_name_finds_its_label(labels, n_names):
    labels, names = pd.Index(labels), pd.Index(list("abcdefg"[:n_names]))
    places = match(labels, names, "y")
    assert (labels if places is None else labels[places]).equals(names)


@pytest.mark.parametrize("index", ["names", "numbers", "repeats"])
def test_a_selector_pairs_rows_by_order_and_warns(study, index):
    labels = {"names": study[0].index, "numbers": range(60), "repeats": np.arange(60) // 2}[index]
    X, y = (part.set_axis(labels) for part in study)
    with pytest.warns(SkmtestWarning, match="y has the same names in another order"):
        fitted = SelectClusterFwe(f_regression).fit(X, shuffled(y))
    plain = SelectClusterFwe(f_regression).fit(X, shuffled(y).to_numpy())
    np.testing.assert_array_equal(fitted.pvalues_, plain.pvalues_)


def test_other_samples_warn_but_a_fresh_numbering_does_not(study):
    X, y = study
    with pytest.warns(SkmtestWarning, match="other names: 's30' stands at position 0"):
        SelectClusterFwe(f_regression).fit(X[:30], y[30:])
    SelectClusterFwe(f_regression).fit(X, y.reset_index(drop=True))
    SelectClusterFwe(f_regression).fit(X, y.set_axis(np.arange(60) * 2))


def test_a_permutation_test_runs(study):
    steps = make_pipeline(SelectClusterFwe(f_regression), DummyRegressor())
    with warnings.catch_warnings(action="ignore"):
        assert np.isfinite(permutation_test_score(steps, *study, cv=2, n_permutations=1)[1]).all()


@pytest.mark.parametrize("kind", [ClusterAwareFWER, ClusterAwareBH])
def test_groups_and_positions_are_matched_to_the_pvalues(table, kind):
    right, ours = (
        kind(groups=rows["chrom"], positions=rows["at"]).fit(table["p"]).clusters(table["p"])
        for rows in (table, shuffled(table))
    )
    assert 60 in right["start"].tolist()
    pd.testing.assert_frame_equal(ours, right)


def test_functions_match_by_name(table):
    def answers(rows):
        known = {"groups": rows["chrom"], "positions": rows["at"]}
        clusters = find_clusters(table["p"], rows["p"] < 1e-4, **known)
        adjusted = multipletests(table["p"], method="cluster_bh", groups=rows["chrom"])[1]
        ax = manhattan(table["p"], rejected=rows["p"] < 1e-4, ax=Figure().add_subplot(), **known)
        return clusters.to_numpy(), adjusted, np.vstack([one.get_xydata() for one in ax.lines])

    for ours, right in zip(answers(shuffled(table)), answers(table), strict=True):
        np.testing.assert_array_equal(ours, right)


def test_a_panel_is_matched_by_its_columns(study, table):
    X, p = study[0], table["p"]
    right, ours = (ClusterAwareFWER(panel=panel).fit(p) for panel in (X, shuffled(X.T).T))
    assert ours.threshold_ == right.threshold_
    model = FrozenEstimator(LocalCorrelationModel().fit(X))
    with pytest.warns(SkmtestWarning, match="another order"):
        ClusterAwareFWER(model=model).fit(p[::-1])
    with pytest.warns(SkmtestWarning, match="another order"):
        right.adjust(p[::-1])


def test_row_numbers_against_their_shuffled_copy_settle_nothing(table):
    p = table["p"].set_axis(np.random.default_rng(0).permutation(120))
    with pytest.warns(SkmtestWarning, match="paired by their order"):
        found = find_clusters(p, p < 1e-4, groups=pd.Series(table["chrom"].to_numpy()))
    assert 60 in found["start"].tolist()


def test_traits_and_covariates_are_matched_to_the_samples(study):
    X, y = study
    age = pd.Series(np.arange(60) % 7, X.index)
    right = map_cis(X, y.to_frame(), [(0, 120)], covariates=age)
    ours = map_cis(X, shuffled(y).to_frame(), [(0, 120)], covariates=age[::-1])
    pd.testing.assert_frame_equal(ours, right)
    right, ours = (
        compare_methods(["holm"], X, trait, cv=2, progress=False) for trait in (y, shuffled(y))
    )
    pd.testing.assert_frame_equal(ours, right)
