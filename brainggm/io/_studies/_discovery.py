"""From a manifest or a pipeline folder to each subject's runs."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.io._formats._reading import is_image, read_history
from brainggm.io._studies._events import check_rest, is_rest, read_events
from brainggm.io._studies._folders import find_runs, flag
from brainggm.io._studies._manifest import read_manifest
from brainggm.io._studies._phases import choose_phases, parts_of, report_unused
from brainggm.io._studies._raw_dataset import pipeline_folder
from brainggm.io._studies._sources import Cohort, InputSelection, RunSource

_COLUMNS = ["subject", "phase", "run", "kind", "t_r", "path", "confounds", "mask", "status"]


def discover(
    source: str | os.PathLike[str] | pd.DataFrame,
    phases: Sequence[str] | None = None,
    selection: InputSelection | None = None,
    *,
    surface: bool = False,
) -> Cohort:
    """Return the runs of the given phases, the reference first, or of all, by subject and phase.

    A subject that lacks a phase is returned without it, and a run whose file is missing is
    returned too, so that both can be reported. A phase that no subject has is an error. Of a
    folder's images, ``surface`` takes the CIFTI ones.
    """
    selection = selection or InputSelection()
    study = source if isinstance(source, pd.DataFrame) else Path(source).expanduser()
    if isinstance(study, Path) and os.path.isdir(study):
        return find_runs(pipeline_folder(study.absolute()), phases, selection, surface)
    if isinstance(study, Path) and is_image(study):
        raise InputError(f"{study} is one run. A cohort needs a manifest or a pipeline's folder.")
    found, name = read_manifest(study)
    given = [flag(entity, label) for entity, label in selection._by_entity().items()]
    events = any(run.events for runs in found.values() for phase in runs.values() for run in phase)
    if selection.phase_by not in ("task", "condition" if events else "task"):
        given.append(option("phase_by"))
    if given:
        raise InputError(
            f"{listing(given)} chooses among the files of a folder, and {name} is a manifest, "
            "which names its files itself. Leave the option out."
        )
    if phases is None:
        return found
    found = choose_phases(found, phases, name)
    _check_conditions(found, selection.events_column, name)
    return found


def sources_table(found: Cohort, phases: Sequence[str] | None = None) -> pd.DataFrame:
    """List what would be read: a row per run, and one for each phase that a subject lacks."""
    if phases is None:
        phases = list(dict.fromkeys(phase for runs in found.values() for phase in runs))
    rows: list[dict[str, object]] = []
    for subject, runs in found.items():
        for phase in phases:
            absent: dict[str, object] = {"subject": subject, "phase": phase, "status": "no runs"}
            rows += [_row(source) for source in runs.get(phase, [])] or [absent]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"t_r": float})


def _check_conditions(found: Cohort, column: str, name: str) -> None:
    """List the conditions that are left out, and mark the runs whose rest is in doubt."""
    lists = [listed for phases in found.values() for listed in phases.values()]
    runs = [run for listed in lists for run in listed if run.events]
    logged: dict[Any, Collection[str]] = {}
    for file in dict.fromkeys(run.events for run in runs):
        with suppress(InputError):  # That is the trouble of its run, when it is loaded.
            logged[file] = read_events(file, column).conditions if file else ()
    present = {condition for conditions in logged.values() for condition in conditions}
    named = {run.condition: parts_of(run.condition, present) for run in runs if run.condition}
    used = [part for parts in named.values() for part in parts]
    files = [file for file, _ in dict.fromkeys((run.events, run.recording) for run in runs)]
    unused = Counter(c for file in files for c in logged.get(file, ()) if c not in used)
    report_unused(unused, name, "conditions")
    resting = {condition for condition, parts in named.items() if any(map(is_rest, parts))}
    theirs = {run.events for run in runs if run.condition in resting}
    problems = check_rest({f: c for f, c in logged.items() if f in theirs}, used, name)
    for listed in lists:
        for place, run in enumerate(listed):
            if run.events in problems and run.condition in resting:
                listed[place] = replace(run, problem=run.problem or problems[run.events])


def _row(source: RunSource) -> dict[str, object]:
    row = {column: getattr(source, column, None) for column in _COLUMNS}
    row |= {column: str(value) for column, value in row.items() if isinstance(value, Path)}
    try:
        source.check()
        row["t_r"] = source.t_r or read_history(source.path).t_r(source.path)
    except InputError as error:
        return row | {"status": str(error)}
    return row | {"status": "ok"}
