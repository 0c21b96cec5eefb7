"""Missing values, ties with alpha, extreme p-values, partial families and stacks of families."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from skmtest.multitest import (
    fdrcorrection,
    fdrcorrection_twostage,
    local_fdr_correction,
    multipletests,
    multitest_methods_names,
)

pytestmark = pytest.mark.filterwarnings("error")

METHODS = list(multitest_methods_names)
NEED_WHOLE_FAMILY = ["fdr_tsbh", "fdr_tsbky", "lfdr"]
TAKE_N_TESTS = [method for method in METHODS if method not in NEED_WHOLE_FAMILY]

seeded = settings(derandomize=True, deadline=None, max_examples=30, database=None)
pvalues = st.floats(0, 1) | st.floats(0, 0.05) | st.sampled_from([0.0, 5e-324, 0.01, 0.05, 1.0])
families = st.lists(pvalues, min_size=1, max_size=15).map(np.array)
families_with_gaps = st.lists(pvalues | st.just(nan), min_size=1, max_size=15).map(np.array)


def adjust(family, method, **options):
    return multipletests(family, method=method, **options)[1]


@pytest.mark.parametrize(
    ("family", "method", "options", "expected"),
    [
        ([0.01, nan, 0.02], "fdr_bh", {}, [0.03, nan, 0.03]),
        ([0.01, nan, 0.02], "fdr_bh", {"nan_policy": "omit"}, [0.02, nan, 0.02]),
        ([0.01, nan], "holm", {}, [0.02, nan]),
        ([0.01, nan], "holm-sidak", {}, [0.0199, nan]),
        ([0.025, 0.9], "bonferroni", {}, [0.05, 1]),
        ([1e-30, 0.5], "sidak", {}, [2e-30, 0.75]),
        ([1e-30, 0.5], "holm-sidak", {}, [2e-30, 0.5]),
        ([0.9, 0.3, 1], "fdr_tsbky", {}, [1, 0.945, 1]),
        ([0.001, 0.02, 0.06], "fdr_tsbh", {"maxiter": -1}, [0.001, 0.01, 0.02]),
        ([0, 0.01, 0.1, 0.8], "lfdr", {}, [0, 0.04, 0.36, 1]),
        ([0, 0], "lfdr", {}, [0, 0]),
        ([1e-320, 0.2], "lfdr", {}, [2e-320, 0.4]),
        ([0.001, 0.004], "fdr_bh", {"n_tests": 10}, [0.01, 0.02]),
    ],
)
def test_worked_examples(family, method, options, expected):
    reject, adjusted, _, _ = multipletests(family, method=method, **options)
    assert_allclose(adjusted, expected, rtol=1e-14)
    assert_array_equal(reject, np.array(expected) <= 0.05)


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(families_with_gaps, st.floats(0, 0.999), st.sampled_from([0, 1, -1]))
def test_results_are_probabilities_in_the_order_of_the_pvalues(method, family, alpha, maxiter):
    reject, adjusted, _, _ = multipletests(family, alpha, method, maxiter)
    assert_array_equal(reject, adjusted <= alpha)
    assert_array_equal(np.isnan(adjusted), np.isnan(family))
    observed = ~np.isnan(family)
    family, adjusted = family[observed], adjusted[observed]
    assert ((adjusted >= 0) & (adjusted <= 1)).all()
    assert (adjusted[family > 1e-300] > 0).all()
    assert (adjusted[:, None] <= adjusted)[family[:, None] <= family].all()


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(families_with_gaps)
def test_a_nan_counts_as_a_one_or_is_left_out(method, family):
    observed = ~np.isnan(family)
    for policy, stand_in in (("count", np.where(observed, family, 1)), ("omit", family[observed])):
        reject, adjusted, *levels = multipletests(family, method=method, nan_policy=policy)
        _, expected, *expected_levels = multipletests(stand_in, method=method)
        expected = expected[observed] if policy == "count" else expected
        assert_allclose(adjusted[observed], expected, rtol=1e-12, atol=1e-320)
        assert not reject[~observed].any()
        assert_array_equal(levels, expected_levels)


@pytest.mark.parametrize("policy", ["count", "omit"])
@seeded
@given(families_with_gaps)
def test_the_fdr_functions_treat_nan_alike(policy, family):
    def expected(method):
        return adjust(family, method, nan_policy=policy)

    assert_array_equal(fdrcorrection(family, nan_policy=policy)[1], expected("fdr_bh"))
    rejected, adjusted, m0, _ = fdrcorrection_twostage(family, nan_policy=policy)
    assert_array_equal(adjusted, expected("fdr_tsbky"))
    assert m0 + rejected.sum() == (family.size if policy == "count" else np.isfinite(family).sum())
    tail, local = local_fdr_correction(family, nan_policy=policy)
    assert_array_equal(local, expected("lfdr"))
    assert_array_equal(np.isnan(tail), np.isnan(family))
    assert not (tail > local * (1 + 1e-12) + 1e-320).any()


@pytest.mark.parametrize("method", METHODS)
def test_sorted_input_and_output_with_nan(method):
    family = np.array([0.2, nan, 0.001, 0.01])
    expected = adjust(family, method)
    assert_array_equal(adjust(family, method, returnsorted=True), expected[[2, 3, 0, 1]])
    for order in [2, 3, 0, 1], [1, 2, 3, 0], [2, 1, 3, 0]:
        assert_array_equal(adjust(family[order], method, is_sorted=True), expected[order])


@pytest.mark.parametrize("method", ["b", "s", "h", "hs", "sh", "ho", "fdr_bh", "fdr_by", "lfdr"])
def test_a_single_test_is_not_corrected(method):
    for alpha in np.arange(1, 200) / 200:
        reject, adjusted, *levels = multipletests([alpha], alpha, method)
        assert reject[0]
        assert [*adjusted, *levels] == [alpha] * 3


@pytest.mark.parametrize("method", ["h", "hs", "sh", "ho", "fdr_bh", "fdr_tsbh"])
def test_the_last_step_compares_p_with_alpha_itself(method):
    for alpha in np.arange(1, 100) / 100:
        assert multipletests([1e-9, 1e-9, alpha], alpha, method)[0].all()


@pytest.mark.parametrize("method", ["sh", "ho", "fdr_bh"])
def test_step_up_methods_reject_a_family_that_is_all_alpha(method):
    for size in range(1, 50):
        assert multipletests([0.05] * size, 0.05, method)[0].all()


def test_sidak_level_does_not_underflow():
    assert_allclose(multipletests([0.1] * 4, alpha=1e-20)[2], 2.5e-21, rtol=1e-14)


def test_a_later_stage_may_have_a_level_above_one():
    rejected, adjusted, m0, levels = fdrcorrection_twostage([1e-4] * 29 + [0.9], 0.05, "bh", -1)
    assert_allclose(levels, [0.05, 1.5])
    assert_allclose(adjusted, [1e-4 / 29] * 29 + [0.03])
    assert rejected.all()
    assert m0 == 0


def test_tail_fdr_with_zeros():
    # F jumps to 1/2 at 0 and is linear from there to 1 at 0.4.
    result = local_fdr_correction([0.3, 0, 0.4, 0])
    assert_allclose(result.fdr, [0.3 / 0.875, 0, 0.4, 0])
    assert_allclose(result.lfdr, [0.8, 0, 0.8, 0])


@pytest.mark.parametrize("method", [*METHODS, "cluster_fwer", "cluster_bh"])
@pytest.mark.parametrize(("shape", "axis"), [((0,), None), ((3, 0), 1), ((3, 0), 0)])
def test_empty_families(method, shape, axis):
    reject, adjusted, _, _ = multipletests(np.empty(shape), method=method, axis=axis)
    assert (reject.shape, reject.dtype) == (shape, bool)
    assert (adjusted.shape, adjusted.dtype) == (shape, np.float64)


def test_empty_family_in_the_fdr_functions():
    assert fdrcorrection([])[1].shape == (0,)
    assert [part.shape for part in local_fdr_correction([])] == [(0,), (0,)]
    rejected, adjusted, m0, levels = fdrcorrection_twostage([], method="bh")
    assert (rejected.shape, adjusted.shape, m0, levels) == ((0,), (0,), 0, [0.05])


@pytest.mark.parametrize("method", TAKE_N_TESTS)
@seeded
@given(families, st.sampled_from([0, 1, 2, 30, 12_000]))
def test_n_tests_fills_the_family_with_ones(method, family, n_unseen):
    whole = np.append(family, np.ones(n_unseen))
    _, expected, *expected_levels = multipletests(whole, method=method)
    _, adjusted, *levels = multipletests(family, method=method, n_tests=whole.size)
    assert_allclose(adjusted, expected[: family.size], rtol=1e-12, atol=1e-320)
    assert levels == expected_levels


@pytest.mark.parametrize("method", TAKE_N_TESTS)
def test_n_tests_never_claims_more_than_the_whole_family_would(method):
    whole = np.sort(np.random.default_rng(0).random(10_000) ** 4)
    best = adjust(whole[4999::-1], method, n_tests=whole.size)[::-1]
    assert (best >= adjust(whole, method)[:5000] * (1 - 1e-12)).all()
    assert best[0] < 0.05


@pytest.mark.parametrize("method", TAKE_N_TESTS)
def test_a_huge_n_tests_needs_no_memory(method):
    harmonic_sum = 28.2082367808 if method == "fdr_by" else 1
    assert_allclose(adjust([1e-30, 0.5], method, n_tests=1e12), [1e-18 * harmonic_sum, 1])


@pytest.mark.parametrize("method", NEED_WHOLE_FAMILY)
def test_n_tests_is_refused_where_the_whole_family_is_needed(method):
    with pytest.raises(ValueError, match=f"{method}.*cannot use n_tests"):
        multipletests([0.001, 0.004], method=method, n_tests=10)
    assert_array_equal(adjust([0.001, 0.4], method, n_tests=2), adjust([0.001, 0.4], method))


def test_n_tests_includes_the_nans_that_count():
    assert_allclose(adjust([0.01, nan, 0.1], "b", n_tests=5), [0.05, nan, 0.5])
    assert_allclose(adjust([0.01, nan, 0.1], "b", n_tests=2, nan_policy="omit"), [0.02, nan, 0.2])
    with pytest.raises(ValueError, match="n_tests is 2, but the family already has 3"):
        multipletests([0.01, nan, 0.1], n_tests=2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("share_missing", [0, 0.4])
def test_axis_is_a_loop_over_families(method, axis, share_missing):
    rng = np.random.default_rng(0)
    stack = rng.random((3, 5, 2)) ** 4
    stack[rng.random(stack.shape) < share_missing] = nan
    choices = [{}, {"nan_policy": "omit"}, {"returnsorted": True}, {"is_sorted": True}]
    for options in choices + [{"n_tests": 9}] * (method in TAKE_N_TESTS):
        values = np.sort(stack, axis) if "is_sorted" in options else stack
        result = multipletests(values, method=method, axis=axis, **options)
        for place, found in enumerate(result):

            def one_family(family, place=place, options=options):
                return multipletests(family, method=method, **options)[place]

            assert_array_equal(found, np.apply_along_axis(one_family, axis, values))
        assert np.ndim(result[2]) == np.ndim(result[3]) == (2 if "nan_policy" in options else 0)


@pytest.mark.parametrize("size", [4095, 4096, 4097, 20_000])
def test_the_fast_sort_tells_neighbouring_floats_apart(size):
    rng = np.random.default_rng(size)
    centres = rng.choice([0.0, 1e-300, 1e-9, 1e-7, 0.4], size)
    family = (centres.view(np.int64) + rng.integers(0, 20_000, size)).view(np.float64)
    family[:3] = -0.0, 0.0, 1.0
    order = family.argsort()
    for method in "h", "hs", "sh", "fdr_bh":
        expected = adjust(family[order], method, is_sorted=True)
        assert_array_equal(adjust(family, method)[order], expected)
