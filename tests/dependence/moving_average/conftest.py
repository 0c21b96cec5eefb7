import numpy as np
import pytest

from skmtest import ClusterAwareFWER


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def smooth():
    """2,500 standard normal scores, each the scaled sum of `width` innovations."""

    def scores(width=30, seed=0):
        noise = np.random.default_rng(seed).standard_normal(2500 + width - 1)
        return np.convolve(noise, np.ones(width), "valid") / np.sqrt(width)

    return scores


@pytest.fixture
def gain():
    """The threshold over Bonferroni's. The check named `acting` must have acted."""

    def ratio(x, acting=None, **options):
        fwer = ClusterAwareFWER(**options).fit(x)
        if acting:
            assert fwer.model_.checks_.set_index("name")["effect"][acting] != "none"
        return fwer.threshold_ * np.count_nonzero(~np.isnan(x)) / 0.05

    return ratio
