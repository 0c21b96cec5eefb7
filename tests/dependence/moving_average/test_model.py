import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

from skmtest import MATailModel
from skmtest.datasets import make_moving_average


def simulate(theta, innovations, n_tests, seed=0):
    noise = innovations.rvs(n_tests + len(theta) - 1, random_state=seed)
    return np.correlate(noise, theta)


@pytest.mark.parametrize(
    ("theta", "df"),
    [([0.4, 0.6, 1, 0.3], 2.5), ([0.3, 1, 0.6, 0.4], 4), ([0.3, -0.5, 0, 1], 3), ([1] * 10, 3)],
)
def test_weights_of_any_phase_and_the_tail_are_recovered(theta, df):
    model = MATailModel().fit(5 + 3 * simulate(theta, stats.t(df), 20_000))
    assert model.order_ == len(theta) - 1
    np.testing.assert_allclose(model.theta_, theta, atol=0.1)
    assert model.tail_ == "pareto"
    assert model.tail_index_ == pytest.approx(df, rel=0.15)
    low, high = model.tail_index_interval_
    assert df / 1.5 < low <= model.tail_index_ <= high < df * 1.5


@pytest.mark.parametrize(
    ("innovations", "kind", "gamma"),
    [(stats.norm(), "light", 2), (stats.gennorm(0.6), "stretched", 0.6)],
)
def test_other_tails_are_named(innovations, kind, gamma):
    model = MATailModel().fit(simulate([1, 0.8, 0.6], innovations, 20_000))
    assert (model.tail_, model.tail_index_) == (kind, np.inf)
    assert model.tail_shape_ == pytest.approx(gamma, rel=0.15)


def test_one_sided_pvalues_reveal_the_weights():
    theta = [0.3, 0.7, 1, 0.6, 0.2]
    scan = make_moving_average(20_000, theta, stats.t(3), alternative="greater", random_state=0)
    np.testing.assert_allclose(MATailModel().fit(scan.pvalues).theta_, theta, atol=0.1)


def test_order_and_tail_can_be_fixed():
    x = simulate([1, 0.8, 0.6], stats.t(3), 3000)
    model = MATailModel(order=40, tail="stretched").fit(x)
    assert (model.order_, model.theta_.size, model.tail_) == (40, 41, "stretched")
    assert MATailModel(order=0).fit(x).cluster_law(1e-4).mean() == 1


@pytest.mark.parametrize(
    ("theta", "innovations", "alternative"),
    [
        ([1, 1, 1, 1], stats.norm(), "greater"),
        ([1, -0.8, 0.6], stats.t(3), "two-sided"),
        ([1, -0.8, 0.6], stats.t(3), "greater"),
        ([0.5, 1, 1], stats.expon(), "less"),
        ([-0.5, -1, -1], stats.lognorm(1), "two-sided"),
    ],
)
def test_the_finite_level_law_matches_a_plain_count(theta, innovations, alternative):
    level, x = 0.002, simulate(theta, innovations, 2_000_000)
    low, high = {"greater": (0, level), "less": (level, 0)}.get(alternative, (level / 2,) * 2)
    exceeds = (x < np.quantile(x, low)) | (x > np.quantile(x, 1 - high))
    around = np.convolve(exceeds, np.ones(2 * len(theta) - 1), "same")[exceeds]
    law = MATailModel.from_params(theta, innovations, alternative=alternative).cluster_law(level)
    assert law.extremal_index == pytest.approx(np.mean(1 / around), rel=0.05)


def test_the_finite_level_law_tends_to_the_limit():
    model = MATailModel.from_params([1, 0.8, 0.6, 0.4], stats.t(2))
    limit = [0.36, 0.28, 0.2, 0.16]
    np.testing.assert_allclose(model.cluster_law().pmf([1, 2, 3, 4]), limit)
    np.testing.assert_allclose(model.cluster_law(1e-10).pmf([1, 2, 3, 4]), limit, atol=0.02)


@pytest.mark.parametrize(
    ("innovations", "kind", "size"),
    [
        (stats.norm(), "light", 1),
        (stats.laplace(), "light", 1),
        (stats.gennorm(0.5), "stretched", 2),
    ],
)
def test_given_tails_set_the_limit_law(innovations, kind, size):
    model = MATailModel.from_params([1, 1, 0.5], innovations)
    assert (model.tail_, model.cluster_law().mean()) == (kind, size)


def test_a_given_model_survives_clone_fit_and_pickle():
    model = MATailModel.from_params([2, 1], stats.t(3))
    copy = pickle.loads(pickle.dumps(clone(model).fit(np.linspace(0, 1, 500))))
    assert copy.theta_.tolist() == [1, 0.5]
    assert copy.cluster_law(1e-4).mean() == model.cluster_law(1e-4).mean() > 1


def test_samples_are_of_the_kind_that_was_fitted():
    scan = make_moving_average(5000, [1, 1, 1], stats.norm(), random_state=0)
    pvalues = MATailModel().fit(scan.pvalues).sample(20_000, 2, random_state=0)
    assert pvalues.shape == (2, 20_000)
    assert np.mean(pvalues < 0.05) == pytest.approx(0.05, abs=0.01)
    x = MATailModel().fit(100 + scan.statistics).sample(20_000, random_state=0)
    assert (x.mean(), x.std()) == pytest.approx((100, scan.statistics.std()), abs=0.12)
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(2 / 3, abs=0.05)


@pytest.mark.parametrize("shown", ["statistics", "pvalues"])
def test_the_true_model_scores_best_on_held_out_tests(shown):
    scan = make_moving_average(
        5000, [1, 0.7, 0.5], stats.t(3), n_families=2, alternative="greater", random_state=0
    )
    train, test = getattr(scan, shown)
    best, *others = (
        MATailModel(order, tail=tail).fit(train).score(test[:4000])
        for order, tail in [(2, "pareto"), (1, "pareto"), (2, "light")]
    )
    assert best > max(others)


def test_the_score_of_a_given_model_is_its_entropy():
    model = MATailModel.from_params([3, 1.5], stats.t(4, loc=2))
    expected = -stats.t(4, scale=3).entropy()
    assert model.score(model.sample(50_000, random_state=0)) == pytest.approx(expected, abs=0.02)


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


def test_true_effects_do_not_score_as_a_heavy_tail():
    train, test = (simulate([1, 0.8, 0.6], stats.norm(), 2000, seed) for seed in (0, 1))
    model = MATailModel(tail="light").fit(train)
    with_effects = test + 15 * (np.arange(2000) // 20 == 50)
    assert model.score(with_effects) == pytest.approx(model.score(test), abs=0.02)


def test_given_weights_must_be_a_vector_of_bounded_length():
    for theta, message in [([[1, 2], [1]], "vector of finite"), (np.ones(2002), "limit is 2001")]:
        with pytest.raises(ValueError, match=message):
            MATailModel.from_params(theta, stats.norm())


def test_bounded_innovations_have_a_light_tail():
    assert MATailModel.from_params([1, 1], stats.beta(0.05, 0.05)).tail_ == "light"
