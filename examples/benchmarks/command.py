"""Time and peak memory of `skmtest adjust`, as ratios to a round trip through pandas.

    python examples/benchmarks/command.py [--rows 10000000] [--method NAME]... [--table NAME]...

The peer reads the same file with `read_csv` and writes it again with `to_csv`. Each side runs in
a process of its own, imports included. The exit status is 1 if the command takes more than twice
the peer's time, or more than its memory. Ten million rows need 3 GB of temporary disk space.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MAX_TIME_RATIO = 2.0
MAX_MEMORY_RATIO = 1.0
N_CHROMOSOMES = 22
# "gemma" has the twelve columns of a real study. "minimal" has chromosome, position and p alone,
# which leaves pandas the least to do. "shuffled" is "gemma" with its rows in no order.
TABLES = ("gemma", "minimal", "shuffled")

ROUND_TRIP = (
    "import sys, pandas; "
    "pandas.read_csv(sys.argv[1], sep='\\t').to_csv(sys.argv[2], sep='\\t', index=False)"
)


def write_study(path: Path, n_rows: int, table: str) -> None:
    """Write a scan with correlated neighbours and a few regions of true effects."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv
    from scipy import special

    rng = np.random.default_rng(0)
    z = np.convolve(rng.normal(size=n_rows + 9), np.full(10, 10**-0.5), mode="valid")
    for start in rng.integers(n_rows, size=20):
        z[start : start + 30] += 7
    index = np.arange(n_rows)
    per_chromosome = -(-n_rows // N_CHROMOSOMES)
    p = 2 * special.ndtr(-np.abs(z))
    columns = {"chr": index // per_chromosome + 1, "ps": index % per_chromosome * 300 + 1}
    if table != "minimal":
        alleles, error = pa.array(list("ACGT")), rng.uniform(0.02, 0.1, n_rows)
        columns |= {
            "rs": pc.binary_join_element_wise("rs", pc.cast(index, pa.string()), ""),
            "n_miss": rng.poisson(1, n_rows),
            "allele1": alleles.take(rng.integers(4, size=n_rows)),
            "allele0": alleles.take(rng.integers(4, size=n_rows)),
            "af": rng.uniform(0.01, 0.5, n_rows).round(3),
            "beta": np.float32(z * error),
            "se": np.float32(error),
            "logl_H1": np.float32(z**2 / 2 - 1583),
            "l_remle": np.float32(rng.normal(4.3, 0.01, n_rows)),
        }
    study = pa.table({**columns, "p_wald": np.float32(p)})
    if table == "shuffled":
        study = study.take(rng.permutation(n_rows))
    with path.open("wb") as stream:
        stream.write("\t".join(study.column_names).encode() + b"\n")
        options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
        csv.write_csv(study, stream, options)


def measure(*arguments: str | Path) -> tuple[float, float, float]:
    """Run Python, and return the seconds elapsed, the CPU seconds and the peak memory in MB."""
    with tempfile.TemporaryFile() as messages:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            sys.exit(messages.read().decode())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return elapsed, usage.ru_utime + usage.ru_stime, megabytes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--method", action="append", help="default: cluster_fwer and cluster_bh")
    parser.add_argument("--table", action="append", choices=TABLES, help="default: all")
    options = parser.parse_args()

    missed = False
    print(f"{options.rows:,} rows; a ratio below 1 favours skmtest")
    print(f"{'table':9}{'method':13}{'seconds':>8}{'MB':>7}{'time':>7}{'CPU':>7}{'memory':>7}")
    with tempfile.TemporaryDirectory() as folder:
        study, output = Path(folder, "study.tsv"), Path(folder, "output.tsv")
        for table in options.table or TABLES:
            # A child's peak memory starts from its parent's, so this process must stay small.
            writer = multiprocessing.Process(target=write_study, args=(study, options.rows, table))
            writer.start()
            writer.join()
            if writer.exitcode:
                return 1
            peer = measure("-c", ROUND_TRIP, study, output)
            print(f"{table:9}{'(pandas)':13}{peer[0]:8.1f}{peer[2]:7.0f}", flush=True)
            for method in options.method or ("cluster_fwer", "cluster_bh"):
                output.unlink()
                own = measure("-m", "skmtest", "adjust", study, "--method", method, "-o", output)
                elapsed, cpu, memory = (a / b for a, b in zip(own, peer, strict=True))
                misses = elapsed > MAX_TIME_RATIO or memory > MAX_MEMORY_RATIO
                missed |= misses
                print(
                    f"{table:9}{method:13}{own[0]:8.1f}{own[2]:7.0f}{elapsed:7.2f}{cpu:7.2f}"
                    f"{memory:7.2f}{'  misses its target' * misses}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
