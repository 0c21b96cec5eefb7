"""`scan` over shapes, kinds of data, designs and options, in seeded random combinations."""

import pickle
import traceback

import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse, stats

from skmtest import scan

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def matrix(rng, n, m):
    z = signal.lfilter([1], [1, -pick(rng, 0, 0.9)], rng.normal(size=(n, m)))
    return pick(
        rng,
        z,
        1e6 + z,
        rng.binomial(2, rng.uniform(0, 1, m), (n, m)).astype(np.int8),
        rng.poisson(0.05, (n, m)),
        stats.norm.cdf(z + 2 * rng.normal(size=m)).astype(np.float32),
        np.where(rng.random(z.shape) < pick(rng, 0.02, 0.5), np.nan, z),
        z * np.where(np.arange(n) % 4, 1, 4)[:, None],
    )


def arguments(rng):
    n, m = pick(rng, 4, 12, 36, 120), pick(rng, 1, 2, 30, 300)
    X, rows = matrix(rng, n, m), np.arange(n)
    y = pick(rng, None, rows % 2, rows % 4 == 0, (rows % 3).astype(str), rng.lognormal(size=n))
    subjects = pick(rng, None, None, rows // 2, rows // 3, rows % 6, rng.integers(n // 2, size=n))
    if y is not None and y.dtype.kind != "U" and X.dtype.kind == "f":
        X = X + np.outer(y, rng.random(m) < pick(rng, 0, 0.3)).astype(X.dtype) * pick(rng, 2, 500)
    covariates = pick(rng, None, None, rng.normal(size=(n, 2)), np.array(["a", "b"])[rows // 2 % 2])
    options = pick(rng, {}, {"pool": True}, {"pool": 5}, {"method": "cluster_bh"}, {"method": "b"})
    options |= pick(
        rng,
        {},
        {"null": "normal"},
        {"groups": np.arange(m) // 20},
        {
            "positions": np.where(
                rng.random(m) < 0.1, np.nan, 10**6 + np.cumsum(rng.geometric(0.002, m))
            )
        },
        {"rank_normalize": True},
        {"window": pick(rng, 3, "all")},
    )
    options |= pick(rng, {}, {}, {"moderate": True}, {"alternative": "less"})
    X = pick(
        rng, np.asarray, pd.DataFrame, sparse.csr_array, lambda X: X.reshape(n, -1, 1 + (m > 1))
    )(X)
    return {"X": X, "y": y, "subjects": subjects, "covariates": covariates, **options}


def check(seed):
    try:
        result = scan(**arguments(np.random.default_rng(seed)))
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        assert "skmtest" in last.filename and last.line.startswith("raise"), error
        return False
    tests = pickle.loads(pickle.dumps(result)).tests
    assert tests["pvalue"].isna().equals(tests["pvalue_adjusted"].isna())
    assert tests["effect"][tests["pvalue"].isna()].isna().all()
    assert tests["pvalue"].dropna().between(0, 1).all()
    assert not (tests["pvalue_adjusted"] < tests["pvalue"] * (1 - 1e-9)).any()
    assert tests["reject"].sum() == result.clusters["size"].sum()
    assert "Error rate" in repr(result)
    if hasattr(result, "regions"):
        starts, stops = result.regions[["start", "stop"]].to_numpy().T
        assert (starts[1:] >= stops[:-1]).all()
        hits = np.flatnonzero(tests["reject"])[:, None]
        assert ((hits >= starts) & (hits < stops)).any(axis=1).all()
    return True


@pytest.mark.parametrize("limits", [(), ("blocks",)])
def test_a_scan_gives_a_sane_result_or_a_refusal_of_its_own(small_limits, limits):
    """About a third of the combinations make no sense, such as normal scores of classes."""
    with small_limits(*limits):
        assert sum(check(seed + 1000 * len(limits)) for seed in range(60)) > 30
