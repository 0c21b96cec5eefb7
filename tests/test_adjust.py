"""`adjust`, and that every way in for p-values gives its Result."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel, adjust, multipletests
from skmtest._cli import main
from skmtest.datasets import make_moving_average
from skmtest.exceptions import SortedInputWarning, TruncatedInputWarning
from skmtest.io import read_genotypes, read_results

N = 1500
PLACES = {"groups": np.repeat(["1", "X"], N // 2), "positions": 10**6 + 1000 * np.arange(N)}


@pytest.fixture(scope="module")
def p():
    values = make_moving_average(N, [1] * 6, stats.norm(), random_state=0).pvalues
    values[300:304], values[1200] = [1e-8, 1e-12, 1e-9, 2e-5], 1e-7
    return pd.Series(values).add_prefix("rs")


@settings(max_examples=30)
@given(
    st.lists(st.floats(0, 1) | st.just(np.nan), min_size=1, max_size=30).filter(
        lambda values: not np.isnan(values).all()
    ),
    st.sampled_from(["bonferroni", "holm", "fdr_bh", "fdr_tsbky", "cluster_holm", "cluster_bh"]),
)
@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")
def test_any_family_is_adjusted_as_by_multipletests(values, method):
    reject, adjusted, *_ = multipletests(values, method=method, nan_policy="omit")
    tests = adjust(values, method=method).tests
    np.testing.assert_array_equal(tests["pvalue_adjusted"], adjusted)
    np.testing.assert_array_equal(tests["reject"], reject)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (ClusterAwareFWER(step_down=True, **PLACES), PLACES),
        (ClusterAwareFWER(k=3), {"method": "cluster_fwer", "k": 3}),
        (ClusterAwareBH(fdp=0.1), {"method": "cluster_bh", "fdp": 0.1}),
        (
            ClusterAwareBH(unit="test", model="independent"),
            {"method": "cluster_bh", "unit": "test", "model": "independent"},
        ),
    ],
)
def test_an_estimator_holds_the_same_result(p, estimator, options):
    expected, changing = adjust(p, **options), p.copy()
    estimator.fit(changing)
    changing[:] = 0.5
    pd.testing.assert_frame_equal(estimator.result_.tests, expected.tests)
    assert estimator.result_.summary(verbose=True) == expected.summary(verbose=True)
    np.testing.assert_array_equal(estimator.adjust(p), expected.tests["pvalue_adjusted"])


@pytest.mark.parametrize("has_disk", [True, False])
def test_a_large_family_is_kept_with_or_without_a_disk(p, small_limits, monkeypatch, has_disk):
    if not has_disk:
        monkeypatch.setattr("tempfile.tempdir", "/no such folder")
    with small_limits("blocks"):
        stored = pickle.dumps(ClusterAwareFWER(step_down=True).fit(p))
        pd.testing.assert_frame_equal(pickle.loads(stored).result_.tests, adjust(p).tests)


def test_result_belongs_to_the_last_fit_on_one_family(p):
    fwer = ClusterAwareFWER(model="independent")
    assert not hasattr(fwer, "result_")
    assert len(fwer.fit(p).result_.tests) == N
    assert len(fwer.fit(p[:200]).result_.tests) == 200
    with pytest.raises(AttributeError, match="one family"):
        _ = fwer.fit(np.vstack([p, p])).result_


def test_clusters_have_names_and_places_and_survive_a_pickle(p):
    given = p.to_numpy().copy()
    result = adjust(pd.Series(given, p.index, copy=False), **PLACES)
    given[:] = 1
    again = pickle.loads(pickle.dumps(result))
    columns = ["peak_name", "group", "start_position", "end_position"]
    assert again.clusters[columns].to_numpy().tolist() == [
        ["rs301", "1", 1_300_000, 1_303_000],
        ["rs1200", "X", 2_200_000, 2_200_000],
    ]
    assert again.to_bed().startswith("1\t1299999\t1303000\trs301\t")
    pd.testing.assert_series_equal(again.to_map("pvalue"), p, check_names=False)


@pytest.mark.parametrize("method", ["cluster_holm", "holm"])
def test_statistics_take_their_distribution_and_side(method):
    t = np.r_[30, np.random.default_rng(0).standard_t(20, 499)]
    options = {"method": method, "distribution": stats.t(20)}
    np.testing.assert_allclose(adjust(t, **options).tests["pvalue"], 2 * stats.t.sf(np.abs(t), 20))
    found = adjust(t, alternative="less", **options).tests["pvalue"]
    np.testing.assert_allclose(found, stats.t.cdf(t, 20))
    assert "p = 1e-500" in adjust([500, 0.3, 0.1], method="holm", distribution="neglog10").summary()


def test_pvalues_take_the_side_of_a_given_model():
    model = MATailModel.from_params([1] * 6, stats.t(3), alternative="greater")
    values = stats.uniform.rvs(size=N // 6, random_state=0).repeat(6)
    expected = ClusterAwareFWER(model=model).fit(values).threshold_
    assert adjust(values, model=model, method="cluster_fwer").threshold == expected


def test_the_top_of_a_family_needs_its_size(p):
    top = p[p < 0.01]
    with pytest.warns(TruncatedInputWarning):
        adjust(top, method="holm")
    found = adjust(top, method="holm", n_tests=N).tests["pvalue_adjusted"]
    pd.testing.assert_series_equal(
        found, adjust(p, method="holm").tests["pvalue_adjusted"][top.index]
    )


@pytest.fixture
def files(p, tmp_path):
    """A shuffled table with an unplaced hit and one too small for a float, and its panel."""
    table = pd.DataFrame({"SNP": p.index, "CHR": PLACES["groups"], "BP": PLACES["positions"]})
    table["P"] = p.map(repr).mask(p.index == "rs301", "1e-400").to_numpy()
    table.loc[1200, ["CHR", "BP"]] = "0", 0
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "scan.tsv", sep="\t", index=False)
    calls = np.random.default_rng(0).binomial(2, 0.4, (80, N // 3)).repeat(3, axis=1)
    sites = {"sid": p.index, "chromosome": PLACES["groups"], "bp_position": PLACES["positions"]}
    to_bed(tmp_path / "panel.bed", calls.astype(float), sites)
    return str(tmp_path / "scan.tsv"), str(tmp_path / "panel.bed")


@pytest.mark.parametrize("how", ["alone", "panel", "names", "fdr_bh"])
@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")
def test_a_table_gives_what_the_command_gives(files, how):
    path, panel = files
    method, columns = "fdr_bh" if how == "fdr_bh" else "cluster_fwer", {}
    flags, options = ["--method", method], {"method": method}
    if how in ("panel", "names"):
        flags, options["panel"] = [*flags, "--panel", panel], read_genotypes(panel)
    if how == "names":
        columns = {"chrom_column": "none", "pos_column": "none"}
        flags += ["--chrom-column", "none", "--pos-column", "none"]
    done = CliRunner().invoke(main, ["adjust", path, *flags])
    expected = pd.read_csv(io.StringIO(done.stdout), sep="\t", index_col="SNP")
    result = adjust(read_results(path, **columns), **options)
    tests = result.tests.loc[expected.index]
    np.testing.assert_allclose(tests["pvalue_adjusted"], expected["p_adjusted"], rtol=1e-12)
    np.testing.assert_array_equal(tests["cluster"].astype(float) + 1, expected["cluster"])
    assert result.tests.index[:2].tolist() == ["rs0", "rs1"]
    assert "rs301 at 1:1301000, p = 1e-400" in result.summary()
    assert result.summary().splitlines()[0] in done.stderr


def test_changes_to_a_table_count(files):
    table = read_results(files[0])
    table.tests.drop(table.tests.index[table.tests["chrom"] == "X"], inplace=True)
    table.tests["pvalue"] = table.tests["pvalue"].clip(lower=0.001)
    tests = adjust(table, method="holm").tests
    assert len(tests) == N // 2 + 1 and tests["pvalue"].min() == 0.001


def test_a_sorted_table_warns_in_pythons_words(p):
    text = p.sort_values().rename("pvalue").to_csv(index_label="gene")
    table = read_results(io.StringIO(text), pos_column="none")
    with pytest.warns(SortedInputWarning, match="with `pos_column`"):
        assert (adjust(table, method="fdr_bh").clusters["size"] == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pvalues": np.full((3, 4), 0.5)}, "one family"),
        ({"pvalues": [0.1, -2.5]}, "pass their distribution"),
        ({"method": "holm", "k": 2}, "`k` does not apply to holm"),
        ({"fdp": 0.1}, "method='cluster_bh'"),
        ({"n_tests": 10**6}, "cannot take `n_tests`"),
        ({"method": "holm", "n_tests": 2}, "there are 3 tests"),
        ({"method": "holm", "panel": np.eye(3)}, "no use of `panel`"),
        ({"method": "holm", "model": "independent"}, "no use of `model`"),
        ({"alternative": "up"}, "must be one of"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        adjust(**{"pvalues": [0.1, 0.9, 0.5]} | options)


def test_a_table_is_one_family_with_its_own_places(files):
    for options, by, message in [
        ({}, "CHR", "read with `by`"),
        ({"groups": PLACES["groups"]}, None, "its own groups"),
        ({"panel": np.zeros((5, N))}, None, "read_genotypes"),
    ]:
        with pytest.raises(ValueError, match=message):
            adjust(read_results(files[0], by=by), **options)
