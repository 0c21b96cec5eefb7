"""The gain on real genotypes from p-values alone, from a panel and from the study's own matrix.

    python examples/benchmarks/gains.py GENOTYPES [--maf F]

GENOTYPES is any file that `read_genotypes` reads, and must fit in memory. Traits are normal noise.
The gain is the threshold over Bonferroni's, and the FWER is the share of fresh traits for which
some variant passes it. For the panel's row, every second sample is the panel and the others are the
study.
"""

import argparse

import numpy as np
from pipeline import ALPHA, least_pvalues
from sklearn.feature_selection import f_regression
from traits import load

from skmtest import ClusterAwareFWER, LocalCorrelationModel

# An error rate has a standard error of 0.0015.
N_TRAITS = 20_000
# The fit to p-values is repeated on this many traits, and its median threshold is taken.
N_FITS = 21


def least_by_chance(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return least_pvalues(X, lambda count: rng.normal(size=(len(X), count)), N_TRAITS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("genotypes")
    parser.add_argument("--maf", type=float, default=0.0)
    options = parser.parse_args()
    rng, X = np.random.default_rng(0), load(options.genotypes, options.maf)
    varies = X[::2].std(axis=0) > 0
    study, panel = X[::2, varies], X[1::2, varies]
    whole, half = least_by_chance(X, rng), least_by_chance(study, rng)
    scans = (f_regression(X.astype(float), rng.normal(size=len(X)))[1] for _ in range(N_FITS))
    alone = np.median([ClusterAwareFWER(ALPHA).fit(pvalues).threshold_ for pvalues in scans])

    print(f"{X.shape[0]:,} x {X.shape[1]:,}\n{'':16}{'gain':>6}{'FWER':>7}")
    for name, tested, least, threshold in [
        ("Bonferroni", X, whole, ALPHA / X.shape[1]),
        ("p-values alone", X, whole, alone),
        ("panel", study, half, LocalCorrelationModel().fit(panel).threshold(ALPHA)),
        ("own matrix", X, whole, LocalCorrelationModel().fit(X).threshold(ALPHA)),
        ("brute force", X, whole, np.quantile(whole, ALPHA)),
    ]:
        gain = threshold * tested.shape[1] / ALPHA
        print(f"{name:16}{gain:6.2f}{np.mean(least <= threshold):7.3f}")


if __name__ == "__main__":
    main()
