"""Large effects are found in every design, or a warning says why not."""

import warnings

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from skmtest import scan

N_COLUMNS, N_TRUE = 400, 40
NOISE = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy": lambda rng, shape: rng.standard_t(4, shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 0.7, shape),
    "holes": lambda rng, shape: np.where(rng.random(shape) < 0.03, np.nan, rng.normal(size=shape)),
}


def design(kind, n, rng):
    """The arguments of a scan of 6 n samples or fewer, and the trait as numbers."""
    row = np.arange({"small class": 5 * n, "three": 3 * n, "visits": 3 * n}.get(kind, 2 * n))
    x, more = {
        "equal": (row // n, {}),
        "covariate": (row // n, {"covariates": rng.normal(size=row.size)}),
        "small class": (row < n, {}),
        "three": (row // n, {"y": (row // n).astype(str)}),
        "slope": (rng.lognormal(0, 0.5, row.size), {}),
        "pairs": (row // n, {"subjects": row % n}),
        "visits": (
            row // n,
            {"y": (row // n).astype(rng.choice([str, float])), "subjects": row % n},
        ),
        "mean": (np.ones(row.size), {"y": None}),
    }[kind]
    return {"y": x} | more, x * 1.0


def hits(X, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = scan(X, method="bonferroni", **arguments).tests["reject"][:N_TRUE].sum()
    return found, " ".join(str(one.message) for one in caught)


@settings(max_examples=300)
@given(
    kind=st.sampled_from(
        ["equal", "covariate", "small class", "three", "slope", "pairs", "visits", "mean"]
    ),
    n=st.sampled_from([3, 4, 5, 6, 10, 25]),
    noise=st.sampled_from(list(NOISE)),
    options=st.sampled_from([{}, {}, {"moderate": True}]),
    seed=st.integers(0, 99),
)
def test_half_the_hits_of_least_squares_or_a_warning_that_says_why(kind, n, noise, options, seed):
    rng = np.random.default_rng(seed)
    arguments, x = design(kind, n, rng)
    X = NOISE[noise](rng, (x.size, N_COLUMNS))
    X -= np.nanmean(X)
    X[:, :N_TRUE] += 25 * x[:, None] / np.linalg.norm(x - x.mean() * (kind != "mean"))
    plain, _ = hits(X, **arguments, null="normal")
    found, said = hits(X, **arguments, **options)
    assume(plain >= 6)
    assert 2 * found >= plain or "Plain least squares would give" in said
    if noise == "normal" and kind != "visits":
        assert found >= 0.8 * plain
