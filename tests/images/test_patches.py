"""Masks and adjacencies: which tests touch, and the law of a scan among them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse, stats

from skmtest import adjust, plot, scan, scan_traits
from skmtest._core.space import Space

SHAPE = (12, 14, 6)
MASK = np.linalg.norm(np.indices(SHAPE).T - [5.5, 6.5, 2.5], axis=-1).T < 6.5


def smooth(rng, n, shape=SHAPE, sigma=1.5):
    noise = ndimage.gaussian_filter(rng.normal(size=(n, *shape)), (0, *[sigma] * len(shape)))
    return noise / noise.std()


@pytest.fixture(scope="module")
def images():
    values = smooth(np.random.default_rng(0), 20)
    values[:, 3:6, 3:6, 1:4] += 4
    values[:, 7:9, 8:11, 2:4] -= 4
    return values


@given(st.data(), hnp.arrays(bool, hnp.array_shapes(min_dims=1, max_dims=3, max_side=5)))
def test_patches_and_their_number_at_any_level_are_those_of_scipy(data, mask):
    mask.flat[0] = True
    levels = st.sampled_from([0, 0.1, 0.2, 0.7, np.nan])
    pvalues = data.draw(hnp.arrays(float, mask.shape, elements=levels))
    rule, inside = Space(mask).layout().rule(1), pvalues[mask]
    joins = rule.joining_levels(inside, 0.5)
    for cut in (0, 0.1, 0.3):
        labels, count = ndimage.label(mask & (pvalues <= cut))
        assert_array_equal(rule.label(np.flatnonzero(inside <= cut)), labels[labels > 0] - 1)
        assert np.sum(inside <= cut) - np.sum(joins <= cut) == count


@pytest.mark.parametrize("method", ["cluster_holm", "cluster_bh", "bonferroni"])
def test_every_form_of_the_images_gives_one_result(images, method):
    flat = images.reshape(20, -1)
    labelled = xr.DataArray(images, dims=["subject", "a", "b", "c"])
    forms = [images, images[:, MASK], flat, pd.DataFrame(flat), sparse.csr_array(flat), labelled]
    first, *others = (scan(X, mask=MASK, method=method) for X in forms)
    assert len(first.clusters) == 2
    assert_allclose(first.to_map("effect"), np.where(MASK, images.mean(axis=0), np.nan))
    for result in (*others, pickle.loads(pickle.dumps(first))):
        assert_array_equal(result.to_map("cluster"), first.to_map("cluster"))
        assert result.to_map("reject").dtype == bool
    assert others[-1].to_map("effect").dims == ("a", "b", "c")
    for draw in (plot.manhattan, plot.qq, plot.volcano):
        assert draw(first, ax=Figure().add_subplot()).has_data()


def test_more_knowledge_never_gives_less(images):
    plain = scan(images.reshape(20, -1)).threshold
    assert plain > 2 * 0.05 / MASK.size
    for options in ({}, {"window": "all"}, {"mask": np.ones(SHAPE)}):
        assert scan(images, **options).threshold == pytest.approx(plain, rel=0.02)


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)])
def test_an_adjacency_of_channels_joins_them_in_either_order(order):
    X = np.random.default_rng(0).normal(size=(30, 5, 40))
    X[:, [0, 1, 4], 10:14] += 3
    near = sparse.coo_array(([1], ([4], [0])), (5, 5))  # one triangle is enough
    result = scan(X.transpose(order), adjacency=near)
    assert sorted(result.clusters["size"]) == [4, 8]
    assert result.tests.query("reject").index.unique("channel").sort_values().tolist() == [0, 1, 4]
    assert result.to_map("effect").shape == X.transpose(order).shape[1:]


def test_an_adjacency_may_cover_all_vertices_or_those_inside():
    X, inside = np.random.default_rng(0).normal(size=(30, 50)), np.arange(50) != 7
    X[:, [0, 1, 6, 7, 8, 49]] += 3
    ring = sparse.csr_array(np.roll(np.eye(50), 1, axis=1))
    for near in (ring, ring[inside][:, inside], ring.toarray()):
        result = scan(X, mask=inside, adjacency=near)
        assert result.clusters["size"].tolist() == [3, 1, 1]
        assert result.tests.index[7] == 8
    named = scan(pd.DataFrame(X).add_prefix("v"), adjacency=ring)
    assert named.to_map("cluster")["v49"] == 0
    pvalues = named.to_map("pvalue")
    assert adjust(pvalues, adjacency=ring).to_map("cluster")["v49"] == 0


def test_the_law_for_a_false_share_counts_the_patches_of_noise():
    rng = np.random.default_rng(0)
    X, mask = smooth(rng, 25, (30, 30), 2), np.ones((30, 30), bool)
    traits = stats.zscore(rng.normal(size=(20_000, 25)), axis=1)
    r = np.abs(traits @ stats.zscore(X.reshape(25, -1))) / 25
    cut = stats.t.isf(1e-4 / 2, 23)
    passed = (r > cut / np.hypot(cut, 23**0.5)).reshape(-1, 30, 30)
    n_patches = sum(ndimage.label(one)[1] for one in passed[passed.any(axis=(1, 2))])
    index = n_patches / passed.sum()
    y = rng.normal(size=25)
    effective = scan(X, y, mask=mask, method="cluster_bh", alpha=900e-4 * index).effective_n_tests
    assert 0.9 * index < effective / 900 < 1.35 * index


def test_a_cell_of_nan_has_no_test(images):
    holed = images.copy()
    holed[:, 4, 4, 2], holed[0, 4, 5, 2] = np.nan, np.nan
    result = scan(holed, mask=MASK)
    assert np.isnan(result.to_map("pvalue")[4, 4, 2])
    assert result.to_map("reject")[4, 5, 2]
    assert "1 NaN left out" in result.summary()


def test_many_traits_share_the_mask(images):
    traits = np.random.default_rng(1).normal(size=(20, 2))
    for _, result in scan_traits(images, traits, joint=True, mask=MASK):
        assert result.to_map("effect").shape == SHAPE


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": MASK[1:]}, r"mask has the shape \(11, 14, 6\)"),
        ({"mask": MASK.T}, "mask has the shape"),
        ({"mask": MASK & False}, "no cell inside"),
        ({"mask": np.linspace(0, 1, MASK.size).reshape(SHAPE)}, "holds fractions"),
        ({"mask": True}, "must be an array"),
        ({"mask": MASK, "pool": True}, "pool is for tests along a line"),
        ({"mask": MASK, "window": 5}, "window is for tests along a line"),
        ({"mask": MASK, "max_gap": 5}, "max_gap is for tests along a line"),
        ({"adjacency": sparse.eye_array(7)}, "adjacency is 7 by 7"),
        ({"adjacency": (sparse.eye_array(12), ["a"] * 12)}, "square matrix"),
        ({"adjacency": np.abs(np.arange(12) - np.c_[:12])}, "holds? distances"),
    ],
)
def test_bad_input_is_named(images, options, message):
    with pytest.raises(ValueError, match=message):
        scan(images, **options)


def test_what_could_mean_two_things_is_refused(images):
    with pytest.raises(ValueError, match="several axes"):
        scan(images[:, :6, :, :], adjacency=sparse.eye_array(6, k=1))
    with pytest.raises(ValueError, match="single image"):
        scan(images[0], mask=MASK)


def test_noisy_subjects_get_a_pointer_to_moderation():
    X = np.random.default_rng(0).normal(size=(25, *SHAPE))
    assert "moderate=True" not in scan(X, mask=MASK).summary()
    X[:3] *= 4
    assert "noisier than others, so moderate=True" in scan(X, mask=MASK).summary()
