"""A paired scan of EEG beside MNE's `permutation_t_test` with 10,000 flips of the signs.

    python examples/benchmarks/designs.py [EEG.npz] [--peak T]

EEG.npz holds subjects by channels by times; without it, such noise is simulated. Each study flips
the subjects' signs at random, takes that for their differences between two conditions, and adds
a smooth effect. Times are CPU seconds on one thread.
"""

import argparse
import time
import warnings

import numpy as np
from mne.stats import permutation_t_test
from scipy import ndimage
from threadpoolctl import threadpool_limits

from skmtest import scan

ALPHA, N_FLIPS = 0.05, 10_000
# The width of the effect, as a share of the channels and of the times.
WIDTH = 0.06


def simulate(n_subjects: int = 30, n_channels: int = 64, n_times: int = 256) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(n_subjects, n_channels, n_times))
    return ndimage.gaussian_filter(noise, (0, 3, 4), mode="wrap")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("eeg", nargs="?")
    parser.add_argument("--studies", type=int, default=30)
    parser.add_argument("--peak", type=float, default=7, help="of the effect, in standard errors")
    options = parser.parse_args()
    noise = simulate() if options.eeg is None else max(np.load(options.eeg).values(), key=np.size)
    rng, (n, *shape) = np.random.default_rng(0), noise.shape
    channels, times = (np.linspace(0, 1, size) for size in shape)
    errors = np.sqrt(np.square(noise).mean(axis=0) / n)
    condition, subjects = np.repeat(["before", "during"], n), np.tile(np.arange(n), 2)

    seconds, hits = np.zeros((2, 2))
    for _ in range(options.studies):
        centre = rng.uniform(0.2, 0.8, 2)
        distance = np.hypot(channels[:, None] - centre[0], times - centre[1]) / WIDTH
        effect = options.peak * errors * np.exp(-(distance**2) / 2)
        change = noise * rng.choice([-1, 1], (n, 1, 1)) + effect
        X = np.concatenate([noise, noise + change])
        start = time.process_time()
        own = scan(X, condition, subjects=subjects).tests["reject"]
        middle = time.process_time()
        peer = permutation_t_test(change.reshape(n, -1), N_FLIPS, rng=0, verbose="error")[1]
        seconds += middle - start, time.process_time() - middle
        hits += own.sum(), np.sum(peer <= ALPHA)
    seconds /= options.studies
    print(f"{n} pairs x {shape[0]} channels x {shape[1]} times, {options.studies} studies")
    print(
        f"skmtest {seconds[0]:.2f} s, MNE {seconds[1]:.2f} s: {seconds[1] / seconds[0]:.1f} times"
    )
    print(f"skmtest {hits[0]:,.0f} hits, MNE {hits[1]:,.0f}: {hits[0] / hits[1]:.2f} of them")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
