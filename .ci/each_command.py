"""Call each command of the installed skmtest once, on a small study in each genotype format."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
from bed_reader import to_bed
from scipy import stats

from skmtest._cli import main

N_SAMPLES, N_VARIANTS, CAUSAL = 80, 200, 100
CALLS = {
    "scan": "study.bed people.csv --trait height --adjust-for age -o all.tsv --clusters hits.tsv",
    "adjust": "scan.tsv --panel study.vcf -o adjusted.xlsx --clusters loci.tsv --plot scan.png",
    "threshold": "study.pgen --covariates covariates.xlsx -o threshold.tsv",
    "cis": "study.bed traits.tsv.gz -o genes.tsv",
}


def write_study() -> None:
    """Genotypes, a covariate, a trait that one variant moves, and that trait's scan."""
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.4, (N_SAMPLES, N_VARIANTS))
    trait = 2 * calls[:, CAUSAL] + rng.normal(size=N_SAMPLES)
    samples = [f"s{row}" for row in range(N_SAMPLES)]
    names, positions = [f"v{at}" for at in range(N_VARIANTS)], 1000 * np.arange(1, N_VARIANTS + 1)
    sites = pd.DataFrame({"#CHROM": "1", "POS": positions, "ID": names, "REF": "A", "ALT": "G"})

    lists = {"iid": samples, "chromosome": ["1"] * N_VARIANTS, "bp_position": positions}
    to_bed("study.bed", calls.astype(float), {**lists, "sid": names})
    with pgenlib.PgenWriter(b"study.pgen", N_SAMPLES, N_VARIANTS, False) as writer:
        writer.append_biallelic_batch(calls.T.astype(np.int8, order="C"))
    sites.to_csv("study.pvar", sep="\t", index=False)
    Path("study.psam").write_text("\n".join(["#IID", *samples, ""]))
    texts = pd.DataFrame(np.array(["0/0", "0/1", "1/1"])[calls.T], columns=samples)
    vcf = sites.assign(QUAL=".", FILTER=".", INFO=".", FORMAT="GT").join(texts)
    Path("study.vcf").write_text(
        '##fileformat=VCFv4.2\n##contig=<ID=1>\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
        + vcf.to_csv(sep="\t", index=False)
    )

    pvalues = [stats.pearsonr(column, trait).pvalue for column in calls.T]
    sites.assign(P=pvalues).to_csv("scan.tsv", sep="\t", index=False)
    covariates = pd.DataFrame({"sample": samples, "age": rng.normal(size=N_SAMPLES)})
    covariates.to_excel("covariates.xlsx", index=False)
    covariates.assign(height=trait).to_csv("people.csv", index=False)
    gene = {"#chr": 1, "start": 999, "end": 1000, "id": "gene"}
    gene.update(zip(samples, trait, strict=True))
    pd.DataFrame([gene]).to_csv("traits.tsv.gz", sep="\t", index=False)


if __name__ == "__main__":
    if missing := set(main.commands) - set(CALLS):
        raise SystemExit(f"Add a call of {', '.join(sorted(missing))} to {__file__}.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_study()
        for command, flags in CALLS.items():
            main([command, *flags.split()], standalone_mode=False)
        for table in ("hits.tsv", "loci.tsv", "genes.tsv"):
            assert pd.read_csv(table, sep="\t")["peak"].tolist() == [f"v{CAUSAL}"]
        assert pd.read_csv("threshold.tsv", sep="\t")["n_tests"].tolist() == [N_VARIANTS]
