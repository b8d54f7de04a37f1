"""The linear model across subjects, and its resampled contrasts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import option

_Floats = NDArray[np.float64]

NEGLIGIBLE = 1e-9
_TILE_VALUES = 2**20  # Trades memory against time, and changes no result.


def column_tiles(n_rows: int, n_columns: int) -> list[slice]:
    """Cut a matrix of units x pairs into pieces that are small in double precision."""
    width = max(1, _TILE_VALUES // n_rows)
    return [slice(start, start + width) for start in range(0, n_columns, width)]


@dataclass(frozen=True)
class Design:
    """One tested column beside nuisance columns.

    The tested column is all ones, and resampling flips its signs. Or it is ``permuted``: then it
    holds a number or marks the units ``in_second`` of two groups, and the nuisance has the ones.
    """

    tested: _Floats
    nuisance: _Floats
    permuted: bool = False
    in_second: NDArray[np.bool_] | None = None

    @classmethod
    def of_mean(cls, n_units: int, covariates: _Floats | None = None) -> Self:
        """Ask whether the mean is zero where the covariates are."""
        return cls(np.ones(n_units), np.empty((n_units, 0)) if covariates is None else covariates)

    @classmethod
    def of_variable(cls, values: NDArray[Any], covariates: _Floats | None = None) -> Self:
        """Ask whether the mean goes with a variable. One with two values makes two groups."""
        columns = [] if covariates is None else [covariates - covariates.mean(axis=0)]
        nuisance = np.column_stack([np.ones(len(values)), *columns])
        tested = values.astype(np.float64) - values.min()
        return cls(tested, nuisance, True, tested > 0 if len(np.unique(tested)) == 2 else None)

    @property
    def matrix(self) -> _Floats:
        """The tested column, then the others."""
        return np.column_stack([self.tested, self.nuisance])

    @property
    def smaller_group(self) -> NDArray[np.bool_]:
        """Which units form the smaller group."""
        if self.in_second is None:
            return np.zeros(len(self.tested), bool)
        return self.in_second if self.in_second.mean() <= 1 / 2 else ~self.in_second

    @property
    def lone(self) -> bool:
        """Whether one unit stands against the rest."""
        return bool(self.smaller_group.sum() == 1)

    @cached_property
    def basis(self) -> _Floats:
        """Orthonormal columns that span the nuisance."""
        return orth(self.nuisance) if self.nuisance.size else self.nuisance

    def residuals(self, rows: _Floats) -> _Floats:
        """Remove the nuisance from each row."""
        return rows - rows @ self.basis @ self.basis.T if self.nuisance.size else rows

    def residual_columns(self, values: NDArray[Any], present: NDArray[np.bool_]) -> _Floats:
        """Remove the nuisance from each column, over its present rows. The others stay zero."""
        basis = self.basis
        if not basis.size:
            return values
        coefficients = basis.T @ values
        gappy, size = ~present.all(axis=0), basis.shape[1]
        if gappy.any():
            products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
            normal = (present[:, gappy].T @ products).reshape(-1, size, size)
            # The ridge only settles covariates that a column's few units cannot tell apart.
            normal += NEGLIGIBLE**1.5 * np.eye(size)
            solved = np.linalg.solve(normal, coefficients.T[gappy, :, None])
            coefficients[:, gappy] = solved[..., 0].T
        return (values - basis @ coefficients) * present

    def weighted(self, weights: _Floats) -> Self:
        """Return the design of units that were multiplied by ``weights``."""
        return replace(
            self, tested=self.tested * weights, nuisance=self.nuisance * weights[:, None]
        )

    def n_patterns(self) -> float:
        """Count the distinct resamples, the observed one included. Mirror images count once."""
        n_units, n_smaller = len(self.tested), int(self.smaller_group.sum())
        if not self.permuted:
            return 2 ** (n_units - 1)
        if self.in_second is None:
            return math.factorial(n_units)
        if self.nuisance.shape[1] > 1 and not self.lone:
            return math.inf
        return math.comb(n_units, n_smaller) // (2 if 2 * n_smaller == n_units else 1)

    def is_enumerated(self, n_resamples: int) -> bool:
        """Tell whether the patterns are so few that every one is taken."""
        return self.n_patterns() <= n_resamples + 1

    def contrasts(self, n_resamples: int, rng: np.random.Generator) -> _Floats:
        """Return unit contrasts free of the nuisance: the observed one, then the resampled.

        This is Smith's scheme (Winkler et al., 2014): the tested column is freed of the nuisance,
        flipped or permuted, and freed again. Every pattern is taken if there are few enough.
        """
        observed = self.residuals(self.tested)
        n_units, exact = len(observed), self.is_enumerated(n_resamples)
        n_bytes = 40 * n_units * min(n_resamples, self.n_patterns())
        check_memory(f"Resampling {n_units:,} units", n_bytes, f"Lower {option('n_resamples')}")
        drawn: NDArray[Any]
        if self.lone:
            # Permuted residuals would pass for more patterns than the units who can be the one.
            others = np.flatnonzero(~self.smaller_group)
            drawn = np.eye(n_units)[others if exact else rng.choice(others, n_resamples)]
        elif self.in_second is not None and exact:
            drawn = self._other_splits()
        elif self.permuted and exact:
            drawn = np.array(list(permutations(observed))[1:])
        elif self.permuted:
            drawn = rng.permuted(np.tile(observed, (n_resamples, 1)), axis=1)
        elif exact:
            patterns = np.arange(1, 2 ** (n_units - 1))[:, None] >> np.arange(n_units) & 1
            drawn = np.where(patterns, -observed, observed)
        else:
            flipped = rng.integers(2, size=(n_resamples, n_units), dtype=np.bool_)
            drawn = np.where(flipped, -observed, observed)
        rows = self.residuals(np.vstack([observed, drawn]))
        lengths = np.linalg.norm(rows, axis=1)
        kept = lengths > NEGLIGIBLE * lengths[0]  # A resample may coincide with a covariate.
        return rows[kept] / lengths[kept, None]

    def _other_splits(self) -> _Floats:
        smaller, observed = self.smaller_group, self.residuals(self.tested)
        units = np.argsort(~smaller, kind="stable").tolist()
        # The observed split comes first, and with equal groups the mirror images come last.
        splits = list(combinations(units, int(smaller.sum())))[1 : int(self.n_patterns())]
        drawn = np.full((len(splits), len(units)), observed[units[-1]])
        np.put_along_axis(drawn, np.array(splits), observed[units[0]], axis=1)
        return drawn
