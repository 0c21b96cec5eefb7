"""Options that the estimator and its model both have are honoured, or refused."""

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, LocalCorrelationModel, MATailModel

RNG = np.random.default_rng(0)
Z, PANEL = RNG.standard_normal(200), RNG.standard_normal((30, 200))
P = stats.norm.sf(Z)
ONE_SIDED = MATailModel(null=stats.norm(), alternative="greater")


def test_the_estimators_side_turns_a_given_model():
    model = MATailModel.from_params([1], stats.Normal(), alternative="greater")
    x = np.r_[-30, Z]
    assert ClusterAwareFWER(model=model, alternative="two-sided").fit_transform(x, None)[0]
    assert not ClusterAwareFWER(model=model).fit_transform(x)[0]
    assert model.alternative == "greater"


def test_a_given_model_follows_set_params_or_refuses():
    model = MATailModel.from_params([1, -1], stats.norm())
    turned = clone(model).set_params(alternative="greater")
    assert turned.cluster_law(0.01).mean() < 1.02 < 1.1 < model.cluster_law(0.01).mean()
    for params in ({"order": 3}, {"tail": "pareto"}, {"alternative": "up"}):
        with pytest.raises(ValueError, match=next(iter(params))):
            model.set_params(**params)
    assert model.get_params() == MATailModel().get_params()


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        (lambda: {"model": ONE_SIDED, "alternative": "two-sided"}, Z, "same alternative"),
        (lambda: {"model": ONE_SIDED, "alternative": "less"}, Z, "same alternative"),
        (
            lambda: {"model": FrozenEstimator(clone(ONE_SIDED).fit(Z)), "alternative": "two-sided"},
            Z,
            "same alternative",
        ),
        (
            lambda: {"model": LocalCorrelationModel().fit(PANEL), "alternative": "greater"},
            P,
            "same alternative",
        ),
        (
            lambda: {"model": MATailModel(groups=np.arange(200) // 50), "groups": np.zeros(200)},
            P,
            "different groups",
        ),
        (lambda: {"model": MATailModel(), "panel": PANEL}, P, "panel and model"),
        (lambda: {"panel": PANEL.T}, P, r"each of the 200 tests.*\(200, 30\)"),
        (lambda: {"model": LocalCorrelationModel()}, P, "not fitted"),
    ],
)
def test_conflicts_are_refused(options, x, message):
    with pytest.raises(ValueError, match=message):
        ClusterAwareFWER(**options()).fit(x)


def test_auto_defers_to_the_model_and_leaves_it_unfitted():
    model = clone(ONE_SIDED).set_params(groups=np.arange(200) // 100)
    fwer = ClusterAwareFWER(model=model).fit(Z)
    assert fwer.alternative_ == "greater"
    assert "in 2 groups" in fwer.summary()
    assert not hasattr(model, "theta_")
