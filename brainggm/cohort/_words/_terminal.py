"""A cohort's result as text for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from brainggm._store._text_files import printable
from brainggm._utils._messages import Record
from brainggm.cohort._tests import TESTS
from brainggm.cohort._words._conclusion import (
    LEVEL_IN_DOUBT,
    Findings,
    findings,
    short_runs,
    too_short,
)
from brainggm.cohort._words._problems import Problems, grouped, problems
from brainggm.cohort._words._text import bullets, count, span, text_table, wrap

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

_MOST_ROWS = 20
# With more subjects than this, their dropped frames and regions are counted, not listed.
_FEW = 3
# The codes of those warnings, and the columns that count what they tell.
_ROUTINE = {
    "dropped_frames": ("n_dropped_frames", "frames"),
    "dropped_regions": ("n_dropped_regions", "regions"),
}


def summarize(cohort: CohortResult) -> str:
    """Lay out the subjects, the answers, long memory, and what went wrong."""
    settings, table = cohort.settings, cohort.table
    found, wrong = findings(cohort), problems(cohort)
    title = f"{', '.join(settings.targets)} against {settings.reference}"
    title += f", {count(table['subject'].nunique(), 'subject')}"
    title += " (simulated data)" if cohort.simulated else ""
    analysed = table[~table["subject"].isin(list(cohort.lost))]
    short = short_runs(analysed, settings)
    sections = [
        _lines(printable(title), _main_table(analysed, several_targets=len(settings.targets) > 1)),
        *([wrap(short), wrap(found.withheld)] if found.withheld else _answers(cohort, found)),
        _lines(bullets("Warnings", _warnings(cohort, wrong.warnings)), _gaps(wrong)),
    ]
    return "\n\n".join(filter(None, sections))


def failures(cohort: CohortResult) -> str:
    """Say only why a status is not "ok", or a change test is missing."""
    short = cohort.table[too_short(cohort.table, cohort.settings)]
    untested = (f"No change test of {target}: {why}" for target, why in cohort.unavailable.items())
    paragraphs = [short_runs(short, cohort.settings), *untested]
    return _lines(*map(wrap, paragraphs), _gaps(problems(cohort)))


def _gaps(wrong: Problems) -> str:
    return _lines(
        bullets("Not computed", grouped(wrong.gaps)), bullets("Failed", grouped(wrong.failed))
    )


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def _answers(cohort: CohortResult, found: Findings) -> list[str]:
    lines = []
    for number, answer in enumerate(found.answers.values(), 1):
        lines.append(wrap(answer.question, f"{number}. "))
        lines += [wrap(paragraph, "   ") for paragraph in answer.paragraphs]
    # Without an answer to the second question, the other tests are all that there is.
    answered = any(pd.notna(result.pvalue) for result in cohort.change.values())
    rest = [found.scope, "" if answered else found.other_tests, _memory(cohort, found)]
    return [_lines(*lines), _lines(*map(wrap, rest))]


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
            counts.append(f"{span(rows[column])} {what} in each of {who}")
    lines = grouped(record for record in records if record.code not in said)
    return [f"Left out: {', and '.join(counts)}."] * bool(counts) + lines


def _main_table(table: pd.DataFrame, several_targets: bool) -> str:
    """Show the subjects' p-values. Where there are none, the answers say all."""
    main = [name for test in TESTS for name, column in test.columns.items() if column.main]
    filled = [name for name in main if name in table and table[name].count()]
    if not any(test.pvalue in filled for test in TESTS):
        return ""
    shown = table[:_MOST_ROWS] if len(table) > _MOST_ROWS + 1 else table
    labels = ["subject", "target"] if several_targets else ["subject"]
    # No line names the tests here, so a column goes by its name, but for the obvious.
    headings = {"n_regions": "regions", "n_edges": "edges"}
    headings |= {f"{test.pvalue}_holm": "Holm" for test in TESTS}
    names = [*labels, "n_regions", *filled]
    columns: list[tuple[str, Any]] = [(headings.get(name, name), shown[name]) for name in names]
    rest = len(table) - len(shown)
    return text_table(columns, len(labels)) + (f"\nand {rest:,} more rows" if rest else "")
