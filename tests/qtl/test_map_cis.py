import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from distributed import Client
from joblib import parallel_config
from scipy import signal, sparse, stats
from sklearn.feature_selection import f_regression

from skmtest import SelectClusterFwe, qtl
from skmtest.exceptions import InvalidPValueWarning, SkmtestWarning
from skmtest.io import read_genotypes
from skmtest.qtl import map_cis

N, M = 120, 900


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    latent = signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=(2, N, M + 100)))
    return (latent[..., 100:] > rng.uniform(0, 1.8, M)).sum(axis=0).astype(np.float32)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def spread(n_traits, width=300):
    starts = np.linspace(0, M - width, n_traits).astype(int)
    return np.column_stack([starts, starts + width])


@pytest.mark.parametrize("region", [(0, 900), (200, 330), (500, 512)])
def test_region_pvalues_agree_with_brute_force(X, rng, region):
    covariates = np.column_stack([X[:, 250], rng.normal(size=(N, 15))])
    Y = rng.normal(size=(N, 20_000))
    regions = np.vstack([np.tile(region, (400, 1)), spread(5)])
    found = map_cis(X, Y[:, :405], regions, covariates=covariates, null="normal")[:400]

    basis = np.linalg.qr(sm.add_constant(covariates))[0]
    part = X[:, slice(*region)]
    columns, traits = (a - basis @ (basis.T @ a) for a in (part, Y))
    columns = columns[:, np.linalg.norm(columns, axis=0) > 1e-3]
    units = [(a / np.linalg.norm(a, axis=0)).astype(np.float32) for a in (columns, traits)]
    best = np.abs(units[0].T @ units[1]).max(axis=0)
    counted = (best >= best[:400, None]).mean(axis=1)
    error = np.abs(np.log(found["pvalue_region"] / counted))[counted > 0.01]
    assert np.median(error) < 0.05 and error.max() < 0.2
    assert (found["n_tests"] == columns.shape[1]).all()


def test_large_region_pvalues_of_unrelated_variants_are_sidaks(rng):
    table = map_cis(rng.normal(size=(300, 100)), rng.normal(size=(300, 100)), [(0, 100)] * 100)
    sidak = 1 - (1 - table["pvalue"]) ** 100
    assert sidak.max() > 0.97
    np.testing.assert_allclose(table["pvalue_region"], sidak, atol=0.03)
    assert (table["pvalue_region"] <= sidak + 1e-9).all()


def test_heavy_tailed_traits_hold_their_level(X, rng, rate_is):
    Y, options = rng.lognormal(0, 1.2, (N, 400)), {"covariates": rng.normal(size=(N, 5))}
    regions = spread(4).repeat(100, axis=0)
    ours, plain = (map_cis(X, Y, regions, null=null, **options) for null in ("auto", "normal"))
    assert rate_is((ours["pvalue_region"] <= 0.1).sum(), 400, 0.08, 0.1)
    assert not rate_is((plain["pvalue_region"] <= 0.1).sum(), 400, 0.08, 0.1)


def test_a_spread_that_follows_ancestry_makes_no_false_genes(rng, rate_is):
    group = np.arange(N) < N // 4
    X = rng.binomial(2, np.where(group, 0.4, 0.03)[:, None], (N, 50))
    Y = np.exp(1.1 * group)[:, None] * rng.normal(size=(N, 600))
    ours, plain = (
        map_cis(X, Y, [(0, 50)] * 600, covariates=group, null=null) for null in ("auto", "normal")
    )
    assert rate_is((ours["pvalue_region"] <= 0.1).sum(), 600, 0.08, 0.11)
    assert (plain["pvalue_region"] <= 0.1).mean() > 0.5
    same = ours["peak"] == plain["peak"]
    np.testing.assert_allclose(ours["slope"][same], plain["slope"][same])


def test_the_peak_is_the_selectors_best_column(X, rng):
    Y, age = rng.lognormal(0, 1, (N, 6)), rng.normal(size=N)
    found = map_cis(X, Y, [(0, 300)] * 6, covariates=age, null="permutation")
    selector = SelectClusterFwe(f_regression, null="permutation", window=0)
    best = [np.nanmin(selector.fit(X[:, :300], y, age).pvalues_) for y in Y.T]
    np.testing.assert_allclose(found["pvalue"], best, rtol=0.02)


def test_slope_and_pvalue_are_those_of_least_squares(X, rng):
    age, holed = rng.normal(size=N), X.copy()
    holed[:70, 450] = np.nan
    filled = np.where(np.isnan(holed[:, 450]), np.nanmean(holed[:, 450]), holed[:, 450])
    y = 1000 + age - 5 * filled + rng.normal(size=N)
    y[-9:] = np.nan
    row = map_cis(holed[:-9], y[:-9], [(400, 500)], covariates=age[:-9], null="normal").iloc[0]
    filled[:70] = np.nanmean(holed[:-9, 450])
    fit = sm.OLS(y, sm.add_constant(np.column_stack([age, filled])), missing="drop").fit()
    assert row["peak"] == 450
    assert (row["slope"], row["pvalue"]) == pytest.approx((fit.params[2], fit.pvalues[2]), 1e-3, 0)
    assert row["standard_error"] == pytest.approx(fit.bse[2], 1e-3)

    Y = np.column_stack([rng.normal(size=N), y])
    with_gaps = map_cis(holed, Y, [(0, 99), (400, 500)], covariates=age, null="normal").iloc[1]
    assert with_gaps["pvalue"] == pytest.approx(row["pvalue"], 1e-3, 0)


def test_copies_are_one_test_at_any_level(rng):
    distinct = rng.normal(size=(N, 20))
    Y = distinct[:, [0]] + rng.normal(size=(N, 1)) * [0.1, 0.14, 0.5, 1, 2]
    found = map_cis(distinct.repeat(7, axis=1), Y, [(0, 140)] * 5)
    assert found["pvalue"].min() < 1e-110
    np.testing.assert_allclose(found["pvalue_region"], 20 * found["pvalue"], rtol=0.02)


def test_rejections_thresholds_and_rows_without_a_test(X, rng):
    regions, age = spread(30), rng.normal(size=N)
    Y = rng.normal(size=(N, 30)) + X[:, regions[:, 0] + 50] * np.linspace(0, 1.5, 30)
    Y[:, 0], Y[:, 1], Y[:, 2], Y[2:, 3] = 0.1, np.nan, 3 * age, np.nan
    regions[4], regions[5] = (7, 7), (M, M + 2)
    padded = np.column_stack([X, np.ones(N), np.full(N, np.nan)])
    found = map_cis(padded, pd.DataFrame(Y).add_prefix("g"), regions, covariates=age)
    assert found[:6].drop(columns=["n_tests", "reject"]).isna().all(axis=None)
    assert not found[:6][["n_tests", "reject"]].any(axis=None)
    rest = found.loc["g6":]
    expected = stats.false_discovery_control(rest["pvalue_region"])
    np.testing.assert_allclose(rest["pvalue_adjusted"], expected)
    assert 5 < rest["reject"].sum() < 24
    assert (rest["reject"] == (rest["pvalue"] <= rest["threshold"])).all()
    assert map_cis(X, Y[:, :1], [(0, 9)])["pvalue_region"].isna().all()


def test_workers_and_containers_do_not_change_the_result(X, rng, tmp_path, monkeypatch):
    from bed_reader import to_bed

    to_bed(tmp_path / "x.bed", X, {"chromosome": ["1"] * M, "bp_position": np.arange(M) + 1})
    monkeypatch.setattr(qtl, "_STRETCH_VALUES", 1)
    Y, regions = rng.lognormal(size=(N, 12)), rng.permutation(spread(12, 100))
    assert len(list(qtl._split_stretches(regions, N))) > 3
    genotypes = read_genotypes(tmp_path / "x.bed")
    expected = map_cis(genotypes, Y, regions)
    assert ((regions[:, 0] <= expected["peak"]) & (expected["peak"] < regions[:, 1])).all()
    with parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(map_cis(genotypes, Y, regions, n_jobs=3), expected)
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**cluster, host="127.0.0.1"), parallel_config(backend="dask"):
        on_cluster = map_cis(genotypes, Y, regions, n_jobs=-1)
    pd.testing.assert_frame_equal(on_cluster, expected, check_exact=True)
    for same in (X, sparse.csr_array(X)):
        pd.testing.assert_frame_equal(map_cis(same, Y, regions), expected, rtol=1e-2)


def test_doubtful_input_warns(X, rng):
    age = rng.normal(size=N)
    with pytest.warns(SkmtestWarning, match="collinear.*column 1"):
        map_cis(X, rng.normal(size=N), [(0, 9)], covariates=np.column_stack([age, -age]))
    with pytest.warns(InvalidPValueWarning, match="two values"):
        map_cis(X, age > 1, [(0, 9)], covariates=age)


def test_bad_input_names_the_remedy(X, rng):
    Y = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
    for arguments, message in [
        ((X, Y.T, [(0, 9)] * 2), "Transpose"),
        ((X, Y.assign(b="high"), [(0, 9)] * 2), "'b' in Y is not numeric"),
        ((X, Y.assign(b=-np.inf), [(0, 9)] * 2), "'b' in Y has an infinite"),
        ((X, Y, [(0, 9)]), "each of the 2 traits"),
        ((X, Y, [(0, 9), (0.5, 9)]), "two column numbers"),
        ((X, Y, [(0, 9), (10**6, 10**7)]), "'b'.*not positions"),
    ]:
        with pytest.raises(ValueError, match=message):
            map_cis(*arguments)
