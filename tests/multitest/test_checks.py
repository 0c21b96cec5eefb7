"""What the functions accept, and what they say about the rest."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.multitest import (
    fdrcorrection,
    fdrcorrection_twostage,
    local_fdr_correction,
    multipletests,
    multitest_methods_names,
)

pytestmark = pytest.mark.filterwarnings("error")

TAKE_ALPHA = [multipletests, fdrcorrection, fdrcorrection_twostage]
every_function = pytest.mark.parametrize("function", [*TAKE_ALPHA, local_fdr_correction])

PLAIN = np.array([0.25, nan, 0.0078125])  # exact in every float type
GAP = [False, True, False]
FORMS = {
    "tuple": tuple(PLAIN),
    "list with None": [0.25, None, 0.0078125],
    "exact numbers": [Fraction(1, 4), pd.NA, Decimal("0.0078125")],
    "float32": PLAIN.astype(np.float32),
    "float16": PLAIN.astype(np.float16),
    "long double": PLAIN.astype(np.longdouble),
    "big-endian": PLAIN.astype(">f8"),
    "object": PLAIN.astype(object),
    "object with a masked item": np.array([0.25, np.ma.masked, 0.0078125], dtype=object),
    "masked": np.ma.array([0.25, 0.0, 0.0078125], mask=GAP),
    "masked code": np.ma.masked_equal([0.25, -9, 0.0078125], -9),
    "masked text": np.ma.array([0.25, "NA", 0.0078125], mask=GAP, dtype=object),
    "nullable array": pd.array([0.25, None, 0.0078125], dtype="Float64"),
    "nullable Series": pd.Series([0.25, None, 0.0078125], dtype="Float32", index=[2, 0, 1]),
    "Arrow Series": pd.Series([0.25, None, 0.0078125], dtype="float64[pyarrow]"),
    "object Series": pd.Series([0.25, pd.NA, 0.0078125], dtype=object),
}


@every_function
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_is_the_float64_array_with_nan(function, form):
    for found, expected in zip(function(form), function(PLAIN), strict=True):
        assert type(found) is type(expected)
        assert_array_equal(found, expected, strict=True)


def test_stacks_keep_their_missing_values():
    expected = multipletests([PLAIN, PLAIN], axis=1)[1]
    rows = [FORMS["masked"], FORMS["masked code"]]
    for stack in rows, np.ma.array(rows), pd.DataFrame([PLAIN, PLAIN]).astype("Float64"):
        assert_array_equal(multipletests(stack, axis=1)[1], expected, strict=True)


@pytest.mark.parametrize("method", multitest_methods_names)
def test_integers_give_floats(method):
    expected = multipletests([1.0, 0.0], method=method)[1]
    assert_array_equal(multipletests([1, 0], method=method)[1], expected, strict=True)


@pytest.mark.parametrize("method", multitest_methods_names)
@pytest.mark.parametrize("size", [1, 5000])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_input_is_neither_changed_nor_returned(method, size, is_sorted):
    family = np.linspace(0.001, 0.5, size)
    family.flags.writeable = False
    adjusted = multipletests(family, method=method, is_sorted=is_sorted)[1]
    assert adjusted.flags.writeable
    assert not np.shares_memory(adjusted, family)


def test_the_data_under_a_mask_are_left_alone():
    masked = np.ma.masked_equal([0.25, -9.0], -9)
    multipletests(masked)
    assert_array_equal(masked.data, [0.25, -9])


@every_function
@pytest.mark.parametrize(
    ("family", "message"),
    [
        ([0.01, 1.5], r"index 1 is 1\.5\. .*-log10 p"),
        ([nan, 0.3, 7.2, inf], r"index 2 is 7\.2\. .*-log10 p"),
        ([0.01, 0.2, -9], r"index 2 is -9\.0\. .*missing p-value as NaN"),
        ([2.1, -0.4], r"index 0 is 2\.1\. Turn test statistics"),
        ([-2.1, -0.4], r"index 0 is -2\.1\. .*logarithms"),
        ([0.01, inf], r"index 1 is inf\. Turn"),
        ([0.01, -inf], r"index 1 is -inf\. Turn"),
        ([1 + 2e-16], r"index 0 is 1\.0000000000000002\. .*rounding"),
        ([0.01, "<0.001"], r"index 1 it holds '<0\.001'"),
        (pd.Series(["0.01"]), r"index 0 it holds '0\.01'.*to_numeric"),
        (np.array([True, False]), "real numbers"),
        (np.array([0.1 + 0.2j]), "real numbers"),
        (np.array([0], dtype="datetime64[ns]"), "real numbers"),
        ({"a": 0.1}.values(), r"list\(\)"),
        (None, "pvals is None"),
        ([[0.1], [0.1, 0.2]], "rows differ in length"),
    ],
)
def test_values_that_are_not_pvalues(function, family, message):
    with pytest.raises(ValueError, match=message):
        function(family)


def test_errors_give_the_index_in_the_callers_layout():
    with pytest.raises(ValueError, match=r"index \(0, 1\) is 3\.0"):
        multipletests([[0.1, 3], [0.1, 0.2]], axis=0)
    with pytest.raises(ValueError, match=r"index \(1, 0\), 0\.1,"):
        multipletests([[0.2, 0.3], [0.1, 0.4]], axis=0, is_sorted=True)


@every_function
@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (1, 3)])
def test_a_table_needs_axis_or_ravel(function, shape):
    with pytest.raises(ValueError, match=r"axis.*ravel"):
        function(np.full(shape, 0.01))


@every_function
@pytest.mark.parametrize("family", [[0.1, 0.3, 0.2], [0.3, nan, 0.2]])
def test_is_sorted_is_checked(function, family):
    with pytest.raises(ValueError, match=r"is_sorted=True.*index 2, 0\.2,"):
        function(family, is_sorted=True)


@every_function
def test_nan_policy(function):
    with pytest.raises(ValueError, match="index 1 is NaN"):
        function(PLAIN, nan_policy="raise")
    assert_array_equal(function([0.1, -0.0], nan_policy="raise")[1], function([0.1, 0])[1])
    with pytest.raises(ValueError, match="nan_policy must be"):
        function([0.1], nan_policy="propagate")


@pytest.mark.parametrize("function", TAKE_ALPHA)
@pytest.mark.parametrize("alpha", [5, -0.05, nan, inf, None, True, "fdr_bh", [0.05, 0.1]])
def test_alpha_is_checked(function, alpha):
    with pytest.raises(ValueError, match="alpha must be a number between 0 and 1"):
        function([0.1], alpha)


@pytest.mark.parametrize("alpha", [np.float32(0.25), np.array(0.25), Fraction(1, 4)])
def test_alpha_may_be_any_real_number(alpha):
    assert multipletests([0.1, 0.2], alpha)[3] == 0.125


def test_alpha_at_its_ends():
    assert_array_equal(multipletests([0, 1e-300], 0)[0], [True, False])
    with pytest.warns(SkmtestWarning, match="alpha=1 rejects every test"):
        reject, _, *levels = multipletests([0.9, 1, nan], 1, "bonferroni")
    assert_array_equal(reject, [True, True, False])
    assert levels == [1, 1 / 3]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (multipletests, {"method": "bh"}, "method not recognized: 'bh'.*'fdr_bh'.*'cluster_bh'"),
        (multipletests, {"method": None}, "method not recognized"),
        (fdrcorrection, {"method": "fdr_bh"}, "method must be one of 'indep'"),
        (fdrcorrection_twostage, {"method": "by"}, "method must be one of 'bky'"),
        (fdrcorrection_twostage, {"maxiter": 1.5}, "maxiter must be"),
        (multipletests, {"method": "fdr_tsbh", "maxiter": -2}, "maxiter must be"),
        (multipletests, {"n_tests": 1}, "n_tests is 1"),
        (multipletests, {"n_tests": 2.5}, "n_tests must be a whole number"),
        (multipletests, {"n_tests": inf}, "n_tests must be a whole number"),
        (multipletests, {"axis": 1}, "axis must be a whole number from -1 to 0"),
        (multipletests, {"groups": [1, 1]}, "groups describes dependence.*cluster_holm"),
        (multipletests, {"model": object()}, "model describes dependence.*cluster_holm"),
        (local_fdr_correction, {"null_proportion": -0.1}, "null_proportion must be"),
        (local_fdr_correction, {"null_proportion": nan}, "null_proportion must be"),
    ],
)
def test_bad_options(function, options, message):
    with pytest.raises(ValueError, match=message):
        function([0.01, 0.2], **options)


def test_iter_is_a_type_error_as_in_statsmodels():
    with pytest.raises(TypeError, match="maxiter"):
        fdrcorrection_twostage([0.1], iter=True)
