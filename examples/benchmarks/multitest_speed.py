"""Time and peak memory of `multipletests`, as ratios to statsmodels in the same run.

    python examples/benchmarks/multitest_speed.py

A speed-up above 1 and a memory ratio below 1 favour skmtest. The exit status is 1 if a speed-up
misses its target or the two libraries disagree.
"""

import sys
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from statsmodels.stats.multitest import multipletests as peer_multipletests

from skmtest.multitest import multipletests, multitest_methods_names

# Rounds alternate between the libraries and the best one counts, so that noise hits both alike.
ROUNDS = 3
# A round repeats a fast call until it has taken this many seconds, far above the clock's grain.
ROUND_SECONDS = 0.05

LARGE_TARGETS = {"b": 5.0, "h": 1.2, "hs": 1.2, "fdr_bh": 1.2}
# The number of p-values, the method, and the least speed-up that is promised, if any.
CASES = [
    *((2_000_000, key, LARGE_TARGETS.get(key)) for key in multitest_methods_names if key != "ho"),
    (50_000, "ho", 100.0),
    *((20, key, 0.5) for key in multitest_methods_names),
]


def make_pvalues(size: int) -> np.ndarray:
    """Return uniform p-values, of which a tenth are replaced by those of true effects."""
    rng = np.random.default_rng(0)
    pvalues = rng.random(size)
    pvalues[: size // 10] = rng.beta(0.1, 10, size // 10)
    return rng.permutation(pvalues)


def best_seconds(calls: list[Callable[[], object]]) -> np.ndarray:
    """Return the CPU time that each call takes in its best round."""
    timers = [timeit.Timer(call, timer=time.process_time) for call in calls]
    repeats = [1] * len(timers)
    for place, timer in enumerate(timers):
        while timer.timeit(repeats[place]) < ROUND_SECONDS:
            repeats[place] *= 2
    rounds = [
        [timer.timeit(count) / count for timer, count in zip(timers, repeats, strict=True)]
        for _ in range(ROUNDS)
    ]
    return np.min(rounds, axis=0)


def traced(call: Callable[[], tuple]) -> tuple[np.ndarray, int]:
    """Return a call's adjusted p-values and the most bytes that it held at once."""
    tracemalloc.start()
    adjusted = call()[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return adjusted, peak


def main() -> int:
    print("| p-values | method | statsmodels, ms | skmtest, ms | speed-up | target | memory |")
    print("|--:|---|--:|--:|--:|--:|--:|")
    failures = []
    for size, method, target in CASES:
        pvalues = make_pvalues(size)
        peer = partial(peer_multipletests, pvalues, method=method)
        ours = partial(multipletests, pvalues, method=method)
        peer_time, our_time = best_seconds([peer, ours])
        (expected, peer_bytes), (adjusted, our_bytes) = traced(peer), traced(ours)
        speed_up = peer_time / our_time
        print(
            f"| {size:,} | {multitest_methods_names[method]} | {1e3 * peer_time:.4g} "
            f"| {1e3 * our_time:.4g} | {speed_up:.2f} | {target or ''} "
            f"| {our_bytes / peer_bytes:.2f} |",
            flush=True,
        )
        if not np.allclose(adjusted, expected, rtol=1e-10, atol=0):
            failures.append(f"{method} on {size:,} p-values disagrees with statsmodels")
        if target and speed_up < target:
            failures.append(f"{method} on {size:,} p-values misses its target of {target}")
    for failure in failures:
        print(failure, file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
