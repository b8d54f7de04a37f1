"""The tables of pairs of regions and of networks: one linear model for each pair."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from brainggm._utils._messages import listing, warn
from brainggm._utils._threads import thread_map
from brainggm.exceptions import InputError
from brainggm.inference._across_runs._design import NEGLIGIBLE, Design
from brainggm.inference._across_runs._lineup import Lineup
from brainggm.inference._common._pvalues import pvalues


@dataclass(frozen=True)
class Effects:
    """A subjects x pairs matrix; pair k joins ``labels[rows[k]]`` and ``labels[columns[k]]``.

    ``values`` is zero wherever ``present`` is false.
    """

    labels: NDArray[Any]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.floating[Any]]
    present: NDArray[np.bool_]

    @property
    def n_subjects(self) -> NDArray[np.int64]:
        """How many subjects have each pair."""
        return self.present.sum(axis=0)


@dataclass(frozen=True)
class NetworkPairs:
    """Which pairs of regions lie ``inside`` the networks, and in which pair of networks."""

    names: NDArray[Any]
    inside: NDArray[np.bool_]
    cells: NDArray[np.intp]
    cell_of: NDArray[np.intp]

    @classmethod
    def of(cls, pairs: Effects, networks: Mapping[Any, Any] | pd.Series) -> Self:
        """Look up each region's network, and name the regions that have none."""
        if not isinstance(networks, Mapping | pd.Series):
            raise InputError(
                "networks must map region ids to network names, as dict(zip(regions, names)) "
                f"does; got {type(networks).__name__}."
            )
        given = pd.Series([networks.get(region) for region in pairs.labels.tolist()], dtype=object)
        codes, names = pd.factorize(given)
        if (codes >= 0).sum() < 2:
            raise InputError(
                f"networks names fewer than two of the regions ({listing(pairs.labels)}); its keys "
                f"are {listing(map(repr, networks.keys()))}. Key it by region id."
            )
        if (codes < 0).any():
            warn(
                "regions_without_network",
                f"Regions {listing(pairs.labels[codes < 0])} have no network, and were left out of "
                "the test of networks.",
            )
        first, second = np.sort([codes[pairs.rows], codes[pairs.columns]], axis=0)
        inside = first >= 0
        cells, cell_of = np.unique((first * len(names) + second)[inside], return_inverse=True)
        return cls(np.array(names.tolist()), inside, cells, cell_of)

    def average(self, pairs: Effects) -> Effects:
        """Average each subject's values over the pairs between, and within, networks."""
        totals, counts = (
            np.array([np.bincount(self.cell_of, row[self.inside], len(self.cells)) for row in rows])
            for rows in (pairs.values, pairs.present)
        )
        first, second = np.divmod(self.cells, len(self.names))
        return Effects(self.names, first, second, totals / np.maximum(counts, 1), counts > 0)


_Floats = NDArray[np.float64]

# These trade memory against time, and change no result.
_TILE_VALUES = 2**20
_BATCH = 1_000
_TILE_PAIRS = 512
# Resampling stops here, when the smallest p-value is known to a tenth of itself.
_ENOUGH_EXCEEDANCES = 100
# Resamples are summed in float32. Rounding them up lets no tie count in favour of rejecting.
_ROUND_UP = 1 + 1e-5
# Groups are weighted when their noise differs at this level. Weighting always would cost the
# exactness of permuting, and the agreement with ordinary least squares.
_UNEQUAL_NOISE = 0.05


@dataclass(frozen=True)
class PairModels:
    """Weighted least squares of units x pairs matrices that are zero where not ``present``."""

    design: Design
    present: NDArray[np.bool_]
    weights: _Floats

    def coefficients(self, values: NDArray[Any]) -> _Floats:
        """Return the tested coefficient of each pair, NaN where its units cannot tell it."""
        return np.concatenate([self._fit(values, tile)[0] for tile in self._tiles()])

    def infer(
        self,
        values: NDArray[Any],
        alpha: float,
        n_resamples: int,
        rng: np.random.Generator,
        n_threads: int,
    ) -> dict[str, _Floats]:
        """Return the table's columns from ``difference`` on."""
        contrasts = self.design.weighted(self.weights).contrasts(n_resamples, rng)
        unit = np.empty(values.shape, np.float32)
        parts = []
        for tile in self._tiles():
            estimate, information, residuals = self._fit(values, tile)
            squares = np.einsum("sm,sm->m", residuals, residuals)
            scale = np.where((squares > 0) & ~np.isnan(estimate), squares, np.inf) ** -0.5
            unit[:, tile] = residuals * scale
            unexplained = np.maximum(squares - estimate**2 * information, 0)
            parts.append([estimate, unexplained / information, contrasts[0] @ residuals * scale])
        estimate, variance, cosine = np.concatenate(parts, axis=1)
        freedom = self.present.sum(axis=0) - self.design.matrix.shape[1]
        tested = (freedom > 0) & (variance > 0)
        error = np.sqrt(variance / np.where(tested, freedom, np.nan))
        distinct, which = np.unique(freedom, return_inverse=True)
        margin = special.stdtrit(distinct, 1 - alpha / 2)[which] * error
        uncorrected = 2 * special.stdtr(freedom, -np.abs(estimate / error))
        familywise, qvalues = np.full((2, len(estimate)), np.nan)
        if tested.any():
            sizes = np.abs(cosine[tested])
            unit[:, ~tested] = 0
            enough = np.inf if self.design.n_patterns() <= n_resamples + 1 else sizes.max()
            familywise[tested] = pvalues(sizes, _maxima(unit, contrasts[1:], enough, n_threads))
            qvalues[tested] = stats.false_discovery_control(uncorrected[tested])
        return {
            "difference": estimate,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "statistic": estimate / error,
            "pvalue": familywise,
            "pvalue_uncorrected": uncorrected,
            "qvalue": qvalues,
        }

    def _tiles(self) -> list[slice]:
        width = max(1, _TILE_VALUES // len(self.present))
        return [slice(start, start + width) for start in range(0, self.present.shape[1], width)]

    def _fit(self, values: NDArray[Any], tile: slice) -> tuple[_Floats, _Floats, _Floats]:
        """Return the coefficients, their information, and the values less the nuisance."""
        design, present = self.design.weighted(self.weights), self.present[:, tile]
        residuals = _without(design.basis, values[:, tile] * self.weights[:, None], present)
        tested = _without(design.basis, design.tested[:, None] * present, present)
        information = np.einsum("sm,sm->m", tested, tested)
        information[information < NEGLIGIBLE] = np.nan
        return np.einsum("sm,sm->m", tested, residuals) / information, information, residuals


def group_weights(values: NDArray[Any], present: NDArray[np.bool_], design: Design) -> _Floats:
    """Return one over the root of each unit's group's variance, or ones if those are alike.

    The ratio of the variances is taken over all pairs at once. Each pair's own, as in Welch's
    test, is so rough in a small group that the largest of many statistics means nothing.
    """
    even = np.ones(len(values))
    if not design.grouped or design.smaller_group.sum() < 3:  # Two have the same residual.
        return even
    columns = np.flatnonzero(present.all(axis=0))
    columns = columns[:: max(1, len(columns) * len(values) // (4 * _TILE_VALUES))]
    basis = np.linalg.qr(design.matrix)[0]
    room = 1 - np.sum(basis**2, axis=1)
    squares = (values[:, columns] - basis @ (basis.T @ values[:, columns])) ** 2
    if not squares.any(axis=1).all() or room.min() < NEGLIGIBLE:
        return even
    noise = squares.sum(axis=1) / room
    smaller = design.smaller_group
    if not stats.ttest_ind(np.log(noise[smaller]), np.log(noise[~smaller])).pvalue < _UNEQUAL_NOISE:
        return even
    return np.where(smaller, np.sqrt(noise[~smaller].mean() / noise[smaller].mean()), 1.0)


def _without(basis: _Floats, values: _Floats, present: NDArray[np.bool_]) -> _Floats:
    """Regress orthonormal columns out of each column of ``values``, over its present rows."""
    if not basis.size:
        return values
    coefficients = basis.T @ values
    gappy, size = ~present.all(axis=0), basis.shape[1]
    if gappy.any():
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        normal = (present[:, gappy].T @ products).reshape(-1, size, size)
        # The ridge only settles covariates that a pair's few units cannot tell apart.
        normal += NEGLIGIBLE**1.5 * np.eye(size)
        coefficients[:, gappy] = np.linalg.solve(normal, coefficients.T[gappy, :, None])[..., 0].T
    return (values - basis @ coefficients) * present


def _maxima(
    unit: NDArray[np.float32], contrasts: _Floats, observed: float, n_threads: int
) -> _Floats:
    """Return each resample's largest cosine with any pair's residuals, which rises with its t.

    Stopping once enough resamples reach ``observed`` keeps the p-values valid (Besag and
    Clifford, 1991).
    """

    def largest(batch: NDArray[np.float32], start: int) -> NDArray[np.float32]:
        cosines = unit[:, start : start + _TILE_PAIRS].T @ batch
        return np.maximum(cosines.max(axis=0), -cosines.min(axis=0))

    null = np.empty(0)
    starts = range(0, unit.shape[1], _TILE_PAIRS)
    for first in range(0, len(contrasts), _BATCH):
        batch = np.ascontiguousarray(contrasts[first : first + _BATCH].T, np.float32)
        peaks = np.max(thread_map(partial(largest, batch), starts, n_threads), axis=0)
        null = np.concatenate([null, peaks.astype(np.float64) * _ROUND_UP])
        if (null >= observed).sum() >= _ENOUGH_EXCEEDANCES:
            break
    return null


@dataclass(frozen=True, kw_only=True)
class PairTables:
    """The question that both tables answer, and how they resample."""

    design: Design
    alpha: float
    n_resamples: int
    rng: np.random.Generator
    n_threads: int

    def build(
        self, lineup: Lineup, regions: NDArray[Any], networks: Mapping[Any, Any] | pd.Series | None
    ) -> tuple[pd.DataFrame, pd.DataFrame | None, list[str]]:
        """Return the two tables, and the units ("region", "network") whose groups were weighted."""
        rows, columns = np.triu_indices(len(regions), 1)
        values = Effects(regions, rows, columns, lineup.values, lineup.present)
        baselines = None if lineup.baselines is None else replace(values, values=lineup.baselines)
        families = {"region": (values, baselines)}
        if networks is not None:
            average = NetworkPairs.of(values, networks).average
            families["network"] = average(values), baselines and average(baselines)
        tables, weighted = {}, []
        for unit, (values, baselines) in families.items():
            weights = group_weights(values.values, values.present, self.design)
            models = PairModels(self.design, values.present, weights)
            tables[unit] = self._table(unit, models, values, baselines)
            weighted += [unit] if np.ptp(weights) else []
        return tables["region"], tables.get("network"), weighted

    def _table(
        self, unit: str, models: PairModels, effects: Effects, baselines: Effects | None
    ) -> pd.DataFrame:
        columns = models.infer(
            effects.values, self.alpha, self.n_resamples, self.rng, self.n_threads
        )
        in_second = self.design.tested != 0
        if baselines is None:  # The units are one person's recordings, and the groups are phases.
            n_subjects, reference = np.ones_like(effects.rows), _means(effects, ~in_second)
        else:
            n_subjects, reference = effects.n_subjects, models.coefficients(baselines.values)
            if self.design.grouped:
                columns["change_first"] = _means(effects, ~in_second)
                columns["change_second"] = _means(effects, in_second)
        table = {
            f"{unit}_i": effects.labels[effects.rows],
            f"{unit}_j": effects.labels[effects.columns],
            "n_subjects": n_subjects,
            "reference": reference,
            "target": reference + columns["difference"],
        }
        sizes = (-np.abs(columns[name]) for name in ("difference", "statistic"))
        order = np.lexsort([*sizes, columns["pvalue"]])
        order = order[n_subjects[order] > 0]
        return pd.DataFrame({name: values[order] for name, values in (table | columns).items()})


def _means(effects: Effects, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    counts = effects.present[chosen].sum(axis=0)
    return chosen @ effects.values / np.where(counts, counts, np.nan)
