"""The measures that the tables hold: plain and partial correlations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._triangles import (
    pairs_among,
    to_matrix,
    to_pairs,
    unit_diagonal,
)

_Floats = NDArray[np.float64]

KINDS = ("auto", "partial", "correlation")
MEASURES = {"partial": "partial correlation", "correlation": "correlation"}

# Free frames per region from which partial correlations are given unasked. Here their variance
# is three times that of correlations, and it grows without bound as the ratio nears 1.
_AMPLE_FRAMES = 1.5
# A region's squared partial correlations sum to about 1 in ample real runs, and to 2 or 3 at that
# many frames. Beyond this they are mostly noise, as when a band-pass leaves few frames' worth.
NOISY_PARTIALS = 5.0
# Asked for by name, they need only this many frames beyond the regions.
_SPARE_FRAMES = 10
# A region that the others explain but for this share is their sum, up to the file's rounding.
_LEAST_RESIDUAL = 1e-8
# The bias of partial correlations, in standard errors, grows with the differences in regions per
# spare frame. On surrogates of a real run, false pairs begin to show at about ten times this.
_UNEVEN_CROWDING = 0.15


class NoPartials(Exception):
    """Says why partial correlations cannot be had."""


@dataclass(frozen=True)
class Sample:
    """The recordings of a phase that one matrix is estimated from, and what messages call them."""

    name: str
    phase: PhaseSummary
    regions: NDArray[Any]
    recordings: slice

    @property
    def n_free(self) -> float:
        """The frames, less the means and the known regressors."""
        return float(self.phase.n_free[self.recordings].sum())

    def correlations(self) -> _Floats:
        """Return the correlation of each pair."""
        n_frames = self.phase.n_frames[self.recordings]
        pairs = self.phase.correlations[self.recordings]
        pooled = pairs[0] if len(pairs) == 1 else n_frames / n_frames.sum() @ pairs
        return pooled[pairs_among(self.phase.regions, self.regions)]

    def partial_correlations(self, kind: str, n_free: float) -> _Floats:
        """Return the partial correlation of each pair, averaged over stretches of ``n_free``.

        In real runs they depend on the frames per region, since slow and fast fluctuations have
        different covariances. That bias cancels between estimates from stretches of one length.
        """
        needed = len(self.regions) + _SPARE_FRAMES
        if kind != "partial":
            needed = max(needed, int(_AMPLE_FRAMES * len(self.regions)))
        if (n_used := int(min(self.n_free, n_free))) < needed:
            name = self.name if self.n_free < needed else "the shortest phase"
            raise NoPartials(
                f"the runs are too short for partial correlations: {name} has {n_used} free "
                f"frames where {len(self.regions)} regions need {needed}"
            )
        return np.mean([self._partial(matrix) for matrix in self.matrices(n_free)], axis=0)

    def matrices(self, n_free: float) -> list[_Floats]:
        """Return the correlation matrices of the fewest, evenly spread stretches that cover all."""
        if n_free >= self.n_free:
            return [to_matrix(self.correlations())]
        ends = np.cumsum([0, *self.phase.n_frames])
        series = self.phase.series[ends[:-1][self.recordings][0] : ends[1:][self.recordings][-1]]
        if len(self.regions) < series.shape[1]:
            series = series.take(np.searchsorted(self.phase.regions, self.regions), axis=1)
        length = round(n_free * len(series) / self.n_free)
        starts = np.linspace(0, len(series) - length, math.ceil(len(series) / length))
        matrices = []
        for start in starts.round().astype(int):
            stretch = series[start : start + length].astype(np.float64)
            mean = stretch.mean(axis=0)
            matrices.append(unit_diagonal(stretch.T @ stretch / length - np.outer(mean, mean)))
        return matrices

    def _partial(self, matrix: _Floats) -> _Floats:
        # The transpose is in LAPACK's order, and its lower triangle is our upper one.
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed or np.diag(factor).min() ** 2 < _LEAST_RESIDUAL:
            raise NoPartials(
                f"partial correlations are undefined: {self.name} has a singular covariance, as "
                "filtering or a region that is a sum of others leaves it"
            )
        return -to_pairs(unit_diagonal(lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T))


def stretch_lengths(
    n_free: _Floats,
    n_regions: NDArray[Any],
    weights: _Floats,
    uneven_from: float = _UNEVEN_CROWDING,
) -> _Floats:
    """Choose the free frames of each unit's stretches; infinite where whole phases will do.

    ``n_free`` is units x phases. A contrast needs one length within each unit, and a single phase
    one for all units.
    """
    crowding = n_regions[:, None] / (n_free - n_regions[:, None]).clip(1) @ weights
    shortest = n_free.min(axis=1)
    if len(weights) == 1:
        crowding, shortest = crowding - crowding.mean(), np.full_like(shortest, shortest.min())
    uneven = np.linalg.norm(crowding) > uneven_from * np.abs(weights).max()
    return shortest if uneven else np.full_like(shortest, np.inf)
