"""Groups and covariates: from what a caller holds to a design, or to an error that says why not."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._shared_change import is_testable

Groups: TypeAlias = Mapping[Any, Any] | pd.Series | None
Covariates: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | None

# Shares of the information on the effect that the covariates leave. Below the first, the answer
# would rest on extrapolation alone; below the second, its intervals are over twice as wide.
_CONFOUNDED = 0.01
_ENTANGLED = 0.2
_AGE = re.compile(r"age([^a-z].*)?", re.IGNORECASE)
_MISSING = ("", "n/a", "na", "nan")
_ID_COLUMNS = ["subject", "participant_id"]


@dataclass(frozen=True)
class Variables:
    """A design with its names. ``doubt`` is a warning to give, or nothing."""

    design: Design
    labels: tuple[Any, ...]
    covariates: tuple[str, ...]
    notes: tuple[str, ...]
    doubt: str


def check_variables(subjects: Sequence[Any], groups: Groups, covariates: Covariates) -> None:
    """Refuse groups and covariates that the change test would refuse for these subjects."""
    if groups is not None or covariates is not None:
        read_variables(subjects, groups, covariates)


def read_variables(subjects: Sequence[Any], groups: Groups, covariates: Covariates) -> Variables:
    """Look up each subject's group and covariates."""
    table = _covariate_table(subjects, covariates)
    names = tuple(map(str, table.columns))
    labels, in_second = _groups(subjects, groups)
    coded = [_code(name, table.iloc[:, index]) for index, name in enumerate(names)]

    def design_of(chosen: list[NDArray[np.float64]]) -> Design:
        matrix = np.column_stack(chosen) if chosen else None
        if in_second is None:
            return Design.of_mean(len(subjects), matrix)
        return Design.of_groups(in_second, matrix)

    columns = [values for values, _ in coded]
    design = design_of(columns)
    if len(subjects) > design.matrix.shape[1]:
        for count, name in enumerate(names, start=1):
            _check_separable(design_of(columns[:count]), name, names[: count - 1])
    if not is_testable(design):
        model = listing([*(["the groups"] if labels else []), *names])
        raise InputError(
            f"{len(subjects)} subjects are too few to test a model with {model}. Add subjects, or "
            "use fewer covariates."
        )
    notes, doubt = [], ""
    if names and not labels:
        origins = (f"{name} {origin}" for name, (_, origin) in zip(names, coded, strict=True))
        notes.append(f"The adjusted change is that of a subject with {listing(origins)}.")
    if (share := _information_left(design)) < _ENTANGLED:
        cause = "the groups differ in it" if labels else "zero is far from its values"
        doubt = (
            f"Adjusting for {listing(names)} leaves {share:.0%} of the information, because "
            f"{cause}. A large p-value then says little."
        ) + ("" if labels else " If zero means nothing there, subtract a typical value first.")
    return Variables(design, labels, names, tuple(notes), doubt)


def _information_left(design: Design) -> float:
    unadjusted = design.tested - design.tested.mean() if design.grouped else design.tested
    return float(np.sum(design.residuals(design.tested) ** 2) / np.sum(unadjusted**2))


def _check_separable(design: Design, name: str, earlier: tuple[str, ...]) -> None:
    """Refuse the covariate that was added last, if the model cannot tell it from the rest."""
    beside = f", together with {listing(earlier)}," if earlier else ""
    if design.grouped and _information_left(design) < _CONFOUNDED:
        raise InputError(
            f"The covariate {name}{beside} is confounded with the groups: it tells them apart, so "
            "no data can say which of the two a difference is due to. Leave it out."
        )
    if np.linalg.matrix_rank(design.matrix, NEGLIGIBLE**0.5) < design.matrix.shape[1]:
        raise InputError(
            f"The covariate {name} follows from {listing(earlier) or 'a constant'}. Leave it out."
        )


def _groups(
    subjects: Sequence[Any], groups: Groups
) -> tuple[tuple[Any, ...], NDArray[np.bool_] | None]:
    if groups is None:
        return (), None
    if not isinstance(groups, Mapping | pd.Series):
        raise InputError(
            'groups must map subjects to labels, as {"01": "control", "02": "patient"} does; got '
            f"{type(groups).__name__}."
        )
    given = pd.Series(groups if isinstance(groups, pd.Series) else dict(groups), dtype=object)
    values = _rows_of(subjects, given.to_frame("group"), "groups")["group"]
    labels = pd.Index(values.unique()).tolist()
    labels.sort(key=str if any(isinstance(label, str) for label in labels) else None)
    if len(labels) != 2:
        counts = listing(f"{label}: {(values == label).sum()}" for label in labels)
        raise InputError(
            f"{option('groups')} must give two labels to the subjects who have both phases; got "
            f"{len(labels)} ({counts}). Compare two groups at a time."
        )
    return tuple(labels), (values == labels[1]).to_numpy()


def _covariate_table(subjects: Sequence[Any], covariates: Any) -> pd.DataFrame:
    if covariates is None:
        return pd.DataFrame(index=range(len(subjects)))
    if isinstance(covariates, Mapping):
        nested = [isinstance(value, Mapping | pd.Series) for value in covariates.values()]
        if nested and all(nested):
            table = pd.DataFrame(dict(covariates))
            covariates = table.T if _keys(table.columns).isin(_keys(subjects)).any() else table
        elif not any(np.ndim(value) for value in covariates.values()):
            covariates = pd.Series(dict(covariates))
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame(covariates.name or "covariate")
    if not isinstance(covariates, pd.DataFrame):
        raise InputError(
            "covariates must be a DataFrame indexed by subject, or map names to subjects' values, "
            f'as {{"age": {{"01": 34, "02": 29}}}} does; got {type(covariates).__name__}.'
        )
    table = pd.DataFrame(covariates)
    for column in table.columns.intersection(_ID_COLUMNS):
        table = table.set_index(column)
    return _rows_of(subjects, table, "covariates")


def _keys(ids: Any) -> pd.Index:
    return pd.Index([str(name).removeprefix("sub-") for name in ids], dtype=object)


def _rows_of(subjects: Sequence[Any], table: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return the subjects' rows, with or without "sub-" in their ids, and no value missing."""
    keys, wanted = _keys(table.index), _keys(subjects)
    if len(repeated := keys[keys.duplicated() & keys.isin(wanted)].unique()):
        raise InputError(f"{option(what)} lists {listing(repeated)} more than once. Keep one row.")
    names = np.array([str(subject) for subject in subjects])
    if (absent := ~wanted.isin(keys)).any():
        raise InputError(
            f"{option(what)} has nothing for subjects {listing(names[absent])}; it lists "
            f"{listing(table.index, 5) or 'nobody'}. Add them, or leave those subjects out."
        )
    rows = table.set_axis(keys).loc[wanted].astype(object).set_axis(names)
    for column, values in rows.items():
        missing = values.isna() | values.map(lambda value: str(value).strip().lower() in _MISSING)
        if missing.any():
            raise InputError(
                f"{column} is missing for subjects {listing(names[missing])}. Fill it in, or leave "
                "those subjects out."
            )
    return rows


def _code(name: str, values: pd.Series) -> tuple[NDArray[np.float64], str]:
    """Return a covariate's columns, scaled alike, and in words where they are zero.

    Numbers keep their zero: a change that is due to a change in motion vanishes there, and not
    at the cohort's mean. Age has no such zero, nor have categories.
    """
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
    numeric = np.isfinite(numbers)
    if not numeric.all() and 2 * numeric.sum() > len(numbers):
        odd = listing(f"{subject} ({value!r})" for subject, value in values[~numeric].items())
        raise InputError(f"{name} is no finite number for subjects {odd}. Correct those values.")
    if numeric.all():
        columns, origin = numbers[:, None], "at 0"
        constant = np.ptp(numbers) <= NEGLIGIBLE * np.abs(numbers).max()
        if _AGE.fullmatch(name):
            columns, origin = columns - numbers.mean(), f"at its mean, {numbers.mean():.3g}"
    else:
        columns = pd.get_dummies(values.astype(str), drop_first=True).to_numpy(np.float64)
        columns, origin = columns - columns.mean(axis=0), "as in the cohort on average"
        constant = not columns.size
    if constant:
        raise InputError(
            f"The covariate {name} is constant ({values.iloc[0]} for every subject), so there is "
            "nothing to adjust for. Leave it out."
        )
    return columns / columns.std(axis=0), origin
