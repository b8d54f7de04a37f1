"""The change test beside nilearn and bctpy, and its group step for a large cohort."""

import io
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import brainggm
from benchmarks.measuring import faster, in_fresh_process, row, seconds
from brainggm._store._archive import archive_bytes, read_archive
from brainggm.exceptions import MissingFileError
from brainggm.inference import (
    Comparison,
    PhaseSummary,
    PhaseWeights,
    Testing,
    Variables,
    summarize_phase,
)
from studies.harness import real_files

N_REGIONS = 268
N_TURNS = 5
NETWORKS = {region: region % 8 for region in range(N_REGIONS)}


NBS_THRESHOLD = 3.1  # The t from which a pair joins a component: the NBS toolbox's default.
# bctpy takes a second per permutation of a whole atlas, so power is compared on subsamples.
N_SUBSAMPLES, SUBJECTS, REGIONS, PERMUTATIONS = 20, 8, 40, 199
REAL_COMPARISONS = [
    ("song", "rest1", "sitcomep1"),
    ("propofol", "awake", "mild"),
    ("propofol", "awake", "deep"),
    ("song", "rest1", "rest2"),
]


def beside_others() -> Iterator[str]:
    """Time the whole test, with 9,999 sign flips: on real runs with a film, and simulated ones."""
    rng = np.random.default_rng(0)
    simulated = [[_run(1976, rng), _run(1200, rng, 0.3)] for _ in range(17)]
    cohorts = {
        "SONG's 16 pairs of a rest run and an episode, 600 and 1465 or 1486 × 200": _song,
        "studyforrest's 15 subjects, two film runs of about 450 × 267": _forrest,
        "17 simulated subjects without a stimulus, 1976 and 1200 × 268": lambda: simulated,
    }
    for work, read in cohorts.items():
        try:
            people = read()
        except MissingFileError as error:
            yield row(f"`change_test`, {work}", f"skipped: {error}")
            continue
        # Taking turns gives both the same spells of a busy machine, and neither its imports.
        both = partial(_change_test, people), partial(_with_nilearn, people)
        turns = [[*map(seconds, both)] for _ in range(1 + N_TURNS)]
        ours, theirs = np.median(turns[1:], axis=0)
        rival = "`ConnectivityMeasure` and `permuted_ols`"
        yield faster(f"`change_test`, {work}", ours, rival, theirs)
    # It tests the observed data once, and then each permutation in the same way.
    theirs = seconds(lambda: _nbs(simulated, 9, rng)) * 1000
    yield faster("the same", ours, "bctpy's NBS, from 9 permutations", theirs)


def _song() -> list[list[Any]]:
    """Enter each of the 8 people twice: with their first rest run and episode, and the second.

    No run recurs, and the stimulus check has its full work. It is a cohort for timing alone.
    """
    return [pair for k in (1, 2) for pair in _read("song", [f"rest{k}", f"sitcomep{k}"])]


def _forrest() -> list[list[Any]]:
    paths = real_files("forrest/sub-*_run-*.npy")
    return [
        [np.load(path) for path in paths[first : first + 2]] for first in range(0, len(paths), 3)
    ]


def _change_test(people: list[list[Any]]) -> Any:
    data = {number: {"a": a, "b": b} for number, (a, b) in enumerate(people)}
    return brainggm.change_test(data, reference="a", target="b", rng=0)


def _with_nilearn(people: list[list[Any]]) -> None:
    from nilearn.connectome import ConnectivityMeasure
    from nilearn.mass_univariate import permuted_ols

    measure = ConnectivityMeasure(kind="partial correlation", vectorize=True, discard_diagonal=True)
    first, second = (measure.fit_transform(list(runs)) for runs in zip(*people, strict=True))
    ones = np.ones((len(people), 1))
    permuted_ols(ones, second - first, model_intercept=False, n_perm=9999, random_state=0)


def power() -> Iterator[str]:
    """Count the real subsamples in which the change test and the NBS reject at 0.05."""
    for study, *phases in REAL_COMPARISONS:
        rng, people = np.random.default_rng(0), _read(study, phases)
        counts = np.zeros(3, int)
        for _ in range(N_SUBSAMPLES):
            chosen = [people[k] for k in rng.choice(len(people), SUBJECTS, replace=False)]
            alive = np.all([run.std(axis=0) > 0 for runs in chosen for run in runs], axis=0)
            regions = rng.choice(np.flatnonzero(alive), REGIONS, replace=False)
            chosen = [[run[:, regions] for run in runs] for runs in chosen]
            data = {n: {"movie": a, "recall": b} for n, (a, b) in enumerate(chosen)}
            ours = brainggm.change_test(data, kind="correlation", rng=rng)
            pvalues = ours.pvalue, ours.by_region["pvalue"].min(), _nbs(chosen, PERMUTATIONS, rng)
            counts += np.array(pvalues) <= 0.05
        yield row(
            f"{study}, {' v '.join(phases)}: {N_SUBSAMPLES} subsamples",
            f"{counts[0]} reject, {counts[1]} name a region",
            f"bctpy's NBS, {counts[2]} reject",
        )


def _read(study: str, phases: list[str]) -> list[list[Any]]:
    """Return each subject's two runs, without their zeroed frames."""
    orientation, people = "regions-by-time" if study == "propofol" else None, []
    for first in real_files(f"{study}/**/*{phases[0]}*"):
        paths = [first.with_name(first.name.replace(phases[0], phase)) for phase in phases]
        if all(path.exists() for path in paths):
            read = (brainggm.read_timeseries(path, orientation=orientation) for path in paths)
            runs = [np.nan_to_num(series.data) for series in read]
            people.append([run[run.any(axis=1)] for run in runs])
    return people


def _nbs(people: list[list[Any]], n_permutations: int, rng: np.random.Generator) -> float:
    """Return the least p-value of the paired network-based statistic on Fisher's z."""
    import bct

    first, second = (
        np.dstack([np.arctanh(np.corrcoef(run.T) - np.eye(run.shape[1])) for run in runs])
        for runs in zip(*people, strict=True)
    )
    options = {"k": n_permutations, "paired": True, "seed": int(rng.integers(2**31))}
    try:
        with redirect_stdout(io.StringIO()):
            return float(bct.nbs_bct(first, second, NBS_THRESHOLD, **options)[0].min())
    except bct.BCTParamError:  # No pair passes the threshold.
        return 1.0


def large_cohort(n_subjects: int = 1000) -> Iterator[str]:
    """Time the group step from stored summaries, tables included, and measure its peak memory.

    Recall has a response that all subjects share, so the check for a stimulus runs too.
    """
    rng = np.random.default_rng(0)
    response = 0.5 * _run(420, rng)
    with tempfile.TemporaryDirectory() as folder:
        for subject in range(n_subjects):
            phases = {"movie": [_run(210, rng), _run(210, rng)], "recall": _run(420, rng, 0.3)}
            phases["recall"] += response
            phases["recall"][:, rng.integers(N_REGIONS, size=3)] = np.nan
            phases["recall"][:, 30] += subject % 2 * phases["recall"][:, 31]
            summaries = {name: summarize_phase(runs, name) for name, runs in phases.items()}
            Path(folder, f"{subject}.npz").write_bytes(archive_bytes(summaries))
        for alone, work in enumerate(["The change in 3 runs", "Two groups in one phase"]):
            time, peak = in_fresh_process(_group_step, folder, alone)
            work += f" of {n_subjects:,} simulated subjects × 268 regions, two threads"
            yield row(work, f"{time:.3g} s, {peak:.0f} MB")


def _run(n_frames: int, rng: np.random.Generator, change: float = 0.0) -> Any:
    run = rng.standard_normal((n_frames, N_REGIONS)) + 0.5 * rng.standard_normal((n_frames, 1))
    run[:, :20] += change * run[:, -20:]
    return run


def _group_step(folder: str, alone: bool) -> float:
    stored, testing = _Stored(folder), Testing(networks=NETWORKS, rng=0, n_jobs=2)
    weights = PhaseWeights.alone("recall") if alone else PhaseWeights.between("movie", "recall")
    variables = Variables(groups={name: int(name) % 2 for name in stored} if alone else None)
    return seconds(lambda: Comparison(stored, weights, n_jobs=2).test(variables, testing))


class _Stored(Mapping):
    def __init__(self, folder: str) -> None:
        self._paths = {path.stem: path for path in Path(folder).iterdir()}

    def __getitem__(self, subject: str) -> Any:
        return read_archive(self._paths[subject].read_bytes(), [PhaseSummary])

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
