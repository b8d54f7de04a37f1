"""What a cohort run does and does not show: the words of the conclusion, terminal and report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from brainggm import inference
from brainggm._utils._messages import Detail, Record, Said, count, listing, option, run_on, which
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._tests import GROUP, SUBJECT_TESTS, shared_level
from brainggm.cohort._words._text import span

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

UNCORRECTED = (
    "These p-values are not corrected across subjects, and nothing should be concluded from them "
    "yet. Run the group level once every participant job has finished."
)
NOBODY = "No subject could be analysed, so nothing may be concluded. See status for why."

# The warning that the published bootstrap may not keep its level, which the first answer gives.
LEVEL_IN_DOUBT = "direct_level"


@dataclass(frozen=True)
class Answer:
    """A question, with the paragraphs on it by the targets or contrasts of which they hold."""

    question: str
    said: Mapping[tuple[str, ...], Said]

    def paragraphs(self, details: bool = True) -> list[str]:
        """Give the answer, naming the targets if they differ. A list has a line for each item."""
        paragraphs = []
        for labels, said in self.said.items():
            kept = ([s for s in p if details or not isinstance(s, Detail)] for p in said)
            own = [text for sentences in kept if (text := " ".join(filter(None, sentences)))]
            start = f"{' and '.join(labels)}: " * (len(self.said) > 1)
            paragraphs += [*(start + first for first in own[:1]), *own[1:]]
        return paragraphs


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The answers by topic, or why they are ``withheld``; and what goes with them."""

    scope: str
    memory: Mapping[str, str]
    answers: Mapping[str, Answer]
    withheld: str = ""
    evoked: str = ""
    other_tests: str = ""
    family: str = ""
    compatibility: str = ""


def title(settings: CohortSettings) -> str:
    """Say in a few words what is compared."""
    against = [f"{', '.join(settings.targets)} against {settings.reference}"]
    others = [label for label in settings.labels if label not in settings.targets]
    by = settings.groups or settings.predictor
    return "; ".join(against * bool(settings.targets) + others) + (f", by {by}" if by else "")


def findings(cohort: CohortResult) -> Findings:
    """Put a cohort into words."""
    settings = cohort.settings
    found = Findings(scope=scope(cohort.table, settings), memory=_memory(cohort), answers={})
    if len(cohort.lost) == cohort.table["subject"].nunique():
        return replace(found, withheld=NOBODY)
    if not cohort.family_sizes:
        return replace(found, withheld=UNCORRECTED)

    answers, targets, unpublished = {}, settings.targets, ""
    if settings.published and targets:
        answers["published"] = Answer(
            f"Does {' or '.join(targets)} have dependence outside the graph selected on "
            f"{settings.reference}?",
            {targets: [_published(cohort)]},
        )
    elif settings.published and settings.contrasts:
        unpublished = f"The published procedure takes two phases: {option('reference')} adds it."
    return replace(
        found,
        answers=answers | _across_subjects(cohort),
        scope=run_on([found.scope, unpublished, _numbering(cohort)]),
        evoked=next((r.message for r in cohort.records if r.code == "evoked_response_kept"), ""),
        other_tests=_other_tests(cohort, compatibility=False),
        family=_family(cohort),
        compatibility=run_on([_other_tests(cohort, compatibility=True), *_group(cohort)]),
    )


def conclude(cohort: CohortResult) -> str:
    """Join the findings: a paragraph for each question, and then the detail."""
    found = findings(cohort)
    answers = [run_on([answer.question, *answer.paragraphs()]) for answer in found.answers.values()]
    kept = found.compatibility and f"Kept only for compatibility: {found.compatibility}"
    paragraphs = [*answers, found.evoked, found.scope, found.other_tests, found.family, kept]
    return found.withheld or "\n\n".join(filter(None, paragraphs))


def _across_subjects(cohort: CohortResult) -> dict[str, Answer]:
    """Answer the plain question, and then that of the groups, the predictor or the covariates."""
    settings, compared = cohort.settings, list(cohort.settings.weights.values())
    if not settings.change:
        off = [["This run does not say: the change test was turned off."]]
        return {"change": Answer(inference.ask(compared), {tuple(settings.weights): off})}
    variables = settings.groups and f"by {settings.groups}", settings.predictor, settings.covariates
    return {
        topic: Answer(
            inference.ask(compared, *(() if topic == "change" else variables)), _say_once(by_label)
        )
        for topic, by_label in _described(cohort).items()
    }


def _described(cohort: CohortResult) -> dict[str, dict[str, Said]]:
    """Word each result, by topic and label. A label's notes go with its first question."""
    names, main = cohort.region_names, cohort.main_answers
    # Why there are no partial correlations is shown by an example, and one serves all targets.
    examples: dict[str, Record] = {}
    told: set[tuple[str, str]] = set()
    described: dict[str, dict[str, Said]] = {}
    for answer in cohort.answers:
        label, result = answer.label, answer.result
        if result is None:
            said = [["This run does not say: the test could not be made.", answer.unavailable]]
        else:
            notes = [
                examples.setdefault(note.code, note) if note.code == "no_partials" else note
                for note in inference.notes_of(result)
            ]
            said = inference.describe(
                result, names, [note for note in notes if (label, note.message) not in told]
            )
            told |= {(label, note.message) for note in notes}
            # A first screen has room to say where only once.
            if answer.topic != main[label].topic and inference.is_found(main[label].result):
                said[1:] = [[*map(Detail, sentences)] for sentences in said[1:]]
        described.setdefault(answer.topic, {})[label] = said
    return described


def _say_once(said: Mapping[str, Said]) -> dict[tuple[str, ...], Said]:
    """Put each sentence under all the labels that have it. An opening stays with what follows."""
    alike = {tuple(label for label in said if said[label] == own): own for own in said.values()}
    holders: dict[str, tuple[str, ...]] = {}
    for labels, own in alike.items():
        for sentence in dict.fromkeys([s for sentences in own for s in sentences][1:]):
            holders[sentence] = (*holders.get(sentence, ()), *labels)
    once = {
        labels: [[s for s in sentences if holders.get(s, labels) == labels] for sentences in own]
        for labels, own in alike.items()
    }
    for sentence, labels in holders.items():
        if labels not in alike:
            once.setdefault(labels, [[]])[0].append(sentence)
    return once


def _by_target(said: Mapping[str, str], settings: CohortSettings) -> str:
    """Give a figure once if it holds for every target, and otherwise with each target's name."""
    if len(said) < len(settings.targets) or len(set(said.values())) != 1:
        return " and ".join(f"{figure} for {target}" for target, figure in said.items())
    return next(iter(said.values())) + " for each target" * (len(said) > 1)


def _rejections(cohort: CohortResult, column: str, named: bool = False) -> str:
    """Count the subjects who reject; nothing, if nobody was tested."""
    said = {}
    for target, rows in cohort.table.dropna(subset=column).groupby("target", sort=False):
        found = rows[column] <= cohort.settings.alpha
        who = which(rows["subject"], found) if named else ""
        said[str(target)] = f"{found.sum():,} of {count(len(found), 'subject')}{who}"
    return _by_target(said, cohort.settings)


def _published(cohort: CohortResult) -> list[str]:
    """Say what the paper's procedure shows, or why it shows nothing."""
    settings, short = cohort.settings, short_runs(cohort.table, cohort.settings)
    if not (found := _rejections(cohort, "p_target_holm", named=True)):
        return [short or "The published procedure could not be completed for any subject."]
    said = [f"The containment test (Holm, {settings.alpha:g}) rejects in {found}."]
    if any(record.code == LEVEL_IN_DOUBT for record in cohort.records):
        said.append("On data like these it can reject too often.")
        if (steady := _rejections(cohort, "p_studentized_holm", named=True)) not in ("", found):
            said.append(f"The studentized test, which keeps its level, rejects in {steady}.")
    return [*said, _control(cohort), short]


def _control(cohort: CohortResult) -> str:
    settings, table = cohort.settings, cohort.table
    limit = (
        "A rejection does not say that the phases differ: the graph leaves out weak edges that "
        "both may have."
    )
    if not (found := _rejections(cohort, "p_control")):
        why = "could not be computed" if settings.control else "was turned off"
        return f"The negative control {why}. {limit}"
    control = f"The negative control, on the halves of {settings.reference} (uncorrected), rejects"
    if not (table["p_control"] <= settings.alpha).any():
        return f"{control} in {found}. {limit}"
    if not (table["p_target_holm"] <= settings.alpha).any():
        return f"{control} in {found}, where no difference is expected."
    return (
        f"{control} too, in {found}. So the containment rejections are no evidence of a "
        "difference between phases."
    )


def too_short(rows: pd.DataFrame, settings: CohortSettings, share: float = 1) -> pd.Series:
    """Tell where this share of the reference phase has too few frames to select a graph on."""
    if not len(rows):
        return pd.Series(dtype=bool)
    plain = settings.published and settings.shrinkage == 0 and rows["target"].isin(settings.targets)
    return (rows["n_frames_reference"] * share // 1 <= rows["n_regions"]) & plain


def short_runs(rows: pd.DataFrame, settings: CohortSettings) -> str:
    """Say once for whom the procedure or its control lacks frames, and how to get it."""
    if not len(rows):
        return ""
    rows = rows.sort_values("n_regions", ascending=False).drop_duplicates("subject")
    whole = too_short(rows, settings)
    halves = too_short(rows, settings, 1 / 2) & ~whole & settings.control
    if not (whole | halves).any():
        return ""

    def who(short: pd.Series) -> str:
        return (
            f"{count(short.sum(), 'subject')} ({span(rows.loc[short, 'n_frames_reference'])} "
            f"frames of {settings.reference}, {span(rows.loc[short, 'n_regions'])} regions)"
        )

    sentences = []
    if whole.any():
        sentences.append(
            f"The published procedure needs more frames than regions, so it has no answer for "
            f"{who(whole)}."
        )
    if halves.any():
        sentences.append(
            f"The control needs twice as many frames as regions, so it has no answer for "
            f"{who(halves)}."
        )
    skip = option("published" if whole.any() else "control", False)
    fewest = rows["n_frames_reference"].min() // (1 if whole.any() else 2)
    sentences.append(
        f"To get one, analyse fewer than {fewest:,.0f} regions ({option('networks')} or "
        f"{option('regions')}), or rank the edges with {option('shrinkage', 'auto')}; {skip} "
        "skips it."
    )
    return " ".join(sentences)


def _other_tests(cohort: CohortResult, compatibility: bool) -> str:
    settings = cohort.settings
    target = settings.targets[0] if len(settings.targets) == 1 else "target"
    words = {"target": target, "reference": settings.reference, "alpha": settings.alpha}
    sentences = []
    for test in SUBJECT_TESTS:
        column = f"{test.pvalue}_holm"
        asked = test.finding and test.compatibility == compatibility and column in cohort.table
        if asked and (found := _rejections(cohort, column)):
            sentences += [test.finding.format(found=found, **words), test.caveat]
    return run_on(sentences)


def _group(cohort: CohortResult) -> Iterator[str]:
    if not cohort.group:
        return
    level, named, too_few = shared_level(cohort.settings), {}, {}
    for target, result in cohort.group.items():
        subjects = count(result.n_subjects, "subject")
        pairs = " and ".join(
            f"{count(int((table['pvalue'] <= level).sum()), 'pair')} of {units}"
            for units, table in (("regions", result.edges), ("networks", result.networks))
            if table is not None
        )
        if 2.0 ** (1 - result.n_subjects) > level:
            too_few[target] = subjects
        else:
            named[target] = f"{pairs} across {subjects}"
    if too_few:
        few = _by_target(too_few, cohort.settings)
        yield f"The group test cannot reach {level:.2g} with {few}: it needs more subjects."
    if named:
        yield GROUP.finding.format(found=_by_target(named, cohort.settings), level=level)
        yield GROUP.caveat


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
    found = any(inference.is_found(answer.result) for answer in cohort.main_answers.values())
    if found and cohort.region_names.get(0) == "0":
        return f"Regions are the tables' columns, counted from 0. {option('atlas')} names them."
    return ""


def _family(cohort: CohortResult) -> str:
    settings, table = cohort.settings, cohort.table
    sizes = {column: size for column, size in cohort.family_sizes.items() if size}
    if not sizes:
        return ""
    members = "one per subject"
    if len(settings.labels) > 1:
        members += f" and comparison ({', '.join(settings.labels)} together)"
    family = count(max(sizes.values()), "test")
    if len(set(sizes.values())) > 1:
        family = ", ".join(f"{count(size, 'test')} for {column}" for column, size in sizes.items())
    text = f"Each kind of p-value is corrected by itself. The Holm family is {family}, {members}."
    if lost := cohort.lost:
        text += (
            f" {len(lost):,} of {count(table['subject'].nunique(), 'subject')} failed "
            f"({listing(lost)}); a test that was not computed is not in the family."
        )
    return text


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
