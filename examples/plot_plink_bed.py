"""
From a PLINK file to selected markers
=====================================

Genotypes are read from a ``.bed`` file with ``bed-reader`` and go to `SelectClusterFwe` as they
are, missing calls included. The example writes its own file; with yours, start at the second step.
"""

# %%
# Write a simulated study
# -----------------------
# Each chromosome copy is a mosaic of six founders, which links nearby markers.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from sklearn.feature_selection import f_regression
from sklearn.frozen import FrozenEstimator

from skmtest import ClusterAwareFWER, LocalCorrelationModel, SelectClusterFwe

rng = np.random.default_rng(0)
n_samples, n_chromosomes, length = 500, 4, 3000
markers = np.arange(n_chromosomes * length)
founders = rng.random((6, markers.size)) < 0.4
switches = (rng.random((2 * n_samples, markers.size)) < 0.004) | (markers % length == 0)
stretch = switches.cumsum(axis=1)
ancestry = np.take_along_axis(rng.integers(6, size=(len(stretch), stretch.max() + 1)), stretch, 1)
calls = founders[ancestry, markers].reshape(n_samples, 2, -1).sum(axis=1, dtype=np.float32)

causal = [start + calls[:, start : start + 20].var(axis=0).argmax() for start in (1500, 7000)]
trait = calls[:, causal] @ [0.45, 0.35] + rng.normal(size=n_samples)
calls[rng.random(calls.shape) < 0.002] = np.nan

folder = tempfile.TemporaryDirectory()
path = Path(folder.name) / "study.bed"
properties = {
    "chromosome": (markers // length + 1).astype(str),
    "bp_position": (markers % length + 1) * 1000,
    "sid": [f"snp{marker}" for marker in markers],
    "pheno": trait.astype(str),
}
to_bed(path, calls, properties)

# %%
# Read and select
# ---------------
# As float32, a missing call is NaN and leaves that sample out of that marker's test. The markers
# must be sorted by chromosome and position.
with open_bed(path) as bed:
    X, y = bed.read(dtype="float32"), bed.pheno.astype(float)
    table = pd.DataFrame({"chromosome": bed.chromosome, "position": bed.bp_position}, bed.sid)
folder.cleanup()

selector = SelectClusterFwe(f_regression, groups=table["chromosome"]).fit(X, y)
print(selector.summary())
table["pvalue"], table["adjusted"] = selector.pvalues_, selector.pvalues_adjusted_
selected = table[selector.get_support()]
print(selected.sort_values("pvalue").groupby("chromosome").head(3))

# %%
# With p-values from another tool
# -------------------------------
# `LocalCorrelationModel` needs the genotypes but not the trait, so a reference panel serves too.
model = LocalCorrelationModel(groups=table["chromosome"]).fit(X)
correction = ClusterAwareFWER(model=FrozenEstimator(model)).fit(table["pvalue"])
print(correction.clusters(table["pvalue"]))

# %%
# The scan
# --------
figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
depth, support = -np.log10(selector.pvalues_), selector.get_support()
axes.scatter(markers, depth, s=4, c=np.where(markers // length % 2, "0.7", "0.45"))
axes.scatter(markers[support], depth[support], s=8, c="C0", label="selected")
axes.plot(causal, [0, 0], "C3^", clip_on=False, label="causal marker")
axes.axhline(-np.log10(0.05 / np.isfinite(depth).sum()), color="k", ls=":", label="Bonferroni")
axes.axhline(-np.log10(selector.threshold_), color="C0", label="SelectClusterFwe")
axes.set_xticks((np.arange(n_chromosomes) + 0.5) * length, table["chromosome"].unique())
axes.set(xlabel="chromosome", ylabel="−log₁₀ p", ylim=0)
axes.legend(frameon=False)
plt.show()
