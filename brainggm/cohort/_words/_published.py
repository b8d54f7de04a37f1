"""The tests within subjects in words: the published procedure, its control, and the others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from brainggm._utils._messages import count, listing, option, which
from brainggm._utils._sentences import Rank, Sentence
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._tests import GROUP, SUBJECT_TESTS, shared_level
from brainggm.cohort._words._text import span

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

# The warning that the published bootstrap may not keep its level, which its answer gives.
LEVEL_IN_DOUBT = "direct_level"


def published(cohort: CohortResult) -> Iterator[Sentence]:
    """Say what the paper's procedure shows, or why it shows nothing."""
    settings = cohort.settings
    short = [Sentence(text) for text in _short_runs(cohort.table, settings, "It")]
    if not (found := _rejections(cohort, "p_target_holm")):
        yield from short or [Sentence("The published procedure could not be completed for anyone.")]
        return
    in_doubt = any(record.code == LEVEL_IN_DOUBT for record in cohort.records)
    doubt = "; here it can reject too often" if in_doubt else ""
    yield Sentence(f"The containment test rejects in {found} (Holm, {settings.alpha:g}){doubt}.")
    yield from _control(cohort)
    yield from short
    named = _rejections(cohort, "p_target_holm", named=True)
    if named != found:
        yield Sentence(f"By name, it rejects in {named}.", Rank.DETAIL)
    steady = _rejections(cohort, "p_studentized_holm", named=True)
    if in_doubt and steady not in ("", named):
        text = f"The studentized test, which keeps its level, rejects in {steady}."
        yield Sentence(text, Rank.DETAIL)


def _control(cohort: CohortResult) -> Iterator[Sentence]:
    settings, table = cohort.settings, cohort.table
    found = _rejections(cohort, "p_control")
    halves = f"the halves of {settings.reference}"
    if not found:
        why = "could not be computed" if settings.control else "was turned off"
        yield Sentence(f"The control {why}. A rejection does not say that the phases differ.")
    elif not (table["p_control"] <= settings.alpha).any():
        yield Sentence(
            f"On {halves} it rejects in none, but a rejection does not say that the phases differ."
        )
    elif (table["p_target_holm"] <= settings.alpha).any():
        yield Sentence(
            f"So does its control on {halves}, in {found}: no evidence that phases differ."
        )
    else:
        yield Sentence(f"Its control on {halves} rejects in {found}, where nothing should differ.")
    yield Sentence("The graph leaves out weak edges that both phases may have.", Rank.DETAIL)
    if found:
        yield Sentence("The control's p-values are not corrected.", Rank.DETAIL)


def _by_target(figures: Mapping[str, str], settings: CohortSettings) -> str:
    """Give a figure once if it holds for every target, and otherwise with each target's name."""
    if len(figures) < len(settings.targets) or len(set(figures.values())) != 1:
        return " and ".join(f"{figure} for {target}" for target, figure in figures.items())
    figure = next(iter(figures.values()))
    return f"{figure} for each target" if len(figures) > 1 else figure


def _rejections(cohort: CohortResult, column: str, named: bool = False) -> str:
    """Count the subjects who reject; nothing, if nobody was tested."""
    figures = {}
    for target, rows in cohort.table.dropna(subset=column).groupby("target", sort=False):
        found = rows[column] <= cohort.settings.alpha
        who = which(rows["subject"], found) if named else ""
        figures[str(target)] = f"{found.sum():,} of {count(len(found), 'subject')}{who}"
    return _by_target(figures, cohort.settings)


def too_short(rows: pd.DataFrame, settings: CohortSettings, share: float = 1) -> pd.Series:
    """Tell where this share of the reference phase has too few frames to select a graph on."""
    if not len(rows):
        return pd.Series(dtype=bool)
    plain = settings.published and settings.shrinkage == 0 and rows["target"].isin(settings.targets)
    return (rows["n_frames_reference"] * share // 1 <= rows["n_regions"]) & plain


def short_runs(rows: pd.DataFrame, settings: CohortSettings) -> str:
    """Say once for whom the procedure or its control lacks frames, and how to get it."""
    return " ".join(_short_runs(rows, settings, "The published procedure"))


def _short_runs(rows: pd.DataFrame, settings: CohortSettings, procedure: str) -> list[str]:
    if not len(rows):
        return []
    rows = rows.sort_values("n_regions", ascending=False).drop_duplicates("subject")
    whole = too_short(rows, settings)
    halves = too_short(rows, settings, 1 / 2) & ~whole & settings.control
    if not (whole | halves).any():
        return []

    def who(short: pd.Series) -> str:
        frames, regions = (span(rows.loc[short, n]) for n in ("n_frames_reference", "n_regions"))
        return f"{count(short.sum(), 'subject')} ({frames} against {regions})"

    sentences = []
    if whole.any():
        sentences.append(f"{procedure} needs more frames than regions: no answer for {who(whole)}.")
    if halves.any():
        needs = "The control needs twice as many frames as regions"
        sentences.append(f"{needs}: no answer for {who(halves)}.")
    skip = option("published" if whole.any() else "control", False)
    fewest = rows["n_frames_reference"].min() // (1 if whole.any() else 2)
    remedy = (
        f"Use under {fewest:,.0f} regions ({option('networks')}, {option('regions')}) or "
        f"{option('shrinkage', 'auto')}; {skip} skips it."
    )
    return [*sentences, remedy]


def other_tests(cohort: CohortResult, compatibility: bool) -> str:
    """Give the findings of the other tests, or of those that are kept for ``compatibility``."""
    settings = cohort.settings
    target = settings.targets[0] if len(settings.targets) == 1 else "target"
    words = {"target": target, "reference": settings.reference, "alpha": settings.alpha}
    sentences = []
    for test in SUBJECT_TESTS:
        column = f"{test.pvalue}_holm"
        asked = test.finding and test.compatibility == compatibility and column in cohort.table
        if asked and (found := _rejections(cohort, column)):
            sentences += [test.finding.format(found=found, **words), test.caveat]
    if compatibility:
        sentences += _group(cohort)
    return " ".join(filter(None, sentences))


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


def holm_family(cohort: CohortResult) -> str:
    """Say which p-values Holm's method corrected together."""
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
            f" {len(lost):,} of {count(table['subject'].nunique(), 'subject')} had no test "
            f"({listing(lost)}); a test that was not computed is not in the family."
        )
    return text
