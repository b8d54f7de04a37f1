"""What a run would answer, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from brainggm._utils._messages import count
from brainggm.cohort._failures import OK
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._words._conclusion import scope
from brainggm.cohort._words._published import short_runs

if TYPE_CHECKING:
    import pandas as pd

    from brainggm.cohort._forecast import ExpectedTest, Outlook


def expectations(outlook: Outlook, settings: CohortSettings) -> list[str]:
    """Say of each target, contrast or single phase which tests its subjects allow."""
    lines: dict[str, list[str]] = {}
    for label, rows in outlook.table.groupby("target", sort=False):
        expected = outlook.tests.get(str(label))
        own = []
        if settings.published and label in settings.targets:
            own.append(_published(rows, settings))
        if expected:
            own.append(_across_subjects(expected, settings))
        for line in filter(None, own):
            lines.setdefault(line, []).append(str(label))
    said = _with_labels(lines, settings)
    if lines and (outlook.runs["kind"] != "table").any():
        said.append(
            "No voxel was read. Images are counted with all the atlas's regions, and may yet turn "
            "out to have empty ones, blank frames, or too narrow a band for an inverse."
        )
    return [*said, *filter(None, [scope(outlook.table, settings, "will be")])]


def variable_notes(outlook: Outlook, settings: CohortSettings) -> list[str]:
    """Say how each variable of the subjects was understood."""
    lines: dict[str, list[str]] = {}
    for label, expected in outlook.tests.items():
        for line in expected.variable_notes:
            lines.setdefault(line, []).append(label)
    return _with_labels(lines, settings)


def _with_labels(lines: dict[str, list[str]], settings: CohortSettings) -> list[str]:
    if len(settings.labels) == 1:
        return list(lines)
    return [f"{' and '.join(labels)}: {line}" for line, labels in lines.items()]


def _published(rows: pd.DataFrame, settings: CohortSettings) -> str:
    able = int((rows["status"] == OK).sum())
    enough = f"The published procedure can start for {count(able, 'subject')}. " if able else ""
    return f"{enough}{short_runs(rows, settings)}".strip()


def _across_subjects(expected: ExpectedTest, settings: CohortSettings) -> str:
    test = "association test" if settings.phase else "change test"
    if not settings._topics:
        test = "graph of the cohort"
    if not expected.n_subjects:
        return f"There will be no {test}. {expected.obstacle}"
    if not settings._topics:
        return f"This gives the cohort's graph, from {count(expected.n_subjects, 'subject')}."
    sentences = [f"The {test} has {count(expected.n_subjects, 'subject')}."]
    if expected.obstacle:
        sentences.append(f"It cannot take the subjects' variables. {expected.obstacle}")
    elif expected.n_with_variables < expected.n_subjects:
        sentences.append(f"The question about their variables has {expected.n_with_variables:,}.")
    if not settings.phase:
        sentences.append(
            f"A phase is repeated in {expected.n_repeated:,}, which is what subjects are tested "
            "against."
            if expected.n_repeated
            else "Nobody has two runs of a phase, so single subjects get no p-value."
        )
    if settings.kind == "auto" and expected.kind == "correlation":
        sentences.append(
            "The runs are too short for partial correlations, or their band too narrow, so its "
            "pairs will be correlations."
        )
    return " ".join(sentences)
