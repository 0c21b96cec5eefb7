"""The estimator's interface."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from skmtest import MATailModel


def test_a_given_model_survives_clone_fit_and_pickle():
    model = MATailModel.from_params([2, 1], stats.t(3))
    copy = pickle.loads(pickle.dumps(clone(model).fit(np.linspace(0, 1, 500))))
    assert copy.theta_.tolist() == [1, 0.5]
    assert copy.cluster_law(1e-4).mean() == model.cluster_law(1e-4).mean() > 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MATailModel(order=10**6).fit([0.5]), "order.*2,000"),
        (lambda: MATailModel(tail="fat").fit([0.5]), "tail must be one of"),
        (lambda: MATailModel.from_params([0, 0], stats.norm()), "theta"),
        (lambda: MATailModel.from_params([1], stats.t), "frozen"),
        (lambda: MATailModel.from_params([1], stats.poisson(2)), "continuous"),
        (lambda: MATailModel.from_params([1], stats.norm()).cluster_law(2), "level"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_given_weights_must_be_a_vector_of_bounded_length():
    for theta, message in [([[1, 2], [1]], "vector of finite"), (np.ones(2002), "limit is 2001")]:
        with pytest.raises(ValueError, match=message):
            MATailModel.from_params(theta, stats.norm())
