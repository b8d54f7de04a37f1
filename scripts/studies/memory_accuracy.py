"""Measure the level, power and accuracy of memory_test, and print the tables of the manual.

Cohorts are drawn from a cell's runs, so they cost no further simulation. All of it takes about
7 CPU-minutes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, signal, stats
from threadpoolctl import threadpool_limits

from brainggm import RegionSeries, memory_test
from brainggm.diagnostics import MemoryResult, pool_memory
from brainggm.simulation import Autoregressive, FractionalNoise, Independent, Memory
from harness import Study, markdown

Floats = NDArray[np.float64]

N_SUBJECTS = 20
N_COHORTS = 400
N_REGIONS = 268
BAND = (0.01, 0.08)
_RESPONSE_SECONDS = 32
# What pool_memory reads of a subject's result.
_POOLED = ("slope", "slope_error", "allowance", "band", "reason")


@cache
def mixing(n_regions: int) -> Floats:
    """Share two thirds of the variance among 30 factors: 268 regions then count as about 15."""
    loadings = np.random.default_rng(0).standard_normal((n_regions, 30)) / np.arange(1, 31) ** 0.6
    loadings[:, 0] = 1 + 0.3 * loadings[:, 0]
    shared = loadings @ loadings.T
    return linalg.cholesky(shared + np.eye(n_regions) * shared.diagonal().mean() / 2)


@dataclass(frozen=True)
class Process:
    """With an ``undershoot`` it is seen through a haemodynamic response, plus white noise."""

    hurst: float
    memory: Memory
    undershoot: float | None = None

    def sample(self, n_frames: int, t_r: float, rng: np.random.Generator) -> Floats:
        """Draw one run of correlated regions."""
        if self.undershoot is None:
            return self.memory.sample(n_frames, N_REGIONS, rng=rng) @ mixing(N_REGIONS)
        time = np.arange(0, _RESPONSE_SECONDS, t_r)
        response = stats.gamma.pdf(time, 6) - self.undershoot * stats.gamma.pdf(time, 16)
        neural = self.memory.sample(n_frames + len(time) - 1, N_REGIONS, rng=rng)
        bold = signal.fftconvolve(neural @ mixing(N_REGIONS), response[:, None], "valid", axes=0)
        return bold / bold.std() + 0.5 * rng.standard_normal(bold.shape)


PROCESSES = {
    "White noise": Process(0.5, Independent()),
    "AR(1), 0.6": Process(0.5, Autoregressive(0.6)),
    "AR(1), 0.8": Process(0.5, Autoregressive(0.8)),
    "White, canonical response": Process(0.5, Independent(), 1 / 6),
    "White, no undershoot": Process(0.5, Independent(), 0),
    "H 0.72": Process(0.72, FractionalNoise(0.72)),
    "H 0.9": Process(0.9, FractionalNoise(0.9)),
    "H 0.72, canonical response": Process(0.72, FractionalNoise(0.72), 1 / 6),
}


@dataclass(frozen=True)
class Cleaned:
    """A run, and what memory_test is told about it beside the TR."""

    series: Any
    told: dict[str, Any] = field(default_factory=dict)


Cleaning = Callable[[Floats, float, np.random.Generator], Cleaned]


def _cosines(n_frames: int, t_r: float) -> Floats:
    """Return the constant and fMRIPrep's regressors, for periods over 128 s."""
    return fft.idct(np.eye(n_frames, int(2 * n_frames * t_r / 128) + 1), axis=0, norm="ortho")


def _regress(data: Floats, regressors: Floats) -> Floats:
    basis = np.linalg.qr(regressors)[0]
    return data - basis @ (basis.T @ data)


def cosines(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
    """Regress out the cosines."""
    return Cleaned(_regress(data, _cosines(len(data), t_r)))


def butterworth(order: int, cutoffs: Any = BAND, side: str = "band") -> Cleaning:
    """Filter forwards and backwards: nilearn uses order 5, and XCP-D order 2."""

    def clean(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
        sections = signal.butter(order, cutoffs, side, fs=1 / t_r, output="sos")
        return Cleaned(signal.sosfiltfilt(sections, data, axis=0))

    return clean


def running_line(width: float) -> Cleaning:
    """Subtract at each frame a line fitted under Gaussian weights, as fslmaths -bptf does.

    ``width`` is twice their sigma, in seconds: 100 by default in FEAT, and 125 in HALFpipe.
    """

    def clean(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
        sigma = width / 2 / t_r
        lags = np.arange(-int(3 * sigma), int(3 * sigma) + 1)[:, None]
        weights = np.exp(-0.5 * (lags / sigma) ** 2)

        def moments(values: Floats, n: int) -> list[Floats]:
            return [signal.fftconvolve(values, weights * lags**k, "same", 0) for k in range(n)]

        total, first, second = moments(np.ones((len(data), 1)), 3)
        level, tilt = moments(data, 2)
        return Cleaned(data - (level * second - tilt * first) / (total * second - first**2))

    return clean


def smoothed(cleaning: Cleaning, seconds: float = 2.8) -> Cleaning:
    """Clean, then smooth in time with a Gaussian of this sigma."""

    def clean(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
        values = cleaning(data, t_r, rng).series
        return Cleaned(ndimage.gaussian_filter1d(values, seconds / t_r, axis=0))

    return clean


def declared(cleaning: Cleaning, **told: float) -> Cleaning:
    """Clean, and tell the test the cut-offs."""
    return lambda data, t_r, rng: replace(cleaning(data, t_r, rng), told=told)


def recorded(cleaning: Cleaning, **history: Any) -> Cleaning:
    """Clean, and note the filter in the series, as a pipeline's sidecar does."""
    return lambda data, t_r, rng: Cleaned(RegionSeries(cleaning(data, t_r, rng).series, **history))


def brick_wall(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
    """Zero the Fourier coefficients outside the band, as AFNI does."""
    hertz = fft.rfftfreq(len(data), t_r)[:, None]
    kept = fft.rfft(data, axis=0) * ((hertz >= BAND[0]) & (hertz <= BAND[1]))
    return Cleaned(fft.irfft(kept, len(data), axis=0))


def denoised(known: bool) -> Cleaning:
    """Regress out the cosines, 24 terms of randomly walking motion, and two tissue signals."""

    def clean(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
        steps = rng.standard_normal((len(data), 6))
        motion = np.hstack([steps.cumsum(axis=0), steps])
        tissue = FractionalNoise(0.9).sample(len(data), 2, rng=rng)
        regressors = np.hstack([_cosines(len(data), t_r), motion, motion**2, tissue])
        told = {"confounds": regressors, "high_pass": 1 / 128} if known else {}
        return Cleaned(_regress(data, regressors), told)

    return clean


def scrubbed(cleaning: Cleaning) -> Cleaning:
    """Clean, then drop a fifth of the frames in bursts of five on average."""

    def clean(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
        kept = np.ones(len(data), bool)
        while kept.mean() > 0.8:
            start = rng.integers(len(data))
            kept[start : start + rng.geometric(1 / 5)] = False
        values = cleaning(data, t_r, rng).series
        return Cleaned(RegionSeries(values[kept], frames=np.flatnonzero(kept)))

    return clean


_EDGES = {"high_pass": BAND[0], "low_pass": BAND[1]}
CLEANINGS: dict[str, Cleaning] = {
    "None": lambda data, t_r, rng: Cleaned(data),
    "Cosines": cosines,
    "Cosines, declared": declared(cosines, high_pass=1 / 128),
    "Cosines, gaps": scrubbed(cosines),
    "FSL 60 s": running_line(60),
    "FSL 100 s": running_line(100),
    "FSL 100 s, declared": declared(running_line(100), high_pass=1 / 100),
    "FSL 100 s, smoothed": smoothed(running_line(100)),
    "FSL 100 s, gaps": scrubbed(running_line(100)),
    "FSL 125 s": running_line(125),
    "FSL 125 s, recorded": recorded(running_line(125), high_pass=1 / 125, filter_kind="gaussian"),
    "Order 5": butterworth(5),
    "Order 5, declared": declared(butterworth(5), **_EDGES),
    "Order 5, high-pass only": butterworth(5, BAND[0], "high"),
    "Order 5, gaps": scrubbed(butterworth(5)),
    "Order 2": butterworth(2),
    "Order 2, declared": declared(butterworth(2), **_EDGES),
    "Order 2, recorded": recorded(
        butterworth(2), **_EDGES, filter_kind="butterworth", filter_order=2
    ),
    "Order 2, high-pass only": butterworth(2, BAND[0], "high"),
    "Order 2, gaps": scrubbed(butterworth(2)),
    "Brick wall": brick_wall,
    "Confounds, known": denoised(known=True),
    "Confounds, unknown": denoised(known=False),
}
_FILTERS = ("None", "Cosines", "FSL 100 s", "Order 5", "Order 2")


@dataclass(frozen=True)
class Table:
    """Runs of one length and TR, with the draws of each process. All cleanings see the same."""

    n_frames: int
    t_r: float
    processes: Mapping[str, int]
    cleanings: Sequence[str] = tuple(CLEANINGS)
    note: str = ""

    @property
    def name(self) -> str:
        """The table's heading, which also seeds its draws."""
        return f"{self.n_frames} frames, TR {self.t_r:g} s{self.note}"


# Most draws go to the steepest short memory: autoregression, or at a short TR the response.
_OTHERS = ("AR(1), 0.8", "White, canonical response", "H 0.72, canonical response", "H 0.9")
TABLES = [
    Table(1976, 1.5, {"AR(1), 0.6": 100, "H 0.72": 30, "White noise": 20}),
    Table(600, 1.5, {"AR(1), 0.6": 100, "H 0.72": 30, "White noise": 20}),
    Table(300, 2.0, {"AR(1), 0.6": 100, "H 0.72": 30, "White noise": 20}),
    Table(1976, 0.8, {"White, no undershoot": 50, "H 0.72": 20}, _FILTERS),
    Table(1976, 2.0, {"AR(1), 0.6": 50, "H 0.72": 20}, _FILTERS),
    Table(1976, 1.5, dict.fromkeys(_OTHERS, 20), _FILTERS, ", other processes"),
]


def measure(study: Study, table: Table, name: str, draw: int) -> list[dict[str, Any]]:
    """Simulate one run, and test it after each cleaning."""
    rng, records = study.rng(f"{table.name} {name}", draw), []
    process = PROCESSES[name]
    data = process.sample(table.n_frames, table.t_r, rng)
    for cleaning in table.cleanings:
        cleaned = CLEANINGS[cleaning](data, table.t_r, rng)
        result = memory_test(cleaned.series, t_r=table.t_r, **cleaned.told)
        inside = (result.region_lower <= process.hurst) & (process.hurst <= result.region_upper)
        record = {
            "process": name,
            "cleaning": cleaning,
            "estimate": result.estimate,
            "claimed": result.reject,
            "missed": bool(result.lower > process.hurst or result.upper < process.hurst),
            "region_coverage": np.nan if result.reason else float(inside.mean()),
            "fit": {name: getattr(result, name) for name in _POOLED},
        }
        records.append(record)
    return records


def cohort_share(fits: Sequence[dict[str, Any]], rng: np.random.Generator) -> float:
    """Draw cohorts from the runs, with replacement, and count those that show long memory."""
    runs = [MemoryResult(**fit) for fit in fits]
    cohorts = rng.integers(len(runs), size=(N_COHORTS, N_SUBJECTS))
    return float(np.mean([pool_memory(runs[k] for k in cohort).reject for cohort in cohorts]))


def format_cell(records: pd.DataFrame, rng: np.random.Generator) -> str:
    """Write the mean estimate, its spread, and how often runs and cohorts claim long memory."""
    estimates = records["estimate"].dropna()
    silent = 1 - len(estimates) / len(records)
    cell = f"{records['claimed'].mean():.0%} / {cohort_share(records['fit'], rng):.0%}"
    # The few runs that answer where most cannot are a selection, and their mean would mislead.
    if silent < 0.5:
        cell = f"{estimates.mean():.2f} ± {estimates.std():.2f}, {cell}"
    notes = {"silent": silent, "missed": records["missed"].mean()}
    return cell + "".join(f", {word} {share:.0%}" for word, share in notes.items() if share >= 0.05)


def format_table(table: Table, records: pd.DataFrame, rng: np.random.Generator) -> str:
    """Lay out a row per cleaning and a column per process."""
    cells = records.groupby(["process", "cleaning"])
    names = records["process"].unique()
    rows = [
        {table.name: cleaning}
        | {p: format_cell(cells.get_group((p, cleaning)), rng) for p in names}
        for cleaning in table.cleanings
    ]
    coverage = cells["region_coverage"].mean()
    return (
        f"{markdown(rows)}\nA region's interval covers "
        f"{coverage.median():.0%} in the median cell, and {coverage.min():.0%} in the worst.\n"
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Complete the chosen tables and print them."""
    study = Study("memory", __doc__, seed=1).parse(argv)
    tables = {table.name: table for table in TABLES}
    for table in map(tables.get, study.choose(tables)):
        records = []
        for name, n_draws in table.processes.items():
            make = partial(measure, study, table, name)
            with threadpool_limits(1):
                records += chain(*study.draws(f"{table.name} {name}", n_draws, make))
        if records:
            print(format_table(table, pd.DataFrame(records), study.rng(table.name, 0)), flush=True)


if __name__ == "__main__":
    main()
