"""A cohort's result as text for a terminal: one fact to a line, on one screen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from brainggm._store._text_files import printable
from brainggm._utils._messages import Record, and_list, count
from brainggm._utils._sentences import Rank, Sentence
from brainggm.cohort._tests import TESTS
from brainggm.cohort._words._conclusion import Findings, findings, title
from brainggm.cohort._words._problems import Problems, grouped, problems
from brainggm.cohort._words._published import LEVEL_IN_DOUBT, short_runs, too_short
from brainggm.cohort._words._text import bullets, span, text_table, wrap

if TYPE_CHECKING:
    from brainggm.cohort._results import CohortResult

# A screen has 30 lines. The command adds a progress bar, two paths, and one line if subjects fail.
_MOST_LINES = 27
_LINES_PER_FURTHER_COMPARISON = 12
# So many subjects get a row each, beside and without the answers across subjects.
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
# These warnings cast no doubt on any answer.
_MILD = ("phases_unused", "plain_correlations")


@dataclass(frozen=True)
class _Block:
    """Lines that a screen keeps or drops together."""

    text: str
    rank: Rank = Rank.ESSENTIAL


@dataclass
class _Screen:
    """The answers, then the warnings of three kinds, and then who lacks which result."""

    blocks: list[_Block]
    about_all: list[str]
    of_subjects: list[str]
    mild: list[str]
    gaps: str
    n_hidden: int = 0

    @property
    def text(self) -> str:
        warnings = [*self.about_all, *self.of_subjects, *self.mild]
        heading = (
            f"Warnings ({self.n_hidden} more in warnings.tsv)" if self.n_hidden else "Warnings"
        )
        listed = bullets(heading, warnings)
        if self.n_hidden and not warnings:
            listed = f"{count(self.n_hidden, 'warning')} in warnings.tsv"
        return _lines(*(block.text for block in self.blocks), listed, self.gaps)

    @property
    def n_lines(self) -> int:
        return len(self.text.splitlines())

    def shorten(self) -> bool:
        """Drop what is missed least, and tell whether there was anything. The essential stays."""
        return (
            self._drop_block(Rank.SPARE)
            or self._drop_warning(self.mild, keep=0)
            or self._drop_block(Rank.USUAL)
            or self._drop_warning(self.of_subjects, keep=1)
        )

    def _drop_block(self, rank: Rank) -> bool:
        places = [place for place, block in enumerate(self.blocks) if block.rank == rank]
        if places:
            del self.blocks[places[-1]]
        return bool(places)

    def _drop_warning(self, warnings: list[str], keep: int) -> bool:
        if len(warnings) <= keep:
            return False
        warnings.pop()
        self.n_hidden += 1
        return True


def summarize(cohort: CohortResult) -> str:
    """Lay out the answers, long memory, and what went wrong."""
    wrong = problems(cohort)
    about_all, of_subjects = _warnings(cohort, wrong.warnings)
    screen = _Screen(
        blocks=[block for block in _blocks(cohort, findings(cohort)) if block.text],
        about_all=about_all,
        of_subjects=grouped(of_subjects),
        mild=grouped({r.code: r for r in wrong.warnings if r.code in _MILD}.values()),
        gaps=_gaps(wrong),
    )
    room = _room(cohort)
    if screen.n_lines > room:
        screen.of_subjects = grouped(of_subjects, most_of_a_kind=1)
    while screen.n_lines > room and screen.shorten():
        pass
    return screen.text


def failures(cohort: CohortResult) -> str:
    """Say only why a status is not "ok", or a change test is missing."""
    short = cohort.table[too_short(cohort.table, cohort.settings)]
    test = "association test" if cohort.settings.phase else "change test"
    untested = (f"No {test} of {label}: {why}" for label, why in cohort.unavailable.items())
    paragraphs = [short_runs(short, cohort.settings), *untested]
    return _lines(*map(wrap, paragraphs), _gaps(problems(cohort)))


def _room(cohort: CohortResult) -> int:
    tests = [answer.result for answer in cohort.main_answers.values() if answer.result]
    n_further = max(sum(len(test._comparisons) for test in tests) - 1, 0)
    return _MOST_LINES - bool(cohort.failed) + _LINES_PER_FURTHER_COMPARISON * n_further


def _blocks(cohort: CohortResult, found: Findings) -> Iterator[_Block]:
    settings, table = cohort.settings, cohort.table
    heading = f"{title(settings)}, {count(table['subject'].nunique(), 'subject')}"
    yield _Block(printable(heading) + (" (simulated data)" if cohort.simulated else ""))
    analysed = table[~table["subject"].isin(list(cohort.lost))]
    yield _Block(
        _main_table(cohort, analysed), Rank.USUAL if cohort.main_answers else Rank.ESSENTIAL
    )
    if found.withheld:
        yield _Block(_lines(wrap(short_runs(analysed, settings)), wrap(found.withheld)))
        return
    for number, answer in enumerate(found.answers.values(), 1):
        yield _Block(wrap(answer.question, f"{number}. " if len(found.answers) > 1 else ""))
        for sentence in answer.lines(Rank.SPARE):
            yield from _sentence_blocks(sentence)
    yield _Block(wrap(found.scope))
    yield _Block(wrap(found.numbering))
    yield _Block(wrap(_memory(cohort, found)), Rank.USUAL)


def _sentence_blocks(sentence: Sentence) -> Iterator[_Block]:
    """Keep a sentence with its first item. The others are spare."""
    indent = "     " if sentence.continues else "   "
    items = [wrap(item, f"{indent}  ") for item in sentence.items]
    yield _Block(_lines(wrap(sentence.text, indent), *items[:1]), sentence.rank)
    yield from (_Block(item, Rank.SPARE) for item in items[1:])


def _gaps(wrong: Problems) -> str:
    return _lines(
        *map(wrap, wrong.absences),
        bullets("Not computed", grouped(wrong.gaps)),
        bullets("Failed", grouped(wrong.failed)),
    )


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def _memory(cohort: CohortResult, found: Findings) -> str:
    """Give each verdict once, with the phases that have it. The report has the figures."""
    phases_of: dict[str, list[str]] = {}
    for phase in found.memory:
        if (pool := cohort.memory.get(phase)) is None:
            verdict = "not tested"
        elif pool.reason:
            verdict = "cannot tell"
        else:
            verdict = f"{pool.verdict}, with H < 0.75 {pool.theory},"
        phases_of.setdefault(verdict, []).append(phase)
    verdicts = [f"{verdict} in {and_list(phases)}" for verdict, phases in phases_of.items()]
    return f"Long memory: {'; '.join(verdicts)}." if verdicts else ""


def _warnings(cohort: CohortResult, records: list[Record]) -> tuple[list[str], list[Record]]:
    """Word those about the whole cohort, and pass on those about some subjects.

    The routine is left to ``warnings.tsv``, so that the unusual is seen.
    """
    told, counts = {LEVEL_IN_DOUBT} if cohort.family_sizes else set(), []
    for code, (column, what) in _ROUTINE.items():
        rows = cohort.table[cohort.table[column] > 0]
        if len(rows) and len({r.subject for r in records if r.code == code}) > _FEW:
            told.add(code)
            who = count(rows["subject"].nunique(), "subject")
            units = f"{what}s" if rows[column].max() > 1 else what
            counts.append(f"{span(rows[column])} {units} in each of {who}")
    # Each test and target raises these anew, with the same remedy.
    first = {r.code: r for r in reversed(records) if r.code in _RECURRING}
    told.update(_MILD)
    if cohort.main_answers:
        told.add("look_alikes")  # It stands beside the verdict.
    kept = [r for r in records if r.code not in told and first.get(r.code, r) is r]
    about_all = grouped(r for r in kept if r.subject is None)
    if counts:
        about_all.append(f"Left out: {', and '.join(counts)}.")
    return about_all, [record for record in kept if record.subject is not None]


def _main_table(cohort: CohortResult, table: pd.DataFrame) -> str:
    """Show the subjects' p-values or their range, unless they would crowd out the answers."""
    main = [name for test in TESTS for name, column in test.columns.items() if column.main]
    filled = [name for name in main if table[name].count()]
    n_subjects = table["subject"].nunique()
    if not any(test.pvalue in filled for test in TESTS):
        return ""
    if cohort.main_answers and n_subjects > _FEW_ROWS:
        return ""
    if n_subjects > _MOST_ROWS:
        figures = table.groupby("target", sort=False)[["n_regions", *filled]]
        table = figures.quantile(np.array([*_RANGE]), "nearest").rename(_RANGE, level=1)
        table = table.reset_index(names=["target", "subject"])
    labels = ["subject", "target"] if len(cohort.settings.labels) > 1 else ["subject"]
    # No line names the tests here, so a column goes by its name, but for the obvious.
    headings = {"n_regions": "regions", "n_edges": "edges"}
    headings |= {f"{test.pvalue}_holm": "Holm" for test in TESTS}
    names = [*labels, "n_regions", *filled]
    return text_table([(headings.get(name, name), table[name]) for name in names], len(labels))
