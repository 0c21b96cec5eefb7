"""Pooling: its windows, its regions and their error rate."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn.feature_selection import chi2

from skmtest import SelectClusterFwe, scan
from skmtest._core.layout import Layout
from skmtest._regions import Windows, WindowSums
from skmtest.exceptions import SkmtestWarning

Y = np.arange(60) % 2


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def planted(rng, start=40, stop=56, effect=0.5, n_columns=150):
    X = rng.normal(size=(Y.size, n_columns))
    X[:, start:stop] += effect * Y[:, None]
    return X


def spans(result):
    return result.regions[["start", "stop"]].to_numpy().tolist()


@settings(max_examples=40)
@given(st.lists(st.sampled_from([1, 1, 1, 1, 9]), min_size=2, max_size=90), st.integers(2, 40))
def test_windows_are_sums_that_cross_no_gap_or_group(steps, widest):
    rng, positions, size = np.random.default_rng(0), np.cumsum(steps), len(steps)
    groups, columns = np.arange(size) // 50, np.flatnonzero(np.arange(size) % 7 != 3)
    windows = Windows.lay(columns, Layout.read(size, groups, positions, 5), widest)
    members = [columns[at : at + n] for at, n in zip(windows.first, windows.width, strict=True)]
    assert [one[0] for one in members if one.size == 1] == columns.tolist()
    assert len({tuple(one) for one in members}) == len(members)
    for one in members:
        assert one.size <= widest and np.ptp(groups[one]) == 0
        assert np.diff(positions[one]).max(initial=0) <= 5
    X, scales, some = (
        rng.normal(size=(4, size)),
        rng.random(size),
        rng.permutation(len(members))[:5],
    )
    expected = np.column_stack([(X[:, one] - 1) @ scales[one] for one in members])
    sums = WindowSums(X, windows, np.ones(size), scales)
    np.testing.assert_allclose(sums[:, :], expected, atol=1e-12)
    np.testing.assert_allclose(sums[:, some], expected[:, some], atol=1e-12)


def test_a_weak_wide_effect_is_found_with_the_effect_of_its_mean(rng):
    X = pd.DataFrame(planted(rng) * rng.uniform(1, 3, 150)).add_prefix("cg")
    result = scan(X, Y, pool=True, positions=10**6 + 50 * np.arange(150))
    ((start, stop),) = spans(result)
    assert 36 <= start <= 44 and 52 <= stop <= 60
    region, block = result.regions.iloc[0], X.iloc[:, start:stop]
    assert region["effect"] == pytest.approx((block[Y == 1].mean() - block[Y == 0].mean()).mean())
    assert region["start_position"] == 10**6 + 50 * start
    assert region["peak_name"] == result.tests["pvalue"][start:stop].idxmin()
    assert region["pvalue"] < region["pvalue_adjusted"] < 1e-4
    assert result.tests["reject"].sum() <= 1
    np.testing.assert_array_equal(result.tests["pvalue"], scan(X, Y).tests["pvalue"])
    assert "Found: 1 region" in result.summary()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).regions, result.regions)
    selected = SelectClusterFwe(pool=True).fit(X, Y).get_support(indices=True)
    assert selected.tolist() == list(range(start, stop))


def test_the_threshold_pays_for_the_windows(rng, rate_is):
    X = rng.normal(size=(Y.size, 101))
    X = X[:, 1:] + X[:, :-1]
    threshold = scan(X, Y, pool=True, method="cluster_fwer").threshold
    windows = Windows.lay(np.arange(100), Layout.read(100), 64)
    sums = WindowSums(X, windows, X.mean(axis=0), 1 / X.std(axis=0))[:, :]
    traits = stats.zscore(rng.normal(size=(10_000, Y.size)), axis=1)
    best = np.abs(traits @ stats.zscore(sums) / Y.size).max(axis=1)
    errors = np.count_nonzero(stats.beta.sf(best**2, 0.5, Y.size / 2 - 1) <= threshold)
    assert rate_is(errors, 10_000, 0.047, 0.053)


def test_a_gap_between_cpgs_or_a_group_ends_a_region(rng):
    X, positions = planted(rng, effect=1.0), 10**6 + 50 * np.arange(150)
    positions[48:] += 2000
    for options in ({"positions": positions}, {"groups": np.arange(150) >= 48}):
        found = spans(scan(X, Y, pool=True, **options))
        assert len(found) >= 2 and not any(start < 48 < stop for start, stop in found)
    assert len(spans(scan(X, Y, pool=True, positions=positions, max_gap=5000))) == 1
    with pytest.warns(SkmtestWarning, match="nothing is pooled"):
        scan(X, Y, pool=True, positions=5000 * np.arange(150))


@pytest.mark.parametrize("kind", ["sparse", "holes", "covariates", "pairs", "mean", "classes"])
def test_every_design_can_be_pooled(rng, kind):
    X, options = planted(rng, effect=0.7), {"y": Y}
    if kind == "holes":
        X[rng.random(X.shape) < 0.05], X[:, 45] = np.nan, np.nan
    elif kind == "covariates":
        options["covariates"] = age = Y + rng.normal(size=Y.size)
        X[:, 100:120] += age[:, None]
    elif kind == "pairs":
        options["subjects"] = np.arange(Y.size) // 2
        X += 5 * rng.normal(size=(30, 1))[options["subjects"]]
    elif kind != "sparse":
        options["y"] = None if kind == "mean" else (np.arange(Y.size) % 4).astype(str)
    found = spans(scan(sparse.csr_array(X) if kind == "sparse" else X, pool=True, **options))
    assert found and all(start < 56 and stop > 40 for start, stop in found)


def test_a_window_of_genotypes_adds_up_minor_alleles(rng):
    minor = rng.binomial(2, 0.03, (400, 60))
    y = 0.5 * minor[:, 20:36].sum(axis=1) + rng.normal(size=400)
    result = scan(np.where(np.arange(60) % 2, minor, 2 - minor), y, pool=True)
    ((start, stop),) = spans(result)
    assert stop - start >= 12
    slope = stats.linregress(minor[:, start:stop].sum(axis=1), y).slope
    assert result.regions["effect"][0] == pytest.approx(slope)


def test_windows_get_the_safeguards_of_single_columns(rng):
    y = np.arange(80) < 12
    X = rng.normal(size=(80, 800)) * np.where(y, 3, 1)[:, None]
    assert len(scan(X, y, pool=True, null="normal").regions) > 5
    assert scan(X, y, pool=True).regions.empty
    # One sample that is extreme in the trait and in a run of columns is no finding.
    X, y = rng.normal(size=(80, 200)), rng.normal(size=80)
    X[0, 50:66], y[0] = 6, 12
    assert scan(X, y, pool=True, null="normal").regions["size"].max() >= 16
    assert scan(X, y, pool=True).regions.empty


def test_what_cannot_be_pooled_is_refused(rng):
    X = rng.poisson(3, (Y.size, 20))
    for call, message in [
        (lambda: scan(X, Y, pool=True, method="cluster_bh"), "any false rejection"),
        (lambda: scan(rng.random(50), pool=True), "cannot pool"),
        (lambda: scan(X, Y, pool=1), "pool must be"),
        (lambda: SelectClusterFwe(k=2, pool=True).fit(X, Y), "k=1"),
        (lambda: SelectClusterFwe(chi2, pool=True).fit(X, Y), "f_classif or f_regression"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(AttributeError, match="pool=True"):
        _ = scan(X, Y).regions


def test_edges_come_near_the_truth_in_correlated_noise():
    rng, y, overlaps = np.random.default_rng(0), np.arange(80) % 2, []
    X = rng.normal(size=(80, 30)).repeat(40, axis=1) + rng.normal(size=(80, 1200))
    is_true = (np.arange(1200) % 40 >= 12) & (np.arange(1200) % 40 < 28)
    X += np.outer(y, is_true * rng.uniform(1, 2, 1200))
    for _, found in scan(X, y, groups=np.arange(1200) // 40, pool=True).regions.groupby("group"):
        inside = max(is_true[one.start : one.stop].sum() for one in found.itertuples())
        overlaps.append(inside / max(16, found["size"].max()))
    assert len(overlaps) > 25 and np.mean(overlaps) > 0.8
