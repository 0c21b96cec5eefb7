"""Simulated families, the limits that describe them and comparisons, for any ordinary options."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmtest import MATailModel, plot, theory
from skmtest.datasets import make_moving_average, make_t_statistics
from skmtest.model_selection import BlockKFold, compare_estimators, compare_methods

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

weights = st.lists(st.sampled_from([1, 0.5, -1, 0, 1e-3]), min_size=1, max_size=4).filter(any)
laws = st.sampled_from([stats.norm(3, 2), stats.t(3), stats.expon(), stats.poisson(2)])
alternatives = st.sampled_from(["two-sided", "greater", "less"])


@settings(max_examples=12)
@given(st.sampled_from([120, 1]), weights, laws, st.sampled_from([None, 1, 3]), alternatives)
def test_simulated_pvalues_follow_their_statistics(
    small_limits, n_tests, theta, law, n_families, alternative
):
    effects = np.resize([0, 3, 0, -3], n_tests)
    options = {"n_families": n_families, "effects": effects, "alternative": alternative}
    for make in (make_moving_average, make_t_statistics):
        with small_limits("blocks"):
            scan = make(n_tests, theta, law, random_state=0, **options)
        shape = (n_tests,) if n_families is None else (n_families, n_tests)
        assert scan.statistics.shape == scan.pvalues.shape == scan.truth.shape == shape
        true = {"two-sided": effects != 0, "greater": effects > 0, "less": effects < 0}[alternative]
        assert (scan.truth == true).all()
        p = scan.pvalues.ravel()[np.argsort(scan.statistics, axis=None)]
        assert ((p >= 0) & (p <= 1)).all()
        top = {"two-sided": p.argmax(), "greater": 0, "less": p.size - 1}[alternative]
        assert (np.diff(p[: top + 1]) >= -1e-12).all()
        assert (np.diff(p[top:]) <= 1e-12).all()


@settings(max_examples=60)
@given(
    weights,
    st.sampled_from(["pareto", "stretched", "light"]),
    st.floats(0.5, 8),
    st.sampled_from([0.5, 0, 1]),
    alternatives,
    st.floats(0, 5),
)
def test_limits_keep_within_their_bounds(theta, tail, tail_index, upper_share, alternative, beta):
    law = theory.limit_law(theta, tail, tail_index, upper_share, alternative)
    assert 1 - 1e-9 <= law.mean() <= np.count_nonzero(theta) + 1e-9
    tails = theory.count_tail(np.arange(1, 120), beta, law)
    assert (np.diff(tails) <= 1e-12).all()
    assert tails.sum() == pytest.approx(beta, abs=1e-6)  # clusters leave the mean count as it is
    first, third = (theory.top_ranks_probability(k, beta, law) for k in (1, 3))
    assert first == pytest.approx(tails[0])
    assert tails[2] - 1e-9 <= third <= first + 1e-9


@settings(max_examples=6)
@given(st.floats(0.1, 2), st.floats(0, 3), st.integers(1, 3))
def test_neighbours_exceed_as_often_as_pairs_say(power, d, radius):
    c = np.arange(1, 2 * radius + 1) ** power
    chances = theory.gaussian_neighbour_law(c, d, radius)
    assert (chances >= 0).all()
    expected = 4 * stats.norm.sf(d * np.sqrt(c[:radius] / 2)).sum()
    assert chances @ np.arange(chances.size) == pytest.approx(expected, abs=0.01)


@settings(max_examples=4)
@given(st.sampled_from([200, 3]), weights, st.sampled_from([stats.t(3), stats.norm()]))
def test_a_given_model_is_compared_and_drawn(small_limits, n_tests, theta, law):
    with small_limits("methods", "blocks"):
        model = MATailModel.from_params(theta, law)
        methods = {"plain": "bonferroni", "ours": model}
        table = compare_methods(methods, model, alpha=0.3, n_tests=n_tests, n_families=10)
    plain, ours = table.loc[table["metric"] == "fwer", "estimate"]
    assert plain <= ours
    assert plot.comparison(table, metrics=["fwer"], ax=Figure().subplots())[0].lines
    bars = plot.diagnostics(model, ax=Figure().subplots(1, 3))[0].patches
    assert_allclose([bar.get_height() for bar in bars], model.theta_)


@settings(max_examples=20)
@given(
    st.sampled_from([2, 5, 40]),
    st.sampled_from([5, 2, 20]),
    st.sampled_from([np.asarray, np.round, np.ones_like, lambda x: x[np.arange(len(x)) // 2]]),
    st.sampled_from([None, 0]),
)
def test_compared_estimators_keep_within_bonferroni(small_limits, count, n_splits, form, baseline):
    scores = form(np.random.default_rng(0).normal(size=(count, n_splits)))
    results = {f"split{i}_test_score": column for i, column in enumerate(scores.T)}
    with small_limits("methods"):
        table = compare_estimators(results, baseline=baseline, test_ratio=0.25)
    assert table["is_reference"].sum() == 1
    assert_array_equal(table["reject"], table["pvalue_adjusted"] <= 0.05)
    others, n_pairs = table[~table["is_reference"]], count * (count - 1) / 2
    assert others["pvalue_adjusted"].between(others["pvalue"], n_pairs * others["pvalue"]).all()


@settings(max_examples=20)
@given(st.integers(30, 200), st.integers(2, 6), st.integers(0, 10))
def test_blocks_are_held_out_once_and_apart(n_tests, n_splits, gap):
    splits = list(BlockKFold(n_splits, gap=gap).split(np.zeros(n_tests)))
    assert_array_equal(np.concatenate([test for _, test in splits]), np.arange(n_tests))
    assert all(np.abs(train[:, None] - test).min() > gap for train, test in splits)
