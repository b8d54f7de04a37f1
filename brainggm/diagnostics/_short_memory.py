"""The spectra that count as short memory. Frequencies are in cycles per frame."""

import numpy as np
from numpy.typing import NDArray

from brainggm.diagnostics._periodogram import Floats

# Autoregression up to this coefficient always counts as short memory. At 0.7 it would mimic
# H = 0.72 outright.
AUTOREGRESSION = 0.6


def autoregressive(frequencies: Floats, coefficient: float | Floats = AUTOREGRESSION) -> Floats:
    """Return the spectrum of first-order autoregression."""
    return np.asarray(1 / (1 - 2 * coefficient * np.cos(2 * np.pi * frequencies) + coefficient**2))


def haemodynamic(frequencies: Floats, t_r: float, undershoot: float = 0.0) -> Floats:
    """Return the spectrum of white noise behind a response. The canonical undershoot is 1/6."""
    # The Fourier transform of a gamma density with a scale of one second is a power of this.
    base: NDArray[np.complex128] = 1 + 2j * np.pi * frequencies / t_r
    return np.asarray(np.abs(base**-6 - undershoot * base**-16) ** 2)


def steepest_short_memory(frequencies: Floats, t_r: float, top: float) -> Floats:
    """Return whichever of the two spectra falls further by the frequency ``top``."""
    ends = np.array([0, top])
    by_frames, by_seconds = autoregressive(ends), haemodynamic(ends, t_r)
    if by_frames[1] / by_frames[0] < by_seconds[1] / by_seconds[0]:
        return autoregressive(frequencies)
    return haemodynamic(frequencies, t_r)
