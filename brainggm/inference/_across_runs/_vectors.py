"""Turn a run into a vector of correlations that its length, memory and denoising do not bias."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._across_runs._phase_summary import PhaseSummary
from brainggm.inference._across_runs._survey import Survey
from brainggm.inference._across_runs._triangles import (
    pairs_among,
    to_matrix,
    to_pairs,
    unit_diagonal,
)

# Weight of the identity in the matrix that whitens regions. Less would discount the global
# fluctuations further, and amplify directions that hold only noise.
_SHRINKAGE = 0.5
# A tilt is removed when the phases agree on it this well (a cosine). One that only one phase
# has is part of the change, and one that neither has is noise.
_LEAST_AGREEMENT = 0.5
# With fewer pairs, removing directions would cost too much of any change.
_FEWEST_PAIRS = 15
_TILT_STEP = 0.1  # Small enough to stand for a derivative.


@dataclass(frozen=True)
class VectorMap:
    """The cohort's whitening of regions, if any, and the directions in which filters move runs.

    Where no other phase is subtracted, the cohort's ``centre`` is. Whitening fewer regions moves
    all their pairs, and would otherwise set apart the subjects who lack some.
    """

    regions: NDArray[Any]
    whitener: NDArray[np.float32] | None
    tilts: NDArray[np.float32]
    centre: NDArray[np.float32] | None

    @classmethod
    def of(cls, survey: Survey, whiten: bool = True) -> Self:
        """Fit the whitening to held-out frames alone, so that no tested noise is in it."""
        whitener = None
        if whiten:
            values, vectors = np.linalg.eigh(to_matrix(survey.held_out))
            scaled = vectors / np.sqrt((1 - _SHRINKAGE) * values + _SHRINKAGE)
            whitener = (scaled @ vectors.T).astype(np.float32)
        tilted = survey.held_out + _TILT_STEP * survey.tilts
        moved = np.array([[_angles(pairs, whitener) for pairs in side] for side in tilted])
        tilts = _agreed(moved - _angles(survey.held_out, whitener)).astype(np.float32)
        centre = None if survey.weights.is_contrast else survey.held_out.astype(np.float32)
        return cls(survey.regions, whitener, tilts, centre)

    def departure_offset(self, survey: Survey) -> NDArray[np.float32]:
        """Return what to subtract from a vector to leave its departure from the typical network."""
        if self.centre is not None:
            return np.zeros_like(self.centre)
        return _angles(survey.held_out.astype(np.float32), self.whitener)

    def vectors(self, phases: list[PhaseSummary], regions: NDArray[Any]) -> NDArray[np.float32]:
        """Return the phases' recordings x the cohort's pairs, zero outside ``regions``."""
        places, present = np.searchsorted(self.regions, regions), pairs_among(self.regions, regions)
        whitener = self.whitener
        if whitener is not None:
            whitener = whitener.take(places, axis=0).take(places, axis=1)
        rows = (
            pairs[pairs_among(phase.regions, regions)]
            for phase in phases
            # Frames are held out only from what they helped to whiten.
            for pairs in (phase.filtered if whitener is None else phase.tested)
        )
        angles = np.array([_angles(pairs, whitener) for pairs in rows])
        if self.centre is not None:
            angles -= _angles(self.centre[present], whitener)
        if len(self.tilts) and angles.shape[1] >= _FEWEST_PAIRS:
            tilts = self.tilts[:, present]
            angles -= angles @ tilts.T @ np.linalg.pinv(tilts @ tilts.T) @ tilts
        vectors = np.zeros((len(angles), self.tilts.shape[1]), np.float32)
        vectors[:, present] = angles
        return vectors


def _agreed(moves: NDArray[np.float64]) -> NDArray[np.float64]:
    """Reduce sides x tilts x pairs to the orthonormal directions that both sides show."""
    kept = np.empty((0, moves.shape[-1]))
    for both in moves.swapaxes(0, 1):
        first, second = both - both @ kept.T @ kept
        if first @ second > _LEAST_AGREEMENT * np.linalg.norm(first) * np.linalg.norm(second):
            kept = np.vstack([kept, (first + second) / np.linalg.norm(first + second)])
    return kept


def _angles(pairs: NDArray[Any], whitener: NDArray[Any] | None) -> NDArray[Any]:
    """Return the arcsines of the correlations, after any whitening.

    Unlike Fisher's z, the arcsine of a Gaussian sample's correlation has no bias, however few or
    dependent the frames. A bias, however small, would add up over the pairs.
    """
    if whitener is not None:
        pairs = to_pairs(unit_diagonal(whitener @ to_matrix(pairs) @ whitener))
    return np.arcsin(pairs.clip(-1, 1))
