"""
Patients against controls, at rest
==================================

With one phase there is no change to test, but subjects can still be compared.
:func:`brainggm.association_test` asks whether the network differs between groups, or goes with a
number. On the command line it is ``brainggm cohort ... --phase rest --groups diagnosis``.

The atlas is real. The subjects are **simulated**, so that the answer is known.
"""

# %%
# Simulate two groups at two sites
# --------------------------------
# Each of Shen's 268 regions follows its network, with noise of its own. In patients, the thalamus
# also follows the motor network. Most patients were scanned at the second site, where the signal of
# visual cortex is clearer.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import brainggm
from brainggm import datasets, plotting, simulation

atlas = datasets.fetch_atlas_shen_268(resolution=2)
regions = brainggm.describe_regions(range(1, 269), atlas).set_index("region")
network_of, networks = pd.factorize(regions["network"])
thalamus = regions.index.isin([126, 127, 128, 262, 263, 264])
visual = regions["network"].str.startswith("visual").to_numpy()
rng = np.random.default_rng(0)


def simulate_run(diagnosis: str, site: str) -> brainggm.RegionSeries:
    """Draw 420 frames of one subject."""
    noise = simulation.FractionalNoise(hurst=0.7).sample(420, 276, rng=rng)
    shared, run = noise[:, :8], noise[:, 8:]
    run += np.where(visual & (site == "B"), 0.9, 0.6) * shared[:, network_of]
    if diagnosis == "patient":
        run[:, thalamus] += 0.35 * shared[:, [networks.get_loc("motor")]]
    return brainggm.RegionSeries(run, regions.index)


subjects = pd.DataFrame(
    {"diagnosis": ["control"] * 24 + ["patient"] * 24, "site": list("A" * 18 + "B" * 24 + "A" * 6)}
)
data = {subject: simulate_run(*row) for subject, row in subjects.iterrows()}

# %%
# Compare the groups
# ------------------
# Without the site, the map blames the diagnosis for visual cortex too.
design = {"groups": subjects["diagnosis"], "networks": regions["network"], "kind": "correlation"}
plotting.plot_region_map(brainggm.association_test(data, **design, rng=0), atlas)

# %%
# Adjust for the site
# -------------------
result = brainggm.association_test(data, **design, covariates=subjects[["site"]], rng=0)
print(result.summary(regions["name"].to_dict()))

# %%
# What remains is the thalamus and, since a pair has two ends, the motor network. The thalamus does
# not show on the cortical surface, so the slices are cut where it lies.
plotting.plot_region_map(result, atlas)
plotting.plot_region_partners(result, atlas, regions=1)

# %%
# See the subjects
# ----------------
# Each is placed along the pattern that parts the groups among the *others*, so groups that do not
# differ would not come apart here.
plotting.plot_held_out_scores(result)
plt.show()

# %%
# With three or more groups, each is compared with ``reference_group``, and they share alpha.
# :func:`brainggm.change_test` takes the same arguments, to ask whether groups *change* differently.
