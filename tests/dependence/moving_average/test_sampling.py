"""Drawing and scoring families."""

import numpy as np
import pytest
from scipy import stats

from skmtest import MATailModel
from skmtest.datasets import make_moving_average


def simulate(theta, innovations, n_tests, seed=0):
    noise = innovations.rvs(n_tests + len(theta) - 1, random_state=seed)
    return np.correlate(noise, theta)


def test_two_sided_pvalues_score_best_under_their_own_model(smooth):
    train, test = (2 * stats.norm.sf(np.abs(smooth(10, seed))) for seed in (0, 1))
    model = MATailModel().fit(train)
    assert model.score(test) > 0.2
    assert model.score(np.random.default_rng(0).permutation(test)) < 0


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


def test_true_effects_do_not_score_as_a_heavy_tail():
    train, test = (simulate([1, 0.8, 0.6], stats.norm(), 2000, seed) for seed in (0, 1))
    model = MATailModel(tail="light").fit(train)
    with_effects = test + 15 * (np.arange(2000) // 20 == 50)
    assert model.score(with_effects) == pytest.approx(model.score(test), abs=0.02)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_a_given_null_is_the_scale_of_samples_and_scores(smooth, alternative):
    null = stats.norm(5, 2)
    model = MATailModel(null=null, alternative=alternative).fit(5 + 2 * smooth(3))
    x = model.sample(20_000, random_state=0)
    assert (x.mean(), x.std()) == pytest.approx((5, 2), abs=0.1)
    assert model.score(x) > 0.3 > 0 > model.score(np.random.default_rng(0).permutation(x))


def test_a_given_model_scores_pvalues_against_independence(rng):
    model = MATailModel.from_params([1], stats.t(3), alternative="greater")
    assert model.score(rng.random(500)) == pytest.approx(0, abs=0.02)


def test_tests_too_few_or_all_effects_are_scored_whole(rng):
    x = rng.normal(size=50)
    normal = MATailModel.from_params([1], stats.norm(), alternative="greater")
    assert normal.score(x) == pytest.approx(stats.norm.logpdf(x).mean(), abs=0.01)
    assert normal.score(np.geomspace(1e-6, 1e-4, 50)) == pytest.approx(0, abs=0.02)


def test_rows_are_scored_like_a_vector_and_nothing_is_refused(smooth):
    rows = stats.norm.sf([smooth(3, seed) for seed in (0, 1)])
    model = MATailModel().fit(rows)
    assert model.score(rows[:1]) == model.score(rows[0])
    with pytest.raises(ValueError, match="nothing to score"):
        model.score([np.nan] * 5)
