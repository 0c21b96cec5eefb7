"""
One map of z-scores
===================

Which voxels answer more to a press of the left button than of the right? The map is image 10426 of
NeuroVault, and ships with nilearn. Only the map is at hand, so nothing can be permuted.
"""

# %%
# Say what the values are
# -----------------------
# The zeros lie outside the brain. Each cluster gives its peak in millimetres.
from nilearn import datasets, image, plotting
from scipy import stats

import skmtest

z_map = datasets.load_sample_motor_activation_image()
result = skmtest.adjust(z_map, distribution=stats.norm())
print(result)

# %%
# Draw the voxels that pass
# -------------------------
# ``to_map`` gives an image. The chance that any coloured voxel is false is at most 5%.
passed = image.math_img("z * hit", z=z_map, hit=result.to_map("reject"))
largest = result.clusters.nlargest(1, "size")[["x", "y", "z"]].iloc[0].tolist()
plotting.plot_stat_map(passed, cut_coords=largest, threshold=stats.norm.isf(result.threshold / 2))
plotting.show()
