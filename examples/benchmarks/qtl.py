"""Accuracy, time and memory of `map_cis`, beside permutations.

    python examples/benchmarks/qtl.py {accuracy,speed,scaling} GENOTYPES TRAITS [COVARIATES]

The files are those of `skmtest cis`; `scaling` needs a .bed file of one chromosome. `speed` also
runs QTLtools, if it, bgzip and tabix are on the path. Times are CPU seconds on one thread.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from genotypes import measure
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from skmtest.io import match_samples, read_covariates, read_genotypes, read_traits
from skmtest.qtl import map_cis

N_PERMUTATIONS = 1000
N_BRUTE_FORCE = 100_000
# Accuracy is judged on this many genes, at these true region p-values.
N_JUDGED = 30
CHANCES = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.5])
# QTLtools maps this many neighbouring genes, and its time is scaled by the number of tests.
N_PEER_GENES = 20
COPIES = 10


@dataclass
class Study:
    """The data, and the columns and traits with the covariates taken out."""

    genotypes: object
    locations: pd.DataFrame
    traits: pd.DataFrame
    covariates: pd.DataFrame | None
    regions: np.ndarray

    @classmethod
    def read(cls, options: argparse.Namespace) -> "Study":
        genotypes, table = read_genotypes(options.genotypes), read_traits(options.traits)
        known = options.covariates and read_covariates(options.covariates, genotypes.samples)
        matched = match_samples(genotypes, covariates=known, traits=table.values)
        regions = table.regions(matched.genotypes)
        return cls(matched.genotypes, table.locations, matched.traits, matched.covariates, regions)

    def basis(self) -> np.ndarray:
        known = [] if self.covariates is None else [self.covariates]
        return np.linalg.qr(np.column_stack([np.ones(len(self.traits)), *known]))[0]

    def units(self, values: np.ndarray) -> np.ndarray:
        basis = self.basis().astype(np.float32)
        centred = np.nan_to_num(values - np.nanmean(values, axis=0)).astype(np.float32)
        centred -= basis @ (basis.T @ centred)
        return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-6)


def largest(columns: np.ndarray, responses: np.ndarray) -> np.ndarray:
    products = responses.T @ columns
    return np.maximum(products.max(axis=1), -products.min(axis=1))


def beta_approximation(observed: np.ndarray, permuted: np.ndarray, freedom: int) -> np.ndarray:
    """As in FastQTL: tune the degrees of freedom for a first shape of 1, then fit a beta law."""

    def least(correlations: np.ndarray, tuned: float) -> np.ndarray:
        return stats.beta.sf(correlations**2, 0.5, tuned / 2)

    def first_shape(tuned: float) -> float:
        mean, variance = least(permuted, tuned).mean(), least(permuted, tuned).var()
        return mean * (mean * (1 - mean) / variance - 1)

    tuned = optimize.brentq(lambda value: first_shape(value) - 1, freedom / 3, 3 * freedom)
    shapes = stats.beta.fit(least(permuted, tuned), floc=0, fscale=1)
    return stats.beta.cdf(least(observed, tuned), *shapes)


def accuracy(study: Study) -> None:
    """Normal traits whose region p-value is known by brute force are handed to each method."""
    rng, n_samples = np.random.default_rng(0), len(study.traits)
    freedom = n_samples - study.basis().shape[1] - 1
    draws = study.units(rng.standard_normal((n_samples, N_BRUTE_FORCE), dtype=np.float32))
    judged = study.regions[np.linspace(0, len(study.regions) - 1, N_JUDGED).astype(int)]
    traits, by_beta = [], []
    for start, stop in judged:
        columns = study.units(study.genotypes[:, start:stop])
        parts = np.split(draws, N_BRUTE_FORCE // N_PERMUTATIONS, axis=1)
        best = np.concatenate([largest(columns, part) for part in parts]).astype(float)
        chosen = np.argsort(-best)[(CHANCES * N_BRUTE_FORCE).astype(int) - 1]
        permuted = rng.choice(best, N_PERMUTATIONS, replace=False)
        by_beta.append(beta_approximation(best[chosen], permuted, freedom))
        traits.append(draws[:, chosen])
    regions = judged.repeat(CHANCES.size, axis=0)
    found = map_cis(
        study.genotypes, np.hstack(traits), regions, covariates=study.covariates, null="normal"
    )
    ours = found["pvalue_region"].to_numpy().reshape(N_JUDGED, -1)
    print(f"Median relative error on {N_JUDGED} genes, against {N_BRUTE_FORCE:,} draws")
    print(f"{'true p':24}{''.join(f'{chance:8g}' for chance in CHANCES)}{'all':>8}")
    for name, values in [("map_cis", ours), ("beta approximation", np.array(by_beta))]:
        errors = np.abs(values / CHANCES - 1)
        medians = [*np.median(errors, axis=0), np.median(errors)]
        print(f"{name:24}{''.join(f'{error:8.1%}' for error in medians)}")


def permutation_seconds(study: Study) -> float:
    """Only the products and their maxima are timed, which no permuting tool can avoid."""
    rng, total = np.random.default_rng(0), 0.0
    columns, traits = study.units(study.genotypes[:, :]), study.units(study.traits.to_numpy())
    orders = rng.permuted(np.tile(np.arange(len(traits)), (N_PERMUTATIONS, 1)), axis=1).T
    for trait, (start, stop) in zip(traits.T, study.regions, strict=True):
        if stop > start:
            permuted, before = trait[orders], time.process_time()
            largest(columns[:, start:stop], permuted)
            total += time.process_time() - before
    return total


def qtltools_seconds(study: Study, folder: Path) -> float:
    middle = len(study.regions) // 2
    genes = slice(middle, middle + N_PEER_GENES)
    span = slice(study.regions[genes, 0].min(), study.regions[genes, 1].max())
    names, variants = list(study.traits.index), study.genotypes.variants.iloc[span]
    fields = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    calls = np.array(["0/0", "0/1", "1/1", "./."])
    codes = np.nan_to_num(study.genotypes[:, span], nan=3).round().astype(int).T
    with (folder / "x.vcf").open("w") as vcf:
        print("##fileformat=VCFv4.2\n##contig=<ID=1>", file=vcf)
        print('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', file=vcf)
        print(*fields, *names, sep="\t", file=vcf)
        for at, (position, row) in enumerate(zip(variants["position"], codes, strict=True)):
            print(
                1, position, f"v{at}\tA\tG\t.\t.\t.\tGT", "\t".join(calls[row]), sep="\t", file=vcf
            )
    with (folder / "y.bed").open("w") as bed:
        print("#chr\tstart\tend\tid\tgroup\tstrand", *names, sep="\t", file=bed)
        for name, start in study.locations["start"].iloc[genes].sort_values().items():
            print(1, start - 1, start, name, ".\t+", *study.traits[name], sep="\t", file=bed)
    for name, kind in [("x.vcf", "vcf"), ("y.bed", "bed")]:
        subprocess.run(["bgzip", folder / name], check=True)
        subprocess.run(["tabix", "-p", kind, folder / f"{name}.gz"], check=True)
    command = ["QTLtools", "cis", "--vcf", folder / "x.vcf.gz", "--bed", folder / "y.bed.gz"]
    if study.covariates is not None:
        study.covariates.T.to_csv(folder / "c.txt", sep="\t", index_label="id")
        command += ["--cov", folder / "c.txt"]
    command += ["--out", folder / "out.txt"]
    reading = measure(*command, "--nominal", 1e-300)[0]
    permuting = measure(*command, "--permute", N_PERMUTATIONS)[0] - reading
    return permuting * np.diff(study.regions).sum() / np.diff(study.regions[genes]).sum()


def run_command(*files: object) -> tuple[float, float]:
    flags = ["--covariates", files[2]] if files[2] else []
    return measure(sys.executable, "-m", "skmtest", "cis", *files[:2], *flags)


def speed(study: Study, options: argparse.Namespace) -> None:
    before = time.process_time()
    map_cis(study.genotypes, study.traits, study.regions, covariates=study.covariates)
    ours = time.process_time() - before
    print(f"map_cis on {len(study.regions):,} traits: {ours:.1f} s")
    products = permutation_seconds(study)
    print(f"{products / ours:.1f} times as fast as {N_PERMUTATIONS:,} permutations as products")
    if all(map(shutil.which, ("QTLtools", "bgzip", "tabix"))):
        whole = run_command(options.genotypes, options.traits, options.covariates)[0]
        with tempfile.TemporaryDirectory() as folder:
            peer = qtltools_seconds(study, Path(folder))
        print(f"The command, in {whole:.1f} s, is {peer / whole:.0f} times as fast as QTLtools")


def write_copies(options: argparse.Namespace, folder: Path) -> None:
    """The study again on each of several chromosomes."""
    source = Path(options.genotypes)
    shutil.copy(source.with_suffix(".fam"), folder / "x.fam")
    packed, lines = source.read_bytes(), source.with_suffix(".bim").read_text().splitlines()
    (folder / "x.bed").write_bytes(packed[:3] + packed[3:] * COPIES)
    rests = [line.split(maxsplit=1)[1] for line in lines]
    numbers = range(1, COPIES + 1)
    with (folder / "x.bim").open("w") as bim:
        bim.writelines(f"{number}\tc{number}_{rest}\n" for number in numbers for rest in rests)
    table = pd.read_csv(options.traits, sep="\t", dtype=str)
    chrom, name = table.columns[[0, 3]]
    copies = [table.assign(**{chrom: i, name: table[name] + f"_{i}"}) for i in numbers]
    pd.concat(copies).to_csv(folder / "y.bed", sep="\t", index=False)


def scaling(options: argparse.Namespace) -> None:
    small = run_command(options.genotypes, options.traits, options.covariates)
    with tempfile.TemporaryDirectory() as name:
        write_copies(options, folder := Path(name))
        large = run_command(folder / "x.bed", folder / "y.bed", options.covariates)
    print(f"The command: {small[0]:.1f} s and {small[1]:.0f} MB")
    print(f"At {COPIES} times the genes and variants: {large[0]:.1f} s and {large[1]:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["accuracy", "speed", "scaling"])
    parser.add_argument("genotypes")
    parser.add_argument("traits")
    parser.add_argument("covariates", nargs="?")
    options = parser.parse_args()
    with threadpool_limits(1):
        if options.what == "accuracy":
            accuracy(Study.read(options))
        elif options.what == "speed":
            speed(Study.read(options), options)
        else:
            scaling(options)


if __name__ == "__main__":
    main()
