"""Pooling: its error rate and power on real noise beside other methods, and its cost.

    python examples/benchmarks/regions.py power MATRIX.npz [--samples N]
    python examples/benchmarks/regions.py scale [--columns N]...

MATRIX.npz holds methylation as samples by sites, and the sites' positions as `pos`. Its first
complete sites are made normal by their ranks. Each study splits the samples at random, and adds
the effect, in standard deviations, to one run of sites. The peer is MNE's cluster-mass test.
"""

import argparse
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal, sparse, stats
from threadpoolctl import threadpool_limits

from skmtest import scan

ALPHA, MAX_GAP, N_SITES = 0.05, 500, 800
# The width of a region, and an effect that single sites find about half of the time in 100 samples.
PLANTED = {0: 0.0, 1: 0.9, 5: 0.6, 20: 0.4}
METHODS = ("single columns", "pooled", "cluster mass")


def load(path: str, n_samples: int | None) -> tuple[np.ndarray, np.ndarray]:
    data = np.load(path)
    X = max(data.values(), key=np.size)[:n_samples]
    kept = np.flatnonzero(X.std(axis=0) > 0)[:N_SITES]
    return stats.norm.ppf(stats.rankdata(X[:, kept], axis=0) / (len(X) + 1)), data["pos"][kept]


def findings(X: np.ndarray, y: np.ndarray, positions: np.ndarray) -> Iterator[list[np.ndarray]]:
    """For each method, the columns of each thing that it reports."""
    from mne.stats import permutation_cluster_test

    yield list(np.flatnonzero(scan(X, y).tests["reject"])[:, None])
    regions = scan(X, y, positions=positions, max_gap=MAX_GAP, pool=True).regions
    yield [np.arange(one.start, one.stop) for one in regions.itertuples()]
    links = sparse.diags_array(1.0 * (np.diff(positions) <= MAX_GAP), offsets=1).tocoo()
    links.eliminate_zeros()
    _, clusters, pvalues, _ = permutation_cluster_test(
        [X[y], X[~y]], n_permutations=200, adjacency=links, rng=0, verbose="error"
    )
    yield [one[0] for one, pvalue in zip(clusters, pvalues, strict=True) if pvalue <= ALPHA]


def power(X: np.ndarray, positions: np.ndarray, n_studies: int) -> None:
    rng, (n_samples, n_sites) = np.random.default_rng(0), X.shape
    run = np.r_[0, np.cumsum(np.diff(positions) > MAX_GAP)]
    print(f"{n_samples} x {n_sites}, {n_studies} studies: FWER, power, overlap with the truth")
    print(f"{'width':>5}" + "".join(f"{name:>20}" for name in METHODS))
    for width, effect in PLANTED.items():
        starts = np.flatnonzero(run[: n_sites - width + 1] == run[width - 1 :]) if width else [0]
        errors, overlaps = np.zeros((2, n_studies, len(METHODS)))
        for study in range(n_studies):
            y, is_true = rng.permutation(n_samples) % 2 == 1, np.zeros(n_sites, bool)
            is_true[rng.choice(starts) + np.arange(width)] = True
            planted = X + effect * np.sqrt(100 / n_samples) * np.outer(y, is_true)
            for method, found in enumerate(findings(planted, y, positions)):
                for columns in found:
                    inside = is_true[columns].sum()
                    errors[study, method] = max(errors[study, method], inside == 0)
                    overlap = inside / (columns.size + width - inside)
                    overlaps[study, method] = max(overlaps[study, method], overlap)
        n_found = (overlaps > 0).sum(axis=0)
        rows = zip(
            errors.mean(0), n_found / n_studies, overlaps.sum(0) / n_found.clip(1), strict=True
        )
        print(f"{width:5}" + "".join(f"{a:10.3f}{b:5.2f}{c:5.2f}" for a, b, c in rows), flush=True)


def scale(n_columns: int, n_samples: int = 200) -> None:
    """Sites in runs of 1 to 60, like an array's. Memory includes the matrix, in float32."""
    rng = np.random.default_rng(0)
    X = np.empty((n_samples, n_columns), np.float32)
    for row in X:
        row[:] = signal.lfilter([1], [1, -0.5], rng.normal(size=n_columns))
    is_far = rng.random(n_columns) < 0.15
    positions = np.cumsum(np.where(is_far, 2000, rng.integers(2, 200, n_columns)))
    y, costs = np.arange(n_samples) % 2, []
    for pool in (False, True):
        work = partial(scan, X, y, positions=positions, pool=pool)
        seconds = min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))
        tracemalloc.start()
        work()
        costs.append((seconds, (tracemalloc.get_traced_memory()[1] + X.nbytes) / 1e6))
        tracemalloc.stop()
    (plain, plain_mb), (pooled, pooled_mb) = costs
    print(
        f"{n_samples} x {n_columns:,}: {pooled:.1f} s, {pooled / plain:.1f} times the time without "
        f"pooling; {pooled_mb:,.0f} MB, {pooled_mb / plain_mb:.2f} times the memory",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["power", "scale"])
    parser.add_argument("matrix", nargs="?")
    parser.add_argument("--samples", type=int)
    parser.add_argument("--studies", type=int, default=300)
    parser.add_argument("--columns", type=int, action="append", help="default: 85,000 and 850,000")
    options = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if options.what == "power":
            power(*load(options.matrix, options.samples), options.studies)
        else:
            for n_columns in options.columns or (85_000, 850_000):
                scale(n_columns, options.samples or 200)


if __name__ == "__main__":
    main()
