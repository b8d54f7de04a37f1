"""What the graph tests and the selection return."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._utils._display import Displayable


def is_networkx(graph: Any) -> bool:
    """Tell a networkx graph without importing the library."""
    return "networkx" in sys.modules and isinstance(graph, sys.modules["networkx"].Graph)


def to_networkx(regions: NDArray[Any], edges: pd.DataFrame) -> Any:
    """Build a graph with a node for every region; further columns become edge attributes."""
    try:
        import networkx
    except ImportError as error:
        raise ImportError("This needs networkx. Install it with: pip install networkx") from error
    graph = networkx.Graph()
    graph.add_nodes_from(regions.tolist())
    rows = edges.to_dict("records")
    graph.add_edges_from((row.pop("region_i"), row.pop("region_j"), row) for row in rows)
    return graph


def from_networkx(graph: Any) -> tuple[NDArray[np.bool_], NDArray[Any]]:
    """Return the adjacency matrix and the nodes in its order. Weights are ignored."""
    nodes = list(graph)
    adjacency = sys.modules["networkx"].to_numpy_array(graph, nodes, weight=None) != 0
    return adjacency, np.array([str(node) for node in nodes])


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GraphTestResult(Displayable):
    """The outcome of :func:`brainggm.graph_test`.

    Attributes
    ----------
    statistic : float
        The largest violation of the graph.
    pvalue : float
        (1 + null statistics at or above ``statistic``) / (1 + null statistics).
    critical_value : float
        The 1 - ``alpha`` quantile of ``null_distribution``.
    reject : bool
        Whether ``statistic`` exceeds ``critical_value``.
    null_distribution : numpy.ndarray
        One statistic per block, or per sign flip for the studentized method.
    edges : pandas.DataFrame
        Pairs outside the graph, strongest violation first: ``region_i``, ``region_j``, their
        ``statistic``, its family-wise ``pvalue``, and ``exceeds`` (above the critical value).
        It holds every pair that exceeds, and at least the 20 strongest.
    method : str
        "direct", "empowered" or "studentized".
    alpha : float
        The nominal level.
    block_length : int
        Frames per block.
    n_frames : int
        Frames tested.
    n_edges : int
        Edges in the tested graph.
    regions : numpy.ndarray
        Region ids, in column order.
    spurious_edges : pandas.DataFrame or None
        Empowered method only: edges of the graph that cannot be told from zero, as ``region_i``,
        ``region_j``, ``precision``, ``standard_error`` and their absolute ``ratio``.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    null_distribution: NDArray[np.float64]
    edges: pd.DataFrame
    method: str
    alpha: float
    block_length: int
    n_frames: int
    n_edges: int
    regions: NDArray[Any]
    spurious_edges: pd.DataFrame | None = None
    atlas: Any = None

    def to_frame(self) -> pd.DataFrame:
        """Summarise the test.

        Returns
        -------
        pandas.DataFrame
            One row, ready to be concatenated with those of other tests.
        """
        sizes = {"n_frames": self.n_frames, "n_regions": len(self.regions), "n_edges": self.n_edges}
        settings = {"alpha": self.alpha, "block_length": self.block_length}
        return pd.DataFrame([self._headline() | settings | sizes])

    def _headline(self) -> dict[str, Any]:
        names = ("method", "statistic", "critical_value", "pvalue", "reject")
        return {name: getattr(self, name) for name in names}

    def _preview(self) -> pd.DataFrame:
        return self.edges


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GraphSelection(Displayable):
    """The outcome of :func:`brainggm.select_graph`.

    Attributes
    ----------
    graph : numpy.ndarray of bool, shape (n_regions, n_regions)
        Symmetric adjacency matrix, false on the diagonal.
    n_edges : int
        Edges in ``graph``.
    threshold : float
        The paper's nu: ``graph`` is ``abs(precision) > threshold`` off the diagonal. It is the
        largest such value, a billionth below the weakest edge.
    pvalue : float
        The p-value of ``graph`` on the data that it was selected from.
    path : pandas.DataFrame
        Every graph from the empty one to the selected one: ``n_edges``, ``threshold``,
        ``statistic``, ``critical_value`` and ``pvalue``.
    precision : numpy.ndarray of shape (n_regions, n_regions)
        The matrix whose entries ranked the edges.
    alpha : float
        The p-value that a graph had to reach.
    block_length : int
        Frames per block.
    shrinkage : float
        Weight of the diagonal in the covariance that was inverted to rank the edges.
    regions : numpy.ndarray
        Region ids, in the order of ``graph``.
    atlas : str, image, Bunch or None
        The atlas of the series, if that is known. Figures and maps take it from here.
    """

    graph: NDArray[np.bool_]
    n_edges: int
    threshold: float
    pvalue: float
    path: pd.DataFrame
    precision: NDArray[np.float64]
    alpha: float
    block_length: int
    shrinkage: float
    regions: NDArray[Any]
    atlas: Any = None

    @property
    def support_sizes(self) -> NDArray[np.int64]:
        """Each region's degree plus one, the paper's s."""
        return self.graph.sum(axis=0) + 1

    def to_frame(self) -> pd.DataFrame:
        """List the selected edges.

        Returns
        -------
        pandas.DataFrame
            ``region_i``, ``region_j``, ``precision`` and ``partial_correlation``, strongest
            first. :func:`brainggm.graph_test` accepts it as a graph.
        """
        rows, columns = np.nonzero(np.triu(self.graph))
        entries, scale = self.precision[rows, columns], np.sqrt(np.diag(self.precision))
        table = pd.DataFrame(
            {
                "region_i": self.regions[rows],
                "region_j": self.regions[columns],
                "precision": entries,
                "partial_correlation": -entries / (scale[rows] * scale[columns]),
            }
        )
        return table.iloc[np.argsort(-np.abs(entries), kind="stable")].reset_index(drop=True)

    def to_networkx(self) -> Any:
        """Convert the graph, which needs networkx.

        Returns
        -------
        networkx.Graph
            A node per region id, isolated ones included. Edges have the attributes ``precision``
            and ``partial_correlation``. :func:`brainggm.graph_test` accepts it as a graph.
        """
        return to_networkx(self.regions, self.to_frame())

    def _headline(self) -> dict[str, Any]:
        return {
            "n_regions": len(self.regions),
            "n_edges": self.n_edges,
            "threshold": self.threshold,
            "pvalue": self.pvalue,
        }

    def _preview(self) -> pd.DataFrame:
        return self.to_frame()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ContainmentResult(Displayable):
    """The outcome of :func:`brainggm.containment_test`.

    A rejection says that the target has dependence outside ``graph``. It does not say that the
    condition changed anything; :func:`brainggm.change_test` answers that.

    Attributes
    ----------
    graph : numpy.ndarray of bool, shape (n_regions, n_regions)
        The reference graph.
    selection : GraphSelection or None
        How it was selected; None if it was given or came from an estimator.
    test : GraphTestResult
        The target's test against it.
    dropped_regions : numpy.ndarray
        Ids of the regions left out because one phase lacks them.
    """

    graph: NDArray[np.bool_]
    selection: GraphSelection | None
    test: GraphTestResult
    dropped_regions: NDArray[Any]

    @property
    def statistic(self) -> float:
        """The target's statistic."""
        return self.test.statistic

    @property
    def pvalue(self) -> float:
        """The target's p-value."""
        return self.test.pvalue

    @property
    def critical_value(self) -> float:
        """The target's critical value."""
        return self.test.critical_value

    @property
    def reject(self) -> bool:
        """Whether the target rejects the reference graph."""
        return self.test.reject

    @property
    def null_distribution(self) -> NDArray[np.float64]:
        """The target's null statistics."""
        return self.test.null_distribution

    @property
    def edges(self) -> pd.DataFrame:
        """The target's strongest violations."""
        return self.test.edges

    @property
    def regions(self) -> NDArray[Any]:
        """Ids of the regions analysed, in the order of ``graph``."""
        return self.test.regions

    @property
    def atlas(self) -> Any:
        """The atlas of the series, if that is known."""
        return self.test.atlas

    def to_frame(self) -> pd.DataFrame:
        """Summarise the selection and the test.

        Returns
        -------
        pandas.DataFrame
            One row, with the column names of the cohort table.
        """
        return pd.DataFrame([self._headline()])

    def to_networkx(self) -> Any:
        """Convert the reference graph, which needs networkx.

        Returns
        -------
        networkx.Graph
            A node per region id, isolated ones included.
        """
        if self.selection is not None:
            return self.selection.to_networkx()
        ends = self.regions[np.argwhere(np.triu(self.graph))]
        return to_networkx(self.regions, pd.DataFrame(ends, columns=["region_i", "region_j"]))

    def _headline(self) -> dict[str, Any]:
        return {
            "n_regions": len(self.regions),
            "n_edges": self.test.n_edges,
            "threshold": self.selection.threshold if self.selection else np.nan,
            "p_reference": self.selection.pvalue if self.selection else np.nan,
            "statistic_target": self.statistic,
            "p_target": self.pvalue,
            "reject": self.reject,
        }

    def _preview(self) -> pd.DataFrame:
        return self.edges
