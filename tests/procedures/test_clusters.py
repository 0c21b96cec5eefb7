"""The rule for loci, and the false discovery rate over them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._procedures.clusters import DistanceRule
from skmtest._procedures.discovery import NullClusters, adjust_discoveries

tests = st.tuples(
    st.sampled_from([0.0, 1e-4, 0.003, np.nan]) | st.floats(0, 1),
    st.sampled_from([0, 1, 2, 7, np.nan]),
)


def copies(size):
    table = LawTable(LEVELS, np.tile(np.eye(size)[-1], (LEVELS.size, 1)))
    return Law(table, (table,), size - 1)


def count_loci(mask, positions, gap, second_group):
    places = np.flatnonzero(mask & ~np.isnan(positions))
    return sum(
        before is None or positions[at] - positions[before] > gap or before < second_group <= at
        for before, at in zip([None, *places], places, strict=False)
    )


@given(st.lists(tests, min_size=4, max_size=30), st.sampled_from([0, 1, 2.5, 9, 100]))
def test_the_rate_over_loci_matches_its_definition(drawn, gap):
    p, steps = np.transpose(drawn)
    positions = np.where(np.isnan(steps), np.nan, np.nancumsum(steps))
    rule = DistanceRule(np.array([0, 2]), gap, positions)
    n_tests = np.sum(~np.isnan(p))

    def rate(cut):
        return min(n_tests * cut / max(count_loci(p <= cut, positions, gap, 2), 1), 1)

    expected = [min(map(rate, p[p >= value]), default=np.nan) for value in p]
    adjusted = adjust_discoveries(p, Law.unknown(), rule, unit="cluster", fdp=None)
    np.testing.assert_allclose(adjusted, expected, atol=1e-300)

    hits = p <= 0.3
    n_loci = np.unique(rule.label(np.flatnonzero(hits))).size
    assert n_loci == count_loci(hits, positions, gap, 2) + np.isnan(positions[hits]).sum()


@pytest.mark.parametrize(("gap", "pieces"), [(0, 6), (0.05, 6), (0.2, 3), (0.4, 2), (0.5, 1)])
def test_a_short_gap_adds_the_pieces_of_a_null_cluster(gap, pieces):
    rule = DistanceRule(np.array([0]), gap, 0.1 * np.arange(600))
    expected = NullClusters.of(600, copies(6), rule).expected(np.array([1e-3]))
    assert expected == pytest.approx(100 * 1e-3 * pieces)


@pytest.mark.parametrize("fdp", [None, 0.2])
@pytest.mark.parametrize(("spacing", "lowest"), [("dense", 0.8), ("sparse", 0.3), ("uneven", 0.3)])
def test_the_false_share_of_loci_holds_on_any_map(spacing, lowest, fdp):
    """Null tests come in five copies, which a sparse map splits into five false loci."""
    rng, alpha, n_runs = np.random.default_rng(0), 0.2, 300
    steps = {"dense": [0.2], "sparse": [3], "uneven": [0.05, 0.05, 0.05, 40, 2]}[spacing]
    rule = DistanceRule(np.array([0]), 1, np.cumsum(rng.choice(steps, 5000)))
    is_true = np.arange(5000) % 250 == 0
    shares = []
    for _ in range(n_runs):
        p = np.where(is_true, 1e-12, rng.random(1000).repeat(5))
        adjusted = adjust_discoveries(p, copies(5), rule, unit="cluster", fdp=fdp, up_to=alpha)
        hits = np.flatnonzero(adjusted <= alpha)
        shares.append(np.mean(np.bincount(rule.label(hits), is_true[hits]) == 0))
    errors = np.array(shares) if fdp is None else np.greater(shares, fdp)
    margin = 3 * stats.sem(errors)
    assert lowest * alpha - margin < errors.mean() < alpha + margin


def test_a_map_without_any_position_has_room_for_one_cluster():
    assert DistanceRule(np.array([0]), 10, np.full(5, np.nan)).room(3).tolist() == [1]
