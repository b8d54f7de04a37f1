"""Letting every result inside a cohort know the cohort's atlas.

A folder stores the atlas once, so its parts get it on their way out to the caller.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, cast

import pandas as pd

from brainggm._utils._display import Displayable
from brainggm.cohort._results import CohortResult
from brainggm.datasets import SCHAEFER_NEW_NAMES, shen_anatomy_today
from brainggm.extraction import kept_atlas


def with_own_atlas(cohort: CohortResult) -> CohortResult:
    """Hand a finished cohort's atlas down to its answers, its graphs and its subjects."""
    if cohort.atlas is None:
        return cohort
    cohort = replace(cohort, atlas=_with_todays_names(cohort.atlas, cohort.atlas_name))
    return cast(CohortResult, _with_parts_on(kept_atlas(cohort), cohort))


def _with_todays_names(table: pd.DataFrame, atlas_name: str | None) -> pd.DataFrame:
    """Correct the names that release 0.3.0 stored, so that they reach no new figure."""
    if atlas_name == "Schaefer-200":
        return table.assign(name=table["region"].map(SCHAEFER_NEW_NAMES).fillna(table["name"]))
    if atlas_name == "Shen-268" and "anatomy" in table:
        return table.assign(anatomy=table["anatomy"].map(shen_anatomy_today))
    return table


def on_atlas(atlas: Any, value: Any) -> Any:
    """Copy a result, or a dict of them, with this ``atlas`` wherever there is such a field."""
    if atlas is None:
        return value
    if isinstance(value, dict):
        return {key: on_atlas(atlas, part) for key, part in value.items()}
    if not is_dataclass(value) or isinstance(value, type):
        return value
    if isinstance(value, Displayable):
        value = _with_parts_on(atlas, value)
    elif not isinstance(value, Mapping):  # Stored subjects pass it on as they are read.
        return value
    has_field = any(field.name == "atlas" for field in fields(value))
    return replace(value, atlas=atlas) if has_field else value


def _with_parts_on(atlas: Any, result: Any) -> Any:
    parts = {field.name: getattr(result, field.name) for field in fields(result) if field.init}
    return replace(result, **{name: on_atlas(atlas, part) for name, part in parts.items()})
