"""The job that carries a subject to a worker, and adds its results to the stored ones."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

from brainggm._store._archive import archive_bytes
from brainggm._store._text_files import series_files
from brainggm._utils._messages import Record, listing, wording_as_flags, wording_is_flags
from brainggm._utils._threads import single_threaded_blas
from brainggm._version import __version__
from brainggm.cohort._failures import attempt
from brainggm.cohort._fingerprints import (
    fingerprint_inputs,
    package_versions,
    recipe_changes,
    without_targets,
)
from brainggm.cohort._output._folder import (
    ArchiveContents,
    SubjectRecord,
    subject_archive,
    summaries_archive,
)
from brainggm.cohort._output._stored_results import unpack
from brainggm.cohort._output._tables import phase_stems, subject_files
from brainggm.cohort._phases import SubjectPhases
from brainggm.cohort._regions import RegionChoice
from brainggm.cohort._results import SubjectResult
from brainggm.cohort._runs import SubjectRuns, group_recordings
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._subject import SubjectAnalysis
from brainggm.cohort._table import comparison_rows, diagnostic_rows, values_used
from brainggm.cohort._views import as_asked, assemble, failed_subject
from brainggm.series import RegionSeries

# Warnings are caught for the whole process, so two subjects at once would swap theirs.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Earlier:
    """What this release has stored of a subject, with the series of the phases not asked for.

    ``outdated`` names those of these phases whose inputs have changed since.
    """

    record: SubjectRecord
    results: bytes
    summaries: bytes
    series_files: dict[str, bytes]
    outdated: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectJob:
    """One subject to analyse. ``folder`` is None when nothing is to be stored."""

    subject: str
    folder: str | None
    runs: SubjectRuns
    settings: CohortSettings
    recipe: dict[str, Any]
    regions: RegionChoice = RegionChoice()
    earlier: Earlier | None = None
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


@dataclass(eq=False, kw_only=True)
class _Stock:
    """All that will be stored of a subject."""

    result: SubjectResult
    recipe: dict[str, Any]
    inputs: dict[str, Any]
    holdings: ArchiveContents = field(default_factory=ArchiveContents)
    summaries: dict[str, Any] | None = None
    files: dict[str, bytes] = field(default_factory=dict)


def run_job(job: SubjectJob, n_threads: int) -> SubjectOutput:
    """Analyse one subject. Bad data gives a failed result, not an exception."""
    if job.recipe["brainggm"] != __version__:
        message = f"The worker has brainggm {__version__}. Install the driver's."
        return failed_job(job, Record("worker_version", message))
    with _ONE_AT_A_TIME, single_threaded_blas(), wording_as_flags(job.as_flags):
        output, reason = attempt(_analyse, job, n_threads)
    return failed_job(job, reason) if reason else output


def failed_job(job: SubjectJob, reason: Record) -> SubjectOutput:
    """Give the output of a job that could not be run."""
    inputs = fingerprint_inputs(job.runs) if job.folder else {}
    result = failed_subject(job.subject, job.settings, reason)
    return _package(job, _Stock(result=result, recipe=job.recipe, inputs=inputs))


def _analyse(job: SubjectJob, n_threads: int) -> SubjectOutput:
    settings = job.settings
    # Taken first: a file that changes while it is read then counts as changed next time.
    inputs = fingerprint_inputs(job.runs) if job.folder else {}
    files: dict[str, bytes] = {}

    def keep(phase: str, number: int, run: RegionSeries, **metadata: Any) -> None:
        if job.folder:
            stem = phase_stems(job.folder, settings.phases)[phase]
            suffix = f"_run-{number}" if len(group_recordings(job.runs[phase])) > 1 else ""
            files.update(series_files(f"{stem}{suffix}_timeseries", run, **metadata))

    loaded = SubjectPhases(job.runs, settings, job.regions, on_extracted=keep)
    earlier = job.earlier and unpack(job.earlier.results)
    tested = earlier.comparisons if earlier else {}
    analysis = SubjectAnalysis(job.subject, settings, n_threads, tested)
    result = analysis.run(loaded)
    holdings = ArchiveContents(
        digests=_digests(inputs, settings),
        phases=list(settings.phases),
        targets=list(settings.targets),
        bound=_pairs(settings) if loaded.interdependent else None,
    )
    stock = _Stock(
        result=result,
        recipe=job.recipe,
        inputs=inputs,
        holdings=holdings,
        summaries=analysis.summaries,
        files=files,
    )
    return _package(job, _with_earlier(job, stock, earlier) if earlier else stock)


def _with_earlier(job: SubjectJob, new: _Stock, old: SubjectResult) -> _Stock:
    """Keep the earlier phases and targets that were not asked for now, as far as they hold."""
    assert job.earlier
    record, held, result = job.earlier.record, job.earlier.record.holdings, new.result
    if recipe_changes(record.settings, without_targets(job.recipe)):
        return new
    outdated = job.earlier.outdated
    current = {phase: digest for phase, digest in held.digests.items() if phase not in outdated}
    digests = current | new.holdings.digests
    same = {phase for phase, digest in current.items() if digests[phase] == digest}
    if record.settings.get("reference") not in same or recipe_changes(record.settings, job.recipe):
        same = set()
    targets = [name for name in old.comparisons if name in same - set(result.comparisons)]
    phases = [name for name in old._readings if name not in (*result._readings, *outdated)]
    if not (phases or targets):
        return new
    whole = assemble(
        job.subject,
        {**result._readings, **_among(old._readings, phases)},
        {**result.phases, **_among(old.phases, phases)},
        {**result.comparisons, **_among(old.comparisons, targets)},
    )
    holdings = replace(new.holdings, digests=digests)
    # Only reading blocks together shows whether their frames overlap.
    by_events = any(getattr(run, "events", None) for runs in job.runs.values() for run in runs)
    if not (held.bound or holdings.bound or by_events or _widths_differ(whole)):
        holdings.phases.extend(name for name in phases if name in held.phases)
        holdings.targets.extend(name for name in targets if name in held.targets)
    summaries, _ = unpack(job.earlier.summaries)
    stamps = (record.inputs["Files"] if phases else {}) | new.inputs["Files"]
    return _Stock(
        result=whole,
        recipe=record.settings if targets else job.recipe,
        inputs=new.inputs | {"Files": stamps},
        holdings=holdings,
        summaries=_among(summaries, phases) | (new.summaries or {}),
        files=job.earlier.series_files | new.files,
    )


def why_not_reusable(
    record: SubjectRecord, settings: CohortSettings, recipe: dict[str, Any], inputs: dict[str, Any]
) -> Record | None:
    """Say why a stored subject does not hold what is asked, in words that follow "This subject"."""
    held = record.holdings
    if (release := record.settings.get("brainggm")) != __version__:
        message = f"was analysed by brainggm {release}, and this is {__version__}"
        return Record("other_release", message)
    if record.asked == asked(settings):
        same_inputs = inputs["Digest"] == record.inputs["Digest"]
    else:
        lacking = [phase for phase in settings.phases if phase not in held.phases]
        untested = [f"the tests of {t}" for t in settings.targets if t not in held.targets]
        if lacking or untested:
            return Record("more_asked", f"was analysed without {listing(lacking or untested)}")
        if held.bound not in (None, _pairs(settings)):
            return Record("read_otherwise", "has phases that depend on which others are compared")
        same_inputs = _digests(inputs, settings).items() <= held.digests.items()
    if changes := recipe_changes(record.settings, recipe):
        return Record("other_settings", f"was analysed with other settings: {', '.join(changes)}")
    if not same_inputs:
        return Record("inputs_changed", "was analysed from inputs that have changed since")
    return None


def asked(settings: CohortSettings) -> dict[str, list[str]]:
    """Spell what a subject's rows are about, as its marker does."""
    return {label: list(phases) for label, phases in settings.labels.items()}


def make_record(
    result: SubjectResult, settings: CohortSettings, recipe: dict[str, Any], inputs: dict[str, Any]
) -> SubjectRecord:
    """Keep what the cohort's tables need of a result that holds just what is asked."""
    return SubjectRecord(
        subject=result.subject,
        status=result.status,
        rows=comparison_rows(result, settings),
        diagnostics=diagnostic_rows(result),
        warnings=list(result.warnings),
        settings=recipe,
        versions=package_versions(),
        inputs=inputs,
        records=result.records,
        failures=result.failures,
        used=values_used(result),
        asked=asked(settings),
    )


def _package(job: SubjectJob, stock: _Stock) -> SubjectOutput:
    whole, shown = stock.result, as_asked(stock.result, job.settings)
    record = make_record(shown, job.settings, stock.recipe, stock.inputs)
    record = replace(record, holdings=stock.holdings)
    memory = {name: phase.memory for name, phase in whole.phases.items() if phase.memory}
    summaries = None if stock.summaries is None else (stock.summaries, memory)
    if job.folder is None:
        return SubjectOutput(record, {}, shown, summaries)
    files = stock.files | subject_files(job.folder, whole, stock.recipe.get("reference"))
    files[subject_archive(job.folder)] = archive_bytes(whole)
    if summaries:
        files[summaries_archive(job.folder)] = archive_bytes(summaries)
    return SubjectOutput(record, files, None)


def _digests(inputs: dict[str, Any], settings: CohortSettings) -> dict[str, str]:
    return {phase: inputs.get("Phases", {}).get(phase, "") for phase in settings.phases}


def _pairs(settings: CohortSettings) -> list[list[str]]:
    return sorted(map(sorted, set(map(frozenset, settings.compared)))) or [list(settings.phases)]


def _widths_differ(result: SubjectResult) -> bool:
    return len({result._readings[name].unlabelled_width for name in result.phases}) > 1


def _among(parts: Any, names: list[str]) -> dict[str, Any]:
    return {name: parts[name] for name in names if name in parts}
