"""Positions, unplaced tests and the summary of the two corrections."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareBH, ClusterAwareFWER, LocalCorrelationModel
from skmtest._estimators.corrections import find_clusters
from skmtest.exceptions import ModelCheckWarning, SkmtestWarning


@pytest.fixture
def p():
    values = np.random.default_rng(0).uniform(0.01, 1, 2000)
    values[[100, 110, 130, 1500]] = 1e-8, 1e-9, 1e-7, 1e-6
    return values


def gap_of(positions, **options):
    estimator = ClusterAwareFWER(model="independent", positions=positions, **options)
    return estimator.fit(np.full(len(positions), 0.5)).max_gap_


@pytest.mark.parametrize(
    ("step", "gap"),
    [(5, 5e5), (3000, 5e5), (20_000, 5e5), (180_000, 5e6), (5_000_000, 1e7)],
)
def test_the_default_gap_widens_on_a_sparse_genome(step, gap):
    positions = 1_000_000 + step * np.arange(300)
    positions[150:] += 30_000_000
    assert gap_of(positions) == gap
    assert gap_of(np.tile(positions.repeat(2), 2), groups=np.repeat([1, 2], 600)) == gap


def test_the_default_gap_on_other_scales():
    wavelengths = np.arange(900, 1701, 2)
    assert gap_of(wavelengths) == gap_of(wavelengths[::-1]) == 50
    assert gap_of(np.arange(0, 100, 0.02)) == 0.5
    assert gap_of(np.arange(0, 100, 10.0)) == 20
    assert gap_of(np.arange(300_000)) == 30


@pytest.mark.parametrize("make", [ClusterAwareFWER, ClusterAwareBH])
@pytest.mark.parametrize(
    ("max_gap", "sizes"), [("auto", [3, 1]), (200_000, [3, 1]), (199_999, [2, 1, 1]), (0, [1] * 4)]
)
def test_every_method_ends_a_locus_at_the_same_gap(p, make, max_gap, sizes):
    options = {"positions": 10_000 * np.arange(2000), "max_gap": max_gap}
    loci = make(model="independent", **options).fit(p).clusters(p)
    assert loci["size"].tolist() == sizes
    pd.testing.assert_frame_equal(loci.iloc[:, :-1], find_clusters(p, p < 1e-5, **options))


def test_without_positions_the_gap_counts_tests(p):
    assert find_clusters(p, p < 1e-5, max_gap=10)["size"].tolist() == [2, 1, 1]
    assert len(ClusterAwareBH(model="independent", max_gap=20).fit(p).clusters(p)) == 2


def test_unplaced_tests_count_in_full_wherever_they_stand():
    rng = np.random.default_rng(0)
    panel, p = rng.normal(size=(200, 200)).repeat(5, axis=1), rng.random(200).repeat(5)
    model = FrozenEstimator(LocalCorrelationModel(window=8).fit(panel))
    unplaced = np.arange(1000) % 20 < 5
    fwer = ClusterAwareFWER(
        model=model,
        groups=np.where(unplaced, None, np.repeat(["a", "b"], 500)),
        positions=pd.array(np.where(unplaced, None, np.arange(1000)), dtype="Int64"),
    )
    assert fwer.fit(p).effective_n_tests_ == pytest.approx(150 + 250, rel=0.04)


def test_unplaced_hits_are_listed_but_lend_no_credit_to_other_loci(p):
    p[1500] = 6e-5
    p[101:130] = 1e-8
    positions = 10_000.0 * np.arange(2000)
    positions[101:130] = np.nan
    bh = ClusterAwareBH(model="independent", positions=positions).fit(p)
    assert bh.adjust(p)[1500] == pytest.approx(2000 * 6e-5 / 2)
    loci = bh.clusters(p)
    assert loci.loc[0, ["start", "stop", "size", "peak"]].tolist() == [100, 131, 2, 100]
    assert len(loci) == 30
    assert not bh.transform(p)[1500]
    assert bh.summary().startswith("Found: 31 tests, 2 in 1 locus and 29 unplaced")


def test_without_any_position_only_tests_can_be_counted(p):
    with pytest.warns(SkmtestWarning, match="No test has a position"):
        bh = ClusterAwareBH(positions=np.full(2000, np.nan)).fit(p)
    assert bh.adjust(p)[1500] == pytest.approx(2000 * 1e-6 / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": [1, 2]}, "each of the 4 tests"),
        ({"positions": ["1", "2", "3", "4"]}, "finite number"),
        ({"positions": [5, 6, 1, 2]}, "pass the chromosomes as groups"),
        ({"positions": [5, -9, np.nan, 7]}, "-9, of test 1"),
        ({"max_gap": "500kb"}, "500_000"),
        ({"max_gap": -1}, "at least 0"),
    ],
)
def test_bad_positions_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ClusterAwareFWER(model="independent", **options).fit([0.1, 0.9, 0.3, 0.5])


def test_the_summary_leads_with_the_answer_and_keeps_the_model_for_verbose(p):
    p[[131, 1900]] = 4e-5
    named = pd.Series(p, index=[f"rs{i}" for i in range(2000)])
    bh = ClusterAwareBH(model="independent", positions=10_000 * np.arange(2000)).fit(named)
    assert bh.summary().splitlines()[:5] == [
        "Found: 6 tests in 3 loci (Bonferroni: 4 tests in 2 loci)",
        "Beyond Bonferroni: 2 more tests, and 1 new locus",
        "Threshold: p <= 4e-05, 1.60 times Bonferroni's 2.5e-05",
        "Top hit: rs110, p = 1e-09",
        f"Lambda: {bh.inflation_:.2f} (the median test's inflation; 1 is none)",
    ]
    assert "Model:" not in bh.summary()
    assert bh.summary(verbose=True).startswith(bh.summary() + "\nModel:")
    assert "Found" not in clone(bh).fit(np.array([p, p])).summary()


def test_the_summary_claims_no_gain_that_the_p_values_contradict():
    rng = np.random.default_rng(0)
    with pytest.warns(ModelCheckWarning):
        fwer = ClusterAwareFWER(panel=rng.normal(size=(50, 200)).repeat(5, axis=1))
        fwer.fit(rng.random(1000))
    assert "no gain is taken" in fwer.summary()
    assert "gain comes" not in fwer.summary()


def test_a_clone_shares_the_panel():
    panel = np.zeros((3, 4))
    assert clone(ClusterAwareBH(panel=panel)).panel is panel


@pytest.mark.parametrize("make", [ClusterAwareFWER, ClusterAwareBH])
def test_a_p_value_at_bonferronis_threshold_is_rejected(make):
    for n_tests in range(2, 80):
        for excess, is_rejected in ((1, True), (1 + 1e-14, False)):
            p = np.r_[0.05 / n_tests * excess, np.ones(n_tests - 1)]
            assert make(model="independent").fit_transform(p)[0] == is_rejected
