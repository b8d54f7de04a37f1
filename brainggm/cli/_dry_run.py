"""``brainggm cohort --dry-run``: what would be read, and what would come of it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainggm._utils._messages import Record, count, warn
from brainggm._utils._threads import resolve_n_jobs
from brainggm.cli._exit_codes import Exit
from brainggm.cohort import (
    Outlook,
    OutputFolder,
    bullets,
    expectations,
    foresee_cohort,
    grouped,
    list_cohort,
    make_settings,
    text_table,
    too_short,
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
    family = f" The Holm family would be at most {count(n_tests, 'test')}." * bool(n_tests)
    sections = [
        _listing(outlook, base),
        bullets("To expect", expectations(outlook, settings)),
        bullets("Warnings", _said_once(outlook.warnings, base)),
        bullets("Would fail", _said_once(failures, base)),
        wrap(
            f"{count(len(outlook.runs), 'run')} of {count(n_subjects, 'subject')}, relative to "
            f"{base}.{family} Nothing was written."
        ),
    ]
    print("\n\n".join(filter(None, sections)))
    return Exit.SOME_FAILED if outlook.failures else Exit.OK


def _said_once(records: list[Record], base: Path) -> list[str]:
    distinct = {(record.subject, record.message): record for record in records}.values()
    prefix = f"{base}{os.sep}" * bool(base.name)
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
