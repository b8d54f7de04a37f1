"""From a subject's runs to one series for each phase, over the chosen regions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option, warn
from brainggm.cohort._failures import attempt
from brainggm.cohort._loading import check_enough_frames, load_in_memory, load_whole
from brainggm.cohort._regions import RegionChoice
from brainggm.cohort._runs import SubjectRuns, group_recordings, run_kind
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError
from brainggm.extraction import cut
from brainggm.io import RunSource, frames_before, read_events
from brainggm.series import RegionSeries, join_runs, lend_ids, match_phases, stack_runs


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a phase will hold. An image may yet turn out to have blank frames or empty regions."""

    n_frames: int
    regions: NDArray[Any]
    positional: bool
    n_runs: int
    n_recordings: int
    has_motion: bool

    @property
    def n_regions(self) -> int:
        """How many regions are usable."""
        return len(self.regions)


@dataclass(eq=False)
class PhaseLoader:
    """Loads a subject's phases, reading a run only once however many take pieces of it.

    A phase that shares frames with ``reference``, once that is loaded, is refused. ``unscaled``
    has each loaded phase that is made of pieces, as it was before they were z-scored one by one.
    """

    runs: SubjectRuns
    settings: CohortSettings
    reference: str | None = None
    unscaled: dict[str, RegionSeries] = field(default_factory=dict, init=False)
    _wholes: dict[Any, tuple[RegionSeries, range]] = field(default_factory=dict, init=False)
    _of_reference: list[tuple[Any, RegionSeries]] = field(default_factory=list, init=False)

    def load(
        self, phase: str, on_extracted: Callable[[int, RegionSeries], None] | None = None
    ) -> RegionSeries:
        """Read, clean, cut, z-score and join a phase. ``on_extracted`` sees what images gave."""
        loaded = []
        for number, (run, series) in enumerate(self._recordings(phase, headers_only=False), 1):
            loaded.append(series)
            if on_extracted and run_kind(run) == "nifti":
                on_extracted(number, series)
        if any(len(run.split_runs()) > len(run.split_recordings()) for run in loaded):
            self.unscaled[phase] = stack_runs(loaded, phase)
        return join_runs(loaded, phase)

    def foresee(self, phase: str) -> Forecast:
        """Count a phase's frames and regions without reading any voxel."""
        recordings = [series for _, series in self._recordings(phase, headers_only=True)]
        series = stack_runs(recordings, phase)
        dead = [run.regions[np.ptp(run.data, axis=0) == 0] for run in recordings if run.data.any()]
        alive = series.usable & ~np.isin(
            series.regions, np.concatenate([series.regions[:0], *dead])
        )
        return Forecast(
            n_frames=len(series),
            regions=series.regions[alive],
            positional=series.positional,
            n_runs=len(series.split_runs()),
            n_recordings=len(series.split_recordings()),
            has_motion=series.motion is not None,
        )

    def _recordings(self, phase: str, headers_only: bool) -> Iterator[tuple[Any, RegionSeries]]:
        if not self.runs.get(phase):
            raise InputError(f"No run of phase {phase} was found for this subject.")
        groups = group_recordings(self.runs[phase])
        for number, pieces in enumerate(groups, 1):
            run = pieces[0]
            if not isinstance(run, RunSource):
                name = phase if len(groups) == 1 else f"{phase}, run {number}"
                series = load_in_memory(run, name, self.settings, headers_only)
            elif run.is_cut:
                series = self._cut(pieces, phase, headers_only)
            else:
                series, _ = load_whole(run, self.settings, headers_only)
            if phase == self.reference:
                self._of_reference.append((run, series))
            else:
                self._check_apart(run, series, phase)
            yield run, series

    def _cut(self, pieces: Sequence[RunSource], phase: str, headers_only: bool) -> RegionSeries:
        key = pieces[0].uncut(), headers_only
        if any(piece.uncut() != key[0] for piece in pieces):
            raise InputError(
                f"The pieces of {pieces[0].path} in {phase} differ in confounds, censor, mask or "
                "t_r. A run is cleaned whole, so give each row the same."
            )
        if key not in self._wholes:
            self._wholes[key] = load_whole(key[0], self.settings, headers_only)
        whole, window = self._wholes[key]
        stretches = [s for piece in pieces for s in self._stretches(piece, whole.t_r, window)]
        series = cut(whole, stretches, phase)
        check_enough_frames(series, self.settings)
        return series

    def _stretches(self, piece: RunSource, t_r: float | None, window: range) -> list[range]:
        """Return the frames that a row asks for, of those that were cleaned."""
        if max(piece.stop or 0, -(piece.start or 0)) > window.stop:
            warn(
                "piece_beyond_run",
                f"{piece.path} has {window.stop} frames, fewer than start and stop of "
                f"{piece.phase} ask for; those that exist are used. Both count frames, not "
                "seconds.",
            )
        wanted = _common(range(window.stop)[piece.start : piece.stop], window)
        if piece.events is None or piece.condition is None:
            return [wanted]
        if t_r is None:
            raise InputError(
                f"{piece.path}: events need the repetition time (TR), and nothing gives it. Give "
                f"{option('t_r')} in seconds, or a manifest's t_r column."
            )
        # Onsets count from the first frame that was acquired.
        origin = piece.extent[0] if piece.extent else 0
        origin -= frames_before(piece.path) if piece.kind == "table" else 0
        shift = origin * t_r + (self.settings.event_delay or 0)
        events = read_events(piece.events, self.settings.events_column)
        return [_common(s, wanted) for s in events.frames(piece.condition, t_r, shift, window.stop)]

    def _check_apart(self, run: Any, series: RegionSeries, phase: str) -> None:
        for other, theirs in self._of_reference:
            files = isinstance(run, RunSource) and isinstance(other, RunSource)
            shared = np.intersect1d(series.frames, theirs.frames)
            if files and run.stored_in == other.stored_in and shared.size:
                raise InputError(
                    f"{self.reference} and {phase} share {shared.size} frames of {run.path}, from "
                    f"frame {shared[0]} on. Phases that are compared must not overlap."
                )
            if np.array_equal(series.data, theirs.data, equal_nan=True) and series.data.any():
                raise InputError(
                    f"{self.reference} and {phase} hold identical data, in {theirs.source} and "
                    f"{series.source}. Check that each phase has its own run."
                )


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


@dataclass(eq=False)
class SubjectPhases:
    """Once read: the phases' z-scored ``series``, and the ``failures`` of the others.

    ``unlabelled_width`` is the reference phase's number of columns, if they have no ids.
    ``on_extracted`` sees the phase, the number and the series of each run that was an image.
    """

    runs: SubjectRuns
    settings: CohortSettings
    regions: RegionChoice
    on_extracted: Callable[[str, int, RegionSeries], None]
    series: dict[str, RegionSeries] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    unlabelled_width: int | None = None
    _unscaled: dict[str, RegionSeries] = field(default_factory=dict)

    def read(self) -> None:
        """Read every phase that can be read."""
        loader = PhaseLoader(self.runs, self.settings, self.settings.reference)
        whole = {}
        for name in self.settings.phases:
            series, reason = attempt(loader.load, name, partial(self.on_extracted, name))
            if series is None:
                self.failures[name] = reason
            else:
                whole[name] = series
        whole = dict(zip(whole, lend_ids(list(whole.values())), strict=True))
        reference = whole.get(self.settings.reference)
        if reference is not None and reference.positional:
            self.unlabelled_width = reference.shape[1]
        for name, series in whole.items():
            chosen, reason = attempt(self._narrow, name, series, reference)
            if chosen is None:
                self.failures[name] = reason
                continue
            self.series[name] = chosen
            if name in loader.unscaled:
                values = np.where(series.usable, loader.unscaled[name].data, np.nan)
                self._unscaled[name] = self.regions.apply(replace(series, data=values))

    def by_recording(self, name: str) -> RegionSeries:
        """Return a phase whose pieces of one run keep a common scale.

        Z-scoring short pieces one by one would bias their correlations by their length.
        """
        return self._unscaled.get(name, self.series[name])

    def _narrow(
        self, name: str, series: RegionSeries, reference: RegionSeries | None
    ) -> RegionSeries:
        if self.regions and reference is not None:
            unlabelled = series.positional or reference.positional
            if unlabelled and series.shape[1] != reference.shape[1]:
                # This raises. Choosing first would hide that the columns cannot be matched.
                match_phases({self.settings.reference: reference, name: series})
        return self.regions.apply(series)
