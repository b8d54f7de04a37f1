"""The test of a change that units share, from the inner products of their vectors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._common._pvalues import pvalues

_Floats = NDArray[np.float64]

_TILE_VALUES = 2**22  # Trades memory against time, and changes no result.


class SharedChange(NamedTuple):
    """A test's outcome. ``square`` estimates the effect's squared length, without noise bias."""

    statistic: float
    pvalue: float
    null: _Floats
    square: float


UNTESTED = SharedChange(np.nan, np.nan, np.empty(0), np.nan)


def gram_matrix(vectors: Any) -> _Floats:
    """Return the inner products of float32 rows, summed in float64."""
    width = max(1, _TILE_VALUES // len(vectors))
    gram = np.zeros((len(vectors), len(vectors)))
    for start in range(0, len(vectors[0]), width):
        tile = np.array([row[start : start + width] for row in vectors], np.float64)
        gram += tile @ tile.T
    return gram


def is_testable(design: Design) -> bool:
    """Tell whether the model leaves the units anything to be compared with."""
    if len(design.tested) <= design.matrix.shape[1]:
        return False
    observed = design.residuals(design.tested)
    contrast = observed[None] / np.linalg.norm(observed)
    return design.lone or _off_diagonal_weights(contrast, _hadamard_inverse(design))[0] > NEGLIGIBLE


def shared_change(
    gram: _Floats, design: Design, n_resamples: int, rng: np.random.Generator
) -> SharedChange:
    """Test the design's contrast of the vectors whose inner products are ``gram``."""
    if not is_testable(design):
        return UNTESTED
    contrasts = design.contrasts(n_resamples, rng)
    residual = design.residuals(design.residuals(gram).T)
    if design.lone:  # With nobody to share it, the size of the deviation is all that there is.
        statistics = _quadratic(contrasts, residual) / np.trace(residual)
        statistics *= len(gram) - design.basis.shape[1]
        square = np.nan
    else:
        statistics, square = _cross_products(contrasts, residual, design)
    null = statistics[1:] + NEGLIGIBLE  # No tie may count in favour of rejecting.
    return SharedChange(float(statistics[0]), float(pvalues(statistics[0], null)), null, square)


def _cross_products(contrasts: _Floats, residual: _Floats, design: Design) -> tuple[_Floats, float]:
    """Return each contrast's sum of products of different units, over its standard deviation.

    A unit's product with itself is mostly noise, and removing the nuisance spreads it over the
    whole matrix. So the diagonal is taken out that leaves the residual matrix with none.
    """
    inverse = _hadamard_inverse(design)
    own = inverse @ np.diag(residual)
    hollow = residual - design.residuals(design.residuals(np.diag(own)).T)
    weights = _off_diagonal_weights(contrasts, inverse)
    contrasts, weights = contrasts[weights > NEGLIGIBLE], weights[weights > NEGLIGIBLE]
    sums = _quadratic(contrasts, hollow)
    # A contrast that leans on noisy units varies more, as that of a small, noisy group does.
    noise = np.diag(residual) / np.maximum(1 - np.sum(design.basis**2, axis=1), NEGLIGIBLE)
    squares = contrasts**2
    unevenness = _cross_sum(squares * (noise / noise.mean())) / _cross_sum(squares)
    spread = np.sqrt(2 * weights * unevenness * np.sum(hollow**2) / (hollow.size - len(hollow)))
    statistics = np.divide(sums, spread, out=np.zeros(len(sums)), where=spread > 0)
    return statistics, sums[0] / weights[0] / np.sum(design.residuals(design.tested) ** 2)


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


def _cross_sum(rows: _Floats) -> _Floats:
    return np.maximum(rows.sum(axis=1) ** 2 - np.einsum("bs,bs->b", rows, rows), 0)
