"""Apply every test to real repeats of one condition, and to real changes of condition.

Prints the table of docs/reference/published.md, in a few CPU-minutes. The data are those under
BRAINGGM_DATA; a comparison whose files are absent is skipped.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import brainggm
from brainggm import RegionSeries
from brainggm.exceptions import BrainGGMWarning, InputError
from brainggm.inference import control_test
from brainggm.series import match_phases
from harness import ALPHA, Study, markdown, real_files, working_on

SHERLOCK_JOIN = 946

Phases = dict[str, tuple[RegionSeries, RegionSeries]]


def tables(pattern: str, reference: str, target: str, **options: Any) -> Phases:
    """Read two runs of every subject who has both; ``pattern`` has a {} for the run's name."""
    read = partial(brainggm.read_timeseries, **options)
    subjects = {}
    for first in real_files(pattern.format(reference)):
        second = first.with_name(first.name.replace(reference, target))
        if second.exists():
            subjects[f"{first.parent.name}/{first.name}"] = read(first), read(second)
    return subjects


def sherlock(*, recall: bool) -> Phases:
    """Extract the movie's two runs, or its second run and the recall."""
    extract = partial(brainggm.extract_timeseries, min_coverage=0.04)
    subjects = {}
    for path in real_files("sherlock_pmc/*_task-movie_bold.nii.gz"):
        movie = extract(path)
        first, second = movie[:SHERLOCK_JOIN], movie[SHERLOCK_JOIN:]
        other = path.with_name(path.name.replace("movie", "recall"))
        subjects[path.name] = (second, extract(other)) if recall else (first, second)
    return subjects


@dataclass(frozen=True)
class Comparison:
    """One row of the table."""

    name: str
    label: str
    read: Callable[[], Phases]


def _files(pattern: str, reference: str, target: str, **options: Any) -> Callable[[], Phases]:
    return lambda: tables(pattern, reference, target, **options)


_song = partial(_files, "song/sub-*/{}.mat")
_propofol = partial(_files, "propofol/*_{}.npy", orientation="regions-by-time")

COMPARISONS = [
    Comparison("rest", "SONG, rest v rest", _song("rest1", "rest2")),
    Comparison("movie", "Sherlock, run 1 v run 2", partial(sherlock, recall=False)),
    Comparison("episodes", "SONG, episode v episode", _song("sitcomep1", "sitcomep2")),
    Comparison("forrest", "Forrest, run 1 v run 2", _files("forrest/*_{}.npy", "run-1", "run-2")),
    Comparison("watching", "SONG, rest v episode", _song("rest1", "sitcomep1")),
    Comparison("attention", "SONG, episode v attention", _song("sitcomep2", "gradCPTface")),
    Comparison("recall", "Sherlock, run 2 v recall", partial(sherlock, recall=True)),
    Comparison("sedation", "Propofol, awake v mild", _propofol("awake", "mild")),
]


def graph_tests(subjects: Phases, seed: int) -> dict[str, Any]:
    """Return each subject's p-values; a run with too few frames for its regions gives none."""
    found: dict[str, list[float]] = {"Published": [], "Its control": [], "Studentized": []}
    for phases in subjects.values():
        (reference, target), _ = match_phases({"reference": phases[0], "target": phases[1]})
        if len(reference) <= reference.shape[1]:
            continue
        try:
            published = brainggm.containment_test(reference, target)
            found["Published"].append(published.pvalue)
            studentized = brainggm.graph_test(
                target, published.graph, method="studentized", n_resamples=999, rng=seed
            )
            found["Studentized"].append(studentized.pvalue)
            found["Its control"].append(control_test(reference).pvalue)
        except InputError as error:
            print(f"  {error}", file=sys.stderr)
    return found


def difference_tests(subjects: Phases, seed: int) -> dict[str, Any]:
    """Return each subject's p-value, and the group test's."""
    test = partial(brainggm.difference_test, n_resamples=999, rng=seed)
    results = [test(*phases) for phases in subjects.values()]
    return {
        "Difference": [result.pvalue for result in results],
        "With `n_regressors=0`": [test(*two, n_regressors=0).pvalue for two in subjects.values()],
        "Group": brainggm.group_test(results, rng=seed).pvalue,
    }


def change_test(subjects: Phases, seed: int) -> dict[str, Any]:
    """Return the cohort's p-value."""
    data = {name: {"first": first, "second": second} for name, (first, second) in subjects.items()}
    return {
        "Change": brainggm.change_test(data, reference="first", target="second", rng=seed).pvalue
    }


STEPS = {"graphs": graph_tests, "differences": difference_tests, "change": change_test}


def entry(pvalues: float | list[float]) -> str:
    """Give a cohort's p-value, or the count of subjects who reject."""
    if not isinstance(pvalues, list):
        return f"p {pvalues:.2g}"
    return f"{sum(p <= ALPHA for p in pvalues)} of {len(pvalues)}" if pvalues else "too short"


def compare(study: Study, comparison: Comparison) -> dict[str, str]:
    """Return a row of the table. The files are read only for steps that are not stored."""
    row, read = {"Runs": comparison.label}, cache(comparison.read)
    for step in study.options.steps:
        found = study.once(f"{comparison.name}-{step}", lambda s=step: STEPS[s](read(), study.seed))
        row |= {test: entry(pvalues) for test, pvalues in found.items()}
    return row


def main(argv: Sequence[str] | None = None) -> None:
    """Run the chosen comparisons and print the table."""
    study = Study("repeats", __doc__)
    study.parser.add_argument("--steps", nargs="+", choices=STEPS, default=STEPS, help="only these")
    comparisons, rows = {comparison.name: comparison for comparison in COMPARISONS}, []
    for name in study.parse(argv).choose(comparisons):
        with working_on(name), warnings.catch_warnings(action="ignore", category=BrainGGMWarning):
            rows.append(compare(study, comparisons[name]))
    print(markdown(rows), end="")


if __name__ == "__main__":
    main()
