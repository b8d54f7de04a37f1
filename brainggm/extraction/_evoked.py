"""Removing the response that events evoke, without assuming its shape.

Cole et al. (2019, NeuroImage 189:1-18) found that a canonical response leaves enough behind to
inflate task connectivity, and that a finite impulse response (FIR) model does not.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option
from brainggm.exceptions import InputError
from brainggm.extraction._cleaning import Filtering, regress_later
from brainggm.extraction._frames import SHORTEST_PIECE
from brainggm.series import RegionSeries, check_finite, drop_frames

_Floats: TypeAlias = NDArray[np.float64]

# In seconds: how long the response, with its undershoot, outlasts its stimulus.
_RESPONSE = 24.0
# Regressors peak at 1. What a jitter of milliseconds adds to their span is far below this.
_LEAST_NORM = 0.1
_OVERSAMPLING = 10
_MOST_SPENT = 0.85  # Of the frames, by all regressors together.


class Condition(NamedTuple):
    """Its trials and the blocks that they form, as rows of onset and end, in frames."""

    trials: _Floats
    blocks: _Floats


def remove_evoked(
    series: RegionSeries, conditions: Sequence[Condition], t_r: float, filtering: Filtering
) -> RegionSeries:
    """Regress every condition's mean response out of a whole run, which has been cleaned."""
    check_finite(series, allow_unusable=True)
    n_frames, n_lags = int(series.frames[-1]) + 1, ceil(_RESPONSE / t_r)
    refusal = InputError(
        f"{series.source} has too few frames, {len(series)}, for the evoked responses of "
        f"{len(conditions)} conditions: next to nothing would remain. Leave out "
        f"{option('regress_evoked')}, or name a column with fewer conditions in "
        f"{option('events_column')}."
    )
    if len(conditions) * n_lags > 10 * n_frames:  # Known before a huge design is built.
        raise refusal
    design = np.hstack(
        [_by_trial(c.trials, n_frames, n_lags) for c in conditions]
        + [_by_block(c.blocks, n_frames, n_lags) for c in conditions]
    )
    series = regress_later(series, design[series.frames], filtering, _LEAST_NORM)
    if series.n_regressors > _MOST_SPENT * len(series):
        raise refusal
    if series.confound_basis is None:
        return series
    leverage = (series.confound_basis**2).sum(axis=1) + 1 / len(series)
    return drop_frames(series, leverage > 1 - 1e-6, "fitted exactly by the evoked response")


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
    starts, stops = np.clip(np.ceil(blocks.T - 0.5), -n_frames, 2 * n_frames).astype(int)
    long = stops - starts >= SHORTEST_PIECE
    if long.sum() < 2:
        return np.empty((n_frames, 0))
    n_within = np.sort(stops - starts)[-2]
    design = np.zeros((n_frames, n_within + n_lags))
    for start, stop in zip(starts[long], stops[long], strict=True):
        within, after = np.arange(min(stop - start, n_within)), np.arange(n_lags)
        rows, columns = np.r_[start + within, stop + after], np.r_[within, n_within + after]
        inside = (rows >= 0) & (rows < n_frames)
        design[rows[inside], columns[inside]] += 1
    return design[:, design.sum(axis=0) > 1]
