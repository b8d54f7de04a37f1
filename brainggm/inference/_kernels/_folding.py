"""A series prepared for the kernels: its covariance, and its frames folded into lanes."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from brainggm._utils._threads import thread_map
from brainggm.inference._kernels._tiles import LANES
from brainggm.series import RegionSeries

# Up to this cancellation, float32 block statistics stay within SINGLE_PRECISION_ERROR.
MAX_CANCELLATION = 16.0
SINGLE_PRECISION_ERROR = 1e-5

_SINGLE_PRECISION_RANGE = 1e20  # Variances beyond this, or its inverse, could overflow float32.
_COVARIANCE_BLOCK = 512


class FoldedSeries:
    """A checked series with what the kernels need of it.

    Folded, a region is one row in which frame ``lane * depth + t`` stands at ``t * LANES + lane``,
    with zeros after the last frame.
    """

    def __init__(self, series: RegionSeries, n_threads: int) -> None:
        self.series = series
        self.n_frames, self.n_regions = series.shape
        # One spare place, for the running sum that closes the last window.
        self.depth = self.n_frames // LANES + 1
        self.covariance = _second_moments(series.data, n_threads)
        self.variances = np.diag(self.covariance).copy()
        extreme = max(self.variances.max(), 1 / self.variances.min())
        self._in_range = bool(extreme < _SINGLE_PRECISION_RANGE)
        self._single = self._fold(np.float32) if self._in_range else None

    @cached_property
    def double(self) -> NDArray[np.float64]:
        """The folded regions in float64."""
        return self._fold(np.float64)

    def rows_for(self, cancellation: float) -> NDArray[Any]:
        """Return the folded regions in float32 where that loses no digit that matters."""
        if self._single is not None and cancellation <= MAX_CANCELLATION:
            return self._single
        return self.double

    def window_places(self, length: int) -> NDArray[np.intp]:
        """Return where each window of ``length`` frames stands in a folded row, in time order."""
        lane, t = np.divmod(np.arange(self.n_frames - length + 1), self.depth)
        return t * LANES + lane

    def _fold(self, dtype: DTypeLike) -> NDArray[Any]:
        size = self.n_regions * self.depth * LANES
        spare = np.zeros(size + LANES, dtype)
        start = -spare.ctypes.data % 64 // spare.itemsize  # Vectors then sit on cache lines.
        folded = spare[start : start + size].reshape(self.n_regions, self.depth, LANES)
        for lane in range(LANES):
            stretch = self.series.data[lane * self.depth : (lane + 1) * self.depth]
            folded[:, : len(stretch), lane] = stretch.T
        return folded.reshape(self.n_regions, -1)


def _second_moments(data: NDArray[np.float64], n_threads: int) -> NDArray[np.float64]:
    """Return X'X / n, in blocks of a fixed size so that threads do not change its digits."""
    n_frames, n_regions = data.shape
    moments = np.empty((n_regions, n_regions))
    cuts = [slice(at, at + _COVARIANCE_BLOCK) for at in range(0, n_regions, _COVARIANCE_BLOCK)]

    def fill(block: tuple[slice, slice]) -> None:
        rows, columns = block
        product = data[:, rows].T @ data[:, columns] / n_frames
        moments[rows, columns], moments[columns, rows] = product, product.T

    blocks = [(rows, columns) for at, rows in enumerate(cuts) for columns in cuts[at:]]
    thread_map(fill, blocks, min(n_threads, len(blocks)))
    return moments
