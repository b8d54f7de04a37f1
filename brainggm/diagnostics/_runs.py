"""Laying each run out in true time, with its dropped frames in their places, and filling those."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, linalg

from brainggm._utils._limits import check_memory, check_size
from brainggm._utils._messages import listing, warn
from brainggm.diagnostics._periodogram import Floats, in_bins
from brainggm.exceptions import InputError
from brainggm.series import (
    RegionSeries,
    SeriesLike,
    as_series,
    check_finite,
    drop_dead_frames,
    zscore_runs,
)

# A shorter run has hardly a spectrum to draw.
FEWEST_FRAMES = 32
# With fewer frames kept, the spectrum would be mostly that of the filled gaps.
LEAST_KEPT_SHARE = 0.5
# Time and memory grow with the square of a run's length, and frequencies slower than a piece of
# this length holds are mostly drift.
_MOST_FRAMES = 4096

# Keeps the fill's denominator away from zero; it is then linear interpolation in all but name.
_MAX_CORRELATION = 0.999
# Each round of expectation-maximisation empties a stop band a few times further. More rounds, or
# more regions in them, cost time and change the slope by less than its error.
_ROUNDS = 4
_SAMPLED_REGIONS = 64
# Finer bins would follow a filter's edge more closely, and follow noise too when regions are few.
_BINS_PER_OCTAVE = 6
_FEWEST_ROWS = 4
# No frequency is trusted to be emptier than this share of the mean power.
_FLOOR = 1e-3
# Where the kept frames pin down less than this share of the power, scaling up would add only noise.
_LEAST_GAIN = 0.25


@dataclass(frozen=True)
class Run:
    """One z-scored run from its first kept frame to its last, zero where ``kept`` is false."""

    values: Floats
    kept: NDArray[np.bool_]
    confound_basis: Floats | None = None

    def __len__(self) -> int:
        return len(self.kept)

    def __getitem__(self, frames: slice) -> Self:
        """Take some frames, from the first kept one among them to the last."""
        kept = np.arange(len(self))[frames][self.kept[frames]]
        span = slice(kept[0], kept[-1] + 1)
        basis = None if self.confound_basis is None else self.confound_basis[span]
        return type(self)(self.values[span], self.kept[span], basis)

    def sampled(self, n_regions: int) -> Self:
        """Keep at most so many regions, evenly spaced."""
        return replace(self, values=self.values[:, :: -(-self.values.shape[1] // n_regions)])

    def detrended(self) -> Self:
        """Remove the straight line that best fits the kept frames."""
        time = np.where(self.kept, np.arange(len(self)) - np.flatnonzero(self.kept).mean(), 0)
        return replace(
            self, values=self.values - np.outer(time, time @ self.values / (time @ time))
        )

    def filled(self) -> Floats:
        """Give each dropped frame its expectation under an AR(1) model of its region.

        That is zero for white noise and a straight line for a smooth series. Either fill alone
        biases the other kind of series, and closing the gaps would shorten the lags.
        """
        if self.kept.all():
            return self.values
        adjacent = self.kept[1:] & self.kept[:-1]
        later, earlier = self.values[1:][adjacent], self.values[:-1][adjacent]
        energy = (later**2 + earlier**2).sum(axis=0) + np.finfo(np.float64).tiny
        correlation = np.clip(2 * (later * earlier).sum(axis=0) / energy, 0, _MAX_CORRELATION)
        kept, dropped = np.flatnonzero(self.kept), np.flatnonzero(~self.kept)
        following = np.searchsorted(kept, dropped)
        before, after = kept[following - 1], kept[following]
        left = correlation ** (dropped - before)[:, None]
        right = correlation ** (after - dropped)[:, None]
        values = self.values.copy()
        values[dropped] = (
            left * (1 - right**2) * values[before] + right * (1 - left**2) * values[after]
        ) / (1 - (left * right) ** 2)
        return values


@dataclass(frozen=True)
class LiveSeries:
    """A series without its dead frames; ``scored`` holds the ``live`` regions, those that vary."""

    series: RegionSeries
    live: NDArray[np.bool_]
    scored: Floats

    def runs(self) -> list[Run]:
        """Split into runs, and open up the gaps that dropped frames left."""
        runs = []
        for rows in self.series._run_slices():
            places = self.series.frames[rows] - self.series.frames[rows.start]
            span, width = int(places[-1]) + 1, self.scored.shape[1]
            check_size(f"With its dropped frames, {self.series.source}", n_frames=span)
            check_memory(f"Diagnosing {self.series.source}", 8 * 6 * span * width)
            values, kept = np.zeros((span, width)), np.zeros(span, bool)
            values[places], kept[places] = self.scored[rows], True
            basis = self.series.confound_basis
            if basis is not None:
                basis, known = np.zeros((span, basis.shape[1])), basis[rows]
                basis[places] = known
            runs.append(Run(values, kept, basis))
        return runs

    def widen(self, values: Floats) -> Floats:
        """Spread the last axis from the live regions over all of them, with NaN for the rest."""
        wide = np.full((*values.shape[:-1], len(self.live)), np.nan)
        wide[..., self.live] = values
        return wide


def as_columns(values: SeriesLike) -> SeriesLike:
    """Turn a vector into the matrix of one region."""
    if isinstance(values, pd.Series):
        return values.to_frame()
    return np.asanyarray(values)[:, None] if getattr(values, "ndim", None) == 1 else values


def live_series(values: SeriesLike) -> LiveSeries:
    """Check the input of a diagnostic. A vector is one region."""
    series = drop_dead_frames(as_series(as_columns(values)))
    check_finite(series, allow_unusable=True)
    scored = zscore_runs(series)
    live = np.asarray(~np.isnan(scored).any(axis=0))
    if not live.any():
        raise InputError(
            f"{series.source} has no region that varies: each is NaN, or constant in a run. "
            "Check the extraction and its coverage threshold."
        )
    if (constant := series.usable & ~live).any():
        warn(
            "constant_regions",
            f"{series.source}: regions {listing(series.regions[constant])} are constant in a run, "
            "so the diagnostics leave them out.",
        )
    return LiveSeries(series, live, scored if live.all() else scored[:, live])


def pieces(run: Run, most_dropped: int = _MOST_FRAMES) -> list[Run]:
    """Cut a run into equal parts if it is very long, or has too many frames to fill."""
    n_pieces = math.ceil(max(len(run) / _MOST_FRAMES, np.sum(~run.kept) / most_dropped))
    edges = np.linspace(0, len(run), n_pieces + 1).astype(int)
    parts = [slice(start, stop) for start, stop in pairwise(edges)]
    return [run[part] for part in parts if run.kept[part].any()]


def fill_gaps(run: Run) -> tuple[Floats, Floats]:
    """Give dropped frames their expectation under the run's own spectrum.

    Returns the values, and the share of its power that each cosine row can be expected to show. A
    fill that knows nothing of the filter would spill the pass band into the stop band.
    """
    if run.kept.all():
        return run.values, np.ones(len(run) - 1)
    run = run.detrended()
    sample = run.sampled(_SAMPLED_REGIONS)
    values, unseen = sample.filled(), np.zeros(len(run))
    for number in range(_ROUNDS):
        spectrum = _smoothed(np.mean(fft.dct(values, axis=0, norm="ortho") ** 2, axis=1) + unseen)
        values, unseen = _expect(run if number == _ROUNDS - 1 else sample, spectrum)
    return values, np.maximum(1 - unseen / spectrum, _LEAST_GAIN)[1:]


def _smoothed(power: Floats) -> Floats:
    rows = np.arange(len(power), dtype=float)
    centres, level = in_bins(rows[1:], power[1:], _BINS_PER_OCTAVE, _FEWEST_ROWS)
    return np.exp(np.interp(rows, centres, np.log(level + _FLOOR * power.mean() + 1e-300)))


def _expect(run: Run, spectrum: Floats) -> tuple[Floats, Floats]:
    """Return the filled values, and the variance that remains in each cosine row."""
    dropped, n_frames = np.flatnonzero(~run.kept), len(run)
    # A product of two cosines is a sum of two, so both matrices follow from one Fourier transform.
    lags = np.stack([np.abs(dropped - dropped[:, None]), dropped + dropped[:, None] + 1])
    covariance = linalg.inv(fft.irfft(1 / spectrum, 2 * n_frames)[lags].sum(axis=0))
    by_lag = np.bincount(lags.ravel(), np.tile(covariance.ravel(), 2), 2 * n_frames)
    pulls = fft.idct(fft.dct(run.values, axis=0) / spectrum[:, None], axis=0)[dropped]
    values = run.values.copy()
    values[dropped] = -covariance @ pulls
    return values, fft.rfft(by_lag)[:n_frames].real / n_frames
