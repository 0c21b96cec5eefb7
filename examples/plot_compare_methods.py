"""
Compare corrections on the same families
========================================

`compare_methods` refits every correction on the same simulated families and counts its errors.
Here neighbouring tests share heavy-tailed noise, and the true effects are four regions.
"""

# %%
# Families with known truth
# -------------------------
# The estimators below are given the true process, which keeps the example quick. Leave out
# ``model=`` to have them fit it on each family.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.feature_selection import SelectFwe, f_regression

from skmtest import ClusterAwareBH, ClusterAwareFWER, LocalCorrelationModel, MATailModel
from skmtest.datasets import make_moving_average
from skmtest.model_selection import compare_methods
from skmtest.plot import comparison

theta, innovations = np.ones(10), stats.t(5)
effects = np.zeros(2000)
for start in (200, 700, 1200, 1700):
    effects[start : start + 20] = 17
scans = make_moving_average(
    2000, theta, innovations, n_families=600, effects=effects, random_state=0
)

model = MATailModel.from_params(theta, innovations)
methods = {
    "Holm": "holm",
    "ClusterAwareFWER": ClusterAwareFWER(model=model),
    "Benjamini-Hochberg": "fdr_bh",
    "ClusterAwareBH": ClusterAwareBH(model=model),
}
results = compare_methods(methods, scans, gap=9, progress=False)
print(results.pivot(index="method", columns="metric", values="estimate").round(3))

# %%
# Holm leaves much of its family-wise error rate unspent, and loses power. Benjamini-Hochberg holds
# the false share of tests, but not the false share of the regions that it reports.

comparison(results, metrics=["fwer", "fdr", "cluster_fdr", "power"])
plt.show()

# %%
# Your own matrix
# ---------------
# Given a matrix and a response, each family tests the columns against a permutation of the
# response, with `effects` planted in standard errors. These columns are smooth, like spectra.

rng = np.random.default_rng(0)
noise = rng.normal(size=(200, 629))
X = np.lib.stride_tricks.sliding_window_view(noise, 30, axis=1).mean(axis=2)
y = X[:, 100] + X[:, 400] + rng.normal(scale=0.3, size=200)

planted = np.zeros(600)
planted[[150, 300, 450]] = 3.7
methods = {"SelectFwe": SelectFwe(f_regression), "Local correlation": LocalCorrelationModel()}
results = compare_methods(methods, X, y, effects=planted, n_families=300, progress=False)
comparison(results, metrics=["fwer", "power"])
plt.show()

# %%
# No truth at all
# ---------------
# With ``cv=``, discoveries are made on training samples with the real response, and checked on the
# held-out ones. The splits share their samples, so the intervals are wide.

print(compare_methods(methods, X, y, cv=4, progress=False).round(2))
