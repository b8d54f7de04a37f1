"""The paper's two-sample test, and its negative control."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._checks import check_choice
from brainggm.exceptions import InputError
from brainggm.inference._common._data_checks import checked_series
from brainggm.inference._common._graph_results import ContainmentResult, GraphSelection, is_networkx
from brainggm.inference._graph._block_lengths import BlockLength
from brainggm.inference._graph._graph_input import as_adjacency
from brainggm.inference._graph._selection import select_graph
from brainggm.inference._graph._threshold_path import Shrinkage
from brainggm.inference._graph_test import METHODS, graph_test
from brainggm.series import RegionSeries, SeriesLike, as_series, match_phases


def containment_test(
    reference: SeriesLike,
    target: SeriesLike,
    *,
    graph: Any = None,
    method: str = "direct",
    alpha: float = 0.05,
    block_length: BlockLength = None,
    standardize: bool = True,
    shrinkage: Shrinkage = 0.0,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = 1,
) -> ContainmentResult:
    """Estimate a graph on one phase and test whether it contains another phase's dependence.

    This is the paper's two-sample procedure. A rejection says that the target has dependence
    outside the *estimated* graph, which two halves of one run usually have too (see
    :func:`~brainggm.inference.control_test`). To ask whether the condition changed the network,
    use :func:`brainggm.change_test`.

    Parameters
    ----------
    reference, target : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The two phases, each one run or a list of runs. Regions are matched by id; one that is
        absent or NaN throughout in either phase leaves both, with a warning.
    graph : graph or scikit-learn covariance estimator, optional
        By default the graph comes from :func:`brainggm.select_graph` on ``reference``. Otherwise
        a graph over the reference's regions, in a form that :func:`brainggm.graph_test` takes, or
        an estimator such as ``GraphicalLassoCV()``: a clone of it is fitted to ``reference``, and
        the non-zero entries of its ``precision_`` are the edges.
    method : {"direct", "empowered", "studentized"}, default="direct"
        The test of the target. Selection always uses the direct test.
    alpha, block_length, standardize
        As in :func:`brainggm.graph_test`, for both steps. The default block length follows the
        length of each phase.
    shrinkage : float or "auto", default=0
        As in :func:`brainggm.select_graph`.
    rng, n_jobs
        As in :func:`brainggm.graph_test`.

    Returns
    -------
    ContainmentResult
        The graph, its selection, and the target's test.
    """
    check_choice("method", method, METHODS)
    whole = as_series(reference, "reference")
    (first, second), dropped = match_phases({"reference": whole, "target": target})
    checked_series(second, standardize=standardize)  # Before the selection's cost is paid.
    shared: dict[str, Any] = {
        "alpha": alpha,
        "block_length": block_length,
        "standardize": standardize,
        "n_jobs": n_jobs,
    }
    selection = None
    if graph is None:
        selection = select_graph(first, shrinkage=shrinkage, **shared)
        adjacency = selection.graph
    elif hasattr(graph, "fit"):
        adjacency = _estimated_graph(graph, checked_series(first, standardize=standardize))
    else:
        adjacency = _given_graph(graph, whole, first)
    test = graph_test(second, adjacency, method=method, rng=rng, **shared)
    return ContainmentResult(
        graph=adjacency, selection=selection, test=test, dropped_regions=dropped
    )


def control_test(
    reference: SeriesLike,
    *,
    alpha: float = 0.05,
    block_length: BlockLength = None,
    standardize: bool = True,
    shrinkage: Shrinkage = 0.0,
    n_jobs: int | None = 1,
) -> ContainmentResult:
    """Run the paper's two-sample test on the two halves of one phase.

    The graph is selected on the first half of the frames and tested on the second. If this
    rejects, a rejection by another phase is no evidence that the phases differ.

    Parameters
    ----------
    reference : array-like, DataFrame or RegionSeries of shape (n_frames, n_regions)
        The phase to split. Each half is z-scored by itself.
    alpha, block_length, standardize, shrinkage, n_jobs
        As in :func:`brainggm.containment_test`.

    Returns
    -------
    ContainmentResult
        The first half's selection and the second half's test.
    """
    series = as_series(reference, "reference")
    middle = len(series) // 2
    # A run cut one frame from its end would leave a frame that cannot be z-scored.
    joins = [rows.start for rows in series._run_slices()[1:]]
    middle = next((join for join in joins if abs(join - middle) <= 1), middle)
    first, second = (
        replace(series._take_frames(rows), source=f"{series.source}, {name} half")
        for name, rows in (("first", slice(middle)), ("second", slice(middle, None)))
    )
    return containment_test(
        first,
        second,
        alpha=alpha,
        block_length=block_length,
        standardize=standardize,
        shrinkage=shrinkage,
        n_jobs=n_jobs,
    )


def _estimated_graph(estimator: Any, series: RegionSeries) -> NDArray[np.bool_]:
    from sklearn.base import clone

    precision = getattr(clone(estimator, safe=False).fit(series.data), "precision_", None)
    if precision is None:
        raise InputError(
            f"{type(estimator).__name__} has no precision_ after fitting, so it gives no graph. "
            "Pass a sparse covariance estimator such as GraphicalLassoCV()."
        )
    present = np.asarray(precision) != 0
    return as_adjacency(present | present.T, series)


def _given_graph(graph: Any, whole: RegionSeries, kept: RegionSeries) -> NDArray[np.bool_]:
    """Read a graph over the kept regions, or over all of the reference's and cut it down."""
    matrix = graph.graph if isinstance(graph, GraphSelection) else graph
    fits = getattr(matrix, "shape", None) == (kept.shape[1],) * 2
    if is_networkx(graph):
        fits = set(map(str, graph)) <= set(kept.regions.astype(str))
    if fits or whole.shape == kept.shape:
        return as_adjacency(graph, kept)
    ids = whole.regions
    inside = (
        whole.usable if whole.positional and not kept.positional else np.isin(ids, kept.regions)
    )
    if inside.sum() != kept.shape[1]:
        raise InputError(
            "reference has no region ids and target lacks some regions, so graph cannot be matched "
            "to them. Give both phases the same region ids."
        )
    return as_adjacency(graph, whole)[np.ix_(inside, inside)]
