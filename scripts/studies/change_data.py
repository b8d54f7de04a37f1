"""The data of the change test's study: real cohorts, and runs that are simulated or altered."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal

from brainggm import RegionSeries, extract_timeseries, read_timeseries
from brainggm.simulation import FractionalNoise, phase_randomize
from harness import real_files

Floats = NDArray[np.float64]
Generator = np.random.Generator
Cohort = dict[str, dict[str, list[RegionSeries]]]

SHERLOCK_JOIN = 946
PLANTED_CHANGE = -0.15


def _listed(manifest: str, **options: Any) -> Cohort:
    path, cohort = real_files(manifest)[0], {}
    for row in pd.read_csv(path, sep="\t", dtype=str).itertuples():
        run = read_timeseries(path.parent / row.path, **options)
        cohort.setdefault(row.subject, {}).setdefault(row.phase, []).append(run)
    return cohort


@cache
def song() -> Cohort:
    """Read 8 subjects with two rest runs, two episodes and an attention task."""
    return _listed("song/manifest_repeats.tsv")


def song_runs() -> Cohort:
    """Make each of those runs a phase, numbered from 1."""
    return {
        subject: {f"{phase}{n}": [run] for phase in given for n, run in enumerate(given[phase], 1)}
        for subject, given in song().items()
    }


@cache
def song_rest() -> list[list[Floats]]:
    """Return each subject's two rest runs."""
    return [[run.data for run in given["rest"]] for given in song().values()]


@cache
def propofol() -> Cohort:
    """Read the short runs of subjects awake and sedated."""
    return _listed("propofol/manifest.tsv", orientation="regions-by-time")


@cache
def resting() -> pd.DataFrame:
    """Read one rest ``run`` of each of 90 people, beside their ``site``."""
    path = real_files("motion/manifest.tsv")[0]
    people = pd.read_csv(path, sep="\t")
    return people.assign(run=[np.load(path.parent / name) for name in people["path"]])


@cache
def sherlock() -> Cohort:
    """Extract 8 regions of 17 subjects, with the movie as its two runs."""
    cohort = {}
    for path in real_files("sherlock_pmc/*_task-movie_bold.nii.gz"):
        files = path, path.with_name(path.name.replace("movie", "recall"))
        movie, recall = (extract_timeseries(file, min_coverage=0.04) for file in files)
        runs = [movie[:SHERLOCK_JOIN], movie[SHERLOCK_JOIN:]]
        cohort[path.name.split("_")[0]] = {"movie": runs, "recall": [recall]}
    return cohort


@cache
def forrest() -> list[list[Floats]]:
    """Read three consecutive movie runs of 15 subjects."""
    runs = [np.load(path).astype(np.float64) for path in real_files("forrest/sub-*_run-*.npy")]
    return [runs[first : first + 3] for first in range(0, len(runs), 3)]


@cache
def rest_run(n_regions: int) -> Floats:
    """Read evenly spread regions of a band-passed Shen-268 rest run of 1636 frames."""
    data = read_timeseries(real_files("shen268_rest/sub2_S10_*.mat")[0]).data
    return data[:, np.linspace(0, data.shape[1] - 1, n_regions).astype(int)]


def surrogate(n_frames: int, n_regions: int, rng: Generator) -> Floats:
    """Draw a stretch of a phase-randomised copy of the rest run."""
    return phase_randomize(rest_run(n_regions), rng=rng)[:n_frames]


@cache
def _rest_factor(n_regions: int) -> Floats:
    return np.linalg.cholesky(np.corrcoef(rest_run(n_regions).T)).T


def autoregressive(n_frames: int, n_regions: int, coefficient: float, rng: Generator) -> Floats:
    """Simulate an AR(1) process with the rest run's correlations."""
    noise = rng.standard_normal((n_frames + 30, n_regions))
    return signal.lfilter([1], [1, -coefficient], noise, axis=0)[30:] @ _rest_factor(n_regions)


@cache
def planted_design() -> tuple[list[Floats], dict[tuple[int, int], float]]:
    """Return factors of the rest run's covariance, as it is and with five pairs changed.

    The pairs are the strongest that share no region and leave the precision positive definite
    with room to spare. No other partial correlation moves.
    """
    precision = np.linalg.inv(np.corrcoef(rest_run(268).T))
    precision /= np.sqrt(np.outer(*[np.diag(precision)] * 2))
    changed, pairs = precision.copy(), {}
    least = np.linalg.eigvalsh(precision)[0] / 2
    for place in np.argsort(np.triu(precision, 1), axis=None):
        i, j = map(int, np.unravel_index(place, precision.shape))
        trial = changed.copy()
        trial[[i, j], [j, i]] -= PLANTED_CHANGE
        if not {i, j} & set(np.ravel(list(pairs))) and np.linalg.eigvalsh(trial)[0] > least:
            changed, pairs[i, j] = trial, PLANTED_CHANGE
        if len(pairs) == 5:
            break
    return [np.linalg.cholesky(np.linalg.inv(m)).T for m in (precision, changed)], pairs


def varying_run(n_frames: int, rng: Generator, change: float = 0.0, n_regions: int = 30) -> Floats:
    """Simulate a long-memory run that differs from every other, as real runs do.

    Its regions are mixed at random, and share a signal of random strength. ``change`` adds each
    of the first 15 regions, times that much, to one of the last 15.
    """
    sources = FractionalNoise(0.72).sample(n_frames, n_regions + 1, rng=rng)
    mixing = np.eye(n_regions) + 0.04 * rng.standard_normal((n_regions, n_regions))
    mixing[range(15), range(-15, 0)] += change
    return sources[:, 1:] @ mixing + rng.uniform(0.3, 0.7) * sources[:, :1]


def untouched(run: Floats, rng: Generator) -> Floats:
    """Leave the run as it is."""
    return run


def regressed(run: Floats, rng: Generator) -> Floats:
    """Regress out 18 slow and 18 white confounds, as another program would: unannounced."""
    confounds = rng.standard_normal((len(run), 37))
    confounds[:, :18] = signal.lfilter([1], [1, -0.9], confounds[:, :18], axis=0)
    confounds[:, -1] = 1
    basis = np.linalg.qr(confounds)[0]
    return run - basis @ (basis.T @ run)


def censored(run: Floats, rng: Generator) -> RegionSeries:
    """Drop a quarter of the frames, one by one at random."""
    frames = np.flatnonzero(rng.random(len(run)) > 0.25)
    return RegionSeries(run[frames], frames=frames)


def shortened(run: Floats, rng: Generator, share: float = 1 / 4) -> Floats:
    """Keep one stretch of the run."""
    length = round(share * len(run))
    return run[rng.integers(len(run) - length + 1) :][:length]


def low_passed(run: Floats, share: float) -> Floats:
    """Keep this share of the frequencies, with a filter of order 5."""
    return signal.sosfiltfilt(signal.butter(5, share, output="sos"), run, axis=0)


def noisier(run: Floats, rng: Generator) -> Floats:
    """Add white noise of each region's own variance."""
    return run + run.std(axis=0) * rng.standard_normal(run.shape)


def deadened(run: Floats, rng: Generator) -> Floats:
    """Zero a tenth of the regions, mostly among the first, as dropout at the brain's edge does."""
    return run * (rng.random(run.shape[1]) > np.linspace(0.55, 0, run.shape[1]) ** 2)


def coupled(run: Floats, rng: Generator) -> Floats:
    """Add to each of the first 20 regions half of another, as a condition might."""
    scored = (run - run.mean(axis=0)) / run.std(axis=0)
    scored[:, :20] += scored[:, -20:] / 2
    return scored


def recoupled(run: Floats, region: int, other: int) -> Floats:
    """Add to one region 0.3 times another."""
    scored = (run - run.mean(axis=0)) / run.std(axis=0)
    scored[:, region] += 0.3 * scored[:, other]
    return scored
