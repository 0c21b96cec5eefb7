"""Small expression studies beside limma: the hits, the error rate and the time of both.

    python examples/benchmarks/limma.py study DATA.npz TRAIT [--adjust-for NAME] [--counts]
    python examples/benchmarks/limma.py splits DATA.npz TRAIT [--sizes 3,3]... [--counts]
    python examples/benchmarks/limma.py scale

DATA.npz holds samples by genes as `x`, and a trait of two classes under its name. `study` tests all
the samples. `splits` draws small studies: from the two classes for the hits, and from the first
class alone for the FWER. `scale` sets a moderated scan of 1,000 x 60,000 against a plain one.

limma gets Holm's correction and, for counts, edgeR's filter and depths with voom's weights. It
needs Rscript, with Debian's r-bioc-limma and r-bioc-edger. Times are CPU seconds on one thread,
without starting up or reading.
"""

import argparse
import os
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from skmtest import scan

# Each line of studies.tsv is a sample of a study: its row of x, its class, and its batch.
PEER = """
suppressMessages({library(limma); library(edgeR)})
given <- commandArgs(TRUE)
x <- matrix(readBin("x.bin", "double", file.size("x.bin") / 8), as.integer(given[1]))
for (study in split(samples <- read.delim("studies.tsv"), samples$study)) {
  start <- proc.time()
  values <- x[, study$row + 1]
  design <- if (length(unique(study$batch)) > 1) model.matrix(~ y + factor(batch), study) else
    model.matrix(~ y, study)
  if (given[2] == "True") {
    genes <- DGEList(values)
    genes <- genes[filterByExpr(genes, group = study$y), , keep.lib.sizes = FALSE]
    values <- voom(calcNormFactors(genes), design)
  }
  p <- eBayes(lmFit(values, design))$p.value[, 2]
  cat(sum(p.adjust(p, "holm") <= 0.05, na.rm = TRUE), sum((proc.time() - start)[1:2]), "\\n")
}
"""


def by_limma(X: np.ndarray, studies: list[pd.DataFrame], counts: bool) -> np.ndarray:
    """The hits and the seconds of each study."""
    with tempfile.TemporaryDirectory() as folder:
        X.astype(float).tofile(Path(folder, "x.bin"))
        table = pd.concat(study.assign(study=at) for at, study in enumerate(studies))
        table.to_csv(Path(folder, "studies.tsv"), sep="\t", index=False)
        Path(folder, "peer.R").write_text(PEER)
        command = ["Rscript", "peer.R", str(X.shape[1]), str(counts)]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output(command, cwd=folder, env=one_thread, text=True)
    return np.loadtxt(printed.splitlines(), ndmin=2)


def by_skmtest(X: np.ndarray, studies: list[pd.DataFrame], **options: bool) -> np.ndarray:
    found = []
    for study in studies:
        start = time.process_time()
        batch = study["batch"].to_numpy() if study["batch"].nunique() > 1 else None
        result = scan(X[study["row"]], study["y"].to_numpy(), covariates=batch, **options)
        found.append([result.tests["reject"].sum(), time.process_time() - start])
    return np.array(found)


def both(X: np.ndarray, studies: list[pd.DataFrame], counts: bool) -> dict[str, np.ndarray]:
    ours = by_skmtest(X, studies, moderate=True, counts=counts)
    return {"skmtest": ours, "limma": by_limma(X, studies, counts)}


def whole(X: np.ndarray, y: np.ndarray, batch: np.ndarray | str, counts: bool) -> None:
    study = pd.DataFrame({"row": np.arange(len(X)), "y": y, "batch": batch})
    for name, found in both(X, [study] * 5, counts).items():
        print(f"{name:8} {found[0, 0]:6,.0f} hits in {found[:, 1].min():.2f} s")


def splits(X: np.ndarray, y: np.ndarray, sizes: list[int], counts: bool, n_studies: int) -> None:
    rng, (first, second) = np.random.default_rng(0), (np.flatnonzero(y == one) for one in (0, 1))

    def study(rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"row": rows, "y": np.repeat([0, 1], sizes), "batch": "one"})

    null = [study(rng.choice(first, sum(sizes), False)) for _ in range(n_studies)]
    real = [
        study(np.r_[rng.choice(first, sizes[0], False), rng.choice(second, sizes[1], False)])
        for _ in range(max(n_studies // 10, 1))
    ]
    for name, found in both(X, null + real, counts).items():
        rate, hits = np.mean(found[:n_studies, 0] > 0), found[n_studies:, 0].mean()
        print(
            f"{sizes[0]} against {sizes[1]}, {name:8} FWER {rate:.3f}, {hits:,.1f} hits, "
            f"{found[:, 1].mean():.3f} s"
        )


def scale() -> None:
    X, y = np.random.default_rng(0).normal(size=(1000, 60_000)), np.arange(1000) % 2
    costs = []
    for moderate in (False, True):
        seconds = []
        for _ in range(3):
            start = time.process_time()
            scan(X, y, moderate=moderate)
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        scan(X, y, moderate=moderate)
        costs.append([min(seconds), tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        print("moderate={}: {:.2f} s, and {:.0f} MB beside the data".format(moderate, *costs[-1]))
    print("{:.2f} times the time, {:.2f} times the memory".format(*np.divide(*costs[::-1])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["study", "splits", "scale"])
    parser.add_argument("data", nargs="?")
    parser.add_argument("trait", nargs="?")
    parser.add_argument("--adjust-for", help="a further array of DATA.npz, with categories")
    parser.add_argument("--counts", action="store_true")
    parser.add_argument("--sizes", action="append", help="of the two classes; default: 3,3")
    parser.add_argument("--studies", type=int, default=1000)
    options = parser.parse_args()
    if options.what != "scale" and options.trait is None:
        parser.error(f"{options.what} needs DATA.npz and TRAIT")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if options.what == "scale":
            return scale()
        data = np.load(options.data)
        X, y = data["x"], pd.factorize(data[options.trait])[0]
        if options.what == "study":
            batch = data[options.adjust_for].astype(str) if options.adjust_for else "one"
            return whole(X, y, batch, options.counts)
        for sizes in options.sizes or ["3,3"]:
            splits(X, y, [*map(int, sizes.split(","))], options.counts, options.studies)


if __name__ == "__main__":
    main()
