import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

from skmtest import ClusterAwareFWER, MATailModel
from skmtest.datasets import make_moving_average
from skmtest.exceptions import FewTestsWarning
from skmtest.plot import diagnostics


def drawn(model):
    axes = diagnostics(model, ax=Figure().subplots(1, 3))
    axes[0].figure.savefig(io.BytesIO(), format="png", dpi=30)
    return axes


def test_a_model_that_fits_follows_its_data():
    scan = make_moving_average(10_000, [1, 0.8, 0.6], stats.t(3), random_state=0)
    fwer = ClusterAwareFWER().fit(scan.statistics)
    weights, tail, clustering = drawn(fwer)
    assert_allclose([bar.get_height() for bar in weights.patches], fwer.model_.theta_)
    assert "pareto" in tail.get_title()
    assert np.corrcoef(*tail.lines[1].get_data())[0, 1] > 0.95
    fitted, observed = (line.get_ydata() for line in clustering.lines[:2])
    assert np.median(np.abs(fitted - observed)) < 0.05


def test_a_model_without_data_shows_its_own_law():
    model = MATailModel.from_params([1, 1], stats.norm())
    _, tail, clustering = drawn(model)
    levels, index = clustering.lines[0].get_data()
    assert_allclose(index, [model.cluster_law(level).extremal_index for level in levels])
    assert not tail.lines


def test_a_fallback_shows_no_clusters():
    with pytest.warns(FewTestsWarning):
        model = MATailModel().fit([0.2, 0.7, 0.1])
    assert_allclose(drawn(model)[2].lines[0].get_ydata(), 1)


def test_other_things_are_refused():
    with pytest.raises(NotFittedError):
        drawn(MATailModel())
    with pytest.raises(ValueError, match="MATailModel"):
        drawn(ClusterAwareFWER(model="independent").fit([0.1, 0.5]))
