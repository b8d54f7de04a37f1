"""Symmetric matrices kept as their pairs i < j, in row-major order."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


@lru_cache(maxsize=32)
def _above_diagonal(size: int) -> NDArray[np.bool_]:
    return np.triu(np.ones((size, size), bool), 1)


def to_pairs(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return the entries above the diagonal."""
    return matrix[_above_diagonal(len(matrix))]


def to_matrix(pairs: NDArray[Any]) -> NDArray[Any]:
    """Undo :func:`to_pairs`, with ones on the diagonal."""
    size = round((1 + (1 + 8 * len(pairs)) ** 0.5) / 2)
    matrix = np.empty((size, size), pairs.dtype)
    matrix[_above_diagonal(size)] = matrix.T[_above_diagonal(size)] = pairs
    np.fill_diagonal(matrix, 1)
    return matrix


def pairs_among(regions: NDArray[Any], subset: NDArray[Any]) -> NDArray[np.bool_] | slice:
    """Index the pairs of sorted ``regions`` that lie in a sorted subset, in the subset's order."""
    if len(subset) == len(regions):
        return slice(None)
    has = np.zeros(len(regions), bool)
    has[np.searchsorted(regions, subset)] = True
    return to_pairs(has & has[:, None])


def unit_diagonal(covariance: NDArray[Any]) -> NDArray[Any]:
    """Scale a covariance to correlations, which are zero for a region without variance."""
    variances = covariance.diagonal()
    scale = np.where(variances > 0, variances, np.inf) ** -0.5
    scaled = covariance * scale
    scaled *= scale[:, None]
    return scaled
