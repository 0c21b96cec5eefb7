"""One map of statistics gains from its own smoothness, and no more than that."""

import numpy as np
import pytest
from scipy import ndimage, sparse, stats

from skmtest import adjust
from skmtest.exceptions import DiscreteInputWarning, TruncatedInputWarning

SHAPE = (64, 64)
MASK, NORMAL = np.ones(SHAPE, bool), stats.norm()
BONFERRONI = 0.05 / MASK.size


def smooth(rng, n, sigma=2.5):
    blur = {"sigma": (0, *np.broadcast_to(sigma, 2)), "mode": "wrap"}
    noise = ndimage.gaussian_filter(rng.standard_normal((n, *SHAPE), np.float32), **blur)
    return noise / np.linalg.norm(
        ndimage.gaussian_filter(np.eye(1, MASK.size).reshape(1, *SHAPE), **blur)
    )


def t_maps(rng, n):
    """Of 10 subjects. Each map takes a run of them from one long series."""
    runs = np.lib.stride_tricks.sliding_window_view(smooth(rng, n + 9), 10, axis=0)
    return np.array([np.sqrt(10) * run.mean(-1) / run.std(-1, ddof=1) for run in runs])


def threshold(values, distribution=NORMAL, **options):
    options = {"mask": MASK, "method": "cluster_fwer"} | options
    return adjust(values, distribution=distribution, **options).threshold


FIELDS = {
    "smooth": (smooth, NORMAL, 0.036),
    "uneven axes": (lambda rng, n: smooth(rng, n, (4, 1)), NORMAL, 0.036),
    "unsmoothed noise added": (
        lambda rng, n: 0.95**0.5 * smooth(rng, n) + 0.05**0.5 * rng.normal(size=(n, *SHAPE)),
        NORMAL,
        0.03,
    ),
    "rough in a corner": (
        lambda rng, n: np.where(np.arange(64) < 8, rng.normal(size=(n, *SHAPE)), smooth(rng, n)),
        NORMAL,
        0.02,
    ),
    "t": (t_maps, stats.t(9), 0.03),
}


@pytest.mark.parametrize("name", FIELDS)
def test_the_error_rate_is_near_alpha(rate_is, name):
    make, null, least = FIELDS[name]
    maps = make(np.random.default_rng(0), 3000)
    level = np.mean([threshold(one, null) for one in maps[::200]])
    errors = np.count_nonzero(2 * null.sf(np.abs(maps).max(axis=(1, 2))) <= level)
    assert level > 1.2 * BONFERRONI
    assert rate_is(errors, 3000, least, 0.052)


def test_z_scores_from_a_t_map_gain_less_than_normal_ones():
    t = t_maps(np.random.default_rng(0), 100)[::10]
    own = np.mean([threshold(one) for one in NORMAL.isf(stats.t(9).sf(t))])
    normal = np.mean([threshold(one) for one in smooth(np.random.default_rng(0), 10)])
    assert own < 0.75 * normal


def test_true_effects_do_not_pass_for_smoothness():
    rng = np.random.default_rng(0)
    hill = 10 * np.clip(1 - np.hypot(*(np.indices(SHAPE) - 32)) / 30, 0, None)
    white, blurred = rng.normal(size=SHAPE), smooth(rng, 1)[0]
    assert threshold(white + hill) == pytest.approx(BONFERRONI, rel=0.02)
    for effect in (hill, 6 * (hill > 4)):
        assert threshold(blurred + effect) < 1.3 * threshold(blurred)
    steep = np.maximum(3 * hill - 18, 0)
    assert threshold(blurred + steep) > 0.7 * threshold(blurred)


def test_flat_filler_does_not_pass_for_smoothness():
    rough = np.random.default_rng(0).normal(size=SHAPE)
    assert threshold(np.where(np.abs(rough) > 1, rough, 0)) == pytest.approx(BONFERRONI, rel=0.02)


def test_a_surface_gains_through_its_adjacency():
    z, line = smooth(np.random.default_rng(0), 1)[0], sparse.eye_array(64, k=1)
    grid = sparse.kronsum(line, line)
    assert 2 * BONFERRONI < threshold(z.ravel(), mask=None, adjacency=grid) < 1.2 * threshold(z)


def test_sides_scales_and_other_error_rates():
    z = smooth(np.random.default_rng(0), 1)[0]
    assert threshold(3 * z + 1, stats.norm(1, 3)) == pytest.approx(threshold(z), rel=1e-3)
    assert threshold(z, alternative="less") == pytest.approx(threshold(z), rel=0.25)
    z[:30] += 8
    z[50, 50] = np.nan
    for options in ({}, {"method": "cluster_bh"}, {"k": 3}, {"method": "fdr_bh"}):
        hits = adjust(z, distribution=NORMAL, mask=MASK, **options).to_map("reject")
        assert hits[:30].mean() > 0.99
        assert hits[31:].mean() < 0.1


@pytest.mark.parametrize(
    ("change", "distribution", "reason"),
    [
        (lambda z: 2 * NORMAL.sf(np.abs(z)), None, "only on z or t"),
        (np.abs, stats.norm, "only one sign"),
        (lambda z: z, stats.t(2), "so few degrees of freedom"),
        (lambda z: z[:10, :10], NORMAL, "too few peaks"),
        (lambda z: np.random.default_rng(0).laplace(0, 1, SHAPE), NORMAL, "too little alike"),
    ],
)
def test_where_it_cannot_judge_it_keeps_bonferronis_threshold(change, distribution, reason):
    values = change(smooth(np.random.default_rng(0), 1)[0])
    result = adjust(values, distribution=distribution, mask=np.ones(values.shape))
    assert result.threshold == pytest.approx(0.05 / values.size)
    assert reason in result.summary()


def test_slips_are_named():
    z = smooth(np.random.default_rng(0), 1)[0]
    with pytest.raises(ValueError, match="For statistics pass their distribution"):
        adjust(z, mask=MASK)
    with pytest.raises(ValueError, match="pass its mask"):
        adjust(z, distribution=NORMAL)
    with pytest.raises(ValueError, match="panel is for tests along a line"):
        adjust(z, distribution=NORMAL, mask=MASK, panel=np.eye(9, MASK.size))
    with pytest.warns(TruncatedInputWarning, match="cut at a threshold"):
        adjust(z, distribution=NORMAL, mask=np.abs(z) > 1.5)
    with pytest.warns(DiscreteInputWarning, match="exactly 0"):
        adjust(np.where(z > 2, 0, NORMAL.cdf(z)), mask=MASK)
