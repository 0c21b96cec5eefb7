import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, sparse, stats
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareBH, ClusterAwareFWER, LocalCorrelationModel
from skmtest._dependence.correlation import given as given_matrix
from skmtest.exceptions import FewTestsWarning

N_NULLS = 10_000


def autoregression(n_samples, n_features, correlation, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n_samples, n_features + 200))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 200:]


def copies(n_samples=60, n_distinct=40, n_copies=10):
    return np.random.default_rng(0).normal(size=(n_samples, n_distinct)).repeat(n_copies, axis=1)


def fitted(model, pvalues=None, **options):
    if pvalues is None:
        pvalues = np.random.default_rng(0).uniform(size=model.n_features_in_)
    return ClusterAwareFWER(model=FrozenEstimator(model), **options).fit(pvalues)


def null_counts(X, level, two_sided=True):
    """Exceedances of `level` for each of many noise responses, the slow and plain way."""
    responses = stats.zscore(np.random.default_rng(1).normal(size=(N_NULLS, len(X))), axis=1)
    r = responses.astype(np.float32) @ stats.zscore(X).astype(np.float32) / len(X)
    t = stats.t.isf(level / 2 if two_sided else level, len(X) - 2)
    return ((np.abs(r) if two_sided else r) >= t / np.sqrt(len(X) - 2 + t**2)).sum(axis=1)


def assert_rate(errors, low=0.046, high=0.052):
    least, most = stats.binom.ppf([0.001, 0.999], errors.size, [low, high])
    assert least <= errors.sum() <= most


def uneven():
    return np.hstack([autoregression(80, 300, r, seed) for seed, r in enumerate([0, 0.9, 0.995])])


def spectra():
    rng = np.random.default_rng(0)
    bands = np.exp(-(((np.arange(400) - rng.uniform(0, 400, (15, 1))) / 25) ** 2))
    return rng.normal(size=(50, 15)) @ bands + 0.01 * rng.normal(size=(50, 400))


@pytest.mark.parametrize(
    "make",
    [
        uneven,
        spectra,
        lambda: autoregression(16, 500, 0.97),
        lambda: autoregression(400, 60, 0.95),
        lambda: autoregression(50, 500, 0),
    ],
    ids=["uneven", "spectra", "few samples", "tall", "independent"],
)
def test_error_rate(make):
    X = make()
    assert_rate(null_counts(X, fitted(LocalCorrelationModel().fit(X)).threshold_) > 0)


def test_one_sided_tests_gain_nothing_from_negative_correlation():
    X = autoregression(60, 400, -0.97)
    model = LocalCorrelationModel(alternative="greater").fit(X)
    assert_rate(null_counts(X, fitted(model).threshold_, two_sided=False) > 0)
    assert model.cluster_law(1e-4).mean() < 0.8 * (
        LocalCorrelationModel().fit(X).cluster_law(1e-4).mean()
    )


@pytest.mark.parametrize("k", [2, 10])
def test_k_false_rejections(k):
    X = autoregression(100, 1000, 0.95)
    threshold = fitted(LocalCorrelationModel().fit(X), k=k).threshold_
    assert_rate(null_counts(X, threshold) >= k, low=0.04)


@pytest.mark.parametrize("cause", ["short window", "shared factor", "distant copies"])
def test_counts_beyond_the_window_fall_back_to_markov(cause):
    X, window = autoregression(100, 1000, 0.98), 2
    if cause == "shared factor":
        X, window = autoregression(100, 1000, 0) + autoregression(100, 1, 0, seed=1), 20
    elif cause == "distant copies":
        X, window = np.tile(autoregression(100, 100, 0), 10), 20
    correction = fitted(LocalCorrelationModel(window).fit(X), k=10)
    assert correction.threshold_ == pytest.approx(10 * 0.05 / 1000)
    assert "beyond the window" in correction.summary(verbose=True)


@pytest.mark.parametrize("n_samples", [15, 30])
def test_small_panel_of_rare_alleles_finds_no_clusters_by_chance(n_samples):
    panel = np.random.default_rng(0).binomial(2, 0.05, (n_samples, 2000))
    assert fitted(LocalCorrelationModel().fit(panel)).effective_n_tests_ > 0.93 * 2000


def test_small_panel_errs_on_the_safe_side():
    study, panel = autoregression(300, 600, 0.97), autoregression(25, 600, 0.97, seed=1)
    threshold = fitted(LocalCorrelationModel().fit(panel)).threshold_
    assert_rate(null_counts(study, threshold) > 0, low=0.03, high=0.045)


def test_copies_are_one_test_whatever_their_sign_and_unit():
    X = copies() * np.tile([1, -1, 1e-25, 1e25, 3], 80) + np.tile([0, 1e6, 0, 0, -50], 80)
    model = LocalCorrelationModel().fit(X)
    assert model.cluster_law(1e-8).pmf(10) == pytest.approx(1, abs=1e-3)
    assert fitted(model).effective_n_tests_ == pytest.approx(40, rel=0.02)


def test_absent_tests_are_no_neighbours():
    model = LocalCorrelationModel().fit(copies())
    for kept in (1, 5):
        pvalues = np.where(np.arange(400) % 10 < kept, 0.5, np.nan)
        assert fitted(model, pvalues).effective_n_tests_ == pytest.approx(40, rel=0.02)
    lone = np.where(np.arange(400) < 2, 0.5, np.nan)
    assert fitted(model, lone).threshold_ == pytest.approx(0.025)


def test_groups_of_the_model_and_of_the_estimator_both_cut():
    halves = np.arange(400) // 5
    plain = LocalCorrelationModel().fit(copies())
    grouped = LocalCorrelationModel(groups=halves).fit(copies())
    for correction in (
        fitted(plain, groups=halves),
        fitted(grouped),
        fitted(grouped, groups=np.zeros(400)),
    ):
        assert correction.effective_n_tests_ == pytest.approx(80, rel=0.02)


@pytest.mark.parametrize("filler", [1.0, np.nan])
def test_a_test_whose_column_shows_nothing_counts_in_full(filler):
    X = copies()
    X[:, ::10] = filler
    model = LocalCorrelationModel().fit(X)
    assert model.cluster_law(1e-6).mean() == pytest.approx(9, rel=0.01)
    assert fitted(model).effective_n_tests_ == pytest.approx(80, rel=0.02)


def test_shared_missing_samples_are_not_taken_for_correlation():
    X = autoregression(60, 500, 0)
    X[:45, 1:] = np.nan
    assert fitted(LocalCorrelationModel().fit(X)).effective_n_tests_ > 490


def test_window_is_the_gap_between_clusters():
    model = LocalCorrelationModel().fit(copies())
    pvalues = np.full(400, 0.5)
    pvalues[20:30] = pvalues[200:210] = 1e-9
    clusters = ClusterAwareBH(model=FrozenEstimator(model)).fit(pvalues).clusters(pvalues)
    assert clusters["start"].tolist() == [20, 200]
    assert 9 <= model.window_ <= 23
    assert LocalCorrelationModel().fit(autoregression(60, 500, 0)).window_ == 0


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(15, 40), st.integers(1, 60), st.integers(0, 80), st.floats(0, 0.999))
def test_clusters_fit_in_the_window(n_samples, n_features, window, correlation):
    model = LocalCorrelationModel(window).fit(autoregression(n_samples, n_features, correlation))
    assert model.cluster_law(0.01).probabilities.size <= min(2 * window + 1, n_features)
    assert 0.05 / n_features * (1 - 1e-9) <= fitted(model).threshold_ <= 0.05


@pytest.fixture(scope="module")
def genotypes():
    """Too large to be standardised whole."""
    return (autoregression(300, 10_000, 0.98) > 1.8).astype(np.int8)


def test_large_matrix_gives_one_answer_in_any_form(genotypes):
    def index(X, **options):
        return LocalCorrelationModel(40, **options).fit(X).cluster_law(1e-5).extremal_index

    expected = index(genotypes)
    assert index(genotypes, n_jobs=2) == expected
    for X in (sparse.csr_array(genotypes), np.asfortranarray(genotypes), genotypes + 1e5):
        assert index(X) == pytest.approx(expected, rel=1e-3)
    assert index(genotypes, random_state=1) == pytest.approx(expected, rel=0.05)
    assert expected < 0.7


def test_no_float_copy_is_made_or_kept(genotypes):
    X = np.tile(genotypes, 4)
    tracemalloc.start()
    model = LocalCorrelationModel().fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * X.size
    stored = pickle.dumps(model)
    assert len(stored) < X.size / 2
    assert fitted(pickle.loads(stored)).threshold_ == fitted(model).threshold_


def scattered():
    """Groups of alike columns that lie all over the matrix."""
    return np.random.default_rng(0).permutation(autoregression(40, 5000, 0.995), axis=1)


def test_all_columns_give_the_exact_rate_in_any_layout():
    X = scattered()
    model = LocalCorrelationModel("all").fit(X)
    assert_rate(null_counts(X, model.threshold()) > 0, low=0.047)
    assert model.threshold() > 1.5 * LocalCorrelationModel(50).fit(X).threshold()
    assert model.threshold(0.1) == fitted(model, alpha=0.1).threshold_


def test_all_columns_allow_for_absent_tests_and_groups():
    model = LocalCorrelationModel("all").fit(copies())
    one_of_each = np.where(np.arange(400) % 10, np.nan, 0.5)
    assert fitted(model, one_of_each).effective_n_tests_ == pytest.approx(40, rel=0.04)
    cut = fitted(model, groups=np.arange(400) // 5)
    assert cut.effective_n_tests_ == pytest.approx(80, rel=0.04)
    halves = LocalCorrelationModel("all", groups=np.arange(400) // 5).fit(copies())
    assert halves.effective_n_tests() == pytest.approx(80, rel=0.04)


def test_mixed_model_tests_get_the_gain_of_whitened_columns():
    rng, family = np.random.default_rng(0), np.arange(200) // 10
    X = 3 * autoregression(20, 300, 0.999)[family] + autoregression(200, 300, 0.5, seed=1)
    kinship = (family[:, None] == family) * 1.0
    values, vectors = np.linalg.eigh(0.8 * kinship / 0.95 + 0.2 * np.eye(200))
    whitened = (vectors / np.sqrt(values)) @ vectors.T @ X
    model = LocalCorrelationModel(kinship=kinship, heritability=0.8).fit(X)
    assert_rate(null_counts(whitened, model.threshold()) > 0, low=0.044)
    assert LocalCorrelationModel().fit(X).threshold() > 2 * model.threshold()

    y = 2 * rng.normal(size=20)[family] + rng.normal(size=200)
    assert 0.6 < LocalCorrelationModel(0, kinship=kinship).fit(X, y).heritability_ < 0.9
    for options in ({"kinship": kinship}, {"heritability": 0.5}):
        with pytest.raises(ValueError, match="heritability"):
            LocalCorrelationModel(**options).fit(X)


@pytest.mark.parametrize("shape", [(60, 400), (400, 60), (300, 8000)], ids=str)
def test_covariates_take_their_share_of_the_correlation(shape):
    covariates = autoregression(shape[0], 10, 0, seed=1)
    X = autoregression(*shape, 0.9) + 5 * covariates[:, [0]]
    # The same tests, written in the dimensions that the covariates leave.
    rest = linalg.null_space(np.column_stack([np.ones(shape[0]), covariates]).T)
    same = linalg.helmert(shape[0] - 10).T @ rest.T @ X
    adjusted = LocalCorrelationModel(30).fit(X, covariates=covariates).threshold()
    assert adjusted == pytest.approx(LocalCorrelationModel(30).fit(same).threshold(), rel=0.04)


@pytest.mark.parametrize("form", ["exact", "covariance", "rounded band", "triangle"])
def test_a_correlation_matrix_stands_for_the_data(form):
    X = autoregression(100, 500, 0.97)
    R = np.corrcoef(X.T)
    if form == "covariance":
        R = np.cov((X * np.geomspace(0.01, 100, 500)).T)
    elif form == "rounded band":
        R = sparse.csr_array(np.triu(np.tril(R.round(2), 40), -40))
        assert np.linalg.eigvalsh(R.toarray())[0] < -0.5
    elif form == "triangle":
        R = sparse.triu(R, 1)
    threshold = LocalCorrelationModel.from_correlation(R, n_samples=100).threshold()
    assert_rate(null_counts(X, threshold) > 0, low=0.045)


def test_rounding_makes_no_copies():
    R = np.corrcoef(autoregression(100, 300, 0.998).T)
    exact, rounded = (
        LocalCorrelationModel.from_correlation(matrix, n_samples=100).threshold()
        for matrix in (R, R.round(1))
    )
    assert 0.3 * exact < rounded < 1.05 * exact


def test_a_band_gains_no_more_than_the_whole_matrix():
    rng = np.random.default_rng(0)
    R = np.corrcoef(rng.normal(size=(100, 12)).repeat(50, 1).T + 0.25 * rng.normal(size=(600, 100)))
    whole, banded = (
        LocalCorrelationModel.from_correlation(matrix, n_samples=100, window=20).threshold()
        for matrix in (R, np.triu(np.tril(R, 20), -20))
    )
    assert banded == pytest.approx(whole, rel=0.05)


def test_a_long_band_with_gaps(monkeypatch):
    monkeypatch.setattr(given_matrix, "_BLOCK", 100)
    R = np.kron(np.eye(90), np.ones((5, 5)))
    R[7], R[:, 7] = np.nan, np.nan
    model = LocalCorrelationModel.from_correlation(sparse.csr_array(R))
    assert fitted(model, np.full(450, 0.5)).effective_n_tests_ == pytest.approx(91, rel=0.02)


def test_a_correlation_matrix_is_no_panel_and_a_panel_no_correlation_matrix():
    R = np.corrcoef(autoregression(100, 50, 0.9).T)
    for matrix in (R, 4 * R.round(2), np.triu(R), sparse.csr_array(R)):
        with pytest.raises(ValueError, match="from_correlation"):
            LocalCorrelationModel().fit(matrix)
    square = autoregression(50, 50, 0)
    LocalCorrelationModel(0).fit(square)
    for matrix, message in [
        (copies(), "square"),
        ([["rs1", 0.5], ["rs2", 1]], "numbers only"),
        (square + 9 * np.eye(50), "not symmetric"),
        (np.triu(R, 1) * 127, "integers"),
    ]:
        with pytest.raises(ValueError, match=message):
            LocalCorrelationModel.from_correlation(matrix)


def test_too_few_samples_warn_and_gain_nothing():
    with pytest.warns(FewTestsWarning, match="at least 15 samples"):
        model = LocalCorrelationModel().fit(copies(n_samples=6))
    assert fitted(model).threshold_ == pytest.approx(0.05 / 400)


def test_misuse():
    model = LocalCorrelationModel().fit(copies())
    with pytest.raises(ValueError, match="400 columns, but there are 399 tests"):
        fitted(model, np.full(399, 0.5))
    with pytest.raises(ValueError, match="FrozenEstimator"):
        ClusterAwareFWER(model=LocalCorrelationModel()).fit(np.full(400, 0.5))
    with pytest.raises(ValueError, match="level"):
        model.cluster_law(0)
    with pytest.raises(NotFittedError):
        LocalCorrelationModel().cluster_law(0.01)
    for name, value in [("window", -1), ("window", 2.5), ("alternative", "up"), ("groups", [1])]:
        with pytest.raises(ValueError, match=name):
            LocalCorrelationModel(**{name: value}).fit(copies())


def test_draws_that_outgrow_their_memory_lose_gain_and_no_validity(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.tile(rng.normal(size=(40, 64)), 16) + 0.05 * rng.normal(size=(40, 1024))
    whole = LocalCorrelationModel("all").fit(X).threshold(0.05)
    monkeypatch.setattr("skmtest._dependence.correlation.laws._MOST_WORDS", 2**12)
    assert 1.5 * 0.05 / 1024 < LocalCorrelationModel("all").fit(X).threshold(0.05) < 0.8 * whole
