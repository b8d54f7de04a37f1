"""What else could pass for a condition: a stimulus, motion, the order of runs, or a filter."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import Record, listing, option
from brainggm.diagnostics import FilterTrace, UnlikeFilter, filter_trace, unlike_filters
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._lineup import Lineup, run_weights
from brainggm.inference._across_runs._phase_summary import PhaseSummary, mean_of_known
from brainggm.inference._across_runs._shared_change import (
    UNTESTED,
    comparable,
    gram_matrix,
    shared_change,
)
from brainggm.inference._across_runs._shared_response import (
    Fit,
    Lock,
    SharedResponse,
    find_lock,
    without_response,
)
from brainggm.inference._across_runs._survey import Summaries, Survey, shared_regions
from brainggm.inference._across_runs._variables import ENTANGLED, Model
from brainggm.inference._across_runs._vectors import Yardstick
from brainggm.series import RegionSeries

_Floats = NDArray[np.float64]

# So many subjects tell whether a phase is locked. The others are read only if it is.
_PROBED = 32
# A pipeline filters everyone alike, so the spectra of a few subjects and regions show it. More
# are read to confirm a finding.
_SPECTRA = 8
_MORE_SPECTRA = 32
_SPECTRAL_REGIONS = 48
_NO_SPECTRUM: Any = {
    "n_frames": 0,
    "dropped": 0.0,
    "frequencies": np.empty(0),
    "power": np.empty(0),
}
# A group of this size has its own response taken out, and not the cohort's.
_FEWEST_FOR_A_RESPONSE = 6
# Haemodynamic delays differ by less than this many seconds, and one frame can be rounding. A
# run is out of step if its lag exceeds the median one by that much.
_LEAST_LAG = 3.0
_LEAST_LAG_IN_FRAMES = 2
# A recording does not follow the others if it lies this far below their median correlation, both
# as a share of it and in standard deviations.
_LEAST_SHARE_OF_ISC = 0.25
_LEAST_SHORTFALL = 4.0


class _Check(NamedTuple):
    check: str
    outcome: str
    reason: str = ""
    pvalue: float = np.nan
    size: float = np.nan
    n_subjects: int = 0
    phases: str = ""


class _Synchrony(NamedTuple):
    phase: Any
    region: Any
    isc: float
    n_subjects: int


class _Alignment(NamedTuple):
    subject: Any
    phase: Any
    run: int
    isc: float
    in_step: bool
    lag: float
    isc_at_lag: float


class _Timing(NamedTuple):
    """A run's place in the alignment before it is judged, which takes the others'."""

    subject: Any
    run: int
    t_r: float | None
    fit: Fit


@dataclass(frozen=True)
class Question:
    """A model with the inner products of its units, and the way it is tested."""

    model: Model
    gram: _Floats
    n_pairs: int
    level: float
    n_resamples: int
    rng: np.random.Generator

    def test(self, check: str, gram: _Floats, design: Design) -> _Check:
        """Run the test itself on other vectors, or under another design."""
        found = UNTESTED
        if np.sum(design.residuals(design.tested) ** 2) > NEGLIGIBLE:
            found = shared_change(gram, design, self.n_resamples, self.rng)
        return self.judge(check, found.pvalue, found.square, 1 / (1 + len(found.null)), len(gram))

    def judge(self, check: str, pvalue: float, square: float, least: float, count: int) -> _Check:
        """Give the outcome. A failure says nothing where under half of the units could be used."""
        size = np.sqrt(np.maximum(square, 0) / self.n_pairs)
        if pvalue <= self.level and least <= self.level:
            return _Check(check, "survived", "", pvalue, size, count)
        if least > self.level or 2 * count < len(self.gram):
            return _Check(check, "unchecked", "too_few", pvalue, size, count)
        return _Check(check, "not_survived", "", pvalue, size, count)


class Rivals:
    """The checks of a cohort that is lined up."""

    def __init__(self, summaries: Summaries, survey: Survey, lineup: Lineup) -> None:
        self._summaries, self._survey, self._lineup = summaries, survey, lineup
        self._phases = survey.weights.phases

    def check(self, question: Question) -> tuple[dict[str, Any], tuple[Record, ...]]:
        """Return the tables by their names in the result, and what the user should put right."""
        stimulus, synchrony, alignment = self.stimulus(question)
        unlike = self.filters(question.model)
        found = stimulus, self.motion(question), self.order(question), _filter_check(unlike)
        tables = {
            "checks": _table([check for check in found if check], _Check),
            "synchrony": _table(synchrony, _Synchrony),
            "alignment": _table(alignment, _Alignment),
        }
        return tables, (*([_filter_record(unlike)] if unlike else []), *_step_records(alignment))

    @cached_property
    def _locked(self) -> dict[Any, Lock]:
        """The phases that are locked in time."""
        subjects, regions = self._survey.subjects, self._survey.regions

        def probed(phase: Any) -> Iterator[PhaseSummary]:
            return (
                self._summaries[subjects[row]][phase] for row in _spread(len(subjects), _PROBED)
            )

        locks = {phase: find_lock(partial(probed, phase), regions) for phase in self._phases}
        return {phase: lock for phase, lock in locks.items() if lock}

    def stimulus(
        self, question: Question
    ) -> tuple[_Check | None, list[_Synchrony], list[_Alignment]]:
        """Ask the question again, of what is left without the response that subjects share."""
        model, survey = question.model, self._survey
        if len(survey.subjects) == 1:
            return None, [], []
        if not all(all(subject.filters) for subject in self._lineup.subjects):
            return _Check("stimulus", "unchecked", "not_stored"), [], []
        if not self._locked:
            return None, [], []
        shape = len(model.rows), question.n_pairs
        check_memory("The check for a stimulus", 8 * shape[0] * shape[1], "Use fewer regions")
        names, groups = [survey.subjects[row] for row in model.rows], _audiences(model.design)
        responses, yardstick = self._responses(model.rows, groups), Yardstick.of(survey)
        vectors, kept = np.zeros(shape, np.float32), np.zeros(len(names), bool)
        correlations: dict[Any, list[_Floats]] = {phase: [] for phase in self._locked}
        timings: dict[Any, list[_Timing]] = defaultdict(list)
        for row, (name, group) in enumerate(zip(names, groups, strict=True)):
            given = dict(self._summaries[name])
            regions = shared_regions([given[phase] for phase in self._phases])
            for phase in self._locked:
                fits = list(responses[phase, group].fit(name, given[phase]))
                correlations[phase].append(mean_of_known([fit.isc for fit in fits]))
                for run, fit in enumerate(fits, start=1):
                    timing = _Timing(
                        name, run, given[phase].filters["t_r"], fit._replace(tested=None)
                    )
                    timings[phase, fit.showing].append(timing)
                given[phase] = without_response(given[phase], survey.regions, fits)
            phases = [given[phase] for phase in self._phases]
            kept[row] = all(len(phase.tested) for phase in phases)
            if kept[row]:
                runs = yardstick.vectors(phases, regions)
                vectors[row] = run_weights(phases, survey.weights) @ runs
        check = _Check("stimulus", "unchecked", "too_few")
        if kept.sum() > 1:
            design, present = _among(model.design, kept), self._lineup.present[model.rows[kept]]
            vectors = vectors if kept.all() else vectors[kept]
            if design.permuted and not present.all():
                vectors = comparable(vectors, present, design)
            check = question.test("stimulus", gram_matrix(vectors), design)
        synchrony = [
            _Synchrony(phase, *values)
            for phase, rows in correlations.items()
            for values in zip(
                survey.regions, mean_of_known(rows), np.isfinite(rows).sum(axis=0), strict=True
            )
        ]
        alignment = [row for (phase, _), own in timings.items() for row in _alignment(phase, own)]
        alignment.sort(key=lambda row: (self._phases.index(row.phase), str(row.subject), row.run))
        return check._replace(phases=listing(self._locked)), synchrony, alignment

    def _responses(self, rows: NDArray[np.intp], groups: list[bool]) -> dict[Any, SharedResponse]:
        """Return the response of each locked phase and group, ready for fitting."""
        responses = {
            (phase, group): SharedResponse(self._survey.regions, lock)
            for phase, lock in self._locked.items()
            for group in set(groups)
        }
        members = zip((self._lineup.subjects[row] for row in rows), groups, strict=True)
        most_runs_first = sorted(members, key=lambda member: -sum(map(len, member[0].repeats)))
        for step in SharedResponse.add, SharedResponse.align:
            for subject, group in most_runs_first:
                given = self._summaries[subject.name]
                for phase in self._locked:
                    step(responses[phase, group], subject.name, given[phase])
        return responses

    def motion(self, question: Question) -> _Check | None:
        """Adjust for the logarithm of displacement, and for displacement, and keep the worse.

        Both vanish where the phases moved alike. Either alone leaves a part of an artefact that
        grows as the other.
        """
        subjects, design = self._lineup.subjects, question.model.design
        if len(subjects) == 1:
            given = self._summaries[subjects[0].name]
            by_run = [given[phase].motion_by_run for phase in self._phases]
            if any(values is None for values in by_run):
                return None
            motion, weights = np.concatenate(by_run)[:, None], np.ones(1)
        else:
            motion = np.array([subjects[row].motion for row in question.model.rows])
            weights = np.array(self._survey.weights.weights)
        known = np.asarray((motion > 0).all(axis=1))
        if not known.any():
            is_covariate = "motion_change" in question.model.covariates
            return question.test("motion", question.gram, design) if is_covariate else None
        gram, design, checks = question.gram[np.ix_(known, known)], _among(design, known), []
        for values in np.log(motion[known]) @ weights, motion[known] @ weights:
            adjusted = replace(design, nuisance=np.column_stack([design.nuisance, values]))
            check = question.test("motion", gram, adjusted)
            before, after = (np.sum(d.residuals(d.tested) ** 2) for d in (design, adjusted))
            reachable = 1 / design.n_patterns() <= question.level
            if not reachable:
                check = check._replace(outcome="unchecked", reason="too_few")
            elif check.outcome != "survived" and after < ENTANGLED * before:
                check = check._replace(outcome="unchecked", reason="entangled")
            checks.append(check)
        worse = max(checks, key=lambda check: np.nan_to_num(check.pvalue, nan=np.inf))
        return worse._replace(n_subjects=min(worse.n_subjects, len(subjects)))

    def order(self, question: Question) -> _Check | None:
        """Ask whether the change is larger than that from each phase's first run to its second.

        An order that all share is no rival to a difference between subjects.
        """
        subjects, weights = self._lineup.subjects, np.array(self._survey.weights.weights)
        if question.model.design.permuted:
            return None
        scale, checks = weights.clip(0).sum(), {}
        for index, phase in enumerate(self._phases):
            if having := [subject for subject in subjects if subject.repeats[index]]:
                changes = gram_matrix([subject.change.vector for subject in having])
                # A repeat has unit weights, so it is the runs' difference over the root of 2.
                repeats = 2 * scale**2 * gram_matrix([s.repeats[index][0].vector for s in having])
                excess, pvalue = _positive_mean_product(changes - repeats)
                least = 0.5 ** (len(having) - 1)
                checks[phase] = question.judge("order", pvalue, excess, least, len(having))
        if not checks:
            return None
        made = {phase: c for phase, c in checks.items() if c.outcome != "unchecked"} or checks
        return max(made.values(), key=lambda check: check.pvalue)._replace(phases=listing(made))

    def filters(self, model: Model) -> list[UnlikeFilter]:
        """Compare the filters of the phases; or with one phase, those of the two sides tested."""
        if self._survey.weights.is_contrast:
            return self._unlike_phases
        return self._unlike_sides(model, _SPECTRA) and self._unlike_sides(model, _MORE_SPECTRA)

    @cached_property
    def _unlike_phases(self) -> list[UnlikeFilter]:
        phases, rows = list(map(str, self._phases)), range(len(self._survey.subjects))

        def compare(n_spectra: int) -> list[UnlikeFilter]:
            traces = self._traces(rows, n_spectra)
            return unlike_filters(dict(zip(phases, own, strict=True)) for own in traces)

        return compare(_SPECTRA) and compare(_MORE_SPECTRA)

    def _unlike_sides(self, model: Model, n_spectra: int) -> list[UnlikeFilter]:
        tested = model.design.tested
        upper = tested > np.median(tested) if np.median(tested) < tested.max() else tested > 0
        ends = f"low {model.predictor}", f"high {model.predictor}"
        names = [f"group {label}" for label in model.groups] or ends
        n_couples = min(upper.sum(), (~upper).sum())
        sides = [model.rows[side][_spread(side.sum(), n_couples)] for side in (~upper, upper)]
        couples = zip(*(self._traces(rows, n_spectra) for rows in sides), strict=True)
        found = unlike_filters(dict(zip(names, a + b, strict=True)) for a, b in couples)
        # Filters that vary on both sides alike set neither apart.
        return [one for one in found if 2 * one.n_subjects > one.n_compared]

    def _traces(self, rows: Any, n_spectra: int) -> Iterator[list[FilterTrace | None]]:
        """Yield each subject's records for each phase, and for a few their spectra too."""
        probed = set(_spread(len(rows), n_spectra))
        for place, row in enumerate(rows):
            subject = self._lineup.subjects[row]
            if place in probed and all(subject.filters):
                given = self._summaries[subject.name]
                yield [filter_trace(_sample_of(given[phase])) for phase in self._phases]
            else:
                yield [own and FilterTrace(**own, **_NO_SPECTRUM) for own in subject.filters]


def _spread(count: int, most: int) -> NDArray[np.intp]:
    """Choose up to ``most`` of ``count`` places, evenly."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _sample_of(phase: PhaseSummary) -> RegionSeries:
    values = phase.series[:, _spread(len(phase.regions), _SPECTRAL_REGIONS)].astype(np.float64)
    recordings = np.repeat(np.arange(len(phase.n_frames)), phase.n_frames)
    return RegionSeries(
        values, frames=phase.frames, runs=phase.runs, recordings=recordings, **phase.filters
    )


def _filter_check(found: list[UnlikeFilter]) -> _Check | None:
    if not found:
        return None
    phases = listing(dict.fromkeys(name for one in found for name in (one.phase, one.other)))
    count = max(one.n_subjects for one in found)
    return _Check("filter", "not_survived", "unlike_filters", n_subjects=count, phases=phases)


def _table(rows: list[Any], kind: Any) -> pd.DataFrame:
    """Lay rows out, with columns of the right types even if there are none."""
    types = {name: t for name, t in kind.__annotations__.items() if t in (float, int, bool)}
    return pd.DataFrame(rows, columns=kind._fields).astype(types)


def _among(design: Design, kept: NDArray[np.bool_]) -> Design:
    in_second = None if design.in_second is None else design.in_second[kept]
    return Design(design.tested[kept], design.nuisance[kept], design.permuted, in_second)


def _audiences(design: Design) -> list[bool]:
    """Say with whom each subject shares a response: their group, if both are large enough."""
    if design.smaller_group.sum() < _FEWEST_FOR_A_RESPONSE:
        return [False] * len(design.tested)
    return list(design.smaller_group)


def _alignment(phase: Any, timings: list[_Timing]) -> Iterator[_Alignment]:
    """Judge the runs that share a response: which are early or late, and which do not follow."""
    fits = [timing.fit for timing in timings]
    means = np.array([mean_of_known(fit.isc) for fit in fits])
    usual_isc = np.median(np.nan_to_num(means))
    usual_error = np.median(np.nan_to_num([fit.error for fit in fits]))
    usual_lag = np.median([abs(fit.lag) for fit in fits])
    for (subject, run, t_r, fit), isc in zip(timings, means, strict=True):
        least_lag = max(_LEAST_LAG / (t_r or 1), _LEAST_LAG_IN_FRAMES) + usual_lag
        shortfall = _LEAST_SHORTFALL * max(fit.error, usual_error)
        if fit.shifted and abs(fit.lag) >= least_lag:
            yield _Alignment(subject, phase, run, isc, False, fit.lag, fit.isc_at_lag)
        elif isc < _LEAST_SHARE_OF_ISC * usual_isc and max(isc, 0) < usual_isc - shortfall:
            yield _Alignment(subject, phase, run, isc, False, np.nan, np.nan)
        else:
            yield _Alignment(subject, phase, run, isc, True, 0.0, isc)


def _step_records(rows: list[_Alignment]) -> Iterator[Record]:
    for phase in dict.fromkeys(row.phase for row in rows if not row.in_step):
        own = [row for row in rows if row.phase == phase]
        several, named = max(row.run for row in own) > 1, [row for row in own if not row.in_step]
        yield Record(
            "out_of_step",
            f"In {phase}, most subjects follow one time course, but not "
            f"{listing(_out_of_step(row, several) for row in named)}. Check their onsets, the "
            "frames that were cut, and that the stimulus was the same.",
            values={"phase": phase, "subjects": tuple(dict.fromkeys(row.subject for row in named))},
        )


def _out_of_step(row: _Alignment, several_runs: bool) -> str:
    timing = f"{abs(row.lag):.0f} frames {'late' if row.lag > 0 else 'early'}"
    run = f"run {row.run}, " if several_runs else ""
    return f"{row.subject} ({run}{'no lag fits' if np.isnan(row.lag) else timing})"


def _positive_mean_product(products: _Floats) -> tuple[float, float]:
    """Return the mean off the diagonal, and the jackknife's p-value that it is above zero."""
    count = len(products)
    if count < 3:
        return np.nan, np.nan
    own = (products.sum(axis=1) - products.diagonal()) / (count - 1)
    error = 2 * (count - 1) / (count - 2) * own.std(ddof=1) / np.sqrt(count)
    return own.mean(), float(special.stdtr(count - 1, -own.mean() / max(error, NEGLIGIBLE**2)))


def _filter_record(found: list[UnlikeFilter]) -> Record:
    def finding(one: UnlikeFilter) -> str:
        side = "above" if one.edge == "low_pass" else "below"
        source = "records" if one.recorded else "spectra"
        return (
            f"{one.phase} lacks frequencies {side} {'' if one.recorded else 'about '}"
            f"{one.cutoff:.2g} {one.unit} that {one.other} has (by the {source}, in "
            f"{one.n_subjects} of {one.n_compared} compared)"
        )

    edges = " and ".join(dict.fromkeys(option(one.edge) for one in found))
    return Record(
        "unlike_filters",
        f"The runs were filtered differently: {listing(map(finding, found), 3)}. A filter alone "
        "moves correlations as far as a task does. Start from unfiltered data, and filter all runs "
        f"alike with {edges}.",
    )
