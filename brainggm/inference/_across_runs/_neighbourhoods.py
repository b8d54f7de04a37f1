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
# A region that its neighbours explain but for this share is their sum, up to single precision.
_LEAST_RESIDUAL = 1e-5
_LARGEST_INVERTED_WHOLE = 10


def count_neighbours(n_frames: _Floats, n_regions: int) -> int:
    """Choose twice the root of the independent frames that three subjects in four have."""
    return min(int(2 * np.sqrt(np.quantile(n_frames, 0.25))), _MOST_NEIGHBOURS, n_regions - 1)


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
    """

    regions: NDArray[Any]
    mean: _Floats
    neighbours: _Indices
    rows: _Indices
    columns: _Indices

    @classmethod
    def choose(
        cls, regions: NDArray[Any], mean: _Floats, n_frames: float, n_neighbours: int
    ) -> Self:
        """Rank by the partial correlations of the mean matrix, and pair each with those chosen.

        That matrix rests on ``n_frames`` independent frames. It must have an inverse however few
        they are, so it is given one frame of white noise for each region. It only ranks neighbours
        and stands in for dead regions.
        """
        values, vectors = np.linalg.eigh(mean)
        # Pairs that rest on different subjects can leave negative eigenvalues.
        values = values.clip(0) + max(len(regions) / n_frames, _LEAST_NOISE)
        closeness = np.abs(unit_diagonal((vectors / values) @ vectors.T))
        np.fill_diagonal(closeness, -1)
        ranked = np.argsort(-closeness, axis=1, kind="stable")
        neighbours = ranked[:, :n_neighbours]
        chosen = np.zeros(mean.shape, bool)
        np.put_along_axis(chosen, neighbours, True, axis=1)
        rows, columns = np.nonzero(np.triu(chosen | chosen.T))
        return cls(
            regions, unit_diagonal((vectors * values) @ vectors.T), neighbours, rows, columns
        )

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
        has = np.isin(self.regions, regions)
        return has[self.rows] & has[self.columns]

    def partial_correlations(self, matrix: _Floats, regions: NDArray[Any], name: str) -> _Floats:
        """Measure each pair in one correlation matrix, whose sorted ``regions`` may be fewer.

        The partial correlation of i and j is taken given i's neighbours and given j's, and the
        two are averaged. It is zero for a pair that is not ``present``.
        """
        matrix, ends = self._completed(matrix, regions), self._ends
        flat = matrix.ravel()
        try:
            inverses = _inverses(flat.take(ends.among_neighbours))
        except np.linalg.LinAlgError:
            raise self._singular(matrix, name) from None
        with_centre = flat.take(ends.centre_with_neighbours)
        slopes = np.einsum("jab,jb->ja", inverses, with_centre)
        unexplained = 1 - np.einsum("ja,ja->j", slopes, with_centre)
        inflation = np.diagonal(inverses, axis1=1, axis2=2)
        if not min(unexplained.min(), 1 / np.abs(inflation).max()) > _LEAST_RESIDUAL:
            raise self._singular(matrix, name)
        of_neighbours = slopes / np.sqrt(slopes**2 + unexplained[:, None] * inflation)

        # A partner that is no neighbour is regressed on the neighbours, as the centre is.
        with_partners = flat.take(ends.partners_with_neighbours)
        left = 1 - np.einsum("jta,jta->jt", with_partners @ inverses, with_partners)
        covariances = flat.take(ends.centre_with_partners)
        covariances -= np.einsum("jta,ja->jt", with_partners, slopes)
        of_partners = covariances / np.sqrt(left.clip(_LEAST_RESIDUAL) * unexplained[:, None])

        values = np.hstack([of_neighbours, of_partners]).take(ends.places).mean(axis=0)
        return np.where(self.present(regions), values, 0)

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
    def _ends(self) -> "_Ends":
        return _Ends.of(self)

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


def _inverses(matrices: _Floats) -> _Floats:
    """Invert a stack of positive definite matrices by halves, twice as fast as one by one."""
    if (size := matrices.shape[-1]) <= _LARGEST_INVERTED_WHOLE:
        return np.asarray(np.linalg.inv(matrices), np.float64)
    head, tail = slice(size // 2), slice(size // 2, None)
    first = _inverses(matrices[:, head, head])
    slopes = first @ matrices[:, head, tail]
    whole = np.empty_like(matrices)
    whole[:, tail, tail] = _inverses(matrices[:, tail, tail] - matrices[:, tail, head] @ slopes)
    whole[:, head, tail] = corner = -slopes @ whole[:, tail, tail]
    whole[:, tail, head] = corner.mT
    whole[:, head, head] = first - slopes @ whole[:, tail, head]
    return whole


@dataclass(frozen=True)
class _Ends:
    """Where the regressions around each centre read a flattened matrix, worked out once.

    ``places`` is 2 x pairs: where each pair's two ends lie in centres x (neighbours, partners).
    """

    among_neighbours: _Indices
    centre_with_neighbours: _Indices
    partners_with_neighbours: _Indices
    centre_with_partners: _Indices
    places: _Indices

    @classmethod
    def of(cls, chosen: Neighbourhoods) -> Self:
        n_regions, n_neighbours = chosen.neighbours.shape
        centres = np.union1d(chosen.rows, chosen.columns)[:, None]
        neighbours, in_order = chosen.neighbours[centres[:, 0]], np.arange(len(centres))[:, None]
        is_paired = np.zeros((n_regions, n_regions), bool)
        is_paired[chosen.rows, chosen.columns] = is_paired[chosen.columns, chosen.rows] = True
        is_paired[centres, neighbours] = False
        is_partner = is_paired[centres[:, 0]]
        # Rows are filled up to one width with other regions, whose values are never read.
        partners = np.argsort(~is_partner, axis=1, kind="stable")[:, : is_partner.sum(axis=1).max()]
        width = n_neighbours + partners.shape[1]
        place = np.zeros((n_regions, n_regions), np.intp)
        place[centres, partners] = in_order * width + np.arange(n_neighbours, width)
        place[centres, neighbours] = in_order * width + np.arange(n_neighbours)
        return cls(
            among_neighbours=neighbours[:, :, None] * n_regions + neighbours[:, None, :],
            centre_with_neighbours=centres * n_regions + neighbours,
            partners_with_neighbours=partners[:, :, None] * n_regions + neighbours[:, None, :],
            centre_with_partners=centres * n_regions + partners,
            places=np.array(
                [place[chosen.rows, chosen.columns], place[chosen.columns, chosen.rows]]
            ),
        )
