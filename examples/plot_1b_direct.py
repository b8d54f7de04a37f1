"""
Which direct connections exist, and which change?
=================================================

Two regions are directly connected if the other regions do not account for their correlation.
:func:`brainggm.cohort_graph` finds the direct connections that subjects share. Such an edge is
neither a fibre tract nor a cause.

The data are real: two episodes of a sitcom and an attention task in each of eight subjects of the
SONG study (Song et al., 2023), in the 200 parcels of Schaefer et al. (2018).
"""

# %%
# The graph of a film
# -------------------
# :func:`brainggm.run_cohort` makes each phase's graph too, and keeps it in ``graphs``. Here we read
# the runs ourselves. Series that are told their labels and their atlas pass that on to every result
# and figure.
from dataclasses import replace

import matplotlib.pyplot as plt

import brainggm
from brainggm import datasets, plotting

song = datasets.fetch_song(phases=["movie", "attention"], repeats=True)


def read(path: str) -> brainggm.RegionSeries:
    series = brainggm.read_timeseries(path, t_r=song.t_r)
    return replace(series, regions=series.regions + 1, positional=False, atlas=song.atlas)


data = {
    subject: {phase: [read(path) for path in paths] for phase, paths in phases.items()}
    for subject, phases in song.files.items()
}
graph = brainggm.cohort_graph({subject: phases["movie"] for subject, phases in data.items()})
graph.edges.head().round(3)

# %%
# Each hemisphere has its side of the circle, so the level lines join a network to itself across the
# midline. A line is the wider the stronger its edge.
plotting.plot_circle(graph)

# %%
# In the brain, most of the other edges turn out to join neighbours.
plotting.plot_connectome(graph)

# %%
# What does the task change?
# --------------------------
# Do not compare the two phases' graphs: edges near the threshold come and go even between two runs
# of one condition. :func:`brainggm.change_test` tests the change of each edge itself.
change = brainggm.change_test(data, reference="movie", target="attention", rng=0)
changed = change.direct[change.direct["status"] != "no change shown"]
changed[["region_i", "region_j", "reference", "target", "qvalue", "status"]].round(3)

# %%
# An edge is gained or lost only if its change is shown, and it is below the least strength in one
# of the phases. Most edges that change only grow stronger or weaker.
plotting.plot_circle(change)
plt.show()
