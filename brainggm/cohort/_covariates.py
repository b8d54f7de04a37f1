"""The subjects' groups and covariates, read and checked before any work."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from brainggm import inference
from brainggm._utils._messages import listing, option
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._plan import Plan
from brainggm.cohort._runs import subject_variables
from brainggm.cohort._settings import MOTION_CHANGE
from brainggm.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Variables:
    """Each subject's group and covariates. The change in motion comes from the runs, later."""

    groups: dict[str, Any] | None = None
    covariates: pd.DataFrame | None = None


def read_variables(source: Any, plan: Plan) -> Variables:
    """Read the columns that the settings name, and refuse what no test could use."""
    settings = plan.settings
    columns = [name for name in settings.covariates if name != MOTION_CHANGE]
    names = [*filter(None, [settings.groups]), *columns]
    variables = Variables()
    if names:
        table = subject_variables(
            source, settings, names, settings.participants_file, list(plan.found)
        )
        variables = Variables(
            groups=table[settings.groups].to_dict() if settings.groups else None,
            covariates=table[columns] if columns else None,
        )
    for target in settings.targets:
        pair = (settings.reference, target)
        subjects = [name for name, runs in plan.runs.items() if all(map(runs.get, pair))]
        if names and subjects:
            inference.check_variables(subjects, variables.groups, variables.covariates)
        if MOTION_CHANGE in settings.covariates:
            _check_motion(plan, subjects, pair)
    return variables


def _check_motion(plan: Plan, subjects: list[str], phases: tuple[str, str]) -> None:
    def lacks_motion(subject: str) -> bool:
        loader = PhaseLoader(plan.runs[subject], plan.settings)
        with collect_warnings([]):  # The subject's job will give them, and any failure.
            forecasts = [attempt(loader.foresee, phase)[0] for phase in phases]
        return any(forecast and not forecast.has_motion for forecast in forecasts)

    if unknown := list(filter(lacks_motion, subjects)):
        raise InputError(
            f"{option('covariates', MOTION_CHANGE)} needs framewise displacement in "
            f"{' and '.join(phases)}, which is not known for subjects {listing(unknown)}. Give "
            "their runs confounds that hold it, or put the change in a column of another name."
        )
