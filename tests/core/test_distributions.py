import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from skmtest._core.pvalues import resolve_null, to_pvalues


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    ("name", "parameters", "classic"),
    [
        ("Normal", {"mu": 1, "sigma": 2}, stats.norm(1, 2)),
        ("Logistic", {}, stats.logistic()),
        ("Binomial", {"n": 90, "p": 0.1}, stats.binom(90, 0.1)),
    ],
)
def test_new_and_classic_distributions_agree(name, parameters, classic, alternative):
    if not hasattr(stats, name):
        pytest.skip(f"This SciPy has no {name}.")
    x = np.array([0.0, 3, 9, 20, 85, np.nan])
    null = pickle.loads(pickle.dumps(resolve_null(getattr(stats, name)(**parameters), x)))
    np.testing.assert_allclose(
        to_pvalues(x, null, alternative), to_pvalues(x, classic, alternative), rtol=1e-8
    )


def test_a_normal_that_a_copy_has_damaged_is_never_used():
    copied = copy.deepcopy(stats.Normal(mu=1, sigma=2))
    if copied.cdf(1) == 0.5:
        pytest.skip("This SciPy copies it whole.")
    with pytest.raises(ValueError, match="lost its mu and sigma"):
        resolve_null(copied, np.zeros(1))
