import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import GridSearchCV

from skmtest import MATailModel
from skmtest.datasets import make_moving_average
from skmtest.model_selection import BlockKFold


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(30, 200), st.integers(2, 7), st.integers(0, 9))
def test_blocks_tile_the_tests_and_keep_their_distance(n_tests, n_splits, gap):
    splits = list(BlockKFold(n_splits, gap=gap).split(np.full(n_tests, np.nan)))
    assert len(splits) == n_splits
    assert np.concatenate([test for _, test in splits]).tolist() == list(range(n_tests))
    for train, test in splits:
        distances = np.abs(np.arange(n_tests)[:, None] - test).min(axis=1)
        assert train.tolist() == np.flatnonzero(distances > gap).tolist()


def test_a_search_finds_the_order_and_the_tail():
    scan = make_moving_average(6000, [1, 0.8, 0.6], stats.t(3), random_state=0)
    grid = {"order": [0, 2], "tail": ["light", "pareto"]}
    search = GridSearchCV(MATailModel(), grid, cv=BlockKFold(2), refit=False, error_score="raise")
    assert search.fit(scan.statistics).best_params_ == {"order": 2, "tail": "pareto"}


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="n_splits"):
        BlockKFold(1)
    with pytest.raises(ValueError, match="gap"):
        BlockKFold(gap=-1)
    with pytest.raises(ValueError, match="Lower gap"):
        next(BlockKFold().split(np.zeros((10, 100))))
