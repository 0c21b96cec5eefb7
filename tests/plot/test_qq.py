import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from skmtest import ClusterAwareFWER
from skmtest.plot import qq


def drawn(*arguments, **options):
    handles, labels = qq(
        *arguments, ax=Figure().add_subplot(), **options
    ).get_legend_handles_labels()
    return handles[1].get_xydata(), labels


def test_null_quantiles_lie_on_the_diagonal():
    p = np.random.default_rng(0).permutation(np.r_[np.nan, np.arange(0.5, 1000) / 1000])
    points, labels = drawn(p)
    assert_allclose(points[:, 0], points[:, 1])
    assert labels[1] == "1,000 tests, λ = 1.00"


def test_every_kind_of_input_shows_the_same_inflation():
    z = np.sqrt(1.5) * stats.norm.ppf(np.arange(0.5, 1000) / 1000)
    depth = -np.log10(2 * stats.norm.sf(np.abs(z)))
    fwer = ClusterAwareFWER(model="independent", null=stats.norm()).fit(z)
    for points, labels in (drawn(z, fwer), drawn(depth, null="neglog10")):
        assert_allclose(points[:, 1], np.sort(depth))
        assert labels[1].endswith("λ = 1.50")
    assert not np.array_equal(depth, np.sort(depth))


def test_zeros_are_marked_and_an_empty_family_is_refused():
    points, labels = drawn([0.5, 0.0, 1e-3])
    assert labels[-1] == "p = 0"
    assert 3 < points[-1, 1] < 4
    with pytest.raises(ValueError, match="only NaN"):
        drawn([np.nan, np.nan])


def test_the_band_holds_each_null_point_in_95_percent():
    axes = qq(np.linspace(0.001, 0.999, 500), ax=Figure().add_subplot())
    (band,) = axes.collections[0].get_paths()
    at_top = band.vertices[np.isclose(band.vertices[:, 0], band.vertices[:, 0].max()), 1]
    assert_allclose([at_top.max(), at_top.min()], -np.log10(stats.beta.ppf([0.025, 0.975], 1, 500)))
    without = qq([0.1, 0.5], band=False, ax=Figure().add_subplot())
    assert len(without.collections) == len(axes.collections) - 1
