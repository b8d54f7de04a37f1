"""Checking the values of a series, dropping dead frames, and z-scoring."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.series._region_series import RegionSeries

# A spread this small beside the mean is rounding error, not signal.
_CONSTANT_TOLERANCE = 1e-13


def constant_regions(data: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the columns that do not vary."""
    highest, lowest = data.max(axis=0), data.min(axis=0)
    return highest - lowest <= _CONSTANT_TOLERANCE * np.maximum(np.abs(highest), np.abs(lowest))


def check_finite(series: RegionSeries, *, allow_unusable: bool = False) -> None:
    """Refuse NaN and infinite values, but for wholly NaN regions if those are allowed."""
    bad = ~np.isfinite(series.data)
    if not bad.any():
        return
    usable = series.usable
    if not allow_unusable and not usable.all():
        raise InputError(
            f"{series.source}: regions {listing(series.regions[~usable])} are NaN throughout. "
            "Leave them out, for instance with RegionSeries.drop_unusable()."
        )
    bad &= usable
    if bad.any():
        raise InputError(
            f"{series.source} has NaN or infinite values in regions "
            f"{listing(series.regions[bad.any(axis=0)])}, first in frame "
            f"{series.frames[bad.any(axis=1)][0]}. Remove those frames or regions."
        )


def zscore_runs(series: RegionSeries) -> NDArray[np.float64]:
    """Z-score every region within each run (ddof 1); NaN where it is constant in a run."""
    scored = np.empty_like(series.data)
    for rows in series._run_slices():
        run = series.data[rows]
        if len(run) < 2:
            raise InputError(f"{series.source} has a run of one frame. Leave that run out.")
        centred = np.subtract(run, run.mean(axis=0), out=scored[rows])
        spread = np.sqrt(np.einsum("ti,ti->i", centred, centred) / (len(run) - 1))
        centred /= np.where(constant_regions(run), np.nan, spread)
    return scored


# Rounded data can repeat a few values by chance; this many at once is no accident.
_TELLING_VALUES = 6


def drop_frames(series: RegionSeries, unwanted: NDArray[np.bool_], reason: str) -> RegionSeries:
    """Leave out the marked rows, keeping frame numbers, and say how many."""
    count = int(unwanted.sum())
    if count == 0:
        return series
    name = series.source or "The series"
    if count == len(series):
        raise InputError(f"{name}: all {count} frames are {reason}. Check or leave out this run.")
    warn("dropped_frames", f"{name}: dropped {count} of {len(series)} frames that are {reason}.")
    return replace(series._take_frames(~unwanted), n_dropped=series.n_dropped + count)


def blank_frames(series: RegionSeries) -> NDArray[np.bool_]:
    """Mark the frames that are missing, or zero, in every region."""
    has_signal = (series.data > 0) | (series.data < 0)
    live = has_signal.any(axis=0).sum()
    if live < 2:  # One region may simply pass through zero.
        return np.isnan(series.data).all(axis=1) & (live > 0)
    return np.asarray(~has_signal.any(axis=1))


def frozen_frames(series: RegionSeries) -> NDArray[np.bool_]:
    """Mark every frame of each stretch of identical frames."""
    varies = series.usable & ~constant_regions(series.data)
    moves = (series.data[1:] != series.data[:-1]) & varies
    repeats = ~moves.any(axis=1) & (series.runs[1:] == series.runs[:-1])
    stretch = np.concatenate([[0], np.cumsum(~repeats)])
    return (np.bincount(stretch)[stretch] - 1) * varies.sum() >= _TELLING_VALUES


def drop_dead_frames(series: RegionSeries) -> RegionSeries:
    """Leave out blank frames and stretches of identical frames."""
    series = drop_frames(series, blank_frames(series), "zero or missing in every region")
    return drop_frames(series, frozen_frames(series), "part of a stretch of identical frames")
