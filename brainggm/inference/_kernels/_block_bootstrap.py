"""Compiled block-bootstrap kernels.

For one column j of the graph they compute, for every window of ``length`` frames::

    residuals = X[:, off] - X[:, support] @ coefficients
    peaks[r] = abs((residuals * z[:, None])[r : r + length].sum(axis=0)).max()

Time is folded (see ``_folding``): each of the ``LANES`` lanes holds one stretch of ``depth``
frames. A running sum is then one vector addition per frame, and a window's far end is a load
shifted by whole lanes. ``ROWS`` regions go through together and no residual matrix is formed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._kernels._compiling import compiled, inlined, internal
from brainggm.inference._kernels._tiles import (
    LANES,
    ROWS,
    TILE,
    by_tile,
    gather,
    in_every_lane,
    in_every_row,
    load,
    raise_peaks,
    scratch,
    store,
    zeros,
)

_Array = NDArray[Any]


@compiled
def column_peaks(
    folded: _Array, support: _Array, off: _Array, coefficients: _Array, weights: _Array, length: int
) -> _Array:
    """Return the folded window peaks of one column, where ``z = X[:, support] @ weights``."""
    depth = folded.shape[1] // LANES
    values = folded.reshape(-1)
    regressors = _by_depth(folded, support)
    starts = _row_starts(off, depth)
    slopes = by_tile(coefficients, values)
    z = scratch(depth * LANES, values)
    for k in range(len(support)):
        weight, row = values.dtype.type(weights[k]), folded[support[k]]
        for t in range(len(z)):
            z[t] += weight * row[t]
    sums = scratch((depth + 2) * TILE, values)
    peaks = scratch(depth * LANES, values)
    for first in range(0, len(starts), ROWS):
        running = zeros(values)
        for t in range(depth):
            store(sums, t * TILE, running)
            residual = _residual(values, starts, first, t, regressors, slopes)
            running = running + residual * in_every_row(z, t * LANES)
        store(sums, depth * TILE, running)
        _slide(sums, depth, length, peaks, 0)
    return peaks


@compiled
def nested_peaks(
    folded: _Array,
    support: _Array,
    off: _Array,
    coefficients: _Array,
    basis: _Array,
    loadings: _Array,
    z: _Array,
    length: int,
) -> _Array:
    """Return one row of folded window peaks for each region that joins ``support``.

    Step k takes ``outer(basis[k], loadings[k])`` off the residuals and multiplies by ``z[k]``.
    Each window then follows from the last by one frame that leaves and one that enters, which
    writes half as much as running sums. Shifted loads read past a row, so ``z`` has a spare one.
    """
    n_steps, depth = len(basis), folded.shape[1] // LANES
    values, flat_basis, flat_z = folded.reshape(-1), basis.reshape(-1), z.reshape(-1)
    regressors = _by_depth(folded, support)
    starts = _row_starts(off, depth)
    slopes = by_tile(coefficients, values)
    step_slopes = by_tile(loadings, values)
    shift, rest = length // depth, length % depth
    residuals = scratch((depth + 1) * TILE, values)
    sums = scratch(3 * TILE, values)
    peaks = scratch(n_steps * depth * LANES, values)
    for first in range(0, len(starts), ROWS):
        for t in range(depth):
            residual = _residual(values, starts, first, t, regressors, slopes)
            store(residuals, t * TILE, residual)
        # Regions join in the order of ``off``, and leave no residual from then on.
        for step in range(min(n_steps, first + ROWS)):
            slope = in_every_lane(step_slopes, first * n_steps + step * ROWS)
            row = step * depth * LANES
            _take_off(residuals, slope, flat_basis, flat_z, row, 0, rest, sums)
            _take_off(residuals, slope, flat_basis, flat_z, row, rest, depth, sums[TILE:])
            # A lane's first window holds ``shift`` whole lanes, and ``rest`` frames of the next.
            window = load(sums, shift)
            for lane in range(shift):
                window = window + load(sums, lane) + load(sums, TILE + lane)
            for t in range(depth):
                at, far, lanes = row + t * LANES, t + rest, shift
                if far >= depth:
                    far, lanes = far - depth, shift + 1
                raise_peaks(peaks, at, window)
                window = window - load(residuals, t * TILE) * in_every_row(flat_z, at)
                entering = load(residuals, far * TILE + lanes)
                window = window + entering * in_every_row(flat_z, row + far * LANES + lanes)
    return peaks.reshape(n_steps, depth * LANES)


@inlined
def _take_off(
    residuals: _Array,
    slope: Any,
    basis: _Array,
    z: _Array,
    row: int,
    begin: int,
    end: int,
    total: _Array,
) -> None:
    """Update the residuals between two depths, and store the ``total`` of their products with z."""
    running = zeros(residuals)
    for t in range(begin, end):
        at = row + t * LANES
        residual = load(residuals, t * TILE) - slope * in_every_row(basis, at)
        store(residuals, t * TILE, residual)
        running = running + residual * in_every_row(z, at)
    store(total, 0, running)


@inlined
def _residual(
    values: _Array, starts: _Array, first: int, t: int, regressors: _Array, slopes: _Array
) -> Any:
    """Return the residuals of one tile of regions at depth ``t``."""
    residual = gather(values, starts, first, t * LANES)
    n_regressors = regressors.shape[1]
    for k in range(n_regressors):
        slope = in_every_lane(slopes, first * n_regressors + k * ROWS)
        residual = residual - slope * in_every_row(regressors, (t * n_regressors + k) * LANES)
    return residual


@internal
def _slide(sums: _Array, depth: int, length: int, peaks: _Array, row: int) -> None:
    """Turn per-lane running sums into window sums, and keep their largest sizes.

    Lanes shifted past the last one hold other numbers, but those windows overrun the series and
    are discarded on unfolding.
    """
    shift, rest = length // depth, length % depth
    crossed = zeros(sums)  # Totals of the lanes that a window runs out of.
    for lane in range(shift):
        crossed = crossed + load(sums, depth * TILE + lane)
    for t in range(depth - rest):
        far = load(sums, (t + rest) * TILE + shift)
        raise_peaks(peaks, row + t * LANES, far - load(sums, t * TILE) + crossed)
    crossed = crossed + load(sums, depth * TILE + shift)
    for t in range(depth - rest, depth):
        far = load(sums, (t + rest - depth) * TILE + shift + 1)
        raise_peaks(peaks, row + t * LANES, far - load(sums, t * TILE) + crossed)


@internal
def _row_starts(regions: _Array, depth: int) -> _Array:
    """Return where the regions' rows start. The last repeats to fill its tile."""
    starts = np.empty(-(-len(regions) // ROWS) * ROWS, np.intp)
    for place in range(len(starts)):
        starts[place] = regions[min(place, len(regions) - 1)] * depth * LANES
    return starts


@internal
def _by_depth(folded: _Array, regions: _Array) -> _Array:
    """Regroup some regions as depth, region, lane, which a regression reads in order."""
    depth = folded.shape[1] // LANES
    packed = scratch(depth * len(regions) * LANES, folded).reshape(depth, len(regions), LANES)
    for k in range(len(regions)):
        row = folded[regions[k]]
        for t in range(depth):
            for lane in range(LANES):
                packed[t, k, lane] = row[np.uintp(t * LANES + lane)]
    return packed
