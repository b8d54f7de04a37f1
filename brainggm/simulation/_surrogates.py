"""Stationary surrogates of real series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft

from brainggm._utils._checks import Seed, as_generator
from brainggm._utils._messages import warn
from brainggm.exceptions import InputError
from brainggm.series import RegionSeries, SeriesLike, as_series, check_finite


def phase_randomize(X: SeriesLike, *, rng: Seed = None) -> Any:
    """Draw a multivariate phase-randomised surrogate.

    Every frequency is turned by one random angle, the same in all regions. That keeps the means,
    the sample covariance and all auto- and cross-periodograms, and spreads any event or change
    of state over the whole run. Two halves of a surrogate therefore differ by chance alone.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The series. Each run is randomised on its own, and unusable regions stay NaN.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    numpy.ndarray, DataFrame or RegionSeries
        The surrogate, of the same kind and with the same labels as ``X``.

    Warns
    -----
    DataWarning
        If frames were dropped inside a run. The gaps are closed, which alters the spectrum.
    """
    series = as_series(X)
    check_finite(series, allow_unusable=True)
    runs = series._run_slices()
    if min(rows.stop - rows.start for rows in runs) < 3:
        raise InputError(
            f"{series.source} has a run of under 3 frames, which has no phase to randomise. "
            "Data must be time x regions."
        )
    if n_gaps := len(series._unbroken_slices()) - len(runs):
        warn(
            "surrogate_gaps",
            f"{series.source}: the surrogate treats the frames on either side of {n_gaps} gaps as "
            "neighbours. It keeps the covariance, but the autocorrelation only roughly.",
        )
    generator = as_generator(rng)
    data = np.vstack([_turn_phases(series.data[rows], generator) for rows in runs])
    if isinstance(X, RegionSeries):
        return replace(X, data=data)
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(data, index=X.index, columns=X.columns)
    return data


def _turn_phases(run: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    turns = np.exp(2j * np.pi * rng.random(len(run) // 2 + 1))
    turns[0] = 1
    if len(run) % 2 == 0:  # The Nyquist term has to stay real.
        turns[-1] = rng.choice([-1, 1])
    return fft.irfft(fft.rfft(run, axis=0) * turns[:, None], len(run), axis=0)
