"""A change or association test in words, for its summary, a cohort's conclusion and the report.

The answer for the whole network is worded here, and where it lies in ``_answer_places.py``.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from brainggm._utils._messages import Record, and_list, count, listing, which
from brainggm._utils._sentences import Rank, Sentence, as_lines
from brainggm.inference._across_runs._answer_places import COLUMNS_FROM_ZERO, Places
from brainggm.inference._across_runs._findings import (
    is_found,
    is_out_of_reach,
    notes_of,
    per_standard_deviation,
    predictor_sd,
    unchecked_rivals,
    unlike_preparation,
)
from brainggm.inference._across_runs._phase_weights import PhaseWeights
from brainggm.inference._across_runs._study_design import StudyDesign

if TYPE_CHECKING:
    from brainggm.inference._across_runs._change_result import ChangeResult

HYPOTHESES_QUESTION = "The connections chosen beforehand"
DIRECT_MEANS = Sentence(
    "Direct means that other regions do not account for it. It shows neither anatomy nor cause."
)

# The codes of the notes without which the verdict may be misread.
_ON_THE_VERDICT = (
    *("unlike_filters", "unlike_global_signal", "motion_differs"),
    *("look_alikes", "out_of_step", "origins", "lone_unit"),
)
_RIVALS = {"stimulus": "the stimulus", "motion": "motion", "order": "repeats"}
_WITHOUT_RIVAL = {
    "stimulus": "without the response that subjects share",
    "motion": "after adjusting for motion",
}


class Description(NamedTuple):
    """The sentences on one result, by the question that they answer."""

    hypotheses: list[Sentence]
    whole: list[Sentence]
    direct: list[Sentence]


def ask(
    compared: Sequence[PhaseWeights],
    groups: str = "",
    predictor: str | None = None,
    covariates: Sequence[str] = (),
) -> str:
    """Put one question about all of ``compared``. ``groups`` follows the word "differ"."""
    references = {weights.reference for weights in compared}
    if len(references) == 1 and all(weights.weights == (-1, 1) for weights in compared):
        phases = f"from {references.pop()} to {' or '.join(str(w.target) for w in compared)}"
    else:
        phases = ", or ".join(f"in the contrast {weights.label}" for weights in compared)
    if compared[0].is_contrast:
        topic = f"the change {phases}"
    else:
        topic = f"the network in {compared[0].label}" if compared[0].label else "the network"
    adjusted = f", adjusted for {listing(covariates)}" if covariates else ""
    if predictor:
        return f"Does {topic} go with {predictor}{adjusted}?"
    if groups:
        return f"Does {topic} differ {groups}{adjusted}?"
    return f"Did the network change {phases}{adjusted}?"


def ask_direct(design: StudyDesign) -> str:
    """Put the question that a result's ``direct`` answers."""
    return f"Which direct connections {design.terms.did}?"


def describe(
    result: ChangeResult, names: Mapping[Any, str], notes: Sequence[Record]
) -> Description:
    """Word a result at the level at which it was judged. ``names`` are those of its regions.

    The answer for the whole network opens with the verdict, and goes on to its size and checks,
    and then to regions, networks, pairs and subjects.
    """
    result = per_standard_deviation(result)
    cautions = [Sentence(note.message) for note in notes if note.code in _ON_THE_VERDICT]
    others = [Sentence(n.message, Rank.DETAIL) for n in notes if n.code not in _ON_THE_VERDICT]
    words, places = _WholeNetwork(result), Places(result, names)
    described = Description([], [Sentence(words.verdict())], [])
    if result._study_design.has_many_groups:
        described.whole.extend(cautions)
        for one in result._comparisons:
            own, places = _WholeNetwork(one), Places(one, names)
            described.whole.append(Sentence(own.against_reference()))
            where = (sentence.demoted(Rank.SPARE) for sentence in places.regions_to_pairs())
            for sentence in (*own.size(), *own.rivals(), *where):
                described.whole.append(replace(sentence, continues=True))
            described.hypotheses.extend(_of_group(one, list(places.hypotheses())))
            described.direct.extend(_of_group(one, list(places.direct())))
    else:
        described.whole.extend([*words.size(), *words.rivals(), *cautions])
        described.whole.extend([*places.regions_to_pairs(), *words.subjects()])
        described.hypotheses.extend(places.hypotheses())
        described.direct.extend(places.direct())
    described.whole.extend(others)
    return described


def _of_group(result: ChangeResult, sentences: list[Sentence]) -> list[Sentence]:
    reference, group = result.groups
    return [replace(one, text=f"{group} against {reference}: {one.text}") for one in sentences]


def summarize(result: ChangeResult, names: Mapping[Any, str] | None) -> str:
    """Give a result's own questions and their whole answers, a fact to a line."""
    design = result._study_design
    # The caller of association_test names no phase.
    weights = design.weights if design.compares_phases else PhaseWeights.alone("")
    groups = ""
    if design.tested == "groups":
        groups = f"between {design.groups[0]} and {' or '.join(map(str, design.groups[1:]))}"
    hypotheses, whole, direct = describe(result, names or {}, notes_of(result))
    if not names and 0 in result.regions.tolist():
        whole.append(Sentence(COLUMNS_FROM_ZERO))
    answers = {
        HYPOTHESES_QUESTION: hypotheses,
        ask([weights], groups, design.predictor, design.covariates): whole,
        ask_direct(design): [*direct, DIRECT_MEANS] if direct else [],
    }
    paragraphs = [[question, *as_lines(answer)] for question, answer in answers.items() if answer]
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


@dataclass(frozen=True)
class _WholeNetwork:
    """Words the test of the whole network. Its slopes are per standard deviation."""

    result: ChangeResult

    @property
    def design(self) -> StudyDesign:
        return self.result._study_design

    @property
    def p(self) -> str:
        result = self.result
        text = f"p = {result.pvalue:.2g}"
        if result.pvalue <= result.smallest_pvalue:
            text += ", lowest possible"
        return text if result.family_size == 1 else f"{text}; judged at {result.level:.2g}"

    @property
    def who(self) -> str:
        """On whom the answer rests."""
        result, design = self.result, self.design
        if design.one_person:
            n_runs = result.subjects[["n_reference", "n_target"]].to_numpy().sum()
            return f"across {n_runs} runs of one person"
        families = ""
        if 0 < result.n_families < result.n_subjects:
            families = f" in {result.n_families:,} families"
        if design.tested == "groups":
            sizes = result.subjects["group"].astype(str).value_counts()
            first, *others = (f"{group} ({sizes.get(str(group), 0)})" for group in design.groups)
            return f"between {first} and {' or '.join(others)}{families}"
        return f"across {count(result.n_subjects, 'subject')}{families}"

    def verdict(self) -> str:
        result, design = self.result, self.design
        test, finding = design.test_name, f"{design.terms.finding} {self.who} ({self.p})"
        needs = "more runs of each phase" if design.one_person else "more subjects"
        if np.isnan(result.pvalue):
            return f"These data cannot say: the {test} needs {needs}."
        if is_found(result):
            return f"Yes: the {test} finds a {finding}."
        if result.pvalue <= result.level:
            cause = unlike_preparation(result)
            return (
                f"These data cannot say: the {test} finds a {finding}, but {cause} alone would "
                "give one."
            )
        if is_out_of_reach(result):
            return (
                f"These data cannot say: {self.who} the {test} cannot reach {result.level:.2g} "
                f"({self.p}). It needs {needs}."
            )
        return f"The {test} finds no {finding}."

    def against_reference(self) -> str:
        reference, group = self.design.groups
        outcome = "differs" if is_found(self.result) else "is not shown to differ"
        return f"Group {group} {outcome} from {reference} ({self.p})."

    def size(self) -> Iterator[Sentence]:
        """Say how large the effect is, or may be: in plain correlations, and then as ``size``."""
        result, design = self.result, self.design
        if result.filtered_differently:
            return
        if design.one_person:
            if beside := self._repeats("distance"):
                distance = result.sizes["distance"][0]
                yield Sentence(f"The distance between runs is {distance:.2g}, against {beside}.")
            return
        has_rms = not np.isnan(result.rms_difference)
        has_upper_end = not np.isnan(result.rms_interval[1] if has_rms else result.size_interval[1])
        if not (is_found(result) or is_out_of_reach(result) or has_upper_end):
            yield Sentence("That does not show that there is none.")
        if has_rms:
            yield from self._in_correlations()
        if not np.isnan(result.size):
            yield from self._as_size(Rank.DETAIL if has_rms else Rank.ESSENTIAL)
        if design.tested == "predictor":
            sd = f"{predictor_sd(result):.3g}"
            text = f"One SD of {design.predictor} is {sd}. The result's own tables are per unit."
            yield Sentence(text, Rank.DETAIL)

    def _in_correlations(self) -> Iterator[Sentence]:
        result, design = self.result, self.design
        (lower, upper), rms = result.rms_interval, result.rms_difference
        if is_found(result) and rms == 0:
            bound = (
                "" if np.isnan(upper) else f": at most {upper:.2g}{self._per} (root mean square)"
            )
            yield Sentence(f"In plain correlations it is too small to measure{bound}.")
        elif is_found(result):
            interval = "" if np.isnan(upper) else f"; {self._interval} {lower:.2g} to {upper:.2g}"
            by = f"{design.terms.in_correlations} by {rms:.2g}{self._per}"
            yield Sentence(f"{by} (root mean square{interval}).")
            if lower == 0:
                yield Sentence(
                    "The interval reaches 0, as plain correlations are noisier than the test's own "
                    "scale.",
                    Rank.USUAL,
                )
        elif not np.isnan(upper):
            yield Sentence(
                f"The data still allow a {design.terms.effect} in correlation of up to {upper:.2g}"
                f"{self._per} (root mean square)."
            )
            yield Sentence(
                f"That ends its {self._interval}; the estimate is {rms:.2g}.", Rank.DETAIL
            )
        if beside := self._repeats("rms_difference"):
            yield Sentence(f"For comparison, that is {beside}.", Rank.USUAL)

    def _as_size(self, rank: Rank) -> Iterator[Sentence]:
        result, (lower, upper) = self.result, self.result.size_interval
        interval = "" if np.isnan(upper) else f" ({self._interval} {lower:.2g} to {upper:.2g})"
        if is_found(result) or not interval:
            rank = rank if is_found(result) else Rank.DETAIL
            yield Sentence(f"Its size is {result.size:.2g}{self._per}{interval}.", rank)
        else:
            effect = f"{self.design.terms.effect} of size up to {upper:.2g}{self._per}"
            estimate = f"({self._interval}); the estimate is {result.size:.2g}"
            yield Sentence(f"The data allow a {effect} {estimate}.", rank)
        if beside := self._repeats("size"):
            yield Sentence(f"For comparison, the size is {beside}.", Rank.DETAIL)
        yield Sentence(
            "A size is on the test's own scale, after whitening across regions. It is not in "
            "units of correlation.",
            Rank.DETAIL,
        )

    def _repeats(self, column: str) -> str:
        """List a figure of the repeated phases, where they bear on the question."""
        if not self.design.is_plain_change or column not in self.result.sizes:
            return ""
        rows = self.result.sizes[1:].dropna(subset=column).to_dict("records")
        return and_list(f"{row[column]:.2g} for {row['contrast']}" for row in rows)

    @property
    def _per(self) -> str:
        return f" per SD of {self.design.predictor}" if self.design.tested == "predictor" else ""

    @property
    def _interval(self) -> str:
        return f"{100 * (1 - self.result.alpha):g}% interval"

    def rivals(self) -> Iterator[Sentence]:
        """Say what each check showed, and which could not be made."""
        result, effect = self.result, self.design.terms.effect
        if result.checks is None or not is_found(result):
            return
        checks = {row["check"]: row for row in result.checks.to_dict("records")}
        outcomes = {name: row["outcome"] for name, row in checks.items()}
        shown = []
        if kept := [
            how for name, how in _WITHOUT_RIVAL.items() if outcomes.get(name) == "survived"
        ]:
            shown.append(f"remains {and_list(kept)}")
        if outcomes.get("order") == "survived":
            shown.append("exceeds a repeat's")
        if shown:
            yield Sentence(f"The {effect} {', and '.join(shown)}.", Rank.USUAL)
        if outcomes.get("order") == "survived":
            text = "That does not rule out the order of the phases, if one always came later."
            yield Sentence(text, Rank.DETAIL)
        for name, how in _WITHOUT_RIVAL.items():
            if outcomes.get(name) == "not_survived":
                yield Sentence(f"No {effect} is shown {how}, so {_RIVALS[name]} may explain it.")
        if outcomes.get("order") == "not_survived":
            phases = checks["order"]["phases"]
            yield Sentence(f"The {effect} is not shown to exceed a repeat's ({phases}).")
        if "not_survived" in outcomes.values():
            text = "Every check costs power, so failing one does not prove its rival the cause."
            yield Sentence(text, Rank.DETAIL)
        obstacles = unchecked_rivals(result)
        if named := [f"{rival} ({obstacles[n]})" for n, rival in _RIVALS.items() if n in obstacles]:
            yield Sentence(f"Not checked against {and_list(named, 'or')}.")
        if "stimulus" not in {*obstacles, *checks}:
            yield Sentence("No shared stimulus was noticed.", Rank.DETAIL)

    def subjects(self) -> Iterator[Sentence]:
        result, table = self.result, self.result.subjects
        if not self.design.is_plain_change or result.filtered_differently:
            return
        tested = table.dropna(subset="pvalue_holm")
        if len(tested):
            found = tested["pvalue_holm"] <= result.alpha
            text = (
                f"{found.sum():,} of {count(len(found), 'subject')} moved the cohort's way by more "
                f"than a repeat does (Holm, {result.alpha:g}){which(tested['subject'], found)}."
            )
            if found.any() and not is_found(result):
                text = f"Exploratory: {text}"
            yield Sentence(text, Rank.SPARE)
            yield Sentence("A change unlike the others' is not seen.", Rank.DETAIL)
        # Without a change there is no way for them to have moved.
        elif table["score"].count() and is_found(result):
            moved = f"{(table['score'] > 0).sum():,} of {count(table['score'].count(), 'subject')}"
            yield Sentence(f"{moved} moved the way that the others did (score > 0).", Rank.DETAIL)
