"""Where a matrix shows its dependence only in part, the threshold must err on the safe side."""

import numpy as np
import pytest
from bed_reader import to_bed
from scipy import stats
from sklearn.feature_selection import chi2, f_regression
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, LocalCorrelationModel, SelectClusterFdr, SelectClusterFwe
from skmtest._core.matrix import column_moments
from skmtest._dependence.correlation import long_range
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest.io import read_genotypes

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

N_NULLS = 10_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fitted(model, present=True, **options):
    pvalues = np.where(present, np.random.default_rng(0).random(model.n_features_in_), np.nan)
    return ClusterAwareFWER(model=FrozenEstimator(model), **options).fit(pvalues)


def null_counts(X, level):
    """Exceedances of `level` for each of many noise responses."""
    responses = stats.zscore(np.random.default_rng(1).normal(size=(N_NULLS, len(X))), axis=1)
    r = responses @ stats.zscore(X) / len(X)
    t = stats.t.isf(level / 2, len(X) - 2)
    return (np.abs(r) >= t / np.sqrt(len(X) - 2 + t**2)).sum(axis=1)


def test_a_law_from_few_draws_seldom_overstates_the_gain(rng, rate_is):
    """Each of 60 small families gets a small share of the draws of one large panel."""
    source = np.arange(6000).repeat(rng.choice([1, 9], 6000))[:24_000]
    model = LocalCorrelationModel(8).fit(rng.normal(size=(40, 6000))[:, source])
    families = np.arange(source.size) // 400 == np.arange(60)[:, None]
    ratios = np.array(
        [fitted(model, one).effective_n_tests_ / np.unique(source[one]).size for one in families]
    )
    assert rate_is(np.sum(ratios < 0.95), ratios.size, 0, 0.025)
    assert ratios.mean() < 1.5


@pytest.mark.parametrize("window", ["auto", "all"])
def test_tests_that_the_panel_does_not_show_may_be_anything(rng, window):
    X = rng.normal(size=(60, 200)).repeat(2, axis=1)
    X[:, :100] = 1
    model = LocalCorrelationModel(window).fit(X)
    assert fitted(model).effective_n_tests_ == pytest.approx(100 + 150, rel=0.04)
    assert fitted(model, k=10).threshold_ == pytest.approx(10 * 0.05 / 400)


def test_a_groups_edge_does_not_shrink_the_count_of_false_rejections(rng):
    model = LocalCorrelationModel().fit(rng.normal(size=(60, 40)).repeat(10, axis=1))
    correction = fitted(model, k=10, groups=np.arange(400) // 5)
    assert correction.threshold_ == pytest.approx(0.05 / 40, rel=0.04)


def test_counts_allow_for_some_copies_beyond_the_window(rng, rate_is):
    X = rng.normal(size=(60, 200))
    X = np.hstack([X, X[:, :80]])
    threshold = fitted(LocalCorrelationModel(3).fit(X), k=4).threshold_
    assert rate_is(np.sum(null_counts(X, threshold) >= 4), N_NULLS, 0.025, 0.05)


@pytest.mark.parametrize("far_columns", [1000, 100], ids=["all", "sampled"])
def test_distant_correlation_is_seldom_understated(rng, monkeypatch, far_columns):
    """A sixth of the columns have 20 copies elsewhere, each of which adds to the variance."""
    monkeypatch.setattr(long_range, "_STEP", 63)
    monkeypatch.setattr(long_range, "_FAR_COLUMNS", far_columns)
    X = rng.normal(size=(100, 424))[:, np.r_[np.arange(420), np.arange(420, 424).repeat(21)]]
    truth, found = 1 + 20 * 84 / 504, []
    for _ in range(20):
        shuffled = rng.permutation(X, axis=1)
        columns = UnitColumns(shuffled, column_moments(shuffled))
        found.append(long_range.variance_ratio(columns, 0, True, rng))
    assert 1.03 * truth < np.mean(found) < 1.5 * truth


@pytest.mark.parametrize(
    ("n_samples", "alternative", "expected"),
    [(60, "two-sided", np.log(2)), (60, "less", 0.5), (16, "two-sided", 0.5)],
)
def test_sidaks_gain_needs_two_sides_and_enough_samples(rng, n_samples, alternative, expected):
    """Otherwise tests can exclude each other, and only the expected number of errors is a bound."""
    model = LocalCorrelationModel(0, alternative=alternative).fit(rng.normal(size=(n_samples, 300)))
    assert 300 * model.threshold(0.5) == pytest.approx(expected, rel=0.01)


def test_rare_alleles_in_a_file_match_by_chance_and_gain_nothing(rng, tmp_path):
    calls = (rng.integers(20, size=300) == np.arange(20)[:, None]).astype(np.float32)
    lists = {"chromosome": ["1"] * 300, "bp_position": np.arange(1, 301)}
    to_bed(tmp_path / "panel.bed", calls, lists, num_threads=1)
    model = LocalCorrelationModel().fit(read_genotypes(tmp_path / "panel.bed"))
    assert model.threshold() == pytest.approx(0.05 / 300)


def test_a_family_that_the_panel_does_not_show_at_all_gains_nothing(rng):
    X = rng.normal(size=(60, 20)).repeat(2, axis=1)
    X[:, :10] = 1
    model = LocalCorrelationModel("all").fit(X)
    assert fitted(model, np.arange(40) < 10).threshold_ == pytest.approx(0.05 / 10)


def test_the_window_of_a_large_matrix_grows_past_its_trial(rng, small_limits):
    X = rng.normal(size=(30, 10)).repeat(30, axis=1)
    with small_limits("methods"):
        assert SelectClusterFwe().fit(X, np.arange(30) % 2).effective_n_tests_ < 20


@pytest.mark.parametrize("window", ["auto", "all"])
def test_three_samples_show_no_dependence(rng, window):
    selector = SelectClusterFwe(f_regression, window=window).fit(
        rng.normal(size=(3, 50)), [1.0, 2.5, 2.0]
    )
    assert selector.threshold_ == pytest.approx(0.05 / 50)


def test_clusters_end_with_their_block_of_a_long_band(monkeypatch):
    monkeypatch.setattr("skmtest._dependence.correlation.given._BLOCK", 15)
    model = LocalCorrelationModel.from_correlation(np.kron(np.eye(12), np.ones((10, 10))))
    assert model.effective_n_tests() == pytest.approx(12 + 4, rel=0.04)


class TestCopiesUnderAnyScore:
    y = np.arange(40) % 2

    def test_other_columns_with_the_same_pvalue_are_no_copies(self, rng):
        column = rng.poisson(3, (20, 2))
        X = np.column_stack([rng.permuted(column, axis=0).ravel() for _ in range(30)])
        selector = SelectClusterFwe(chi2).fit(X, self.y)
        assert np.ptp(selector.pvalues_) == 0
        assert selector.threshold_ == pytest.approx(0.05 / 30)

    def test_the_same_column_with_other_pvalues_is_no_copy(self, rng):
        X = rng.normal(size=(40, 1)).repeat(30, axis=1)
        selector = SelectClusterFwe(lambda X, y: rng.random((2, 30)).tolist()).fit(X, self.y)
        assert selector.threshold_ == pytest.approx(0.05 / 30)

    def test_copies_around_a_constant_column_are_one_discovery(self, rng):
        X = rng.poisson(3, (40, 30))
        X[:, 10:13] = (X[:, 10] + 2 * self.y)[:, None] * [1, 0, 1]
        spaced, adjacent = (
            SelectClusterFdr(chi2, unit="cluster").fit(matrix, self.y).pvalues_adjusted_[10]
            for matrix in (X, np.delete(X, 11, axis=1))
        )
        assert spaced == pytest.approx(adjacent)
