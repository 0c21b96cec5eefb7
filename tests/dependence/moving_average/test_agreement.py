"""A family set against a moving average that came from other tests."""

import numpy as np
import pytest
from scipy import stats

from skmtest import ClusterAwareFWER
from skmtest.exceptions import ModelCheckWarning


def with_outliers(z):
    z[100::200] += np.resize([1.5, -1.5], 12)
    return z


@pytest.mark.parametrize(
    ("spoil", "cause"), [(with_outliers, "lone outliers"), (np.sort, "look sorted")]
)
def test_a_smooth_family_that_cannot_follow_the_model_gets_no_gain(smooth, spoil, cause):
    fwer = ClusterAwareFWER().fit(stats.norm.sf(smooth()))
    p = stats.norm.sf(spoil(smooth()))
    with pytest.warns(ModelCheckWarning, match=f"{cause}.*Fit this family on its own"):
        adjusted = fwer.adjust(p)
    np.testing.assert_allclose(adjusted, np.minimum(p * p.size, 1))
