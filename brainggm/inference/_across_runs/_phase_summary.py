"""All that the change test keeps of one subject's phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import check_memory, check_pairs
from brainggm._utils._messages import warn
from brainggm._utils._threads import single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._triangles import to_pairs, unit_diagonal
from brainggm.series import (
    RegionSeries,
    SeriesLike,
    as_series,
    check_finite,
    constant_regions,
    drop_dead_frames,
    transposed_hint,
)

FEWEST_FRAMES = 20
# A longer filter whitens better, but each gap costs as many frames as the filter has lags.
_ORDER = 2
# A shorter filter stands in when fewer frames than this share, or this count, have a full past.
_LEAST_SHARE_FILTERED = 0.2
_FEWEST_FILTERED = 15
# The filter is fitted as if this share of white noise had been added, so that it does not raise
# what confound regression leaks into an empty band. Strong memory is then whitened only in part.
_NOISE_FLOOR = 0.2
# These frames only choose the cohort's whitening of regions. More would steady that choice, and
# leave fewer frames to test.
_HELD_OUT_SHARE = 0.2
# The memory that the filter leaves is summed over this many lags; more would add mostly noise.
_RESIDUAL_LAGS = 6
_NOT_STORED: Any = None
_ON_RECORD = ("t_r", "high_pass", "low_pass", "global_signal_regressed")


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseSummary:
    """A phase and its second moments. Matrices are kept as their pairs i < j.

    Attributes
    ----------
    regions : numpy.ndarray
        Ids of the regions that are usable in every recording, sorted.
    n_columns : int
        The regions given, usable or not.
    positional : bool
        Whether the ids are mere column positions.
    n_frames, n_free, n_effective : numpy.ndarray of shape (n_recordings,)
        Each recording's frames; those less the mean and known regressors; and about how many
        independent frames ``tested`` is worth.
    correlations : numpy.ndarray of shape (n_recordings, n_pairs)
        Correlations of the series as given, for the tables.
    tested : numpy.ndarray of shape (n_recordings, n_pairs)
        Correlations after filtering, without the held-out frames.
    held_out : numpy.ndarray of shape (n_pairs,)
        Correlations of the held-out filtered frames of all recordings.
    tilts : numpy.ndarray of shape (2, n_pairs)
        How the filtered correlations move when the spectrum is tilted towards slow frequencies:
        by undoing the filter, and by following it with a moving average. The test ignores these
        two directions. Like ``held_out`` they only steer it, so half precision will do.
    motion : float
        Mean framewise displacement in millimetres, or NaN.
    filtered : numpy.ndarray of shape (n_recordings, n_pairs)
        Correlations after filtering, of all frames. Format version 2 stored no more.
    series : numpy.ndarray of shape (sum of n_frames, n_regions)
        The recordings, each z-scored, one after the other.
    frames, runs : numpy.ndarray
        Each row's frame number and run.
    motion_by_run : numpy.ndarray of shape (n_recordings,)
        Each recording's mean displacement.
    filters : mapping
        What is on record of ``t_r``, ``high_pass``, ``low_pass`` and, from format version 4 on,
        ``global_signal_regressed``.
    atlas : str, image, Bunch or None
        The series' atlas, if known. Never stored: a cohort keeps its atlas once.
    """

    regions: NDArray[Any]
    n_columns: int
    positional: bool
    n_frames: NDArray[np.int64]
    n_free: NDArray[np.float64]
    n_effective: NDArray[np.float64]
    correlations: NDArray[np.float64]
    tested: NDArray[np.float32]
    held_out: NDArray[np.float16]
    tilts: NDArray[np.float16]
    motion: float
    filtered: NDArray[np.float32] = _NOT_STORED
    series: NDArray[np.float32] = _NOT_STORED
    frames: NDArray[np.int64] = _NOT_STORED
    runs: NDArray[np.int64] = _NOT_STORED
    motion_by_run: NDArray[np.float64] = _NOT_STORED
    filters: Mapping[str, Any] = _NOT_STORED
    atlas: Any = None

    @property
    def n_independent(self) -> float:
        """About how many independent frames all recordings are worth, the held-out ones too."""
        return float(self.n_effective.sum() / (1 - _HELD_OUT_SHARE))


class _Moments(NamedTuple):
    series: NDArray[np.float32]
    filtered: NDArray[np.float32]
    correlations: NDArray[np.float64]
    tested: NDArray[np.float32]
    held_out: NDArray[np.float32]
    tilts: NDArray[np.float32]
    n_effective: float


def summarize_phase(phase: SeriesLike, name: str) -> PhaseSummary:
    """Reduce a phase to what a ``Comparison`` needs, whatever it will be compared with."""
    series = drop_dead_frames(as_series(phase, name))
    check_finite(series, allow_unusable=True)
    recordings = _long_enough(series)
    # A region that has any NaN by now has nothing else.
    dead = [np.isnan(run.data[0]) | constant_regions(run.data) for run in recordings]
    columns = np.flatnonzero(~np.any(dead, axis=0))
    columns = columns[np.argsort(series.regions[columns])]
    if len(columns) < 2:
        raise InputError(
            f"{series.source} has {len(columns)} regions that vary in every run, and a "
            "correlation needs two. Check that it holds time x regions."
        )
    check_pairs(str(series.source), len(series), len(columns))
    check_memory(f"Summarising {series.source}", 16 * (3 + len(recordings)) * len(columns) ** 2)
    with single_threaded_blas():
        moments = [_moments(run, columns) for run in recordings]
    n_frames = np.array([len(run) for run in recordings])
    motion = [np.empty(0) if run.motion is None else run.motion for run in recordings]
    return PhaseSummary(
        regions=series.regions[columns],
        n_columns=series.shape[1],
        positional=series.positional,
        n_frames=n_frames,
        n_free=n_frames - 1.0 - [run.n_regressors for run in recordings],
        n_effective=np.array([m.n_effective for m in moments]),
        correlations=np.array([m.correlations for m in moments]),
        tested=np.array([m.tested for m in moments]),
        held_out=np.average([m.held_out for m in moments], 0, n_frames).astype(np.float16),
        tilts=np.average([m.tilts for m in moments], 0, n_frames).astype(np.float16),
        motion=float(mean_of_known(np.concatenate(motion))),
        filtered=np.array([m.filtered for m in moments]),
        series=np.concatenate([m.series for m in moments]),
        frames=np.concatenate([run.frames for run in recordings]),
        runs=np.concatenate([run.runs for run in recordings]),
        motion_by_run=np.array([mean_of_known(values) for values in motion]),
        filters={name: getattr(series, name) for name in _ON_RECORD},
        atlas=series.atlas,
    )


def mean_of_known(values: Any) -> Any:
    """Average along the first axis what is not NaN. Where all is, so is the mean."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _long_enough(series: RegionSeries) -> list[RegionSeries]:
    # Splitting copies the data.
    recordings = [series] if series.runs[0] == series.runs[-1] else series.split_recordings()
    kept = [run for run in recordings if len(run) >= FEWEST_FRAMES]
    if not kept:
        raise InputError(
            f"{series.source} has {max(map(len, recordings))} frames in its longest run, and the "
            f"change test needs {FEWEST_FRAMES}.{transposed_hint(series)}"
        )
    if len(kept) < len(recordings):
        warn(
            "short_runs_left_out",
            f"{series.source}: {len(recordings) - len(kept)} of {len(recordings)} runs have under "
            f"{FEWEST_FRAMES} frames, and were left out of the change test.",
        )
    return kept


def _moments(recording: RegionSeries, columns: NDArray[np.intp]) -> _Moments:
    # Pieces of a recording share its mean and scale. Scoring each alone would bias short ones.
    data = recording.data
    if not np.array_equal(columns, np.arange(data.shape[1])):
        data = data.take(columns, axis=1)
    data = data - data.mean(axis=0)
    data /= np.sqrt(np.einsum("ti,ti->i", data, data) / len(data))
    series = data.astype(np.float32)
    white, _ = whiten_in_time(series, recording.frames, recording.runs)
    held, rest = hold_out(white)
    held_out, tested = held.T @ held, rest.T @ rest
    filtered = to_pairs(unit_diagonal(held_out + tested))
    slow = white[1:] + white[:-1]
    correlations = to_pairs(data.T @ data) / len(data)
    refiltered = np.array([correlations, to_pairs(unit_diagonal(slow.T @ slow))], np.float32)
    lagged = [np.vdot(white[lag:], white[:-lag]) for lag in range(1, _RESIDUAL_LAGS + 1)]
    memory = 1 + 2 * np.sum(np.square(np.array(lagged) / np.vdot(white, white)))
    unspent = max(len(data) - recording.n_regressors, 1) / len(data)
    return _Moments(
        series=series,
        filtered=filtered,
        correlations=correlations,
        tested=to_pairs(unit_diagonal(tested)),
        held_out=to_pairs(unit_diagonal(held_out)),
        tilts=refiltered - filtered,
        n_effective=float(len(rest) * unspent / memory),
    )


def hold_out(white: NDArray[Any]) -> list[NDArray[Any]]:
    """Split filtered frames into those that choose the whitening of regions, and those tested."""
    return np.split(white, [round(_HELD_OUT_SHARE * len(white))])


def whiten_in_time(
    data: NDArray[np.float32], frames: NDArray[np.int64], runs: NDArray[np.int64]
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Apply one autoregressive filter to all regions. Return the frames that have a full past.

    Filtering the frames after a gap in another way would give them other correlations, unless
    all regions shared one spectrum, and so make a censored phase differ from a complete one.
    """
    for order in range(_ORDER, 0, -1):
        unbroken = (frames[order:] - frames[:-order] == order) & (runs[order:] == runs[:-order])
        rows = order + np.flatnonzero(unbroken)
        if len(rows) >= max(_LEAST_SHARE_FILTERED * len(data), _FEWEST_FILTERED):
            break
    else:
        return data, frames
    lagged = [data[as_index(rows - lag)] for lag in range(order + 1)]
    products = inner_products(lagged)
    past = products[1:, 1:] + _NOISE_FLOOR * products[0, 0] * np.eye(order)
    white = lagged[0].copy()
    for tap, values in zip(np.linalg.solve(past, products[1:, 0]), lagged[1:], strict=True):
        white -= np.float32(tap) * values
    white -= white.mean(axis=0)
    return white, frames[rows]


def inner_products(terms: list[NDArray[Any]]) -> NDArray[np.float64]:
    """Return those of a few long arrays, for which a matrix product is slow."""
    products = np.empty((len(terms), len(terms)))
    for i, j in combinations_with_replacement(range(len(terms)), 2):
        products[i, j] = products[j, i] = np.vdot(terms[i], terms[j])
    return products


def as_index(rows: NDArray[Any]) -> NDArray[Any] | slice:
    """Return rising row numbers as a slice if they have no gap, since that copies nothing."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows
