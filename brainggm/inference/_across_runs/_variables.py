"""Groups, predictors and covariates: from what a caller holds to designs, or to an error."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm._utils._tables import MISSING_IN_BIDS, match_subjects
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._shared_change import is_testable

BySubject: TypeAlias = Mapping[Any, Any] | pd.Series | None
Covariates: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | None

# Shares of the information on the effect that the covariates leave. Below the first, the answer
# would rest on extrapolation alone; below the second, its intervals are over twice as wide.
_CONFOUNDED = 0.01
ENTANGLED = 0.2
_MOST_CATEGORIES = 200
_MOST_GROUPS = 20
_AGE = re.compile(r"age([^a-z].*)?", re.IGNORECASE)
_SOME_AGE = re.compile(r".*[^a-z]age([^a-z].*)?", re.IGNORECASE)
# Its zero means no change in motion, however far from that everybody is.
_MOTION_CHANGE = "motion_change"
_MISSING = MISSING_IN_BIDS | {"nan"}  # A reader has already told whether "NA" is a label.
_ID_COLUMNS = ["subject", "participant_id"]


@dataclass(frozen=True)
class Model:
    """A design for the subjects in ``rows``, with its names.

    ``origins`` says where each covariate is taken, unless a group or predictor is tested.
    ``values`` has each subject's group or predictor.
    """

    design: Design
    rows: NDArray[np.intp]
    groups: tuple[Any, ...] = ()
    predictor: str | None = None
    covariates: tuple[str, ...] = ()
    origins: Mapping[str, Any] = field(default_factory=dict)
    values: NDArray[Any] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Variables:
    """What is asked across subjects, in the forms that :func:`change_test` takes."""

    groups: BySubject = None
    reference_group: Any = None
    predictor: BySubject = None
    covariates: Covariates = None
    origins: Mapping[str, Any] | None = None
    families: BySubject = None

    def __bool__(self) -> bool:
        """Whether anything is asked. Families say only how subjects are resampled."""
        return any(value is not None for name, value in vars(self).items() if name != "families")

    def family_codes(self, subjects: Sequence[Any]) -> NDArray[np.intp] | None:
        """Return each subject's family, numbered from 0 as they appear; None without families.

        A subject whose family is blank is a family of one, and a warning says so.
        """
        if self.families is None:
            return None
        column = _as_series(self.families, "families").to_frame("family")
        families = _rows_of(subjects, column, "families")["family"]
        blank = _is_missing(families)
        if blank.all():
            raise InputError(
                f"{option('families')} is blank for every subject. Fill it in, or leave it out."
            )
        if blank.any():
            warn(
                "blank_families",
                f"No family is given for subjects {listing(families.index[blank])}, so each is "
                "taken to have no relative in the study.",
            )
        codes: dict[Any, int] = {}
        keys = [("alone", n) if blank.iloc[n] else family for n, family in enumerate(families)]
        return np.array([codes.setdefault(key, len(codes)) for key in keys], np.intp)

    def models(self, subjects: Sequence[Any]) -> list[Model]:
        """Return the model; or with several groups, one for each against the reference group."""
        if self.groups is not None and self.predictor is not None:
            raise InputError(
                f"Test either {option('groups')} or {option('predictor')}. To adjust one for the "
                f"other, name the other among {option('covariates')}."
            )
        if self.groups is None and self.reference_group is not None:
            raise InputError(f"{option('reference_group')} needs {option('groups')}.")
        table, everyone = _covariate_table(subjects, self.covariates), np.arange(len(subjects))
        if unknown := set(self.origins or ()) - set(table.columns):
            raise InputError(
                f"{option('origins')} names {listing(sorted(map(str, unknown)))}, and the "
                f"covariates are {listing(table.columns) or 'none'}."
            )
        if self.predictor is not None:
            name, numbers = _predictor(subjects, self.predictor)
            return [self._model(table, everyone, numbers, name, predictor=name, values=numbers)]
        if self.groups is None:
            return [self._model(table, everyone, None, "")]
        values = _column(subjects, self.groups, "groups", "group").to_numpy()
        first, *others = _labels(values, self.reference_group)
        models = []
        for label in others:
            rows = np.flatnonzero((values == first) | (values == label))
            own = table.iloc[rows]
            if len(others) > 1:  # What varies in the cohort need not vary in these two groups.
                own = own.loc[:, (own.nunique() > 1) | (table.nunique() == 1)]
            names = {"groups": (first, label), "values": values[rows]}
            models.append(self._model(own, rows, values[rows] == label, "the groups", **names))
        return models

    def _model(
        self, table: pd.DataFrame, rows: NDArray[np.intp], tested: Any, what: str, **names: Any
    ) -> Model:
        covariates, stated = tuple(map(str, table.columns)), self.origins or {}
        coded = [_code(str(name), values, stated.get(name)) for name, values in table.items()]

        def design_of(count: int) -> Design:
            matrix = np.column_stack([columns for columns, _ in coded[:count]]) if count else None
            if tested is None:
                return Design.of_mean(len(rows), matrix)
            return Design.of_variable(tested, matrix)

        design = design_of(len(coded))
        if len(rows) > design.matrix.shape[1]:
            for count, name in enumerate(covariates, start=1):
                _check_separable(design_of(count), name, covariates[: count - 1], what)
        if not is_testable(design):
            raise InputError(
                f"{len(rows)} subjects are too few to test a model with "
                f"{listing(filter(None, [what, *covariates]))}. Add subjects, or use fewer "
                "covariates."
            )
        origins = {name: origin for name, (_, origin) in zip(covariates, coded, strict=True)}
        return Model(design, rows, covariates=covariates, origins={} if what else origins, **names)


def information_left(design: Design) -> float:
    """Return the share of the information on the effect that the covariates leave."""
    unadjusted = design.tested - design.tested.mean() if design.permuted else design.tested
    return float(np.sum(design.residuals(design.tested) ** 2) / np.sum(unadjusted**2))


def _check_separable(design: Design, name: str, earlier: tuple[str, ...], tested: str) -> None:
    """Refuse the covariate that was added last, if the model cannot tell it from the rest."""
    beside = f", together with {listing(earlier)}," if earlier else ""
    if tested and information_left(design) < _CONFOUNDED:
        raise InputError(
            f"The covariate {name}{beside} is confounded with {tested}, so no data can say which "
            "of the two a difference is due to. Leave it out."
        )
    matrix = design.matrix / np.abs(design.matrix).max(axis=0)
    if np.linalg.matrix_rank(matrix, NEGLIGIBLE**0.5) < matrix.shape[1]:
        raise InputError(
            f"The covariate {name} follows from {listing(earlier) or 'a constant'}. Leave it out."
        )


def _as_series(given: Any, what: str) -> pd.Series:
    if not isinstance(given, Mapping | pd.Series):
        example = 'numbers, as {"01": 7.5}' if what == "predictor" else 'labels, as {"01": "A"}'
        raise InputError(f"{what} must map subjects to {example} does; got {type(given).__name__}.")
    return pd.Series(given if isinstance(given, pd.Series) else dict(given), dtype=object)


def _column(subjects: Sequence[Any], given: Any, what: str, name: str) -> pd.Series:
    return _complete(_rows_of(subjects, _as_series(given, what).to_frame(name), what))[name]


def _labels(values: NDArray[Any], reference: Any) -> list[Any]:
    """Return the groups in sorted order, but the reference group first."""
    counts = Counter(values)
    labels = pd.Index(list(counts)).tolist()
    labels.sort(key=str if any(isinstance(label, str) for label in labels) else None)
    found = listing(f"{label}: {counts[label]}" for label in labels)
    if len(labels) < 2:
        raise InputError(
            f"{option('groups')} must give two labels or more to the subjects who can be tested; "
            f"got {found}."
        )
    if len(labels) > 2 and (len(labels) > _MOST_GROUPS or np.median(list(counts.values())) < 2):
        raise InputError(
            f"{option('groups')} has {len(labels):,} labels for {len(values):,} subjects "
            f"({found}). There can be {_MOST_GROUPS} groups, most with several subjects. For a "
            f"number, use {option('predictor')}."
        )
    if reference is not None and str(reference) not in map(str, labels):
        raise InputError(f"{option('reference_group', reference)} is none of the groups ({found}).")
    return sorted(labels, key=lambda label: reference is None or str(label) != str(reference))


def _predictor(subjects: Sequence[Any], given: Any) -> tuple[str, NDArray[np.float64]]:
    name = str(given.name if isinstance(given, pd.Series) and given.name else "the predictor")
    values = _column(subjects, given, "predictor", name)
    numbers = _numbers(name, values)
    if numbers is None:
        raise InputError(
            f"{name} holds labels ({listing(values.unique(), 4)}), and {option('predictor')} takes "
            f"numbers. To compare labels, use {option('groups')}."
        )
    if _is_constant(numbers):
        raise InputError(f"{name} is {numbers[0]:g} for every subject, so nothing can go with it.")
    return name, numbers


def _covariate_table(subjects: Sequence[Any], covariates: Any) -> pd.DataFrame:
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
    return _complete(_rows_of(subjects, table, "covariates"))


def _rows_of(subjects: Sequence[Any], table: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return the subjects' rows."""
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
    return table.set_axis(keys).loc[wanted].astype(object).set_axis(names)


def _is_missing(values: pd.Series) -> pd.Series:
    return values.isna() | values.astype(str).str.strip().str.lower().isin(_MISSING)


def _complete(rows: pd.DataFrame) -> pd.DataFrame:
    for column, values in rows.items():
        if (missing := _is_missing(values)).any():
            raise InputError(
                f"{column} is missing for subjects {listing(rows.index[missing])}. Fill it in, or "
                "leave those subjects out."
            )
    return rows


def _numbers(name: str, values: pd.Series) -> NDArray[np.float64] | None:
    """Return a column as numbers, or nothing if it holds labels."""
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
    numeric = np.isfinite(numbers)
    if not numeric.all() and 2 * numeric.sum() > len(numbers):
        odd = listing(f"{subject} ({value!r})" for subject, value in values[~numeric].items())
        raise InputError(f"{name} is no finite number for subjects {odd}. Correct those values.")
    return numbers if numeric.all() else None


def _is_constant(numbers: NDArray[np.float64]) -> bool:
    return bool(np.ptp(numbers) <= NEGLIGIBLE * np.abs(numbers).max())


def _code(name: str, values: pd.Series, stated: Any) -> tuple[NDArray[np.float64], Any]:
    """Return a covariate's columns, scaled alike, and the origin at which they are zero.

    That is a number or a category, or None for the cohort's mix of categories.
    """
    numbers = _numbers(name, values)
    if values.nunique() == 1 or (numbers is not None and _is_constant(numbers)):
        raise InputError(
            f"The covariate {name} is constant ({values.iloc[0]} for every subject), so there is "
            "nothing to adjust for. Leave it out."
        )
    if numbers is None:
        columns, origin = _code_categories(name, values.astype(str), stated)
    else:
        origin = _origin(name, numbers, stated)
        columns = numbers[:, None] - (numbers.mean() if origin is None else origin)
    return columns / columns.std(axis=0), origin


def _code_categories(name: str, labels: pd.Series, stated: Any) -> tuple[NDArray[np.float64], Any]:
    if labels.nunique() > _MOST_CATEGORIES:
        raise InputError(
            f"The covariate {name} has {labels.nunique():,} categories, and the limit is "
            f"{_MOST_CATEGORIES}. Join some, or correct the column if it should hold numbers."
        )
    columns = pd.get_dummies(labels, drop_first=True).to_numpy(np.float64)
    chosen = (labels == str(stated)).to_numpy() & (stated is not None)
    if chosen.any():
        return columns - columns[chosen][0], str(stated)
    if stated not in (None, "mean"):
        raise InputError(
            f"{option('origins')} puts {name} at {stated!r}, and its categories are "
            f"{listing(labels.unique())}."
        )
    return columns - columns.mean(axis=0), None


def _origin(name: str, numbers: NDArray[np.float64], stated: Any) -> float | None:
    """Choose where a number is taken. Two values are categories, however they are coded.

    A number keeps its zero, since a change that is due to a change in motion vanishes there and
    not at the cohort's mean. But not if it is an age, or so far away that nobody comes near it.
    """
    if isinstance(stated, Real) and np.isfinite(float(stated)):
        return float(stated)
    if stated not in (None, "mean"):
        raise InputError(
            f'{option("origins")} must put {name} at a number or at "mean"; got {stated!r}.'
        )
    if name == _MOTION_CHANGE and stated is None:
        return 0.0
    if len(np.unique(numbers)) == 2:
        return None
    is_age = _AGE.fullmatch(name) or (_SOME_AGE.fullmatch(name) and numbers.min() > 0)
    far = numbers.var() < ENTANGLED * np.mean(numbers**2)
    return float(numbers.mean()) if stated or is_age or far else 0.0
