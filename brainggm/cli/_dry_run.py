"""``brainggm cohort --dry-run``: what would be read, and what would come of it."""

from pathlib import Path
from typing import Any

from brainggm._utils._messages import warn
from brainggm.cli._exit_codes import Exit
from brainggm.cohort import (
    Outlook,
    bullets,
    count,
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


def foretell(source: str, options: dict[str, Any]) -> Exit:
    """Print the outlook, and return the exit code that it foretells."""
    given = {name: value for name, value in options.items() if name not in _NOT_SETTINGS}
    named = {name: given.pop(name) for name in _NAMED if name in given}
    settings = make_settings(given, **named)
    participants = options.get("participants")
    try:
        outlook = foresee_cohort(source, settings, participants)
    except DownloadError as error:
        warn("dry_run_without_atlas", f"Without the atlas the runs can only be listed. {error}")
        outlook = list_cohort(source, settings, participants)
    base = Path(source).expanduser().absolute()
    base = base if base.is_dir() else base.parent
    n_subjects = outlook.phases["subject"].nunique()
    expected = expectations(outlook.comparisons, settings)
    if expected and (outlook.runs["kind"] != "table").any():
        expected.append(
            "Images are counted with all the atlas's regions; coverage may leave fewer."
        )
    sections = [
        _listing(outlook, base),
        bullets("To expect", expected),
        bullets("Warnings", grouped(outlook.warnings)),
        bullets("Would fail", grouped(outlook.failures)),
        wrap(
            f"{count(len(outlook.runs), 'run')} of {count(n_subjects, 'subject')}, relative to "
            f"{base}. The Holm family would be at most "
            f"{count(n_subjects * len(settings.targets), 'test')}. Nothing was written."
        ),
    ]
    print("\n\n".join(filter(None, sections)))
    fails = outlook.failures or too_short(outlook.comparisons, settings).any()
    return Exit.SOME_FAILED if fails else Exit.OK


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
