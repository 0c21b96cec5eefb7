"""Each check that needs no model, on a family whose result is wrong without it."""

import warnings

import numpy as np
import pytest
from scipy import stats

from skmtest import ClusterAwareFWER
from skmtest.exceptions import (
    DiscreteInputWarning,
    FewTestsWarning,
    SortedInputWarning,
    TruncatedInputWarning,
)

N = 2500
PLACES = np.arange(N)
SIDAK = 1.03


@pytest.mark.parametrize(
    ("name", "spoil", "warning"),
    [
        ("number of tests", lambda p: p[:99], FewTestsWarning),
        ("sorted", np.sort, SortedInputWarning),
        ("truncated", lambda p: 0.6 * p, TruncatedInputWarning),
    ],
)
def test_unfit_families_get_bonferroni(name, spoil, warning, smooth, gain):
    with pytest.warns(warning):
        assert gain(spoil(stats.norm.sf(smooth(8))), name) == pytest.approx(1)


def test_statistics_with_few_values_get_no_null(smooth):
    with pytest.warns(FewTestsWarning, match="nothing is rejected"):
        assert not ClusterAwareFWER().fit_transform(np.r_[smooth().round(), 50]).any()


def test_rounded_zeros_are_reported(smooth, gain):
    with pytest.warns(DiscreteInputWarning, match="exactly 0"):
        gain(np.r_[0, stats.norm.sf(smooth(1))], "zeros")


def test_filler_is_no_dependence(smooth, gain):
    with pytest.warns(DiscreteInputWarning, match="40% of the tests share"):
        assert gain(np.where(PLACES % 250 < 100, 0.5, stats.norm.sf(smooth(1))), "filler") < SIDAK


def test_a_family_of_effects_gives_no_gain(smooth, gain):
    assert gain(stats.norm.sf(smooth(10) + 9 * (PLACES < 0.8 * N)), "null tests") == pytest.approx(
        1
    )


def test_tiny_groups_give_no_gain(smooth, gain):
    found = gain(stats.norm.sf(smooth()), "tests with a neighbour", groups=PLACES // 3)
    assert found == pytest.approx(1)


def test_clear_effects_are_set_aside(smooth, gain):
    assert gain(stats.norm.sf(smooth(1) + 6 * (PLACES % 250 < 25))) < SIDAK


class TestCopies:
    def test_interleaved_copies_count_once(self, smooth):
        p = stats.norm.sf(smooth(1))[:1000].reshape(20, 1, 50).repeat(3, axis=1).ravel()
        fwer = ClusterAwareFWER().fit(p)
        assert fwer.effective_n_tests_ == pytest.approx(1000, rel=0.05)
        assert fwer.max_gap_ == 50
        assert "67% of tests that repeat" in fwer.summary()
        assert np.unique(fwer.model_.sample(3000, random_state=0)).size == pytest.approx(1000, 0.01)

    def test_counts_allow_for_copies(self, smooth):
        p = stats.norm.sf(smooth(1))[:500].repeat(5)
        assert ClusterAwareFWER(k=5).fit(p).threshold_ == pytest.approx(0.05 / 500, rel=0.05)

    def test_copies_in_other_groups_do_not_count(self, smooth, gain):
        p = stats.norm.sf(smooth(1))[:1000].reshape(20, 1, 50).repeat(2, axis=1).ravel()
        assert gain(p, groups=np.arange(2000) // 50) < SIDAK

    def test_a_long_block_is_no_filler(self, smooth, gain):
        p = stats.norm.sf(smooth(1))[:300]
        p[100:160] = 0.5234
        with warnings.catch_warnings(action="error"):
            assert gain(p, "exact copies") > 1.2

    @pytest.mark.filterwarnings("ignore::skmtest.exceptions.DiscreteInputWarning")
    @pytest.mark.parametrize("n_tests", [150, 400, N])
    @pytest.mark.parametrize("digits", [2, 3])
    def test_ties_by_chance_do_not_count(self, n_tests, digits, smooth, gain):
        assert gain(stats.norm.sf(smooth(1))[:n_tests].round(digits)) < SIDAK

    def test_effects_at_a_floor_do_not_count(self, smooth, gain):
        assert gain(np.where(PLACES < 25, 1e-30, stats.norm.sf(smooth(1)))[:400]) < SIDAK
