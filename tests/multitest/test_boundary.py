"""P-values exactly at a threshold, and the nearest floats on either side."""

import numpy as np
import pytest
from statsmodels.stats import multitest as peer

from skmtest.multitest import fdrcorrection_twostage, multipletests

ALPHA = 0.05


def critical_values(method, n):
    rank = np.arange(1, n + 1)
    left = n + 1 - rank
    return {
        "bonferroni": np.full(n, ALPHA / n),
        "sidak": np.full(n, 1 - (1 - ALPHA) ** (1 / n)),
        "holm": ALPHA / left,
        "holm-sidak": 1 - (1 - ALPHA) ** (1 / left),
        "simes-hochberg": ALPHA / left,
        "hommel": ALPHA / left,
        "fdr_by": rank / n / np.sum(1 / rank) * ALPHA,
        "fdr_tsbky": rank / n * (ALPHA / (1 + ALPHA)),
        "fdr_gbs": rank * ALPHA / (n + 1 - rank * (1 - ALPHA)),
    }.get(method, ALPHA * rank / n)


def families(method, towards):
    for n in range(2, 50):
        for count in {1, (n + 1) // 2}:
            p = np.full(n, 0.9)
            p[:count] = critical_values(method, n)[:count]
            p[count - 1] = np.nextafter(p[count - 1], p[count - 1] + towards)
            yield p[::-1]


@pytest.mark.parametrize("towards", [-1, 0, 1])
@pytest.mark.parametrize("method", list(peer.multitest_methods_names))
def test_decisions_at_the_threshold_are_statsmodels(method, towards, monkeypatch):
    monkeypatch.setattr("gc.collect", lambda: 0)  # statsmodels' Holm collects on every call
    names = {"b": "bonferroni", "s": "sidak", "h": "holm", "hs": "holm-sidak", "ho": "hommel"}
    method = {**names, "sh": "simes-hochberg"}.get(method, method)
    for p in families(method, towards):
        reject, adjusted, *_ = multipletests(p, ALPHA, method)
        expected, close, *_ = peer.multipletests(p, ALPHA, method)
        if "sidak" in method:  # our threshold is the more precise, and may be the larger
            assert np.all(reject >= expected)
        else:
            assert reject.tolist() == expected.tolist()
        assert reject.tolist() == (adjusted <= ALPHA).tolist()
        np.testing.assert_allclose(adjusted, close, rtol=1e-10)


def test_the_thresholds_that_are_returned_are_rejected_and_little_more_is():
    for n in (*range(1, 100), 10**6, 10**12):
        for method, place in (("sidak", 2), ("bonferroni", 3)):
            level = multipletests([1], ALPHA, method, n_tests=n)[place]
            assert multipletests([level], ALPHA, method, n_tests=n)[0][0]
            assert not multipletests([level * (1 + 2e-6)], ALPHA, method, n_tests=n)[0][0]


def test_each_family_is_settled_by_its_own_size():
    p = np.full((23, 3), 0.9)
    p[0] = ALPHA / 11, ALPHA / 22, np.nextafter(ALPHA / 23, 1)
    p[11:, 0] = p[22:, 1] = np.nan
    assert ALPHA / 11 * 11 > ALPHA
    reject = multipletests(p, ALPHA, "holm", axis=0, nan_policy="omit")[0]
    assert reject.sum(axis=0).tolist() == [1, 1, 0]


@pytest.mark.parametrize("method", ["bh", "bky"])
def test_the_second_stage_s_threshold_is_met_too(method):
    for n in range(3, 60):
        p = np.r_[1e-9, np.full(n - 1, 0.9)]
        p[1] = 2 / n * peer.fdrcorrection_twostage(p, ALPHA, method)[3][-1]
        assert fdrcorrection_twostage(p, ALPHA, method)[0].sum() == 2
        assert multipletests(p, ALPHA, f"fdr_ts{method}")[0].sum() == 2
