"""Print what memory_test finds in the real data sets under BRAINGGM_DATA, as a Markdown table.

Each subject's runs are pooled, and the test is told nothing but the TR.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import change_data
from brainggm import hurst, memory_test
from brainggm.diagnostics import pool_memory
from brainggm.exceptions import DataWarning
from brainggm.series import as_series
from harness import Study, markdown, working_on
from memory_accuracy import CLEANINGS

Subjects = list[list[Any]]


def phase(cohort: Callable[[], change_data.Cohort], name: str) -> Subjects:
    """Return the runs of everyone who has this phase."""
    return [phases[name] for phases in cohort().values() if name in phases]


def joined_sherlock() -> Subjects:
    """Take the movie as one run, as its files and the paper do."""
    movies = phase(change_data.sherlock, "movie")
    return [[np.vstack([run.drop_unusable().data for run in runs])] for runs in movies]


def cleaned_forrest(cleaning: str) -> Subjects:
    """Filter real runs whose answer without the filter is known."""
    clean, rng = CLEANINGS[cleaning], np.random.default_rng(0)
    return [[clean(run, 2, rng).series for run in runs] for runs in change_data.forrest()]


# Each set's TR, and its subjects' runs.
DATA: dict[str, tuple[float, Callable[[], Subjects]]] = {
    "studyforrest": (2, change_data.forrest),
    "studyforrest, cosines": (2, partial(cleaned_forrest, "Cosines")),
    "studyforrest, FSL 100 s": (2, partial(cleaned_forrest, "FSL 100 s")),
    "SONG, sitcom": (1, partial(phase, change_data.song, "movie")),
    "SONG, rest": (1, partial(phase, change_data.song, "rest")),
    "Sherlock, two runs": (1.5, partial(phase, change_data.sherlock, "movie")),
    "Sherlock, joined": (1.5, joined_sherlock),
    "Propofol, awake": (2, partial(phase, change_data.propofol, "awake")),
    "Rest, band-passed": (2.5, lambda: [[run] for run in change_data.resting()["run"]]),
}


def findings(name: str) -> dict[str, str]:
    """Test every subject and the cohort."""
    t_r, load = DATA[name]
    subjects = [[replace(as_series(run), t_r=t_r) for run in runs] for runs in load()]
    results = [memory_test(runs) for runs in subjects]
    verdicts, pooled = Counter(result.verdict for result in results), pool_memory(results)
    counts = (verdicts[key] for key in ("shown", "not shown", "cannot tell"))
    return {
        "Data": name,
        "Shown, not shown, cannot tell": ", ".join(map(str, counts)),
        "DFA": f"{np.median([np.nanmedian(hurst(runs).estimate) for runs in subjects]):.2f}",
        "Repeats": f"{repeat_spread(subjects):.2f}",
        "High-pass (Hz)": f"{pooled.high_pass or np.nan:.2g}",
        "Cohort": pooled.conclusion,
    }


def repeat_spread(subjects: Subjects) -> float:
    """Return how far a subject's first two runs differ, in standard errors. Ideally it is 1."""
    pairs = [map(memory_test, runs[:2]) for runs in subjects if len(runs) > 1]
    scores = [(a.slope - b.slope) / np.hypot(a.slope_error, b.slope_error) for a, b in pairs]
    return float(np.sqrt(np.nanmean(np.square(scores)))) if scores else np.nan


def main(argv: Sequence[str] | None = None) -> None:
    """Print a row for each data set that is there."""
    study, rows = Study("memory_findings", __doc__).parse(argv), []
    for name in study.choose(DATA):
        with working_on(name), warnings.catch_warnings(action="ignore", category=DataWarning):
            rows.append(study.once(name, partial(findings, name)))
    print(markdown(rows))


if __name__ == "__main__":
    main()
