"""Each check of the default fit, on a family whose result is wrong without it."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

from skmtest import ClusterAwareFWER, MATailModel
from skmtest.datasets import make_moving_average, make_t_statistics
from skmtest.exceptions import (
    DiscreteInputWarning,
    FewTestsWarning,
    ModelCheckWarning,
    SortedInputWarning,
    TruncatedInputWarning,
)

N = 2500
PLACES = np.arange(N)
SIDAK = 1.03


def smooth(width=30, seed=0):
    noise = np.random.default_rng(seed).standard_normal(N + width - 1)
    return np.convolve(noise, np.ones(width), "valid") / np.sqrt(width)


def autoregressive(correlations, rng):
    z = rng.standard_normal(N)
    for i, r in enumerate(correlations[1:], 1):
        z[i] = r * z[i - 1] + np.sqrt(1 - r**2) * z[i]
    return z


def upper(z):
    return special.ndtr(-z)


def gain(x, acting=None, **options):
    fwer = ClusterAwareFWER(**options).fit(x)
    if acting:
        assert fwer.model_.checks_.set_index("name")["effect"][acting] != "none"
    return fwer.threshold_ * np.count_nonzero(~np.isnan(x)) / 0.05


def test_a_sound_family_passes_and_its_checks_are_listed():
    fwer = ClusterAwareFWER().fit(upper(smooth()))
    checks = fwer.model_.checks_
    assert list(checks) == ["name", "statistic", "limit", "effect"]
    assert {"sorted", "lone outliers", "smaller clusters"} <= set(checks["name"])
    assert checks["name"].is_unique
    assert fwer.threshold_ > 2.5 * 0.05 / N
    assert "neighbouring p-values being alike" in fwer.summary()


@pytest.mark.parametrize(
    ("name", "x", "warning"),
    [
        ("number of tests", upper(smooth(8)[:99]), FewTestsWarning),
        ("sorted", np.sort(upper(smooth())), SortedInputWarning),
        ("truncated", 0.6 * upper(smooth()), TruncatedInputWarning),
    ],
)
def test_unfit_families_get_bonferroni(name, x, warning):
    with pytest.warns(warning):
        assert gain(x, name) == pytest.approx(1)


def test_statistics_with_few_values_get_no_null():
    with pytest.warns(FewTestsWarning, match="nothing is rejected"):
        assert not ClusterAwareFWER().fit_transform(np.r_[smooth().round(), 50]).any()


def test_rounded_zeros_are_reported():
    with pytest.warns(DiscreteInputWarning, match="exactly 0"):
        gain(np.r_[0, upper(smooth(1))], "zeros")


def test_filler_is_no_dependence():
    with pytest.warns(DiscreteInputWarning, match="40% of the tests share"):
        assert gain(np.where(PLACES % 250 < 100, 0.5, upper(smooth(1))), "filler") < SIDAK


def test_a_family_of_effects_gives_no_gain():
    assert gain(upper(smooth(10) + 9 * (PLACES < 0.8 * N)), "null tests") == pytest.approx(1)


def test_tiny_groups_give_no_gain():
    found = gain(upper(smooth()), "tests with a neighbour", groups=PLACES // 3)
    assert found == pytest.approx(1)


def test_clear_effects_are_set_aside():
    assert gain(upper(smooth(1) + 6 * (PLACES % 250 < 25))) < SIDAK


def test_a_few_lone_outliers_end_the_gain():
    z = smooth()
    z[100::200] += np.resize([1.5, -1.5], 12)
    z[1000:] -= 1.5  # a step as tall that stays, so that only their number tells
    z[1000:] += np.linspace(0, 1.5, 30)[np.minimum(PLACES[:1500], 29)]
    assert gain(upper(z), "lone outliers") < SIDAK


@pytest.mark.parametrize("width", [1, 4])
def test_one_tall_outlier_ends_the_gain_unless_it_is_a_discovery(width):
    z = smooth(50)
    start = np.argmin(np.abs(z[100:-100])) + 100
    z[start : start + width] += 2.8
    assert gain(upper(z), "tallest outlier") < SIDAK
    z[start : start + width] += 5
    assert gain(upper(z)) > 3


def test_an_outlier_that_only_the_gain_would_reject_is_no_discovery():
    p = upper(smooth(50))
    p[np.argmin(np.abs(p[100:-100] - 0.5)) + 100] = 0.07 / N
    assert gain(p, "tallest outlier") < SIDAK


def test_statistics_whose_steps_grow_get_a_wider_null():
    z = smooth(10)
    bent = stats.t.isf(upper(z), 15)
    plain, wide = (ClusterAwareFWER(alternative="greater").fit(x).null_ for x in (z, bent))
    assert plain.sf(4.5) < 5 * upper(4.5)
    assert wide.sf(6) > stats.t.sf(6, 15)


def test_sudden_breaks_are_not_taken_for_heavy_tails():
    rng = np.random.default_rng(3)
    z = autoregressive(np.where(rng.random(N) < 0.03, 0, 0.99), rng)
    assert 2 < gain(upper(z), "shrinking steps") < 4.5


def test_rough_stretches_are_not_taken_for_heavy_tails():
    rng = np.random.default_rng(0)
    z = autoregressive(np.repeat(rng.choice([0.9, 0.99], N // 20, p=[0.15, 0.85]), 20), rng)
    assert 2 < gain(upper(z), "rough stretches") < 6.3


def test_peaks_that_cluster_less_than_the_rest_cut_the_gain():
    rng = np.random.default_rng(0)
    z = smooth(1)[: N // 3 + 1].repeat(3)[:N] + 0.01 * rng.standard_normal(N)
    peaks = np.flatnonzero(z > 1)
    z[peaks] = rng.permutation(z[peaks])
    assert gain(upper(z), "smaller clusters") < 1.8


def markov_is_used(x, name, **options):
    with pytest.warns(ModelCheckWarning, match="worst cluster size"):
        return gain(x, name, k=5, **options) == pytest.approx(5)


def test_clusters_without_correlation_are_allowed_for_in_counts():
    signs = np.random.default_rng(1).choice([-1, 1], N)
    assert markov_is_used(signs * smooth(8), "larger clusters", null=stats.norm())


def test_near_copies_are_not_taken_for_heavy_tails():
    rng = np.random.default_rng(0)
    z = autoregressive(np.where(rng.random(N) < 0.3, 0, 0.9999), rng)
    assert 2.7 < gain(upper(z), "near copies") < 1 / 0.3 * SIDAK


def test_uneven_correlation_is_allowed_for_in_counts():
    z = autoregressive(np.where(PLACES % 4 == 1, 0.9999, 0), np.random.default_rng(0))
    assert markov_is_used(upper(z), "even correlation")


def test_an_order_that_is_too_short_is_allowed_for_in_counts():
    z = smooth(1, 1) + 0.2 * np.roll(smooth(1, 1), 10)
    assert markov_is_used(upper(z), "correlation beyond the order", model=MATailModel(order=0))


def test_wide_scores_lower_the_threshold_for_counts():
    z = smooth(1, 1)
    assert gain(upper(1.15 * z + 0.1), "wide scores", k=10) < 0.7 * gain(upper(z), k=10)


def test_steps_that_grow_lower_the_gain():
    scan = make_t_statistics(N, [1] * 30, stats.norm(), n_samples=5, random_state=0)
    assert gain(scan.pvalues) < 0.7 * gain(2 * upper(np.abs(smooth())))


def test_the_seed_moves_the_threshold_by_the_stated_error():
    pvalues = make_moving_average(N, [1] * 10, stats.t(4), random_state=0).pvalues
    fits = [ClusterAwareFWER(random_state=seed).fit(pvalues) for seed in range(5)]
    spread = np.std(np.log([fit.threshold_ for fit in fits]), ddof=1)
    error = fits[0].model_.simulation_error_
    assert error / 4 < spread < 2.5 * error < 0.1
    assert "Simulation error" in fits[0].summary(verbose=True)


class TestCopies:
    def test_interleaved_copies_count_once(self):
        p = upper(smooth(1))[:1000].reshape(20, 1, 50).repeat(3, axis=1).ravel()
        fwer = ClusterAwareFWER().fit(p)
        assert fwer.effective_n_tests_ == pytest.approx(1000, rel=0.05)
        assert fwer.max_gap_ == 50
        assert "67% of tests that repeat" in fwer.summary()
        assert np.unique(fwer.model_.sample(3000, random_state=0)).size == pytest.approx(1000, 0.01)

    def test_counts_allow_for_copies(self):
        p = upper(smooth(1))[:500].repeat(5)
        assert ClusterAwareFWER(k=5).fit(p).threshold_ == pytest.approx(0.05 / 500, rel=0.05)

    def test_copies_in_other_groups_do_not_count(self):
        p = upper(smooth(1))[:1000].reshape(20, 1, 50).repeat(2, axis=1).ravel()
        assert gain(p, groups=np.arange(2000) // 50) < SIDAK

    def test_a_long_block_is_no_filler(self):
        p = upper(smooth(1))[:300]
        p[100:160] = 0.5234
        with warnings.catch_warnings(action="error"):
            assert gain(p, "exact copies") > 1.2

    @pytest.mark.filterwarnings("ignore::skmtest.exceptions.DiscreteInputWarning")
    @pytest.mark.parametrize("n_tests", [150, 400, N])
    @pytest.mark.parametrize("digits", [2, 3])
    def test_ties_by_chance_do_not_count(self, n_tests, digits):
        assert gain(upper(smooth(1))[:n_tests].round(digits)) < SIDAK

    def test_effects_at_a_floor_do_not_count(self):
        assert gain(np.where(PLACES < 25, 1e-30, upper(smooth(1)))[:400]) < SIDAK
