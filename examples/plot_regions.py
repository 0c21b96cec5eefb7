"""
Weak, wide effects
==================

A disease may shift a whole island of CpG sites, each too little to be found alone. With
``pool=True``, runs of neighbours are tested too. The methylation here is simulated.
"""

# %%
# Three islands that differ
# -------------------------
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special

import skmtest

rng = np.random.default_rng(0)
island = np.arange(6000) // 20
positions = 1_000_000 + 20_000 * island + 60 * np.arange(6000)
status = np.repeat(["control", "disease"], 40)

log_odds = 0.3 * rng.normal(size=(80, 300))[:, island] + rng.normal(size=(80, 6000))
log_odds[40:, np.isin(island, [40, 150, 260])] += 0.55
betas = pd.DataFrame(special.expit(log_odds / 2 + np.sin(positions / 800))).add_prefix("cg")

options = {"groups": ["chr1"] * 6000, "positions": positions}
print(f"Single sites: {skmtest.scan(betas, status, **options).tests['reject'].sum()} found")
result = skmtest.scan(betas, status, pool=True, **options)
print(result.regions[["start_position", "end_position", "size", "effect", "pvalue_adjusted"]])

# %%
# The scan, and its best region
# -----------------------------
figure, (top, bottom) = plt.subplots(2, figsize=(9, 7), layout="constrained")
skmtest.plot.manhattan(result, ax=top)
skmtest.plot.region(result, betas, status, ax=bottom)
plt.show()

# %%
# For a genome browser
# --------------------
print(result.to_bed())
