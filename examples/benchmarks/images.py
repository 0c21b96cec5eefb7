"""Images: a scan beside nilearn's permutations, and one map beside random field theory.

    python examples/benchmarks/images.py subjects [IMAGES.npz]
    python examples/benchmarks/images.py map
    python examples/benchmarks/images.py scale [--peer]

IMAGES.npz holds a `mask`, and as `x` each subject's contrast at the voxels inside it; without it,
such images are simulated. Each method's FWER is that of its threshold under new flips of the
subjects' signs, which change neither threshold. For one map, the peer is nipy's threshold, which is
told the true smoothness. Times are CPU seconds on one thread.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, optimize, stats
from threadpoolctl import threadpool_limits

from skmtest import adjust, scan

ALPHA, N_PERMUTATIONS = 0.05, 10_000
FWHM_IN_SIGMAS = np.sqrt(8 * np.log(2))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def noise(rng: np.random.Generator, shape: tuple[int, ...], fwhm: float) -> np.ndarray:
    """A smooth normal field of variance 1."""
    blur = partial(ndimage.gaussian_filter, sigma=fwhm / FWHM_IN_SIGMAS, mode="wrap")
    impulse = np.zeros(shape, np.float32)
    impulse.flat[0] = 1
    return blur(rng.standard_normal(shape, np.float32)) / np.linalg.norm(blur(impulse))


def blob(shape: tuple[int, ...], radius: float) -> np.ndarray:
    """1 in the middle, falling to 0 at the radius."""
    offsets = np.indices(shape).T - np.divide(shape, 2)
    return np.clip(1 - np.linalg.norm(offsets, axis=-1).T / radius, 0, None)


def simulate(n_subjects: int, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    rng, effect = np.random.default_rng(0), (8 * blob(shape, 10) / n_subjects**0.5).astype("f")
    images = [(noise(rng, shape, 4) + effect).ravel() for _ in range(n_subjects)]
    return np.array(images), np.ones(shape, bool)


def permuted(x: np.ndarray) -> dict[str, np.ndarray]:
    from nilearn.mass_univariate import permuted_ols

    options = {"model_intercept": False, "n_perm": N_PERMUTATIONS, "random_state": 0, "verbose": 0}
    return permuted_ols(np.ones((len(x), 1)), x, output_type="dict", **options)


def subjects(options: argparse.Namespace) -> None:
    if options.images is None:
        x, mask = simulate(30, (32, 36, 30))
    else:
        x, mask = (np.load(options.images)[key] for key in ("x", "mask"))
    signs = np.random.default_rng(1).choice(np.float32([-1, 1]), (options.studies, len(x), 1))
    peer, peer_seconds = timed(partial(permuted, x))
    cut = np.quantile(peer["h0_max_t"], 1 - ALPHA)
    errors = [np.abs(stats.ttest_1samp(x * flip, 0).statistic).max() > cut for flip in signs]
    hits = np.count_nonzero(peer["logp_max_t"] >= -np.log10(ALPHA))
    print(f"{'':20}{'hits':>6}{'FWER':>7}{'seconds':>9}{'times as fast':>15}")
    print(f"{'nilearn':20}{hits:6}{np.mean(errors):7.3f}{peer_seconds:9.2f}")
    for moderate in (False, True):
        work = partial(scan, x, mask=mask, moderate=moderate)
        result, seconds = min((timed(work) for _ in range(3)), key=lambda run: run[1])
        flipped = (scan(x * flip, moderate=moderate, method="bonferroni") for flip in signs)
        errors = [one.tests["pvalue"].min() <= result.threshold for one in flipped]
        print(
            f"{'skmtest' + ', moderated' * moderate:20}{result.tests['reject'].sum():6}"
            f"{np.mean(errors):7.3f}{seconds:9.2f}{peer_seconds / seconds:15.0f}"
        )


def random_field_cut(shape: tuple[int, ...], fwhm: float) -> float:
    """The |z| at which the expected Euler characteristic of both tails is alpha."""
    from nipy.algorithms.statistics import rft

    sides = np.subtract(shape, 1) * np.sqrt(4 * np.log(2)) / fwhm
    field = rft.Gaussian(search=rft.IntrinsicVolumes(np.poly(-sides)))
    return optimize.brentq(lambda z: 2 * field(z) - ALPHA, 2.5, 10)


def one_map(options: argparse.Namespace) -> None:
    shape, rng = (24, 24, 24), np.random.default_rng(0)
    mask, effect = np.ones(shape, bool), 6 * blob(shape, 8)
    correct = partial(adjust, distribution=stats.norm(), mask=mask)
    print(f"{'FWHM':>5} {'':12}{'hits':>7}{'FWER':>7}{'seconds':>9}")
    for fwhm in (2, 3, 6):
        maps = [noise(rng, shape, fwhm) for _ in range(options.studies)]
        true = [z + effect for z in maps[: options.studies // 10]]
        errors, seconds = timed(lambda maps=maps: [len(correct(z).clusters) > 0 for z in maps])
        hits = [correct(z).to_map("reject")[effect > 0].sum() for z in true]
        rows = {"skmtest": (hits, errors, seconds / len(maps))}
        cuts = {
            "nipy": partial(random_field_cut, shape, fwhm),
            "Bonferroni": partial(stats.norm.isf, ALPHA / 2 / mask.size),
        }
        for name, find in cuts.items():
            cut, seconds = min((timed(find) for _ in range(2)), key=lambda run: run[1])
            hits = [np.count_nonzero(np.abs(z[effect > 0]) > cut) for z in true]
            rows[name] = hits, [np.abs(z).max() > cut for z in maps], seconds
        for name, (hits, errors, seconds) in rows.items():
            print(f"{fwhm:5} {name:12}{np.mean(hits):7.0f}{np.mean(errors):7.3f}{seconds:9.3f}")


def scale(options: argparse.Namespace) -> None:
    print(f"{'voxels':>8}{'seconds':>9}{'data MB':>9}{'further MB':>12}{'times as fast':>15}")
    for depth in (15, 60):
        x, mask = simulate(100, (60, 64, depth))
        _, seconds = timed(partial(scan, x, mask=mask))
        tracemalloc.start()
        scan(x, mask=mask)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        ratio = f"{timed(partial(permuted, x))[1] / seconds:15.0f}" if options.peer else ""
        print(f"{mask.size:8}{seconds:9.2f}{x.nbytes / 1e6:9.0f}{peak / 1e6:12.0f}{ratio}")


if __name__ == "__main__":
    tasks = {"subjects": subjects, "map": one_map, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=tasks)
    parser.add_argument("images", nargs="?")
    parser.add_argument("--studies", type=int, default=1000, help="null studies, for the FWER")
    parser.add_argument("--peer", action="store_true", help="at scale, wait for nilearn too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    scan(np.random.default_rng(0).normal(size=(10, 50)))  # the imports
    with threadpool_limits(1):
        tasks[arguments.task](arguments)
