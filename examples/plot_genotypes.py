"""
From a PLINK file to loci
=========================

Which parts of the genome affect a skewed trait, once ancestry and age are allowed for? The example
writes its own study; with yours, start at the second step.
"""

# %%
# Write a simulated study
# -----------------------
# Each chromosome copy is a mosaic of six founders, which links nearby variants. Two variants affect
# the trait. So does age, and so does a population of origin that also shifts allele frequencies.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from bed_reader import to_bed
from sklearn.feature_selection import f_regression

from skmtest import SelectClusterFwe, find_clusters
from skmtest.io import match_samples, read_covariates, read_genotypes
from skmtest.plot import manhattan

rng = np.random.default_rng(0)
n_samples, length = 600, 3000
columns = np.arange(4 * length)
is_north = rng.random(n_samples) < 0.5
founders = rng.random((7, columns.size)) < 0.4
switches = (rng.random((2 * n_samples, columns.size)) < 0.004) | (columns % length == 0)
stretch = switches.cumsum(axis=1)
origins = rng.integers(6, size=(len(stretch), stretch.max() + 1)) + is_north.repeat(2)[:, None]
alleles = founders[np.take_along_axis(origins, stretch, axis=1), columns]
calls = alleles.reshape(n_samples, 2, -1).sum(axis=1, dtype=np.float32)

age = rng.integers(20, 70, n_samples)
causal = [start + calls[:, start : start + 20].var(axis=0).argmax() for start in (1500, 7000)]
trait = calls[:, causal] @ [0.6, 0.5] + 0.03 * age + is_north + rng.gamma(2, size=n_samples)
calls[rng.random(calls.shape) < 0.002] = np.nan

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
names = pd.Index([f"person{row}" for row in range(n_samples)], name="sample")
lists = {
    "iid": names,
    "chromosome": (columns // length + 1).astype(str),
    "bp_position": (columns % length + 1) * 5000,
    "sid": [f"snp{column}" for column in columns],
}
to_bed(folder / "study.bed", np.ascontiguousarray(calls), lists)
people = pd.DataFrame({"age": age, "origin": np.where(is_north, "north", "south")}, names)
people.sample(590, random_state=0).to_csv(folder / "covariates.csv")
pd.Series(trait, names, name="level").to_csv(folder / "trait.csv")
print("The causal variants:", *(f"snp{column}" for column in causal))

# %%
# Read the three files
# --------------------
# The genotypes stay on disk. Samples are matched by name, so the files need not be in one order,
# and the frequency limit applies to the samples that are left.
genotypes = read_genotypes(folder / "study.bed")
study = match_samples(
    genotypes,
    covariates=read_covariates(folder / "covariates.csv", genotypes.samples),
    traits=pd.read_csv(folder / "trait.csv", index_col="sample")["level"].dropna(),
)
common = study.genotypes.common_variants(0.01)
print(study.summary())

# %%
# Test every variant
# ------------------
# The chance of any false selection is 5%. The p-values allow for the skew of the trait, and the
# threshold for the linkage.
selector = SelectClusterFwe(f_regression).fit(common, study.traits, covariates=study.covariates)
print(selector.summary())

# %%
# List the loci
# -------------
variants = common.variants
places = {"groups": variants["chrom"], "positions": common.positions}
loci = find_clusters(selector.pvalues_, selector.get_support(), **places)
peaks = variants.loc[loci["peak"], ["chrom", "position", "name"]].reset_index(drop=True)
print(peaks.join(loci[["size", "pvalue"]]))

# %%
# Plot the scan
# -------------
manhattan(
    selector.pvalues_,
    rejected=selector.get_support(),
    threshold=selector.threshold_,
    names=variants["name"],
    **places,
)
plt.show()
scratch.cleanup()
