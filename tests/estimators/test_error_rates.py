"""The error rate of fitted thresholds, measured on fresh families."""

import numpy as np
import pytest
from scipy import special, stats

from skmtest import ClusterAwareBH, ClusterAwareFWER, MATailModel
from skmtest.datasets import make_moving_average, make_t_statistics
from skmtest.exceptions import ModelCheckWarning

N_TESTS, N_FAMILIES, N_FITS = 2500, 3000, 3


def moving_average(theta, innovations, alternative="greater", effects=None):
    return make_moving_average(
        N_TESTS,
        theta,
        innovations,
        n_families=N_FAMILIES,
        alternative=alternative,
        effects=effects,
        random_state=0,
    )


def uneven_blocks():
    rng = np.random.default_rng(0)
    block = np.arange(N_TESTS) // 20
    shared = rng.choice([0, 0.5, 0.999], block.max() + 1)[block]
    common = rng.standard_normal((N_FAMILIES, block.max() + 1))[:, block]
    z = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal(common.shape)
    return 2 * special.ndtr(-np.abs(z))


def errors(pvalues, k=1, null=slice(None)):
    """The number of families that err, at the mean of a few fitted thresholds.

    The fitted families rank from 2% to 8% by their k-th null p-value, where the error is decided.
    So a fit that its own family's extremes mislead is seen.
    """
    kth = np.partition(pvalues[:, null], k - 1, axis=1)[:, k - 1]
    at_risk = np.argsort(kth)[(np.linspace(0.02, 0.08, N_FITS) * kth.size).astype(int)]
    fits = [ClusterAwareFWER(k=k).fit(family) for family in pvalues[at_risk]]
    return np.mean([np.sum(kth <= fit.threshold_) for fit in fits])


@pytest.mark.parametrize(
    ("theta", "innovations", "alternative"),
    [
        ([1] * 10, stats.t(3), "greater"),
        ([1] * 10, stats.t(3), "two-sided"),
        ([1] * 40, stats.norm(), "two-sided"),
        ([1] * 8, stats.gennorm(0.5), "greater"),
    ],
)
def test_the_budget_is_spent_and_not_overspent(theta, innovations, alternative, rate_is):
    pvalues = moving_average(theta, innovations, alternative).pvalues
    assert rate_is(errors(pvalues), N_FAMILIES, 0.04, 0.05)
    assert not rate_is(np.sum(pvalues.min(axis=1) <= 0.05 / N_TESTS), N_FAMILIES, 0.04, 0.05)


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.SortedInputWarning")
def test_lone_outliers_with_a_refit_on_every_family(rate_is):
    rng, shape = np.random.default_rng(0), (200, 400)
    smooth = make_moving_average(400, [1] * 50, stats.norm(), n_families=200, random_state=rng)
    z = smooth.statistics / np.sqrt(50) + 4 * rng.normal(size=shape) * (rng.random(shape) < 0.02)
    pvalues = 0.98 * special.ndtr(-z) + 0.02 * special.ndtr(-z / np.sqrt(17))
    # Without the outliers, the threshold would be about five times Bonferroni's.
    at_risk = pvalues[pvalues.min(axis=1) <= 5 * 0.05 / 400]
    hits = sum(ClusterAwareFWER().fit_transform(p).any() for p in at_risk)
    assert rate_is(hits, 200, 0.045, 0.05)
    assert not rate_is(len(at_risk), 200, 0, 0.05)


def test_t_statistics_are_not_taken_for_heavy_innovations(rate_is):
    scan = make_t_statistics(
        N_TESTS, [1] * 30, stats.norm(), n_samples=5, n_families=600, random_state=0
    )
    assert rate_is(errors(scan.pvalues), 600, 0.035, 0.05)
    assert "t-statistics" in ClusterAwareFWER().fit(scan.pvalues[0]).summary(verbose=True)


@pytest.mark.parametrize(("theta", "shift"), [([1], 2.5), ([1] * 20, 11)])
def test_true_effects_are_not_taken_for_dependence(theta, shift, rate_is):
    effects = shift * (np.arange(N_TESTS) % 400 < 30)
    pvalues = moving_average(theta, stats.norm(), effects=effects).pvalues
    assert rate_is(errors(pvalues, null=effects == 0), N_FAMILIES, 0.035, 0.05)


@pytest.mark.parametrize(("theta", "k"), [([1], 5), ([1] * 5, 2), ([1] * 5, 20)])
def test_k_fwer(theta, k, rate_is):
    assert rate_is(errors(moving_average(theta, stats.t(3)).pvalues, k), N_FAMILIES, 0.04, 0.05)


def test_uneven_correlation_is_noticed_and_stays_valid(rate_is):
    pvalues = uneven_blocks()
    assert rate_is(errors(pvalues), N_FAMILIES, 0.04, 0.05)
    with pytest.warns(ModelCheckWarning):
        fwer = ClusterAwareFWER(k=5).fit(pvalues[0])
    assert fwer.threshold_ == pytest.approx(5 * 0.05 / N_TESTS)
    assert "Model check" in fwer.summary(verbose=True)


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.ModelCheckWarning")
def test_correlation_across_the_family_does_not_break_k_fwer(rate_is):
    rng = np.random.default_rng(0)
    loadings = rng.choice([-0.45, 0.45], N_TESTS)
    z = rng.standard_normal((500, 1)) * loadings + 0.893 * rng.standard_normal((500, N_TESTS))
    pvalues = 2 * special.ndtr(-np.abs(z))
    suspects = pvalues[np.sort(pvalues)[:, 19] <= stats.gamma.ppf(0.05, 20) / N_TESTS]
    hits = sum(ClusterAwareFWER(k=20).fit_transform(p).sum() >= 20 for p in suspects)
    assert not rate_is(len(suspects), 500, 0, 0.05)
    # The wide scores that cause these errors also make the rule strict, so only a ceiling holds.
    assert hits <= 0.05 * 500


def test_a_fitted_null_holds_on_an_unknown_scale(rate_is):
    effects = 2000.0 * (np.arange(N_TESTS) % 500 == 250)
    x = 7 + 0.01 * moving_average([1] * 3, stats.t(4), effects=effects).statistics
    largest = x[:, effects == 0].max(axis=1)
    hits = []
    for family in x[:N_FITS]:
        fwer = ClusterAwareFWER(alternative="greater").fit(family)
        assert fwer.transform(family)[effects > 0].all()
        hits.append(np.sum(fwer.null_.sf(largest) <= fwer.threshold_))
    assert rate_is(np.mean(hits), N_FAMILIES, 0.025, 0.055)


def test_known_signs_give_the_gain_of_negative_weights():
    theta = [1, -1] * 10
    x = make_moving_average(N_TESTS, theta, stats.norm(), random_state=0).statistics
    null = stats.norm(0, np.sqrt(20))
    exact = ClusterAwareFWER(model=MATailModel.from_params(theta, stats.norm())).fit(x)
    assert exact.threshold_ > 2 * 0.05 / N_TESTS
    assert ClusterAwareFWER(null=null).fit(x).threshold_ == pytest.approx(exact.threshold_, 0.15)


@pytest.mark.parametrize("holes", ["groups", "nan"])
def test_edges_and_holes_limit_a_given_models_gain(holes, rate_is):
    model = MATailModel.from_params([1] * 20, stats.t(2), alternative="greater")
    if holes == "groups":
        scan = make_moving_average(
            5, [1] * 20, stats.t(2), n_families=200_000, alternative="greater", random_state=0
        )
        pvalues, groups = scan.pvalues.reshape(-1, 100), np.arange(100) // 5
    else:
        pvalues, groups = moving_average([1] * 20, stats.t(2)).pvalues, None
        pvalues[:, np.arange(N_TESTS) % 5 > 0] = np.nan
    fwer = ClusterAwareFWER(model=model, groups=groups).fit(pvalues[0])
    hits = np.sum(np.nanmin(pvalues, axis=1) <= fwer.threshold_)
    assert rate_is(hits, len(pvalues), 0.035, 0.05)


@pytest.mark.filterwarnings("ignore::skmtest.exceptions.ModelCheckWarning")
def test_false_clusters_and_the_false_share_are_held(rate_is):
    model = MATailModel.from_params([1] * 10, stats.norm(), alternative="greater")
    effects = 15.0 * (np.arange(N_TESTS) % 500 < 50)
    scan = make_moving_average(
        N_TESTS,
        [1] * 10,
        stats.norm(),
        n_families=300,
        effects=effects,
        alternative="greater",
        random_state=0,
    )

    def false_clusters(unit):
        found = ClusterAwareBH(model=model, unit=unit).fit(scan.pvalues).clusters(scan.pvalues)
        return (effects[found["peak"]] == 0).astype(float), found["family"]

    rates = {}
    for unit in ("both", "test"):
        false, family = false_clusters(unit)
        rates[unit] = np.mean(np.bincount(family, false) / np.bincount(family))
    assert 0.02 < rates["both"] < 0.06
    assert rates["test"] > 0.3

    mask = ClusterAwareBH(model=model, unit="test", fdp=0.1).fit_transform(scan.pvalues)
    exceeding = np.sum((mask & ~scan.truth).sum(axis=1) > 0.1 * mask.sum(axis=1))
    assert rate_is(exceeding, 300, 0.03, 0.05)
    assert mask[scan.truth].mean() > 0.95
