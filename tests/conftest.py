import numpy as np
import pytest
from hypothesis import settings
from scipy import stats

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def rate_is():
    """Whether `hits` of `trials` fit a rate within [low, high], by two binomial tests."""

    def check(hits, trials, low, high):
        too_few = stats.binom.cdf(np.ceil(hits), trials, low) < 1e-3
        too_many = stats.binom.sf(np.floor(hits) - 1, trials, high) < 1e-3
        return not (too_few or too_many)

    return check
