"""Error rate, time and memory of `SelectClusterFwe`, beside other ways to a family-wise threshold.

    python examples/benchmarks/pipeline.py [MATRIX] [--key NAME] [--skip METHOD]... [--scaling]
    python examples/benchmarks/pipeline.py --everyday [MATRIX]

MATRIX is a .npy or .npz file of samples by ordered features; NaN is filled with the column's mean
and constant columns are dropped. Without it, genotypes are simulated. Each method sets a p-value
threshold for the correlation of each column with a response. Its error rate is the share of fresh
noise responses for which some column passes. CPU time and memory are ratios to `SelectFwe`'s.

`--everyday` times the default selector beside max-T, for two classes, on MATRIX or else on
simulated spectra and expression of the sizes that cross-validation meets.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, stats
from sklearn.feature_selection import SelectFwe, f_regression

from skmtest import SelectClusterFwe

ALPHA = 0.05
N_PERMUTATIONS = 10_000
# The eigenvalue methods work on blocks of this many columns, as their cost is cubic.
EIGEN_BLOCK = 200
# simpleM counts the principal components that hold this share of the variance.
SIMPLEM_SHARE = 0.995
# A method is timed again, up to five times, until it has used this many seconds.
TIMING_SECONDS = 2


def simulate_genotypes(n_samples: int, n_markers: int) -> np.ndarray:
    """Each chromosome copy is a mosaic of six founders, in stretches of about 200 markers."""
    rng = np.random.default_rng(0)
    founders = rng.random((6, n_markers)) < rng.uniform(0.2, 0.5, n_markers)
    founders[0] = ~founders[1]  # so that every marker varies
    genotypes, markers = np.zeros((n_samples, n_markers), dtype=np.int8), np.arange(n_markers)
    for sample in np.arange(2 * n_samples) // 2:
        stretch = np.cumsum(rng.random(n_markers) < 1 / 200)
        genotypes[sample] += founders[rng.integers(6, size=stretch[-1] + 1)[stretch], markers]
    return genotypes


def everyday_matrices() -> Iterator[np.ndarray]:
    """Spectra that are mixtures of eight smooth curves, then genes with five shared factors."""
    rng = np.random.default_rng(0)
    curves = ndimage.gaussian_filter1d(rng.normal(size=(8, 401)), 15)
    yield rng.normal(size=(60, 8)) @ curves + 0.01 * rng.normal(size=(60, 401))
    for n, m in (38, 3_000), (100, 20_000):
        yield rng.normal(size=(n, m)) + 0.3 * rng.normal(size=(n, 5)) @ rng.normal(size=(5, m))


def load(path: Path, key: str | None, missing: float | None, min_maf: float) -> np.ndarray:
    X = np.load(path)
    if path.suffix == ".npz":
        X = X[key] if key else max(X.values(), key=np.size)
    if missing is not None:
        X = np.where(np.equal(X, missing), np.float32("nan"), X)
    X = X[:, ~np.isnan(X).all(axis=0)]
    mean = np.nanmean(X, axis=0)
    keep = np.nanmax(X, axis=0) > np.nanmin(X, axis=0)
    if min_maf:
        keep &= np.minimum(mean, 2 - mean) > 2 * min_maf
    if np.isnan(X).any():
        X = np.where(np.isnan(X), mean, X)
    return np.ascontiguousarray(X[:, keep])


def unit_columns(X: np.ndarray) -> np.ndarray:
    centred = X - X.mean(axis=0, dtype=float)
    return (centred / np.linalg.norm(centred, axis=0)).astype(np.float32)


def least_pvalues(X: np.ndarray, draw: Callable[[int], np.ndarray], n_draws: int) -> np.ndarray:
    """The least p-value over the columns for each drawn response, by matrix products."""
    columns, best = unit_columns(X), []
    for first in range(0, n_draws, 500):
        products = unit_columns(draw(min(500, n_draws - first))).T @ columns
        best.append(np.abs(products, out=products).max(axis=1))
    return stats.beta.sf(np.concatenate(best).astype(float) ** 2, 0.5, len(X) / 2 - 1)


def block_eigenvalues(X: np.ndarray) -> Iterator[np.ndarray]:
    for first in range(0, X.shape[1], EIGEN_BLOCK):
        block = unit_columns(X[:, first : first + EIGEN_BLOCK]).astype(float)
        yield np.linalg.eigvalsh(block.T @ block)[::-1].clip(0)


def bonferroni(X: np.ndarray, y: np.ndarray) -> float:
    SelectFwe(f_regression, alpha=ALPHA).fit(X, y)
    return ALPHA / X.shape[1]


def cluster(X: np.ndarray, y: np.ndarray) -> float:
    return SelectClusterFwe(f_regression, alpha=ALPHA).fit(X, y).threshold_


def li_ji(X: np.ndarray, y: np.ndarray) -> float:
    f_regression(X, y)
    n_tests = sum(((values >= 1) + values % 1).sum() for values in block_eigenvalues(X))
    return 1 - (1 - ALPHA) ** (1 / n_tests)


def simplem(X: np.ndarray, y: np.ndarray) -> float:
    f_regression(X, y)
    shares = (values.cumsum() / values.sum() for values in block_eigenvalues(X))
    return ALPHA / sum(1 + np.searchsorted(share, SIMPLEM_SHARE) for share in shares)


def max_t(X: np.ndarray, y: np.ndarray) -> float:
    rng = np.random.default_rng(2)
    least = least_pvalues(X, lambda n: rng.permuted(np.tile(y, (n, 1)), axis=1).T, N_PERMUTATIONS)
    return np.quantile(least, ALPHA)


def nilearn(X: np.ndarray, y: np.ndarray) -> float:
    from nilearn.mass_univariate import permuted_ols

    result = permuted_ols(
        y[:, None], X.astype(float), n_perm=N_PERMUTATIONS, random_state=0, verbose=0
    )
    return 2 * stats.t.sf(np.quantile(result["h0_max_t"], 1 - ALPHA), len(X) - 2)


METHODS = {
    "SelectFwe": bonferroni,
    "SelectClusterFwe": cluster,
    "Li-Ji": li_ji,
    "simpleM": simplem,
    "max-T": max_t,
    "permuted_ols": nilearn,
}


def measure(work: Callable[[], float]) -> tuple[float, float, float]:
    """The result, the best time, and the peak memory, which is NaN for a slow method."""
    times = []
    while len(times) < 5 and sum(times) < TIMING_SECONDS:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    if min(times) > 10 * TIMING_SECONDS:
        return result, min(times), np.nan
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, min(times), peak


def compare(X: np.ndarray, y: np.ndarray, names: list[str], n_nulls: int) -> None:
    rng = np.random.default_rng(1)
    least = least_pvalues(X, lambda n: rng.normal(size=(len(X), n)), n_nulls)
    error = np.sqrt(ALPHA * (1 - ALPHA) / n_nulls)
    print(f"{X.shape[0]:,} x {X.shape[1]:,} {X.dtype}; FWER has a standard error of {error:.4f}")
    print(f"{'method':18}{'threshold':>10}{'FWER':>8}{'seconds':>9}{'time':>9}{'memory':>9}")
    peer = None
    for name in names:
        threshold, seconds, peak = measure(partial(METHODS[name], X, y))
        peer = peer or (seconds, peak)
        print(
            f"{name:18}{threshold:10.2e}{np.mean(least <= threshold):8.4f}{seconds:9.3f}"
            f"{seconds / peer[0]:8.1f}x{peak / peer[1]:8.2f}x",
            flush=True,
        )


def scaling(X: np.ndarray, y: np.ndarray) -> None:
    """Ten copies side by side, each with its samples shuffled, keep the local correlation."""
    rng = np.random.default_rng(3)
    wide = np.hstack([X[rng.permutation(len(X))] for _ in range(10)])
    for name in ("SelectFwe", "SelectClusterFwe"):
        small, large = (measure(partial(METHODS[name], matrix, y)) for matrix in (X, wide))
        print(
            f"{name} at ten times the columns: {large[1] / small[1]:.1f}x the time, "
            f"{large[2] / small[2]:.1f}x the memory"
        )


def everyday(X: np.ndarray) -> None:
    y = np.random.default_rng(0).permutation(len(X)) % 2
    ours = measure(lambda: SelectClusterFwe(alpha=ALPHA).fit(X, y).threshold_)
    peer = measure(partial(max_t, X, y))
    print(
        f"{X.shape[0]:,} x {X.shape[1]:,}: {ours[1]:.3f} s, {peer[1] / ours[1]:.1f} times as fast "
        f"as max-T, with {ours[0] / peer[0]:.2f} times its threshold"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("matrix", nargs="?", type=Path, help=".npy or .npz file")
    parser.add_argument("--key", help="the array in a .npz file (default: the largest)")
    parser.add_argument("--missing", type=float, help="a number that marks a missing value")
    parser.add_argument("--min-maf", type=float, default=0, help="drop rarer genotype markers")
    parser.add_argument("--shape", type=int, nargs=2, default=(400, 40_000), help="to simulate")
    parser.add_argument("--nulls", type=int, default=20_000, help="noise responses for the FWER")
    parser.add_argument("--skip", action="append", default=[], choices=list(METHODS)[2:])
    parser.add_argument("--scaling", action="store_true", help="also try ten times the columns")
    parser.add_argument("--everyday", action="store_true", help="time small matrices beside max-T")
    options = parser.parse_args()

    if options.matrix:
        X = load(options.matrix, options.key, options.missing, options.min_maf)
    elif not options.everyday:
        X = simulate_genotypes(*options.shape)
    if options.everyday:
        for matrix in [X] if options.matrix else everyday_matrices():
            everyday(matrix)
        return
    y = np.random.default_rng(0).normal(size=len(X))
    compare(X, y, [name for name in METHODS if name not in options.skip], options.nulls)
    if options.scaling:
        scaling(X, y)


if __name__ == "__main__":
    main()
