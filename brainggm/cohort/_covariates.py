"""The subjects' groups, predictor and covariates, read and checked before any work."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from brainggm import inference
from brainggm._utils._messages import listing, option
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._plan import Plan
from brainggm.cohort._runs import subject_variables
from brainggm.cohort._settings import MOTION_CHANGE, CohortSettings
from brainggm.exceptions import InputError


def read_variables(source: Any, plan: Plan) -> pd.DataFrame:
    """Read the columns that the settings name, by subject, and refuse what no test could use."""
    settings = plan.settings
    names = [*filter(None, [settings.groups, settings.predictor]), *settings.covariates]
    table = pd.DataFrame(index=list(plan.found))
    wanted = dict.fromkeys(filter(None, [*names, settings.families]))
    if columns := [name for name in wanted if name != MOTION_CHANGE]:
        table = subject_variables(
            source, settings, columns, settings.participants_file, list(plan.found)
        )
    for weights in settings.weights.values():
        subjects = [name for name, runs in plan.runs.items() if all(map(runs.get, weights.phases))]
        for subject in subjects:
            if error := table.attrs.get("unlisted", {}).get(subject):
                raise InputError(error)
        if subjects and (variables := as_variables(table, settings, any_motion(subjects))):
            variables.models(subjects)
        if MOTION_CHANGE in names:
            _check_motion(plan, subjects, weights.phases)
    return table


def any_motion(subjects: list[str]) -> pd.Series:
    """Stand in for the change in motion, which is known only after the work."""
    return pd.Series(np.random.default_rng(0).standard_normal(len(subjects)), subjects)


def as_variables(
    table: pd.DataFrame, settings: CohortSettings, motion_change: pd.Series | None
) -> inference.Variables:
    """Give the columns the parts that the settings name them for."""
    table = table.assign(**{MOTION_CHANGE: motion_change})
    return inference.Variables(
        # A gap for another subject must not turn the label 1 into 1.0.
        groups=table[settings.groups].convert_dtypes() if settings.groups else None,
        reference_group=settings.reference_group,
        predictor=table[settings.predictor] if settings.predictor else None,
        covariates=table[list(settings.covariates)] if settings.covariates else None,
        origins=settings.origins or None,
        families=table[settings.families] if settings.families else None,
    )


def _check_motion(plan: Plan, subjects: list[str], phases: tuple[str, ...]) -> None:
    def lacks_motion(subject: str) -> bool:
        loader = PhaseLoader(plan.runs[subject], plan.settings, headers_only=True)
        with collect_warnings([]):  # The subject's job will give them, and any failure.
            loaded = [attempt(loader.load, phase)[0] for phase in phases]
        return any(series is not None and series.motion is None for series in loaded)

    if unknown := list(filter(lacks_motion, subjects)):
        role = "predictor" if plan.settings.predictor == MOTION_CHANGE else "covariates"
        raise InputError(
            f"{option(role, MOTION_CHANGE)} needs framewise displacement in "
            f"{' and '.join(phases)}, which is not known for subjects {listing(unknown)}. Give "
            "their runs a manifest's motion column or confounds that hold it, or put the change "
            "in a column of another name."
        )
