"""Time and peak memory of `skmtest threshold`, against the permutations of PLINK 1.9.

    python examples/benchmarks/genotypes.py [--variants N]... [--samples N]... [--no-peer]

The default is a million variants in 1,000 samples. `--variants 10000000` is ten times that, and
`--samples 20000` a large study; they need 3 and 5 GB of temporary disk space. The peer is
`plink1.9 --assoc mperm`, for a quantitative trait and for cases and controls. A few hundred
permutations are timed, and their cost is scaled to 10,000. Times are CPU seconds on one thread,
imports included. The exit status is 1 if, on a million variants, the command takes 700 MB or is
less than 50 times as fast as the quantitative peer.
"""

import argparse
import itertools
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

LEAST_SPEEDUP = 50
MOST_MEGABYTES = 700
TARGET_VARIANTS = 1_000_000
FULL_PERMUTATIONS = 10_000
N_CHROMOSOMES = 22
# The simulated stretch that is repeated along the genome, each time in other samples.
BLOCK_VARIANTS = 2_000
N_FOUNDERS = 24
# The chance that a chromosome changes its founder between two variants.
SWITCH_RATE = 0.001
# The chance that the founders' tree changes there. The two give a gain of about 2.4.
TREE_RATE = 0.01
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def simulate_block(n_samples: int, rng: Any) -> Any:
    """Packed .bed records of samples whose chromosomes are mosaics of related founders."""
    import numpy as np

    codes = np.empty((BLOCK_VARIANTS, n_samples), np.uint8)
    founder = rng.integers(N_FOUNDERS, size=(2, n_samples))
    lineage = rng.permutation(N_FOUNDERS)
    for variant in range(BLOCK_VARIANTS):
        switches = rng.random(founder.shape) < SWITCH_RATE
        founder[switches] = rng.integers(N_FOUNDERS, size=switches.sum())
        if rng.random() < TREE_RATE:
            lineage = rng.permutation(N_FOUNDERS)
        # A mutation lies on one branch of the founders' tree: a half of them, a quarter, and so on.
        size = N_FOUNDERS >> rng.integers(1, 5)
        carriers = lineage // size == rng.integers(N_FOUNDERS // size)
        codes[variant] = np.uint8([3, 2, 0])[carriers[founder].sum(axis=0)]
    return sum(codes[:, at::4] << 2 * at for at in range(4))


def write_study(prefix: Path, n_variants: int, n_samples: int) -> None:
    """Write a .bed, .bim and .fam file, and two null traits."""
    import numpy as np

    rng = np.random.default_rng(0)
    block, per_chromosome = simulate_block(n_samples, rng), -(-n_variants // N_CHROMOSOMES)
    with prefix.with_suffix(".bed").open("wb") as bed, prefix.with_suffix(".bim").open("w") as bim:
        bed.write(b"\x6c\x1b\x01")
        for start in range(0, n_variants, BLOCK_VARIANTS):
            # A byte holds four samples, so to shuffle bytes unlinks this copy from the others.
            records = block[: n_variants - start].take(rng.permutation(block.shape[1]), axis=1)
            bed.write(records.tobytes())
            bim.writelines(
                f"{at // per_chromosome + 1}\trs{at}\t0\t{at % per_chromosome * 300 + 1}\tA\tG\n"
                for at in range(start, start + len(records))
            )
    traits = {"quantitative": rng.normal(size=n_samples), "cases": rng.integers(1, 3, n_samples)}
    prefix.with_suffix(".fam").write_text(
        "".join(f"s{i} s{i} 0 0 1 -9\n" for i in range(n_samples))
    )
    for kind, values in traits.items():
        lines = (f"s{i} s{i} {value}\n" for i, value in enumerate(values))
        prefix.with_suffix(f".{kind}").write_text("".join(lines))


def measure(*command: object) -> tuple[float, float]:
    """Run a program, and return its CPU seconds and its peak memory in MB."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, env=os.environ | ONE_THREAD
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return usage.ru_utime + usage.ru_stime, megabytes


def peer_seconds(plink: str, prefix: Path, kind: str, n_permutations: int) -> float:
    """PLINK's time for the full number of permutations, with its fixed cost counted once."""
    command = [plink, "--bfile", prefix, "--pheno", prefix.with_suffix(f".{kind}"), "--out", prefix]
    command += ["--threads", 1, "--seed", 1, "--assoc"]
    fewer = n_permutations // 3
    short, long = (measure(*command, f"mperm={count}")[0] for count in (fewer, n_permutations))
    return long + (long - short) / (n_permutations - fewer) * (FULL_PERMUTATIONS - n_permutations)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variants", type=int, action="append", help="default: a million")
    parser.add_argument("--samples", type=int, action="append", help="default: 1,000")
    parser.add_argument("--permutations", type=int, default=600, help="how many are timed")
    parser.add_argument("--no-peer", action="store_true", help="time skmtest alone")
    options = parser.parse_args()
    plink = shutil.which("plink1.9") or shutil.which("plink")
    if plink is None and not options.no_peer:
        parser.error("PLINK 1.9 is not on the path. Install it, or pass --no-peer.")
    if any(size % 4 for size in options.samples or ()):
        parser.error("--samples must be a multiple of 4.")

    missed = False
    print(f"The last two columns are times as fast as {FULL_PERMUTATIONS:,} permutations.")
    print(
        f"{'variants':>11}{'samples':>8}{'gain':>6}{'seconds':>8}{'MB':>6}{'trait':>8}{'cases':>8}"
    )
    sizes = itertools.product(options.variants or [TARGET_VARIANTS], options.samples or [1000])
    for n_variants, n_samples in sizes:
        with tempfile.TemporaryDirectory() as folder:
            prefix, table = Path(folder, "study"), Path(folder, "threshold.tsv")
            # A child's peak memory starts from its parent's, so this process must stay small.
            writer = multiprocessing.Process(
                target=write_study, args=(prefix, n_variants, n_samples)
            )
            writer.start()
            writer.join()
            if writer.exitcode:
                return 1
            command = (sys.executable, "-m", "skmtest", "threshold", prefix, "-o", table)
            seconds, megabytes = measure(*command)
            alpha, n_tests, _, threshold = map(float, table.read_text().splitlines()[1].split())
            speedups = [
                peer_seconds(plink, prefix, kind, options.permutations) / seconds
                for kind in (() if options.no_peer else ("quantitative", "cases"))
            ]
        is_slow = n_variants == TARGET_VARIANTS and any(x < LEAST_SPEEDUP for x in speedups[:1])
        misses = is_slow or (n_variants <= TARGET_VARIANTS and megabytes >= MOST_MEGABYTES)
        missed |= misses
        print(
            f"{n_variants:11,}{n_samples:8,}{threshold * n_tests / alpha:6.2f}{seconds:8.1f}"
            f"{megabytes:6.0f}{''.join(f'{speedup:8.1f}' for speedup in speedups)}"
            f"{'  misses its target' * misses}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
