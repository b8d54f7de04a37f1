"""Finding the runs in a pipeline's output folder."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from brainggm._utils._messages import listing, option, wording_is_flags
from brainggm.exceptions import InputError
from brainggm.io._base._bids import DERIVED_ENTITIES
from brainggm.io._studies._conditions import Conditions
from brainggm.io._studies._fmriprep import FMRIPrep
from brainggm.io._studies._giga_connectome import GigaConnectome
from brainggm.io._studies._halfpipe import HALFpipe
from brainggm.io._studies._phases import (
    how_to_name,
    phase_parts,
    report_incomplete,
    report_unused,
)
from brainggm.io._studies._pipeline import ABSENT, RUN_ENTITIES, Candidate, is_surface
from brainggm.io._studies._raw_dataset import subject_folders
from brainggm.io._studies._sources import (
    OPTIONS,
    Cohort,
    InputSelection,
    RunSource,
    kind_of,
    natural_order,
)
from brainggm.io._studies._xcpd import XCPD

_ALL = "all"
# These must be the same throughout a cohort. Any other needs only one value per subject and phase.
_COHORT_WIDE = DERIVED_ENTITIES
# Different values of these are the same scan over again, and joining them would repeat it.
_NEVER_JOINED = _COHORT_WIDE | {"echo", "part", "rec"}
_PLURALS = {
    "space": "spaces",
    "res": "resolutions",
    "seg": "atlases",
    "desc": "denoising variants",
    "ses": "sessions",
    "task": "tasks",
    "acq": "acquisitions",
    "echo": "echoes",
}


def labels_of(candidates: Iterable[Candidate], entity: str) -> list[str]:
    """List the values that an entity takes."""
    return sorted({candidate[entity] for candidate in candidates}, key=natural_order)


def apply_choices(
    candidates: list[Candidate], choices: dict[str, str], folder: Path
) -> list[Candidate]:
    """Keep the files that fit every choice."""
    applied: list[str] = []
    for entity, choice in choices.items():
        wanted = [label.strip().removeprefix(f"{entity}-") for label in choice.split(",")]
        present = labels_of(candidates, entity)
        if choice == _ALL and _ALL not in present:
            wanted = present
        if len(wanted) > 1 and entity in _NEVER_JOINED:
            raise InputError(f"{flag(entity)} takes one of {listing(present, 50)}; got {choice!r}.")
        if unknown := [label for label in wanted if not _matching(label, present)]:
            among = f" with {' '.join(applied)}" if applied else ""
            raise InputError(
                f"{folder} has no runs for {flag(entity, unknown[0])}{among}. The choices are "
                f"{listing(present, 50)}."
            )
        kept = {found for label in wanted for found in _matching(label, present)}
        candidates = [candidate for candidate in candidates if candidate[entity] in kept]
        applied.append(flag(entity, choice))
    return candidates


def refuse_open_choices(
    phases: Mapping[str, Sequence[Candidate]], chosen: Iterable[str], folder: Path
) -> None:
    """Raise an error that lists every choice that is still to be made."""
    candidates = [candidate for runs in phases.values() for candidate in runs]
    settled = {"sub", *RUN_ENTITIES, *chosen}
    entities = dict.fromkeys([*OPTIONS, *sorted({key for c in candidates for key in c.entities})])
    open_choices: list[str] = []
    for entity in (entity for entity in entities if entity not in settled):
        groups = defaultdict(set)
        for phase, runs in phases.items():
            for run in runs:
                scope = [] if entity in _COHORT_WIDE else [run["sub"], phase]
                # An entity that an earlier choice would settle is not asked for as well.
                groups[*scope, *(run[key] for key in open_choices)].add(run[entity])
        if any(len(labels) > 1 for labels in groups.values()):
            open_choices.append(entity)
    if open_choices:
        questions = " ".join(_question(entity, candidates) for entity in open_choices)
        raise InputError(f"{folder} holds more than one version of its runs. {questions}")


def flag(entity: str, label: str | None = None) -> str:
    """Spell the option that chooses by an entity."""
    if entity in OPTIONS:
        return option(OPTIONS[entity], label) if label else option(OPTIONS[entity])
    label = label or "LABEL"
    return option("entities", f"{entity}={label}" if wording_is_flags() else {entity: label})


def _question(entity: str, candidates: Sequence[Candidate]) -> str:
    what = _PLURALS.get(entity, f"{entity}- labels")
    joined = "" if entity in _NEVER_JOINED else f", or join them as runs with {flag(entity, _ALL)}"
    return (
        f"Its {what} are {listing(labels_of(candidates, entity), 50)}: choose one with "
        f"{flag(entity)}{joined}."
    )


def _matching(label: str, present: list[str]) -> list[str]:
    """Find a label, or failing that the same number with other leading zeros."""
    if label in present or not label.isdecimal():
        return [label] if label in present else []
    return [other for other in present if other.isdecimal() and int(other) == int(label)]


# The first that recognises a file has it.
_PIPELINES = (FMRIPrep(), HALFpipe(), XCPD(), GigaConnectome())
_PHASE_ENTITIES = {"task": "task", "session": "ses"}
_OF_A_SCAN = ("sub", "ses", "task", "acq", "run", "dir")


def find_runs(
    folder: Path, phases: Sequence[str] | None, selection: InputSelection, surface: bool
) -> Cohort:
    """Return the runs of every subject in a derivatives folder."""
    choices = selection._by_entity()
    everything = _candidates(folder, surface, choices.get("desc"))
    if entity := _PHASE_ENTITIES.get(selection.phase_by):
        conditions, by_phase = None, _split(everything, phases, entity, choices, folder)
    else:
        conditions = Conditions(_chosen(everything, choices, folder), folder, selection)
        by_phase = conditions.split(phases)
    # The parts of a phase were asked for by name. Tasks that share a condition were not.
    refuse_open_choices(by_phase, [*choices, entity or ""], folder)
    subjects = {*labels_of(everything, "sub"), *(p.name[4:] for p in subject_folders(folder))}
    grouped = defaultdict(list)
    for phase, runs in by_phase.items():
        for run in sorted(runs, key=_run_order):
            grouped[run["sub"], phase].append(run)
    found: Cohort = {subject: {} for subject in sorted(subjects, key=natural_order)}
    for (subject, phase), runs in grouped.items():
        sources = [_run_source(run, phase, runs) for run in runs]
        found[subject][phase] = (
            [*map(conditions.complete, sources, runs)] if conditions else sources
        )
    return found


def _split(
    everything: list[Candidate],
    phases: Sequence[str] | None,
    entity: str,
    choices: dict[str, str],
    folder: Path,
) -> dict[str, list[Candidate]]:
    """Return the runs of each phase, where an entity names the phases."""
    present = labels_of(everything, entity)
    parts = phase_parts(phases, present, f"{entity}-") if phases else {p: [p] for p in present}
    wanted = [label for labels in parts.values() for label in labels]
    _check_present(everything, [label for label in wanted if label not in present], entity, folder)
    runs = _chosen([run for run in everything if run[entity] in wanted], choices, folder)
    left = labels_of(runs, entity)
    if phases and (emptied := [label for label in wanted if label not in left]):
        given = " ".join(flag(key, label) for key, label in choices.items())
        raise InputError(
            f"{folder} has no runs of phase {listing(emptied)} that fit {given}. Choose otherwise; "
            f"sessions and acquisitions can be given as a list, like {flag('ses', '1,2')}."
        )
    scans = {(run[entity], *(run[key] for key in _OF_A_SCAN)) for run in _single(everything)}
    unused = Counter(sorted(scan[0] for scan in scans if scan[0] not in wanted))
    report_unused(unused, str(folder), "tasks" if entity == "task" else "sessions")
    had = defaultdict(list)
    for run in runs:
        had[run["sub"]].append(run[entity])
    report_incomplete(had, parts)
    return {phase: [run for run in runs if run[entity] in own] for phase, own in parts.items()}


def _chosen(runs: list[Candidate], choices: dict[str, str], folder: Path) -> list[Candidate]:
    return _single(apply_choices(runs, choices, folder))


def _single(runs: list[Candidate]) -> list[Candidate]:
    return [
        run
        for pipeline in _PIPELINES
        for run in pipeline.without_copies([run for run in runs if run.pipeline is pipeline])
    ]


def _files(folder: Path, depth: int = 4) -> Iterator[Path]:
    """List the files at the top, and in each subject's, session's, func and task folder."""
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}.") from error
    for entry in entries:
        if not entry.is_dir():
            yield Path(entry.path)
        elif depth and re.fullmatch(r"func|(sub|ses|task)-[^_]+", entry.name):
            yield from _files(Path(entry.path), depth - 1)


def _candidates(folder: Path, surface: bool, variant: str | None) -> list[Candidate]:
    files = sorted(_files(folder))
    found = list(filter(None, map(_recognised, files)))
    if not found:
        raise InputError(f"{folder} holds no runs. {_advice(folder, files)}")
    found = _tables_first(found, variant)
    if not (images := [run for run in found if kind_of(run.path) == "nifti"]):
        return found
    # Beside images, a table that names no atlas holds something else, such as ICA components.
    tables = [run for run in found if kind_of(run.path) == "table" and "seg" in run.entities]
    if fitting := [run for run in images if is_surface(run.path) == surface] + tables:
        return fitting
    raise InputError(
        f"The atlas is a CIFTI .dlabel.nii, and {folder} holds only volumes. Use an atlas in a "
        "volume, or have fMRIPrep write CIFTI (--cifti-output)."
        if surface
        else f"{folder} holds only CIFTI runs. Give a .dlabel.nii atlas with {option('atlas')}."
    )


def _tables_first(runs: list[Candidate], variant: str | None) -> list[Candidate]:
    """Take a pipeline's denoised images only if it has no tables, or the variant is theirs."""
    images = {r for r in runs if r.pipeline.images and r.pipeline.images.fullmatch(r.path.name)}
    others = [run for run in runs if run not in images]
    if others and variant not in {*labels_of(images, "desc")} - {*labels_of(others, "desc")}:
        return others
    return [run for run in runs if run in images]


def _recognised(path: Path) -> Candidate | None:
    for pipeline in _PIPELINES:
        if entities := pipeline.entities(path):
            return Candidate(path, entities, pipeline)
    return None


def _advice(folder: Path, files: list[Path]) -> str:
    """Suggest what to do about a folder without runs."""
    if manifests := [path for path in files if path.name.lower().startswith("manifest")]:
        return f"To use its manifest, give the path {manifests[0]}."
    below = (subject.parent for depth in ("*", "*/*") for subject in folder.glob(f"{depth}/sub-*/"))
    if nested := sorted({path for path in below if not path.name.startswith(("sub-", "."))}):
        return f"Give the folder of one pipeline: {listing(nested)}."
    for pattern, cause in (item for p in _PIPELINES for item in p.without_runs.items()):
        if any(re.fullmatch(pattern, path.name) for path in files):
            return cause
    return (
        "Those are fMRIPrep's *_desc-preproc_bold.nii.gz, or the *_timeseries.tsv of XCP-D, "
        "giga_connectome or HALFpipe. Preprocess raw data first, or list runs of other names in a "
        "manifest."
    )


def _check_present(runs: list[Candidate], unknown: list[str], entity: str, folder: Path) -> None:
    if not unknown:
        return
    tasks, sessions = (
        listing(label for label in labels_of(runs, key) if label != ABSENT) or ABSENT
        for key in ("task", "ses")
    )
    raise InputError(
        f"{folder} has no {'task' if entity == 'task' else 'session'} {listing(unknown)}. Its "
        f"tasks are {tasks}, and its sessions are {sessions}. "
        f"{how_to_name(labels_of(runs, entity))}. {option('phase_by')} says whether a phase is a "
        "task, a session, or a condition in the events files."
    )


def _run_order(candidate: Candidate) -> list[object]:
    labels = [candidate.entities.get(key, "") for key in ("ses", "task", "acq", "run", "dir")]
    return [natural_order(text) for text in (*labels, candidate.path.name)]


def _run_source(run: Candidate, phase: str, runs: list[Candidate]) -> RunSource:
    varying = [key for key in run.entities if key != "run" and len(labels_of(runs, key)) > 1]
    label = "_".join(f"{key}-{run[key]}" for key in [*varying, "run"] if key in run.entities)
    source = RunSource(
        subject=run["sub"],
        phase=phase,
        path=run.path,
        kind=kind_of(run.path),
        run=(label if varying else run.entities.get("run")) or None,
    )
    if twins := [other.path for other in runs if other.entities == run.entities and other != run]:
        return replace(source, problem=f"{run.path} and {twins[0]} are the same run. Remove one.")
    return run.pipeline.complete(source)
