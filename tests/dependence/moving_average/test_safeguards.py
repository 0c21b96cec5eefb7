"""Margins of the default fit that no check reports, each on a family that needs it."""

import numpy as np
import pytest
from scipy import signal, special, stats
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, MATailModel
from skmtest.datasets import make_moving_average

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

N = 2500
PLACES = np.arange(N)
SIDAK = 1.03


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def smooth(width, seed=0):
    noise = np.random.default_rng(seed).standard_normal(N + width - 1)
    return np.convolve(noise, np.ones(width), "valid") / np.sqrt(width)


def upper(z):
    return special.ndtr(-z)


def gain(p, **options):
    return ClusterAwareFWER(**options).fit(p).threshold_ * np.count_nonzero(~np.isnan(p)) / 0.05


def fitted_null(x, **options):
    return MATailModel(null="fitted", **options).fit(x).null_


@pytest.mark.parametrize(("period", "n_copies"), [(2, 10), (3, 4), (5, 5)])
def test_interleaved_near_copies_are_credited_once(rng, period, n_copies):
    z = rng.normal(size=(N // (period * n_copies), 1, period)).repeat(n_copies, axis=1).ravel()
    found = gain(upper(z + 0.01 * rng.normal(size=z.size)))
    assert 0.7 * n_copies < found < SIDAK * n_copies


def test_conservative_pvalues_are_not_taken_for_smoother_ones():
    assert gain(upper(0.6 * smooth(30))) == pytest.approx(gain(upper(smooth(30))), rel=0.15)


def test_filler_shares_in_no_gain():
    assert 1.3 < gain(np.where(PLACES % 250 < 100, 0.5, upper(smooth(50)))) < SIDAK / 0.4


def test_holes_between_copies_end_their_gain(rng):
    p = rng.random(N // 5).repeat(5)
    model = FrozenEstimator(MATailModel().fit(p))
    assert gain(np.where(PLACES % 5, np.nan, p), model=model) < SIDAK


def test_the_gap_between_clusters_reaches_across_holes(rng):
    p = upper(smooth(30))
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


def test_spikes_do_not_raise_the_threshold_for_counts():
    spiked = smooth(5) + 2 * (PLACES % 50 == 0) * (PLACES > 0)
    assert gain(upper(spiked), k=5) < 1.1 * gain(upper(smooth(5)), k=5)


def test_counts_allow_for_a_correlation_too_weak_to_show(rng, rate_is):
    z = signal.lfilter([np.sqrt(1 - 0.35**2)], [1, -0.35], rng.normal(size=(30_000, 100)))
    p = 2 * upper(np.abs(z))
    correction = ClusterAwareFWER(0.01, k=3).fit(p[0])
    assert correction.model_.order_ == 0
    assert rate_is(np.sum((p <= correction.threshold_).sum(axis=1) >= 3), len(p), 0.007, 0.01)


def test_neighbours_that_exclude_each_other_are_not_taken_as_independent(rate_is):
    process, side = ([1, -1], stats.norm()), {"alternative": "greater"}
    p = make_moving_average(2, *process, n_families=5000, random_state=0, **side).pvalues
    model = MATailModel.from_params(*process, **side)
    threshold = ClusterAwareFWER(0.5, model=model).fit(p[0]).threshold_
    assert rate_is(np.sum(p.min(axis=1) <= threshold), len(p), 0.4, 0.5)


@pytest.mark.parametrize("kept", [2, 3])
def test_a_family_with_few_adjacent_tests_is_fitted(kept):
    z = np.where(kept > PLACES % 4, smooth(30), np.nan)
    assert 1 <= gain(2 * upper(np.abs(z))) < gain(2 * upper(np.abs(smooth(30))))


def test_two_sided_pvalues_score_best_under_their_own_model():
    train, test = (2 * upper(np.abs(smooth(10, seed))) for seed in (0, 1))
    model = MATailModel().fit(train)
    assert model.score(test) > 0.2
    assert model.score(np.random.default_rng(0).permutation(test)) < 0


class TestFittedNull:
    def test_it_allows_for_its_own_error_in_a_small_family(self):
        x, rates = np.linspace(2, 12, 500), []
        for seed in range(30):
            values = np.random.default_rng(seed).normal(size=100)
            null = fitted_null(values, order=0, tail="light")
            rates.append(upper(x[np.argmax(null.sf(x) <= 1e-3)]))
        assert np.mean(rates) == pytest.approx(1e-3, rel=0.3)

    def test_rounding_does_not_lighten_its_tail(self, rng):
        x = rng.standard_t(3, N)
        exact, rounded = (fitted_null(values).sf(10) for values in (x, (x / 0.4).round() * 0.4))
        assert rounded == pytest.approx(exact, rel=0.2)

    def test_broad_effects_are_not_taken_for_its_tail(self):
        effects = PLACES % 500 < 50
        rejected = ClusterAwareFWER(null="fitted").fit_transform(smooth(3) + 6 * effects)
        assert rejected[effects].mean() > 0.9
        assert not rejected[~effects].any()

    def test_a_negative_weight_carries_a_heavy_tail_to_the_other_side(self):
        x = np.convolve(stats.pareto(3).rvs(300_000, random_state=0), [1, 0.8, -0.4], "valid")
        assert fitted_null(x[:N]).cdf(np.quantile(x, 1e-4)) > 1e-4

    def test_it_is_fitted_where_no_test_has_a_neighbour(self):
        null = fitted_null(smooth(10)[:300], groups=PLACES[:300])
        assert upper(5) < null.sf(5) < 0.02

    def test_sorting_does_not_change_it(self):
        plain, ordered = (fitted_null(x) for x in (smooth(1), np.sort(smooth(1))))
        assert ordered.sf(5) == pytest.approx(plain.sf(5), rel=0.2)
        assert "FittedNull(centre=" in repr(plain)
