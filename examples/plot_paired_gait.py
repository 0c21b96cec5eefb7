"""
A paired study of walking
=========================

The angle of the foot's arch was measured through a step, in ten pairs of curves at two walking
speeds (Caravaggi et al. 2010, *Journal of Anatomy* 217, 254). When in the step does speed matter?
The data ship with Todd Pataky's ``spm1d``, whose own test is shown beside ours.
"""

# %%
# Say whose each curve is
# -----------------------
# With ``subjects``, only the change within each pair is tested.
import matplotlib.pyplot as plt
import numpy as np
import spm1d
from scipy import stats

import skmtest

normal, fast = spm1d.data.uv1d.tpaired.PlantarArchAngle().get_data()
X = np.vstack([normal, fast])
speed = np.repeat(["normal", "fast"], 10)
subjects = np.tile(np.arange(10), 2)

result = skmtest.scan(X, speed, subjects=subjects)
print(result)

# %%
# Beside random field theory
# --------------------------
peer = spm1d.stats.ttest_paired(normal, fast).inference(0.05, two_tailed=True)
t = (result.tests["effect"] / result.tests["standard_error"]).abs()
thresholds = {
    "Bonferroni": stats.t.isf(0.025 / t.size, df=9),
    "spm1d": peer.zstar,
    "skmtest": stats.t.isf(result.threshold / 2, df=9),
}

figure, (top, bottom) = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
skmtest.plot.region(result, X, speed, flank=100, ax=top)
top.set(xlabel="", ylabel="arch angle (degrees)")
bottom.plot(t, color="0.3")
for (name, height), style in zip(thresholds.items(), ("k:", "C0--", "C3-"), strict=True):
    bottom.plot([0, 100], [height, height], style, label=f"{name}: {(t >= height).sum()} points")
bottom.set(xlabel="time (% of the step)", ylabel="|t|")
bottom.legend(frameon=False, ncols=3, loc="upper left")
plt.show()
