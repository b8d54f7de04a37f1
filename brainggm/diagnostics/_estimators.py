"""The classical estimators of each region's Hurst exponent: DFA, GPH and local Whittle."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from brainggm._utils._checks import check_count
from brainggm.diagnostics._periodogram import Floats, whittle_memory
from brainggm.diagnostics._runs import Run
from brainggm.exceptions import InputError

Estimates: TypeAlias = tuple[Floats, Floats]

# Shorter windows would steady the slope, but a line fitted to so few frames bends it upwards.
_SMALLEST_SCALE = 8
_N_SCALES = 20

# Squared fluctuations of z-scored data below this are rounding error: the region is a line.
_NO_FLUCTUATION = 1e-20

# The standard error changes so slowly with H that interpolating spares a pass for each region.
_ERROR_GRID = np.linspace(0, 1.5, 16)

# The customary n ** power frequencies. More would lower the variance and let in short memory.
_BANDWIDTH_POWER = {"gph": 0.5, "whittle": 0.65}

# Ordinates of z-scored data below this are rounding error, whose logarithm means nothing.
_NO_POWER = 1e-40


def resolve_scales(scales: ArrayLike | None, longest_run: int) -> NDArray[np.int64]:
    """Check the window lengths, or space them by the logarithm from 8 to a quarter of the run."""
    if scales is None:
        spaced = np.geomspace(_SMALLEST_SCALE, longest_run // 4, _N_SCALES)
        return np.unique(np.round(spaced).astype(np.int64))
    given = np.unique(np.asarray(scales))
    whole = given.dtype.kind in "iu" or (given.dtype.kind == "f" and (given == given.round()).all())
    if not whole or len(given) < 2 or given[0] < 4 or given[-1] > longest_run // 2:
        raise InputError(
            f"scales must be two or more whole numbers of frames from 4 to {longest_run // 2}, "
            f"half the longest run; got {scales!r}."
        )
    return given.astype(np.int64)


def dfa(runs: list[Run], scales: NDArray[np.int64]) -> Estimates:
    """Return each region's slope of log fluctuation on log scale, and its standard error."""
    squares = np.zeros((len(scales), runs[0].values.shape[1]))
    n_covered = np.zeros(len(scales))
    for run in runs:
        profile = np.cumsum(run.detrended().filled(), axis=0)
        # Detrending a run damps it at scales near its own length.
        for place, scale in enumerate(scales[2 * scales <= len(run)]):
            covered = len(run) // scale * scale
            squares[place] += _residual_squares(profile[:covered], scale)
            squares[place] += _residual_squares(profile[-covered:], scale)
            n_covered[place] += 2 * covered
    squares /= n_covered[:, None]
    squares[squares < _NO_FLUCTUATION] = np.nan
    centred = np.log(scales) - np.log(scales).mean()
    weights = centred / (2 * centred @ centred)
    estimate = weights @ np.log(squares)
    errors = _standard_errors(scales, weights, [len(run) for run in runs])
    return estimate, np.interp(estimate, _ERROR_GRID, errors)


def _line_basis(scale: int) -> Floats:
    """Return two orthonormal rows that span the straight lines on a window."""
    basis = np.stack([np.ones(scale), np.arange(scale) - (scale - 1) / 2])
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _residual_squares(profile: Floats, scale: int) -> Floats:
    """Sum, over adjacent windows, the squares left by each window's own straight line."""
    windows = profile.reshape(-1, scale, profile.shape[1])
    # Taking off the first value spares the subtraction below most of its cancellation.
    windows = windows - windows[:, :1]
    lines = _line_basis(scale) @ windows
    return np.einsum("wti,wti->i", windows, windows) - np.einsum("wki,wki->i", lines, lines)


def _standard_errors(scales: NDArray[np.int64], weights: Floats, run_lengths: list[int]) -> Floats:
    """Return the slope's standard error for a power-law spectrum with each H of the grid.

    A squared fluctuation is a weighted sum of periodogram ordinates, which are near independent
    with a standard deviation equal to their mean. The delta method does the rest.
    """
    longest = max(run_lengths)
    gain = 4 * np.sin(np.pi * fft.rfftfreq(longest)[1:]) ** 2
    line_power = [
        (np.abs(fft.rfft(_line_basis(s), longest)[:, 1:]) ** 2).sum(0) / s for s in scales
    ]
    response = (1 - np.array(line_power)) / gain
    spectra = gain ** (0.5 - _ERROR_GRID[:, None])
    sensitivity = (weights / (spectra @ response.T)) @ response * spectra
    return np.sqrt((sensitivity**2).sum(axis=1) * longest / sum(run_lengths))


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


def _low_periodogram(runs: list[Run], n_frequencies: int) -> Estimates:
    """Pool every run's own Fourier frequencies up to the highest one used in the longest run."""
    longest = max(map(len, runs))
    frequencies, power = [], []
    for run in runs:
        count = n_frequencies * len(run) // longest
        frequencies.append(2 * np.pi * np.arange(1, count + 1) / len(run))
        power.append(np.abs(fft.rfft(run.filled(), axis=0)[1 : count + 1]) ** 2 / run.kept.sum())
    return np.concatenate(frequencies), np.maximum(np.vstack(power), _NO_POWER)
