"""What a cohort run does and does not show: the words of the conclusion, terminal and report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from brainggm import inference
from brainggm._utils._messages import Record, and_list, count, listing, option
from brainggm._utils._sentences import Rank, Sentence
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._words._published import holm_family, other_tests, published
from brainggm.cohort._words._text import span
from brainggm.exceptions import InputError

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult
    from brainggm.inference import Description

UNCORRECTED = (
    "These p-values are not corrected across subjects, and nothing should be concluded from them "
    "yet. Run the group level once every participant job has finished."
)
NOBODY = "No subject could be analysed, so nothing may be concluded."

# Smoothing alone joins regions that are nearer than this many millimetres.
_SHORT_EDGE = 40
_N_STRONGEST = 3


@dataclass(frozen=True)
class Answer:
    """A question, with its sentences by the targets or contrasts of which they hold."""

    question: str
    sentences: Mapping[tuple[str, ...], list[Sentence]]

    def lines(self, last: Rank = Rank.DETAIL, first: Rank = Rank.ESSENTIAL) -> list[Sentence]:
        """Give the sentences of these ranks, naming the targets where they differ.

        A target's name stands before its first sentence, and the others continue that one.
        """
        lines, is_split = [], sum(1 for labels in self.sentences if labels) > 1
        for labels, sentences in self.sentences.items():
            own = [sentence for sentence in sentences if first <= sentence.rank <= last]
            for place, sentence in enumerate(own):
                if not (is_split and labels):
                    lines.append(sentence)
                elif place and len(labels) == 1:
                    lines.append(replace(sentence, continues=True))
                else:
                    lines.append(replace(sentence, text=f"{and_list(labels)}: {sentence.text}"))
        return lines


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The answers by topic in reading order, or why they are ``withheld``; and what goes with them.

    The topics are those of ``CohortAnswer``, and "hypotheses", "direct" and "published".
    """

    scope: str
    memory: Mapping[str, str]
    answers: Mapping[str, Answer]
    withheld: str = ""
    numbering: str = ""
    evoked: str = ""
    other_tests: str = ""
    family: str = ""
    compatibility: str = ""


def title(settings: CohortSettings) -> str:
    """Say in a few words what is compared."""
    parts = [label for label in settings.labels if label not in settings.targets]
    if settings.targets:
        parts.insert(0, f"{', '.join(settings.targets)} against {settings.reference}")
    by = settings.groups or settings.predictor
    return "; ".join(parts) + (f", by {by}" if by else "")


def findings(cohort: CohortResult) -> Findings:
    """Put a cohort into words."""
    settings = cohort.settings
    found = Findings(scope=scope(cohort.table, settings), memory=_memory(cohort), answers={})
    if len(cohort.lost) == cohort.table["subject"].nunique():
        return replace(found, withheld=NOBODY)
    if not cohort.family_sizes:
        return replace(found, withheld=UNCORRECTED)
    if settings.published and settings.contrasts and not settings.targets:
        unpublished = f"The published procedure takes two phases: {option('reference')} adds it."
        found = replace(found, scope=f"{found.scope} {unpublished}".strip())
    return replace(
        found,
        answers=_answers(cohort),
        numbering=_numbering(cohort),
        evoked=next((r.message for r in cohort.records if r.code == "evoked_response_kept"), ""),
        other_tests=other_tests(cohort, compatibility=False),
        family=holm_family(cohort),
        compatibility=other_tests(cohort, compatibility=True),
    )


def conclude(cohort: CohortResult) -> str:
    """Join the findings: a paragraph for each question, and then the detail."""
    found = findings(cohort)
    answers = [
        " ".join(map(str, [answer.question, *answer.lines()])) for answer in found.answers.values()
    ]
    kept = found.compatibility and f"Kept only for compatibility: {found.compatibility}"
    rest = [found.evoked, found.scope, found.numbering, found.other_tests, found.family, kept]
    return found.withheld or "\n\n".join(filter(None, [*answers, *rest]))


def _answers(cohort: CohortResult) -> dict[str, Answer]:
    """Answer every question. Hypotheses come first, and then groups or a predictor if asked."""
    settings, names = cohort.settings, cohort.region_names
    described = _described(cohort, names)
    main = {label: described[answer.topic][label] for label, answer in cohort.main_answers.items()}
    answers = _whole_network(settings, described)
    if hypotheses := {label: own.hypotheses for label, own in main.items() if own.hypotheses}:
        answers["hypotheses"] = Answer(inference.HYPOTHESES_QUESTION, _say_once(hypotheses))
    if direct := _direct(cohort, main, names):
        answers["direct"] = direct
    if settings.published and settings.targets:
        answers["published"] = Answer(
            f"Does {' or '.join(settings.targets)} have dependence outside the graph selected on "
            f"{settings.reference}? (published procedure)",
            {settings.targets: list(published(cohort))},
        )
    order = ["hypotheses", "published", "change", "adjusted", "direct"]
    if settings.groups or settings.predictor:
        order = ["hypotheses", "groups", "predictor", "direct", "change", "published"]
    return {topic: answers[topic] for topic in order if topic in answers}


def _whole_network(
    settings: CohortSettings, described: Mapping[str, Mapping[str, Description]]
) -> dict[str, Answer]:
    compared = list(settings.weights.values())
    if not settings.change:
        off = [Sentence("This run does not say: the change test was turned off.")]
        return {"change": Answer(inference.ask(compared), {tuple(settings.weights): off})}
    groups = f"by {settings.groups}" if settings.groups else ""
    answers = {}
    for topic, by_label in described.items():
        question = inference.ask(compared, groups, settings.predictor, settings.covariates)
        answers[topic] = Answer(
            inference.ask(compared) if topic == "change" else question,
            _say_once({label: own.whole for label, own in by_label.items()}),
        )
    return answers


def _described(cohort: CohortResult, names: Mapping[Any, str]) -> dict[str, dict[str, Description]]:
    """Word each result, by topic and label. A label's notes go with its first question."""
    main = cohort.main_answers
    # Why there are no partial correlations is shown by an example, and one serves all targets.
    examples: dict[str, Record] = {}
    told: dict[str, list[Record]] = {label: [] for label in cohort.settings.weights}
    described: dict[str, dict[str, Description]] = {}
    answers = cohort.answers
    if cohort.settings.groups or cohort.settings.predictor:
        answers.sort(key=lambda answer: answer.topic == "change")
    for label, topic, result, unavailable in answers:
        if result is None:
            why = Sentence(f"This run does not say: the test could not be made. {unavailable}")
            own = inference.Description([], [why], [])
        else:
            notes = [
                examples.setdefault(note.code, note) if note.code == "no_partials" else note
                for note in inference.notes_of(result)
            ]
            own = inference.describe(result, names, [n for n in notes if n not in told[label]])
            told[label] += notes
            if topic != main[label].topic:
                own = _in_the_background(own)
        described.setdefault(topic, {})[label] = own
    return described


def _in_the_background(own: Description) -> Description:
    """Leave the first screen's places to the study's own question."""
    whole = [one if one.rank == Rank.ESSENTIAL else one.demoted(Rank.DETAIL) for one in own.whole]
    whole += [sentence.demoted(Rank.DETAIL) for sentence in own.hypotheses]
    whole += [
        Sentence(f"Direct connections: {one.text}", Rank.DETAIL, one.items)
        for one in own.direct[:1]
    ]
    return inference.Description([], whole, [])


def _direct(
    cohort: CohortResult, main: Mapping[str, Description], names: Mapping[Any, str]
) -> Answer | None:
    """Say which direct connections changed, or if that is not asked, which subjects share."""
    if changes := {label: own.direct for label, own in main.items() if own.direct}:
        result = cohort.main_answers[next(iter(changes))].result
        assert result is not None
        closing = [*_graph_sizes(cohort), inference.DIRECT_MEANS]
        return Answer(
            inference.ask_direct(result._study_design), _say_once(changes) | {(): closing}
        )
    if cohort.graphs:
        graphs = {(phase,): list(_graph(cohort, phase, names)) for phase in cohort.graphs}
        return Answer(
            f"Which direct connections do subjects share in {and_list(cohort.graphs)}?",
            graphs | {(): [inference.DIRECT_MEANS]},
        )
    if not cohort.answers and (phase := cohort.settings.phase) is not None:
        why = f"This run does not say. {cohort.unavailable.get(phase, '')}".strip()
        return Answer(
            f"Which direct connections do subjects share in {phase}?", {(): [Sentence(why)]}
        )
    return None


def _graph_sizes(cohort: CohortResult) -> Iterator[Sentence]:
    if not cohort.graphs:
        return
    # A graph grows with its subjects, so unlike numbers of them are told.
    unlike = len({graph.n_subjects for graph in cohort.graphs.values()}) > 1
    sizes: list[str] = []
    for phase, graph in cohort.graphs.items():
        edges = f"{graph.n_edges:,}" if sizes else count(graph.n_edges, "direct connection")
        sizes.append(f"{edges} in {phase}" + (f" (n = {graph.n_subjects:,})" if unlike else ""))
    yield Sentence(f"The cohort's graph has {and_list(sizes)}.")
    if len(sizes) > 1:
        text = "Two graphs differ by chance alone, so only the test says which edges changed."
        yield Sentence(text, Rank.DETAIL)


def _graph(cohort: CohortResult, phase: str, names: Mapping[Any, str]) -> Iterator[Sentence]:
    graph = cohort.graphs[phase]
    edges, confidence = graph.edges, f"{100 * (1 - graph.alpha):g}%"
    yield Sentence(
        f"Across {count(graph.n_subjects, 'subject')}, {count(graph.n_edges, 'connection')} among "
        f"{len(graph.regions):,} regions {'is' if graph.n_edges == 1 else 'are'} stronger than "
        f"{graph.min_strength:g} (FDR q <= {graph.alpha:g})."
    )
    if edges.empty:
        return
    strongest = tuple(
        f"{inference.pair_name(row, names)}: {row['strength']:+.2g} ({confidence} interval "
        f"{row['lower']:+.2g} to {row['upper']:+.2g})"
        for row in edges.head(_N_STRONGEST).to_dict("records")
    )
    rank = Rank.SPARE if cohort.answers or len(cohort.graphs) > 1 else Rank.USUAL
    given = count(graph.n_neighbours, "other region")
    heading = f"The strongest, as partial correlations given {given} at each end:"
    yield Sentence(heading, rank, strongest)
    if "length" in edges and edges["length"].count():
        share = (edges["length"].dropna() < _SHORT_EDGE).mean()
        yield Sentence(
            f"{share:.0%} are shorter than {_SHORT_EDGE} mm, and smoothing alone can join nearby "
            "regions.",
            rank,
        )


def _say_once(by_label: Mapping[str, list[Sentence]]) -> dict[tuple[str, ...], list[Sentence]]:
    """Put each sentence under all the labels that have it. A verdict stays with what follows."""
    alike = {
        tuple(label for label in by_label if by_label[label] == own): own
        for own in by_label.values()
    }
    holders: dict[Sentence, tuple[str, ...]] = {}
    for labels, own in alike.items():
        for sentence in dict.fromkeys(own[1:]):
            holders[sentence] = (*holders.get(sentence, ()), *labels)
    once = {
        labels: [sentence for sentence in own if holders.get(sentence, labels) == labels]
        for labels, own in alike.items()
    }
    for sentence, labels in holders.items():
        if labels not in alike:
            once.setdefault(labels, []).append(sentence)
    return once


def scope(table: pd.DataFrame, settings: CohortSettings, verb: str = "were") -> str:
    """Say which regions were chosen, and what that does to a partial correlation."""
    kept, left_out = (
        " and ".join(f"{kind} {listing(terms, 6)}" for kind, terms in choice.items() if terms)
        for choice in (
            {"network": settings.networks, "regions": settings.regions},
            {"network": settings.exclude_networks, "regions": settings.exclude_regions},
        )
    )
    if not (kept or left_out) or not table["n_regions"].count():
        return ""
    choice = (kept or "all") + (f", without {left_out}" if left_out else "")
    return (
        f"Only {span(table['n_regions'])} chosen regions {verb} analysed ({choice}). Edges and "
        "partial correlations are conditional on the chosen regions only: a region left out can "
        "make two others look connected."
    )


def _numbering(cohort: CohortResult) -> str:
    """Keep the positions of unlabelled columns from being taken for an atlas's labels."""
    names = cohort.region_names
    if cohort.atlas is not None or not all(map(str.isdigit, names.values())):
        return ""
    if 0 in names or _has_unlabelled_columns(cohort):
        return f"{inference.COLUMNS_FROM_ZERO} {option('atlas')} names them."
    return ""


def _has_unlabelled_columns(cohort: CohortResult) -> bool:
    """Ask one subject, since the tests across subjects need all to be alike in this."""
    lost = cohort.lost
    try:
        subject = cohort.subjects[next(name for name in cohort.subjects if name not in lost)]
    except (StopIteration, InputError):  # The cohort's own files are enough for a summary.
        return False
    return any(reading.unlabelled_width for reading in subject._readings.values())


def _memory(cohort: CohortResult) -> dict[str, str]:
    """Give each phase's verdict, or the median exponent of output that has no test."""
    known = cohort.diagnostics.dropna(subset="hurst_median")
    medians = known.groupby("phase", sort=False)["hurst_median"].median()
    return {
        phase: cohort.memory[phase].conclusion
        if phase in cohort.memory
        else f"The median Hurst exponent is {medians[phase]:.2f}; long memory was not tested."
        for phase in cohort.settings.phases
        if phase in cohort.memory or phase in medians
    }
