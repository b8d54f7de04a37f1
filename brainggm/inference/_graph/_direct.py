"""The direct statistic and its overlapping block bootstrap (the paper's Algorithm 1)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import check_memory
from brainggm._utils._threads import thread_map
from brainggm.inference._common._data_checks import raise_singular
from brainggm.inference._kernels import (
    SINGLE_PRECISION_ERROR,
    FoldedSeries,
    column_peaks,
    fit_column,
    split_column,
)
from brainggm.series import RegionSeries

_Array = NDArray[Any]

_BATCHES_PER_THREAD = 8  # More batches even out the threads, and cost more hand-overs.


def check_test_memory(series: RegionSeries) -> None:
    """Refuse a series whose two p x p matrices and working copies cannot fit."""
    n_frames, n_regions = series.shape
    needed = 19 * n_regions**2 + 44 * n_frames * n_regions
    check_memory(f"Testing {series.source} ({n_frames} x {n_regions})", needed)


def direct_bootstrap(
    data: FoldedSeries, graph: NDArray[np.bool_], length: int, n_threads: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the violations (row j holds column j's) and the block statistics."""
    places = data.window_places(length)
    violations, peaks = np.zeros(graph.shape), np.zeros((data.n_regions, len(places)))

    def sweep(columns: _Array, exact: bool = False) -> None:
        for column in columns:
            support, off = split_column(graph, column)
            if len(off) == 0:
                continue
            coefficients, weights, loss = fit_column(
                data.covariance, data.variances, support, off, data.n_frames, violations[column]
            )
            if len(weights) == 0:
                raise_singular(data.series, support)
            rows = data.double if exact else data.rows_for(loss)
            peaks[column] = column_peaks(rows, support, off, coefficients, weights, length)[places]

    n_batches = 1 if n_threads == 1 else n_threads * _BATCHES_PER_THREAD
    thread_map(sweep, np.array_split(np.arange(data.n_regions), n_batches), n_threads)
    # Where rounding could decide on which side of the statistic a block falls, use float64.
    bar = violations.max() * np.sqrt(length)
    margin = SINGLE_PRECISION_ERROR * bar
    close = np.abs(peaks.max(axis=0) - bar) < margin
    sweep(np.flatnonzero((peaks[:, close] > bar - margin).any(axis=1)), exact=True)
    return violations, peaks.max(axis=0) / np.sqrt(length)
