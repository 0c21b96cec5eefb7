"""Agreement with statsmodels, SciPy and the definitions, on input that they get right."""

import gc
import inspect
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.stats.multitest as theirs
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

import skmtest
import skmtest.multitest as ours
from skmtest._procedures.methods import ALIASES

# statsmodels divides by zero at a p-value of 1.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")

METHODS = list(theirs.multitest_methods_names)
FUNCTIONS = ["multipletests", "fdrcorrection", "fdrcorrection_twostage", "local_fdr_correction"]
RTOL = 1e-10

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
positive = st.one_of(
    st.floats(1e-200, 1),  # below that, the density in statsmodels' lfdr can overflow
    st.floats(1e-6, 0.06),
    st.sampled_from([0.001, 0.01, 0.02, 0.05, 0.5, 1.0]),  # ties
)
pvalues = positive | st.just(0.0)
families = st.lists(pvalues, min_size=1, max_size=25)
alphas = st.sampled_from([0.01, 0.05, 0.1]) | st.floats(0.001, 0.9)
maxiters = st.sampled_from([-1, 0, 1, 2, 5, None, True, False])


@pytest.fixture(autouse=True, scope="module")
def no_forced_collection():
    """statsmodels' Holm collects garbage on every call, which would take most of our time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gc, "collect", lambda *_: 0)
        yield


def assert_same(result, expected, alpha):
    """Compare two result tuples; at a tie with alpha, statsmodels' mask depends on rounding."""
    assert type(result) is type(expected)
    for found, wanted in zip(result, expected, strict=True):
        assert type(found) is type(wanted)
        assert np.asarray(found).dtype == np.asarray(wanted).dtype
        assert np.shape(found) == np.shape(wanted)
    for found, wanted in zip(result[1:], expected[1:], strict=True):
        assert_allclose(found, wanted, rtol=RTOL)
    clear = ~np.isclose(expected[1], alpha, rtol=1e-14, atol=0)
    assert_array_equal(result[0][clear], expected[0][clear])
    assert_array_equal(result[0], result[1] <= alpha)


def runs_out_of_nulls(family, alpha, variant, maxiter):
    """Tell whether statsmodels goes on to a stage with no true null, and divides by zero."""
    return np.isinf(theirs.fdrcorrection_twostage(family, alpha, variant, maxiter)[3]).any()


def mixture(size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random(size) ** rng.choice([1, 12], size, p=[0.8, 0.2])


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(st.data(), alphas, maxiters, st.booleans(), st.booleans())
def test_multipletests(method, data, alpha, maxiter, is_sorted, returnsorted):
    family = data.draw(st.lists(positive if method == "lfdr" else pvalues, min_size=1, max_size=25))
    if method.startswith("fdr_ts"):
        assume(not runs_out_of_nulls(family, alpha, method.removeprefix("fdr_ts"), maxiter))
    family = sorted(family) if is_sorted else family
    arguments = (family, alpha, method, maxiter, is_sorted, returnsorted)
    assert_same(ours.multipletests(*arguments), theirs.multipletests(*arguments), alpha)


@seeded
@given(families, alphas, st.sampled_from(["i", "indep", "p", "poscorr", "n", "negcorr"]))
def test_fdrcorrection(family, alpha, method):
    for arguments in (family, alpha, method), (sorted(family), alpha, method, True):
        assert_same(ours.fdrcorrection(*arguments), theirs.fdrcorrection(*arguments), alpha)


@pytest.mark.parametrize("variant", ["bh", "bky"])
@seeded
@given(families, alphas, maxiters, st.booleans())
def test_fdrcorrection_twostage(variant, family, alpha, maxiter, is_sorted):
    assume(not runs_out_of_nulls(family, alpha, variant, maxiter))
    arguments = (sorted(family) if is_sorted else family, alpha, variant, maxiter, None, is_sorted)
    expected = theirs.fdrcorrection_twostage(*arguments)
    assume(np.array_equal(expected[0], expected[1] <= alpha))
    assert_same(ours.fdrcorrection_twostage(*arguments), expected, alpha)


@pytest.mark.parametrize("maxiter", [0, 1, 2, 3, -1])
def test_each_further_stage_counts(maxiter):
    family = mixture(400) ** 3
    expected = theirs.fdrcorrection_twostage(family, 0.1, "bh", maxiter)
    assert len(expected[3]) == maxiter + 1 if maxiter >= 0 else len(expected[3]) > 4
    assert_same(ours.fdrcorrection_twostage(family, 0.1, "bh", maxiter), expected, 0.1)


@seeded
@given(st.lists(positive, min_size=1, max_size=25), st.floats(0.01, 1.1), st.booleans())
def test_local_fdr_correction(family, null_proportion, is_sorted):
    arguments = (sorted(family) if is_sorted else family, null_proportion, is_sorted)
    result = ours.local_fdr_correction(*arguments)
    expected = theirs.local_fdr_correction(*arguments)
    assert type(result) is type(expected)
    assert_allclose(result.lfdr, expected.lfdr, rtol=RTOL)
    # statsmodels drops a corner of the distribution function if its two slopes are within 1e-5.
    slopes = np.unique(ours.local_fdr_correction(family, 0.01).lfdr)
    merged = np.isclose(slopes[1:], slopes[:-1], rtol=1e-4, atol=0).any()
    assert_allclose(result.fdr, expected.fdr, rtol=1e-4 if merged else RTOL)


LARGE_FAMILIES = {
    "mixture": mixture(6000),
    "all null": np.random.default_rng(1).uniform(0.1, 1, 6000),
    "mostly effects": np.append(mixture(6000) ** 30, 0.9).clip(1e-300),
    "rounded": mixture(6000).round(3).clip(1e-5),
    "differing in the last bits": 1e-6 * (1 + 1e-11 * mixture(6000)),
    "strided": mixture(12000)[::-2],
}


@pytest.mark.parametrize("family", LARGE_FAMILIES.values(), ids=LARGE_FAMILIES)
@pytest.mark.parametrize("method", METHODS)
def test_large_families(method, family):
    result = ours.multipletests(family, method=method)
    assert_same(result, theirs.multipletests(family, method=method), 0.05)


@pytest.mark.parametrize("method", ["bh", "by"])
@seeded
@given(families)
def test_scipy(method, family):
    adjusted = ours.multipletests(family, method=f"fdr_{method}")[1]
    assert_allclose(adjusted, false_discovery_control(family, method=method), rtol=RTOL)


@settings(seeded, max_examples=200)
@given(st.lists(pvalues | st.floats(0, 1e-320), min_size=1, max_size=7))
def test_hommel_is_closed_testing_with_simes(family):
    closed = np.zeros(len(family))
    for size in range(1, len(family) + 1):
        for subset in map(list, combinations(range(len(family)), size)):
            ordered = sorted(family[member] for member in subset)
            simes = min(size * p / rank for rank, p in enumerate(ordered, start=1))
            closed[subset] = np.maximum(closed[subset], simes)
    assert_allclose(ours.multipletests(family, method="hommel")[1], closed, rtol=RTOL, atol=5e-324)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters_and_defaults(name):
    def positional(module):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.default) for p in parameters if p.kind is not p.KEYWORD_ONLY]

    assert positional(ours) == positional(theirs)


def test_every_name_is_there():
    assert set(theirs.__all__) <= set(ours.__all__) <= set(dir(ours))
    for name in set(theirs.__all__) - set(FUNCTIONS):
        assert getattr(ours, name) is getattr(theirs, name)
    assert list(ours.multitest_methods_names.items()) == [*theirs.multitest_methods_names.items()]
    assert ours.multitest_alias == theirs.multitest_alias
    assert ALIASES.keys() - theirs.multitest_alias.keys() == {
        "cluster_bh",
        "cluster_fwer",
        "cluster_holm",
    }
    assert skmtest.multipletests is ours.multipletests
    assert not hasattr(ours, "np")


@pytest.mark.parametrize("alias", theirs.multitest_alias)
def test_aliases_in_any_case(alias):
    family = mixture(30)
    expected = theirs.multipletests(family, method=alias)
    for spelling in alias, alias.upper(), alias.title():
        assert_same(ours.multipletests(family, method=spelling), expected, 0.05)


@pytest.mark.parametrize(
    "family",
    [
        0.03,
        np.array(0.03),
        range(1, 2),
        pd.Series([0.2, 0.01], index=[1, 0]),
        pd.Index([0.2, 0.01]),
    ],
    ids=["scalar", "0-d", "range", "Series", "Index"],
)
def test_other_containers_give_plain_arrays(family):
    assert_same(ours.multipletests(family), theirs.multipletests(family), 0.05)


def test_classical_methods_load_no_heavy_library():
    program = (
        "import sys; from skmtest import multipletests; multipletests([0.01, 0.5]);"
        "print(*{'sklearn', 'statsmodels', 'pandas', 'scipy.optimize'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
