"""X, Y and MT."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from skmtest import scan
from skmtest.exceptions import InvalidPValueWarning

N = 200
IS_MALE = np.arange(N) < 50
PART = np.repeat(range(4), [150, 150, 10, 10])
X, Y, MT = 150, 300, 310


@pytest.fixture
def calls(rng):
    calls = rng.binomial(2, 0.3, (N, PART.size)).astype(float)
    is_haploid = (IS_MALE[:, None] & (PART > 0)) | (PART == 3)
    calls[is_haploid] = 2 * rng.binomial(1, 0.3, is_haploid.sum())
    calls[np.ix_(~IS_MALE, PART == 2)] = 0
    return calls


@pytest.fixture
def height(rng):
    return 2 * IS_MALE + rng.normal(size=N)


def assert_fits(row, y, *columns):
    fit = sm.OLS(y, sm.add_constant(np.column_stack(columns))).fit()
    found = row[["effect", "standard_error", "pvalue", "n"]].astype(float)
    assert_allclose(found, [fit.params[1], fit.bse[1], fit.pvalues[1], len(y)], rtol=1e-4)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("names", [["1", "X", "Y", "MT"], [1, 23, 24, 26]])
def test_each_chromosome_gets_its_own_model(bed, calls, height, names, stated):
    genotypes = bed(calls, np.take(names, PART), sex=(2 - IS_MALE) * stated)
    result = scan(genotypes, height, null="normal")
    rows = result.tests.iloc
    assert_fits(rows[0], height, calls[:, 0])
    assert_fits(rows[X], height, calls[:, X], IS_MALE)
    assert_fits(rows[Y], height[IS_MALE], calls[IS_MALE, Y] / 2)
    assert_fits(rows[MT], height, calls[:, MT] / 2)
    copies = calls[:, X] @ np.where(IS_MALE, 0.5, 1)
    assert rows[X]["effect_allele_frequency"] == pytest.approx(copies / (2 * N - 50))
    assert "Y is tested in 50 men" in result.summary()


def test_chromosome_23_of_another_species_is_an_autosome(bed, rng, height):
    calls = rng.binomial(2, 0.3, (N, PART.size))
    tests = scan(bed(calls, 23 + PART, sex=2 - IS_MALE), height, null="normal").tests
    for at in (0, X, MT):
        assert_fits(tests.iloc[at], height, calls[:, at])


def test_samples_of_unknown_sex_are_left_out_on_x_alone(bed, calls, height):
    sex = np.where(np.arange(N) % 10, 2 - IS_MALE, 0)
    tests = scan(bed(calls, np.take(["1", "X", "Y", "MT"], PART), sex=sex), height).tests
    assert tests["n"].iloc[[0, X, Y, MT]].tolist() == [200, 180, 45, 200]


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.InflationWarning")
@pytest.mark.parametrize("options", [{"kinship": "loco"}, {"kinship": "whole"}, {"pcs": 1}])
@pytest.mark.filterwarnings("ignore:The principal components come from only")
def test_a_difference_between_the_sexes_is_no_hit(bed, calls, height, options):
    genotypes = bed(calls, np.take(["1", "X", "Y", "MT"], PART), sex=2 - IS_MALE)
    for trait in (height, height > 1):
        assert not scan(genotypes, trait, **options).tests["reject"].any()


def test_x_without_any_sex_is_warned_of(bed, calls, height):
    with pytest.warns(InvalidPValueWarning, match="Pass sex as a covariate"):
        scan(bed(calls[:, : X + 5], np.take(["1", "X"], PART[: X + 5])), height)


def test_a_study_of_women_has_no_tests_on_y(bed, calls, height):
    genotypes = bed(calls, np.take(["1", "X", "Y", "MT"], PART), sex=2 - IS_MALE)
    tests = scan(genotypes, np.where(IS_MALE, np.nan, height)).tests
    assert tests["pvalue"].isna().tolist() == (PART == 2).tolist()
