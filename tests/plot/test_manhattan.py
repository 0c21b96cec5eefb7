import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel
from skmtest.plot import manhattan


@pytest.fixture
def pvalues():
    values = np.random.default_rng(0).uniform(0.001, 1, 1000)
    values[[100, 101, 700]] = 1e-8, 1e-9, 1e-7
    values[5] = np.nan
    values.flags.writeable = False
    return values


def drawn(*arguments, **options):
    ax = manhattan(*arguments, ax=Figure(figsize=(10, 3)).add_subplot(), **options)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax


def line(ax, word):
    (found,) = [one for one in ax.lines if word in one.get_label()]
    return found


def dots(ax):
    points = np.vstack([one.get_xydata() for one in ax.lines if one.get_markeredgewidth() == 0])
    return points[np.argsort(points[:, 0])]


def test_it_shows_the_tests_both_thresholds_and_the_clusters(pvalues):
    model = MATailModel.from_params([1] * 5, stats.norm())
    fwer = ClusterAwareFWER(0.1, model=model).fit(pvalues)
    ax = drawn(pvalues, fwer)
    assert_allclose(dots(ax)[:, 1], -np.log10(np.delete(pvalues, 5)))
    assert_allclose(line(ax, "Threshold").get_ydata(), -np.log10(fwer.threshold_))
    assert_allclose(line(ax, "Bonferroni").get_ydata(), -np.log10(0.1 / 999))
    assert line(ax, "3 rejected").get_xdata().tolist() == [100, 101, 700]
    assert line(ax, "2 clusters").get_xdata().tolist() == [101, 700]


def test_a_discovery_rule_and_a_mask_show_their_largest_rejection(pvalues):
    bh = ClusterAwareBH(model="independent").fit(pvalues)
    for ax in (drawn(pvalues, bh), drawn(pvalues, rejected=pvalues < 1e-5)):
        assert_allclose(line(ax, "Largest").get_ydata(), 7)
    labels = drawn(pvalues, rejected=pvalues > 2).get_legend_handles_labels()[1]
    assert labels == ["0 rejected", "Bonferroni: p = 5e-05"]


def test_groups_follow_each_other_and_their_names_stay_text(pvalues):
    groups = pd.Series(np.repeat(["$\\nope{$", "X"], 500), index=np.arange(1000)[::-1])
    positions = np.tile(1e6 + np.arange(500.0) ** 2, 2)
    fwer = ClusterAwareFWER(model="independent", groups=groups).fit(pvalues)
    ax = drawn(pvalues, fwer, positions=positions)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["$\\nope{$", "X"]
    assert_allclose(dots(ax)[:, 1], -np.log10(np.delete(pvalues, 5)))
    assert_allclose(np.diff(dots(ax)[-500:, 0]), np.diff(positions[500:]))
    assert positions[500] == 1e6


def test_leads_are_named_where_there_is_room(pvalues):
    names = [f"$rs{i}$" for i in range(1000)]
    fwer = ClusterAwareFWER(model="independent", max_gap=5).fit(pvalues)
    for ax in (
        drawn(pd.Series(pvalues, index=names), fwer),
        drawn(pvalues, rejected=pvalues < 1e-5, names=pd.Series(names, index=names[::-1])),
    ):
        assert [(text.get_text(), text.xy[0]) for text in ax.texts] == [
            ("$rs101$", 101),
            ("$rs700$", 700),
        ]
    crowd = np.where(np.arange(1000) % 10, 0.5, 1e-9)
    ax = drawn(crowd, rejected=crowd < 0.1, names=names)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 1
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_loci_follow_the_positions_in_any_order_and_unplaced_tests_come_last(pvalues):
    positions = 10_000.0 * np.arange(1000)
    positions[[3, 700]] = np.nan
    order = np.random.default_rng(0).permutation(1000)
    for p, at in ((pvalues, positions), (pvalues[order], positions[order])):
        ax = drawn(p, positions=at, rejected=p < 1e-5)
        assert line(ax, "1 locus").get_xdata().tolist() == [1_010_000]
        assert line(ax, "3 rejected").get_xdata().max() > np.nanmax(positions)
        assert ax.get_xticklabels()[-1].get_text() == "unplaced"


def test_only_groups_with_room_are_named(pvalues):
    ax = drawn(pvalues, groups=[f"contig {i}" for i in range(1000)])
    assert 5 < len(ax.get_xticks()) < 20


def test_extreme_tests_stay_in_the_picture():
    ax = drawn([0.5, 0.0, 1e-3])
    assert 3 < ax.get_legend_handles_labels()[0][0].get_ydata()[0] < ax.get_ylim()[1]
    ax = drawn([0.1, 400, 2], null="neglog10", rejected=[False, True, False])
    assert ax.get_ylim()[1] > dots(ax)[1, 1] == 400
    assert line(ax, "Largest").get_label().endswith("1e-400")
    assert_allclose(dots(drawn([-1.96, 0], null=stats.norm()))[:, 1], [1.301, 0], atol=1e-3)


def test_a_large_scan_is_thinned_without_losing_what_stands_out():
    pvalues = np.random.default_rng(0).uniform(size=1_000_000)
    points = dots(drawn(pvalues))
    assert len(points) < 200_000
    assert_array_equal(points[points[:, 1] > 4.5, 0], np.flatnonzero(pvalues < 10**-4.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": [[0.1, 0.2]]}, "one family"),
        ({"X": [-3.0, 2, 5]}, "null='neglog10'"),
        ({"rejected": [0, 1, 0]}, "True or False"),
        ({"positions": [1, np.inf, 3]}, "positions"),
        ({"groups": [1, 2]}, "groups"),
        ({"names": ["a"]}, "one name for each"),
        ({"threshold": 7.3}, "threshold must be a p-value"),
        ({"alpha": 5}, "alpha"),
        ({"estimator": "holm"}, "estimator must"),
        ({"estimator": ClusterAwareBH(), "rejected": [True] * 3}, "not both"),
        ({"ax": Figure()}, "Axes"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        manhattan(**{"X": [0.1, 0.2, 0.3], **options})


def test_an_unfitted_estimator_is_refused(pvalues):
    with pytest.raises(NotFittedError):
        drawn(pvalues, ClusterAwareFWER())


def test_given_axes_need_no_pyplot(monkeypatch):
    monkeypatch.delattr("matplotlib.pyplot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert len(dots(drawn([0.1, 0.2], groups=["a", "b"]))) == 2


def test_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="`plot` extra"):
        manhattan([0.1, 0.2])


def test_the_genome_wide_line_is_drawn_on_request(pvalues):
    for asked in (True, False):
        axes = manhattan(pvalues, genome_wide=asked, ax=Figure().add_subplot())
        levels = [line.get_ydata()[0] for line in axes.lines if "Genome-wide" in line.get_label()]
        assert levels == [-np.log10(5e-8)] * asked
