"""CPU time and peak memory of `skmtest scan` beside `plink2 --glm`, each on one thread.

    python examples/benchmarks/scan_command.py STUDY.bed [--work NAME]... [--folder DIR]

The variants of STUDY are repeated, each copy with its samples in another order, and the traits and
five covariates are drawn at random. The manual's figures are for GEUVADIS's chromosome 22, from
Debian's qtltools-example: 358 samples by 85,485 variants. Each side runs in a process of its own,
imports and output included. The exit status is 1 if a target is missed. It needs 3 GB of disk.
"""

import argparse
import multiprocessing
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from genotypes import measure

COVARIATES = [f"c{number}" for number in range(5)]
MEASURED = [f"t{number}" for number in range(20)]
N_AUTOSOMES = 22


class Work(NamedTuple):
    """`n_samples` of None keeps the study's. The last two are the targets, as ratios to PLINK's."""

    traits: list[str]
    max_p: str | None = None
    n_copies: int = 12
    n_samples: int | None = None
    most_ratio: float = float("inf")
    most_memory: float = float("inf")


WORK = {
    "one": Work(MEASURED[:1], most_ratio=2),
    "twenty": Work(MEASURED, "1e-4", most_ratio=0.8),
    "cases": Work(["ill"], most_ratio=0.4),
    "samples": Work(MEASURED[:1], n_copies=1, n_samples=20_000, most_ratio=2),
    "variants": Work(MEASURED[:1], "1e-4", n_copies=120, most_memory=1.5),
}


def write_study(source: Path, prefix: Path, n_copies: int, n_samples: int | None) -> None:
    """Write the genotypes, and the phenotypes beside them. More samples are drawn again."""
    import numpy as np
    import pandas as pd
    from bed_reader import open_bed

    rng = np.random.default_rng(0)
    with open_bed(source) as study:
        calls = study.read(dtype="int8").T
        sites = pd.DataFrame({"a1": study.allele_1, "a2": study.allele_2, "at": study.bp_position})
    codes = np.select([calls == 2, calls == 1, calls == 0], [0, 2, 3], 1).astype(np.uint8)
    n_held = codes.shape[1]
    n_samples = n_samples or n_held
    with open(f"{prefix}.bed", "wb") as bed, open(f"{prefix}.bim", "w") as bim:
        bed.write(b"\x6c\x1b\x01")
        per_chromosome = -(-n_copies // N_AUTOSOMES)
        for copy in range(n_copies):
            rows = rng.permutation(n_samples) % n_held
            for block in np.array_split(codes, 100):
                block = np.pad(block[:, rows], ((0, 0), (0, -n_samples % 4)))
                bed.write(sum(block[:, at::4] << 2 * at for at in range(4)).tobytes())
            chrom, turn = divmod(copy, per_chromosome)
            names = "rs" + (sites.index + copy * len(sites)).astype(str)
            positions = sites["at"] + turn * sites["at"].max()
            lines = sites.assign(chrom=chrom + 1, name=names, cm=0, at=positions)
            lines = lines[["chrom", "name", "cm", "at", "a1", "a2"]]
            lines.to_csv(bim, sep="\t", header=False, index=False)
    names = [f"s{number}" for number in range(n_samples)]
    Path(f"{prefix}.fam").write_text("".join(f"{name} {name} 0 0 0 -9\n" for name in names))
    people = pd.DataFrame({"FID": names, "IID": names})
    people[COVARIATES + MEASURED] = rng.normal(size=(n_samples, len(COVARIATES + MEASURED)))
    people["ill"] = 1 + (people["c0"] + 2 * rng.normal(size=n_samples) > 1)
    people.to_csv(f"{prefix}.tsv", sep="\t", index=False)


def commands(work: Work, prefix: Path, output: Path) -> tuple[list[str], list[str]]:
    """Ours and PLINK's, for the same work."""
    table, traits, covariates = f"{prefix}.tsv", ",".join(work.traits), ",".join(COVARIATES)
    own = [sys.executable, "-m", "skmtest", "scan", f"{prefix}.bed", table, "--trait", traits]
    own += ["--adjust-for", covariates, "-o", f"{output}.tsv"]
    peer = ["plink2", "--threads", "1", "--bfile", str(prefix), "--glm", "hide-covar"]
    peer += ["--pheno", table, "--pheno-name", traits, "--covar", table, "--covar-name", covariates]
    peer += ["--out", str(output)]
    if work.max_p is None:
        return own, peer
    return [*own, "--max-p", work.max_p], [*peer, "--pfilter", work.max_p]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", type=Path)
    parser.add_argument("--work", action="append", choices=WORK, help="default: all")
    parser.add_argument("--repeats", type=int, default=3, help="the best of these counts")
    parser.add_argument("--folder", type=Path, help="keep the studies here, for the next run")
    options = parser.parse_args()

    missed = False
    print(f"{'work':10}{'PLINK s':>8}{'MB':>6}{'skmtest s':>11}{'MB':>6}{'time':>7}{'memory':>8}")
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        for name in options.work or WORK:
            work = WORK[name]
            size = f"{options.study.stem}_{work.n_copies}_{work.n_samples or 'own'}"
            prefix = Path(options.folder or scratch, size)
            if not Path(f"{prefix}.tsv").exists():
                # A child's peak memory starts from its parent's, so this process must stay small.
                arguments = options.study, prefix, work.n_copies, work.n_samples
                writer = multiprocessing.Process(target=write_study, args=arguments)
                writer.start()
                writer.join()
                if writer.exitcode:
                    return 1
            pair = commands(work, prefix, Path(scratch, "output"))
            runs = [[measure(*command) for command in pair] for _ in range(options.repeats)]
            own, peer = map(min, zip(*runs, strict=True))
            misses = own[0] > work.most_ratio * peer[0] or own[1] > work.most_memory * peer[1]
            missed |= misses
            print(
                f"{name:10}{peer[0]:8.1f}{peer[1]:6.0f}{own[0]:11.1f}{own[1]:6.0f}"
                f"{own[0] / peer[0]:7.2f}{own[1] / peer[1]:8.2f}"
                f"{'  misses its target' * misses}",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
