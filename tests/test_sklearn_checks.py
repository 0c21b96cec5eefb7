"""scikit-learn's own checks, with those that `check_estimator` leaves out."""

import pytest
from sklearn.feature_selection import f_regression
from sklearn.utils import estimator_checks as checks

import skmtest

pytestmark = [
    pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning"),
    pytest.mark.filterwarnings("ignore:No features were selected"),
]

TAKE_A_VECTOR = ("MATailModel", "ClusterAwareFWER", "ClusterAwareBH")
TRANSFORMERS = ("ClusterAwareFWER", "ClusterAwareBH", "SelectClusterFwe", "SelectClusterFdr")
ESTIMATORS = ("MATailModel", "LocalCorrelationModel", *TRANSFORMERS)


def expected_failures(estimator):
    if type(estimator).__name__ not in TAKE_A_VECTOR:
        return {}
    # A model has no method that predicts, so the second check has nothing to refuse.
    names = ["check_fit1d"] + ["check_fit2d_predict1d"] * hasattr(estimator, "transform")
    return dict.fromkeys(names, "A vector is one family of tests")


COMMON_CHECKS = [
    pair
    for estimator in [
        *(getattr(skmtest, name)() for name in ESTIMATORS),
        skmtest.SelectClusterFwe(f_regression),
    ]
    for pair in checks.estimator_checks_generator(
        estimator, expected_failed_checks=expected_failures(estimator), mark="xfail"
    )
]


def name_of(part):
    """Without a function's address, which would differ between parallel workers."""
    return getattr(getattr(part, "func", part), "__name__", type(part).__name__)


@pytest.mark.parametrize(("estimator", "check"), COMMON_CHECKS, ids=name_of)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_column_names(name):
    checks.check_dataframe_column_names_consistency(name, getattr(skmtest, name)())


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("name", TRANSFORMERS)
@pytest.mark.parametrize(
    "check",
    [
        checks.check_get_feature_names_out_error,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_global_output_transform_pandas,
    ],
)
def test_output_checks(name, check):
    check(name, getattr(skmtest, name)())
