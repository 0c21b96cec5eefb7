"""The null law that is fitted to statistics on an unknown scale."""

import numpy as np
import pytest
from scipy import stats

from skmtest import ClusterAwareFWER, MATailModel

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

N = 2500
PLACES = np.arange(N)


def fitted_null(x, **options):
    return MATailModel(null="fitted", **options).fit(x).null_


def test_statistics_whose_steps_grow_get_a_wider_null(smooth):
    z = smooth(10)
    bent = stats.t.isf(stats.norm.sf(z), 15)
    plain, wide = (ClusterAwareFWER(alternative="greater").fit(x).null_ for x in (z, bent))
    assert plain.sf(4.5) < 5 * stats.norm.sf(4.5)
    assert wide.sf(6) > stats.t.sf(6, 15)


class TestFittedNull:
    def test_it_allows_for_its_own_error_in_a_small_family(self):
        x, rates = np.linspace(2, 12, 500), []
        for seed in range(30):
            values = np.random.default_rng(seed).normal(size=100)
            null = fitted_null(values, order=0, tail="light")
            rates.append(stats.norm.sf(x[np.argmax(null.sf(x) <= 1e-3)]))
        assert np.mean(rates) == pytest.approx(1e-3, rel=0.3)

    def test_rounding_does_not_lighten_its_tail(self, rng):
        x = rng.standard_t(3, N)
        exact, rounded = (fitted_null(values).sf(10) for values in (x, (x / 0.4).round() * 0.4))
        assert rounded == pytest.approx(exact, rel=0.2)

    def test_broad_effects_are_not_taken_for_its_tail(self, smooth):
        effects = PLACES % 500 < 50
        rejected = ClusterAwareFWER(null="fitted").fit_transform(smooth(3) + 6 * effects)
        assert rejected[effects].mean() > 0.9
        assert not rejected[~effects].any()

    def test_a_negative_weight_carries_a_heavy_tail_to_the_other_side(self):
        x = np.convolve(stats.pareto(3).rvs(300_000, random_state=0), [1, 0.8, -0.4], "valid")
        assert fitted_null(x[:N]).cdf(np.quantile(x, 1e-4)) > 1e-4

    def test_it_is_fitted_where_no_test_has_a_neighbour(self, smooth):
        null = fitted_null(smooth(10)[:300], groups=PLACES[:300])
        assert stats.norm.sf(5) < null.sf(5) < 0.02

    def test_sorting_does_not_change_it(self, smooth):
        plain, ordered = (fitted_null(x) for x in (smooth(1), np.sort(smooth(1))))
        assert ordered.sf(5) == pytest.approx(plain.sf(5), rel=0.2)
        assert "FittedNull(centre=" in repr(plain)
