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


def must_be_refused(X, y, subjects, covariates, **options):
    """Whether the manual rules these arguments out; None for a study too small to be sure of."""
    n_rows = X.shape[0] if subjects is None else np.unique(subjects).size
    has_classes = y is not None and np.unique(y).size <= 3
    if options.get("rank_normalize") and (y is None or has_classes):
        return True
    if "alternative" in options and has_classes and y.dtype.kind == "U":
        return True if X.shape[0] > 4 else None
    if len(X.shape) > 2 and ("groups" in options or np.size(options.get("positions", 0)) > 1):
        return "groups" in options or X.shape[2] != options["positions"].size
    if subjects is not None and y is not None:
        n_varying = (pd.Series(y).groupby(subjects).nunique() > 1).sum()
        n_rows = n_varying or n_rows
    if subjects is not None and n_rows < 3:
        return True
    is_thin = options.get("pool") and X.shape[1] <= 2  # no column may vary
    return (
        None if is_thin or (n_rows < 8 and (covariates is not None or X.shape[0] <= 4)) else False
    )


def check(seed):
    given = arguments(np.random.default_rng(seed))
    expected = must_be_refused(**given)
    try:
        result = scan(**given)
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        assert "skmtest" in last.filename and last.line.startswith("raise"), error
        assert expected is not False, (seed, error)
        return False
    assert expected is not True, seed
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
def test_a_scan_gives_a_sane_result_unless_the_manual_rules_it_out(small_limits, limits):
    with small_limits(*limits):
        assert sum(check(seed + 1000 * len(limits)) for seed in range(150)) > 75
