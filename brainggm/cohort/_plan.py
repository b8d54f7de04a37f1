"""What a cohort run is going to do, settled before any of it is done."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from brainggm._store._text_files import file_labels
from brainggm._utils._messages import Record
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._fingerprints import make_recipe
from brainggm.cohort._orientation import check_orientation
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._regions import (
    RegionChoice,
    check_between,
    choose_in_atlas,
    choose_in_tables,
    is_list,
    spell_out,
)
from brainggm.cohort._runs import SubjectRuns, choose_subjects, count_inputs, find_runs, study_files
from brainggm.cohort._settings import CohortSettings, resamples_for
from brainggm.extraction import AtlasDescription, describe_atlas
from brainggm.io import RunSource
from brainggm.series import RegionSeries, shared_atlas

_DEMO_MARK = "simulated_truth.json"


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The chosen subjects' runs, and all that is common to them.

    Whatever depends on the cohort is taken from the whole source, not from the chosen subjects,
    so that separate participant jobs agree. ``found`` has every subject's runs, chosen or not,
    and ``inputs`` the other files that are read.
    """

    runs: dict[str, SubjectRuns]
    found: dict[str, SubjectRuns]
    inputs: list[Path]
    folders: dict[str, str]
    settings: CohortSettings
    atlas: AtlasDescription | None
    regions: RegionChoice
    recipe: dict[str, Any]
    warnings: list[Record]

    @property
    def simulated(self) -> bool:
        """Whether the runs lie in a folder that the demo made."""
        runs = [run for runs in self.runs.values() for phase in runs.values() for run in phase]
        folders = {run.path.parent if isinstance(run, RunSource) else None for run in runs}
        return bool(folders) and all(f and Path(f, _DEMO_MARK).is_file() for f in folders)


def make_plan(source: Any, settings: CohortSettings, participants: Any) -> Plan:
    """Find the inputs and the atlas, and fill in the settings that depend on them."""
    messages: list[Record] = []
    with collect_warnings(messages):
        found = find_runs(source, settings)
    chosen = choose_subjects(found, participants)
    if settings.n_resamples is None:
        n_tests = len(found) * len(settings.targets)
        settings = replace(settings, n_resamples=resamples_for(n_tests, settings.alpha))
    if settings.atlas is None and not count_inputs(found.values())["nifti"]:
        given = (run for runs in found.values() for phase in runs.values() for run in phase)
        known = shared_atlas(run.atlas for run in given if isinstance(run, RegionSeries))
        settings = replace(settings, atlas=known)
    atlas = None
    if settings.atlas is not None or count_inputs(found.values())["nifti"]:
        with collect_warnings(messages):
            atlas = describe_atlas(settings._image_atlas)
    check_orientation((r for runs in found.values() for p in runs.values() for r in p), settings)
    lists = filter(is_list, settings.regions + settings.exclude_regions)
    named = _files_among(atlas and atlas.path, *settings._named_tables, *lists)
    with collect_warnings(messages):
        regions, excluded = spell_out(settings.regions), spell_out(settings.exclude_regions)
        settings = replace(settings, regions=regions, exclude_regions=excluded)
        choice = _choose_regions(settings, atlas, found)
    return Plan(
        runs={subject: found[subject] for subject in chosen},
        found=found,
        inputs=[*study_files(source, settings), *named],
        folders={name: f"sub-{label}" for name, label in file_labels(found, "sub-").items()},
        settings=settings,
        atlas=atlas,
        regions=choice,
        recipe=make_recipe(settings, atlas.fingerprint if atlas else None),
        warnings=messages,
    )


def _choose_regions(
    settings: CohortSettings, atlas: AtlasDescription | None, found: dict[str, SubjectRuns]
) -> RegionChoice:
    def regions_of(runs: SubjectRuns, phase: str) -> Any:
        with collect_warnings([]):  # The subject's job will give them, and any failure.
            series, _ = attempt(PhaseLoader(runs, settings, headers_only=True).load, phase)
        return None if series is None else series.regions[series.usable]

    def known() -> Iterator[Any]:
        each = (regions_of(runs, phase) for runs in found.values() for phase in runs)
        return (regions for regions in each if regions is not None)

    choice = choose_in_atlas(settings, atlas) if atlas else choose_in_tables(settings, known())
    if settings.between:
        check_between(settings, atlas, choice, known())
    return choice


def _files_among(*candidates: Any) -> list[Path]:
    paths = (Path(c).expanduser() for c in candidates if isinstance(c, str | os.PathLike))
    return [path.absolute() for path in paths if path.is_file()]
