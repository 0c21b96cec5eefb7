import numpy as np
import pytest
from scipy import stats

from skmtest._core.screening import inflation


@pytest.mark.parametrize("factor", [0.8, 1, 1.3, 20])
def test_lambda_is_the_factor_by_which_the_statistics_are_too_large(factor):
    statistics = factor * stats.chi2(1).ppf(np.linspace(0, 1, 1003)[1:-1])
    pvalues = np.r_[np.nan, stats.chi2(1).sf(statistics)]
    before = pvalues.copy()
    assert inflation(pvalues) == pytest.approx(factor)
    np.testing.assert_array_equal(pvalues, before)


def test_no_tests_have_no_lambda():
    assert np.isnan(inflation([np.nan]))
