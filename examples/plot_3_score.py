"""
Does the change go with a score?
================================

Do people who remember more change more, or differently? Give the score as the ``predictor``. As a
covariate it would answer another question: whether a change remains once the score is set aside.

The atlas is real. The subjects and their scores are **simulated**, so that the answer is known.
"""

# %%
# Simulate a recall study
# -----------------------
# Each of Schaefer's 200 parcels follows its network, with noise of its own. During recall, three
# visual parcels also follow the default network, the more so the better a subject remembers.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import brainggm
from brainggm import datasets, plotting, simulation

atlas = datasets.fetch_atlas_schaefer_200()
parcels = pd.Index(atlas.labels[1:])
network_of, networks = pd.factorize(pd.Index(atlas.networks))
planted = parcels.get_indexer([f"7Networks_{p}" for p in ("LH_Vis_1", "RH_Vis_1", "RH_Vis_2")])
rng = np.random.default_rng(0)


def simulate_run(coupling: float) -> brainggm.RegionSeries:
    """Draw 400 frames in which the planted parcels follow the default network this much."""
    noise = simulation.FractionalNoise(hurst=0.7).sample(400, 207, rng=rng)
    shared, run = noise[:, :7], noise[:, 7:]
    run += 0.6 * shared[:, network_of]
    run[:, planted] += coupling * shared[:, [networks.get_loc("Default")]]
    return brainggm.RegionSeries(run, parcels)


recalled = pd.Series(rng.integers(10, 50, 36), name="scenes recalled")
data = {
    subject: {"movie": simulate_run(0), "recall": simulate_run(0.025 * score)}
    for subject, score in recalled.items()
}

# %%
# Test the slope
# --------------
# On the command line this is ``--predictor``, with the name of a column of the manifest or of
# ``participants.tsv``.
result = brainggm.change_test(
    data, reference="movie", target="recall", predictor=recalled, kind="correlation", rng=0
)
print(result.summary())

# %%
# Show it without circularity
# ---------------------------
# A scatter of the strongest pair against the score would rise even in noise, because that pair was
# picked for rising. Here each subject is placed along the pattern that was fitted to the *others*.
plotting.plot_held_out_scores(result)

# %%
# Where?
# ------
# A pair has two ends, so parcels of the default network have a share in the effect too.
plotting.plot_region_map(result, atlas)
plotting.plot_region_partners(result, atlas, regions=1)
plt.show()

# %%
# ``difference`` is now a slope: the further change in correlation for each scene recalled.
result.correlations[["region_i", "region_j", "difference", "lower", "upper", "pvalue"]].head()
