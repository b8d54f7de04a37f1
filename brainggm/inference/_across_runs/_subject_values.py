"""From the forms in which a caller holds the subjects' values to columns, or to an error."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm._utils._missing_codes import IF_TRUE, describe_codes, find_missing_codes
from brainggm._utils._tables import MISSING_IN_BIDS, match_subjects
from brainggm.exceptions import InputError

_MISSING = MISSING_IN_BIDS | {"nan"}  # A reader has already told whether "NA" is a label.
_ID_COLUMNS = ["subject", "participant_id"]


def column_of(subjects: Sequence[Any], given: Any, what: str, unnamed: str) -> pd.Series:
    """Return the subjects' values of the option ``what``, under their own name if they have one."""
    if not isinstance(given, Mapping | pd.Series):
        example = 'numbers, as {"01": 7.5}' if what == "predictor" else 'labels, as {"01": "A"}'
        raise InputError(f"{what} must map subjects to {example} does; got {type(given).__name__}.")
    column = given if isinstance(given, pd.Series) else pd.Series(dict(given), dtype=object)
    name = str(column.name or unnamed)
    return _rows_of(subjects, column.to_frame(name), what)[name]


def covariate_table(subjects: Sequence[Any], covariates: Any) -> pd.DataFrame:
    """Return a row for each subject and a column for each covariate."""
    if covariates is None:
        return pd.DataFrame(index=range(len(subjects)))
    if isinstance(covariates, Mapping):
        nested = [isinstance(value, Mapping | pd.Series) for value in covariates.values()]
        if nested and all(nested):
            table = pd.DataFrame(dict(covariates))
            covariates = table.T if match_subjects(subjects, table.columns) else table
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


def _rows_of(subjects: Sequence[Any], table: pd.DataFrame, what: str) -> pd.DataFrame:
    labels, names = match_subjects(subjects, table.index), np.array(list(map(str, subjects)))
    if absent := [subject for subject in subjects if subject not in labels]:
        raise InputError(
            f"{option(what)} has nothing for subjects {listing(absent)}; it lists "
            f"{listing(table.index, 5) or 'nobody'}. Add them, or leave those subjects out."
        )
    keys = pd.Index([str(label).removeprefix("sub-") for label in table.index])
    wanted = [str(labels[subject]).removeprefix("sub-") for subject in subjects]
    if len(repeated := keys[keys.duplicated() & keys.isin(wanted)].unique()):
        raise InputError(f"{option(what)} lists {listing(repeated)} more than once. Keep one row.")
    plain = {name: object for name, values in table.items() if not is_categorical(values)}
    return table.set_axis(keys).loc[wanted].astype(plain).set_axis(names)


def is_categorical(values: pd.Series) -> bool:
    """Tell whether the caller has declared the values to be categories."""
    return isinstance(values.dtype, pd.CategoricalDtype)


def is_missing(values: pd.Series) -> pd.Series:
    """Mark the values that are blank."""
    return values.isna() | values.astype(str).str.strip().str.lower().isin(_MISSING)


def check_complete(values: pd.Series) -> None:
    """Refuse a value that is missing."""
    name = str(values.name)
    if (missing := is_missing(values)).any():
        raise InputError(
            f"{name} is missing for subjects {listing(values.index[missing])}. Fill it in, or "
            "leave those subjects out."
        )


def check_codes(values: pd.Series, are_labels: bool = False) -> None:
    """Refuse a code for a missing value, and warn of a value that might be one."""
    name = str(values.name)
    codes = find_missing_codes(values, are_labels or is_categorical(values))
    if codes.sure.any():
        said = describe_codes(name, values[codes.sure])
        raise InputError(f"{said} Leave those subjects out. {IF_TRUE}", code="missing_code")
    if codes.doubtful.any():
        said = describe_codes(name, values[codes.doubtful])
        warn("maybe_missing_code", f"{said} It is taken as a value; if it is none, write n/a.")


def numbers_of(values: pd.Series) -> NDArray[np.float64] | None:
    """Return a column as numbers, or nothing if it holds labels."""
    numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(np.float64)
    numeric = np.isfinite(numbers)
    if numeric.all():
        return numbers
    if 2 * numeric.sum() > len(numbers) and not is_categorical(values):
        odd = listing(f"{subject} ({value!r})" for subject, value in values[~numeric].items())
        raise InputError(
            f"{values.name} is no finite number for subjects {odd}. Correct those values."
        )
    return None
