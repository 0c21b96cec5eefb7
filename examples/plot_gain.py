"""
What the dependence gives back
==============================

Neighbouring tests in this simulated scan share heavy-tailed noise, so they are worth far fewer.
Bonferroni's rule ignores that, and misses true regions that were sized to lie near the thresholds.
The fitted threshold aims at the same 5% chance of any false rejection.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skmtest import ClusterAwareFWER
from skmtest.datasets import make_moving_average
from skmtest.plot import diagnostics, manhattan

effects = np.zeros((10, 1000))
effects[:, 500:505] = np.random.default_rng(0).permutation(np.geomspace(70, 200, 10))[:, None]
scan = make_moving_average(
    effects.size,
    np.ones(10),
    stats.t(3),
    effects=effects.ravel(),
    alternative="greater",
    random_state=0,
)
fwer = ClusterAwareFWER().fit(scan.pvalues)
print(fwer.summary())


# %%
def regions_found(mask: np.ndarray) -> int:
    return int((mask & scan.truth).reshape(effects.shape).any(axis=1).sum())


ours = fwer.transform(scan.pvalues)
figure, ax = plt.subplots(figsize=(9, 3.6), layout="constrained")
manhattan(scan.pvalues, fwer, ax=ax)
figure.suptitle(
    f"Of 10 true regions, Bonferroni finds {regions_found(scan.pvalues <= 0.05 / effects.size)} "
    f"and skmtest {regions_found(ours)}, with {np.sum(ours & ~scan.truth)} false rejections"
)

# %%
# The fit behind that threshold: the weights, the tail, and the clustering that the model predicts
# beside what the data show.
diagnostics(fwer.model_)
plt.show()
