"""Print what memory_test finds in the real data sets under BRAINGGM_DATA, as a Markdown table."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainggm import RegionSeries, extract_timeseries, hurst, memory_test, read_timeseries
from brainggm.diagnostics import pool_memory
from brainggm.exceptions import DataWarning

Subjects = list[list[RegionSeries]]

# The movie was scanned in two runs, which its files join.
_SHERLOCK_FIRST_RUN = 946


def data_sets(root: Path) -> Iterator[tuple[str, float, Subjects]]:
    """Yield each set's name and TR, and every subject's runs."""
    for name, pattern in (("SONG, sitcom", "sitcomep?.mat"), ("SONG, rest", "rest?.mat")):
        folders = sorted(root.glob("song/sub-*"))
        yield name, 1, [[*map(read_timeseries, sorted(f.glob(pattern)))] for f in folders]
    firsts = sorted(root.glob("forrest/*_run-1.npy"))
    paths = [sorted(path.parent.glob(path.name.replace("run-1", "run-?"))) for path in firsts]
    yield "studyforrest, movie", 2, [[*map(read_timeseries, runs)] for runs in paths]
    movies = [
        extract_timeseries(path, min_coverage=0.04).drop_unusable()
        for path in sorted(root.glob("sherlock_pmc/*_task-movie_bold.nii.gz"))
    ]
    halves = [[movie[:_SHERLOCK_FIRST_RUN], movie[_SHERLOCK_FIRST_RUN:]] for movie in movies]
    yield "Sherlock excerpt, movie", 1.5, halves
    awake = sorted(root.glob("propofol/*_awake.npy"))
    yield (
        "Propofol, awake",
        2,
        [[read_timeseries(path, orientation="regions-by-time")] for path in awake],
    )


def format_row(name: str, t_r: float, subjects: Subjects) -> str:
    """Test every subject and the cohort."""
    subjects = [[replace(run, t_r=t_r) for run in runs] for runs in subjects]
    results = [memory_test(runs) for runs in subjects]
    verdicts = Counter(result.verdict for result in results)
    counts = " / ".join(str(verdicts[key]) for key in ("shown", "not shown", "cannot tell"))
    dfa = np.median([np.nanmedian(hurst(runs).estimate) for runs in subjects])
    spread = repeat_spread(subjects)
    return f"| {name} | {counts} | {dfa:.2f} | {spread:.2f} | {pool_memory(results).conclusion} |"


def repeat_spread(subjects: Subjects) -> float:
    """Return how far a subject's first two runs differ, in standard errors. Ideally it is 1."""
    pairs = [map(memory_test, runs[:2]) for runs in subjects if len(runs) > 1]
    scores = [(a.slope - b.slope) / np.hypot(a.slope_error, b.slope_error) for a, b in pairs]
    return float(np.sqrt(np.nanmean(np.square(scores)))) if scores else np.nan


def main() -> None:
    """Print a row for each data set that is there."""
    if not (root := os.environ.get("BRAINGGM_DATA")):
        raise SystemExit("Set BRAINGGM_DATA to the folder of real data.")
    print("| Data | Shown / not shown / cannot tell | DFA | Repeats | Cohort |")
    print("|---" * 5 + "|")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for name, t_r, subjects in data_sets(Path(root)):
            if subjects:
                print(format_row(name, t_r, subjects), flush=True)


if __name__ == "__main__":
    main()
