"""Finding each subject's runs, and what is known of the subjects."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from nibabel.dataobj_images import DataobjImage

from brainggm._utils._messages import listing, option, warn
from brainggm.cohort._settings import CohortSettings, as_names
from brainggm.exceptions import InputError
from brainggm.extraction import is_surface_atlas
from brainggm.io import (
    RunSource,
    StudyTables,
    choose_phases,
    composed,
    discover,
    kind_of,
    participants_files,
)

# A run is a RunSource, or an image or a matrix in memory.
SubjectRuns: TypeAlias = Mapping[str, Sequence[Any]]


def find_runs(source: Any, settings: CohortSettings) -> dict[str, SubjectRuns]:
    """List every subject's runs of the phases that are compared."""
    if isinstance(source, Mapping):
        return dict(choose_phases(_from_mapping(source), settings.phases, "source"))
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            "source must be a manifest (a path or a DataFrame), the path of a derivatives folder, "
            f"or a mapping {{subject: {{phase: data}}}}; got {type(source).__name__}."
        )
    surface = is_surface_atlas(settings._image_atlas)
    found = discover(_located(source), settings.phases, settings, surface=surface)
    _check_event_options(count_inputs(found.values())["events"], settings)
    return dict(found)


def study_tables(
    source: Any, settings: CohortSettings, runs: Mapping[str, SubjectRuns]
) -> StudyTables:
    """Return the tables that describe the subjects who have these runs."""
    return StudyTables(
        source=None if isinstance(source, Mapping) else _located(source),
        runs=runs,
        phases=settings.phases,
        named=[_located(table) for table in settings._named_tables],
        bids_dir=settings.bids_dir,
    )


def study_files(source: Any, settings: CohortSettings) -> list[Path]:
    """List the inputs that belong to no one run: the manifest, and each participants.tsv."""
    study = _located(source)
    manifest = [study] if isinstance(study, Path) and study.is_file() else []
    return manifest + participants_files(study, settings.bids_dir)


def choose_subjects(subjects: Iterable[str], participants: Any) -> list[str]:
    """Keep the subjects asked for, in the source's order. "sub-" is optional on either side."""
    subjects = list(subjects)
    if participants is None:
        return subjects
    present = set(subjects)
    matches = {
        label: next(
            (s for s in (label, label.removeprefix("sub-"), f"sub-{label}") if s in present), None
        )
        for label in as_names(participants)
    }
    unknown = [label for label, subject in matches.items() if subject is None]
    if unknown or not matches:
        raise InputError(
            f"The input has no participant {listing(unknown) or 'in the empty list given'}. "
            f"Its subjects are {listing(subjects)}."
        )
    chosen = set(matches.values())
    return [subject for subject in subjects if subject in chosen]


def is_image(run: Any) -> bool:
    """Tell an image in memory from a matrix."""
    return isinstance(run, DataobjImage)


def run_kind(run: Any) -> str:
    """Return "nifti", "table" or "memory"."""
    return run.kind if isinstance(run, RunSource) else "nifti" if is_image(run) else "memory"


def count_inputs(subjects: Iterable[SubjectRuns]) -> dict[str, int]:
    """Count runs by kind, by the kind of their confounds, and by how their frames are chosen."""
    kinds = ("nifti", "table", "memory", "fmriprep_confounds", "other_confounds")
    counts = dict.fromkeys((*kinds, "cut", "events", "censor"), 0)
    for runs in subjects:
        for first, *others in group_recordings([run for phase in runs.values() for run in phase]):
            counts[run_kind(first)] += 1
            if not isinstance(first, RunSource):
                continue
            if first.confounds and not first.denoised:
                counts["fmriprep_confounds" if first.fmriprep else "other_confounds"] += 1
            pieces = [first, *others]
            counts["cut"] += any((p.start, p.stop) != (None, None) for p in pieces)
            counts["events"] += any(piece.events for piece in pieces)
            counts["censor"] += bool(first.censor)
    return counts


def group_recordings(runs: Sequence[Any]) -> list[list[Any]]:
    """Put together the pieces that come from one acquisition."""
    groups: dict[Any, list[Any]] = {}
    for place, run in enumerate(runs):
        is_piece = isinstance(run, RunSource) and run.is_cut and not run.problem
        groups.setdefault(run.recording if is_piece else place, []).append(run)
    return list(groups.values())


def _located(source: Any) -> Any:
    return Path(source).expanduser().absolute() if isinstance(source, str | os.PathLike) else source


def _check_event_options(n_with_events: int, settings: CohortSettings) -> None:
    if n_with_events and settings.event_delay is None:
        warn(
            "no_event_delay",
            "Events are taken with a haemodynamic delay of 0 s, so each block starts with the "
            f"response to what came before. State the delay, such as {option('event_delay', 5)}.",
        )
    if n_with_events and not settings.regress_evoked:
        warn(
            "evoked_response_kept",
            "Blocks are analysed with the response that they evoke, so regions that respond "
            "together are correlated for that reason alone, and a change may be one of "
            f"activation. {option('regress_evoked', True)} removes that response.",
        )
    for name in ("event_delay", "event_gap", "regress_evoked"):
        if not n_with_events and getattr(settings, name):
            raise InputError(
                f"{option(name)} acts on events, and no run has any. Give a manifest's events "
                f"column, or {option('phase_by', 'condition')} with a folder, or leave it out."
            )


def _from_mapping(source: Mapping[Any, Any]) -> dict[str, SubjectRuns]:
    found: dict[str, SubjectRuns] = {}
    for key, content in source.items():
        subject = str(key)
        if not isinstance(content, Mapping):
            raise InputError(
                f"source[{key!r}] must map phases to data; got {type(content).__name__}."
            )
        if subject in found or not subject:
            raise InputError(f"Subject ids must be distinct as text, and not empty; got {key!r}.")
        found[subject] = {
            composed(str(phase)): _as_runs(subject, str(phase), data)
            for phase, data in content.items()
        }
    return found


def _as_runs(subject: str, phase: str, data: Any) -> list[Any]:
    """Tell a list of runs from one run, which may itself be a list of rows."""
    if data is None:
        return []
    several = isinstance(data, list | tuple) and not (data and _is_row(data[0]))
    runs = list(data) if several else [data]
    for place, run in enumerate(runs):
        if isinstance(run, str | os.PathLike):
            path, label = Path(run).expanduser().absolute(), str(place + 1) if several else None
            runs[place] = RunSource(
                subject=subject, phase=phase, path=path, run=label, kind=kind_of(path)
            )
    return runs


def _is_row(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return all(map(np.isscalar, item))
    return isinstance(item, Number) or getattr(item, "ndim", 0) == 1
