"""What a run would answer, in words."""

import pandas as pd

from brainggm._utils._messages import option
from brainggm.cohort._settings import CohortSettings
from brainggm.cohort._words._conclusion import scope, short_runs, too_short
from brainggm.cohort._words._text import count


def expectations(comparisons: pd.DataFrame, settings: CohortSettings) -> list[str]:
    """Say of each target which tests its frames, regions and repeats allow."""
    if not len(comparisons):
        return []
    lines = []
    for target, rows in comparisons.groupby("target", sort=False):
        own = [_published(rows, settings), _change(rows, settings)]
        start = f"{target}: " if len(settings.targets) > 1 else ""
        lines += [start + line for line in own if line]
    return [*lines, *filter(None, [scope(comparisons, settings, "will be")])]


def _published(rows: pd.DataFrame, settings: CohortSettings) -> str:
    if not settings.published:
        return ""
    able = int((~too_short(rows, settings)).sum())
    enough = f"The published procedure can start for {count(able, 'subject')}. " if able else ""
    return f"{enough}{short_runs(rows, settings)}".strip()


def _change(rows: pd.DataFrame, settings: CohortSettings) -> str:
    if not settings.change:
        return ""
    repeated = int(rows["repeated"].sum())
    text = f"The change test has {count(len(rows), 'subject')}"
    level = settings.alpha / len(settings.targets)
    if len(rows) > 1 and 2.0 ** (1 - len(rows)) > level:
        text += f", too few for the cohort's p-value to reach {level:.2g}"
    if repeated:
        text += f". A phase is repeated in {repeated:,}, which is what subjects are tested against."
    else:
        text += ". Nobody has two runs of a phase, so single subjects get no p-value."
    shortest = rows[["n_frames_reference", "n_frames_target"]].min(axis="columns")
    if settings.kind != "correlation" and (shortest <= rows["n_regions"]).any():
        text += " The runs are too short for partial correlations"
        if settings.kind == "auto":
            return f"{text}, so its pairs will be correlations."
        return f"{text}; {option('kind', 'correlation')} needs fewer frames."
    return text
