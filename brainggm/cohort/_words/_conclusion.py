"""What a cohort run does and does not show: the words of the conclusion, terminal and report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from brainggm._utils._messages import listing, option
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._tests import GROUP, SUBJECT_TESTS, TESTS, shared_level
from brainggm.cohort._words._change import change_answer
from brainggm.cohort._words._text import count, rejections, span

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

UNCORRECTED = (
    "These p-values are not corrected across subjects, and nothing should be concluded from them "
    "yet. Run the group level once every participant job has finished."
)
NOBODY = "No subject could be analysed, so nothing may be concluded. See status for why."


# The warning that the published bootstrap may not keep its level, which the first answer gives.
LEVEL_IN_DOUBT = "direct_level"

# Paragraphs, each as its sentences. Empty ones are skipped.
Said = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Answer:
    """A question, each target's ``own`` paragraphs on it, and what is said of all at once."""

    question: str
    own: Mapping[str, tuple[str, ...]]
    shared: str = ""

    @property
    def paragraphs(self) -> list[str]:
        """The whole answer, with the targets named if there are several."""
        paragraphs = []
        for target, own in self.own.items():
            label = f"{target}: " * (len(self.own) > 1)
            paragraphs += [*(label + first for first in own[:1]), *own[1:]]
        return [*paragraphs, *filter(None, [self.shared])]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The answers by topic, or why they are ``withheld``; and what goes with them."""

    answers: Mapping[str, Answer]
    withheld: str
    scope: str
    other_tests: str = ""
    family: str = ""
    memory: Mapping[str, str]


def findings(cohort: CohortResult) -> Findings:
    """Put a cohort into words, whichever release stored it."""
    settings, chosen, memory = (
        cohort.settings,
        scope(cohort.table, cohort.settings),
        _memory(cohort),
    )
    if len(cohort.lost) == cohort.table["subject"].nunique():
        return Findings(answers={}, withheld=NOBODY, scope=chosen, memory=memory)
    if not cohort.family_sizes:
        return Findings(answers={}, withheld=UNCORRECTED, scope=chosen, memory=memory)

    reference, targets = settings.reference, " or ".join(settings.targets)
    answers = {
        "published": Answer(
            f"Does {targets} have dependence outside the graph selected on {reference}?",
            own={},
            shared=_published(cohort),
        ),
        "change": _say_once(
            f"Did the network change from {reference} to {targets}, and in whom?",
            {target: _change(cohort, target) for target in settings.targets},
        ),
    }
    return Findings(
        answers=answers,
        withheld="",
        scope=chosen,
        other_tests=_other_tests(cohort),
        family=_family(cohort),
        memory=memory,
    )


def conclude(cohort: CohortResult) -> str:
    """Join the findings: a paragraph for each question, and then the detail."""
    found = findings(cohort)
    answers = [_join([answer.question, *answer.paragraphs]) for answer in found.answers.values()]
    paragraphs = [*answers, found.scope, found.other_tests, found.family]
    return found.withheld or "\n\n".join(filter(None, paragraphs))


def _say_once(question: str, said: Mapping[str, Said]) -> Answer:
    """Take out the sentences that every target has. Each keeps its opening, unless all agree."""
    first, *others = ([s for paragraph in own for s in paragraph if s] for own in said.values())
    common = [s for s in first if others and all(s in other for other in others)]
    if any(other != first for other in others):
        openings = {s for sentences in (first, *others) for s in sentences[:1]}
        common = [s for s in common if s not in openings]
    own = {
        target: tuple(filter(None, (_join(s for s in p if s not in common) for p in paragraphs)))
        for target, paragraphs in said.items()
    }
    return Answer(question, own, f"For each target: {_join(common)}" if common else "")


def _join(sentences: Iterable[str]) -> str:
    return " ".join(filter(None, sentences))


def _by_target(said: Mapping[str, str], settings: CohortSettings) -> str:
    """Give a figure once if it holds for every target, and otherwise with each target's name."""
    if len(said) < len(settings.targets) or len(set(said.values())) > 1:
        return " and ".join(f"{figure} for {target}" for target, figure in said.items())
    return next(iter(said.values())) + " for each target" * (len(said) > 1)


def _rejections(cohort: CohortResult, column: str) -> str:
    """Count the subjects who reject; nothing, if nobody was tested."""
    alpha, tested = cohort.settings.alpha, cohort.table.dropna(subset=column)
    said = {str(t): rejections(p, alpha) for t, p in tested.groupby("target", sort=False)[column]}
    return _by_target(said, cohort.settings)


def _published(cohort: CohortResult) -> str:
    """Say what the paper's procedure shows, or why it shows nothing."""
    settings, table = cohort.settings, cohort.table
    if not settings.published:
        return "The published procedure was turned off."
    short = short_runs(table, settings)
    if not (family := int(table["p_target"].count())):
        return short or "The published procedure could not be completed for any subject."
    found = (
        f"The published containment test rejects in {_rejections(cohort, 'p_target_holm')} "
        f"(p_target_holm <= {settings.alpha:g}; the Holm family is {count(family, 'test')})."
    )
    doubt = ""
    if LEVEL_IN_DOUBT in set(cohort.warnings.get("code", ())):
        doubt = "On data like these its bootstrap can reject too often"
        if steady := _rejections(cohort, "p_studentized_holm"):
            doubt += f"; the studentized test, which does not, rejects in {steady}"
    return _join([found, doubt and f"{doubt}.", _control(cohort), short])


def _control(cohort: CohortResult) -> str:
    settings, table = cohort.settings, cohort.table
    limit = (
        "A rejection does not say that the phases differ: the graph selected on "
        f"{settings.reference} leaves out weak edges that {' or '.join(settings.targets)} may "
        "share."
    )
    if not (found := _rejections(cohort, "p_control")):
        why = "could not be computed" if settings.control else "was turned off"
        return f"The negative control {why}. {limit}"
    control = f"The negative control, the same procedure on the two halves of {settings.reference},"
    found += f" (p_control <= {settings.alpha:g}, uncorrected)"
    if not (table["p_control"] <= settings.alpha).any():
        return f"{control} rejects in {found}. {limit}"
    if not (table["p_target_holm"] <= settings.alpha).any():
        return f"{control} rejects in {found}, where no difference is expected."
    return (
        f"{control} rejects too, in {found}. So the containment rejections are no evidence of a "
        "difference between phases."
    )


def too_short(rows: pd.DataFrame, settings: CohortSettings, share: float = 1) -> pd.Series:
    """Tell where this share of the reference phase has too few frames to select a graph on."""
    if not len(rows):
        return pd.Series(dtype=bool)
    plain = settings.published and settings.shrinkage == 0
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


def _change(cohort: CohortResult, target: str) -> Said:
    return [[paragraph] for paragraph in change_answer(cohort, target)]


def _other_tests(cohort: CohortResult) -> str:
    settings = cohort.settings
    target = settings.targets[0] if len(settings.targets) == 1 else "target"
    words = {"target": target, "reference": settings.reference, "alpha": settings.alpha}
    sentences = []
    for test in SUBJECT_TESTS:
        column = f"{test.pvalue}_holm"
        if test.finding and column in cohort.table and (found := _rejections(cohort, column)):
            sentences += [test.finding.format(found=found, **words), test.caveat]
    return _join([*sentences, *_group(cohort)])


def _group(cohort: CohortResult) -> Iterator[str]:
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


def _family(cohort: CohortResult) -> str:
    settings, table = cohort.settings, cohort.table
    sizes = {column: size for column, size in cohort.family_sizes.items() if size}
    if not sizes:
        return ""
    members = "one per subject"
    if len(settings.targets) > 1:
        members += f" and target phase ({', '.join(settings.targets)} together)"
    family = count(max(sizes.values()), "test")
    if len(set(sizes.values())) > 1:
        family = ", ".join(f"{count(size, 'test')} for {column}" for column, size in sizes.items())
    text = f"Each kind of p-value is corrected by itself. The Holm family is {family}, {members}."
    made = {test.name for test in TESTS if test.pvalue in sizes} | (
        {GROUP.name} if cohort.group else set()
    )
    if cohort.change and (kept := [t.name for t in TESTS if t.compatibility and t.name in made]):
        text += f" Kept only for compatibility: the {' and the '.join(kept)} test."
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
