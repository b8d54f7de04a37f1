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

from brainggm._utils._messages import listing, option, warn, wording_is_flags
from brainggm.exceptions import InputError, LimitError
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._shared_change import is_testable
from brainggm.inference._across_runs._subject_values import (
    check_codes,
    check_complete,
    column_of,
    covariate_table,
    is_categorical,
    is_missing,
    numbers_of,
)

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
# In standard deviations from the mean. Further out, a covariate cannot be told from a constant.
_FARTHEST_ORIGIN = 10_000
# Sites and scanners are numbered from 0 or 1, and seldom beyond this.
_LARGEST_CODE = 30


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
    """What is asked across subjects, in the forms that :func:`change_test` takes.

    ``derived`` names the variables that were computed from others, whose numbers are no codes.
    """

    groups: BySubject = None
    reference_group: Any = None
    predictor: BySubject = None
    covariates: Covariates = None
    origins: Mapping[str, Any] | None = None
    families: BySubject = None
    derived: Sequence[str] = ()

    def __bool__(self) -> bool:
        """Whether anything is asked. Families say only how subjects are resampled."""
        asked = self.groups, self.reference_group, self.predictor, self.covariates, self.origins
        return any(value is not None for value in asked)

    def family_codes(self, subjects: Sequence[Any]) -> NDArray[np.intp] | None:
        """Return each subject's family, numbered from 0 as they appear; None without families.

        A subject whose family is blank is a family of one, and a warning says so.
        """
        if self.families is None:
            return None
        families = column_of(subjects, self.families, "families", "family")
        blank = is_missing(families)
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
        table, everyone = covariate_table(subjects, self.covariates), np.arange(len(subjects))
        if unknown := set(self.origins or ()) - set(table.columns):
            raise InputError(
                f"{option('origins')} names {listing(sorted(map(str, unknown)))}, and the "
                f"covariates are {listing(table.columns) or 'none'}."
            )
        for _, column in table.items():
            check_complete(column)
            if column.name not in self.derived:
                check_codes(column)
                _doubt_categories(column)
        if self.predictor is not None:
            name, numbers = _predictor(subjects, self.predictor, self.derived)
            return [self._model(table, everyone, numbers, name, predictor=name, values=numbers)]
        if self.groups is None:
            return [self._model(table, everyone, None, "")]
        groups = column_of(subjects, self.groups, "groups", "group")
        check_complete(groups)
        check_codes(groups, are_labels=True)
        values = groups.astype(object).to_numpy()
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
        if tested is None:
            for name, values in table.items():
                if stated.get(str(name)) is None and origins[str(name)] == 0:
                    _doubt_zero(values)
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


def _predictor(
    subjects: Sequence[Any], given: Any, derived: Sequence[str]
) -> tuple[str, NDArray[np.float64]]:
    values = column_of(subjects, given, "predictor", "the predictor")
    check_complete(values)
    if values.name not in derived:
        check_codes(values)
    name, numbers = str(values.name), numbers_of(values)
    has_no_order = is_categorical(values) and not values.cat.ordered and values.nunique() > 2
    if numbers is None or has_no_order:
        raise InputError(
            f"{name} holds labels ({listing(values.unique(), 4)}), and {option('predictor')} takes "
            f"numbers. To compare labels, use {option('groups')}."
        )
    if _is_constant(numbers):
        raise InputError(f"{name} is {numbers[0]:g} for every subject, so nothing can go with it.")
    return name, numbers


def _is_constant(numbers: NDArray[np.float64]) -> bool:
    return bool(np.ptp(numbers) <= NEGLIGIBLE * np.abs(numbers).max())


def _code(name: str, values: pd.Series, stated: Any) -> tuple[NDArray[np.float64], Any]:
    """Return a covariate's columns, scaled alike, and the origin at which they are zero.

    That is a number or a category, or None for the cohort's mix of categories.
    """
    # Two codes make the same column either way, and as numbers they take any origin.
    numbers = None if is_categorical(values) and values.nunique() > 2 else numbers_of(values)
    if values.nunique() == 1 or (numbers is not None and _is_constant(numbers)):
        raise InputError(
            f"The covariate {name} is constant ({values.iloc[0]} for every subject), so there is "
            "nothing to adjust for. Leave it out."
        )
    if numbers is None:
        columns, origin = _code_categories(name, values.astype(object).map(_spelled), stated)
    else:
        origin = _origin(name, numbers, stated)
        columns = numbers[:, None] - (numbers.mean() if origin is None else origin)
    return columns / columns.std(axis=0), origin


def _spelled(label: Any) -> str:
    """Spell a category. A missing value elsewhere in its column turns the code 1 into 1.0."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _doubt_categories(values: pd.Series) -> None:
    """Warn of a covariate whose few whole numbers may be codes, to which no slope can be fitted."""
    name = str(values.name)
    numbers = None if is_categorical(values) else numbers_of(values)
    if numbers is None or _AGE.fullmatch(name) or _SOME_AGE.fullmatch(name):
        return
    codes = np.unique(numbers)
    if len(codes) < 3 or codes[0] < 0 or (codes % 1).any() or 2 * len(codes) > len(numbers):
        return
    are_small = codes[-1] <= (_LARGEST_CODE if codes[0] <= 1 else 9)
    if are_small or (len(codes) <= 5 and 4 * len(codes) <= len(numbers)):
        remedy = f"make it a pandas categorical, or name it in a cohort's {option('categorical')}"
        if wording_is_flags():
            remedy = f"add {option('categorical', name)}"
        warn(
            "maybe_categories",
            f"The covariate {name} holds only the whole numbers {listing(map(int, codes))}, and "
            f"one slope is fitted to them. If they are codes, as of sites, {remedy}.",
        )


def _doubt_zero(values: pd.Series) -> None:
    """Warn if a covariate is taken at zero by default, and no subject is on both sides of that."""
    numbers = numbers_of(values)
    if numbers is None or values.name == _MOTION_CHANGE or numbers.min() <= 0 <= numbers.max():
        return
    at_mean = f"{values.name}=mean" if wording_is_flags() else {values.name: "mean"}
    warn(
        "origin_outside",
        f"The adjusted change is taken where {values.name} is 0, and its values run from "
        f"{numbers.min():.4g} to {numbers.max():.4g}, so that is an extrapolation. For the average "
        f"subject, give {option('origins', at_mean)}.",
    )


def _code_categories(name: str, labels: pd.Series, stated: Any) -> tuple[NDArray[np.float64], Any]:
    if labels.nunique() > _MOST_CATEGORIES:
        raise InputError(
            f"The covariate {name} has {labels.nunique():,} categories, and the limit is "
            f"{_MOST_CATEGORIES}. Join some, or correct the column if it should hold numbers."
        )
    columns = pd.get_dummies(labels, drop_first=True).to_numpy(np.float64)
    chosen = (labels == _spelled(stated)).to_numpy() & (stated is not None)
    if chosen.any():
        return columns - columns[chosen][0], _spelled(stated)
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
    if isinstance(stated, Real):
        origin: Any = stated
        mean, reach = float(numbers.mean()), _FARTHEST_ORIGIN * float(numbers.std())
        if not mean - reach <= origin <= mean + reach:
            raise LimitError(
                f"{option('origins')} puts {name} at {stated}, and its values run from "
                f"{numbers.min():.4g} to {numbers.max():.4g}. The limit is {_FARTHEST_ORIGIN:,} "
                "standard deviations from their mean. Check the number and its unit."
            )
        return float(origin)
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
