"""
Which channels tell coffees apart?
==================================

An infrared spectrum has far fewer distinct tests than channels. Here spectra of coffee from
three countries are tested channel by channel. The spectra ship with
the ``chemotools`` package, by Pau Cabaneros, under the MIT licence.
"""

# %%
# Three classes, 1,841 channels
# -----------------------------
# To make the task hard, only four spectra from each country are used.
import matplotlib.pyplot as plt
import numpy as np
from chemotools.datasets import load_coffee
from sklearn.feature_selection import SelectFwe

from skmtest import SelectClusterFwe

spectra, labels = load_coffee()
origin = labels.iloc[:, 0].groupby(labels.iloc[:, 0]).sample(4, random_state=0)
spectra = spectra.loc[origin.index]

selector = SelectClusterFwe().fit(spectra, origin)
bonferroni = SelectFwe().fit(spectra, origin)
print(selector.summary())
print(f"Selected: {selector.get_support().sum()}; by SelectFwe: {bonferroni.get_support().sum()}")

# %%
# The channels gained
# -------------------
figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
for country, group in spectra.groupby(origin):
    top.plot(group.mean().to_numpy(), linewidth=1, label=country)
top.set(ylabel="mean absorbance")
top.legend(frameon=False)

gained = selector.get_support() & ~bonferroni.get_support()
depth = -np.log10(selector.pvalues_)
bottom.plot(depth, color="0.4", linewidth=1)
bottom.plot(np.flatnonzero(gained), depth[gained], "C3.", markersize=4, label="gained")
bottom.axhline(-np.log10(0.05 / depth.size), color="k", linestyle=":", label="SelectFwe")
bottom.axhline(-np.log10(selector.threshold_), color="C3", label="SelectClusterFwe")
bottom.set(xlabel="channel", ylabel="−log₁₀ p")
bottom.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
plt.show()
