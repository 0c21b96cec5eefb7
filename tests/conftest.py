from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from hypothesis import settings
from scipy import stats
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# The matrices are small, and the tests run in several processes.
threadpool_limits(1)

# The limits by which the code chooses a branch from the size of its input, each with a value that
# small input passes. A new limit belongs here, and must be read from its module at each call.
SMALL_LIMITS = {
    # These cut the work into pieces, or choose between two ways to one answer.
    "blocks": {
        "_core.values._STEP": 64,
        "_core.lazy._STEP_VALUES": 500,
        "_core.matrix._BLOCK_VALUES": 500,
        "_core.matrix._LEAST_COLUMNS": 13,
        "_core.matrix._MOST_VALUES": 1000,
        "_core.matrix._PIECE_VALUES": 3000,
        "_core.layout._CHUNK": 50,
        "_core.runtime._LEAST_SET_ASIDE": 1000,
        "_laws.marginal._CHUNK": 50,
        "_dependence.correlation.columns._BLOCK_VALUES": 500,
        "_dependence.correlation.columns._KEPT_VALUES": 1000,
        "_dependence.correlation.columns._LEAST_BLOCK": 17,
        "_dependence.correlation.sampler._BLOCK_VALUES": 2**14,
        "_dependence.correlation.sampler._CACHE_VALUES": 2**15,
        "_dependence.correlation.sampler._START_COST": 20,
        "_dependence.correlation.sampler._VECTOR_VALUES": 2**14,
        "_dependence.correlation.given._KEPT_ROOTS": 4,
        "_dependence.correlation.long_range._STEP": 32,
        "_dependence.correlation.sampler._BATCH_ANCHORS": 50,
        "_dependence.correlation.sampler._LOADING_BATCH_ANCHORS": 70,
        "qtl._TRAITS_AT_ONCE": 2,
        "io._genotypes.matrix._NAMES_AT_ONCE": 7,
        "_design.column_tests._MANY": 50,
        "_design.association._STEP": 31,
        "_design.saddlepoint._CACHE_VALUES": 1000,
        "_procedures.discovery._BINS": 16,
        "_procedures.discovery._CHUNK": 23,
        "_procedures.ranking.SHORTCUT_SIZE": 8,
    },
    # Past these, input gets another method or fewer draws, and so a slightly different answer.
    "methods": {
        "_core.layout._MOST_STEPS": 20,
        "_core.screening._MOST_TESTS": 256,
        "_laws.counts._EXACT_COUNTS": 8,
        "_laws.table._LARGEST_REPEAT": 16,
        "_dependence.correlation.columns._ROOT_COLUMNS": 8,
        "_dependence.correlation.given._BLOCK": 32,
        "_dependence.correlation.laws._ANCHOR_BOUNDS": (64, 128),
        "_dependence.correlation.long_range._FAR_COLUMNS": 100,
        "_dependence.correlation.plan._FEW_COLUMNS": 100,
        "_dependence.correlation.plan._FEW_VALUES": 4000,
        "_dependence.correlation.plan._LONGEST": 32,
        "_dependence.correlation.plan._SHORT_REACH": 4,
        "_dependence.correlation.plan._TRIAL_VALUES": 2**10,
        "_dependence.correlation.laws._AFFORDABLE": 80_000,
        "_dependence.correlation.laws._CHEAP": 20_000,
        "_dependence.correlation.laws._MOST_WORK": 5_000_000,
        "_dependence.moving_average.candidates._DRAWS": (100, 200),
        "_dependence.process.series._LONGEST": 2**14,
        "_dependence.moving_average.law._DRAWS": (100, 200),
        "_dependence.process.series._MOST_VALUES": 12_000,
        "_dependence.process.clusters._DRAWS": (100, 200),
        "_design.safeguards._MANY_TAILS": 3,
        "_design.safeguards._PROBES": 16,
        "_design.least_squares._TABULATED_TESTS": 100,
        "_design.structure._LEAST_TESTS": 150,
        "_procedures.classical.HARMONIC_TERMS": 200,
        "_procedures.clusters._MOST_STRETCHES": 33,
        "model_selection._score_tests._MOST_COSINES": 50_000,
        "_procedures.boundary._MOST_HARMONIC_TERMS": 200,
        "plot._axes._DRAW_ALL": 50,
        "plot._axes._MOST_AS_VECTORS": 20,
        "plot._manhattan._MOST_BANDS": 3,
        "plot._manhattan._MOST_LEADS": 2,
        "qtl._MOST_REGIONS": 3,
        "qtl._STRETCH_VALUES": 2000,
    },
}


@pytest.fixture(scope="session")
def small_limits():
    """A context in which small input is treated as large, under the given kinds of limit."""

    @contextmanager
    def shrink(*kinds):
        with pytest.MonkeyPatch.context() as patch:
            for kind in kinds:
                for name, value in SMALL_LIMITS[kind].items():
                    patch.setattr(f"skmtest.{name}", value)
            yield

    return shrink


@pytest.fixture
def local_cluster(tmp_path):
    """Makes a Dask cluster that listens on this machine only."""
    return partial(
        pytest.importorskip("distributed").LocalCluster,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    )


@pytest.fixture(scope="session")
def rate_is():
    """Whether `hits` of `trials` fit a rate within [low, high], by two binomial tests."""

    def check(hits, trials, low, high):
        too_few = stats.binom.cdf(np.ceil(hits), trials, low) < 1e-3
        too_many = stats.binom.sf(np.floor(hits) - 1, trials, high) < 1e-3
        return not (too_few or too_many)

    return check
