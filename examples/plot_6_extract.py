"""
From a NIfTI run to Shen-268 series
===================================

Every analysis starts from a time x regions matrix. Here we make one from an image, after checking
that the atlas lies where the brain is.

The atlas is real. The run is **simulated**, so that nothing large has to be downloaded; with data
of your own, pass the path of a preprocessed run in MNI space instead.
"""

# %%
# Load the atlas
# --------------
import nibabel
import numpy as np
from nilearn.image import resample_img
from scipy import ndimage

import brainggm
from brainggm import datasets, plotting, simulation

atlas = datasets.fetch_atlas_shen_268(resolution=2)
atlas.lut.head()

# %%
# Simulate a run
# --------------
# Each 4 mm voxel gets its region's long-memory signal and noise of its own, and memory grows from
# the back of the brain to the front. As in many real scans, the field of view misses the bottom of
# the cerebellum.
rng = np.random.default_rng(0)
grid = resample_img(atlas.maps, target_affine=4 * np.eye(3), interpolation="nearest")
labels = np.asarray(grid.dataobj).astype(int)
heights = grid.affine[2, 3] + 4 * np.arange(labels.shape[2])
labels[:, :, heights < -38] = 0

hurst = np.interp(atlas.coordinates[:, 1], [-100, 70], [0.5, 0.9])
signals = simulation.FractionalNoise(hurst=hurst).sample(300, 268, rng=rng)
volumes = np.zeros((*labels.shape, len(signals)), np.float32)
volumes[ndimage.binary_closing(labels > 0, iterations=4)] = 700  # White matter
volumes[labels > 0] = rng.normal(1000 + 10 * signals.T[labels[labels > 0] - 1], 20)
run = nibabel.Nifti1Image(volumes, grid.affine)

# %%
# Check the registration
# ----------------------
# The outlines should follow the brain. Those below it show what the scan left out.
plotting.plot_registration(run, atlas, cut_coords=(26, -56, 10))

# %%
# Extract the series
# ------------------
# A region with signal in less than half of its voxels keeps its column, as NaN. The run is read
# one volume at a time, so its length does not matter.
series = brainggm.extract_timeseries(run, atlas, min_coverage=0.5, t_r=1.5)
series

# %%
print("Unusable regions:", series.regions[~series.usable])
plotting.plot_coverage_map(series, atlas, cut_coords=[-48, -40, -32, -10, 20, 50])

# %%
# Compare with the truth
# ----------------------
# Averaging over voxels removes most of their noise.
import matplotlib.pyplot as plt

_, ax = plt.subplots(figsize=(8, 2.6), layout="constrained")
ax.plot(1000 + 10 * signals[:, 89], color="0.7", linewidth=3, label="Simulated signal")
ax.plot(series.to_frame()[90], linewidth=1, label="Extracted")
ax.set(xlabel="Frame", ylabel="Mean of region 90")
ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)

# %%
# The gradient of memory comes back too. The unusable regions are grey.
plotting.plot_hurst_map(brainggm.hurst(series), atlas, cut_coords=[-44, -20, 0, 20, 40, 60])
plt.show()
