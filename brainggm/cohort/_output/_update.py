"""One run's changes to a cohort's output folder.

A failure never takes the place of a finished result, and the cohort's table and report leave their
place before anything makes them stale.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from brainggm._store._bundle import Bundle, checksum
from brainggm._store._dataset import claim_dataset, describe_dataset
from brainggm._store._writer import Writer, announce
from brainggm._utils._messages import listing
from brainggm.cohort._failures import OK
from brainggm.cohort._fingerprints import (
    inputs_changed,
    recipe_changes,
    unreachable_inputs,
    without_targets,
)
from brainggm.cohort._output._folder import (
    COHORT_ARCHIVE,
    COHORT_TABLE,
    TOP_LEVEL_NAMES,
    OutputFolder,
    StoredSubject,
    SubjectMarker,
    SubjectRecord,
    subject_archive,
    summaries_archive,
)
from brainggm.cohort._output._readme import README, has_other_readme
from brainggm.cohort._output._tables import (
    phase_stems,
    planned_cohort_files,
    planned_subject_files,
)
from brainggm.cohort._plan import Plan
from brainggm.cohort._runs import group_recordings, run_kind
from brainggm.cohort._settings import CohortSettings
from brainggm.exceptions import InputError
from brainggm.io import RunSource

_DESIGN = ("reference", "targets", "contrasts", "phase")
_SWITCHES = ("published", "change")
_VARIABLES = (
    *("groups", "reference_group", "predictor", "covariates", "origins"),
    *("families", "categorical"),
)


class FolderUpdate:
    """What a planned run writes. Leaving its ``with`` block says what became of earlier files."""

    def __init__(self, output: OutputFolder, plan: Plan) -> None:
        self.output, self.plan = output, plan
        self.writer = Writer(output.path, _input_files(plan))
        names = (COHORT_ARCHIVE, COHORT_TABLE, *planned_cohort_files(plan.settings))
        self.takes_readme = not has_other_readme(output.path)
        self.cohort = output.cohort((*names, README) if self.takes_readme else names)
        # Subjects that fail in this run, and whose earlier files stay.
        self.held: list[str] = []
        self._withdrew = self._report_is_due = False
        self._tabled: dict[str, StoredSubject] | None = None

    def __enter__(self) -> Self:
        self.writer.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        try:
            if self._tabled is not None and error[0] is None:
                self._check_still_current(self._tabled)
        finally:
            self.writer.__exit__(*error)
            self._say_what_stays()

    def claim(self, subjects: Iterable[str], *, table: bool, report: bool) -> None:
        """Refuse, before any work, to write these subjects or the table over what must stay."""
        self._report_is_due = table and report
        bundles = [*map(self._bundle, subjects)]
        if table:
            bundles.append(self.cohort)
        if self._report_is_due:
            bundles.append(self.output.report)
        claim_dataset(self.writer, TOP_LEVEL_NAMES, {b: b.usual_names for b in bundles})

    def read_subject(self, subject: str) -> SubjectMarker | None:
        """Read a subject's marker, once no change to its files is under way."""
        self.writer.recover(self._bundle(subject))
        return self.output.read_subject(self.plan.folders[subject])

    def store_subject(
        self, record: SubjectRecord, files: Mapping[str, bytes]
    ) -> StoredSubject | None:
        """Store a subject; or return None, if it failed and its earlier files must stay."""
        folder = self.plan.folders[record.subject]
        stored = StoredSubject.listed_in(folder, {n: checksum(data) for n, data in files.items()})
        earlier = self.read_subject(record.subject)
        if earlier and _only_adds(earlier.record, record):
            earlier = None
        if earlier and _must_stay(earlier.record, record):
            self.held.append(record.subject)
            if inputs_changed(earlier.record.inputs, record.inputs):
                self._withdraw_table()
            return None

        def withdraw_if_stale() -> None:
            table = self.cohort.content()
            is_current = stored.archives.items() <= table.get("SubjectArchives", {}).items()
            is_tabled = folder in table.get("SubjectFolders", {}).values()
            # A newcomer's mere failure changes nothing that the table says of the others.
            if not is_current and (is_tabled or record.is_finished or _results(record)):
                self._withdraw_table()

        poorer = earlier is not None and _is_poorer(earlier.record, record)
        bundle, content = self._bundle(record.subject), record.marker_content()
        self.writer.write(bundle, content, files, keep_earlier=poorer, before=withdraw_if_stale)
        withdraw_if_stale()  # A group job may have written a table in between.
        return stored

    def store_table(
        self,
        content: Mapping[str, Any],
        files: Mapping[str, bytes],
        stored: Mapping[str, StoredSubject],
        *,
        subset_is_meant: bool,
    ) -> bool:
        """Store the cohort's files and return True, unless the fuller ones there still hold."""
        cohort, report = self.cohort, self.output.report
        self.writer.recover(cohort)
        standing = cohort.read()
        earlier = standing or cohort.outdated.read() or {}
        lost = _lost_subjects(earlier, stored, content["Failed"])
        others = self.plan.folders.keys() - self.plan.runs.keys()
        unchosen = () if subset_is_meant else others
        answered, asked = _questions(earlier.get("Settings")), _questions(content["Settings"])
        if standing and lost and lost <= {*self.held, *unchosen} and asked <= answered:
            self._say_table_stays(sorted(lost))
            return False

        if lost.intersection(unchosen):
            announce(
                "The new table holds only the chosen subjects. For the whole cohort's, run again "
                "without choosing any; finished subjects are reused."
            )

        def withdraw_report_if_stale() -> None:
            tabled = cohort.content().get("Files", {}).get(COHORT_ARCHIVE)
            if tabled != checksum(files[COHORT_ARCHIVE]):
                self.writer.withdraw(report)

        archives = {name: sha for entry in stored.values() for name, sha in entry.archives.items()}
        content = {**content, "SubjectArchives": archives}
        if others:
            content["ChosenSubjects"] = list(self.plan.runs)
        # A change test that was due and gave no table has failed.
        failed = _answer_tables(earlier).intersection(cohort.usual_names) - files.keys()
        poorer = bool(lost or failed or answered - asked or _was_of_others(earlier, content))
        version = cohort.other_version()
        describe_dataset(self.writer)
        self.writer.write(
            cohort, content, files, keep_earlier=poorer, before=withdraw_report_if_stale
        )
        # Otherwise the earlier report waits for the new one, if that is due.
        if poorer or version or not self._report_is_due:
            self.writer.drop_outdated(report, keep=poorer, version=version)
        self._withdrew, self._tabled = False, dict(stored)
        return True

    def _withdraw_table(self) -> None:
        self.writer.withdraw(self.output.report)
        self._withdrew |= self.writer.withdraw(self.cohort)

    def _check_still_current(self, tabled: Mapping[str, StoredSubject]) -> None:
        """Take the table back if a participant job replaced a subject while it was being made."""
        markers = {subject: self.read_subject(subject) for subject in tabled}
        if changed := [
            s for s, marker in markers.items() if not marker or marker.stored != tabled[s]
        ]:
            self._withdraw_table()
            raise InputError(
                f"Another job replaced the results of subjects {listing(changed)} while this one "
                "combined them. Run the group level again when the other jobs have ended."
            )

    def _bundle(self, subject: str) -> Bundle:
        folder, settings = self.plan.folders[subject], self.plan.settings
        names = [subject_archive(folder), summaries_archive(folder)]
        for phase, runs in self.plan.runs[subject].items():
            stem, recordings = phase_stems(folder, settings.phases)[phase], group_recordings(runs)
            for number, pieces in enumerate(recordings, 1):
                run = f"_run-{number}" if len(recordings) > 1 else ""
                if run_kind(pieces[0]) == "nifti":
                    names += [f"{stem}{run}_timeseries.{ending}" for ending in ("tsv", "json")]
        return self.output.subject(folder, (*names, *planned_subject_files(folder, settings)))

    def _say_table_stays(self, lacking: list[str]) -> None:
        remedy = "Mend that and run again, or take them out of the input."
        if not set(lacking) & set(self.held):
            remedy = "For a table of the chosen subjects alone, run the group level for them."
        announce(
            f"The table and report in {self.output.path} stay as they were, and are not this "
            f"run's: it has no results for subjects {listing(lacking)}. {remedy}"
        )

    def _say_what_stays(self) -> None:
        if self.held:
            announce(
                f"Subjects {listing(sorted(self.held))} failed in this run. Their files in "
                f"{self.output.path} are kept, and are those of an earlier run."
            )
        if self._withdrew:
            announce(
                "The cohort's table and report no longer describe the subjects, so they wait in "
                f"{self.cohort.outdated.marker.parent} until new ones are made."
            )


def _input_files(plan: Plan) -> Iterator[Path]:
    """List what the source names, for the subjects that are not chosen too."""
    yield from plan.inputs
    for run in (run for runs in plan.found.values() for phase in runs.values() for run in phase):
        if isinstance(run, RunSource):
            yield from run.files()
        elif name := hasattr(run, "get_filename") and run.get_filename():
            yield Path(name)


def _questions(stated: Mapping[str, Any] | None) -> set[str]:
    """Spell what a table's settings ask, so that no answer is lost to another."""
    if not stated:
        return set()
    design = {name: stated[name] for name in (*_DESIGN, *_SWITCHES) if name in stated}
    settings = CohortSettings(**design)
    variables = [stated.get(name) or None for name in _VARIABLES]
    questions = {f"the graph of {phase}" for phase in settings.phases}
    for target in settings.targets:
        questions.add(f"{target} against {settings.reference}")
        if settings.published:
            questions.add(f"{target} on the graph of {settings.reference}")
    for weights in settings.weights.values() if settings.change else ():
        if weights.is_contrast:
            questions.add(repr(weights))
        if any(variables):
            questions.add(f"{weights} {json.dumps(variables)}")
        questions.update(f"{weights} between {[*pair]}" for pair in stated.get("between", ()))
    return questions


def _answer_tables(content: Mapping[str, Any]) -> set[str]:
    """Name one table for each test across subjects that a cohort's marker lists."""
    return {name for name in content.get("Files", ()) if name.endswith("_subjects.tsv")}


def _was_of_others(earlier: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Tell whether the earlier tests were of a sample that was picked, and is not the new one.

    Subjects are picked by name, or by having the groups, predictor and covariates.
    """
    stated = earlier.get("Settings", {})
    picked = "ChosenSubjects" in earlier or any(map(stated.get, _VARIABLES))
    same_subjects = earlier.get("SubjectFolders", {}).keys() == new["SubjectFolders"].keys()
    same_rule = bool(stated.get("drop_missing")) == new["Settings"]["drop_missing"]
    return bool(_answer_tables(earlier)) and picked and not (same_subjects and same_rule)


def _only_adds(earlier: SubjectRecord, new: SubjectRecord) -> bool:
    """Tell whether a new result holds all of the earlier, so that a failure in it costs nothing."""
    digests = earlier.holdings.digests
    asked = {phase for phases in new.asked.values() for phase in phases}
    read, reread = ({row["phase"] for row in record.diagnostics} for record in (earlier, new))
    return (
        bool(digests)
        and digests.items() <= new.holdings.digests.items()
        and not recipe_changes(new.settings, earlier.settings)
        and read & asked <= reread
        and {result for result in _results(earlier) if result[0] in new.asked} <= _results(new)
    )


def _must_stay(earlier: SubjectRecord, new: SubjectRecord) -> bool:
    """Tell whether a new result is a mere failure, which must leave the earlier one in place.

    One that enters any test is stored, so that the group level finds what a new folder would hold.
    """
    if new.is_finished:
        return False
    unreachable = bool(unreachable_inputs(earlier.inputs, new.inputs))
    if not _results(new):
        return unreachable or earlier.is_finished or bool(_results(earlier))
    same_analysis = earlier.asked == new.asked and earlier.settings == new.settings
    return unreachable and same_analysis and not inputs_changed(earlier.inputs, new.inputs)


def _is_poorer(earlier: SubjectRecord, new: SubjectRecord) -> bool:
    """Tell whether a new result does not make up for the earlier one.

    It failed in part where that did not, or is another subject's, or under the same settings lacks
    a phase, which was then dropped as outdated.
    """
    lacks_some = new.status != OK and not _results(earlier) <= _results(new)
    dropped = earlier.holdings.digests.keys() - new.holdings.digests.keys()
    outdated = bool(dropped) and not recipe_changes(earlier.settings, without_targets(new.settings))
    return lacks_some or outdated or earlier.subject != new.subject


def _results(record: SubjectRecord) -> set[tuple[str, str]]:
    """Name a subject's p-values by target and column; ``n_regions`` stands for its summaries."""
    return {
        (row["target"], column)
        for row in record.rows
        for column in row
        if column.startswith("p_") or column == "n_regions"
    }


def _lost_subjects(
    earlier: Mapping[str, Any], stored: Collection[str], failed: Collection[str]
) -> set[str]:
    """Find the subjects of an earlier table that the new one lacks, or has as newly failed."""
    return {
        subject
        for subject in earlier.get("SubjectFolders", ())
        if subject not in stored or (subject in failed and subject not in earlier.get("Failed", ()))
    }
