"""The false share of loci under `ClusterAwareBH`, for gaps short and long against the dependence.

    python examples/benchmarks/loci.py [--runs 400] [--process NAME]...

Each scan has 10,000 tests, 5 kb apart on average, and ten regions of true effects. Law
reaches nine tests, or 45 kb. The model is the true one, which leaves no slack from fitting. A locus
is false if none of its tests has an effect; unplaced hits are judged where they really lie. The
exit status is 1 if a rate is more than three standard errors above alpha.
"""

import argparse
import sys
import warnings
from itertools import product

import numpy as np
from scipy import stats

from skmtest import ClusterAwareBH, MATailModel, find_clusters
from skmtest.exceptions import ModelCheckWarning

ALPHA, FDP = 0.05, 0.1
N_TESTS, N_REGIONS, REGION_WIDTH, MEAN_STEP = 10_000, 10, 20, 5000
GAPS = (2_000, 15_000, 50_000, 1_000_000)
# "ends" is the worst case for a short gap: a cluster's two members lie as far apart as they can.
PROCESSES = {
    "normal": ([1] * 10, stats.norm()),
    "heavy": ([1] * 10, stats.t(3)),
    "ends": ([1, *[0] * 8, 1], stats.t(3)),
}


def make_maps(rng: np.random.Generator) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The true positions of each map, and those that the estimator is told."""
    even = MEAN_STEP * np.arange(1.0, N_TESTS + 1)
    # Stretches of 100 tests differ tenfold in density, and the steps within them vary as well.
    steps = rng.lognormal(0, 1.2, N_TESTS // 100).repeat(100) * rng.exponential(size=N_TESTS)
    uneven = np.ceil(MEAN_STEP * steps / steps.mean()).cumsum()
    partly = np.where(rng.random(N_TESTS) < 0.3, np.nan, even)
    return {"even": (even, even), "uneven": (uneven, uneven), "unplaced": (even, partly)}


def make_scans(model: MATailModel, n_runs: int, rng: np.random.Generator) -> tuple:
    """P-values with regions of effects near the threshold, and which tests have an effect."""
    p = 2 * model.null_.sf(np.abs(model.sample(N_TESTS, n_runs, random_state=rng)))
    is_true = np.zeros(p.shape, dtype=bool)
    for run, _ in product(range(n_runs), range(N_REGIONS)):
        start = rng.integers(N_TESTS - REGION_WIDTH)
        region = np.s_[run, start : start + REGION_WIDTH]
        p[region] = 10 ** -rng.uniform(0, rng.uniform(4, 9), REGION_WIDTH)
        is_true[region] = True
    return p, is_true


def false_shares(
    p: np.ndarray, rejected: np.ndarray, is_true: np.ndarray, positions: np.ndarray, gap: float
) -> np.ndarray:
    """The share of false loci in each run."""
    shares = np.zeros(len(p))
    for run in np.flatnonzero(rejected.any(axis=1)):
        loci = find_clusters(p[run], rejected[run], positions=positions, max_gap=gap)
        shares[run] = np.mean(~np.logical_or.reduceat(rejected[run] & is_true[run], loci["start"]))
    return shares


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--process", action="append", choices=PROCESSES, help="default: all")
    options = parser.parse_args()

    # The effects are pasted in, unlike the null tests around them. The given model is kept.
    warnings.simplefilter("ignore", ModelCheckWarning)
    rng, missed = np.random.default_rng(0), False
    maps = make_maps(rng)
    print(f"{'process':9}{'map':10}{'gap, kb':>8}{'FDR':>8}{'error':>7}{'P(>0.1)':>9}{'BH':>7}")
    for name in options.process or PROCESSES:
        model = MATailModel.from_params(*PROCESSES[name])
        p, is_true = make_scans(model, options.runs, rng)
        plain = stats.false_discovery_control(p, axis=1) <= ALPHA
        for (kind, (true, told)), gap in product(maps.items(), GAPS):
            settings = {"model": model, "null": "pvalue", "positions": told, "max_gap": gap}
            mean, tail = (
                ClusterAwareBH(ALPHA, unit="cluster", fdp=fdp, **settings).fit_transform(p)
                for fdp in (None, FDP)
            )
            shares, at_fdp, by_bh = (
                false_shares(p, rejected, is_true, true, gap) for rejected in (mean, tail, plain)
            )
            misses = any(
                errors.mean() > ALPHA + 3 * stats.sem(errors) for errors in (shares, at_fdp > FDP)
            )
            missed |= misses
            print(
                f"{name:9}{kind:10}{gap / 1000:8g}{shares.mean():8.3f}{stats.sem(shares):7.3f}"
                f"{np.mean(at_fdp > FDP):9.3f}{by_bh.mean():7.3f}{'  above alpha' * misses}",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
