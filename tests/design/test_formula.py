"""Formulas, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from skmtest import scan, scan_traits

EFFECTS = ["effect", "standard_error", "pvalue"]


@pytest.fixture
def study():
    rng, row = np.random.default_rng(0), np.arange(24)
    samples = pd.DataFrame(
        {
            "sex": np.array(["f", "m"])[row % 2],
            "diet": np.array(["fat", "lean"])[row // 2 % 2],
            "site": np.array(["north", "south", "west"])[row // 8],
            "dose": rng.uniform(1, 9, 24),
            "hours": np.array([10, 48])[row // 4 % 2],
        },
        [f"s{at}" for at in row],
    )
    return pd.DataFrame(rng.normal(size=(24, 40)), samples.index), samples


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("~ site + sex", "sex[T.m]"),
        ("~ 0 + site + sex", "sex[T.m]"),
        ("sex * site + dose", "dose"),
        ("~ sex + np.log(dose)", "np.log(dose)"),
        ("~ sex + hours", "hours"),
        ("~ site + sex * diet", "sex[T.m]:diet[T.lean]"),
        ("~ sex * dose", "sex[T.m]:dose"),
        ("~ sex * hours", "sex[T.m]:hours"),
    ],
)
def test_the_last_term_is_tested_as_by_least_squares(study, formula, name):
    X, samples = study
    X.iloc[0, 1] = np.nan
    tests = scan(X, samples[::-1], formula=formula, null="normal").tests
    for column in (0, 1):
        fit = smf.ols("x ~" + formula.strip("~"), samples.assign(x=X[column])).fit()
        expected = [part[name] for part in (fit.params, fit.bse, fit.pvalues)]
        np.testing.assert_allclose(tests[EFFECTS].iloc[column], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("others", "last"),
    [("sex", "site"), ("sex + site", "sex:site"), ("sex", "C(hours // 5 + (dose > 5))")],
)
def test_a_term_of_several_columns_gets_the_f_test(study, others, last):
    X, samples = study
    small, full = (
        smf.ols(f"x ~ {terms}", samples.assign(x=X[0])).fit()
        for terms in (others, f"{others} + {last}")
    )
    found = scan(X, samples, formula=f"~ {others} + {last}", null="normal").tests["pvalue"][0]
    assert found == pytest.approx(full.compare_f_test(small)[1])


def test_an_interaction_says_what_was_subtracted_whatever_its_coding(study):
    plain = scan(*study, formula="~ sex * diet")
    assert "interaction of sex (m minus f) and diet (lean minus fat)" in plain.summary()
    summed = scan(*study, formula="~ C(sex, contr.sum) * diet")
    np.testing.assert_allclose(summed.tests[EFFECTS], plain.tests[EFFECTS])


def test_a_formula_is_another_spelling_of_trait_and_covariates(study):
    X, samples = study
    samples.loc["s3", "dose"], samples["unused"] = np.nan, np.nan
    options = {"contrast": ("west", "south"), "moderate": True, "pool": True}
    result = scan(X, samples, formula="~ dose + site", covariates=samples["sex"], **options)
    expected = scan(X, samples["site"], covariates=samples[["dose", "sex"]], **options)
    pd.testing.assert_frame_equal(result.tests, expected.tests)
    assert "23 of 24, leaving out 1 without a value for the formula" in result.summary()


def test_an_interaction_within_subjects_compares_their_changes(study):
    X, samples = study
    subject = np.arange(24) // 8 * 4 + np.arange(24) % 4
    tests = scan(X, samples, formula="~ sex * C(hours)", subjects=subject, null="normal").tests
    changes = X[samples["hours"] == 48].to_numpy() - X[samples["hours"] == 10].to_numpy()
    fit = sm.OLS(changes[:, 0], sm.add_constant(np.arange(12) % 2)).fit()
    np.testing.assert_allclose(tests[EFFECTS].iloc[0], [fit.params[1], fit.bse[1], fit.pvalues[1]])


def test_names_and_cells_are_never_evaluated(study, tmp_path):
    X, samples = study
    code = f"open({str(tmp_path / 'made')!r}, 'w')"
    samples[code] = samples["my dose"] = samples["dose"]
    samples["cells"] = np.where(samples["sex"] == "f", code, "1 / 0")
    result = scan(X, samples, formula=f"~ `{code}` + log(`my dose`) + cells")
    assert f"class {code} minus that in class 1 / 0" in result.summary()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ dsoe", "names 'dsoe', .* are 'sex', 'diet', 'site', 'dose' and 'hours'"),
        ("~ sex + poly(dsoe, degree=2)", "names 'dsoe'"),
        ("x ~ dose", "no left side"),
        ("~ dose + (1 | site)", "subjects="),
        ("~ dose +", "cannot be read"),
        ("~ lg(dose)", "cannot be evaluated"),
        ("~ log(hours - 10)", "logarithm of 0"),
        ("~ sex * diet * site * C(hours)", "none to show the error"),
        ("~ sex:diet + sex", "explain y in full"),
        (3, "must be text"),
    ],
)
def test_a_wrong_formula_is_refused_with_the_cause(study, formula, message):
    with pytest.raises(ValueError, match=message):
        scan(*study, formula=formula)


def test_a_formula_needs_its_table_and_one_factor_for_a_contrast(study):
    X, samples = study
    for call, message in [
        (lambda: scan(X, samples["sex"].to_numpy(), formula="~ sex"), "table of samples"),
        (lambda: scan(X, samples, formula="~ sex * diet", contrast=("m", "f")), "single factor"),
        (lambda: scan(X, samples), "a formula"),
        (lambda: scan_traits(X, samples, formula="~ sex"), "Call scan"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
