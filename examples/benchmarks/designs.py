"""The error rate and hits of each design, and a paired scan of EEG beside MNE's flips of signs.

    python examples/benchmarks/designs.py rates MATRIX.npz
    python examples/benchmarks/designs.py eeg [EEG.npz] [--peak T]

MATRIX.npz is as in regions.py, with at least 100 samples. Its rows serve in random order as the
subjects' levels, their responses and the errors. Each study is scanned as it is, and again with
effects in every 20th column. The peer is the usual t-test or F test, with Holm's correction.

EEG.npz holds subjects by channels by times; without it, such noise is simulated. Each study flips
the subjects' signs at random, takes that for their differences between two conditions, and adds
a smooth effect. Times are CPU seconds on one thread.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
from regions import load
from scipy import ndimage, stats
from threadpoolctl import threadpool_limits

from skmtest import scan

ALPHA, N_FLIPS = 0.05, 10_000
# The width of the effect, as a share of the channels and of the times.
WIDTH = 0.06
# Planted effects are this many times the t that Bonferroni's threshold asks of least squares.
STRENGTH = 1.1
PEER = {"null": "normal", "method": "holm"}


def simulate(n_subjects: int = 30, n_channels: int = 64, n_times: int = 256) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(n_subjects, n_channels, n_times))
    return ndimage.gaussian_filter(noise, (0, 3, 4), mode="wrap")


def null_studies(rows: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """The arguments of `scan` for one study of each design."""

    def repeated(n_subjects: int, values: list[float], n_lost: int = 0) -> dict[str, np.ndarray]:
        """Each subject has a level of its own, and a response of its own to the trait."""
        subjects, y = np.arange(n_subjects).repeat(len(values)), np.tile(values, n_subjects)
        X = rows[: y.size] + 2 * rows[-1 - subjects] + y[:, None] * rows[-21 - subjects] / 2
        kept = np.delete(np.arange(y.size), np.arange(n_lost) * len(values))
        return {"X": X[kept], "y": y[kept], "subjects": subjects[kept]}

    three, between, is_few = repeated(20, [0, 1, 2]), repeated(20, [0, 0, 0]), np.arange(60) < 12
    halves, is_wide = (
        np.arange(12) % 2,
        np.outer(np.arange(25) < 5, np.arange(rows.shape[1]) % 10 == 5),
    )
    return {
        "5 against 5": {"X": rows[:10], "y": halves[:10]},
        "6 against 6, with a covariate": {
            "X": rows[:12],
            "y": halves,
            "covariates": rows[-1, ::50][:12],
        },
        "5 against 20": {"X": rows[:25], "y": np.arange(25) < 5},
        "the same, a tenth of the columns with 3 times the spread": {
            "X": rows[:25] * np.where(is_wide, 3, 1),
            "y": np.arange(25) < 5,
        },
        "one sample of 20": {"X": rows[:20]},
        "20 pairs, 5 of them incomplete": repeated(20, [0, 1], 5),
        "15 pairs, with each sample twice": repeated(15, [0, 0, 1, 1]),
        "three conditions in 20 subjects": three | {"y": three["y"].astype(str)},
        "four doses in 15 subjects": repeated(15, [0, 0.5, 1, 2]),
        "two classes of 10 subjects, each thrice": between | {"y": between["subjects"] % 2},
        "12 of 60 with 2.5 times the spread": {
            "X": rows[:60] * np.where(is_few, 2.5, 1)[:, None],
            "y": is_few,
        },
    }


def planted(study: dict[str, np.ndarray], is_true: np.ndarray) -> dict[str, np.ndarray]:
    """The study with effects that least squares finds about half of the time."""
    X, y = study["X"], study.get("y", np.ones(len(study["X"]))).astype(float)
    n_subjects = np.unique(study.get("subjects", np.arange(len(X)))).size
    needed = stats.t.isf(ALPHA / 2 / X.shape[1], n_subjects - 2)
    # The standard error is the spread of the slope over the columns, all of which are null.
    centred = y - y.mean() * ("y" in study)
    error = np.std(centred @ X / (centred @ centred))
    return study | {"X": X + STRENGTH * needed * error * np.outer(y, is_true)}


def rates(noise: np.ndarray, n_studies: int) -> None:
    rng, totals = np.random.default_rng(0), defaultdict(lambda: np.zeros(4))
    is_true = np.arange(noise.shape[1]) % 20 == 0
    for _ in range(n_studies):
        rows = rng.permutation(noise) * rng.choice([-1, 1], (len(noise), 1))
        for name, study in null_studies(rows).items():
            found = [
                scan(**one, **options).tests["reject"].to_numpy()
                for one in (study, planted(study, is_true))
                for options in ({}, PEER)
            ]
            totals[name] += [
                *(one.any() for one in found[:2]),
                *(one[is_true].sum() for one in found[2:]),
            ]
    print(f"{'design':58}  FWER  peer's  hits  peer's, of {is_true.sum()}")
    for name, total in totals.items():
        print(f"{name:58}" + "{:6.3f} {:6.3f} {:6.1f} {:6.1f}".format(*total / n_studies))


def eeg(noise: np.ndarray, peak: float, n_studies: int) -> None:
    from mne.stats import permutation_t_test

    rng, (n, *shape) = np.random.default_rng(0), noise.shape
    channels, times = (np.linspace(0, 1, size) for size in shape)
    errors = np.sqrt(np.square(noise).mean(axis=0) / n)
    condition, subjects = np.repeat(["before", "during"], n), np.tile(np.arange(n), 2)

    seconds, hits = np.zeros((2, 2))
    for _ in range(n_studies):
        centre = rng.uniform(0.2, 0.8, 2)
        distance = np.hypot(channels[:, None] - centre[0], times - centre[1]) / WIDTH
        effect = peak * errors * np.exp(-(distance**2) / 2)
        change = noise * rng.choice([-1, 1], (n, 1, 1)) + effect
        X = np.concatenate([noise, noise + change])
        start = time.process_time()
        own = scan(X, condition, subjects=subjects).tests["reject"]
        middle = time.process_time()
        peer = permutation_t_test(change.reshape(n, -1), N_FLIPS, rng=0, verbose="error")[1]
        seconds += middle - start, time.process_time() - middle
        hits += own.sum(), np.sum(peer <= ALPHA)
    seconds /= n_studies
    print(f"{n} pairs x {shape[0]} channels x {shape[1]} times, {n_studies} studies")
    print(
        f"skmtest {seconds[0]:.2f} s, MNE {seconds[1]:.2f} s: {seconds[1] / seconds[0]:.1f} times"
    )
    print(f"skmtest {hits[0]:,.0f} hits, MNE {hits[1]:,.0f}: {hits[0] / hits[1]:.2f} of them")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["rates", "eeg"])
    parser.add_argument("data", nargs="?")
    parser.add_argument("--studies", type=int, help="default: 1,000 for rates, and 30 for EEG")
    parser.add_argument("--peak", type=float, default=7, help="of the effect, in standard errors")
    options = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if options.what == "rates":
            rates(load(options.data, None)[0], options.studies or 1000)
        else:
            noise = max(np.load(options.data).values(), key=np.size) if options.data else simulate()
            eeg(noise, options.peak, options.studies or 30)


if __name__ == "__main__":
    main()
