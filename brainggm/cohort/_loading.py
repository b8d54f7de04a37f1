"""From one input file to a cleaned run, for images and tables alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.cifti2 import Cifti2Image
from nibabel.spatialimages import SpatialImage

from brainggm import _defaults
from brainggm._utils._checks import check_choice, check_count
from brainggm._utils._messages import listing, option, warn
from brainggm.exceptions import InputError
from brainggm.extraction import (
    AtlasLike,
    Recipe,
    Run,
    atlas_regions,
    extract_run,
    frames_of_run,
    gather_nuisance,
    given_t_r,
    narrow,
    plausible_t_r,
)
from brainggm.io import History, RunSource, read_run
from brainggm.series import RegionSeries, as_series, drop_dead_frames

# In seconds. Far beyond any haemodynamic response; it is there to catch milliseconds.
_LONGEST_DELAY = 120


@dataclass(frozen=True, kw_only=True)
class Preparation(Recipe):
    """How every run of a cohort is read and cleaned.

    Fields mean what they do in ``extract_timeseries`` and ``read_timeseries``. Without an
    ``atlas``, images go through Shen-268 and tables belong to no known atlas. ``t_r`` overrides
    each run's own. A run fails if dropping frames leaves it fewer than ``min_frames``. Events
    are taken to reach the signal after ``event_delay`` seconds, and form one block if no more than
    ``event_gap`` apart. ``regress_evoked`` removes their mean response.
    """

    t_r: float | None = None
    min_frames: int = _defaults.MIN_FRAMES
    event_delay: float | None = None
    event_gap: float | None = None
    regress_evoked: bool = False
    orientation: str | None = None
    header: bool | None = None
    index_column: bool | None = None
    variable: str | None = None

    def _check(self) -> None:
        super()._check()
        check_count(option("min_frames"), self.min_frames)
        for name, least in (("event_delay", -_LONGEST_DELAY), ("event_gap", 0)):
            seconds = getattr(self, name) or 0
            is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
            if not (is_number and least <= seconds <= _LONGEST_DELAY):
                raise InputError(
                    f"{option(name)} must be a number of seconds from {least} to "
                    f"{_LONGEST_DELAY}; got {seconds!r}."
                )
        if not isinstance(self.regress_evoked, bool):
            raise InputError(f"regress_evoked must be True or False; got {self.regress_evoked!r}.")
        if self.orientation is not None:
            check_choice("orientation", self.orientation, _defaults.ORIENTATIONS)
        if self.t_r is not None:
            timing = plausible_t_r(self.t_r, "t_r")
            if timing.seconds is None:
                raise InputError(f"{timing.reason}. Give it in seconds, or leave it out.")
            self._check_t_r(timing.seconds, "The settings", "")


def load_run(
    source: RunSource,
    preparation: Preparation,
    headers_only: bool = False,
    compared_with: Sequence[Path] = (),
) -> Run:
    """Read one run, drop its unwanted frames and clean it. It is neither cut nor standardized."""
    source, preparation = _with_needed_confounds(source, preparation)
    source.check()
    t_r = source.t_r if preparation.t_r is None else preparation.t_r
    if source.kind == "nifti":
        run = extract_run(
            source.path,
            preparation,
            mask=source.mask,
            t_r=t_r,
            confounds=source.confounds,
            censor=source.censor,
            motion=source.motion,
            extent=source.extent,
            headers_only=headers_only,
        )
        check_enough_frames([run.series], preparation)
        return run
    if source.mask is not None:
        warn(
            "mask_on_table",
            f"{source.path} is a table of region series, so the mask {source.mask} has no effect.",
        )
    series, n_frames, history = read_run(
        source.path,
        compared_with,
        orientation=preparation.orientation,
        n_regions=None if preparation.atlas is None else len(atlas_regions(preparation.atlas)),
        header=preparation.header,
        index_column=preparation.index_column,
        variable=source.variable or preparation.variable,
        t_r=t_r,
    )
    return _prepare(series, preparation, source, n_frames, history)


def load_in_memory(
    run: Any, name: str, preparation: Preparation, headers_only: bool
) -> RegionSeries:
    """Clean a run that is an image or a matrix."""
    if isinstance(run, SpatialImage | Cifti2Image):
        return extract_run(run, preparation, t_r=preparation.t_r, headers_only=headers_only).series
    if preparation.orientation == "regions-by-time" and not isinstance(run, RegionSeries):
        run = np.transpose(run)
    series = as_series(run, name)
    n_frames = int(series.frames.max()) + 1
    series = drop_dead_frames(replace(series, t_r=preparation.t_r or series.t_r))
    return _prepare(series, preparation, None, n_frames, History()).series


def _with_needed_confounds(
    source: RunSource, preparation: Preparation
) -> tuple[RunSource, Preparation]:
    if source.denoised:
        # Regressing the confounds out of an ICA-AROMA run would put back the noise it removed.
        preparation._refuse_strategy(f"would denoise {source.path} again. Choose another variant")
        preparation = replace(preparation, denoise="none")
    unneeded = source.fmriprep and preparation.denoise == "none"
    if unneeded and source.confounds and not source.confounds.exists():
        if source.denoised:
            warn(
                "steady_state_unknown",
                f"{source.confounds} is missing, so frames that were not yet steady stay in.",
            )
        source = replace(source, confounds=None)
    return source, preparation


def _prepare(
    series: RegionSeries,
    preparation: Preparation,
    source: RunSource | None,
    n_frames: int,
    history: History,
) -> Run:
    """Clean region series whose dead frames are gone; before that they had ``n_frames``."""
    name = series.source or "The series"
    series = replace(series, source=name, atlas=None)  # The cohort keeps its atlas, once.
    if preparation.atlas is not None and series.positional:
        series = _with_atlas_ids(series, preparation.atlas)
    if series.t_r is not None:
        series = replace(series, t_r=given_t_r(series.t_r, name).seconds)
    preparation._check_t_r(series.t_r, name, "no sidecar or manifest gives a plausible one")
    confounds = censor = motion = None
    if source:
        confounds, censor, motion = source.confounds, source.censor, source.motion
    if series.runs[0] != series.runs[-1]:
        if confounds or censor:
            raise InputError(
                f"{name} holds several runs, and confounds and censor belong to one. Give each "
                "run its own file."
            )
        if motion:
            warn(
                "motion_of_several_runs",
                f"{name} holds several runs, and motion belongs to one, so it goes unchecked. "
                "Give each run its own file.",
            )
            motion = None
    n_frames = max(n_frames, int(series.frames.max()) + 1)
    extent = source.extent if source else None
    if extent:
        series = numbered_through(series, n_frames)
    window = frames_of_run(extent, preparation.dummy_scans, n_frames, name)
    nuisance = gather_nuisance(confounds, preparation, n_frames, name, censor, motion)
    series = nuisance.censor(narrow(series, window, n_frames))
    check_enough_frames([series], preparation)
    return Run(nuisance.remove_from(series, preparation), window, n_frames, history)


def numbered_through(series: RegionSeries, n_frames: int) -> RegionSeries:
    """Count the frames of a file of several runs by its rows, as start and stop do."""
    if series.runs[0] == series.runs[-1] or (np.diff(series.frames) > 0).all():
        return series
    slices = series._run_slices()
    lengths = [int(series.frames[rows.stop - 1]) + 1 for rows in slices]
    if sum(lengths) != n_frames:
        raise InputError(
            f"{series.source} holds several runs, and not all of their frames, so start and stop "
            "cannot be placed in it. Give each run its own file."
        )
    firsts = np.repeat(np.cumsum([0, *lengths[:-1]]), [s.stop - s.start for s in slices])
    return replace(series, frames=series.frames + firsts)


def _with_atlas_ids(series: RegionSeries, atlas: AtlasLike) -> RegionSeries:
    """Name unlabelled columns by label value, lest positions from 0 be mistaken for labels."""
    regions = atlas_regions(atlas)
    if series.shape[1] != len(regions):
        raise InputError(
            f"{series.source} has {series.shape[1]} unlabelled regions and the atlas has "
            f"{len(regions)}, so they cannot be matched. Give the table a header of label values, "
            "or leave out the atlas."
        )
    return replace(series, regions=regions, positional=False)


def check_enough_frames(runs: Sequence[RegionSeries], preparation: Preparation) -> None:
    """Refuse a run, or the pieces of a phase together, that dropping frames has left too short."""
    n_frames, n_dropped = sum(map(len, runs)), sum(run.n_dropped for run in runs)
    if n_dropped and n_frames < preparation.min_frames:
        raise InputError(
            f"{listing((run.source for run in runs), 3)} has too few frames: {n_frames} of its "
            f"{n_frames + n_dropped} frames are left after dropping {n_dropped}, and "
            f"{option('min_frames')} is {preparation.min_frames}. Censor less, or leave out this "
            "run."
        )
