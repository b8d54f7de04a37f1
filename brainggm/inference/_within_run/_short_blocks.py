"""Non-overlapping blocks, and the dependence between them that sign flips do not see."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._checks import check_count
from brainggm._utils._messages import warn
from brainggm.exceptions import CalibrationWarning, InputError
from brainggm.inference._within_run._whitening import Timeline
from brainggm.series import RegionSeries, transposed_hint

# Eight blocks have 128 distinct flips; with fewer, hardly any p-value could fall below 0.05.
_FEWEST_BLOCKS = 8
FEWEST_FRAMES = 2 * _FEWEST_BLOCKS
# Longer blocks take in more of the dependence that whitening leaves; shorter ones give more
# terms, and so more power.
_USUAL_LENGTH = 10
# Standard errors from which an autocorrelation counts. Fewer let noise inflate the variance, which
# costs power; more overlook faint dependence, which raises the level.
_SIGNIFICANT = 3.0

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Blocks:
    """A cut of all rows into ``count`` blocks, of ``length`` frames or slightly more."""

    length: int
    count: int
    labels: NDArray[np.int64]

    @classmethod
    def of(cls, series: RegionSeries, block_length: int | None, most: int) -> Self:
        """Cut as asked, or into ``most`` blocks at most.

        Blocks are kept to 10 frames or more as long as that leaves half of that number.
        """
        n_frames = len(series)
        if n_frames < FEWEST_FRAMES:
            raise InputError(
                f"{series.source} has {n_frames} frames, and a test that resamples blocks needs "
                f"at least {FEWEST_FRAMES}.{transposed_hint(series)}"
            )
        if block_length is None:
            shortest = int(np.clip(n_frames // (most // 2), 2, _USUAL_LENGTH))
            block_length = max(shortest, -(-n_frames // most))
        check_count("block_length", block_length)
        count = n_frames // int(block_length)
        if count < _FEWEST_BLOCKS:
            raise InputError(
                f"{series.source} gives {count} blocks of {block_length} frames, and the test "
                f"needs at least {_FEWEST_BLOCKS}. Set block_length to "
                f"{n_frames // _FEWEST_BLOCKS} or less, or leave it to the default."
            )
        return cls(int(block_length), count, np.arange(n_frames) * count // n_frames)

    def stack(self, data: _Floats) -> _Floats:
        """Arrange rows as blocks x frames x regions; a shorter block ends in a row of zeros."""
        places = np.arange(len(data)) - np.searchsorted(self.labels, self.labels)
        stacked = np.zeros((self.count, places.max() + 1, data.shape[1]))
        stacked[self.labels, places] = data
        return stacked


def warn_if_too_few(cuts: Sequence[Blocks], n_pairs: int, alpha: float, name: str) -> None:
    """Warn when hardly any effect could stand out among so many pairs.

    A studentized sum of k blocks is at most the root of k, and the largest of the null statistics
    is near ``sqrt(2 log(2 n_pairs / alpha))``. Of two phases, the shorter counts for more.
    """
    shares = np.array([1 / len(cut.labels) for cut in cuts])
    n_blocks = shares.sum() ** 2 / (shares**2 / [cut.count for cut in cuts]).sum()
    if n_pairs and n_blocks < 2 * np.log(2 * n_pairs / alpha):
        warn(
            "blocks_too_few_for_pairs",
            f"{name}: about {n_blocks:.0f} blocks are too few for {n_pairs:,} pairs. The test "
            "keeps its level but has little power, so a large p-value says nothing. Use shorter "
            "blocks, more frames or fewer regions.",
            CalibrationWarning,
        )


@dataclass(frozen=True)
class Dependence:
    """Bartlett's formula for the variance of a sum over time of two series' products.

    Attributes
    ----------
    left, right : numpy.ndarray of shape (n_lags, n_regions)
        Autocorrelations of the first and of the second factor.
    everywhere, within : numpy.ndarray of shape (n_lags,)
        Ordered pairs of frames at each lag, per frame: all, and those inside one block.
    """

    left: _Floats
    right: _Floats
    everywhere: _Floats
    within: _Floats

    @classmethod
    def of(cls, timeline: Timeline, blocks: Blocks, data: _Floats) -> Self:
        """Estimate it for products of the columns of ``data``."""
        counts = timeline.pair_counts()
        autocorrelation = _denoised(timeline.autocorrelation(data), counts)
        per_frame = np.where(np.arange(len(counts)) == 0, 1, 2) / counts[0]
        within = timeline.pair_counts(blocks.labels)
        return cls(autocorrelation, autocorrelation, counts * per_frame, within * per_frame)

    def variance(self, rows: Any, columns: Any) -> _Floats:
        """Return each pair's variance, as a multiple of what independent frames would give."""
        return (self.left[:, rows].T * self.everywhere) @ self.right[:, columns]

    def inflation(self, rows: Any, columns: Any) -> _Floats:
        """Return each pair's variance over the part that squared block sums capture; at least 1."""
        seen = (self.left[:, rows].T * self.within) @ self.right[:, columns]
        return np.maximum(self.variance(rows, columns) / np.maximum(seen, 1e-3), 1)


def _denoised(autocorrelation: _Floats, counts: _Floats) -> _Floats:
    """Keep the regions' mean, and a region's departure from it, where they stand out from noise.

    Bartlett's formula multiplies autocorrelations, so a hundred lags of noise would add up.
    """
    noise = _SIGNIFICANT / np.sqrt(np.maximum(counts, 1))[:, None]
    mean = autocorrelation.mean(axis=1, keepdims=True)
    mean[np.abs(mean) < noise / np.sqrt(autocorrelation.shape[1])] = 0
    return np.where(np.abs(autocorrelation - mean) > noise, autocorrelation, mean)
