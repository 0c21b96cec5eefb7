"""A family as a series of null scores."""

import numpy as np

from skmtest._dependence.moving_average.series import Copies, null_scores


def test_pvalues_of_0_and_1_are_no_copies():
    assert Copies.find(np.array([0, 0, 1, 1, 0.3]), np.zeros(5, int)).share == 0


def test_a_family_without_tests_has_no_scores():
    assert np.isnan(null_scores(np.full(3, np.nan))).all()
