"""CPU time and peak memory of `read_features` beside `pandas.read_csv`, on one thread.

    python examples/benchmarks/features.py [--probes N] [--samples N] [--folder DIR]

The table holds methylation values to four decimals, with each probe's chromosome and position, in
no order. Each side runs in a process of its own. The default size needs 1.3 GB of disk.
"""

import argparse
import multiprocessing
import sys
import tempfile
from pathlib import Path

from genotypes import measure

READERS = {
    "pandas": "import pandas, sys; pandas.read_csv(sys.argv[1], sep='\\t', index_col=0)",
    "skmtest": "import skmtest, sys; skmtest.io.read_features(sys.argv[1])",
}
BLOCK_ROWS = 5000


def write_table(path: Path, n_probes: int, n_samples: int) -> None:
    """The rows of values repeat, which makes them no quicker to read."""
    import numpy as np

    rng = np.random.default_rng(0)
    rows = ["\t".join(row) for row in np.char.mod("%.4f", rng.random((BLOCK_ROWS, n_samples)))]
    places = zip(rng.integers(1, 23, n_probes), rng.integers(1, 10**8, n_probes), strict=True)
    with path.open("w") as table:
        print("probe", "chr", "pos", *(f"S{at}" for at in range(n_samples)), sep="\t", file=table)
        for at, (chrom, position) in enumerate(places):
            table.write(f"cg{at:08d}\tchr{chrom}\t{position}\t{rows[at % BLOCK_ROWS]}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--probes", type=int, default=850_000)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--folder", type=Path, help="keep the table here, for the next run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(options.folder or scratch, f"betas_{options.probes}_{options.samples}.tsv")
        if not path.exists():
            # A child's peak memory starts from its parent's, so this process must stay small.
            sizes = options.probes, options.samples
            writer = multiprocessing.Process(target=write_table, args=(path, *sizes))
            writer.start()
            writer.join()
        found = {
            name: measure(sys.executable, "-c", code, str(path)) for name, code in READERS.items()
        }
    for name, (seconds, megabytes) in found.items():
        ratios = seconds / found["pandas"][0], megabytes / found["pandas"][1]
        print(
            f"{name:8}{seconds:6.1f} s {megabytes:6.0f} MB   ratios {ratios[0]:.2f} {ratios[1]:.2f}"
        )


if __name__ == "__main__":
    main()
