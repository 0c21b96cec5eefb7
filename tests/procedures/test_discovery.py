import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._procedures.clusters import ReachRule
from skmtest._procedures.discovery import adjust_discoveries

PAIRS = LawTable(LEVELS, np.tile([0.0, 1.0], (LEVELS.size, 1)))
values = st.sampled_from([0.0, 1e-4, 0.003, np.nan]) | st.floats(0, 1)


def count_clusters(mask, gap, second_group):
    places = np.flatnonzero(mask)
    return sum(
        i == 0 or place - places[i - 1] > gap or places[i - 1] < second_group <= place
        for i, place in enumerate(places)
    )


@given(
    st.lists(values, min_size=4, max_size=25),
    st.integers(0, 5),
    st.sampled_from(["test", "cluster", "both"]),
)
def test_step_up_matches_its_definition(p, gap, unit):
    p = np.array(p)
    n_tests = np.sum(~np.isnan(p))

    def rate(cut):
        tests = n_tests * cut / np.sum(p <= cut)
        clusters = n_tests * cut / 2 / count_clusters(p <= cut, gap, 2)
        chosen = {"test": tests, "cluster": clusters, "both": max(tests, clusters)}[unit]
        return min(max(chosen, cut), 1)

    expected = [min(map(rate, p[p >= value]), default=np.nan) for value in p]
    dependence = Law(PAIRS, (PAIRS,), gap)
    rule = ReachRule(np.array([0, 2]), gap)
    adjusted = adjust_discoveries(p, dependence, rule, unit=unit, fdp=None)
    np.testing.assert_allclose(adjusted, expected, atol=1e-300)
    quick = adjust_discoveries(p, dependence, rule, unit=unit, fdp=None, up_to=0.1)
    np.testing.assert_array_equal(quick <= 0.1, adjusted <= 0.1)


def test_step_down_without_a_law_takes_lehmann_and_romanos_steps():
    p = np.r_[np.linspace(1e-6, 4e-4, 30), np.full(70, 0.9)]
    errors = np.floor(0.1 * np.arange(1, 31)) + 1
    adjusted = adjust_discoveries(
        p, Law.unknown(), ReachRule(np.array([0]), 1), unit="test", fdp=0.1
    )
    np.testing.assert_allclose(adjusted[:30], np.maximum.accumulate(100 * p[:30] / errors))


def test_a_large_family_is_the_same_across_chunks():
    p = np.random.default_rng(0).random(600_000) ** 1.2
    adjusted = adjust_discoveries(
        p, Law.unknown(0), ReachRule(np.array([0]), 0), unit="both", fdp=None
    )
    np.testing.assert_allclose(adjusted, stats.false_discovery_control(p))


def false_share_rates(count_tables, spread=1.0):
    """Of 30 lone discoveries among 1,000 tests, whose null clusters a rule of no gap breaks up."""
    p = np.where(np.arange(1000) % 34, 0.9, np.linspace(1e-9, 0.005, 1000) ** 2 * 100)
    dependence = Law(LawTable.independent(), count_tables, 3, spread=spread)
    rule = ReachRule(np.array([0]), 0)
    return adjust_discoveries(p, dependence, rule, unit="cluster", fdp=0.2)[::34]


def test_the_false_share_of_clusters_takes_the_worst_law():
    single = LawTable.independent()
    worst = false_share_rates((PAIRS,))
    assert worst[-1] > 1.2 * false_share_rates((single,))[-1]
    for tables in [(single, PAIRS), (PAIRS, single)]:
        np.testing.assert_allclose(false_share_rates(tables), worst)


def test_the_false_share_of_clusters_allows_for_wide_scores():
    assert false_share_rates((PAIRS,), spread=1.1)[-1] > 1.2 * false_share_rates((PAIRS,))[-1]


def test_stepping_down_ends_at_once_where_no_pvalue_is_small():
    adjusted = adjust_discoveries(
        np.full(100, 0.5), Law.unknown(), ReachRule(np.array([0]), 1), unit="test", fdp=0.1
    )
    assert (adjusted == 1).all()
