"""
Testing a given graph
=====================

:func:`brainggm.graph_test` asks whether a graph that you already have holds all the conditional
dependence in the data. If not, it names the missing edges.

The atlas is real and the data are **simulated**, so that the answer is known.
"""

# %%
# Simulate long-memory data
# -------------------------
# Our hypothesis is that each region of the Shen atlas is joined only to its nearest neighbours in
# space. One sample follows it. The other has ten more edges, of partial correlation 0.25.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.neighbors import kneighbors_graph

import brainggm
from brainggm import datasets, plotting, simulation

atlas = datasets.fetch_atlas_shen_268(resolution=2)
nearest = kneighbors_graph(atlas.coordinates, 3).toarray() > 0
hypothesis = nearest | nearest.T

local = np.eye(268) - 0.1 * hypothesis
richer = simulation.off_band_alternative(local, n_edges=10, strength=0.25, rng=0)

memory = simulation.FractionalNoise(hurst=0.7)
as_assumed = simulation.GaussianProcess(local, 1500, memory=memory).sample(rng=1)
with_more = simulation.GaussianProcess(richer, 1500, memory=memory).sample(rng=2)

# %%
# Look at the hypothesis
# ----------------------
_, (left, right) = plt.subplots(1, 2, figsize=(12, 5.6), layout="compressed")
plotting.plot_graph_matrix(hypothesis, atlas, ax=left)
plotting.plot_network_summary(hypothesis, atlas, ax=right)

# %%
# Test the graph
# --------------
# The graph may be an adjacency matrix, dense or sparse, or a list of pairs. The default is the
# paper's direct statistic with the block bootstrap.
brainggm.graph_test(as_assumed, hypothesis).to_frame()

# %%
result = brainggm.graph_test(with_more, hypothesis)
plotting.plot_null_distribution(result)
result.edges.head(12)

# %%
# See what is missing
# -------------------
plotting.plot_connectome(result, atlas, display_mode="ortho")
plt.show()

# %%
# Use the studentized test at fMRI sizes
# --------------------------------------
# The direct test rejects too often when the run is short or regions have many neighbours, as is
# usual in fMRI, and then warns. The studentized test asks the same question and is made for that
# case; see :doc:`/reference/within_run`.
pd.concat(
    brainggm.graph_test(data, hypothesis, method="studentized", rng=0).to_frame().assign(data=name)
    for name, data in {"as assumed": as_assumed, "with more edges": with_more}.items()
).set_index("data")
