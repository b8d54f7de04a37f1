"""What a cohort run would give, told from headers and tables without running it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from brainggm._utils._messages import Record
from brainggm.cohort._covariates import read_variables
from brainggm.cohort._failures import OK, attempt, collect_warnings
from brainggm.cohort._phases import Forecast, PhaseLoader
from brainggm.cohort._plan import Plan, make_plan
from brainggm.cohort._runs import choose_subjects, find_runs
from brainggm.cohort._settings import CohortSettings
from brainggm.io import sources_table


@dataclass(frozen=True, eq=False)
class Outlook:
    """Rows per run, per subject and phase, and per subject and target; and what is wrong."""

    runs: pd.DataFrame
    phases: pd.DataFrame
    comparisons: pd.DataFrame
    warnings: list[Record]
    failures: list[Record]


def foresee_cohort(source: Any, settings: CohortSettings, participants: Any) -> Outlook:
    """Check all that a run checks before it starts, and count each phase's frames and regions."""
    plan = make_plan(source, settings, participants)
    read_variables(source, plan)
    warnings, failures = list(plan.warnings), []
    phases, comparisons = [], []
    for subject, runs in plan.runs.items():
        loader = PhaseLoader(runs, plan.settings, settings.reference)
        messages: list[Record] = []
        with collect_warnings(messages):
            seen = {phase: attempt(loader.foresee, phase) for phase in settings.phases}
        warnings += [replace(record, subject=subject) for record in messages]
        for phase, (forecast, reason) in seen.items():
            row: dict[str, Any] = {"subject": subject, "phase": phase, "status": OK}
            if reason:
                row["status"] = reason.message
                failures.append(replace(reason, subject=subject))
            if forecast:
                row["n_frames"] = forecast.n_frames
                row["n_regions"] = plan.regions.among(forecast.regions).sum()
            phases.append(row)
        for target in settings.targets:
            reference, other = seen[settings.reference][0], seen[target][0]
            if reference and other:
                comparisons.append(
                    {"subject": subject, "target": target} | _pair(plan, reference, other)
                )
    found: Any = plan.runs
    return Outlook(
        sources_table(found, settings.phases).dropna(subset="path"),
        pd.DataFrame(phases, columns=["subject", "phase", "status", "n_frames", "n_regions"]),
        pd.DataFrame(comparisons),
        warnings,
        failures,
    )


def list_cohort(source: Any, settings: CohortSettings, participants: Any) -> Outlook:
    """Say only which runs there are and which are missing, for which no atlas is needed."""
    messages: list[Record] = []
    with collect_warnings(messages):
        found: Any = find_runs(source, settings)
    chosen = {subject: found[subject] for subject in choose_subjects(found, participants)}
    table = sources_table(chosen, settings.phases)
    phases = table[["subject", "phase", "status"]]
    missing = phases[phases["status"] != OK].to_numpy()
    failures = [Record("", status, subject) for subject, _, status in missing]
    return Outlook(table.dropna(subset="path"), phases, pd.DataFrame(), messages, failures)


def _pair(plan: Plan, reference: Forecast, target: Forecast) -> dict[str, Any]:
    if reference.positional == target.positional:
        shared = np.intersect1d(reference.regions.astype(str), target.regions.astype(str))
    else:  # The unlabelled phase will borrow the other's ids.
        shared = (target if reference.positional else reference).regions
    return {
        "n_regions": int(plan.regions.among(shared).sum()),
        "n_frames_reference": reference.n_frames,
        "n_frames_target": target.n_frames,
        "repeated": max(reference.n_recordings, target.n_recordings) > 1,
    }
