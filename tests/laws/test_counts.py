import numpy as np
import pytest
from scipy import stats

from skmtest import ClusterSizeLaw
from skmtest._laws.counts import compound_tail, exceedance_tail
from skmtest._laws.table import LEVELS, LawTable


@pytest.mark.parametrize("mean", [1e-12, 0.05, 3, 2000])
def test_single_tests_give_the_poisson_tail(mean):
    k_max = 5 + int(1.2 * mean)
    expected = stats.poisson.sf(np.arange(k_max), mean)
    np.testing.assert_allclose(compound_tail([mean], [[1]], k_max)[0], expected, rtol=1e-6)


def test_clusters_of_three_need_a_third_as_many():
    expected = stats.poisson.sf(np.arange(10) // 3, 0.7)
    np.testing.assert_allclose(compound_tail([0.7], [[0, 0, 1]], 10)[0], expected, rtol=1e-8)


@pytest.mark.parametrize("count", [2, 40, 500, 3000])
def test_exceedance_tail_follows_the_exact_tail(count):
    table = LawTable(LEVELS, np.tile([0.2, 0.3, 0.5], (LEVELS.size, 1)))
    law = table.law(1e-3)
    level = max(count - 2.5 * np.sqrt(count), 0.2) / 1e6
    exact = compound_tail([1e6 * level / law.mean()], [law.probabilities], count)[0, -1]
    assert exceedance_tail(table, 10**6, np.array([level]), count)[0] == pytest.approx(exact, 0.1)


def test_one_huge_cluster_is_not_taken_for_a_smooth_count(small_limits):
    levels = np.array([1e-6, 1e-5, 1e-4])
    with small_limits("methods"):
        tails = exceedance_tail(LawTable.of_size(20), 10**5, levels, 20)
    np.testing.assert_allclose(tails, -np.expm1(-(10**5) * levels / 20), rtol=0.01)


def test_the_tail_is_a_chance_far_beyond_the_count():
    table = LawTable.of_size(1000)
    assert stats.poisson.sf(0, 9) <= exceedance_tail(table, 10**4, np.array([0.9]), 2)[0] <= 1


def test_the_table_removes_the_size_bias():
    table = LawTable.from_counts(np.tile([1, 2, 2], (LEVELS.size, 1)))
    np.testing.assert_allclose(table.law(1e-4).pmf([1, 2]), [0.5, 0.5])
    np.testing.assert_allclose(table.diluted(np.full(LEVELS.size, 0.9)).extremal_index(LEVELS), 0.9)


def test_the_law_is_frozen_and_checked():
    law = ClusterSizeLaw([0.5, 0.5])
    assert law.pmf([0, 1, 1.5, 3]).tolist() == [0, 0.5, 0, 0]
    assert repr(law) == "ClusterSizeLaw(mean=1.5, largest_size=2)"
    assert law.extremal_index == pytest.approx(1 / 1.5)
    with pytest.raises(ValueError, match="read-only"):
        law.probabilities[0] = 1
    with pytest.raises(ValueError, match="sum to 1"):
        ClusterSizeLaw([0.5, 0.2])
