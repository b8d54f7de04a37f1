"""Hurst exponents from the lowest frequencies of the periodogram: GPH and local Whittle."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from brainggm._utils._checks import check_count
from brainggm.diagnostics._runs import Run
from brainggm.exceptions import InputError

Estimates: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64]]

# The customary n ** power frequencies. More would lower the variance and let in short memory.
_BANDWIDTH_POWER = {"gph": 0.5, "whittle": 0.65}

# Ordinates of z-scored data below this are rounding error, whose logarithm means nothing.
_NO_POWER = 1e-40

# Far wider than any series that the estimator suits, so that nothing is clipped.
_WHITTLE_RANGE = 32.0
_BISECTIONS = 42


def resolve_n_frequencies(n_frequencies: int | None, method: str, longest_run: int) -> int:
    """Check the bandwidth, or give the method's default."""
    if n_frequencies is None:
        return math.floor(round(longest_run ** _BANDWIDTH_POWER[method], 9))
    check_count("n_frequencies", n_frequencies, minimum=3)
    if n_frequencies > (most := (longest_run - 1) // 2):
        raise InputError(
            f"n_frequencies is {n_frequencies}, but a run of {longest_run} frames has only {most} "
            "below the Nyquist frequency. Use fewer."
        )
    return int(n_frequencies)


def gph(runs: list[Run], n_frequencies: int) -> Estimates:
    """Regress the log periodogram on the log of 4 sin(frequency / 2) ** 2."""
    frequencies, power = _low_periodogram(runs, n_frequencies)
    regressor = np.log(4 * np.sin(frequencies / 2) ** 2)
    regressor -= regressor.mean()
    spread = regressor @ regressor
    estimate = 0.5 - regressor @ np.log(power) / spread
    return estimate, np.full_like(estimate, np.pi / np.sqrt(6 * spread))


def whittle(runs: list[Run], n_frequencies: int) -> Estimates:
    """Maximise the local Whittle likelihood."""
    frequencies, power = _low_periodogram(runs, n_frequencies)
    centred = np.log(frequencies) - np.log(frequencies).mean()
    memory = whittle_memory(centred, power)
    return memory + 0.5, np.full_like(memory, 0.5 / np.sqrt(centred @ centred))


def whittle_memory(centred: NDArray[np.float64], power: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return H - 1/2 for each column, by bisection on the likelihood's monotone score."""
    memory = np.zeros(power.shape[1])
    for step in _WHITTLE_RANGE / 2 ** np.arange(1, _BISECTIONS + 1):
        memory -= step * np.sign(centred @ (power * np.exp(2 * np.outer(centred, memory))))
    return memory


def _low_periodogram(runs: list[Run], n_frequencies: int) -> Estimates:
    """Pool every run's own Fourier frequencies up to the highest one used in the longest run."""
    longest = max(map(len, runs))
    frequencies, power = [], []
    for run in runs:
        count = n_frequencies * len(run) // longest
        frequencies.append(2 * np.pi * np.arange(1, count + 1) / len(run))
        power.append(np.abs(fft.rfft(run.filled(), axis=0)[1 : count + 1]) ** 2 / run.kept.sum())
    return np.concatenate(frequencies), np.maximum(np.vstack(power), _NO_POWER)
