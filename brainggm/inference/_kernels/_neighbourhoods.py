"""Compiled regressions of each region on its neighbours, in one correlation matrix.

A row of ``members`` lists a region's neighbours, and then the region itself, its centre.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._kernels._compiling import compiled, internal
from brainggm.inference._kernels._regression import column_dots, product, submatrix
from brainggm.inference._kernels._tiles import TILE, load, scratch, store, zeros

_Array = NDArray[Any]

# A prediction with less variance than this is rounding, and accounts for nothing.
_LEAST_PREDICTED = 1e-12


@compiled
def inverse_factors(matrix: _Array, members: _Array, n_rows: int) -> tuple[_Array, float]:
    """Return the last rows of each neighbourhood's inverse Cholesky factor, and the least pivot.

    The very last row gives the centre's residual, with a variance of 1. A pivot is the variance of
    a member that those before it leave unexplained. One matrix is too small to keep the processor
    busy, so a tile of them is factored at once, each in a lane of its own.
    """
    n_centres, size = members.shape
    rows, least_pivot = np.zeros((n_centres, n_rows, size)), 1.0
    in_lanes = np.empty((size, TILE), np.uintp)
    factor, solved = scratch(_at(size, 0), matrix), scratch(size * TILE, matrix)
    for first in range(0, n_centres, TILE):
        for k in range(size):
            for lane in range(TILE):
                in_lanes[k, lane] = members[min(first + lane, n_centres - 1), k]
        least_pivot = min(least_pivot, _factorize(matrix, in_lanes, factor))
        for row in range(size - n_rows, size):
            _invert_row(factor, row, solved)
            for lane in range(min(TILE, n_centres - first)):
                target = rows[first + lane, row - size + n_rows]
                for k in range(row + 1):
                    target[k] = solved[np.uintp(k * TILE + lane)]
    return rows, least_pivot


@compiled
def given_neighbours(
    matrix: _Array, members: _Array, factors: _Array, paired: _Array, least_residual: float
) -> _Array:
    """Return each centre's partial correlation with regions, given the centre's neighbours.

    ``factors`` are whole. The result is filled in for the neighbours, and where ``paired`` is true.
    """
    values, partners = np.zeros(matrix.shape), np.empty(len(matrix), np.intp)
    for place in range(len(members)):
        own, factor = members[place], factors[place]
        centre, inflation = own[-1], column_dots(factor, factor)
        wanted = paired[centre].copy()
        for k in range(len(own) - 1):
            values[centre, own[k]] = -factor[-1, k] / np.sqrt(inflation[k])
            wanted[own[k]] = False
        # A partner that is no neighbour is regressed on the neighbours, as the centre is.
        count = 0
        for region in range(len(matrix)):
            partners[count] = region
            count += wanted[region]
        if count:
            loadings = product(factor, submatrix(matrix, own, partners[:count]))
            explained = column_dots(loadings[:-1], loadings[:-1])
            for k in range(count):
                left = max(1 - explained[k], least_residual)
                values[centre, partners[k]] = loadings[-1, k] / np.sqrt(left)
    return values


@compiled
def given_predictions(
    matrix: _Array, members: _Array, slopes: _Array, pairs: _Array, least_residual: float
) -> _Array:
    """Correlate i and j given what i's other neighbours predict of i, and j's of j.

    ``slopes`` has each centre's regression on its neighbours, and ``pairs`` a row for each i and j.
    """
    place, slope_on = np.zeros(len(matrix), np.intp), np.zeros(matrix.shape)
    covariances = np.zeros(matrix.shape)  # Of each centre's whole prediction with each region.
    for row in range(len(members)):
        centre = members[row, -1]
        place[centre], total = row, covariances[centre]
        for k in range(slopes.shape[1]):
            slope, source = slopes[row, k], matrix[members[row, k]]
            slope_on[centre, members[row, k]] = slope
            for region in range(len(total)):
                total[region] += slope * source[region]

    values = np.empty(len(pairs))
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        correlation, i_on_j, j_on_i = matrix[i, j], slope_on[i, j], slope_on[j, i]
        # Each prediction goes without the other end's part: a is that of i, and b that of j.
        a_with_i, a_with_j = covariances[i, i] - i_on_j * correlation, covariances[i, j] - i_on_j
        b_with_j, b_with_i = covariances[j, j] - j_on_i * correlation, covariances[j, i] - j_on_i
        a_with_a = covariances[i, i] - i_on_j * (covariances[i, j] + a_with_j)
        b_with_b = covariances[j, j] - j_on_i * (covariances[j, i] + b_with_i)
        a_with_b = -i_on_j * covariances[j, j] - j_on_i * a_with_i
        for k in range(slopes.shape[1]):
            a_with_b += slopes[place[j], k] * covariances[i, np.uintp(members[place[j], k])]
        # The two ends' loadings on a, and then on what b adds to it.
        scale = _inverse_deviation(a_with_a)
        i_by_a, j_by_a, b_by_a = a_with_i * scale, a_with_j * scale, a_with_b * scale
        scale = _inverse_deviation(b_with_b - b_by_a**2)
        i_by_b, j_by_b = (b_with_i - b_by_a * i_by_a) * scale, (b_with_j - b_by_a * j_by_a) * scale
        left_of_i = max(1 - i_by_a**2 - i_by_b**2, least_residual)
        left_of_j = max(1 - j_by_a**2 - j_by_b**2, least_residual)
        shared = correlation - i_by_a * j_by_a - i_by_b * j_by_b
        values[pair] = shared / np.sqrt(left_of_i * left_of_j)
    return values


@internal
def _inverse_deviation(variance: float) -> float:
    return 1 / np.sqrt(variance) if variance > _LEAST_PREDICTED else 0.0


@internal
def _at(row: int, column: int) -> int:
    """Return where an entry's tile starts in a packed lower triangle."""
    return (row * (row + 1) // 2 + column) * TILE


@internal
def _factorize(matrix: _Array, in_lanes: _Array, factor: _Array) -> float:
    """Fill in the Cholesky factors, with their diagonals inverted. Return the least pivot."""
    least_pivot = 1.0
    for i in range(len(in_lanes)):
        for j in range(i + 1):
            row, earlier, entry = _at(i, 0), _at(j, 0), factor[_at(i, j) :]
            for lane in range(TILE):
                entry[lane] = matrix[in_lanes[i, lane], in_lanes[j, lane]]
            left = load(entry, 0)
            for k in range(j):
                left = left - load(factor, row + k * TILE) * load(factor, earlier + k * TILE)
            if j < i:
                left = left * load(factor, _at(j, j))
            store(entry, 0, left)
        diagonal = factor[_at(i, i) :]
        for lane in range(TILE):
            if not diagonal[lane] > 0:  # Also true of NaN.
                return 0.0
            least_pivot = min(least_pivot, diagonal[lane])
            diagonal[lane] = 1 / np.sqrt(diagonal[lane])
    return least_pivot


@internal
def _invert_row(factor: _Array, row: int, solved: _Array) -> None:
    """Fill in one row of the factors' inverses, from its diagonal backwards."""
    store(solved, row * TILE, load(factor, _at(row, row)))
    for column in range(row - 1, -1, -1):
        total = zeros(factor)
        for k in range(column + 1, row + 1):
            total = total - load(solved, k * TILE) * load(factor, _at(k, column))
        store(solved, column * TILE, total * load(factor, _at(column, column)))
