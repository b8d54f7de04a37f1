"""
Is it the condition?
====================

The change test finds whatever differs between the phases in everyone. That may be the condition,
but also a stimulus that drives all brains alike, head motion, the order of the runs, or a filter.
Every test checks the rivals that apply. Here we read its checks, and then mislead it on purpose.

The data are real: rest and a sitcom, twice each, in eight subjects of the SONG study (Song et al.,
2023).
"""

# %%
# Read the checks
# ---------------
# Each p-value is for a change *beyond* that rival. These files have no framewise displacement, so
# motion has no row.

import matplotlib.pyplot as plt
from scipy import signal

import brainggm
from brainggm import datasets, plotting

song = datasets.fetch_song(phases=["rest", "movie"], repeats=True)
data = {
    subject: {phase: [*map(brainggm.read_timeseries, paths)] for phase, paths in phases.items()}
    for subject, phases in song.files.items()
}
change = brainggm.change_test(data, reference="rest", target="movie", rng=0)
change.checks.round(4)

# %%
# The stimulus
# ------------
# The test noticed that subjects share a time course in the movie, and asked again without it. That
# shared response is largest in auditory and visual cortex, as it should be.
plotting.plot_synchrony(change, song.atlas)

# %%
# The order of the runs
# ---------------------
# Repeats are not alike either: the two episodes differ. The change from rest is larger.
plotting.plot_sizes(change)
plt.show()

# %%
# A subject out of step
# ---------------------
# From here on we take one run of each phase. Suppose that one subject's first ten frames had been
# cut off, and nobody else's.
rest = {subject: phases["rest"][0].data for subject, phases in data.items()}
movie = {subject: phases["movie"][0].data for subject, phases in data.items()}


def compare(first: dict, second: dict) -> brainggm.inference.ChangeResult:
    """Test the change from each subject's first run to their second."""
    runs = {subject: {"first": first[subject], "second": second[subject]} for subject in first}
    return brainggm.change_test(runs, reference="first", target="second", kind="correlation", rng=0)


compare(rest, movie | {"003": movie["003"][10:]}).alignment.round(3)

# %%
# A stimulus and nothing else
# ---------------------------
# We add the movie's mean response to everyone's second rest run. The network itself is as it was,
# yet the test rejects. The check does not.
again = {subject: phases["rest"][1].data for subject, phases in data.items()}
response = sum(run[:600] for run in movie.values()) / len(movie)
driven = compare(rest, {subject: run + response for subject, run in again.items()})
print(f"p = {driven.pvalue:.3f}")
driven.checks.round(4)

# %%
# Failing a check does not prove that the rival is the cause: with few subjects, a real change can
# fail it too.
#
# A filter and nothing else
# -------------------------
# Rest against rest shows no change, until one of the two runs is low-pass filtered. The answer is
# then not "Yes", however small the p-value.
print(compare(rest, again).summary(), end="\n\n")

low_pass = signal.butter(5, 0.08, fs=1 / song.t_r, output="sos")
smooth = {subject: signal.sosfiltfilt(low_pass, run, axis=0) for subject, run in again.items()}
print(compare(rest, smooth).summary())
