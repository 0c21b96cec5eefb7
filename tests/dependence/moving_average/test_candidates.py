"""The light and the heavy model: what they recover, and the margins that they keep."""

import numpy as np
import pytest
from scipy import stats

from skmtest import MATailModel
from skmtest._dependence.moving_average.weights import choose_weights
from skmtest._dependence.process.innovations import Innovations
from skmtest._dependence.process.series import ReferenceSeries
from skmtest.datasets import make_moving_average, make_t_statistics

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

N = 2500
PLACES = np.arange(N)
SIDAK = 1.03


def simulate(theta, innovations, n_tests, seed=0):
    noise = innovations.rvs(n_tests + len(theta) - 1, random_state=seed)
    return np.correlate(noise, theta)


def test_steps_that_grow_lower_the_gain(smooth, gain):
    scan = make_t_statistics(N, [1] * 30, stats.norm(), n_samples=5, random_state=0)
    assert gain(scan.pvalues) < 0.7 * gain(2 * stats.norm.sf(np.abs(smooth())))


@pytest.mark.parametrize(("period", "n_copies"), [(2, 10), (3, 4), (5, 5)])
def test_interleaved_near_copies_are_credited_once(rng, period, n_copies, gain):
    z = rng.normal(size=(N // (period * n_copies), 1, period)).repeat(n_copies, axis=1).ravel()
    found = gain(stats.norm.sf(z + 0.01 * rng.normal(size=z.size)))
    assert 0.7 * n_copies < found < SIDAK * n_copies


def test_conservative_pvalues_are_not_taken_for_smoother_ones(smooth, gain):
    assert gain(stats.norm.sf(0.6 * smooth(30))) == pytest.approx(
        gain(stats.norm.sf(smooth(30))), rel=0.15
    )


@pytest.mark.parametrize("kept", [2, 3])
def test_a_family_with_few_adjacent_tests_is_fitted(kept, smooth, gain):
    z = np.where(kept > PLACES % 4, smooth(30), np.nan)
    assert 1 <= gain(2 * stats.norm.sf(np.abs(z))) < gain(2 * stats.norm.sf(np.abs(smooth(30))))


@pytest.mark.parametrize(
    ("theta", "df"),
    [([0.4, 0.6, 1, 0.3], 2.5), ([0.3, 1, 0.6, 0.4], 4), ([0.3, -0.5, 0, 1], 3), ([1] * 10, 3)],
)
def test_weights_of_any_phase_and_the_tail_are_recovered(theta, df):
    model = MATailModel().fit(5 + 3 * simulate(theta, stats.t(df), 20_000))
    assert model.order_ == len(theta) - 1
    np.testing.assert_allclose(model.theta_, theta, atol=0.1)
    assert model.tail_ == "pareto"
    assert model.tail_index_ == pytest.approx(df, rel=0.15)
    low, high = model.tail_index_interval_
    assert df / 1.5 < low <= model.tail_index_ <= high < df * 1.5


@pytest.mark.parametrize(
    ("innovations", "kind", "gamma"),
    [(stats.norm(), "light", 2), (stats.gennorm(0.6), "stretched", 0.6)],
)
def test_other_tails_are_named(innovations, kind, gamma):
    model = MATailModel().fit(simulate([1, 0.8, 0.6], innovations, 20_000))
    assert (model.tail_, model.tail_index_) == (kind, np.inf)
    assert model.tail_shape_ == pytest.approx(gamma, rel=0.15)


def test_one_sided_pvalues_reveal_the_weights():
    theta = [0.3, 0.7, 1, 0.6, 0.2]
    scan = make_moving_average(20_000, theta, stats.t(3), alternative="greater", random_state=0)
    np.testing.assert_allclose(MATailModel().fit(scan.pvalues).theta_, theta, atol=0.1)


def test_order_and_tail_can_be_fixed():
    x = simulate([1, 0.8, 0.6], stats.t(3), 3000)
    model = MATailModel(order=40, tail="stretched").fit(x)
    assert (model.order_, model.theta_.size, model.tail_) == (40, 41, "stretched")
    assert MATailModel(order=0).fit(x).cluster_law(1e-4).mean() == 1


def test_folded_weights_are_chosen_where_no_stretch_is_whole():
    scan = make_moving_average(N, [1] * 6, stats.t(2), random_state=0)
    model = MATailModel().fit(scan.pvalues)
    theta, innovations = model.theta_, Innovations.of(stats.t(2))
    magnitudes = np.where(PLACES % 3, stats.norm.isf(scan.pvalues / 2), np.nan)
    chosen = choose_weights(magnitudes, theta, innovations, 5, ReferenceSeries(N))
    assert np.abs(chosen).max() == 1
    assert np.isfinite(chosen).all()
