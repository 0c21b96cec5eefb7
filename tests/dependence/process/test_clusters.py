"""The cluster law of a known process."""

import numpy as np
import pytest
from scipy import stats

from skmtest import MATailModel


def simulate(theta, innovations, n_tests, seed=0):
    noise = innovations.rvs(n_tests + len(theta) - 1, random_state=seed)
    return np.correlate(noise, theta)


@pytest.mark.parametrize(
    ("theta", "innovations", "alternative"),
    [
        ([1, 1, 1, 1], stats.norm(), "greater"),
        ([1, -0.8, 0.6], stats.t(3), "two-sided"),
        ([1, -0.8, 0.6], stats.t(3), "greater"),
        ([0.5, 1, 1], stats.expon(), "less"),
        ([-0.5, -1, -1], stats.lognorm(1), "two-sided"),
    ],
)
def test_the_finite_level_law_matches_a_plain_count(theta, innovations, alternative):
    level, x = 0.002, simulate(theta, innovations, 2_000_000)
    low, high = {"greater": (0, level), "less": (level, 0)}.get(alternative, (level / 2,) * 2)
    exceeds = (x < np.quantile(x, low)) | (x > np.quantile(x, 1 - high))
    around = np.convolve(exceeds, np.ones(2 * len(theta) - 1), "same")[exceeds]
    law = MATailModel.from_params(theta, innovations, alternative=alternative).cluster_law(level)
    assert law.extremal_index == pytest.approx(np.mean(1 / around), rel=0.05)


def test_the_finite_level_law_tends_to_the_limit():
    model = MATailModel.from_params([1, 0.8, 0.6, 0.4], stats.t(2))
    limit = [0.36, 0.28, 0.2, 0.16]
    np.testing.assert_allclose(model.cluster_law().pmf([1, 2, 3, 4]), limit)
    np.testing.assert_allclose(model.cluster_law(1e-10).pmf([1, 2, 3, 4]), limit, atol=0.02)


@pytest.mark.parametrize(
    ("innovations", "kind", "size"),
    [
        (stats.norm(), "light", 1),
        (stats.laplace(), "light", 1),
        (stats.gennorm(0.5), "stretched", 2),
    ],
)
def test_given_tails_set_the_limit_law(innovations, kind, size):
    model = MATailModel.from_params([1, 1, 0.5], innovations)
    assert (model.tail_, model.cluster_law().mean()) == (kind, size)


def test_bounded_innovations_have_a_light_tail():
    assert MATailModel.from_params([1, 1], stats.beta(0.05, 0.05)).tail_ == "light"
