"""The close-up of a region, and regions in the Manhattan plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from skmtest import plot, scan

POSITIONS = np.r_[1_000_000 + 50 * np.arange(115), 9_000_000 + 50 * np.arange(185)]
GROUPS = np.repeat(["chr1", "chr2"], [95, 205])


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 300))).add_prefix("cg").add_prefix("s", axis=0)
    y = pd.Series(np.repeat(["$\\ill$", "_well"], 30), X.index)
    X.iloc[:30, 100:110] += 0.7
    X.iloc[3, 104] = np.nan
    return X, y, scan(X, y, groups=GROUPS, positions=POSITIONS, pool=True)


def axes():
    return Figure().add_subplot()


def test_each_class_has_its_means_up_to_the_chromosome_and_the_gap(study):
    X, y, result = study
    ax = plot.region(result, X, y[::-1], ax=axes())
    for line, (_, rows) in zip(ax.lines, X.groupby(y), strict=True):
        assert_allclose(line.get_xdata(), POSITIONS[95:115])
        assert_allclose(line.get_ydata(), rows.mean()[95:115])
    best, (band,) = result.regions.nsmallest(1, "pvalue").iloc[0], ax.patches
    assert (band.get_x(), band.get_x() + band.get_width()) == (
        best.start_position,
        best.end_position,
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "$\\ill$ (30)",
        "_well (30)",
    ]
    ax.figure.draw_without_rendering()


def test_a_measured_trait_a_cluster_and_channels():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 3, 50)), np.arange(40.0)
    X[:, 1, 2] += y / 4
    ax = plot.region(scan(X, y), X, y, 0, flank=4, ax=axes())
    assert_allclose(ax.lines[1].get_ydata(), X[20:, 1, :7].mean(axis=0))
    assert_allclose(plot.region(scan(X), X, ax=axes()).lines[0].get_ydata(), X[:, 1, :13].mean(0))


def test_mistakes_are_named(study):
    X, y, result = study
    for arguments, message in [
        ((X, y, result), "Result of a scan first"),
        ((result, X.iloc[:, ::-1], y), "same X"),
        ((result, X, y, 9), "row number"),
        ((scan(X.iloc[:, :50], y), X.iloc[:, :50], y), "found nothing"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot.region(*arguments, ax=axes())


def test_manhattan_marks_regions_at_their_own_pvalues(study):
    result = study[2]
    ax = plot.manhattan(result, ax=axes())
    (marks,) = (line for line in ax.lines if "region" in line.get_label())
    assert_allclose(marks.get_ydata(), -np.log10(result.regions["pvalue"]))
    assert ax.get_ylim()[1] > marks.get_ydata().max() > -np.log10(result.tests["pvalue"].min())
    assert [text.get_text() for text in ax.texts] == result.regions["peak_name"].tolist()
