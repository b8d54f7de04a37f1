"""Head motion: whether it differs as the network is asked to, and whether it explains that."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import Record, listing
from brainggm.inference._across_runs._check import Check, Question
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._across_runs._survey import Summaries, Survey
from brainggm.inference._across_runs._variables import ENTANGLED, Model
from brainggm.inference._common._pvalues import pvalues

_Floats = NDArray[np.float64]


class MotionCheck:
    """The mean displacement of a question's units, as units x phases, where it is known.

    For one person the units are recordings, and there is one column.
    """

    def __init__(
        self, summaries: Summaries, survey: Survey, lineup: Lineup, question: Question
    ) -> None:
        self._question, self._phases = question, survey.weights.phases
        self._n_subjects = len(lineup.subjects)
        if self._n_subjects > 1:
            motion = np.array([lineup.subjects[row].motion for row in question.model.rows])
            self._weights = np.array(survey.weights.weights)
        else:
            given = summaries[lineup.subjects[0].name]
            by_phase = [_by_run(given[phase]) for phase in self._phases]
            motion, self._weights = np.concatenate(by_phase)[:, None], np.ones(1)
            self._means_of_person = [np.mean(own[own > 0]) for own in by_phase if (own > 0).any()]
        self._known = np.asarray((motion > 0).all(axis=1))
        self._motion = motion[self._known]

    def adjusted(self) -> Check | None:
        """Adjust for the logarithm of displacement, and for displacement, and keep the worse.

        Both vanish where the phases moved alike. Either alone leaves a part of an artefact that
        grows as the other.
        """
        question, known = self._question, self._known
        if not known.any():
            if "motion_change" not in question.model.covariates:
                return None
            return question.test("motion", question.gram, question.model.design)
        gram, design = question.gram[np.ix_(known, known)], question.model.design.among(known)
        checks = []
        for values in np.log(self._motion) @ self._weights, self._motion @ self._weights:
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
        return worse._replace(n_subjects=min(worse.n_subjects, self._n_subjects))

    def differences(self) -> Iterator[Record]:
        """Say where displacement itself differs: between phases, groups, or with the predictor.

        Its logarithm is tested as the network is, by flips or permutations, without covariates.
        """
        if len(self._motion) < 2:
            return
        design = replace(self._question.model.design.among(self._known), strata=None)
        logs = np.log(self._motion)
        if self._n_subjects == 1:
            if len(self._means_of_person) == len(self._phases):
                yield from self._between_phases(logs[:, 0], design, self._means_of_person)
            return
        is_change = len(self._phases) > 1
        if is_change:
            of_mean = Design.of_mean(len(logs), families=design.families)
            yield from self._between_phases(
                logs @ self._weights, of_mean, self._motion.mean(axis=0)
            )
        if not design.permuted:
            return
        # A change in motion is the rival of a change in the network, so it is asked about first.
        measures = {"change": self._weights} if is_change else {}
        measures["level"] = np.full(len(self._phases), 1 / len(self._phases))
        unadjusted = replace(design, nuisance=np.ones((len(logs), 1)))
        for measure, weights in measures.items():
            pvalue = self._pvalue(logs @ weights, unadjusted)
            if pvalue <= self._question.level:
                yield _between_subjects(
                    self._question.model, design, measure, self._motion @ weights, pvalue
                )
                return

    def _between_phases(self, logs: _Floats, design: Design, means: Any) -> Iterator[Record]:
        if (pvalue := self._pvalue(logs, design)) <= self._question.level:
            by_phase = dict(zip(self._phases, map(float, means), strict=True))
            n_subjects = min(len(logs), self._n_subjects)
            yield _differs(
                f"Head motion differs between the phases: mean displacement is "
                f"{_in_millimetres(by_phase)} (p = {pvalue:.2g}).",
                {"design": "phases", "pvalue": pvalue, "n_subjects": n_subjects, "means": by_phase},
            )

    def _pvalue(self, values: _Floats, design: Design) -> float:
        """Test both ways whether the values go with the design's tested column."""
        if np.sum(design.residuals(design.tested) ** 2) <= NEGLIGIBLE:
            return np.nan
        resampling = self._question.resampling
        contrasts = design.contrasts(resampling.n_resamples, resampling.stream("displacement"))
        observed, *null = np.abs(contrasts @ values)
        return float(pvalues(observed, np.add(null, NEGLIGIBLE)))  # No tie may help to reject.


def _by_run(phase: Any) -> _Floats:
    """Return each recording's mean displacement, which an early release did not store."""
    stored = phase.motion_by_run
    return np.full(len(phase.n_frames), np.nan) if stored is None else stored


def _between_subjects(
    model: Model, design: Design, measure: str, millimetres: _Floats, pvalue: float
) -> Record:
    values: dict[str, Any] = {"measure": measure, "pvalue": pvalue, "n_subjects": len(millimetres)}
    subject = "The change in head motion" if measure == "change" else "Head motion"
    if model.groups:
        in_second = design.tested > 0
        means = (float(millimetres[side].mean()) for side in (~in_second, in_second))
        values |= {"design": "groups", "means": dict(zip(model.groups, means, strict=True))}
        verb = "changes by" if measure == "change" else "is"
        finding = (
            f"differs between the groups: mean displacement {verb} "
            f"{_in_millimetres(values['means'])} (p = {pvalue:.2g})"
        )
    else:
        correlation = float(np.corrcoef(design.tested, millimetres)[0, 1])
        values |= {"design": "predictor", "means": {}, "correlation": correlation}
        finding = f"goes with {model.predictor} (r = {correlation:.2f}, p = {pvalue:.2g})"
    return _differs(f"{subject} {finding}.", values)


def _differs(message: str, values: dict[str, Any]) -> Record:
    return Record("motion_differs", message, values=values)


def _in_millimetres(means: dict[Any, float]) -> str:
    return listing(f"{mean:z.3f} mm in {label}" for label, mean in means.items())
