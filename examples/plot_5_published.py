"""
The published procedure in one subject
======================================

The published procedure selects a graph on one phase and tests another phase against it. Here we
run it on a real subject, and see from its control why a rejection does not show that the task
changed anything.
"""

# %%
# Load two phases
# ---------------
# One subject of the SONG study, in 200 regions.
import matplotlib.pyplot as plt

import brainggm
from brainggm import datasets, inference, plotting

runs = datasets.fetch_song(1, phases=["movie", "attention"]).files["001"]
movie = brainggm.read_timeseries(runs["movie"])
attention = brainggm.read_timeseries(runs["attention"])
print(movie.shape, attention.shape)

# %%
# Select on the movie, test the attention task
# --------------------------------------------
# Edges enter, strongest first, until the graph passes on the movie itself. Mind the warning: on
# a run like this, the published bootstrap does not hold its level.
containment = brainggm.containment_test(movie, attention)
containment.to_frame()

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
plotting.plot_threshold_path(containment, ax=left)
plotting.plot_graph_matrix(containment, ax=right)

# %%
# Run the negative control
# ------------------------
# The control is the same procedure on the two halves of the movie, where there is little or no
# difference to find.
control = inference.control_test(movie)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
plotting.plot_null_distribution(containment, ax=left).set_title("Attention against movie")
plotting.plot_null_distribution(control, ax=right).set_title("Second half of movie against first")
plt.show()

# %%
# Both reject. The sparsest graph that passes leaves out weak edges that are real, and any second
# sample shows them. So this rejection is no evidence that attention differs from the movie.
#
# To learn what the task did takes several subjects, or several runs of each phase: see
# :doc:`plot_1_where`. :func:`brainggm.run_cohort` runs this procedure and its control in every
# subject, with Holm's correction, beside the change test.
