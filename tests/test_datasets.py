import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmtest.datasets import make_moving_average, make_t_statistics

MAKERS = [make_moving_average, make_t_statistics]


def assert_uniform(independent):
    for level in (0.001, 0.05, 0.5, 0.95):
        count = int((independent <= level).sum())
        assert stats.binomtest(count, independent.size, level).pvalue > 1e-4


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize(
    "innovations",
    [stats.norm(2, 3), stats.cauchy(), stats.lognorm(1, -4), stats.uniform(1, 9), stats.t(0.3)],
    ids=lambda law: law.dist.name,
)
def test_null_pvalues_are_uniform(innovations, alternative):
    scan = make_moving_average(
        300_000, [1, -0.6, 2], innovations, alternative=alternative, random_state=1
    )
    assert_uniform(scan.pvalues[::3])
    assert not scan.truth.any()


def test_weights_are_in_the_order_of_the_paper():
    noise = stats.t(3).rvs(size=7, random_state=np.random.default_rng(0))
    scan = make_moving_average(5, [1, 0, 10], stats.t(3), random_state=0)
    assert_allclose(scan.statistics, noise[:5] + 10 * noise[2:])


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_t_statistics_match_scipy(alternative):
    effects = np.linspace(-1, 1, 20)
    noise = stats.norm(5).rvs(size=(6, 21), random_state=np.random.default_rng(0)) - 5
    exact = stats.ttest_1samp(
        noise[:, :-1] + 2 * noise[:, 1:] + effects, 0, alternative=alternative
    )
    scan = make_t_statistics(
        20,
        [1, 2],
        stats.norm(5),
        n_samples=6,
        effects=effects,
        alternative=alternative,
        random_state=0,
    )
    assert_allclose(scan.statistics, exact.statistic)
    assert_allclose(scan.pvalues, exact.pvalue)


def test_student_pvalues_err_as_the_docstring_says():
    def excess(innovations, alternative):
        scan = make_t_statistics(100_000, [1], innovations, alternative=alternative, random_state=0)
        return (scan.pvalues <= 0.003).mean() / 0.003

    assert 0.8 < excess(stats.norm(), "two-sided") < 1.2
    assert excess(stats.t(3), "two-sided") < 0.8
    assert excess(stats.uniform(), "two-sided") > 1.2
    assert excess(stats.expon(), "less") > 5


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("alternative", "truth"),
    [("two-sided", [1, 0, 1]), ("greater", [0, 0, 1]), ("less", [1, 0, 0])],
)
def test_truth_follows_the_alternative(make, alternative, truth):
    effects = np.array([-100.0, 0, 100])
    scan = make(
        3, [1], stats.norm(), n_families=2, effects=effects, alternative=alternative, random_state=0
    )
    assert scan.truth.tolist() == [truth, truth]
    assert_array_equal(scan.pvalues < 1e-8, scan.truth)
    assert effects.tolist() == [-100, 0, 100]


@pytest.mark.parametrize("make", MAKERS)
def test_a_seed_repeats_and_families_differ(make):
    first, second = (make(50, [1, 1], stats.t(4), n_families=2, random_state=3) for _ in range(2))
    assert_array_equal(first.pvalues, second.pvalues)
    assert not np.isin(first.statistics[0], first.statistics[1]).any()
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.truth = None


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    "wrong",
    [
        {"n_tests": 0},
        {"n_tests": 1e4},
        {"n_families": 0},
        {"theta": []},
        {"theta": [0, 0]},
        {"theta": [1, np.nan]},
        {"theta": "1"},
        {"innovations": stats.t},
        {"effects": 3},
        {"effects": [1, 2]},
        {"effects": [np.nan] * 5},
        {"effects": [True] * 5},
        {"alternative": "upper"},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_bad_input_is_named(make, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        make(**{"n_tests": 5, "theta": [1], "innovations": stats.norm(), **wrong})
