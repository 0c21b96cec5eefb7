"""Margins of the cluster law that no check reports, each on a family that needs it."""

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, MATailModel
from skmtest.datasets import make_moving_average

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

N = 2500
PLACES = np.arange(N)
SIDAK = 1.03


def test_the_seed_moves_the_threshold_by_the_stated_error():
    pvalues = make_moving_average(N, [1] * 10, stats.t(4), random_state=0).pvalues
    fits = [ClusterAwareFWER(random_state=seed).fit(pvalues) for seed in range(5)]
    spread = np.std(np.log([fit.threshold_ for fit in fits]), ddof=1)
    error = fits[0].model_.simulation_error_
    assert error / 4 < spread < 2.5 * error < 0.1
    assert "Simulation error" in fits[0].summary(verbose=True)


def test_filler_shares_in_no_gain(smooth, gain):
    assert 1.3 < gain(np.where(PLACES % 250 < 100, 0.5, stats.norm.sf(smooth(50)))) < SIDAK / 0.4


def test_holes_between_copies_end_their_gain(rng, gain):
    p = rng.random(N // 5).repeat(5)
    model = FrozenEstimator(MATailModel().fit(p))
    assert gain(np.where(PLACES % 5, np.nan, p), model=model) < SIDAK


def test_the_gap_between_clusters_reaches_across_holes(rng, smooth):
    p = stats.norm.sf(smooth(30))
    whole, holed = (
        ClusterAwareFWER().fit(x).max_gap_ for x in (p, np.where(rng.random(N) < 0.5, np.nan, p))
    )
    assert holed == pytest.approx(whole, rel=0.3)


@pytest.mark.parametrize(("piece", "k"), [(2, 2), (3, 3), (5, 2)])
def test_counts_allow_for_clusters_that_holes_break_up(rate_is, piece, k):
    process = [1] * 10, stats.t(3)
    p = make_moving_average(400, *process, n_families=2000, random_state=0).pvalues
    p[:, np.arange(400) % 20 >= piece] = np.nan
    model = MATailModel.from_params(*process)
    threshold = ClusterAwareFWER(0.1, k=k, model=model).fit(p[0]).threshold_
    assert rate_is(np.sum((p <= threshold).sum(axis=1) >= k), len(p), 0.05, 0.1)


def test_spikes_do_not_raise_the_threshold_for_counts(smooth, gain):
    spiked = smooth(5) + 2 * (PLACES % 50 == 0) * (PLACES > 0)
    assert gain(stats.norm.sf(spiked), k=5) < 1.1 * gain(stats.norm.sf(smooth(5)), k=5)


def test_counts_allow_for_a_correlation_too_weak_to_show(rng, rate_is):
    z = signal.lfilter([np.sqrt(1 - 0.35**2)], [1, -0.35], rng.normal(size=(30_000, 100)))
    p = 2 * stats.norm.sf(np.abs(z))
    correction = ClusterAwareFWER(0.01, k=3).fit(p[0])
    assert correction.model_.order_ == 0
    assert rate_is(np.sum((p <= correction.threshold_).sum(axis=1) >= 3), len(p), 0.007, 0.01)


def test_neighbours_that_exclude_each_other_are_not_taken_as_independent(rate_is):
    process, side = ([1, -1], stats.norm()), {"alternative": "greater"}
    p = make_moving_average(2, *process, n_families=5000, random_state=0, **side).pvalues
    model = MATailModel.from_params(*process, **side)
    threshold = ClusterAwareFWER(0.5, model=model).fit(p[0]).threshold_
    assert rate_is(np.sum(p.min(axis=1) <= threshold), len(p), 0.4, 0.5)
