"""The group level: from the subjects' records to the cohort's result."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from brainggm import diagnostics, inference
from brainggm._utils._messages import Record, listing, warn
from brainggm._utils._threads import read_ahead
from brainggm.cohort._covariates import StudyVariables
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._graphs import with_lengths, with_selections
from brainggm.cohort._output._folder import SubjectRecord
from brainggm.cohort._output._stored_results import StoredSubjects
from brainggm.cohort._plan import Plan
from brainggm.cohort._regions import region_networks, region_spellings
from brainggm.cohort._results import CohortResult, SubjectResult, answer_field
from brainggm.cohort._runs import count_inputs
from brainggm.cohort._subject import random_stream
from brainggm.cohort._summaries import Summaries
from brainggm.cohort._table import (
    COLUMNS,
    CORRECTED,
    DIAGNOSTIC_COLUMNS,
    as_table,
    holm,
    resolution_warnings,
    widest,
)
from brainggm.cohort._views import distinct
from brainggm.cohort._words._conclusion import UNCORRECTED, conclude
from brainggm.extraction import atlas_geometry, look_up
from brainggm.io import RunSource

if TYPE_CHECKING:
    from brainggm.inference import CohortGraph

_KEY = ["subject", "target"]
# Warnings that the graphs would only repeat after a test across subjects.
_SAID_OF_ANY_PHASE = {"shared_runs", "blank_families"}
# The parts of a summary that need not be unpacked for these steps.
_NOT_FOR_OUTLINES = ("series", "correlations", "filtered")
_NOT_FOR_GRAPHS = ("series", "correlations", "tested", "held_out", "tilts")
# The tests have let go of their memory by then, so the rest can be read once for all phases.
_ROOM_FOR_GRAPHS = 2**29
_ASKED = {"groups": "groups", "predictor": "predictor", "adjusted": "covariates"}
# The change test's own default. A setting meant to hurry the subjects' tests does not lower it.
_FEWEST_RESAMPLES = 9_999


@dataclass
class AcrossSubjects:
    """The tests made so far, by their field of ``CohortResult`` and then by label.

    ``failures`` says why the others were not made.
    """

    cohort: CohortResult
    variables: StudyVariables
    n_threads: int
    n_resamples: int
    found: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    failures: list[Record] = field(default_factory=list)

    def fail(self, test: str, label: str, reason: Record) -> None:
        """Keep the reason why a test was not made, from which the exit code follows."""
        values = {**reason.values, "test": test, "target": label, "column": None}
        self.failures.append(replace(reason, values=values))

    def ask(self, label: str, summaries: Summaries, absent: Mapping[str, str]) -> None:
        """Line the subjects up once, and answer each topic. The ``absent`` have their reasons."""
        settings = self.cohort.settings
        weights = settings.weights[label]
        for place, topic in enumerate(settings._topics):
            lacking = {} if topic == "change" else self.variables.lacking(label)
            if lacking or not place:
                kept = replace(summaries, subjects=[s for s in summaries if s not in lacking])
                outlines = kept.without(_NOT_FOR_OUTLINES)
                comparison, reason = attempt(
                    inference.Comparison, kept, weights, settings.kind, self.n_threads, outlines
                )
            if not reason:
                result, reason = attempt(self._test, comparison, label, topic)
            if not reason:
                result = replace(result, left_out={**absent, **lacking, **result.left_out})
                self.found["variable_notes"][label] = self.variables.describe(label, comparison)
                self.found[answer_field(settings, topic)][label] = result
            elif place:
                message = f"{label} could not be tested with the {_ASKED[topic]}. {reason.message}"
                warn("variables_untested", message, label=label, reason=reason.message)
                self.fail(topic, label, reason)
            else:
                self.found["unavailable"][label] = reason.message
                self.fail(topic, label, reason)
                return

    def _test(self, comparison: inference.Comparison, label: str, topic: str) -> Any:
        settings, variables = self.cohort.settings, self.variables.families()
        if topic != "change":
            variables = self.variables.of(label, comparison)
        regions = comparison.survey.regions.tolist()
        testing = inference.Testing(
            networks=region_networks(regions, self.cohort.atlas),
            between=settings.between,
            names=region_spellings(regions, self.cohort.atlas) if settings.between else {},
            min_strength=settings.min_strength,
            alpha=settings.alpha,
            family_size=len(settings.weights),
            n_resamples=self.n_resamples,
            rng=random_stream(settings.seed, "change"),
            n_jobs=self.n_threads,
        )
        return comparison.test(variables, testing)

    def graph(self, phase: str, summaries: Summaries) -> CohortGraph | None:
        """Find a phase's graph, or say why there is none."""
        settings = self.cohort.settings
        graph, reason = attempt(
            inference.graph_of_phase,
            summaries,
            phase,
            min_strength=settings.min_strength,
            alpha=settings.alpha,
            families=self.variables.families().families,
            n_jobs=self.n_threads,
        )
        if not reason:
            return replace(graph, edges=with_lengths(graph.edges, graph.regions, self.cohort.atlas))
        is_the_question = settings.phase is not None and not settings._topics
        if is_the_question:
            self.found["unavailable"][phase] = reason.message
        elif reason.code != "too_few_subjects":
            warn("no_cohort_graph", f"There is no graph of {phase}. {reason.message}", phase=phase)
        if is_the_question or not reason.values.get("lasting"):
            self.fail("graph", phase, reason)
        return None

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the subjects' scores in their rows, and share Holm's correction over all labels."""
        if not (change := self.found["change"]):
            return holm(table)
        scores = pd.concat(result.subjects.assign(target=t) for t, result in change.items())
        rows = table[_KEY].merge(scores, how="left", on=_KEY)
        table = holm(table.assign(change_score=rows["score"], p_change=rows["pvalue"]))
        over_all = table.set_index(["target", "subject"])["p_change_holm"]
        for label, result in change.items():
            own = result.subjects["subject"].map(over_all[label]).astype(float)
            change[label] = replace(result, subjects=result.subjects.assign(pvalue_holm=own))
        return table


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
            participants_file=plan.settings._table_names,
        ),
        atlas=atlas.to_frame().dropna(axis="columns", how="all") if atlas else None,
        atlas_geometry=atlas_geometry(plan.settings._image_atlas) if atlas else None,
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
    variables: StudyVariables,
    n_threads: int,
    n_resamples: int | None = None,
) -> CohortResult:
    """Add the tests across subjects, Holm's correction, and what may be concluded.

    ``n_resamples`` is the number that the caller stated, if any.
    """
    settings = result.settings
    messages = _cautions(result, plan, records)
    everyone = Summaries(stored.summaries, sorted(plan.runs), n_threads)
    tests = AcrossSubjects(result, variables, n_threads, max(n_resamples or 0, _FEWEST_RESAMPLES))
    group = {}
    prefix = "Change test: " if settings.phase is None else "Association test: "
    for label, phases in settings.labels.items():
        across = settings.change and label in settings.weights
        within = settings.group and label in settings.targets
        rows, absent, obstacle = entrants([row for r in records for row in r.rows], label, phases)
        if obstacle:
            if across:
                tests.found["unavailable"][label] = obstacle
                tests.fail("change", label, Record("refused", obstacle, values={"lasting": True}))
            elif within and rows:
                messages.append(Record("unlike_columns", obstacle))
            continue
        present = replace(everyone, subjects=[row["subject"] for row in rows])
        if across:
            with collect_warnings(messages, prefix):
                tests.ask(label, present, absent)
        if within:
            with collect_warnings(messages, "Group test: "):
                networks = region_networks(present.regions(), result.atlas)
                group[label] = _group_test(stored, tests, rows, networks)
    graphs = _graphs(tests, stored, everyone, records, messages)
    messages += _other_atlas(result, everyone.regions())
    table = tests.corrected(result.table)
    memory = {phase: everyone.memory(phase) for phase in settings.phases}
    answers: dict[str, Any] = tests.found
    result = replace(
        result,
        table=table,
        **answers,
        graphs=graphs,
        memory={phase: diagnostics.pool_memory(own) for phase, own in memory.items() if own},
        group={target: tested for target, tested in group.items() if tested is not None},
        family_sizes={column: int(table[column].count()) for column in CORRECTED},
        failures=(*result.failures, *tests.failures),
        **_warnings(plan, messages, records),
    )
    return replace(result, conclusion=conclude(result))


def entrants(
    rows: list[dict[str, Any]], label: str, phases: Sequence[str]
) -> tuple[list[dict[str, Any]], dict[str, str], str]:
    """Return the rows that enter a test, why the other subjects do not, and why none can, if so."""
    # Sorted, so that the order of a manifest's rows does not move the p-values.
    rows = sorted((row for row in rows if row["target"] == label), key=itemgetter("subject"))
    absent = {row["subject"]: row["status"] for row in rows if "n_regions" not in row}
    rows = [row for row in rows if "n_regions" in row]
    return rows, absent, _unlike_columns(rows) if rows else _nobody_has(phases)


def _nobody_has(phases: Sequence[str]) -> str:
    which = "both phases" if len(phases) == 2 else " and ".join(phases)
    return f"No subject has {which}."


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


def _graphs(
    tests: AcrossSubjects,
    stored: StoredSubjects,
    everyone: Summaries,
    records: list[SubjectRecord],
    messages: list[Record],
) -> dict[str, CohortGraph]:
    """Find each phase's graph among all who have the phase, and add any news to ``messages``."""
    graphs, warned = {}, list[Record]()
    everyone = everyone.without(_NOT_FOR_GRAPHS, _ROOM_FOR_GRAPHS)
    for phase in tests.cohort.settings.phases:
        having = [r.subject for r in records if any(row["phase"] == phase for row in r.diagnostics)]
        with collect_warnings(warned):
            if graph := tests.graph(phase, replace(everyone, subjects=sorted(having))):
                graphs[phase] = graph
    repeated = {record.code for record in messages} & _SAID_OF_ANY_PHASE
    messages += distinct(record for record in warned if record.code not in repeated)
    # All of a subject's targets are tested against a graph of the one reference phase.
    selected = {
        row["subject"]: row["target"] for r in records for row in r.rows if "n_edges" in row
    }
    selections = read_ahead(
        lambda place: stored.part(*place, "selection"), selected.items(), tests.n_threads
    )
    return with_selections(graphs, selections) if graphs else {}


def _group_test(
    stored: StoredSubjects, tests: AcrossSubjects, rows: list[dict[str, Any]], networks: Any
) -> Any:
    settings = tests.cohort.settings
    subjects, target = [row["subject"] for row in rows if "p_difference" in row], rows[0]["target"]
    if len(subjects) < 2:
        return None
    tested, reason = attempt(
        inference.group_test,
        read_ahead(lambda name: stored.part(name, target, "difference"), subjects, tests.n_threads),
        networks=networks,
        alpha=settings.alpha,
        rng=random_stream(settings.seed, "group"),
        n_jobs=tests.n_threads,
    )
    if reason:
        warn("group_untested", f"could not be computed for {target}. {reason.message}")
        tests.fail("group", target, reason)
    return tested


def _other_atlas(result: CohortResult, regions: list[Any]) -> list[Record]:
    if not regions or not attempt(look_up, result.atlas, regions)[1]:
        return []
    message = (
        f"The region ids are not those of {result.atlas_name}, so its names, networks and map "
        "were not used."
    )
    return [Record("networks_of_other_atlas", message)]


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
