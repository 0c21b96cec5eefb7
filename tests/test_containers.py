"""AnnData and xarray go in as they are, and maps come back with their labels."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import sparse

from skmtest import SelectClusterFwe, adjust, scan, scan_traits


@pytest.fixture
def study():
    rng, row = np.random.default_rng(0), np.arange(24)
    X = pd.DataFrame(rng.normal(size=(24, 30))).add_prefix("g").add_prefix("cell", axis=0)
    obs = {"drug": np.array(["off", "on"])[row % 2], "age": rng.normal(size=24), "donor": row // 2}
    return X, pd.DataFrame(obs, X.index)


@pytest.fixture
def annotated(study):
    anndata, (X, obs) = pytest.importorskip("anndata"), study
    var = pd.DataFrame({"chr": np.repeat(["1", "2"], 15), "at": np.arange(30)}, X.columns)
    return anndata.AnnData(X.to_numpy(), obs, var)


@pytest.mark.parametrize("form", ["dense", "sparse", "view", "backed", "backed sparse"])
def test_anndata_takes_names_of_its_columns(study, annotated, form, tmp_path):
    (X, obs), var = study, annotated.var.copy()
    if "sparse" in form:
        annotated.X = sparse.csr_matrix(annotated.X)
    if "backed" in form:
        annotated.write_h5ad(tmp_path / "study.h5ad")
        annotated = sys.modules["anndata"].read_h5ad(tmp_path / "study.h5ad", backed="r")
    given = annotated[::-1] if form == "view" else annotated
    found = scan(given, "drug", covariates=["age"], subjects="donor", groups="chr", positions="at")
    design = {"covariates": obs[["age"]], "subjects": obs["donor"]}
    expected = scan(X, obs["drug"], groups=var["chr"], positions=var["at"], **design)
    for column in ("effect", "pvalue"):
        pd.testing.assert_series_equal(found.to_map(column), expected.to_map(column))
    assert found.tests["chrom"].tolist() == var["chr"].tolist()


def test_anndata_serves_formulas_many_traits_labels_and_selectors(study, annotated):
    X, obs = study
    expected = scan(X, obs["drug"], covariates=obs["age"]).tests["pvalue"]
    for found in (
        scan(annotated, formula="~ age + drug"),
        scan(annotated, obs["drug"][::-1], covariates="age"),
        scan(annotated, obs["drug"].tolist(), covariates="age"),
        dict(scan_traits(annotated, ["drug"], covariates="age"))["drug"],
        SelectClusterFwe().fit(annotated, obs["drug"], covariates=obs["age"]).result_,
    ):
        pd.testing.assert_series_equal(found.tests["pvalue"], expected)
    with pytest.raises(ValueError, match=r"'drgu', which is no column of \.obs.* 'drug', 'age'"):
        scan(annotated, "drgu")


def test_an_xarray_gets_its_labels_back_also_from_a_pickle():
    axes = {"subject": range(20), "channel": ["Fz", "Cz", "Pz"], "ms": 4 * np.arange(50)}
    X = xarray.DataArray(np.random.default_rng(0).normal(size=(20, 3, 50)), axes)
    X = X.assign_coords(side=("channel", list("lmr")), sex=("subject", list("fm") * 10))
    X.loc[:, "Cz", 100] += 3
    stored = pickle.dumps(scan(X))
    assert b"xarray" not in stored
    result = pickle.loads(stored)
    xarray.testing.assert_allclose(result.to_map("effect"), X.mean("subject"))
    assert result.to_map("cluster").sel(channel="Cz").dropna("ms")["ms"].values.tolist() == [100]
    flat = X.sel(channel="Cz")
    xarray.testing.assert_allclose(scan(flat).to_map("effect"), flat.mean("subject"))
    p = result.to_map("pvalue").sel(channel="Cz")
    xarray.testing.assert_equal(adjust(p, method="holm").to_map("pvalue"), p)


def test_a_map_of_arrays_is_a_copy_in_the_shape_of_a_sample():
    X = np.random.default_rng(0).normal(size=(10, 2, 3, 4))
    result = scan(X)
    result.to_map("effect")[:] = 0
    np.testing.assert_allclose(result.to_map("effect"), X.mean(axis=0))
    assert type(scan(X[:, 0, 0]).to_map("reject")) is np.ndarray
    with pytest.raises(ValueError, match=r"one of .*'effect'.*got 'beta'"):
        result.to_map("beta")


def test_neither_package_is_imported_unless_it_is_passed():
    code = (
        "import sys, numpy, skmtest; skmtest.scan(numpy.eye(5) + 1).to_map('effect');"
        "skmtest.adjust([0.5], method='holm'); print({'anndata', 'xarray'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
