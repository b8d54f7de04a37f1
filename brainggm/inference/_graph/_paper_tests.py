"""The paper's two tests of a given graph, and the direct one across block lengths."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._checks import check_probability
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.exceptions import InputError
from brainggm.inference._common._graph_results import GraphTestResult
from brainggm.inference._common._pvalues import conclude
from brainggm.inference._graph import _empowered
from brainggm.inference._graph._block_lengths import (
    default_block_length,
    resolve_block_length,
    warn_if_unresolvable,
)
from brainggm.inference._graph._direct import direct_bootstrap
from brainggm.inference._graph._graph_input import checked_problem
from brainggm.inference._graph._level_warnings import (
    warn_if_complete,
    warn_if_direct_unreliable,
    warn_if_pumps_decide,
)
from brainggm.inference._kernels import FoldedSeries
from brainggm.series import RegionSeries, SeriesLike

_PROFILE_MULTIPLES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3)


def paper_test(
    series: RegionSeries,
    adjacency: NDArray[np.bool_],
    *,
    method: str,
    alpha: float,
    length: int,
    delta: float,
    pump: float | None,
    n_threads: int,
) -> GraphTestResult:
    """Run the direct or the empowered test on a checked problem."""
    data = FoldedSeries(series, n_threads)
    violations, null = direct_bootstrap(data, adjacency, length, n_threads)
    warn_if_unresolvable(series, length, alpha)
    warn_if_direct_unreliable(series, adjacency)
    statistic = spurious = None
    if method == "empowered":
        columns = _empowered.local_inverses(data, adjacency, length, n_threads)
        pump = _empowered.default_pump(data.n_regions) if pump is None else pump
        statistic = _empowered.empowered_statistic(
            data, columns, violations.max(axis=1), delta=delta, pump=pump
        )
        spurious = _empowered.spurious_edges(columns, series.regions, delta)
    result = conclude(
        series,
        adjacency,
        violations,
        null,
        method=method,
        alpha=alpha,
        block_length=length,
        statistic=statistic,
        spurious_edges=spurious,
    )
    if method == "empowered" and delta == _empowered.DEFAULT_DELTA:
        warn_if_pumps_decide(series, result, float(violations.max()))
    return result


def block_length_profile(
    X: SeriesLike,
    graph: Any,
    *,
    block_lengths: Iterable[int] | None = None,
    alpha: float = 0.05,
    standardize: bool = True,
    n_jobs: int | None = 1,
) -> pd.DataFrame:
    """Show how the direct test's p-value depends on the block length.

    This is a check of sensitivity. Reporting the length with the smallest p-value voids the test.

    Parameters
    ----------
    X, graph
        As in :func:`brainggm.graph_test`.
    block_lengths : iterable of int, optional
        The default runs from a quarter of ``floor(n_frames ** (2/3))`` to three times it, and
        stops at half the series.
    alpha, standardize, n_jobs
        As in :func:`brainggm.graph_test`.

    Returns
    -------
    pandas.DataFrame
        A row per ``block_length``, with ``statistic``, ``critical_value``, ``pvalue``, ``reject``.
    """
    check_probability("alpha", alpha)
    n_threads = resolve_n_jobs(n_jobs)
    rows = []
    with single_threaded_blas():
        series, adjacency = checked_problem(X, graph, standardize=standardize)
        if block_lengths is None:
            usual = default_block_length(len(series))
            spread = np.clip(np.multiply(_PROFILE_MULTIPLES, usual), 1, len(series) // 2)
            block_lengths = np.unique(spread.astype(int)).tolist()
        lengths = [resolve_block_length(length, series) for length in block_lengths]
        if not lengths:
            raise InputError("block_lengths is empty. Give at least one length, or None.")
        warn_if_complete(series, adjacency)
        warn_if_direct_unreliable(series, adjacency)
        data = FoldedSeries(series, n_threads)
        for length in lengths:
            bootstrap = direct_bootstrap(data, adjacency, length, n_threads)
            result = conclude(
                series, adjacency, *bootstrap, method="direct", alpha=alpha, block_length=length
            )
            rows.append(result.to_frame())
    columns = ["block_length", "statistic", "critical_value", "pvalue", "reject"]
    return pd.concat(rows, ignore_index=True)[columns]
