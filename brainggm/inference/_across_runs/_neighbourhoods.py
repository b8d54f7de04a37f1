"""Partial correlations given each region's neighbours: the paper's local inverse, for a cohort.

They need frames for one neighbourhood and not for all regions, so short and band-passed runs serve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import listing, option
from brainggm._utils._threads import thread_map
from brainggm.exceptions import SingularCovarianceError
from brainggm.inference import _kernels
from brainggm.inference._across_runs._triangles import unit_diagonal

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]

# More neighbours bring the strengths nearer to the full partial correlations, but cost edges in
# short runs. Beyond this many, the gain is small and the time is not.
_MOST_NEIGHBOURS = 40
# With fewer independent frames to a neighbour, a subject's values are mostly noise. So would be
# everyone's, where runs are cut to the shortest subject's length.
_FRAMES_PER_NEIGHBOUR = 1.75
# With less noise, a sum of regions would be singular in the mean matrix of a large cohort.
_LEAST_NOISE = 1e-3
# Enough to be a neighbour, and too little to displace a region's strongest connections.
_CLOSENESS_OF_SUSPECTS = 0.1
# A region that its neighbours explain but for this share is their sum, up to single precision.
_LEAST_RESIDUAL = 1e-5
# What one end's neighbours leave out of the other end biases a pair, and lets a change elsewhere
# move it. A cohort of this size sees that. A smaller one gains more from the larger values.
_FEWEST_FOR_BOTH_ENDS = 20


def count_neighbours(n_frames: _Floats, n_regions: int) -> int:
    """Choose twice the root of the independent frames that three subjects in four have."""
    affordable = max(int(2 * np.sqrt(np.quantile(n_frames, 0.25))), 1)
    return min(affordable, _MOST_NEIGHBOURS, n_regions - 1)


def why_too_short(n_frames: float, n_neighbours: int) -> str:
    """Say why so many independent frames cannot be used, or nothing if they can."""
    needed = math.ceil(_FRAMES_PER_NEIGHBOUR * n_neighbours)
    if n_frames >= needed:
        return ""
    return f"about {int(n_frames)} independent frames, where {needed} are needed"


def measure_each(
    measure: Callable[[Any], Any], subjects: Sequence[Any], n_threads: int
) -> tuple[dict[Any, Any], dict[Any, str]]:
    """Return the subjects' measures, and why any has none.

    Denoising can leave one short run singular, which should not cost the cohort its answer. If
    most subjects are, the fault lies in the study and is raised.
    """

    def attempt(subject: Any) -> Any:
        try:
            return measure(subject)
        except SingularCovarianceError as error:
            return error

    outcomes = dict(zip(subjects, thread_map(attempt, subjects, n_threads), strict=True))
    errors = {s: own for s, own in outcomes.items() if isinstance(own, SingularCovarianceError)}
    if 2 * len(errors) > len(subjects):
        raise next(iter(errors.values()))
    measures = {subject: own for subject, own in outcomes.items() if subject not in errors}
    return measures, {subject: error.values["cause"] for subject, error in errors.items()}


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Each region's ``neighbours``, and the pairs ``rows`` < ``columns`` that are measured.

    Regions are given by their place in ``regions``. ``mean`` is the cohort's correlation matrix.
    ``both_ends`` says that a pair's two neighbourhoods are accounted for together, and not in turn.
    """

    regions: NDArray[Any]
    mean: _Floats
    neighbours: _Indices
    rows: _Indices
    columns: _Indices
    both_ends: bool

    @classmethod
    def choose(
        cls,
        regions: NDArray[Any],
        mean: _Floats,
        n_frames: _Floats,
        n_neighbours: int,
        suspects: NDArray[np.bool_] | None = None,
    ) -> Self:
        """Rank by the partial correlations of the mean matrix, and pair each with those chosen.

        That matrix rests on each subject's ``n_frames`` independent frames. It must have an inverse
        however few they are, so it is given one frame of white noise for each region. It only ranks
        neighbours and stands in for dead regions. ``suspects`` rank high whatever it says.
        """
        values, vectors = np.linalg.eigh(mean)
        # Pairs that rest on different subjects can leave negative eigenvalues.
        values = values.clip(0) + max(len(regions) / n_frames.sum(), _LEAST_NOISE)
        closeness = np.abs(unit_diagonal((vectors / values) @ vectors.T))
        if suspects is not None:
            closeness = np.maximum(closeness, _CLOSENESS_OF_SUSPECTS * suspects)
        np.fill_diagonal(closeness, -1)
        ranked = np.argsort(-closeness, axis=1, kind="stable")
        neighbours = ranked[:, :n_neighbours]
        chosen = np.zeros(mean.shape, bool)
        np.put_along_axis(chosen, neighbours, True, axis=1)
        rows, columns = np.nonzero(np.triu(chosen | chosen.T))
        mean = unit_diagonal((vectors * values) @ vectors.T)
        return cls(regions, mean, neighbours, rows, columns, len(n_frames) >= _FEWEST_FOR_BOTH_ENDS)

    def count_stronger(self, strength: float) -> int:
        """Count the pairs, measured or not, that are stronger than this in the mean matrix."""
        rows, columns = np.triu_indices(len(self.regions), 1)
        every_pair = replace(self, rows=rows, columns=columns)
        values = every_pair.partial_correlations(self.mean, self.regions, "the cohort")
        return int(np.sum(np.abs(values) > strength))

    def among(self, kept: NDArray[Any]) -> Self:
        """Measure only some of the pairs, given the same neighbours."""
        return replace(self, rows=self.rows[kept], columns=self.columns[kept])

    def present(self, regions: NDArray[Any]) -> NDArray[np.bool_]:
        """Tell which pairs lie within a subject's regions."""
        if len(regions) == len(self.regions):
            return np.ones(len(self.rows), bool)
        has = np.isin(self.regions, regions)
        return has[self.rows] & has[self.columns]

    def partial_correlations(self, matrix: _Floats, regions: NDArray[Any], name: str) -> _Floats:
        """Measure each pair in one correlation matrix, whose sorted ``regions`` may be fewer.

        The value is zero for a pair that is not ``present``.
        """
        matrix = self._completed(matrix, regions)
        measure = self._given_both_ends if self.both_ends else self._given_each_end
        return np.where(self.present(regions), measure(matrix, name), 0)

    def _given_each_end(self, matrix: _Floats, name: str) -> _Floats:
        """Average the partial correlation of i and j given i's neighbours, and that given j's."""
        factors = self._inverse_factors(matrix, name, n_rows=self._members.shape[1])
        values = _kernels.given_neighbours(
            matrix, self._members, factors, self._paired, _LEAST_RESIDUAL
        )
        return np.asarray(values[self.rows, self.columns] + values[self.columns, self.rows]) / 2

    def _given_both_ends(self, matrix: _Floats, name: str) -> _Floats:
        """Correlate i and j given what i's other neighbours predict of i, and j's of j.

        If the neighbours are all that they are connected to, this is the full partial correlation.
        Otherwise it errs only by products of what is left out at one end and at the other.
        """
        residuals = self._inverse_factors(matrix, name, n_rows=1)[:, 0]
        slopes = -residuals[:, :-1] / residuals[:, -1:]
        pairs = np.column_stack([self.rows, self.columns])
        return np.asarray(
            _kernels.given_predictions(matrix, self._members, slopes, pairs, _LEAST_RESIDUAL)
        )

    def _inverse_factors(self, matrix: _Floats, name: str, n_rows: int) -> _Floats:
        factors, least_pivot = _kernels.inverse_factors(matrix, self._members, n_rows)
        if least_pivot <= _LEAST_RESIDUAL:
            raise self._singular(matrix, name)
        return np.asarray(factors)

    def _completed(self, matrix: _Floats, regions: NDArray[Any]) -> _Floats:
        """Let a subject's dead regions follow their other regions as they do in the cohort.

        Leaving a dead region out would make the regions that it links look directly connected,
        in the subjects who lack it.
        """
        if len(regions) == len(self.regions):
            return np.ascontiguousarray(matrix, np.float64)
        has = np.isin(self.regions, regions)
        dead = np.ix_(~has, ~has)
        residual = np.linalg.inv(self._precision[dead])
        slopes = -residual @ self._precision[np.ix_(~has, has)]
        whole = np.empty(self.mean.shape)
        whole[np.ix_(has, has)] = matrix
        whole[np.ix_(~has, has)] = with_others = slopes @ matrix
        whole[np.ix_(has, ~has)] = with_others.T
        whole[dead] = with_others @ slopes.T + residual
        return unit_diagonal(whole)

    @cached_property
    def _precision(self) -> _Floats:
        return np.asarray(np.linalg.inv(self.mean), np.float64)

    @cached_property
    def _members(self) -> _Indices:
        """A row for each region that is in a pair: its neighbours, and then itself."""
        centres = np.union1d(self.rows, self.columns)
        return np.ascontiguousarray(np.column_stack([self.neighbours[centres], centres]))

    @cached_property
    def _paired(self) -> NDArray[np.bool_]:
        paired = np.zeros(self.mean.shape, bool)
        paired[self.rows, self.columns] = paired[self.columns, self.rows] = True
        return paired

    def _singular(self, matrix: _Floats, name: str) -> SingularCovarianceError:
        members = np.column_stack([np.arange(len(matrix)), self.neighbours])
        values, vectors = np.linalg.eigh(matrix[members[:, :, None], members[:, None, :]])
        worst = values[:, 0].argmin()
        loadings = np.abs(vectors[worst, :, 0])
        involved = np.sort(members[worst][loadings > loadings.max() / 10])
        cause = f"one of the regions {listing(self.regions[involved], 5)} is a sum of others"
        return SingularCovarianceError(
            f"In {name}, {cause}, so their direct connections are undefined. Leave out a region "
            f"that is a copy or a sum, as with {option('exclude_regions')}; or filter and regress "
            "less, if that has left too few independent frames.",
            code="singular_neighbourhood",
            cause=cause,
        )
