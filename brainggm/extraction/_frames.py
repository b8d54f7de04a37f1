"""Choosing frames: those that make up a run, before cleaning, and pieces of it, after."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from brainggm._utils._messages import option, warn
from brainggm.exceptions import InputError
from brainggm.series import RegionSeries

# The first frame of a run within its file, and the first one after it.
Extent: TypeAlias = tuple[int, int | None]

# Each piece is z-scored by itself. A higher limit loses short blocks; a lower one lets in pieces
# whose values are set more by that scaling than by the signal.
SHORTEST_PIECE = 5


def frames_of_run(extent: Extent | None, dummy_scans: int, n_frames: int, name: str) -> range:
    """Return the frames of a file that are cleaned together."""
    frames = range(n_frames)[slice(*extent or [None])]
    if not frames:
        raise InputError(f"{name} has {n_frames} frames, and start lies beyond them. Correct it.")
    if dummy_scans >= len(frames):
        raise InputError(
            f"{name} has a run of {len(frames)} frames, so {option('dummy_scans', dummy_scans)} "
            "leaves none. Lower it, or leave out this run."
        )
    return frames[dummy_scans:]


def narrow(series: RegionSeries, window: range, n_frames: int) -> RegionSeries:
    """Keep the frames within a window. Those outside were not asked for, so none is dropped."""
    if len(window) == n_frames:
        return series
    inside = (window.start <= series.frames) & (series.frames < window.stop)
    if not inside.any():
        raise InputError(
            f"{series.source} has no usable frame from {window.start} to {window.stop - 1}. "
            "Choose other frames, or leave out this run."
        )
    lost_outside = (n_frames - len(window)) * len(series._run_slices()) - int((~inside).sum())
    return replace(series[inside], n_dropped=max(series.n_dropped - lost_outside, 0))


def cut(series: RegionSeries, stretches: Sequence[range], what: str) -> RegionSeries:
    """Make a run of each stretch of a cleaned file's frames. Those of a recording stay in one."""
    ordered = sorted(filter(None, stretches), key=lambda stretch: stretch.start)
    for earlier, later in zip(ordered, ordered[1:], strict=False):
        if later.start < earlier.stop:
            raise InputError(
                f"{series.source}: {what} takes frame {later.start} twice. Name each frame once."
            )
    bounds = np.searchsorted(series.frames, [[s.start, s.stop] for s in ordered])
    joins = np.flatnonzero(np.diff(series.runs)) + 1
    pieces = [
        rows
        for start, stop in bounds
        for rows in np.split(
            np.arange(start, stop), joins[(start < joins) & (joins < stop)] - start
        )
    ]
    kept = [rows for rows in pieces if len(rows) >= SHORTEST_PIECE]
    if not kept:
        raise InputError(
            f"{series.source}: no stretch of {what} has {SHORTEST_PIECE} usable frames; the "
            f"longest has {max(map(len, pieces), default=0)}. A phase needs blocks, not brief "
            "events: check the frames or times, and the TR. If blocks are logged trial by trial, "
            f"bridge the pauses within them with {option('event_gap')}, in seconds.",
            code="no_blocks",
        )
    if len(kept) < len(pieces):
        warn(
            "short_stretches",
            f"{series.source}: left out {len(pieces) - len(kept)} of {len(pieces)} stretches of "
            f"{what}, which have fewer than {SHORTEST_PIECE} usable frames.",
        )
    part = series[np.concatenate(kept)]
    return replace(
        part,
        runs=np.repeat(np.arange(len(kept)), [len(rows) for rows in kept]),
        recordings=part._recording_labels() if len(kept) > 1 else None,
        n_dropped=sum(map(len, ordered)) - len(part),
    )
