"""Removing the response that events evoke, without assuming its shape.

Cole et al. (2019, NeuroImage 189:1-18) found that a canonical response leaves enough behind to
inflate task connectivity, and that a finite impulse response (FIR) model does not.
"""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.extraction._cleaning import Filtering, regress_later
from brainggm.extraction._extract import Run
from brainggm.extraction._frames import SHORTEST_PIECE
from brainggm.extraction._recorded_filter import through_recorded_filter
from brainggm.series import RegionSeries, check_finite, drop_frames

_Floats: TypeAlias = NDArray[np.float64]

# In seconds: how long the response, with its undershoot, outlasts its stimulus.
_RESPONSE = 24.0
# Regressors peak at 1. What a jitter of milliseconds adds to their span is far below this.
_LEAST_NORM = 0.1
_OVERSAMPLING = 10
_MOST_SPENT = 0.85  # Of the frames, by all regressors together.
_MOST_FITTED = 0.25  # Of the frames, which are then left with nothing of their own.


class Condition(NamedTuple):
    """Its trials and the blocks that they form, as rows of onset and end, in frames."""

    trials: _Floats
    blocks: _Floats


Conditions: TypeAlias = Mapping[tuple[str, ...], Condition]


def has_repeats(conditions: Conditions) -> bool:
    """Tell whether a run can give mean responses by itself: some block in it comes twice."""
    return any(len(_long(condition.blocks)) > 1 for condition in conditions.values())


def remove_evoked(
    runs: Sequence[tuple[Run, Conditions]], t_r: float, filtering: Filtering
) -> list[RegionSeries]:
    """Regress every condition's mean response out of whole, cleaned runs, which share it.

    The regressors go the way that the data went: through the pipeline's filter, and then ours.
    """
    wholes = [run.series for run, _ in runs]
    for series in wholes:
        check_finite(series, allow_unusable=True)
    n_lags = ceil(_RESPONSE / t_r)
    conditions, spans = _end_to_end(runs, n_lags)
    n_frames, n_kept = spans[-1].stop, sum(map(len, wholes))
    refusal = InputError(
        f"{listing((series.source for series in wholes), 3)} has too few frames, {n_kept}, for "
        f"the evoked responses of {len(conditions)} conditions: next to nothing would remain. "
        f"Leave out {option('regress_evoked')}, or name a column with fewer conditions in "
        f"{option('events_column')}."
    )
    if len(conditions) * n_lags > 10 * n_kept:  # Known before a huge design is built.
        raise refusal
    design = np.hstack(
        [_by_trial(c.trials, n_frames, n_lags) for c in conditions]
        + [_by_block(c.blocks, n_frames, n_lags) for c in conditions]
    )
    designs = _as_filtered([design[span] for span in spans], [run for run, _ in runs], t_r)
    cleaned = regress_later(wholes, designs, filtering, _LEAST_NORM)
    fitted = [leverage > 1 - 1e-6 for _, leverage in cleaned]
    spent = sum(series.n_regressors for series, _ in cleaned)
    if spent > _MOST_SPENT * n_kept or np.concatenate(fitted).mean() > _MOST_FITTED:
        raise refusal
    return [
        drop_frames(series, marks, "fitted exactly by the evoked response")
        for (series, _), marks in zip(cleaned, fitted, strict=True)
    ]


def _as_filtered(designs: list[_Floats], runs: list[Run], t_r: float) -> list[_Floats]:
    """Filter each run's regressors as its pipeline did, and keep the rows of its frames."""
    columns = []
    for design, run in zip(designs, runs, strict=True):
        usual, *others = through_recorded_filter(design, run.history, t_r)
        # The other ways differ in few directions, and only those count as further regressors.
        columns.append(np.hstack([usual, *(other - usual for other in others)])[run.series.frames])
    width = max(own.shape[1] for own in columns)
    return [np.pad(own, [(0, 0), (0, width - own.shape[1])]) for own in columns]


def _end_to_end(
    runs: Sequence[tuple[Run, Conditions]], n_lags: int
) -> tuple[list[Condition], list[slice]]:
    """Put the runs on one clock, too far apart for a response to reach the next."""
    found: dict[tuple[str, ...], list[list[_Floats]]] = {}
    rows, start = [], 0
    for run, conditions in runs:
        n_frames = int(run.series.frames[-1]) + 1
        if run.history.high_pass or run.history.low_pass:  # That filter saw the whole file.
            n_frames = max(n_frames, run.n_frames)
        for name, condition in conditions.items():
            near = (s[(s[:, 0] < n_frames) & (s[:, 1] > -n_lags)] for s in condition)
            spans = [start + own.clip(-n_lags, n_frames + n_lags) for own in near]
            found.setdefault(name, []).append(spans)
        rows.append(slice(start, start + n_frames))
        start += n_frames + 3 * n_lags
    return [Condition(*map(np.vstack, zip(*own, strict=True))) for own in found.values()], rows


def _long(blocks: _Floats) -> NDArray[np.int64]:
    """Return the first frame, and the first after it, of each block that could be analysed."""
    frames = np.ceil(blocks.clip(-1e9, 1e9) - 0.5).astype(np.int64)
    return np.asarray(frames[frames[:, 1] - frames[:, 0] >= SHORTEST_PIECE])


def _by_trial(trials: _Floats, n_frames: int, n_lags: int) -> _Floats:
    """Delay the trials by each lag. This follows any timing, if responses add up."""
    from nilearn.glm.first_level import compute_regressor

    trials = trials[(trials[:, 0] < n_frames - 1) & (trials[:, 1] > -n_lags)]
    if not len(trials):
        return np.empty((n_frames, 0))
    # Rounding must not put an onset that lies on a frame after it.
    onsets, ends = np.maximum(trials.T, -n_lags) - 1e-6
    durations = np.maximum(ends - onsets, 1 / _OVERSAMPLING)
    columns, _ = compute_regressor(
        np.array([onsets, durations, np.ones(len(trials))]),
        "fir",
        np.arange(float(n_frames)),
        oversampling=_OVERSAMPLING,
        fir_delays=list(range(n_lags)),
        min_onset=-n_lags - 1,
    )
    return np.asarray(columns / (columns.max() or 1))


def _by_block(blocks: _Floats, n_frames: int, n_lags: int) -> _Floats:
    """Mark each frame of a block and of its aftermath, for transients and adaptation.

    A mark that only one block has would take the frame itself, not a mean, so it is left out.
    """
    starts, stops = _long(blocks).T
    if len(starts) < 2:
        return np.empty((n_frames, 0))
    n_within = np.sort(stops - starts)[-2]
    design = np.zeros((n_frames, n_within + n_lags))
    for start, stop in zip(starts, stops, strict=True):
        within, after = np.arange(min(stop - start, n_within)), np.arange(n_lags)
        rows, columns = np.r_[start + within, stop + after], np.r_[within, n_within + after]
        inside = (rows >= 0) & (rows < n_frames)
        design[rows[inside], columns[inside]] += 1
    return design[:, design.sum(axis=0) > 1]
