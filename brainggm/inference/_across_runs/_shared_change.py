"""The test of an effect that units share, in the whole network and in each region.

Both use one statistic: the sum of inner products of different units' vectors, over all pairs or
over those of one region.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from brainggm.inference._across_runs._design import NEGLIGIBLE, Design, column_tiles
from brainggm.inference._across_runs._resampling import Resampled, resample
from brainggm.inference._across_runs._triangles import to_matrix
from brainggm.inference._common._pvalues import pvalues

_Floats = NDArray[np.float64]

# Regions' resamples are summed in float32. No tie within its error may count for rejecting.
_ROUNDING = 1e-4


class SharedChange(NamedTuple):
    """A test's outcome. ``square`` estimates the effect's squared length, without noise bias."""

    statistic: float
    pvalue: float
    null: _Floats
    square: float


UNTESTED = SharedChange(np.nan, np.nan, np.empty(0), np.nan)


def gram_matrix(vectors: Any) -> _Floats:
    """Return the inner products of float32 rows, summed in float64."""
    gram = np.zeros((len(vectors), len(vectors)))
    for tile in column_tiles(len(vectors), len(vectors[0])):
        values = np.array([row[tile] for row in vectors], np.float64)
        gram += values @ values.T
    return gram


def comparable(vectors: NDArray[Any], present: NDArray[np.bool_], design: Design) -> NDArray[Any]:
    """Return the vectors less the nuisance, with each absent pair at what the null expects."""
    residuals = np.empty_like(vectors)
    for tile in column_tiles(*vectors.shape):
        # Flipping signs tests a mean of zero, which is what an absent pair holds already.
        seen = present[:, tile] | (not design.permuted)
        residuals[:, tile] = design.residual_columns(vectors[:, tile], seen)
    return residuals


def is_testable(design: Design) -> bool:
    """Tell whether the model leaves the units anything to be compared with."""
    if len(design.tested) <= design.matrix.shape[1]:
        return False
    contrast = _observed(design)[None]
    return design.lone or _off_diagonal_weights(contrast, _hadamard_inverse(design))[0] > NEGLIGIBLE


def shared_change(
    gram: _Floats, design: Design, n_resamples: int, rng: np.random.Generator
) -> SharedChange:
    """Test the design's contrast of the vectors whose inner products are ``gram``."""
    if not is_testable(design):
        return UNTESTED
    contrasts = design.contrasts(n_resamples, rng)
    residual = design.residuals(design.residuals(gram).T)
    products = _quadratic(contrasts, residual)[:, None], np.diag(residual)[:, None]
    statistics, square = _statistics(design, contrasts, *products, np.sum(residual**2))
    observed, null = statistics[0, 0], statistics[1:, 0] + NEGLIGIBLE  # No tie may help to reject.
    return SharedChange(float(observed), float(pvalues(observed, null)), null, float(square[0]))


def shared_by_region(
    vectors: NDArray[np.float32],
    design: Design,
    n_resamples: int,
    rng: np.random.Generator,
    n_threads: int = 1,
) -> dict[str, _Floats]:
    """Test each region's pairs, in vectors that were made :func:`comparable`."""
    places = to_matrix(np.arange(vectors.shape[1]))
    n_regions = len(places)
    if not is_testable(design):
        names = "square", "statistic", "pvalue", "pvalue_uncorrected"
        return {name: np.full(n_regions, np.nan) for name in names}
    contrasts = design.contrasts(n_resamples, rng)
    few_units = 4 * len(vectors) < n_regions
    diagonals, totals, grams = np.empty((len(vectors), n_regions)), np.empty(n_regions), []
    for region in range(n_regions):
        own = vectors.take(np.delete(places[region], region), axis=1).astype(np.float64)
        # The two orders of the product have the same sum of squares.
        products = own @ own.T if len(own) < n_regions else own.T @ own
        diagonals[:, region], totals[region] = np.sum(own**2, axis=1), np.sum(products**2)
        grams += [products] if few_units else []
    sums = partial(_from_grams, _products(grams)) if few_units else partial(_from_pairs, vectors)

    def measure(batch: _Floats) -> Resampled:
        null = _statistics(design, batch, sums(batch), diagonals, totals)[0] + _ROUNDING
        return Resampled(null.max(axis=1), null)

    (observed,), square = _statistics(design, contrasts[:1], sums(contrasts[:1]), diagonals, totals)
    exact = design.is_enumerated(n_resamples)
    maxima, null = resample(measure, contrasts[1:], observed.max(), exact, n_threads)
    return {
        "square": square,
        "statistic": observed,
        "pvalue": pvalues(observed, maxima),
        "pvalue_uncorrected": (1 + np.sum(null >= observed, axis=0)) / (1 + len(null)),
    }


def square_interval(gram: _Floats, design: Design, alpha: float) -> tuple[float, float]:
    """Bound the effect's squared length: the values that lie within t errors of the estimate.

    The variance is the jackknife's at the estimate and the resampling's at zero. It rises
    linearly with the true value.
    """
    n_units, n_columns = design.matrix.shape
    if not is_testable(design) or design.lone or n_units <= n_columns + 1:
        return np.nan, np.nan
    contrast, inverse = _observed(design), _hadamard_inverse(design)
    residual = design.residuals(design.residuals(gram).T)
    own, weight = inverse @ np.diag(residual), _off_diagonal_weights(contrast[None], inverse)[0]
    with_others = residual @ contrast - design.residuals(own * contrast)
    estimate = float(contrast @ with_others)
    variance = 4 * np.sum((contrast * (with_others - contrast * estimate)) ** 2)
    variance *= n_units * (n_units - 1) / (n_units - n_columns - 1) ** 2
    energy = np.sum(residual**2) - own @ np.diag(residual)
    at_zero = 2 * weight * energy / (n_units * (n_units - 1))
    quantile = special.stdtrit(n_units - n_columns, 1 - alpha / 2)

    def reach(slope: float) -> float:
        half = quantile**2 * slope / 2
        return float(half + np.sqrt(half**2 + quantile**2 * variance))

    noisy_square = max(float(contrast @ residual @ contrast), NEGLIGIBLE**2)
    lower = estimate - reach(-max(variance - at_zero, 0) / estimate) if estimate > 0 else 0
    upper = max(estimate, 0) + reach(variance / noisy_square)
    return lower / weight / _information(design), upper / weight / _information(design)


def held_out_scores(gram: _Floats, design: Design) -> _Floats:
    """Project each unit on the effect that was fitted to the others.

    The unit is first freed of the nuisance, which is fitted to the others too. So its own value
    in the tested column has no part in its score.
    """
    identity, solver = np.eye(len(gram)), np.linalg.pinv(design.matrix)
    unexplained, deviations = identity - design.matrix @ solver, design.residuals(identity)
    room = np.where(np.diag(unexplained) > NEGLIGIBLE, np.diag(unexplained), np.nan)
    effects = solver[0] - (solver[0] / room)[:, None] * unexplained
    projected = effects @ gram
    lengths = np.sqrt(np.einsum("st,st->s", projected, effects)) * np.diag(deviations)
    return np.einsum("st,st->s", projected, deviations) / np.where(lengths > 0, lengths, np.nan)


def _statistics(
    design: Design, contrasts: _Floats, squares: _Floats, diagonals: _Floats, totals: Any
) -> tuple[_Floats, _Floats]:
    """Return each contrast's sum of products of different units, over its standard deviation.

    Each column stands for a matrix of inner products that is free of the nuisance: ``squares`` is
    its quadratic form in each contrast, and ``totals`` its sum of squares. A unit's product with
    itself is mostly noise, and removing the nuisance spreads it over the whole matrix. So the
    diagonal is taken out that leaves the residual matrix with none.
    """
    n_units, sums_of_diagonals = len(diagonals), diagonals.sum(axis=0).clip(NEGLIGIBLE**2)
    if design.lone:  # With nobody to share it, the size of the deviation is all that there is.
        freedom = n_units - design.basis.shape[1]
        return squares * freedom / sums_of_diagonals, np.full(squares.shape[1], np.nan)
    inverse = _hadamard_inverse(design)
    own, weights = inverse @ diagonals, _off_diagonal_weights(contrasts, inverse)
    if not (kept := weights > NEGLIGIBLE).all():
        contrasts, squares, weights = contrasts[kept], squares[kept], weights[kept]
    shares = contrasts**2
    sums = squares - shares @ own
    energy = totals - np.sum(own * diagonals, axis=0)
    energy = np.where(energy > NEGLIGIBLE * totals, energy, 0) / (n_units * (n_units - 1))
    # A contrast that leans on noisy units varies more, as that of a small, noisy group does.
    noise = diagonals / np.maximum(1 - np.sum(design.basis**2, axis=1), NEGLIGIBLE)[:, None]
    noise /= noise.mean(axis=0).clip(NEGLIGIBLE**2)
    variance = (shares @ noise) ** 2 - shares**2 @ noise**2
    variance *= (2 * weights / (1 - np.sum(shares**2, axis=1)))[:, None]
    variance *= energy
    variance[variance <= 0] = np.inf
    return sums / np.sqrt(variance), sums[0] / weights[0] / _information(design)


def _products(grams: list[_Floats]) -> _Floats:
    """Return each region's terms of a quadratic form, a row for each pair of units."""
    first, second = np.triu_indices(len(grams[0]))
    return np.asarray(
        np.array(grams)[:, first, second].T * np.where(first == second, 1, 2)[:, None]
    )


def _from_grams(products: _Floats, contrasts: _Floats) -> _Floats:
    """Return contrasts x regions of squared lengths, the quicker way for few units."""
    first, second = np.triu_indices(contrasts.shape[1])
    return (contrasts[:, first] * contrasts[:, second]) @ products


def _from_pairs(vectors: NDArray[np.float32], contrasts: _Floats) -> _Floats:
    """Return the same, the quicker way for many units."""
    n_regions = len(to_matrix(vectors[0]))
    ends = np.cumsum([0, *range(n_regions - 1, 0, -1)])
    squares = np.zeros((n_regions, len(contrasts)))
    batch = np.ascontiguousarray(contrasts.T, np.float32)
    for region in range(n_regions - 1):
        with_later = (vectors[:, ends[region] : ends[region + 1]].T @ batch) ** 2
        squares[region] += with_later.sum(axis=0)
        squares[region + 1 :] += with_later
    return squares.T


def _observed(design: Design) -> _Floats:
    return design.residuals(design.tested) / np.sqrt(_information(design))


def _information(design: Design) -> float:
    return float(np.sum(design.residuals(design.tested) ** 2))


def _hadamard_inverse(design: Design) -> _Floats:
    """Return the map from the diagonal of R D R to that of D, for the residual maker R."""
    identity = np.eye(len(design.tested))
    if not design.nuisance.size:
        return identity
    squares = design.residuals(identity) ** 2
    return np.asarray(np.linalg.pinv(squares, NEGLIGIBLE, hermitian=True), np.float64)


def _off_diagonal_weights(contrasts: _Floats, inverse: _Floats) -> _Floats:
    """Return the summed squares of the weights that each contrast gives to the products."""
    return 1 - _quadratic(contrasts**2, inverse)


def _quadratic(rows: _Floats, matrix: _Floats) -> _Floats:
    return np.einsum("bs,bs->b", rows @ matrix, rows)
