import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skmtest._laws.marginal import MovingAverageMarginal

MIXED = np.random.default_rng(0).normal(size=30)
SHRINKING = 0.5 ** np.arange(20)
NEAR, FAR = np.array([0.5, 0.2, 0.01, 1e-5, 1e-12, 1e-20]), np.array([1e-50, 1e-95])

CLOSED_FORMS = {
    "normal": (MIXED, stats.norm(3, 2), stats.norm(3 * MIXED.sum(), 2 * np.linalg.norm(MIXED))),
    "normal by quadrature": (
        MIXED,
        stats.gennorm(2, 3, np.sqrt(2)),
        stats.norm(3 * MIXED.sum(), np.linalg.norm(MIXED)),
    ),
    "cauchy": (MIXED, stats.cauchy(3, 2), stats.cauchy(3 * MIXED.sum(), 2 * np.abs(MIXED).sum())),
    "tiny scale": ([1e-9, 0, 1e-9], stats.cauchy(1e-6, 1e-12), stats.cauchy(2e-15, 2e-21)),
    "levy": (SHRINKING, stats.levy(), stats.levy(0, np.sqrt(SHRINKING).sum() ** 2)),
    "long": ([1] * 1000, stats.expon(), stats.gamma(1000)),
    "infinite density": ([2, 2, 2], stats.gamma(0.1), stats.gamma(0.3, scale=2)),
    "difference of exponentials": ([1, -1], stats.expon(), stats.laplace()),
    "difference of gumbels": ([1, -1], stats.gumbel_r(5), stats.logistic()),
    "one heavy weight": ([-1], stats.t(0.5), stats.t(0.5)),
}


@pytest.mark.parametrize(("theta", "innovations", "exact"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_both_tails_match_closed_forms(theta, innovations, exact):
    law = MovingAverageMarginal(theta, innovations)
    for levels, tolerance in ((NEAR, 2e-4), (FAR, 2e-2)):
        upper, lower = exact.isf(levels), exact.ppf(levels)
        assert_allclose(law.sf(upper), exact.sf(upper), rtol=tolerance)
        assert_allclose(law.cdf(lower), exact.cdf(lower), rtol=tolerance)


def test_bounded_innovations_are_exact_up_to_the_ends():
    law = MovingAverageMarginal([1, 2, -1], stats.uniform(5, 1))
    distances = 2.0 ** -np.array([1, 5, 20, 40])
    assert_allclose(law.sf(13 - distances), distances**3 / 12, rtol=1e-4)
    assert_allclose(law.cdf(9 + distances), distances**3 / 12, rtol=1e-4)
    assert law.sf([8, 9, 13, 14]).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("innovations", [stats.t(3), stats.skewnorm(5), stats.lognorm(1)])
def test_two_weights_match_plain_integration(innovations):
    law = MovingAverageMarginal([1, -0.5], innovations)
    for x in (-1, 0.3, 2, 6):
        exact, _ = integrate.quad(
            lambda y, x=x: innovations.pdf(y) * innovations.sf(x + y / 2),
            *innovations.support(),
            epsabs=0,
            epsrel=1e-6,
        )
        assert_allclose(law.sf(x), exact, rtol=1e-4)


def test_a_density_with_a_gap_keeps_two_digits():
    innovations = stats.rv_histogram(([1, 0, 1], [0.0, 1, 2, 3]))
    x = np.linspace(0.1, 5.9, 30)
    parts = [stats.triang(0.5, start, 2).sf(x) for start in (0, 2, 2, 4)]
    assert_allclose(MovingAverageMarginal([1, 1], innovations).sf(x), np.mean(parts, 0), rtol=1e-2)


def test_discrete_pvalues_count_the_observed_value():
    law = MovingAverageMarginal([0.1, 0.1, -0.1], stats.poisson(2))
    counts, exact = np.array([-12, 0, 2, 3, 40]), stats.skellam(4, 2)
    upper = exact.pmf(counts[:, None] + np.arange(80)).sum(axis=1)
    assert_allclose(law.pvalues(counts / 10, "greater"), upper)
    assert_allclose(law.pvalues(counts / 10, "less"), exact.cdf(counts))
    both = np.minimum(2 * np.minimum(upper, exact.cdf(counts)), 1)
    assert_allclose(law.pvalues(counts / 10, "two-sided"), both)
    listed = stats.rv_discrete(values=([-0.5, 2.25], [0.9, 0.1]))(loc=1)
    assert_allclose(MovingAverageMarginal([1, 1], listed).sf([1, 3.75]), [0.19, 0.01])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    theta=st.lists(st.floats(-5, 5).filter(lambda w: abs(w) > 1e-12), min_size=1, max_size=4),
    innovations=st.sampled_from([stats.t(2), stats.beta(0.5, 3), stats.expon(), stats.gumbel_l()]),
)
def test_it_is_a_distribution_function(theta, innovations):
    law = MovingAverageMarginal(theta, innovations)
    x = np.r_[-np.inf, np.sinh(np.linspace(-30, 30, 2001)), np.inf]
    assert (np.diff(law.sf(x)) <= 1e-15).all()
    assert_allclose(law.sf(x) + law.cdf(x), 1)
    assert law.cdf(x[[0, -1]]).tolist() == [0, 1]
    mirrored = MovingAverageMarginal(-np.array(theta), innovations)
    assert_allclose(mirrored.cdf(-x), law.sf(x), rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("innovations", [stats.norm(), stats.t(3), stats.poisson(1)])
def test_shape_and_nan_survive_and_it_pickles(innovations):
    law = MovingAverageMarginal([1, 0.5], innovations)
    pvalues = law.pvalues([[np.nan, 2.0]], "two-sided")
    assert np.isnan(pvalues).tolist() == [[True, False]]
    assert_array_equal(pickle.loads(pickle.dumps(law)).pvalues(2.0, "two-sided"), pvalues[0, 1])


def test_logarithms_go_on_where_doubles_end():
    assert_allclose(MovingAverageMarginal([3, 4], stats.norm()).logsf(500), stats.norm.logsf(100))
    tail = MovingAverageMarginal([1, 1], stats.t(3)).logcdf(-1e200)
    assert_allclose(tail, np.log(4 * np.sqrt(3) / np.pi) - 600 * np.log(10), rtol=1e-4)


@pytest.mark.parametrize(
    ("innovations", "message"),
    [
        (stats.t, "frozen SciPy"),
        ("normal", "frozen SciPy"),
        (stats.t([3, 4]), "one frozen"),
        (stats.t(-1), "invalid parameters"),
        (stats.vonmises(1), "integrates to"),
        (stats.zipf(3), "too many values"),
    ],
)
def test_unusable_innovations_are_refused(innovations, message):
    with pytest.raises(ValueError, match=message):
        MovingAverageMarginal([1, 1], innovations).sf(0)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_a_density_that_doubles_cannot_resolve_is_refused():
    with pytest.raises(ValueError, match="no density that doubles can resolve"):
        MovingAverageMarginal([1, 1], stats.t(3, 1e20, 1e-20)).cdf(2e20)
