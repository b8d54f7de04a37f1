"""The steps of a cohort run, in order."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from brainggm._utils._checks import check_choice
from brainggm._utils._messages import Record, listing, warn
from brainggm._utils._threads import resolve_n_jobs
from brainggm.cohort._covariates import read_variables
from brainggm.cohort._group import correct, gather
from brainggm.cohort._output._folder import REPORT
from brainggm.cohort._own_atlas import with_own_atlas
from brainggm.cohort._participants import Participants
from brainggm.cohort._plan import make_plan
from brainggm.cohort._results import CohortResult
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._words._conclusion import conclude
from brainggm.cohort._workers import dask_client
from brainggm.exceptions import CalibrationWarning, DataWarning, InputError


def analyse_cohort(
    source: Any,
    out_dir: str | os.PathLike[str] | None,
    settings: CohortSettings,
    *,
    level: str | None,
    participants: Any,
    n_jobs: int | None,
    scheduler: Any,
    progress: bool,
    write_report: Callable[[CohortResult, Path], Any] | None,
    amend: Callable[[CohortResult], CohortResult] | None = None,
    prepare_report: Callable[[bool], Any] | None = None,
) -> CohortResult:
    """Run the levels asked for. The arguments are those of :func:`brainggm.run_cohort`.

    ``amend`` may add to the cohort's result before it is stored and reported.
    ``prepare_report`` is told whether there is an atlas, and runs while workers have the subjects.
    """
    n_cores = resolve_n_jobs(n_jobs)
    if level is not None:
        check_choice("The level", level, ("participant", "group"))
        if out_dir is None:
            raise InputError(f"level={level!r} needs out_dir, where the two levels meet.")
    plan = make_plan(source, settings, participants)
    variables = None if level == "participant" else read_variables(source, plan)
    report = bool(write_report)
    with Participants(source, plan, out_dir) as done:
        if level == "group":
            done.collect(n_cores, report=report)
        else:
            meanwhile = None
            if prepare_report and out_dir is not None and level is None:
                meanwhile = partial(prepare_report, plan.atlas is not None)
            with dask_client(scheduler) as client:
                done.compute(
                    n_cores, client, progress, level=level, report=report, meanwhile=meanwhile
                )
        out = done.subjects.out_dir
        result = replace(gather(plan, done.records, done.subjects), out_dir=out)
        if variables is not None:
            result = correct(
                result, plan, done.records, done.subjects, variables, n_cores, settings.n_resamples
            )
            if amend:
                result = amend(result)
                result = replace(result, conclusion=conclude(result))
            if done.store(result, level) and out and write_report:
                write_report(result, out / REPORT)
    _announce(result, plan.warnings)
    return with_own_atlas(result)


def _announce(result: CohortResult, about_inputs: list[Record]) -> None:
    """Keep what went wrong from passing unnoticed, without a warning per subject."""
    total, lost = len(result.subjects), result.lost
    if lost:
        how = "lack a phase" if lost.keys() <= result._absent.keys() else "failed"
        warn(
            "subjects_lost",
            f"{len(lost)} of {total} subjects {how} ({listing(lost)}); see result.failed. The "
            f"first: {next(iter(lost.values()))}",
        )
    if partly := {s: reason for s, reason in result.failed.items() if s not in lost}:
        lack = "no p-value of the published procedure" if result.settings.targets else "not all"
        warn(
            "subjects_unpublished",
            f"{len(partly)} of {total} subjects have results, but {lack} ({listing(partly)}); see "
            f"result.failed. The first: {next(iter(partly.values()))}",
        )
    test = "change test" if result.settings.phase is None else "association test"
    for label, reason in result.unavailable.items():
        if len(lost) < total:
            warn("no_change_test", f"There is no {test} of {label}. {reason}")
    input_codes = {record.code for record in about_inputs}
    for record in result.records:
        if record.subject is None:
            category = DataWarning if record.code in input_codes else CalibrationWarning
            warn(record.code, record.message, category, **record.values)
    if warned := [record for record in result.records if record.subject is not None]:
        warn(
            "subjects_warned",
            f"There are warnings about subjects {listing(dict.fromkeys(r.subject for r in warned))}"
            f"; see result.warnings. The first: {warned[0].message}",
        )
