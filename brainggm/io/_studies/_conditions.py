"""Making phases of the conditions within the runs of a pipeline's folder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.io._studies._events import check_rest, is_rest, read_events
from brainggm.io._studies._phases import (
    how_to_name,
    phase_parts,
    report_incomplete,
    report_unused,
)
from brainggm.io._studies._pipeline import Candidate
from brainggm.io._studies._raw_dataset import dataset_folders, events_file
from brainggm.io._studies._sources import InputSelection, RunSource


class Conditions:
    """The events file of each run that has one, and the conditions in it."""

    def __init__(self, runs: Sequence[Candidate], folder: Path, selection: InputSelection) -> None:
        self._folder = folder
        self._files: dict[Candidate, Path] = {}
        self._names: dict[Candidate, list[str]] = {}
        self._problems: dict[Candidate, str] = {}
        roots = dataset_folders(folder, selection.bids_dir)
        for run in runs:
            try:
                if file := next(filter(None, (events_file(r, run.entities) for r in roots)), None):
                    self._names[run] = list(read_events(file, selection.events_column).conditions)
                    self._files[run] = file
            except InputError as error:
                self._problems[run] = str(error)
        if not self._files:
            raise InputError(
                next(iter(self._problems.values()), None)
                or f"No *_events.tsv of the runs in {folder} was found in {listing(roots)}. Name "
                f"the raw BIDS folder with {option('bids_dir')}."
            )
        self._runs = runs

    def split(self, phases: Sequence[str] | None) -> dict[str, list[Candidate]]:
        """Return the runs in which each phase occurs. By default each condition is a phase."""
        present = Counter(name for names in self._names.values() for name in names)
        parts = phase_parts(phases, present) if phases else {name: [name] for name in present}
        wanted = [part for own in parts.values() for part in own]
        implied = [part for part in wanted if is_rest(part) and part not in present]
        if unknown := [part for part in wanted if part not in present and part not in implied]:
            raise InputError(
                f"The events of {self._folder} have no condition {listing(unknown)}. They have "
                f"{listing(present, 50) or 'none'}. {how_to_name(present)}, or take another column "
                f"with {option('events_column')}."
            )
        report_unused(
            {n: c for n, c in present.items() if n not in wanted}, str(self._folder), "conditions"
        )
        # Only the runs of the other conditions have such a rest, not those of any task.
        taken = self._runs_with(wanted)
        found = {
            p: taken if {*own} & {*implied} else self._runs_with(own) for p, own in parts.items()
        }
        for phase, own in parts.items():
            files = {run: self._files[run] for run in found[phase] if run in self._files}
            logged = {file: self._names[run] for run, file in files.items()}
            doubts = check_rest(logged, own, str(self._folder))
            self._problems |= {run: doubts[file] for run, file in files.items() if file in doubts}
        had: dict[str, list[str]] = {}
        for run, names in self._names.items():
            had.setdefault(run["sub"], []).extend(names + implied)
        report_incomplete(had, parts)
        return found

    def complete(self, source: RunSource, run: Candidate) -> RunSource:
        """Give a run its events, or the reason why it has none."""
        if run in self._files and run not in self._problems:
            return replace(source, events=self._files[run], condition=source.phase)
        absent = f"{run.path} has no events file, as other runs of its task do. Add or link one."
        return replace(source, problem=self._problems.get(run, absent))

    def _runs_with(self, conditions: Sequence[str]) -> list[Candidate]:
        """Include the runs of the same tasks whose events are lost, so that they are reported."""
        holding = {run for run, names in self._names.items() if {*names} & {*conditions}}
        tasks = {run["task"] for run in holding}
        return [
            run
            for run in self._runs
            if run in holding or (run not in self._files and run["task"] in tasks)
        ]
