"""The subjects' groups, predictor, covariates and families, read and checked before any work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from brainggm import inference
from brainggm._utils._messages import Record, count, listing, option, warn
from brainggm._utils._missing_codes import IF_TRUE, describe_codes, find_missing_codes
from brainggm.cohort._failures import attempt, collect_warnings
from brainggm.cohort._phases import PhaseLoader
from brainggm.cohort._plan import Plan
from brainggm.cohort._runs import study_tables
from brainggm.cohort._settings import MEAN_FD, MOTION_CHANGE, CohortSettings
from brainggm.exceptions import InputError
from brainggm.io import SubjectVariable, read_variable, tables_with

# A variable that differs between phases in fewer of the subjects is more likely mistyped, or an
# age that passed a birthday, than a score of each session.
_LEAST_SHARE_VARYING = 1 / 4
_OF_MOTION = [MOTION_CHANGE, MEAN_FD]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Column:
    """A variable as one target, contrast or phase takes it.

    ``title`` is what the answer calls it. Without ``values`` it is a measure of motion, which is
    known only after the work. ``lacking`` are the subjects who have no value.
    """

    title: str
    lacking: Sequence[str]
    values: pd.Series | None = None
    source: str = "the runs' framewise displacement"
    levels: Mapping[Any, str] = field(default_factory=dict)
    remark: str = ""


@dataclass(frozen=True, eq=False)
class StudyVariables:
    """The variables that the settings name, by target, contrast or phase and then by name."""

    settings: CohortSettings
    columns: Mapping[str, Mapping[str, _Column]]
    family_column: _Column | None = None

    def families(self) -> inference.Variables:
        """Return what a question without variables needs: the subjects' families, if any."""
        return inference.Variables(families=self._family_values())

    def lacking(self, label: str) -> dict[str, str]:
        """Say why subjects are left out of the question about variables, where that was asked."""
        names: dict[str, list[str]] = {}
        for name, column in self.columns[label].items():
            for subject in column.lacking:
                names.setdefault(subject, []).append(name)
        return {subject: f"no {' or '.join(own)}" for subject, own in names.items()}

    def of(self, label: str, comparison: inference.Comparison) -> inference.Variables:
        """Give the columns the parts that the settings name them for."""
        return self._with_motion(label, _motion_in(comparison))

    def describe(self, label: str, comparison: inference.Comparison) -> tuple[str, ...]:
        """Say how each variable was understood among the subjects who are compared."""
        settings, subjects = self.settings, comparison.survey.subjects
        roles = {settings.groups: "groups", settings.predictor: "predictor"}
        values, lines = self._values(label, _motion_in(comparison)), []
        for name, column in self.columns[label].items():
            own, role = values[name].reindex(subjects).dropna(), roles.get(name, "covariate")
            kind = _describe_values(own, column.levels, role == "groups")
            line = f"{column.title} ({role}): {kind}, from {column.source}.{column.remark}"
            if column.lacking:
                line += f" Missing for subjects {listing(column.lacking)}, who are left out."
            lines.append(line)
        if self.family_column and (codes := self.families().family_codes(subjects)) is not None:
            sizes = np.bincount(codes)
            lines.append(
                f"{self.family_column.title} (families): {len(sizes):,} families, the largest of "
                f"{count(sizes.max(), 'subject')}, from {self.family_column.source}."
            )
        return tuple(lines)

    def _family_values(self) -> pd.Series | None:
        return self.family_column.values if self.family_column else None

    def _values(self, label: str, motion: pd.DataFrame) -> dict[str, pd.Series]:
        return {
            name: (motion[name] if column.values is None else column.values).rename(column.title)
            for name, column in self.columns[label].items()
        }

    def _with_motion(self, label: str, motion: pd.DataFrame) -> inference.Variables:
        settings, values = self.settings, self._values(label, motion)
        covariates = [values[name] for name in settings.covariates]
        titles = {name: column.title for name, column in self.columns[label].items()}
        origins = {titles.get(name, name): at for name, at in (settings.origins or {}).items()}
        return inference.Variables(
            groups=values[settings.groups] if settings.groups else None,
            reference_group=settings.reference_group,
            predictor=values[settings.predictor] if settings.predictor else None,
            covariates=pd.concat(covariates, axis=1) if covariates else None,
            origins=origins or None,
            families=self._family_values(),
            derived=[title for name, title in titles.items() if title != name],
        )


def read_variables(source: Any, plan: Plan) -> StudyVariables:
    """Read the columns that the settings name, and refuse what no test could use.

    What there is to say of the tables joins the plan's warnings.
    """
    with collect_warnings(plan.warnings):
        variables = _read(source, plan)
    for label, weights in plan.settings.weights.items():
        lacking = variables.lacking(label)
        subjects = [s for s in _subjects_with(plan, weights.phases) if s not in lacking]
        # Any numbers stand in for motion, which is known only after the work.
        noise = np.random.default_rng(0).standard_normal((len(subjects), 2))
        asked = variables._with_motion(label, pd.DataFrame(noise, subjects, _OF_MOTION))
        with collect_warnings([]):  # The test will give them.
            if subjects and asked:
                asked.models(subjects)
    return variables


def _read(source: Any, plan: Plan) -> StudyVariables:
    settings = plan.settings
    tables = study_tables(source, settings, plan.found)
    names = [*filter(None, [settings.groups, settings.predictor]), *settings.covariates]
    read = {
        name: read_variable(
            name, tables, are_codes=name in settings.categorical, average=name == MEAN_FD
        )
        for name in names
        if name != MOTION_CHANGE and (name != MEAN_FD or tables_with(name, tables))
    }
    columns: dict[str, dict[str, _Column]] = {}
    for label, weights in settings.weights.items():
        subjects = _subjects_with(plan, weights.phases)
        columns[label] = {
            name: _column(name, read[name], subjects, weights, settings)
            if name in read
            else _motion_column(name, plan, subjects, weights.phases)
            for name in names
        }
        _announce_dropped(label, columns[label], len(subjects))
    families = None
    if settings.families:
        variable = read_variable(settings.families, tables, are_codes=True)
        families = _family_column(settings.families, variable, list(plan.runs))
    if errors := tables.unreadable:
        warn("table_unread", f"Passed over {count(len(errors), 'table')} of subjects. {errors[0]}")
    return StudyVariables(settings, columns, families)


def _subjects_with(plan: Plan, phases: Sequence[str]) -> list[str]:
    return [subject for subject, runs in plan.runs.items() if all(map(runs.get, phases))]


def _column(
    name: str,
    variable: SubjectVariable,
    subjects: list[str],
    weights: inference.PhaseWeights,
    settings: CohortSettings,
) -> _Column:
    """Take a variable in the phases that are weighted: as it is, or under those weights."""
    # Levels describe the steps of a rating too, so a predictor stays a number.
    is_categorical = name in settings.categorical or (
        variable.is_categorical and name != settings.predictor
    )
    are_labels = is_categorical or name == settings.groups
    by_phase = variable.values.loc[subjects, list(weights.phases)]
    by_phase = _without_codes(name, by_phase, are_labels, settings.drop_missing)
    title, remark, values = name, "", _first_known(by_phase)
    if (varying := by_phase.nunique(axis=1) > 1).any():
        has_words = any(isinstance(value, str) for value in values)
        n_complete = by_phase.notna().all(axis=1).sum()
        if are_labels or has_words or varying.sum() < max(2, _LEAST_SHARE_VARYING * n_complete):
            raise _differs_by_phase(name, variable, varying, are_labels or has_words)
        numbers = by_phase.astype(np.float64)
        if name == MEAN_FD:
            values, remark = numbers.mean(axis=1, skipna=False), " It is the mean of the phases."
        else:
            title = f"{name} ({weights.label})"
            values = (numbers * weights.weights).sum(axis=1, skipna=False)
            remark = " It differs between the phases, so it is taken under the same contrast."
            if name in settings.covariates:
                warn(
                    "covariate_under_contrast",
                    f"{name} differs between the phases, so the test is adjusted for its change, "
                    f"{weights.label}. To adjust for its value in one phase, put that in a column "
                    "of its own.",
                )
    elif variable.varies:
        remark = f" These are the values of {' and '.join(weights.phases)}."
    elif variable.from_other_phases:
        remark = " It is given only for another phase or session, and taken as the subject's own."
    lacking = values.index[values.isna()].tolist()
    if lacking and (not settings.drop_missing or len(lacking) == len(subjects)):
        raise _missing(name, variable, lacking, len(subjects))
    if name == settings.predictor and variable.is_categorical and values.nunique() > 2:
        warn(
            "levels_as_numbers",
            f"{name} is declared as categories, and {option('predictor')} fits one slope to their "
            f"codes. If they have no order, use {option('groups')}.",
        )
    return _Column(
        title=title,
        lacking=lacking,
        values=values.dropna().astype("category" if is_categorical else object),
        source=listing(variable.sources),
        levels=variable.levels,
        remark=remark,
    )


def _first_known(by_phase: pd.DataFrame) -> pd.Series:
    firsts = [next(filter(pd.notna, row), np.nan) for row in by_phase.to_numpy()]
    return pd.Series(firsts, by_phase.index, dtype=object)


def _without_codes(name: str, by_phase: pd.DataFrame, are_labels: bool, drop: bool) -> pd.DataFrame:
    """Blank the codes for missing values, or refuse them, before a contrast can hide them."""
    cells = pd.Series(by_phase.to_numpy().ravel(), by_phase.index.repeat(by_phase.shape[1]), object)
    is_code = find_missing_codes(cells, are_labels).sure
    if not is_code.any():
        return by_phase
    said = describe_codes(name, cells[is_code])
    if not drop:
        raise InputError(
            f"{said} {option('drop_missing', True)} tests the other subjects. {IF_TRUE}",
            code="missing_code",
        )
    warn("missing_code", f"{said} It is taken as missing.")
    return by_phase.mask(is_code.reshape(by_phase.shape))


def _differs_by_phase(
    name: str, variable: SubjectVariable, varying: pd.Series, are_labels: bool
) -> InputError:
    subject = str(varying.idxmax())
    cause = (
        "Labels must be the same in the phases that are compared"
        if are_labels
        else f"It differs in only {varying.sum()} of {len(varying)} subjects, too few for a score "
        "of each phase"
    )
    return InputError(
        f"Subject {subject} has more than one {name}: {variable.cells[subject]}. {cause}. Correct "
        "it, or put the one value that you mean in a column of its own."
    )


def _missing(
    name: str, variable: SubjectVariable, lacking: list[str], n_subjects: int
) -> InputError:
    if len(lacking) == n_subjects:
        return InputError(f"{name} is missing for every subject who can be tested. Fill it in.")
    way_on = f"or test the other subjects with {option('drop_missing', True)}."
    if unlisted := [subject for subject in lacking if subject in variable.unlisted]:
        return InputError(f"{variable.unlisted[unlisted[0]]}, {way_on}")
    return InputError(f"{name} is missing for subjects {listing(lacking)}. Fill it in, {way_on}")


def _announce_dropped(label: str, columns: Mapping[str, _Column], n_subjects: int) -> None:
    for name, column in columns.items():
        if column.lacking:
            warn(
                "missing_dropped",
                f"{len(column.lacking)} of {n_subjects} subjects have no {name}, and are left out "
                f"of that test of {label}: {', '.join(column.lacking)}.",
                variable=name,
                subjects=column.lacking,
            )


def _family_column(name: str, variable: SubjectVariable, subjects: list[str]) -> _Column:
    if unlisted := [subject for subject in subjects if subject in variable.unlisted]:
        raise InputError(f"{variable.unlisted[unlisted[0]]}; a blank family is a family of one.")
    by_phase = variable.values.loc[subjects]
    if (varying := by_phase.nunique(axis=1) > 1).any():
        raise _differs_by_phase(name, variable, varying, are_labels=True)
    values = _first_known(by_phase)
    with collect_warnings([]):  # The test will give them.
        inference.Variables(families=values).family_codes(subjects)
    return _Column(title=name, lacking=(), values=values, source=listing(variable.sources))


def _motion_column(name: str, plan: Plan, subjects: list[str], phases: Sequence[str]) -> _Column:
    messages: list[Record] = []

    def lacks_motion(subject: str) -> bool:
        loader = PhaseLoader(plan.runs[subject], plan.settings, headers_only=True)
        with collect_warnings(messages):  # The subject's job will give them, and any failure.
            loaded = [attempt(loader.load, phase)[0] for phase in phases]
        return any(series is not None and series.motion is None for series in loaded)

    unknown = list(filter(lacks_motion, subjects))
    if unknown and (not plan.settings.drop_missing or len(unknown) == len(subjects)):
        role = "predictor" if plan.settings.predictor == name else "covariates"
        cause = next((f" {r.message}" for r in messages if r.code == "motion_unread"), "")
        raise InputError(
            f"{option(role, name)} needs framewise displacement in {' and '.join(phases)}, which "
            f"is not known for subjects {listing(unknown)}. Give their runs a manifest's motion "
            f"column or confounds that hold it, or put it in a column of another name.{cause}"
        )
    return _Column(title=name, lacking=unknown)


def _motion_in(comparison: inference.Comparison) -> pd.DataFrame:
    by_phase = np.array([subject.motion for subject in comparison.lineup.subjects])
    measures = {MOTION_CHANGE: by_phase @ comparison.weights.weights, MEAN_FD: by_phase.mean(1)}
    return pd.DataFrame(measures, comparison.survey.subjects)


def _describe_values(values: pd.Series, levels: Mapping[Any, str], are_groups: bool) -> str:
    has_words = any(isinstance(value, str) for value in values)
    if values.empty:
        return "no values"
    if not (are_groups or has_words or values.dtype == "category" or values.nunique() == 2):
        return f"a number from {values.min():.4g} to {values.max():.4g}"
    counts = values.astype(object).value_counts().sort_index()
    named = (
        f"{label} = {levels[label]} ({n})" if levels.get(label) else f"{label} ({n})"
        for label, n in counts.items()
    )
    return f"categories {listing(named, 20)}"
