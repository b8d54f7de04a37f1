"""The compiled kernels that sum up the resampled sizes of a table of pairs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._kernels._compiling import compiled
from brainggm.inference._kernels._tiles import (
    LANES,
    ROWS,
    by_tile,
    in_every_lane,
    in_every_row,
    raise_peaks,
    scratch,
    zeros,
)

_Array = NDArray[Any]


@compiled
def largest_products(left: _Array, right: _Array) -> _Array:
    """Return ``abs(left @ right).max(axis=1)``.

    With a short inner axis, writing and reading the product would take longer than its sums.
    """
    n_rows, n_inner = left.shape
    columns = by_tile(right, left)
    rows, peaks = scratch(n_inner * LANES, left), scratch(n_rows + LANES, left)
    for first in range(0, n_rows, LANES):
        for lane in range(LANES):
            row = left[min(first + lane, n_rows - 1)]
            for k in range(n_inner):
                rows[np.uintp(k * LANES + lane)] = row[k]
        for start in range(0, len(columns), n_inner * ROWS):
            total = zeros(rows)
            for k in range(n_inner):
                of_columns = in_every_lane(columns, start + k * ROWS)
                total = total + of_columns * in_every_row(rows, k * LANES)
            raise_peaks(peaks, first, total)
    return peaks[:n_rows]


@compiled
def count_sizes(values: _Array, n_bins: int) -> _Array:
    """Count the absolute values in equal bins from 0 to 1, and in one more for the rest."""
    counts = np.zeros(n_bins + 1, np.int32)
    for value in values:
        size = abs(value)
        counts[np.uintp(size * n_bins if size < 1 else n_bins)] += 1
    return counts
