"""The pairs of regions that a result singles out, in one form for every figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from brainggm._utils._checks import check_probability
from brainggm.exceptions import InputError
from brainggm.extraction import level_of, look_up
from brainggm.inference import (
    ConnectivityResult,
    ContainmentResult,
    GraphSelection,
    GraphTestResult,
)
from brainggm.plotting._designs import Wording


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairs:
    """Pairs as positions in ``regions``, strongest first.

    ``quantity`` says what ``values`` are, and is None for a bare graph. ``context`` holds the
    same quantity for all pairs, chosen or not, where the result has it.
    """

    regions: NDArray[Any]
    first: NDArray[np.intp]
    second: NDArray[np.intp]
    values: NDArray[np.float64]
    noun: str
    quantity: str | None = None
    criterion: str = ""
    context: NDArray[np.float64] | None = None
    dropped: Any = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def caption(self) -> str:
        """How many pairs there are, and what chose them."""
        return f"{len(self):,} {self.noun}{'' if len(self) == 1 else 's'}{self.criterion}"

    @property
    def limit(self) -> float:
        """The end of a colour scale that is symmetric about zero."""
        values = self.values if self.context is None or len(self) else self.context
        return float(np.abs(values).max(initial=0)) or 1.0

    def locate(self, atlas: Any) -> pd.DataFrame:
        """Return the atlas's row for each region."""
        return look_up(atlas, self.regions, self.dropped)


def as_pairs(result: Any, alpha: float | None = None) -> Pairs:
    """Take a graph's edges, a test's violations, all estimates, or the pairs that changed."""
    if alpha is not None:
        check_probability("alpha", alpha)
    if isinstance(result, ContainmentResult):
        return _reference_graph(result)
    if isinstance(result, GraphSelection):
        return _selected(result)
    if isinstance(result, GraphTestResult):
        return _violations(result, alpha)
    if isinstance(result, ConnectivityResult):
        return _estimates(result)
    if "difference" in getattr(getattr(result, "edges", None), "columns", ()):
        return _changes(result, alpha or level_of(result))
    return _from_matrix(result)


def _positions(regions: NDArray[Any], table: pd.DataFrame) -> dict[str, Any]:
    index = pd.Index(regions)
    first, second = index.get_indexer(table["region_i"]), index.get_indexer(table["region_j"])
    return {"first": first, "second": second}


def _reference_graph(result: ContainmentResult) -> Pairs:
    if result.selection is not None:
        return _selected(result.selection, result.dropped_regions)
    first, second = np.nonzero(np.triu(result.graph, 1))
    return Pairs(
        regions=result.regions,
        first=first,
        second=second,
        values=np.ones(len(first)),
        noun="edge",
        dropped=result.dropped_regions,
    )


def _selected(selection: GraphSelection, dropped: Any = ()) -> Pairs:
    table = selection.to_frame().sort_values("partial_correlation", key=abs, ascending=False)
    return Pairs(
        regions=selection.regions,
        **_positions(selection.regions, table),
        values=table["partial_correlation"].to_numpy(),
        noun="edge",
        quantity="Partial correlation",
        dropped=dropped,
    )


def _estimates(result: ConnectivityResult) -> Pairs:
    return Pairs(
        regions=result.regions,
        **_positions(result.regions, result.edges),
        values=result.edges["estimate"].to_numpy(),
        noun="pair",
        quantity="Partial correlation" if result.kind == "partial" else "Correlation",
    )


def _violations(result: GraphTestResult, alpha: float | None) -> Pairs:
    if alpha not in (None, result.alpha):
        raise InputError(
            f"A graph test keeps the violations at its own level, {result.alpha:g}. Leave alpha "
            "out here, or run the test at the level that you want to draw."
        )
    table = result.edges[result.edges["exceeds"]]
    return Pairs(
        regions=result.regions,
        **_positions(result.regions, table),
        values=np.ones(len(table)),
        noun="missing edge",
        criterion=" above the critical value",
    )


def _changes(result: Any, alpha: float) -> Pairs:
    edges, regions = result.edges, result.regions
    first, second = _positions(regions, edges).values()
    values, chosen = edges["difference"].to_numpy(), (edges["pvalue"] <= alpha).to_numpy()
    context = np.zeros((len(regions), len(regions)))
    context[first, second] = context[second, first] = np.nan_to_num(values)
    return Pairs(
        regions=regions,
        first=first[chosen],
        second=second[chosen],
        values=values[chosen],
        noun=Wording(result).pair,
        quantity=Wording(result).quantity(),
        criterion=f" (family-wise p ≤ {alpha:.3g})",
        context=context,
        dropped=getattr(result, "dropped_regions", ()),
    )


def _from_matrix(graph: Any) -> Pairs:
    if isinstance(graph, pd.DataFrame) and set(graph.index) == set(graph.columns):
        graph = graph.loc[graph.columns]
    try:
        matrix = np.asarray(graph.toarray() if sparse.issparse(graph) else graph, np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
        raise InputError(
            "Expected the result of a selection or of a test, or a square matrix of numbers; got "
            f"{type(graph).__name__}{getattr(graph, 'shape', '')}."
        )
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T):
        raise InputError("The matrix must be symmetric and finite, with 0 for an absent edge.")
    first, second = np.nonzero(np.triu(matrix, 1))
    order = np.argsort(-np.abs(matrix[first, second]), kind="stable")
    values = matrix[first, second][order]
    labelled = isinstance(graph, pd.DataFrame)
    return Pairs(
        regions=graph.columns.to_numpy() if labelled else np.arange(len(matrix)),
        first=first[order],
        second=second[order],
        values=values,
        noun="edge",
        quantity=None if (values == 1).all() else "Weight",
    )
