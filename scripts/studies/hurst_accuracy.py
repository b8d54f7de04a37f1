"""Measure the bias, spread and interval coverage of the Hurst estimators on simulated series.

The series are exact fractional Gaussian noise: whole, with frames dropped, cut into runs, and
high-pass filtered. Prints a Markdown table; takes under a minute.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from brainggm import RegionSeries, hurst
from brainggm.exceptions import DataWarning
from brainggm.simulation import FractionalNoise

EXPONENTS = (0.5, 0.7, 0.9)
METHODS = {"dfa": "DFA", "gph": "GPH", "whittle": "Local Whittle"}
N_FRAMES = 1976
# Series in one batch share their pattern of dropped frames.
BATCH = 100

Layout = Callable[[NDArray[np.float64], np.random.Generator], RegionSeries]


def first(n_frames: int) -> Layout:
    """Keep the start of the series."""
    return lambda data, rng: RegionSeries(data[:n_frames])


def scrubbed(share: float, burst: float) -> Layout:
    """Drop this share of the frames, in bursts of this mean length."""

    def drop(data: NDArray[np.float64], rng: np.random.Generator) -> RegionSeries:
        kept = np.ones(len(data), bool)
        while kept.mean() > 1 - share:
            start = rng.integers(len(data))
            kept[start : start + rng.geometric(1 / burst)] = False
        return RegionSeries(data[kept], frames=np.flatnonzero(kept))

    return drop


def four_runs(data: NDArray[np.float64], rng: np.random.Generator) -> RegionSeries:
    """Cut the series into four runs."""
    return RegionSeries(data, runs=4 * np.arange(len(data)) // len(data))


def high_passed(data: NDArray[np.float64], rng: np.random.Generator) -> RegionSeries:
    """Regress out the cosines with periods over 100 frames."""
    coefficients = fft.dct(data, axis=0)
    coefficients[: 2 * len(data) // 100] = 0
    return RegionSeries(fft.idct(coefficients, axis=0))


LAYOUTS: dict[str, Layout] = {
    "1976 frames": first(N_FRAMES),
    "437 frames": first(437),
    "100 frames": first(100),
    "1976, in four runs": four_runs,
    "1976, 30% dropped singly": scrubbed(0.3, 1),
    "1976, 30% dropped in bursts of 5": scrubbed(0.3, 5),
    "1976, 50% dropped in bursts of 5": scrubbed(0.5, 5),
    "1976, periods over 100 removed": high_passed,
}


def measure(layout: Layout, exponent: float, n_batches: int, seed: int) -> dict[str, list[float]]:
    """Return each method's bias, standard deviation and coverage."""
    rng = np.random.default_rng(seed)
    memory = FractionalNoise(exponent)
    batches = [layout(memory.sample(N_FRAMES, BATCH, rng=rng), rng) for _ in range(n_batches)]
    figures = {}
    for method in METHODS:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            results = [hurst(batch, method=method) for batch in batches]
        estimates = np.array([result.estimate for result in results])
        covered = [(result.lower <= exponent) & (exponent <= result.upper) for result in results]
        bias, spread = float(estimates.mean()) - exponent, float(estimates.std())
        figures[method] = [bias, spread, float(np.mean(covered))]
    return figures


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=20, help=f"of {BATCH} series (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="(%(default)s)")
    options = parser.parse_args(argv)
    print(f"| Series | H | {' | '.join(METHODS.values())} |\n|{'---|' * (2 + len(METHODS))}")
    for name, layout in LAYOUTS.items():
        for exponent in EXPONENTS:
            figures = measure(layout, exponent, options.batches, options.seed).values()
            cells = [f"{bias:+.3f} ± {spread:.3f}, {hit:.0%}" for bias, spread, hit in figures]
            label = name if exponent == EXPONENTS[0] else ""
            print(f"| {label} | {exponent} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
