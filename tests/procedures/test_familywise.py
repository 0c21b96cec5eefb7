import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._procedures.familywise import FamilywiseRule, step_down
from skmtest.multitest import multipletests


@pytest.mark.parametrize("sizes", [(1, 2), (2, 1)])
def test_counts_take_the_worst_law(sizes):
    dependence = Law(LawTable.of_size(1), tuple(map(LawTable.of_size, sizes)), 1)
    level = FamilywiseRule.build(1000, 4, dependence).threshold(0.05)
    assert stats.poisson.sf(1, 1000 * level / 2) == pytest.approx(0.05, rel=0.01)


def test_a_family_smaller_than_a_cluster_is_still_one_test():
    rule = FamilywiseRule.build(2, 1, Law(LawTable.of_size(10), (), 10))
    assert rule.threshold(0.05) == 0.05


def law_of_copies(size):
    """The law of any subset of a family in which each run of `size` tests is one test."""

    def law_of(present):
        left = np.bincount(np.flatnonzero(present) // size)
        counts = np.tile(left.repeat(left) if left.size else [1], (LEVELS.size, 1))
        table = LawTable.from_counts(counts)
        return Law(table, (table,), size)

    return law_of


def single_and_stepped(pvalues, laws, k=1, up_to=1.0):
    present = ~np.isnan(pvalues)
    single = FamilywiseRule.build(present.sum(), k, laws(present)).adjust(pvalues)
    return single, step_down(pvalues, single, k, laws, up_to)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0.0, 1e-4, 0.01, np.nan]) | st.floats(0, 0.02) | st.floats(0, 1)),
    st.integers(1, 4),
    st.integers(1, 3),
)
def test_stepping_down_only_lowers_holm_and_the_single_step(values, size, k):
    p = np.array([0.5, *values])
    present = ~np.isnan(p)
    single, stepped = single_and_stepped(p, law_of_copies(size), k)
    np.testing.assert_array_equal(np.isnan(stepped), ~present)
    p, single, stepped = p[present], single[present], stepped[present]
    assert (stepped <= single).all()
    assert (stepped <= multipletests(p, method="holm")[1] * (1 + 1e-12)).all()
    assert (stepped >= p * (1 - 1e-12) * (k == 1)).all()
    assert (stepped[:, None] <= stepped)[p[:, None] <= p].all()


def test_stepping_down_without_a_law_is_holm_and_lehmann_and_romano():
    p = np.geomspace(1e-5, 0.9, 50)
    for k in (1, 3):
        left = np.minimum(50, 49 + k - np.arange(50))
        expected = np.maximum.accumulate(left * p / k).clip(max=1)
        assert single_and_stepped(p, lambda _: Law.unknown(), k)[1] == pytest.approx(expected)


def test_the_tests_left_are_charged_by_their_own_law():
    """Twenty runs of five copies keep one test each, or four runs keep all five."""
    for is_left, distinct in [(np.arange(100) % 5 == 0, 20), (np.arange(100) < 20, 4)]:
        stepped = single_and_stepped(np.where(is_left, 1e-4, 1e-9), law_of_copies(5))[1]
        assert distinct * 0.99e-4 < stepped[is_left][0] < (distinct + 2) * 1e-4


def test_stepping_down_only_to_alpha_rejects_the_same():
    p, laws = np.geomspace(1e-6, 0.5, 40).repeat(3), law_of_copies(3)
    whole, quick = (single_and_stepped(p, laws, up_to=up_to)[1] for up_to in (1, 0.05))
    np.testing.assert_array_equal(quick <= 0.05, whole <= 0.05)


@pytest.mark.parametrize(("k", "lowest"), [(1, 0.17), (2, 0.06)])
def test_stepping_down_holds_its_rate_among_many_effects(rate_is, k, lowest):
    """Four in five runs of four copies are true effects."""
    rng, is_null, laws, errors = np.random.default_rng(0), np.arange(80) < 16, law_of_copies(4), 0
    single = FamilywiseRule.build(80, k, laws(np.ones(80, dtype=bool)))
    for _ in range(250):
        p = rng.random(20).repeat(4) * np.where(is_null, 1, 1e-9)
        errors += np.sum(step_down(p, single.adjust(p), k, laws, 0.2)[is_null] <= 0.2) >= k
    assert rate_is(errors, 250, lowest, 0.2)
