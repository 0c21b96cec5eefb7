"""Each check of the candidates, on a family whose result is wrong without it."""

import numpy as np
import pytest
from scipy import stats

from skmtest import ClusterAwareFWER, MATailModel
from skmtest.exceptions import ModelCheckWarning

N = 2500
PLACES = np.arange(N)
SIDAK = 1.03


def autoregressive(correlations, rng):
    z = rng.standard_normal(N)
    for i, r in enumerate(correlations[1:], 1):
        z[i] = r * z[i - 1] + np.sqrt(1 - r**2) * z[i]
    return z


def markov_is_used(gain, x, name, **options):
    with pytest.warns(ModelCheckWarning, match="worst cluster size"):
        return gain(x, name, k=5, **options) == pytest.approx(5)


def test_a_sound_family_passes_and_its_checks_are_listed(smooth):
    fwer = ClusterAwareFWER().fit(stats.norm.sf(smooth()))
    checks = fwer.model_.checks_
    assert list(checks) == ["name", "statistic", "limit", "effect"]
    assert {"sorted", "lone outliers", "smaller clusters"} <= set(checks["name"])
    assert checks["name"].is_unique
    assert fwer.threshold_ > 2.5 * 0.05 / N
    assert "neighbouring p-values being alike" in fwer.summary()


def test_a_few_lone_outliers_end_the_gain(smooth, gain):
    z = smooth()
    z[100::200] += np.resize([1.5, -1.5], 12)
    z[1000:] -= 1.5  # a step as tall that stays, so that only their number tells
    z[1000:] += np.linspace(0, 1.5, 30)[np.minimum(PLACES[:1500], 29)]
    assert gain(stats.norm.sf(z), "lone outliers") < SIDAK


@pytest.mark.parametrize("width", [1, 4])
def test_one_tall_outlier_ends_the_gain_unless_it_is_a_discovery(width, smooth, gain):
    z = smooth(50)
    start = np.argmin(np.abs(z[100:-100])) + 100
    z[start : start + width] += 2.8
    assert gain(stats.norm.sf(z), "tallest outlier") < SIDAK
    z[start : start + width] += 5
    assert gain(stats.norm.sf(z)) > 3


def test_an_outlier_that_only_the_gain_would_reject_is_no_discovery(smooth, gain):
    p = stats.norm.sf(smooth(50))
    p[np.argmin(np.abs(p[100:-100] - 0.5)) + 100] = 0.07 / N
    assert gain(p, "tallest outlier") < SIDAK


def test_sudden_breaks_are_not_taken_for_heavy_tails(gain):
    rng = np.random.default_rng(3)
    z = autoregressive(np.where(rng.random(N) < 0.03, 0, 0.99), rng)
    assert 2 < gain(stats.norm.sf(z), "shrinking steps") < 4.5


def test_rough_stretches_are_not_taken_for_heavy_tails(gain):
    rng = np.random.default_rng(0)
    z = autoregressive(np.repeat(rng.choice([0.9, 0.99], N // 20, p=[0.15, 0.85]), 20), rng)
    assert 2 < gain(stats.norm.sf(z), "rough stretches") < 6.3


def test_peaks_that_cluster_less_than_the_rest_cut_the_gain(smooth, gain):
    rng = np.random.default_rng(0)
    z = smooth(1)[: N // 3 + 1].repeat(3)[:N] + 0.01 * rng.standard_normal(N)
    peaks = np.flatnonzero(z > 1)
    z[peaks] = rng.permutation(z[peaks])
    assert gain(stats.norm.sf(z), "smaller clusters") < 1.8


def test_clusters_without_correlation_are_allowed_for_in_counts(smooth, gain):
    signs = np.random.default_rng(1).choice([-1, 1], N)
    assert markov_is_used(gain, signs * smooth(8), "larger clusters", null=stats.norm())


def test_near_copies_are_not_taken_for_heavy_tails(gain):
    rng = np.random.default_rng(0)
    z = autoregressive(np.where(rng.random(N) < 0.3, 0, 0.9999), rng)
    assert 2.7 < gain(stats.norm.sf(z), "near copies") < 1 / 0.3 * SIDAK


def test_uneven_correlation_is_allowed_for_in_counts(gain):
    z = autoregressive(np.where(PLACES % 4 == 1, 0.9999, 0), np.random.default_rng(0))
    assert markov_is_used(gain, stats.norm.sf(z), "even correlation")


def test_an_order_that_is_too_short_is_allowed_for_in_counts(smooth, gain):
    z = smooth(1, 1) + 0.2 * np.roll(smooth(1, 1), 10)
    assert markov_is_used(
        gain, stats.norm.sf(z), "correlation beyond the order", model=MATailModel(order=0)
    )


def test_wide_scores_lower_the_threshold_for_counts(smooth, gain):
    z = smooth(1, 1)
    assert gain(stats.norm.sf(1.15 * z + 0.1), "wide scores", k=10) < 0.7 * gain(
        stats.norm.sf(z), k=10
    )
