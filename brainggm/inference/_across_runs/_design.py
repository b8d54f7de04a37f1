"""The linear model across subjects, and its resampled contrasts."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.linalg import orth

from brainggm._utils._limits import check_memory
from brainggm._utils._messages import option
from brainggm.inference._across_runs._own_products import OwnProducts

_Floats = NDArray[np.float64]

NEGLIGIBLE = 1e-9
_TILE_VALUES = 2**20  # Trades memory against time, and changes no result.
# The level at which a variable counts as spread more widely in some categories than in others.
_UNEQUAL_SPREAD = 0.05
# Permuting families of one size leaves in place what the contrast sets between sizes. From this
# share of it on, that would cost more than flipping does.
_MOST_BETWEEN_SIZES = 1 / 3


def column_tiles(n_rows: int, n_columns: int) -> list[slice]:
    """Cut a matrix of units x pairs into pieces that are small in double precision."""
    width = max(1, _TILE_VALUES // n_rows)
    return [slice(start, start + width) for start in range(0, n_columns, width)]


@dataclass(frozen=True)
class Design:
    """One tested column beside nuisance columns.

    The tested column is all ones, and resampling flips its signs. Or it is a variable, which is
    ``permuted``: then it holds a number or marks the units ``in_second`` of two groups, and the
    nuisance has the ones. With ``strata``, units trade places only within their own.

    ``families`` numbers the units' families from 0, and is None if nobody has a relative. Families
    of one size then trade places whole, and relatives trade theirs. Where that would not serve,
    the signs of whole families are flipped.
    """

    tested: _Floats
    nuisance: _Floats
    permuted: bool = False
    in_second: NDArray[np.bool_] | None = None
    strata: NDArray[np.intp] | None = None
    families: NDArray[np.intp] | None = None

    @classmethod
    def of_mean(
        cls, n_units: int, covariates: _Floats | None = None, families: NDArray[Any] | None = None
    ) -> Self:
        """Ask whether the mean is zero where the covariates are."""
        nuisance = np.empty((n_units, 0)) if covariates is None else covariates
        return cls(np.ones(n_units), nuisance).with_families(families)

    @classmethod
    def of_variable(cls, values: NDArray[Any], covariates: _Floats | None = None) -> Self:
        """Ask whether the mean goes with a variable. One with two values makes two groups."""
        columns = [] if covariates is None else [covariates - covariates.mean(axis=0)]
        nuisance = np.column_stack([np.ones(len(values)), *columns])
        tested = values.astype(np.float64) - values.min()
        design = cls(tested, nuisance, True, tested > 0 if len(np.unique(tested)) == 2 else None)
        if covariates is None or design.lone:
            return design
        return replace(design, strata=_uneven_categories(design.residuals(tested), covariates))

    def with_families(self, labels: NDArray[Any] | None) -> Self:
        """Return the design in which units with the same label are relatives.

        A lone unit is ranked among the others one by one, which holds for relatives too.
        """
        families = None if labels is None else np.unique(labels, return_inverse=True)[1]
        if families is None or len(set(families)) == len(families) or self.lone:
            return self if self.families is None else replace(self, families=None)
        return replace(self, families=families)

    def among(self, kept: NDArray[Any]) -> Self:
        """Return the design of some of the units."""

        def part(values: NDArray[Any] | None) -> Any:
            return None if values is None else values[kept]

        design = replace(
            self,
            tested=self.tested[kept],
            nuisance=self.nuisance[kept],
            in_second=part(self.in_second),
            strata=part(self.strata),
        )
        return design.with_families(part(self.families))

    @property
    def family_of(self) -> NDArray[np.intp]:
        """Each unit's family, which is the unit itself if it has no relative."""
        return np.arange(len(self.tested)) if self.families is None else self.families

    @property
    def n_families(self) -> int:
        """How many units are independent of each other."""
        return len(self.tested) if self.families is None else int(self.families.max()) + 1

    def family_sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum the rows of each family."""
        if self.families is None:
            return values
        units = np.arange(len(self.families))
        return np.asarray(sparse.csr_array((np.ones(len(units)), (self.families, units))) @ values)

    @cached_property
    def own_products(self) -> OwnProducts:
        """The units' inner products that tell nothing of a shared effect."""
        return OwnProducts.of(self.basis, self.families)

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

    def n_patterns(self) -> int:
        """Count the distinct resamples, the observed one included. Mirror images count once."""
        if self.is_flipped:
            return int(2 ** (len(self._flippable) - 1))
        values = self.tested - self.tested.mean() if self.lone else self.residuals(self.tested)
        values = np.round(values / max(np.abs(values).max(), NEGLIGIBLE), 9)
        count, mirrored = 1, True
        for members in self._exchangeable:
            rows = np.sort(values[members], axis=1).tolist()
            count *= _n_orders(list(map(tuple, rows))) * math.prod(map(_n_orders, rows))
            mirrored = mirrored and sorted(rows) == sorted(np.sort(-values[members]).tolist())
        return max(count // 2, 1) if mirrored else count

    def is_enumerated(self, n_resamples: int) -> bool:
        """Tell whether the patterns are so few that every one is taken."""
        if self.is_flipped or self.lone:
            return self.n_patterns() <= n_resamples + 1
        if self.families is not None or self.strata is not None:
            return False
        if self.in_second is None:
            return math.factorial(len(self.tested)) <= n_resamples + 1
        return self.nuisance.shape[1] == 1 and self.n_patterns() <= n_resamples + 1

    def contrasts(self, n_resamples: int, rng: np.random.Generator) -> _Floats:
        """Return unit contrasts free of the nuisance: the observed one, then the resampled.

        This is Smith's scheme (Winkler et al., 2014): the tested column is freed of the nuisance,
        flipped or permuted, and freed again. Every pattern is taken if there are few enough.
        """
        observed = self.residuals(self.tested)
        n_units, exact = len(observed), self.is_enumerated(n_resamples)
        n_bytes = 40 * n_units * (self.n_patterns() if exact else n_resamples)
        check_memory(f"Resampling {n_units:,} units", n_bytes, f"Lower {option('n_resamples')}")
        drawn: NDArray[Any]
        if self.is_flipped:
            drawn = np.where(self._flips(n_resamples, exact, rng), -observed, observed)
        elif self.lone:
            # Permuted residuals would pass for more patterns than the units who can be the one.
            others = np.flatnonzero(~self.smaller_group)
            drawn = np.eye(n_units)[others if exact else rng.choice(others, n_resamples)]
        elif self.in_second is not None and exact:
            drawn = self._other_splits()
        elif exact:
            drawn = np.array(list(permutations(observed))[1:])
        else:
            drawn = np.empty((n_resamples, n_units))
            for members in self._exchangeable:
                order = rng.permuted(np.tile(np.arange(len(members)), (n_resamples, 1)), axis=1)
                moved = observed[members][order]
                drawn[:, members] = moved if members.shape[1] == 1 else rng.permuted(moved, axis=2)
        rows = self.residuals(np.vstack([observed, drawn]))
        lengths = np.linalg.norm(rows, axis=1)
        kept = lengths > NEGLIGIBLE * lengths[0]  # A resample may coincide with a covariate.
        return rows[kept] / lengths[kept, None]

    @cached_property
    def is_flipped(self) -> bool:
        """Whether a resample flips signs, as opposed to permuting.

        Flipping a variable by family is approximate, and liberal among few families. But it is
        exact within families, keeps each at its site, and serves where patients are the twins.
        """
        if self.families is None or not self.permuted:
            return not self.permuted
        contrast, sizes = self.residuals(self.tested), np.bincount(self.families)
        total, size_of = contrast @ contrast, sizes[self.families]
        between_families = np.sum(self.family_sums(contrast) ** 2 / sizes)
        between_sizes = np.sum(np.bincount(size_of, contrast) ** 2 / np.bincount(size_of).clip(1))
        return bool(
            self.strata is not None
            or between_families < NEGLIGIBLE * total
            or between_sizes > _MOST_BETWEEN_SIZES * total
        )

    @property
    def _flippable(self) -> NDArray[np.intp]:
        """The families whose sign matters: those that have any weight in the contrast."""
        if self.families is None:
            return self.family_of
        squares = self.family_sums(self.residuals(self.tested) ** 2)
        return np.flatnonzero(squares >= NEGLIGIBLE * squares.max())

    @property
    def _exchangeable(self) -> list[NDArray[np.intp]]:
        """Each set of families that may trade places, as families x members."""
        sizes = np.bincount(self.family_of)[self.family_of]
        kinds = sizes if self.strata is None else self.strata
        by_family = np.argsort(self.family_of, kind="stable")
        sets = (by_family[kinds[by_family] == kind] for kind in np.unique(kinds))
        return [members.reshape(-1, sizes[members[0]]) for members in sets]

    def _flips(self, n_resamples: int, exact: bool, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Return resamples x units, true where the sign is flipped."""
        flippable = self._flippable
        drawn: NDArray[Any]
        if exact:
            drawn = np.arange(1, self.n_patterns())[:, None] >> np.arange(len(flippable)) & 1
        else:
            drawn = rng.integers(2, size=(n_resamples, len(flippable)), dtype=np.bool_)
        if self.families is None:
            return drawn.astype(bool)
        by_family = np.zeros((len(drawn), self.n_families), bool)
        by_family[:, flippable] = drawn
        return by_family[:, self.families]

    def _other_splits(self) -> _Floats:
        smaller, observed = self.smaller_group, self.residuals(self.tested)
        units = np.argsort(~smaller, kind="stable").tolist()
        # The observed split comes first, and with equal groups the mirror images come last.
        splits = list(combinations(units, int(smaller.sum())))[1 : self.n_patterns()]
        drawn = np.full((len(splits), len(units)), observed[units[-1]])
        np.put_along_axis(drawn, np.array(splits), observed[units[0]], axis=1)
        return drawn


def _n_orders(items: list[Any]) -> int:
    """Count the distinct orders of items, some of which may be equal."""
    return math.factorial(len(items)) // math.prod(map(math.factorial, Counter(items).values()))


def _uneven_categories(residuals: _Floats, covariates: _Floats) -> NDArray[np.intp] | None:
    """Return the covariates' categories, if the tested variable is spread unequally in them.

    Sites differ in their noise. If a score is much wider at one, the observed contrast rests on
    that site, and a permutation across sites does not. The choice sees no recording, so it costs
    the test nothing. The criterion is Bartlett's.
    """
    two_valued = [len(np.unique(column)) == 2 for column in covariates.T]
    if not any(two_valued):
        return None
    strata = np.unique(covariates[:, two_valued], axis=0, return_inverse=True)[1].ravel()
    freedom, squares = np.bincount(strata) - 1, np.bincount(strata, residuals**2)
    freedom, squares = freedom[freedom > 0], squares[freedom > 0]
    if len(freedom) < 2 or squares.sum() < NEGLIGIBLE:
        return None
    ratios = (squares / freedom) / (squares.sum() / freedom.sum())
    correction = 1 + (np.sum(1 / freedom) - 1 / freedom.sum()) / (3 * (len(freedom) - 1))
    statistic = -freedom @ np.log(ratios.clip(NEGLIGIBLE)) / correction
    return strata if special.chdtrc(len(freedom) - 1, statistic) < _UNEQUAL_SPREAD else None
