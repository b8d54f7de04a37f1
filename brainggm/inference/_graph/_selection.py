"""Selecting the sparsest graph on the threshold path that passes its own test."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import check_probability
from brainggm._utils._limits import check_memory
from brainggm._utils._messages import notify, option, warn
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas, thread_map
from brainggm.exceptions import CalibrationWarning
from brainggm.inference._common._data_checks import checked_series
from brainggm.inference._common._graph_results import GraphSelection
from brainggm.inference._common._pvalues import critical_rank, pvalues
from brainggm.inference._graph._block_lengths import (
    BlockLength,
    resolve_block_length,
    warn_if_unresolvable,
)
from brainggm.inference._graph._direct import direct_bootstrap
from brainggm.inference._graph._level_warnings import warn_if_complete
from brainggm.inference._graph._threshold_path import (
    STAGE_BYTES,
    Shrinkage,
    ThresholdPath,
    check_shrinkage,
    ranking_precision,
    scan,
    stage_growth,
    threshold_path,
)
from brainggm.inference._kernels import SINGLE_PRECISION_ERROR, FoldedSeries
from brainggm.series import RegionSeries, SeriesLike

# With fewer frames per region the inverse ranks noise among the edges, and paths get long.
_FRAMES_PER_REGION = 2
# Frames x regions ** 3 at which the whole path takes about a minute on one core.
_LONG_PATH_WORK = 2e11
# Beyond this share of the frames, a region's neighbours leave its test little to work with.
_SATURATED_SHARE = 0.5
# An ordinary selection ends before the first notice, and a log file is not flooded.
_NOTICE_SECONDS = 15


def warn_if_path_is_long(series: RegionSeries, shrinkage: float) -> None:
    """Warn before any work when the scan may run for minutes."""
    n_frames, n_regions = series.shape
    noisy = shrinkage == 0 and n_frames < _FRAMES_PER_REGION * n_regions
    if noisy and n_frames * n_regions**3 > _LONG_PATH_WORK:
        warn(
            "crowded_selection",
            f"{series.source} has only {n_frames} frames for {n_regions} regions, so noise ranks "
            "among the strongest edges: selection may take many minutes and end in a dense graph. "
            f"{_remedy()}",
        )


class PathProgress:
    """Hears of each stage of a scan, and speaks up when it is slow or the graph grows dense."""

    def __init__(self, series: RegionSeries, path: ThresholdPath) -> None:
        self._series, self._path = series, path
        self._started = self._noticed = time.monotonic()
        self._saturated = False

    def rejected(self, n_edges: int, statistic: float, critical_value: float) -> None:
        """Note that no graph of up to ``n_edges`` edges passes."""
        self.reached(n_edges)
        now = time.monotonic()
        if n_edges == 0:  # The first stage may have waited for the compiler.
            self._started = self._noticed = now
        if now - self._noticed >= _NOTICE_SECONDS:
            self._noticed = now
            notify(
                f"{self._series.source}: selecting a graph, {now - self._started:.0f} s so far; "
                f"{n_edges:,} of at most {len(self._path.pairs):,} edges tried. The statistic is "
                f"{statistic:.3g} and has to fall to about {critical_value:.3g}."
            )

    def reached(self, n_edges: int) -> None:
        """Warn, once, if the graph of ``n_edges`` edges nearly saturates the frames."""
        degrees = np.bincount(self._path.pairs[:n_edges].ravel(), minlength=1)
        if not self._saturated and degrees.max() > _SATURATED_SHARE * len(self._series):
            self._saturated = True
            warn(
                "long_path",
                f"{self._series.source}: at {n_edges:,} edges, region "
                f"{self._series.regions[degrees.argmax()]} has {degrees.max()} neighbours for "
                f"{len(self._series)} frames. A graph this dense passes for want of frames, not "
                f"because it fits. {_remedy()}",
                CalibrationWarning,
            )


def _remedy() -> str:
    return f"Use fewer regions, or rank the edges with {option('shrinkage', 'auto')}."


_JUDGED_AT_ONCE = 64  # Few enough graphs to stay in cache, enough to keep a thread busy.


def select_graph(
    X: SeriesLike,
    *,
    alpha: float = 0.05,
    block_length: BlockLength = None,
    standardize: bool = True,
    shrinkage: Shrinkage = 0.0,
    n_jobs: int | None = 1,
) -> GraphSelection:
    """Select the sparsest thresholded precision matrix that the direct test does not reject.

    Pairs enter in the order of their absolute entry in the inverse covariance, ties together.
    The p-value rises and falls along this path, so every graph is tested, from the empty one up
    to the first whose p-value reaches ``alpha``.

    The selected graph leaves out real but weak edges, and it passes partly because it was fitted
    to ``X``. Expect other data from the same process to reject it.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The time series, or a list of runs.
    alpha : float, default=0.05
        The p-value that a graph has to reach.
    block_length, standardize
        As in :func:`brainggm.graph_test`.
    shrinkage : float or "auto", default=0
        Weight of the diagonal in the covariance that is inverted to rank the pairs; "auto" is
        Ledoit and Wolf's. It lets rank-deficient data be ranked, and does not touch the tests.
        The paper uses none.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.

    Returns
    -------
    GraphSelection
        The graph, its threshold and p-value, and the path that led to it.

    Raises
    ------
    SingularCovarianceError
        If the covariance has no inverse, or a neighbourhood turns singular before a graph passes.

    Warns
    -----
    DataWarning
        Before the scan, if frames are so few and regions so many that it may take minutes.
        A scan that lasts prints its progress on standard error; ``BRAINGGM_QUIET=1`` stops that.
    CalibrationWarning
        As soon as a region has more neighbours than half the frames.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((500, 6))
    >>> X[:, 1] += X[:, 0]
    >>> bool(select_graph(X).graph[0, 1])
    True
    """
    check_probability("alpha", alpha)
    check_shrinkage(shrinkage)
    n_threads = resolve_n_jobs(n_jobs)
    with single_threaded_blas():
        series, length = check_testable(X, block_length, standardize)
        data, precision, weight = rank_edges(series, shrinkage, n_threads)
        warn_if_unresolvable(series, length, alpha)
        warn_if_path_is_long(series, weight)
        path = threshold_path(precision)
        table = _walk(data, path, length, alpha, n_threads)
    n_edges = int(table["n_edges"].iloc[-1])
    graph = path.graph(n_edges)
    warn_if_complete(series, graph)
    return GraphSelection(
        graph=graph,
        n_edges=n_edges,
        threshold=float(table["threshold"].iloc[-1]),
        pvalue=float(table["pvalue"].iloc[-1]),
        path=table,
        precision=precision,
        alpha=alpha,
        block_length=length,
        shrinkage=weight,
        regions=series.regions,
        atlas=series.atlas,
    )


def check_testable(
    X: SeriesLike, block_length: BlockLength, standardize: bool = True
) -> tuple[RegionSeries, int]:
    """Refuse data on which no graph could be tested. Returns them scaled, and the block length."""
    series = checked_series(X, standardize=standardize)
    return series, resolve_block_length(block_length, series)


def rank_edges(
    series: RegionSeries, shrinkage: Shrinkage, n_threads: int
) -> tuple[FoldedSeries, NDArray[np.float64], float]:
    """Do all of a selection that can be refused. Returns the precision, and its shrinkage."""
    n_frames, n_regions = series.shape
    check_memory(
        f"Selecting a graph for {series.source} ({n_frames} x {n_regions})",
        64 * n_regions**2 + 80 * n_frames * n_regions + 2 * STAGE_BYTES * stage_growth(n_regions),
    )
    data = FoldedSeries(series, n_threads)
    return data, *ranking_precision(data, shrinkage)


def _walk(
    data: FoldedSeries, path: ThresholdPath, length: int, alpha: float, n_threads: int
) -> pd.DataFrame:
    """Test the graphs in order, and return the path up to the first that passes."""
    stages = scan(data, path, length, n_threads, alpha)
    verdicts = np.empty((0, 4))
    progress, chosen = PathProgress(data.series, path), None
    while chosen is None:  # The complete graph has a p-value of 1, so this ends.
        states, first = next(stages), len(verdicts)
        chunks = [
            states[at : at + _JUDGED_AT_ONCE] for at in range(0, len(states), _JUDGED_AT_ONCE)
        ]
        judged = thread_map(lambda chunk: _judge(chunk, alpha), chunks, n_threads)
        verdicts = np.vstack([verdicts, *judged])
        del states, chunks
        sizes = path.sizes[slice(*np.searchsorted(path.sizes, [first, len(verdicts)]))]
        for size in sizes[verdicts[sizes, 3] >= alpha]:
            lowest, highest = verdicts[size, 2:]
            if lowest < highest:  # Rounding could decide; the single test settles such cases.
                violations, null = direct_bootstrap(data, path.graph(size), length, n_threads)
                verdicts[size, 2] = pvalues(violations.max(), null)
            if verdicts[size, 2] >= alpha:
                chosen = size
                break
        else:
            progress.rejected(len(verdicts) - 1, *verdicts[-1, :2])
    progress.reached(chosen)
    sizes = path.sizes[path.sizes <= chosen]
    table = pd.DataFrame({"n_edges": sizes, "threshold": path.thresholds(sizes)})
    table[["statistic", "critical_value", "pvalue"]] = verdicts[sizes, :3]
    return table


def _judge(states: NDArray[Any], alpha: float) -> NDArray[np.float64]:
    """Return statistics, critical values, and the least and most that each p-value can be."""
    statistics, nulls = states[:, :1], states[:, 1:]
    n_blocks = nulls.shape[1]
    lowest, highest = (
        (1 + np.count_nonzero(nulls >= statistics * factor, axis=1)) / (1 + n_blocks)
        for factor in (1 + SINGLE_PRECISION_ERROR, 1 - SINGLE_PRECISION_ERROR)
    )
    rank = critical_rank(n_blocks, alpha)
    return np.column_stack(
        [statistics, np.partition(nulls, rank, axis=1)[:, rank], lowest, highest]
    )
