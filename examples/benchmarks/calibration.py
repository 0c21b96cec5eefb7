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
# evenly spaced ranks, and the rest gets a few fits.
AT_RISK, FITS_AT_RISK, FITS_ELSEWHERE = 0.12, 60, 6

Simulator = Callable[..., SimulatedTests]


def average(theta: Any, innovations: Any, side: str = "greater", **options: Any) -> Simulator:
    """The paper's model 1."""
    n_tests = options.pop("n_tests", N_TESTS)
    return partial(make_moving_average, n_tests, theta, innovations, alternative=side, **options)


def studentized(theta: Any, n_samples: int, n_tests: int = 3000) -> Simulator:
    """The paper's model 2, on fewer tests because it needs every sample's row."""
    return partial(make_t_statistics, n_tests, theta, stats.norm(), n_samples=n_samples)


def blocks(lowest: float, highest: float, *, n_families: int, random_state: int) -> SimulatedTests:
    """Blocks of 5 to 60 equally correlated tests, each with a correlation of its own."""
    rng = np.random.default_rng(random_state)
    block = np.repeat(np.arange(N_TESTS), rng.integers(5, 61, N_TESTS))[:N_TESTS]
    shared = rng.uniform(lowest, highest, block[-1] + 1)[block]
    z = np.sqrt(shared) * rng.standard_normal((n_families, block[-1] + 1))[:, block]
    z += np.sqrt(1 - shared) * rng.standard_normal(z.shape)
    return SimulatedTests(z, 2 * special.ndtr(-np.abs(z)), np.zeros(z.shape, dtype=bool))


def glitches(share: float, *, n_families: int, random_state: int) -> SimulatedTests:
    """50 equal weights, plus noise four times as wide at a share of the tests; exact p-values."""
    rng = np.random.default_rng(random_state)
    z = average(np.ones(50) / np.sqrt(50), stats.norm())(n_families=n_families, random_state=rng)
    z, hit = z.statistics, rng.random(z.statistics.shape) < share
    z[hit] += 4 * rng.standard_normal(hit.sum())
    pvalues = (1 - share) * special.ndtr(-z) + share * special.ndtr(-z / np.sqrt(17))
    return SimulatedTests(z, pvalues, np.zeros(z.shape, dtype=bool))


def copies(*, n_families: int, random_state: int) -> SimulatedTests:
    """Ten equal weights, with each test repeated once to five times."""
    rng = np.random.default_rng(random_state)
    source = np.repeat(np.arange(N_TESTS), rng.integers(1, 6, N_TESTS))[:N_TESTS]
    scans = average(np.ones(10), stats.norm())(n_families=n_families, random_state=rng)
    return SimulatedTests(scans.statistics[:, source], scans.pvalues[:, source], scans.truth)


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
    Case("t-statistics, 4 degrees of freedom, 1,000 tests", studentized(np.ones(30), 5, 1000)),
    Case("exact copies", copies),
    Case("lone outliers at 1 test in 1,000", partial(glitches, 1e-3)),
    Case("lone outliers at 1 test in 10,000", partial(glitches, 1e-4)),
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


def familywise(case: Case, n_families: int) -> tuple[float, float, float, float]:
    """Our error rate, its standard error, the Poisson rule's rate, and our threshold over its."""
    warnings.simplefilter("ignore", UserWarning)
    scans = case.simulate(n_families=n_families, random_state=0)
    null, n_tests = ~scans.truth[0], scans.truth.shape[1]
    kth = np.partition(scans.pvalues[:, null], case.k - 1, axis=1)[:, case.k - 1]
    shown = scans.statistics if case.raw else scans.pvalues
    at_risk, rest = np.split(np.argsort(kth), [int(AT_RISK * n_families)])

    def refits(families: np.ndarray, count: int) -> list[tuple[ClusterAwareFWER, np.ndarray]]:
        rows = shown[families[((np.arange(count) + 0.5) / count * families.size).astype(int)]]
        return [(ClusterAwareFWER(ALPHA, k=case.k, alternative="greater").fit(x), x) for x in rows]

    fits = refits(at_risk, FITS_AT_RISK)
    errs = np.array([fwer.transform(x)[null].sum() >= case.k for fwer, x in fits], dtype=float)
    # One error among so few fits would weigh 0.15, so each threshold judges the whole stratum.
    largest = scans.statistics[rest][:, null].max(axis=1)
    elsewhere = [
        np.mean((fwer.null_.sf(largest) if case.raw else kth[rest]) <= fwer.threshold_)
        for fwer, _ in refits(rest, FITS_ELSEWHERE)
    ]
    rate = AT_RISK * errs.mean() + (1 - AT_RISK) * np.mean(elsewhere)
    variance = (
        rate * (1 - rate) / n_families
        # The fits are evenly spaced in rank, so their variance shows in successive differences.
        + AT_RISK**2 * np.mean(np.diff(errs) ** 2) / 2 / FITS_AT_RISK
        + (1 - AT_RISK) ** 2 * np.var(elsewhere, ddof=1) / FITS_ELSEWHERE
    )
    poisson = stats.gamma.ppf(ALPHA, case.k) / n_tests
    ratio = np.median([fwer.threshold_ for fwer, _ in fits]) / poisson
    return float(rate), float(np.sqrt(variance)), float(np.mean(kth <= poisson)), float(ratio)


def main() -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("word", nargs="?", default="")
    parser.add_argument("--families", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    cases = [case for case in CASES if args.word in case.name]

    print("| case | skmtest | standard error | assuming independence | threshold ratio |")
    print("|---|---|---|---|---|")
    work = (delayed(familywise)(case, args.families) for case in cases)
    failed = False
    for case, row in zip(cases, Parallel(args.jobs, return_as="generator")(work), strict=True):
        print("| {} | {:.3f} | {:.3f} | {:.3f} | {:.2f} |".format(case.name, *row), flush=True)
        failed |= row[0] > ALPHA + 3 * row[1]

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
