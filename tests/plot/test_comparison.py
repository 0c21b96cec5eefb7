import io

import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from skmtest.datasets import make_moving_average
from skmtest.model_selection import compare_methods
from skmtest.plot import comparison


@pytest.fixture(scope="module")
def results():
    scans = make_moving_average(100, [1, 1], stats.norm(), n_families=40, random_state=0)
    return compare_methods({"$\\nope{$": "holm", "BH": "fdr_bh"}, scans, alpha=0.2, k=3, gap=1)


def test_each_metric_with_a_value_gets_a_panel(results):
    pyplot.switch_backend("agg")
    axes = comparison(results)
    axes[0].figure.savefig(io.BytesIO(), format="png", dpi=30)
    pyplot.close(axes[0].figure)
    assert [ax.get_title() for ax in axes] == ["FWER", "3-FWER", "FDR of tests", "FDR of clusters"]
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["$\\nope{$", "BH"]


def test_a_panel_holds_the_estimates_their_intervals_and_alpha(results):
    (ax,) = comparison(results, metrics=["fdr"], ax=Figure().add_subplot())
    rows = results[results["metric"] == "fdr"]
    intervals, targets = ([ends[:, 0] for ends in lines.get_segments()] for lines in ax.collections)
    assert_allclose(ax.lines[0].get_xdata(), rows["estimate"])
    assert_allclose(intervals, rows[["low", "high"]])
    assert_allclose(targets, 0.2)


def test_bad_input_is_named(results):
    with pytest.raises(ValueError, match="compare_methods"):
        comparison(results.drop(columns="low"))
    with pytest.raises(ValueError, match="repeats"):
        comparison(pd.concat([results, results]))
    with pytest.raises(ValueError, match="metrics"):
        comparison(results, metrics=["FWER"])
    with pytest.raises(ValueError, match="4 matplotlib Axes"):
        comparison(results, ax=Figure().subplots(1, 2))
