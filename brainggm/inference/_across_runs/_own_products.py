"""The inner products that a test leaves out: of a unit with itself, and with its relatives."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._messages import option
from brainggm.exceptions import InputError

_Floats = NDArray[np.float64]

# Taking the products out means inverting a matrix with a row for each.
_MOST_COUPLES = 5_000
_SINGULAR = 1e-9


@dataclass(frozen=True)
class OwnProducts:
    """The entries of a units x units matrix that lie within a family, as a vector.

    Entry k is that of units ``first[k]`` and ``second[k]``; the diagonal comes first. Each entry
    off it stands for two, and is multiplied by the root of 2, so that sums of squares are kept.
    Removing the nuisance spreads these entries over the whole matrix, and ``inverse`` undoes that.
    """

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    scale: _Floats
    inverse: _Floats | None
    n_units: int

    @classmethod
    def of(cls, basis: _Floats, families: NDArray[np.intp] | None) -> Self:
        """Find the entries, for a nuisance that the orthonormal ``basis`` spans."""
        n_units = len(basis)
        first = second = np.arange(n_units)
        if families is not None:
            one, other = np.nonzero(np.triu(families == families[:, None], 1))
            if len(one) > _MOST_COUPLES:
                raise InputError(
                    f"{option('families')} makes {len(one):,} pairs of subjects relatives, and the "
                    f"limit is {_MOST_COUPLES:,}; the largest family has "
                    f"{np.bincount(families).max():,}. A site or a scanner belongs among "
                    f"{option('covariates')}."
                )
            first, second = np.concatenate([first, one]), np.concatenate([second, other])
        scale, inverse = np.where(first == second, 1, np.sqrt(2)), None
        if basis.size:
            maker = np.eye(n_units) - basis @ basis.T
            spread = maker[np.ix_(first, first)] * maker[np.ix_(second, second)]
            spread += maker[np.ix_(first, second)] * maker[np.ix_(second, first)]
            spread *= np.outer(scale, scale / 2)
            inverse = np.asarray(np.linalg.pinv(spread, _SINGULAR, hermitian=True), np.float64)
        return cls(first, second, scale, inverse, n_units)

    @property
    def n_others(self) -> int:
        """How many entries of the matrix lie between families."""
        return self.n_units**2 - 2 * len(self.first) + self.n_units

    def of_matrix(self, matrix: _Floats) -> _Floats:
        """Return the entries of a symmetric matrix."""
        return matrix[self.first, self.second] * self.scale

    def of_vectors(self, vectors: _Floats) -> _Floats:
        """Return the entries of the rows' inner products, for each of a stack of matrices."""
        one, other = self.first[self.n_units :], self.second[self.n_units :]
        squares = np.einsum("rsm,rsm->rs", vectors, vectors)
        products = np.einsum("rkm,rkm->rk", vectors[:, one], vectors[:, other])
        return np.hstack([squares, products]) * self.scale

    def of_contrasts(self, contrasts: _Floats) -> _Floats:
        """Return, in a row for each contrast, the weights that it gives to the entries."""
        if len(self.first) == self.n_units:
            return contrasts**2
        return contrasts[:, self.first] * contrasts[:, self.second] * self.scale

    def to_matrix(self, entries: _Floats) -> _Floats:
        """Undo :meth:`of_matrix`, with zeros between families."""
        matrix = np.zeros((self.n_units, self.n_units))
        matrix[self.first, self.second] = matrix[self.second, self.first] = entries / self.scale
        return matrix

    def before_nuisance(self, entries: NDArray[Any]) -> _Floats:
        """Return the entries that removing the nuisance would turn into these."""
        return entries if self.inverse is None else self.inverse @ entries

    def weight_of_others(self, shares: _Floats) -> _Floats:
        """Sum the squared weights that are left between families, from :meth:`of_contrasts`."""
        return 1 - np.einsum("bk,kb->b", shares, self.before_nuisance(shares.T))
