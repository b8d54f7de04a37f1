"""The test of a given graph, by one of the paper's methods or by ours."""

from __future__ import annotations

from typing import Any

import numpy as np

from brainggm._utils._checks import check_choice, check_probability
from brainggm._utils._threads import resolve_n_jobs, single_threaded_blas
from brainggm.inference._common._graph_results import GraphTestResult
from brainggm.inference._graph._block_lengths import BlockLength, resolve_block_length
from brainggm.inference._graph._empowered import DEFAULT_DELTA, check_tuning
from brainggm.inference._graph._graph_input import checked_problem
from brainggm.inference._graph._level_warnings import warn_if_complete
from brainggm.inference._graph._paper_tests import paper_test
from brainggm.inference._within_run._studentized import studentized_test
from brainggm.series import SeriesLike

METHODS = ("direct", "empowered", "studentized")


def graph_test(
    X: SeriesLike,
    graph: Any,
    *,
    method: str = "direct",
    alpha: float = 0.05,
    block_length: BlockLength = None,
    standardize: bool = True,
    delta: float = DEFAULT_DELTA,
    pump: float | None = None,
    n_resamples: int | None = None,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = 1,
) -> GraphTestResult:
    r"""Test whether regions that a graph leaves unjoined are conditionally independent.

    Parameters
    ----------
    X : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The time series, or a list of runs. There may be far more regions than frames.
    graph : array-like, sparse matrix, DataFrame, networkx.Graph or GraphSelection
        A symmetric adjacency matrix, in which any non-zero entry off the diagonal is an edge, or
        a list of pairs of region ids. The ids of a plain array are its column positions. The nodes
        of a networkx graph are region ids, and a region that is no node has no edge.
    method : {"direct", "empowered", "studentized"}, default="direct"
        "direct" is the paper's Algorithm 1. "empowered", its Algorithm 2, also rejects a graph
        for edges that are not there. "studentized" is not from the paper: it keeps its level
        where degrees are high and runs short, and its power under long memory.
    alpha : float, default=0.05
        Nominal level.
    block_length : int or "theory", optional
        Frames per block, the paper's l. The default is ``floor(n_frames ** (2/3))``; the
        studentized method picks shorter blocks. "theory" applies
        :func:`~brainggm.inference.theory_block_length` to the median Hurst exponent of ``X``.
    standardize : bool, default=True
        Z-score each region within each run. Otherwise ``X`` is taken to have mean zero.
    delta : float, default=0.05
        Empowered method: an edge within this many standard errors of zero is judged spurious.
    pump : float, optional
        Empowered method: what is added to a spurious entry of the precision matrix, the paper's
        C_n. The default is ``0.5 * sqrt(log(n_regions))``.
    n_resamples : int, optional
        Studentized method: the number of sign flips.
    rng : int or numpy.random.Generator, optional
        Studentized method: the source of the sign flips. The other methods draw nothing.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.

    Returns
    -------
    GraphTestResult
        The verdict, and the missing edges that drive it.

    Raises
    ------
    InputError
        If the data have missing values or constant regions, or the graph does not fit them.
    SingularCovarianceError
        If a region and its neighbours are linearly dependent.

    Warns
    -----
    CalibrationWarning
        If the direct bootstrap is known to reject too often for data like these, if an empowered
        rejection rests on the default ``delta``, or if the graph is complete, which leaves nothing
        to test.

    Notes
    -----
    The direct statistic [1]_ is :math:`\sqrt{n}` times the largest entry of
    :math:`|\hat\Sigma \tilde\Omega - I|`, where column j of :math:`\tilde\Omega` comes from
    inverting :math:`\hat\Sigma` on region j and its neighbours. The same maximum, taken over the
    scores summed in each window of ``block_length`` frames, gives its null distribution
    (:doc:`/reference/published`).

    For the studentized method, let :math:`e_j` and :math:`u_i` be the residuals of region j and of
    a region i off its support on the neighbours of j, after whitening. With
    :math:`D_b = \sum_{t \in b} e_{tj} u_{ti}` for short blocks b, the pair's statistic is
    :math:`c \sum_b D_b / (\sum_b D_b^2)^{1/2}`, where :math:`c \le 1` allows for dependence between
    blocks and for spent degrees of freedom. Random signs of the blocks calibrate the largest.
    :doc:`/reference/within_run` has every step, with references.

    References
    ----------
    .. [1] Zhai, Zhong and Wu (2026), arXiv:2609.30565.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((500, 6))
    >>> X[:, 1] += X[:, 0]
    >>> graph_test(X, []).edges.loc[0, ["region_i", "region_j"]].tolist()
    [np.int64(0), np.int64(1)]
    """
    check_choice("method", method, METHODS)
    check_probability("alpha", alpha)
    check_tuning("delta", delta)
    if pump is not None:
        check_tuning("pump", pump)
    n_threads = resolve_n_jobs(n_jobs)
    with single_threaded_blas():
        series, adjacency = checked_problem(X, graph, standardize=standardize)
        length = resolve_block_length(block_length, series)
        warn_if_complete(series, adjacency)
        if method == "studentized":
            return studentized_test(
                series,
                adjacency,
                alpha=alpha,
                block_length=None if block_length is None else length,
                n_resamples=n_resamples,
                rng=rng,
                n_threads=n_threads,
            )
        return paper_test(
            series,
            adjacency,
            method=method,
            alpha=alpha,
            length=length,
            delta=delta,
            pump=pump,
            n_threads=n_threads,
        )
