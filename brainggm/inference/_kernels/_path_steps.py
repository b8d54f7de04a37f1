"""Compiled steps along the threshold path: growing one column's support, and merging columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._kernels._compiling import compiled, internal
from brainggm.inference._kernels._regression import cancellation, column_dots, product, submatrix

_Array = NDArray[Any]

MERGE_WIDTH = 192  # A tree this wide stays in cache; a narrower one repeats more bookkeeping.


@compiled
def fit_steps(
    covariance: _Array, variances: _Array, order: _Array, start: int, factor: _Array
) -> tuple[_Array, _Array, _Array, float]:
    """Return each step's largest violation, the regression before the first, and their loadings."""
    off = order[start:]
    # Row k: each region's covariance with the k-th of the orthonormal series X[:, order] @ W.T.
    loadings = product(factor, submatrix(covariance, order[: len(factor)], off))
    coefficients = product(factor[:start, :start].copy().T, loadings[:start])
    violations, statistics = np.zeros(len(off)), np.zeros(len(factor) - start)
    for k in range(len(factor)):
        weight, row = factor[k, 0], loadings[k]
        for i in range(len(off)):
            violations[i] += weight * row[i]
        if k >= start:
            for violation in violations[k + 1 - start :]:
                statistics[k - start] = max(statistics[k - start], abs(violation))
    loss = cancellation(
        variances, order[:start], off, coefficients, column_dots(loadings, loadings)
    )
    return statistics, coefficients, loadings[start:], loss


@compiled
def step_series(
    folded: _Array, order: _Array, start: int, factor: _Array, like: _Array
) -> tuple[_Array, _Array]:
    """Return each step's new orthonormal series and its z, worked out in float64."""
    size, width = len(factor), folded.shape[1]
    mixing = np.zeros((1 + size - start, size))
    inside = np.empty((size, width))
    for k in range(size):
        source, target = folded[order[k]], inside[k]
        for t in range(width):
            target[t] = source[t]
        for m in range(k + 1):
            if k < start:
                mixing[0, m] += factor[k, 0] * factor[k, m]
            else:
                mixing[1 + k - start, m] = factor[k, m]
    mixed = product(mixing, inside)
    running = mixed[0]
    basis = np.empty((size - start, width), like.dtype)
    z = np.zeros((size - start + 1, width), like.dtype)
    for step in range(size - start):
        weight, new = factor[start + step, 0], mixed[1 + step]
        for t in range(width):
            running[t] += weight * new[t]
            basis[step, t], z[step, t] = new[t], running[t]
    return basis, z


@compiled
def write_states(
    statistics: _Array, peaks: _Array, places: _Array, length: int, states: _Array, turns: _Array
) -> None:
    scale = 1 / np.sqrt(length)
    for step in range(len(statistics)):
        state, found = states[turns[step]], peaks[step]
        state[0] = statistics[step]
        for window in range(len(places)):
            state[1 + window] = found[places[window]] * scale


@compiled
def merge_columns(
    columns: _Array, ends: _Array, states: _Array, per_graph: int, left: int, merged: _Array
) -> None:
    """Apply the column states in turn, recording the maximum over columns after each graph.

    This covers one strip of the state, from ``left`` on. In the tournament tree, node k holds the
    maximum of nodes 2k and 2k + 1, and the columns are the leaves.
    """
    n_regions, width = len(columns), min(MERGE_WIDTH, columns.shape[1] - left)
    tree = np.empty((2 * n_regions, width))
    for column in range(n_regions):
        _copy(columns[column, left:], tree[n_regions + column], width)
    for node in range(n_regions - 1, 0, -1):
        _play(tree, node)
    for turn in range(len(merged) * per_graph):
        node = n_regions + ends[turn]
        _copy(states[turn, left:], tree[node], width)
        while node > 1:
            node //= 2
            _play(tree, node)
        if (turn + 1) % per_graph == 0:
            _copy(tree[1], merged[turn // per_graph, left:], width)
    for column in range(n_regions):
        _copy(tree[n_regions + column], columns[column, left:], width)


@internal
def _play(tree: _Array, node: int) -> None:
    winner, first, second = tree[node], tree[2 * node], tree[2 * node + 1]
    for at in range(len(winner)):
        winner[at] = first[at] if first[at] > second[at] else second[at]


@internal
def _copy(source: _Array, target: _Array, count: int) -> None:
    for at in range(count):
        target[at] = source[at]
