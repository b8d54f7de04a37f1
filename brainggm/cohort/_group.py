"""The group level: from the subjects' records to the cohort's result."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from brainggm import diagnostics, inference
from brainggm._utils._messages import Record, listing, warn
from brainggm.cohort._covariates import Variables
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._output._folder import SubjectRecord
from brainggm.cohort._output._stored_results import StoredSubjects
from brainggm.cohort._plan import Plan
from brainggm.cohort._results import CohortResult, SubjectResult
from brainggm.cohort._runs import count_inputs
from brainggm.cohort._settings import MOTION_CHANGE, CohortSettings
from brainggm.cohort._subject import random_stream
from brainggm.cohort._table import (
    COLUMNS,
    CORRECTED,
    DIAGNOSTIC_COLUMNS,
    as_table,
    holm,
    resolution_warnings,
    widest,
)
from brainggm.cohort._words._conclusion import UNCORRECTED, conclude
from brainggm.io import RunSource

if TYPE_CHECKING:
    from brainggm.diagnostics import MemoryResult
    from brainggm.inference import PhaseSummary


@dataclass(frozen=True, eq=False)
class Summaries(Mapping[str, Mapping[str, "PhaseSummary"]]):
    """Some subjects' phase summaries. Their long memory is small, and kept on the way past."""

    read: Callable[[str], Any]
    subjects: Sequence[str]
    _memory: dict[str, Mapping[str, MemoryResult]] = field(default_factory=dict)

    def __getitem__(self, subject: str) -> Mapping[str, PhaseSummary]:
        phases, self._memory[subject] = self.read(subject) or ({}, {})
        return dict(phases)

    def __iter__(self) -> Iterator[str]:
        return iter(self.subjects)

    def __len__(self) -> int:
        return len(self.subjects)

    def memory(self, phase: str) -> list[MemoryResult]:
        """Return the test of long memory of every subject who has one in this phase."""
        for subject in set(self.subjects) - set(self._memory):
            self[subject]
        return [self._memory[s][phase] for s in self.subjects if phase in self._memory[s]]


_KEY = ["subject", "target"]


@dataclass
class ChangeTests:
    """The tests made so far, by target, under the names that ``CohortResult`` gives them."""

    settings: CohortSettings
    variables: Variables
    n_threads: int
    change: dict[str, Any] = field(default_factory=dict)
    between_groups: dict[str, Any] = field(default_factory=dict)
    adjusted: dict[str, Any] = field(default_factory=dict)
    unavailable: dict[str, str] = field(default_factory=dict)

    def run(self, summaries: Summaries, target: str, networks: Any) -> None:
        """Test the change, and then again with the groups and covariates, if there are any."""
        settings = self.settings

        def compare(**variables: Any) -> tuple[Any, Record | None]:
            return attempt(
                inference.compare_phases,
                summaries,
                reference=settings.reference,
                target=target,
                kind=settings.kind,
                networks=networks,
                alpha=settings.alpha,
                rng=random_stream(settings.seed, "change"),
                n_jobs=self.n_threads,
                **variables,
            )

        plain, reason = compare()
        if reason:
            self.unavailable[target] = reason.message
            return
        self.change[target] = plain
        if not settings.groups and not settings.covariates:
            return
        tested, reason = compare(groups=self.variables.groups, covariates=self._covariates(plain))
        if reason:
            warn(
                "variables_untested",
                f"{target} could not be tested with the groups and covariates. {reason.message}",
            )
        else:
            (self.between_groups if settings.groups else self.adjusted)[target] = tested

    def fill(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put each subject's score and p-value in its row."""
        if not self.change:
            return table
        scores = pd.concat(r.subjects.assign(target=t) for t, r in self.change.items())
        found = table[_KEY].merge(scores, how="left", on=_KEY)
        return table.assign(change_score=found["score"], p_change=found["pvalue"])

    def corrected(self, table: pd.DataFrame) -> Mapping[str, Any]:
        """Give each target's subjects the table's correction, which covers all targets."""
        holm = table.set_index(["target", "subject"])["p_change_holm"]
        return {
            target: replace(
                result,
                subjects=result.subjects.assign(
                    pvalue_holm=result.subjects["subject"].map(holm[target]).astype(float)
                ),
            )
            for target, result in self.change.items()
        }

    def _covariates(self, plain: Any) -> pd.DataFrame | None:
        if MOTION_CHANGE not in self.settings.covariates:
            return self.variables.covariates
        known: pd.DataFrame = plain.subjects.set_index("subject")[[MOTION_CHANGE]]
        if self.variables.covariates is not None:
            known = known.join(self.variables.covariates)
        return known[list(self.settings.covariates)]


def gather(
    plan: Plan, records: list[SubjectRecord], subjects: Mapping[str, SubjectResult]
) -> CohortResult:
    """Put the subjects side by side, with nothing corrected yet."""
    atlas = plan.atlas
    return CohortResult(
        table=as_table((row for record in records for row in record.rows), COLUMNS),
        diagnostics=as_table((row for r in records for row in r.diagnostics), DIAGNOSTIC_COLUMNS),
        subjects=subjects,
        group={},
        conclusion=UNCORRECTED,
        family_sizes={},
        **_warnings(plan, [], records),
        failures=tuple(failure for record in records for failure in record.failures),
        values_used=widest(record.used for record in records),
        settings=replace(
            plan.settings,
            atlas=atlas.name if atlas else None,
            participants_file=_name_of(plan.settings.participants_file),
        ),
        atlas=atlas.to_frame().dropna(axis="columns", how="all") if atlas else None,
        atlas_name=atlas.name if atlas else None,
        atlas_caveat=atlas.caveat if atlas else None,
        input_counts=count_inputs(plan.runs.values()),
        simulated=plan.simulated,
        versions=_versions(records),
    )


def correct(
    result: CohortResult,
    plan: Plan,
    records: list[SubjectRecord],
    stored: StoredSubjects,
    variables: Variables,
    n_threads: int,
) -> CohortResult:
    """Add the tests across subjects, Holm's correction, and what may be concluded."""
    settings = result.settings
    messages = _cautions(result, plan, records)
    everyone = Summaries(stored.summaries, sorted(plan.runs))
    tests, group = ChangeTests(settings, variables, n_threads), {}
    for target in settings.targets:
        rows = [row for r in records for row in r.rows if row["target"] == target]
        # Sorted, so that the order of a manifest's rows does not move the p-values.
        rows = sorted((row for row in rows if "n_regions" in row), key=itemgetter("subject"))
        if not rows:
            tests.unavailable[target] = "No subject has both phases."
        elif mixed := _unlike_columns(rows):
            tests.unavailable[target] = mixed
            if settings.group and not settings.change:
                messages.append(Record("unlike_columns", mixed))
        elif settings.change or settings.group:
            with collect_warnings(messages):
                networks = _networks(result, plan, rows[0]["subject"], target)
            if settings.change:
                with collect_warnings(messages, "Change test: "):
                    subjects = [row["subject"] for row in rows]
                    tests.run(replace(everyone, subjects=subjects), target, networks)
            if settings.group:
                with collect_warnings(messages, "Group test: "):
                    group[target] = _group_test(stored, settings, rows, networks, n_threads)
    table = holm(tests.fill(result.table))
    memory = {phase: everyone.memory(phase) for phase in settings.phases}
    result = replace(
        result,
        table=table,
        change=tests.corrected(table),
        between_groups=tests.between_groups,
        adjusted=tests.adjusted,
        unavailable=tests.unavailable if settings.change else {},
        memory={phase: diagnostics.pool_memory(own) for phase, own in memory.items() if own},
        group={target: tested for target, tested in group.items() if tested is not None},
        family_sizes={column: int(table[column].count()) for column in CORRECTED},
        **_warnings(plan, messages, records),
    )
    return replace(result, conclusion=conclude(result))


def _cautions(result: CohortResult, plan: Plan, records: list[SubjectRecord]) -> list[Record]:
    messages = resolution_warnings((row for r in records for row in r.rows), plan.settings.alpha)
    if len(plan.runs) < len(plan.folders):
        message = (
            f"Only {len(plan.runs)} of the input's {len(plan.folders)} subjects were chosen, and "
            "the correction covers only them."
        )
        messages.append(Record("subjects_chosen", message))
    if mixed := [f"{name} {v}" for name, v in result.versions.items() if "," in v]:
        message = (
            f"Subjects were analysed with different versions ({'; '.join(mixed)}). For one "
            "version throughout, run into a new folder."
        )
        messages.append(Record("mixed_versions", message))
    return messages


def _unlike_columns(rows: list[dict[str, Any]]) -> str:
    """Say why the subjects' columns cannot be taken for the same regions, if they cannot."""
    by_width: dict[Any, list[str]] = {}
    for row in rows:
        by_width.setdefault(row.get("unlabelled_width"), []).append(row["subject"])
    if len(by_width) == 1:
        return ""
    kinds = [
        f"{f'{width} unlabelled' if width else 'labelled'} columns in {listing(subjects, 4)}"
        for width, subjects in by_width.items()
    ]
    return (
        f"Nothing is pooled over subjects, because a column need not be the same region in all: "
        f"there are {listing(kinds, 4)}. Give the tables a header of label values."
    )


def _group_test(
    stored: StoredSubjects,
    settings: CohortSettings,
    rows: list[dict[str, Any]],
    networks: Any,
    n_threads: int,
) -> Any:
    subjects, target = [row["subject"] for row in rows if "p_difference" in row], rows[0]["target"]
    if len(subjects) < 2:
        return None
    tested, reason = attempt(
        inference.group_test,
        (stored.difference(subject, target) for subject in subjects),
        networks=networks,
        alpha=settings.alpha,
        rng=random_stream(settings.seed, "group"),
        n_jobs=n_threads,
    )
    if reason:
        warn("group_untested", f"could not be computed for {target}. {reason.message}")
    return tested


def _networks(result: CohortResult, plan: Plan, subject: str, target: str) -> Any:
    """Return the atlas's networks, if the subjects' regions are that atlas's."""
    if plan.atlas is None or not plan.atlas.networks:
        return None
    regions = result.subjects[subject].comparisons[target].regions
    if set(regions.tolist()) <= set(plan.atlas.regions.tolist()):
        return plan.atlas.networks
    warn(
        "networks_of_other_atlas",
        f"Networks were not tested, because the region ids are not those of {plan.atlas.name}.",
    )
    return None


def _name_of(table: Any) -> str | None:
    if table is None:
        return None
    return "a table in memory" if isinstance(table, pd.DataFrame) else Path(table).name


def _versions(records: list[SubjectRecord]) -> dict[str, str]:
    """List every version that a subject was analysed with; jobs and resumed runs may differ."""
    return {
        name: ", ".join(sorted({record.versions[name] for record in records}))
        for name in records[0].versions
    }


def _warnings(plan: Plan, more: list[Record], subjects: list[SubjectRecord]) -> dict[str, Any]:
    """Give the warnings about the cohort and then the subjects', as records and as a table."""
    records = _with_short_form([*plan.warnings, *more], plan.inputs)
    for subject in subjects:
        runs = [run for phase in plan.runs[subject.subject].values() for run in phase]
        files = [path for run in runs if isinstance(run, RunSource) for path in run.files()]
        records += _with_short_form(subject.records, files)
    rows = [vars(record) | {"code": record.code or None} for record in records]
    return {"records": tuple(records), "warnings": as_table(rows, ("subject", "message", "code"))}


def _with_short_form(records: Sequence[Record], files: Sequence[Path]) -> list[Record]:
    """Add each message as a terminal shows it, with these files by their bare names."""
    folders = {f"{path.parent}{os.sep}" for path in files if path.parent.name}
    shortened = []
    for record in records:
        short = record.message
        for folder in sorted(folders, key=len, reverse=True):
            short = short.replace(folder, "")
        extra = {} if short == record.message else {"without_folders": short}
        shortened.append(replace(record, values={**record.values, **extra}))
    return shortened
