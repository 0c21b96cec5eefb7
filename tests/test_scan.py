"""What `scan` takes, and the Result that it gives."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from scipy import sparse, stats
from sklearn.feature_selection import f_regression

from skmtest import (
    ClusterAwareFWER,
    Result,
    SelectClusterFdr,
    SelectClusterFwe,
    multipletests,
    scan,
    scan_traits,
)
from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_genotypes

EFFECTS = ["effect", "standard_error", "pvalue"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def study(rng):
    X = pd.DataFrame(rng.normal(size=(80, 60))).add_prefix("g").add_prefix("s", axis=0)
    X["g8"] = X["g7"] + 0.1 * rng.normal(size=80)
    return X, X["g7"] + X["g40"] + 0.5 * rng.normal(size=80)


@pytest.mark.parametrize("n_covariates", [0, 2])
@pytest.mark.parametrize("is_classes", [False, True])
def test_effects_are_those_of_least_squares_on_the_samples_present(study, n_covariates, is_classes):
    X, y = study
    y, covariates = (y > 0) * 1.0 if is_classes else y, X.iloc[:, :n_covariates].copy()
    X.iloc[:6, 7] = np.nan
    tests = scan(X, y, covariates=covariates if n_covariates else None, null="normal").tests
    for name in ("g7", "g9"):
        left, right = (X[name], y) if is_classes else (y, X[name])
        fit = sm.OLS(left, sm.add_constant(covariates.assign(it=right)), missing="drop").fit()
        expected = [fit.params["it"], fit.bse["it"], fit.pvalues["it"]]
        np.testing.assert_allclose(tests.loc[name, EFFECTS].astype(float), expected, rtol=1e-6)


def test_the_later_class_is_that_of_a_categorical(study):
    X, y = study
    labels = np.where(y > 0, "high", "low")
    by_name = scan(X, labels)
    by_order = scan(X, pd.Categorical(labels, ["low", "high"]))
    assert by_name.tests["effect"]["g7"] == pytest.approx(-by_order.tests["effect"]["g7"])
    assert "mean in class high minus that in class low" in by_order.summary()


def test_samples_are_matched_by_name_and_the_incomplete_counted(study):
    X, y = study
    age = pd.DataFrame({"age": np.r_[np.nan, np.arange(79.0)]}, X.index)
    result = scan(X, y[:-3].sample(frac=1, random_state=0), covariates=age[::-1])
    expected = scan(X[1:-3], y[1:-3].to_numpy(), covariates=age[1:-3].to_numpy())
    pd.testing.assert_frame_equal(result.tests, expected.tests)
    assert "76 of 80, leaving out 3 without y and 1 without a covariate" in result.summary()
    with pytest.warns(SkmtestWarning, match="Most samples are left out"):
        scan(X, y[:30])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X.T, y), "transpose"),
        (lambda X, y: (X.T.to_numpy(), y.to_numpy()), "transpose"),
        (lambda X, y: (X, y.add_prefix("x")), "name their samples differently"),
        (lambda X, y: (X, pd.concat([y, y[:1]])), "several rows for the sample 's0'"),
        (lambda X, y: (X, X.iloc[:, :2]), "scan_traits"),
    ],
)
def test_inputs_that_cannot_be_matched_are_refused(study, change, message):
    with pytest.raises(ValueError, match=message):
        scan(*change(*study))


def test_clusters_have_names_and_places(study):
    chrom, position = np.arange(60) // 30 + 1, 100_000 * np.arange(60)
    clusters = scan(*study, groups=chrom, positions=position, alpha=0.001).clusters
    assert clusters[["start", "stop", "size", "group", "start_position"]].to_numpy().tolist() == [
        [7, 9, 2, 1, 700_000],
        [40, 41, 1, 2, 4_000_000],
    ]
    assert clusters["peak_name"][1] == "g40"
    assert len(scan(*study, positions=position, max_gap=50_000, alpha=0.001).clusters) == 3


@pytest.mark.parametrize("method", ["holm", "fdr_bh", "fdr_tsbky"])
def test_a_classical_method_is_that_of_multipletests(study, method):
    tests = scan(*study, method=method).tests
    np.testing.assert_allclose(
        tests["pvalue_adjusted"], multipletests(tests["pvalue"], 0.05, method)[1]
    )


def test_a_selector_and_a_sparse_matrix_give_the_same_result(study):
    X, y = study
    expected = scan(X, y, method="cluster_fwer").tests
    pd.testing.assert_frame_equal(SelectClusterFwe(f_regression).fit(X, y).result_.tests, expected)
    stored = scan(sparse.csr_array(X), y.to_numpy(), method="cluster_fwer").tests
    np.testing.assert_allclose(stored[EFFECTS], expected[EFFECTS])


def test_a_result_pickles_shows_itself_and_keeps_no_data(study):
    X, y = study[0].to_numpy().copy(), study[1].to_numpy()
    result, data = scan(X, y, alpha=0.001), weakref.ref(X)
    del X
    gc.collect()
    assert data() is None
    stored = pickle.dumps(result)
    assert b"skmtest._" not in stored
    again = pickle.loads(stored)
    assert isinstance(again, Result)
    pd.testing.assert_frame_equal(again.clusters, result.clusters)
    assert again.summary(verbose=True) == result.summary(verbose=True)
    assert "Found: 3 tests in 2 clusters" in again._repr_html_()
    assert "peak_name" in repr(again)


def test_names_stay_text_in_a_notebook(study):
    X, y = study
    page = scan(X.add_prefix("<b>"), y)._repr_html_()
    summary, table = page.split("</pre>")
    assert "&lt;b&gt;g" in summary and "&lt;b&gt;g40" in table and "<b>" not in page


def test_normal_scores_replace_a_skewed_trait(study):
    X, y = study
    scores = stats.norm.ppf((stats.rankdata(y) - 3 / 8) / (80 + 1 / 4))
    result = scan(X, np.exp(3 * y), rank_normalize=True)
    pd.testing.assert_frame_equal(result.tests, scan(X, scores).tests)
    assert "normal scores" in result.summary()


def test_channels_by_times_are_indexed_by_both_and_share_one_law(rng):
    X = rng.normal(size=(20, 1, 50)).repeat(6, axis=1)
    X[:, 2, 49] += 3
    X[:, 3, 0] += 3
    result = scan(X, positions=np.arange(50) * 4.0)
    assert result.tests.query("reject").index.tolist() == [(2, 49), (3, 0)]
    assert result.clusters[["group", "start_position"]].to_numpy().tolist() == [[2, 196], [3, 0]]
    assert result.effective_n_tests == pytest.approx(52, rel=0.1)
    np.testing.assert_allclose(result.tests["effect"].unstack(), X.mean(axis=0))


def test_many_traits_each_get_the_result_of_their_own_scan(study):
    X, y = study
    X.iloc[::9, 3:9] = np.nan
    Y = pd.DataFrame({"a": y, "holes": y.mask(y > 1), "skewed": np.exp(2 * y), "ill": y > 0})
    covariates = X[["g0", "g1"]]
    expected = {name: scan(X, trait, covariates=covariates) for name, trait in Y.items()}
    found = dict(scan_traits(X, Y[::-1], covariates=covariates))
    for name in Y:
        pd.testing.assert_frame_equal(found[name].tests, expected[name].tests, rtol=1e-5)
        assert found[name].summary() == expected[name].summary()


def test_traits_of_the_same_samples_share_one_simulation(study):
    """Each simulation would go on from the generator's state, and end at another threshold."""
    X, y = study
    Y = pd.DataFrame({"a": y, "b": X["g3"] - y, "holes": y.mask(y > 1)})
    options = {"method": "cluster_fwer", "random_state": np.random.default_rng(0)}
    found = {name: one.threshold for name, one in scan_traits(X.cumsum(axis=1), Y, **options)}
    assert found["a"] == found["b"] != found["holes"]


@pytest.mark.parametrize(
    ("options", "selector"),
    [
        ({"method": "cluster_fwer", "k": 3}, SelectClusterFwe(f_regression, k=3)),
        ({"method": "cluster_bh", "fdp": 0.2}, SelectClusterFdr(f_regression, fdp=0.2)),
    ],
)
def test_k_and_fdp_are_those_of_the_selectors(study, options, selector):
    result = scan(*study, **options)
    pd.testing.assert_frame_equal(result.tests, selector.fit(*study).result_.tests)
    assert "3 or more" in result.summary() or "exceeds 0.2" in result.summary()


def test_own_groups_on_genotypes_leave_the_chromosomes(rng, tmp_path):
    calls, y = rng.binomial(2, 0.4, (100, 40)).astype(float), rng.normal(size=100)
    calls[:, 20] = calls[:, 19]
    sites = {"chromosome": np.repeat(["7", "X"], 20), "bp_position": 1000 * np.arange(1, 41)}
    to_bed(tmp_path / "study.bed", calls, sites)
    genotypes, groups = read_genotypes(tmp_path / "study.bed"), np.repeat(["p", "q"], [30, 10])
    result = scan(genotypes, y + 3 * calls[:, 19], groups=groups)
    assert result.tests["chrom"].tolist() == sites["chromosome"].tolist()
    assert result.tests["group"].tolist() == groups.tolist()
    assert result.clusters[["group", "size"]].to_numpy().tolist() == [["p", 2]]
    assert result.to_bed().split("\t")[:3] == ["7", "19999", "20000"]


@pytest.mark.parametrize("form", ["records", "frame", "array"])
def test_survival_is_refused_with_the_way_out(study, rng, form):
    y = pd.DataFrame({"event": rng.random(80) < 0.7, "time": rng.exponential(size=80)})
    y = {"records": y.to_records(index=False), "frame": y, "array": y.to_numpy(float)}[form]
    for call in (scan, SelectClusterFwe(f_regression).fit):
        with pytest.raises(ValueError, match=r"survival .* skmtest\.adjust"):
            call(study[0].to_numpy(), y)


def test_a_fault_names_its_trait(study):
    X, y = study
    with pytest.raises(ValueError, match=r"Trait 'flat': .* varies"):
        dict(scan_traits(X, pd.DataFrame({"a": y, "flat": 1.0})))
    with pytest.warns(SkmtestWarning, match="Trait 'rare': Most samples"):
        dict(scan_traits(X, pd.DataFrame({"a": y, "rare": y[:20]})))
    with pytest.raises(TypeError, match="covariate"):
        scan_traits(X, y, covariate=y)


def test_a_scan_starts_without_the_slowest_imports():
    code = (
        "import sys, skmtest._scan, skmtest.io; print({'sklearn', 'scipy.stats'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.fixture
def plain():
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(40, 30))).add_prefix("g"), np.resize(["sham", "drug"], 40)


@pytest.mark.filterwarnings("error")
def test_a_label_that_may_be_a_slip_is_named(plain):
    X, y = plain
    for label, meant in (("durg", "'drug'"), ("x", "another label")):
        with pytest.warns(SkmtestWarning, match=f"'{label}' in only 1 sample.* for {meant}"):
            scan(X, [label, *y[1:]], null="normal")
    site = pd.DataFrame({"site": ["Nroth", *np.resize(["North", "North", "South"], 39)]})
    with pytest.warns(SkmtestWarning, match="'Nroth' in only 1 sample"):
        scan(X, y, covariates=site)
    scan(X, y, covariates=pd.DataFrame({"run": ["run3", *np.resize(["run1"] * 2 + ["run2"], 39)]}))


@pytest.mark.filterwarnings("error")
def test_numbers_that_may_name_groups_are_no_silent_slope(plain):
    (X, y), numbers = plain, 1 + np.arange(40) // 8
    for title, values in {"B": numbers, "plate_id": 700 + 3 * numbers}.items():
        with pytest.warns(SkmtestWarning, match=f"'{title}' holds 5 whole numbers.* one slope"):
            scan(X, y, covariates=pd.DataFrame({title: values}))
    with pytest.warns(SkmtestWarning, match="y holds 5 whole numbers"):
        scan(X, pd.Series(numbers, name="group"))
    measured = {"stage": numbers, "years": 30 + np.arange(40) % 9, "snp": np.arange(40) % 3}
    scan(X, y, covariates=pd.DataFrame(measured))
    scan(X, pd.DataFrame({"batch": numbers, "y": y}), formula="~ C(batch) + y")


def test_a_confounded_covariate_is_named(plain):
    (X, y), age = plain, np.arange(40.0)
    known = pd.DataFrame({"age": age, "clinic": np.where(y == "sham", "east", "west")})
    for subjects in (None, np.arange(40) // 2):
        with pytest.raises(ValueError, match="with the covariate 'clinic = west', so"):
            scan(X, y, covariates=known.assign(age=age**2), subjects=subjects)
    three = np.where(age < 20, y, np.where(y == "sham", y, "more"))
    with pytest.warns(SkmtestWarning, match="'clinic = west': only 1 of its 2 contrasts"):
        scan(X, three, covariates=known)
    with pytest.raises(ValueError, match="'clinic = west'"):
        scan(X, three, covariates=known, contrast=("drug", "sham"))


def test_repeated_names_and_the_trait_among_the_columns(plain):
    X, y = plain
    twice = X.rename(columns={"g20": "g13"})
    assert scan(twice, y).tests["pvalue"].tolist() == scan(X, y).tests["pvalue"].tolist()
    for estimator, more in ((SelectClusterFwe(), [y]), (ClusterAwareFWER(), [])):
        with pytest.raises(ValueError, match="several columns named 'g13'"):
            estimator.fit(twice, *more)
    with pytest.warns(SkmtestWarning, match="the trait itself, as its column 'g3'"):
        scan(X, X["g3"])


def test_a_kinship_is_matched_by_row_numbers_as_y_is():
    rng, family = np.random.default_rng(0), np.arange(80) // 4
    kinship = pd.DataFrame(0.5 * (family[:, None] == family) + 0.5 * np.eye(80))
    X = pd.DataFrame(rng.binomial(1, 0.4, (20, 30))[family] + rng.binomial(1, 0.4, (80, 30)))
    y, order = pd.Series(rng.normal(size=20)[family] + rng.normal(size=80)), rng.permutation(80)
    y[5] = np.nan
    right = scan(X, y, kinship=kinship).tests["pvalue"]
    for rows, pairs in ((X, kinship.iloc[order, order]), (X.iloc[order], kinship)):
        with pytest.warns(SkmtestWarning, match="matched by those numbers"):
            found = scan(rows, y, kinship=pairs)
        np.testing.assert_allclose(found.tests["pvalue"], right, rtol=1e-3)
