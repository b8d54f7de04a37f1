"""The pairs of regions that a result singles out, in one form for every figure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from brainggm._utils._checks import check_choice, check_probability
from brainggm.exceptions import InputError
from brainggm.extraction import chosen_test, is_cohort, level_of
from brainggm.inference import (
    ChangeResult,
    CohortGraph,
    ConnectivityResult,
    ContainmentResult,
    GraphSelection,
    GraphTestResult,
)
from brainggm.plotting._designs import Wording

_CHANGED = ("gained", "lost", "stronger", "weaker")
_WITH_EFFECT = {"mean": "changed", "groups": "differing", "predictor": "associated"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairs:
    """Pairs as positions in ``regions``, strongest first.

    ``quantity`` says what ``values`` are, and is None for a bare graph. ``context`` holds the
    same quantity for all pairs, chosen or not, where the result has it. The direct edges
    ``of_cohort`` are its graph, or with a ``status`` those that changed.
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
    of_cohort: bool = False
    status: NDArray[Any] | None = None
    topic: str = ""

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

    def strongest(self, count: int) -> "Pairs":
        """Keep the first so many."""
        status = None if self.status is None else self.status[:count]
        ends: dict[str, Any] = {"first": self.first[:count], "second": self.second[:count]}
        return replace(self, values=self.values[:count], status=status, **ends)


def part_to_draw(result: Any, phase: str | None, target: str | None) -> Any:
    """Take a cohort's graph of a phase, or else its test. Anything else stands for itself."""
    if phase is not None and (target is not None or not is_cohort(result)):
        raise InputError(
            "phase chooses one of a cohort's graphs. It needs a cohort, and no target."
        )
    if not is_cohort(result):
        return chosen_test(result, target)
    graphs = result.graphs
    if phase is None and (result.main_answers or target is not None or not graphs):
        return chosen_test(result, target)
    if not graphs:
        raise InputError("This cohort has no graph. Its warnings say why; else run it again.")
    if phase is None and len(graphs) == 1:
        (phase,) = graphs
    check_choice("phase", phase, list(graphs))
    return graphs[phase]


def as_pairs(result: Any, alpha: float | None = None) -> Pairs:
    """Take a graph's edges, a test's violations, all estimates, or the pairs that changed."""
    if alpha is not None:
        check_probability("alpha", alpha)
    if isinstance(result, CohortGraph):
        return _shared(result)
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


def _shared(graph: CohortGraph) -> Pairs:
    table = graph.edges.sort_values("strength", key=abs, ascending=False, kind="stable")
    return Pairs(
        regions=graph.regions,
        **_positions(graph.regions, table),
        values=table["strength"].to_numpy(),
        noun="direct edge",
        quantity="Partial correlation",
        criterion=f" shared by {graph.n_subjects:,} subjects",
        of_cohort=True,
    )


def direct_changes(result: ChangeResult) -> Pairs:
    """Take the direct edges that were gained or lost, or grew stronger or weaker."""
    if result.direct is None:
        raise InputError(
            "This result has no table of direct edges; its notes say why, unless an earlier "
            "release stored it. Pass direct=False to draw its significant pairs.",
            code="no_direct_edges",
        )
    table, words = result.direct[result.direct["status"].isin(_CHANGED)], Wording(result)
    table = table.sort_values("difference", key=abs, ascending=False, kind="stable")
    return Pairs(
        regions=result.regions,
        **_positions(result.regions, table),
        values=table["difference"].to_numpy(),
        noun=f"{_WITH_EFFECT[words.design.tested]} direct edge",
        quantity=words.quantity("partial correlation"),
        criterion=f" (FDR q ≤ {result.level:.3g})",
        of_cohort=True,
        status=table["status"].to_numpy(str),
        topic=words.title,
    )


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
