"""One subject's analysis, and the job that carries it to a worker."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from brainggm import diagnostics, inference
from brainggm._store._archive import archive_bytes
from brainggm._store._text_files import series_files
from brainggm._utils._messages import Record, warn, wording_as_flags, wording_is_flags
from brainggm._utils._threads import single_threaded_blas
from brainggm._version import __version__
from brainggm.cohort._failures import OK, attempt, collect_warnings, joined, kind_of
from brainggm.cohort._fingerprints import fingerprint_inputs, package_versions
from brainggm.cohort._output._folder import SubjectRecord, subject_archive, summaries_archive
from brainggm.cohort._output._tables import phase_stems, subject_files
from brainggm.cohort._phases import SubjectPhases
from brainggm.cohort._regions import RegionChoice
from brainggm.cohort._results import ComparisonResult, PhaseResult, SubjectResult
from brainggm.cohort._runs import SubjectRuns, group_recordings
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._table import comparison_rows, diagnostic_rows, notes, values_used
from brainggm.cohort._tests import SUBJECT_TESTS
from brainggm.series import RegionSeries, match_phases

_ACF_LAGS = 100

# A step's result, or the reason why there is none.
_Outcome = tuple[Any, Record | None]


def describe_phase(series: RegionSeries, hurst_method: str) -> PhaseResult:
    """Diagnose a phase. A diagnostic that cannot be computed is only a warning."""
    longest = max(rows.stop - rows.start for rows in series._run_slices())
    memory = _or_warn("test of long memory", diagnostics.memory_test, series)
    hurst = _or_warn("Hurst exponents", diagnostics.estimate_hurst, series, hurst_method, memory)
    acf = _or_warn("autocorrelations", diagnostics.acf, series, n_lags=min(_ACF_LAGS, longest // 2))
    motion = series.motion
    return PhaseResult(
        regions=series.regions,
        usable=series.usable,
        coverage=series.coverage,
        n_frames=len(series),
        n_dropped=series.n_dropped,
        n_runs=len(series._run_slices()),
        t_r=series.t_r,
        hurst=hurst,
        acf=acf,
        memory=memory,
        mean_fd=None if motion is None or np.isnan(motion).all() else float(np.nanmean(motion)),
    )


def _or_warn(what: str, step: Callable[..., Any], *args: Any, **options: Any) -> Any:
    value, reason = attempt(step, *args, **options)
    if reason:
        warn("no_diagnostic", f"No {what}: {reason.message}", origin=f"{what}: {kind_of(reason)}")
    return value


def random_stream(seed: int, *names: str) -> np.random.Generator:
    """Return a stream that depends on the seed and the names alone."""
    digest = hashlib.sha256(ascii(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest)])


def failed_subject(subject: str, settings: CohortSettings, reason: Record) -> SubjectResult:
    """Stand in for a subject about whom nothing is known but why."""
    return SubjectResult(
        subject=subject,
        phases={},
        comparisons={t: ComparisonResult(status=reason.message) for t in settings.targets},
        failures=tuple(_placed(reason, subject, t, "status") for t in settings.targets),
    )


def _placed(reason: Record, subject: str, target: str, column: str) -> Record:
    """Say which cell of the cohort table a reason fills."""
    values = {**reason.values, "target": target, "column": column}
    return replace(reason, subject=subject, values=values)


@dataclass
class SubjectAnalysis:
    """Runs every step that can be run for one subject, and notes why the others cannot.

    It leaves behind the ``summaries`` of the phases, from which the change test is made.
    """

    subject: str
    settings: CohortSettings
    n_threads: int
    summaries: dict[str, Any] = field(default_factory=dict)
    _warnings: list[Record] = field(default_factory=list)
    _failures: list[Record] = field(default_factory=list)
    _on_reference: dict[Any, _Outcome] = field(default_factory=dict)

    def run(self, loaded: SubjectPhases) -> SubjectResult:
        """Read the phases, and analyse them."""
        settings = self.settings
        with collect_warnings(self._warnings):
            loaded.read()
            series, failures = loaded.series, loaded.failures
            phases = {name: describe_phase(s, settings.hurst_method) for name, s in series.items()}
            comparisons = {}
            for target in settings.targets:
                pair = (settings.reference, target)
                if reasons := [failures[name] for name in pair if name in failures]:
                    comparisons[target] = ComparisonResult(
                        status=self._status(target, joined(reasons))
                    )
                else:
                    comparisons[target] = self._compare(
                        target, {name: series[name] for name in pair}
                    )
            if any(len(comparison.regions) for comparison in comparisons.values()):
                self._summarize(loaded)
        return SubjectResult(
            subject=self.subject,
            phases=phases,
            comparisons=comparisons,
            warnings=tuple(record.message for record in self._warnings),
            records=tuple(replace(record, subject=self.subject) for record in self._warnings),
            failures=tuple(self._failures),
        )

    def _summarize(self, phases: SubjectPhases) -> None:
        for name in phases.series:
            summary, reason = attempt(inference.summarize_phase, phases.by_recording(name), name)
            if reason:
                message = f"Left out of the change test: {reason.message}"
                warn("phase_unsummarised", message, origin=kind_of(reason))
            else:
                self.summaries[name] = summary

    def _status(self, target: str, reason: Record | None) -> str:
        """Keep a reason's record, and return its text."""
        if reason:
            self._failures.append(_placed(reason, self.subject, target, "status"))
        return reason.message if reason else OK

    def _compare(self, name: str, phases: dict[str, RegionSeries]) -> ComparisonResult:
        matched, reason = attempt(match_phases, phases)
        if reason:
            return ComparisonResult(status=self._status(name, reason))
        (reference, target), dropped = matched
        selection, test = None, None
        if self.settings.published:
            selection, reason = self._once_per_reference(inference.select_graph, reference)
        if selection is not None:
            test, reason = attempt(inference.graph_test, target, selection.graph, **self._published)
        if reason and (counts := _dropped_frames(phases)):
            left = f"{reason.message} Frames left after dropping: {counts}."
            reason = replace(reason, message=left)
        extras, lacking = {}, {}
        for extra in SUBJECT_TESTS:
            if extra.optional and extra.is_on(self.settings):
                step = getattr(self, f"_{extra.name}")
                with collect_warnings(self._warnings, f"{extra.name.capitalize()} test: "):
                    extras[extra.field], why = step(reference, target, selection)
                if why:
                    lacking[extra.name] = why
        unavailable = {extra: why.message for extra, why in lacking.items()}
        if lacking:
            noted = replace(joined(lacking.values()), message=notes(unavailable))
            self._failures.append(_placed(noted, self.subject, name, "notes"))
        return ComparisonResult(
            status=self._status(name, reason),
            regions=reference.regions,
            dropped_regions=dropped,
            selection=selection,
            test=test,
            unavailable=unavailable,
            **extras,
        )

    @property
    def _published(self) -> dict[str, Any]:
        return {
            "alpha": self.settings.alpha,
            "block_length": self.settings.block_length,
            "n_jobs": self.n_threads,
        }

    def _resampled(self, test: str) -> dict[str, Any]:
        return {
            "alpha": self.settings.alpha,
            "n_resamples": self.settings.n_resamples,
            "rng": random_stream(self.settings.seed, test, self.subject),
            "n_jobs": self.n_threads,
        }

    def _once_per_reference(self, step: Callable[..., Any], reference: RegionSeries) -> _Outcome:
        """Share a step between the targets that leave the reference the same regions."""
        key = (step, *reference.regions.tolist())
        if key not in self._on_reference:
            options = self._published | {"shrinkage": self.settings.shrinkage}
            self._on_reference[key] = attempt(step, reference, **options)
        return self._on_reference[key]

    def _control(self, reference: RegionSeries, target: RegionSeries, selection: Any) -> _Outcome:
        return self._once_per_reference(inference.control_test, reference)

    def _studentized(
        self, reference: RegionSeries, target: RegionSeries, selection: Any
    ) -> _Outcome:
        if selection is None:
            return None, Record("no_graph", "there is no reference graph.")
        options = self._resampled("studentized") | {"method": "studentized"}
        return attempt(inference.graph_test, target, selection.graph, **options)

    def _difference(
        self, reference: RegionSeries, target: RegionSeries, selection: Any
    ) -> _Outcome:
        options = self._resampled("difference")
        result, reason = attempt(inference.difference_test, reference, target, **options)
        if result is None or selection is None:
            return result, reason
        place = pd.Index(selection.regions).get_indexer
        inside = selection.graph[place(result.edges["region_i"]), place(result.edges["region_j"])]
        return replace(result, edges=result.edges.assign(in_reference_graph=inside)), None


def _dropped_frames(phases: dict[str, RegionSeries]) -> str:
    return ", ".join(
        f"{len(series)} of {len(series) + series.n_dropped} in {name}"
        for name, series in phases.items()
        if series.n_dropped
    )


# Warnings are caught for the whole process, so two subjects at once would swap theirs.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectJob:
    """One subject to analyse. ``folder`` is None when nothing is to be stored."""

    subject: str
    folder: str | None
    runs: SubjectRuns
    settings: CohortSettings
    recipe: dict[str, Any]
    regions: RegionChoice = RegionChoice()
    # A worker words its advice as the process that made the job does.
    as_flags: bool = field(default_factory=wording_is_flags)


@dataclass(frozen=True, eq=False)
class SubjectOutput:
    """A subject's record, with either the files to store or the result itself.

    Workers render files and only the driver writes them, so a worker that dies or outlives the
    driver cannot damage the output folder.
    """

    record: SubjectRecord
    files: dict[str, bytes]
    result: SubjectResult | None
    summaries: Any = None


def run_job(job: SubjectJob, n_threads: int) -> SubjectOutput:
    """Analyse one subject. Bad data gives a failed result, not an exception."""
    if job.recipe["brainggm"] != __version__:
        message = f"The worker has brainggm {__version__}. Install the driver's."
        return failed_job(job, Record("worker_version", message))
    output, reason = attempt(_analyse, job, n_threads)
    return failed_job(job, reason) if reason else output


def _analyse(job: SubjectJob, n_threads: int) -> SubjectOutput:
    # Taken first: a file that changes while it is read then counts as changed next time.
    inputs = fingerprint_inputs(job.runs) if job.folder else {}
    files: dict[str, bytes] = {}

    def keep(phase: str, number: int, run: RegionSeries) -> None:
        if job.folder:
            stem = phase_stems(job.folder, job.settings)[phase]
            suffix = f"_run-{number}" if len(group_recordings(job.runs[phase])) > 1 else ""
            files.update(series_files(f"{stem}{suffix}_timeseries", run))

    phases = SubjectPhases(job.runs, job.settings, job.regions, on_extracted=keep)
    analysis = SubjectAnalysis(job.subject, job.settings, n_threads)
    with _ONE_AT_A_TIME, single_threaded_blas(), wording_as_flags(job.as_flags):
        result = analysis.run(phases)
    output = _package(job, result, inputs, files)
    for row in output.record.rows:
        row["unlabelled_width"] = phases.unlabelled_width
    memory = {name: phase.memory for name, phase in result.phases.items() if phase.memory}
    summaries = analysis.summaries, memory
    if job.folder is None:
        return replace(output, summaries=summaries)
    output.files[summaries_archive(job.folder)] = archive_bytes(summaries)
    return output


def failed_job(job: SubjectJob, reason: Record) -> SubjectOutput:
    """Give the output of a job that could not be run."""
    inputs = fingerprint_inputs(job.runs) if job.folder else {}
    return _package(job, failed_subject(job.subject, job.settings, reason), inputs, {})


def make_record(
    result: SubjectResult, reference: str, recipe: dict[str, Any], inputs: dict[str, Any]
) -> SubjectRecord:
    """Keep what the cohort's tables need of a result."""
    return SubjectRecord(
        subject=result.subject,
        status=result.status,
        rows=comparison_rows(result, reference),
        diagnostics=diagnostic_rows(result),
        warnings=list(result.warnings),
        settings=recipe,
        versions=package_versions(),
        inputs=inputs,
        records=result.records,
        failures=result.failures,
        used=values_used(result),
    )


def _package(
    job: SubjectJob, result: SubjectResult, inputs: dict[str, Any], files: dict[str, bytes]
) -> SubjectOutput:
    record = make_record(result, job.settings.reference, job.recipe, inputs)
    if job.folder is None:
        return SubjectOutput(record, {}, result)
    files |= subject_files(job.folder, result, job.settings)
    files[subject_archive(job.folder)] = archive_bytes(result)
    return SubjectOutput(record, files, None)
