"""
Size and power by simulation
============================

Before trusting a test at your own run length and graph density, try it on data whose truth you
know. Here we do so for the direct and the studentized graph test, on a short run with a dense
graph.

All data are **simulated**. With few draws this is a sketch; :doc:`/reference/within_run` has the
full study.
"""

# %%
# Choose a design
# ---------------
# Each of 60 regions has up to 24 neighbours, and the run has 400 frames of the paper's long-memory
# process. The alternatives add five edges of a given partial correlation.
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import brainggm
from brainggm import simulation
from brainggm.exceptions import CalibrationWarning

banded = simulation.banded_precision(60, bandwidth=12)
hypothesis = simulation.precision_graph(banded)
memory = simulation.PowerLaw(beta=0.9)
rng = np.random.default_rng(0)
n_draws = 60

# %%
# Count rejections
# ----------------
# The direct test warns that it may not hold its level here, which is what we set out to measure.
rows = []
for strength in (0, 0.1, 0.2, 0.3):
    truth = banded
    if strength:
        truth = simulation.off_band_alternative(banded, n_edges=5, strength=strength, rng=rng)
    process = simulation.GaussianProcess(truth, 400, memory=memory)
    for _ in range(n_draws):
        data = process.sample(rng=rng)
        with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
            direct = brainggm.graph_test(data, hypothesis)
        studentized = brainggm.graph_test(
            data, hypothesis, method="studentized", n_resamples=499, rng=rng
        )
        rows.append((strength, direct.reject, studentized.reject))

rejections = pd.DataFrame(rows, columns=["strength", "direct", "studentized"]).groupby("strength")
rejections.mean().round(2)

# %%
# Plot them with their uncertainty
# --------------------------------
# At strength 0 the graph is true, and the rate is the test's size: it should not exceed 0.05. A
# test that rejects more often there has not earned its power further right.
_, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
for (method, counts), marker in zip(rejections.sum().items(), "os", strict=True):
    low, high = np.transpose([stats.binomtest(k, n_draws).proportion_ci() for k in counts])
    ax.plot(counts / n_draws, marker=marker, label=method)
    ax.fill_between(counts.index, low, high, alpha=0.2)
ax.axhline(0.05, color="black", linestyle="--", linewidth=1, label="nominal level")
ax.set(xlabel="Partial correlation of the missing edges", ylabel="Rejection rate, 95% interval")
ax.legend()
plt.show()
