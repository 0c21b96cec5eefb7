"""
Which candidates of a search really differ?
===========================================

A grid search always has a winner. `compare_estimators` tells which candidates the data set apart
from it, with the chance of any false claim held at 5%.
"""

# %%
# A search on real data
# ---------------------
# Ridge regression on the diabetes data that scikit-learn ships (Efron, Hastie, Johnstone and
# Tibshirani, 2004).

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold

from skmtest import multipletests
from skmtest.model_selection import compare_estimators

penalties = np.logspace(-3, 1.5, 19)
cv = RepeatedKFold(n_splits=10, n_repeats=3, random_state=0)
search = GridSearchCV(Ridge(), {"alpha": penalties}, cv=cv).fit(*load_diabetes(return_X_y=True))
table = compare_estimators(search)
print(table[["mean_score", "difference", "pvalue", "pvalue_adjusted", "reject"]].round(4))

fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for rows, colour, label in (
    (~table["reject"], "#0072b2", "Not shown to differ"),
    (table["reject"], "#d55e00", "Worse than the best"),
):
    scores, errors = table["mean_score"][rows], table["std_error"][rows]
    ax.errorbar(penalties[rows], scores, errors, fmt="o", color=colour, label=label)
best = table["is_reference"]
ax.plot(penalties[best], table["mean_score"][best], "k*", markersize=13, label="Best", zorder=3)
ax.set(xscale="log", xlabel="Penalty", ylabel="R², ± standard error of the difference")
ax.legend(frameon=False)
plt.show()

# %%
# The error rate, by simulation
# -----------------------------
# In both cases below, 20 candidates are equally good and neighbours are near copies, so every
# rejection is false. In the first, the scores are normal and have the variance that the corrected
# t-test assumes. In the second, each candidate is a least-squares fit to a window of 10 features,
# all of which matter equally.


def normal_scores(rng: np.random.Generator) -> np.ndarray:
    """Scores on ten folds: noise of each fold's own, and noise that the folds share."""
    steps = rng.normal(size=(10, 20)) + rng.normal(scale=(1 / 9) ** 0.5, size=20)
    return steps.cumsum(axis=1)


def least_squares_scores(rng: np.random.Generator) -> np.ndarray:
    """The scores that a search over the windows would record, on ten folds of new data."""
    X = rng.normal(size=(200, 29))
    y = 0.2 * X.sum(axis=1) + rng.normal(size=200)
    windows = np.lib.stride_tricks.sliding_window_view(X, 10, axis=1).transpose(1, 0, 2)
    scores = []
    for train, test in KFold(10).split(X):
        seen = windows[:, train].transpose(0, 2, 1)
        weights = np.linalg.solve(seen @ windows[:, train], seen @ y[train, None])
        scores.append(-(((windows[:, test] @ weights)[..., 0] - y[test]) ** 2).mean(axis=1))
    return np.array(scores)


rng = np.random.default_rng(0)
for draw_scores, n_runs in ((normal_scores, 600), (least_squares_scores, 200)):
    errors = dict.fromkeys(["No adjustment", "Holm", "compare_estimators"], 0)
    for _ in range(n_runs):
        results = {f"split{i}_test_score": row for i, row in enumerate(draw_scores(rng))}
        table = compare_estimators(results, baseline=0, cv=10, random_state=rng)
        pvalues = table["pvalue"][1:]
        errors["No adjustment"] += int((pvalues <= 0.05).any())
        errors["Holm"] += int(multipletests(pvalues, method="holm")[0].any())
        errors["compare_estimators"] += int(table["reject"].any())
    print(f"{draw_scores.__name__}, {n_runs} runs")
    for name, count in errors.items():
        low, high = stats.binomtest(count, n_runs).proportion_ci()
        print(f"  {name:20} FWER {count / n_runs:.3f} ({low:.3f} to {high:.3f})")

# %%
# Where its variance is right, the adjustment spends the 5% and Holm does not. For a learner as
# stable as least squares that variance is too large, so both err on the safe side.
