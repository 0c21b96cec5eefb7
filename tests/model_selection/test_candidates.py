"""Parallel back ends give the serial results."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.parallel import delayed

from skmtest import LocalCorrelationModel
from skmtest.model_selection import compare_estimators, compare_methods
from skmtest.model_selection._candidates import run_tasks

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 30)).repeat(3, axis=1)
Y = X[:, 0] + RNG.normal(size=80)


def comparisons(n_jobs=None):
    methods = ["fdr_bh", LocalCorrelationModel(3), lambda p: p < 0.01]
    effects = 3.0 * (np.arange(90) % 30 == 0)
    return [
        compare_methods(methods, X, Y, effects=effects, gap=3, n_families=12, n_jobs=n_jobs),
        compare_methods(methods, X, Y, cv=3, n_jobs=n_jobs),
        compare_estimators([Ridge(1), Ridge(100), Ridge(1e4)], X, Y, n_jobs=n_jobs),
    ]


def assert_serial(frames):
    for frame, serial in zip(frames, comparisons(1), strict=True):
        pd.testing.assert_frame_equal(frame, serial, check_exact=True)


def test_threads():
    with joblib.parallel_config("threading"):
        assert_serial(comparisons(2))


def test_dask_on_loopback(local_cluster):
    distributed = pytest.importorskip("distributed")
    cluster = local_cluster(n_workers=1, threads_per_worker=2)
    with cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
        assert run_tasks([delayed(os.getpid)()], 1, "task", None, False) != [os.getpid()]
        frames = comparisons()
        with pytest.raises(ValueError, match="True or False"):
            compare_methods(lambda p: p, X, Y, gap=1, n_families=8)
    assert_serial(frames)
