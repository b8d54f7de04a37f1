"""Checks on the arguments that the simulators share."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from brainggm._utils._limits import check_size
from brainggm.exceptions import InputError

PrecisionLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix

# A matrix that came from numpy.linalg.inv is symmetric only up to rounding.
_SYMMETRY_TOLERANCE = 1e-8


def check_between(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> None:
    """Refuse anything but a finite number from ``low`` to ``high``, both included."""
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}; got {value!r}.")


def as_precision(precision: PrecisionLike) -> sparse.csr_array:
    """Return a sparse, exactly symmetric copy that stores no zero."""
    try:
        raw: Any = precision if sparse.issparse(precision) else np.asarray(precision, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"precision must be a matrix of numbers: {error}.") from error
    if raw.ndim != 2 or raw.shape[0] != raw.shape[1] or raw.shape[0] == 0:
        raise InputError(f"precision must be a square matrix; got shape {raw.shape}.")
    check_size("precision", n_regions=raw.shape[0])
    matrix = sparse.csr_array(raw, dtype=np.float64)
    if not np.isfinite(matrix.data).all() or (matrix.diagonal() <= 0).any():
        raise InputError(
            "precision must be finite with a positive diagonal. Pass an inverse covariance, "
            "not an adjacency matrix."
        )
    if abs(matrix - matrix.T).max() > _SYMMETRY_TOLERANCE * abs(matrix).max():
        raise InputError("precision is not symmetric. Set entry (j, i) along with entry (i, j).")
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
