"""The check for a stimulus: the question again, without the response that subjects share."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import listing
from brainggm.inference._across_runs._check import Check, Question, spread
from brainggm.inference._across_runs._design import Design
from brainggm.inference._across_runs._edges_without_stimulus import EdgesWithoutStimulus
from brainggm.inference._across_runs._lineup import Lineup, run_weights
from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._shared_change import comparable, gram_matrix
from brainggm.inference._across_runs._shared_response import (
    LEANING,
    Lock,
    Residuals,
    SharedResponse,
    find_lock,
)
from brainggm.inference._across_runs._survey import Summaries, Survey, shared_regions
from brainggm.inference._across_runs._synchrony import Synchrony
from brainggm.inference._across_runs._vectors import VectorMap

# So many subjects tell whether a phase is locked. The others are read only if it is.
_PROBED = 32
# A group of this size has its own response taken out, and not the cohort's.
_FEWEST_FOR_A_RESPONSE = 6


class StimulusCheck:
    """Finds the locked phases of a cohort once, and takes their response out for each question."""

    def __init__(self, summaries: Summaries, survey: Survey, lineup: Lineup) -> None:
        self._summaries, self._survey, self._lineup = summaries, survey, lineup
        self._phases = survey.weights.phases

    def run(
        self, question: Question, edges: EdgesWithoutStimulus | None = None
    ) -> tuple[Check | None, Synchrony]:
        """Ask the question of what is left. Any ``edges`` are measured in the same residuals."""
        model, survey = question.model, self._survey
        none_locked = Synchrony([], survey.regions)
        if len(survey.subjects) == 1:
            return None, none_locked
        if not all(all(subject.filters) for subject in self._lineup.subjects):
            return Check("stimulus", "unchecked", "not_stored"), none_locked
        if not self._locked:
            return None, none_locked

        n_units, audiences = len(model.rows), _audiences(model.design)
        n_bytes = 16 * n_units * question.n_pairs
        check_memory("The check for a stimulus", n_bytes, "Use fewer regions")
        responses = self._responses(model.rows, audiences)
        synchrony = Synchrony(self._locked, survey.regions)
        vectors = np.zeros((2, n_units, question.n_pairs), np.float32)
        kept = np.zeros(n_units, bool)
        for unit, (row, audience) in enumerate(zip(model.rows, audiences, strict=True)):
            name = survey.subjects[row]
            given = self._summaries[name]
            residuals = {}
            for phase in self._locked:
                fits = list(responses[phase, audience].fit(name, given[phase]))
                synchrony.add(name, phase, given[phase].filters["t_r"], fits)
                residuals[phase] = [fit.residuals for fit in fits]
            # Recordings that nobody shares are left out, and so is a subject who has no other.
            kept[unit] = all(any(own) for own in residuals.values())
            if kept[unit]:
                vectors[:, unit] = self._vectors(given, residuals)
            if edges:
                edges.add(unit, audience, given, residuals)

        check = Check("stimulus", "unchecked", "too_few")
        if kept.sum() > 1:
            design, present = model.design.among(kept), self._lineup.present[model.rows[kept]]
            check = question.test("stimulus", _gram(vectors, kept, present, design), design)
        return check._replace(phases=listing(self._locked)), synchrony

    @cached_property
    def _locked(self) -> dict[Any, Lock]:
        """The phases that are locked in time."""
        subjects, regions = self._survey.subjects, self._survey.regions

        def probed(phase: Any) -> Iterator[PhaseSummary]:
            return (self._summaries[subjects[row]][phase] for row in spread(len(subjects), _PROBED))

        locks = {phase: find_lock(partial(probed, phase), regions) for phase in self._phases}
        return {phase: lock for phase, lock in locks.items() if lock}

    @cached_property
    def _vector_map(self) -> VectorMap:
        return VectorMap.of(self._survey)

    def _responses(
        self, rows: NDArray[np.intp], audiences: list[bool]
    ) -> dict[Any, SharedResponse]:
        """Return the response of each locked phase and audience, ready for fitting."""
        responses = {
            (phase, audience): SharedResponse(self._survey.regions, lock)
            for phase, lock in self._locked.items()
            for audience in set(audiences)
        }
        members = zip((self._lineup.subjects[row] for row in rows), audiences, strict=True)
        most_runs_first = sorted(members, key=lambda member: -sum(map(len, member[0].repeats)))
        for step in SharedResponse.add, SharedResponse.align:
            for subject, audience in most_runs_first:
                given = self._summaries[subject.name]
                for phase in self._locked:
                    step(responses[phase, audience], subject.name, given[phase])
        return responses

    def _vectors(self, given: Any, residuals: dict[Any, list[Residuals | None]]) -> NDArray[Any]:
        """Return a subject's vector, and what its odd stretches add to it less what the even do."""
        regions = shared_regions([given[phase] for phase in self._phases])
        phases, signs = [], []
        for phase in self._phases:
            if phase in residuals:
                phases.append(_two_rows_each(given[phase], self._survey.regions, residuals[phase]))
                signs += [-1, 1] * (len(phases[-1].tested) // 2)
            else:
                phases.append(given[phase])
                signs += [0] * len(given[phase].tested)
        weights, sign = run_weights(phases, self._survey.weights), np.array(signs)
        # The two rows of a recording have half of its weight each.
        both = [weights * (1 - sign), weights * 2 * sign / LEANING]
        return np.array(both, np.float32) @ self._vector_map.vectors(phases, regions)


def _two_rows_each(
    phase: PhaseSummary, regions: NDArray[Any], residuals: list[Residuals | None]
) -> PhaseSummary:
    """Put the two rows of each recording's residuals in the place of what was tested."""
    n_effective = [
        n * own.share for n, own in zip(phase.n_effective, residuals, strict=True) if own
    ]
    return replace(
        phase,
        regions=np.intersect1d(phase.regions, regions),
        tested=np.vstack([own.tested() for own in residuals if own]),
        n_effective=np.repeat(n_effective, 2),
    )


def _gram(
    vectors: NDArray[np.float32],
    kept: NDArray[np.bool_],
    present: NDArray[np.bool_],
    design: Design,
) -> NDArray[np.float64]:
    """Return inner products in which different subjects meet only in different stretches.

    With odd parts o and even parts e, (o + e)(o' + e') - (o - e)(o' - e') is 2 (o e' + e o').
    """

    def products(rows: NDArray[np.float32]) -> NDArray[np.float64]:
        rows = rows if kept.all() else rows[kept]
        if design.permuted and not present.all():
            rows = comparable(rows, present, design)
        return gram_matrix(rows)

    of_sums, of_differences = map(products, vectors)
    # The diagonal tells the test how noisy each subject is.
    return of_sums - of_differences + np.diag(of_differences.diagonal())


def _audiences(design: Design) -> list[bool]:
    """Say with whom each subject shares a response: their group, if both are large enough."""
    if design.smaller_group.sum() < _FEWEST_FOR_A_RESPONSE:
        return [False] * len(design.tested)
    return list(design.smaller_group)
