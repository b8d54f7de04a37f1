"""The linear model of the units' changes, and its resampled contrasts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import option

_Floats = NDArray[np.float64]

NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Design:
    """One tested column beside nuisance columns.

    Without groups, ``tested`` is all ones and resampling flips signs. With them it marks the
    second group, ``nuisance`` starts with a column of ones, and resampling permutes.
    """

    tested: _Floats
    nuisance: _Floats
    grouped: bool = False

    @classmethod
    def of_mean(cls, n_units: int, covariates: _Floats | None = None) -> Self:
        """Ask whether the mean is zero where the covariates are."""
        return cls(np.ones(n_units), np.empty((n_units, 0)) if covariates is None else covariates)

    @classmethod
    def of_groups(cls, in_second: NDArray[np.bool_], covariates: _Floats | None = None) -> Self:
        """Ask whether two groups have the same mean."""
        columns = [] if covariates is None else [covariates - covariates.mean(axis=0)]
        nuisance = np.column_stack([np.ones(len(in_second)), *columns])
        return cls(in_second.astype(np.float64), nuisance, grouped=True)

    @property
    def matrix(self) -> _Floats:
        """The tested column, then the others."""
        return np.column_stack([self.tested, self.nuisance])

    @property
    def smaller_group(self) -> NDArray[np.bool_]:
        """Which units form the smaller group."""
        in_second = self.tested != 0
        return in_second if 2 * in_second.sum() <= len(in_second) else ~in_second

    @property
    def lone(self) -> bool:
        """Whether one unit stands against the rest."""
        return self.grouped and self.smaller_group.sum() == 1

    @cached_property
    def basis(self) -> _Floats:
        """Orthonormal columns that span the nuisance."""
        return orth(self.nuisance) if self.nuisance.size else self.nuisance

    def residuals(self, rows: _Floats) -> _Floats:
        """Remove the nuisance from each row."""
        return rows - rows @ self.basis @ self.basis.T if self.nuisance.size else rows

    def weighted(self, weights: _Floats) -> Self:
        """Return the design of units that were multiplied by ``weights``."""
        return replace(
            self, tested=self.tested * weights, nuisance=self.nuisance * weights[:, None]
        )

    def n_patterns(self) -> float:
        """Count the distinct resamples, the observed one included. Mirror images count once."""
        n_units, n_smaller = len(self.tested), int(self.smaller_group.sum())
        if not self.grouped:
            return 2 ** (n_units - 1)
        if self.nuisance.shape[1] > 1 and not self.lone:
            return math.inf
        return math.comb(n_units, n_smaller) // (2 if 2 * n_smaller == n_units else 1)

    def contrasts(self, n_resamples: int, rng: np.random.Generator) -> _Floats:
        """Return unit contrasts free of the nuisance: the observed one, then the resampled.

        This is Smith's scheme (Winkler et al., 2014): the tested column is freed of the nuisance,
        flipped or permuted, and freed again. Every pattern is taken if there are few enough.
        """
        observed = self.residuals(self.tested)
        n_units, exact = len(observed), self.n_patterns() <= n_resamples + 1
        n_bytes = 40 * n_units * min(n_resamples, self.n_patterns())
        check_memory(f"Resampling {n_units:,} units", n_bytes, f"Lower {option('n_resamples')}")
        drawn: NDArray[Any]
        if self.lone:
            # Permuted residuals would pass for more patterns than the units who can be the one.
            others = np.flatnonzero(~self.smaller_group)
            drawn = np.eye(n_units)[others if exact else rng.choice(others, n_resamples)]
        elif self.grouped and exact:
            drawn = self._other_splits()
        elif self.grouped:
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
