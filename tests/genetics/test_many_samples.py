"""The law of a large study comes from some of its samples, where that costs nothing."""

import numpy as np
import pytest

from skmtest import scan
from skmtest._dependence.correlation import columns

N = 2400


@pytest.mark.parametrize("has_cases", [False, True])
def test_some_samples_give_the_threshold_of_all(bed, linked, rng, monkeypatch, has_cases):
    genotypes, y = bed(linked(N, 700, 0.995)), rng.normal(size=N)
    # Only the first samples have the second covariate.
    covariates = np.c_[rng.normal(size=N), (np.arange(N) > 16) & (np.arange(N) < 30)]
    given = genotypes, y > 0 if has_cases else y
    whole = scan(*given, covariates=covariates)
    monkeypatch.setattr(columns, "_ENOUGH_SAMPLES", 600)
    some = scan(*given, covariates=covariates)
    assert "correlation in 607 samples" in some.summary(verbose=True)
    assert some.threshold == pytest.approx(whole.threshold, rel=0.08)


def test_rare_variants_need_all_samples(bed, rng, monkeypatch):
    monkeypatch.setattr(columns, "_ENOUGH_SAMPLES", 600)
    result = scan(bed(rng.binomial(2, 0.003, (N, 100))), rng.normal(size=N))
    assert "correlation in 2,400 samples" in result.summary(verbose=True)
