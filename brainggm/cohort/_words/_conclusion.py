"""The plain statement of what a cohort run does and does not show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from brainggm._utils._messages import listing
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._words._change import change_answer
from brainggm.cohort._words._evidence import Evidence
from brainggm.cohort._words._published import doubts_level, published_answer
from brainggm.cohort._words._text import count, rejections, span

UNCORRECTED = (
    "These p-values are not corrected across subjects, and nothing should be concluded from them "
    "yet. Run the group level once every participant job has finished."
)
NOBODY = "No subject could be analysed, so nothing may be concluded. See status for why."


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Paragraphs on the two questions by target, on the chosen regions, and on all else."""

    published: Mapping[str, str]
    change: Mapping[str, tuple[str, ...]]
    scope: str
    detail: tuple[str, ...]
    memory: Mapping[str, str]


def findings(cohort: Evidence) -> Findings:
    """Put a corrected cohort into words, whichever release stored it."""
    settings, table = cohort.settings, cohort.table
    rows = {target: table[table["target"] == target] for target in settings.targets}
    family_size = int(table["p_target"].count())
    in_doubt = bool(doubts_level(cohort.warnings["message"]).any())
    detail = []
    for target, own in rows.items():
        tests = [_difference(own, target, settings), _studentized(own, settings)]
        detail.append(" ".join(filter(None, [*tests, _group(cohort.group.get(target), settings)])))
    return Findings(
        published={
            t: published_answer(own, t, settings, family_size, in_doubt) for t, own in rows.items()
        },
        change={target: change_answer(cohort, target) for target in rows},
        scope=scope(table, settings),
        detail=tuple(filter(None, [*detail, _family(cohort)])),
        memory=_memory(cohort),
    )


def conclude(cohort: Evidence) -> str:
    """Join the findings: the published procedure, the change, and then the detail."""
    if len(cohort.lost) == cohort.table["subject"].nunique():
        return NOBODY
    found, settings = findings(cohort), cohort.settings
    paragraphs = []
    for target in settings.targets:
        first, second = questions(target, settings)
        paragraphs.append(f"{first} {found.published[target]}")
        paragraphs.append(" ".join([second, *found.change[target]]))
    return "\n\n".join(filter(None, [*paragraphs, found.scope, *found.detail]))


def questions(target: str, settings: CohortSettings) -> tuple[str, str]:
    """Ask what the published procedure answers, and what the change test does."""
    return (
        f"Does {target} have dependence outside the graph selected on {settings.reference}?",
        f"Did the network change from {settings.reference} to {target}, and in whom?",
    )


def scope(table: pd.DataFrame, settings: CohortSettings) -> str:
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
        f"Only {span(table['n_regions'])} chosen regions were analysed ({choice}). Edges and "
        "partial correlations are conditional on the chosen regions only: a region left out can "
        "make two others look connected."
    )


def _difference(rows: pd.DataFrame, target: str, settings: CohortSettings) -> str:
    if not rows["p_difference"].count():
        return ""
    return (
        f"The difference test tells the {target} recording from the {settings.reference} recording "
        f"in {rejections(rows['p_difference_holm'], settings.alpha)} (p_difference_holm <= "
        f"{settings.alpha:g}). Two runs of one task often differ too, so that does not show an "
        "effect of the condition."
    )


def _studentized(rows: pd.DataFrame, settings: CohortSettings) -> str:
    if not rows["p_studentized"].count():
        return ""
    return (
        "The studentized test, which asks what the published one does, rejects in "
        f"{rejections(rows['p_studentized_holm'], settings.alpha)}."
    )


def _group(result: Any, settings: CohortSettings) -> str:
    if result is None:
        return ""
    level = settings.alpha / len(settings.targets)
    across = f"Across {count(result.n_subjects, 'subject')},"
    if 2.0 ** (1 - result.n_subjects) > level:
        return f"{across} the group test cannot reach {level:.2g}: it needs more subjects."
    found = [
        f"{count(int((table['pvalue'] <= level).sum()), 'pair')} of {units}"
        for units, table in (("regions", result.edges), ("networks", result.networks))
        if table is not None
    ]
    return (
        f"{across} the group test names {' and '.join(found)} (family-wise p <= {level:.2g}). Its "
        "values are shrunk, which spreads a change to other pairs and distorts its size: report "
        "pairs from the change test."
    )


def _family(cohort: Evidence) -> str:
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
    if lost := cohort.lost:
        text += (
            f" {len(lost):,} of {count(table['subject'].nunique(), 'subject')} failed "
            f"({listing(lost)}); a test that was not computed is not in the family."
        )
    return text


def _memory(cohort: Evidence) -> dict[str, str]:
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
