"""Measure the level, power and accuracy of memory_test, and print the tables of the manual.

All of it takes about 10 CPU-minutes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, linalg, signal, stats
from threadpoolctl import threadpool_limits

from brainggm import RegionSeries, memory_test
from brainggm.simulation import Autoregressive, FractionalNoise, Independent, Memory
from harness import Study, markdown

Floats = NDArray[np.float64]

N_DRAWS = 100
N_REGIONS = 268
BAND = (0.01, 0.08)
_RESPONSE_SECONDS = 32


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
    "H 0.72, no undershoot": Process(0.72, FractionalNoise(0.72), 0),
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


def butterworth(order: int) -> Cleaning:
    """Band-pass forwards and backwards: nilearn uses order 5, and XCP-D order 2."""

    def clean(data: Floats, t_r: float, rng: np.random.Generator) -> Cleaned:
        sections = signal.butter(order, BAND, "band", fs=1 / t_r, output="sos")
        return Cleaned(signal.sosfiltfilt(sections, data, axis=0))

    return clean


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


CLEANINGS: dict[str, Cleaning] = {
    "None": lambda data, t_r, rng: Cleaned(data),
    "Cosines": cosines,
    "Order 5": butterworth(5),
    "Order 2": butterworth(2),
    "Brick wall": brick_wall,
    "Confounds, known": denoised(known=True),
    "Confounds, unknown": denoised(known=False),
    "Cosines, gaps": scrubbed(cosines),
    "Order 5, gaps": scrubbed(butterworth(5)),
}


_SHORT = ("White noise", "AR(1), 0.6", "White, canonical response", "White, no undershoot")
_LONG = ("H 0.72", "H 0.9")
_BEYOND = ("AR(1), 0.8", "H 0.72, canonical response", "H 0.72, no undershoot")
_HARDEST = ("AR(1), 0.6", "White, no undershoot", "H 0.72")
_FILTERS = ("Cosines", "Order 5", "Order 2")
_CONFOUNDS = ("Confounds, known", "Confounds, unknown")
_OTHERS = ("Brick wall", "Cosines, gaps", "Order 5, gaps")


@dataclass(frozen=True)
class Table:
    """Runs of one length and TR. All cleanings of a process see the same draws."""

    n_frames: int
    t_r: float
    processes: Sequence[str]
    cleanings: Sequence[str]
    note: str = ""

    @property
    def name(self) -> str:
        """The table's heading, which also seeds its draws."""
        return f"{self.n_frames} frames, TR {self.t_r:g} s{self.note}"


TABLES = [
    Table(1976, 1.5, _SHORT + _LONG, ("None", *_FILTERS, *_CONFOUNDS)),
    Table(600, 1.5, ("White noise", *_LONG), _FILTERS + _CONFOUNDS),
    Table(300, 1.5, ("White noise", *_LONG), _FILTERS + _CONFOUNDS),
    Table(1976, 1.5, _BEYOND, ("None", "Cosines", "Order 5"), ", other processes"),
    Table(1976, 1.5, ("AR(1), 0.6", "H 0.72"), _OTHERS, ", other cleaning"),
    Table(1976, 0.8, _HARDEST, _FILTERS),
    Table(1976, 2.0, _HARDEST, _FILTERS),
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
            "draw": draw,
            "estimate": result.estimate,
            "claimed": result.reject,
            "missed": bool(result.lower > process.hurst or result.upper < process.hurst),
            "region_coverage": np.nan if result.reason else float(inside.mean()),
        }
        records.append(record)
    return records


def format_cell(records: pd.DataFrame) -> str:
    """Write the mean estimate, its spread, and how often long memory was claimed."""
    estimates = records["estimate"].dropna()
    if len(estimates) < 2:
        return f"silent {1 - len(estimates) / len(records):.0%}"
    cell = f"{estimates.mean():.2f} ± {estimates.std():.2f}, {records['claimed'].mean():.0%}"
    notes = {"silent": records["estimate"].isna().mean(), "missed": records["missed"].mean()}
    return cell + "".join(f", {word} {share:.0%}" for word, share in notes.items() if share >= 0.05)


def format_table(table: Table, records: pd.DataFrame) -> str:
    """Lay out a row per process and a column per cleaning."""
    cells = records.groupby(["process", "cleaning"])
    rows = [
        {table.name: name} | {c: format_cell(cells.get_group((name, c))) for c in table.cleanings}
        for name in records["process"].unique()
    ]
    coverage = cells["region_coverage"].mean()
    return (
        f"{markdown(rows)}\n{records['draw'].nunique()} draws. A region's interval covers "
        f"{coverage.median():.0%} in the median cell, and {coverage.min():.0%} in the worst.\n"
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Complete the chosen tables and print them."""
    study = Study("memory", __doc__, seed=1).parse(argv)
    tables = {table.name: table for table in TABLES}
    for table in map(tables.get, study.choose(tables)):
        records = []
        for name in table.processes:
            make = partial(measure, study, table, name)
            with threadpool_limits(1):
                records += chain(*study.draws(f"{table.name} {name}", N_DRAWS, make))
        if records:
            print(format_table(table, pd.DataFrame(records)), flush=True)


if __name__ == "__main__":
    main()
