"""The contrast of two phases in every pair's partial correlation, from one regression.

Let Z be the residuals of each region on all others, at unit variance in each phase, and r their
pooled correlation. To first order, a change in the correlation of Z_i and Z_j is the change in the
partial correlation of i and j. A frame's contribution to it is::

    Z_i Z_j - r_ij (Z_i ** 2 + Z_j ** 2) / 2

which is proportional to a difference of two squares of equal variance, and so symmetric about
zero when the phases agree. That is what allows its sign to be flipped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from brainggm._utils._messages import option
from brainggm.exceptions import InputError, SingularCovarianceError
from brainggm.inference._within_run._short_blocks import Blocks, Dependence
from brainggm.inference._within_run._sign_flips import TILE_VALUES, Studentized, studentize
from brainggm.inference._within_run._whitening import Timeline, common_order, short_memory, whiten

# The default shrinkage weighs as much as this many added frames of unrelated regions, per region.
# More steadies the regression, and so adds power; it also spreads a change to neighbouring pairs.
_PRIOR_FRAMES = 5
# Fewer would allow less shrinkage, but leave residuals that are mostly an artefact of the fit.
_FEWEST_FRAMES_PER_REGION = 2
# A covariance counts as singular from here on, which the default shrinkage reaches at no size.
_MAX_INFLATION = 1e6
# Scales are aligned at the shrinkage to this power. A higher one removes more of the error of
# z-scoring; a lower one keeps the inverse steady when regions outnumber frames.
_ALIGNING_POWER = 3
_LEAST_SHRINKAGE = 1e-6
# Newton's method for the scales: longer steps can overshoot, and a finer tolerance costs one more
# inverse per step. It is relative to the shrinkage, which hides errors much smaller than itself.
_MAX_STEPS = 50
_MAX_LOG_STEP = 0.5
_STEP_TOLERANCE = 0.02

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Pooled:
    """The pooled precision, each whitened phase times it, and what whitening found in each.

    Column i of such a product is proportional to the residual of region i on all others.
    ``memories`` are those of the residuals before whitening.
    """

    precision: _Floats
    residuals: list[_Floats]
    n_damped: list[int]
    memories: list[float]


def resolve_shrinkage(shrinkage: float | Literal["auto"], n_frames: int, n_regions: int) -> float:
    """Turn the ``shrinkage`` option into a weight; ``n_frames`` counts both phases."""
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return _PRIOR_FRAMES * n_regions / (_PRIOR_FRAMES * n_regions + n_frames)
    if isinstance(shrinkage, bool) or not isinstance(shrinkage, Real) or not 0 <= shrinkage <= 1:
        raise InputError(f'shrinkage must be "auto" or a number from 0 to 1; got {shrinkage!r}.')
    weight = float(shrinkage)
    # Below this weight the regression may fit more than half of the frames.
    least = 1 - n_frames / (_FEWEST_FRAMES_PER_REGION * n_regions)
    if weight < least:
        raise InputError(
            f"The phases have {n_frames} frames together, too few to regress on {n_regions} "
            f'regions with {option("shrinkage", weight)}. Use "auto", or at least '
            f"{least + 0.005:.2f}."
        )
    return weight


def pool(phases: Sequence[_Floats], timelines: Sequence[Timeline], shrinkage: float) -> Pooled:
    """Whiten each phase, and regress every region on all others over the phases together."""
    order = common_order(timelines)
    timed = list(zip(phases, timelines, strict=True))
    # It is the residuals that have to be white, and in fMRI they have less memory than the
    # regions. A first filter, fitted to the regions, serves to find them.
    white = [whiten(phase, timeline, phase, order)[0] for phase, timeline in timed]
    scales = list(map(_scale_runs, white, timelines))
    precision = _precision(_products(white), shrinkage)
    white, n_damped, memories = [], [], []
    for (phase, timeline), scale in zip(timed, scales, strict=True):
        guide = phase * scale @ precision
        filtered, weights = whiten(phase, timeline, guide, order)
        memories.append(short_memory(guide, timeline))
        _scale_runs(filtered, timeline)
        white.append(filtered)
        n_damped.append(int((weights < 1).sum()))
    products = _products(white)
    runs = [w[rows] for w, timeline in zip(white, timelines, strict=True) for rows in timeline.runs]
    _align_scales(runs, products, shrinkage)
    precision = _precision(products, shrinkage)
    return Pooled(precision, [phase @ precision for phase in white], n_damped, memories)


def _scale_runs(data: _Floats, timeline: Timeline) -> _Floats:
    """Bring every region to unit variance in each run, in place, and return the factors."""
    scale = np.empty_like(data)
    for rows in timeline.runs:
        run = data[rows]
        scale[rows] = np.sqrt(len(run) / np.einsum("ti,ti->i", run, run))
    data *= scale
    return scale


def _products(phases: Sequence[_Floats]) -> _Floats:
    return np.sum([phase.T @ phase for phase in phases], axis=0)


def _align_scales(runs: Sequence[_Floats], products: _Floats, shrinkage: float) -> None:
    """Rescale each run's regions, in place, to fit the pooled precision best; update ``products``.

    Z-scoring leaves each run with its own random error of scale. Where regions are nearly
    dependent, as after global signal removal, that error looks like a difference between phases.
    Maximum-likelihood scales do not have this effect, so they are sought with far less shrinkage.
    """
    slight = max(shrinkage**_ALIGNING_POWER, _LEAST_SHRINKAGE)
    for _ in range(_MAX_STEPS):
        precision = linalg.inv(_shrunk(products, slight))
        products[:] = largest = 0.0
        for run in runs:
            product = run.T @ run
            step = _newton_step(precision * _shrunk(product, slight))
            scale = np.exp(step)
            scale /= np.sqrt(np.mean(scale**2 * np.diag(product)) / len(run))
            run *= scale
            products += product * np.outer(scale, scale)
            largest = max(largest, float(step.std()))
        if largest < _STEP_TOLERANCE * max(shrinkage, 1e-3):
            break


def _newton_step(form: _Floats) -> _Floats:
    """Step from d = 1 toward the largest ``sum(log d) - d' form d / 2``, in log d."""
    form = form * (len(form) / form.sum())
    slope = 1 - form.sum(axis=1)
    form[np.diag_indices_from(form)] += 1
    step = linalg.cho_solve(linalg.cho_factor(form), slope)
    return np.clip(step, -_MAX_LOG_STEP, _MAX_LOG_STEP)


def _shrunk(products: _Floats, shrinkage: float) -> _Floats:
    shrunk = (1 - shrinkage) * products
    np.fill_diagonal(shrunk, np.diag(products))
    return shrunk / np.diag(products).mean()


def _precision(products: _Floats, shrinkage: float) -> _Floats:
    covariance = _shrunk(products, shrinkage)
    factor, failed = linalg.lapack.dpotrf(covariance)
    if not failed:
        precision = linalg.cho_solve((factor, False), np.eye(len(factor)))
        if (np.diag(precision) * np.diag(covariance)).max() < _MAX_INFLATION:
            return precision
    raise SingularCovarianceError(
        "The pooled covariance of the phases is singular, or nearly, so plain partial correlations "
        "do not exist. Filtering and global signal removal cause this. "
        f"Use {option('shrinkage', 'auto')}."
    )


# Terms are on the scale of a correlation; any this small are rounding error.
_NEGLIGIBLE = 1e-10


class Contrast:
    """Target against reference, for the pairs i < j in row-major order."""

    def __init__(
        self, residuals: Sequence[_Floats], timelines: Sequence[Timeline], blocks: Sequence[Blocks]
    ) -> None:
        self.n_terms = sum(cut.count for cut in blocks)
        self._n_regions = residuals[0].shape[1]
        self._covariances = [z.T @ z / len(z) for z in residuals]
        self._shares = np.array([len(z) for z in residuals]) / sum(map(len, residuals))
        unit = [z / np.linalg.norm(z, axis=0) for z in residuals]
        self._stacks = [cut.stack(z) for cut, z in zip(blocks, unit, strict=True)]
        self._half_squares = [np.einsum("bti,bti->bi", z, z) / 2 for z in self._stacks]
        self._dependence = list(map(Dependence.of, timelines, blocks, unit))

    def tiles(self) -> list[slice]:
        """Cut the rows of the upper triangle into pieces of bounded size."""
        tiles, start = [], 0
        while start < self._n_regions - 1:
            height = max(1, TILE_VALUES // (self.n_terms * (self._n_regions - start)))
            tiles.append(slice(start, min(start + height, self._n_regions - 1)))
            start += height
        return tiles

    def measure(self, rows: slice) -> Studentized:
        """Return the statistics of the pairs in these rows, and their block terms."""
        columns = slice(rows.start + 1, None)
        sums = [z[:, :, rows].swapaxes(1, 2) @ z[:, :, columns] for z in self._stacks]
        pooled = self._shares @ np.stack([s.sum(axis=0) for s in sums], axis=1)
        seen = total = 0.0
        for terms, halves, dependence in zip(
            sums, self._half_squares, self._dependence, strict=True
        ):
            centre = halves[:, rows, None] + halves[:, None, columns]
            centre *= pooled
            terms -= centre
            variance = np.einsum("bij,bij->ij", terms, terms)
            seen += variance
            total += variance * dependence.inflation(rows, columns)
        terms = np.concatenate([-sums[0], sums[1]]).reshape(self.n_terms, -1)
        statistics, unit = studentize(terms, _NEGLIGIBLE)
        # The pooled correlation, and the means and scales, each spend about one block's variance.
        kept = (1 - 2 / self.n_terms) * seen / np.maximum(total, _NEGLIGIBLE**2)
        statistics *= np.sqrt(kept).ravel()
        upper = np.triu(np.ones(pooled.shape, bool)).ravel()
        return statistics[upper], unit.compress(upper, axis=1)

    def partial_correlations(
        self, precision: _Floats, rows: NDArray[Any], columns: NDArray[Any]
    ) -> list[_Floats]:
        """Return, per phase, the correlation of i and j once all other regions are removed.

        With the precision scaled to a unit diagonal and w its entry for the pair, what is left of
        region i is proportional to ``Z_i - w Z_j``.
        """
        spread = np.sqrt(np.diag(precision))
        both = spread[rows] * spread[columns]
        w = precision[rows, columns] / both
        estimates = []
        for covariance in self._covariances:
            variances = np.diag(covariance) / spread**2
            a, b, c = variances[rows], variances[columns], covariance[rows, columns] / both
            scale = (a - 2 * w * c + w**2 * b) * (b - 2 * w * c + w**2 * a)
            estimates.append((c * (1 + w**2) - w * (a + b)) / np.sqrt(scale))
        return estimates
