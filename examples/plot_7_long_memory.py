"""
Is the memory of fMRI series long?
==================================

Frames of an fMRI run are far from independent, which is why tests made for independent rows reject
too often. Long memory is a stronger claim: that the spectrum keeps rising towards the slowest
frequencies. The Hurst exponent H measures that rise. It is 0.5 without long memory, and the theory
behind the published test holds up to 0.75.

The data are real: eight subjects of the SONG study watching a sitcom, in 200 regions, at a TR of
1 s. They were high-pass filtered before they were published, as most series are.
"""

# %%
# Test one subject
# ----------------
# The files do not mention the filter. The test finds it, and uses the frequencies that are left.
import warnings

import matplotlib.pyplot as plt
from scipy import signal

import brainggm
from brainggm import datasets, diagnostics, plotting, simulation
from brainggm.exceptions import DataWarning

song = datasets.fetch_song(phases="movie")
movies = {subject: brainggm.read_timeseries(runs["movie"]) for subject, runs in song.files.items()}
memory = {subject: brainggm.memory_test(series, t_r=1) for subject, series in movies.items()}
print(memory["001"].conclusion)

# %%
# Pool the subjects, and look
# ---------------------------
# Between the filter and 0.03 Hz the spectrum is nearly flat. The fitted line is no steeper than the
# dashed one, which short memory can explain. The fall above the band is the haemodynamic response.
print(diagnostics.pool_memory(memory).conclusion)
plotting.plot_spectrum(memory)
plt.show()

# %%
# What long memory would look like
# --------------------------------
# **Simulated** noise with H = 0.8, of the same size and behind a similar filter.
noise = simulation.FractionalNoise(hurst=0.8).sample(1465, 200, rng=0)
filtered = signal.sosfiltfilt(signal.butter(5, 0.009, "high", fs=1, output="sos"), noise, axis=0)
plotting.plot_spectrum(brainggm.memory_test(filtered, t_r=1))
plt.show()

# %%
# The paper's diagnostics
# -----------------------
# The paper uses detrended fluctuation analysis (DFA), whose long windows a filter empties. On the
# same simulated series it is far from 0.8, and warns of that.
brainggm.hurst(filtered)

# %%
# Its other figure shows the autocorrelations, here of the real series at four percentiles of their
# DFA exponents. White noise would stay between the dashed lines at 95% of the lags. So the
# frames are clearly dependent, whether or not their memory is long.
warnings.filterwarnings("ignore", ".* looks high-pass filtered", DataWarning)
exponents = {subject: brainggm.hurst(series) for subject, series in movies.items()}
plotting.plot_acf({subject: brainggm.acf(series) for subject, series in movies.items()}, exponents)
plt.show()
