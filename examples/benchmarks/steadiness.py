"""How far the threshold moves with the seed, the fit's fixed simulation, and the data.

    python examples/benchmarks/steadiness.py

Each cell is the largest threshold over the smallest, of eight. The first two columns give the worst
of three families of 10,000 tests. The exit status is 1 if the seed moves a threshold by over 1.3.
"""

import sys
from unittest import mock

import numpy as np
from scipy import stats

from skmtest import ClusterAwareFWER
from skmtest._dependence.process import series
from skmtest.datasets import make_moving_average

REPEATS, FAMILIES, MOST_SPREAD = 8, 3, 1.3
CASES = {
    "50 equal weights, normal, two-sided": (50, stats.norm(), "two-sided"),
    "10 equal weights, t(4)": (10, stats.t(4), "greater"),
    "10 equal weights, t(4), two-sided": (10, stats.t(4), "two-sided"),
}


def threshold(pvalues: np.ndarray, seed: int = 0, fixed_seed: int = 0) -> float:
    """The threshold under a user's seed, and under a seed that no user can set."""
    with mock.patch.object(series, "FIXED_SEED", fixed_seed):
        return ClusterAwareFWER(random_state=seed).fit(pvalues).threshold_


def spread(thresholds: list[float]) -> float:
    """The largest over the smallest."""
    return max(thresholds) / min(thresholds)


def main() -> int:
    """Print a Markdown table."""
    print("| case | `random_state` | fixed simulation | new data |\n|---|---|---|---|")
    failed, seeds = False, range(REPEATS)
    for name, (width, noise, side) in CASES.items():
        rows = make_moving_average(
            10_000, np.ones(width), noise, n_families=REPEATS, alternative=side, random_state=0
        ).pvalues
        by_seed = max(spread([threshold(p, seed=s) for s in seeds]) for p in rows[:FAMILIES])
        fixed = max(spread([threshold(p, fixed_seed=s) for s in seeds]) for p in rows[:FAMILIES])
        by_data = spread([threshold(p) for p in rows])
        print(f"| {name} | {by_seed:.2f} | {fixed:.2f} | {by_data:.2f} |", flush=True)
        failed |= by_seed > MOST_SPREAD
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
