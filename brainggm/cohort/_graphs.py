"""The cohort's graphs, with what the atlas and the subjects' own graphs add to their edges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm import extraction, inference
from brainggm.exceptions import InputError
from brainggm.series import SeriesLike, refuse_transposed

if TYPE_CHECKING:
    from brainggm.inference import CohortGraph, GraphSelection

_RUNS = "the runs"


def cohort_graph(
    data: Mapping[Any, SeriesLike],
    *,
    min_strength: float = 0.05,
    alpha: float = 0.05,
    families: Mapping[Any, Any] | pd.Series | None = None,
    n_jobs: int | None = 1,
) -> CohortGraph:
    """Find the direct connections that subjects share in one phase.

    Subjects are the units, so no model of long memory is needed. Runs may be censored,
    band-passed, or have fewer frames than regions.

    Parameters
    ----------
    data : mapping
        ``{subject: run or list of runs}``, each run time x regions. Regions are matched by id, and
        one that is NaN or constant in a run leaves that subject alone.
    min_strength : float, default=0.05
        The least partial correlation that counts as a connection. Noise leaves small ones between
        most regions, so at 0 the graph fills up as the cohort grows.
    alpha : float, default=0.05
        The false discovery rate, and one minus the level of the intervals.
    families : mapping or pandas.Series, optional
        Each subject's family. Relatives are averaged, and count as one subject.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.

    Returns
    -------
    CohortGraph
        The edges with their strengths, intervals and q-values, and each subject's own values.

    Raises
    ------
    InputError
        If there are under three subjects, if regions cannot be matched, or if a region is a copy
        or a sum of its neighbours.

    Warns
    -----
    DataWarning
        If subjects have too few frames and are left out, or two are given the same run.

    See Also
    --------
    change_test : Its ``direct`` says which edges change. Two graphs differ by chance alone.

    Notes
    -----
    Each run passes one autoregressive filter. Each region gets up to 40 neighbours, by the partial
    correlations of the cohort's mean matrix. In each subject, the partial correlation of two
    regions is taken given the neighbours of one and given those of the other, and the two are
    averaged. From 20 subjects on it is taken given what both sets of neighbours predict, which is
    less biased. A pair is an edge if its mean is shown to exceed ``min_strength``, and its plain
    correlation reaches that too, with the same sign. The last rule removes the link that appears
    between two regions which merely drive a third.

    Examples
    --------
    >>> import numpy as np
    >>> runs = np.random.default_rng(0).standard_normal((8, 300, 6))
    >>> runs[:, :, 1] += 0.6 * runs[:, :, 0]
    >>> runs[:, :, 2] += 0.6 * runs[:, :, 1]
    >>> graph = cohort_graph(dict(enumerate(runs)))
    >>> sorted(graph.edges[["region_i", "region_j"]].to_numpy().tolist())
    [[0, 1], [1, 2]]
    """
    if not isinstance(data, Mapping) or any(isinstance(runs, Mapping) for runs in data.values()):
        raise InputError(
            "data must be {subject: run or list of runs}, of one phase. From several phases, take "
            'one: {subject: phases["movie"] for subject, phases in data.items()}.'
        )
    summaries = inference.LazySummaries({s: {_RUNS: runs} for s, runs in data.items()}, (_RUNS,))
    refuse_transposed(summaries.given_runs())
    graph = inference.graph_of_phase(
        summaries, _RUNS, min_strength=min_strength, alpha=alpha, families=families, n_jobs=n_jobs
    )
    if graph.atlas is None:
        return graph
    return replace(graph, edges=with_lengths(graph.edges, graph.regions, graph.atlas))


def with_lengths(pairs: pd.DataFrame, regions: NDArray[Any], atlas: Any) -> pd.DataFrame:
    """Add the distance between each pair's centroids, if the atlas has any of the ``regions``."""
    places = extraction.describe_regions(regions, atlas).set_index("region")[["x", "y", "z"]]
    if places.isna().all(axis=None):
        return pairs
    first, second = (places.loc[pairs[end]].to_numpy(float) for end in ("region_i", "region_j"))
    return pairs.assign(length=np.linalg.norm(first - second, axis=1))


def with_selections(
    graphs: Mapping[str, CohortGraph], selections: Iterable[GraphSelection]
) -> dict[str, CohortGraph]:
    """Count the subjects' selected graphs that hold each edge, if there are any."""
    counts = {phase: np.zeros(graph.n_edges, np.int64) for phase, graph in graphs.items()}
    n_selections = 0
    for selection in selections:
        n_selections += 1
        regions = pd.Index(selection.regions)
        for phase, graph in graphs.items():
            first, second = (regions.get_indexer(graph.edges[f"region_{end}"]) for end in "ij")
            counts[phase] += selection.graph[first, second] & (first >= 0) & (second >= 0)
    if not n_selections:
        return dict(graphs)
    return {
        phase: replace(graph, edges=graph.edges.assign(n_selected=counts[phase]))
        for phase, graph in graphs.items()
    }
