import numpy as np
import pytest
from scipy import stats

from skmtest._core.screening import looks_sorted, looks_truncated, screen
from skmtest.datasets import make_moving_average
from skmtest.exceptions import DiscreteInputWarning, SortedInputWarning, TruncatedInputWarning

Z, NOISE = np.random.default_rng(0).standard_normal((2, 3000))
P = 2 * stats.norm.sf(np.abs(Z))
THIRDS = np.array([0, 1000, 2000])


@pytest.mark.parametrize(
    "values",
    [
        np.sort(P)[::-1],
        np.sort(P[:6]),
        P[np.argsort(Z)],
        P[np.argsort(np.abs(Z + 0.5 * NOISE))],
        np.sort(P.reshape(3, -1)).ravel(),
        np.where(NOISE > 1, np.nan, np.sort(P)),
        np.r_[-np.inf, -np.inf, np.log(np.sort(P.reshape(10, -1))).ravel()],
        np.sort(np.random.default_rng(0).random(200_000)),
    ],
)
def test_sorted_families_are_noticed(values):
    assert looks_sorted(values)


def test_noisy_sorting_within_short_groups_needs_their_starts():
    part = np.arange(3000) // 30
    values = P[np.lexsort((Z + NOISE, part))]
    assert looks_sorted(values, np.arange(0, 3000, 30))


def test_natural_orders_are_not_taken_for_sorted():
    smooth = make_moving_average(3000, np.hanning(40), stats.norm(), random_state=0).pvalues
    for values in (P, smooth, np.full(3000, 0.5), np.full(3000, np.nan)):
        assert not looks_sorted(values, THIRDS)
    assert not looks_sorted(np.sort(P[:4]))


@pytest.mark.parametrize(
    ("pvalues", "expected"),
    [
        (P, False),
        (P.round(1).clip(max=0.9), False),
        (np.array([0.01, 0.02]), False),
        (np.full(9, np.nan), False),
        (P[P < 0.6], True),
        (np.where(P < 0.6, P, np.nan), True),
        (P[P < 0.45][:100], True),
        (np.sort(P)[:10], True),
    ],
)
def test_truncation(pvalues, expected):
    assert looks_truncated(pvalues) is expected


def test_every_caution_is_listed():
    found = [caution.category for caution in screen(np.sort(P[P < 0.3]).round(3))]
    assert found == [DiscreteInputWarning, SortedInputWarning, TruncatedInputWarning]
    assert screen(np.r_[0, 1e-200, P]) == []
