"""A cohort's result as text for a terminal."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from brainggm._store._text_files import printable
from brainggm.cohort._failures import OK
from brainggm.cohort._words._conclusion import NOBODY, UNCORRECTED, findings, questions
from brainggm.cohort._words._evidence import Evidence
from brainggm.cohort._words._messages import grouped
from brainggm.cohort._words._published import doubts_level, short_runs, too_short
from brainggm.cohort._words._text import bullets, count, span, text_table, wrap

_MOST_ROWS = 20
# The columns of each question, by heading. The control is judged uncorrected.
_PUBLISHED = {"n_edges": "edges", "p_target": None, "p_target_holm": "Holm", "p_control": None}
_CHANGE = {"change_score": None, "p_change": None, "p_change_holm": "Holm"}
# With more subjects than this, their dropped frames and regions are counted, not listed.
_FEW = 3
_DROPPED = {
    "frames": ("n_dropped_frames", r"dropped \d+ of \d+ frames"),
    "regions": ("n_dropped_regions", r"regions are missing or unusable"),
}
_FOLDER = re.compile(r"(?<!\S)(?:/|[A-Za-z]:\\)\S*[/\\]")


def summarize(cohort: Evidence) -> str:
    """Lay out the subjects, the two questions, long memory, and what went wrong."""
    settings, table = cohort.settings, cohort.table
    title = f"{', '.join(settings.targets)} against {settings.reference}"
    title += f", {count(table['subject'].nunique(), 'subject')}"
    title += " (simulated data)" if cohort.simulated else ""
    analysed = table[~table["subject"].isin(list(cohort.lost))]
    if not len(analysed):
        answers = [NOBODY]
    elif cohort.family_sizes:
        answers = _answers(cohort)
    else:
        answers = [wrap(short_runs(table.drop_duplicates("subject"), settings)), wrap(UNCORRECTED)]
    sections = [
        _lines(printable(title), _main_table(analysed, several_targets=len(settings.targets) > 1)),
        *answers,
        _lines(bullets("Warnings", _warnings(cohort)), _gaps(cohort)),
    ]
    return "\n\n".join(filter(None, sections))


def failures(cohort: Evidence) -> str:
    """Say only why a status is not "ok", or a change test is missing."""
    short = cohort.table[too_short(cohort.table, cohort.settings)].drop_duplicates("subject")
    untested = (f"No change test of {target}: {why}" for target, why in cohort.unavailable.items())
    return _lines(*map(wrap, [short_runs(short, cohort.settings), *untested]), _gaps(cohort))


def _gaps(cohort: Evidence) -> str:
    return _lines(
        bullets("Not computed", grouped(not_computed(cohort))),
        bullets("Failed", grouped(cohort.lost.items())),
    )


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def _answers(cohort: Evidence) -> list[str]:
    found, settings = findings(cohort), cohort.settings
    sections = []
    for target in settings.targets:
        first, second = questions(target, settings)
        paragraphs = [wrap(paragraph, "   ") for paragraph in found.change[target]]
        published = wrap(found.published[target], "   ")
        sections.append(_lines(wrap(first, "1. "), published, wrap(second, "2. "), *paragraphs))
    # Without an answer to the second question, the other tests are all that there is.
    answered = any(pd.notna(result.pvalue) for result in cohort.change.values())
    detail = () if answered else found.detail[:-1]
    return [*sections, _lines(*map(wrap, [found.scope, *detail, _memory(cohort, found.memory)]))]


def _memory(cohort: Evidence, sentences: Mapping[str, str]) -> str:
    """Give the first phase's sentence, and of the others only their verdicts."""
    verdicts = {p: f"{m.verdict}; H < 0.75 {m.theory}" for p, m in cohort.memory.items()}
    parts: list[str] = []
    for phase, sentence in sentences.items():
        if not parts or phase not in verdicts:
            parts.append(f"{phase}: {sentence}")
        elif verdicts[phase] == verdicts.get(next(iter(sentences))):
            parts.append(f"Likewise in {phase}.")
        else:
            parts.append(f"In {phase}: {verdicts[phase]}.")
    return " ".join(parts)


def _warnings(cohort: Evidence) -> list[str]:
    """Leave the routine to ``warnings.tsv``, so that the unusual is seen."""
    warnings, counts = cohort.warnings, []
    if cohort.family_sizes:  # The first answer has these.
        warnings = warnings[~doubts_level(warnings["message"])]
    for what, (column, pattern) in _DROPPED.items():
        routine = warnings["message"].astype(str).str.contains(pattern)
        rows = cohort.table[cohort.table[column] > 0]
        if len(rows) and warnings.loc[routine, "subject"].nunique() > _FEW:
            warnings = warnings[~routine]
            who = count(rows["subject"].nunique(), "subject")
            counts.append(f"{span(rows[column])} {what} in each of {who}")
    lines = grouped((subject, _FOLDER.sub("", text)) for subject, text in warnings.to_numpy())
    return [f"Left out: {', and '.join(counts)}."] * bool(counts) + lines


def _main_table(table: pd.DataFrame, several_targets: bool) -> str:
    """Show the subjects' p-values. Where there are none, the answers say all."""
    filled = [name for name in _PUBLISHED | _CHANGE if name in table and table[name].count()]
    if not any(name.startswith("p_") for name in filled):
        return ""
    shown = table[:_MOST_ROWS] if len(table) > _MOST_ROWS + 1 else table
    labels = ["subject", "target"] if several_targets else ["subject"]
    columns: list[tuple[str, Any]] = [(name, shown[name]) for name in labels]
    columns.append(("regions", shown["n_regions"]))
    columns += [((_PUBLISHED | _CHANGE)[name] or name, shown[name]) for name in filled]
    rest = len(table) - len(shown)
    return text_table(columns, len(labels)) + (f"\nand {rest:,} more rows" if rest else "")


def not_computed(cohort: Evidence) -> list[tuple[str, str]]:
    """List what subjects with results lack, but for short runs, which the first answer covers."""
    settings = cohort.settings
    table = cohort.table[~cohort.table["subject"].isin(list(cohort.lost))]
    refused = (table["status"] != OK) & ~too_short(table, settings)
    # With no graph, or halves too short, the notes would only repeat that.
    explained = (table["status"] != OK) | too_short(table, settings, 1 / 2)
    lacking = (table["status"] == OK) & table["p_studentized"].isna() & settings.studentized
    lacking |= table["p_difference"].isna() & settings.difference
    noted = table["notes"].notna() & (~explained | lacking)
    return [
        *zip(table.loc[refused, "subject"], table.loc[refused, "status"], strict=True),
        *zip(table.loc[noted, "subject"], table.loc[noted, "notes"], strict=True),
    ]
