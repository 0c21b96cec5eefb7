"""Error rates of the corrections, refitted on every family that they judge.

    python examples/benchmarks/calibration.py [WORD] [--families 4000] [--jobs -1]

WORD keeps the cases whose name contains it. Each family has 10,000 tests unless the case says
otherwise, and alpha is 0.05. The output is two Markdown tables. The exit status is 1 if a rate is
more than three standard errors above alpha.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import special, stats

from skmtest import ClusterAwareBH, ClusterAwareFWER
from skmtest.datasets import SimulatedTests, make_moving_average, make_t_statistics
from skmtest.model_selection import compare_methods

ALPHA = 0.05
N_TESTS = 10_000
# Only families with an extreme null test can err. So this share, the most extreme, is refitted at
# evenly spaced ranks, and the rest gets a few fits that would show a gross failure.
AT_RISK, FITS_AT_RISK, FITS_ELSEWHERE = 0.12, 60, 6

Simulator = Callable[..., SimulatedTests]


def average(theta: Any, innovations: Any, side: str = "greater", **options: Any) -> Simulator:
    """The paper's model 1."""
    n_tests = options.pop("n_tests", N_TESTS)
    return partial(make_moving_average, n_tests, theta, innovations, alternative=side, **options)


def studentized(theta: Any, n_samples: int) -> Simulator:
    """The paper's model 2, on fewer tests because it needs every sample's row."""
    return partial(make_t_statistics, 3000, theta, stats.norm(), n_samples=n_samples)


def blocks(lowest: float, highest: float, *, n_families: int, random_state: int) -> SimulatedTests:
    """Blocks of 5 to 60 equally correlated tests, each with a correlation of its own."""
    rng = np.random.default_rng(random_state)
    block = np.repeat(np.arange(N_TESTS), rng.integers(5, 61, N_TESTS))[:N_TESTS]
    shared = rng.uniform(lowest, highest, block[-1] + 1)[block]
    z = np.sqrt(shared) * rng.standard_normal((n_families, block[-1] + 1))[:, block]
    z += np.sqrt(1 - shared) * rng.standard_normal(z.shape)
    return SimulatedTests(z, 2 * special.ndtr(-np.abs(z)), np.zeros(z.shape, dtype=bool))


def regions(count: int, width: int, shift: float) -> np.ndarray:
    """Evenly spaced true effects."""
    return shift * ((np.arange(N_TESTS) + width) % (N_TESTS // count) < width)


@dataclass
class Case:
    """A process, the number of errors that counts, and whether its statistics are shown."""

    name: str
    simulate: Simulator
    k: int = 1
    raw: bool = False


NORMAL, T3, T4, T5 = stats.norm(), stats.t(3), stats.t(4), stats.t(5)
TEN, FIFTY, TWO = np.ones(10), np.ones(50), "two-sided"
CASES = [
    Case("independent", average([1], NORMAL)),
    Case("10 equal weights, normal", average(TEN, NORMAL)),
    Case("10 equal weights, t(5)", average(TEN, T5)),
    Case("10 equal weights, t(3)", average(TEN, T3)),
    Case("50 equal weights, normal, two-sided", average(FIFTY, NORMAL, TWO)),
    Case("50 equal weights, t(3), two-sided", average(FIFTY, T3, TWO)),
    Case("200 equal weights, t(4)", average(np.ones(200), T4)),
    Case("10 equal weights, t(3), 500 tests", average(TEN, T3, n_tests=500)),
    Case("decaying weights, t(3), two-sided", average(0.8 ** np.arange(20), T3, TWO)),
    Case("rising weights, t(4)", average(np.arange(1, 11), T4)),
    Case("negative weights, t(3), two-sided", average([1, -0.8, 0.6, -0.4], T3, TWO)),
    Case("gapped weights, t(3)", average([1, 0, 0, 0, 1, 0, 0, 0, 1], T3)),
    Case("bell-shaped weights, t(3)", average(np.exp(-(np.arange(-12, 13) ** 2) / 50), T3)),
    Case("Laplace, two-sided", average(TEN, stats.laplace(), TWO)),
    Case("stretched exponential, gamma 0.5", average(TEN, stats.gennorm(0.5))),
    Case("skewed right (log-normal)", average(TEN, stats.lognorm(0.8))),
    Case("skewed left (Gumbel)", average(TEN, stats.gumbel_l())),
    Case("t-statistics, 2 degrees of freedom", studentized(FIFTY, 3)),
    Case("t-statistics, 9 degrees of freedom", studentized(FIFTY, 10)),
    Case("blocks, correlation 0 to 0.99", partial(blocks, 0, 0.99)),
    Case("blocks, correlation 0.95 to 1", partial(blocks, 0.95, 1)),
    Case(
        "weak effects in 20% of independent tests", average([1], NORMAL, effects=regions(40, 50, 2))
    ),
    Case(
        "weak effects, 10 equal weights, normal", average(TEN, NORMAL, effects=regions(20, 25, 8))
    ),
    Case("statistics, unknown scale, normal", average(TEN, NORMAL), raw=True),
    Case("statistics, unknown scale, t(4)", average(TEN, T4), raw=True),
    Case("statistics, unknown scale, log-normal", average(TEN, stats.lognorm(0.8)), raw=True),
    Case("k = 2, 10 equal weights, t(3)", average(TEN, T3), k=2),
    Case("k = 5, 10 equal weights, normal", average(TEN, NORMAL), k=5),
    Case("k = 20, 10 equal weights, t(5), two-sided", average(TEN, T5, TWO), k=20),
    Case("k = 10, blocks, correlation 0 to 0.99", partial(blocks, 0, 0.99), k=10),
]
DISCOVERY_CASES = {
    "regions of effects, normal": average(TEN, NORMAL, effects=regions(10, 50, 15)),
    "regions of effects, t(3)": average(TEN, T3, effects=regions(10, 50, 115)),
}


def familywise(case: Case, n_families: int) -> tuple[float, float, float]:
    """Our error rate, the Poisson rule's, and our median threshold over that rule's."""
    warnings.simplefilter("ignore", UserWarning)
    scans = case.simulate(n_families=n_families, random_state=0)
    null, n_tests = ~scans.truth[0], scans.truth.shape[1]
    kth = np.partition(scans.pvalues[:, null], case.k - 1, axis=1)[:, case.k - 1]
    poisson = stats.gamma.ppf(ALPHA, case.k) / n_tests
    order = np.argsort(kth)

    rate, thresholds = 0.0, []
    for low, high, count in [(0, AT_RISK, FITS_AT_RISK), (AT_RISK, 1, FITS_ELSEWHERE)]:
        for rank in np.linspace(low, high, 2 * count + 1)[1::2]:
            family = (scans.statistics if case.raw else scans.pvalues)[
                order[int(rank * n_families)]
            ]
            fwer = ClusterAwareFWER(ALPHA, k=case.k, alternative="greater").fit(family)
            rate += (fwer.transform(family)[null].sum() >= case.k) * (high - low) / count
            thresholds.append(fwer.threshold_)
    return rate, float(np.mean(kth <= poisson)), float(np.median(thresholds) / poisson)


def main() -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("word", nargs="?", default="")
    parser.add_argument("--families", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    cases = [case for case in CASES if args.word in case.name]
    error = np.sqrt(ALPHA * (1 - ALPHA) / args.families + (AT_RISK / FITS_AT_RISK) ** 2)

    print("| case | skmtest | assuming independence | threshold ratio |\n|---|---|---|---|")
    work = (delayed(familywise)(case, args.families) for case in cases)
    failed = False
    for case, row in zip(cases, Parallel(args.jobs, return_as="generator")(work), strict=True):
        print(f"| {case.name} | {row[0]:.3f} | {row[1]:.3f} | {row[2]:.2f} |", flush=True)
        failed |= row[0] > ALPHA + 3 * error

    print("\n| case | method | test FDR | cluster FDR | power |\n|---|---|---|---|---|")
    methods = {"Benjamini-Hochberg": "fdr_bh", "`ClusterAwareBH`": ClusterAwareBH(ALPHA)}
    for name in (name for name in DISCOVERY_CASES if args.word in name):
        scans = DISCOVERY_CASES[name](n_families=args.families // 10, random_state=0)
        results = compare_methods(methods, scans, gap=10, n_jobs=args.jobs, progress=False)
        for method in methods:
            rows = results[results["method"] == method].set_index("metric")
            figures = rows.loc[["fdr", "cluster_fdr", "power"], "estimate"]
            print(f"| {name} | {method} | " + " | ".join(f"{x:.3f}" for x in figures) + " |")
        failed |= bool((rows.loc[["fdr", "cluster_fdr"], "low"] > ALPHA).any())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
