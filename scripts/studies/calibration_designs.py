"""The data of the within-run studies: simulated or surrogate runs, and what labs do to them."""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal

from brainggm import RegionSeries, extract_timeseries, read_timeseries
from brainggm.exceptions import DataWarning
from brainggm.simulation import (
    Autoregressive,
    FractionalNoise,
    GaussianProcess,
    Independent,
    PowerLaw,
    banded_precision,
    off_band_alternative,
    phase_randomize,
    precision_graph,
)
from harness import real_files

MOVIE = "song/sub-*/sitcomep2.mat"
REST = "shen268_rest/*.mat"
SHERLOCK = "sherlock_pmc/*_task-movie_bold.nii.gz"

T_R = 2.0
REAL_TABLE = "formats/fmriprep_confounds/test_desc-confounds_regressors.tsv"

_SIGNALS = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z", "csf", "white_matter"]
_FRAMES_PER_COSINE = 32  # fMRIPrep's cut-off of 128 s, at this TR.
_BAND = signal.butter(5, [0.01, 0.08], "band", fs=1 / T_R, output="sos")

Generator = np.random.Generator
Floats = NDArray[np.float64]
Alteration = Callable[[Floats, Generator], Any]


@dataclass(frozen=True)
class Draw:
    """A test's positional arguments, and the pairs that it ought to name."""

    arguments: tuple[Any, ...]
    planted: set[tuple[int, int]] = field(default_factory=set)


def untouched(data: Floats, rng: Generator) -> Floats:
    """Leave the data as it is."""
    return data


def with_bursts(data: Floats, rng: Generator) -> Floats:
    """Spoil 5% of the frames, four at a time: each burst is a gain, noise or a spatial pattern."""
    n_frames, n_regions = data.shape
    size = 4 * data.std(axis=0)
    for start in rng.integers(n_frames - 4, size=n_frames // 80):
        burst = data[start : start + 4]
        kinds = [
            3 * burst,
            size * rng.standard_normal(burst.shape),
            size * rng.standard_normal(n_regions),
        ]
        burst += kinds[rng.integers(len(kinds))]
    return data


def scrubbed(data: Floats, rng: Generator) -> RegionSeries:
    """Drop 30% of the frames, one by one at random."""
    kept = np.flatnonzero(rng.random(len(data)) > 0.3)
    return RegionSeries(data[kept], frames=kept)


def band_passed(data: Floats, rng: Generator) -> Floats:
    """Keep 0.01 to 0.1 cycles per frame."""
    return signal.sosfiltfilt(signal.butter(5, [0.01, 0.1], "band", fs=1, output="sos"), data, 0)


def without_global_signal(data: Floats, rng: Generator) -> Floats:
    """Subtract the mean over regions, which makes the covariance singular."""
    return data - data.mean(axis=1, keepdims=True)


def memory(name: str, n_regions: int) -> Any:
    """Return a kind of memory by its name in the cells."""
    if name == "unequal":
        return FractionalNoise(np.random.default_rng(0).uniform(0.5, 0.9, n_regions))
    return {
        "iid": Independent(),
        "ar0.8": Autoregressive(0.8),
        "h0.72": FractionalNoise(0.72),
        "beta0.9": PowerLaw(0.9),
    }[name]


@cache
def process(kind: str, n_frames: int, n_regions: int, degree: int = 8) -> GaussianProcess:
    """Return the paper's banded design under one kind of memory."""
    precision = banded_precision(n_regions, bandwidth=degree // 2)
    return GaussianProcess(precision, n_frames, memory=memory(kind, n_regions))


@cache
def real_runs(pattern: str) -> list[Floats]:
    """Read the real runs that match a pattern under BRAINGGM_DATA."""
    paths = real_files(pattern)
    if pattern != SHERLOCK:
        return [read_timeseries(path).data for path in paths]
    with warnings.catch_warnings():
        # These images cover only eight regions, in part.
        warnings.simplefilter("ignore", DataWarning)
        return [extract_timeseries(path, min_coverage=0.04).drop_unusable().data for path in paths]


def equal_phases(
    rng: Generator,
    index: int,
    *,
    kinds: tuple[str, str],
    lengths: tuple[int, int],
    n_regions: int = 268,
    both: Alteration = untouched,
    target: Alteration = untouched,
) -> Draw:
    """Draw two phases that share their partial correlations."""
    first, second = (
        both(process(kind, n_frames, n_regions).sample(rng=rng), rng)
        for kind, n_frames in zip(kinds, lengths, strict=True)
    )
    return Draw((first, target(second, rng)))


def halves(rng: Generator, index: int, *, pattern: str) -> Draw:
    """Cut a phase-randomised surrogate of a real run in two."""
    runs = real_runs(pattern)
    return Draw(tuple(np.array_split(phase_randomize(runs[index % len(runs)], rng=rng), 2)))


def new_edges(
    rng: Generator,
    index: int,
    *,
    lengths: tuple[int, int] = (1976, 900),
    n_regions: int = 268,
    n_edges: int = 10,
    strength: float = 0.2,
) -> Draw:
    """Draw a reference, and a target with new edges of partial correlation ``strength``."""
    target, planted = _with_edges(
        rng, "h0.72", lengths[1], n_regions, n_edges=n_edges, strength=strength
    )
    return Draw((process("h0.72", lengths[0], n_regions).sample(rng=rng), target), planted)


def changed_real_edges(rng: Generator, index: int) -> Draw:
    """Simulate from a real run's precision, and move ten of its partial correlations by 0.2."""
    null = np.linalg.inv(np.corrcoef(real_runs(REST)[-1].T))
    changed = null.copy()
    pairs = np.sort(rng.permutation(len(null))[:20].reshape(10, 2))
    for pair in pairs:
        direction = np.sqrt(null[pair, pair]) * rng.choice([-1, 1], 2)
        changed[np.ix_(pair, pair)] += np.outer(direction, direction) / 4
    phases = (
        GaussianProcess(precision, n_frames, memory=FractionalNoise(0.72)).sample(rng=rng)
        for precision, n_frames in ((null, 1976), (changed, 900))
    )
    return Draw(tuple(phases), {(i, j) for i, j in pairs.tolist()})


def true_graph(
    rng: Generator,
    index: int,
    *,
    kind: str,
    n_frames: int,
    degree: int,
    n_regions: int = 120,
    alter: Alteration = untouched,
) -> Draw:
    """Draw a series together with its own graph."""
    graph = precision_graph(banded_precision(n_regions, bandwidth=degree // 2))
    return Draw((alter(process(kind, n_frames, n_regions, degree).sample(rng=rng), rng), graph))


def true_graph_at_lag_zero(rng: Generator, index: int, *, n_frames: int, degree: int) -> Draw:
    """Mix sources of unequal memory by a symmetric root, so that any filter alters the graph."""
    precision = banded_precision(120, bandwidth=degree // 2)
    values, vectors = np.linalg.eigh(precision.toarray())
    sources = memory("unequal", 120).sample(n_frames, 120, rng=rng)
    return Draw((sources @ (vectors / np.sqrt(values)) @ vectors.T, precision_graph(precision)))


def missing_edges(rng: Generator, index: int, *, n_regions: int, n_edges: int) -> Draw:
    """Draw the paper's off-band alternative at n 800, beta 0.9 and kappa 0.18, and the band."""
    data, planted = _with_edges(rng, "beta0.9", 800, n_regions, n_edges=n_edges, strength=0.18)
    return Draw((data, precision_graph(banded_precision(n_regions))), planted)


def simulated_cohort(rng: Generator, index: int, *, changed: bool = False) -> Draw:
    """Draw 12 subjects whose phases differ in length and memory; each lacks 2 of 30 regions."""
    precision = banded_precision(30, strength=1).toarray()
    reference = GaussianProcess(precision, 400)
    if changed:
        precision[3, 17] = precision[17, 3] = -0.15 * precision[17, 17]
    target = GaussianProcess(precision, 120, memory=PowerLaw(0.9))
    subjects = []
    for _ in range(12):
        regions = np.sort(rng.permutation(30)[2:])
        label = partial(RegionSeries, regions=regions)
        subjects.append([label(phase.sample(rng=rng)[:, regions]) for phase in (reference, target)])
    return Draw((subjects,), {(3, 17)} if changed else set())


def surrogate_cohort(rng: Generator, index: int) -> Draw:
    """Cut a surrogate of each real subject's movie, in 30 regions, into unequal parts."""
    runs = (phase_randomize(run[:, :30], rng=rng) for run in real_runs(MOVIE))
    return Draw(([(run[:1200], run[1200:]) for run in runs],))


def _with_edges(
    rng: Generator, kind: str, n_frames: int, n_regions: int, *, n_edges: int, strength: float
) -> tuple[Floats, set[tuple[int, int]]]:
    null = banded_precision(n_regions)
    precision = off_band_alternative(null, n_edges=n_edges, strength=strength, rng=rng)
    rows, columns = (precision_graph(precision) != precision_graph(null)).nonzero()
    data = GaussianProcess(precision, n_frames, memory=memory(kind, n_regions)).sample(rng=rng)
    return data, {(i, j) for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if i < j}


def regressed(
    data: Floats, rng: Generator, *, count: int, motion: bool = False, band_pass: bool = False
) -> Floats:
    """Remove random or motion-like regressors, after filtering both to 0.01-0.08 Hz if asked."""
    n_frames = len(data)
    nuisance = (
        _motion_like(n_frames, count, rng) if motion else rng.standard_normal((n_frames, count))
    )
    if band_pass:
        both = signal.sosfiltfilt(_BAND, np.hstack([data, nuisance]), axis=0)
        data, nuisance = np.hsplit(both, [data.shape[1]])
    basis = np.linalg.qr(np.column_stack([np.ones(n_frames), nuisance]))[0]
    return data - basis @ (basis.T @ data)


def denoised(data: Floats, rng: Generator) -> RegionSeries:
    """Make each region a voxel, and extract it with an fMRIPrep table and default settings."""
    n_frames, n_regions = data.shape
    grid = (2, 2, n_regions // 4)
    image = nibabel.Nifti1Image(100 + data.T.reshape(*grid, n_frames), np.eye(4))
    atlas = nibabel.Nifti1Image(np.arange(1, n_regions + 1, dtype="i2").reshape(grid), np.eye(4))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sub-01_desc-confounds_timeseries.tsv")
        _fmriprep_table(n_frames, rng).to_csv(path, sep="\t", index=False)
        return extract_timeseries(image, atlas=atlas, confounds=path, t_r=T_R)


def _motion_like(n_frames: int, count: int, rng: Generator) -> Floats:
    """Return jerky drifts with their differences and squares, and cosines for the rest."""
    n_drifts = (count - n_frames // _FRAMES_PER_COSINE) // 4
    drifts = signal.lfilter([1], [1, -0.97], rng.standard_t(4, (n_frames, n_drifts)), axis=0)
    both = np.hstack([drifts, np.diff(drifts, axis=0, prepend=drifts[:1])])
    return np.hstack([both, both**2, _cosines(n_frames, count - 4 * n_drifts)])


def _fmriprep_table(n_frames: int, rng: Generator) -> pd.DataFrame:
    """Lengthen a real table of 30 frames, by copies with shuffled columns, signs and direction."""
    real = _real_signals()
    copies = [
        real[:: rng.choice([-1, 1]), rng.permutation(8)] * rng.choice([-1, 1], 8)
        for _ in range(n_frames // len(real) + 1)
    ]
    cosines = _cosines(n_frames, n_frames // _FRAMES_PER_COSINE)
    names = _SIGNALS + [f"cosine{order:02}" for order in range(cosines.shape[1])]
    return pd.DataFrame(np.hstack([np.vstack(copies)[:n_frames], cosines]), columns=names)


@cache
def _real_signals() -> Floats:
    path = real_files(REAL_TABLE)[0]
    # The first frame was taken before the signal had settled.
    signals = pd.read_csv(path, sep="\t")[_SIGNALS].to_numpy()[1:]
    return (signals - signals.mean(axis=0)) / signals.std(axis=0)


def _cosines(n_frames: int, count: int) -> Floats:
    return np.cos(np.pi * np.outer(np.arange(n_frames) + 0.5, np.arange(1, count + 1)) / n_frames)
