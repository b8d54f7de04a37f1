"""Laying each run out in true time, with its dropped frames in their places."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._limits import check_memory, check_size
from brainggm._utils._messages import listing, warn
from brainggm.exceptions import InputError
from brainggm.series import (
    RegionSeries,
    SeriesLike,
    as_series,
    check_finite,
    drop_dead_frames,
    zscore_runs,
)

# Keeps the fill's denominator away from zero; it is then linear interpolation in all but name.
_MAX_CORRELATION = 0.999


@dataclass(frozen=True)
class Run:
    """One z-scored run from its first kept frame to its last, zero where ``kept`` is false."""

    values: NDArray[np.float64]
    kept: NDArray[np.bool_]
    confound_basis: NDArray[np.float64] | None = None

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

    def filled(self) -> NDArray[np.float64]:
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
    scored: NDArray[np.float64]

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

    def widen(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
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
