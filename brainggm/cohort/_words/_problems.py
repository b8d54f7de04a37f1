"""What went wrong in a run, with each kind of problem said once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from brainggm._utils._messages import Record, listing, option
from brainggm.cohort._failures import OK, kind_of
from brainggm.cohort._tests import SUBJECT_TESTS
from brainggm.cohort._words._published import too_short

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

_MOST_LINES = 12
_MOST_OF_A_KIND = 3
_LISTED_ABSENT = 7
_NO_RUN = "no_run"
_FOLLOW_FROM_COVERAGE = (
    *("nothing_covered", "uncovered_regions"),
    *("no_diagnostic", "phase_unsummarised"),
)
# The codes of warnings that the findings give in their own place.
_IN_THE_FINDINGS = ("group_resolution", "variables_untested")


@dataclass(frozen=True)
class Problems:
    """Why subjects have no result at all, what those with results lack, and the warnings.

    A missed visit is no failure: ``absences`` has a sentence for each phase that subjects lack.
    """

    failed: list[Record]
    gaps: list[Record]
    warnings: list[Record]
    absences: list[str]


def problems(cohort: CohortResult) -> Problems:
    """Sort a cohort's records by what they mean for a reader."""
    table, is_news = cohort.table, unexplained(cohort)
    news = {
        (subject, target, column)
        for column in is_news
        for subject, target in table.loc[is_news[column], ["subject", "target"]].to_numpy()
    }
    lost, uncovered = cohort.lost, _lost_to_coverage(cohort)
    failed, gaps, missed = [], [], []
    for record in cohort.failures:
        if is_missed_visit(record):
            missed.append(record)
        elif record.subject in lost and record.values["column"] == "status":
            failed.append(uncovered.get(record.subject, record))
        elif (record.subject, record.values["target"], record.values["column"]) in news:
            gaps.append(record)
    warnings = [
        record
        for record in cohort.records
        if record.code not in _IN_THE_FINDINGS
        and not (record.subject in uncovered and record.code in _FOLLOW_FROM_COVERAGE)
    ]
    return Problems(_once(failed), _once(gaps), _once(warnings), _absences(cohort, missed))


def _lost_to_coverage(cohort: CohortResult) -> dict[str | None, Record]:
    """Give the one cause for each subject who has too few regions left for any test."""
    diagnostics, lost = cohort.diagnostics, cohort.lost
    bare = set(diagnostics.loc[diagnostics["n_regions"] < 2, "subject"]) & set(lost)
    causes: dict[str | None, Record] = {}
    for record in cohort.records:
        if record.subject in bare and record.code == "nothing_covered":
            causes.setdefault(record.subject, record)
    too_few = (
        f"Fewer than two regions reach a coverage of {cohort.settings.min_coverage:g}. Check the "
        f"registration, or lower {option('min_coverage')}."
    )
    for record in cohort.records:
        if record.subject in bare and record.code == "uncovered_regions":
            causes.setdefault(record.subject, Record("too_few_covered", too_few, record.subject))
    return causes


def _absences(cohort: CohortResult, missed: list[Record]) -> list[str]:
    held = set(zip(cohort.diagnostics["subject"], cohort.diagnostics["phase"], strict=True))
    subjects_of: dict[str, dict[str | None, None]] = {}
    for record in missed:
        for phase in cohort.settings.labels[record.values["target"]]:
            if (record.subject, phase) not in held:
                subjects_of.setdefault(phase, {})[record.subject] = None
    return [
        f"No run of phase {phase}, so left out there: {listing(subjects, _LISTED_ABSENT)}."
        for phase, subjects in subjects_of.items()
    ]


def _once(records: Iterable[Record]) -> list[Record]:
    """Keep one of the records that a reader could not tell apart, such as those of two targets."""
    return list({(record.subject, record.message): record for record in records}.values())


def absent_subjects(cohort: CohortResult) -> dict[str, str]:
    """Find the subjects whose only trouble is that they have no run of some phase."""
    reasons = [record for record in cohort.failures if record.values["column"] == "status"]
    troubled = {record.subject for record in reasons if not is_missed_visit(record)}
    missed = {record.subject for record in reasons} - troubled
    return {subject: why for subject, why in cohort.failed.items() if subject in missed}


def is_missed_visit(reason: Record) -> bool:
    """Tell whether a reason, which may join those of several phases, is only that runs lack."""
    kinds = reason.values.get("origin", reason.code).split(",")
    return reason.code == _NO_RUN and all(kind.strip() == _NO_RUN for kind in kinds)


def unexplained(cohort: CohortResult) -> pd.DataFrame:
    """Mark each ``status`` and ``notes`` that the first answer's word on short runs leaves out."""
    settings, table = cohort.settings, cohort.table
    analysed, refused = ~table["subject"].isin(list(cohort.lost)), table["status"] != OK
    # With no graph, or halves too short, the notes would only repeat that.
    is_news = ~refused & ~too_short(table, settings, 1 / 2)
    for test in SUBJECT_TESTS:
        if not test.question and test.is_on(settings) and test.pvalue in table:
            is_news |= table[test.pvalue].isna() & ~(refused & test.with_published)
    return pd.DataFrame(
        {
            "status": analysed & refused & ~too_short(table, settings),
            "notes": analysed & table["notes"].notna() & is_news,
        }
    )


@dataclass
class MessageKind:
    """Records that differ only in their particulars."""

    records: list[Record]

    @property
    def subjects(self) -> list[str]:
        """Whom they concern; nobody, if it is the whole cohort."""
        return list(dict.fromkeys(r.subject for r in self.records if r.subject is not None))

    @property
    def varies(self) -> bool:
        """Whether the first one's message does not stand for all."""
        return any(record.message != self.records[0].message for record in self.records)


def group_messages(records: Iterable[Record]) -> list[MessageKind]:
    """Give each kind of record once, so that 200 alike do not bury the odd one."""
    kinds: dict[Any, MessageKind] = {}
    for place, record in enumerate(records):
        # One about the whole cohort stands by itself, since no subject's section would have it.
        key = place if record.subject is None else kind_of(record)
        kinds.setdefault(key, MessageKind([])).records.append(record)
    return sorted(kinds.values(), key=lambda kind: (bool(kind.subjects), -len(kind.subjects)))


def grouped(records: Iterable[Record], most_of_a_kind: int = _MOST_OF_A_KIND) -> list[str]:
    """Write a line for each kind of record, with the subjects who have one like it."""
    lines = []
    for kind in group_messages(records):
        first, others = kind.subjects[:1], kind.subjects[1:]
        similar = f" [Similar: {listing(others, 5)}]" if others else ""
        # One subject's other runs are worth a line each; many subjects' are in the tables.
        for record in kind.records[: 1 if others else most_of_a_kind]:
            message = record.values.get("without_folders", record.message)
            lines.append(": ".join([*first, message]) + similar)
        if not others and (rest := len(kind.records[most_of_a_kind:])):
            lines[-1] += f" [And {rest} more like it]"
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"{len(lines) - _MOST_LINES} more are in the tables."]
    return lines
