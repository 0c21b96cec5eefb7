"""Error rate, power and cost of `SelectClusterFwe` on skewed traits and among relatives.

    python examples/benchmarks/traits.py power [GENOTYPES]
    python examples/benchmarks/traits.py speed [GENOTYPES]
    python examples/benchmarks/traits.py kinship [--samples N]...
    python examples/benchmarks/traits.py relatives [GENOTYPES] [--cases SHARE]

GENOTYPES is any file that `read_genotypes` reads. Without it, genotypes are simulated. Times are
CPU seconds on one thread.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
from pipeline import ALPHA, N_PERMUTATIONS, max_t, simulate_genotypes, unit_columns
from scipy import stats
from sklearn.feature_selection import SelectFwe, f_regression
from threadpoolctl import threadpool_limits

from skmtest import SelectClusterFwe, scan
from skmtest.io import read_genotypes

# The causal variant has at least this frequency, and explains this share of the log of the trait.
COMMON = 0.05
EXPLAINED = 0.06
KINSHIP_MARKERS = 20_000
RELATIVES_MARKERS = 3000


def load(path: str | None, maf: float = 0.0) -> np.ndarray:
    """The variants that vary, with a missing call at its variant's mean."""
    X = (
        simulate_genotypes(400, 20_000)
        if path is None
        else np.asarray(read_genotypes(path, maf=maf))
    )
    X = np.where(np.isnan(X), np.nanmean(X, axis=0), X).astype(np.float32)
    return np.ascontiguousarray(X[:, X.std(axis=0) > 0])


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def power(X: np.ndarray, n_traits: int) -> None:
    """Every trait holds the same log-normal values in another order, so thresholds are shared."""
    rng, (n_samples, n_tests) = np.random.default_rng(0), X.shape
    normal = stats.norm.ppf((np.arange(n_samples) + 0.5) / n_samples)
    columns = unit_columns(X)
    ours = SelectClusterFwe(f_regression).fit(X, normal).threshold_

    def f_test(y: np.ndarray, part: slice) -> float:
        best = np.abs(unit_columns(y[:, None])[:, 0] @ columns[:, part]).max()
        return stats.beta.sf(float(best) ** 2, 0.5, n_samples / 2 - 1)

    def selector(y: np.ndarray, part: slice) -> float:
        # The whole matrix needs the saddlepoint for this trait, so a single column gets it too.
        fit = SelectClusterFwe(f_regression, null="permutation", window=0).fit(X[:, part], y)
        return fit.pvalues_.min()

    methods = {
        "SelectClusterFwe": (np.exp(normal), selector, ours),
        "max-T": (np.exp(normal), f_test, max_t(X, np.exp(normal))),
        "Bonferroni": (np.exp(normal), f_test, ALPHA / n_tests),
        "Bonferroni, rank-normalized": (normal, f_test, ALPHA / n_tests),
        "SelectClusterFwe, rank-normalized": (normal, f_test, ours),
    }
    frequency = X.mean(axis=0) / 2
    causal = rng.choice(np.flatnonzero(np.minimum(frequency, 1 - frequency) >= COMMON), n_traits)
    effects = columns[:, causal].T * np.sqrt(n_samples * EXPLAINED / (1 - EXPLAINED))
    noise = rng.normal(size=(2, n_traits, n_samples))
    null_ranks, ranks = np.array([noise[0], noise[1] + effects]).argsort().argsort()

    print(f"{n_samples:,} x {n_tests:,}, {n_traits:,} traits of each kind")
    print(f"{'method':36}{'threshold':>10}{'FWER':>8}{'power':>8}")
    for name, (values, test, threshold) in methods.items():
        errors = [test(values[order], slice(None)) <= threshold for order in null_ranks]
        found = [
            test(values[order], slice(column, column + 1)) <= threshold
            for order, column in zip(ranks, causal, strict=True)
        ]
        print(f"{name:36}{threshold:10.1e}{np.mean(errors):8.3f}{np.mean(found):8.3f}", flush=True)


def speed(X: np.ndarray) -> None:
    y = np.random.default_rng(0).lognormal(size=len(X))
    ours = seconds(lambda: SelectClusterFwe(f_regression).fit(X, y))
    plain = seconds(lambda: SelectFwe(f_regression).fit(X, y))
    permuting = seconds(lambda: max_t(X, y), 1)
    print(f"{X.shape[0]:,} x {X.shape[1]:,}, a log-normal trait: {ours:.2f} s")
    print(f"{ours / plain:.1f} times the time of SelectFwe ({plain:.2f} s)")
    print(f"{permuting / ours:.1f} times as fast as {N_PERMUTATIONS:,} max-T draws")


def kinship(n_samples: int) -> None:
    X = simulate_genotypes(n_samples, KINSHIP_MARKERS)
    y = np.random.default_rng(0).lognormal(size=n_samples)
    plain = seconds(lambda: SelectClusterFwe(f_regression).fit(X, y), 1)
    tracemalloc.start()
    mixed = seconds(lambda: SelectClusterFwe(f_regression, kinship="whole").fit(X, y), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{n_samples:,} x {KINSHIP_MARKERS:,}: {mixed:.1f} s, {mixed / plain:.0f} times the time "
        f"without kinship, and {peak / 1e6:,.0f} MB"
    )


def siblings(n_families: int = 60, size: int = 4, n_markers: int = 3000) -> np.ndarray:
    """Children who inherit stretches of 20 markers, with allele frequencies down to 0.5%."""
    rng = np.random.default_rng(0)
    frequencies = np.geomspace(0.005, 0.5, n_markers)[rng.permutation(n_markers)]
    parents = (rng.random((n_families, 2, 2, n_markers)) < frequencies).repeat(size, axis=0)
    handed = rng.integers(2, size=(len(parents), 2, 1, n_markers // 20)).repeat(20, axis=3)
    X = np.take_along_axis(parents, handed, axis=2).sum(axis=(1, 2), dtype=np.float32)
    return X[:, X.std(axis=0) > 0]


def relatives(X: np.ndarray, n_traits: int, case_share: float) -> None:
    """Cases are the top of a liability, half of whose variance comes from all markers alike."""
    rng, columns = np.random.default_rng(0), unit_columns(X).astype(float)
    pairs = columns @ columns.T * len(X) / X.shape[1]
    inherited = rng.multivariate_normal(np.zeros(len(X)), pairs, n_traits)
    tested = X[:, :RELATIVES_MARKERS]
    errors = {"logistic mixed model": 0, "linear mixed model": 0}
    for liability in inherited + rng.normal(size=inherited.shape):
        cases = liability > np.quantile(liability, 1 - case_share)
        for name, null in zip(errors, ("auto", "normal"), strict=True):
            with warnings.catch_warnings(action="ignore"):
                errors[name] += scan(tested, cases, kinship=pairs, null=null).tests["reject"].any()
    print(f"{len(X):,} x {tested.shape[1]:,}, {n_traits:,} traits with {case_share:.0%} cases")
    for name, count in errors.items():
        print(f"{name:22} FWER {count / n_traits:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["power", "speed", "kinship", "relatives"])
    parser.add_argument("genotypes", nargs="?")
    parser.add_argument("--traits", type=int, default=1000, help="null and causal ones, each")
    parser.add_argument("--samples", type=int, action="append", help="default: 1,000 and 10,000")
    parser.add_argument("--cases", type=float, default=0.15, help="their share, among relatives")
    options = parser.parse_args()
    with threadpool_limits(1):
        if options.what == "power":
            power(load(options.genotypes), options.traits)
        elif options.what == "speed":
            speed(load(options.genotypes))
        elif options.what == "relatives":
            X = load(options.genotypes) if options.genotypes else siblings()
            relatives(X, options.traits, options.cases)
        else:
            for n_samples in options.samples or (1000, 10_000):
                kinship(n_samples)


if __name__ == "__main__":
    main()
