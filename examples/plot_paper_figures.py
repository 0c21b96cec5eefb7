"""
Figures 1 and 2 of Clarke and Hall (2009)
=========================================

Of the families with a false rejection, what share has more than one? With N the number of false
rejections at a one-sided Šidák threshold for 5%, that is P(N > 1 | N > 0): 0.025 for independent
tests, and near 1 where errors come in clusters. The statistics are averages of r innovations from
Student's t (Figure 1), or t-statistics of ten such averages (Figure 2).

The default run has few repetitions, so its points are rough. ``--full`` runs the paper's 10,000,
which takes several minutes.
"""

# %%
# The simulation
# --------------
# One long sequence serves every family size: it is cut into families of 500 to 10,000 tests, so
# the smaller families get more repetitions. Its own upper quantile is the critical value, since
# t-statistics of heavy-tailed samples do not follow Student's law.

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, stats

from skmtest import MATailModel
from skmtest.theory import count_tail

parser = argparse.ArgumentParser(description="Reproduce the paper's Figures 1 and 2.")
parser.add_argument("--full", action="store_true", help="10,000 repetitions at 10,000 tests")
full = parser.parse_known_args()[0].full

WIDTHS = [1, 3, 10, 50]
SIZES = np.array([500, 1000, 2000, 5000, 10_000])
DEGREES = [3, 4, 6, 10, 20, np.inf] if full else [3, 5, 10, np.inf]
REPETITIONS = {1: 10_000, 10: 10_000} if full else {1: 600, 10: 200}
LEVELS = 1 - 0.95 ** (1 / SIZES)
LONGEST, BATCH = SIZES.max(), 20


def student(df: float) -> Any:
    return stats.norm() if np.isinf(df) else stats.t(df)


def batch_of_statistics(noise: np.ndarray, r: int) -> np.ndarray:
    """Moving averages of one row of noise, or t-statistics of several such rows."""
    rows = ndimage.uniform_filter1d(noise, r)[:, max(WIDTHS) : -max(WIDTHS)]
    return rows[0] if len(rows) == 1 else rows.mean(axis=0) / rows.std(axis=0)


def simulate(df: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """The share for each r and family size."""
    length = REPETITIONS[n_samples] * LONGEST
    extremes = {r: [] for r in WIDTHS}
    for start in range(0, length, BATCH * LONGEST):
        noise = student(df).rvs((n_samples, BATCH * LONGEST + 2 * max(WIDTHS)), random_state=rng)
        for r in WIDTHS:
            values = batch_of_statistics(noise, r)
            top = np.argpartition(values, -1000)[-1000:]  # far more than can exceed
            extremes[r].append([start + top, values[top]])

    shares = np.empty((len(WIDTHS), SIZES.size))
    for i, r in enumerate(WIDTHS):
        places, values = np.hstack(extremes[r])
        places = places[np.argsort(-values)]
        for j, (size, level) in enumerate(zip(SIZES, LEVELS, strict=True)):
            _, counts = np.unique(places[: round(level * length)] // size, return_counts=True)
            shares[i, j] = np.mean(counts > 1)
    return shares


def predict(df: float) -> np.ndarray:
    """The same shares from the law of cluster size at each level, through (3.10)."""
    shares = np.empty((len(WIDTHS), SIZES.size))
    for i, r in enumerate(WIDTHS):
        model = MATailModel.from_params(np.ones(r), student(df), alternative="greater")
        for j, (size, level) in enumerate(zip(SIZES, LEVELS, strict=True)):
            one, two = count_tail([1, 2], size * level, model.cluster_law(level))
            shares[i, j] = two / one
    return shares


def draw(title: str, simulated: np.ndarray, predicted: np.ndarray | None = None) -> None:
    fig, axes = plt.subplots(1, 4, figsize=(11, 3.6), sharey=True, layout="constrained")
    x = np.where(np.isinf(DEGREES), 2.5 * DEGREES[-2], DEGREES)
    colours = plt.cm.viridis(np.linspace(0, 0.85, SIZES.size))
    for i, (ax, r) in enumerate(zip(axes, WIDTHS, strict=True)):
        for j, (size, colour) in enumerate(zip(SIZES, colours, strict=True)):
            style = "o:" if predicted is None else "o"
            ax.plot(x, simulated[:, i, j], style, color=colour, markersize=4, label=f"{size:,}")
            if predicted is not None:
                ax.plot(x, predicted[:, i, j], color=colour, linewidth=1)
        ax.set(title=f"r = {r}", xscale="log", xlabel="Degrees of freedom", ylim=(-0.03, 1.03))
        ax.set_xticks(x, [*DEGREES[:-1], "∞"])
        ax.minorticks_off()
    axes[0].set_ylabel("P(N > 1 | N > 0)")
    axes[0].legend(title="Tests", frameon=False)
    fig.suptitle(title)
    plt.show()


# %%
# Figure 1: moving averages
# -------------------------

rng = np.random.default_rng(0)
simulated = np.array([simulate(df, 1, rng) for df in DEGREES])
predicted = np.array([predict(df) for df in DEGREES])
draw("Moving averages: simulated (points) and predicted (lines)", simulated, predicted)
print(f"Mean distance between prediction and simulation: {abs(predicted - simulated).mean():.3f}")

# %%
# Figure 2: t-statistics
# ----------------------

studentized = np.array([simulate(df, 10, rng) for df in DEGREES])
draw("t-statistics of ten moving averages", studentized)

# %%
# Beside the paper's account
# --------------------------
# As the paper reports, clustering fades as the tails get lighter, more slowly for a larger r, and
# t-statistics with r = 3 hardly cluster at all. The result departs from its account in three ways.
#
# * The paper sees clustering fall as the family grows. That holds for light tails and for
#   t-statistics. With few degrees of freedom it *rises*, toward the clusters of r tests that
#   Theorem 3.5 gives, so the lines of Figure 1 cross.
# * Normal statistics have no clusters in the limit, yet at 10,000 tests the share is still about
#   0.3 for r = 10 and 0.7 for r = 50. This is why thresholds use the law at the level in use.
# * In Figure 2 the degrees of freedom hardly matter: studentizing removes the effect of the tail.
