"""``brainggm cohort --dry-run``: what would be read, and what would come of it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainggm._utils._messages import Record, count, listing, warn
from brainggm._utils._threads import resolve_n_jobs
from brainggm.cli._exit_codes import Exit
from brainggm.cohort import (
    Outlook,
    OutputFolder,
    asks_across_subjects,
    bullets,
    expectations,
    foresee_cohort,
    grouped,
    list_cohort,
    make_settings,
    text_table,
    too_short,
    variable_notes,
    wrap,
)
from brainggm.exceptions import DownloadError

_NOT_SETTINGS = ("level", "n_jobs", "scheduler", "report", "quiet", "participants")
_NAMED = ("reference", "target", "rng")


def foretell(source: str, out_dir: str, options: dict[str, Any]) -> Exit:
    """Print the outlook, and return the exit code that it foretells."""
    given = {name: value for name, value in options.items() if name not in _NOT_SETTINGS}
    named = {name: given.pop(name) for name in _NAMED if name in given}
    settings = make_settings(given, **named)
    participants = options.get("participants")
    resolve_n_jobs(options.get("n_jobs"))
    OutputFolder(Path(out_dir).expanduser().absolute()).check()
    try:
        outlook = foresee_cohort(source, settings, participants, options.get("level"))
    except DownloadError as error:
        warn("dry_run_without_atlas", f"Without the atlas the runs can only be listed. {error}")
        outlook = list_cohort(source, settings, participants)
    base = Path(source).expanduser().absolute()
    base = base if base.is_dir() else base.parent
    table = outlook.table
    # What to expect has a word on these, with the remedies.
    short = {*table.loc[too_short(table, settings), ["subject", "target"]].itertuples(index=False)}
    failures = [r for r in outlook.failures if (r.subject, r.values.get("target")) not in short]
    n_subjects = len({*outlook.runs["subject"], *(record.subject for record in failures)})
    n_tests = n_subjects * len(settings.targets)
    family = f" The Holm family would be at most {count(n_tests, 'test')}." if n_tests else ""
    untested = [label for label, expected in outlook.tests.items() if expected.obstacle]
    is_whole = not outlook.failures and not (untested and asks_across_subjects(settings))
    sections = [
        wrap(_verdict(outlook, n_subjects, untested, is_whole)),
        bullets("To expect", expectations(outlook, settings)),
        bullets("Variables", variable_notes(outlook, settings)),
        bullets("Warnings", _said_once(outlook.warnings, base)),
        bullets("Would fail", _said_once(failures, base)),
        _listing(outlook, base),
        wrap(
            f"{count(len(outlook.runs), 'run')} of {count(n_subjects, 'subject')}, relative to "
            f"{base}.{family} Nothing was written."
        ),
    ]
    print("\n\n".join(filter(None, sections)))
    return Exit.OK if is_whole else Exit.SOME_FAILED


def _verdict(outlook: Outlook, n_subjects: int, untested: list[str], is_whole: bool) -> str:
    """Say in a line whether the run is worth starting."""
    everyone, n_failed = count(n_subjects, "subject"), len({r.subject for r in outlook.failures})
    troubles = []
    if n_failed:
        troubles.append(f"{n_failed:,} of {everyone} would lack some or all results")
    if untested:
        troubles.append(f"a test across subjects cannot be made for {listing(untested)}")
    if not is_whole:
        is_tested = any(not expected.obstacle for expected in outlook.tests.values())
        has_answer = is_tested or (n_failed < n_subjects and not untested)
        state = "Ready in part" if has_answer else "Not ready"
        return f"{state}: {', and '.join(troubles)}. The reasons follow."
    if outlook.table.empty:
        return f"Not checked: the runs of {everyone} were only listed."
    verdict = f"Ready: {everyone} can be analysed"
    if troubles:
        return f"{verdict}, but {troubles[0]}."
    return f"{verdict}. Read the warnings first." if outlook.warnings else f"{verdict}."


def _said_once(records: list[Record], base: Path) -> list[str]:
    distinct = {(record.subject, record.message): record for record in records}.values()
    prefix = f"{base}{os.sep}" if base.name else ""
    return grouped(replace(r, message=r.message.replace(prefix, "")) for r in distinct)


def _listing(outlook: Outlook, base: Path) -> str:
    """List the runs, with each phase's frames and regions beside its first."""
    runs, key = outlook.runs, ["subject", "phase"]
    shown = runs.drop(columns="status").dropna(axis="columns", how="all")
    columns = [(name, [_within(base, cell) for cell in cells]) for name, cells in shown.items()]
    counts = runs[key].merge(outlook.phases.drop_duplicates(key), how="left", on=key)
    for name in ("frames", "regions"):
        if f"n_{name}" in counts:
            cells = zip(counts[f"n_{name}"], runs.duplicated(key), strict=True)
            columns.append((name, ["" if later else cell for cell, later in cells]))
    return text_table(columns, len(shown.columns)) if len(runs) else ""


def _within(base: Path, cell: Any) -> Any:
    inside = isinstance(cell, str | Path) and Path(cell).is_relative_to(base)
    return str(Path(cell).relative_to(base)) if inside else cell
