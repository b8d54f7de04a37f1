"""The participant level: getting every subject's result, from the folder or by computing it."""

import os
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from tqdm import tqdm

from brainggm._store._text_files import printable
from brainggm._utils._messages import Record, listing
from brainggm._utils._threads import thread_map
from brainggm._version import __version__
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._fingerprints import changed_phases, fingerprint_inputs, unreachable_inputs
from brainggm.cohort._job import (
    Earlier,
    SubjectJob,
    SubjectOutput,
    asked,
    failed_job,
    make_record,
    run_job,
    why_not_reusable,
)
from brainggm.cohort._output._folder import (
    OutputFolder,
    StoredSubject,
    SubjectRecord,
    subject_archive,
    summaries_archive,
)
from brainggm.cohort._output._readme import README, readme_bytes
from brainggm.cohort._output._stored_results import StoredSubjects, render_cohort, unpack
from brainggm.cohort._output._tables import phase_stems
from brainggm.cohort._output._update import FolderUpdate
from brainggm.cohort._plan import Plan
from brainggm.cohort._results import CohortResult, SubjectResult
from brainggm.cohort._runs import SubjectRuns, find_runs
from brainggm.cohort._views import as_asked, failed_subject
from brainggm.cohort._workers import WorkerDied, run_locally, run_on_dask
from brainggm.exceptions import InputError

# Why a stored subject cannot be used. Each message completes "This subject".
_NOT_RUN = Record("not_run", "has no finished result")
_UNREACHABLE = Record("inputs_unreachable", "has inputs that cannot be reached")
_WORKER_DIED = Record(
    "worker_died",
    "The worker process died while analysing this subject, most often for lack of memory. "
    "Run again, with fewer jobs at once or more memory.",
)


class Participants:
    """The subjects dealt with so far: a record of each, and its result or where that is stored.

    Use it in a ``with`` block that ends after the report is written.
    """

    def __init__(self, source: Any, plan: Plan, out_dir: str | os.PathLike[str] | None) -> None:
        self.plan = plan
        self._source = source
        self._unasked_runs: dict[str, dict[str, SubjectRuns]] = {}
        self._out_dir = None if out_dir is None else Path(out_dir).expanduser().absolute()
        self._update = self._out_dir and FolderUpdate(OutputFolder(self._out_dir), plan)
        self._records: dict[str, SubjectRecord] = {}
        self._entries: dict[str, StoredSubject | SubjectResult] = {}
        self._summaries: dict[str, Any] = {}
        self._recovering = threading.Lock()

    def __enter__(self) -> Self:
        if self._update:
            self._update.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        if self._update:
            self._update.__exit__(*error)

    @property
    def records(self) -> list[SubjectRecord]:
        """Every subject's record, in the plan's order."""
        return [self._records[subject] for subject in self.plan.runs]

    @property
    def subjects(self) -> StoredSubjects:
        """Every subject's result, in the plan's order."""
        entries = {subject: self._entries[subject] for subject in self.plan.runs}
        return StoredSubjects(self._out_dir, entries, self._summaries, self.plan.settings)

    def compute(
        self,
        n_cores: int,
        client: Any,
        progress: bool,
        *,
        level: str | None,
        report: bool,
        meanwhile: Callable[[], Any] | None = None,
    ) -> None:
        """Analyse every subject that has no current, finished result yet."""
        stale = self._adopt_all(for_group=False)
        pending = list(stale)
        if self._update:
            self._update.claim(pending, table=level != "participant", report=report)
        jobs = map(self._job, pending)
        if client is None:
            outputs = run_locally(run_job, jobs, len(pending), n_cores, meanwhile)
        else:
            outputs = run_on_dask(run_job, jobs, client)
        bar = tqdm(
            total=len(self.plan.runs),
            initial=len(self._records),
            unit="subject",
            disable=not progress,
        )
        with closing(outputs), bar:
            if progress:
                notes = self._resume_notes(stale)
                if client is not None and pending and not client.nthreads():
                    notes.append("Waiting for Dask workers.")
                for line in notes:
                    bar.write(line, file=bar.fp)
            for job, output in outputs:
                died = isinstance(output, WorkerDied)
                self._keep(failed_job(job, _WORKER_DIED) if died else output)
                bar.update()

    def collect(self, n_threads: int, report: bool) -> None:
        """Take what participant jobs have stored; a subject without a current result fails."""
        assert self._update
        stale = self._adopt_all(for_group=True, n_threads=n_threads)
        if not self._records:
            subject = min(stale, key=lambda name: stale[name].code == _NOT_RUN.code)
            raise InputError(
                f"No stored subject fits this group run: subject {subject} "
                f"{_with_remedy(stale[subject])} Give both levels the same input and options."
            )
        self._update.claim([], table=True, report=report)
        for subject, problem in stale.items():
            reason = replace(problem, message=f"This subject {_with_remedy(problem)}")
            result = failed_subject(subject, self.plan.settings, reason)
            record = make_record(result, self.plan.settings, self.plan.recipe, {})
            self._records[subject], self._entries[subject] = record, result
            if problem.code == _UNREACHABLE.code:
                self._update.held.append(subject)

    def store(self, result: CohortResult, level: str | None) -> bool:
        """Write the cohort's files, and tell whether that was done, so that a report may follow."""
        if not self._update:
            return False
        subjects = self.subjects
        content, files = render_cohort(result, subjects)
        if self._update.takes_readme:
            files[README] = readme_bytes(result, files)
        return self._update.store_table(
            content, files, subjects.stored, subset_is_meant=level == "group"
        )

    def _adopt_all(self, *, for_group: bool, n_threads: int = 1) -> dict[str, Record]:
        problems = thread_map(partial(self._adopt, for_group=for_group), self.plan.runs, n_threads)
        return {name: why for name, why in zip(self.plan.runs, problems, strict=True) if why}

    def _resume_notes(self, stale: dict[str, Record]) -> list[str]:
        """Say how many stored subjects are reused, and why others are not."""
        alike: dict[str, list[str]] = {}
        for subject, problem in stale.items():
            if problem.code != _NOT_RUN.code:
                alike.setdefault(problem.message, []).append(subject)
        notes = [f"Analysing {listing(names)} again: each {why}." for why, names in alike.items()]
        if self._records:
            reused = f"{len(self._records)} of {len(self.plan.runs)} subjects"
            notes.insert(0, f"Reusing the finished results of {reused}.")
        return [*map(printable, notes)]

    def _adopt(self, subject: str, *, for_group: bool, inputs: Any = None) -> Record | None:
        """Use the subject's stored result if it is current; otherwise say why it is not.

        ``inputs`` is the fingerprint of its inputs, if that has been taken.
        """
        with self._recovering:  # Reading a marker may finish an interrupted change.
            marker = self._update and self._update.read_subject(subject)
        if not self._update or not marker or marker.record.subject != subject:
            return _NOT_RUN
        record, settings = marker.record, self.plan.settings
        inputs = inputs or fingerprint_inputs(self.plan.runs[subject], record.inputs)
        if gone := unreachable_inputs(record.inputs, inputs):
            example = f", such as {gone[0]}" if for_group else ""
            return replace(_UNREACHABLE, message=_UNREACHABLE.message + example)
        if problem := why_not_reusable(record, settings, self.plan.recipe, inputs):
            return problem
        # The group level reads the archives alone, so it has no need to hash the long tables.
        needed = marker.stored.archives if for_group else marker.files
        if not self._update.output.subject(marker.stored.folder).holds(needed):
            return Record("output_edited", "has output files that were edited or deleted")
        # The group level leaves a subject's files alone, and uses none of these phases.
        if not for_group and (outdated := self._outdated_phases(record)):
            message = f"has stored results of {listing(outdated)}, whose inputs have changed"
            return Record("unasked_inputs_changed", message)
        if [*record.asked.items()] != [*asked(settings).items()]:
            shown = StoredSubjects(self._out_dir, {subject: marker.stored}, {}, settings)[subject]
            anew = make_record(shown, settings, record.settings, inputs)
            record = replace(anew, versions=record.versions)
        if not (for_group or self._is_settled(record)):
            return Record("failed_before", "failed last time")
        self._records[subject], self._entries[subject] = record, marker.stored
        return None

    def _outdated_phases(self, record: SubjectRecord) -> tuple[str, ...]:
        """Name the phases that are stored from earlier questions, and have other inputs now."""
        unasked = [
            name for name in record.holdings.digests if name not in self.plan.settings.phases
        ]
        runs = {name: self._runs_of(name).get(record.subject, {}).get(name) for name in unasked}
        found = {name: own for name, own in runs.items() if own}
        return changed_phases(record.holdings.digests, record.inputs, found)

    def _runs_of(self, phase: str) -> dict[str, SubjectRuns]:
        """Look up a phase that is not asked for. The source need not have it any more."""
        if phase not in self._unasked_runs:
            alone = replace(
                self.plan.settings, reference=phase, targets=(), contrasts=(), phase=phase
            )
            with collect_warnings([]):  # They concern a question that is not asked now.
                self._unasked_runs[phase] = attempt(find_runs, self._source, alone)[0] or {}
        return self._unasked_runs[phase]

    def _is_settled(self, record: SubjectRecord) -> bool:
        """Tell whether another try could add nothing. It would not find a phase without runs."""
        runs = self.plan.runs[record.subject]
        read = {row["phase"] for row in record.diagnostics}
        possible = [row for row in record.rows if all(map(runs.get, record.asked[row["target"]]))]
        all_read = bool(read) and read >= {phase for phase in runs if runs[phase]}
        return all_read and replace(record, rows=possible).is_finished

    def _job(self, subject: str) -> SubjectJob:
        return SubjectJob(
            subject=subject,
            folder=self.plan.folders[subject] if self._update else None,
            runs=self.plan.runs[subject],
            settings=self.plan.settings,
            recipe=self.plan.recipe,
            regions=self.plan.regions,
            earlier=self._earlier(subject),
        )

    def _earlier(self, subject: str) -> Earlier | None:
        """Read what a job may build on: this release's archives, if they are intact."""
        marker = self._update and self._update.read_subject(subject)
        if not self._update or not marker or marker.record.subject != subject:
            return None
        if marker.record.settings.get("brainggm") != __version__:
            return None
        folder = marker.stored.folder
        bundle = self._update.output.subject(folder)
        results, summaries = (
            bundle.read_file(name, marker.files.get(name))
            for name in (subject_archive(folder), summaries_archive(folder))
        )
        if not (results and summaries):
            return None
        outdated = self._outdated_phases(marker.record)
        stems = phase_stems(folder, [*self.plan.settings.phases, *outdated])
        not_kept = tuple(f"{stem}_" for stem in stems.values())
        series = {
            name: data
            for name, checksum in marker.files.items()
            if "_timeseries." in name and not name.startswith(not_kept)
            if (data := bundle.read_file(name, checksum))
        }
        return Earlier(marker.record, results, summaries, series, outdated)

    def _keep(self, output: SubjectOutput) -> None:
        """Take a job's output into this run, whether or not the folder may have it."""
        subject = output.record.subject
        entry: Any = output.result
        if not self._update:
            self._summaries[subject] = output.summaries
        elif not self._adopt(subject, for_group=False, inputs=output.record.inputs):
            return  # Another job finished the same work first, and may have tabled its result.
        elif not (entry := self._update.store_subject(output.record, output.files)):
            folder = self.plan.folders[subject]
            entry = as_asked(unpack(output.files[subject_archive(folder)]), self.plan.settings)
            if summaries := output.files.get(summaries_archive(folder)):
                self._summaries[subject] = unpack(summaries)
        self._records[subject], self._entries[subject] = output.record, entry


def _with_remedy(problem: Record) -> str:
    if problem.code == _UNREACHABLE.code:
        return f"{problem.message}. They are needed to show that its results are current."
    return f"{problem.message}. Run the participant level for it."
