"""What one question sees of a subject, whose stored results may hold those of several."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from brainggm._utils._messages import Record
from brainggm.cohort._failures import OK, attempt, collect_warnings, joined
from brainggm.cohort._results import ComparisonResult, PhaseResult, Reading, SubjectResult
from brainggm.cohort._settings import CohortSettings
from brainggm.series import RegionSeries, match_phases


def assemble(
    subject: str,
    readings: Mapping[str, Reading],
    phases: Mapping[str, PhaseResult],
    comparisons: Mapping[str, ComparisonResult],
) -> SubjectResult:
    """Make a subject of its parts, with each of their warnings once."""
    parts = [reading.records for reading in readings.values()]
    parts += [comparison._records for comparison in comparisons.values()]
    records = distinct(record for part in parts for record in part)
    return SubjectResult(
        subject=subject,
        phases={name: phases[name] for name in readings if name in phases},
        comparisons=comparisons,
        warnings=tuple(record.message for record in records),
        records=tuple(replace(record, subject=subject) for record in records),
        failures=tuple(
            replace(reason, subject=subject, values={**reason.values, "target": label})
            for label, comparison in comparisons.items()
            for reason in comparison._failures
        ),
        _readings=readings,
    )


def as_asked(whole: SubjectResult, settings: CohortSettings) -> SubjectResult:
    """Keep the phases and targets that the settings name, and add an entry for each contrast."""
    if not whole._readings:  # An earlier release's, or a mere failure: neither holds any more.
        return whole
    comparisons = {
        label: whole.comparisons[label] if label in settings.targets else _lined_up(whole, phases)
        for label, phases in settings.labels.items()
    }
    readings = {name: whole._readings[name] for name in settings.phases}
    return assemble(whole.subject, readings, whole.phases, comparisons)


def _lined_up(whole: SubjectResult, names: Iterable[str]) -> ComparisonResult:
    """Say in which regions the subject has all these phases, or why they are left out."""
    readings = {name: whole._readings[name] for name in names}
    if reasons := [why for own in readings.values() if (why := own.unread or own.unsummarised)]:
        return comparison_of(joined(reasons))
    outlines = {
        name: RegionSeries(
            np.where(whole.phases[name].usable, [[-1.0], [1.0]], np.nan),
            whole.phases[name].regions,
            positional=reading.unlabelled_width is not None,
            source=name,
        )
        for name, reading in readings.items()
    }
    records: list[Record] = []
    with collect_warnings(records):
        matched, reason = attempt(match_phases, outlines)
    if reason:
        return comparison_of(reason)
    (first, *_), dropped = matched
    return comparison_of(
        None, regions=first.regions, dropped_regions=dropped, _records=tuple(records)
    )


def comparison_of(
    reason: Record | None, noted: Record | None = None, **parts: Any
) -> ComparisonResult:
    """Keep the records behind a comparison's ``status`` and ``notes`` in the cohort table."""
    cells = {"notes": noted, "status": reason}
    failures = [
        replace(why, values={**why.values, "column": column})
        for column, why in cells.items()
        if why
    ]
    status = reason.message if reason else OK
    return ComparisonResult(status=status, _failures=tuple(failures), **parts)


def failed_subject(subject: str, settings: CohortSettings, reason: Record) -> SubjectResult:
    """Stand in for a subject about whom nothing is known but why."""
    return assemble(subject, {}, {}, dict.fromkeys(settings.labels, comparison_of(reason)))


def distinct(records: Iterable[Record]) -> tuple[Record, ...]:
    """Leave out the records that repeat an earlier one."""
    kept: dict[tuple[str, str], Record] = {}
    for record in records:
        kept.setdefault((record.code, record.message), record)
    return tuple(kept.values())
