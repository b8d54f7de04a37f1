"""A cohort's result as text for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from brainggm._store._text_files import printable
from brainggm._utils._messages import Record, count
from brainggm.cohort._tests import TESTS
from brainggm.cohort._words._conclusion import (
    LEVEL_IN_DOUBT,
    Findings,
    findings,
    short_runs,
    title,
    too_short,
)
from brainggm.cohort._words._problems import Problems, grouped, problems
from brainggm.cohort._words._text import bullets, span, text_table, wrap

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

# So many subjects get a row each, below and without the answers across subjects.
_FEW_ROWS, _MOST_ROWS = 5, 20
_RANGE = {0: "lowest", 0.5: "median", 1: "highest"}
# With more subjects than this, their dropped frames and regions are counted, not listed.
_FEW = 3
# The codes of those warnings, and the columns that count what they tell.
_ROUTINE = {
    "dropped_frames": ("n_dropped_frames", "frame"),
    "dropped_regions": ("n_dropped_regions", "region"),
}
_RECURRING = ("holm_resolution", "too_few_units")


def summarize(cohort: CohortResult) -> str:
    """Lay out the subjects, the answers, long memory, and what went wrong."""
    settings, table = cohort.settings, cohort.table
    found, wrong = findings(cohort), problems(cohort)
    heading = f"{title(settings)}, {count(table['subject'].nunique(), 'subject')}"
    heading = printable(heading) + " (simulated data)" * cohort.simulated
    analysed = table[~table["subject"].isin(list(cohort.lost))]
    subjects = _main_table(cohort, analysed)
    answers = _answers(found)
    if found.withheld:
        answers = _lines(wrap(short_runs(analysed, settings)), wrap(found.withheld))
    rest = [] if found.withheld else [found.scope, _memory(cohort, found)]
    warnings = bullets("Warnings", _warnings(cohort, wrong.warnings))
    sections = [
        _lines(heading, subjects and f"{subjects}\n", answers),
        _lines(*map(wrap, rest), warnings, _gaps(wrong)),
    ]
    return "\n\n".join(filter(None, sections))


def failures(cohort: CohortResult) -> str:
    """Say only why a status is not "ok", or a change test is missing."""
    short = cohort.table[too_short(cohort.table, cohort.settings)]
    test = "association test" if cohort.settings.phase else "change test"
    untested = (f"No {test} of {label}: {why}" for label, why in cohort.unavailable.items())
    paragraphs = [short_runs(short, cohort.settings), *untested]
    return _lines(*map(wrap, paragraphs), _gaps(problems(cohort)))


def _gaps(wrong: Problems) -> str:
    return _lines(
        bullets("Not computed", grouped(wrong.gaps)), bullets("Failed", grouped(wrong.failed))
    )


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def _answers(found: Findings) -> str:
    lines = []
    for number, answer in enumerate(found.answers.values(), 1):
        lines.append(wrap(answer.question, f"{number}. " * (len(found.answers) > 1)))
        for paragraph in answer.paragraphs(details=False):
            text, *items = paragraph.split("\n")
            lines += [wrap(text, "   "), *(wrap(item, "     ") for item in items)]
    return _lines(*lines)


def _memory(cohort: CohortResult, found: Findings) -> str:
    """Give the first phase's sentence, then the phases that agree with it, then the others."""
    if not found.memory:
        return ""
    first, *later = found.memory
    verdicts = {phase: (pool.verdict, pool.theory) for phase, pool in cohort.memory.items()}
    alike = [p for p in later if p in verdicts and verdicts[p] == verdicts.get(first)]
    sentences = [f"{first}: {found.memory[first]}"]
    sentences += [f"Likewise in {' and '.join(alike)}."] * bool(alike)
    for phase in (phase for phase in later if phase not in alike):
        if (pool := cohort.memory.get(phase)) is None:
            sentences.append(f"{phase}: {found.memory[phase]}")
        elif pool.reason:
            sentences.append(f"In {phase} the data cannot tell.")
        else:
            sentences.append(
                f"In {phase} long memory is {pool.verdict}, and H < 0.75 is {pool.theory}."
            )
    return " ".join(sentences)


def _warnings(cohort: CohortResult, records: list[Record]) -> list[str]:
    """Leave the routine to ``warnings.tsv``, so that the unusual is seen."""
    said, counts = {LEVEL_IN_DOUBT} if cohort.family_sizes else set(), []
    for code, (column, what) in _ROUTINE.items():
        rows = cohort.table[cohort.table[column] > 0]
        if len(rows) and len({r.subject for r in records if r.code == code}) > _FEW:
            said.add(code)
            who = count(rows["subject"].nunique(), "subject")
            plural = "s" * int(rows[column].max() > 1)
            counts.append(f"{span(rows[column])} {what}{plural} in each of {who}")
    # Each test and target raises these anew, with the same remedy.
    first = {r.code: r for r in reversed(records) if r.code in _RECURRING}
    lines = grouped(r for r in records if r.code not in said and first.get(r.code, r) is r)
    return [f"Left out: {', and '.join(counts)}."] * bool(counts) + lines


def _main_table(cohort: CohortResult, table: pd.DataFrame) -> str:
    """Show the subjects' p-values, or their range where the rows would crowd out the answers."""
    main = [name for test in TESTS for name, column in test.columns.items() if column.main]
    filled = [name for name in main if name in table and table[name].count()]
    if not any(test.pvalue in filled for test in TESTS):
        return ""
    if table["subject"].nunique() > (_FEW_ROWS if cohort.main_answers else _MOST_ROWS):
        figures = table.groupby("target", sort=False)[["n_regions", *filled]]
        table = figures.quantile(np.array([*_RANGE]), "nearest").rename(_RANGE, level=1)
        table = table.reset_index(names=["target", "subject"])
    labels = ["subject", "target"] if len(cohort.settings.labels) > 1 else ["subject"]
    # No line names the tests here, so a column goes by its name, but for the obvious.
    headings = {"n_regions": "regions", "n_edges": "edges"}
    headings |= {f"{test.pvalue}_holm": "Holm" for test in TESTS}
    names = [*labels, "n_regions", *filled]
    return text_table([(headings.get(name, name), table[name]) for name in names], len(labels))
