"""A family against a law that came from other tests."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, LocalCorrelationModel, MATailModel
from skmtest.datasets import make_moving_average
from skmtest.exceptions import ModelCheckWarning, TruncatedInputWarning

pytestmark = pytest.mark.filterwarnings("error")
N = 2500
TEN = [1] * 10


def draw(theta, innovations, n_families=None, seed=0):
    options = {"n_families": n_families, "alternative": "greater", "random_state": seed}
    return make_moving_average(N, theta, innovations, **options).pvalues


def gain(fwer, pvalues):
    return (
        np.nanmin(pvalues) * np.count_nonzero(~np.isnan(pvalues)) / np.nanmin(fwer.adjust(pvalues))
    )


def with_hit(pvalues):
    return np.r_[1e-9, pvalues[1:]]


@pytest.fixture(scope="module")
def heavy():
    return ClusterAwareFWER().fit(draw(TEN, stats.t(3)))


def test_families_of_the_fitted_process_keep_the_gain(heavy):
    assert all(gain(heavy, with_hit(p)) > 4 for p in draw(TEN, stats.t(3), 5, seed=1))


@pytest.mark.parametrize(
    ("pvalues", "cause"),
    [
        (draw([1], stats.norm()), "less alike"),
        (draw(TEN, stats.norm()), "less alike"),
        (draw([1] * 40, stats.norm()), "another pattern"),
    ],
)
def test_a_chosen_law_gives_way(heavy, pvalues, cause):
    with pytest.warns(ModelCheckWarning, match=f"{cause}.*no gain is taken"):
        assert gain(heavy, with_hit(pvalues)) == pytest.approx(1)


def test_a_smooth_law_gives_way_to_outliers_and_to_sorting():
    smooth, other = draw([1] * 30, stats.norm(), 2)
    fwer = ClusterAwareFWER().fit(smooth)
    assert gain(fwer, with_hit(other)) > 1.5
    other[100::600] = 2e-3
    with pytest.warns(ModelCheckWarning, match="lone outliers"):
        assert gain(fwer, with_hit(other)) == pytest.approx(1)
    with pytest.warns(ModelCheckWarning, match="sorted"):
        assert gain(fwer, with_hit(np.sort(other))) == pytest.approx(1)


def test_each_row_of_a_matrix_is_checked():
    rows = draw(TEN, stats.t(3), 8)
    rows[3] = draw(TEN, stats.norm())
    rows[:, 0] = 1e-9
    with pytest.warns(ModelCheckWarning):
        fwer = ClusterAwareFWER().fit(rows)
    gains = 1e-9 * N / fwer.adjust(rows)[:, 0]
    assert gains[3] == pytest.approx(1)
    assert np.delete(gains, 3).min() > 3
    assert "1 of 8 rows differ from the model, as row 3" in fwer.summary()


@pytest.mark.parametrize(
    "pvalues",
    [draw([1] * 5, stats.norm()), special.ndtr(1.3 * special.ndtri(draw([1], stats.norm())))],
)
def test_counts_allow_for_a_smoother_or_a_wider_family(pvalues):
    fwer = ClusterAwareFWER(k=10).fit(draw([1], stats.norm(), seed=1))
    assert fwer.adjust(np.r_[fwer.threshold_, pvalues[1:]])[0] > 0.2


def test_a_given_model_is_kept_with_a_warning():
    model = MATailModel.from_params(TEN, stats.t(3), alternative="greater")
    fwer = ClusterAwareFWER(model=model).fit(draw(TEN, stats.t(3)))
    with pytest.warns(ModelCheckWarning, match="used as it was given"):
        assert gain(fwer, with_hit(draw(TEN, stats.norm()))) > 4


def test_a_family_that_contradicts_the_model_is_told_so_once():
    fwer, light = ClusterAwareFWER().fit(draw(TEN, stats.t(3))), with_hit(draw(TEN, stats.norm()))
    with pytest.warns(ModelCheckWarning) as caught:
        fwer.transform(light), fwer.adjust(light), fwer.clusters(light)
    assert len(caught) == 1


def linked(rng, n_rows):
    """Blocks of five columns with a correlation of 0.99 and mixed signs."""
    shared = rng.standard_normal((n_rows, 300)).repeat(5, axis=1)
    z = np.sqrt(0.99) * shared + 0.1 * rng.standard_normal(shared.shape)
    return z * np.resize([1, 1, -1], 1500)


class TestPanel:
    panel = linked(np.random.default_rng(0), 100)
    z = linked(np.random.default_rng(1), 1)[0]
    pvalues = with_hit(2 * special.ndtr(-np.abs(z)))
    unlinked = with_hit(np.random.default_rng(2).random(1500))

    @pytest.fixture
    def fwer(self):
        return ClusterAwareFWER(panel=self.panel).fit(self.pvalues)

    def test_polygenic_signal_is_no_contradiction(self, fwer):
        inflated = with_hit(2 * special.ndtr(-2 * np.abs(self.z)))
        assert gain(fwer, inflated) == pytest.approx(gain(fwer, self.pvalues), rel=0.3)
        assert gain(fwer, self.pvalues) > 1.7

    def test_the_gain_follows_the_share_that_fits(self, fwer):
        half = np.r_[self.pvalues[:750], self.unlinked[750:]]
        with pytest.warns(ModelCheckWarning, match="panel"):
            gains = [gain(fwer, p) for p in (self.pvalues, half, self.unlinked)]
        assert 1 / gains[1] == pytest.approx((1 / gains[0] + 1) / 2, rel=0.12)
        assert gains[2] == pytest.approx(1)

    def test_top_rows_get_no_gain(self, fwer):
        with pytest.warns(TruncatedInputWarning):
            assert gain(fwer, np.where(self.pvalues < 0.4, self.pvalues, np.nan)) == pytest.approx(
                1
            )

    def test_one_sided_tests_follow_the_signs(self):
        fwer = ClusterAwareFWER(panel=self.panel, alternative="greater")
        assert gain(fwer.fit(special.ndtr(-self.z)), with_hit(special.ndtr(-self.z))) > 1.3

    def test_a_frozen_panel_is_kept_with_a_warning(self):
        model = FrozenEstimator(LocalCorrelationModel().fit(self.panel))
        with pytest.warns(ModelCheckWarning, match="panel.*used as it was given"):
            assert ClusterAwareFWER(model=model).fit(self.unlinked).effective_n_tests_ < 900
