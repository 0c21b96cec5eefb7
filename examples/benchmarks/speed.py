"""Time and peak memory of fitting and correcting, as ratios to statsmodels in the same run.

    python examples/benchmarks/speed.py [--sizes 10000 10000000]

The yardstick for time is statsmodels' `fdr_bh` on ten million p-values, whatever the size, and
for memory it is the input. The exit status is 1 if a target is missed. A size of 100 million
needs about 8 GB of memory.
"""

import argparse
import sys
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from skmtest import ClusterAwareBH, ClusterAwareFWER
from skmtest.datasets import make_moving_average

YARDSTICK = 10_000_000
TIME_TARGETS = {10_000: 0.25, YARDSTICK: 3.0}
MEMORY_TARGETS = {YARDSTICK: 10.0}
ROUNDS = 3
PROCESSES = {
    "t(3), one-sided": (stats.t(3), "greater"),
    "normal, two-sided": (stats.norm(), "two-sided"),
}


def make_pvalues(size: int, process: str) -> np.ndarray:
    """P-values of a moving average with ten equal weights."""
    innovations, side = PROCESSES[process]
    scan = make_moving_average(size, np.ones(10), innovations, alternative=side, random_state=0)
    return scan.pvalues


def fit_and_adjust(kind: type, pvalues: np.ndarray) -> np.ndarray:
    """The costlier of the two ways to correct: adjusted p-values for every test."""
    return kind().fit(pvalues).adjust(pvalues)


def seconds(call: Callable[[], object]) -> float:
    """The wall time of the best round."""
    return min(timeit.repeat(call, number=1, repeat=ROUNDS))


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that a call holds at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, YARDSTICK])
    sizes = parser.parse_args().sizes
    peer = seconds(
        partial(multipletests, make_pvalues(YARDSTICK, "normal, two-sided"), 0.05, "fdr_bh")
    )
    print(f"statsmodels' fdr_bh on {YARDSTICK:,} p-values: {peer:.2f} s\n")
    print("| tests | process | estimator | time | memory |\n|---|---|---|---|---|")
    missed = False
    for size in sizes:
        for process in PROCESSES:
            pvalues = make_pvalues(size, process)
            for kind in (ClusterAwareFWER, ClusterAwareBH):
                call = partial(fit_and_adjust, kind, pvalues)
                time, peak = seconds(call) / peer, peak_bytes(call)
                memory = peak / pvalues.nbytes
                shown = f"{memory:.1f}" if size >= YARDSTICK else f"{peak / 1e6:.0f} MB"
                print(
                    f"| {size:,} | {process} | `{kind.__name__}` | {time:.2f} | {shown} |",
                    flush=True,
                )
                missed |= time > TIME_TARGETS.get(size, np.inf)
                missed |= memory > MEMORY_TARGETS.get(size, np.inf)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
