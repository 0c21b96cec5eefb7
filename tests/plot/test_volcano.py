import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from skmtest import scan
from skmtest.plot import volcano


@pytest.fixture
def X():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 200))).add_prefix("$g^")
    X.iloc[6:, :3] += [20, 20, -9]
    X.iloc[:, 9] = 1
    return X


def test_each_test_stands_at_its_effect_and_the_best_are_named(X):
    result = scan(X, np.arange(12) // 6)
    axes = volcano(result, ax=Figure().add_subplot())
    rest, up, down, threshold = axes.lines
    points = np.column_stack([result.tests["effect"], -np.log10(result.tests["pvalue"])])
    assert_allclose(up.get_xydata(), points[:2])
    assert_allclose(down.get_xydata(), points[2:3])
    assert len(rest.get_xdata()) == 196
    assert_allclose(threshold.get_ydata(), -np.log10(result.threshold))
    assert "$g^2" in [text.get_text() for text in axes.texts]
    axes.figure.savefig(io.BytesIO(), format="png")  # a name is no formula
    assert not volcano(result, n_labels=0, ax=Figure().add_subplot()).texts


def test_shares_of_variance_have_no_direction_and_no_hit_no_threshold(X):
    result = scan(X.iloc[:, 3:], list("abc") * 4, method="fdr_bh")
    axes = volcano(result, ax=Figure().add_subplot())
    assert axes.get_legend_handles_labels()[1] == ["0 rejected"]


def test_pvalues_alone_are_refused():
    with pytest.raises(ValueError, match="needs effects"):
        volcano(np.array([0.1, 0.2]))
