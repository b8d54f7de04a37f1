"""What a cohort run would give: the run's own steps, with the tests and the voxels left out."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from brainggm import inference
from brainggm._utils._messages import Record
from brainggm._utils._threads import single_threaded_blas
from brainggm.cohort._covariates import StudyVariables, read_variables
from brainggm.cohort._failures import OK, attempt, collect_warnings
from brainggm.cohort._group import entrants
from brainggm.cohort._phases import SubjectPhases
from brainggm.cohort._plan import Plan, make_plan
from brainggm.cohort._results import PhaseResult, SubjectResult
from brainggm.cohort._runs import choose_subjects, find_runs
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._subject import SubjectAnalysis, outline_phase
from brainggm.cohort._summaries import Summaries
from brainggm.cohort._table import COLUMNS, as_table, comparison_rows
from brainggm.cohort._views import as_asked
from brainggm.io import sources_table
from brainggm.series import RegionSeries

# A run keeps its summaries on disk. A dry run may not, so beyond this it makes them again.
_MOST_BYTES_KEPT = 2**29


@dataclass(frozen=True)
class ExpectedTest:
    """Who would enter a test across subjects, and with which measure.

    Where subjects would, an ``obstacle`` concerns only the question about their variables.
    """

    n_subjects: int = 0
    n_repeated: int = 0
    kind: str = ""
    obstacle: str = ""
    n_with_variables: int = 0
    variable_notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """Rows per run, and per subject and phase; the cohort table without its tests; what is wrong.

    ``tests`` has an entry for each target, contrast or single phase.
    """

    runs: pd.DataFrame
    phases: pd.DataFrame
    table: pd.DataFrame = field(default_factory=lambda: as_table([], COLUMNS))
    tests: dict[str, ExpectedTest] = field(default_factory=dict)
    warnings: list[Record]
    failures: list[Record]


class _ChecksOnly(SubjectAnalysis):
    """A subject's analysis in which each test stops after its checks."""

    def _describe(self, series: RegionSeries) -> PhaseResult:
        return outline_phase(series)

    def _graph(self, reference: RegionSeries, target: RegionSeries, selection: None) -> Any:
        checked, reason = attempt(inference.check_testable, reference, self.settings.block_length)
        if not reason:
            reason = attempt(inference.rank_edges, checked[0], self.settings.shrinkage, 1)[1]
        return None, reason

    def _containment(self, reference: RegionSeries, target: RegionSeries, selection: Any) -> Any:
        return None, attempt(inference.check_testable, target, self.settings.block_length)[1]

    def _control(self, reference: RegionSeries, target: RegionSeries, selection: Any) -> Any:
        return None, None  # No subject fails for lack of an optional test.

    _studentized = _difference = _control


@dataclass(eq=False)
class _Subjects:
    """Checks subjects, and keeps as many of their summaries as there is room for."""

    plan: Plan
    _kept: dict[str, dict[str, Any]] = field(default_factory=dict)
    _n_bytes: int = 0

    def check(self, subject: str) -> tuple[SubjectResult, dict[str, Any]]:
        plan = self.plan
        analysis = _ChecksOnly(subject, plan.settings, 1, {})
        loaded = SubjectPhases(plan.runs[subject], plan.settings, plan.regions, headers_only=True)
        with single_threaded_blas():
            result = as_asked(analysis.run(loaded), plan.settings)
        parts = (part for summary in analysis.summaries.values() for part in vars(summary).values())
        self._n_bytes += sum(getattr(part, "nbytes", 0) for part in parts)
        if self._n_bytes <= _MOST_BYTES_KEPT:
            self._kept[subject] = analysis.summaries
        return result, analysis.summaries

    def summaries(self, subject: str) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._kept[subject] if subject in self._kept else self.check(subject)[1], {}


def foresee_cohort(
    source: Any, settings: CohortSettings, participants: Any, level: str | None
) -> Outlook:
    """Take a run up to each of its tests, so that it meets every check that comes before them."""
    plan = make_plan(source, settings, participants)
    variables = None if level == "participant" else read_variables(source, plan)
    subjects, warnings, rows, phases = _Subjects(plan), list(plan.warnings), [], []
    of_subjects: list[Record] = []
    failures: list[Record] = []
    for subject in plan.runs:
        result, _ = subjects.check(subject)
        rows += comparison_rows(result, plan.settings)
        of_subjects += result.records
        failures += result.failures
        phases += [
            (subject, name, phase.n_frames, phase.usable.sum())
            for name, phase in result.phases.items()
        ]
    tests = {}
    if variables is not None and settings.change:
        with collect_warnings(warnings):
            tests = {label: _expect(subjects, rows, label, variables) for label in settings.weights}
    found: Any = plan.runs
    return Outlook(
        runs=sources_table(found, settings.phases).dropna(subset="path"),
        phases=pd.DataFrame(phases, columns=["subject", "phase", "n_frames", "n_regions"]),
        table=as_table(rows, COLUMNS),
        tests=tests,
        warnings=warnings + of_subjects,
        failures=failures,
    )


def _expect(
    subjects: _Subjects, rows: list[dict[str, Any]], label: str, variables: StudyVariables
) -> ExpectedTest:
    settings = subjects.plan.settings
    rows, _, obstacle = entrants(rows, label, settings.labels[label])
    if obstacle:
        return ExpectedTest(obstacle=obstacle)

    def line_up(without: Collection[str]) -> inference.Comparison:
        names = [row["subject"] for row in rows if row["subject"] not in without]
        summaries = Summaries(subjects.summaries, names)
        return inference.Comparison(summaries, settings.weights[label], settings.kind)

    testing = inference.Testing(alpha=settings.alpha, family_size=len(settings.weights))
    lacking = variables.lacking(label)
    comparison, reason = attempt(line_up, lacking if settings.phase else ())
    if not reason and "change" in settings._topics:
        reason = attempt(comparison.set_up, variables.families(), testing)[1]
    if reason:
        return ExpectedTest(obstacle=reason.message)
    entered = comparison.lineup.subjects
    expected = ExpectedTest(len(entered), sum(any(one.repeats) for one in entered), comparison.kind)
    if lacking and not settings.phase:
        comparison, reason = attempt(line_up, lacking)
    if not reason and set(settings._topics) - {"change"}:
        reason = attempt(comparison.set_up, variables.of(label, comparison), testing)[1]
    if reason:
        return replace(ExpectedTest() if settings.phase else expected, obstacle=reason.message)
    return replace(
        expected,
        n_with_variables=len(comparison.survey.subjects),
        variable_notes=variables.describe(label, comparison),
    )


def list_cohort(source: Any, settings: CohortSettings, participants: Any) -> Outlook:
    """Say only which runs there are and which are missing, for which no atlas is needed."""
    messages: list[Record] = []
    with collect_warnings(messages):
        found: Any = find_runs(source, settings)
    chosen = {subject: found[subject] for subject in choose_subjects(found, participants)}
    table = sources_table(chosen, settings.phases)
    missing = table.loc[table["status"] != OK, ["subject", "status"]].to_numpy()
    return Outlook(
        runs=table.dropna(subset="path"),
        phases=table[["subject", "phase"]],
        warnings=messages,
        failures=[Record("", status, subject) for subject, status in missing],
    )
