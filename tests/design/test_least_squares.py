"""The fast ways to least squares, against plain ones."""

import numpy as np
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from scipy import stats

from skmtest import scan
from skmtest._design.least_squares import f_tail
from skmtest.io import read_genotypes


def test_tabulated_pvalues_have_seven_digits():
    rng = np.random.default_rng(0)
    scores, freedom = rng.normal(0, 2, 150_000) ** 2, rng.choice([3, 350, 351], 150_000)
    freedom[:5], scores[5] = 77, np.nan
    found = f_tail(scores, np.ones(scores.size, int), freedom)
    np.testing.assert_allclose(found, stats.f.sf(scores, 1, freedom), rtol=5e-7)


@pytest.mark.filterwarnings("ignore:.*vary but have no p-value")
def test_a_file_in_single_precision_gives_the_tests_of_its_array(tmp_path, small_limits):
    rng = np.random.default_rng(0)
    calls, y = rng.binomial(2, 0.3, (90, 200)).astype(float), rng.normal(size=90)
    covariates = np.column_stack([calls[:, 0], np.arange(90) < 4, rng.normal(size=90)])
    calls[:, 100:][rng.random((90, 100)) < 0.1] = np.nan
    calls[:4, 1] = np.nan  # a whole category
    to_bed(
        tmp_path / "study.bed", calls, {"bp_position": np.arange(200) + 1, "chromosome": [1] * 200}
    )
    options = {"covariates": covariates, "null": "normal", "method": "holm"}
    with small_limits("blocks"):
        found = scan(read_genotypes(tmp_path / "study.bed"), y, n_jobs=2, **options).tests["pvalue"]
    np.testing.assert_allclose(found, scan(calls, y, **options).tests["pvalue"], rtol=1e-4)
    assert np.isnan(found.iloc[0])
    fit = sm.OLS(y, sm.add_constant(np.c_[covariates, calls[:, 150]]), missing="drop").fit()
    assert found.iloc[150] == pytest.approx(fit.pvalues[-1], rel=1e-4)
