"""The logistic mixed model, and leaving the tested chromosome out of the kinship."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skmtest import SelectClusterFwe, scan
from skmtest._design.kinship import Kinship
from skmtest._design.logistic import MixedFit

pytestmark = pytest.mark.filterwarnings("ignore::skmtest.exceptions.InflationWarning")

N = 160
FAMILY = np.arange(N) // 8
SIBLINGS = (FAMILY[:, None] == FAMILY) / 2 + np.eye(N) / 2


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def children(rng, n_markers, frequency=0.3):
    parents = (rng.random((N // 8, 4, n_markers)) < frequency)[FAMILY]
    picks = rng.integers(2, size=(N, 2, n_markers)) + np.array([0, 2])[:, None]
    return np.take_along_axis(parents, picks, axis=1).sum(axis=1).astype(float)


def liability(rng):
    return 2 * np.linalg.cholesky(SIBLINGS) @ rng.normal(size=N) + rng.normal(size=N)


def kinship_of(X):
    z = stats.zscore(X)
    return z @ z.T


def test_the_fit_solves_the_equations_of_quasi_likelihood(rng):
    age, cases = rng.normal(size=N), liability(rng) > 1
    C, kinship = np.column_stack([np.ones(N), age]), Kinship.of(SIBLINGS.copy())
    fit = MixedFit.of(cases, np.linalg.qr(C)[0], kinship)
    K, r, w = kinship.pairs(), cases - fit.risks, fit.risks * (1 - fit.risks)
    t = np.pi**2 / 3 * fit.heritability / (1 - fit.heritability)
    inverse = np.linalg.inv(np.diag(1 / w) + t * K)
    P = inverse - inverse @ C @ np.linalg.solve(C.T @ inverse @ C, C.T @ inverse)
    assert fit.heritability > 0.1
    assert_allclose(C.T @ r, 0, atol=0.01)
    assert_allclose(P @ (special.logit(fit.risks) - t * K @ r), 0, atol=1e-3)
    assert r @ K @ r == pytest.approx(np.trace(P @ K), rel=0.02)

    X = children(rng, 50)
    score = 2 * stats.norm.sf(np.abs(r @ X) / np.sqrt(np.diag(X.T @ P @ X)))
    result = scan(X, cases, covariates=age, kinship=SIBLINGS)
    assert_allclose(result.tests["pvalue"][score > 0.1], score[score > 0.1], rtol=0.03)
    assert "logistic mixed model" in result.summary()


def test_classes_that_relatives_do_not_share_get_the_plain_model(rng):
    X, age, cases = children(rng, 200), rng.normal(size=N), np.arange(N) % 8 < 2
    mixed, plain = (scan(X, cases, covariates=age, kinship=k) for k in (SIBLINGS, None))
    assert_allclose(mixed.tests["pvalue"], plain.tests["pvalue"], rtol=1e-3)


def test_classes_that_are_whole_families_show_nothing(rng):
    result = scan(children(rng, 500), FAMILY < 4, kinship=SIBLINGS)
    assert not result.tests["reject"].any()
    assert scan(children(rng, 500), FAMILY < 4).tests["reject"].any()


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.InvalidPValueWarning")
def test_rare_alleles_of_few_cases_come_at_their_rate(rng, rate_is):
    X, small = children(rng, 6000, rng.uniform(0.01, 0.08, 6000)), {"auto": 0, "normal": 0}
    X = X[:, X.std(axis=0) > 0]
    for _ in range(8):
        cases = stats.rankdata(liability(rng)) > 0.85 * N
        for null in small:
            result = scan(X, cases, kinship=SIBLINGS, null=null, method="holm")
            small[null] += np.sum(result.tests["pvalue"] <= 0.001)
    assert rate_is(small["auto"], 8 * X.shape[1], 0.0002, 0.001)
    assert small["normal"] > 2 * 0.001 * 8 * X.shape[1]


@pytest.mark.parametrize("kind", ["measured", "cases"])
@pytest.mark.parametrize("pool", [False, 4])
def test_each_chromosome_gets_the_kinship_of_the_others(rng, kind, pool):
    X, groups, age = children(rng, 300), np.arange(300) // 100, rng.normal(size=N)
    y = liability(rng) + 3 * X[:, 150]
    y = y > np.median(y) if kind == "cases" else y
    options = {"covariates": age, "pool": pool}
    result = scan(X, y, kinship="loco", groups=groups, **options)
    for group in range(3):
        own = groups == group
        alone = scan(X[:, own], y, kinship=kinship_of(X[:, ~own]), **options).tests
        for column in ("effect", "standard_error", "pvalue"):
            assert_allclose(result.tests[column][own], alone[column], rtol=2e-3, atol=1e-5)
    assert result.tests["reject"][150]
    assert result.tests["pvalue"][150] < scan(X, y, kinship="markers").tests["pvalue"][150]
    assert "Each of 3 chromosomes" in result.summary()


@pytest.mark.parametrize(("n_others", "said"), [(0, "on one chromosome"), (5, "own kinship")])
def test_too_few_other_markers_never_stand_for_the_kinship(rng, n_others, said):
    X, y, own = children(rng, 300), liability(rng), slice(n_others, None)
    result = scan(X, y, kinship="loco", groups=np.arange(300) < n_others)
    whole = scan(X, y, kinship="markers")
    assert_allclose(result.tests["pvalue"][own], whole.tests["pvalue"][own], rtol=1e-3)
    assert said in result.summary()


def test_scaffolds_are_left_out_together(rng):
    selector = SelectClusterFwe(kinship="loco", groups=np.arange(400) // 2)
    selector.fit(children(rng, 400)[:40] + rng.random((40, 400)), np.arange(40) % 2)
    assert "together, in 40 parts" in selector.summary()


@pytest.mark.parametrize("is_named", [False, True])
def test_a_kinship_loses_the_samples_that_lack_the_trait(rng, is_named):
    X, y, kept = children(rng, 50), liability(rng), np.arange(N) % 7 > 0
    right = scan(X[kept], y[kept], kinship=SIBLINGS[np.ix_(kept, kept)]).tests["pvalue"]
    kinship, names = SIBLINGS, [f"s{row}" for row in range(N)]
    if is_named:
        X, kinship = pd.DataFrame(X, names), pd.DataFrame(SIBLINGS, names, names).iloc[::-1, ::-1]
    found = scan(X, np.where(kept, y, np.nan), kinship=kinship).tests["pvalue"]
    assert_allclose(found, right, rtol=1e-4)


def test_a_kinship_that_is_far_from_a_covariance_is_refused(rng):
    X, y, noise = children(rng, 20), liability(rng), rng.normal(size=(N, N))
    rounded = scan(X, y, kinship=kinship_of(X) / 20 + 0.002 * (noise + noise.T))
    assert "Relatives are modelled" in rounded.summary()
    with pytest.raises(ValueError, match="no covariance"):
        scan(X, y, kinship=np.eye(N) + 0.3 * (noise + noise.T))
