"""Everything that takes a matrix, on ordinary matrices of any shape, kind and container."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse, stats
from sklearn.feature_selection import chi2, f_classif, f_regression
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, LocalCorrelationModel, SelectClusterFdr, SelectClusterFwe
from skmtest.io import read_genotypes
from skmtest.model_selection import compare_methods
from skmtest.qtl import map_cis

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.SkmtestWarning")

SHAPES = {"wide": (24, 300), "tall": (160, 7), "square": (60, 60), "tiny": (6, 3), "one": (30, 1)}
KINDS = {
    "independent": lambda z, rng: rng.normal(size=z.shape),
    "correlated": lambda z, rng: z,
    "batch": lambda z, rng: z + 2 * rng.normal(size=(len(z), 1)),
    "far from zero": lambda z, rng: z + 1e4,
    "some constant": lambda z, rng: np.where(rng.random(z.shape[1]) < 0.3, 7.0, z),
    "all constant": lambda z, rng: np.ones(z.shape),
    "duplicates": lambda z, rng: z[:, np.arange(z.shape[1]) // 3],
    "holes": lambda z, rng: np.where(rng.random(z.shape) < 0.03, np.nan, z),
    "counts": lambda z, rng: rng.poisson(np.exp(z + rng.normal(size=z.shape[1]))),
    "genotypes": lambda z, rng: np.digitize(z, [0.3, 1.3]).astype(np.int8),
    "rare alleles": lambda z, rng: (z > 1.8).astype(np.int8),
    "missing calls": lambda z, rng: np.where(rng.random(z.shape) < 0.03, np.nan, z > 0.5),
}
CONTAINERS = {
    "array": np.asarray,
    "by column": np.asfortranarray,
    "float32": lambda X: X.astype(np.float32),
    "frame": lambda X: pd.DataFrame(X).add_prefix("c"),
    "sparse": sparse.csr_array,
}
TRAITS = {
    "two classes": (f_classif, lambda n, rng: np.arange(n) % 2),
    "three classes": (f_classif, lambda n, rng: np.array(list("abc"))[np.arange(n) % 3]),
    "few cases": (f_classif, lambda n, rng: np.arange(n) % 5 == 0),
    "normal": (f_regression, lambda n, rng: rng.normal(size=n)),
    "skewed": (f_regression, lambda n, rng: rng.lognormal(size=n)),
}
ROUNDING = 1 + 1e-9


def one_of(*choices):
    return st.sampled_from(choices)


def make(shape, kind, seed=0):
    """A matrix, and the generator that made it."""
    rng, (n_samples, n_features) = np.random.default_rng(seed), SHAPES[shape]
    noise = rng.normal(size=(n_samples, n_features + 50))
    z = signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], noise)[:, 50:]
    return KINDS[kind](z, rng), rng


def matrices():
    return st.builds(make, one_of(*SHAPES), one_of(*KINDS), st.integers(0, 999))


def some_covariates(data, n_samples, rng):
    return rng.normal(size=(n_samples, 2)) if n_samples > 20 and data.draw(st.booleans()) else None


def some_regions(n_features, rng):
    """One region of all columns, twice, and four that may be empty."""
    return np.r_[[[0, n_features]] * 2, np.sort(rng.integers(n_features + 1, size=(4, 2)))]


@pytest.fixture(scope="module")
def contain(tmp_path_factory):
    """Put a matrix in a container. Only calls fit in a file; other values stay an array."""

    def contain(X, container):
        if container != "file":
            return CONTAINERS[container](X)
        if not np.isin(X[~np.isnan(X)], [0, 1, 2]).all():
            return X
        path, positions = tmp_path_factory.mktemp("calls") / "calls.bed", np.arange(X.shape[1]) + 1
        lists = {"chromosome": ["1"] * X.shape[1], "bp_position": 1000 * positions}
        to_bed(path, X.astype(np.float32), lists, num_threads=1)
        return read_genotypes(path)

    return contain


containers = one_of("file", *CONTAINERS)
limits = one_of(("blocks", "methods"), ("methods",))


@settings(max_examples=90)
@given(matrices(), containers, one_of(*TRAITS), limits, st.data())
def test_selectors(small_limits, contain, matrix, container, trait, kinds, data):
    (X, rng), (score_func, make_trait) = matrix, TRAITS[trait]
    n_samples, n_features = X.shape
    kind, options = data.draw(
        one_of(
            (SelectClusterFwe, {}),
            (SelectClusterFwe, {"k": 3}),
            (SelectClusterFdr, {}),
            (SelectClusterFdr, {"unit": "test"}),
            (SelectClusterFdr, {"unit": "cluster"}),
            (SelectClusterFdr, {"fdp": 0.2}),
        )
    )
    extras = [{}, {"window": 0}, {"window": 5}, {"window": "all"}, {"null": "normal"}]
    extras += [{"groups": np.arange(n_features) // 40}]
    if trait != "three classes":
        extras += [
            {"null": "permutation"},
            *[{"kinship": "markers"}] * (np.nanstd(X, 0) > 0).any().item(),
        ]
    selector = kind(score_func, alpha=0.2, **options, **data.draw(one_of(*extras)))
    y, covariates = make_trait(n_samples, rng), some_covariates(data, n_samples, rng)
    before, given_X = X.copy(), contain(X, container)
    with small_limits(*kinds):
        selector.fit(given_X, y, covariates=covariates)

    p, adjusted, support = selector.pvalues_, selector.pvalues_adjusted_, selector.get_support()
    assert_array_equal(X, before)
    assert_array_equal(np.isnan(adjusted), np.isnan(p))
    assert np.isnan(p[np.nanstd(X, axis=0) == 0]).all()
    assert_array_equal(support, p <= selector.threshold_)
    assert selector.summary(verbose=True)
    if support.any():
        assert selector.transform(given_X).shape == (n_samples, support.sum())
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p, adjusted = p[order], adjusted[order]
    assert (np.diff(np.r_[0, adjusted, 1]) >= 0).all()
    assert "k" in options or (adjusted >= p).all()
    if kind is SelectClusterFwe:
        assert (adjusted <= ROUNDING * p * p.size / selector.k).all()
    elif options == {"unit": "test"}:
        assert_allclose(adjusted, stats.false_discovery_control(p))


@settings(max_examples=15)
@given(one_of(*SHAPES), one_of("counts", "genotypes", "rare alleles"), containers)
def test_other_score_functions(small_limits, contain, shape, kind, container):
    X, _ = make(shape, kind)
    y = np.arange(len(X)) % 2
    with small_limits("blocks", "methods"):
        selector = SelectClusterFwe(chi2).fit(contain(X, container), y)
    varies = np.ptp(X, axis=0) > 0
    assert_allclose(selector.pvalues_[varies], chi2(X, y)[1][varies])
    assert selector.effective_n_tests_ >= np.unique(X[:, varies], axis=1).shape[1] / ROUNDING


@pytest.mark.parametrize(
    ("shape", "kind", "container", "trait", "options"),
    [
        ("wide", "independent", "array", "two classes", {"window": "all"}),
        ("wide", "correlated", "by column", "three classes", {"window": "all"}),
        ("wide", "batch", "float32", "normal", {"k": 3}),
        ("wide", "far from zero", "frame", "normal", {}),
        ("wide", "some constant", "sparse", "skewed", {"kinship": "markers"}),
        ("wide", "rare alleles", "sparse", "skewed", {}),
        ("wide", "genotypes", "file", "few cases", {"covariates": True}),
        ("square", "duplicates", "array", "normal", {"covariates": True}),
        ("tall", "holes", "sparse", "skewed", {}),
        ("tall", "missing calls", "file", "few cases", {}),
    ],
)
def test_blocks_and_containers_change_no_selection(
    small_limits, contain, shape, kind, container, trait, options
):
    (X, rng), (score_func, make_trait), options = make(shape, kind), TRAITS[trait], dict(options)
    y = make_trait(len(X), rng)
    covariates = rng.normal(size=(len(X), 2)) if options.pop("covariates", False) else None
    with small_limits("methods"):
        whole = SelectClusterFwe(score_func, **options).fit(X, y, covariates=covariates)
    with small_limits("methods", "blocks"):
        pieces = SelectClusterFwe(score_func, **options)
        pieces.fit(contain(X, container), y, covariates=covariates)
    assert_allclose(pieces.pvalues_, whole.pvalues_, rtol=1e-3)
    assert pieces.threshold_ == pytest.approx(whole.threshold_, rel=0.01)


def test_a_file_gives_up_only_the_selected_columns(contain):
    X, _ = make("wide", "genotypes")
    calls = contain(X, "file")
    selector = SelectClusterFwe(f_regression, window=0).fit(calls, X[:, 100] + np.arange(24) / 100)
    assert selector.get_support()[100]
    assert_array_equal(selector.transform(calls), X[:, selector.get_support()])
    with pytest.raises(ValueError, match="same variants"):
        selector.transform(contain(X[:, 1:], "file"))


@settings(max_examples=40)
@given(matrices(), containers, limits, one_of("auto", "all", 0, 7), st.data())
def test_models_of_a_panel(small_limits, contain, matrix, container, kinds, window, data):
    X, rng = matrix
    n_samples, n_features = X.shape
    options = {
        "window": window,
        "alternative": data.draw(one_of("two-sided", "greater")),
        "groups": data.draw(one_of(None, np.arange(n_features) // 40)),
    }
    form = data.draw(one_of(None, None, np.asarray, sparse.csr_array, sparse.triu))
    with small_limits(*kinds):
        if form is None:
            model = LocalCorrelationModel(**options)
            model.fit(contain(X, container), covariates=some_covariates(data, n_samples, rng))
        else:
            R = form(pd.DataFrame(X).corr().to_numpy().round(2))
            model = LocalCorrelationModel.from_correlation(R, n_samples=n_samples, **options)
        p = np.where(rng.random(n_features) < data.draw(one_of(0, 0.5)), np.nan, 0.5)
        correction = ClusterAwareFWER(model=FrozenEstimator(model), k=data.draw(one_of(1, 3)))
        correction.fit(p)

    assert 0.05 / max(model.n_tests_, 1) / ROUNDING <= model.threshold() <= 0.05
    assert model.threshold(0.01) < model.threshold(0.05)
    assert 1 <= model.cluster_law(1e-4).mean() <= n_features
    assert correction.threshold_ * ROUNDING >= 0.05 * min(
        correction.k / max(correction.n_tests_, 1), 1
    )


@settings(max_examples=15)
@given(matrices(), containers, one_of("auto", "normal", "permutation"), st.data())
def test_map_cis(small_limits, contain, matrix, container, null, data):
    X, rng = matrix
    n_samples, regions = len(X), some_regions(X.shape[1], rng)
    Y = getattr(rng, data.draw(one_of("normal", "lognormal", "poisson")))(size=(n_samples, 6)) * 1.0
    Y[: data.draw(one_of(0, 2, n_samples)), 2] = np.nan
    covariates = some_covariates(data, n_samples, rng)
    with small_limits(*data.draw(limits)):
        table = map_cis(contain(X, container), Y, regions, covariates=covariates, null=null)

    has_tests = table["n_tests"].to_numpy() > 0
    assert_array_equal(table["pvalue_adjusted"].notna(), has_tests)
    assert_array_equal(table["reject"], table["pvalue"] <= table["threshold"])
    genes, (start, stop) = table[has_tests], regions[has_tests].T
    assert ((start <= genes["peak"]) & (genes["peak"] < stop)).all()
    assert (genes["pvalue"] <= ROUNDING * genes["pvalue_region"]).all()
    assert (genes["pvalue_region"] <= ROUNDING * genes["pvalue"] * genes["n_tests"]).all()
    assert genes["pvalue_adjusted"].between(genes["pvalue_region"] / ROUNDING, 1).all()


@pytest.mark.parametrize(("kind", "container"), [("missing calls", "file"), ("counts", "sparse")])
def test_blocks_and_containers_change_no_gene(small_limits, contain, kind, container):
    X, rng = make("wide", kind)
    Y = rng.lognormal(size=(len(X), 5))
    regions = [(0, 300), (0, 300), (90, 200), (10, 20), (280, 290)]
    whole = map_cis(X, Y, regions)
    with small_limits("blocks"):
        pieces = map_cis(contain(X, container), Y, regions)
    pd.testing.assert_frame_equal(pieces, whole, rtol=0.01)


@settings(max_examples=10)
@given(matrices(), containers, one_of(*TRAITS), st.booleans())
def test_compare_methods(small_limits, contain, matrix, container, trait, planted):
    (X, rng), (score_func, make_trait) = matrix, TRAITS[trait]
    methods = {"plain": "bonferroni", "ours": SelectClusterFwe(score_func, alpha=0.5)}
    effects = 4.0 * (np.arange(X.shape[1]) == 0) if planted else None
    with small_limits("methods"):
        table = compare_methods(
            methods,
            contain(X, container),
            make_trait(len(X), rng),
            alpha=0.5,
            effects=effects,
            score_func=score_func,
            n_families=2,
        )
    known = table.dropna(subset="estimate")
    assert known["estimate"].between(known["low"], known["high"]).all()
    rates = known.pivot(index="metric", columns="method", values="estimate")
    assert (rates.loc["k_fwer"] <= rates.loc["fwer"]).all()
    assert rates.loc["fwer", "ours"] >= rates.loc["fwer", "plain"]
