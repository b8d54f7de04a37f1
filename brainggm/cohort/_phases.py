"""From a subject's runs to one series for each phase, over the chosen regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainggm._utils._messages import Record, listing, option, warn
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._loading import (
    check_enough_frames,
    load_in_memory,
    load_run,
    numbered_through,
)
from brainggm.cohort._regions import RegionChoice
from brainggm.cohort._runs import SubjectRuns, group_recordings, run_kind
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError
from brainggm.extraction import Condition, Conditions, Run, cut, has_repeats, remove_evoked
from brainggm.io import OF_A_WHOLE_RUN, RunSource, read_events
from brainggm.series import RegionSeries, join_runs, lend_ids, match_phases, stack_runs, zscore_runs

_USUAL_DELAY = 4.0  # In seconds, at the least.
# The change test leaves out a recording shorter than this, and may so lose this share of a phase.
_FEWEST_FRAMES = 20
_MOST_LEFT_OUT = 0.2


@dataclass(eq=False)
class PhaseLoader:
    """Loads a subject's phases, reading a run only once however many take pieces of it.

    A phase is refused if it shares frames with an earlier one that it is compared with, as all are
    with ``reference``. ``interdependent`` says if any phase has had a bearing on another. With
    ``headers_only`` no voxel is read, and noise stands in for the series of images.
    """

    runs: SubjectRuns
    settings: CohortSettings
    reference: str | None = None
    headers_only: bool = False
    _absent: dict[Path, dict[str, Any]] = field(default_factory=dict, init=False)
    _loaded: dict[str, list[tuple[Any, RegionSeries]]] = field(default_factory=dict, init=False)
    _wholes: dict[Any, Run] = field(default_factory=dict, init=False)
    _seen: list[tuple[str, Any, RegionSeries]] = field(default_factory=list, init=False)
    _shared_response: bool = field(default=False, init=False)
    interdependent: bool = field(default=False, init=False)

    def load(self, phase: str, on_extracted: Callable[..., None] | None = None) -> RegionSeries:
        """Read, clean, cut, z-score and join a phase.

        ``on_extracted`` gets each image's number and series, and keys for a sidecar as keywords.
        """
        found = self._recordings(phase)
        for number, (run, series) in enumerate(found, 1):
            if on_extracted and run_kind(run) == "nifti":
                absent = self._absent[run.path] if isinstance(run, RunSource) else {}
                on_extracted(number, series, **absent)
        found = [(run, self._with_mean_motion(run, series, phase)) for run, series in found]
        joined = join_runs([series for _, series in found], phase)
        self._loaded[phase] = found
        return joined

    def by_recording(self) -> dict[str, RegionSeries]:
        """Return each loaded phase that is made of pieces, without scaling them one by one.

        That would bias their correlations by their length. If any phase has too little of each
        run for the change test, every phase's pieces are pooled, so that all are treated alike.
        So are they if runs have shared a response, which leaves them no independent repeats.
        """
        pool = self._shared_response or any(map(_is_scattered, self._loaded.values()))
        self.interdependent |= pool or self.settings.regress_evoked
        phases = {}
        for phase, found in self._loaded.items():
            recordings = [series for run, series in found if not (pool and _is_piece(run))]
            if pieces := [self._scaled(*item) for item in found if pool and _is_piece(item[0])]:
                pooled = stack_runs(pieces, phase)
                recordings.append(replace(pooled, recordings=np.zeros(len(pooled), np.int64)))
            if pieces or any(series.recordings is not None for series in recordings):
                phases[phase] = stack_runs(recordings, phase)
        return phases

    def _with_mean_motion(self, run: Any, series: RegionSeries, phase: str) -> RegionSeries:
        """Give every frame the mean displacement of a manifest's rows, if no better is known."""
        if series.motion is not None or not isinstance(run, RunSource):
            return series
        rows = (
            (row for row in self.runs[phase] if row.recording == run.recording)
            if run.is_cut
            else [run]
        )
        means = [row.mean_fd for row in rows if row.mean_fd is not None]
        return replace(series, motion=np.full(len(series), np.mean(means))) if means else series

    def _scaled(self, run: RunSource, piece: RegionSeries) -> RegionSeries:
        """Put a piece on the scale of its whole run, which its other phases share."""
        whole = self._wholes[run.uncut()].series
        finite = np.isfinite(whole.data[:, whole.usable]).all(axis=1)
        rows = np.searchsorted(whole.frames[finite], piece.frames)
        return replace(piece, data=zscore_runs(whole[finite])[rows])

    def _recordings(self, phase: str) -> list[tuple[Any, RegionSeries]]:
        if not self.runs.get(phase):
            raise InputError(
                f"No run of phase {phase} was found for this subject.", code="no_run", phase=phase
            )
        groups = group_recordings(self.runs[phase])
        found: list[tuple[Any, RegionSeries]] = []
        blockless: list[Path] = []
        for number, pieces in enumerate(groups, 1):
            run = pieces[0]
            if not isinstance(run, RunSource):
                name = phase if len(groups) == 1 else f"{phase}, run {number}"
                found.append((run, load_in_memory(run, name, self.settings, self.headers_only)))
            elif not run.is_cut or run.problem:
                found.append((run, self._read(run, phase).series))
            else:
                try:
                    found.append((run, self._cut(pieces, phase)))
                except InputError as error:
                    if error.code != "no_blocks" or len(blockless) + 1 == len(groups):
                        raise
                    blockless.append(run.path)
        if blockless:
            warn(
                "runs_without_blocks",
                f"{listing(blockless)}: no stretch of {phase} is long enough, so that phase is "
                "made of the other runs.",
            )
        if any(_is_piece(run) for run, _ in found):
            check_enough_frames([series for _, series in found], self.settings)
        for run, series in found:
            self._check_apart(run, series, phase)
        self._seen += [(phase, run, series) for run, series in found]
        return found

    def _read(self, run: RunSource, phase: str) -> Run:
        whole = load_run(run, self.settings, self.headers_only, self._rivals(phase))
        self.interdependent |= whole.history.ceded
        self._absent[run.path] = whole.history.absent_frames()
        return whole

    def _cut(self, pieces: Sequence[RunSource], phase: str) -> RegionSeries:
        run = pieces[0].uncut()
        if any(piece.uncut() != run for piece in pieces):
            raise InputError(
                f"The pieces of {run.path} in {phase} differ in {OF_A_WHOLE_RUN}. A run is "
                "cleaned whole, so give each row the same."
            )
        if run not in self._wholes:
            self._wholes |= self._load_to_cut(run, phase)
        whole = self._wholes[run]
        stretches = []
        for piece, conditions in _joined_conditions(pieces).items():
            wanted = _wanted(piece, whole.window)
            if piece.events is None:
                stretches.append(wanted)
                continue
            t_r, origin = _clock(run, whole)
            events = read_events(piece.events, self.settings.events_column)
            shift = origin * t_r + (self.settings.event_delay or 0)
            gap = self.settings.event_gap
            blocks = events.frames(events.parts(conditions), t_r, gap, shift, whole.window.stop)
            stretches += [_common(block, wanted) for block in blocks]
        return cut(whole.series, stretches, phase)

    def _load_to_cut(self, run: RunSource, phase: str) -> dict[RunSource, Run]:
        """Load a run, and any with which it has to share its evoked response."""
        whole, conditions = self._timed(run, phase)
        if not conditions:
            return {run: whole}
        found = {run: (whole, conditions)}
        if not has_repeats(conditions):
            found |= self._without_repeats(run, whole.series)
        self._shared_response |= len(found) > 1
        cleaned = remove_evoked(list(found.values()), _clock(run, whole)[0], self.settings)
        return {
            key: own._replace(series=series)
            for (key, (own, _)), series in zip(found.items(), cleaned, strict=True)
        }

    def _timed(self, run: RunSource, phase: str) -> tuple[Run, Conditions]:
        whole = self._read(run, phase)
        whole = whole._replace(series=numbered_through(whole.series, whole.n_frames))
        return whole, self._conditions(run, whole) if self.settings.regress_evoked else {}

    def _without_repeats(
        self, run: RunSource, like: RegionSeries
    ) -> dict[RunSource, tuple[Run, Conditions]]:
        """Find the subject's other runs that have each block once, and the same TR and regions."""
        pieces = ((r, phase) for phase, listed in self.runs.items() for r in listed if _is_piece(r))
        others = {r.uncut(): phase for r, phase in pieces if r.events and not r.problem}
        found: dict[RunSource, tuple[Run, Conditions]] = {}
        for other, phase in others.items():
            if other == run or other in self._wholes:
                continue
            # One that cannot be read fails its phase when its own turn comes.
            whole, conditions = attempt(self._timed, other, phase)[0] or (None, {})
            if whole and conditions and not has_repeats(conditions):
                same = np.array_equal(whole.series.regions, like.regions)
                if same and whole.series.t_r == like.t_r:
                    found[other] = whole, conditions
        return found

    def _rivals(self, phase: str) -> list[Path]:
        """List the files of the phases that one is compared with."""
        others = [p for p in self.runs if p != phase and self._are_compared(p, phase)]
        runs = (run for other in others for run in self.runs[other])
        return list(dict.fromkeys(run.path for run in runs if isinstance(run, RunSource)))

    def _conditions(self, run: RunSource, whole: Run) -> Conditions:
        """Time all that happened in a run, compared or not. What a phase joins is one condition."""
        asked: dict[Path, list[list[str]]] = {}
        for listed in self.runs.values():
            own = [r for r in listed if _is_piece(r) and r.recording == run.recording]
            for piece, conditions in _joined_conditions(own).items():
                if piece.events:
                    asked.setdefault(piece.events, []).append(conditions)
        found: dict[tuple[str, ...], Condition] = {}
        for file, phases in asked.items():
            t_r, origin = _clock(run, whole)
            # A delay below the usual one stands for frames that were removed without a record.
            delay = self.settings.event_delay
            origin_s = origin * t_r + min(delay - _USUAL_DELAY if delay else 0, 0)
            events = read_events(file, self.settings.events_column)
            for parts in events.grouped(phases):
                trials = [span for part in parts for span in events.spans[part]]
                blocks = events.blocks(parts, t_r, self.settings.event_gap)
                times = (np.reshape(spans, (-1, 2)) + origin_s for spans in (trials, blocks))
                found[parts] = Condition(*(seconds / t_r for seconds in times))
        return found

    def _are_compared(self, *pair: str) -> bool:
        return self.reference in pair or set(pair) in map(set, self.settings.compared)

    def _check_apart(self, run: Any, series: RegionSeries, phase: str) -> None:
        for earlier, other, theirs in self._seen:
            if earlier == phase:
                continue
            files = isinstance(run, RunSource) and isinstance(other, RunSource)
            shared = np.intersect1d(series.frames, theirs.frames)
            if files and run.stored_in == other.stored_in and shared.size:
                fault = (
                    f"share {shared.size} frames of {run.path}, from frame {shared[0]} on. Phases "
                    "that are compared must not overlap."
                )
            elif np.array_equal(series.data, theirs.data, equal_nan=True) and series.data.any():
                fault = (
                    f"hold identical data, in {theirs.source} and {series.source}. Check that each "
                    "phase has its own run."
                )
            else:
                continue
            self.interdependent = True
            if self._are_compared(earlier, phase):
                raise InputError(f"{earlier} and {phase} {fault}")


def _is_piece(run: Any) -> bool:
    return isinstance(run, RunSource) and run.is_cut


def _is_scattered(found: Sequence[tuple[Any, RegionSeries]]) -> bool:
    """Tell whether much of a phase lies in pieces that are too short to stand by themselves."""
    lengths = [len(series) for run, series in found if _is_piece(run)]
    short = sum(length for length in lengths if length < _FEWEST_FRAMES)
    return len(lengths) > 1 and short > _MOST_LEFT_OUT * sum(lengths)


def _joined_conditions(pieces: Sequence[RunSource]) -> dict[RunSource, list[str]]:
    """Gather the rows that differ only in condition, since their trials form blocks together."""
    joined: dict[RunSource, list[str]] = {}
    for piece in pieces:
        conditions = joined.setdefault(replace(piece, condition=None, run=None), [])
        conditions += filter(None, [piece.condition])
    return joined


def _wanted(piece: RunSource, window: range) -> range:
    """Return the frames between a row's start and stop, of those that were cleaned."""
    if max(piece.stop or 0, -(piece.start or 0)) > window.stop:
        warn(
            "piece_beyond_run",
            f"{piece.path} has {window.stop} frames, fewer than start and stop of {piece.phase} "
            "ask for; those that exist are used. Both count frames, not seconds.",
        )
    return _common(range(window.stop)[piece.start : piece.stop], window)


def _clock(run: RunSource, whole: Run) -> tuple[float, int]:
    """Return the TR, and the frame from which onsets count: the first that was acquired."""
    series = whole.series
    if series.runs[0] != series.runs[-1]:
        raise InputError(
            f"{run.path} holds several runs, and events belong to one. Give each run its own "
            "file, or a row with its own start, stop and run."
        )
    if series.t_r is None:
        cause = (
            "its sidecar has VolumeTiming in place of one"
            if whole.history.uneven
            else "nothing gives it"
        )
        raise InputError(
            f"{run.path}: events need the repetition time (TR), and {cause}. Give "
            f"{option('t_r')} in seconds, or a manifest's t_r column."
        )
    origin = run.extent[0] if run.extent else 0
    return series.t_r, origin + whole.history.first_acquired(str(run.path), whole.n_frames)


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


@dataclass(eq=False)
class SubjectPhases:
    """Once read: the phases' z-scored ``series``, and the ``failures`` of the others.

    ``unlabelled_width`` is the reference phase's number of columns, if they have no ids.
    ``warnings`` are by phase, and ``interdependent`` says if one phase had a bearing on another.
    ``on_extracted`` gets the phase, and then what ``PhaseLoader.load`` gives it.
    """

    runs: SubjectRuns
    settings: CohortSettings
    regions: RegionChoice
    on_extracted: Callable[..., None] = lambda *_, **__: None
    headers_only: bool = False
    series: dict[str, RegionSeries] = field(default_factory=dict)
    failures: dict[str, Record] = field(default_factory=dict)
    unlabelled_width: int | None = None
    warnings: dict[str, list[Record]] = field(default_factory=dict)
    interdependent: bool = False
    _unscaled: dict[str, RegionSeries] = field(default_factory=dict)

    def read(self) -> None:
        """Read every phase that can be read."""
        loader = PhaseLoader(self.runs, self.settings, self.settings.reference, self.headers_only)
        whole = {}
        for name in self.settings.phases:
            with collect_warnings(self.warnings.setdefault(name, [])):
                series, reason = attempt(loader.load, name, partial(self.on_extracted, name))
            if reason:
                self.failures[name] = reason
            else:
                whole[name] = series
        widths = {series.shape[1] if series.positional else None for series in whole.values()}
        whole = dict(zip(whole, lend_ids(list(whole.values())), strict=True))
        reference = whole.get(self.settings.reference)
        if reference is not None and reference.positional:
            self.unlabelled_width = reference.shape[1]
        unscaled = loader.by_recording()
        self.interdependent = loader.interdependent or len(widths) > 1
        for name, series in whole.items():
            chosen, reason = attempt(self._narrow, name, series, reference)
            if reason:
                self.failures[name] = reason
                continue
            self.series[name] = chosen
            if name in unscaled:
                own = replace(unscaled[name], regions=series.regions, positional=series.positional)
                values = np.where(series.usable, own.data, np.nan)
                self._unscaled[name] = self.regions.apply(replace(own, data=values))

    def by_recording(self, name: str) -> RegionSeries:
        """Return a phase whose pieces of one run keep a common scale."""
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
