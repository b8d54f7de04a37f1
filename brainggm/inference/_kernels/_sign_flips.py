"""The compiled kernel of the sign-flip tests.

It computes ``abs(signs @ scores).max(axis=1)``. The signs are only +1 and -1, so the 32 signed
sums of each five rows of ``scores`` are tabulated once, and a flip then costs one addition per
five rows where a matrix product would spend five multiplications and five additions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._kernels._compiling import compiled
from brainggm.inference._kernels._tiles import (
    LANES,
    TILE,
    load,
    raise_peaks,
    store,
    zeros,
)

_GROUP = 5
_PATTERNS = 2**_GROUP
_CACHE_LINE = 64

_Array = NDArray[Any]


def encode(flipped: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Turn a flips x rows matrix, true where the sign is -1, into places in the table."""
    n_groups = -(-flipped.shape[1] // _GROUP)
    places = np.tile(_PATTERNS * np.arange(n_groups, dtype=np.int32), (len(flipped), 1))
    for bit in range(_GROUP):
        chosen = flipped[:, bit::_GROUP]
        places[:, : chosen.shape[1]] += chosen * np.int32(2**bit)
    return places


def flipped_maxima(scores: _Array, places: NDArray[np.int32]) -> NDArray[np.float32]:
    """Return, for each encoded flip, the largest absolute signed column sum of ``scores``."""
    n_flips, n_groups = places.shape
    scores = scores.compress(scores.any(axis=0), axis=1)  # A graph's own edges are all zeros.
    n_rows, n_columns = scores.shape
    padded = np.zeros((n_groups * _GROUP, -(-n_columns // TILE) * TILE), np.float32)
    padded[:n_rows, :n_columns] = scores
    table, peaks = _aligned_zeros(n_groups * _PATTERNS * TILE), _aligned_zeros(n_flips * LANES)
    _raise_maxima(padded.reshape(-1), padded.shape[1], places, table, peaks)
    return np.ascontiguousarray(peaks.reshape(n_flips, LANES).T).max(axis=0)


def _aligned_zeros(size: int) -> NDArray[np.float32]:
    spare = np.zeros(size + LANES, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


@compiled
def _raise_maxima(scores: _Array, width: int, places: _Array, table: _Array, peaks: _Array) -> None:
    n_flips, n_groups = places.shape
    for column in range(0, width, TILE):
        for group in range(n_groups):
            first = group * _PATTERNS
            store(table, first * TILE, zeros(table))
            for bit in range(_GROUP):
                row = load(scores, (group * _GROUP + bit) * width + column)
                for place in range(first, first + (1 << bit)):
                    partial = load(table, place * TILE)
                    store(table, place * TILE, partial + row)
                    store(table, (place + (1 << bit)) * TILE, partial - row)
        for flip in range(n_flips):
            total = zeros(table)
            for group in range(n_groups):
                total = total + load(table, places[flip, group] * TILE)
            raise_peaks(peaks, flip * LANES, total)
