"""One error rate over many traits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skmtest import scan, scan_traits

N = 200


def threshold(X, Y, **options):
    (value,) = {result.threshold for _, result in scan_traits(X, Y, joint=True, **options)}
    return value


def alike(rng, shape, correlation):
    shared = rng.normal(size=(*shape[:-1], 1))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=shape)


@pytest.mark.parametrize("correlation", [0, 0.95])
def test_the_joint_threshold_holds_the_error_rate(linked, rng, rate_is, correlation):
    X = linked(N, 200, 0.98)
    level = threshold(X, alike(rng, (N, 8), correlation), method="cluster_fwer")
    traits = stats.zscore(alike(rng, (3000, N, 8), correlation), axis=1)
    r = np.abs(stats.zscore(X).T @ traits).max(axis=(1, 2)) / N
    smallest = 2 * stats.t.sf(r * np.sqrt((N - 2) / (1 - r**2)), N - 2)
    assert rate_is(np.count_nonzero(smallest <= level), 3000, 0.038, 0.055)


def test_only_what_the_adjusted_traits_share_counts(linked, rng):
    X, y = linked(N, 100), rng.normal(size=N)
    alone = scan(X, y).threshold
    assert threshold(X, np.c_[y, y]) == pytest.approx(alone, rel=0.05)
    is_first = np.arange(N) < N // 2
    halves = np.c_[np.where(is_first, y, np.nan), np.where(is_first, np.nan, y)]
    assert threshold(X, halves) == pytest.approx(alone / 2, rel=0.1)
    aged = 30 * y[:, None] + rng.normal(size=(N, 2))
    assert threshold(X, aged, covariates=y[:, None]) == pytest.approx(alone / 2, rel=0.1)


def test_bonferroni_counts_the_tests_of_all_traits(linked, rng):
    X, Y = linked(N, 50), pd.DataFrame({"a": rng.normal(size=N), "b": rng.random(N) < 0.4})
    assert threshold(X, Y, method="bonferroni") == pytest.approx(0.05 / 100)


@pytest.mark.parametrize("options", [{"method": "cluster_bh"}, {"k": 2}, {"pool": True}])
def test_other_error_rates_are_refused_at_once(linked, rng, options):
    with pytest.raises(ValueError, match="joint=True"):
        scan_traits(linked(N, 50), rng.normal(size=(N, 2)), joint=True, **options)
