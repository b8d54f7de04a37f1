"""Measure how often the intervals of ``connectivity`` hold the truth, on simulated data.

Prints the manual's table, in about a CPU-minute. The row built on real runs needs
BRAINGGM_DATA, and is skipped without it.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import fft, stats

import calibration_designs as designs
from brainggm import connectivity
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.simulation import banded_precision
from calibration_designs import Floats, Generator, regressed
from harness import markdown, working_on

# Frames, regions and draws. The many pairs of a wide draw make up for few draws.
SIZES = [(152, 8, 200), (600, 8, 200), (600, 100, 20), (1200, 200, 10)]
KINDS = ["partial", "correlation"]

Design = Callable[[int, int, Generator], tuple[Any, Floats]]


def banded(
    kind: str, alter: designs.Alteration, n_frames: int, n_regions: int, rng: Generator
) -> tuple[Any, Floats]:
    """Return a draw of the paper's banded design, and its covariance."""
    data = designs.process(kind, n_frames, n_regions).sample(rng=rng)
    return alter(data, rng), np.linalg.inv(banded_precision(n_regions).toarray())


def real_spectra(n_frames: int, n_regions: int, rng: Generator) -> tuple[Any, Floats]:
    """Filter white noise with each real run and add up, which has their mean cross-spectra."""
    spectra, covariance, length = _real_spectra(n_regions)
    noise = fft.rfft(rng.standard_normal((length, spectra.shape[1])), axis=0)
    return fft.irfft(np.einsum("fr,fri->fi", noise, spectra), length, axis=0)[:n_frames], covariance


@cache
def _real_spectra(n_regions: int) -> tuple[Any, Floats, int]:
    runs = designs.real_runs("song/sub-*/sitcomep*.mat")
    length, step = min(map(len, runs)), runs[0].shape[1] // n_regions
    data = np.stack([stats.zscore(run[:length, ::step]) for run in runs], axis=1)
    frames = data.reshape(-1, n_regions)
    return fft.rfft(data, axis=0), frames.T @ frames, length


_usual = partial(banded, "h0.72")

# The label, the design, and the n_regressors that connectivity is told.
ROWS: list[tuple[str, Design, int | None]] = [
    ("Independent frames", partial(banded, "iid", designs.untouched), 0),
    ("H 0.72", partial(_usual, designs.untouched), 0),
    ("H 0.72, count not given", partial(_usual, designs.untouched), None),
    ("β 0.9", partial(banded, "beta0.9", designs.untouched), 0),
    ("β 0.9, count not given", partial(banded, "beta0.9", designs.untouched), None),
    ("H 0.72, band-passed", partial(_usual, partial(regressed, count=0, band_pass=True)), 0),
    ("H 0.72, 30 random regressors", partial(_usual, partial(regressed, count=30)), 30),
    ("The same, count not given", partial(_usual, partial(regressed, count=30)), None),
    (
        "H 0.72, band-passed, 30 random regressors",
        partial(_usual, partial(regressed, count=30, band_pass=True)),
        30,
    ),
    ("H 0.72, 30% of frames dropped", partial(_usual, designs.scrubbed), 0),
    ("The spectra of SONG movie runs", real_spectra, 0),
]


def coverage(data: Any, covariance: Floats, kind: str, told: int | None) -> tuple[float, bool]:
    """Return the share of one draw's intervals that hold the truth, and whether it warned."""
    matrix = -np.linalg.inv(covariance) if kind == "partial" else covariance
    scale = np.sqrt(np.abs(np.diag(matrix)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CalibrationWarning)
        edges = connectivity(data, kind=kind, n_regressors=told).edges
    truth = (matrix / np.outer(scale, scale))[edges["region_i"], edges["region_j"]]
    return float(np.mean((edges["lower"] <= truth) & (truth <= edges["upper"]))), bool(caught)


def cell(design: Design, told: int | None, size: tuple[int, int, int], rng: Generator) -> str:
    """Give the coverage of both kinds, marked where most draws warned."""
    n_frames, n_regions, n_draws = size
    draws = [design(n_frames, n_regions, rng) for _ in range(n_draws)]
    entries = []
    for kind in KINDS:
        try:
            covered, warned = np.mean([coverage(*draw, kind, told) for draw in draws], axis=0)
        except InputError:
            entries.append("refused")
        else:
            entries.append(f"{covered:.3f}" + "†" * bool(warned > 0.5))
    return ", ".join(entries)


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200, help="at most this many (%(default)s)")
    most = max(parser.parse_args(argv).draws, 1)
    rows = []
    for label, design, told in ROWS:
        rng = np.random.default_rng(zlib.crc32(label.encode()))
        with working_on(label):
            cells = {
                f"{n} × {p}": cell(design, told, (n, p, min(k, most)), rng) for n, p, k in SIZES
            }
            rows.append({"Data": label} | cells)
    print(markdown(rows), end="")


if __name__ == "__main__":
    main()
