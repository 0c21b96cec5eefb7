"""
Select correlated features in a pipeline
========================================

`SelectClusterFwe` stands where scikit-learn's ``SelectFwe`` does. Where neighbouring columns are
correlated, it finds the threshold that permutations would, and so selects more at the same
chance of a false selection.
"""

# %%
# A smooth signal with five weak effects
# --------------------------------------
import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, stats
from sklearn.feature_selection import SelectFwe, f_regression
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skmtest import SelectClusterFwe

rng = np.random.default_rng(0)
n_samples, n_features = 200, 4000
X = stats.zscore(ndimage.gaussian_filter1d(rng.normal(size=(n_samples, n_features)), 25))
effects = [400, 1200, 2000, 2800, 3600]
y = X[:, effects].sum(axis=1) + 2.5 * rng.normal(size=n_samples)

selector = SelectClusterFwe(f_regression).fit(X, y)
print(selector.summary())

# %%
# In a pipeline
# -------------
# Selection happens inside each training fold, so the scores are honest.
for step in (SelectFwe(f_regression), SelectClusterFwe(f_regression)):
    scores = cross_val_score(make_pipeline(step, RidgeCV(np.logspace(0, 4, 9))), X, y, cv=10)
    print(f"{type(step).__name__}: {step.fit(X, y).get_support().sum()} features selected")
    print(f"  cross-validated R² {scores.mean():.2f}")

# %%
# The same threshold as 10,000 permutations
# -----------------------------------------
# The threshold finds two effects that Bonferroni's misses. The peak near feature 1,440 is a false
# selection, which one study in twenty may have.
permuted = rng.permuted(np.tile(stats.zscore(y), (10_000, 1)), axis=1)
best = np.concatenate([np.abs(part @ X).max(axis=1) for part in np.split(permuted, 20)])
least_pvalues = stats.beta.sf((best / n_samples) ** 2, 0.5, n_samples / 2 - 1)
thresholds = {"SelectFwe": 0.05 / n_features, "SelectClusterFwe": selector.threshold_}

figure, (scan, null) = plt.subplots(
    1, 2, figsize=(10, 4), sharey=True, width_ratios=[3, 1], layout="constrained"
)
scan.plot(-np.log10(selector.pvalues_), color="0.4", linewidth=1)
scan.plot(effects, np.zeros(5), "k^", clip_on=False, label="true effect")
null.hist(-np.log10(least_pvalues), bins=50, orientation="horizontal", color="0.7")
for (name, threshold), color in zip(thresholds.items(), ["C1", "C0"], strict=True):
    label = f"{name}: passed in {np.mean(least_pvalues <= threshold):.1%} of permutations"
    scan.axhline(-np.log10(threshold), color=color, label=label)
    null.axhline(-np.log10(threshold), color=color)
scan.set(xlabel="feature", ylabel="−log₁₀ p", ylim=0, title="The study")
null.set(xlabel="permutations", title="Best feature under no effect")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()
