"""Reading a graph in any of the forms that users hold one."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from brainggm._utils._messages import listing
from brainggm.exceptions import InputError
from brainggm.inference._common._data_checks import check_degree, checked_series
from brainggm.inference._common._graph_results import GraphSelection, from_networkx, is_networkx
from brainggm.inference._graph._direct import check_test_memory
from brainggm.series import RegionSeries, SeriesLike

_ENDS = ["region_i", "region_j"]


def as_adjacency(graph: Any, series: RegionSeries) -> NDArray[np.bool_]:
    """Return a symmetric boolean matrix in the series' column order, false on the diagonal."""
    n_regions = series.shape[1]
    if isinstance(graph, GraphSelection):
        adjacency = _reordered(graph.graph, graph.regions, series)
    elif is_networkx(graph):
        adjacency = _from_nodes(*from_networkx(graph), series)
    elif isinstance(graph, pd.DataFrame):
        adjacency = _from_table(graph, series)
    elif sparse.issparse(graph):
        _check_shape(graph.shape, series)
        _check_entries(graph.tocoo().data)
        adjacency = graph.astype(bool).toarray()
    else:
        values = _as_array(graph)
        is_list = values.ndim == 2 and values.shape[1] == 2 and values.dtype.kind != "b"
        if values.size == 0 or (is_list and values.shape != (n_regions, n_regions)):
            adjacency = _from_edges(values.reshape(-1, 2), series)
        else:
            adjacency = _from_matrix(values, series)
    adjacency = np.ascontiguousarray(adjacency)
    np.fill_diagonal(adjacency, False)
    if not np.array_equal(adjacency, adjacency.T):
        i, j = series.regions[np.argwhere(adjacency & ~adjacency.T)[0]]
        raise InputError(
            f"graph is asymmetric: it joins {i} to {j} but not {j} to {i}. Edges have no "
            "direction here; pass (graph != 0) | (graph.T != 0), or an edge list."
        )
    return adjacency


def _as_array(graph: Any) -> NDArray[Any]:
    try:
        return np.asarray(list(graph) if isinstance(graph, set | frozenset | zip) else graph)
    except ValueError as error:
        raise InputError(
            "graph has rows of unequal length. Pass a square adjacency matrix or a list of pairs."
        ) from error


def _from_table(table: pd.DataFrame, series: RegionSeries) -> NDArray[np.bool_]:
    if set(_ENDS) <= set(table.columns):
        return _from_edges(table[_ENDS].to_numpy(), series)
    if table.shape[1] == 2 and table.shape != (series.shape[1],) * 2:
        return _from_edges(table.to_numpy(), series)
    if set(table.index) == set(table.columns):
        table = table.loc[table.columns]
    return _reordered(table.to_numpy(), table.columns.to_numpy(), series)


def _reordered(matrix: NDArray[Any], ids: NDArray[Any], series: RegionSeries) -> NDArray[np.bool_]:
    """Put a labelled matrix in the series' order; without labels on either side, leave it."""
    adjacency = _from_matrix(matrix, series)
    places = pd.Index(ids.astype(str)).get_indexer(series.regions.astype(str))
    if (places >= 0).all():
        return adjacency[np.ix_(places, places)]
    if series.positional or np.array_equal(ids, np.arange(len(ids))):
        return adjacency
    raise InputError(
        f"graph lacks regions {listing(series.regions[places < 0])} of {series.source}. "
        "Use a graph over the same regions."
    )


def _from_nodes(
    matrix: NDArray[np.bool_], nodes: NDArray[Any], series: RegionSeries
) -> NDArray[np.bool_]:
    """Match nodes by id, never by their order, which is only that of insertion."""
    ids = series.regions.astype(str)
    if series.regions.dtype.kind == "U" and not np.isin(nodes, ids).any():
        ids = np.arange(len(ids)).astype(str)  # As in an edge list, numbers stand for columns.
    places = pd.Index(ids).get_indexer(nodes)
    if (places < 0).any():
        raise InputError(
            f"graph has the nodes {listing(nodes[places < 0])}, not among the {len(ids)} regions "
            f"of {series.source} ({listing(series.regions, 4)}). Relabel or remove them."
        )
    adjacency = np.zeros((len(ids), len(ids)), bool)
    adjacency[np.ix_(places, places)] = matrix
    return adjacency


def _from_matrix(matrix: NDArray[Any], series: RegionSeries) -> NDArray[np.bool_]:
    _check_shape(matrix.shape, series)
    _check_entries(matrix)
    return matrix != 0


def _from_edges(edges: NDArray[Any], series: RegionSeries) -> NDArray[np.bool_]:
    n_regions = series.shape[1]
    ends = edges.ravel().tolist()
    named = series.regions.dtype.kind == "U"
    ids = series.regions if not named or any(isinstance(e, str) for e in ends) else range(n_regions)
    places = pd.Index(ids).get_indexer(ends)
    if (places < 0).any():
        unknown = dict.fromkeys(end for end, place in zip(ends, places, strict=True) if place < 0)
        raise InputError(
            f"The edge list in graph names {listing(unknown)}, not among the {n_regions} regions "
            f"of {series.source} ({listing(ids, 4)}). Use those ids."
        )
    adjacency = np.zeros((n_regions, n_regions), bool)
    adjacency[places[::2], places[1::2]] = adjacency[places[1::2], places[::2]] = True
    return adjacency


def _check_shape(shape: tuple[int, ...], series: RegionSeries) -> None:
    n_regions = series.shape[1]
    if shape != (n_regions, n_regions):
        raise InputError(
            f"graph has shape {shape}, but {series.source} has {n_regions} regions. Pass a "
            f"{n_regions} x {n_regions} adjacency matrix or a list of pairs, and check that the "
            "data are time x regions."
        )


def _check_entries(entries: NDArray[Any]) -> None:
    kind = entries.dtype.kind
    if kind not in "biuf" or (kind == "f" and not np.isfinite(entries).all()):
        raise InputError(
            "graph has NaN, infinite or non-numeric entries. Use 0 or False for an absent edge."
        )


def checked_problem(
    X: SeriesLike, graph: Any, *, standardize: bool
) -> tuple[RegionSeries, NDArray[np.bool_]]:
    """Return the data and the graph, once they are known to fit each other and the memory."""
    series = checked_series(X, standardize=standardize)
    check_test_memory(series)
    adjacency = as_adjacency(graph, series)
    check_degree(series, adjacency)
    return series, adjacency
