"""The threshold path, and the self-test of every graph on it, computed incrementally.

An edge changes only its two columns, and a column's supports are nested. Each column is traced
through a stage of the path with one Cholesky factor, and the columns are then merged edge by edge.
Stages let the work stop soon after the first graph that passes, and bound the memory.

A *state* is one row: a statistic, followed by the block statistics.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option, warn
from brainggm._utils._threads import thread_map
from brainggm.exceptions import InputError, SingularCovarianceError
from brainggm.inference._common._data_checks import raise_singular
from brainggm.inference._kernels import (
    MAX_INFLATION,
    MERGE_WIDTH,
    FoldedSeries,
    fit_steps,
    merge_columns,
    nested_peaks,
    step_series,
    whitener,
    write_states,
)
from brainggm.series import transposed_hint

Shrinkage: TypeAlias = float | Literal["auto"]

# Lower would warn on ordinary unfiltered runs; higher would pass band-passed ones in silence.
_DOUBTFUL_CONDITION = 1e7
# Entries this close, relative to the diagonal, are equal but for the rounding of the inverse.
_TIE_TOLERANCE = 1e-13
# Keeps a threshold clear of the entries, so that a recomputed inverse gives the same graph.
_THRESHOLD_MARGIN = 1e-9


@dataclass(frozen=True)
class ThresholdPath:
    """Pairs in order of entry. ``sizes`` are the edge counts that some threshold gives."""

    pairs: NDArray[np.intp]
    strengths: NDArray[np.float64]
    sizes: NDArray[np.intp]
    n_regions: int

    def graph(self, n_edges: int) -> NDArray[np.bool_]:
        """Return the graph of the first ``n_edges`` pairs."""
        adjacency = np.zeros((self.n_regions, self.n_regions), bool)
        rows, columns = self.pairs[:n_edges].T
        adjacency[rows, columns] = adjacency[columns, rows] = True
        return adjacency

    def thresholds(self, sizes: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return the largest threshold for each size: just under its weakest edge."""
        bounds = np.concatenate(
            [[self.strengths[0] * (1 + 2 * _THRESHOLD_MARGIN)], self.strengths, [0]]
        )
        weakest, next_in = bounds[sizes], bounds[sizes + 1]
        return np.maximum(weakest * (1 - _THRESHOLD_MARGIN), (weakest + next_in) / 2)


def threshold_path(precision: NDArray[np.float64]) -> ThresholdPath:
    """Rank the pairs, strongest first; tied pairs enter together."""
    rows, columns = np.triu_indices(len(precision), 1)
    strengths = np.abs(precision[rows, columns])
    order = np.argsort(-strengths, kind="stable")
    pairs, strengths = np.column_stack([rows[order], columns[order]]), strengths[order]
    scale = np.sqrt(np.diag(precision))
    distinct = -np.diff(strengths) > _TIE_TOLERANCE * scale[pairs[:-1]].prod(axis=1)
    sizes = np.concatenate([[0], np.flatnonzero(distinct) + 1, [len(pairs)]])
    return ThresholdPath(pairs, strengths, sizes, len(precision))


def check_shrinkage(shrinkage: Any) -> None:
    """Refuse a shrinkage that is neither "auto" nor a weight."""
    is_weight = isinstance(shrinkage, Real) and not isinstance(shrinkage, bool)
    if not (
        0 <= shrinkage < 1 if is_weight else isinstance(shrinkage, str) and shrinkage == "auto"
    ):
        raise InputError(
            f"{option('shrinkage')} must be 'auto', or from 0 to below 1; got {shrinkage!r}."
        )


def ranking_precision(
    data: FoldedSeries, shrinkage: Shrinkage
) -> tuple[NDArray[np.float64], float]:
    """Invert the covariance, shrunk towards its diagonal. Returns the inverse and the weight."""
    scale = np.sqrt(data.variances)
    correlation = data.covariance / np.outer(scale, scale)
    if isinstance(shrinkage, str):
        from sklearn.covariance import ledoit_wolf_shrinkage

        estimate = ledoit_wolf_shrinkage(data.series.data / scale, assume_centered=True)
        # At a weight of 1 every pair would tie at zero, and there would be no ranking.
        shrinkage = min(float(estimate), 0.99)
    correlation *= 1 - shrinkage
    np.fill_diagonal(correlation, 1.0)
    _check_conditioning(data, correlation)
    precision = np.linalg.inv(correlation) / np.outer(scale, scale)
    return (precision + precision.T) / 2, float(shrinkage)


def _check_conditioning(data: FoldedSeries, correlation: NDArray[np.float64]) -> None:
    spectrum = np.linalg.eigvalsh(correlation)
    rank = int((spectrum > spectrum[-1] / MAX_INFLATION).sum())
    remedy = f"Rank the edges with {option('shrinkage', 'auto')}, or use fewer regions."
    if rank < data.n_regions:
        raise SingularCovarianceError(
            f"{data.series.source}: the covariance is singular (rank {rank} for {data.n_regions} "
            "regions), so its inverse cannot rank edges. "
            f"{_cause(data, correlation, rank)} {remedy}{transposed_hint(data.series)}"
        )
    if (condition := spectrum[-1] / spectrum[0]) > _DOUBTFUL_CONDITION:
        warn(
            "ill_conditioned",
            f"{data.series.source}: the correlation matrix has condition number {condition:.0e}, "
            "as after band-pass filtering or with barely more frames than regions, so the ranking "
            f"of edges may be mostly noise. {remedy}",
        )


def _cause(data: FoldedSeries, correlation: NDArray[np.float64], rank: int) -> str:
    n_runs = len(data.series._run_slices())
    if data.n_frames - n_runs < data.n_regions:
        return f"There are only {data.n_frames} frames, and more frames than regions are needed."
    null_space = np.linalg.eigh(correlation)[1][:, : data.n_regions - rank]
    share = np.linalg.norm(null_space, axis=1)
    involved = share > 1e-3 * share.max()
    if involved.mean() <= 0.5:
        regions = listing(data.series.regions[involved])
        return f"Regions {regions} are linearly dependent: leave one out."
    if rank == data.n_regions - 1:
        return "One combination of the regions is constant, as after global signal removal."
    return (
        f"The {data.n_frames} frames carry fewer independent values than there are regions, as "
        "after band-pass filtering or regressing out many confounds."
    )


_Array = NDArray[Any]

STAGE_BYTES = 2**26  # Longer stages rebuild residuals less often, but overshoot the answer more.
# In real runs, about so many more edges to a region take one critical value off the statistic.
_EDGES_PER_EXCESS = 30


def scan(
    data: FoldedSeries, path: ThresholdPath, length: int, n_threads: int, alpha: float = 0.05
) -> Iterator[NDArray[np.float64]]:
    """Yield the states of the graphs of 0, 1, 2, ... edges, a stage at a time.

    A singular support raises only once every graph before it has been yielded. ``alpha`` only
    tells where the answer may be near, so that stages are short there.
    """
    n_regions = data.n_regions
    places = data.window_places(length)
    orders = _entry_orders(path)
    sizes = np.zeros(n_regions, np.intp)
    columns = np.zeros((n_regions, 1 + len(places)))

    def advance(ends: _Array, per_graph: int) -> Iterator[NDArray[np.float64]]:
        """Add the next region to the support of each column in ``ends``, in that order."""
        states = np.empty((len(ends), columns.shape[1]))

        def trace(column: int) -> int:
            """Fill in one column's states; return where in ``ends`` it turns singular."""
            turns = np.flatnonzero(ends == column)
            order, start = orders[column], sizes[column]
            reached = _trace(data, order, start, length, places, states, turns)
            sizes[column] += reached
            return turns[reached] if reached < len(turns) else len(ends)

        busiest_first = np.argsort(-np.bincount(ends), kind="stable")[: len(np.unique(ends))]
        blocked = min(thread_map(trace, busiest_first, n_threads))
        merged = np.empty((blocked // per_graph, columns.shape[1]))
        thread_map(
            lambda left: merge_columns(columns, ends, states, per_graph, left, merged),
            range(0, columns.shape[1], MERGE_WIDTH),
            n_threads,
        )
        yield merged
        if blocked < len(ends):
            column = ends[blocked]
            raise_singular(data.series, orders[column, : sizes[column] + 1])

    yield from advance(np.arange(n_regions), n_regions)
    done, longest = 0, max(n_regions, STAGE_BYTES // (3 * columns[0].nbytes))
    while done < len(path.pairs):
        # A stage starts by refitting the graph so far, and is wasted beyond the first that passes.
        to_go = min(_edges_to_go(columns.max(axis=0), n_regions, alpha), 3 * done)
        n_edges = min(max(4 * n_regions, done // 4, to_go), longest)
        n_edges = max(n_edges, min(done // 4, int(longest * stage_growth(n_regions))))
        yield from advance(path.pairs[done : done + n_edges].ravel(), 2)
        done += n_edges


def _edges_to_go(state: _Array, n_regions: int, alpha: float) -> int:
    """Guess how many more edges a graph needs, from how far it is from passing."""
    statistic, critical_value = state[0], np.quantile(state[1:], 1 - alpha)
    excess = statistic / critical_value - 1 if critical_value > 0 else 0
    return int(_EDGES_PER_EXCESS * n_regions * min(excess, n_regions))


def stage_growth(n_regions: int) -> float:
    """Return by how much the late stages of a long path may outgrow ``STAGE_BYTES``.

    With many regions a stage of that size adds only a few edges to each column, and rebuilding
    the residuals takes most of the time. The limit of 8 trades the rest of that time for memory.
    """
    return float(np.clip((n_regions / 300) ** 2, 1, 8))


def _entry_orders(path: ThresholdPath) -> NDArray[np.intp]:
    """Return, for each column, its own region and then the others as they join it."""
    entry = np.full((path.n_regions, path.n_regions), -1)
    rows, columns = path.pairs.T
    entry[rows, columns] = entry[columns, rows] = np.arange(len(rows))
    return np.argsort(entry, axis=1)


def _trace(
    data: FoldedSeries,
    order: _Array,
    start: int,
    length: int,
    places: _Array,
    states: _Array,
    turns: _Array,
) -> int:
    """Grow a support from ``order[:start]``, writing each state to its row ``turns[k]``.

    Returns how many regions could join before the covariance turned singular.
    """
    # The paper needs supports smaller than the number of frames.
    factor = whitener(data.covariance, order[: min(start + len(turns), data.n_frames - 1)])
    n_steps = len(factor) - start
    if n_steps > 0:
        statistics, coefficients, loadings, loss = fit_steps(
            data.covariance, data.variances, order, start, factor
        )
        rows = data.rows_for(loss)
        basis, z = step_series(data.double, order, start, factor, rows)
        peaks = nested_peaks(
            rows, order[:start], order[start:], coefficients, basis, loadings, z, length
        )
        write_states(statistics * np.sqrt(data.n_frames), peaks, places, length, states, turns)
        if len(factor) == len(order):  # No region is left off the support.
            states[turns[-1]] = 0.0
    return n_steps
